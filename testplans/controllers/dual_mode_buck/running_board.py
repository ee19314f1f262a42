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
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, GROUP, on_the_board, rows_on, trim_dimming
from bdbench.testplans.board.dimming import DUTY, dimmed
from bdbench.testplans.board.led_current import sense_ohms
from bdbench.testplans.board.led_ratings import brief_pulse, too_bright
from bdbench.testplans.board.passives import rough_check, time_constant
from bdbench.testplans.board.running import needs_to_run
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.dual_mode_buck import gate
from bdbench.testplans.disturbances import check_the_running_bench
from bdbench.testplans.dut import NEARLY_STEADY, RUNNING, SETTLING, USUAL, Dut, given
from bdbench.testplans.electrical import measure_duty
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError, Pulse, StimulusError, Trigger
from bdbench.testplans.rows import RowPlan, levels_under
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import Reading

_MODES = {"qr": given(SEL="high"), "ccm": given(SEL="low")}
_RESISTANCE_TOLERANCE = 0.3  # assumed, of the stage's lumped resistance
_SUPPLY_ERROR = 1.01  # how far above its setting the input may be
_OVERLOAD = given(ADIM="4 V", DUTYON="high")
_STEADY_PWM = given(DUTYON="high")
_SAMPLES = 100_000  # some tens in each cycle
_ROUNDS = 4
_RESISTIVE = 0.03  # what the sums here leave out by taking no drop in the switch and the inductor


def steps(predictor: Predictor) -> Iterator[Step]:
    needs = needs_to_run(on_the_board(predictor))
    first, *others = _running(predictor)
    yield replace(first, mode="board", needs=needs)
    # The others spare the LEDs only if the string and the stage are as the board file has them.
    needs += (f"board.{_own_mode(predictor)}.led_*",)
    yield from (replace(step, mode="board", needs=needs) for step in others)


def _under(predictor: Predictor, conditions: Conditions) -> Predictor:
    return replace(predictor, levels=levels_under(predictor, conditions, "board"))


def _own_mode(predictor: Predictor) -> str:
    return "qr" if on_the_board(predictor)("qr").expected else "ccm"


def _in_mode(predictor: Predictor, mode: str) -> Conditions:
    """The board's own mode needs nothing of SEL."""
    return USUAL if mode == _own_mode(predictor) else _MODES[mode]


def _not_built_for(predictor: Predictor, mode: str) -> str:
    """Why the stage must not be run in the mode that the board does not use, if it must not."""
    schematic, predict = predictor.board.schematic, _under(predictor, _MODES[mode])
    if mode == _own_mode(predictor):
        return ""
    if mode == "qr" and (not schematic.has("R_ZT") or schematic.is_low_ohmic("ZT")):
        return "The board is not built for QR: it brings nothing to ZT"
    if mode == "ccm" and not schematic.has("C_FB"):
        return "The board is not built for CCM: it has no capacitor on FB"
    on_volts = predict.levels[INPUT_RAIL] - lighting.string_of(predict).leds * lighting.string_of(predict).forward
    henries = _stage(predict, "inductance")
    if mode == "qr":
        peak = predict("qr_level / Rsense_CS").high
        off_volts = predict.levels[INPUT_RAIL] - on_volts
        too_slow = peak * henries.high / on_volts > predict("max_on_time").low
        if too_slow or peak * henries.high / off_volts > predict("zt_timeout").low:
            return "The board is not built for QR: its inductor would not fill and empty in time"
        return ""
    duty = 1 - on_volts / predict.levels[INPUT_RAIL]
    ripple = on_volts * duty / henries.expected / predict("frequency").expected
    if ripple / 2 > predict("ccm_level / Rsense_CS").expected:
        return "The board is not built for CCM: its inductor would run dry in each period"
    return ""


