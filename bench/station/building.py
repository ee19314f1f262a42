"""Builds a station that fits a board: from the instruments that a lab has, or from those that it would buy."""

import hashlib
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path

from bdbench.bench.station import manual, switched
from bdbench.bench.station.draft import Draft, entry, ohms
from bdbench.bench.station.fast_pins import DAMPING_OHMS, fast_pins
from bdbench.bench.station.model import HIGH_VOLTAGE, Station
from bdbench.bench.station.needs import Needs, needs_of
from bdbench.bench.station.reading import read_station
from bdbench.bench.station.stock import Found, LackingError, Stock
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import File

_LID = {"model": "Numato8", "resource": "", "input": 0}


def build_station(
    part: Part, board: Board, found: Sequence[Found] = (), *, enclosed: bool, tell: Callable[[str], object] = str
) -> Station:
    """Builds a station for the board. Its `text` is the station file.

    With no instruments `found`, it names those to buy, with no addresses.

    Only an `enclosed` station allows high voltage: nobody but its owner can say that of a real one.
    `tell` hears why mainframes that were found go unused. Raises InputError if the instruments will not do.
    """
    needs = needs_of(part, board)
    has_relays = not found or any(unit.model.cards for unit in found)
    try:
        text = _text(needs, Stock(found), switched.lay_out if has_relays else manual.lay_out, enclosed)
    except LackingError as error:
        if not (found and has_relays):
            raise LackingError(f"{board.path}: {error}") from None
        text = _text(needs, Stock(found), manual.lay_out, enclosed)
        tell(f"Leads are moved by hand on this station. For relays to do it all, {error}.")
    data = tomllib.loads(text)
    del data["format"]
    file = File(Path(f"the station built for {board.path.name}"), hashlib.sha256(text.encode()).hexdigest(), data)
    return read_station(file, part, board, text)


def _text(needs: Needs, stock: Stock, lay_out: Callable[[Needs, Stock, Draft], None], enclosed: bool) -> str:
    draft = Draft(f"A station for a {needs.part.name} board. `bdbench wiring` shows how to connect it.")
    draft.set("", "name", f"Station for {needs.board.name}")
    draft.set("", "revision", "1")
    if needs.highest > HIGH_VOLTAGE:
        prefix = "" if enclosed else "# "
        draft.line("", f"# This board reaches {needs.highest:.0f} V, so it needs a guard. A run reads the lid.")
        draft.line("", prefix + entry("high_voltage", True))
        draft.line("", prefix + entry("lid", _LID))
    draft.set("", "kelvin", True, "the meter and the scope have contacts of their own, and the supplies a return")
    draft.set("", "damping", dict.fromkeys(fast_pins(needs.part), ohms(DAMPING_OHMS)), "on the way to the scope")
    draft.table("instruments", "enter each one's VISA resource" if stock.buys else "")
    lay_out(needs, stock, draft)
    for name, unit in sorted(stock.units.items()):
        _write_unit(draft, name, unit)
    draft.table("waive", "`bdbench plan --station` lists what it cannot do. A run is INCOMPLETE until you accept that:")
    draft.line("waive", '# "*.hysteresis" = "No meter"')
    return draft.text


def _write_unit(draft: Draft, name: str, unit: Found) -> None:
    keys = {"model": unit.model.name, "resource": unit.resource} | draft.unit_keys[name]
    if unit.model.role == "scope":
        draft.set("instruments", name, keys | {"probe": 10}, "set each probe's switch to 10×")
    elif unit.model.role == "switch" and "cards" not in keys:
        draft.line("instruments", f'# {entry(name, keys)}  # to use it, give routes such as "gen.2 via {name}.1"')
    elif "safety_interlock" in keys:
        draft.set("instruments", name, keys, "close its interlock, or it stays under 21 V")
    else:
        draft.set("instruments", name, keys)
