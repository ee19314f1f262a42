"""What the statistics ask of the database. Text from users only ever travels as a bound parameter."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import UTC, date, datetime
from typing import Any, NamedTuple, Self

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from bdbench.reports.database.connection import Database
from bdbench.reports.database.feed import storable
from bdbench.reports.database.schema import results, runs, tests

JUDGED = ("PASS", "FAIL")  # any other verdict says nothing about the board


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which runs to look at. Runs of two parts or two profiles are never mixed, nor simulated ones with real ones."""

    part: str | None = None
    profile: str | None = None
    simulated: bool = False
    lot: str | None = None
    station: str | None = None
    since: date | None = None
    until: date | None = None

    @property
    def conditions(self) -> list[sa.ColumnElement[bool]]:
        named = {"part": self.part, "profile": self.profile, "lot": self.lot, "station": self.station}
        conditions = [runs.c[column] == storable(text) for column, text in named.items() if text]
        if self.since:
            conditions.append(runs.c.day >= self.since)
        if self.until:
            conditions.append(runs.c.day <= self.until)
        return [runs.c.simulated == self.simulated, *conditions]


@dataclass(frozen=True)
class Past:
    """One run of a board."""

    key: str
    part: str
    serial: str
    started: datetime
    attempt: int
    verdict: str
    bin: int | None
    bin_name: str | None
    first_failure: str | None
    cause: str | None
    lot: str | None
    operator: str | None
    station: str
    profile: str
    simulated: bool
    origin: str
    folder: str

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> Self:
        past = cls(**{field.name: row[field.name] for field in fields(cls)})
        return replace(past, started=past.started.replace(tzinfo=UTC))


class Unit(NamedTuple):
    """A board, by its first run with a verdict, and how it ended."""

    id: int
    serial: str | None
    station: str
    verdict: str
    first_failure: str | None
    bin: int | None
    bin_name: str | None
    final: str


class Test(NamedTuple):
    measurement: str
    title: str
    unit: str
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Readings:
    """One measurement's values in the order of testing, under the limits of the latest."""

    test: Test
    values: NDArray[np.float64]
    units: NDArray[np.int64]  # for each value, its place in the list of units
    limits_changed: bool


def history(database: Database, serial: str) -> list[Past]:
    query = sa.select(runs).where(runs.c.serial == storable(serial)).order_by(*_order(runs))
    with database.transaction() as connection:
        return [Past.of(row) for row in connection.execute(query).mappings()]


def choices(connection: sa.Connection, column: str, selection: Selection) -> list[str]:
    """The values that a column takes in the selection, the most recently stored first."""
    query = sa.select(runs.c[column]).where(*selection.conditions, runs.c[column].is_not(None))
    return list(connection.scalars(query.group_by(runs.c[column]).order_by(sa.func.max(runs.c.id).desc())))


def verdict_counts(connection: sa.Connection, selection: Selection) -> dict[str, dict[str, int]]:
    """How many runs had each verdict, by station."""
    query = sa.select(runs.c.station, runs.c.verdict, sa.func.count()).where(*selection.conditions)
    counts: dict[str, dict[str, int]] = defaultdict(dict)
    for station, verdict, count in connection.execute(query.group_by(runs.c.station, runs.c.verdict)):
        counts[station][verdict] = count
    return dict(counts)


def units(connection: sa.Connection, selection: Selection) -> list[Unit]:
    """The boards whose first verdict is in the selection. A retest counts wherever and whenever it was made."""
    other = runs.alias("other")
    newest_first = [column.desc() for column in _order(other)]
    last = sa.select(other.c.verdict).where(*_same_board(other)).order_by(*newest_first)
    final = sa.func.coalesce(last.limit(1).scalar_subquery(), runs.c.verdict)
    columns = [runs.c[name] for name in Unit._fields if name != "final"]
    query = sa.select(*columns, final).where(*_first_tests(selection))
    return [Unit._make(row) for row in connection.execute(query.order_by(*_order(runs)))]


def readings(
    connection: sa.Connection, selection: Selection, boards: list[Unit], measurement: str | None = None
) -> dict[str, Readings]:
    """The numbers from the first tests of these boards, which are among those of the selection."""
    known = _tests(connection, selection, measurement)
    oldest = min((board.id for board in boards), default=0)
    chosen = sa.select(runs.c.id).where(*selection.conditions, runs.c.id >= oldest)
    query = sa.select(results.c.run_id, results.c.test_id, results.c.value).where(
        results.c.run_id.in_(chosen), results.c.value.is_not(None), results.c.verdict != "ERROR"
    )
    if measurement:
        query = query.where(results.c.test_id.in_(known))
    places = {board.id: place for place, board in enumerate(boards)}

    def rows() -> Iterator[tuple[int, int, float]]:
        for batch in connection.execute(query).partitions(10_000):
            for run, test, value in batch:
                if run in places:
                    yield places[run], test, value

    table = np.fromiter(rows(), dtype=[("place", np.int64), ("test", np.int64), ("value", np.float64)])
    table = table[np.argsort(table["place"], kind="stable")]
    versions = defaultdict(list)
    for id_, test in known.items():
        versions[test.measurement].append(id_)
    found = {}
    for name, ids in sorted(versions.items()):
        mine = table[np.isin(table["test"], ids)]
        if not mine.size:
            continue
        used = [known[id_] for id_ in np.unique(mine["test"])]
        limits = {(test.unit, test.low, test.high) for test in used}
        latest = known[mine["test"][-1]]
        found[name] = Readings(latest, mine["value"], mine["place"], limits_changed=len(limits) > 1)
    return found


def repeats(
    connection: sa.Connection, selection: Selection, measurement: str, by: str
) -> tuple[Test | None, list[tuple[str, str, float]]]:
    """Every reading of one measurement, oldest first, with its serial and its operator or station."""
    known = _tests(connection, selection, measurement)
    query = (
        sa.select(runs.c.serial, sa.func.coalesce(runs.c[by], ""), results.c.value, results.c.test_id)
        .join_from(runs, results)
        .where(*selection.conditions, runs.c.verdict.in_(JUDGED), runs.c.serial.is_not(None))
        .where(results.c.test_id.in_(known), results.c.value.is_not(None))
    )
    rows = connection.execute(query.order_by(*_order(runs))).all()
    latest = known[rows[-1].test_id] if rows else None
    return latest, [(serial, who, value) for serial, who, value, _ in rows]


def _tests(connection: sa.Connection, selection: Selection, measurement: str | None) -> dict[int, Test]:
    query = sa.select(tests.c.id, *(tests.c[name] for name in Test._fields))
    query = query.where(tests.c.part == storable(selection.part or ""))
    if measurement:
        query = query.where(tests.c.measurement == storable(measurement))
    return {id_: Test(*rest) for id_, *rest in connection.execute(query)}


def _order(table: sa.FromClause) -> tuple[sa.ColumnElement[Any], ...]:
    return table.c.started, table.c.attempt, table.c.id


def _same_board(other: sa.FromClause) -> list[sa.ColumnElement[bool]]:
    alike = (other.c[name] == runs.c[name] for name in ("serial", "part", "profile", "simulated"))
    return [*alike, other.c.verdict.in_(JUDGED)]


def _first_tests(selection: Selection) -> list[sa.ColumnElement[bool]]:
    other = runs.alias("earlier")
    earlier = sa.exists().where(*_same_board(other), sa.tuple_(*_order(other)) < sa.tuple_(*_order(runs)))
    return [*selection.conditions, runs.c.verdict.in_(JUDGED), ~earlier]
