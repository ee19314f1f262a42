"""Reads a scope's file block by block, so that only the samples are ever held whole."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bdbench.instruments.scope_files.layouts import Column, Layout, ScopeFileError, cells, find_layout, is_sample

LARGEST = 2_000_000_000  # bytes
_HEAD_LINES = 200
_LONGEST_LINE = 10_000
_BLOCK = 2_000_000  # characters
_BEYOND = 1e30  # some scopes write 9.9e37 for a sample that is over range
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Channel:
    """One channel's samples, and their figures.

    A missing sample is NaN, and one that is over range infinite. The figures leave both out.
    """

    name: str
    unit: str
    samples: NDArray[np.float32]
    min: float | None
    max: float | None
    mean: float | None


@dataclass(frozen=True)
class Recording:
    start: float
    interval: float
    time_error: float  # the share by which the file's rounding leaves the interval open
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()

    @property
    def points(self) -> int:
        return len(self.channels[0].samples)


def read_recording(paths: Sequence[Path]) -> Recording:
    """One acquisition. Some scopes save each of its channels to a file of its own."""
    whole = _read_file(paths[0])
    for path in paths[1:]:
        more = _read_file(path)
        drift = abs(more.start - whole.start) + whole.points * abs(more.interval - whole.interval)
        if more.points != whole.points or drift > whole.interval / 2:
            raise ScopeFileError(f"{path}: has other times than {paths[0]}; give several files only of one acquisition")
        whole = replace(whole, channels=whole.channels + more.channels, notes=whole.notes + more.notes)
    names = [channel.name.lower() for channel in whole.channels]
    channels = []
    for number, channel in enumerate(whole.channels, 1):
        if names.count(channel.name.lower()) > 1:
            channel = replace(channel, name=f"{channel.name} ({number})")
        channels.append(channel)
    return replace(whole, channels=tuple(channels))


def _read_file(path: Path) -> Recording:
    try:
        if path.stat().st_size > LARGEST:
            raise ScopeFileError(f"is larger than the limit of {LARGEST // 10**9} GB")
        with path.open("rb") as raw:
            return _read(io.TextIOWrapper(raw, _encoding(raw.peek(4)[:1024]), errors="replace"))
    except OSError as error:
        raise ScopeFileError(f"{path}: cannot be read: {error.strerror}") from error
    except ScopeFileError as error:
        raise ScopeFileError(f"{path}: {error}") from error


def _encoding(top: bytes) -> str:
    if top.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even_bytes = top[:8:2]
    odd_bytes = top[1:8:2]
    if odd_bytes == bytes(4) and 0 not in even_bytes:
        return "utf-16-le"
    if even_bytes == bytes(4) and 0 not in odd_bytes:
        return "utf-16-be"
    if b"\0" in top:
        raise ScopeFileError("is not text. A scope's own format or a workbook must be saved as CSV first")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(top)
    except UnicodeDecodeError:
        return "cp1252"  # its µ is that of every Windows code page
    return "utf-8-sig"


class _Gatherer:
    """One channel's blocks. Its figures are taken before the samples lose digits."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.blocks: list[NDArray[np.float32]] = []
        self.low = math.inf
        self.high = -math.inf
        self.total = 0.0
        self.count = 0

    def add(self, values: Floats) -> None:
        values = np.where(abs(values) > _BEYOND, np.copysign(np.inf, values), values * self.column.scale)
        finite = values[np.isfinite(values)]
        self.low = float(finite.min(initial=self.low))
        self.high = float(finite.max(initial=self.high))
        self.total += float(finite.sum())
        self.count += len(finite)
        self.blocks.append(values.astype(np.float32))

    def finish(self) -> Channel:
        samples = np.concatenate(self.blocks)
        self.blocks = []
        figures = (self.low, self.high, self.total / self.count) if self.count else (None, None, None)
        return Channel(self.column.name, self.column.unit, samples, *figures)


def _read(stream: TextIO) -> Recording:
    head = list(islice(iter(lambda: stream.readline(_LONGEST_LINE), ""), _HEAD_LINES))
    layout = find_layout([_plain(line) for line in head])
    gatherers = [_Gatherer(column) for column in layout.channels]
    blocks = []
    notes = []
    line = layout.header_lines + 1
    for text in _blocks(stream, "".join(head[layout.header_lines :])):
        if not text.endswith("\n") and _is_cut_short(text):
            text = text[: text.rindex("\n") + 1]
            notes.append("The last row is cut short, and is left out.")
        table = _parse(text, layout, line)
        blocks.append(table[0].copy())
        for gatherer, values in zip(gatherers, table[1:], strict=True):
            gatherer.add(values)
        line += text.count("\n")
    times = np.concatenate(blocks)
    del blocks
    start, interval, time_error = _time_axis(times, layout)
    del times
    channels = tuple(gatherer.finish() for gatherer in gatherers)
    for channel in channels:
        notes += _notes_on_gaps(channel)
    return Recording(start, interval, time_error, channels, tuple(notes))


def _plain(line: str) -> str:
    """A line without its end, its padding and its typographic characters."""
    return unicodedata.normalize("NFKC", line).replace("−", "-").replace("\0", "").strip("\r\n\x1a")


def _notes_on_gaps(channel: Channel) -> list[str]:
    notes = []
    for kind, found in (("over range", np.isinf), ("missing", np.isnan)):
        count = np.count_nonzero(found(channel.samples))
        if count:
            verb = "is" if count == 1 else "are"
            notes.append(f"{channel.name}: {count:,} of the samples {verb} {kind}.")
    return notes


