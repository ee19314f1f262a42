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
    return [(state, omission) for state, listed in kinds.items() for omission in listed]


def protection_table(record: Record) -> Table:
    results: list[Result] = [(measurement.verdict, measurement) for measurement in record.measurements]
    results = [result for result in results + omissions(record) if result[1].protection]
    found: dict[str, dict[str, list[Result]]] = {key: defaultdict(list) for key in record.protections}
    for state, item in results:
        found.setdefault(item.protection or "", defaultdict(list))[item.aspect or _UNSORTED].append((state, item))

    whole = {key for key, cells in found.items() if list(cells) == [_UNSORTED]}
    aspects = list(dict.fromkeys(item.aspect or _UNSORTED for _, item in results if item.protection not in whole))
    aspects.sort(key=lambda aspect: _ORDER.index(aspect) if aspect in _ORDER else len(_ORDER))
    rows = [
        Row(
            name=record.protections.get(key, key),
            cells=[worst_first(cells[aspect]) for aspect in ([_UNSORTED] if key in whole else aspects)],
            whole=key in whole,
        )
        for key, cells in found.items()
    ]
    return Table(aspects, rows if results else [])