def _running(predictor: Predictor) -> Iterator[Step]:
    own = _own_mode(predictor)
    for mode in sorted(_MODES, key=lambda mode: mode != own):
        reason = _not_built_for(predictor, mode)
        for step in _steps_in(predictor, mode):
            yield not_applicable(step.checks, reason) if reason else step
    predict = on_the_board(predictor)
    if predict.board.schematic.has(f"C_{OUTPUT_RAIL}"):
        decay = predict(f"C_{OUTPUT_RAIL} * {lighting.slope_ohms(predict):g}")
        decay += _run_down(predict)
        basis = "The string's slope with its capacitor, and the inductor's run-down"
        check = rough_check("board.output_capacitor", f"Time constant of {OUTPUT_RAIL} as PWM falls", decay, "s", basis)
        yield Step((check,), partial(_goes_dark, decay))
    overloaded = _under(predictor, _OVERLOAD)
    clamped = led_current(overloaded)
    check = Check("board.overload", "LED current with ADIM far too high, held by the clamp", GROUP, clamped, "A")
    # Where the LEDs take it only for a pulse, the scope reads it, and may be too coarse for the window.
    check = replace(check, optional=bool(too_bright(overloaded)))
    reason = _too_much(overloaded)
    yield not_applicable((check,), reason) if reason else Step((check,), _overload)
    duty = Window(0.95 * DUTY, DUTY, 1.05 * DUTY, "assumed", "Assumed within 5 % of PWM's")
    checks = (
        Check("dimming.mean", f"Share of the current at a PWM duty of {DUTY:g} %", GROUP, duty, "%"),
        Check("dimming.off", "With PWM low", GROUP, Behaviour(gate.STOPPED, "Datasheet section Starting Up (2)")),
    )
    yield Step(checks, _dimming)


def _run_down(predict: Predictor) -> Window:
    """The inductor feeds the string until it is empty. That ramp reads as a time constant of half its length."""
    seconds = _stage(predict, "inductance").high * led_current(predict).high / lighting.string_voltage(predict).low
    return Window(0.0, 0.0, seconds / 2)


def _steps_in(predictor: Predictor, mode: str) -> Iterator[Step]:
    conditions, name = _in_mode(predictor, mode), mode.upper()
    predict = _under(predictor, conditions)
    amps = led_current(predict)
    checks = (
        Check(f"board.{mode}.led_voltage", f"String voltage in {name}", GROUP, lighting.string_voltage(predict), "V"),
        Check(f"board.{mode}.led_current", f"LED current in {name}", GROUP, amps, "A"),
        Check(f"board.{mode}.input_current", f"Input current in {name}", GROUP, _input(predict, amps), "A"),
    )
    yield Step(checks, partial(_operating_point, conditions))
    for plan in rows_on(predict, "CS", rising=False, action="restart"):
        if mode in plan.row.when:
            check = plan.behaviour("board.open_string", "An open string stops it", ASPECT, gate.STOPPED)
            yield Step((check,), partial(_open_string, plan, conditions))
    if mode == "ccm":
        check = Check("board.shorted_leds", "LED current in CCM with LEDs shorted", GROUP, amps, "A")
        yield Step((check,), partial(_shorted, conditions))
    else:
        ohms = "Rsource_ZT" if predict.board.schematic.has("Rsource_ZT") else "0"
        swing = rough_check("board.qr.zt", "ZT while the switch is off", predict(f"zt_current * {ohms}"), "V")
        frequency = Check("board.qr.frequency", "Frequency in QR", GROUP, _frequency(predict), "Hz")
        yield Step((frequency, swing), partial(_qr_frequency, conditions))


def _too_much(predict: Predictor) -> str:
    """Why the board could not carry the current of these levels, if it could not."""
    amps, volts = led_current(predict).high, lighting.string_voltage(predict).high
    peak = predict("cs_limit / Rsense_CS").high
    if peak > predict.board.stage_values["current_rating"]:
        return f"The peak current may be {peak:.2g} A, which is more than the stage is rated for"
    vin, henries = predict.levels[INPUT_RAIL], _stage(predict, "inductance").high
    if volts > 0.9 * vin:
        return f"The string would need {volts:.3g} V, which is too near {INPUT_RAIL}"
    filling, emptying = peak * henries / (vin - volts), peak * henries / volts
    if predict("qr").expected and (filling > predict("max_on_time").low or emptying > predict("zt_timeout").low):
        return "The inductor would not fill and empty in time"
    return lighting.too_much_for_the_input(predict, volts * amps) or too_bright(predict, brief_pulse(predict))


