"""Reads CSV as people save it from spreadsheets."""

import csv
import difflib
import hashlib
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bdbench.reference_models.reading.files import InputError, decode, read_bytes
from bdbench.reference_models.reading.quantities import Quantity, parse

LARGEST = 20_000_000  # bytes
_DELIMITERS = ";\t,|"  # in a file of one column, a comma is a decimal mark
_FIGURES = ("total", "sum", "average", "mean", "stdev", "summe", "mittelwert")
_TITLE_LINES = 50
_HEADING_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]")
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'(.*)")
_DECIMAL_MARK = re.compile(r"[+-]?(?![1-9]\d{0,2}[.,]\d{3}(?![\deE]))\d*([.,])\d+(?:[eE][+-]?\d+)?\s*[^\d\s.,]*")


_Body = list[tuple[int, list[str]]]  # the rows under the header, each with the number of its first line


class _Style(NamedTuple):
    """What all the rows of a file share."""

    path: Path
    decimal_mark: str | None
    units: Mapping[str, str]  # from headings such as "value (mV)"


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a sheet. Its errors name the file, the line and the column.

    `cells` holds trimmed text by lower-case column name. An optional column that the file lacks is all empty.
    """

    line: int
    cells: Mapping[str, str]
    _style: _Style

    def __getitem__(self, column: str) -> str:
        return self.cells[column]

    def text(self, column: str) -> str:
        """A cell that must not be empty."""
        if not self.cells[column]:
            raise self.error(column, "is empty")
        return self.cells[column]

    def quantity(self, column: str) -> Quantity:
        """A cell in base SI units, with the unit that it or its heading names, if any."""
        text = self.text(column)
        heading = self._style.units.get(column)
        try:
            quantity = parse(text, self._style.decimal_mark)
            if heading and not quantity.unit:
                return parse(f"{text} {heading}", self._style.decimal_mark)
        except ValueError as error:
            raise self.error(column, str(error)) from error
        return quantity

    def value(self, column: str, unit: str | None = None) -> float:
        """A cell in base SI units. It may leave `unit` out, but not name another; None takes any."""
        quantity = self.quantity(column)
        if unit is not None and quantity.unit not in ("", unit):
            raise self.error(column, f"{self[column]!r} is in {quantity.unit}, but this is in {unit or 'no unit'}")
        return quantity.value

    def error(self, column: str, cause: str) -> InputError:
        return InputError(f"{self._style.path}: line {self.line}, column {column}: {cause}")


@dataclass(frozen=True)
class Sheet:
    path: Path
    sha256: str
    columns: tuple[str, ...]  # those that the file has
    rows: tuple[Row, ...]


def read_sheet(path: Path | str, required: Sequence[str], optional: Sequence[str] = ()) -> Sheet:
    """The rows under the first line that names all the `required` columns. There is at least one."""
    path = Path(path)
    known = [*required, *optional]
    raw = read_bytes(path, LARGEST)
    lines = [line + "\n" for line in decode(path, raw, guess=True).split("\n")]
    start, delimiter = _find_header(path, lines, required, optional)
    (_, header), *body = _split(path, lines, start, delimiter)
    names, units = zip(*map(_heading, header), strict=True)
    _check_header(f"{path}: line {start + 1}", names, known)

    body = [(line, cells) for line, cells in body if cells != header and not _is_comment(cells)]
    if len(body) > 1 and _is_unit_row(body[0][1], body[1][1]):
        _, unit_row = body.pop(0)
        units = _with_unit_row(units, unit_row)
    if not body:
        raise InputError(f"{path}: has no rows under its header in line {start + 1}")

    mark = _decimal_mark(_cells_under(known, names, body), delimiter)
    style = _Style(path, mark, dict(zip(names, units, strict=True)))
    columns = tuple(filter(None, names))
    blank = dict.fromkeys([*columns, *optional], "")
    width = max(index for index, name in enumerate(names) if name) + 1
    rows = []
    for line, cells in body:
        _check_row(path, line, cells, width, delimiter)
        named = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        rows.append(Row(line, blank | named, style))
    return Sheet(path, hashlib.sha256(raw).hexdigest(), columns, tuple(rows))


def _with_unit_row(units: Sequence[str], cells: list[str]) -> tuple[str, ...]:
    """Each column's unit: that of its heading, or else that in the row of units under the header."""
    below = [cell.strip("()[]-") for cell in cells] + [""] * len(units)
    return tuple(in_heading or under for in_heading, under in zip(units, below, strict=False))


