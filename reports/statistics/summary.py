"""Yield, failures and capability of the stored runs in a selection."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import StatisticsError

import numpy as np

from bdbench.reports.database import queries
from bdbench.reports.database.connection import Database
from bdbench.reports.database.feed import PARTIAL
from bdbench.reports.database.queries import JUDGED, Readings, Selection, Test, Unit
from bdbench.reports.statistics.anova import Reading, balanced, difference_p
from bdbench.reports.statistics.process import Capability, Process, Values, in_subgroups


@dataclass(frozen=True, kw_only=True)
class Yield:
    """How many boards passed. `untested` counts the runs that ended in ERROR or INCOMPLETE, which are in no yield."""

    runs: int
    untested: int
    boards: int
    passed_first: int
    passed_finally: int
    first_pass_percent: float | None
    final_percent: float | None


@dataclass(frozen=True, kw_only=True)
class Failure:
    """A bar of the Pareto chart: the boards whose first test failed first at this measurement."""

    measurement: str
    bin: int | None
    bin_name: str | None
    count: int
    percent: float
    cumulative_percent: float


@dataclass(frozen=True)
class Spread:
    count: int
    mean: float
    sigma: float | None


@dataclass(frozen=True)
class Study:
    """The statistics of one measurement."""

    readings: Readings
    process: Process
    capability: Capability
    stations: dict[str, Spread]
    stations_p: float | None

    @property
    def test(self) -> Test:
        return self.readings.test


@dataclass(frozen=True)
class Summary:
    selection: Selection
    total: Yield
    stations: dict[str, Yield]
    pareto: list[Failure]
    boards: list[Unit]  # those that the studies are of
    studies: dict[str, Study]


def settled(database: Database, selection: Selection, *, any_part: bool = False) -> Selection:
    """The selection with its part and profile named. Raises StatisticsError if no run matches, or several parts do."""
    with database.transaction() as connection:
        parts = queries.choices(connection, "part", selection)
        if not parts:
            message = "No simulated run matches" if selection.simulated else "No real run matches"
            if queries.choices(connection, "part", replace(selection, simulated=not selection.simulated)):
                message += ", but real ones do" if selection.simulated else ", but simulated ones do (--sim)"
            raise StatisticsError(message)
        if len(parts) > 1 and not any_part:
            raise StatisticsError(f"Runs of {', '.join(sorted(parts))} match; name one part")
        selection = replace(selection, part=parts[0])
        profiles = queries.choices(connection, "profile", selection)
    # Production comes first, and partial runs last.
    profile = min(profiles, key=lambda name: (name != "production", name == PARTIAL))
    return replace(selection, profile=profile)


def summarise(
    database: Database,
    selection: Selection,
    *,
    measurement: str | None = None,
    subgroup: int = 1,
    passed_only: bool = False,
    latest: int | None = None,
) -> Summary:
    """The yield, the failures and a study of each measurement, for a selection that is settled.

    `passed_only` and `latest` narrow the boards of the studies, never of the yield.
    """
    with database.transaction() as connection:
        verdicts = queries.verdict_counts(connection, selection)
        units = queries.units(connection, selection)
        boards = [unit for unit in units if unit.verdict == "PASS"] if passed_only else units
        boards = boards[-latest:] if latest else boards
        readings = queries.readings(connection, selection, boards, measurement)
    by_station = defaultdict(list)
    for unit in units:
        by_station[unit.station].append(unit)
    names = sorted(verdicts)
    stations = np.searchsorted(names, [board.station for board in boards])
    studies = {}
    for name, measured in readings.items():
        if len(measured.values) > 1:
            places = stations[measured.units]
            groups = {names[place]: measured.values[places == place] for place in np.unique(places)}
            studies[name] = _study(measured, groups, subgroup)
    yields = {name: _yield([verdicts[name]], by_station[name]) for name in names}
    return Summary(selection, _yield(verdicts.values(), units), yields, _pareto(units), boards, studies)


def _study(readings: Readings, by_station: Mapping[str, Values], subgroup: int) -> Study:
    process = in_subgroups(readings.values, subgroup)
    spreads = {}
    for station, values in by_station.items():
        sigma = float(values.std(ddof=1)) if len(values) > 1 else None
        spreads[station] = Spread(len(values), float(values.mean()), sigma)
    capability = process.capability(readings.test.low, readings.test.high)
    return Study(readings, process, capability, spreads, difference_p(list(by_station.values())))


def stored_study(
    database: Database, selection: Selection, measurement: str, subgroup: int, passed_only: bool
) -> tuple[Study, list[str]]:
    """The study of one measurement, and the serial of each subgroup's first board."""
    summary = summarise(database, selection, measurement=measurement, subgroup=subgroup, passed_only=passed_only)
    study = summary.studies.get(measurement)
    if not study:
        raise StatisticsError(f"Fewer than two boards have a value for {measurement!r}; `bdbench stats` lists the ids")
    return study, [summary.boards[place].serial or "no serial" for place in study.readings.units[::subgroup]]


def stored_repeats(
    database: Database, selection: Selection, measurement: str, by: str
) -> tuple[list[Reading], Test, int]:
    """The readings that make a gauge study, in which the boards are the parts, and how many others there are."""
    with database.transaction() as connection:
        test, readings = queries.repeats(connection, selection, measurement, by)
    if not test:
        raise StatisticsError(f"No run has a value for {measurement!r}; `bdbench stats` lists the ids")
    used = balanced(readings)
    return used, test, len(readings) - len(used)


def _yield(verdicts: Iterable[Mapping[str, int]], units: Sequence[Unit]) -> Yield:
    counts: Counter[str] = Counter()
    for of_a_station in verdicts:
        counts.update(of_a_station)
    first = [unit.verdict for unit in units].count("PASS")
    final = [unit.final for unit in units].count("PASS")
    return Yield(
        runs=counts.total(),
        untested=counts.total() - sum(counts[verdict] for verdict in JUDGED),
        boards=len(units),
        passed_first=first,
        passed_finally=final,
        first_pass_percent=100 * first / len(units) if units else None,
        final_percent=100 * final / len(units) if units else None,
    )


def _pareto(units: Sequence[Unit]) -> list[Failure]:
    failed = [unit for unit in units if unit.verdict == "FAIL"]
    latest = {unit.first_failure: unit for unit in failed}
    bars = []
    so_far = 0
    for name, count in Counter(unit.first_failure for unit in failed).most_common():
        so_far += count
        bars.append(
            Failure(
                measurement=name or "",
                bin=latest[name].bin,
                bin_name=latest[name].bin_name,
                count=count,
                percent=100 * count / len(failed),
                cumulative_percent=100 * so_far / len(failed),
            )
        )
    return bars
