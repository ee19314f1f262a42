"""The command that writes a lab's first station file and board file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import click

from bdbench.bench.cli import options


@click.command()
@click.argument("part")
@click.argument("resources", metavar="RESOURCE...", nargs=-1, required=True)
@click.option(
    "--station-out", type=options.PATH, default="station.toml", metavar="FILE", help="By default, station.toml."
)
@click.option("--board-out", type=options.PATH, default="board.toml", metavar="FILE", help="By default, board.toml.")
def init(part: str, resources: tuple[str, ...], station_out: Path, board_out: Path) -> int:
    """Identify the instruments at these VISA resources, and write a station file and a board file.

    It asks only the resources that you name, switches nothing on, and never overwrites a file.
    """
    from bdbench.bench.rehearsal import rehearse
    from bdbench.bench.station import build_station
    from bdbench.bench.station.stock import Found
    from bdbench.instruments import InstrumentError, WallClock, recognise
    from bdbench.reference_models import load_board, load_part
    from bdbench.testplans import derive_plan

    if station_out.absolute() == board_out.absolute():
        raise click.UsageError("--station-out and --board-out name the same file.")
    if taken := [path for path in (station_out, board_out) if os.path.lexists(path)]:
        raise click.ClickException(f"{taken[0]} exists already. Move it away, or give --station-out and --board-out.")
    if twice := [each for each in resources if [other.lower() for other in resources].count(each.lower()) > 1]:
        raise click.UsageError(f"{twice[0]} is named twice.")
    with options.bad_input():
        loaded = load_part(part)
        board = load_board(loaded)
    found = []
    for number, resource in enumerate(resources, 1):
        try:
            model, identity = recognise(f"instrument {number}", resource, WallClock())
        except InstrumentError as error:
            click.echo(f"{resource}: {error}", err=True)
            continue
        click.echo(f"{resource}: {identity.maker} {model.name}, a {model.role}")
        found.append(Found(model, resource))
    if len(found) < len(resources):
        click.echo("Nothing was written.", err=True)
        return options.ERROR
    with options.bad_input():
        station = build_station(loaded, board, found, guarded=False)
        cannot = rehearse(loaded, board, station, derive_plan(loaded, board).steps, ["running"], 0.0).cannot
    _create({station_out: station.text, board_out: board.path.read_text(encoding="utf-8")})
    click.echo(
        f"Wrote {station_out} and {board_out}. The board is the datasheet's example: enter your own values in it."
    )
    for reason in cannot.values():
        click.echo(f"As it is, this station cannot start a {loaded.name}. {reason}", err=True)
    return options.PASS


def _create(texts: Mapping[Path, str]) -> None:
    """All of them, or none."""
    made: list[Path] = []
    for path, text in texts.items():
        try:
            with path.open("x", encoding="utf-8") as file:
                made.append(path)
                file.write(text)
        except OSError as error:
            for each in made:
                each.unlink()
            raise click.ClickException(f"{path}: cannot be written: {error.strerror}") from error
