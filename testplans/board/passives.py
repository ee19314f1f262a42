"""Parts whose value a running board hides: a loop's network, filters, pull-ups, and the parts of a power stage.

The windows are wide. These steps are for a part that is missing or wrong, not for one that is out of tolerance.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.hazards import switched_cathodes
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import GROUP
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import SETTLING, USUAL, Dut, given
from bdbench.testplans.fixture import BoardError, Current, IncapableError, Level, NotApplicableError, Trigger
from bdbench.testplans.rows import levels_under
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import GAIN_ERROR, Reading, Waveforms

_HELD, _RAMP = 0.6, 0.8  # volts: where a pin is let go, and how far it is then followed
_CLIMB = 2e-3  # seconds: slow enough for an SMU's current to have settled
_SUNK, _SUNK_VOLTS = 1e-3, 2.0  # amps into a flag that is low, and the most volts
_SHARES = 0.75, 0.3  # of a step, between which its time constant is taken
_NOISE_CODES = 3
_LEAST_JUMP = 0.1  # volts
_STRAP_SLACK = 0.01
_METER_OHMS = 10e6  # at the least
_BLEEDER_TOLERANCE = 0.05  # assumed
_CLEAR_OF_THE_INPUT = 1.02
_CLEAR_OF_THE_LEDS = 0.97  # for the scope's error
_UNDER_THE_START = 0.95
_CLEAR_DECAY = 0.25  # the most doubt, as a share of a time constant, that needs no second try


def rough_check(id_: str, title: str, window: Window, unit: str, basis: str = "") -> Check:
    basis = f"{basis or window.basis}, from half to twice: this is for a part that is missing or wrong"
    return Check(
        id_,
        title,
        GROUP,
        replace(window, low=window.low / 2, high=2 * window.high, source="derived", basis=basis),
        unit,
    )


def compensation_steps(predict: Predictor, sourcing: Conditions) -> Iterator[Step]:
    """Let go, FB jumps by its own current in the series resistance, and then climbs as the capacitance fills.

    Under `sourcing`, the error amplifier gives all that it can. Any network comes down to those two figures.
    """
    if not predict.board.schematic.has("C_FB"):
        return
    predict = predict.at(levels_under(predict, sourcing))
    climb = predict(f"C_FB * {_RAMP} / -fb_source_current")
    jump = predict("Rseries_FB * -fb_source_current")
    checks: tuple[Check, ...] = (
        rough_check("compensation.capacitor", f"Time for FB to climb {_RAMP:g} V", climb, "s"),
    )
    resistor = rough_check("compensation.resistor", "Jump of FB as it is let go", jump, "V")
    if jump.expected > _LEAST_JUMP:
        checks += (resistor,)
    elif jump.expected > _LEAST_JUMP / 100:
        yield not_applicable((resistor,), f"FB jumps by only {jump.expected:.2g} V, which is too little to judge")
    top, ceiling = _foot(_HELD, jump) + _RAMP, _highest_fb(predict)
    leak = predict.board.schematic.term("Rsource_FB")
    if top > ceiling:
        yield not_applicable(checks, f"FB would jump by {jump.high:.2g} V, which leaves it no room to climb")
    elif leak and leak.value * predict("-fb_source_current").low < 5 * top:
        yield not_applicable(checks, "The board's resistor on FB takes too much of the amplifier's current")
    else:
        yield Step(checks, partial(_climb, sourcing, "FB", None, climb, jump))


def _highest_fb(predict: Predictor) -> float:
    part = predict.part
    powered = predict.at({part.regulator: predict(part.regulator_voltage).low}) if part.regulator else predict
    return powered("fb_top" if part.defines("fb_top") else "rail").low


def _foot(held: float, jump: Window) -> float:
    """Where the jump is surely over."""
    return held + 1.2 * jump.high + _RAMP / 8


def capacitor_steps(predict: Predictor, pin: str) -> Iterator[Step]:
    """Of a pin that draws next to nothing in pin mode, by a steady current."""
    schematic = predict.board.schematic
    if not schematic.has(f"C_{pin}"):
        return
    amps = float(f"{predict(f'C_{pin}').expected * _RAMP / _CLIMB:.2g}")
    climb = predict(f"C_{pin} * {_RAMP} / {amps}")
    jump = predict(f"Rseries_{pin} * {amps}")
    check = rough_check(f"capacitor.{pin.lower()}", f"Time for {pin} to climb {_RAMP:g} V", climb, "s")
    leak = max(abs(predict.at({pin: volts})(f"I_{pin}").expected) for volts in (_HELD, _HELD + _RAMP))
    if leak > amps / 4 or jump.high > _RAMP / 2:
        yield not_applicable((check,), f"The board's resistors on {pin} hide its capacitor")
    else:
        yield Step((check,), partial(_climb, USUAL, pin, Current(amps, _HELD + 2 * _RAMP), climb, jump))


def strap_steps(predictor: Predictor) -> Iterator[Step]:
    """The level that the board gives an input from the IC's regulator or supply, or from a rail of the host."""
    part, schematic = predictor.part, predictor.board.schematic
    inputs = [name for name, pin in part.pins.items() if pin.kind in ("control", "sense")]
    pins = [pin for pin in inputs if schematic.is_pulled_up(pin)]
    for pin in pins:
        # Pins on one ladder would hold each other.
        ladder = [other for other in inputs if other == pin or other in schematic.neighbours(pin)]
        conditions = given(**dict.fromkeys(ladder, "open"))
        window = predictor.at(levels_under(predictor, conditions)).without(*ladder)(f"V_{pin}")
        slack = _STRAP_SLACK * window.expected
        basis = f"{window.basis}, and {_STRAP_SLACK:.0%} for what loads its rail"
        window = replace(window, low=window.low - slack, high=window.high + slack, basis=basis)
        check = Check(f"strap.{pin.lower()}", f"{pin} on the board's own resistors", GROUP, window, "V")
        yield Step((check,), partial(_strap, conditions, pin, window))


