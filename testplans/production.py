"""The go/no-go plan: the few steps of the full plan that prove each row, run together where they can be."""

from collections.abc import Collection, Iterable, Iterator, Mapping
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
from bdbench.testplans.dut import RUNNING, SETTLING, Dut, differences
from bdbench.testplans.fixture import Level
from bdbench.testplans.protections.actions import LATCHED, as_wanted
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcomes, Plan, Step
from bdbench.testplans.unpowered import steps as unpowered

# What any board is asked: its dividers, its start, its output, and the parts that those do not show.
_OF_THE_BOARD = (
    "*.board.divider",
    "soft_start.time",
    "board.vout",
    "board.lit",
    "board.led_current*",
    "compensation.*",
    "capacitor.*",
    "pull_up.*",
    "board.switch_current",
    "board.output_capacitor",
    "strap.*",
)


def production_plan(part: FittedPart, full: Plan, also: Collection[str]) -> Plan:
    """Cuts the full plan down for production. `also` has ids to keep besides the usual ones."""
    declared = {check.id: check for check in full.checks}
    known = full.known
    for pattern in part.production:
        if not part.unused_rows and not _matching(known, [pattern]):
            raise InputError(f"{part.path}: production: {unknown('measurement', pattern, declared)}")

    # What the part file asks for is measured as in the full plan, even where a row's proof would cover it.
    asked = _matching(declared, part.production)
    proofs = list(_row_proofs(full, declared, asked))
    proved_rows = {proof.row.row.id for proof in proofs if proof.row}

    wanted = asked | _matching(declared, [*_OF_THE_BOARD, *_of_the_rows(part, proved_rows)])
    for check in full.checks:
        is_of_first_power = check.group == first_power.GROUP and "." not in check.id
        if check.group == unpowered.GROUP or is_of_first_power or _is_the_regulator(part, check) or check.id in also:
            wanted.add(check.id)
    for step in reversed(full.steps):
        if step.ids & wanted:
            wanted.update(step.proofs)
    for proof in proofs:
        wanted -= proof.ids

    others = [step.keeping(wanted) for step in full.steps]
    steps = [step for step in proofs + others if step.checks]
    ordered = tuple(_likely_failures_first(steps, full))
    return replace(full, steps=ordered, profile="production", drawn_from=frozenset(declared))


def _matching(ids: Collection[str], patterns: Iterable[str]) -> set[str]:
    """The ids that match any of the patterns."""
    found: set[str] = set()
    for pattern in patterns:
        found.update(id_ for id_ in ids if fnmatchcase(id_, pattern))
    return found


def _row_proofs(full: Plan, declared: Mapping[str, Check], asked: set[str]) -> Iterator[Step]:
    """A proof in place of each search for a row's detect level. The `asked` checks are left to the full steps."""
    for step in full.steps:
        if not (step.checks[0].protection and step.row):
            continue
        proof = _proof(step.row, step, declared).keeping(declared.keys() - asked)
        yield with_the_stage_on(proof, ()) if proof.mode == "board" else proof


def _of_the_rows(part: Part, proved: set[str]) -> Iterator[str]:
    """The ids that the protection rows need besides their proofs.

    A timer is read on one channel, since all share it. A row with controller-specific steps keeps the shortest proof.
    """
    timed = set()
    for row in part.protections.values():
        without_channel = row.id.partition(".ch")[0]
        if without_channel not in timed:
            timed.add(without_channel)
            yield f"{row.id}.timer"
        if row.id not in proved:
            for name in ("detect", "no_fault", "latch"):
                yield f"{row.id}.{name}"


def _is_the_regulator(part: Part, check: Check) -> bool:
    """Whether the check is of the regulator's voltage with no load."""
    if not check.parameter:
        return False
    tests = part.parameters[check.parameter].test
    return any(test.method == "voltage" and part.pins[test.pin].kind == "regulator" and not test.then for test in tests)


def _likely_failures_first(steps: list[Step], full: Plan) -> list[Step]:
    """Sorts the steps so that the running board comes as soon as it is safe: assembly fails more often than a chip."""
    relied_on: set[str] = set()
    for step in steps:
        if step.mode == "board":
            relied_on.update(step.relies_on)
    places = {check.id: place for place, check in enumerate(full.checks)}

    def rank(step: Step) -> float:
        if step.checks[0].group == unpowered.GROUP:
            return -1
        if step.always:
            return 0
        if step.mode == "board":  # these keep their order, in which each follows what it relies on
            return 3 + places[step.id] / len(places)
        if step.checks[0].group == first_power.GROUP:
            return 1
        if _matching(step.ids, relied_on):
            return 2
        return 5 if step.row else 4

    return sorted(steps, key=rank)


