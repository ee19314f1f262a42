"""What a sweep reads from a board that is left running: each with the model's window at that point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import trim
from bdbench.testplans.characterization.axes import WHOLE_PERIODS, Point
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import BoardError, IncapableError
from bdbench.testplans.pins import Pins
from bdbench.testplans.waveforms import Reading

GROUP = "Sweep"
UNLIMITED = Window(-math.inf, math.nan, math.inf, "assumed", "The model has no window for it")
_EFFICIENCY = Window(80.0, 93.0, 100.0, "assumed", "No datasheet prints one; 80 % to 100 % is assumed")
_EDGES = 0.05  # assumed: the share of the light that the edges of PWM dimming may add or take
_PERIODS = 2  # of PWM dimming, in a capture
_APERTURE = 1 / 60  # seconds: the shortest that a meter averages over


def approach(dut: Dut, point: Point, earlier: "Readings | None", settling: float) -> "Readings":
    """Takes the board to the point: from an `earlier` one if it is running there, and otherwise from a fresh start."""
    fixture = dut.fixture
    last = earlier.point if earlier and earlier.point.load == point.load else None
    if last is None:
        dut.start(drives=point.before, mode=point.mode, load=point.load)
    else:
        for net in last.then.keys() - point.then.keys():
            dut.restore(net)
        for net, volts in point.levels.items():
            if volts != last.levels[net]:
                fixture.drive(net, point.before[net])
    dut.predict = point.predict
    error = earlier.dimming_error if earlier else 0.0
    if point.mode == "board":
        analog = point.axes.lighting.analog
        level = dut.predict.levels[analog]
        if last is None or last.predict.levels[analog] != level:
            error = trim(dut, analog) / max(level, 1e-3)
    drives = point.then
    if len(drives) > 1 and last and last.then:  # pins that share a generator must all leave it first
        for net in drives:
            fixture.drive(net, None)
    for net, drive in drives.items():
        fixture.drive(net, drive)
    fixture.wait(settling)
    for net in point.levels.keys() & {INPUT_RAIL, dut.part.supply}:
        dut.confirm(net, point.levels[net])
    return Readings(dut, point, error)


@dataclass
class Readings:
    """The readings at one point. Each is taken once, however many quantities rest on it."""

    dut: Dut
    point: Point
    dimming_error: float  # of the analog dimming level, as a share of it

    @cached_property
    def led_current(self) -> Reading:
        amps = self.point.axes.lighting.read_current(self.dut, self.mean)
        return amps.widened(abs(amps.value) * self.dimming_error)

    @cached_property
    def output_voltage(self) -> Reading:
        return self.point.axes.lighting.read_volts(self.dut)

    @cached_property
    def input_current(self) -> Reading:
        return self.dut.fixture.current(INPUT_RAIL)

    @property
    def efficiency(self) -> Reading:
        volts = self.dut.fixture.voltage(INPUT_RAIL, 1.1 * self.dut.predict.levels[INPUT_RAIL])
        try:
            return self.output_voltage * self.led_current / (volts * self.input_current) * 100
        except ZeroDivisionError:
            is_coarse = _input_current(self.point).low < 2 * self.input_current.bound
            words = f"The current from {INPUT_RAIL} is too small for its supply to read"
            if is_coarse:
                raise IncapableError(words) from None
            raise BoardError(words) from None

    @property
    def regulator(self) -> Reading:
        return self.dut.fixture.voltage(self.point.axes.regulator, 1.1 * _regulator(self.point).high)

    def mean(self, net: str, most: float) -> Reading:
        """A net's mean under PWM dimming, from the meter or from the scope, whichever is surer.

        A meter's aperture cuts a period of dimming short, unless whole ones fit it. A scope's need not.
        """
        fixture = self.dut.fixture
        duty = self.point.duty / 100
        frequency = self.point.frequency
        metered = fixture.voltage(net, most)
        if duty in (0, 1) or frequency % WHOLE_PERIODS == 0:
            return metered
        after = _PERIODS / frequency
        waveforms = fixture.capture({net: (-0.05 * most, most)}, after=after, interval=after / 5000)
        seen = waveforms.mean(net, 0.0, after)
        cut_short = most * min(1.0, duty * (1 - duty) / (frequency * _APERTURE))
        return min(seen, metered.widened(cut_short), key=lambda reading: reading.bound)


def _led_current(point: Point) -> Window:
    steady = point.axes.lighting.current(point.predict)
    if point.duty == 100:
        return steady
    mean = steady.scaled(point.duty / 100)
    slack = _EDGES * steady.expected * point.duty / 100
    basis = f"The steady current times the duty, which the edges are assumed to change by under {_EDGES:.0%}"
    return Window(mean.low - slack, mean.expected, mean.high + slack, "assumed", basis)


def _output_voltage(point: Point) -> Window:
    return UNLIMITED if point.load or point.duty != 100 else point.axes.lighting.volts(point.predict)


def _input_current(point: Point) -> Window:
    amps = _led_current(point)
    vin = point.predict.levels[INPUT_RAIL]
    volts = Window.around(point.load, 0.05) if point.load else point.axes.lighting.volts(point.predict)
    return replace(
        _EFFICIENCY,
        low=100 * volts.low * amps.low / _EFFICIENCY.high / vin,
        expected=100 * volts.expected * amps.expected / _EFFICIENCY.expected / vin,
        high=100 * volts.high * amps.high / _EFFICIENCY.low / vin,
        basis="The LEDs' power, at 80 % to 100 % efficiency",
    )


def _regulator(point: Point) -> Window:
    """The limits printed for the nearest load that is no lighter, or else for the heaviest."""
    limits = point.axes.regulator_limits
    amps = point.values.get("regulator_load", 0.0)
    no_lighter = [load for load in limits if load >= amps - 1e-9]
    return limits[min(no_lighter, default=max(limits))]


@dataclass(frozen=True)
class Quantity:
    """Something that a sweep can measure: how to predict it at a point, and how to read it there."""

    title: str
    unit: str
    expect: Callable[[Point], Window]
    read: Callable[[Readings], Reading]
    needs_the_stage: bool = True
    needs_steady_light: bool = False  # a supply's reading of its current is not a mean over the dimming

    def check(self, name: str, point: Point) -> Check:
        return Check(name, self.title, GROUP, self.expect(point), self.unit)


QUANTITIES = {
    "led_current": Quantity("LED current", "A", _led_current, lambda readings: readings.led_current),
    "output_voltage": Quantity("Output voltage", "V", _output_voltage, lambda readings: readings.output_voltage),
    "input_current": Quantity(
        "Input current", "A", _input_current, lambda readings: readings.input_current, needs_steady_light=True
    ),
    "efficiency": Quantity(
        "Efficiency", "%", lambda _: _EFFICIENCY, lambda readings: readings.efficiency, needs_steady_light=True
    ),
    "regulator": Quantity(
        "Regulator voltage", "V", _regulator, lambda readings: readings.regulator, needs_the_stage=False
    ),
}


def net_voltage(net: str) -> Quantity:
    """The mean voltage of any net, for which the model has no window."""

    def read(readings: Readings) -> Reading:
        if readings.point.duty == 100:
            return Pins(readings.dut).measure(net)
        return readings.mean(net, readings.dut.rating(net))

    return Quantity(f"Mean {net}", "V", lambda _: UNLIMITED, read, needs_the_stage=False)