def _stage(predict: Predictor, key: str) -> Window:
    values = predict.board.stage_values
    return Window.around(values[key], values["tolerance"] / 100)


def _over_the_stage(predict: Predictor, text: str, basis: str) -> Window:
    """A formula's worst case, with the string at its rated current and the stage's values at their tolerance."""
    string = lighting.string_of(predict)
    windows = {key: _stage(predict, key) for key in ("inductance", "turn_off_delay", "turn_on_delay")}
    windows["VLED"] = string.volts_at(Window.around(string.current))
    typical = predict.at({key: window.expected for key, window in windows.items()})(text)
    corners = []
    for ends in product(*(window.ends for window in windows.values())):
        corner = dict(zip(windows, ends, strict=True))
        corners.append(predict.at(corner)(text))
    low = min(window.low for window in corners)
    high = max(window.high for window in corners)
    return Window(low, typical.expected, high, "derived", basis, typical.leans)


def led_current(predict: Predictor, channel: int = 1) -> Window:
    if not predict("qr").expected:
        return predict("ccm_level / Rsense_CS")
    text = "(qr_level / Rsense_CS + ((VIN - VLED) * turn_off_delay - VLED * turn_on_delay) / inductance) / 2"
    return _over_the_stage(predict, text, f"Worst case of the datasheet's setting equation, {text}")


def _frequency(predict: Predictor) -> Window:
    swing = "qr_level / Rsense_CS * inductance + (VIN - VLED) * turn_off_delay + VLED * turn_on_delay"
    text = f"(VIN - VLED) * VLED / VIN / ({swing})"
    window = _over_the_stage(predict, text, "The time that the inductor takes to fill and to empty")
    return replace(window, low=window.low * (1 - _RESISTIVE), high=window.high * (1 + _RESISTIVE))


def _input(predict: Predictor, amps: Window) -> Window:
    volts, vin = lighting.string_voltage(predict), predict.levels[INPUT_RAIL]
    low, expected, high = volts.low * amps.low, volts.expected * amps.expected, volts.high * amps.high
    # A supply of this size reads to some tens of milliamps, so the window is wide: it is for a wrong sense resistor.
    return Window(low / vin / 2, expected / vin, 1.5 * high / vin, "derived", "The LEDs' power, give or take half")


def read_string(dut: Dut) -> tuple[Reading, Reading]:
    """The string's voltage and current. CS carries that current for the share of the time that VLED is of VIN."""
    vin, volts, mean = _read_nets(dut)
    return volts, _amps(dut, vin, volts, mean)


def _read_nets(dut: Dut) -> tuple[Reading, Reading, Reading]:
    """The input, the string's voltage, and the mean on CS."""
    most = 1.1 * dut.predict.levels[INPUT_RAIL]
    vin = dut.fixture.voltage(INPUT_RAIL, most)
    volts = vin - dut.fixture.voltage(OUTPUT_RAIL, most)
    return vin, volts, dut.fixture.voltage("CS", dut.predict("cs_limit").high)


def _amps(dut: Dut, vin: Reading, volts: Reading, mean: Reading) -> Reading:
    stage, ohms = dut.predictor.board.stage_values, sense_ohms(dut, "Rsense_CS")
    diode = Reading(stage["diode_drop"], 0.0)
    try:
        amps = mean / ((volts + diode) / (vin + diode)) / ohms
    except ZeroDivisionError:
        raise BoardError("There is no voltage across the string") from None
    if dut.must_dim:  # each gap costs its own length, and up to as much again while the current comes back
        gaps = 1 - NEARLY_STEADY.duty / 100
        amps = (amps * (1 + 1.5 * gaps)).widened(abs(amps.value) * gaps / 2)
    # That duty leaves out the stage's drop. In the winding it adds to the string's, and in the switch it comes off VIN.
    drop = abs(amps.value) * max(stage["resistance"], ohms.value)
    least = drop / max(vin.value, 1.0)
    most = drop / max(volts.value, 1.0)
    share = (least + most) / 2
    doubt = abs(most - least) / 2 + _RESISTANCE_TOLERANCE * share
    return (amps * (1 / (1 + share))).widened(abs(amps.value) * doubt)