def _proof(plan: RowPlan, levels: Step, declared: Mapping[str, Check]) -> Step:
    """A step in which one start serves the row's level, what it does to the pins, and how it ends."""
    if plan.row.action == "latch":
        names = _latching_names(plan.predict.part)
        procedure = _latching
    else:
        names = _restarting_names(plan)
        procedure = _restarting
    # One that the full plan leaves out gets a stand-in, so that the outcomes stay in step.
    stand_in = replace(levels.checks[0], id="")
    checks = tuple(declared.get(f"{plan.row.id}.{name}", stand_in) for name in names)
    return replace(levels, checks=checks, procedure=partial(procedure, plan, levels)).keeping(declared)


def _latching_names(part: Part) -> list[str]:
    """The checks that `_latching` yields outcomes for, in order."""
    for name, reset in part.resets.items():
        if reset.by.then == ((part.enable, "low"),):
            return ["detect", "latch", f"clear.{name}"]
    return ["detect", "latch"]


def _restarting_names(plan: RowPlan) -> list[str]:
    """The checks that `_restarting` yields outcomes for, in order."""
    names = ["detect"]
    states = _acted_on(plan)
    if len(states) > 1:
        when = "after_timer" if plan.row.timer else "at_once"
        names += [f"{when}.{output.lower()}" for output in states]
    names.append("release" if plan.row.release else "restart")
    return names


def _acted_on(plan: RowPlan) -> dict[str, State]:
    """The states to look for once the row has tripped: of every output, or for one channel's row, of those it names."""
    row = plan.row
    states = plan.predict.states(row)
    if plan.predict.part.pins[row.pin].family is None:
        return states
    return {name: state for name, state in states.items() if name in row.at_once | row.after_timer}


def _outputs(dut: Dut, states: dict[str, State]) -> dict[str, str]:
    """What each output is seen to do.

    The scope takes the switching pins, and the rest too if one capture holds them all. Else the meter is quicker.
    """
    switching = [name for name in states if dut.part.outputs[name].running == "switching"]
    on_the_scope = dut.observe(states if switching and len(states) <= dut.fixture.probes else switching)
    seen = {}
    for name, state in states.items():
        if name in on_the_scope:
            seen[name] = on_the_scope[name]
        else:
            seen[name] = state if dut.shows(name, state) else f"not {state}"
    return seen


def _trip_and_let_go(plan: RowPlan, dut: Dut) -> None:
    """Trips the row unless its flag already shows, then takes the fault away and waits out the hold-off.

    A go/no-go leaves it tripped, but a search does not, and an at-once action comes before the timer.
    """
    if not dut.shows(*plan.flag):
        dut.trip(plan)
    dut.restore(plan.pin)
    dut.fixture.wait(SETTLING + plan.hold_off.high)


def _flag_or_running(plan: RowPlan, dut: Dut) -> str:
    flag, state = plan.flag
    return f"{flag} {state}" if dut.shows(flag, state) else RUNNING


def _latching(plan: RowPlan, levels: Step, dut: Dut) -> Outcomes:
    yield next(levels.procedure(dut))
    _trip_and_let_go(plan, dut)
    states = _acted_on(plan)
    yield differences(_outputs(dut, states), states) or LATCHED
    dut.fixture.drive(dut.part.enable, Level(0.0))
    dut.fixture.wait(SETTLING)
    dut.enable()
    dut.fixture.wait(SETTLING)
    yield _flag_or_running(plan, dut)


def _restarting(plan: RowPlan, levels: Step, dut: Dut) -> Outcomes:
    outcomes = levels.procedure(dut)
    yield next(outcomes)
    states = _acted_on(plan)
    if len(states) > 1:
        dut.trip(plan)
        for output, seen in _outputs(dut, states).items():
            yield as_wanted(seen, states[output])
    if plan.row.release:
        yield next(outcomes)
        return
    _trip_and_let_go(plan, dut)
    if "SS" in plan.row.at_once | plan.row.after_timer or plan.row.restart_after:
        dut.wait_for_start()
    yield _flag_or_running(plan, dut)
