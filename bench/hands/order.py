"""Orders the steps so that few leads are moved."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from bdbench.bench.hands.placement import Needs, Placer
from bdbench.bench.sequencer import matches
from bdbench.bench.station.leads import LINK, SOURCES, Placement, instructions
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.steps import Step

# Costs, in moves.
_PAUSE = 1  # of stopping at all
_SOURCE = 3  # of leaving a pin, whose other steps would have to come back to it
_UNSEEN = 4  # of lending a probe to a lead, only to see that it is there


def ordered(steps: Sequence[Step], needs: Mapping[str, Sequence[Needs]], placer: Placer) -> list[Step]:
    """Always the cheapest step next, among those whose turn may come: after what they rely on, and pin mode first."""
    waiting, done = list(steps), []
    relied_on = {
        id(step): {id(other) for other in steps[:place] if any(matches(each.id, step.needs) for each in other.checks)}
        for place, step in enumerate(steps)
    }
    present: Placement = frozenset()
    while waiting:
        first, left = waiting[0], {id(step) for step in waiting}
        ready = (
            [first] if first.always else [s for s in waiting if s.mode == first.mode and not relied_on[id(s)] & left]
        )
        best: tuple[int, Placement, Step] | None = None
        for step in ready:
            cost, placement = _cost(needs.get(step.checks[0].id, ()), present, placer)
            if best is None or cost < best[0]:
                best = cost, placement, step
            if not cost:
                break
        assert best
        _, present, chosen = best
        done.append(chosen)
        waiting = [step for step in waiting if step is not chosen]
    return done


def _cost(needs: Sequence[Needs], present: Placement, placer: Placer) -> tuple[int, Placement]:
    cost, start = 0, present
    for each in needs:
        # The last probe that it needs is a further move, if there are more nets than probes.
        for now in (Needs(each.mode, each.load, each.timed), replace(each, probed=each.probed[-1:], metered=())):
            with suppress(IncapableError):
                target = placer.place(now, present, each)
                moved = [lead for lead, _ in present - target if lead == LINK or placer.role(lead) in SOURCES]
                cost += len(instructions(present, target)) + _PAUSE * (target != present) + _SOURCE * len(moved)
                present = target
        probed = placer.having(present, "scope", "meter")
        sources = placer.having(present - start, "supply", "generator", "smu")
        cost += _UNSEEN * len(sources.keys() - probed.keys())
    return cost, present
