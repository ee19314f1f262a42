"""What a sweep can vary, and what each value means on this part and board."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from bdbench.reference_models.board import INPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.tables import Parameter, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.access import Access
from bdbench.testplans.characterization.lighting import Lighting
from bdbench.testplans.dut import USUAL
from bdbench.testplans.fixture import Current, Drive, Level, Mode, Train
from bdbench.testplans.rows import levels_under

UNITS = {
    "vcc": "V",
    "vin": "V",
    "adim": "V",
    "load": "%",  # of the board's own LED current, by analog dimming
    "load_voltage": "V",  # of the electronic load, in place of the string
    "regulator_load": "A",
    "pwm_frequency": "Hz",
    "pwm_duty": "%",
    "temperature": "°C",
}
NEED_THE_STAGE = {"vin", "adim", "load", "load_voltage", "pwm_frequency", "pwm_duty"}
WHOLE_PERIODS = 300.0  # Hz: its multiples fit the meter's mains cycle, at 50 Hz and at 60 Hz
_DIMMEST = 20.0  # % of the board's own LED current: where the datasheet prints no least level, "min" gives this


@dataclass(frozen=True)
class Axes:
    """The axes of a sweep on one board: their labels, their ranges, and where the datasheet's limits hold."""

    part: Part
    board: Board
    _levels: dict[float, float] = field(default_factory=dict, repr=False, compare=False)  # of dimming, by load

    @property
    def lighting(self) -> Lighting:
        return Lighting(self.part.design)

    @cached_property
    def regulator(self) -> str:
        if self.part.regulator:
            return self.part.regulator
        raise InputError(f"The {self.part.name} has no regulator")

    @cached_property
    def regulator_limits(self) -> dict[float, Window]:
        """The printed limits of the regulator's voltage, by the load in amps."""
        limits = {}
        for parameter, test in self._tests():
            if (test.method, test.pin) == ("voltage", self.regulator):
                load = dict(test.then).get(test.pin, "0 A")
                limits[abs(self.part.level(test.pin, load).value)] = parameter.window
        return limits

    def _tests(self) -> Iterator[tuple[Parameter, Test]]:
        """Every test in the electrical table, with its parameter."""
        for parameter in self.part.parameters.values():
            for test in parameter.test:
                yield parameter, test

    @property
    def temperatures(self) -> tuple[float, float, float]:
        if not self.part.temperatures:
            raise InputError(f"{self.part.path}: temperatures: is missing, so no temperature is known to be safe")
        return self.part.temperatures

    def usual(self, mode: Mode) -> dict[str, float]:
        """The volts on each driven net where no axis moves it.

        A sweep drives the pin of analog dimming even where the board has a divider on it.
        """
        predictor = Predictor(self.part, self.board)
        levels = levels_under(predictor, USUAL, mode)
        analog = self.lighting.analog
        dimming_level = predictor.at(levels)(analog).expected
        return {analog: round(dimming_level, 3)} | levels

    def label(self, name: str) -> str:
        """What an axis is called on this part. For one that is a voltage on a net, it is that net."""
        if name == "adim":
            return self.lighting.analog
        if name == "regulator_load":
            return f"{self.regulator} load"
        words = {"vcc": self.part.supply, "vin": INPUT_RAIL, "load": "LED load", "load_voltage": "Electronic load"}
        return words.get(name) or name.replace("_", " ").capitalize().replace("Pwm", "PWM")

    def nominal(self, name: str) -> float | None:
        """Where the limits hold: the printed VCC and temperature, and otherwise the board's own operating point."""
        if name == "temperature":
            return self.temperatures[1]
        if name in ("vcc", "vin", "adim"):
            return self.usual("pin" if name == "vcc" else "board").get(self.label(name))
        return {"load": 100.0, "pwm_duty": 100.0, "regulator_load": 0.0}.get(name)

    def holds_limits(self, name: str, value: float) -> bool:
        """Whether the datasheet's limits apply at this value of an axis."""
        if name == "pwm_frequency":  # the duty decides
            return True
        printed = [self.nominal(name)]
        if name == "regulator_load":
            printed += self.regulator_limits.keys()
        if name == "adim":
            for _, test in self._tests():
                if test.method == "own":
                    levels = levels_under(Predictor(self.part, self.board), test)
                    printed.append(levels[self.label(name)])
        return any(point is not None and math.isclose(value, point, abs_tol=1e-9) for point in printed)

    def ends(self, name: str) -> tuple[float, float] | None:
        """What "min" and "max" stand for."""
        part = self.part
        if name == "temperature":
            return self.temperatures[0], self.temperatures[2]
        if name == "regulator_load":
            loads = list(self.regulator_limits)
            loads += [parameter.window.low for parameter, test in self._tests() if test.method == "available_current"]
            return 0.0, max(loads)
        if name == "adim":
            return self._least_dimming_level(), self._usual_dimming_level()
        if name == "load":
            least_share = self.share_at(self._least_dimming_level())
            return float(math.ceil(least_share)), 100.0
        return {"vcc": part.pins[part.supply].operating, "pwm_duty": (0.0, 100.0)}.get(name)

    def _usual_dimming_level(self) -> float:
        return self.usual("board")[self.lighting.analog]

    def _least_dimming_level(self) -> float:
        """The printed least level, or else the first tenth of the usual one that gives enough light."""
        printed = self.part.pins[self.lighting.analog].operating
        if printed and printed[0]:
            return printed[0]
        usual = self._usual_dimming_level()
        levels = [round(usual * tenths / 10, 3) for tenths in range(1, 11)]
        return next(level for level in levels if self.share_at(level) > _DIMMEST - 0.5)

    def share_at(self, volts: float) -> float:
        """The LED current at this level of analog dimming, in % of the board's own."""
        predict = Predictor(self.part, self.board, self.usual("board"))
        dimmed = predict.at({self.lighting.analog: volts})
        return 100 * self.lighting.current(dimmed).expected / self.lighting.current(predict).expected

    def level_for(self, load: float) -> float:
        """The level of analog dimming that gives this load: the inverse of `share_at`, to a millivolt."""
        if load not in self._levels:
            level = self._search_for(load)
            share = self.share_at(level)
            if abs(share - load) > 0.5:
                raise InputError(f"load: analog dimming cannot give {load:g} %; the nearest is {share:.0f} %")
            self._levels[load] = round(level, 3)
        return self._levels[load]

    def _search_for(self, load: float) -> float:
        usual = self._usual_dimming_level()
        if load == 100:
            return usual
        low = 0.0
        high = usual if load < 100 else 2 * usual
        while high - low > 5e-4:
            middle = (low + high) / 2
            if self.share_at(middle) < load:
                low = middle
            else:
                high = middle
        return high


