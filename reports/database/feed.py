"""Feeds the database from run folders. They are the record; it is an index of them, and can always be made again."""

import hashlib
import json
import os
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from bdbench.reports.database.connection import Database
from bdbench.reports.database.schema import LONGEST_NAME, results, runs, tests
from bdbench.reports.formatting import finite
from bdbench.reports.record import Measurement, Record, RecordError
from bdbench.reports.storage import JOURNAL, RECORD, load_record

PARTIAL = "partial"


@dataclass
class Fed:
    added: int = 0
    present: int = 0
    unreadable: list[str] = field(default_factory=list)


def is_run(folder: Path) -> bool:
    try:
        return (folder / RECORD).is_file() or (folder / JOURNAL).is_file()
    except OSError:  # such as lost+found, on a disk that is kept for the results
        return False


def missing(database: Database, out: Path) -> list[Path]:
    """The folders under `out` that have not been stored from there as finished, oldest first."""
    query = sa.select(runs.c.folder).where(runs.c.origin == _origin(out), runs.c.finished)
    with database.transaction() as connection:
        stored = set(connection.scalars(query))
    try:
        names = sorted(name for name in os.listdir(out) if name not in stored)  # noqa: PTH208 - there may be 100,000
    except OSError:
        return []
    return [out / name for name in names if is_run(out / name)]


def feed(database: Database, folders: Iterable[Path]) -> Fed:
    """Stores each run folder. One that is damaged does not keep the others out. Raises DatabaseError."""
    fed = Fed()
    for folder in folders:
        try:
            finished = (folder / RECORD).exists()  # looked at first, as a run may end while it is read
            added = store(database, load_record(folder), folder, finished)
        except RecordError as error:
            fed.unreadable.append(str(error))
        except (ValueError, OverflowError, OSError) as error:
            fed.unreadable.append(f"{folder}: damaged: {error}")
        else:
            if added:
                fed.added += 1
            else:
                fed.present += 1
    return fed


def store(database: Database, record: Record, folder: Path, finished: bool = True) -> bool:
    """Stores all of a run or nothing, and only once. Returns whether it was new.

    A replay tested no board, and is left out.
    """
    if record.replay_of:
        return False
    run = run_row(record, folder, finished)
    test_rows = []
    measurements = {}  # by the key of its test
    for measurement in record.measurements:
        test = _test_row(record.part, measurement)
        test_rows.append(test)
        measurements[test["key"]] = measurement
    with database.transaction(write=True) as connection:
        insert = sqlite.insert if database.file else postgresql.insert
        replaced = connection.execute(runs.delete().where(runs.c.key == run["key"], ~runs.c.finished)).rowcount
        run_id = connection.scalar(insert(runs).on_conflict_do_nothing().returning(runs.c.id), run)
        if run_id is None:
            return False
        known = sa.select(tests.c.key, tests.c.id).where(tests.c.key.in_(measurements))
        ids = {row.key: row.id for row in connection.execute(known)}
        new = [test for test in test_rows if test["key"] not in ids]
        if new:
            # In one order everywhere, or two stations could each wait for a row of the other's.
            connection.execute(insert(tests).on_conflict_do_nothing(), sorted(new, key=lambda test: test["key"]))
            ids = {row.key: row.id for row in connection.execute(known)}
        if measurements:
            rows = [_result_row(run_id, ids[key], measurement) for key, measurement in measurements.items()]
            connection.execute(results.insert(), rows)
    return finished or not replaced


def run_row(record: Record, folder: Path, finished: bool) -> dict[str, Any]:
    started = datetime.fromisoformat(record.started)
    station = record.sources.get("station")
    folder = folder.resolve()
    # A line numbers its attempts. Two other runs may differ in nothing but their folders.
    identity = [record.part, record.serial, record.lot, record.started, station and [station.name, station.sha256]]
    failures = (measurement.id for measurement in record.measurements if measurement.verdict == "FAIL")
    cause = _cause(record)
    names = {
        "folder": folder.name,
        "part": record.part,
        "serial": record.serial or None,
        "lot": record.lot or None,
        "operator": record.operator or None,
        "station": station.name if station else "",
        "profile": PARTIAL if record.only else record.profile,
        "bin_name": record.bin and record.bin.name,
        "first_failure": next(failures, None),
    }
    return {column: text and storable(text) for column, text in names.items()} | {
        "key": _digest([*identity, record.attempt or folder.name]),
        "origin": _origin(folder.parent),
        "finished": finished,
        "attempt": _integer(record.attempt or 0),
        "simulated": record.simulated,
        "started": started.astimezone(UTC).replace(tzinfo=None),
        "day": started.date(),
        "bench_time_s": _number(record.bench_time_s) or 0.0,
        "verdict": record.verdict,
        "bin": record.bin and _integer(record.bin.number),
        "cause": cause and _escaped(cause),
    }


def storable(text: str) -> str:
    """A name as the database holds it. Long ones that begin alike stay apart."""
    text = _escaped(text)
    return text if len(text) <= LONGEST_NAME else f"{text[: LONGEST_NAME - 33]}…{_digest(text)}"


def _cause(record: Record) -> str | None:
    """The first reason that the record gives for not passing."""
    if record.errors:
        return record.errors[0]
    for measurement in record.measurements:
        if measurement.verdict == "ERROR":
            return f"{measurement.id}: {measurement.note}"
    if record.diagnosis:
        return record.diagnosis[0].summary
    if record.verdict == "INCOMPLETE" and record.not_run:
        return record.not_run[0].reason
    return None


def _result_row(run_id: int, test_id: int, measurement: Measurement) -> dict[str, Any]:
    return {"run_id": run_id, "test_id": test_id, "verdict": measurement.verdict, "value": _number(measurement.value)}


def _test_row(part: str, measurement: Measurement) -> dict[str, Any]:
    test = {
        "part": storable(part),
        "measurement": storable(measurement.id),
        "title": _escaped(f"{measurement.group}: {measurement.title}"),
        "unit": _escaped(measurement.unit),
        "low": _number(measurement.low),
        "high": _number(measurement.high),
    }
    return test | {"key": _digest(test)}


def _escaped(text: str) -> str:
    """Escapes NUL, which PostgreSQL does not take, and half a surrogate pair, which neither database takes."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def _number(value: float | None) -> float | None:
    return value if finite(value) else None


def _integer(value: int) -> int:
    if not 0 <= value < 2**31:  # the server's refusal would hold back every later run
        raise ValueError(f"{value} is out of range")
    return value


def _origin(out: Path) -> str:
    return _escaped(f"{socket.gethostname()}:{out.resolve()}")


def _digest(document: object) -> str:
    return hashlib.sha256(json.dumps(document).encode()).hexdigest()[:32]
