"""What an electronic load presents at its input."""

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.emulators.terminal import Drive, Steady

# These two are assumptions.
OHMS = Accuracy(1 * PERCENT, 0.0, 1e-3)
_SATURATED = 0.025


def sink(mode: str, level: float, amps: float, start_volts: float = 0.0) -> Drive:
    """The drive of a load that draws `amps` at most. `level` is in volts for CV, in ohms for CR, and else in amps."""
    if mode == "CV":
        return Drive(Steady(max(level, 0.0)), _SATURATED / 10, source=0.0, sink=amps)
    if mode == "CR":
        return Drive(Steady(0.0), level, source=0.0, sink=amps)
    return Drive(Steady(start_volts), _SATURATED, source=0.0, sink=min(max(level, 0.0), amps))


def readout(mode: str, volts: float, amps: float) -> float:
    """The quantity that a mode regulates."""
    ohms = volts / amps if amps else 9.9e37
    return {"CV": volts, "CC": amps, "CP": volts * amps, "CR": ohms}[mode]