@dataclass(frozen=True)
class Point:
    """One value of each axis, as drives."""

    axes: Axes
    mode: Mode
    values: Mapping[str, float]

    @cached_property
    def levels(self) -> dict[str, float]:
        """The volts that the point puts on nets before the IC is enabled."""
        levels = {}
        for name in ("vcc", "vin", "adim"):
            if name in self.values:
                levels[self.axes.label(name)] = self.values[name]
        if "load" in self.values:
            levels[self.axes.lighting.analog] = self.axes.level_for(self.values["load"])
        return levels

    @cached_property
    def predict(self) -> Predictor:
        """The predictions at this point. Each point has a new predictor, so that its cache is freed with it."""
        return Predictor(self.axes.part, self.axes.board, self.axes.usual(self.mode) | self.levels)

    @property
    def load(self) -> float | None:
        return self.values.get("load_voltage")

    @property
    def duty(self) -> float:
        return self.values.get("pwm_duty", 100.0)

    @property
    def frequency(self) -> float:
        return self.values.get("pwm_frequency", WHOLE_PERIODS)

    @property
    def before(self) -> dict[str, Drive]:
        return {net: Level(volts) for net, volts in self.levels.items()}

    @property
    def then(self) -> dict[str, Drive]:
        """The drives that are applied once the IC runs."""
        part = self.axes.part
        drives: dict[str, Drive] = {}
        amps = self.values.get("regulator_load")
        if amps:
            drives[self.axes.regulator] = Current(-amps, 0.0)
        if self.duty != 100:
            for name in Access(self.predict).pwm_pins:
                high = part.level(name, "high").value
                drives[name] = Train(0.0, high, self.frequency, self.duty) if self.duty else Level(0.0)
        return drives
