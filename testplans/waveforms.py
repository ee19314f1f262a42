"""Readings, and the measurements that are taken from captured traces."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
GAIN_ERROR = 0.04  # of the least accurate scope


class ClippedError(Exception):
    """A trace left the scope's screen, so its level is unknown."""


@dataclass(frozen=True)
class Reading:
    """A measured value. The true value lies within `bound` of it.

    Bounds add linearly: errors of one instrument are not independent.
    A go/no-go result has only been placed between two levels, which lie `spread` either side of the value.
    """

    value: float
    bound: float
    spread: float = 0.0

    def __add__(self, other: "Reading") -> "Reading":
        return Reading(self.value + other.value, self.bound + other.bound, self.spread + other.spread)

    def __sub__(self, other: "Reading") -> "Reading":
        return self + other * -1

    def __mul__(self, other: "Reading | float") -> "Reading":
        other = other if isinstance(other, Reading) else Reading(other, 0.0)
        size = abs(self.value) + self.spread
        other_size = abs(other.value) + other.spread
        bound = size * other.bound + other_size * self.bound
        spread = size * other.spread + other_size * self.spread
        return Reading(self.value * other.value, bound, spread)

    def __truediv__(self, other: "Reading") -> "Reading":
        """Divides. Raises ZeroDivisionError if the divisor cannot be told from zero."""
        least = abs(other.value) - other.bound - other.spread
        if least <= 0:
            raise ZeroDivisionError
        quotient = self.value / other.value
        spread = (self.spread + abs(quotient) * other.spread) / least
        bound = (self.bound + (abs(quotient) + spread) * other.bound) / least
        return Reading(quotient, bound, spread)

    def widened(self, more: float) -> "Reading":
        return replace(self, bound=self.bound + more)


@dataclass(frozen=True)
class Waveforms:
    """Traces on one time axis, whose zero is the trigger. Bands and deadlines are what the model expects of them."""

    start: float
    interval: float
    volts: dict[str, Floats]
    accuracy: dict[str, float]
    step: dict[str, float]  # volts of one code
    time_error: float
    triggered: bool
    clipped: frozenset[str]
    bands: tuple[tuple[str, float, float, float, float, str], ...] = ()  # net, from, to, low, high, label
    deadlines: tuple[tuple[str, float, float, str], ...] = ()  # net, earliest, latest, label

    def with_band(self, net: str, times: tuple[float, float], volts: tuple[float, float], label: str) -> "Waveforms":
        return replace(self, bands=(*self.bands, (net, *times, *volts, label)))

    def with_deadline(self, net: str, earliest: float, latest: float, label: str) -> "Waveforms":
        return replace(self, deadlines=(*self.deadlines, (net, earliest, latest, label)))

    @property
    def stop(self) -> float:
        return self.start + self.interval * (min(map(len, self.volts.values())) - 1)

    def between(self, net: str, start: float, stop: float) -> Floats:
        """The samples of a trace from one time to another."""
        first = self._index(start)
        last = self._index(stop)
        return self.volts[net][first : last + 1]

    def _index(self, time: float) -> int:
        return max(0, round((time - self.start) / self.interval))

    def mean(self, net: str, start: float, stop: float) -> Reading:
        """The mean between two times. Raises ClippedError if the trace left the screen: its level is then unknown."""
        if net in self.clipped:
            raise ClippedError(f"{net} went beyond the range that a good board needs")
        return Reading(float(self.between(net, start, stop).mean()), self.accuracy[net])

    def against(self, net: str, volts: float, metered: Reading, seen: float) -> Reading:
        """A level on this trace, by comparison: the same channel showed `seen` for a level that was `metered`."""
        return metered + Reading(volts - seen, self.step[net] + GAIN_ERROR * abs(volts - seen))

    def edges(self, net: str, level: float, rising: bool) -> list[Reading]:
        """When the trace crosses the level. An edge spans all the samples that the scope cannot tell from it."""
        sign = 1 if rising else -1
        excess = (self.volts[net] - level) * sign
        sure = np.flatnonzero(abs(excess) > self.accuracy[net])
        past = excess[sure] > 0
        crossings = np.flatnonzero(past[1:] & ~past[:-1])
        times = self.start + self.interval * np.array([sure[crossings], sure[crossings + 1]])
        edges = []
        for before, after in times.T.tolist():
            bound = (after - before) / 2 + abs(after) * self.time_error
            edges.append(Reading((before + after) / 2, bound))
        return edges

    def edge(self, net: str, level: float, rising: bool, after: float = -np.inf) -> Reading | None:
        """The first such edge from the time `after` on, if there is one."""
        return next((edge for edge in self.edges(net, level, rising) if edge.value >= after), None)

    def frequency(self, net: str, level: float) -> Reading | None:
        """The mean frequency, or None if the capture holds fewer than three rising edges."""
        rises = self.edges(net, level, rising=True)
        return Reading(len(rises) - 1, 0.0) / (rises[-1] - rises[0]) if len(rises) > 2 else None

    def duty(self, net: str, level: float) -> Reading | None:
        """The duty in per cent, over the whole periods in the capture; or None if it holds none."""
        rises = self.edges(net, level, rising=True)
        if len(rises) < 2:
            return None
        # An edge's time lies between two samples, so it is nudged to name one of them.
        whole = self.between(net, rises[0].value + self.interval / 4, rises[-1].value - 0.75 * self.interval)
        share = float((whole > level).mean())
        period = (rises[-1].value - rises[0].value) / (len(rises) - 1)
        return Reading(100 * share, 100 * 2 * max(rise.bound for rise in rises) / period)
