"""The levels that ADIM sets on CS, by SEL and DUTYON; the error amplifier; and QRCOMP."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import trim
from bdbench.testplans.board.passives import capacitor_steps
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.dual_mode_buck import gate
from bdbench.testplans.controllers.dual_mode_buck.gate import QR, RAMP, SLOW, adim_for, reading_of
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.electrical import (
    GROUP,
    forced_current,
    gets_above,
    measure_duty,
    median,
    parameter_check,
    switching,
)
from bdbench.testplans.fixture import BoardError, Drive, Level
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading

_HALF_DUTY = 0.74  # the CS level, as a share of the ramp's height, for 5 µs on and 5 µs off
Trial = Callable[[Dut], bool]  # whether the IC takes the level now on CS to be above its own


def steps(predictor: Predictor) -> Iterator[Step]:
    part = predictor.part
    for key, parameter in part.parameters.items():
        for test in (test for test in parameter.test if test.method == "own"):
            check = parameter_check(key, parameter, test)
            if test.pin == "FB":
                yield Step((check,), partial(_fb_sink, test, parameter.window))
                continue
            trial = _holds_fb_down
            if test.protection:
                row = part.protections[test.protection]
                check = replace(check, protection=row.key, aspect="Detect")
                trial = _flags if row.rising else _withholds_the_pulse
            yield Step((check,), partial(_cs_level, test, parameter.window, trial))
    for plan in gate.row_plans(predictor):
        if plan.pin == "CS" and plan.row.at_once:  # the derived step would take ADIM at its setpoint
            check = plan.check("detect", "Detect level", "Detect", plan.detect, "V")
            yield Step((check,), partial(_cs_level, plan.row, plan.detect, _flags))
    yield from capacitor_steps(predictor, "QRCOMP")
    scale = predictor("qrcomp_voltage")
    slack = Window(0.9 * scale.low, scale.expected, 1.1 * scale.high, "assumed", "Assumed proportional within 10 %")
    checks = (
        reading_of(predictor, "qrcomp_voltage"),
        reading_of(predictor, "qrcomp_current"),
        Check("qrcomp.holds", "QRCOMP while PWM is low", GROUP, Behaviour("held", "Datasheet section Pin 5")),
        Check("qrcomp.proportional", "QRCOMP at a low duty, scaled to 50 %", GROUP, slack, "V"),
    )
    yield Step(checks, _qrcomp)


def _cs_level(conditions: Conditions, window: Window, trial: Trial, dut: Dut) -> Outcomes:
    """With DUTYON low a steady PWM would be cut, so each try is one short PWM pulse, from a fresh start."""
    width = 0.8 * dut.predictor("odp_duty / 100 / odp_frequency").low
    dut.start(conditions, {**gate.pwm_pulse(dut, width), "CS": Level(0.0, fine=True)})
    error = trim(dut, "ADIM") * dut.predict.at({"ADIM": 1.0})("qr_level").high

    def is_above(volts: float) -> bool:
        dut.fixture.drive("CS", Level(volts, fine=True))
        dut.fixture.wait(dut.predict(dut.part.reset_time).high + SETTLING)
        return trial(dut)

    reach = (window.low / 2, 1.5 * window.high)
    yield find_level(dut, "CS", window, is_above, rising=True, what="It acts", reach=reach).widened(error)


def _flags(dut: Dut) -> bool:
    return dut.shows("FAILB", "low")


def _withholds_the_pulse(dut: Dut) -> bool:
    """Below the level, the first pulse lasts the maximum on-time."""
    after = dut.predict("max_on_time").low / 2
    waveforms = gate.burst(dut, {"OUT": dut.span("OUT")}, after, after / 100)
    return median(waveforms, "OUT", 0.0, after) < dut.high("OUT") / 2


def _holds_fb_down(dut: Dut) -> bool:
    """Below the feedback level FB is charged until it completes the start; above it, FB is pulled down."""
    dut.fixture.drive("FB", Level(0.0))
    dut.fixture.drive("FB", None)
    level = dut.predict("start_level").expected / 2
    farads = "C_FB" if dut.predictor.board.schematic.has("C_FB") else "1e-9"  # far more than a pin's and a probe's
    after = 2 * dut.predict(f"{farads} / -fb_source_current").high * level
    waveforms = gate.burst(dut, {"FB": (-0.5, 3 * level)}, after, after / 100)
    return not gets_above(waveforms, "FB", level, 0.0, after)


def _fb_sink(test: Test, window: Window, dut: Dut) -> Outcomes:
    mean = forced_current(dut, test, window.high)
    duty = measure_duty(dut, switching(dut, "OUT", periods=4), "OUT") * 0.01
    yield Outcome(mean / duty, f"It flows only while OUT is high: the mean, over a duty of {100 * duty.value:.1f} %")


def _at_half_duty(dut: Dut, drives: dict[str, Drive]) -> Outcome:
    dut.start(QR, drives)
    waveforms = gate.look(dut, cycles=3, interval=5e-9)
    gate.at_least(3, dut, waveforms)
    duty, frequency = measure_duty(dut, waveforms, "OUT"), waveforms.frequency("OUT", dut.high("OUT") / 2)
    volts = dut.fixture.voltage("QRCOMP", dut.rating("QRCOMP"))
    note = f"{volts.value:.3f} V at {duty.value:.1f} % and {frequency.value if frequency else 0:.3g} Hz, scaled to 50 %"
    return Outcome(volts / duty * 50, note)


def _qrcomp(dut: Dut) -> Outcomes:
    ramp: dict[str, Drive] = {"CS": RAMP, "ADIM": adim_for(dut.predictor, _HALF_DUTY)}
    yield _at_half_duty(dut, ramp | {"ZT": SLOW})
    own, most = dut.fixture.voltage("QRCOMP", dut.rating("QRCOMP")), 2 * dut.predict("qrcomp_current").low
    if own.value < dut.predict("qrcomp_voltage").low / 2:
        raise BoardError(f"QRCOMP is at {own.value:.3g} V on its own")
    dut.fixture.drive("QRCOMP", Level(round(0.95 * own.value, 3), amps=most))
    dut.fixture.wait(SETTLING)
    current = dut.fixture.current("QRCOMP") * -1
    is_capped = current.value > 0.99 * most
    yield Outcome(current, "At least this: the test stops here" if is_capped else "", at_least=is_capped)
    dut.fixture.drive("QRCOMP", None)
    dut.fixture.wait(SETTLING)
    dut.fixture.drive("PWM", Level(0.0))
    dut.fixture.wait(SETTLING)
    change: Reading = dut.fixture.voltage("QRCOMP", dut.rating("QRCOMP")) - own
    yield Outcome("held" if abs(change.value) < 0.2 * own.value else "lost", f"It moved by {change.value:.3f} V")
    yield _at_half_duty(dut, ramp)
