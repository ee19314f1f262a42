"""What a plan needs built into a fixture, besides sources and meters."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, cast

from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.board_mode import on_the_board
from bdbench.testplans.controllers.dual_mode_buck.gate import QUICK, RAMP, SLOW, STEP
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Fixture, IncapableError, Loopback
from bdbench.testplans.steps import Plan, Step

_LOOPBACKS = {"dual_mode_buck": {"CS": (STEP, RAMP), "ZT": (STEP, QUICK, SLOW)}}
_PAST_THE_LEVEL = 1.25
_FEWEST_SHORTED = 2


def loopbacks(part: Part) -> dict[str, tuple[Loopback, ...]]:
    """The loopback networks that the part's steps use, by the pin that each feeds."""
    return _LOOPBACKS.get(part.controller, {})


def leds_to_short(predictor: Predictor, plan: Plan, name: str) -> int:
    """How many LEDs of this string to short: enough for every step, and few, to keep the surge gentle."""
    string = predictor.board.strings[name]
    # Another string may set the output, and be lower than this one by both their tolerances.
    spread = 2 * string.tolerance * string.leds * string.forward
    needed = max((_PAST_THE_LEVEL * level + spread for level in _channel_levels(predictor)), default=0.0)
    most = max(1, string.leds - 1)
    fewest = min(most, max(_FEWEST_SHORTED, int(needed / string.knee) + 1))
    asking = [step for step in plan.steps if step.mode == "board" and _dry_run(step, predictor, fewest).was_asked]
    accepted = [count for count in range(fewest, most + 1) if _all_accept(asking, predictor, count)]
    if not accepted or (accepted[0], accepted[-1]) == (fewest, most):
        return fewest
    # A step's bounds are estimates, so the count keeps clear of both.
    return min(2 * accepted[0], accepted[len(accepted) // 2])


def _all_accept(steps: list[Step], predictor: Predictor, count: int) -> bool:
    return not any(_dry_run(step, predictor, count).was_refused for step in steps)


def _channel_levels(predictor: Predictor) -> Iterator[float]:
    """The levels above which a channel's own pin tells of shorted LEDs."""
    part = predictor.part
    predict = on_the_board(predictor)
    for row in part.protections.values():
        if row.rising and part.pins[row.pin].family:
            yield predict(row.level).high


class _BenchNeededError(Exception):
    """The step has got as far as it can with no bench."""


class _Offer:
    """A fixture that only says how many LEDs it can short."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.was_asked = False
        self.was_refused = False

    def shortable(self, string: str) -> int:
        self.was_asked = True
        return self._count

    def __getattr__(self, name: str) -> Any:
        raise _BenchNeededError


def _dry_run(step: Step, predictor: Predictor, count: int) -> _Offer:
    """Offers a step that many LEDs to short. The result says whether the step asked, and whether it refused."""
    offer = _Offer(count)
    try:
        with suppress(_BenchNeededError):
            dut = Dut(cast(Fixture, offer), predictor)
            next(step.procedure(dut), None)
    except IncapableError:
        offer.was_refused = True
    return offer
