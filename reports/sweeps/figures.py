"""A sweep's plots, laid out for SVG. Each has a bounded size, however many points there are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from bdbench.reports.formatting import quantity
from bdbench.reports.plots import Axis, Ticks
from bdbench.reports.sweeps.arrays import FAILED, OUTSIDE, Floats, SweepArrays
from bdbench.reports.sweeps.store import AxisEntry

WIDTH, LEFT, RIGHT, TOP = 920, 78, 770, 10
_MOST_CURVES, _MOST_MARKS, _MOST_VERTICES, _MOST_CELLS = 5, 25, 350, 120
_THIN = 0.15  # of a plot's height: a band thinner than this is drawn again, about the model's expected value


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


def _scale(numbers: Floats, start: float, stop: float, margin: float = 0.06) -> Axis:
    finite = numbers[np.isfinite(numbers)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    room = margin * (high - low) if high - low > 1e-4 * abs(high) else 1e-2 * abs(high) or 1.0
    return Axis(low - room, high + room, start, stop)


def _line(xs: Floats, ys: Floats) -> str:
    """A missing value leaves a gap."""
    moves, pen = [], "M"
    for x, y in zip(xs, ys, strict=True):
        moves += [f"{pen}{x:.1f} {y:.1f}"] if math.isfinite(y) else []
        pen = "L" if math.isfinite(y) else "M"
    return "".join(moves)


def _bars(xs: Floats, lows: Floats, highs: Floats, cap: int) -> str:
    bars = (each for each in zip(xs, lows, highs, strict=True) if math.isfinite(sum(each)))
    return "".join(f"M{x - cap:.1f} {a:.1f}h{2 * cap}M{x:.1f} {a:.1f}V{b:.1f}m{-cap} 0h{2 * cap}" for x, a, b in bars)


def _every_so_many(count: int, most: int) -> NDArray[np.int64]:
    """Evenly spaced places, and the last."""
    return np.unique(np.r_[0 : count : math.ceil(count / most), count - 1])


def _across_boards(numbers: Floats) -> Floats:
    present = np.isfinite(numbers)
    with np.errstate(invalid="ignore"):
        mean: Floats = np.where(present, numbers, 0.0).sum(axis=0) / present.sum(axis=0)
    return mean


def curves(arrays: SweepArrays, axes: Sequence[AxisEntry], along: int, family: int | None) -> Figure | None:
    """The mean of the boards along one axis, for a few values of another. The rest stand at their reference."""
    if not np.isfinite(arrays.values).any():
        return None
    count = len(axes[family].values) if family is not None else 1
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int))
    if family is not None and (nominal := reference(axes[family])) not in chosen:
        chosen[np.abs(chosen - nominal).argmin()] = nominal
    order = np.argsort(axes[along].values)
    across = _scale(values := np.array(axes[along].values)[order], LEFT, RIGHT, 0.03)
    series, flags = [], []
    for member in chosen:
        cell = tuple(order if n == along else member if n == family else reference(each) for n, each in enumerate(axes))
        (value, uncertainty, *model), states, judged = arrays.at(cell)
        mean, spread = _across_boards(value), _across_boards(uncertainty)
        ends = (np.fmin.reduce(value), np.fmax.reduce(value)) if len(value) > 1 else (mean - spread, mean + spread)
        series.append([mean, *ends, *map(_across_boards, model)])
        flags.append((states, judged))
    rows, unit = np.array(series), arrays.entry.unit
    panels = [_panel(across.pixels(values), rows, flags, TOP, 250, arrays.entry.title.split(": ")[-1], unit)]
    heights = _scale(rows, 0.0, 1.0).pixels(rows)
    if np.fmax.reduce(heights[:, 5] - heights[:, 3], axis=None) < _THIN:
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.where(rows[:, 4:5] != 0, 100 * (rows / rows[:, 4:5] - 1), np.nan)
        widest = 4 * np.fmax.reduce(np.abs(shares[:, 3:]), axis=None)  # a dark point must not flatten the rest
        shares[:, :3][np.abs(shares[:, :3]) > widest] = np.nan
        panels.append(_panel(across.pixels(values), shares, flags, 268, 420, "From the model", "%"))
    legend = [
        (f"s{n}", named(axes[family], member) if family is not None else "Measured") for n, member in enumerate(chosen)
    ]
    drawn = {kind for panel in panels for kind, path in panel.paths if path} | {kind for kind, _, _ in panels[0].marks}
    meanings = {
        "model": "Model's band",
        "limits": "Limits hold here",
        "outside": "Outside the model",
        "failed": "Failed",
    }
    held = [named(each, reference(each)) for n, each in enumerate(axes) if n not in (along, family)]
    boards = len(arrays.values)
    caption = [
        f"At {', '.join(held)}." if held else "",
        f"{len(chosen)} of {count} curves." if len(chosen) < count else "",
        f"The mean of {boards} boards; bars span them." if boards > 1 else "Bars show the uncertainty U.",
        "A mark at the foot has no value, or is off the scale." if drawn & {"outside", "failed"} else "",
    ]
    legend += [(kind, words) for kind, words in meanings.items() if kind in drawn]
    return Figure(
        axes[along].label, across.ticks(10, axes[along].unit), panels, legend, " ".join(filter(None, caption))
    )


def _panel(
    xs: Floats,
    rows: Floats,
    flags: list[tuple[NDArray[np.int8], NDArray[np.bool_]]],
    top: float,
    bottom: float,
    label: str,
    unit: str,
) -> Panel:
    level = _scale(rows, bottom, top)
    panel = Panel(top, bottom, label if len(label) < 40 else "Measured", level.ticks(round((bottom - top) / 28), unit))
    vertices, marked = (_every_so_many(len(xs), most) for most in (_MOST_VERTICES, _MOST_MARKS))
    for number, ((mean, least, most, low, expected, high), (states, judged)) in enumerate(
        zip(level.pixels(rows), flags, strict=True)
    ):
        # An open side of a window runs to the edge of the plot.
        low, high = (
            np.where(np.isnan(end) & np.isfinite(expected), edge, end) for end, edge in ((low, bottom), (high, top))
        )
        if (known := vertices[np.isfinite(low[vertices])]).size:
            band = ("model", _line(np.r_[xs[known], xs[known][::-1]], np.r_[low[known], high[known][::-1]]) + "z")
            panel.paths[:0] = [] if band in panel.paths else [band]
        panel.paths += [
            ("limits", _bars(xs[judged], low[judged], high[judged], 9)),
            (f"bars s{number}", _bars(xs[marked], least[marked], most[marked], 2)),
            (f"curve s{number}", _line(xs[vertices], mean[vertices])),
        ]
        panel.marks += [
            (f"s{number}", round(xs[n], 1), round(mean[n], 1)) for n in marked.tolist() if math.isfinite(mean[n])
        ]
        for kind, state in (("outside", OUTSIDE), ("failed", FAILED)):
            places = np.flatnonzero(states == state).tolist()
            for n in places[:: len(places) // _MOST_MARKS + 1]:  # one with no value sits at the foot
                panel.marks.append((kind, round(xs[n], 1), round(mean[n], 1) if math.isfinite(mean[n]) else bottom - 8))
    return panel


def shmoo(states: NDArray[np.int8], axes: Sequence[AxisEntry], along: int, family: int) -> Figure:
    """The worst state in each cell, over the boards and the other axes."""
    others = (0, *(n + 1 for n in range(len(axes)) if n not in (along, family)))
    cells = states.max(axis=others) if family < along else states.max(axis=others).T
    ticks, height = [], min(320, max(120, 26 * len(cells)))
    for side, axis, (start, stop), most in (
        (0, axes[family], (TOP + height, TOP), 12),
        (1, axes[along], (LEFT, RIGHT), 11),
    ):
        order = np.argsort(axis.values)
        cells = np.maximum.reduceat(
            cells.take(order, side), np.arange(0, len(order), math.ceil(len(order) / _MOST_CELLS)), side
        )
        pitch, places = (stop - start) / len(order), range(0, len(order), math.ceil(len(order) / most))
        ticks.append(
            [(round(start + (n + 0.5) * pitch, 1), quantity(axis.values[order[n]], axis.unit)) for n in places]
        )
    down, across = height / cells.shape[0], (RIGHT - LEFT) / cells.shape[1]
    paths = dict.fromkeys(range(FAILED + 1), "")
    for row, each in enumerate(cells):
        column = 0
        for state, run in groupby(each.tolist()):
            width = across * (count := len(list(run)))
            paths[state] += (
                f"M{LEFT + column * across:.1f} {TOP + height - row * down:.1f}h{width:.1f}v{-down:.1f}h{-width:.1f}z"
            )
            column += count
    panel = Panel(
        TOP, TOP + height, axes[family].label, ticks[0], [(f"cells c{state}", path) for state, path in paths.items()]
    )
    if max(cells.shape) <= _MOST_CELLS / 3:
        rules = [f"M{LEFT + n * across:.1f} {TOP}v{height}" for n in range(cells.shape[1])]
        panel.paths.append(
            ("rules", "".join(rules + [f"M{LEFT} {TOP + n * down:.1f}H{RIGHT}" for n in range(len(cells))]))
        )
    meanings = ("Not measured yet", "Inside", "Not run", "Outside the model", "Failed")
    legend = [(f"cells c{state}", words) for state, words in enumerate(meanings) if paths[state]]
    return Figure(axes[along].label, ticks[1], [panel], legend)


def distribution(arrays: SweepArrays, axes: Sequence[AxisEntry]) -> Figure | None:
    """Of the boards, at the reference point."""
    (values, _, low, _, high), _, judged = arrays.at(tuple(map(reference, axes)))
    if (values := values[np.isfinite(values)]).size < 2:
        return None
    limits = np.array([end for end in (np.fmin.reduce(low), np.fmax.reduce(high)) if math.isfinite(end)])
    across = _scale(np.r_[values, limits], LEFT, RIGHT)
    # Bins break at the limits, so that no bar holds boards from both sides of one.
    first, last = limits if len(limits) == 2 and limits[1] > limits[0] else (across.low, across.high)
    width = (last - first) / max(
        1, round(min(40, max(16, 4 * len(values) ** 0.5)) * (last - first) / (across.high - across.low))
    )
    width, origin = max(width, (across.high - across.low) / 200), limits[0] if len(limits) else first
    bins, counts = np.unique(np.floor((values - origin) / width), return_counts=True)
    level = Axis(0.0, max(4.0, 1.1 * counts.max()), 130, TOP)
    bars = "".join(
        f"M{across.place(origin + n * width)} 130V{level.place(count)}H{across.place(origin + (n + 1) * width)}V130z"
        for n, count in zip(bins, counts, strict=True)
    )
    kind, words = ("limits", "Limits") if judged else ("edges", "Model's band")
    lines = "".join(f"M{across.place(end)} {TOP}V130" for end in limits)
    panel = Panel(TOP, 130, "Boards", level.ticks(4, ""), [("histogram", bars), (kind, lines)])
    unit, at = arrays.entry.unit, ", ".join(named(each, reference(each)) for each in axes)
    mean, deviation = quantity(values.mean(), unit), quantity(values.std(ddof=1), unit)
    caption = f"At {at}. {len(values)} boards: mean {mean}, standard deviation {deviation}."
    return Figure(arrays.entry.title, across.ticks(10, unit), [panel], [(kind, words)] if lines else [], caption)
