"""A boost stage that is asked for more than its current limit lets through."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.hazards import output_trips
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, wired_rows
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.board.strings import by_meter
from bdbench.testplans.dut import RUNNING, SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError, Trigger
from bdbench.testplans.protections.timers import time_to_flag
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import Reading, Waveforms

_FB_SPAN = {"FB": (0.0, 6.0)}
_TRIPS_FIRST = "The output would reach its over-voltage level before the current reached its limit"
_NEAR_A_TRIP = 0.9  # an over-voltage row releases within a tenth of its level
Spans = dict[str, tuple[float, float]]


def _ripple(predict: Predictor, volts: float) -> float:
    """Of the inductor's current, from peak to peak, at that output."""
    stage, vin = predict.board.stage_values, predict.levels[INPUT_RAIL]
    vout = volts + stage["diode_drop"]
    return max(vout - vin, 0.0) * vin / (stage["inductance"] * vout * predict("frequency").expected)


def inductor_peak(predict: Predictor, volts: float, amps: float) -> float:
    """Typically, for that output, with the stage's own losses for its efficiency."""
    stage, vin = predict.board.stage_values, predict.levels[INPUT_RAIL]
    watts = (volts + stage["diode_drop"]) * amps
    mean = watts / max(vin - stage["resistance"] * watts / vin, vin / 2)
    ripple = _ripple(predict, volts)
    return mean + ripple / 2 if mean > ripple / 2 else float((2 * mean * ripple) ** 0.5)


def _limits(predict: Predictor) -> list[tuple[RowPlan, Window]]:
    """Each row that cuts a pulse short, with the peak current at which it does."""
    plans = wired_rows(predict, "CS", rising=True, action="pulse") if facts_of(predict.part).overload else []
    return [(plan, predict(f"(({plan.row.level}) - V_CS) / Rsense_CS")) for plan in plans]


def hits_the_current_limit(predict: Predictor, volts: float) -> bool:
    """Whether a boost may be unable to give the LED current of these levels, at that output."""
    for _, limit in _limits(predict):
        if inductor_peak(predict, volts, lighting.total_current(predict).expected) > 0.95 * limit.low:
            return True
    return False


def overload_steps(predict: Predictor) -> Iterator[Step]:
    ask = facts_of(predict.part).overload
    if not ask:
        return
    levels, runaways = ask(predict), wired_rows(predict, "FB", rising=True, action="latch")
    for plan, limit in _limits(predict):
        overload = _Overload(levels, runaways[0] if runaways else None)
        checks = [plan.check("board.overload", "An overload limits the peak current", ASPECT, limit, "A")]
        for flag in predict.part.design.flags[:1] if not runaways else ():
            checks.append(plan.behaviour("board.overload.runs", f"It runs on, with {flag} open", ASPECT, RUNNING))
        steps = [Step(tuple(checks), partial(_limited_peak, plan, overload, len(checks) > 1))]
        for runaway in runaways:
            check = runaway.check("board.overload", "An overload ends in it", ASPECT, runaway.timer, "s")
            steps.append(Step((check,), partial(_latch, runaway, overload)))
        reason = _out_of_reach(predict.at(levels), limit)
        for step in steps:
            yield replace(not_applicable(step.checks, reason) if reason else step, proofs=(f"{plan.row.id}.detect",))


def _out_of_reach(most: Predictor, limit: Window) -> str:
    """Why the most that can be asked of the board would not show its current limit, or would harm it."""
    volts, amps = lighting.output_voltage(most), lighting.total_current(most)
    peak, analog = inductor_peak(most, volts.low, amps.low), most.part.design.analog
    if peak < limit.high:
        return f"Full {analog} takes {peak:.2f} A at the peak, which may not reach this board's current limit"
    if limit.high > most.board.stage_values["current_rating"]:
        return f"The current limit may be {limit.high:.2f} A, which is more than the stage is rated for"
    drawn = limit.high - min(_ripple(most, volts.low), limit.high) / 2
    if drawn > most.board.current_limits[INPUT_RAIL]:
        return f"It would draw up to {drawn:.2g} A, which is more than the limit of {INPUT_RAIL}"
    # The limit holds the LED current down, so it is judged at the share of the level that gets through.
    held = most.at({analog: most.levels[analog] * min(1.0, 1.1 * limit.high / peak)})
    typical = most.at({analog: most.levels[analog] * limit.expected / peak})
    if any(trip.expected < lighting.output_voltage(typical).high for trip in _trips(most)):
        return _TRIPS_FIRST
    return lighting.too_much_for_the_board(held)


