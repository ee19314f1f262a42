"""The rows of the electrical table, each measured by the method and under the conditions that its `test` names."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Parameter, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Current, Level, NotApplicableError
from bdbench.testplans.protections.levels import detect_level
from bdbench.testplans.rows import RowPlan, levels_under
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

GROUP = "Electrical characteristics"
_MOST_DOUBT = 0.4  # the width of the board's own current, as a share of the IC's limit, that leaves it to be judged
_MOST_METERED = 0.1  # amps: what an SMU gives at the voltage of a rail
_SOURCE_ERROR, _SOURCE_OFFSET = 0.01, 0.005  # of a level, and in volts


def parameter_check(key: str, parameter: Parameter, test: Test) -> Check:
    title = ", ".join(filter(None, (parameter.name, test.label)))
    title += f" ({parameter.conditions})" if parameter.conditions else ""
    name = ".".join(filter(None, (key, test.label.lower().replace(" ", "_"))))
    return Check(name, title, GROUP, parameter.window, parameter.unit, parameter=key)


def electrical_steps(predictor: Predictor) -> Iterator[Step]:
    for key, parameter in predictor.part.parameters.items():
        for test in parameter.test:
            if test.method != "own":
                check = parameter_check(key, parameter, test)
                if test.protection:
                    check = replace(check, protection=predictor.part.protections[test.protection].key, aspect="Detect")
                yield Step((check,), partial(_measure, _METHODS[test.method], test, parameter.window))


Method = Callable[[Dut, Test, Window], Outcome | Reading]


def _measure(method: Method, test: Test, window: Window, dut: Dut) -> Outcomes:
    yield method(dut, test, window)


def _level_of(dut: Dut, test: Test) -> float:
    """What the conditions put on the measured pin."""
    levels = dict(dut.part.pin_mode + test.before + test.then)
    if test.pin not in levels:
        raise NotApplicableError(f"{test.pin} is tied down by the board")
    return dut.part.level(test.pin, levels[test.pin]).value


def _voltage(dut: Dut, test: Test, window: Window) -> Reading:
    dut.start(test)
    volts = dut.fixture.voltage(test.pin, 1.1 * window.ends[1])
    levels = [dut.part.level(pin, text) for pin, text in test.before + test.then if pin == test.pin]
    if not levels or levels[-1].unit != "A" or (amps := levels[-1].value) <= 0:
        return volts
    # A pin that holds a forced current down is a resistance, so the error of that current is in the reading too.
    return volts.widened(abs(volts.value) * dut.fixture.current(test.pin).bound / amps)


def forced_current(dut: Dut, test: Test, most: float) -> Reading:
    """Into the pin, at the conditions' voltage, less what the board's own resistors take."""
    volts, board = _level_of(dut, test), dut.predictor.board
    taken = taken_by_the_board(dut, test, volts)
    if taken.width > _MOST_DOUBT * most:
        raise NotApplicableError(f"The board's own resistors on {test.pin} take too much current to see the IC's")
    supply = dut.part.pins[test.pin].kind == "supply"
    # The limit is low enough not to overpower a regulator that has yet to be switched off.
    amps = max(1e-3, 3 * most, 2 * max(map(abs, taken.ends)))
    if supply:
        amps = min(board.current_limits[test.pin], _MOST_METERED)
    dut.start(test, {test.pin: Level(volts, amps=amps)})
    dut.fixture.wait(SETTLING)
    current = dut.fixture.current(test.pin)
    if abs(current.value) >= 0.99 * amps:  # at the limit, the reading fails on its own
        return current
    metered = dut.confirm(test.pin, volts)
    if not taken.width:
        return current
    ohms = dut.predict(f"Rsource_{test.pin}").expected if board.schematic.has(f"Rsource_{test.pin}") else math.inf
    return current - Reading(taken.expected + (metered.value - volts) / ohms, taken.width / 2 + metered.bound / ohms)


def taken_by_the_board(dut: Dut, test: Test, volts: float) -> Window:
    """From the pin; and from the IC's supply, what the regulator passes on as well."""
    part, board = dut.part, dut.predictor.board
    if test.pin in board.links:
        return Window.around(0.0)
    predict = dut.predictor.at(levels_under(dut.predictor, test) | {test.pin: volts})
    taken = predict(f"I_{test.pin}")
    if test.pin == part.supply and part.regulator and predict.levels[part.enable]:
        taken += predict.at({part.regulator: predict(part.regulator_voltage).expected})(f"I_{part.regulator}")
    # Other pins on the same resistors are driven too, by sources that are not metered.
    others = [net for net in board.schematic.neighbours(test.pin) if net in predict.levels and net in part.pins]
    for net in others:
        doubt = (_SOURCE_ERROR * predict.levels[net] + _SOURCE_OFFSET) / (
            board.schematic.ohms(test.pin, net) or math.inf
        )
        taken += Window(-doubt, 0.0, doubt)
    return taken


def _current(dut: Dut, test: Test, window: Window) -> Reading:
    current = forced_current(dut, test, max(map(abs, window.ends)))
    return current * (-1 if test.method == "current_out" else 1)


def _resistance(dut: Dut, test: Test, window: Window) -> Reading:
    volts = _level_of(dut, test)
    current = forced_current(dut, test, volts / window.expected)
    try:
        return dut.fixture.voltage(test.pin, 1.1 * volts) / current
    except ZeroDivisionError:
        raise BoardError(f"{test.pin} draws no current at {volts:g} V") from None