def _strap(conditions: Conditions, pin: str, window: Window, dut: Dut) -> Outcomes:
    dut.start(conditions)
    volts = dut.fixture.voltage(pin, 1.1 * window.high)
    source = dut.predictor.board.schematic.term(f"Rsource_{pin}")
    loading = abs(volts.value) * (source.value if source else 0.0) / _METER_OHMS
    yield volts + Reading(loading / 2, loading / 2)


def _climb(conditions: Conditions, pin: str, charge: Current | None, climb: Window, jump: Window, dut: Dut) -> Outcomes:
    dut.start(conditions, {pin: Level(_HELD, fine=True, amps=1e-3 if charge else None)})
    held = dut.confirm(pin, _HELD).value
    foot = _foot(held, jump)
    waveforms = dut.fixture.capture(
        {pin: (held - 0.1, foot + _RAMP + 0.1)},
        before=3 * climb.high * (foot - held) / _RAMP,
        after=2.5 * climb.high,
        interval=climb.low / 300,
        trigger=Trigger(pin, foot, rising=True),
        stimulus=partial(dut.fixture.drive, pin, charge),
        patience=3 * climb.high,
    )
    # Only differences count, so the scope's offset cancels, and its gain and noise are left.
    volts, noise = waveforms.volts[pin], _NOISE_CODES * waveforms.step[pin]
    waveforms = replace(waveforms, accuracy={pin: noise})
    rest = float(np.median(volts[:20]))
    first, last = (waveforms.edge(pin, level, True) for level in (foot, foot + _RAMP))
    if not (waveforms.triggered and first and last):
        raise BoardError(f"{pin} did not climb from {held:.2g} V to {foot + _RAMP:.2g} V in good time")
    time = last - first
    yield Outcome(time.widened(GAIN_ERROR * time.value), waveforms=waveforms)
    if time.value <= max(time.bound, 3 * waveforms.interval):
        raise BoardError(f"{pin} jumps the whole way")
    found = _jump(waveforms, pin, rest, first.value, last.value)
    yield Outcome(Reading(found, noise + GAIN_ERROR * abs(found)), waveforms=waveforms)


def _jump(waveforms: Waveforms, pin: str, rest: float, first: float, last: float) -> float:
    """The ramp between these times, carried back to where the trace left its rest. Fits take the noise down."""
    volts = waveforms.settled(pin)
    times = waveforms.start + waveforms.interval * np.arange(len(volts))
    climbing = (first <= times) & (times <= last)
    line = np.polyval(np.polyfit(times[climbing], volts[climbing], 1), times)
    misfit = np.cumsum((volts - rest) ** 2 - (volts - line) ** 2)  # least where the line takes over from the rest
    return float(line[misfit[times < first].argmin() + 1]) - rest


