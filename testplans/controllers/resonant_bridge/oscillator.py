"""The frequency from RT and FB, the two phases, and the timers that count its clocks. All in pin mode."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.controllers.resonant_bridge import GATES
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.quantities import parse
from bdbench.reference_models.stages.half_bridge import Tank
from bdbench.reference_models.tables import Conditions, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board import first_power
from bdbench.testplans.board.board_mode import trim
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import USUAL, Dut
from bdbench.testplans.electrical import WANDER, gets_above, parameter_check, switching
from bdbench.testplans.fixture import BoardError
from bdbench.testplans.protections.timers import fault_edge, fire, flag_edge, start_with_pulse, timed_by_the_flag
from bdbench.testplans.rows import RowPlan, levels_under
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

GROUP = "Oscillator and outputs"
_IN_TURN = "in turn"


def steps(predictor: Predictor) -> Iterator[Step]:
    predict = predictor.at(levels_under(predictor, USUAL))
    yield from _frequency_steps(predict)
    for test in predict.part.parameters["dead_time"].test:
        check = parameter_check("dead_time", predict.part.parameters["dead_time"], test)
        yield Step((check,), partial(_dead_time, test))
    turns = Behaviour(_IN_TURN, "Datasheet section Output Timing Chart")
    yield Step((Check("phases", "N1 and N2 are never high together", GROUP, turns),), _phases)
    stops = Behaviour("stopped", "Datasheet section Pin Description")
    yield Step((Check("pwmcmp.stops", "N1 and N2 with PWMCMP low", GROUP, stops),), _stopped_by_pwmcmp)
    # Well above the frequency at which the derived steps time them, to show that the timers follow it.
    faster = _with_fb(round((2 * predict("fb_top").expected + predict("fb_centre").expected) / 3, 2))
    for row in predict.part.protections.values():
        if row.timer and row.timer.clocks:
            plan = RowPlan.under(predictor, row.model_copy(update={"before": row.before + faster.before}))
            count = predict(row.timer.clocks).expected
            window = Window(count - 1, count, count + 1, "derived", f"{count:g} clocks, ±1 for the fault's phase")
            check = plan.check("clocks", "Clocks to trip, from N1's measured frequency", "Timer", window)
            yield timed_by_the_flag(plan, Step((check,), partial(_clocks, plan)))


def _with_fb(volts: float) -> Conditions:
    return Conditions.model_validate({"with": {"FB": f"{volts:g} V"}})


def _frequency_steps(predict: Predictor) -> Iterator[Step]:
    top, centre = predict("fb_top").expected, predict("fb_centre").expected
    check = Check("frequency", "Switching frequency", first_power.GROUP, predict("frequency"), "Hz")
    yield Step((check,), partial(_frequency, predict.levels["FB"]))
    for name, title, volts in (
        ("basic", "Basic frequency", centre),
        ("modulated", "Frequency", round((top + centre) / 2, 2)),
    ):
        window = predict.at({"FB": volts})("frequency")
        check = Check(f"frequency.{name}", f"{title} with FB at {volts:g} V", GROUP, window, "Hz")
        yield Step((check,), partial(_frequency, volts))
    low, high = (parse(text).value for text in predict.part.ranges["lowest_frequency"])
    low = max(low, Tank(predict.board.stage_values).resonance)
    basis = "Inside the recommended range, and above the tank's resonance, where the bridge would switch hard"
    safe = Window(low, predict.at({"FB": top})("frequency").expected, high, "derived", basis)
    yield Step((Check("frequency.lowest", "The lowest frequency", GROUP, safe, "Hz"),), partial(_frequency, top))
    pairs = (("R_RT", "printed_rt"), ("Rtop_RT", "printed_adj"))
    if all(math.isclose(predict(fitted).expected, predict(printed).expected) for fitted, printed in pairs):
        parameter = predict.part.parameters["min_frequency"]
        yield Step((parameter_check("min_frequency", parameter, Test(method="own", pin="N1")),), _minimum_frequency)


def measure_frequency(dut: Dut, period: float) -> Outcome:
    waveforms = switching(dut, "N1", periods=8, period=period)
    return Outcome(_hertz(dut, waveforms), waveforms=waveforms)


def _hertz(dut: Dut, waveforms: Waveforms) -> Reading:
    hertz = waveforms.frequency("N1", dut.high("N1") / 2)
    if not hertz:
        raise BoardError("N1 is not switching")
    return hertz


def _frequency(volts: float, dut: Dut) -> Outcomes:
    yield _at_fb(dut, volts)


def _at_fb(dut: Dut, volts: float, spread: float = 0.0) -> Outcome:
    dut.start(_with_fb(volts))
    error = trim(dut, "FB") * dut.predict("fb_slope / Rtop_RT").high
    outcome = measure_frequency(dut, dut.period)
    assert isinstance(outcome.result, Reading)
    return replace(outcome, result=outcome.result.widened(error + spread + WANDER * outcome.result.value))


def _minimum_frequency(dut: Dut) -> Outcomes:
    """The board's resistors stand for the printed ones, so their tolerance is part of the uncertainty."""
    predict = dut.predictor
    basic, slope = predict("hertz_ohms").high, predict("fb_slope * (fb_top - fb_centre)").high
    spread = (basic * predict("1 / R_RT").width + slope * predict("1 / Rtop_RT").width) / 2
    yield _at_fb(dut, predict("fb_top").expected, spread)


