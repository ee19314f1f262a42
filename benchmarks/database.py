"""Times the results database with few boards in it, and then with many.

Arguments: the number of boards (100000), and the URL of an empty PostgreSQL database to use in place of SQLite. The
boards are one simulated production run, stored in bulk with noise on its values, in lots of 5,000 on eight stations.
"""

import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import sqlalchemy as sa

from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.session import execute
from bdbench.bench.sim.simulation import Simulation
from bdbench.reports.database.connection import Database
from bdbench.reports.database.feed import feed, missing, run_row
from bdbench.reports.database.queries import Selection, history
from bdbench.reports.database.schema import results, runs
from bdbench.reports.record import Record
from bdbench.reports.statistics.page import render
from bdbench.reports.statistics.summary import settled, summarise
from bdbench.reports.storage import RunFolder

LOT, FEW = 5000, 1000
draw, fresh = random.Random(1), count()


def fill(database: Database, record: Record, out: Path, boards: range) -> None:
    """Under negative ids, which the database never gives out. One board in twenty fails, and passes its retest."""
    with database.transaction() as connection:
        first = connection.execute(sa.select(results).where(results.c.run_id == 1)).all()
    model = run_row(record, out / "run", finished=True)
    for start in boards[::FEW]:
        rows = []
        for board in range(start, min(start + FEW, boards.stop)):
            for attempt, verdict in enumerate(["PASS"] if board % 20 else ["FAIL", "PASS"], 1):
                started, name = datetime(2026, 1, 1) + timedelta(seconds=30 * board + attempt), f"{board}_{attempt}"
                (out / name).mkdir()
                where = {"key": name, "folder": name, "lot": f"L{board // LOT}", "station": f"S{board % 8}"}
                what = {
                    "id": 2 * board + attempt - 10**9,
                    "serial": f"A{board}",
                    "attempt": attempt,
                    "verdict": verdict,
                }
                rows.append(model | where | what | {"started": started, "day": started.date()})
        values = [
            {
                "run_id": row["id"],
                "test_id": test,
                "verdict": verdict,
                "value": value and draw.gauss(value, value / 500),
            }
            for row in rows
            for _, test, verdict, value in first
        ]
        with database.transaction(write=True) as connection:
            connection.execute(runs.insert(), rows)
            connection.execute(results.insert(), values)


def save(database: Database, record: Record, out: Path) -> None:
    record = replace(record, serial=f"N{next(fresh)}", attempt=1)
    with closing(RunFolder.create(out, record)) as folder:
        folder.finish(record)
    assert feed(database, [folder.path]).added


def timed(action: Callable[[], object], times: int) -> str:
    walls, cpu = [], time.process_time()
    for _ in range(times):
        began = time.perf_counter()
        action()
        walls.append(time.perf_counter() - began)
    return f"{1e3 * statistics.median(walls):,.1f} ms ({1e3 * (time.process_time() - cpu) / times:,.1f} ms)"


def measure(database: Database, record: Record, out: Path, boards: int) -> dict[str, str]:
    def lot(name: str | None) -> None:
        summary = summarise(database, settled(database, Selection(simulated=True, lot=name)))
        assert summary.total.boards >= min(LOT, boards) and any(s.capability.cpk for s in summary.studies.values())

    return {
        "Save a board: its folder, synced, and its rows": timed(lambda: save(database, record, out), 101),
        "A serial's history": timed(lambda: history(database, f"A{draw.randrange(boards)}")[0], 101),
        f"Yield and every Cpk of a lot of up to {LOT:,}": timed(lambda: lot("L0"), 3),
        "That lot's page": timed(lambda: render(database, {"lot": "L0"}, simulated=True), 3),
        "The page with no filter": timed(lambda: render(database, {}, simulated=True), 1),
        "Yield and every Cpk of all the boards": timed(lambda: lot(None), 1),
        "At the start, find the folders that are not stored": timed(lambda: missing(database, out), 3),
    }


def main() -> None:
    many = int(sys.argv[1]) if sys.argv[1:] else 100_000
    with tempfile.TemporaryDirectory() as scratch:
        job = load_job("BD9489F", profile="production")
        record = execute(job, simulated_backend(job, Simulation()), Path(scratch)).record
        out = Path(scratch) / "results"
        with closing(Database(sys.argv[2] if sys.argv[2:] else Path(scratch) / "results.sqlite")) as database:
            save(database, record, out)
            columns = []
            for boards in (range(FEW), range(FEW, many)):
                fill(database, record, out, boards)
                columns.append(measure(database, record, out, boards.stop))
            size = f", {database.file.stat().st_size / 1e6:.0f} MB" if database.file else ""
    numbers = sum(each.value is not None for each in record.measurements)
    print(
        f"{len(record.measurements)} results a board, {numbers} with a value{size}. Median wall time (mean CPU time).\n"
    )
    print(f"| | {FEW:,} boards | {many:,} boards |\n|---|---|---|")
    for name in columns[0]:
        print(f"| {name} | {columns[0][name]} | {columns[1][name]} |")


if __name__ == "__main__":
    main()
