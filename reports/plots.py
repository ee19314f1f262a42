"""A capture laid out for SVG: one lane per trace on a shared time axis, with the model's expectation over it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bdbench.reports.formatting import prefixed, quantity, span
from bdbench.reports.record import Capture, Edges

WIDTH = 920
LEFT = 60
RIGHT = 900
LANE = 72
_LINE = 15  # of the labels above a lane
_LETTER = 6.2  # a generous mean width, as the reader's font is not known
_GAP = 22  # from a lane to the baseline of the next one's highest label

Samples = NDArray[np.float64]
Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Axis:
    """Maps the values from `low` to `high` onto the pixels from `start` to `stop`."""

    low: float
    high: float
    start: float
    stop: float

    def pixels(self, values: Samples) -> Samples:
        share = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return self.start + share * (self.stop - self.start)

    def place(self, value: float) -> float:
        return round(float(self.pixels(np.asarray(value))), 1)

    def between(self, one: float, other: float) -> tuple[float, float]:
        """Start and length in pixels, never too thin to see."""
        first, last = sorted((self.place(one), self.place(other)))
        length = max(last - first, 2)
        return round((first + last - length) / 2, 1), round(length, 1)

    def ticks(self, most: int, unit: str) -> Ticks:
        """The places and labels of about `most` ticks, at multiples of 1, 2 or 5."""
        least = (self.high - self.low) / most
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
        divisor, unit = prefixed(max(abs(self.low), abs(self.high)), unit)
        multiples = range(math.ceil(self.low / step - 1e-6), math.floor(self.high / step + 1e-6) + 1)
        return [(self.place(n * step), f"{n * step / divisor:.10g} {unit}") for n in multiples]


@dataclass(frozen=True)
class Label:
    kind: str
    text: str
    x: float
    y: float


@dataclass(frozen=True)
class Lane:
    """One trace, laid out. All heights within a lane count from its own top."""

    top: float
    path: str
    ticks: Ticks
    bands: list[tuple[float, float, float, float]]  # x, width, y, height
    deadlines: list[tuple[float, float]]  # x, width
    labels: list[Label]
    thresholds: list[float]  # y, of the levels at which edges were looked for
    edges: list[tuple[float, float, bool]]  # x, y, and whether it rises


@dataclass(frozen=True)
class Plot:
    lanes: list[Lane]
    ticks: Ticks
    bottom: float


def plot(capture: Capture, units: Mapping[str, str] | None = None) -> Plot:
    """Lays out a capture. A trace is in volts unless `units` names another.

    Raises ValueError for a capture that has nothing to draw.
    """
    points = max(map(len, capture.traces.values()), default=0)
    stop = capture.start + (points - 1) * capture.interval
    if points < 2 or not 0 < stop - capture.start < math.inf:
        raise ValueError("it spans no time")
    time = Axis(capture.start, stop, LEFT, RIGHT)
    units = units or {}
    lanes = []
    bottom = 0.0
    for name in capture.traces:
        lane = _lane(capture, name, units.get(name, "V"), time, below=bottom)
        lanes.append(lane)
        bottom = lane.top + LANE
    return Plot(lanes, time.ticks(12, "s"), bottom)


def _lane(capture: Capture, name: str, unit: str, time: Axis, below: float) -> Lane:
    trace = capture.traces[name]
    bands = [band for band in capture.bands if band.trace == name]
    deadlines = [deadline for deadline in capture.deadlines if deadline.trace == name]
    right = time.place(capture.start + (len(trace) - 1) * capture.interval)
    columns, lows, highs = _decimate(trace, right)
    band_ends = [[band.low, band.high] for band in bands]
    picks = [edges for edges in capture.edges if edges.trace == name]
    level = _level_axis(np.concatenate([lows, highs, *band_ends, [edges.level for edges in picks]]))

    notes = []
    band_boxes = []
    for band in bands:
        notes.append(("band", f"{band.label} ({span(band.low, band.high, 'V')})", band.start, band.stop))
        if _shows(band.start, band.stop, time):
            band_boxes.append((*time.between(band.start, band.stop), *level.between(band.low, band.high)))
    deadline_boxes = []
    for deadline in deadlines:
        times = (deadline.earliest, deadline.latest)
        notes.append(("deadline", f"{deadline.label} ({span(*times, 's')})", *times))
        if _shows(*times, time):
            deadline_boxes.append(time.between(*times))
    markers = set()
    for edges in picks:
        first = edges.times[0] if edges.times else time.low
        last = edges.times[-1] if edges.times else time.high
        notes.append(("edges", _edge_words(edges, unit), first, last))
        markers |= {(time.place(moment), level.place(edges.level), edges.rising) for moment in edges.times}
    labels = _stack(name, notes, time)
    return Lane(
        top=below + _GAP - min(label.y for label in labels),
        path=_outline(columns, level.pixels(lows), level.pixels(highs)),
        ticks=level.ticks(5, unit),
        bands=band_boxes,
        deadlines=deadline_boxes,
        labels=labels,
        thresholds=sorted({level.place(edges.level) for edges in picks}),
        edges=sorted(markers),
    )


def _edge_words(edges: Edges, unit: str) -> str:
    through = f"through {quantity(edges.level, unit)}"
    if edges.count == 1:
        return f"{'rises' if edges.rising else 'falls'} {through} at {quantity(edges.times[0], 's')}"
    return f"{edges.count or 'no'} {'rising' if edges.rising else 'falling'} edges {through}"


def _shows(start: float, stop: float, time: Axis) -> bool:
    return start <= time.high and stop >= time.low


def _level_axis(levels: Samples) -> Axis:
    """An axis that holds these levels, and zero, so that the noise on a steady pin does not look like a signal."""
    levels = levels[np.isfinite(levels)]
    low = float(levels.min(initial=0))
    high = max(float(levels.max(initial=0)), low + 0.1)
    margin = (high - low) / 10
    return Axis(low - margin, high + margin, LANE, 0)


def _decimate(trace: Samples, right: float) -> tuple[Samples, Samples, Samples]:
    """Position, lowest and highest sample of each pixel column, so that no glitch or gate pulse is lost."""
    count = min(len(trace), max(round(right - LEFT), 1))
    columns = np.linspace(LEFT, right, count)
    if len(trace) <= count:
        return columns, trace, trace
    starts = np.arange(count) * len(trace) // count
    return columns, np.fmin.reduceat(trace, starts), np.fmax.reduceat(trace, starts)


def _outline(columns: Samples, lows: Samples, highs: Samples) -> str:
    """A path in half pixels, out along the highs and back along the lows. Missing samples leave a gap."""
    present = np.flatnonzero(~np.isnan(lows))
    if not present.size:
        return ""
    after_gaps = np.flatnonzero(np.diff(present) > 1) + 1
    shapes = []
    for run in np.split(present, after_gaps):
        x = np.r_[columns[run], columns[run][::-1]]
        y = np.r_[highs[run], lows[run][::-1]]
        corners = np.rint(2 * np.column_stack([x, y])).astype(int)
        steps = np.diff(corners, axis=0)
        straight = np.r_[False, (steps[:-1] == steps[1:]).all(axis=1), False]
        offsets = np.diff(corners[~straight], axis=0).ravel().tolist()
        moves = " ".join(map(str, offsets)).replace(" -", "-")
        shapes.append(f"M{corners[0, 0]} {corners[0, 1]}l{moves}z")
    return "".join(shapes)


def _stack(name: str, notes: list[tuple[str, str, float, float]], time: Axis) -> list[Label]:
    """Put each label above what it names, on the lowest line that has room."""
    labels = [Label("name", name, 0, -5)]
    ends = [len(name) * _LETTER * 1.3]
    placed = []
    for kind, text, start, stop in notes:
        if not _shows(start, stop, time):
            text += ", outside the capture"
            start = time.high
            stop = time.high
        width = (len(text) + 2) * _LETTER
        middle = (time.place(start) + time.place(stop)) / 2
        left = max(min(middle - width / 2, RIGHT - width), LEFT)
        placed.append((left, width, kind, text))
    for left, width, kind, text in sorted(placed):
        line = next((line for line, end in enumerate(ends) if end <= left), len(ends))
        if line < len(ends):
            ends[line] = left + width
        else:
            ends.append(left + width)
        labels.append(Label(kind, text, round(left + width / 2, 1), -5 - line * _LINE))
    return labels
