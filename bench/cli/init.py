"""The command that writes a lab's first station file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.bench.station import Station
    from bdbench.bench.station.stock import Found
    from bdbench.reference_models.board import Board
    from bdbench.reference_models.part import Part


@click.command()
@click.argument("part")
@click.argument("resources", metavar="[RESOURCE]...", nargs=-1)
@options.board
@click.option(
    "--station-out", type=options.PATH, default="station.toml", metavar="FILE", help="By default, station.toml."
)
@click.option(
    "--board-out",
    type=options.PATH,
    metavar="FILE",
    help="With no --board: the example's copy. By default, board.toml.",
)
def init(part: str, resources: tuple[str, ...], board: Path | None, station_out: Path, board_out: Path | None) -> int:
    """Write a station file that fits your board, from the instruments at these VISA resources.

    With no RESOURCE, it names the instruments to buy. With no --board, it also writes the example board for you to
    edit. It asks only the resources that you name, switches nothing on, and never overwrites a file.
    """
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.bench.station import build_station

    if board and board_out:
        raise click.UsageError("--board-out is for the example board, so it cannot go with --board.")
    example_out = None if board else board_out or Path("board.toml")
    _refuse_taken(station_out, example_out)
    spellings = [resource.lower() for resource in resources]
    for resource in resources:
        if spellings.count(resource.lower()) > 1:
            raise click.UsageError(f"{resource} is named twice.")
    with options.bad_input():
        inputs = Inputs(part, board)
        loaded = inputs.part
        fitted = inputs.board
    found = _identify(resources)
    if len(found) < len(resources):
        click.echo("Nothing was written.", err=True)
        return options.ERROR
    with options.bad_input():
        station = build_station(loaded, fitted, found, enclosed=False, tell=click.echo)
        obstacles = _obstacles(loaded, fitted, station)
    if example_out:
        _create({station_out: station.text, example_out: fitted.path.read_text(encoding="utf-8")})
        click.echo(
            f"Wrote {station_out} and {example_out}. The board is the datasheet's example: enter your own values."
        )
    else:
        _create({station_out: station.text})
        click.echo(f"Wrote {station_out}.")
    if not resources:
        click.echo("Its instruments have no addresses yet: enter them before a real run.")
    for obstacle in obstacles:
        click.echo(obstacle, err=True)
    return options.PASS


def _refuse_taken(station_out: Path, board_out: Path | None) -> None:
    if board_out and station_out.absolute() == board_out.absolute():
        raise click.UsageError("--station-out and --board-out name the same file.")
    if os.path.lexists(station_out):
        raise click.ClickException(f"{station_out} exists already. Move it away, or give --station-out.")
    if board_out and os.path.lexists(board_out):
        raise click.ClickException(
            f"{board_out} exists already. If it is your board, name it with --board; or else give --board-out."
        )


def _identify(resources: Sequence[str]) -> list[Found]:
    """Asks each resource what it is, and returns those that answer as a known model."""
    from bdbench.bench.station.stock import Found
    from bdbench.instruments import InstrumentError, WallClock, recognise

    found = []
    for number, resource in enumerate(resources, 1):
        try:
            model, identity = recognise(f"instrument {number}", resource, WallClock())
        except InstrumentError as error:
            click.echo(f"{resource}: {error}", err=True)
            continue
        click.echo(f"{resource}: {identity.maker} {model.name}, a {model.role}")
        found.append(Found(model, resource))
    return found


def _obstacles(part: Part, board: Board, station: Station) -> list[str]:
    """What would stop a first run on the station as it is written."""
    from bdbench.bench.execution.dry_run import forecast
    from bdbench.bench.execution.job import Job
    from bdbench.bench.station.fit import unfitness
    from bdbench.testplans import derive_plan

    faults = unfitness(part, board, station)
    if faults:
        return [f"As it is, a run on this station is refused: {fault}." for fault in faults]
    job = Job(part, board, station, derive_plan(part, board), only=("running",))
    reason = forecast(job).cannot.get("running")
    return [f"As it is, this station cannot start a {part.name}. {reason}"] if reason else []


def _create(texts: Mapping[Path, str]) -> None:
    """Writes these new files: all of them, or none."""
    made: list[Path] = []
    for path, text in texts.items():
        try:
            with path.open("x", encoding="utf-8") as file:
                made.append(path)
                file.write(text)
        except OSError as error:
            for written in made:
                written.unlink()
            raise click.ClickException(f"{path}: cannot be written: {error.strerror}") from error
