"""What a sweep can vary, and what each value means on this part and board."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from bdbench.reference_models.board import INPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError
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
        """The printed ones, by the load in amps."""
        limits = {}
        for parameter in self.part.parameters.values():
            for test in (test for test in parameter.test if (test.method, test.pin) == ("voltage", self.regulator)):
                load = dict(test.then).get(test.pin, "0 A")
                limits[abs(self.part.level(test.pin, load).value)] = parameter.window
        return limits

    @property
    def temperatures(self) -> tuple[float, float, float]:
        if not self.part.temperatures:
            raise InputError(f"{self.part.path}: temperatures: is missing, so no temperature is known to be safe")
        return self.part.temperatures

    def usual(self, mode: Mode) -> dict[str, float]:
        """A sweep drives the pin of analog dimming even where the board has a divider on it."""
        predictor = Predictor(self.part, self.board)
        levels, analog = levels_under(predictor, USUAL, mode), self.lighting.analog
        return {analog: round(predictor.at(levels)(analog).expected, 3)} | levels

    def label(self, name: str) -> str:
        if name in ("adim", "regulator_load"):
            return self.lighting.analog if name == "adim" else f"{self.regulator} load"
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
        if name == "pwm_frequency":  # the duty decides
            return True
        printed = [self.nominal(name), *(self.regulator_limits if name == "regulator_load" else ())]
        if name == "adim":
            tests = (test for each in self.part.parameters.values() for test in each.test if test.method == "own")
            printed += [levels_under(Predictor(self.part, self.board), test)[self.label(name)] for test in tests]
        return any(each is not None and math.isclose(value, each, abs_tol=1e-9) for each in printed)

    def ends(self, name: str) -> tuple[float, float] | None:
        """What "min" and "max" stand for."""
        part = self.part
        if name == "temperature":
            return self.temperatures[0], self.temperatures[2]
        if name == "regulator_load":
            tested = ((each, test) for each in part.parameters.values() for test in each.test)
            available = [each.window.low for each, test in tested if test.method == "available_current"]
            return 0.0, max([*self.regulator_limits, *available])
        if name in ("adim", "load"):
            own = self.usual("board")[self.lighting.analog]
            levels = (round(own * tenths / 10, 3) for tenths in range(1, 11))
            printed = (part.pins[self.lighting.analog].operating or (0.0,))[0]
            least = printed or next(level for level in levels if self.share_at(level) > _DIMMEST - 0.5)
            return (least, own) if name == "adim" else (float(math.ceil(self.share_at(least))), 100.0)
        return {"vcc": part.pins[part.supply].operating, "pwm_duty": (0.0, 100.0)}.get(name)

    def share_at(self, volts: float) -> float:
        """Of the board's own LED current, in %, at this level of analog dimming."""
        predict = Predictor(self.part, self.board, self.usual("board"))
        dimmed = predict.at({self.lighting.analog: volts})
        return 100 * self.lighting.current(dimmed).expected / self.lighting.current(predict).expected

    def level_for(self, load: float) -> float:
        """The inverse of `share_at`, to a millivolt."""
        if load not in self._levels:
            own = self.usual("board")[self.lighting.analog]
            low, high = 0.0, own if load <= 100 else 2 * own
            while load != 100 and high - low > 5e-4:
                low, high = (middle, high) if self.share_at(middle := (low + high) / 2) < load else (low, middle)
            if abs((share := self.share_at(high)) - load) > 0.5:
                raise InputError(f"load: analog dimming cannot give {load:g} %; the nearest is {share:.0f} %")
            self._levels[load] = round(high, 3)
        return self._levels[load]


@dataclass(frozen=True)
class Point:
    """One value of each axis, as drives."""

    axes: Axes
    mode: Mode
    values: Mapping[str, float]

    @cached_property
    def levels(self) -> dict[str, float]:
        """Those that are in place before the IC is enabled."""
        axes, values = self.axes, self.values
        levels = {axes.label(name): values[name] for name in ("vcc", "vin", "adim") if name in values}
        return levels | ({axes.lighting.analog: axes.level_for(values["load"])} if "load" in values else {})

    @cached_property
    def predict(self) -> Predictor:
        """One of its own, so that what it has worked out is forgotten with the point."""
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
        """Once it runs."""
        part, drives = self.axes.part, dict[str, Drive]()
        if "regulator_load" in self.values and (amps := self.values["regulator_load"]):
            drives[self.axes.regulator] = Current(-amps, 0.0)
        if self.duty != 100:
            for name in Access(self.predict).pwm_pins:
                high = part.level(name, "high").value
                drives[name] = Train(0.0, high, self.frequency, self.duty) if self.duty else Level(0.0)
        return drives