def _trips(predict: Predictor) -> Iterable[Window]:
    return output_trips(predict.part, predict.board).values()


def _is_at_a_trip(dut: Dut) -> bool:
    """Whether the output is near a protection's level. On a good board at its corners, that may come first."""
    lowest = min((trip.low for trip in _trips(dut.predict)), default=None)
    return lowest is not None and dut.fixture.voltage(OUTPUT_RAIL, 1.3 * lowest).value > _NEAR_A_TRIP * lowest


@dataclass(frozen=True)
class _Overload:
    levels: Mapping[str, float]
    runaway: RowPlan | None  # the row that latches on it, if any

    def capture(self, dut: Dut, spans: Spans, after: float, interval: float) -> Waveforms:
        """Starts the board and overloads it. With a latch to come, it captures from where FB runs away."""
        dut.start(mode="board")
        if not self.runaway:
            self._apply(dut)
            self._confirm(dut)
            dut.fixture.wait(5 * SETTLING)
            return dut.fixture.capture(spans, after=after, interval=interval)
        level = self.runaway.detect.expected
        waveforms = dut.fixture.capture(
            spans | _FB_SPAN,
            before=after / 10,
            after=after,
            interval=interval,
            trigger=Trigger("FB", level, rising=True),
            stimulus=partial(self._apply, dut),
            patience=0.2,
        )
        if not waveforms.triggered:
            self._confirm(dut)
            raise BoardError(f"FB did not rise past {level:g} V: the stage does not limit")
        return waveforms

    def _apply(self, dut: Dut) -> None:
        for pin, volts in self.levels.items():
            dut.fixture.drive(pin, Level(volts))

    def _confirm(self, dut: Dut) -> None:
        for pin, volts in self.levels.items():
            dut.confirm(pin, volts)


def _latch(plan: RowPlan, overload: _Overload, dut: Dut) -> Outcomes:
    flag, sense = plan.flag[0], lighting.sense_pin(plan.predict)

    def capture(after: float) -> Waveforms:
        return overload.capture(dut, {flag: dut.span(flag), sense: (-0.2, 1.5)}, after, after / 2500)

    yield time_to_flag(plan, dut, plan.timer, Trigger("FB", plan.detect.expected, rising=True), capture)


def _limited_peak(plan: RowPlan, overload: _Overload, runs_on: bool, dut: Dut) -> Outcomes:
    sense, gate = plan.pin, plan.flag[0]
    period = 1 / plan.predict("frequency").expected
    spans = {sense: (-0.02, 1.15 * plan.detect.high), gate: dut.span(gate)} | (_FB_SPAN if overload.runaway else {})
    # The scope's own error is wider than this window, so the same channel is first compared with the meter.
    dut.prepare(drives={sense: Level(plan.detect.expected, fine=True)})
    metered = dut.confirm(sense, plan.detect.expected)
    steady = dut.fixture.capture(spans, after=8 * period, interval=period / 300)
    seen = steady.mean(sense, 0.0, steady.stop).value
    waveforms = overload.capture(dut, spans, 8 * period, period / 300)
    is_limited = waveforms.volts[sense].max() > plan.detect.low
    if not (is_limited or overload.runaway) and _is_at_a_trip(dut):
        raise NotApplicableError(_TRIPS_FIRST)
    state = by_meter(dut, dut.predict.states(), RUNNING) if runs_on else ""
    dut.fixture.drive(dut.part.enable, Level(0.0))
    # The mean of the last samples of each pulse: the single highest sample would be as much noise as signal.
    ends = [fall.value - fall.bound for fall in waveforms.edges(gate, dut.high(gate) / 2, rising=False)]
    if not ends:
        raise BoardError(f"{gate} does not switch under the overload")
    lead = period / 100
    volts = float(np.mean([waveforms.between(sense, end - lead, end - lead / 2).mean() for end in ends[1:] or ends]))
    ohms = dut.predict(f"Rsense_{sense}").expected
    climb = dut.predict.levels[INPUT_RAIL] / dut.predictor.board.stage_values["inductance"] * lead
    waveforms = waveforms.with_band(sense, (0.0, waveforms.stop), plan.detect.ends, "Peaks")
    peak = waveforms.against(sense, volts, metered, seen)
    note = f"The peak on {sense} over the nominal sense resistor"
    offset = Reading(dut.predict(f"V_{sense}").expected, 0.0)
    yield Outcome((peak - offset) * (1 / ohms) + Reading(0.75 * climb, climb), note, waveforms)
    yield state
