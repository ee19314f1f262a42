"""A station's manual leads: where each may go, and the words in which a person is asked to move it."""

import re
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

from bdbench.bench.station.model import HAND, Address, Route, Station, by_hand
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import unknown

LINK = Address("the link", 0)
STRING = Address("the string", 0)
SOURCES = ("supply", "generator", "smu", "resistor", "tap")
CLEAR = "Take every loose lead off, close every link and connect every string"


class Contact(NamedTuple):
    """A lead on a net; or else a pin's LINK, or a STRING, that is open."""

    lead: Address
    net: str


Placement = frozenset[Contact]


def contacts_of(station: Station) -> dict[Contact, Address]:
    """Each contact that a person can make, with the relay that stands for it."""
    relays: dict[Contact, Address | None] = {}
    for net, routes in station.routes.items():
        for route in routes:
            relays[Contact(route.terminal, net)] = route.relay
    for pin, link in station.links.items():
        relays[Contact(LINK, pin)] = link
    for name, string in station.strings.items():
        relays[Contact(STRING, name)] = string.open
    return {contact: relay for contact, relay in relays.items() if relay and by_hand(relay)}


def making(contact: Contact) -> str:
    if contact.lead == LINK:
        return f"Open the link on {contact.net}"
    if contact.lead == STRING:
        return f"Disconnect string {contact.net}"
    return f"Clip {contact.lead} to {contact.net}"


def breaking(contact: Contact) -> str:
    if contact.lead == LINK:
        return f"Close the link on {contact.net}"
    if contact.lead == STRING:
        return f"Connect string {contact.net}"
    return f"Take {contact.lead} off {contact.net}"


def moving(old: Contact, new: Contact) -> str:
    return f"Move {old.lead} from {old.net} to {new.net}"


def instructions(present: Placement, target: Placement) -> list[str]:
    """What a person must do to get from one placement to the other, with one line for each move."""
    lines = []
    to_make = sorted(target - present)
    for old in sorted(present - target):
        same_lead = [new for new in to_make if new.lead == old.lead]
        if same_lead and old.lead not in (LINK, STRING):
            lines.append(moving(old, same_lead[0]))
            to_make.remove(same_lead[0])
        else:
            lines.append(breaking(old))
    return lines + [making(contact) for contact in to_make]


