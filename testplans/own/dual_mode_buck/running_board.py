"""The board with its input on: the LED current in both modes, dimming, and the faults that a user meets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import (
    ASPECT,
    GROUP,
    divided_pins,
    divider_step,
    on_the_board,
    rows_on,
    sag_step,
    trim,
)
from bdbench.testplans.board.passives import rough_check, time_constant
from bdbench.testplans.dut import RUNNING, SETTLING, Dut, given
from bdbench.testplans.electrical import measure_duty
from bdbench.testplans.fixture import BoardError, IncapableError, Level, Train, Trigger
from bdbench.testplans.own.dual_mode_buck import gate
from bdbench.testplans.protections.rows import RowPlan, levels_under
from bdbench.testplans.steps import Behaviour, Check, Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading

_MODES = {"qr": given(SEL="high"), "ccm": given(SEL="low")}
_OVERLOAD = given(ADIM="4 V", DUTYON="high")
_DIMMING = Train(0.0, 3.0, frequency=300.0, duty=40.0)  # whole periods fit the meter's mains cycle, at 50 Hz and 60 Hz
_WIRING_OHMS = 0.2  # assumed, of the leads and the relay to the string
_RESISTIVE = 0.03  # what the sums here leave out by taking no drop in the switch and the inductor


def steps(predictor: Predictor) -> Iterator[Step]:
    predict = on_the_board(predictor)
    pins = divided_pins(predict, INPUT_RAIL)
    uvlo = [plan for pin in pins for plan in rows_on(predict, pin, rising=False, action="restart")]
    yield from (divider_step(plan, INPUT_RAIL) for plan in uvlo)
    # The stage runs only if what ends each pulse, and what stops a runaway, have not failed.
    needs = ("running", "max_on_time", "cs_qr_1", "cs_ccm_1", "clamp_qr_1", "cs_ovp.detect", "cs_leb_*.detect")
    yield from (replace(step, mode="board", needs=needs) for step in _running(predictor))
    yield from (sag_step(plan, {}, needs) for plan in uvlo)


def _under(predictor: Predictor, conditions: Conditions) -> Predictor:
    return predictor.at(levels_under(predictor, conditions, "board"))


def _running(predictor: Predictor) -> Iterator[Step]:
    for mode, conditions in _MODES.items():
        predict, name = _under(predictor, conditions), mode.upper()
        amps = led_current(predict)
        checks = (
            Check(f"board.{mode}.led_voltage", f"String voltage in {name}", GROUP, led_voltage(predict, amps), "V"),
            Check(f"board.{mode}.led_current", f"LED current in {name}", GROUP, amps, "A"),
            Check(f"board.{mode}.input_current", f"Input current in {name}", GROUP, _input(predict, amps), "A"),
        )
        yield Step(checks, partial(_operating_point, conditions))
        for plan in rows_on(predict, "CS", rising=False, action="restart"):
            if mode in plan.row.when:
                check = plan.behaviour("board.open_string", "An open string stops it", ASPECT, gate.STOPPED)
                yield Step((check,), partial(_open_string, plan, conditions))
    predict = _under(predictor, _MODES["qr"])
    swing = rough_check("board.qr.zt", "ZT while the switch is off", predict("zt_current * R_ZT"), "V")
    yield Step((Check("board.qr.frequency", "Frequency in QR", GROUP, _frequency(predict), "Hz"), swing), _qr_frequency)
    string = predict.board.strings[_string(predict)]
    if farads := sum(each.window.expected for each in predict.board.on(OUTPUT_RAIL) if not each.is_resistor):
        decay, basis = Window.around(farads * string.leds * string.resistance), "The string's slope with its capacitor"
        check = rough_check("board.output_capacitor", f"Time constant of {OUTPUT_RAIL} as PWM falls", decay, "s", basis)
        yield Step((check,), partial(_goes_dark, decay))
    clamped = led_current(_under(predictor, _MODES["qr"] + _OVERLOAD))
    check = Check("board.overload", "LED current with ADIM far too high, held by the clamp", GROUP, clamped, "A")
    yield Step((check,), _overload)
    steady = led_current(_under(predictor, _MODES["ccm"]))
    yield Step((Check("board.shorted_leds", "LED current in CCM with LEDs shorted", GROUP, steady, "A"),), _shorted)
    duty = Window(0.95 * _DIMMING.duty, _DIMMING.duty, 1.05 * _DIMMING.duty, "assumed", "Assumed within 5 % of PWM's")
    follows = Behaviour(gate.STOPPED, "Datasheet section Starting Up (2)")
    checks_ = (
        Check("dimming.mean", f"Share of the current at a PWM duty of {_DIMMING.duty:g} %", GROUP, duty, "%"),
        Check("dimming.off", "With PWM low", GROUP, follows),
    )
    yield Step(checks_, _dimming)


def _string(predict: Predictor) -> str:
    return next(iter(predict.board.strings))


def led_voltage(predict: Predictor, amps: Window) -> Window:
    string = predict.board.strings[_string(predict)]
    knee, ohms = Window.around(string.leds * string.knee, string.tolerance), string.leds * string.resistance
    high = knee.high + (ohms + _WIRING_OHMS) * amps.high
    basis = "The string's voltage at the LED current"
    return Window(knee.low + ohms * amps.low, knee.expected + ohms * amps.expected, high, "derived", basis)


def _stage(predict: Predictor, key: str) -> Window:
    values = predict.board.stage_values
    return Window.around(values[key], values["tolerance"] / 100)


def _over_the_stage(predict: Predictor, text: str, basis: str) -> Window:
    """A formula's worst case, with the string at its rated current and the stage's values at their tolerance."""
    string = predict.board.strings[_string(predict)]
    windows = {key: _stage(predict, key) for key in ("inductance", "turn_off_delay", "turn_on_delay")}
    windows["VLED"] = Window.around(string.leds * string.forward, string.tolerance)
    typical = predict.at({key: window.expected for key, window in windows.items()})(text)
    corners = [
        predict.at(dict(zip(windows, ends, strict=True)))(text)
        for ends in product(*(window.ends for window in windows.values()))
    ]
    low, high = min(each.low for each in corners), max(each.high for each in corners)
    return Window(low, typical.expected, high, "derived", basis)


def led_current(predict: Predictor) -> Window:
    if not predict("qr").expected:
        return predict("ccm_level / R_CS")
    text = "(qr_level / R_CS + ((VIN - VLED) * turn_off_delay - VLED * turn_on_delay) / inductance) / 2"
    return _over_the_stage(predict, text, f"Worst case of the datasheet's setting equation, {text}")


def _frequency(predict: Predictor) -> Window:
    swing = "qr_level / R_CS * inductance + (VIN - VLED) * turn_off_delay + VLED * turn_on_delay"
    text = f"(VIN - VLED) * VLED / VIN / ({swing})"
    window = _over_the_stage(predict, text, "The time that the inductor takes to fill and to empty")
    return replace(window, low=window.low * (1 - _RESISTIVE), high=window.high * (1 + _RESISTIVE))


def _input(predict: Predictor, amps: Window) -> Window:
    volts, vin = led_voltage(predict, amps), predict.levels[INPUT_RAIL]
    low, expected, high = volts.low * amps.low, volts.expected * amps.expected, volts.high * amps.high
    # A supply of this size reads to some tens of milliamps, so the window is wide: it is for a wrong sense resistor.
    return Window(low / vin / 2, expected / vin, 1.5 * high / vin, "derived", "The LEDs' power, give or take half")


def read_string(dut: Dut) -> tuple[Reading, Reading]:
    """The string's voltage and current. CS carries that current for the share of the time that VLED is of VIN."""
    most = 1.1 * dut.predict.levels[INPUT_RAIL]
    vin = dut.fixture.voltage(INPUT_RAIL, most)
    volts = vin - dut.fixture.voltage(OUTPUT_RAIL, most)
    mean = dut.fixture.voltage("CS", dut.predict("cs_limit").high)
    stage, ohms = dut.predictor.board.stage_values, dut.predict("R_CS").expected
    diode = Reading(stage["diode_drop"], 0.0)
    try:
        amps = mean / ((volts + diode) / (vin + diode)) * (1 / ohms)
    except ZeroDivisionError:
        raise BoardError("There is no voltage across the string") from None
    return volts, amps.widened(abs(amps.value) ** 2 * (stage["resistance"] + ohms) / max(volts.value, 1.0))


