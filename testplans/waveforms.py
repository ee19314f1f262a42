"""Readings, and the measurements that are taken from captured traces."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bdbench.testplans.edges import Despiked, despiked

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
    scatter: float = field(default=0.0, repr=False, compare=False)  # the part of the bound that repeats average down

    def __add__(self, other: "Reading") -> "Reading":
        scatter = self.scatter + other.scatter
        return Reading(self.value + other.value, self.bound + other.bound, self.spread + other.spread, scatter)

    def __sub__(self, other: "Reading") -> "Reading":
        return self + other * -1

    def __mul__(self, other: "Reading | float") -> "Reading":
        other = other if isinstance(other, Reading) else Reading(other, 0.0)
        size = abs(self.value) + self.spread
        other_size = abs(other.value) + other.spread
        bound = size * other.bound + other_size * self.bound
        spread = size * other.spread + other_size * self.spread
        return Reading(self.value * other.value, bound, spread, size * other.scatter + other_size * self.scatter)

    def __truediv__(self, other: "Reading") -> "Reading":
        """Divides. Raises ZeroDivisionError if the divisor cannot be told from zero."""
        least = abs(other.value) - other.bound - other.spread
        if least <= 0:
            raise ZeroDivisionError
        quotient = self.value / other.value
        spread = (self.spread + abs(quotient) * other.spread) / least
        bound = (self.bound + (abs(quotient) + spread) * other.bound) / least
        return Reading(quotient, bound, spread, self.scatter / least)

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
    # By net, level and direction, the times of the edges that were asked for. A copy shares it with its original.
    picked: dict[tuple[str, float, bool], set[float]] = field(default_factory=dict, repr=False, compare=False)
    _despiked: dict[str, tuple[Floats, Despiked]] = field(default_factory=dict, repr=False, compare=False)

    def with_band(self, net: str, times: tuple[float, float], volts: tuple[float, float], label: str) -> "Waveforms":
        return replace(self, bands=(*self.bands, (net, *times, *volts, label)))

    def with_deadline(self, net: str, earliest: float, latest: float, label: str) -> "Waveforms":
        return replace(self, deadlines=(*self.deadlines, (net, earliest, latest, label)))

    @property
    def stop(self) -> float:
        return self.start + self.interval * (min(map(len, self.volts.values())) - 1)

    def between(self, net: str, start: float, stop: float) -> Floats:
        """The samples of a trace from one time to another."""
        return self.volts[net][self._index(start) : self._index(stop) + 1]

    def settled(self, net: str, start: float | None = None, stop: float | None = None) -> Floats:
        """The same with no spikes or wild samples, so that an extreme means something. By default, the whole trace."""
        first = 0 if start is None else self._index(start)
        end = None if stop is None else self._index(stop) + 1
        return self._without_spikes(net).volts[first:end]

    def _without_spikes(self, net: str) -> Despiked:
        volts = self.volts[net]
        if net not in self._despiked or self._despiked[net][0] is not volts:  # a copy may have other samples
            self._despiked[net] = volts, despiked(volts, self.interval, self.accuracy[net])
        return self._despiked[net][1]

    def _index(self, time: float) -> int:
        return max(0, round((time - self.start) / self.interval))

    def mean(self, net: str, start: float, stop: float) -> Reading:
        """The mean between two times. Raises ClippedError if the trace left the screen: its level is then unknown."""
        if net in self.clipped:
            raise ClippedError(f"{net} went beyond the range that a good board needs")
        return Reading(float(self.between(net, start, stop).mean()), self.accuracy[net])

    def level(self, net: str, start: float, stop: float) -> Reading:
        """The median between two times, for a trace that has settled there. It raises as `mean` does."""
        mean = self.mean(net, start, stop)
        median = float(np.median(self.between(net, start, stop)))
        # A median is one of the converter's codes. The mean of the samples around it resolves finer.
        volts = self.between(net, start, stop)
        near = volts[abs(volts - median) <= 3 * self.step[net]]
        return replace(mean, value=float(near.mean()) if near.size else median)

    def against(self, net: str, volts: float, metered: Reading, seen: float) -> Reading:
        """A level on this trace, by comparison: the same channel showed `seen` for a level that was `metered`."""
        return metered + Reading(volts - seen, self.step[net] + GAIN_ERROR * abs(volts - seen))

    def edges(self, net: str, level: float, rising: bool) -> list[Reading]:
        """When the trace crosses the level. An edge spans all the samples that the scope cannot tell from it."""
        return self._pick(net, level, rising, self._all_edges(net, level, rising))

    def _pick(self, net: str, level: float, rising: bool, edges: list[Reading]) -> list[Reading]:
        self.picked.setdefault((net, level, rising), set()).update(edge.value for edge in edges)
        return edges

    def _all_edges(self, net: str, level: float, rising: bool) -> list[Reading]:
        doubt = self.accuracy[net]
        crossings = self._without_spikes(net).crossings(level - doubt, level + doubt, rising)
        times = self.start + self.interval * np.array(crossings)
        edges = []
        for before, after in times.T.tolist():
            bound = (after - before) / 2 + abs(after) * self.time_error
            edges.append(Reading((before + after) / 2, bound))
        return edges

    def edge(self, net: str, level: float, rising: bool, after: float = -np.inf) -> Reading | None:
        """The first such edge from the time `after` on, if there is one."""
        later = [edge for edge in self._all_edges(net, level, rising) if edge.value >= after]
        return next(iter(self._pick(net, level, rising, later[:1])), None)

    def frequency(self, net: str, level: float) -> Reading | None:
        """The mean frequency, or None if the capture holds fewer than three rising edges."""
        rises = self.edges(net, level, rising=True)
        return Reading(len(rises) - 1, 0.0) / (rises[-1] - rises[0]) if len(rises) > 2 else None

    def duty(self, net: str, level: float) -> Reading | None:
        """The duty in per cent, over the whole periods in the capture; or None if it holds none."""
        rises = self.edges(net, level, rising=True)
        if len(rises) < 2:
            return None
        falls = self.edges(net, level, rising=False)
        falls = [fall for fall in falls if rises[0].value < fall.value < rises[-1].value]
        time_high = sum(fall.value - rise.value for rise, fall in zip(rises, falls, strict=False))
        whole = rises[-1].value - rises[0].value
        doubt = max(rise.bound for rise in rises) + max(fall.bound for fall in falls)
        return Reading(100 * time_high / whole, 100 * doubt * len(falls) / whole)
