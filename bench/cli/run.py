"""The command that tests a board."""

from contextlib import ExitStack
from pathlib import Path

import click

from bdbench.bench.cli import options


@click.command()
@click.argument("part")
@click.option("--sim", is_flag=True, help="Test a simulated board. With --station, on emulators of that station.")
@click.option("--station", type=options.PATH, metavar="FILE", help="The station to test on.")
@click.option("--replay", type=options.PATH, metavar="RUN_DIR", help="Run again against this run's transcript.")
@options.board
@click.option("--serial", metavar="S", help="The board's serial number, for the record.")
@options.profile
@options.limits
@click.option("--steps", type=options.PATH, metavar="FILE.py", help="Your own steps, to run after the derived ones.")
@options.guard_band
@click.option("--keep-going", is_flag=True, help="In production, do not stop at the first failure.")
@click.option("--only", multiple=True, metavar="GLOB", help="Only the measurements whose ids match.")
@click.option(
    "--out",
    type=options.PATH,
    default="results",
    metavar="DIR",
    help="Where the run's folder goes. By default, results.",
)
@click.option("--no-report", is_flag=True, help="Do not write report.html.")
@options.as_json
@options.simulated_board
def run(
    part: str,
    sim: bool,
    station: Path | None,
    replay: Path | None,
    board: Path | None,
    serial: str | None,
    profile: str,
    limits: Path | None,
    steps: Path | None,
    guard_band: float | None,
    keep_going: bool,
    only: tuple[str, ...],
    out: Path,
    no_report: bool,
    as_json: bool,
    seed: int | None,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
) -> int:
    """Test one board. PART is a part's name, or a part file."""
    if bool(sim or station) == bool(replay):
        raise click.UsageError("Give either --sim or --station FILE, or both; or else --replay RUN_DIR alone.")
    if replay and (board or serial or only or limits or keep_going or guard_band is not None or profile != "full"):
        raise click.UsageError(
            "A replay takes its board, limits, profile and selection from the run, and has no serial of its own."
        )
    if not sim and (seed is not None or settings or faults):
        raise click.UsageError("--seed, --set and --fault need --sim. With `bdbench sim`, give them to that command.")
    from bdbench.bench.cli import terminal
    from bdbench.bench.execution import runner
    from bdbench.bench.execution.replaying import replay as run_again
    from bdbench.bench.fixture.manual.terminal import TerminalOperator
    from bdbench.bench.sim.simulation import simulation_from
    from bdbench.reports.storage import to_json

    with options.bad_input(), ExitStack() as screen:
        progress = screen.enter_context(terminal.progress_bar())
        simulation = simulation_from(seed, settings, faults) if sim else None
        if replay:
            done = run_again(part, replay, steps=steps, out=out, progress=progress)
        else:
            done = runner.run(
                part,
                station=station,
                simulation=simulation,
                board=board,
                serial=serial,
                only=only,
                profile=profile,
                limits=limits,
                steps=steps,
                guard_band=guard_band,
                keep_going=keep_going,
                out=out,
                progress=progress,
                operator=None if sim else TerminalOperator(as_json, screen.close),
            )
    if as_json:
        click.echo(to_json(done.record))
    else:
        terminal.results(done.record)
    where = f"Results: {done.folder}" if no_report else _write_report(done.folder)
    click.echo(where, err=as_json)
    return options.exit_code(done.record.verdict)


def _write_report(folder: Path) -> str:
    """Writes the report, and says where. It is only a view of the record, so its loss does not change the verdict."""
    from bdbench.reports.html import write_report
    from bdbench.reports.record import RecordError

    try:
        return f"Report: {write_report(folder)}"
    except (OSError, RecordError) as error:
        return f"The report of {folder} could not be written: {error}"
