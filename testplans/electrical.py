"""The rows of the electrical table, each measured by the method and under the conditions that its `test` names."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Parameter, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.access import Access
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError
from bdbench.testplans.protections.levels import detect_level
from bdbench.testplans.rows import RowPlan, levels_under
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

GROUP = "Electrical characteristics"
_MOST_DOUBT = 0.4  # the width of the board's own current, as a share of the IC's limit, that leaves it to be judged
_MOST_METERED = 0.09  # amps: an SMU gives that at the voltage of a rail, and no supply is taken to read so little
WANDER = 0.003  # assumed: three sigma of an oscillator whose frequency scatters by 0.1 % from start to start
_ABOVE = 1.01  # of the regulator's highest level
_SOURCE_ERROR = 0.01  # of a level
_SOURCE_OFFSET = 0.005  # volts


def parameter_check(key: str, parameter: Parameter, test: Test) -> Check:
    """The check for one test of a parameter. The test's label, if it has one, goes into the id and the title."""
    title = ", ".join(filter(None, (parameter.name, test.label)))
    if parameter.conditions:
        title += f" ({parameter.conditions})"
    suffix = test.label.lower().replace(" ", "_")
    name = ".".join(filter(None, (key, suffix)))
    return Check(name, title, GROUP, parameter.window, parameter.unit, parameter=key)


def electrical_steps(predictor: Predictor) -> Iterator[Step]:
    """A step for each test in the electrical table, except those that the controller's specific steps make."""
    for key, parameter in predictor.part.parameters.items():
        for test in parameter.test:
            if test.method == "own":
                continue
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
    if not levels or levels[-1].unit != "A" or levels[-1].value <= 0:
        return volts
    amps = levels[-1].value
    # A pin that holds a forced current down is a resistance, so the error of that current is in the reading too.
    return volts.widened(abs(volts.value) * dut.fixture.current(test.pin).bound / amps)


def forced_current(dut: Dut, test: Test, most: float) -> Reading:
    """The current into the pin at the conditions' voltage, less what the board's own resistors take."""
    board = dut.predictor.board
    volts = _level_of(dut, test)
    taken = taken_by_the_board(dut, test, volts)
    if taken.width > _MOST_DOUBT * most:
        raise NotApplicableError(f"The board's own resistors on {test.pin} take too much current to see the IC's")
    if dut.part.pins[test.pin].kind == "supply":
        limit = min(board.current_limits[test.pin], _MOST_METERED)
    else:
        # The limit is low enough not to overpower a regulator that has yet to be switched off.
        limit = max(1e-3, 3 * most, 2 * max(map(abs, taken.ends)))
    dut.start(test, {test.pin: Level(volts, amps=limit)})
    if test.pin == dut.part.supply:
        _stop_the_gates(dut)
    dut.fixture.wait(SETTLING)
    current = dut.fixture.current(test.pin)
    if abs(current.value) >= 0.99 * limit:  # at the limit, the reading fails on its own
        return current
    metered = dut.confirm(test.pin, volts)
    if not taken.width:
        return current
    source = f"Rsource_{test.pin}"
    ohms = dut.predict(source).expected if board.schematic.has(source) else math.inf
    taken_as_metered = taken.expected + (metered.value - volts) / ohms
    return current - Reading(taken_as_metered, taken.width / 2 + metered.bound / ohms)


def _stop_the_gates(dut: Dut) -> None:
    """Takes PWM low. The supply current is printed with no FET, and the board's takes its gate charge from there."""
    if dut.predict.levels.get(dut.part.enable):
        for pin in Access(dut.predictor).pwm_pins:
            with suppress(NotApplicableError):  # the board ties it high
                dut.fixture.drive(pin, Level(0.0))


def taken_by_the_board(dut: Dut, test: Test, volts: float) -> Window:
    """The current that the board's resistors take from the pin.

    From the IC's supply, that includes what the regulator passes on to them.
    """
    part = dut.part
    board = dut.predictor.board
    if test.pin in board.links:
        return Window.around(0.0)
    predict = dut.predictor.at(levels_under(dut.predictor, test) | {test.pin: volts})
    taken = predict(f"I_{test.pin}")
    if test.pin == part.supply and part.regulator and predict.levels[part.enable]:
        regulating = predict.at({part.regulator: predict(part.regulator_voltage).expected})
        taken += regulating(f"I_{part.regulator}")
    # Other pins on the same resistors are driven too, by sources that are not metered.
    for net in board.schematic.neighbours(test.pin):
        if net in predict.levels and net in part.pins:
            source_error = _SOURCE_ERROR * predict.levels[net] + _SOURCE_OFFSET
            doubt = source_error / (board.schematic.ohms(test.pin, net) or math.inf)
            taken += Window(-doubt, 0.0, doubt)
    return taken


