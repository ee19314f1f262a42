"""The command that runs a production line."""

import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import click

from bdbench.bench.cli import options
from bdbench.bench.line.scans import SERIAL_PATTERN, fault_of

database_option = click.option(
    "--db", envvar="BDBENCH_DB", metavar="FILE|URL", help="A SQLite file or a postgresql:// URL. Also BDBENCH_DB."
)


def served(port: int) -> Callable[[options.F], options.F]:
    """Adds the options of a command that serves pages, by default on this port."""

    def decorate(command: options.F) -> options.F:
        for option in (
            click.option("--token", envvar="BDBENCH_TOKEN", help="What a browser must know. Also BDBENCH_TOKEN."),
            click.option("--port", type=click.IntRange(0, 65535), default=port, help=f"{port} by default; 0 for any."),
            click.option("--host", default="127.0.0.1", metavar="ADDRESS", help="Any but 127.0.0.1 needs a token."),
        ):
            command = option(command)
        return command

    return decorate


def _name(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if not text:
        return None
    fault = fault_of(text)
    if fault:
        raise click.BadParameter(f"it {fault}")
    return text.strip() or None


def _pattern(context: click.Context, option: click.Parameter, text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except (re.error, OverflowError) as error:
        raise click.BadParameter(f"{text!r} is not a regular expression: {error}") from error


@click.command()
@click.argument("part")
@click.option("--sim", is_flag=True, help="Simulate a mix of good and faulty boards. With --station, on that station.")
@click.option("--station", type=options.PATH, metavar="FILE", help="The station to test on.")
@click.option("--terminal", is_flag=True, help="Take the scans from standard input, and serve no page.")
@options.board
@options.limits
@options.guard_band
@click.option("--operator", callback=_name, metavar="NAME", help="Until a scan of OPERATOR:NAME.")
@click.option("--lot", callback=_name, metavar="LOT", help="Until a scan of LOT:NAME.")
@click.option("--station-name", callback=_name, metavar="NAME", help="In place of the name in the station file.")
@click.option(
    "--serial-pattern",
    callback=_pattern,
    default=SERIAL_PATTERN,
    metavar="REGEX",
    help="What a whole serial must match.",
)
@click.option(
    "--hold-after",
    type=click.IntRange(0),
    default=3,
    metavar="N",
    help="Hold the line after N failures in a row. By default 3; 0 for never.",
)
@click.option("--contact", default="the test engineer", metavar="TEXT", help="Whom to call about an ERROR.")
@click.option(
    "--out",
    type=options.PATH,
    default="results",
    metavar="DIR",
    help="Where the runs' folders go. By default, results.",
)
@database_option
@served(port=8470)
@click.option("--seed", type=int, metavar="N", help="With --sim: which boards are faulty, and how.")
@click.option("--only", multiple=True, metavar="GLOB", help="With --sim: only the measurements whose ids match.")
def line(
    part: str,
    sim: bool,
    station: Path | None,
    terminal: bool,
    board: Path | None,
    limits: Path | None,
    guard_band: float | None,
    operator: str | None,
    lot: str | None,
    station_name: str | None,
    serial_pattern: re.Pattern[str],
    hold_after: int,
    contact: str,
    out: Path,
    db: str | None,
    host: str,
    port: int,
    token: str | None,
    seed: int | None,
    only: tuple[str, ...],
) -> int:
    """Test board after board with the production profile, each on a scan of its serial, until interrupted."""
    if not sim and not station:
        raise click.UsageError("Give either --sim or --station FILE.")
    if not sim and (seed is not None or only):
        raise click.UsageError(
            "--seed and --only need --sim. To leave a measurement out, waive it in the station file."
        )
    from bdbench.bench.execution.job import load_job
    from bdbench.bench.line.console import Console
    from bdbench.bench.line.line import Line, Rules, line_job
    from bdbench.bench.line.positions import RealPosition, SimulatedPosition
    from bdbench.bench.line.serving import Listener, on_stop_signals
    from bdbench.bench.line.web import line_app
    from bdbench.reports.database.connection import Database, DatabaseError, default_database
    from bdbench.reports.database.feeder import Feeder

    with options.bad_input(), ExitStack() as stack:
        listener = None if terminal else stack.enter_context(closing(Listener(host, port, token)))
        try:
            database = stack.enter_context(closing(Database(db or default_database(out))))
        except DatabaseError as error:
            raise click.ClickException(str(error)) from error
        job = load_job(
            part, station=station, board=board, only=only, profile="production", limits=limits, guard_band=guard_band
        )
        named = job.station.model_copy(update={"name": station_name or job.station.name})
        job = replace(job, station=named, lot=lot, operator_name=operator)
        rules = Rules(serial_pattern=serial_pattern, hold_after=hold_after, contact=contact)
        job = line_job(job, forecast=bool(station or board))
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise click.ClickException(f"{out}: cannot hold the results: {error.strerror or error}") from error
        feeder = Feeder(database, out)
        position = SimulatedPosition(job, seed or 0) if sim else RealPosition(job)
        running = Line(job, position, out, feeder, rules)
        console = Console(running)
        stack.enter_context(on_stop_signals(running.shut_down))
        stack.enter_context(feeder)
        if listener:
            stack.enter_context(listener.serving(line_app(running, database)))
        with running:
            if listener:
                click.echo(f"Operator page: {listener.url}\nStatistics: {listener.url}stats")
            else:
                console.take_scans()
            console.follow()
    if not feeder.caught_up:
        click.echo(f"Some runs are not in the database yet. They are safe in {out}, and go in at the next start.")
    return options.PASS if running.view.power == "off" else options.ERROR


COMMANDS = (line,)
