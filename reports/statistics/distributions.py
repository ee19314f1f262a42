"""The F distribution's tail, and the constants of control charts for any size of subgroup."""

import math
from functools import cache

import numpy as np

_STEP = 0.02
_X = np.arange(-8, 8, _STEP)  # standard deviations
_BELOW = np.array([(1 + math.erf(x / math.sqrt(2))) / 2 for x in _X])
_TINY = 1e-300


def f_tail(f: float, numerator: int, denominator: int) -> float:
    """The chance that an F ratio with these degrees of freedom is above `f`."""
    return _incomplete_beta(denominator / (denominator + numerator * f), denominator / 2, numerator / 2)


def _incomplete_beta(x: float, a: float, b: float) -> float:
    """The regularised incomplete beta function, from its continued fraction by Lentz's method."""
    if not 0 < x < 1:
        return 1.0 if x >= 1 else 0.0
    if x > (a + 1) / (a + b + 2):  # it converges quickly on the other side
        return 1 - _incomplete_beta(1 - x, b, a)
    fraction = 1.0
    c = 1.0
    d = 0.0
    for n in range(1, 10_000):
        m = n // 2
        numerator = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        term = numerator * x / ((a + n - 1) * (a + n))
        c = (1 + term / c) or _TINY
        d = 1 / ((1 + term * d) or _TINY)
        fraction *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / (a * fraction)


@cache
def d2(size: int) -> float:
    """The mean range of this many standard normal values."""
    return float(np.sum(1 - _BELOW**size - (1 - _BELOW) ** size) * _STEP)


@cache
def d3(size: int) -> float:
    """The standard deviation of that range."""
    low = _BELOW[:, None]
    high = _BELOW[None, :]
    spanned = 1 - (1 - low) ** size - high**size + (high - low) ** size  # the chance that the range covers both
    mean_square = (2 * np.triu(spanned, 1).sum() + np.trace(spanned)) * _STEP**2
    return math.sqrt(mean_square - d2(size) ** 2)


def c4(size: int) -> float:
    """The mean sample standard deviation of this many standard normal values."""
    return math.sqrt(2 / (size - 1)) * math.exp(math.lgamma(size / 2) - math.lgamma((size - 1) / 2))
