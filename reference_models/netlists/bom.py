"""Adds a bill of materials (BOM) in CSV to a netlist."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bdbench.reference_models.netlists.markings import RATING_FIELDS, is_fitted, texts
from bdbench.reference_models.netlists.netlist import MOST_SYMBOLS, Netlist, Symbol, field_name, is_blank, tidy
from bdbench.reference_models.netlists.notes import Notes, listed
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.reading.sheets import Row, Sheet, read_sheet

_DESIGNATOR_COLUMNS = (
    *("designator", "designators", "reference", "references", "ref", "refs", "refdes", "ref_des"),
    *("reference_designator", "reference_designators", "part_reference", "parts", "location"),
)
_PASSIVE = re.compile(r"(?!C(N|ON|R)N?\d)[RC]", re.IGNORECASE)
_MOST_OMITTED = 0.2
_RANGE = re.compile(r"([^\W\d]+)(\d{1,6})(?:-|–|~|\.\.\.?|…)(?:\1)?(\d{1,6})")


def with_bom(netlist: Netlist, path: Path, notes: Notes) -> Netlist:
    """The netlist, with each symbol given its row."""
    column, sheet = _read(path)
    known = {symbol.designator.upper() for symbol in netlist.symbols}
    rows: dict[str, dict[str, str]] = {}
    for row in sheet.rows:
        cells = _cells(row, column)
        for designator in _designators(row, column, known):
            # Some programs list each part once by itself, and once more among its like.
            if designator in known and _gist(rows.get(designator, cells)) != _gist(cells):
                raise row.error(column, f"{designator} is also in an earlier row, which says otherwise")
            rows.setdefault(designator, cells)
        if len(rows) > 2 * MOST_SYMBOLS:
            raise row.error(column, f"there are more parts than the limit of {MOST_SYMBOLS}")
    if not known & rows.keys():
        raise InputError(f"{path}: names no part of {netlist.path}; is it the BOM of another board?")
    strangers = rows.keys() - known
    if strangers:
        notes.warnings.append(f"The BOM has {listed(strangers)}, and the netlist does not. Are they of one revision?")
    symbols = [replace(symbol, bom=rows.get(symbol.designator.upper(), {})) for symbol in netlist.symbols]
    return replace(netlist, symbols=tuple(_with_the_absent_settled(symbols, notes)))


def _with_the_absent_settled(symbols: list[Symbol], notes: Notes) -> list[Symbol]:
    """The symbols, with those that the BOM lacks taken as fitted or not.

    A BOM may mark what is not fitted, or just omit it. One that omits much is only a part of the whole list.
    """
    passives = [symbol for symbol in symbols if _PASSIVE.match(symbol.designator)]
    absent = {symbol.designator for symbol in passives if not symbol.bom and is_fitted(symbol)}
    marks_them = any(not is_fitted(Symbol("", bom=symbol.bom)) for symbol in symbols)
    if not absent:
        return symbols
    if marks_them or len(absent) > _MOST_OMITTED * len(passives):
        notes.warnings.append(f"The BOM lacks {listed(absent)}, taken as fitted. Mark any that are not as DNP.")
        return symbols
    notes.warnings.append(f"The BOM lacks {listed(absent)}, taken as not fitted. Add any that are to the BOM.")
    settled = []
    for symbol in symbols:
        settled.append(replace(symbol, bom={"dnp": "yes"}) if symbol.designator in absent else symbol)
    return settled


def _read(path: Path) -> tuple[str, Sheet]:
    """The heading of the designators, for which each program has its own, and the sheet."""
    for column in _DESIGNATOR_COLUMNS:
        try:
            return column, read_sheet(path, [column])
        except InputError as error:
            if f"has no column {column!r}" not in str(error):
                raise
    raise InputError(f"{path}: has no column of designators; it needs a header line that names Designator or Reference")


def _cells(row: Row, designators: str) -> dict[str, str]:
    cells = {"designator": "listed"}  # so that a row with nothing else still counts
    for column, text in row.cells.items():
        name = field_name(column)
        if name in RATING_FIELDS and re.fullmatch(r"[\d.,]+", text):  # its unit may be in the heading
            value, unit = row.quantity(column)
            text = f"{value:g} {unit}"
        if not is_blank(text) and column != designators:
            cells[name] = tidy(text)
    return cells


def _gist(cells: dict[str, str]) -> tuple[list[str], bool]:
    """What two rows for one part must agree on: its value, and whether it is fitted."""
    symbol = Symbol("", bom=cells)
    return texts(symbol)[:1], is_fitted(symbol)


def _designators(row: Row, column: str, known: set[str]) -> Iterator[str]:
    """The designators in a cell such as "R1, R2 R5-R8"."""
    text = re.sub(r" ?([-–~…]|\.\.\.?) ?", r"\1", " ".join(row[column].upper().split()))
    for word in map(tidy, re.findall(r"[^\s,;]+", text)):
        span = _RANGE.fullmatch(word)
        if word in known or not span:
            yield word
            continue
        prefix, first_digits, last_digits = span.groups()
        first = int(first_digits)
        last = int(last_digits)
        if not 0 <= last - first < MOST_SYMBOLS:
            raise row.error(column, f"{word!r} is not a range of designators, such as 'R5-R8'")
        for number in range(first, last + 1):
            yield f"{prefix}{number:0{len(first_digits)}}"
