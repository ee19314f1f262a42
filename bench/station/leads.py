"""What a station file leaves to a person's hands, and the words in which they are asked."""

import re
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

from bdbench.bench.station.model import HAND, Address, Route, Station, by_hand
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import unknown

LINK, STRING = Address("the link", 0), Address("the string", 0)
SOURCES = ("supply", "generator", "smu", "resistor", "tap")
CLEAR = "Take every loose lead off, close every link and connect every string"


class Contact(NamedTuple):
    """A lead on a net; or else a pin's LINK, or a STRING, that is open."""

    lead: Address
    net: str


Placement = frozenset[Contact]


def contacts_of(station: Station) -> dict[Contact, Address]:
    """Each that a person can make, with the relay that stands for it."""
    relays = {Contact(route.terminal, net): route.relay for net, routes in station.routes.items() for route in routes}
    relays |= {Contact(LINK, pin): relay for pin, relay in station.links.items()}
    relays |= {Contact(STRING, name): string.open for name, string in station.strings.items()}
    return {contact: relay for contact, relay in relays.items() if relay and by_hand(relay)}


def making(contact: Contact) -> str:
    words = {LINK: "Open the link on {1}", STRING: "Disconnect string {1}"}
    return words.get(contact.lead, "Clip {0} to {1}").format(*contact)


def breaking(contact: Contact) -> str:
    words = {LINK: "Close the link on {1}", STRING: "Connect string {1}"}
    return words.get(contact.lead, "Take {0} off {1}").format(*contact)


def moving(old: Contact, new: Contact) -> str:
    return f"Move {old.lead} from {old.net} to {new.net}"


def instructions(present: Placement, target: Placement) -> list[str]:
    """One line for each move."""
    lines, new = [], sorted(target - present)
    for old in sorted(present - target):
        if old.lead not in (LINK, STRING) and (same := [each for each in new if each.lead == old.lead]):
            lines.append(moving(old, same[0]))
            new.remove(same[0])
        else:
            lines.append(breaking(old))
    return lines + [making(contact) for contact in new]


def numbered(data: dict[str, Any]) -> dict[str, Any]:
    """The file's data, with a relay of HAND for each "by hand". What is malformed passes through."""
    numbers = count(1)

    def rewrite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: rewrite(each) for key, each in value.items()}
        if isinstance(value, list):
            return [rewrite(each) for each in value]
        if isinstance(value, str) and (match := re.fullmatch(r"(\S+ )?by hand", value.strip())):
            return f"{match[1] + 'via ' if match[1] else ''}{HAND}.{next(numbers)}"
        return value

    return data | {key: rewrite(data[key]) for key in ("wiring", "links", "strings", "bleeders") if key in data}


def with_loose_leads(station: Station, part: Part) -> Station:
    """Adds a route by hand to each net on which a loose lead could be of use."""
    wiring = dict(station.wiring)
    numbers = count(1 + max((relay.number for _, relay in station.relays() if by_hand(relay)), default=0))
    pins = {name: pin.kind for name, pin in part.pins.items() if pin.rating}
    taken = {net for net in pins if any(not route.relay for route in _known(station, net, *SOURCES))}
    for lead in dict.fromkeys(station.loose):
        role = station.role(lead)
        if role == "load":
            nets = [OUTPUT_RAIL]
        elif role in SOURCES:
            barred = ("supply", "output", "regulator") if role == "supply" else ("supply",)
            nets = [net for net, kind in pins.items() if kind not in barred and net not in taken]
        else:
            nets = [*pins, INPUT_RAIL, OUTPUT_RAIL]
        for net in nets:
            if net not in station.nets_of(lead):
                wiring[net] = (*wiring.get(net, ()), Route(lead, Address(HAND, next(numbers))))
    return rewired(station, wiring=wiring)


def rewired(station: Station, **changes: Any) -> Station:
    """A copy that has forgotten what the original worked out."""
    return Station.model_construct(**{name: getattr(station, name) for name in Station.model_fields} | changes)


def _known(station: Station, net: str, *roles: str) -> list[Route]:
    devices = {*station.instruments, *station.resistors, *station.dividers}
    routes = station.routes.get(net, [])
    return [route for route in routes if route.terminal.device in devices and station.role(route.terminal) in roles]


def terminal_faults(station: Station) -> Iterator[str]:
    sizes = {name: unit.kind.channels for name, unit in station.instruments.items()} | dict.fromkeys(
        station.resistors, 1
    )
    for name in station.dividers.keys() & sizes.keys() | {HAND} & {*sizes, *station.dividers}:
        yield f"{name}: that name is taken; choose another"
    sizes |= {name: len(divider.taps) for name, divider in station.dividers.items()}
    feeds = [(f"dividers.{name}.supply", divider.supply) for name, divider in station.dividers.items()]
    wired = [(f"wiring.{net}", route.terminal) for net in station.routes for route in _known(station, net, "tap")]
    faults = [
        f"{place}: {terminal.device} has no connector {terminal.number}"
        if terminal.device in sizes
        else f"{place}: {unknown('instrument', terminal.device, sizes)}"
        for place, terminal in (*feeds, *wired, *(("loose", lead) for lead in station.loose))
        if not 1 <= terminal.number <= sizes.get(terminal.device, 0)
    ]
    yield from faults
    for (place, supply), divider in zip(feeds, () if faults else station.dividers.values(), strict=False):
        if station.role(supply) != "supply":
            yield f"{place}: {supply} is not a supply"
        elif divider.volts > (most := station.instruments[supply.device].kind.outputs[supply.number].high):
            yield f"{place}: {supply} gives {most:g} V at most"
        elif station.nets_of(supply) or supply in station.loose or [each for _, each in feeds].count(supply) > 1:
            yield f"{place}: {supply} has another use too; it must feed only the divider"


def hand_faults(station: Station, part: Part) -> Iterator[str]:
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
