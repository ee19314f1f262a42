"""A stretch of time over which the circuit is linear, solved in closed form."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bdbench.reference_models.circuit.conditions import ConditionMatrix
from bdbench.reference_models.circuit.linear import Analog, Linear
from bdbench.reference_models.circuit.network import Amplitudes, Floats, Network, network_of
from bdbench.reference_models.circuit.port import Ripple

HORIZON = 1e4  # seconds: no segment is longer
_LANDING = 2e-7  # a segment ends this many volts past its condition, give or take half
_SOFT_LANDING = 0.03  # or, past a soft one, this share of its fall between two times of the grid
_GRID = np.geomspace(1e-8, HORIZON, 49)[:, None]
_GRID_TIMES = _GRID[:, 0].tolist()
_MOST_TRIES = 40


class Bracket(NamedTuple):
    """A condition that holds at `early` and is broken at `late`, with its margins then and at the segment's start."""

    slopes: Floats
    soft: bool
    base: float
    early: float
    late: float
    before: float
    after: float


class Segment:
    """The course of every node from one event to the next.

    Times are seconds since its start: one float, or a column of them for a row of results each.
    """

    def __init__(self, start: float, volts: Floats, network: Network, amps: Floats, ramps: Floats | None) -> None:
        self.start = start
        self.stop = math.inf
        self.volts = volts
        self._network_key = network.key  # a history that held the matrices themselves would take 150 MB more
        self.published: Mapping[str, Analog] = {}
        self.ripples: Sequence[Ripple] = ()
        self._rates, self._shapes, excitation, self._unstable = network.modes
        self._weights = excitation.dot(network.conductance.dot(volts) + amps)
        self._drift: Floats | None = None
        if ramps is not None:
            self._drift = network.response(ramps)
            self._ramp_weights = excitation.dot(network.conductance.dot(self._drift) + ramps) / self._rates
            self._drift[-1] = 1.0  # the last entry is elapsed time

    def impedances(self, node: int) -> list[float]:
        return network_of(*self._network_key).impedances(node)

    def _amplitudes(self, elapsed: Floats | float) -> Amplitudes:
        exponent = self._rates * elapsed
        if self._unstable:
            np.minimum(exponent.real, 50.0, out=exponent.real)  # a condition ends such a mode long before this
        growth = np.expm1(exponent)
        amplitudes: Amplitudes = self._weights * growth
        if self._drift is not None:
            series = exponent * exponent * (0.5 + exponent / 6)
            amplitudes += self._ramp_weights * np.where(abs(exponent) < 1e-4, series, growth - exponent)
        return amplitudes

    def _moves(self, elapsed: Floats | float) -> Floats:
        """How far each node has moved."""
        moves: Floats = self._amplitudes(elapsed).dot(self._shapes).real
        return moves if self._drift is None else moves + self._drift * elapsed

    def after(self, elapsed: Floats | float) -> Floats:
        """The volts on every node after this long."""
        return self.volts + self._moves(elapsed)

    def follow(self, numbers: list[Analog], elapsed: Floats) -> Floats:
        """Each number's course over these times, a row for each."""
        slopes = np.zeros((len(self.volts), len(numbers)))
        offsets = []
        for column, number in enumerate(numbers):
            if isinstance(number, Linear):
                offsets.append(number.offset)
                for node, slope in number.slopes.items():
                    slopes[node, column] = slope
            else:
                offsets.append(number)
        times = elapsed[:, None]
        courses: Floats = self._amplitudes(times).dot(self._shapes.dot(slopes)).real
        if self._drift is not None:
            courses = courses + self._drift.dot(slopes) * times
        courses += self.volts.dot(slopes) + offsets
        return courses.T

    def brackets(self, conditions: ConditionMatrix[Any], margins: Floats, within: float) -> list[Bracket]:
        """The conditions that break first on a coarse grid of times, given their margins at the start."""
        times = _GRID[: bisect_left(_GRID_TIMES, within) + 1].copy()
        times[-1] = within
        moves = self._moves(times)
        # Most conditions are further from breaking than their nodes ever move.
        reach = conditions.magnitudes.dot(np.maximum.reduce(abs(moves)))
        suspects = (reach - margins > _LANDING / 2).nonzero()[0]
        if not len(suspects):
            return []
        slopes = conditions.slopes.take(suspects, axis=0)
        bases = margins[suspects]
        courses = moves.dot(slopes.T) + bases
        is_broken = courses < -_LANDING / 2
        first, column = divmod(int(is_broken.argmax()), len(suspects))
        if not is_broken[first, column]:
            return []
        early = times.item(first - 1) if first else 0.0
        late = times.item(first)
        before = courses[first - 1] if first else bases
        after = courses[first]
        brackets = []
        for n in is_broken[first].nonzero()[0].tolist():
            soft = conditions.soft[suspects[n]]
            brackets.append(Bracket(slopes[n], soft, bases.item(n), early, late, before.item(n), after.item(n)))
        return brackets

    def first_break(self, brackets: list[Bracket]) -> float:
        """The time just after the first of these conditions has broken."""
        late = brackets[0].late
        for bracket in sorted(brackets, key=_share_to_break):
            if late < bracket.late:
                bracket = bracket._replace(late=late, after=self._margin(bracket, late))
            if bracket.after < -_LANDING / 2:
                late = self._land(bracket)
        return late

    def _margin(self, bracket: Bracket, elapsed: float) -> float:
        return bracket.base + float(bracket.slopes.dot(self._moves(elapsed)))

    def _land(self, bracket: Bracket) -> float:
        """The time just after a condition breaks, by the secant method. A step out of the bracket halves it instead."""
        tolerance = _LANDING / 2
        if bracket.soft:
            tolerance = max(tolerance, _SOFT_LANDING * (bracket.before - bracket.after))
        aim = -_LANDING / 2 - tolerance
        early = bracket.early
        late = bracket.late
        time = late
        miss = bracket.after - aim
        slope = (bracket.after - bracket.before) / (late - early)
        for _ in range(_MOST_TRIES):
            if abs(miss) < tolerance:
                return time
            last_time = time
            last_miss = miss
            if slope:
                time -= miss / slope
            if not slope or not early < time < late:
                time = (early + late) / 2
            if time == last_time:
                break
            miss = self._margin(bracket, time) - aim
            slope = (miss - last_miss) / (time - last_time)
            if miss > 0:
                early = time
            else:
                late = time
        return late


def _share_to_break(bracket: Bracket) -> float:
    """How far through its bracket a condition would break, if its margin fell in a straight line."""
    return bracket.before / (bracket.before - bracket.after)