def _start(dut: Dut, conditions: Conditions) -> None:
    dut.start(conditions, mode="board")
    _wait_for_a_restart(dut)
    trim_dimming(dut)


def _wait_for_a_restart(dut: Dut) -> None:
    """The inrush into an empty output capacitor can trip CS LEB DET. The restart then finds that capacitor charged."""
    if gate.verdict(dut) != RUNNING:
        dut.fixture.wait(dut.predict("restart_time").high)
        dut.wait_for_start()


def _operating_point(conditions: Conditions, dut: Dut) -> Outcomes:
    _start(dut, conditions)
    check_the_running_bench(dut)
    volts, amps = read_string(dut)
    yield volts
    yield Outcome(amps, "From the mean on CS, over the sense resistor")
    yield dut.fixture.current(INPUT_RAIL)


def _qr_frequency(conditions: Conditions, dut: Dut) -> Outcomes:
    _start(dut, conditions)
    window = _frequency(dut.predict)
    spans = {"OUT": dut.span("OUT"), "CS": (-0.5, 1.5 * dut.predict("cs_limit").high), "ZT": (-1.0, 5.0)}
    for after in (5 / window.low, 5 * gate.longest_cycle(dut)):
        waveforms = gate.between_gaps(dut, spans, after)
        frequency = waveforms.frequency("OUT", dut.high("OUT") / 2)
        if frequency:
            yield Outcome(frequency, f"At {measure_duty(dut, waveforms, 'OUT').value:.1f} % duty", waveforms)
            is_off = waveforms.volts["OUT"] < dut.high("OUT") / 2
            swing = float(np.median(waveforms.volts["ZT"][is_off]))
            yield Outcome(Reading(swing, waveforms.accuracy["ZT"]), waveforms=waveforms)
            return
    raise BoardError("OUT is not switching")


def _goes_dark(decay: Window, dut: Dut) -> Outcomes:
    _start(dut, USUAL)
    high = dut.part.level("PWM", "high").value
    lit = dut.fixture.voltage(OUTPUT_RAIL, dut.predict.levels[INPUT_RAIL]).value
    rise = lighting.slope_ohms(dut.predict) * led_current(dut.predict).expected
    if dut.must_dim:  # the usual gaps would trigger the scope, and are too short to show the decay
        dut.fixture.drive("PWM", replace(NEARLY_STEADY, high=high, frequency=50.0, duty=25.0))
    waveforms = dut.fixture.capture(
        {"PWM": (-0.5, high + 0.5), OUTPUT_RAIL: (lit - rise / 2, lit + 1.5 * rise)},
        before=decay.high,
        after=8 * decay.high,
        interval=decay.low / 50,
        trigger=Trigger("PWM", high / 2, rising=False),
        stimulus=None if dut.must_dim else partial(dut.fixture.drive, "PWM", Level(0.0)),
    )
    # Below their knee the LEDs go on conducting a little, which draws the decay out.
    yield time_constant(waveforms, OUTPUT_RAIL, rise / 3, swing=rise)


def _overload(dut: Dut) -> Outcomes:
    if too_bright(_under(dut.predictor, _OVERLOAD)):
        yield _brief_overload(dut)
    else:
        _start(dut, _OVERLOAD)
        yield read_string(dut)[1]


