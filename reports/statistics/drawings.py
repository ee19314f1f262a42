"""Histograms and control charts, laid out for SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bdbench.reports.plots import Axis, Ticks
from bdbench.reports.statistics.process import Chart, Values

WIDTH = 920
LEFT = 80
RIGHT = 860
TOP = 22
BOTTOM = 190
MOST_POINTS = 200  # a control chart shows the latest


@dataclass(frozen=True)
class Histogram:
    bars: list[tuple[float, float, float, float, bool]]  # x, width, y, height, and whether it is outside the limits
    limits: list[tuple[float, str, float]]  # x, name, value
    ticks: Ticks
    counts: Ticks
    off_scale: tuple[int, int]


@dataclass(frozen=True)
class Drawing:
    """A control chart."""

    name: str
    points: list[tuple[float, float, int, list[int], bool]]  # x, y, index, rules broken, and whether it is off scale
    lines: list[tuple[str, str, float]]  # name, path, the last y
    ticks: Ticks
    numbers: Ticks


def histogram(values: Values, low: float | None, high: float | None, unit: str) -> Histogram:
    """Lays out a histogram of the values.

    It is scaled to the limits and the bulk of the values: one dead board must not squeeze the rest into one bar.
    """
    limits = {name: limit for name, limit in (("Low", low), ("High", high)) if limit is not None}
    first, third = np.percentile(values, [25, 75])
    lowest = min([first, *limits.values()])
    highest = max([third, *limits.values()])
    reach = max(3 * (third - first), (highest - lowest) / 2)
    near = values[(values >= lowest - reach) & (values <= highest + reach)]
    axis = _axis([*limits.values(), *near] or [first], LEFT, RIGHT)
    width = (axis.high - axis.low) / min(max(4 * math.sqrt(len(values)), 20), 80)
    # The edges fall on the limits, so that no bar is part good and part bad.
    if low is not None and high is not None and high - low > width / 2:
        width = (high - low) / math.ceil((high - low) / width)
    anchor = next(iter(limits.values()), axis.low)
    places = np.floor((near - anchor) / width)
    if high is not None:  # a value on the high limit is good
        places = np.where(near <= high, np.minimum(places, round((high - anchor) / width) - 1), places)
    starts, counts = np.unique(places, return_counts=True)
    height = Axis(0, max(1.08 * counts.max(initial=1), 4), BOTTOM, TOP)
    bad = places[(near < limits.get("Low", -math.inf)) | (near > limits.get("High", math.inf))]
    bars = []
    for place, count in zip(starts, counts, strict=True):
        across = axis.between(anchor + place * width, anchor + (place + 1) * width)
        bars.append((*across, *height.between(0, count), place in bad))
    lines = [(axis.place(limit), name, limit) for name, limit in limits.items()]
    below = int(np.count_nonzero(values < near.min(initial=first)))
    above = len(values) - len(near) - below
    return Histogram(bars, lines, axis.ticks(9, unit), height.ticks(4, ""), off_scale=(below, above))


def control_chart(chart: Chart, unit: str) -> Drawing:
    count = len(chart.points)
    shown = np.arange(max(count - MOST_POINTS, 0), count)
    across = Axis(shown[0] + 0.5, count + 0.5, LEFT, RIGHT)
    lowest = chart.lower[shown].min()
    highest = chart.upper[shown].max()
    valued = shown[~np.isnan(chart.points[shown])]
    kept = np.clip(chart.points[valued], 2 * lowest - highest, 2 * highest - lowest)
    up = _axis([lowest, highest, *kept], BOTTOM, TOP)
    rules: dict[int, list[int]] = {}
    for index, rule in chart.signals:
        rules.setdefault(index, []).append(rule)
    points = []
    for index in valued.tolist():
        value = chart.points[index]
        is_off_scale = not up.low <= value <= up.high
        points.append((across.place(index + 1), up.place(value), index, rules.get(index, []), is_off_scale))
    lines = []
    for name, levels in (("UCL", chart.upper), ("CL", chart.centre), ("LCL", chart.lower)):
        path = f"M{LEFT} {up.place(levels[shown[0]])}"
        for index in shown.tolist():
            path += f"V{up.place(levels[index])}H{across.place(index + 1.5)}"
        lines.append((name, path, up.place(levels[-1])))
    numbered = shown[:: math.ceil(len(shown) / 10)]
    numbers = [(across.place(index + 1), str(index + 1)) for index in numbered]
    return Drawing(chart.name, points, lines, up.ticks(6, unit), numbers)


def _axis(values: Sequence[float], start: float, stop: float) -> Axis:
    low = min(values)
    high = max(values)
    margin = max((high - low) / 12, 1e-5 * abs(high)) or 1.0
    return Axis(low - margin, high + margin, start, stop)
