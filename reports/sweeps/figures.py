"""A sweep's plots, laid out for SVG. Each has a bounded size, however many points there are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bdbench.reports.formatting import quantity
from bdbench.reports.plots import Axis, Ticks
from bdbench.reports.sweeps.arrays import FAILED, OUTSIDE, Floats, SweepArrays
from bdbench.reports.sweeps.store import AxisEntry

WIDTH = 920
LEFT = 78
RIGHT = 770
TOP = 10
_MOST_CURVES = 5
_MOST_MARKS = 25
_MOST_VERTICES = 350
_MOST_CELLS = 120
_THIN = 0.15  # of a plot's height: a band thinner than this is drawn again, about the model's expected value
_MEAN, _BAR_LOW, _BAR_HIGH, _LOW, _EXPECTED, _HIGH = range(6)  # the rows of numbers that make one curve
_CURVE_LEGEND = {
    "model": "Model's band",
    "limits": "Limits hold here",
    "outside": "Outside the model",
    "failed": "Failed",
}
_SHMOO_LEGEND = ("Not measured yet", "Inside", "Not run", "Outside the model", "Failed")  # by state

_Verdicts = tuple[NDArray[np.int8], NDArray[np.bool_]]  # along a curve: each point's state, and whether limits hold


@dataclass
class Panel:
    """Paths by their class, on two labelled axes."""

    top: float
    bottom: float
    label: str
    ticks: Ticks
    paths: list[tuple[str, str]] = field(default_factory=list)
    marks: list[tuple[str, float, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Figure:
    label: str
    ticks: Ticks
    panels: list[Panel]
    legend: list[tuple[str, str]]  # a class, and what it stands for
    caption: str = ""


def named(axis: AxisEntry, place: int) -> str:
    return f"{axis.label} {quantity(axis.values[place], axis.unit)}"


def reference(axis: AxisEntry) -> int:
    """The place of the value that is nearest to where the limits hold."""
    return 0 if axis.nominal is None else int(np.abs(np.subtract(axis.values, axis.nominal)).argmin())


def reference_named(axes: Sequence[AxisEntry]) -> str:
    """Where these axes stand at the reference point, in words."""
    return ", ".join(named(axis, reference(axis)) for axis in axes)


def _scale(numbers: Floats, start: float, stop: float, margin: float = 0.06) -> Axis:
    """An axis from pixel `start` to `stop` that holds all the finite numbers."""
    finite = numbers[np.isfinite(numbers)]
    low = float(finite.min()) if finite.size else 0.0
    high = float(finite.max()) if finite.size else 0.0
    varies = high - low > 1e-4 * abs(high)
    room = margin * (high - low) if varies else (1e-2 * abs(high) or 1.0)
    return Axis(low - room, high + room, start, stop)


def _line(xs: Floats, ys: Floats) -> str:
    """A path through the points. A missing value leaves a gap."""
    moves = []
    pen = "M"
    for x, y in zip(xs, ys, strict=True):
        if math.isfinite(y):
            moves.append(f"{pen}{x:.1f} {y:.1f}")
            pen = "L"
        else:
            pen = "M"
    return "".join(moves)


def _bars(xs: Floats, lows: Floats, highs: Floats, cap: int) -> str:
    """A path of upright bars, each with a cap at either end that reaches `cap` pixels to the sides."""
    bars = []
    for x, low, high in zip(xs, lows, highs, strict=True):
        if math.isfinite(x + low + high):
            bars.append(f"M{x - cap:.1f} {low:.1f}h{2 * cap}M{x:.1f} {low:.1f}V{high:.1f}m{-cap} 0h{2 * cap}")
    return "".join(bars)


def _every_so_many(count: int, most: int) -> NDArray[np.int64]:
    """Evenly spaced places, and the last."""
    return np.unique(np.r_[0 : count : math.ceil(count / most), count - 1])


def _across_boards(numbers: Floats) -> Floats:
    """The mean over the boards that have a value."""
    present = np.isfinite(numbers)
    with np.errstate(invalid="ignore"):
        mean: Floats = np.where(present, numbers, 0.0).sum(axis=0) / present.sum(axis=0)
    return mean


def curves(arrays: SweepArrays, axes: Sequence[AxisEntry], along: int, family: int | None) -> Figure | None:
    """The mean of the boards along one axis, for a few values of another. The rest stand at their reference."""
    if not np.isfinite(arrays.values).any():
        return None
    order = np.argsort(axes[along].values)
    values = np.array(axes[along].values)[order]
    across = _scale(values, LEFT, RIGHT, 0.03)
    xs = across.pixels(values)

    cell: list[Any] = [reference(axis) for axis in axes]
    cell[along] = order
    members = [0] if family is None else _members(axes[family])
    series = []
    verdicts = []
    legend = []
    for number, member in enumerate(members):
        name = "Measured"
        if family is not None:
            cell[family] = member
            name = named(axes[family], member)
        numbers, states, judged = arrays.at(tuple(cell))
        series.append(_curve(numbers))
        verdicts.append((states, judged))
        legend.append((f"s{number}", name))

    rows = np.array(series)
    title = arrays.entry.title.split(": ")[-1]
    panels = [_panel(xs, rows, verdicts, TOP, 250, title, arrays.entry.unit)]
    heights = _scale(rows, 0.0, 1.0).pixels(rows)
    if np.fmax.reduce(heights[:, _HIGH] - heights[:, _LOW], axis=None) < _THIN:
        panels.append(_panel(xs, _from_the_model(rows), verdicts, 268, 420, "From the model", "%"))
    drawn = {kind for kind, _, _ in panels[0].marks}
    for panel in panels:
        drawn |= {kind for kind, path in panel.paths if path}
    legend += [(kind, words) for kind, words in _CURVE_LEGEND.items() if kind in drawn]

    caption = []
    held = [axis for number, axis in enumerate(axes) if number not in (along, family)]
    if held:
        caption.append(f"At {reference_named(held)}.")
    if family is not None and len(members) < len(axes[family].values):
        caption.append(f"{len(members)} of {len(axes[family].values)} curves.")
    boards = len(arrays.values)
    caption.append(f"The mean of {boards} boards; bars span them." if boards > 1 else "Bars show the uncertainty U.")
    if drawn & {"outside", "failed"}:
        caption.append("A mark at the foot has no value, or is off the scale.")
    return Figure(axes[along].label, across.ticks(10, axes[along].unit), panels, legend, " ".join(caption))


def _members(family: AxisEntry) -> list[int]:
    """The places on this axis that get a curve: a few, evenly spaced, with the reference among them."""
    count = len(family.values)
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int))
    nominal = reference(family)
    chosen[np.abs(chosen - nominal).argmin()] = nominal
    return [int(place) for place in chosen]


def _curve(numbers: Floats) -> list[Floats]:
    """The rows from _MEAN to _HIGH, from each board's numbers. A bar spans the boards, or a lone board's U."""
    values, uncertainties, *model = numbers
    mean = _across_boards(values)
    if len(values) > 1:
        bar = [np.fmin.reduce(values), np.fmax.reduce(values)]
    else:
        spread = _across_boards(uncertainties)
        bar = [mean - spread, mean + spread]
    return [mean, *bar, *map(_across_boards, model)]


def _from_the_model(rows: Floats) -> Floats:
    """The curves in per cent from the model's expected value."""
    expected = rows[:, [_EXPECTED]]
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.where(expected != 0, 100 * (rows / expected - 1), np.nan)
    widest = 4 * np.fmax.reduce(np.abs(shares[:, _LOW:]), axis=None)
    measured = shares[:, :_LOW]
    measured[np.abs(measured) > widest] = np.nan  # a dark point must not flatten the rest
    return shares


