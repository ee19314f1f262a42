"""Where a reading sits in its window, as positions along a small horizontal scale."""

from dataclasses import dataclass

from bdbench.reports.formatting import finite, first_finite
from bdbench.reports.record import Measurement

WIDTH = 180
# Every window is drawn between the same two places, so that margins compare down a page.
_LOW = 35
_HIGH = 145
_MARGIN = 6


@dataclass(frozen=True)
class Gauge:
    specified: tuple[float, float]
    accepted: tuple[float, float]
    limits: tuple[float, ...]
    expected: float | None
    value: float
    uncertainty: tuple[float, float] | None
    off_scale: int  # -1 below, 1 above


def gauge(measurement: Measurement) -> Gauge | None:
    """Lays out a measurement's gauge. There is none for a behaviour, or for a value without limits."""
    value = measurement.value
    expected = measurement.expected
    low = first_finite(measurement.low, measurement.accept_low)
    high = first_finite(measurement.high, measurement.accept_high)
    limits = [limit for limit in (low, high) if limit is not None]
    if not finite(value) or not limits:
        return None
    uncertainty = abs(measurement.uncertainty) if finite(measurement.uncertainty) else 0.0

    # The values from `origin` to `origin + extent` lie between _LOW and _HIGH.
    # A window with no width of its own gets one that holds the reading.
    origin = limits[0]
    to_expected = abs(expected - origin) if finite(expected) else 0
    furthest = max(abs(value - origin), to_expected, uncertainty)
    extent = max(1.5 * furthest, abs(origin) / 2) or 1.0
    if low is None:
        origin -= extent
    elif high is not None and high > low:
        extent = high - low
    elif high is not None:
        origin -= extent / 2

    def place(number: float) -> float:
        position = _LOW + (number - origin) / extent * (_HIGH - _LOW)
        return round(min(max(position, _MARGIN), WIDTH - _MARGIN), 1)

    def bar(start: float | None, stop: float | None) -> tuple[float, float]:
        left = 0 if start is None else place(start)
        right = WIDTH if stop is None else place(stop)
        return left, right

    return Gauge(
        specified=bar(low, high),
        accepted=bar(first_finite(measurement.accept_low, low), first_finite(measurement.accept_high, high)),
        limits=tuple(map(place, limits)),
        expected=place(expected) if finite(expected) else None,
        value=place(value),
        uncertainty=bar(value - uncertainty, value + uncertainty) if uncertainty else None,
        off_scale=_off_scale(place(value)),
    )


def _off_scale(position: float) -> int:
    if position == _MARGIN:
        return -1
    return 1 if position == WIDTH - _MARGIN else 0