def _slope(dut: Dut, test: Test) -> Reading:
    """Two currents, so that neither the pin's open-circuit level nor the meter's offset counts."""
    amps, points = _level_of(dut, test), []
    dut.start(test)
    for share in (1.0, 0.1):
        dut.fixture.drive(test.pin, Current(share * amps, 0.95 * dut.rating(test.pin) if amps > 0 else 0.0))
        dut.fixture.wait(SETTLING)
        expected = dut.high(test.pin) if amps < 0 and test.pin in dut.part.outputs else 0.5
        points.append((dut.fixture.voltage(test.pin, 1.1 * expected), dut.fixture.current(test.pin)))
    try:
        return (points[0][0] - points[1][0]) / (points[0][1] - points[1][1])
    except ZeroDivisionError:
        raise BoardError(f"{test.pin} cannot carry {abs(amps):g} A") from None


def _on_resistance(dut: Dut, test: Test, window: Window) -> Outcome | Reading:
    if not test.other_side:
        return _slope(dut, test)
    # A switching pin never rests high, so its mean shows both sides, each for its share of the period.
    other = _slope(dut, dut.part.parameters[test.other_side].test[0])
    both = _slope(dut, test)
    share = measure_duty(dut, switching(dut, test.pin, periods=4), test.pin) * 0.01
    note = f"From the mean of the switching pin, at {100 * share.value:.1f} % duty"
    return Outcome(other + (both - other) / share, note)


def _available_current(dut: Dut, test: Test, window: Window) -> Outcome:
    """What the regulator gives when it is pulled a little below its own voltage."""
    most = 2 * window.low
    dut.start(test)
    own = dut.fixture.voltage(test.pin, dut.rating(test.pin))
    dut.fixture.drive(test.pin, Level(round(max(0.0, 0.95 * own.value), 3), amps=most))
    dut.fixture.wait(SETTLING)
    current = dut.fixture.current(test.pin) * -1
    note = "At least this: the test stops here, to spare the IC" if current.value > 0.99 * most else ""
    taken = dut.predict.at({test.pin: 0.95 * own.value})(f"I_{test.pin}")
    return Outcome(current + Reading(taken.expected, taken.width / 2), note)


def switching(dut: Dut, pin: str, periods: int, period: float | None = None) -> Waveforms:
    """A capture of a switching pin, taken again over a longer time if it shows too few edges."""
    for times in (1, 12):
        after = times * periods * (period or dut.period)
        waveforms = dut.fixture.capture({pin: dut.span(pin)}, after=after, interval=after / 10000)
        if waveforms.frequency(pin, dut.high(pin) / 2):
            return waveforms
    raise BoardError(f"{pin} is not switching: it is {dut.state(waveforms, pin, 0.0, after)}")


def measure_duty(dut: Dut, waveforms: Waveforms, pin: str) -> Reading:
    return waveforms.duty(pin, dut.high(pin) / 2) or Reading(math.nan, 0.0)


def frequency(dut: Dut, pin: str, conditions: Conditions, window: Window) -> Outcome:
    dut.start(conditions)
    waveforms, level = switching(dut, pin, periods=8, period=1 / window.ends[0]), dut.high(pin) / 2
    first = waveforms.edges(pin, level, rising=True)[0].value
    waveforms = waveforms.with_deadline(
        pin, first + 5 / window.ends[1], first + 5 / window.ends[0], "5th rise after the first"
    )
    return Outcome(waveforms.frequency(pin, level) or Reading(math.nan, 0.0), waveforms=waveforms)


def _frequency(dut: Dut, test: Test, window: Window) -> Outcome:
    return frequency(dut, test.pin, test, window)


def _duty(dut: Dut, test: Test, window: Window) -> Reading:
    if dut.stage_on:
        raise NotApplicableError(f"{dut.predictor.no_pin_mode}; and with the stage on, the loop sets the duty")
    dut.start(test)
    return measure_duty(dut, switching(dut, test.pin, periods=6), test.pin)


def _threshold(dut: Dut, test: Test, window: Window) -> Reading:
    """The level above which the outputs are as `shows` says. Every try starts afresh, since some of these latch."""

    def is_above(volts: float) -> bool:
        dut.start(test, {test.pin: Level(volts, fine=True)})
        return all(dut.shows(output, state) for output, state in test.shows.items())

    what = " and ".join(f"{output} is {state}" for output, state in test.shows.items())
    low, high = window.ends
    reach = (max(0.0, low - window.width, low / 2), min(high + window.width, 0.95 * dut.rating(test.pin)))
    runs = all(dut.part.outputs[output].running == state for output, state in test.shows.items())
    return find_level(dut, test.pin, window, is_above, rising=True, what=what, reach=reach, meter_changed=runs)


def _detect(dut: Dut, test: Test, window: Window) -> Reading:
    """A protection row's level, under further conditions."""
    row = dut.part.protections[test.protection or ""]
    row = row.model_copy(update={"before": row.before + test.before, "then": row.then + test.then})
    return detect_level(RowPlan.under(dut.predictor, row), dut, window)


_METHODS: dict[str, Method] = {
    "voltage": _voltage,
    "current": _current,
    "current_out": _current,
    "resistance": _resistance,
    "on_resistance": _on_resistance,
    "available_current": _available_current,
    "frequency": _frequency,
    "duty": _duty,
    "threshold": _threshold,
    "detect": _detect,
}
