"""Reads a station file, and refuses one that contradicts itself, the part or the board."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bdbench.bench.station import leads
from bdbench.bench.station.model import NAME, Address, Station
from bdbench.instruments.catalogue import MODELS
from bdbench.instruments.chambers import CHAMBERS
from bdbench.reference_models import channels
from bdbench.reference_models.board import BOARD_SIDE, INPUT_RAIL, Board
from bdbench.reference_models.part import Part, load_part, part_names
from bdbench.reference_models.reading.files import File, InputError, unknown

SHIPPED = Path(__file__).parents[1] / "stations"
_ROWS_AND_COLUMNS = {"matrix": (4, 8), "multiplexer": (1, 20)}


def shipped_station(part: Part) -> Path:
    """The part's example station, or else that of another part with the same controller."""
    for name in (part.name, *part_names()):
        path = SHIPPED / f"{name}.toml"
        if path.is_file() and (name == part.name or load_part(name).controller == part.controller):
            return path
    raise InputError(f"{part.path}: no station is shipped for the controller {part.controller}")


def load_station(path: Path, part: Part, board: Board) -> Station:
    file = File.read(path)
    return read_station(file, part, board)


def read_station(file: File, part: Part, board: Board, text: str = "") -> Station:
    station = leads.with_loose_leads(read_hardware(file, part.channels, text), part)
    file.refuse(_net_faults(station, part, board))
    file.refuse(leads.hand_faults(station, part))
    return station


def read_hardware(file: File, count: int = 1, text: str = "") -> Station:
    """The station, checked as far as it can be with no part. `count` is the part's number of channels."""
    data = leads.numbered(_written_out(file.data, count))
    station = file.validate(Station, data | {"path": file.path, "sha256": file.sha256, "file": file, "text": text})
    file.refuse(_instrument_faults(station))
    file.refuse(leads.terminal_faults(station))
    file.refuse(_address_faults(station))
    return station


def _written_out(data: dict[str, Any], count: int) -> dict[str, Any]:
    """Repeats each entry with {n} for every channel. What is malformed passes through, for validation to name."""
    sections = {"wiring", "links", "bleeders", "strings", "power_relays"} & set(data)
    data = data | {section: channels.for_all(data[section], count) for section in sections}
    cards = data.get("cards")
    if isinstance(cards, list):
        data["cards"] = [_card_written_out(card, count) for card in cards]
    return data


def _card_written_out(card: Any, count: int) -> Any:
    if not isinstance(card, dict):
        return card
    return {key: channels.for_all(value, count) for key, value in card.items()}


def _instrument_faults(station: Station) -> Iterator[str]:
    resources = {station.lid.resource.lower(): "the lid"} if station.lid else {}
    if station.lid and "lid" in station.instruments:
        yield "instruments.lid: that name is taken by the lid switch"
    for name, unit in station.instruments.items():
        place = f"instruments.{name}"
        if not NAME.fullmatch(name) or name in station.resistors:
            yield f"{place}: a name is a letter, then letters, digits, - or _, and is used once"
        if unit.resource:
            first_user = resources.setdefault(unit.resource.lower(), name)
            if first_user != name:
                yield f"{place}.resource: is the same as that of {first_user}"
        try:
            _ = unit.kind
        except ValueError as error:
            cause = error if ":" in unit.model else unknown("instrument", unit.model, MODELS | CHAMBERS)
            yield f"{place}.model: {cause}"
            continue
        if len(unit.cards) > 3 or (unit.cards and not unit.kind.cards):
            yield f"{place}.cards: a {unit.model} takes {'three' if unit.kind.cards else 'none'}"
        for card in unit.cards:
            if card and unit.kind.cards and card not in unit.kind.cards:
                yield f"{place}.cards: {unknown('card', card, unit.kind.cards)}"


