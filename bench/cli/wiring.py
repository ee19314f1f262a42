"""The command that shows how to wire a station."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.bench.station import Station
    from bdbench.reference_models.part import Part


@click.command()
@click.argument("part")
@click.option("--station", type=options.PATH, metavar="FILE", help="Your station, in place of one that fits the board.")
@options.board
@click.option(
    "--out", "svg", type=options.PATH, default="wiring.svg", metavar="FILE", help="The diagram. By default, wiring.svg."
)
def wiring(part: str, station: Path | None, board: Path | None, svg: Path) -> None:
    """Show what a station takes and its hook-up, and draw a diagram to print."""
    from bdbench.bench.cli import terminal
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.bench.station import hookup
    from bdbench.bench.station.diagram import draw
    from bdbench.bench.station.fit import unfitness
    from bdbench.reports.storage import write_atomically

    if svg.suffix.lower() != ".svg":
        raise click.BadParameter(f"{svg} does not end in .svg", param_hint="--out")
    with options.bad_input():
        inputs = Inputs(part, board, station)
        loaded = inputs.part
        fitted = inputs.board
        wired = inputs.station
    rows = _lead_rows(wired, loaded)
    terminal.table("What it takes", ("How many", "What", "For"), hookup.equipment(wired))
    terminal.table("Leads", ("Connector", "What", "Plus or tip to (pin)", "Minus to"), rows)
    terminal.table("In the fixture", ("What", "Switched by"), hookup.fittings(wired, fitted))
    terminal.table("For true readings", ("What", "Why"), hookup.precautions(wired, loaded, fitted))
    try:
        write_atomically(svg, draw(wired, loaded, fitted))
    except OSError as error:
        raise click.ClickException(f"{svg}: cannot be written: {error.strerror}") from error
    click.echo(f"Diagram: {svg}")
    for fault in unfitness(loaded, fitted, wired):
        click.echo(f"A run on this station is refused: {fault}.", err=True)


def _lead_rows(station: Station, part: Part) -> list[tuple[str, str, str, str]]:
    """For each connector: its name, what it is, where its plus or tip goes, and where its minus goes."""
    from bdbench.bench.station import hookup

    labels = hookup.nets(station, part)
    rows = []
    for lead in hookup.leads(station):
        places = []
        if len(lead.routes) > 1 and all(route.by_hand for route in lead.routes.values()):
            places.append("loose: a run tells you where")
        else:
            for net, label in labels.items():
                if net in lead.routes:
                    places.append(f"{label} by {hookup.contact(station, lead.routes[net])}")
        rows.append((lead.name, lead.what, ", ".join(places), lead.returns_to))
    return rows
