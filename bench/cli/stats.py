"""Commands that give production statistics, from the results database."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options, studies
from bdbench.bench.cli.line import database_option, served
from bdbench.bench.cli.stored_runs import (
    StoredRuns,
    open_database,
    passed_option,
    refusals,
    results_option,
    show,
    stored_options,
    subgroup_option,
    was_typed,
)

if TYPE_CHECKING:
    from bdbench.reports.database.connection import Database
    from bdbench.reports.database.queries import Selection
    from bdbench.reports.statistics.summary import Summary


@click.group(invoke_without_command=True)
@subgroup_option
@passed_option
@stored_options
def stats(stored: StoredRuns, subgroup: int, passed: bool, as_json: bool) -> None:
    """Yield, failures and capability of the stored runs."""
    context = click.get_current_context()
    if context.invoked_subcommand:
        if any(was_typed(context, name) for name in context.params):
            raise click.UsageError(f"Put the options after `{context.invoked_subcommand}`.")
        return
    from bdbench.reports.statistics import words
    from bdbench.reports.statistics.summary import summarise

    with stored.selected() as (database, selection):
        summary = summarise(database, selection, subgroup=subgroup, passed_only=passed)
    if as_json:
        options.echo_json(_document(selection, summary))
        return
    show(words.described(selection), words.yields(summary), words.pareto(summary))
    show(words.capabilities(summary.studies.values()))
    for name, study in summary.studies.items():
        if study.readings.limits_changed:
            show(f"The limits of {name} changed within the selection; the latest are used.")


def _document(selection: Selection, summary: Summary) -> dict[str, object]:
    measurements = []
    for name, study in summary.studies.items():
        changed = study.readings.limits_changed
        measurements.append(
            {"id": name, "unit": study.test.unit, **asdict(study.capability), "limits_changed": changed}
        )
    return {
        "part": selection.part,
        "profile": selection.profile,
        "simulated": selection.simulated,
        "yield": asdict(summary.total),
        "stations": [{"name": name, **asdict(counts)} for name, counts in summary.stations.items()],
        "pareto": [asdict(failure) for failure in summary.pareto],
        "measurements": measurements,
    }


@stats.command()
@click.argument("serial")
@database_option
@results_option
@options.as_json
def history(serial: str, db: str | None, results: Path, as_json: bool) -> None:
    """Every run of one board."""
    from bdbench.reports.database import queries
    from bdbench.reports.statistics import words

    with open_database(db, results) as database:
        runs = queries.history(database, serial.strip())
    if as_json:
        options.echo_json([asdict(run) | {"started": run.started.isoformat()} for run in runs])
    elif runs:
        show(words.history(runs))
    else:
        show(f"No run has the serial {serial!r}.")


@stats.command("import")
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=options.PATH)
@database_option
@results_option
@options.as_json
def import_(folders: tuple[Path, ...], db: str | None, results: Path, as_json: bool) -> int:
    """Add runs to the database, each once. A DIR is a run's folder, or holds such folders."""
    from bdbench.reports.database.connection import Database, default_database
    from bdbench.reports.database.feed import feed

    for folder in folders:
        if not folder.is_dir():
            raise click.ClickException(f"{folder}: is not a folder")
    with refusals(), closing(Database(db or default_database(results))) as database:
        fed = feed(database, _runs_in(folders, database))
    if as_json:
        options.echo_json(asdict(fed))
    else:
        show(*fed.unreadable, f"Runs added to {database.name}: {fed.added}")
    return options.BAD_USAGE if fed.unreadable else options.PASS


def _runs_in(folders: Iterable[Path], database: Database) -> Iterator[Path]:
    """Each folder that is a run's, and within any other the runs that the database lacks."""
    from bdbench.reports.database.feed import is_run, missing

    for folder in folders:
        if is_run(folder):
            yield folder
        else:
            yield from missing(database, folder)


@stats.command()
@database_option
@results_option
@click.option("--sim", is_flag=True, help="Show the simulated runs first.")
@served(port=8471)
def serve(db: str | None, results: Path, sim: bool, host: str, port: int, token: str | None) -> None:
    """Serve the engineer's page, until interrupted."""
    import time

    from bdbench.bench.line.serving import Listener, on_stop_signals
    from bdbench.bench.line.web import statistics_app

    stops: list[object] = []
    with refusals(), closing(Listener(host, port, token)) as listener, open_database(db, results) as database:
        app = statistics_app(database, None if db else results, sim)
        with on_stop_signals(lambda: stops.append(True)), listener.serving(app):
            click.echo(f"Statistics: {listener.url}")
            while not stops:
                time.sleep(0.1)


stats.add_command(studies.capability)
stats.add_command(studies.gauge)

COMMANDS = (stats,)
