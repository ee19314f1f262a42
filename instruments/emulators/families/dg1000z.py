"""Rigol DG1000Z. Its load setting starts at 50 Ω, as the guide lists it, and a pulse's first point is its top."""

from bdbench.instruments.drivers.dg1000z import SHAPE_NAMES
from bdbench.instruments.drivers.generator import GeneratorSpec
from bdbench.instruments.emulators.generator import Channel
from bdbench.instruments.emulators.scpi_generator import ScpiGeneratorEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, word_for
from bdbench.instruments.emulators.terminal import Rig

_SOURCES = {"INT": "IMM", "EXT": "EXT", "MAN": "BUS"}


class Dg1000zEmulator(ScpiGeneratorEmulator):
    _FORM = ".6E"
    _FLAG = Flag("OFF", "ON")
    _TOP_RAMP_FREQUENCY = 500e3
    _NO_ERROR = '0,"No error"'

    def __init__(self, rig: Rig, seed: int | None, spec: GeneratorSpec) -> None:
        super().__init__(rig, seed, spec, f"Rigol Technologies,{spec.model},{{}},03.01.12")
        channel = self._channel
        burst = "[SOURce#:]BURSt"
        self._on("OUTPut#:IMPedance", self._set_load)
        self._on("OUTPut#:IMPedance?", self._handlers["OUTPut#:LOAD?"])
        self._on("[SOURce#:]VOLTage:OFFSet?", self._offset)
        self._accept("[SOURce#:]TRIGger")  # It is not in the guide, yet raises no error.
        self._keep(f"{burst}[:STATe]", self._FLAG, "burst", channel)
        self._keep(f"{burst}:IDLE", Choice("FPT", "TOP", "CENTER", "BOTTOM"), "idle", channel)
        self._define(
            f"{burst}:TRIGger:SOURce",
            Choice("INTernal", "EXTernal", "MANual"),
            lambda n: word_for(channel(n).source, _SOURCES),
            lambda n, word: setattr(channel(n), "source", _SOURCES[word]),
        )
        self._on(f"{burst}:TRIGger[:IMMediate]", self._trigger)
        self._power_on()

    def _reset(self) -> None:
        super()._reset()
        self._channels = {n: Channel(amplitude=10.0, width=500e-6, idle="FPT") for n in self._channels}

    def _first_point(self, channel: Channel, low: float, middle: float, high: float) -> float:
        return high if channel.shape in ("PULS", "SQU") else middle

    def _describe(self, error: ScpiError) -> str:
        return f'{error.code},"{error.message}"'

    def _offset(self, n: int, limit: str = "") -> str:
        return format(0, self._FORM) if self._channel(n).shape == "DC" else self._volts("offset", n, limit)

    def _trigger(self, n: int) -> None:
        channel = self._channel(n)
        if channel.on and channel.source == "BUS":
            self._fire([channel])

    def _apply(
        self, shape: str, n: int, frequency: str = "DEF", amplitude: str = "DEF", offset: str = "DEF", phase: str = "0"
    ) -> None:
        super()._apply(shape, n, frequency, amplitude, offset)
        self._channel(n).phase = Number(0, 360, default=0, clamps=True).parse(phase)

    def _applied(self, n: int) -> str:
        channel = self._channel(n)
        offset = self._volts("offset", n)
        if channel.shape == "DC":
            return f'"DC,DEF,DEF,{offset}"'
        name = SHAPE_NAMES.get(channel.shape, channel.shape)
        amplitude = self._volts("amplitude", n)
        return f'"{name},{channel.frequency:{self._FORM}},{amplitude},{offset},{channel.phase:{self._FORM}}"'