def _address_faults(station: Station) -> Iterator[str]:
    devices = [*station.instruments, *station.resistors, *station.dividers]
    for number, card in enumerate(station.cards):
        fitted = station.card(card.slot.device, card.slot.number)
        if not fitted or fitted.kind not in _ROWS_AND_COLUMNS:
            yield f"cards.{number}.slot: {card.slot} holds no matrix or multiplexer card"
            continue
        rows, columns = _ROWS_AND_COLUMNS[fitted.kind]
        if len(card.rows) > rows or len(card.columns) > columns:
            yield f"cards.{number}: that card has only {rows} rows and {columns} columns"
    for net, routes in station.routes.items():
        for route in routes:
            terminal = route.terminal
            unit = station.instruments.get(terminal.device)
            if terminal.device not in devices:
                yield f"wiring.{net}: {unknown('instrument', terminal.device, devices)}"
            elif unit and not 1 <= terminal.number <= unit.kind.channels:
                yield f"wiring.{net}: a {unit.model} has no channel {terminal.number}"
            elif unit and unit.kind.role == "chamber":
                yield f"wiring.{net}: {terminal.device} is a chamber, which is wired to no net"
    users: dict[Address, str] = {}
    for place, relay in station.relays():
        if not station.rating(relay):
            yield f"{place}: {relay} is not a relay of this station's switches and cards"
        elif relay in users:
            yield f"{place}: relay {relay} is also used by {users[relay]}"
        users[relay] = place
    for relay in station.power_relays:
        if relay not in users:
            yield f"power_relays: {relay} is not used"
    for name in station.returns:
        if name not in devices:
            yield f"returns: {unknown('instrument', name, devices)}"


def _net_faults(station: Station, part: Part, board: Board) -> Iterator[str]:
    nets = {*part.pins, *board.nets, *channels.for_all(list(part.design.nets), part.channels)}
    nets |= {*station.test_points, *(pin + BOARD_SIDE for pin in station.links)}
    for section, named in (
        ("wiring", station.routes),
        ("bleeders", station.bleeders),
        ("damping", station.damping),
        ("returns", station.returns.values()),
    ):
        for net in named:
            if net not in nets:
                yield f"{section}: {unknown('net', net, nets)}"
    gates = [name for name, output in part.outputs.items() if output.running == "switching"]
    for name, resistor in station.resistors.items():
        if resistor.feed and resistor.feed.net not in gates:
            yield f"resistors.{name}.feed: {unknown('gate drive', resistor.feed.net, gates)}"
    for name, string in station.strings.items():
        if name not in board.strings:
            yield f"strings: {unknown('string', name, board.strings)}"
        elif bool(string.short) != bool(string.shorted_leds) or string.shorted_leds > board.strings[name].leds:
            yield f"strings.{name}: give short with shorted_leds, from 1 to {board.strings[name].leds}"
    for pin in station.links:
        if pin not in part.pins:
            yield f"links: {unknown('pin', pin, part.pins)}"
    for net in station.test_points:
        if station.reaching(net, "supply", "generator", "load", "tap"):
            yield f"test_points: {net} may have only an SMU, a meter, a scope and a guard on it"
    yield from _source_faults(station, part)


def _source_faults(station: Station, part: Part) -> Iterator[str]:
    for net in (part.supply, INPUT_RAIL):
        if not station.reaching(net, "supply"):
            yield f"wiring.{net}: needs a supply"
    for net in station.routes:
        sources = station.reaching(net, *leads.SOURCES)
        fixed = [route.terminal for route in sources if not route.relay]
        if fixed and len(sources) > 1:
            yield f"wiring.{net}: {fixed[0]} has no relay, so it would meet the net's other source"
        for route in station.routes[net]:
            if not route.relay and len(station.nets_of(route.terminal)) > 1:
                yield f"wiring.{net}: {route.terminal} has no relay here, so it would join {net} to its other nets"
        supplies = station.reaching(net, "supply")
        if supplies and net in part.pins and part.pins[net].kind in ("output", "regulator"):
            yield (
                f"wiring.{net}: {supplies[0].terminal} is a supply and cannot sink current, but {net} sources it. "
                f"Wire {net} to a generator or an SMU, or leave it out to skip the steps that force it."
            )
