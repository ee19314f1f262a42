"""What the statistics commands share: choosing among the stored runs, opening their database, and printing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bdbench.bench.cli import options
from bdbench.bench.cli.line import database_option

if TYPE_CHECKING:
    from bdbench.reports.database.connection import Database
    from bdbench.reports.database.queries import Selection
    from bdbench.reports.statistics.words import Table

_DAY = click.DateTime(["%Y-%m-%d"])
results_option = click.option(
    "--results",
    type=options.PATH,
    default="results",
    metavar="DIR",
    help="The runs' folder, if there is no --db. By default, results.",
)
passed_option = click.option("--passed", is_flag=True, help="Leave the values of failed boards out of the capability.")
subgroup_option = click.option(
    "--subgroup", type=click.IntRange(1, 9999), default=1, metavar="N", help="Take N boards in a row as a subgroup."
)


@dataclass(frozen=True)
class StoredRuns:
    """The stored runs that a command's options choose."""

    db: str | None
    results: Path
    filters: dict[str, Any]

    @contextmanager
    def selected(self) -> Iterator[tuple[Database, Selection]]:
        from bdbench.reports.database.queries import Selection
        from bdbench.reports.statistics.summary import settled

        with open_database(self.db, self.results) as database:
            yield database, settled(database, Selection(**self.filters))


def stored_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gathers the options that choose among the stored runs into the argument `stored`."""

    @click.option("--part", metavar="PART", help="Needed if runs of several parts match.")
    @click.option("--lot", metavar="LOT", help="Only this lot.")
    @click.option("--station-name", "station", metavar="NAME", help="Only the station of this name.")
    @click.option("--since", type=_DAY, metavar="DATE", help="From this day on, such as 2027-03-31.")
    @click.option("--until", type=_DAY, metavar="DATE", help="Up to and including this day.")
    @click.option(
        "--profile",
        type=click.Choice(["production", "full", "partial"]),
        help="By default the first of these that has runs.",
    )
    @click.option("--sim", "simulated", is_flag=True, help="The simulated runs, in place of the real ones.")
    @database_option
    @results_option
    @options.as_json
    @wraps(command)
    def gathered(db: str | None, results: Path, since: datetime | None, until: datetime | None, **rest: Any) -> None:
        filters = {name: rest.pop(name) for name in ("part", "lot", "station", "profile", "simulated")}
        days = {"since": since and since.date(), "until": until and until.date()}
        command(stored=StoredRuns(db, results, filters | days), **rest)

    return gathered


def was_typed(context: click.Context, name: str) -> bool:
    """Whether this option was given on the command line."""
    return context.get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE


@contextmanager
def refusals(sheet: Path | None = None) -> Iterator[None]:
    """Turns bad input, and a fault of the database or of the statistics, into a message and exit code 2."""
    from statistics import StatisticsError

    from bdbench.reports.database.connection import DatabaseError

    try:
        with options.bad_input():
            yield
    except (DatabaseError, StatisticsError) as error:
        raise click.ClickException(f"{sheet}: {error}" if sheet else str(error)) from error


@contextmanager
def open_database(db: str | None, results: Path) -> Iterator[Database]:
    """Opens the database. The default one is first brought up to date with the folders around it."""
    from bdbench.reports.database.connection import Database, default_database
    from bdbench.reports.database.feed import feed, missing

    with refusals(), closing(Database(db or default_database(results))) as database:
        if not db and not results.is_dir():
            raise click.ClickException(f"{results}: is not a folder; give --results DIR or --db")
        if db and database.file and not database.file.is_file():
            raise click.ClickException(f"{database.file}: there is no such database")
        if not db:
            for problem in feed(database, missing(database, results)).unreadable:
                click.echo(f"Left out: {problem}", err=True)
        yield database


def show(*items: str | Table) -> None:
    from bdbench.bench.cli import terminal
    from bdbench.bench.line.scans import printable

    for item in items:
        if isinstance(item, str):
            click.echo(printable(item))
        else:
            rows = []
            for row in item.rows:
                rows.append([printable(cell) for cell in row])
            terminal.table(item.title, item.headings, rows)
