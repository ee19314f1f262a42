"""Commands that look after a real station."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from bdbench.bench.cli import options

_station = click.option("--station", type=options.PATH, metavar="FILE", required=True, help="The station file.")


@click.command()
@click.argument("part", required=False)
@_station
@options.board
@click.option(
    "--out",
    type=options.PATH,
    default="checks",
    metavar="DIR",
    help="Where the check's folder goes. By default, checks.",
)
@options.as_json
def check(part: str | None, station: Path, board: Path | None, out: Path, as_json: bool) -> int:
    """Try each instrument with its outputs off, and say what to fix. With PART, check the wiring's names too."""
    if board and not part:
        raise click.UsageError("--board needs a PART.")
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.bench.safety.check import check as check_station
    from bdbench.bench.station import read_hardware
    from bdbench.reference_models.reading.files import File

    with options.bad_input():
        wired = Inputs(part, board, station).station if part else read_hardware(File.read(station))
        wired.require_addresses()
        document, folder = check_station(wired, out)
    if as_json:
        options.echo_json(document)
    else:
        _show_findings(document["instruments"])
    click.echo(f"Findings and transcript: {folder}", err=as_json)
    return options.PASS if document["ok"] else options.ERROR


def _show_findings(findings: list[dict[str, Any]]) -> None:
    from bdbench.bench.cli import terminal

    rows = []
    problems = []
    for finding in findings:
        identity = " ".join(finding["identity"].values()) if finding["identity"] else "not confirmed"
        calibration_due = finding["calibration_due"] or "not given"
        rows.append((finding["name"], finding["model"], identity, finding["settings"], calibration_due))
        problems += finding["problems"]
    terminal.table("", ("Instrument", "Model", "Answers as", "Settings", "Calibration due"), rows)
    summary = f"{len(problems)} to fix." if problems else "Every instrument is in order."
    click.echo("\n".join([*problems, summary]))


@click.command()
@_station
@options.as_json
def off(station: Path, as_json: bool) -> int:
    """Switch every output off now, and confirm that the rails have fallen. It stops a run that holds the station."""
    from bdbench.bench.safety.off import off as switch_off

    def tell(news: str) -> None:
        with suppress(OSError):  # a closed pipe must not keep the board on
            click.echo(news, err=as_json)

    with options.bad_input():
        done = switch_off(station, tell)
    if as_json:
        options.echo_json(vars(done))
    else:
        rails = [f"Confirmed discharged: {', '.join(done.discharged)}"] if done.discharged else []
        verdict = "The station is safe." if done.safe else "NOT CONFIRMED SAFE: treat the board as live."
        click.echo("\n".join([*rails, *done.problems, verdict]))
    return options.PASS if done.safe else options.ERROR
