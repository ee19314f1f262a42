"""The go/no-go plan: the few steps of the full plan that prove each row, run together where they can be."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

from bdbench.reference_models.fitting import FittedPart
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.tables import State
from bdbench.testplans.applicability import with_the_stage_on
from bdbench.testplans.board import first_power
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import RUNNING, SETTLING, Dut
from bdbench.testplans.fixture import Level
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcomes, Plan, Step

# What any board is asked: its dividers, its start, its output, and the parts that those do not show.
_OF_THE_BOARD: tuple[str, ...] = ("*.board.divider", "soft_start.time", "board.vout", "board.lit")
_OF_THE_BOARD += ("compensation.*", "capacitor.*", "pull_up.*", "board.switch_current", "board.output_capacitor")
_OF_THE_BOARD += ("strap.*",)


def production_plan(part: FittedPart, full: Plan, also: Collection[str]) -> Plan:
    ids = {check.id: check for check in full.checks}
    known = full.known
    for pattern in part.production:
        if not part.unused_rows and not any(fnmatchcase(name, pattern) for name in known):
            raise InputError(f"{part.path}: production: {unknown('measurement', pattern, ids)}")

    def matching(patterns: Sequence[str]) -> set[str]:
        return {each for each in ids if any(fnmatchcase(each, pattern) for pattern in patterns)}

    # What the part file asks for is measured as in the full plan, even where a row's proof would cover it.
    asked = matching(part.production)
    searches = [step for step in full.steps if step.checks[0].protection]
    proofs = [_proof(step.row, step, ids).keeping(ids.keys() - asked) for step in searches if step.row]
    proofs = [with_the_stage_on(step, ()) if step.mode == "board" else step for step in proofs]
    wanted = asked | matching([*_OF_THE_BOARD, *_of_the_rows(part, {step.row.row.id for step in proofs if step.row})])
    wanted |= {check.id for check in full.checks if check.group == first_power.GROUP and "." not in check.id}
    wanted |= {check.id for check in full.checks if _is_the_regulator(part, check)}
    wanted |= ids.keys() & also
    for step in reversed(full.steps):
        if step.ids & wanted:
            wanted.update(step.proofs)
    wanted -= {check.id for step in proofs for check in step.checks}
    steps = [step for step in (*proofs, *(step.keeping(wanted) for step in full.steps)) if step.checks]
    ordered = tuple(_likely_failures_first(steps, full))
    return replace(full, steps=ordered, profile="production", drawn_from=frozenset(ids))


def _of_the_rows(part: Part, proved: set[str]) -> Iterator[str]:
    """A timer is read on one channel, since all share it. A row that has steps of its own keeps the shortest proof."""
    firsts: dict[str, str] = {}
    for row in part.protections.values():
        if firsts.setdefault(row.id.partition(".ch")[0], row.id) == row.id:
            yield f"{row.id}.timer"
        if row.id not in proved:
            yield from (f"{row.id}.{name}" for name in ("detect", "no_fault", "latch"))


def _is_the_regulator(part: Part, check: Check) -> bool:
    """Its voltage with no load."""
    tests = part.parameters[check.parameter].test if check.parameter else ()
    return any(test.method == "voltage" and part.pins[test.pin].kind == "regulator" and not test.then for test in tests)


def _likely_failures_first(steps: list[Step], full: Plan) -> list[Step]:
    """Assembly fails more often than a chip does, so the running board comes as soon as it is safe to run."""
    relied_on = {pattern for step in steps if step.mode == "board" for pattern in step.relies_on}

    places = {check.id: place for place, check in enumerate(full.checks)}

    def rank(step: Step) -> float:
        if step.always:
            return 0
        if step.mode == "board":  # these keep their order, in which each follows what it relies on
            return 3 + places[step.checks[0].id] / len(places)
        if step.checks[0].group == first_power.GROUP:
            return 1
        if any(fnmatchcase(check.id, pattern) for check in step.checks for pattern in relied_on):
            return 2
        return 5 if step.row else 4

    return sorted(steps, key=rank)


def _proof(plan: RowPlan, levels: Step, declared: Mapping[str, Check]) -> Step:
    """One start serves the row's level, what it does to the pins, and how it ends."""
    row, part = plan.row, plan.predict.part
    if row.action == "latch":
        resets = [name for name, reset in part.resets.items() if reset.by.then == ((part.enable, "low"),)]
        names, procedure = ["latch", *(f"clear.{name}" for name in resets[:1])], _latching
    else:
        when, states = "after_timer" if row.timer else "at_once", _acted_on(plan)
        names = [f"{when}.{output.lower()}" for output in states if len(states) > 1]
        names, procedure = [*names, "release" if row.release else "restart"], _restarting
    # One that the full plan leaves out gets a stand-in, so that the outcomes stay in step.
    checks = [declared.get(f"{row.id}.{name}") or replace(levels.checks[0], id="") for name in ("detect", *names)]
    return replace(levels, checks=tuple(checks), procedure=partial(procedure, plan, levels)).keeping(declared)


def _acted_on(plan: RowPlan) -> dict[str, State]:
    """Every output, or for the row of one channel, those that it names."""
    row, states = plan.row, plan.predict.states(plan.row)
    if plan.predict.part.pins[row.pin].family is None:
        return states
    return {name: state for name, state in states.items() if name in row.at_once | row.after_timer}


def _outputs(dut: Dut, states: dict[str, State]) -> dict[str, str]:
    """The scope takes the switching pins, and the rest too if one capture holds them all. Else the meter is quicker."""
    switching = [name for name in states if dut.part.outputs[name].running == "switching"]
    seen = dut.observe(states if switching and len(states) <= dut.fixture.probes else switching)
    return {name: seen.get(name) or (to if dut.shows(name, to) else f"not {to}") for name, to in states.items()}


def _see_tripped(plan: RowPlan, dut: Dut) -> None:
    """A go/no-go leaves it tripped, but a search does not, and an at-once action comes before the timer."""
    if not dut.shows(*plan.flag):
        dut.trip(plan)


def _latching(plan: RowPlan, levels: Step, dut: Dut) -> Outcomes:
    yield next(levels.procedure(dut))
    _see_tripped(plan, dut)
    dut.restore(plan.pin)
    dut.fixture.wait(SETTLING + plan.hold_off.high)
    states = _acted_on(plan)
    yield ", ".join(f"{name} {seen}" for name, seen in _outputs(dut, states).items() if seen != states[name]) or LATCHED
    dut.fixture.drive(dut.part.enable, Level(0.0))
    dut.fixture.wait(SETTLING)
    dut.enable()
    dut.fixture.wait(SETTLING)
    yield f"{plan.flag[0]} {plan.flag[1]}" if dut.shows(*plan.flag) else RUNNING


def _restarting(plan: RowPlan, levels: Step, dut: Dut) -> Outcomes:
    outcomes = levels.procedure(dut)
    yield next(outcomes)
    if len(states := _acted_on(plan)) > 1:
        dut.trip(plan)
        yield from _outputs(dut, states).values()
    if plan.row.release:
        yield next(outcomes)
        return
    _see_tripped(plan, dut)
    dut.restore(plan.pin)
    dut.fixture.wait(SETTLING + plan.hold_off.high)
    if "SS" in plan.row.at_once | plan.row.after_timer or plan.row.restart_after:
        dut.wait_for_start()
    yield f"{plan.flag[0]} {plan.flag[1]}" if dut.shows(*plan.flag) else RUNNING
