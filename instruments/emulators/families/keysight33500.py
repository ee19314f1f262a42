"""Keysight 33500B."""

from bdbench.instruments.drivers.generator import GeneratorSpec
from bdbench.instruments.emulators.scpi_generator import ScpiGeneratorEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, ScpiError
from bdbench.instruments.emulators.terminal import Rig


class Keysight33500Emulator(ScpiGeneratorEmulator):
    _FORM = "+.15E"
    _FLAG = Flag()
    _TOP_RAMP_FREQUENCY = 200e3

    def __init__(self, rig: Rig, seed: int | None, spec: GeneratorSpec) -> None:
        super().__init__(rig, seed, spec, f"Agilent Technologies,{spec.model},{{}},4.00-1.19-2.00-58-00")
        channel = self._channel
        self._accept("DISPlay", "DISPlay:TEXT", "DISPlay:TEXT:CLEar")
        self._keep("[SOURce#:]VOLTage:LIMit:STATe", Flag(), "limits_on", channel)
        self._define_volts("[SOURce#:]VOLTage:LIMit:HIGH", "high_limit")
        self._define_volts("[SOURce#:]VOLTage:LIMit:LOW", "low_limit")
        self._keep("[SOURce#:]BURSt:STATe", Flag(), "burst", channel)
        self._keep("TRIGger#:SOURce", Choice("IMMediate", "EXTernal", "TIMer", "BUS"), "source", channel)
        self._on("TRIGger#[:IMMediate]", lambda n: self._fire([channel(n)]))
        self._on("*TRG", self._bus_trigger)
        self._power_on()

    def _bus_trigger(self, _: int) -> None:
        self._fire([channel for channel in self._channels.values() if channel.source == "BUS"])

    def _conflict(self, what: str, code: int = -221) -> None:
        error = ScpiError(code)
        if what:
            error = ScpiError(code, f"{error.message}; {what}")
        self._report(error)

    def _apply(self, shape: str, n: int, frequency: str = "DEF", amplitude: str = "DEF", offset: str = "DEF") -> None:
        super()._apply(shape, n, frequency, amplitude, offset)
        channel = self._channel(n)
        channel.source = "IMM"
        channel.burst = False
        channel.on = True

    def _applied(self, n: int) -> str:
        channel = self._channel(n)
        levels = f"{self._volts('amplitude', n)},{self._volts('offset', n)}"
        return f'"{channel.shape} {channel.frequency:{self._FORM}},{levels}"'
