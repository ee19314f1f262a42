"""Siglent SDL1020X loads, after the SDL1000X programming guide. The accuracy is an assumption."""

from dataclasses import dataclass

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.load import Mode, ScpiLoad
from bdbench.instruments.links import Link
from bdbench.instruments.roles import Sample

MODES = {
    "CC": Mode("CURR", "A", 0.0, 5.0, 30.0),
    "CV": Mode("VOLT", "V", 0.0, 36.0, 150.0),
    "CR": Mode("RES", "Ω", 0.03, 10e3, 10e3),
}
FUNCTIONS = {"CC": "CURRENT", "CV": "VOLTAGE", "CR": "RESISTANCE", "CP": "POWER"}
_TRIP_MARGIN = 0.05  # Above its own error, so that it does not trip at the limit itself.
_TRIP_DELAY = 0.01


@dataclass(frozen=True)
class SdlSpec:
    model: str
    step: float

    def accuracy(self, span: float) -> Accuracy:
        return Accuracy(0.05 * PERCENT, 0.05 * PERCENT * span, self.step, noise=self.step)


SPECS = (SdlSpec("SDL1020X", 0.1e-3), SdlSpec("SDL1020X-E", 1e-3))


class Sdl1000(ScpiLoad):
    """The driver. The unit cannot hold its current down in CV or CR: past the limit, its OCP switches the input off."""

    _LOCAL = None
    _MODES = MODES

    def __init__(self, link: Link, spec: SdlSpec) -> None:
        super().__init__(link, spec.model)
        self._spec = spec

    def reset(self) -> None:
        self._known.clear()
        self.switch_off()
        self._switch("SYST:SENS ", "SYST:SENS?", False)
        self._switch(":VOLT:LATC ", ":VOLT:LATC?", False)
        self._put(":VOLT:LEV:ON", 0.0)  # Below this voltage it would draw nothing.

    def measure_voltage(self) -> Sample:
        return self._measure("MEAS:VOLT?", self._known.get("VRANG", MODES["CV"].high_range))

    def measure_current(self) -> Sample:
        return self._measure("MEAS:CURR?", self._known.get("IRANG", MODES["CC"].high_range))

    def _measure(self, query: str, span: float) -> Sample:
        value = self._number(query)
        if self._known.get(":SOUR:INP:STAT ") and not self._input_is_on():
            raise self._refusal(query, "its protection has switched the input off")
        return self._spec.accuracy(span).sample(value)

    def _ranges(self, mode: str, level: float, amps: float) -> tuple[bool, ...]:
        low_amps = amps + _TRIP_MARGIN <= MODES["CC"].low_range
        low_volts = mode == "CV" and level <= MODES["CV"].low_range  # Only in CV is the voltage known beforehand.
        return low_amps, low_volts

    def _select(self, mode: str, *low_ranges: bool) -> None:
        keyword = MODES[mode].keyword
        self._known.pop(f":SOUR:{keyword}:LEV:IMM", None)  # A change of range can move the level.
        self._send(f":SOUR:FUNC {keyword}")
        actual = self._link.query(":SOUR:FUNC?")
        if actual != FUNCTIONS[mode]:
            raise self._refusal(f":SOUR:FUNC {keyword}", f"it reads back {actual[:60]!r}")
        for name, row, low in zip(("IRANG", "VRANG"), (MODES["CC"], MODES["CV"]), low_ranges, strict=True):
            span = row.low_range if low else row.high_range
            self._put(f":SOUR:{keyword}:{name}", span)
            self._known[name] = span
        self._put(":CURR:PROT:DEL", _TRIP_DELAY)
        self._switch(":CURR:PROT:STAT ", ":CURR:PROT:STAT?", True)

    def _program(self, mode: str, level: float, amps: float) -> None:
        trip = min(amps + _TRIP_MARGIN, MODES["CC"].high_range)
        settings = [(":CURR:PROT:LEV", trip), (f":SOUR:{MODES[mode].keyword}:LEV:IMM", level)]
        rising = trip >= self._known.get(":CURR:PROT:LEV", 0.0)
        if not rising:
            settings.reverse()
        for header, value in settings:
            self._put(header, value)

    def _put(self, header: str, value: float) -> None:
        if self._known.pop(header, None) != value:
            command = f"{header} {round(value, 3):.10g}"
            self._send(command)
            self._check(command, header + "?", value, 0.6e-3 + 1e-6 * value)
        self._known[header] = value

    def _send(self, *commands: str) -> None:
        """Send commands, and wait for each: writes in a burst overrun its buffer.

        Its error queue is no use, since a bad number is clamped in silence.
        """
        for command in commands:
            self._link.write(command)
            reply = self._link.query("*OPC?")
            if reply != "1":
                raise self._garbled(f"{command}; *OPC?", reply)