def _panel(
    xs: Floats, rows: Floats, verdicts: list[_Verdicts], top: float, bottom: float, label: str, unit: str
) -> Panel:
    """Draws each curve with its bars and marks, over the model's band."""
    level = _scale(rows, bottom, top)
    ticks = level.ticks(round((bottom - top) / 28), unit)
    panel = Panel(top, bottom, label if len(label) < 40 else "Measured", ticks)
    vertices = _every_so_many(len(xs), _MOST_VERTICES)
    marked = _every_so_many(len(xs), _MOST_MARKS)
    for number, curve in enumerate(level.pixels(rows)):
        mean, bar_low, bar_high, low, expected, high = curve
        states, judged = verdicts[number]
        # An open side of a window runs to the edge of the plot.
        low = np.where(np.isnan(low) & np.isfinite(expected), bottom, low)
        high = np.where(np.isnan(high) & np.isfinite(expected), top, high)
        known = vertices[np.isfinite(low[vertices])]
        if known.size:
            back = known[::-1]
            band = ("model", _line(np.r_[xs[known], xs[back]], np.r_[low[known], high[back]]) + "z")
            if band not in panel.paths:
                panel.paths.insert(0, band)
        panel.paths += [
            ("limits", _bars(xs[judged], low[judged], high[judged], 9)),
            (f"bars s{number}", _bars(xs[marked], bar_low[marked], bar_high[marked], 2)),
            (f"curve s{number}", _line(xs[vertices], mean[vertices])),
        ]
        for place in marked.tolist():
            if math.isfinite(mean[place]):
                panel.marks.append((f"s{number}", round(xs[place], 1), round(mean[place], 1)))
        for kind, state in (("outside", OUTSIDE), ("failed", FAILED)):
            places = np.flatnonzero(states == state).tolist()
            stride = len(places) // _MOST_MARKS + 1
            for place in places[::stride]:
                # One with no value sits at the foot.
                y = round(mean[place], 1) if math.isfinite(mean[place]) else bottom - 8
                panel.marks.append((kind, round(xs[place], 1), y))
    return panel


