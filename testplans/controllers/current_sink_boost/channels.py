"""The electrical rows of the current sinks, the error amplifier and M_DET, with the stage off."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board.lighting import channels, sense_pin
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.electrical import GROUP, parameter_check
from bdbench.testplans.fixture import BoardError, Level, Pulse, Trigger
from bdbench.testplans.rows import levels_under
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading

LINK_OHMS = 0.1  # assumed: the most that a closed link adds to a sense resistor
SOUND_PINS = (
    "running",
    "*_leakage",
    "*_pull_down.*",
    "led_open.*.detect",
    "pwm.ch*",
)  # these show a bridged or grounded pin
_PIN_AMPS = 1e-3
_EDGE_VOLTS = 3.0  # on the LED pin, less the drop in the generator's 50 Ω, which is how the scope sees the current
_EDGE_SWING = 2.0
_NOISE_CODES = 2


def _specific_tests(predict: Predictor, key: str) -> list[tuple[Check, Test]]:
    parameter = predict.part.parameters.get(key)
    tests = parameter.test if parameter else ()
    return [(parameter_check(key, parameter, test), test) for test in tests if parameter and test.method == "own"]


def channel_steps(predict: Predictor) -> Iterator[Step]:
    """Most hold the SMU, so it cannot tell a loaded pin from a loose lead. They wait for steps that can."""
    dark = Behaviour("low", "Each channel has a PWM input of its own")
    yield Step(
        tuple(Check(f"pwm.ch{n}", f"S{n} with PWM{n} alone low", GROUP, dark) for n in channels(predict)), _one_dark
    )
    yield from (replace(step, needs=SOUND_PINS) for step in _steps(predict))


def _one_dark(dut: Dut) -> Outcomes:
    dut.start()
    for n in channels(dut.predictor):
        dut.fixture.drive(f"PWM{n}", Level(0.0))
        dut.confirm(f"PWM{n}", 0.0)
        yield "low" if dut.shows(f"S{n}", "low") else "high"
        dut.fixture.drive(f"PWM{n}", None)
        dut.restore(f"PWM{n}")


def _steps(predict: Predictor) -> Iterator[Step]:
    sense_rows = []
    for key in predict.part.parameters:
        pins = [test.pin for _, test in _specific_tests(predict, key)]
        if sense_pin(predict) in pins:
            sense_rows.append(key)
    for key in sense_rows:
        checks, tests = zip(*_specific_tests(predict, key), strict=True)
        yield Step(checks, partial(_sense_voltages, tests))
    if sense_rows:
        yield _current_step(predict, _specific_tests(predict, sense_rows[0])[0][1])
    methods: dict[str, Callable[[Test, Window, Dut], Outcomes]] = {
        "led_control": _balance,
        "ovp_feedback": _balance,
        "rise_time": partial(_edge_time, True),
        "fall_time": partial(_edge_time, False),
        "m_det_pull_up": _pull_up,
    }
    for key, method in methods.items():
        for check, test in _specific_tests(predict, key):
            yield Step((check,), partial(method, test, predict(key)))
    voltages = _specific_tests(predict, "diode_voltage")
    offsets = _specific_tests(predict, "diode_offset")
    for (first, _), (offset, _) in zip(voltages, offsets, strict=False):
        # The die's value is that of channel 1; the others differ from it by up to the offset.
        drops = [
            replace(first, id=f"{first.id}.ch{n}", title=f"{first.title}, ch{n}", parameter=None if n > 1 else first.id)
            for n in channels(predict)
        ]
        yield Step((*drops, offset), _diodes)


def to_printed(dut: Dut, pin: str, volts: float, doubt: float = 0.2) -> Reading:
    """Scales a reading that follows this pin to the pin's printed level, since a generator errs as much as the limits.

    The reading need not be quite in proportion, so a share of the correction is doubted.
    """
    scale = Reading(volts, 0.0) / dut.confirm(pin, volts)
    return scale.widened(doubt * abs(scale.value - 1))


def _sense_voltages(tests: tuple[Test, ...], dut: Dut) -> Outcomes:
    vref = levels_under(dut.predictor, tests[0])["VREF"]
    dut.start(tests[0], {"VREF": Level(vref, amps=_PIN_AMPS)})  # from the SMU, which leaves little to correct
    scale = to_printed(dut, "VREF", vref, doubt=1.0)  # past the top of its range, S may not follow it at all
    for test in tests:
        yield dut.fixture.voltage(test.pin, 1.1 * dut.high(test.pin)) * scale


def led_current(predict: Predictor, channel: int) -> Window:
    amps = predict(f"reference / R_S{channel}")
    if f"S{channel}" not in predict.board.links:
        return amps
    low = predict(f"reference / (R_S{channel} + {LINK_OHMS})").low
    return replace(amps, low=low, basis=f"{amps.basis}, with up to {LINK_OHMS:g} Ω in the link")


def _current_step(predictor: Predictor, test: Test) -> Step:
    """Through the board's own resistors: S alone cannot show that one of them is wrong."""
    vref = levels_under(predictor, test)["VREF"]
    predict = predictor.at({"VREF": vref})
    checks = [
        Check(f"led_current.ch{n}", f"LED current, ch{n} (VREF = {vref:g} V)", GROUP, led_current(predict, n), "A")
        for n in channels(predict)
    ]
    ideal = predict(f"reference / R_{sense_pin(predict)}")
    basis = "The width of one channel's window, in which the links are assumed to be alike"
    spread = Window(-math.inf, 0.0, 100 * ideal.width / ideal.expected, "assumed", basis)
    matching = Check("led_current.matching", "Highest less lowest LED current, over their mean", GROUP, spread, "%")
    return Step((*checks, matching), partial(_currents, test, vref))


