"""A user's own limits, from TOML or from a spreadsheet's CSV, laid over those of the plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

from bdbench.reference_models.reading.files import File, InputError, Table, unknown
from bdbench.reference_models.reading.quantities import Quantity, parse
from bdbench.reference_models.reading.sheets import Row, Sheet, read_sheet
from bdbench.reference_models.window import Window
from bdbench.reports.formatting import quantity, span
from bdbench.testplans.checks import Behaviour, Check, matches
from bdbench.testplans.steps import Plan

_Value = Annotated[Quantity, BeforeValidator(parse)]
_COLUMNS = ("low", "high", "unit", "loosen")
_IMPLAUSIBLE = 100  # times the old window
_ROUNDING = 1e-9  # of a window: a limit typed as it is printed does not loosen it


class _Entry(Table):
    """The limits that a file gives for a measurement. With neither, it only makes an assumed limit firm."""

    low: _Value | None = None
    high: _Value | None = None
    loosen: str = ""  # the reason for going beyond the datasheet


class _LimitsFile(Table):
    name: str = ""
    revision: Annotated[str, BeforeValidator(str)] = ""
    limits: dict[str, _Entry]


class _Contents(NamedTuple):
    """What a limits file holds, whatever its format."""

    sha256: str
    name: str
    revision: str
    entries: list[tuple[str, str, _Entry]]  # each with its place in the file, and the pattern of ids that it is for


@dataclass(frozen=True)
class Limits:
    path: Path
    sha256: str
    name: str
    revision: str
    by_id: Mapping[str, Window | Behaviour]
    loosened: Mapping[str, str]

    def applied_to(self, plan: Plan) -> Plan:
        """The plan with these limits in place of its own."""
        steps = []
        for step in plan.steps:
            checks = [replace(check, limit=self.by_id.get(check.id, check.limit)) for check in step.checks]
            steps.append(replace(step, checks=tuple(checks)))
        return replace(plan, steps=tuple(steps))


def is_sheet(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt")


def load_limits(path: Path, plan: Plan) -> Limits:
    """Reads a limits file, or raises InputError.

    Every entry must name something in this plan: one that is misspelt would leave a wider limit in force.
    """
    sha256, name, revision, entries = _read_sheet(path) if is_sheet(path) else _read_toml(path)
    by_id: dict[str, Window | Behaviour] = {}
    loosened: dict[str, str] = {}
    places: dict[str, str] = {}
    faults = []
    for place, pattern, entry in entries:
        checks = [check for check in plan.checks if matches(check.id, [pattern]) or check.parameter == pattern.lower()]
        if not checks:
            faults.append(f"{place}: {unknown('measurement', pattern, plan.known)}")
        for check in checks:
            try:
                first_place = places.setdefault(check.id, place)
                if first_place != place:
                    raise ValueError(f"{check.id} has its limits from {first_place} already")
                by_id[check.id], widened = _limited(check, entry, name or path.name)
            except ValueError as error:
                faults.append(f"{place}: {error}")
                break
            if widened:
                loosened[check.id] = by_id[check.id].basis
    if faults:
        raise InputError("\n".join(f"{path}: {fault}" for fault in faults))
    return Limits(path, sha256, name or path.name, revision, by_id, loosened)


def _read_toml(path: Path) -> _Contents:
    file = File.read(path)
    limits = file.data.get("limits")
    if isinstance(limits, dict):
        file.data["limits"] = dict(_flattened(limits))
    table = file.validate(_LimitsFile)
    if not table.limits:
        file.refuse(["limits: is empty"])
    entries = [(f"limits.{pattern}", pattern, entry) for pattern, entry in table.limits.items()]
    return _Contents(file.sha256, table.name, table.revision, entries)


def _flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yields each entry with its dotted id. To TOML, an id that is not in quotes is tables within tables."""
    for key, entry in table.items():
        if not isinstance(entry, dict):
            yield prefix + key, entry
            continue
        subtables = {name: value for name, value in entry.items() if isinstance(value, dict)}
        fields = {name: value for name, value in entry.items() if name not in subtables}
        if fields or not subtables:
            yield prefix + key, fields
        yield from _flattened(subtables, f"{prefix}{key}.")