def _start(dut: Dut, conditions: Conditions) -> None:
    """The inrush into an empty output capacitor can trip CS LEB DET. The restart then finds that capacitor charged."""
    dut.start(conditions, mode="board")
    if gate.verdict(dut) != RUNNING:
        dut.fixture.wait(dut.predict("restart_time").high)
        dut.wait_for_start()
    trim(dut, "ADIM")


def _operating_point(conditions: Conditions, dut: Dut) -> Outcomes:
    _start(dut, conditions)
    volts, amps = read_string(dut)
    yield volts
    yield Outcome(amps, "From the mean on CS, over the nominal sense resistor")
    yield dut.fixture.current(INPUT_RAIL)


def _qr_frequency(dut: Dut) -> Outcomes:
    _start(dut, _MODES["qr"])
    window = _frequency(dut.predict)
    spans = {"OUT": dut.span("OUT"), "CS": (-0.5, 1.5 * dut.predict("cs_limit").high), "ZT": (-1.0, 5.0)}
    for after in (5 / window.low, 5 * gate.longest_cycle(dut)):
        waveforms = dut.fixture.capture(spans, after=after, interval=after / 4000)
        if frequency := waveforms.frequency("OUT", dut.high("OUT") / 2):
            yield Outcome(frequency, f"At {measure_duty(dut, waveforms, 'OUT').value:.1f} % duty", waveforms)
            swing = float(np.percentile(waveforms.volts["ZT"], 90))
            yield Outcome(Reading(swing, waveforms.accuracy["ZT"]), waveforms=waveforms)
            return
    raise BoardError("OUT is not switching")


