"""Keysight 34461A. Only DC volts meet the terminal: the other functions read an open input."""

import math
from dataclasses import dataclass
from functools import partial

from bdbench.instruments.drivers import keysight34461 as facts
from bdbench.instruments.emulators.scpi import MAINS_CYCLE, ScpiEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, quoted
from bdbench.instruments.emulators.terminal import Drive, Rig, Steady

_OVERLOAD = 9.9e37
_OVERRANGE = 1.2
_AMPS = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 3.0, 10.0)
_OHMS = tuple(10.0**power for power in range(2, 9))
_FUNCTIONS = {
    "VOLT": ("VOLTage[:DC]", tuple(facts.RANGES)),
    "VOLT:AC": ("VOLTage:AC", (0.1, 1.0, 10.0, 100.0, 750.0)),
    "CURR": ("CURRent[:DC]", _AMPS),
    "CURR:AC": ("CURRent:AC", _AMPS),
    "RES": ("RESistance", _OHMS),
    "FRES": ("FRESistance", _OHMS),
    "FREQ": ("FREQuency", (3.0, 300e3)),
}
_READING = Number(-_OVERLOAD, _OVERLOAD)


@dataclass
class _Function:
    ranges: tuple[float, ...]
    span: float
    autorange: bool = True
    cycles: float = 10.0
    autozero: bool = True

    @property
    def spans(self) -> Number:
        return Number(self.ranges[0], self.ranges[-1], default=self.ranges[-1])

    def choose(self, text: str) -> None:
        wanted = abs(self.spans.unchecked(text))
        if wanted > self.ranges[-1]:
            raise ScpiError(-222)
        self.span = next(span for span in self.ranges if wanted <= span)
        self.autorange = False

    def integrate(self, cycles: float) -> None:
        self.cycles = next(offered for offered in facts.RESOLUTIONS if cycles <= offered)

    def resolve(self, resolution: float) -> None:
        enough = (cycles for cycles, share in facts.RESOLUTIONS.items() if share * self.span <= resolution * 1.001)
        self.cycles = next(enough, max(facts.RESOLUTIONS))

    @property
    def resolution(self) -> float:
        return facts.RESOLUTIONS[self.cycles] * self.span