def shmoo(states: NDArray[np.int8], axes: Sequence[AxisEntry], along: int, family: int) -> Figure:
    """The worst state in each cell, over the boards and the other axes."""
    others = [number + 1 for number in range(len(axes)) if number not in (along, family)]
    cells = states.max(axis=(0, *others))
    if along < family:
        cells = cells.T
    height = min(320, max(120, 26 * len(cells)))
    bottom = TOP + height
    cells = _sorted_and_merged(cells, axes[family], dimension=0)
    cells = _sorted_and_merged(cells, axes[along], dimension=1)
    rows, columns = cells.shape
    down = height / rows
    across = (RIGHT - LEFT) / columns

    paths = dict.fromkeys(range(FAILED + 1), "")  # by state
    for row in range(rows):
        column = 0
        for state, run in groupby(cells[row].tolist()):
            count = len(list(run))
            width = across * count
            corner = f"M{LEFT + column * across:.1f} {bottom - row * down:.1f}"
            paths[state] += f"{corner}h{width:.1f}v{-down:.1f}h{-width:.1f}z"
            column += count
    panel = Panel(TOP, bottom, axes[family].label, _cell_ticks(axes[family], bottom, TOP, most=12))
    panel.paths += [(f"cells c{state}", path) for state, path in paths.items()]
    if max(rows, columns) <= _MOST_CELLS / 3:
        rules = [f"M{LEFT + column * across:.1f} {TOP}v{height}" for column in range(columns)]
        rules += [f"M{LEFT} {TOP + row * down:.1f}H{RIGHT}" for row in range(rows)]
        panel.paths.append(("rules", "".join(rules)))
    legend = [(f"cells c{state}", words) for state, words in enumerate(_SHMOO_LEGEND) if paths[state]]
    return Figure(axes[along].label, _cell_ticks(axes[along], LEFT, RIGHT, most=11), [panel], legend)


def _sorted_and_merged(cells: NDArray[np.int8], axis: AxisEntry, dimension: int) -> NDArray[np.int8]:
    """The cells in the order of the axis's values. Where they are too many, neighbours merge into their worst."""
    order = np.argsort(axis.values)
    starts = np.arange(0, len(order), math.ceil(len(order) / _MOST_CELLS))
    return np.maximum.reduceat(cells.take(order, dimension), starts, dimension)


def _cell_ticks(axis: AxisEntry, start: float, stop: float, most: int) -> Ticks:
    """Ticks at the middles of some of a shmoo plot's cells."""
    values = sorted(axis.values)
    pitch = (stop - start) / len(values)
    places = range(0, len(values), math.ceil(len(values) / most))
    return [(round(start + (place + 0.5) * pitch, 1), quantity(values[place], axis.unit)) for place in places]


def distribution(arrays: SweepArrays, axes: Sequence[AxisEntry]) -> Figure | None:
    """A histogram of the boards, at the reference point."""
    numbers, _, judged = arrays.at(tuple(map(reference, axes)))
    values, _, low, _, high = numbers
    values = values[np.isfinite(values)]
    if values.size < 2:
        return None
    limits = np.array([end for end in (np.fmin.reduce(low), np.fmax.reduce(high)) if math.isfinite(end)])
    across = _scale(np.r_[values, limits], LEFT, RIGHT)
    origin = limits[0] if len(limits) else across.low
    width = _bin_width(across, limits, len(values))
    bins, counts = np.unique(np.floor((values - origin) / width), return_counts=True)

    bottom = 130
    level = Axis(0.0, max(4.0, 1.1 * counts.max()), bottom, TOP)
    bars = ""
    for number, count in zip(bins, counts, strict=True):
        left = across.place(origin + number * width)
        right = across.place(origin + (number + 1) * width)
        bars += f"M{left} {bottom}V{level.place(count)}H{right}V{bottom}z"
    kind, words = ("limits", "Limits") if judged else ("edges", "Model's band")
    lines = "".join(f"M{across.place(end)} {TOP}V{bottom}" for end in limits)
    panel = Panel(TOP, bottom, "Boards", level.ticks(4, ""), [("histogram", bars), (kind, lines)])
    legend = [(kind, words)] if lines else []

    unit = arrays.entry.unit
    mean = quantity(values.mean(), unit)
    deviation = quantity(values.std(ddof=1), unit)
    caption = f"At {reference_named(axes)}. {len(values)} boards: mean {mean}, standard deviation {deviation}."
    return Figure(arrays.entry.title, across.ticks(10, unit), [panel], legend, caption)


def _bin_width(across: Axis, limits: Floats, boards: int) -> float:
    """A width at which the bins break at both limits, so that no bar holds boards from both sides of one."""
    whole = across.high - across.low
    window = limits[1] - limits[0] if len(limits) == 2 and limits[1] > limits[0] else whole
    bins_in_all = min(40, max(16, 4 * boards**0.5))
    bins_in_window = max(1, round(bins_in_all * window / whole))
    return float(max(window / bins_in_window, whole / 200))
