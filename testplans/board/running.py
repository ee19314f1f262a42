"""The running board's steps, for any controller: they follow from the rows, the board's network and a few facts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.board_mode import on_the_board, rail_rows, wired_rows
from bdbench.testplans.board.dimming import dimming_steps
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.board.loop import regulation_steps, start_up_step
from bdbench.testplans.board.open_string import open_string_steps
from bdbench.testplans.board.overload import overload_steps
from bdbench.testplans.board.passives import compensation_steps, output_step, strap_steps
from bdbench.testplans.board.proofs import proofs_for
from bdbench.testplans.board.rails import divider_step, sag_step
from bdbench.testplans.board.strings import string_steps
from bdbench.testplans.steps import Step


def running_steps(predictor: Predictor) -> Iterator[Step]:
    predict, facts = on_the_board(predictor), facts_of(predictor.part)
    if facts.sourcing:
        yield from compensation_steps(predictor, facts.sourcing(predictor))
    yield from strap_steps(predictor)
    running, faulted = needs_to_run(predict), needs_to_provoke(predict)
    for plan in rail_rows(predict, OUTPUT_RAIL):
        step = divider_step(plan, OUTPUT_RAIL, running=facts.is_isolated)
        yield replace(step, needs=running) if facts.is_isolated else step
    yield from (divider_step(plan, INPUT_RAIL) for plan in rail_rows(predict, INPUT_RAIL))
    if not predict.part.design.is_buck:
        for step in (start_up_step(predict), output_step(predict), *regulation_steps(predict), *dimming_steps(predict)):
            yield replace(step, mode="board", needs=running)
    sags = map(partial(sag_step, predict), rail_rows(predict, INPUT_RAIL))
    for step in (*sags, *overload_steps(predict), *open_string_steps(predict), *string_steps(predict)):
        yield replace(step, mode="board", needs=(*faulted, *step.needs))


def needs_to_run(predict: Predictor) -> tuple[str, ...]:
    """The stage runs only if the protections that keep it from destroying itself have not failed."""
    part, facts = predict.part, facts_of(predict.part)
    needs = ["running", "strap.*", *facts.needs]
    watching = rail_rows(predict, OUTPUT_RAIL) + wired_rows(predict, "CS", rising=True, action="pulse")
    for row in part.protections.values():
        if any(row.key == watcher.row.key for watcher in watching):
            moment, states = ("at_once", row.at_once) if row.at_once else ("after_timer", row.after_timer)
            actions = [f"{moment}.{gate.lower()}" for gate in states if gate in part.design.gates]
            dividers = [] if facts.is_isolated else ["board.divider"]
            needs += [f"{row.id}.{name}" for name in ("detect", *actions, "latch", *dividers)]
    return tuple(needs)


def needs_to_provoke(predict: Predictor) -> tuple[str, ...]:
    """A fault is provoked only on a board that regulates."""
    dividers = [f"{plan.row.id}.board.divider" for plan in rail_rows(predict, OUTPUT_RAIL)]
    return tuple(dict.fromkeys((*needs_to_run(predict), facts_of(predict.part).regulates, "board.lit", *dividers)))


def stage_needs(predictor: Predictor) -> tuple[str, ...]:
    """For a user's own code, which may also go on to provoke any fault of a string."""
    predict = on_the_board(predictor)
    needs = [*needs_to_run(predict), *proofs_for(predict, "open"), *proofs_for(predict, "shorted")]
    watching = {plan.row.key for plan in rail_rows(predict, OUTPUT_RAIL)}
    in_any_mode = [f"{row.id}.detect" for row in predict.part.protections.values() if row.key in watching]
    return tuple(dict.fromkeys(needs + in_any_mode))