def _goes_dark(decay: Window, dut: Dut) -> Outcomes:
    dut.start(_MODES["qr"], mode="board")
    string, high = dut.predictor.board.strings[_string(dut.predict)], dut.part.level("PWM", "high").value
    lit = dut.fixture.voltage(OUTPUT_RAIL, dut.predict.levels[INPUT_RAIL]).value
    rise = string.leds * string.resistance * led_current(dut.predict).expected
    waveforms = dut.fixture.capture(
        {"PWM": (-0.5, high + 0.5), OUTPUT_RAIL: (lit - rise / 2, lit + 1.5 * rise)},
        before=decay.high,
        after=8 * decay.high,
        interval=decay.low / 50,
        trigger=Trigger("PWM", high / 2, rising=False),
        stimulus=partial(dut.fixture.drive, "PWM", Level(0.0)),
    )
    yield time_constant(waveforms, OUTPUT_RAIL, rise / 3)


def _overload(dut: Dut) -> Outcomes:
    dut.start(_MODES["qr"] + _OVERLOAD, mode="board")
    yield read_string(dut)[1]


def _shorted(dut: Dut) -> Outcomes:
    """No row watches the string's voltage: the loop simply has to hold the current."""
    _start(dut, _MODES["ccm"])
    name = _string(dut.predict)
    drop = dut.fixture.shortable(name) * dut.predictor.board.strings[name].knee
    whole = read_string(dut)[0]
    dut.fixture.set_string(name, "shorted")
    dut.wait_for_start()
    volts, amps = read_string(dut)
    if (whole - volts).value < drop / 2:
        raise BoardError(f"The string stayed at {volts.value:.3g} V with LEDs shorted")
    yield Outcome(amps, f"The string fell from {whole.value:.1f} V to {volts.value:.1f} V")


def _open_string(plan: RowPlan, conditions: Conditions, dut: Dut) -> Outcomes:
    """There is no over-voltage row: the output capacitor charges to VIN, and then no current reaches CS."""
    board, name = dut.predictor.board, _string(dut.predict)
    for each in board.on(OUTPUT_RAIL):
        if not each.is_resistor and each.limit < board.operating[INPUT_RAIL]:
            raise IncapableError(f"An open string would take {each.name} past its rating of {each.rating}")
    _start(dut, conditions)
    if (before := gate.verdict(dut)) != RUNNING:
        raise BoardError(f"With the string whole: {before}")
    dut.fixture.set_string(name, "open")
    dut.wait_for_start()
    yield gate.verdict(dut, dut.predict.states(plan.row), gate.STOPPED)


def _dimming(dut: Dut) -> Outcomes:
    dut.start(_MODES["qr"], mode="board")
    most = dut.predict("cs_limit").high
    steady = dut.fixture.voltage("CS", most)
    dut.fixture.drive("PWM", replace(_DIMMING, high=dut.part.level("PWM", "high").value))
    dut.fixture.wait(SETTLING)
    dimmed = dut.fixture.voltage("CS", most)
    dut.fixture.drive("PWM", Level(0.0))
    try:
        yield dimmed / steady * 100
    except ZeroDivisionError:
        raise BoardError("No current flows in CS") from None
    yield gate.verdict(dut, {"OUT": "low", "FAILB": "high"}, gate.STOPPED)
