"""A boost stage that is asked for more than its current limit lets through."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.hazards import output_trips
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, rail_rows, wired_rows
from bdbench.testplans.board.current_limit import current_limits, inductor_peak, ripple_of
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.board.led_ratings import brief_pulse, brightest, too_bright
from bdbench.testplans.board.strings import by_meter
from bdbench.testplans.dut import RUNNING, SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError, Pulse, Trigger
from bdbench.testplans.protections.timers import time_to_flag
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import Reading, Waveforms

_FB_SPAN = {"FB": (0.0, 6.0)}
_TRIPS_FIRST = "The output would reach its over-voltage level before the current reached its limit"
_NEAR_A_TRIP = 0.9  # an over-voltage row releases within a tenth of its level
_MOST_DUTY = 0.8  # a lowered input must leave the stage well short of its maximum duty
_INPUT_STEP = 0.025  # of the usual input
_RESTING_SHARE = 0.7  # of the usual dimming level, so that the end of a pulse shows clearly in the LED current
_CLEAR_OF_REST = 1.2
_LOOP_MARGIN = 1.5  # for the modulator's gain, which is only assumed
_CLEAN = 0.7, 0.15  # of an on-time or an off-time, back from its end: the stretch that is clear of spikes
_SKEW = 50e-9  # seconds: assumed, between the probes on the gate and on the sense pin
Spans = dict[str, tuple[float, float]]


def overload_steps(predict: Predictor) -> Iterator[Step]:
    ask = facts_of(predict.part).overload
    if not ask:
        return
    levels, runaways = ask(predict), wired_rows(predict, "FB", rising=True, action="latch")
    for plan, limit in current_limits(predict):
        overload, reason = _within_the_ratings(predict, _Overload(levels, runaways[0] if runaways else None), limit)
        checks = [plan.check("board.overload", "An overload limits the peak current", ASPECT, limit, "A")]
        for flag in predict.part.design.flags[:1] if not runaways else ():
            checks.append(plan.behaviour("board.overload.runs", f"It runs on, with {flag} open", ASPECT, RUNNING))
        steps = [Step(tuple(checks), partial(_limited_peak, plan, overload, len(checks) > 1))]
        for runaway in runaways:
            check = runaway.check("board.overload", "An overload ends in it", ASPECT, runaway.timer, "s")
            steps.append(Step((check,), partial(_latch, runaway, overload)))
        for step in steps:
            yield replace(not_applicable(step.checks, reason) if reason else step, proofs=(f"{plan.row.id}.detect",))


def _within_the_ratings(predict: Predictor, full: "_Overload", limit: Window) -> tuple["_Overload", str]:
    """The way to overload the stage that spares the LEDs, or else why there is none.

    Full dimming does if they take it. Next comes their steady rating from a lower input, then the electronic load in
    place of a lone string, and then one pulse within their pulsed rating.
    """
    most = predict.at(full.levels)
    analog = predict.part.design.analog
    reason = _out_of_reach(most, limit)
    if not too_bright(most):
        return full, reason
    steady = brightest(predict, most.levels[analog])
    for vin in _lower_inputs(predict):
        lowered = replace(full, levels={**full.levels, INPUT_RAIL: vin, analog: steady})
        if _out_of_reach(predict.at(lowered.levels), limit):
            continue
        way = lowered if full.runaway else _as_a_pulse(predict, lowered, _before_a_latch(predict), limit)
        if way:
            return way, ""
    if reason or predict.part.channels == 1:
        return replace(full, load=round(lighting.string_voltage(most).expected, 1)), reason
    width = brief_pulse(predict)
    bright = replace(full, levels={**full.levels, analog: brightest(predict, most.levels[analog], width)})
    way = None if full.runaway else _as_a_pulse(predict, bright, width, limit)
    if way:
        return way, ""
    return full, f"{too_bright(most)}, and no pulse within their rating gets the stage to its current limit"


def _as_a_pulse(predict: Predictor, overload: "_Overload", width: float, limit: Window) -> "_Overload | None":
    """The overload with its dimming level held only so long, or None if the stage would not get to its limit."""
    analog = predict.part.design.analog
    least, _ = predict.part.pins[analog].operating or (0.0, 0.0)
    rest = round(max(least, _RESTING_SHARE * predict(analog).expected), 2)
    most = predict.at(overload.levels)
    if _least_peak(most) < limit.high or _slew_time(most.at({analog: rest}), limit) > width:
        return None
    steady = dict(overload.levels)
    active = steady.pop(analog)
    return replace(overload, levels=steady, pulse=Pulse(rest, active, width))


def _before_a_latch(predict: Predictor) -> float:
    """How long an overload may last. Strings that it starves can read as faulty, and stop the stage."""
    part = predict.part
    seconds = [5 * SETTLING]
    for row in part.protections.values():
        watches_a_string = part.pins[row.pin].family in facts_of(part).watches_strings
        if watches_a_string and row.after_timer.keys() & part.design.gates:
            seconds.append(0.8 * predict.timer(row).low)
    return min(seconds)


def _lower_inputs(predict: Predictor) -> Iterator[float]:
    """From the usual input down, as far as the IC runs on. One that the input feeds is left as it is."""
    vin = predict.levels[INPUT_RAIL]
    yield vin
    if predict.board.power == INPUT_RAIL:
        return
    stops = [predict.rail_at(INPUT_RAIL, plan.pin, plan.row.level).high for plan in rail_rows(predict, INPUT_RAIL)]
    least = max([(1 - _MOST_DUTY) * lighting.output_voltage(predict).high, *stops]) + _INPUT_STEP * vin
    for lower in np.arange((1 - _INPUT_STEP) * vin, least, -_INPUT_STEP * vin).tolist():
        yield round(lower, 1)


def _least_peak(predict: Predictor) -> float:
    """In the inductor, for the LED current that these levels ask for."""
    return inductor_peak(predict, lighting.output_voltage(predict).low, lighting.total_current(predict).low)


def _slew_time(resting: Predictor, limit: Window) -> float:
    """For the error amplifier to take the peak current from where these levels have it, up to the limit."""
    volts = _LOOP_MARGIN * (limit.high - _least_peak(resting)) * resting("Rsense_CS / modulator_gain").high
    if not resting.board.schematic.has("C_FB"):
        return 0.0
    return resting(f"C_FB * ({volts:.3f} / -fb_source_current - Rseries_FB)").high


def _out_of_reach(most: Predictor, limit: Window) -> str:
    """Why the most that can be asked of the board would not show its current limit, or would harm it."""
    volts = lighting.output_voltage(most)
    peak = _least_peak(most)
    analog = most.part.design.analog
    if peak < limit.high:
        return f"Full {analog} takes {peak:.2f} A at the peak, which may not reach this board's current limit"
    if limit.high > most.board.stage_values["current_rating"]:
        return f"The current limit may be {limit.high:.2f} A, which is more than the stage is rated for"
    drawn = limit.high - min(ripple_of(most, volts.low), limit.high) / 2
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
    load: float | None = None  # the volts of the electronic load, if that takes the string's place
    pulse: Pulse | None = None  # on the pin of analog dimming, if the overload is to last no longer

    def capture(self, dut: Dut, spans: Spans, after: float, interval: float) -> Waveforms:
        """Starts the board and overloads it. With a latch to come, it captures from where FB runs away."""
        drives = {dut.part.design.analog: self.pulse} if self.pulse else {}
        dut.start(drives=drives, mode="board", load=self.load)
        if not self.runaway:
            self._apply(dut)
            self._confirm(dut)
            dut.fixture.wait(5 * SETTLING)
            if self.pulse:
                return _end_of_a_pulse(dut, self.pulse, spans, after, interval)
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


def _end_of_a_pulse(dut: Dut, pulse: Pulse, spans: Spans, length: float, interval: float) -> Waveforms:
    """Captures the last `length` seconds of a pulse on the pin of analog dimming, from the fall of the LED current."""
    pin = dut.part.design.analog
    sense = lighting.sense_pin(dut.predict)
    resting = dut.predict.at({pin: pulse.rest})("reference").high
    most = dut.predict.at({pin: pulse.active})("reference").high
    waveforms = dut.fixture.capture(
        spans | {sense: (0.0, 1.2 * most)},
        before=length,
        after=length / 100,
        interval=interval,
        trigger=Trigger(sense, _CLEAR_OF_REST * resting, rising=False),
        stimulus=partial(dut.fixture.fire, pin),
        patience=pulse.width,
    )
    if not waveforms.triggered:
        dut.confirm(pin, pulse.rest)
        raise BoardError(f"{sense} does not follow a pulse on {pin}")
    return waveforms


def _latch(plan: RowPlan, overload: _Overload, dut: Dut) -> Outcomes:
    flag, sense = plan.flag[0], lighting.sense_pin(plan.predict)

    def capture(after: float) -> Waveforms:
        return overload.capture(dut, {flag: dut.span(flag), sense: (-0.2, 1.5)}, after, after / 2500)

    yield time_to_flag(plan, dut, plan.timer, Trigger("FB", plan.detect.expected, rising=True), capture)


def _limited_peak(plan: RowPlan, overload: _Overload, runs_on: bool, dut: Dut) -> Outcomes:
    sense, gate = plan.pin, plan.flag[0]
    period = 1 / plan.predict("frequency").expected
    spans = {sense: (-0.05, 1.15 * plan.detect.high), gate: dut.span(gate)} | (_FB_SPAN if overload.runaway else {})
    # The scope's own error is wider than this window, so the same channel is first compared with the meter.
    dut.prepare(drives={sense: Level(0.0, fine=True)})
    metered = []
    seen = []
    for volts in (0.0, plan.detect.expected):
        dut.fixture.drive(sense, Level(volts, fine=True))
        metered.append(dut.confirm(sense, volts))
        steady = dut.fixture.capture(spans, after=8 * period, interval=period / 300)
        seen.append(steady.level(sense, 0.0, steady.stop).value)
    waveforms = overload.capture(dut, spans, 8 * period, period / 300)
    peak = _ramp_height(waveforms, sense, gate, dut.high(gate) / 2)
    if peak:
        peak = waveforms.against(sense, peak.value, metered[1] - metered[0], seen[1] - seen[0]).widened(peak.bound)
    is_limited = peak is not None and peak.value + dut.predict(f"V_{sense}").expected > plan.detect.low
    if not (is_limited or overload.runaway) and _is_at_a_trip(dut):
        raise NotApplicableError(_TRIPS_FIRST)
    state = by_meter(dut, dut.predict.states(), RUNNING) if runs_on else ""
    dut.fixture.drive(dut.part.enable, Level(0.0))
    if not peak:
        raise BoardError(f"{gate} does not switch under the overload")
    ohms = dut.predict(f"Rsense_{sense}").expected
    waveforms = waveforms.with_band(sense, (0.0, waveforms.stop), plan.detect.ends, "Peaks")
    note = f"The peak on {sense} over the nominal sense resistor"
    yield Outcome(peak * (1 / ohms), note, waveforms)
    yield state


def _ramp_height(waveforms: Waveforms, sense: str, gate: str, level: float) -> Reading | None:
    """How far the ramps on the sense pin have got as the gate falls, or None if no pulse shows one.

    A spike hides both ends of a ramp, so a line through its middle is carried on to its end. It counts from the level
    between two pulses, since the stage's current lifts the board's ground above the scope's.
    """
    heights = []
    doubts = []
    for rise, next_rise in pairwise(waveforms.edges(gate, level, rising=True)):
        fall = waveforms.edge(gate, level, rising=False, after=rise.value)
        if not fall:
            break
        off_time = next_rise.value - fall.value
        rest = waveforms.between(sense, *(next_rise.value - share * off_time for share in _CLEAN))
        first, last = (share * (rise.value - fall.value) for share in _CLEAN)
        volts = waveforms.between(sense, fall.value + first, fall.value + last)
        if len(volts) > 2:
            slope, top = np.polyfit(np.linspace(first, last, len(volts)), volts, 1)
            heights.append(top - np.median(rest))
            doubts.append(abs(slope) * (fall.bound + _SKEW))
    return Reading(float(np.median(heights)), float(np.median(doubts))) if heights else None
