"""What a protection row does to the pins, and how the IC comes back from it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from bdbench.reference_models.tables import Conditions, Reset, State
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import RUNNING, SETTLING, USUAL, Dut
from bdbench.testplans.fixture import BoardError
from bdbench.testplans.protections.levels import resting
from bdbench.testplans.protections.timers import fault_edge, fire, start_with_pulse
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading

LATCHED = "latched"
_WATCHED_CLOCKS = 12  # of a long timer, for the at-once actions


def action_steps(plan: RowPlan) -> Iterator[Step]:
    """The steps that show what the row does to the outputs: at once, and after its timer."""
    row = plan.row
    predict = plan.predict
    period = 1 / predict("frequency").low
    at_once = predict.states(row, timed_out=False)
    if row.timer is None:
        yield Step(_state_checks(plan, "at_once", "at once", at_once), partial(_under_fault, plan))
    else:
        # A response may take a period, and it takes one more to see whether a pin is switching.
        if plan.has_edges and plan.timer.low > 2.2 * period:
            yield Step(_state_checks(plan, "at_once", "at once", at_once), partial(_before_timer, plan, at_once, USUAL))
            yield from _forced_steps(plan)
        after = _state_checks(plan, "after_timer", "after the timer", predict.states(row))
        yield Step(after, partial(_under_fault, plan))
    output, state = next(iter(row.at_once.items()), ("", ""))
    if plan.has_edges and state == "low":
        yield _response_step(plan, output, period)


def _response_step(plan: RowPlan, output: str, period: float) -> Step:
    basis = 'No response time is printed; "at once" is assumed to mean within one switching period'
    if plan.row.mask_clocks:
        basis += " of the end of the mask, ±1 clock"
    expected = plan.row.mask_clocks / plan.predict("frequency").expected
    window = Window(-math.inf, expected, _response_clocks(plan) * period, "assumed", basis)
    check = plan.check("response", f"Time until {output} is low", "Actions", window, "s")
    return Step((check,), partial(_response, plan, output))


def _response_clocks(plan: RowPlan) -> int:
    return plan.row.mask_clocks + 2 if plan.row.mask_clocks else 1


def recovery_steps(plan: RowPlan) -> Iterator[Step]:
    """The steps that show how the row ends: it restarts by itself, or it latches until a reset clears it."""
    row = plan.row
    if row.action != "latch":
        check = plan.behaviour("restart", "Restarts by itself once the fault has gone", "Restart", RUNNING)
        yield Step((check,), partial(_restart, plan))
        return
    check = plan.behaviour("latch", "Holds after the fault has gone", "Latch", LATCHED)
    yield Step((check,), partial(_latch, plan))
    for name, reset in plan.predict.part.resets.items():
        if row.cleared_by is None or name in row.cleared_by:
            check = plan.behaviour(f"clear.{name}", f"Cleared by {reset.name}", "Latch", RUNNING, reset.assumed)
            yield Step((check,), partial(_clear, plan, reset), needs=(f"{row.id}.latch",))


def _state_checks(plan: RowPlan, name: str, when: str, states: Mapping[str, State]) -> tuple[Check, ...]:
    checks = []
    for output, state in states.items():
        assumed = plan.row.assumed.get(f"{name}.{output}")
        checks.append(plan.behaviour(f"{name}.{output.lower()}", f"{output} {when}", "Actions", state, assumed))
    return tuple(checks)


def _forced_steps(plan: RowPlan) -> Iterator[Step]:
    """The steps for the pins that the row forces into their running state.

    That shows only when something else would take the state away.
    """
    part = plan.predict.part
    forced = {}
    for output, state in plan.row.at_once.items():
        if output in part.outputs and part.outputs[output].running == state:
            forced[output] = state
    if not forced:
        return
    for name, signal in part.signals.items():
        if signal.off and signal.off.then and name not in plan.row.when + plan.row.start_when:
            checks = _state_checks(plan, f"despite.{name}", f"at once while {signal.name}", forced)
            yield Step(checks, partial(_before_timer, plan, forced, signal.off))


def _before_timer(plan: RowPlan, states: Mapping[str, State], conditions: Conditions, dut: Dut) -> Outcomes:
    """Yields the state of each output under the fault, while the timer is still running."""
    until = min(plan.timer.low, _WATCHED_CLOCKS * dut.period)
    judged = (max(dut.period, until - 4 * dut.period), until)
    timer_fits = plan.timer.high < _WATCHED_CLOCKS * dut.period
    after = 1.6 * plan.timer.high if timer_fits else 1.2 * until
    outputs = list(states)
    per_capture = dut.fixture.probes - 1
    for first in range(0, len(outputs), per_capture):
        watched = outputs[first : first + per_capture]
        start_with_pulse(plan, dut, 2 * after, plan.row + conditions)
        waveforms = fire(plan, dut, watched, after=after, interval=dut.period / 300)
        for output in watched:
            waveforms = waveforms.with_band(output, judged, dut.band(output, states[output]), states[output])
            # A pin with a capacitor only starts to fall when the timer ends.
            if timer_fits and output in plan.row.after_timer and not plan.predict.board.schematic.has(f"C_{output}"):
                waveforms = waveforms.with_deadline(output, plan.timer.low, plan.timer.high, "Timer")
        for output in watched:
            yield replace(as_wanted(dut.state(waveforms, output, *judged), states[output]), waveforms=waveforms)


def _under_fault(plan: RowPlan, dut: Dut) -> Outcomes:
    dut.start(plan.row, resting(plan))
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    states = plan.predict.states(plan.row)
    for output, seen in dut.observe(states).items():
        yield as_wanted(seen, states[output])


def as_wanted(seen: str, wanted: State) -> Outcome:
    """What an output was seen to do. No datasheet says how much of a pulse is left once it is cut, so none may be."""
    if (seen, wanted) == ("low", "cut"):
        return Outcome(wanted, "To no pulse at all")
    return Outcome(seen)


def _response(plan: RowPlan, output: str, dut: Dut) -> Outcomes:
    deadline = _response_clocks(plan) * dut.period
    for after in (4 * deadline, SETTLING):
        start_with_pulse(plan, dut, 2 * after)
        waveforms = fire(plan, dut, [output], after=after, interval=after / 1200)
        edge = fault_edge(plan)
        start = waveforms.edge(edge.net, edge.level, edge.rising)
        if start and dut.state(waveforms, output, 0.6 * after, after) == "low":
            falls = waveforms.edges(output, dut.high(output) / 2, rising=False)
            if not falls:
                raise BoardError(f"{output} is low before the fault")
            delay = falls[-1] - start
            waveforms = waveforms.with_deadline(output, 0.0, deadline, "Expected")
            yield Outcome(Reading(max(0.0, delay.value), delay.bound), waveforms=waveforms)
            return
    raise BoardError(f"{output} did not go low within {after:.3g} s")


def _trip_and_let_go(plan: RowPlan, dut: Dut, conditions: Conditions) -> None:
    dut.start(conditions, resting(plan))
    dut.trip(plan)
    flag, state = plan.flag
    if not dut.shows(flag, state):
        dut.confirm(plan.pin, plan.overdrive)
        raise BoardError(f"{flag} did not go {state} with {plan.pin} at {plan.overdrive:g} V")
    dut.restore(plan.pin)


def _restart(plan: RowPlan, dut: Dut) -> Outcomes:
    _trip_and_let_go(plan, dut, plan.row)
    dut.fixture.wait(plan.hold_off.high)
    dut.wait_for_start()
    yield dut.verdict(plan.predict.states(), RUNNING)


def _latch(plan: RowPlan, dut: Dut) -> Outcomes:
    _trip_and_let_go(plan, dut, plan.row)
    dut.wait_for_start()
    yield dut.verdict(plan.predict.states(plan.row), LATCHED)


def _clear(plan: RowPlan, reset: Reset, dut: Dut) -> Outcomes:
    _trip_and_let_go(plan, dut, plan.row + Conditions.model_construct(before=reset.by.before))
    dut.apply(reset.by.then)
    dut.undo(reset.by.then)
    dut.wait_for_start()
    yield dut.verdict(plan.predict.states(), RUNNING)
