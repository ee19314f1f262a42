"""Draws the hook-up as a crosspoint chart: a line for each connector, a line for each net, a mark where they meet."""

from importlib.resources import files
from typing import get_args

import jinja2

from bdbench.bench.station import hookup
from bdbench.bench.station.model import Ground, Station
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part


def draw(station: Station, part: Part, board: Board) -> str:
    text = files(__package__).joinpath("diagram.svg").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    leads = hookup.leads(station)
    return environment.from_string(text).render(
        title=f"{station.name}: hook-up for the {part.name}",
        part=part.name,
        leads=leads,
        nets=hookup.nets(station, part),
        power_relays=station.power_relays,
        fittings=hookup.fittings(station, board) + hookup.precautions(station, part, board),
        grounds=[ground for ground in get_args(Ground) if any(lead.returns_to == ground for lead in leads)],
        damping=station.damping,
    )