def _currents(test: Test, vref: float, dut: Dut) -> Outcomes:
    readings = []
    for n in channels(dut.predictor):
        led, own_resistor = f"LED{n}", Conditions.model_validate({"with": {f"S{n}": "open"}})
        most = led_current(dut.predictor.at({"VREF": vref}), n).high
        # Any room above the window shows a current that is too high, so less will do where the board allows no more.
        amps = max(1.05 * most, min(1.3 * most, dut.predictor.board.current_limits.get(led, math.inf)))
        dut.start(test + own_resistor, {led: Level(levels_under(dut.predictor, test)[led], amps=amps)})
        readings.append(to_printed(dut, "VREF", vref) * dut.fixture.current(led))
        yield readings[-1]
    try:
        yield _spread(readings) / (sum(readings[1:], readings[0]) * (1 / len(readings))) * 100
    except ZeroDivisionError:
        raise BoardError("No channel draws current") from None


def _balance(test: Test, window: Window, dut: Dut) -> Outcomes:
    """The level at which the current of FB changes its sign, scaled to the printed LED_LV."""
    held = Level(levels_under(dut.predictor, test)["FB"], amps=_PIN_AMPS)
    dut.start(test, {"FB": held, test.pin: Level(window.expected, fine=True)})
    scale = to_printed(dut, "LED_LV", levels_under(dut.predictor, test)["LED_LV"])

    def sinks(volts: float) -> bool:
        dut.fixture.drive(test.pin, Level(volts, fine=True))
        dut.fixture.wait(SETTLING)
        return dut.fixture.current("FB").value > 0

    reach = (window.low / 2, window.high + 2 * window.width)
    yield find_level(dut, test.pin, window, sinks, rising=True, what="FB sinks", reach=reach) * scale


def _edge_time(rising: bool, test: Test, window: Window, dut: Dut) -> Outcomes:
    led, pwm = test.pin, test.pin.replace("LED", "PWM")
    high, after = dut.part.level(pwm, "high").value, 8 * window.high
    pulse = Pulse(0.0, high, 2 * after) if rising else Pulse(high, 0.0, 2 * after)
    dut.start(test, {pwm: pulse, led: Level(_EDGE_VOLTS, fine=True)})
    waveforms = dut.fixture.capture(
        {pwm: (-0.5, high + 0.5), led: (_EDGE_VOLTS - _EDGE_SWING, _EDGE_VOLTS + 0.1)},
        before=after / 4,
        after=after,
        interval=window.high / 400,
        trigger=Trigger(pwm, high / 2, rising),
        stimulus=partial(dut.fixture.fire, pwm),
    )
    if not waveforms.triggered:
        raise dut.unseen(pwm, 0.0, high)
    first, last = (waveforms.mean(led, *times).value for times in ((-after / 4, -after / 20), (0.8 * after, after)))
    # The levels are shares of the trace's own step, so the scope's gain and offset cancel, and only its noise is left.
    relative = replace(waveforms, accuracy={led: _NOISE_CODES * waveforms.step[led]})
    start, stop = (relative.edge(led, first + share * (last - first), not rising) for share in (0.1, 0.9))
    if not (start and stop) or abs(last - first) < _EDGE_SWING / 4:
        raise BoardError(f"{led} moved by only {last - first:.2g} V: its current does not follow {pwm}")
    yield Outcome(stop - start, "10 % to 90 %", waveforms)


def _pull_up(test: Test, window: Window, dut: Dut) -> Outcomes:
    """With M_DET at ground, its diodes are off."""
    regulator = str(dut.part.regulator)
    dut.start(test, {test.pin: Level(0.0, amps=_PIN_AMPS)})
    across = dut.fixture.voltage(regulator, 1.1 * dut.predict("reg_voltage").high) - dut.confirm(test.pin, 0.0)
    try:
        yield across / (dut.fixture.current(test.pin) * -1)
    except ZeroDivisionError:
        raise BoardError(f"{test.pin} gives no current") from None


def _diodes(dut: Dut) -> Outcomes:
    """PWM is low, so that no channel draws current and no LED fault is seen."""
    dut.start(Conditions.model_validate({"with": {f"PWM{n}": "low" for n in channels(dut.predictor)}}))
    drops = []
    for n in channels(dut.predictor):
        dut.fixture.drive(f"LED{n}", Level(0.0, amps=_PIN_AMPS))
        dut.fixture.wait(SETTLING)
        drops.append(dut.fixture.voltage("M_DET", 1.1 * dut.predict("diode_voltage").high) - dut.confirm(f"LED{n}", 0))
        dut.fixture.drive(f"LED{n}", None)
        dut.restore(f"LED{n}")
        yield drops[-1]
    yield _spread(drops)


def _spread(readings: list[Reading]) -> Reading:
    return max(readings, key=lambda reading: reading.value) - min(readings, key=lambda reading: reading.value)