def _both_gates(dut: Dut, period: float) -> Waveforms:
    return dut.fixture.capture({pin: dut.span(pin) for pin in GATES}, after=4 * period, interval=period / 2000)


def _dead_time(test: Test, dut: Dut) -> Outcomes:
    """From the other gate's fall to this one's rise."""
    dut.start(test)
    ohms = dut.part.level("RT", dict(test.before)["RT"]).value
    waveforms = _both_gates(dut, ohms / dut.predict("hertz_ohms").low)
    other, level = GATES[1 - GATES.index(test.pin)], dut.high(test.pin) / 2
    rises, falls = waveforms.edges(test.pin, level, rising=True), waveforms.edges(other, level, rising=False)
    if len(rises) < 3 or not falls:
        raise BoardError(f"{test.pin if falls else other} is not switching")
    nearest = min(falls, key=lambda fall: abs(fall.value - rises[1].value))
    yield Outcome(rises[1] - nearest, waveforms=waveforms)


def _phases(dut: Dut) -> Outcomes:
    dut.start()
    waveforms = _both_gates(dut, dut.period)
    word = _IN_TURN
    for pin, other in (GATES, GATES[::-1]):
        half = dut.high(pin) / 2
        rises = waveforms.edges(pin, half, rising=True)
        if not rises and word == _IN_TURN:
            word = "not both switching"
        for rise in rises:
            fall = waveforms.edge(pin, half, rising=False, after=rise.value)
            if fall and gets_above(waveforms, other, half, rise.value, fall.value):
                word = "overlap"
    yield Outcome(word, waveforms=waveforms)


def _stopped_by_pwmcmp(dut: Dut) -> Outcomes:
    dut.start(Conditions.model_validate({"then": {"PWMCMP": "low"}}))
    yield dut.verdict(dict.fromkeys(GATES, "low"), "stopped")


def _clocks(plan: RowPlan, dut: Dut) -> Outcomes:
    flag, state = plan.flag
    after = 20 * plan.timer.high
    start_with_pulse(plan, dut, after)
    trim(dut, "FB")
    hertz = _hertz(dut, switching(dut, "N1", periods=8))
    waveforms = fire(plan, dut, [flag, "N1"], after=after / 4, interval=after / 20000)
    edge = fault_edge(plan)
    start = waveforms.edge(edge.net, edge.level, edge.rising)
    stop = flag_edge(dut, waveforms, flag, state, after=start.value - start.bound) if start else None
    if not (start and stop):
        raise BoardError(f"{flag} did not go {state} within {waveforms.stop:.3g} s")
    note = f"{1e6 * (stop - start).value:.3g} µs, with N1 at {hertz.value / 1e3:.4g} kHz"
    yield Outcome((stop - start) * hertz * dut.part.clocks_per_period, note, waveforms)
