"""How an emulator meets the circuit behind its connectors."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bdbench.instruments.roles import Clock


class Waveform(Protocol):
    def piece(self, time: float) -> tuple[float, float, float]:
        """The level at `time`, its slope, and the strictly later time at which that straight piece ends."""


@dataclass(frozen=True)
class Steady:
    volts: float

    def piece(self, time: float) -> tuple[float, float, float]:
        return self.volts, 0.0, math.inf


@dataclass(frozen=True)
class Drive:
    """A level behind a resistance, with a limit on the current each way.

    A supply has `sink=0`, a load `source=0`, and a probe is a level of zero behind 10 MΩ. A current source is its
    compliance voltage with that current as the limit.
    """

    level: Waveform
    resistance: float
    source: float = math.inf
    sink: float = math.inf


class Terminal(Protocol):
    """One connector. It remembers its recent past, so an emulator need only look when it is asked."""

    def drive(self, drive: Drive | None) -> None:
        """What the instrument presents from now on; None is an open circuit."""

    def voltage(self, aperture: float = 0.0) -> float:
        """The mean over the last `aperture` seconds."""

    def current(self, aperture: float = 0.0) -> float:
        """The mean current out of the instrument over the last `aperture` seconds."""

    def sample(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The voltage, switching edges included, at ascending times in the past."""

    def crossing(self, level: float, rising: bool, since: float, averaged: bool = False) -> float | None:
        """When the voltage first crossed `level` that way between `since` and now: if `averaged`, less its ripple."""


class Rig(Protocol):
    """All that lies outside one emulated instrument."""

    @property
    def clock(self) -> Clock: ...

    def terminal(self, channel: int) -> Terminal: ...

    def set_relays(self, closed: frozenset[int]) -> None: ...