def _brief_overload(dut: Dut) -> Outcome:
    """One pulse on ADIM is too short for the meter, so the scope's mean of CS is compared with it beforehand."""
    overloaded = _under(dut.predictor, _OVERLOAD)
    usual = on_the_board(dut.predictor)("ADIM").expected
    pulse = Pulse(round(usual, 3), overloaded.levels["ADIM"], brief_pulse(overloaded))
    dut.start(_STEADY_PWM, {"ADIM": pulse}, mode="board")
    _wait_for_a_restart(dut)
    vin, volts, metered = _read_nets(dut)
    usual_amps = _amps(dut, vin, volts, metered)
    spans = {"ADIM": (-0.5, pulse.active + 0.5), "CS": (-0.1, 1.2 * dut.predict("cs_limit").high)}
    window = pulse.width / 2
    cycle = 1 / (_frequency(overloaded) if overloaded("qr").expected else overloaded("frequency")).low
    capture = partial(dut.fixture.capture, spans, before=window, after=window / 20, interval=window / _SAMPLES)
    steady = capture()
    end = Trigger("ADIM", (pulse.rest + pulse.active) / 2, rising=False)
    waveforms = capture(trigger=end, stimulus=partial(dut.fixture.fire, "ADIM"), patience=pulse.width)
    if not waveforms.triggered:
        dut.confirm("ADIM", pulse.rest)
        raise StimulusError("The scope did not see the pulse on ADIM. Check its probe.")
    before = steady.mean("CS", -window, 0.0).value
    during = waveforms.mean("CS", -window, 0.0).value
    # The part of a cycle at each end of the window is in the mean too.
    mean = waveforms.against("CS", during, metered, before).widened(during * cycle / window)
    amps = usual_amps
    for _ in range(_ROUNDS):  # the string's voltage follows its current, by the slope that the board file gives
        rise = lighting.slope_ohms(dut.predict) * (amps.value - usual_amps.value)
        amps = _amps(dut, vin, volts + Reading(rise, _RESISTANCE_TOLERANCE * abs(rise)), mean)
    return Outcome(amps, f"At the end of a pulse of {1e3 * pulse.width:g} ms, to spare the LEDs", waveforms)


def _shorted(conditions: Conditions, dut: Dut) -> Outcomes:
    """No row watches the string's voltage: the loop simply has to hold the current.

    The short is made before a start, since a charged output would empty itself through the LEDs that are left.
    """
    name = lighting.string_name(dut.predict)
    _start(dut, conditions)
    drop = dut.fixture.shortable(name) * dut.predictor.board.strings[name].knee
    whole = read_string(dut)[0]
    dut.prepare(conditions, mode="board")
    dut.fixture.set_string(name, "shorted")
    dut.enable()
    dut.wait_for_start()
    _wait_for_a_restart(dut)
    trim_dimming(dut)
    volts, amps = read_string(dut)
    if (whole - volts).value < drop / 2:
        raise BoardError(f"The string stayed at {volts.value:.3g} V with LEDs shorted")
    yield Outcome(amps, f"The string fell from {whole.value:.1f} V to {volts.value:.1f} V")


def _open_string(plan: RowPlan, conditions: Conditions, dut: Dut) -> Outcomes:
    """There is no over-voltage row: the output capacitor charges to VIN, and then no current reaches CS."""
    name = lighting.string_name(dut.predict)
    vin = _SUPPLY_ERROR * dut.predictor.board.operating[INPUT_RAIL]
    reason = lighting.too_much_for_a_part(dut.predict, {INPUT_RAIL: vin, OUTPUT_RAIL: 0.0})
    if reason:
        raise NotApplicableError(reason)
    _start(dut, conditions)
    before = gate.verdict(dut)
    if before != RUNNING:
        raise BoardError(f"With the string whole: {before}")
    # A relay that bounced under the current would close the string on a capacitor that has charged meanwhile.
    dut.fixture.drive("PWM", Level(0.0))
    dut.fixture.set_string(name, "open")
    dut.restore("PWM")
    dut.wait_for_start()
    yield gate.verdict(dut, dut.predict.states(plan.row), gate.STOPPED)


def _dimming(dut: Dut) -> Outcomes:
    _start(dut, USUAL)
    most = dut.predict("cs_limit").high
    steady = dut.fixture.voltage("CS", most)
    dut.fixture.drive("PWM", dimmed(dut, "PWM"))
    dut.fixture.wait(SETTLING)
    mean = dut.fixture.voltage("CS", most)
    dut.fixture.drive("PWM", Level(0.0))
    try:
        yield mean / steady * 100
    except ZeroDivisionError:
        raise BoardError("No current flows in CS") from None
    yield gate.verdict(dut, {"OUT": "low", "FAILB": "high"}, gate.STOPPED)
