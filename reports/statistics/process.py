"""Process capability and control charts. docs/statistics.md gives the formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import StatisticsError
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bdbench.reports.statistics.distributions import c4, d2, d3

Values = NDArray[np.float64]

_LARGEST_FOR_RANGES = 10  # the range wastes too much of a larger subgroup
# The Western Electric rules: so many of so many points in a row, beyond so many standard errors on one side.
_RULES = {1: (1, 1, 3), 2: (2, 3, 2), 3: (4, 5, 1), 4: (8, 8, 0)}
RULES = {
    1: "a point beyond 3 sigma",
    2: "two of three beyond 2 sigma on one side",
    3: "four of five beyond 1 sigma on one side",
    4: "eight in a row on one side",
}


@dataclass(frozen=True, kw_only=True)
class Capability:
    """How a process fits its limits. An index is None without the limits that it needs, or if no value differs."""

    count: int
    mean: float
    sigma_within: float
    sigma_overall: float
    low: float | None
    high: float | None
    outside: int
    cp: float | None
    cpk: float | None
    pp: float | None
    ppk: float | None


@dataclass(frozen=True)
class Chart:
    """A control chart.

    Each point has its own centre and limits, as subgroups may differ in size. A point that has no value is NaN.
    """

    name: str
    points: Values
    centre: Values
    lower: Values
    upper: Values
    signals: list[tuple[int, int]]  # a point's index, and the rule that it breaks


class _Spreads(NamedTuple):
    """Each subgroup's spread, and what mean (`bias`) and standard deviation (`scatter`) that has for a sigma of one."""

    name: str
    values: Values
    bias: Values
    scatter: Values


class Process:
    """Values in the order of production. `sizes` cuts them into subgroups; without it each stands alone."""

    def __init__(self, values: Sequence[float] | Values, sizes: Sequence[int] | None = None) -> None:
        self.values = np.asarray(values, dtype=np.float64)
        if len(self.values) < 2:
            raise StatisticsError("at least two values are needed")
        if not (np.abs(self.values) < 1e100).all():
            raise StatisticsError("a value is too large, or is not a number")
        self._sizes = np.ones(len(self.values), np.int64) if sizes is None else np.asarray(sizes)
        self._starts = np.cumsum(self._sizes) - self._sizes
        # Taken from the first, equal values have a spread of exactly zero.
        self._offsets = self.values - self.values[0]
        self.mean = float(self.values[0] + self._offsets.mean())

    def capability(self, low: float | None, high: float | None) -> Capability:
        if low is not None and high is not None and low > high:
            raise StatisticsError("the low limit is above the high one")
        values = self.values
        overall = float(self._offsets.std(ddof=1))
        cp, cpk = _indices(self.mean, self.sigma_within, low, high)
        pp, ppk = _indices(self.mean, overall, low, high)
        floor = -math.inf if low is None else low
        ceiling = math.inf if high is None else high
        return Capability(
            count=len(values),
            mean=self.mean,
            sigma_within=self.sigma_within,
            sigma_overall=overall,
            low=low,
            high=high,
            outside=int(np.count_nonzero((values < floor) | (values > ceiling))),
            cp=cp,
            cpk=cpk,
            pp=pp,
            ppk=ppk,
        )

    def charts(self) -> tuple[Chart, Chart]:
        """Where the process is, and how wide. The run rules assume a symmetric distribution, so are for the first."""
        return self._location_chart(), self._spread_chart()

    def _location_chart(self) -> Chart:
        means = self.values[0] + self._mean_offsets
        centre = np.full(len(means), self.mean)
        error = self.sigma_within / np.sqrt(self._sizes)
        if self.sigma_within:
            scores = (means - centre) / error
        else:  # with no spread, any difference is beyond 3 sigma
            scores = np.where(means == centre, 0, np.copysign(4, means - centre))
        title = "Individuals" if self._spreads.name == "Moving range" else "Subgroup mean"
        return Chart(title, means, centre, centre - 3 * error, centre + 3 * error, western_electric(scores))

    def _spread_chart(self) -> Chart:
        sigma = self.sigma_within
        name, spreads, bias, scatter = self._spreads
        lower = sigma * np.maximum(bias - 3 * scatter, 0)
        upper = sigma * (bias + 3 * scatter)
        beyond = np.flatnonzero((spreads > upper) | (spreads < lower))
        return Chart(name, spreads, sigma * bias, lower, upper, [(int(index), 1) for index in beyond])

    @cached_property
    def sigma_within(self) -> float:
        return float(np.nanmean(self._spreads.values / self._spreads.bias))

    @cached_property
    def _mean_offsets(self) -> Values:
        return np.asarray(np.add.reduceat(self._offsets, self._starts) / self._sizes)

    @cached_property
    def _spreads(self) -> _Spreads:
        values = self._offsets
        sizes = self._sizes
        starts = self._starts
        if sizes.max() == 1:
            moving = np.r_[math.nan, np.abs(np.diff(values))]
            return _Spreads("Moving range", moving, np.full(len(values), d2(2)), np.full(len(values), d3(2)))
        several = np.maximum(sizes, 2)
        if sizes.max() <= _LARGEST_FOR_RANGES:
            name = "Range"
            spreads = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
            bias = np.array([d2(size) for size in several.tolist()])
            scatter = np.array([d3(size) for size in several.tolist()])
        else:
            name = "Standard deviation"
            squares = np.add.reduceat((values - np.repeat(self._mean_offsets, sizes)) ** 2, starts)
            spreads = np.sqrt(squares / (several - 1))
            bias = np.array([c4(size) for size in several.tolist()])
            scatter = np.sqrt(1 - bias**2)
        return _Spreads(name, np.where(sizes > 1, spreads, math.nan), bias, scatter)


def in_subgroups(values: Values, size: int) -> Process:
    """A process in which consecutive values form each subgroup. The last may be short."""
    whole, rest = divmod(len(values), size)
    sizes = [size] * whole
    if rest:
        sizes.append(rest)
    return Process(values, sizes)


def western_electric(scores: Values) -> list[tuple[int, int]]:
    """The index of each point that completes a pattern, with the rule that it breaks.

    `scores` are in standard errors from the centre.
    """
    signals = []
    for rule, (needed, window, zone) in _RULES.items():
        for beyond in (scores > zone, scores < -zone):
            recent = np.convolve(beyond, np.ones(window))[: len(scores)]
            signals += [(int(index), rule) for index in np.flatnonzero(beyond & (recent >= needed))]
    return sorted(signals)


def _indices(mean: float, sigma: float, low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Cp and Cpk, or for the overall sigma Pp and Ppk."""
    limits = ((-1, low), (1, high))
    margins = [side * (limit - mean) for side, limit in limits if limit is not None]
    if not margins or not sigma or not math.isfinite(sum(map(abs, margins)) / sigma):
        return None, None
    potential = sum(margins) / (6 * sigma) if len(margins) == 2 else None
    return potential, min(margins) / (3 * sigma)