def time_constant(
    waveforms: Waveforms, net: str, least: float, *, from_peak: bool = False, swing: float | None = None
) -> Outcome:
    """Of a trace that settles: from where it began, or from its peak. It must move by `least` volts.

    `swing` is for a trace with a slower tail: the volts that its first time constant alone would move it by.
    """
    relative = _smoothed(waveforms, net)
    volts = relative.volts[net]
    final = float(np.median(volts[-len(volts) // 20 :]))
    first_volts = volts.max() if from_peak else float(np.median(volts[:20]))
    if swing and (final - first_volts) / swing > 1:
        final = first_volts + swing
    height = first_volts - final
    first, last = (relative.edge(net, final + share * height, rising=height < 0) for share in _SHARES)
    if abs(height) < least or not (first and last):
        raise BoardError(f"{net} moved by only {abs(height):.2g} V")
    return Outcome((last - first) * (1 / math.log(_SHARES[0] / _SHARES[1])), waveforms=waveforms)


def _smoothed(waveforms: Waveforms, net: str) -> Waveforms:
    """One trace, for differences of level. A running mean takes its noise down, and leaves a time constant as it is.

    It spans a hundredth of a long trace: enough to leave a code of noise, and no more than leaves half of one.
    """
    samples = min(max(len(waveforms.volts[net]) // 100, _NOISE_CODES**2), (2 * _NOISE_CODES) ** 2)
    noise = _NOISE_CODES * waveforms.step[net] / math.sqrt(samples)
    volts = np.convolve(waveforms.settled(net), np.full(samples, 1 / samples), "valid")
    start = waveforms.start + waveforms.interval * (samples - 1) / 2
    return replace(waveforms, start=start, volts={net: volts}, accuracy={net: noise})


def pull_up_steps(predict: Predictor) -> Iterator[Step]:
    """An open-drain flag that is low divides its rail with the pull-up, and its own resistance can be measured."""
    part, board = predict.part, predict.board
    for pin in part.outputs:
        rails = board.schematic.fed_by(pin)
        tests: list[Test] = []
        for parameter in part.parameters.values():
            tests += [test for test in parameter.test if test.pin == pin]
        low = [test for test in tests if test.method in ("voltage", "resistance", "on_resistance")]
        if low and len(rails) == 1 and pin in part.design.flags and rails[0] not in (INPUT_RAIL, OUTPUT_RAIL):
            then = tuple(setting for setting in low[0].then if setting[0] != pin)
            conditions = low[0].model_copy(update={"before": (*low[0].before, (pin, "open")), "then": then})
            check = rough_check(f"pull_up.{pin.lower()}", f"The pull-up on {pin}", predict(f"Rtop_{pin}"), "Ω")
            if pin not in board.links:
                yield not_applicable((check,), f"{pin} has no link, so its own resistance cannot be told from it")
                continue
            yield Step((check,), partial(_pull_up, conditions, pin, rails[0]))


def _pull_up(conditions: Conditions, pin: str, rail: str, dut: Dut) -> Outcomes:
    dut.start(conditions)
    top = dut.fixture.voltage(rail, 1.1 * dut.predictor.board.operating.get(rail, dut.rating(rail)))
    low = dut.fixture.voltage(pin, 1.0)
    dut.fixture.drive(pin, Current(_SUNK, _SUNK_VOLTS))
    dut.fixture.wait(SETTLING)
    try:
        yield (top - low) / low * (dut.fixture.voltage(pin, _SUNK_VOLTS) / dut.fixture.current(pin))
    except ZeroDivisionError:
        raise BoardError(f"Nothing pulls {pin} up") from None


def output_step(predict: Predictor) -> Step:
    checks: list[Check] = []
    is_boost = not facts_of(predict.part).is_isolated
    if is_boost:
        ratio = lighting.output_voltage(predict).expected / predict.levels[INPUT_RAIL]
        amps = lighting.total_current(predict).expected * (ratio / 0.93 - 1)
        basis = "The input current less the LEDs', in the resistor on CS"
        sensed = predict(f"Rsense_CS * {amps:.3g} + V_CS")
        checks.append(rough_check("board.switch_current", "Mean on CS", sensed, "V", basis))
    farads = predict(f"C_{OUTPUT_RAIL}")
    checks.append(rough_check("board.output_capacitor", "Output capacitance, from its discharge", farads, "F"))
    return Step(tuple(checks), partial(_discharge, farads, is_boost), "board")


def _discharge(farads: Window, is_boost: bool, dut: Dut) -> Outcomes:
    dut.start(mode="board")
    if is_boost:
        yield dut.fixture.voltage("CS", 1.0)
    if _can_cut_the_strings(dut.predict):
        with suppress(IncapableError):  # a small station has no source to spare for PWM
            yield _time_the_discharge(farads, is_boost, dut, are_cut=True)
            return
        dut.start(mode="board")
    yield _time_the_discharge(farads, is_boost, dut, are_cut=False)


def _time_the_discharge(farads: Window, is_boost: bool, dut: Dut, are_cut: bool) -> Outcome:
    """Between two levels at which the LEDs are dark or switched off, and a boost's input no longer feeds its output."""
    board = dut.predictor.board
    dark = min(string.leds * string.dark_volts for string in board.strings.values())
    upper = _CLEAR_OF_THE_LEDS * (lighting.output_voltage(dut.predict).low if are_cut else dark)
    lower = max(0.3 * upper, board.operating[INPUT_RAIL] if is_boost else 0.0)
    if lower > 0.9 * upper:
        raise NotApplicableError(
            f"The LEDs are dark only within {upper - lower:.2g} V of the input, which is too little"
        )
    bleeder, own = dut.fixture.bleeder(OUTPUT_RAIL), board.schematic.term(f"R_{OUTPUT_RAIL}")
    ohms = 1 / (1 / bleeder + 1 / own.value) if own else bleeder

    def disable() -> None:
        if are_cut and dut.part.channels == 1:  # its dimming FET would follow PWM while the IC shuts down
            dut.fixture.drive(dut.part.design.pwm, Level(0.0))
        dut.fixture.drive(dut.part.enable, Level(0.0))

    def stop() -> None:
        disable()
        if board.power == INPUT_RAIL:  # no input may outlast the IC's supply
            dut.fixture.set_up("board", {})
        else:
            dut.fixture.drive(INPUT_RAIL, None)

    decay, waveforms = _decay(dut, farads.high * ohms, upper, lower, stop)
    found = _capacitance(decay, ohms, _BLEEDER_TOLERANCE)
    note = f"Into the bleeder of {bleeder:g} Ω"
    # A large supply takes seconds to switch off. The board's dividers then leave the bleeder little, and may do better.
    came_late = _top(waveforms) < _UNDER_THE_START * upper
    if own and came_late and not (decay and decay.bound < _CLEAR_DECAY * decay.value):
        doubt = dut.predict(f"R_{OUTPUT_RAIL}").width / own.value / 2 + own.value / _METER_OHMS
        dut.start(mode="board")
        # The input stays on, and a boost's output comes to rest just under it.
        lower = max(_CLEAR_OF_THE_INPUT * lower, 0.7 * upper)
        decay, slow_waveforms = _decay(dut, farads.high * own.value, upper, lower, disable)
        again = _capacitance(decay, own.value, doubt)
        if not found or (again and again.bound < found.bound):
            found, ohms, waveforms = again, own.value, slow_waveforms
            note = f"Into the board's own {ohms:.0f} Ω"
    if not found:
        raise BoardError(f"{OUTPUT_RAIL} does not fall past {lower:.3g} V as its capacitor would into {ohms:.0f} Ω")
    return Outcome(found, note, waveforms)


def _can_cut_the_strings(predict: Predictor) -> bool:
    """Whether no current is left in them once their sinks are off. A resistor or a transistor's base leaves some."""
    board = predict.board
    cathodes = switched_cathodes(predict.part, board)
    if len(cathodes) < len(lighting.channels(predict)) or predict(facts_of(predict.part).base_share).high:
        return False
    return not any(board.schematic.neighbours(cathode) for cathode in cathodes.values())


def _capacitance(decay: Reading | None, ohms: float, tolerance: float) -> Reading | None:
    """From the time constant into a resistance that is known to within that share."""
    return decay.widened(tolerance * decay.value) * (1 / ohms) if decay else None


def _decay(
    dut: Dut, slowest: float, upper: float, lower: float, stop: Callable[[], None]
) -> tuple[Reading | None, Waveforms]:
    """The time constant with which the output falls between these levels, once it is stopped."""
    longest = 2.4 * slowest * math.log(upper / lower)
    waveforms = dut.fixture.capture(
        {OUTPUT_RAIL: (0.9 * lower, 1.1 * upper)},
        before=longest,
        after=longest / 4,
        interval=longest / 800,
        trigger=Trigger(OUTPUT_RAIL, lower, rising=False),
        stimulus=stop,
        patience=3 * longest,
    )
    upper = min(upper, _top(waveforms))
    # The scope's error is nearly the same at both levels.
    relative = _smoothed(waveforms, OUTPUT_RAIL)
    first, last = (relative.edge(OUTPUT_RAIL, level, rising=False) for level in (upper, lower))
    if not (first and last and upper > 1.08 * lower):
        return None, waveforms
    found = (last - first) * (1 / math.log(upper / lower))
    share = waveforms.accuracy[OUTPUT_RAIL] * (1 / lower - 1 / upper) / math.log(upper / lower)
    return found.widened(share * found.value), waveforms


def _top(waveforms: Waveforms) -> float:
    """Just under where the output began. Until a bleeder is in, the board's own dividers have been drawing it down."""
    return _UNDER_THE_START * float(np.median(waveforms.volts[OUTPUT_RAIL][:20]))
