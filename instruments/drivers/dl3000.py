"""Rigol DL3021 loads, after the DL3000 programming guide and data sheet."""

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.load import Mode, ScpiLoad
from bdbench.instruments.links import Link
from bdbench.instruments.roles import Sample

SPECS = ("DL3021", "DL3021A")


MODES = {
    "CC": Mode("CURR", "A", 0.0, 4.0, 40.0),
    "CV": Mode("VOLT", "V", 0.0, 15.0, 150.0),
    "CR": Mode("RES", "Ω", 0.08, 15.0, 15e3),
}


def volts_accuracy(mode: str, low_range: bool) -> Accuracy:
    """The accuracy of a voltage reading.

    Assumed, as for the current: only the quantity that is being regulated is read on its low range.
    """
    span = MODES["CV"].low_range if mode == "CV" and low_range else MODES["CV"].high_range
    return Accuracy(0.05 * PERCENT, 0.02 * PERCENT * span, 0.1e-3, noise=0.3e-3)


def amps_accuracy(mode: str, low_range: bool) -> Accuracy:
    span = MODES["CC"].low_range if mode == "CC" and low_range else MODES["CC"].high_range
    return Accuracy(0.1 * PERCENT, 0.1 * PERCENT * span, 1e-3, noise=0.5e-3)


class Dl3000(ScpiLoad):
    _MODES = MODES
    _LOCAL = ":SYST:KEY 8"
    _READ_BACK = ("ILIM", "LEV:IMM")

    def __init__(self, link: Link, model: str) -> None:
        super().__init__(link, model)
        link.ignores_stray_bytes = True  # Some units send "0.000067\n0".

    def measure_voltage(self) -> Sample:
        mode, low_range = self._known.get("mode", ("", False))
        return volts_accuracy(mode, low_range).sample(self._number(":MEAS:VOLT?"))

    def measure_current(self) -> Sample:
        mode, low_range = self._known.get("mode", ("", False))
        return amps_accuracy(mode, low_range).sample(self._number(":MEAS:CURR?"))

    def _ranges(self, mode: str, level: float, amps: float) -> tuple[bool, ...]:
        return (level <= MODES[mode].low_range,)

    def _select(self, mode: str, *low_ranges: bool) -> None:
        keyword = MODES[mode].keyword
        self._known.pop(f":SOUR:{keyword}:LEV:IMM ", None)  # A change of range can move the level.
        span = "MIN" if all(low_ranges) else "MAX"
        self._send(f":SOUR:FUNC {keyword}", f":SOUR:{keyword}:RANG {span}")
        actual = self._link.query(":SOUR:FUNC?")
        if actual != mode:
            raise self._link.reject(f":SOUR:FUNC {keyword}", f"it reads back {actual[:60]!r}")

    def _rounding(self, query: str) -> float:
        return 5e-3

    def _program(self, mode: str, level: float, amps: float) -> None:
        keyword = MODES[mode].keyword
        limit = {} if mode == "CC" else {f":SOUR:{keyword}:ILIM ": amps}
        self._set(limit | {f":SOUR:{keyword}:LEV:IMM ": level})