def _cells_under(wanted: Sequence[str], names: Sequence[str], body: _Body) -> list[str]:
    """All the cells of the wanted columns."""
    found = []
    for _, cells in body:
        found += [cell for name, cell in zip(names, cells, strict=False) if name in wanted]
    return found


def _check_row(path: Path, line: int, cells: list[str], width: int, delimiter: str) -> None:
    label = next(filter(None, cells))
    if label.lower().rstrip(":") in _FIGURES:
        raise InputError(f"{path}: line {line} is a row of {label!r}, which would be taken for data; remove it")
    if any(cells[width:]):
        hint = "; put a value that has a comma in double quotes" if delimiter == "," else ""
        raise InputError(f"{path}: line {line} has more cells than the header has columns{hint}")


def _heading(cell: str) -> tuple[str, str]:
    """A column's name and unit."""
    cell = unicodedata.normalize("NFKC", cell)
    match = _HEADING_WITH_UNIT.fullmatch(cell)
    name, unit = match.groups() if match else (cell, "")
    return "_".join(name.lstrip("#").lower().split()), unit


def _find_header(path: Path, lines: list[str], required: Sequence[str], optional: Sequence[str]) -> tuple[int, str]:
    """The index of the header line, and the delimiter that splits it into the most known names."""
    known = {*required, *optional}
    nearest: set[str] = set()
    for index, line in enumerate(lines[:_TITLE_LINES]):
        named = {delimiter: _names_in(line, delimiter) & known for delimiter in _DELIMITERS}
        best = max(named, key=lambda delimiter: len(named[delimiter]))
        if named[best] and named[best].issuperset(required):
            return index, best
        nearest = max(nearest, named[best], key=len)
    missing = " or ".join(repr(name) for name in required if name not in nearest)
    raise InputError(f"{path}: has no column {missing}; it needs a header line that names {', '.join(required)}")


def _names_in(line: str, delimiter: str) -> set[str]:
    """The names of the columns, if this line were the header."""
    return {_heading(cell.strip("\"'= \t\n"))[0] for cell in line.split(delimiter)}


def _check_header(place: str, names: Sequence[str], known: Sequence[str]) -> None:
    absent = [name for name in known if name not in names]
    for name in filter(None, names):
        if name in known and names.count(name) > 1:
            raise InputError(f"{place}: has the column {name!r} twice")
        # Other columns are the user's own, but a misspelt one would silently leave a default in force.
        if name not in known:
            near = difflib.get_close_matches(name, absent, 1, cutoff=0.75)
            if near:
                raise InputError(f"{place}: unknown column {name!r}; did you mean {near[0]!r}?")


def _split(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the number of its first line."""
    spaces_after_quote = re.compile(f'" +(?=[{delimiter}\n])')
    inch_mark = re.compile(f'(?<=\\d)"(?=[^"{delimiter}\r\n])')  # Altium leaves it bare inside a quoted cell
    tidy = [inch_mark.sub("″", spaces_after_quote.sub('"', line)) for line in lines[start:]]
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            trimmed = [_trim(cell) for cell in cells]
            if any(trimmed):
                yield line, trimmed
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line} has a double quote that is not closed at the end of its cell") from error


def _trim(cell: str) -> str:
    """A cell without its spaces, or the marks with which a spreadsheet keeps it as text."""
    cell = cell.strip()
    kept = _KEPT_AS_TEXT.fullmatch(cell)
    return kept[kept.lastindex or 0].strip() if kept else cell


def _is_unit_row(cells: list[str], below: list[str]) -> bool:
    """Whether a row holds units: it has no number of its own, and names a unit above one."""
    if any(_unit_of(cell) is not None for cell in cells):
        return False
    for cell, under in zip(cells, below, strict=False):
        unit = cell.strip("()[]")
        if _unit_of(under) is not None and _unit_of(f"1 {unit}"):
            return True
    return False


def _unit_of(text: str) -> str | None:
    """The unit of a value, which may be empty; or None if the text is not a value."""
    try:
        return parse(text.replace(",", ".")).unit
    except ValueError:
        return None


def _is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment or a code fence. A first cell such as "#3" is a name, and "#N/A" an error."""
    return re.match(r"```|#(?!\d|N/A|[A-Z/0]+[!?])", cells[0]) is not None


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The file's decimal mark, from the numbers that can be read one way only, such as 0,47. None if it is unclear."""
    marks = set()
    for cell in cells:
        match = _DECIMAL_MARK.fullmatch(cell)
        if match:
            marks.add(match[1])
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # A spreadsheet takes to semicolons where the comma is the decimal mark.
    if delimiter == ";" and any(re.match(r"[+-]?\d+,\d", cell) for cell in cells):
        return ","
    return None
