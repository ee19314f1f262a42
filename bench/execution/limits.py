"""A user's own limits, from TOML or from a spreadsheet's CSV, laid over those of the plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from bdbench.reference_models.reading.files import File, InputError, Table, unknown
from bdbench.reference_models.reading.quantities import Quantity, parse
from bdbench.reference_models.reading.sheets import read_sheet
from bdbench.reference_models.window import Window
from bdbench.reports.formatting import quantity, span
from bdbench.testplans.checks import Behaviour, Check, matches
from bdbench.testplans.steps import Plan

_Value = Annotated[Quantity, BeforeValidator(parse)]
_COLUMNS = ("low", "high", "unit", "loosen")
_IMPLAUSIBLE = 100  # times the old window
_ROUNDING = 1e-9  # of a window: a limit typed as it is printed does not loosen it


class _Entry(Table):
    """With neither limit, it only makes an assumed one firm."""

    low: _Value | None = None
    high: _Value | None = None
    loosen: str = ""  # the reason for going beyond the datasheet


class _LimitsFile(Table):
    name: str = ""
    revision: Annotated[str, BeforeValidator(str)] = ""
    limits: dict[str, _Entry]


@dataclass(frozen=True)
class Limits:
    path: Path
    sha256: str
    name: str
    revision: str
    by_id: Mapping[str, Window | Behaviour]
    loosened: Mapping[str, str]

    def applied_to(self, plan: Plan) -> Plan:
        def limited(check: Check) -> Check:
            return replace(check, limit=self.by_id.get(check.id, check.limit))

        return replace(plan, steps=tuple(replace(step, checks=tuple(map(limited, step.checks))) for step in plan.steps))


def is_sheet(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt")


def load_limits(path: Path, plan: Plan) -> Limits:
    """Every entry must name something in this plan: one that is misspelt would leave a wider limit in force."""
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
                if places.setdefault(check.id, place) != place:
                    raise ValueError(f"{check.id} has its limits from {places[check.id]} already")
                by_id[check.id], widened = _limited(check, entry, name or path.name)
            except ValueError as error:
                faults.append(f"{place}: {error}")
                break
            if widened:
                loosened[check.id] = by_id[check.id].basis
    if faults:
        raise InputError("\n".join(f"{path}: {fault}" for fault in faults))
    return Limits(path, sha256, name or path.name, revision, by_id, loosened)


_Contents = tuple[str, str, str, list[tuple[str, str, _Entry]]]  # hash, name, revision; each place, pattern and entry


def _read_toml(path: Path) -> _Contents:
    file = File.read(path)
    if isinstance(limits := file.data.get("limits"), dict):
        file.data["limits"] = dict(_flattened(limits))
    table = file.validate(_LimitsFile)
    file.refuse([] if table.limits else ["limits: is empty"])
    return file.sha256, table.name, table.revision, [(f"limits.{key}", key, each) for key, each in table.limits.items()]


def _flattened(table: dict[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """To TOML, an id that is not in quotes is tables within tables."""
    for key, entry in table.items():
        inner = (
            {name: each for name, each in entry.items() if isinstance(each, dict)} if isinstance(entry, dict) else {}
        )
        if not isinstance(entry, dict):
            yield prefix + key, entry
        elif not inner or len(inner) < len(entry):
            yield prefix + key, {name: each for name, each in entry.items() if name not in inner}
        yield from _flattened(dict(inner), f"{prefix}{key}.")


def _read_sheet(path: Path) -> _Contents:
    sheet = read_sheet(path, ["id"], _COLUMNS)
    absent = [name for name in ("low", "high", "unit") if name not in sheet.columns]
    if absent[:2] == ["low", "high"]:
        raise InputError(f"{path}: has no column 'low' or 'high'")
    # Passed over, a limit or a unit under another heading would leave the wrong window in force.
    for column in set(sheet.columns) - {"id", *_COLUMNS}:
        cells = [row[column] for row in sheet.rows if row[column]]
        if meant := cells and [name for name in absent if all(_fits(name, cell) for cell in cells)]:
            names = " or ".join(map(repr, meant))
            raise InputError(f"{path}: the column {column!r} would be passed over; call it {names}, or remove it")
    entries = []
    for row in sheet.rows:
        ends = {end: row.quantity(end) for end in ("low", "high") if row[end]}
        try:
            scale = parse(f"1 {row['unit']}")
        except ValueError:
            raise row.error("unit", f"{row['unit']!r} is not a unit") from None
        ends = {
            end: each if each.unit else Quantity(each.value * scale.value, scale.unit) for end, each in ends.items()
        }
        entry = _Entry.model_construct(low=ends.get("low"), high=ends.get("high"), loosen=row["loosen"])
        entries.append((f"line {row.line}", row.text("id"), entry))
    return sheet.sha256, "", "", entries


def _fits(column: str, cell: str) -> bool:
    try:
        return parse(f"1 {cell}" if column == "unit" else cell) is not None
    except ValueError:
        return False


def _limited(check: Check, entry: _Entry, name: str) -> tuple[Window | Behaviour, bool]:
    """The new limit, and whether it lets through what the datasheet does not."""
    old = check.limit
    if not isinstance(old, Window):
        if entry.low or entry.high:
            raise ValueError(f"{check.id} is a behaviour, which has no low or high")
        return replace(old, source="user", basis=f"Made firm by {name}. {old.basis}"), False
    for end in filter(None, (entry.low, entry.high)):
        if end.unit not in ("", check.unit):
            raise ValueError(
                f"{quantity(end.value, end.unit)} is in {end.unit}, but {check.id} is in {check.unit or 'no unit'}"
            )
        if not end.unit and check.unit and abs(end.value) > _IMPLAUSIBLE * max(map(abs, old.ends)):
            raise ValueError(f"{end.value:g} would be {quantity(end.value, check.unit)} for {check.id}; give its unit")
    low, high = entry.low.value if entry.low else old.low, entry.high.value if entry.high else old.high
    was, now = span(old.low, old.high, check.unit), span(low, high, check.unit)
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
