"""The dimming inputs, in pin mode: PWMIN, PWM2DC, and the LED OPEN level that follows ADIM."""

from collections.abc import Iterator
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import rows_on
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.electrical import forced_current, parameter_check, taken_by_the_board
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError, Train
from bdbench.testplans.protections.levels import detect_level
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable

GROUP = "Pulse to DC"
_LINEAR_ADIM = (0.88, 1.76)  # volts, well inside the two clamps
_ADIM_ERROR = 0.015  # of a generator that is not trimmed
_DUTIES = (20.0, 40.0)  # low enough to stay under ADIM's clamp, whatever the buffer's swing
_PULSES = 300.0  # hertz: whole periods fit the meter's mains cycle, at 50 Hz and at 60 Hz
_RISES = "rises"


def steps(predictor: Predictor) -> Iterator[Step]:
    # None of these inputs shows on an output for certain, but each switches a current out of another pin.
    buffered = 1.5 * predictor("adim_current_1").high
    for key, amps, sourcing in (
        ("pwmin_threshold", predictor("is_current_2").low / 2, False),
        ("pwm2dc_threshold", buffered, True),
        ("pwm2dc_select", buffered, False),
    ):
        parameter = predictor.part.parameters[key]
        for test in parameter.test:
            procedure = partial(_threshold, test, parameter.window, amps, sourcing)
            yield Step((parameter_check(key, parameter, test),), procedure)

    for key, slope in (
        ("adim_current_1", "1 / pwm2dc_resistance"),  # the clamp begins at this row's very voltage
        ("adim_current_2", "1 / pwm2dc_resistance"),
        ("pwm2dc_current", "1 / pwm2dc_pull_down"),
    ):
        parameter = predictor.part.parameters[key]
        for test in parameter.test:
            procedure = partial(_input_current, test, parameter.window, predictor(slope).high)
            yield Step((parameter_check(key, parameter, test),), procedure)

    share = _DUTIES[1] / _DUTIES[0]
    basis = "No scale is printed; ADIM is assumed to be in proportion to the duty, within 10 %"
    checks = (
        Check("pwm2dc.follows", "ADIM as the duty goes up", GROUP, Behaviour(_RISES, "Datasheet section PIN.15")),
        Check(
            "pwm2dc.ratio",
            f"ADIM at {_DUTIES[1]:g} % duty over ADIM at {_DUTIES[0]:g} %",
            GROUP,
            Window(0.9 * share, share, 1.1 * share, "assumed", basis),
        ),
    )
    schematic = predictor.board.schematic
    on_adim = schematic.term("Rsource_ADIM")
    if schematic.fed_by("ADIM") or (on_adim and on_adim.value < predictor("pwm2dc_resistance").expected):
        yield not_applicable(checks, "The board's own resistors set ADIM, and outweigh the IC's")
    else:
        yield Step(checks, _pulse_to_dc)

    for found in rows_on(predictor, "IS", rising=False, action="latch"):
        for name, adim in zip(("dim", "bright"), _LINEAR_ADIM, strict=True):
            before = found.row.before + Conditions.model_validate({"with": {"ADIM": f"{adim:g} V"}}).before
            plan = RowPlan.under(predictor, found.row.model_copy(update={"before": before}))
            check = plan.check(f"detect.{name}", f"Detect level with ADIM at {adim:g} V", "Detect", plan.detect, "V")
            yield Step((check,), partial(_open_level, plan))


def _threshold(test: Test, window: Window, amps: float, sourcing: bool, dut: Dut) -> Outcomes:
    """The level above which the pin that the conditions hold starts, or stops, sourcing this much."""
    watched, text = test.before[-1]
    held = Level(dut.part.level(watched, text).value, amps=1e-3)
    taken = taken_by_the_board(dut, test.model_copy(update={"pin": watched}), held.volts)
    if taken.width > amps:
        raise NotApplicableError(f"The board's own resistors on {watched} take too much current to see the IC's")
    dut.start(test, {watched: held, test.pin: Level(round(window.expected, 2), fine=True)})

    def is_above(volts: float) -> bool:
        dut.fixture.drive(test.pin, Level(volts, fine=True))
        dut.fixture.wait(SETTLING)
        return (taken.expected - dut.fixture.current(watched).value > amps) == sourcing

    what = f"{watched} {'sources' if sourcing else 'stops sourcing'} current"
    reach = (max(0.0, window.low - window.width), window.high + window.width)
    yield find_level(dut, test.pin, window, is_above, rising=True, what=what, reach=reach)


def _input_current(test: Test, window: Window, siemens: float, dut: Dut) -> Outcomes:
    """The pin is resistive, so the source's voltage error shows in the current."""
    volts = dut.part.level(test.pin, dict(test.before)[test.pin]).value
    current = forced_current(dut, test, window.high)
    metered = dut.fixture.voltage(test.pin, 1.1 * volts)
    yield current.widened(siemens * (abs(metered.value - volts) + metered.bound))


def _pulse_to_dc(dut: Dut) -> Outcomes:
    dut.start(Conditions.model_validate({"with": {"PWM2DC": "low", "ADIM": "open"}}))
    high, readings = dut.part.level("PWM2DC", "high").value, []
    for duty in _DUTIES:
        dut.fixture.drive("PWM2DC", Train(0.0, high, _PULSES, duty))
        dut.fixture.wait(4 * dut.predict("pwm2dc_resistance * C_ADIM").high)
        reading = dut.fixture.voltage("ADIM", dut.rating("ADIM"))
        readings.append(reading.widened(0.02 * abs(reading.value)))  # what four time constants leave
    dut.restore("PWM2DC")
    first, second = readings
    note = " and ".join(f"{reading.value:.3f} V" for reading in readings)
    yield Outcome(_RISES if second.value > 1.2 * first.value + 0.05 else "does not rise", note)
    try:
        yield second / first
    except ZeroDivisionError:
        raise BoardError(f"ADIM stays at zero with {_DUTIES[0]:g} % duty") from None


def _open_level(plan: RowPlan, dut: Dut) -> Outcomes:
    level = detect_level(plan, dut, plan.detect)
    yield level.widened(_ADIM_ERROR * abs(level.value))
