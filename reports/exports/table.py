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
    writer.writerow(columns := (*_OF_THE_RUN, *_OF_THE_BOARD, *_OF_A_MEASUREMENT))
    for name, record in runs:
        station, bin_ = record.sources.get("station"), record.bin
        shared = vars(record) | {"run": name, "station": station and station.name, "simulated": bool(origin(record))}
        shared |= {"run_verdict": record.verdict, "bin": bin_ and bin_.number, "bin_name": bin_ and bin_.name}
        first = [_cell(shared[column]) for column in columns[: -len(_OF_A_MEASUREMENT)]]
        for result in list(_results(record)) or [{}]:
            writer.writerow([*first, *(_cell(result.get(column)) for column in _OF_A_MEASUREMENT)])
    text.detach()


def _results(record: Record) -> Iterator[Mapping[str, object]]:
    yield from map(vars, record.measurements)
    kinds = {"NOT_RUN": record.not_run, "WAIVED": record.waived, "NOT_APPLICABLE": record.not_applicable}
    for verdict, omissions in kinds.items():
        yield from ({"id": each.id, "verdict": verdict, "note": each.reason} for each in omissions)
    yield from ({"verdict": "ERROR", "note": error} for error in record.errors)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = visible(value)
    # A spreadsheet would run it as a formula, quoted or not.
    return f"'{text}" if unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@")) else text
