"""The datasheet's protection table, with what the run found in each cell."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bdbench.reports.record import Measurement, Omission, Record

WORST_FIRST = ("ERROR", "FAIL", "WARN", "NOT RUN", "PASS", "WAIVED", "NOT APPLICABLE", "UNTESTABLE")
_ORDER = ("Detect", "Release", "Timer", "Masking", "Actions", "Latch", "Restart")  # whichever ran first
_UNSORTED = "Other"

Result = tuple[str, Measurement | Omission]


@dataclass(frozen=True)
class Row:
    name: str
    cells: list[list[Result]]  # each worst first; empty where the aspect does not apply
    whole: bool  # one cell speaks for the row, as for a protection that cannot be tested


@dataclass(frozen=True)
class Table:
    aspects: list[str]
    rows: list[Row]


def worst_first(results: Iterable[Result]) -> list[Result]:
    return sorted(results, key=lambda result: WORST_FIRST.index(result[0]))


def omissions(record: Record) -> list[Result]:
    kinds = {
        "NOT RUN": record.not_run,
        "WAIVED": record.waived,
        "NOT APPLICABLE": record.not_applicable,
        "UNTESTABLE": record.untestable,
    }
    results: list[Result] = []
    for state, listed in kinds.items():
        results += [(state, omission) for omission in listed]
    return results


def protection_table(record: Record) -> Table:
    results: list[Result] = [(measurement.verdict, measurement) for measurement in record.measurements]
    results = [(state, item) for state, item in results + omissions(record) if item.protection]
    if not results:
        return Table([], [])
    found: dict[str, dict[str, list[Result]]] = {key: defaultdict(list) for key in record.protections}
    for state, item in results:
        cells = found.setdefault(item.protection or "", defaultdict(list))
        cells[item.aspect or _UNSORTED].append((state, item))

    whole = {key for key, cells in found.items() if list(cells) == [_UNSORTED]}
    used = [item.aspect or _UNSORTED for _, item in results if item.protection not in whole]
    aspects = sorted(dict.fromkeys(used), key=_column_number)
    rows = []
    for key, cells in found.items():
        columns = [_UNSORTED] if key in whole else aspects
        sorted_cells = [worst_first(cells[aspect]) for aspect in columns]
        rows.append(Row(record.protections.get(key, key), sorted_cells, whole=key in whole))
    return Table(aspects, rows)


def _column_number(aspect: str) -> int:
    return _ORDER.index(aspect) if aspect in _ORDER else len(_ORDER)