def numbered(data: dict[str, Any]) -> dict[str, Any]:
    """The file's data, with a relay of HAND for each "by hand". What is malformed passes through."""
    numbers = count(1)

    def rewrite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: rewrite(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [rewrite(item) for item in value]
        if not isinstance(value, str):
            return value
        match = re.fullmatch(r"(?:(\S+) )?by hand", value.strip())
        if not match:
            return value
        terminal = match[1]
        relay = f"{HAND}.{next(numbers)}"
        return f"{terminal} via {relay}" if terminal else relay

    return data | {key: rewrite(data[key]) for key in ("wiring", "links", "strings", "bleeders") if key in data}


def with_loose_leads(station: Station, part: Part) -> Station:
    """Adds a route by hand to each net on which a loose lead could be of use."""
    wiring = dict(station.wiring)
    in_use = [relay.number for _, relay in station.relays() if by_hand(relay)]
    numbers = count(1 + max(in_use, default=0))
    for lead in dict.fromkeys(station.loose):
        for net in _nets_for(station, part, lead):
            if net not in station.nets_of(lead):
                route = Route(lead, Address(HAND, next(numbers)))
                wiring[net] = (*wiring.get(net, ()), route)
    return rewired(station, wiring=wiring)


def _nets_for(station: Station, part: Part, lead: Address) -> list[str]:
    """The nets on which a loose lead could be of use."""
    role = station.role(lead)
    if role == "load":
        return [OUTPUT_RAIL]
    pins = [name for name, pin in part.pins.items() if pin.rating]
    if role not in SOURCES:
        return [*pins, INPUT_RAIL, OUTPUT_RAIL]
    barred = ("supply", "output", "regulator") if role == "supply" else ("supply",)
    return [pin for pin in pins if part.pins[pin].kind not in barred and not _has_fixed_source(station, pin)]


def _has_fixed_source(station: Station, net: str) -> bool:
    return any(not route.relay for route in _known(station, net, *SOURCES))


def rewired(station: Station, **changes: Any) -> Station:
    """A copy of the station with these changes, and without the original's cached properties."""
    fields = {name: getattr(station, name) for name in Station.model_fields}
    return Station.model_construct(**fields | changes)


def _known(station: Station, net: str, *roles: str) -> list[Route]:
    """As `station.reaching`, but passes over a route from a device that the station does not have."""
    devices = {*station.instruments, *station.resistors, *station.dividers}
    routes = station.routes.get(net, [])
    return [route for route in routes if route.terminal.device in devices and station.role(route.terminal) in roles]


def terminal_faults(station: Station) -> Iterator[str]:
    """What is wrong with the dividers and the loose leads."""
    connectors = {name: unit.kind.channels for name, unit in station.instruments.items()}
    connectors |= dict.fromkeys(station.resistors, 1)
    used_twice = station.dividers.keys() & connectors.keys()
    reserved = {HAND} & {*connectors, *station.dividers}
    for name in used_twice | reserved:
        yield f"{name}: that name is taken; choose another"
    connectors |= {name: len(divider.taps) for name, divider in station.dividers.items()}
    missing = list(_missing_connectors(station, connectors))
    if missing:
        yield from missing
    else:
        yield from _divider_supply_faults(station)


def _missing_connectors(station: Station, connectors: Mapping[str, int]) -> Iterator[str]:
    """Names each divider's supply, tap and loose lead that does not exist. `connectors` has each device's count."""
    uses = [(f"dividers.{name}.supply", divider.supply) for name, divider in station.dividers.items()]
    for net in station.routes:
        for route in _known(station, net, "tap"):
            uses.append((f"wiring.{net}", route.terminal))
    uses += [("loose", lead) for lead in station.loose]
    for place, terminal in uses:
        if terminal.device not in connectors:
            yield f"{place}: {unknown('instrument', terminal.device, connectors)}"
        elif not 1 <= terminal.number <= connectors[terminal.device]:
            yield f"{place}: {terminal.device} has no connector {terminal.number}"


def _divider_supply_faults(station: Station) -> Iterator[str]:
    supplies = [divider.supply for divider in station.dividers.values()]
    for name, divider in station.dividers.items():
        place = f"dividers.{name}.supply"
        supply = divider.supply
        if station.role(supply) != "supply":
            yield f"{place}: {supply} is not a supply"
            continue
        most = station.instruments[supply.device].kind.outputs[supply.number].high
        if divider.volts > most:
            yield f"{place}: {supply} gives {most:g} V at most"
        elif station.nets_of(supply) or supply in station.loose or supplies.count(supply) > 1:
            yield f"{place}: {supply} has another use too; it must feed only the divider"


def hand_faults(station: Station, part: Part) -> Iterator[str]:
    """What the station leaves to a person that cannot safely be done by hand."""
    if not station.has_manual_leads:
        return
    for place, relay in station.relays():
        if by_hand(relay) and place.startswith("bleeders"):
            yield f"{place}: a bleeder must be in before anyone touches the board, so it cannot be moved by hand"
    for name, string in station.strings.items():
        if by_hand(string.short) or by_hand(string.ground):
            yield f"strings.{name}: only 'open' can be done by hand: a short is made while the board runs"
    for net in (part.supply, INPUT_RAIL):
        if any(route.by_hand for route in station.reaching(net, *SOURCES)):
            yield f"wiring.{net}: its source cannot be moved by hand: on the wrong pin, it would destroy the IC"
    for net in (part.supply, INPUT_RAIL, OUTPUT_RAIL):
        if not station.can_read(net):
            yield f"wiring.{net}: needs a meter, a probe or a load that stays on it, to confirm that it is discharged"
    for lead in sorted({contact.lead for contact in contacts_of(station)} - {LINK, STRING}):
        if not all(route.by_hand for route in station.nets_of(lead).values()):
            yield f"wiring: {lead} is moved by hand, so it cannot have a relay or a fixed place too"