def _blocks(stream: TextIO, text: str) -> Iterator[str]:
    """`text` and the rest of the stream, in blocks of whole lines. A last line with no end joins those before it."""
    text += stream.read(_BLOCK) + stream.readline(_LONGEST_LINE)
    while more := stream.read(_BLOCK) + stream.readline(_LONGEST_LINE):
        if "\n" in more:
            yield text
            text = ""
        elif len(more) > _LONGEST_LINE:
            raise ScopeFileError("has a line too long to be a row of samples")
        text += more
    yield text.rstrip("\0\x1a")


def _is_cut_short(text: str) -> bool:
    """Whether the last row is only the start of one like those before it.

    That happens when the stick is pulled early: 3.2 may be what is left of 3.28e-01.
    """
    *before, last = map(_shape, text[-2000:].split("\n")[-9:])
    if len(before) < 2 or len(set(before)) > 1:
        return False
    return last != before[0] and before[0].startswith(last)


def _shape(row: str) -> str:
    """What rows of one number format share: no signs, spaces or whole parts, and 0 for each other digit."""
    rest = re.sub(r"\d+(?=[.,;\t])|[+\- ]", "", row)
    return re.sub(r"\d", "0", rest)


def _parse(text: str, layout: Layout, first_line: int) -> Floats:
    """A block of text as a table, with one row for the times and one for each channel."""
    numbers = [column.number for column in (layout.time, *layout.channels)]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("∞", "inf").replace("−", "-")
    # A first row of full width keeps pandas from taking the width of a short one.
    full_row = layout.delimiter.join("0" * (numbers[-1] + 1)) + "\n"
    try:
        frame = pd.read_csv(
            io.BytesIO((full_row + text).encode()),
            sep=layout.delimiter,
            decimal=layout.decimal,
            header=None,
            usecols=numbers,
            dtype=np.float64,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
        )
    except ValueError as error:
        raise _bad_row(text, layout, numbers, first_line) from error
    table: Floats = frame.to_numpy().T[:, 1:]
    timed = np.isfinite(table[0])
    if not timed.all() and not np.isnan(table[:, ~timed]).all():
        raise _bad_row(text, layout, numbers, first_line)
    return table if timed.all() else table[:, timed]


def _bad_row(text: str, layout: Layout, numbers: list[int], first_line: int) -> ScopeFileError:
    other_mark = "." if layout.decimal == "," else ","
    for number, line in enumerate(text.split("\n"), first_line):
        all_cells = cells(line.replace("\0", "?"), layout.delimiter)
        row = [cell for index, cell in enumerate(all_cells) if index in numbers]
        for cell in row:
            if not is_sample(cell) or other_mark in cell:
                hint = ", given the decimal mark of the rows above" if is_sample(cell) else ""
                return ScopeFileError(f"line {number}: {cell[:40]!r} is not a number{hint}")
        if any(row) and not re.search(r"\d", row[0]):
            return ScopeFileError(f"line {number}: has samples but no time")
    return ScopeFileError(f"has a damaged row after line {first_line}, such as one with a quote left open")


def _time_axis(times: Floats, layout: Layout) -> tuple[float, float, float]:
    """The start, the interval, and the share by which the interval is in doubt. It overwrites `times`.

    It fits a line through all of the times, since neighbours may have been rounded to the same one.
    """
    count = len(times)
    scale = layout.time.scale
    if count < 2:
        raise ScopeFileError("has fewer than two rows of samples")
    first = float(times[0])
    span = float(times[-1] - times[0])
    back = np.flatnonzero(times[1:] < times[:-1])
    if back.size or not 0 < span < _BEYOND:
        where = f" at sample {back[0] + 2:,}" if back.size else ""
        raise ScopeFileError(
            f"its times do not rise{where}; it must hold one acquisition, with time in its first column"
        )
    rounding = _rounding(times)
    index = np.arange(count, dtype=np.float64)
    index -= (count - 1) / 2
    middle = float(times.mean())
    times -= middle
    step = float(index @ times / (index @ index))
    index *= step
    times -= index
    worst = int(np.abs(times, out=times).argmax())
    scatter = float(times[worst])
    if scatter > max(0.3 * step, rounding):
        raise ScopeFileError(f"its times are not evenly spaced near sample {worst + 1:,}; are rows missing?")
    if scatter < 1e-3 * step:  # exact, so the file's own digits are kept
        return layout.origin + first * scale, float(f"{span / (count - 1) * scale:.12g}"), 0.0
    doubt = min(scatter / span, 1.0)
    stated = layout.stated_interval
    if stated and abs(stated / (step * scale) - 1) <= doubt:
        step = stated / scale
        doubt = 0.0
    start = middle - step * (count - 1) / 2
    if abs(first - start) < step / 2:
        start = first
    return layout.origin + start * scale, step * scale, doubt


def _rounding(times: Floats) -> float:
    """The last digit's worth in the largest time. A spreadsheet leaves at least three digits."""
    some = np.r_[times[:50], times[:: len(times) // 200 + 1], times[-50:]].tolist()
    digits = max(_significant_digits(time) for time in some)
    largest = max(abs(some[0]), abs(some[-1]))
    return 10.0 ** (math.floor(math.log10(largest)) + 1 - max(digits, 3))


def _significant_digits(number: float) -> int:
    mantissa = f"{abs(number):.11e}".partition("e")[0]
    return len(mantissa.replace(".", "").rstrip("0"))