class Keysight34461Emulator(ScpiEmulator):
    def __init__(self, rig: Rig, seed: int | None, model: str) -> None:
        identity = f"Keysight Technologies,{model},{{}},A.02.14-02.40-02.14-00.49-03-01"
        super().__init__(rig, seed, model, identity, 1)
        self._accept("SYSTem:LOCal", "SYSTem:BEEPer[:IMMediate]", "DISPlay[:STATe]", "DISPlay:TEXT[:DATA]")
        self._on("[SENSe:]FUNCtion[:ON]", self._set_function)
        self._on("[SENSe:]FUNCtion[:ON]?", lambda _: f'"{self._name}"')
        self._on("CONFigure?", self._configuration)
        self._keep("[SENSe:]VOLTage[:DC]:IMPedance:AUTO", Flag(), "_high_impedance")
        self._keep("SAMPle:COUNt", Number(1, 10_000, form="+.0f", default=1), "_samples")
        self._keep("TRIGger:SOURce", Choice("IMMediate", "BUS", "EXTernal"), "_source")
        self._on("INITiate[:IMMediate]", self._initiate)
        self._on("ABORt", self._abort)
        self._on("*TRG", self._trigger)
        self._on("FETCh?", self._fetch)
        self._on("READ?", self._read)
        for name in _FUNCTIONS:
            self._define_function(name)
        self._power_on()

    def _define_function(self, name: str) -> None:
        notation = _FUNCTIONS[name][0]
        sense = f"[SENSe:]{notation}"

        def function(_: int) -> _Function:
            return self._functions[name]

        self._keep(f"{sense}:RANGe", lambda n: function(n).spans, "span", function)
        self._on(f"{sense}:RANGe", lambda n, text: function(n).choose(text))
        self._keep(f"{sense}:RANGe:AUTO", Flag(), "autorange", function)
        if name in ("VOLT", "CURR", "RES", "FRES"):
            cycles = Number(0.02, 100, default=10)
            self._define(
                f"{sense}:NPLCycles", cycles, lambda n: function(n).cycles, lambda n, x: function(n).integrate(x)
            )
            self._define(
                f"{sense}:RESolution",
                Number(0, 1e6),
                lambda n: function(n).resolution,
                lambda n, x: function(n).resolve(x),
            )
            self._keep(f"{sense}:ZERO:AUTO", Flag(), "autozero", function)
        self._on(f"CONFigure:{notation}", partial(self._configure, name))
        self._on(f"MEASure:{notation}?", partial(self._measure, name))

    def _reset(self) -> None:
        self._functions = {name: _Function(ranges, ranges[-1]) for name, (_, ranges) in _FUNCTIONS.items()}
        self._configure("VOLT", 0)

    def _refresh(self) -> None:
        low_range = self._name == "VOLT" and self._functions["VOLT"].span <= facts.HIGH_IMPEDANCE_UP_TO
        ohms = facts.HIGH_IMPEDANCE if low_range and self._high_impedance else facts.DIVIDER
        self._present(1, Drive(Steady(0.0), ohms))

    def _set_function(self, _: int, text: str) -> None:
        self._name = quoted(text, {name: notation for name, (notation, _) in _FUNCTIONS.items()})

    def _configure(self, name: str, _: int, span: str = "AUTO", resolution: str = "DEF") -> None:
        ranges = _FUNCTIONS[name][1]
        function = _Function(ranges, self._functions[name].span)
        if span not in ("AUTO", "DEF", "DEFAULT"):
            function.choose(span)
        if resolution not in ("DEF", "DEFAULT"):
            if function.autorange and not resolution.startswith("M"):
                raise ScpiError(-221, "Settings conflict; a resolution needs a fixed range")
            function.resolve(Number(0, 1e6).parse(resolution))
        self._name = name
        self._functions[name] = function
        self._high_impedance = False
        self._waiting = False
        self._samples = 1.0
        self._source = "IMM"
        self._readings: list[float] = []

    def _configuration(self, _: int) -> str:
        function = self._functions[self._name]
        return f'"{self._name} {_READING.show(function.span)},{_READING.show(function.resolution)}"'

    def _measure(self, name: str, n: int, span: str = "AUTO", resolution: str = "DEF") -> str:
        self._configure(name, n, span, resolution)
        self._refresh()
        return self._read(n)

    def _read(self, n: int) -> str:
        if self._source == "BUS":
            raise ScpiError(-214)
        self._initiate(n)
        return self._fetch(n)

    def _initiate(self, n: int) -> None:
        self._readings = []
        self._waiting = True
        if self._source == "IMM":
            self._trigger(n)

    def _abort(self, _: int) -> None:
        self._waiting = False

    def _trigger(self, _: int) -> None:
        if not self._waiting or self._source == "EXT":
            raise ScpiError(-211)
        self._readings = [self._convert() for _ in range(round(self._samples))]
        self._waiting = False

    def _fetch(self, _: int) -> str:
        if not self._readings:
            raise ScpiError(-230)
        return ",".join(map(_READING.show, self._readings))

    def _convert(self) -> float:
        function = self._functions[self._name]
        terminal = self._rig.terminal(1)
        if self._name == "VOLT" and function.autorange:
            volts = abs(terminal.voltage())
            function.span = next((span for span in function.ranges if volts <= _OVERRANGE * span), function.ranges[-1])
            self._refresh()
        aperture = function.cycles * MAINS_CYCLE
        self._clock.sleep(aperture * (2 if function.autozero else 1))
        if self._name != "VOLT":
            return _OVERLOAD if self._name.endswith("RES") else 0.0
        accuracy = facts.accuracy(function.span, function.cycles, function.autozero)
        volts = self._deviations.reading(function.span, accuracy, terminal.voltage(aperture))
        if abs(volts) <= _OVERRANGE * function.span:
            return volts
        return math.copysign(_OVERLOAD, volts)
