"""Works out from a file's first lines where its times and samples are. docs/captures.md lists the layouts."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

_DELIMITERS = "\t;,|"  # a comma comes late, since it may be the decimal mark
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?", re.I)
_OVER_RANGE = re.compile(r"[+-]?(?:∞|inf|infinity)", re.I)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_WORDS = {"second": "s", "seconds": "s", "sec": "s", "volt": "V", "volts": "V", "value": "V", "watt": "W"}
_WORDS |= {"ampere": "A", "amp": "A", "amps": "A", "sequence": "index"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_GLUED = re.compile(r"((?:CH|MATH)\d*)(m?[VAW])", re.I)  # CH1V
_TIME_NAMES = ("", "x", "x-axis", "source", "time")


class ScopeFileError(ValueError):
    """A file that cannot be read as a capture. The message names the file and the cause."""


@dataclass(frozen=True)
class Column:
    number: int
    name: str
    unit: str
    scale: float = 1.0


@dataclass(frozen=True)
class Layout:
    header_lines: int
    delimiter: str
    decimal: str
    time: Column
    channels: tuple[Column, ...]
    origin: float = 0.0  # the time at which the time column reads zero
    stated_interval: float | None = None


def cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones at the end."""
    row = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    found = [cell.strip() for cell in row]
    while found and not found[-1]:
        found.pop()
    return found


def is_sample(cell: str) -> bool:
    return not cell or bool(_NUMBER.fullmatch(cell) or _OVER_RANGE.fullmatch(cell))


def find_layout(lines: Sequence[str]) -> Layout:
    """The layout that the first row of samples shows, with the lines above it as its header."""
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            row = cells(line, delimiter)
            settings_beside = len(row) == 5 and row[0].lower() == "record length"
            data = row[3:] if settings_beside else row
            if delimiter in line and data and data[0] and all(map(is_sample, data)):
                below = _rows(lines[number:], delimiter)
                if settings_beside:
                    return _settings_beside(number, delimiter, below)
                return _header_above(number, delimiter, _rows(lines[:number], delimiter), below)
    raise ScopeFileError("has no rows of plain numbers near its top; it needs a time and then only samples in each")


def _rows(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """The cells of each line that has any."""
    rows = [cells(line, delimiter) for line in lines]
    return [row for row in rows if row]


def _decimal_mark(rows: list[list[str]], first_column: int) -> str:
    numbers = "".join("".join(row[first_column:]) for row in rows)
    return "," if numbers.count(",") > numbers.count(".") else "."


def _settings_beside(skip: int, delimiter: str, rows: list[list[str]]) -> Layout:
    """Tektronix TDS and TBS: one channel, with the settings to the left of its first samples."""
    settings = _settings(rows)
    channel = Column(4, settings.get("source", "CH1"), *_unit(settings.get("vertical units", "V")))
    time = _time_column(3, settings.get("horizontal units", "s"))
    interval = _number(settings.get("sample interval", ""))
    return Layout(skip, delimiter, _decimal_mark(rows, 3), time, (channel,), 0.0, interval)


def _header_above(skip: int, delimiter: str, above: list[list[str]], below: list[list[str]]) -> Layout:
    """Any other scope: settings, names and units, where there are any, stand above the samples."""
    if above and _holds_a_sample(above[-1]):
        raise ScopeFileError(f"has {above[-1][0][:40]!r} where its first time or its headings should be")
    decimal = _decimal_mark(below, 0)
    names, units = _names_and_units(above)
    # Rigol: the first column counts samples, and the last two of the header give the time axis.
    extras = dict(zip(map(str.lower, names), units, strict=False))
    indexed = [name.lower() for name in names[-2:]] == ["start", "increment"]
    if indexed:
        names = names[:-2]
        units = units[: len(names)]
    headings = _headings(names, units, width=max(map(len, below)))
    channels = _channel_columns(headings)
    if not indexed:
        _, time_unit = headings[0]
        interval = _number(_settings(above).get("sample interval", "").rpartition(":")[2])
        return Layout(skip, delimiter, decimal, _time_column(0, time_unit or "s"), channels, 0.0, interval)
    start = _number(extras.get("start", ""))
    increment = _number(extras.get("increment", ""))
    if start is None or not increment or increment < 0:
        raise ScopeFileError("has no numbers under Start and Increment, so its times are not known")
    return Layout(skip, delimiter, decimal, Column(0, "", "s", increment), channels, start, increment)


def _holds_a_sample(row: list[str]) -> bool:
    """Whether the second cell is a number. Digits alone can be a channel's name."""
    return len(row) > 1 and bool(_NUMBER.fullmatch(row[1])) and not row[1].isdigit()


def _names_and_units(header: list[list[str]]) -> tuple[list[str], list[str]]:
    """The header's row of names and its row of units. One that is missing is empty."""
    units = []
    if header and _is_unit_row(header[-1]):
        *header, units = header
    names = header[-1] if header else []
    if units and units[0].lower() == "second" and names and names[0].lower() not in _TIME_NAMES:
        # Siglent, with no Source row: a setting such as "CH1:V" still names each channel.
        vertical = next((row for row in header if "vertical" in row[0].lower()), [])
        names = ["", *re.findall(r"(\w+):", " ".join(vertical))]
    elif not units and len(names) == 1:  # a title
        names = []
    return names, units


def _headings(names: list[str], units: list[str], width: int) -> list[tuple[str, str]]:
    """Each column's name and unit, or "" where the header has none. `width` is the most cells in a row of samples."""
    headed = max(len(names), len(units))
    if width > headed > 1:
        raise ScopeFileError(f"has rows of {width} cells under a header of {headed}; do commas serve as decimal marks?")
    if max(width, headed) < 2:
        raise ScopeFileError("has times but no samples")
    headings = []
    for cell, unit in zip_longest(names, units, fillvalue=""):
        name, unit_in_name = _heading(cell)
        headings.append((name, unit or unit_in_name))
    while len(headings) < width:
        headings.append(("", ""))
    return headings


def _channel_columns(headings: list[tuple[str, str]]) -> tuple[Column, ...]:
    columns = []
    for number, (name, unit) in enumerate(headings[1:], 1):
        columns.append(Column(number, name or f"CH{number}", *_unit(unit or "V")))
    return tuple(columns)


def _settings(rows: list[list[str]]) -> dict[str, str]:
    return {row[0].lower(): row[1] for row in rows if len(row) > 1}


def _is_unit_row(row: list[str]) -> bool:
    return row[0].startswith(("(", "[")) or any(_unit(cell)[0] in ("s", "index", "V") for cell in row[:2])


def _heading(cell: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(cell) or _GLUED.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def _unit(text: str) -> tuple[str, float]:
    """The base unit, and what one of these is in it."""
    text = text.strip("()[] ")
    match = re.fullmatch(r"([pnuµμmk]?)([sSvVAW])", text)
    if match:
        prefix, symbol = match.groups()
        return {"S": "s", "v": "V"}.get(symbol, symbol), _PREFIXES[prefix]
    return _WORDS.get(text.lower(), text), 1.0


def _time_column(number: int, text: str) -> Column:
    unit, scale = _unit(text)
    if unit == "index":
        raise ScopeFileError("counts its samples but gives no Start and Increment, so its times are not known")
    if unit != "s":
        raise ScopeFileError(f"has its first column in {unit!r}, not in seconds; save a waveform against time")
    return Column(number, "", unit, scale)


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None
