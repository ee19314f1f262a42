"""Derives the plan from the part's tables: a row added to the file adds its steps."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase

from bdbench.reference_models.board import Board
from bdbench.reference_models.fitting import fitted
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.testplans.applicability import applicable, with_the_stage_on
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.board.first_power import first_steps
from bdbench.testplans.board.passives import pull_up_steps
from bdbench.testplans.board.running import running_steps, stage_needs
from bdbench.testplans.checks import Exclusion
from bdbench.testplans.electrical import electrical_steps
from bdbench.testplans.production import production_plan
from bdbench.testplans.protections.actions import action_steps, recovery_steps
from bdbench.testplans.protections.levels import level_steps
from bdbench.testplans.protections.timers import delay_step, masking_steps, timer_steps
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Plan, Step, not_applicable
from bdbench.testplans.unpowered.steps import VALUES, hidden_components, unpowered_steps

PROFILES = ("full", "production")


def derive_plan(part: Part, board: Board, profile: str = "full", also: Collection[str] = ()) -> Plan:
    """The plan that tests this part on this board.

    `also` has ids of the full plan that the production profile is to keep besides its own.
    """
    if profile not in PROFILES:
        raise InputError(unknown("profile", profile, PROFILES))
    predictor = Predictor(part, board)
    plan = _full_plan(predictor)
    return plan if profile == "full" else production_plan(fitted(part, board), plan, also)


def derived_steps(predictor: Predictor) -> Iterator[Step]:
    """All that follows from the part's tables, the board's network and the controller's facts."""
    rows = [RowPlan.under(predictor, row) for row in predictor.part.protections.values()]
    yield from first_steps(predictor)
    yield from _row_steps(rows)
    yield from _delay_steps(predictor.part, rows)
    yield from electrical_steps(predictor)
    yield from pull_up_steps(predictor)
    yield from running_steps(predictor)


def _full_plan(predictor: Predictor) -> Plan:
    part = predictor.part
    derived = list(derived_steps(predictor))
    excluded = list(_untestable_checks(part, Plan(tuple(derived), ())))
    specific = list(facts_of(part).specific_steps(predictor))
    steps = _merged(derived, specific, {exclusion.id for exclusion in excluded})
    steps = _in_order(predictor, steps)
    untestable = (*excluded, *_untestable_rows(part, Plan(tuple(steps), ())))
    steps, left_out = applicable(predictor, steps)
    left_out += _of_unused_channels(predictor)
    left_out += hidden_components(predictor.board)
    steps = [*unpowered_steps(predictor), *map(_with_sound_values, steps)]
    needs = (VALUES, *stage_needs(predictor))
    return Plan(tuple(steps), untestable, not_applicable=tuple(left_out), stage_needs=needs)


def _with_sound_values(step: Step) -> Step:
    """The stage does not run with a component that is far out. First power is limited enough to come anyway."""
    runs_the_stage = step.mode == "board" and not step.always
    return replace(step, needs=(VALUES, *step.needs)) if runs_the_stage else step


def _in_order(predictor: Predictor, steps: list[Step]) -> list[Step]:
    """The steps in running order. Pin mode comes first: it proves the protections that board mode then relies on.

    On a board that has no pin mode, its steps come once the loop has been seen to regulate.
    """
    first = [step for step in steps if step.always]
    others = [step for step in steps if not step.always]
    pin_steps = [step for step in others if step.mode == "pin"]
    board_steps = _after_their_needs(step for step in others if step.mode == "board")
    if not predictor.no_pin_mode:
        return [*first, *pin_steps, *board_steps]
    regulates = facts_of(predictor.part).regulates
    regulating = next(step for step in board_steps if fnmatchcase(step.id, regulates))
    needs = (*regulating.needs, regulates)
    adapted = [with_the_stage_on(_in_its_mode(predictor, step), needs) for step in pin_steps]
    split = board_steps.index(regulating) + 1
    return [*first, *board_steps[:split], *adapted, *board_steps[split:]]


def _in_its_mode(predictor: Predictor, step: Step) -> Step:
    """The step, unless its row is masked on the running board, where the logic inputs rest as the board has them."""
    for row in predictor.part.protections.values():
        if step.id.startswith(f"{row.id}.") and not RowPlan.under(predictor, row).is_in_force:
            return not_applicable(step.checks, "The board does not run in the mode that this row belongs to")
    return step


def _after_their_needs(steps: Iterable[Step]) -> list[Step]:
    """The steps in their given order, except that each comes after those that it relies on."""
    ordered: list[Step] = []
    waiting = list(steps)

    def place(step: Step) -> None:
        waiting.remove(step)
        for pattern in step.relies_on:
            for other in list(waiting):
                if other in waiting and any(fnmatchcase(check.id, pattern) for check in other.checks):
                    place(other)
        ordered.append(step)

    while waiting:
        place(waiting[0])
    return ordered


def _of_unused_channels(predictor: Predictor) -> Iterator[Exclusion]:
    for row in fitted(predictor.part, predictor.board).unused_rows.values():
        yield Exclusion(row.id, f"The channel of {row.pin} has no string on this board", row.key)


def _row_steps(rows: list[RowPlan]) -> Iterator[Step]:
    for plan in rows:
        for derive in (level_steps, timer_steps, masking_steps, action_steps, recovery_steps):
            yield from derive(plan)


def _delay_steps(part: Part, rows: list[RowPlan]) -> Iterator[Step]:
    """A step for each signal that has a delay, timed through the first row that it masks."""
    for name, signal in part.signals.items():
        masked = [plan for plan in rows if name in plan.row.when and plan.row.timer and plan.has_edges]
        if signal.delay and masked:
            yield delay_step(masked[0], name, signal)


def _merged(derived: list[Step], specific: list[Step], excluded: set[str]) -> list[Step]:
    """The derived steps less their excluded checks, and then the controller's specific steps.

    A specific step takes the place of a derived one that starts with the same id.
    """
    waiting = {step.id: step for step in specific}
    steps = []
    for derived_step in derived:
        step = waiting.pop(derived_step.id, derived_step)
        step = step.keeping(step.ids - excluded)
        if step.checks:
            steps.append(step)
    return steps + list(waiting.values())


def _untestable_checks(part: Part, derived: Plan) -> Iterator[Exclusion]:
    """The derived checks that their protection row marks as untestable."""
    for row in part.protections.values():
        for pattern, reason in row.untestable.items():
            for check in derived.checks:
                if fnmatchcase(check.id, f"{row.id}.{pattern}"):
                    yield Exclusion(check.id, reason, check.protection, check.aspect)


def _untestable_rows(part: Part, plan: Plan) -> Iterator[Exclusion]:
    """The rows of the datasheet that the plan does not measure. Raises InputError for one that gives no reason."""
    measured = {check.parameter for check in plan.checks}
    for key, parameter in part.parameters.items():
        if (parameter.see or key) in measured:
            continue
        reason = parameter.reason
        if not reason and parameter.see:
            reason = part.parameters[parameter.see].reason
        if not reason:
            raise InputError(f"{part.path}: parameters.{key}: nothing measures it; give it a 'test', or a 'reason'")
        yield Exclusion(key, reason)
    for key, row in part.untestable.items():
        yield Exclusion(key, row.reason, key)
