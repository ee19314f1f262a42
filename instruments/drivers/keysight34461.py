"""Keysight 34461A multimeter, after the Truevolt operating guide. The accuracy table is an assumption."""

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.scpi import ScpiDriver, on_off, text
from bdbench.instruments.roles import Sample

SPECS = ("34461A",)
DIVIDER = 10e6
HIGH_IMPEDANCE = 10e9
HIGH_IMPEDANCE_UP_TO = 10.0
_QUICK_CYCLES = 0.2
# For each range, the one-year accuracy in % of reading and % of range.
RANGES = {
    0.1: (0.0050, 0.0035),
    1.0: (0.0040, 0.0007),
    10.0: (0.0035, 0.0005),
    100.0: (0.0045, 0.0006),
    1000.0: (0.0045, 0.0010),
}
# For each integration time in mains cycles, the resolution as a share of the range.
RESOLUTIONS = {0.02: 100e-6, 0.2: 10e-6, 1.0: 3e-6, 10.0: 1e-6, 100.0: 0.3e-6}


def accuracy(span: float, cycles: float, autozero: bool = True) -> Accuracy:
    """With no autozero, the zero is assumed to drift by 2 ppm of the range and 5 µV within a few minutes."""
    of_reading, of_range = RANGES[span]
    drift = 0.0 if autozero else 2e-6 * span + 5e-6
    return Accuracy(of_reading * PERCENT, of_range * PERCENT * span + drift, 1e-7 * span, RESOLUTIONS[cycles] * span)


class Keysight34461(ScpiDriver):
    _READ_BACK = ("RANG",)

    def reset(self) -> None:
        super().reset()
        self._select(HIGH_IMPEDANCE_UP_TO)

    def switch_off(self) -> None:
        """A meter has no output."""

    def input_resistance(self, up_to: float) -> float:
        return HIGH_IMPEDANCE if self._range(up_to) <= HIGH_IMPEDANCE_UP_TO else DIVIDER

    def read_voltage(self, up_to: float) -> Sample:
        return self._read(up_to, 1.0, high_impedance=True)

    def read_loaded(self, up_to: float, quick: bool) -> Sample:
        return self._read(up_to, _QUICK_CYCLES if quick else 1.0, high_impedance=False)

    def _read(self, up_to: float, cycles: float, high_impedance: bool) -> Sample:
        span = self._range(up_to)
        self._select(span)
        autozero = cycles >= 1
        self._set(
            {"VOLT:DC:NPLC ": cycles, "VOLT:DC:ZERO:AUTO ": on_off(autozero), "VOLT:IMP:AUTO ": on_off(high_impedance)}
        )
        return accuracy(span, cycles, autozero).sample(self._number("READ?"))

    def _range(self, up_to: float) -> float:
        self._require("range", abs(up_to), 0, max(RANGES), "V")
        return next(span for span in RANGES if abs(up_to) <= span)

    def _select(self, span: float) -> None:
        if "VOLT:DC:RANG " in self._known:
            self._set({"VOLT:DC:RANG ": span})
        else:
            # CONF puts the other settings back to their defaults, so it goes first and only once.
            self._send(f"CONF:VOLT:DC {text(span)}", "VOLT:DC:NPLC 1", "VOLT:DC:ZERO:AUTO ON", "VOLT:IMP:AUTO ON")
            self._known.update(
                {"VOLT:DC:RANG ": span, "VOLT:DC:NPLC ": 1.0, "VOLT:DC:ZERO:AUTO ": "ON", "VOLT:IMP:AUTO ": "ON"}
            )
