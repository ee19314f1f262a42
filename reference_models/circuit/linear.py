"""Numbers that know how they depend on the node voltages.

Model code does plain arithmetic on them. Each comparison leaves an event condition behind, so the solver knows exactly
when that code would take another branch, and need not run it until then.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

# A product is linearised, and holds while each factor stays this near: in a transient, the error is at most the square
# of the fraction. The solver linearises again once things have come to rest, which leaves a steady state exact.
TRUST_FRACTION = 0.2
TRUST_VOLTS = 0.01

# Slopes, offset, sign and softness. It holds while sign × (slopes · volts + offset) ≥ 0. A soft one marks no kink, only
# a stale linearisation.
EventCondition = tuple[dict[int, float], float, float, bool]


class Linear:
    """slopes · volts + offset, which comes to `value` at present."""

    __slots__ = ("_trusted", "conditions", "offset", "slopes", "value")

    def __init__(self, value: float, slopes: dict[int, float], offset: float, conditions: list[EventCondition]) -> None:
        self.value = value
        self.slopes = slopes
        self.offset = offset
        self.conditions = conditions
        self._trusted = False

    def _combine(self, own: float, other: Linear, theirs: float, value: float, constant: float = 0.0) -> Linear:
        """own × self + theirs × other + constant, which comes to `value` at present."""
        slopes = self.slopes.copy()
        if own != 1.0:
            for node in slopes:
                slopes[node] *= own
        for node, slope in other.slopes.items():
            slopes[node] = slopes.get(node, 0.0) + theirs * slope
        return Linear(value, slopes, own * self.offset + theirs * other.offset + constant, self.conditions)

    def _scaled(self, factor: float, value: float, constant: float = 0.0) -> Linear:
        slopes = self.slopes.copy()
        for node in slopes:
            slopes[node] *= factor
        return Linear(value, slopes, self.offset * factor + constant, self.conditions)

    def _tangent(self, value: float, slope: float) -> Linear:
        """A function of this number, as its tangent at the present value."""
        self._trust()
        return self._scaled(slope, value, value - self.value * slope)

    def _trust(self) -> None:
        """Has the linearisation renewed once this number has moved too far for it."""
        if not self._trusted:
            self._trusted = True
            steepest = max(map(abs, self.slopes.values()))
            self.keep_within(TRUST_FRACTION * abs(self.value) + TRUST_VOLTS * steepest)

    def keep_within(self, margin: float) -> None:
        """Has the element run again once this number has moved by the margin, either way."""
        self.conditions.append((self.slopes, self.offset - self.value + margin, 1.0, True))
        self.conditions.append((self.slopes, self.offset - self.value - margin, -1.0, True))

    def __add__(self, other: Analog) -> Linear:
        if isinstance(other, Linear):
            return self._combine(1.0, other, 1.0, self.value + other.value)
        return Linear(self.value + other, self.slopes, self.offset + other, self.conditions)

    __radd__ = __add__

    def __sub__(self, other: Analog) -> Linear:
        if isinstance(other, Linear):
            return self._combine(1.0, other, -1.0, self.value - other.value)
        return Linear(self.value - other, self.slopes, self.offset - other, self.conditions)

    def __rsub__(self, other: float) -> Linear:
        return self._scaled(-1.0, other - self.value, other)

    def __neg__(self) -> Linear:
        return self._scaled(-1.0, -self.value)

    def __mul__(self, other: Analog) -> Linear:
        if isinstance(other, Linear):
            self._trust()
            other._trust()
            product = self.value * other.value
            return self._combine(other.value, other, self.value, product, -product)
        return self._scaled(other, self.value * other)

    __rmul__ = __mul__

    def __truediv__(self, other: Analog) -> Linear:
        return self * (1.0 / other)

    def __rtruediv__(self, other: float) -> Linear:
        return self._tangent(other / self.value, -other / self.value**2)

    def __gt__(self, other: Analog) -> bool:
        if isinstance(other, Linear):
            return self - other > 0.0
        above = self.value > other
        self.conditions.append((self.slopes, self.offset - other, 1.0 if above else -1.0, False))
        return above

    def __lt__(self, other: Analog) -> bool:
        return not self > other


Analog = Linear | float


def value_of(number: Analog) -> float:
    """The present value, with no condition: for numbers that are sampled once."""
    return number.value if isinstance(number, Linear) else number


def held(number: Analog, fraction: float) -> float:
    """The present value, taken again once it has moved by this fraction."""
    if isinstance(number, Linear):
        number.keep_within(fraction * abs(number.value))
    return value_of(number)


def lower(first: Analog, second: Analog) -> Analog:
    return second if first > second else first


def upper(first: Analog, second: Analog) -> Analog:
    return first if first > second else second


def clip(number: Analog, low: Analog, high: Analog) -> Analog:
    return lower(upper(number, low), high)


def root(number: Analog) -> Analog:
    """The square root of a positive number."""
    result = math.sqrt(value_of(number))
    return number._tangent(result, 0.5 / result) if isinstance(number, Linear) else result


def curve(x: Analog, points: Sequence[tuple[float, float]]) -> Analog:
    """Straight lines through the points, and flat beyond their ends."""
    if x < points[0][0]:
        return points[0][1]
    for (x0, y0), (x1, y1) in pairwise(points):
        if x < x1:
            return y0 + (x - x0) * ((y1 - y0) / (x1 - x0))
    return points[-1][1]