def _current(dut: Dut, test: Test, window: Window) -> Reading:
    current = forced_current(dut, test, max(map(abs, window.ends)))
    sign = -1 if test.method == "current_out" else 1
    return current * sign


def _resistance(dut: Dut, test: Test, window: Window) -> Reading:
    volts = _level_of(dut, test)
    current = forced_current(dut, test, volts / window.expected)
    try:
        return dut.fixture.voltage(test.pin, 1.1 * volts) / current
    except ZeroDivisionError:
        raise BoardError(f"{test.pin} draws no current at {volts:g} V") from None


def _slope(dut: Dut, test: Test) -> Reading:
    """A pin's resistance, from two currents, so that neither its open-circuit level nor the meter's offset counts."""
    amps = _level_of(dut, test)
    dut.start(test)
    voltages = []
    currents = []
    for share in (1.0, 0.1):
        dut.fixture.drive(test.pin, dut.current_into(test.pin, share * amps))
        dut.fixture.wait(SETTLING)
        expected = dut.high(test.pin) if amps < 0 and test.pin in dut.part.outputs else 0.5
        voltages.append(dut.fixture.voltage(test.pin, 1.1 * expected))
        currents.append(dut.fixture.current(test.pin))
    try:
        return (voltages[0] - voltages[1]) / (currents[0] - currents[1])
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
    unloaded = dut.fixture.voltage(test.pin, dut.rating(test.pin))
    volts = 0.95 * unloaded.value
    dut.fixture.drive(test.pin, Level(round(max(0.0, volts), 3), amps=most))
    dut.fixture.wait(SETTLING)
    current = dut.fixture.current(test.pin) * -1
    is_capped = current.value > 0.99 * most
    note = "At least this: the test stops here, to spare the IC" if is_capped else ""
    taken = dut.predict.at({test.pin: volts})(f"I_{test.pin}")
    return Outcome(current + Reading(taken.expected, taken.width / 2), note, at_least=is_capped)


def switching(dut: Dut, pin: str, periods: int, period: float | None = None) -> Waveforms:
    """A capture of a switching pin, taken again over a longer time if it shows too few edges."""
    for times in (1, 12):
        after = times * periods * (period or dut.period)
        waveforms = dut.fixture.capture({pin: dut.span(pin)}, after=after, interval=after / 10000)
        if waveforms.frequency(pin, dut.high(pin) / 2):
            return waveforms
    raise BoardError(f"{pin} is not switching: it is {dut.state(waveforms, pin, 0.0, after)}")


def gets_above(waveforms: Waveforms, net: str, level: float, start: float, stop: float) -> bool:
    """Whether a trace is above the level, or passes it, between two times."""
    edges = [*waveforms.edges(net, level, rising=True), *waveforms.edges(net, level, rising=False)]
    return any(start <= edge.value <= stop for edge in edges) or median(waveforms, net, start, stop) > level


def median(waveforms: Waveforms, net: str, start: float, stop: float) -> float:
    return float(np.median(waveforms.between(net, start, stop)))


def measure_duty(dut: Dut, waveforms: Waveforms, pin: str) -> Reading:
    return waveforms.duty(pin, dut.high(pin) / 2) or Reading(math.nan, 0.0)


def frequency(dut: Dut, pin: str, conditions: Conditions, window: Window) -> Outcome:
    """Starts the IC under the conditions, and measures the frequency of a pin."""
    dut.start(conditions)
    slowest, fastest = window.ends
    waveforms = switching(dut, pin, periods=8, period=1 / slowest)
    level = dut.high(pin) / 2
    first = waveforms.edges(pin, level, rising=True)[0].value
    waveforms = waveforms.with_deadline(pin, first + 5 / fastest, first + 5 / slowest, "5th rise after the first")
    hertz = waveforms.frequency(pin, level) or Reading(math.nan, 0.0)
    return Outcome(hertz.widened(WANDER * hertz.value), waveforms=waveforms)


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
        if test.pin == dut.part.regulator:
            # Held just above its own level until the conditions have switched it off, it need not be overpowered.
            dut.start(test, {test.pin: Level(round(_ABOVE * dut.predict(dut.part.regulator_voltage).high, 2))})
            dut.fixture.drive(test.pin, Level(volts, fine=True))
            dut.fixture.wait(SETTLING)
        else:
            dut.start(test, {test.pin: Level(volts, fine=True)})
        return all(dut.shows(output, state) for output, state in test.shows.items())

    what = " and ".join(f"{output} is {state}" for output, state in test.shows.items())
    low, high = window.ends
    lowest = max(0.0, low - window.width, low / 2)
    highest = min(high + window.width, 0.95 * dut.rating(test.pin))
    runs = all(dut.part.outputs[output].running == state for output, state in test.shows.items())
    reach = (lowest, highest)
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
