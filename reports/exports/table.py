"""CSV with one row for each measurement of each run."""

import csv
import io
import unicodedata
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from bdbench.reports.exports.runs import Runs, origin
from bdbench.reports.pages import visible
from bdbench.reports.record import Record

_OF_THE_RUN = ("run", "started", "part", "serial", "lot", "operator", "station", "attempt", "simulated", "profile")
_OF_THE_BOARD = ("run_verdict", "bin", "bin_name")
_OF_A_MEASUREMENT = (
    *("id", "title", "verdict", "value", "unit", "uncertainty", "low", "expected", "high", "accept_low", "accept_high"),
    *("limit_source", "marginal", "observed", "wanted", "note"),
)


def write_csv(runs: Runs, file: BinaryIO) -> None:
    # Without the byte-order mark, Excel reads the file in its code page.
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_OF_THE_RUN + _OF_THE_BOARD + _OF_A_MEASUREMENT)
    for name, record in runs:
        run_cells = _run_cells(name, record)
        results = list(_results(record)) or [{}]  # a run with none still has a row
        for result in results:
            result_cells = [_cell(result.get(column)) for column in _OF_A_MEASUREMENT]
            writer.writerow(run_cells + result_cells)
    text.detach()


def _run_cells(name: str, record: Record) -> list[object]:
    """The cells that every row of a run starts with."""
    station = record.sources.get("station")
    facts = vars(record) | {
        "run": name,
        "station": station.name if station else None,
        "simulated": bool(origin(record)),
        "run_verdict": record.verdict,
        "bin": record.bin.number if record.bin else None,
        "bin_name": record.bin.name if record.bin else None,
    }
    return [_cell(facts[column]) for column in _OF_THE_RUN + _OF_THE_BOARD]


def _results(record: Record) -> Iterator[Mapping[str, object]]:
    yield from map(vars, record.measurements)
    kinds = {"NOT_RUN": record.not_run, "WAIVED": record.waived, "NOT_APPLICABLE": record.not_applicable}
    for verdict, omissions in kinds.items():
        for omission in omissions:
            yield {"id": omission.id, "verdict": verdict, "note": omission.reason}
    for error in record.errors:
        yield {"verdict": "ERROR", "note": error}


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = visible(value)
    # A spreadsheet would run it as a formula, quoted or not.
    is_like_a_formula = unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_like_a_formula else text