def _read_sheet(path: Path) -> _Contents:
    sheet = read_sheet(path, ["id"], _COLUMNS)
    if "low" not in sheet.columns and "high" not in sheet.columns:
        raise InputError(f"{path}: has no column 'low' or 'high'")
    _refuse_misnamed_columns(path, sheet)
    entries = []
    for row in sheet.rows:
        entry = _entry_of(row)
        entries.append((f"line {row.line}", row.text("id"), entry))
    return _Contents(sheet.sha256, "", "", entries)


def _refuse_misnamed_columns(path: Path, sheet: Sheet) -> None:
    """Refuses limits or units under another heading. Passed over, they would leave the wrong window in force."""
    absent = [name for name in ("low", "high", "unit") if name not in sheet.columns]
    for column in set(sheet.columns) - {"id", *_COLUMNS}:
        cells = [row[column] for row in sheet.rows if row[column]]
        if not cells:
            continue
        meant = [repr(name) for name in absent if _could_be_column(name, cells)]
        if meant:
            names = " or ".join(meant)
            raise InputError(f"{path}: the column {column!r} would be passed over; call it {names}, or remove it")


def _entry_of(row: Row) -> _Entry:
    """A row's limits. One that has no unit of its own takes that of the column `unit`."""
    ends = {end: row.quantity(end) for end in ("low", "high") if row[end]}
    try:
        scale = parse(f"1 {row['unit']}")
    except ValueError:
        raise row.error("unit", f"{row['unit']!r} is not a unit") from None
    for end, limit in ends.items():
        if not limit.unit:
            ends[end] = Quantity(limit.value * scale.value, scale.unit)
    return _Entry.model_construct(low=ends.get("low"), high=ends.get("high"), loosen=row["loosen"])


def _could_be_column(name: str, cells: list[str]) -> bool:
    """Whether every one of these cells would make sense in the column of this name."""
    try:
        for cell in cells:
            parse(f"1 {cell}" if name == "unit" else cell)
    except ValueError:
        return False
    return True


def _check_unit(check: Check, old: Window, end: Quantity) -> None:
    """Raises ValueError for a limit in the wrong unit, or with none and far too large to be meant."""
    if end.unit not in ("", check.unit):
        unit = check.unit or "no unit"
        raise ValueError(f"{quantity(end.value, end.unit)} is in {end.unit}, but {check.id} is in {unit}")
    if not end.unit and check.unit:
        largest = max(abs(old_end) for old_end in old.ends)
        if abs(end.value) > _IMPLAUSIBLE * largest:
            raise ValueError(f"{end.value:g} would be {quantity(end.value, check.unit)} for {check.id}; give its unit")


def _limited(check: Check, entry: _Entry, name: str) -> tuple[Window | Behaviour, bool]:
    """The new limit, and whether it lets through what the datasheet does not."""
    old = check.limit
    if not isinstance(old, Window):
        if entry.low or entry.high:
            raise ValueError(f"{check.id} is a behaviour, which has no low or high")
        return replace(old, source="user", basis=f"Made firm by {name}. {old.basis}"), False
    for end in (entry.low, entry.high):
        if end:
            _check_unit(check, old, end)
    low = entry.low.value if entry.low else old.low
    high = entry.high.value if entry.high else old.high
    was = span(old.low, old.high, check.unit)
    now = span(low, high, check.unit)
    if low >= high:
        raise ValueError(f"{check.id} would be {now}, which leaves no window")
    slack = _ROUNDING * old.width
    widened = old.source != "assumed" and (low < old.low - slack or high > old.high + slack)
    if widened and not entry.loosen.strip():
        raise ValueError(
            f"{now} is wider than the {old.source} {was} of {check.id}; to allow that, give a reason as 'loosen'"
        )
    how = f"Loosened by {name} ({entry.loosen})" if widened else f"Set by {name}"
    basis = f"{how}, in place of the {old.source} {was}. {old.basis}"
    # An open side takes its width from the expected value, which must therefore stay off the limit.
    expected = old.expected if low < old.expected < high else (low + high) / 2
    if not low < expected < high:
        expected = low + old.width / 2 if entry.low else high - old.width / 2
    return Window(low, expected, high, "user", basis, old.leans), widened
