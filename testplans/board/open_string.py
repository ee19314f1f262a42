"""What the over-voltage row of a boost does when a string opens, and the loop goes after it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, in_its_mode, rail_rows, rows_on
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.board.proofs import proofs_for
from bdbench.testplans.dut import SETTLING, USUAL, Dut
from bdbench.testplans.fixture import BoardError, Level, Trigger
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable

_BOUNCE = 2e-3  # seconds: assumed, for which the string's relay may make and break


def open_string_steps(predict: Predictor) -> Iterator[Step]:
    if facts_of(predict.part).is_isolated:
        return
    for plan in rail_rows(predict, OUTPUT_RAIL):
        trip = predict.rail_at(OUTPUT_RAIL, plan.pin, plan.row.level)
        step = _step(plan, trip)
        reason = lighting.too_high_for_the_output(predict, trip.high)
        if reason:
            step = not_applicable(step.checks, reason)
        conditions = USUAL if plan.row.action == "latch" else _with_no_latch(predict)
        yield replace(step, proofs=proofs_for(predict, "open", conditions))


def _step(plan: RowPlan, trip: Window) -> Step:
    predict = plan.predict
    if plan.row.action != "latch":
        held = replace(trip, low=predict.rail_at(OUTPUT_RAIL, plan.pin, plan.row.release_level).low)
        check = plan.check("board.open_string", "It holds the output with a string open", ASPECT, held, "V")
        return Step((check,), partial(_held, _with_no_latch(predict), held))
    if predict.part.channels > 1:
        check = plan.check("board.open_string", "It caps the output until an open string latches", ASPECT, trip, "V")
        return Step((check,), partial(_capped, trip))
    checks = (
        plan.check("board.open_string", "An open string trips it", ASPECT, trip, "V"),
        plan.behaviour("board.latch", "It stays off with the string open", ASPECT, LATCHED),
    )
    return Step(checks, partial(_latches, plan, trip))


def _with_no_latch(predict: Predictor) -> Conditions:
    """The mode, if there is one, in which the IC only flags an open string."""
    cathode = predict.part.design.string[1].format(n=lighting.channels(predict)[0])
    return next(map(in_its_mode, rows_on(predict, cathode, rising=False, action="stretch")), USUAL)


def _open(dut: Dut) -> None:
    dut.fixture.set_string(lighting.string_name(dut.predict), "open")


def _rise_time(predict: Predictor, trip: Window) -> float:
    """For the open string's current to charge the output that far."""
    rise = trip.high - lighting.output_voltage(predict).low
    return predict(f"C_{OUTPUT_RAIL}").high * rise / lighting.led_current(predict).low


def _held(conditions: Conditions, window: Window, dut: Dut) -> Outcomes:
    """The other sinks run hot meanwhile, so it is brief."""
    dut.start(conditions, mode="board")
    _open(dut)
    dut.fixture.wait(max(5 * SETTLING, 1.5 * _rise_time(dut.predict, window)))
    volts = dut.fixture.voltage(OUTPUT_RAIL, window.high)
    dut.fixture.drive(dut.part.enable, Level(0.0))
    yield volts


def _capped(window: Window, dut: Dut) -> Outcomes:
    """The row stops the stage in bursts, none of them long enough to latch."""
    dut.start(mode="board")
    vout, span = lighting.output_voltage(dut.predict), dut.predict("start_time").low  # well inside the latch time
    lit = dut.fixture.voltage(OUTPUT_RAIL, vout.high)
    waveforms = dut.fixture.capture(
        {OUTPUT_RAIL: (vout.low - 1, window.high + 1)},
        before=span,
        after=span,
        interval=span / 5000,
        trigger=Trigger(OUTPUT_RAIL, (vout.high + window.low) / 2, rising=True),
        stimulus=partial(_open, dut),
        patience=span,
    )
    dut.fixture.drive(dut.part.enable, Level(0.0))
    first = waveforms.level(OUTPUT_RAIL, -span, -0.8 * span).value
    # The tops of the bursts: the single highest sample would be as much noise as signal.
    top = float(np.percentile(waveforms.settled(OUTPUT_RAIL, 0.0, span), 95))
    waveforms = waveforms.with_band(OUTPUT_RAIL, (0.0, span), window.ends, "Peaks")
    yield Outcome(waveforms.against(OUTPUT_RAIL, top, lit, first), waveforms=waveforms)


def _latches(plan: RowPlan, trip: Window, dut: Dut) -> Outcomes:
    dut.start(mode="board")
    flag, vout = plan.flag[0], lighting.output_voltage(dut.predict)
    lit = dut.fixture.voltage(OUTPUT_RAIL, vout.high)
    rise = _rise_time(dut.predict, trip) + _BOUNCE  # so that the capture starts while the string is still lit
    watched = {output: dut.span(output) for output in (*list(plan.row.at_once)[:1], flag)}
    waveforms = dut.fixture.capture(
        {OUTPUT_RAIL: (vout.low - 1, trip.high + 1), **watched},
        before=1.2 * rise,
        after=rise / 2,
        interval=rise / 1500,
        trigger=Trigger(flag, dut.high(flag) / 2, rising=False),
        stimulus=partial(_open, dut),
        patience=10 * rise,
    )
    if not waveforms.triggered:
        dut.fixture.drive(dut.part.enable, Level(0.0))
        raise BoardError(f"{flag} did not go low; {OUTPUT_RAIL} reached {waveforms.settled(OUTPUT_RAIL).max():.3g} V")
    # Once the stage has stopped, only the divider draws on the output, so it stays where it tripped.
    waveforms = waveforms.with_band(OUTPUT_RAIL, (0.0, waveforms.stop), trip.ends, "Trips")
    first = waveforms.level(OUTPUT_RAIL, -1.2 * rise, -rise).value
    last = waveforms.level(OUTPUT_RAIL, 0.0, rise / 10).value
    yield Outcome(waveforms.against(OUTPUT_RAIL, last, lit, first), waveforms=waveforms)
    yield dut.verdict(dut.predict.states(plan.row), LATCHED)
