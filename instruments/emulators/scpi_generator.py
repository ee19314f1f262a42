"""The commands that generators with a SCPI tree share."""

import math
from abc import abstractmethod
from functools import partial

from bdbench.instruments.drivers.generator import LEAST_AMPLITUDE, PEAK, GeneratorSpec
from bdbench.instruments.emulators.generator import Channel, GeneratorEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, short
from bdbench.instruments.emulators.terminal import Rig

SHAPES = ("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARBitrary", "DC")
INFINITY = 9.9e37


class ScpiGeneratorEmulator(GeneratorEmulator):
    _FORM: str
    _FLAG: Flag

    def __init__(self, rig: Rig, seed: int | None, spec: GeneratorSpec, identity: str) -> None:
        super().__init__(rig, seed, spec, identity)
        self._accept("SYSTem:BEEPer[:IMMediate]", "[SOURce#:]PHASe:SYNChronize", "OUTPut#:SYNC")
        self._define_levels()
        self._define_timing()
        self._define_burst()
        self._on("[SOURce#:]APPLy?", self._applied)
        for shape in SHAPES:
            self._on(f"[SOURce#:]APPLy:{shape}", partial(self._apply, short(shape)))

    def _apply(self, shape: str, n: int, frequency: str = "DEF", amplitude: str = "DEF", offset: str = "DEF") -> None:
        if shape != "DC":
            self._set_frequency(n, Number(1e-6, self._spec.hertz, "HZ", default=1e3).parse(frequency))
            self._set_volts("amplitude", n, amplitude)
        self._set_volts("offset", n, offset)
        self._set_shape(n, shape)

    @abstractmethod
    def _applied(self, n: int) -> str: ...

    def _define_burst(self) -> None:
        channel = self._channel
        burst = "[SOURce#:]BURSt"
        self._keep(f"{burst}:MODE", Choice("TRIGgered", "GATed"), "burst_mode", channel)
        self._keep(f"{burst}:INTernal:PERiod", Number(1e-6, 8000, "S", self._FORM), "burst_period", channel)
        self._on(f"{burst}:NCYCles", self._set_cycles)
        self._on(f"{burst}:NCYCles?", lambda n: format(min(channel(n).cycles, INFINITY), self._FORM))

    def _define_levels(self) -> None:
        channel = self._channel
        self._keep("OUTPut#[:STATe]", self._FLAG, "on", channel)
        self._keep("OUTPut#:POLarity", Choice("NORMal", "INVerted"), "polarity", channel)
        self._on("OUTPut#:LOAD", self._set_load)
        self._on("OUTPut#:LOAD?", lambda n: format(min(channel(n).load, INFINITY), self._FORM))
        self._keep("[SOURce#:]VOLTage:UNIT", Choice("VPP"), "unit", channel)
        self._keep("[SOURce#:]VOLTage:RANGe:AUTO", self._FLAG, "autorange", channel)
        for keyword, name in (("", "amplitude"), (":OFFSet", "offset"), (":HIGH", "high"), (":LOW", "low")):
            self._define_volts(f"[SOURce#:]VOLTage{keyword}", name)

    def _define_volts(self, notation: str, name: str) -> None:
        self._on(notation, partial(self._set_volts, name))
        self._on(notation + "?", partial(self._volts, name))

    def _define_timing(self) -> None:
        channel = self._channel
        function = "[SOURce#:]FUNCtion"
        hertz = Number(1e-6, self._spec.hertz, "HZ", self._FORM, 1e3)
        period = Number(1 / self._spec.hertz, 1e6, "S", self._FORM, 1e-3)
        percent = Number(0, 100, form=self._FORM)
        degrees = Number(-360, 360, form=self._FORM, default=0)
        self._define(f"{function}[:SHAPe]", Choice(*SHAPES), lambda n: channel(n).shape, self._set_shape)
        self._define("[SOURce#:]FREQuency", hertz, lambda n: channel(n).frequency, self._set_frequency)
        self._define(
            f"{function}:PULSe:PERiod",
            period,
            lambda n: 1 / channel(n).frequency,
            lambda n, seconds: self._set_frequency(n, 1 / seconds),
        )
        self._define(
            f"{function}:PULSe:DCYCle",
            percent,
            lambda n: 100 * channel(n).width * channel(n).frequency,
            lambda n, duty: setattr(channel(n), "width", duty / 100 / channel(n).frequency),
        )
        self._keep(f"{function}:PULSe:WIDTh", Number(self._spec.least_width, 1e6, "S", self._FORM), "width", channel)
        self._keep(f"{function}:PULSe:HOLD", Choice("WIDTh", "DCYCle"), "hold", channel)
        for edge in ("[:BOTH]", ":LEADing", ":TRAiling"):
            self._keep(f"{function}:PULSe:TRANsition{edge}", Number(8.4e-9, 1e-6, "S", self._FORM), "edge", channel)
        self._keep(f"{function}:SQUare:DCYCle", Number(0.01, 99.99, form=self._FORM), "duty", channel)
        self._keep(f"{function}:RAMP:SYMMetry", percent, "symmetry", channel)
        self._keep("[SOURce#:]PHASe", degrees, "phase", channel)
        self._keep("[SOURce#:]BURSt:PHASe", degrees, "burst_phase", channel)

    def _set_load(self, n: int, text: str) -> None:
        channel = self._channel(n)
        if channel.limits_on:
            raise ScpiError(-221, "Settings conflict; cannot change the load while limits are on")
        ohms = Number(1, 10e3, "OHM", default=50)
        endless = text in ("INF", "INFINITY") or ohms.unchecked(text) >= INFINITY
        channel.load = math.inf if endless else ohms.parse(text)

    def _set_cycles(self, n: int, text: str) -> None:
        self._channel(n).cycles = math.inf if text in ("INF", "INFINITY") else round(Number(1, 1e8).parse(text))

    def _range(self, name: str, channel: Channel) -> Number:
        low, high = (LEAST_AMPLITUDE, 2 * PEAK) if name == "amplitude" else (-PEAK, PEAK)
        default = 0.1 if name == "amplitude" else 0.0
        return Number(low * channel.divider, high * channel.divider, "V", self._FORM, default, clamps=True)

    def _volts(self, name: str, n: int, limit: str = "") -> str:
        channel = self._channel(n)
        number = self._range(name, channel)
        if limit:
            return number.show(number.named(limit))
        return number.show(round(getattr(channel, name) * channel.divider, 12))

    def _set_volts(self, name: str, n: int, text: str) -> None:
        channel = self._channel(n)
        number = self._range(name, channel)
        text = text.removesuffix("PP")
        if number.unchecked(text) != number.parse(text):
            self._conflict("value clipped to its limit", -222)
        volts = number.parse(text) / channel.divider
        if name in ("low", "high"):
            self._set_level(channel, name, volts)
        else:
            setattr(channel, name, volts)

    def _set_level(self, channel: Channel, name: str, volts: float) -> None:
        """Set the high or the low level. It drags the other along if they would come too close."""
        floor, ceiling = channel.bounds
        if name == "high":
            high = min(max(volts, floor + LEAST_AMPLITUDE), ceiling)
            low = min(channel.low, high - LEAST_AMPLITUDE)
            clipped = abs(high - volts)
            dragged = channel.low - low
        else:
            low = min(max(volts, floor), ceiling - LEAST_AMPLITUDE)
            high = max(channel.high, low + LEAST_AMPLITUDE)
            clipped = abs(low - volts)
            dragged = high - channel.high
        if dragged > 1e-9 or clipped > 1e-9:
            self._conflict("a level was moved")
        channel.amplitude = high - low
        channel.offset = (high + low) / 2
