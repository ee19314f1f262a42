"""The hook-up of a station, for the person who wires it."""

from dataclasses import dataclass

from bdbench.bench.station.model import Address, Route, Station, by_hand
from bdbench.reference_models.part import Part
from bdbench.reports.formatting import quantity


@dataclass(frozen=True)
class Lead:
    """One connector, and every net that it reaches."""

    name: str
    what: str
    returns_to: str
    routes: dict[str, Route]


def leads(station: Station) -> list[Lead]:
    found = []
    for name, unit in station.instruments.items():
        for channel in range(1, unit.kind.channels + 1):
            what = f"{unit.model}, {unit.probe:g}× probe" if unit.kind.role == "scope" else unit.model
            found.append((Address(name, channel), f"{name}.{channel}" if unit.kind.channels > 1 else name, what))
    for name, resistor in station.resistors.items():
        what = quantity(resistor.value, "Ω")
        if feed := resistor.feed:
            what += f" ‖ {quantity(feed.capacitance, 'F')}, {quantity(feed.resistance, 'Ω')} from {feed.net}"
        found.append((Address(name, 1), name, what))
    for name, divider in station.dividers.items():
        found += [(Address(name, tap), f"{name}.{tap}", f"tap at {volts:.3g} V") for tap, volts in divider.taps.items()]
    wired = (Lead(name, what, station.return_of(terminal), station.nets_of(terminal)) for terminal, name, what in found)
    return [lead for lead in wired if lead.routes]


def nets(station: Station, part: Part) -> dict[str, str]:
    """Each wired net with its label: the pins in their order, then the rails."""
    pins = sorted((net for net in station.routes if net in part.pins), key=lambda net: part.pins[net].number)
    return {net: f"{net} ({part.pins[net].number})" for net in pins} | {
        net: net for net in station.routes if net not in part.pins
    }


def contact(route: Route) -> str:
    return "hand" if route.by_hand else str(route.relay) if route.relay else "wire"


def fittings(station: Station) -> list[tuple[str, str]]:
    """What the fixture holds besides leads, each with how it is switched."""

    def relay(address: Address | None, contacts: str) -> str:
        if address is None:
            return "always in"
        if by_hand(address):
            return f"hand, normally {contacts}"
        power = station.power_relays.get(address)
        through = f", through a power relay for {power.amps:g} A and {power.volts:g} V" if power else ""
        return f"{address}, normally {contacts}{through}"

    found = [(f"The link on {pin}", relay(address, "closed")) for pin, address in station.links.items()]
    for name, divider in station.dividers.items():
        chain = (f"{name}.{tap}, {quantity(ohms, 'Ω')}" for tap, ohms in enumerate(divider.resistors, 1))
        found.append((f"The divider on {divider.supply}", f"always in: {divider.supply} is {', '.join(chain)}, GND"))
    for net, bleeder in station.bleeders.items():
        found.append((f"{quantity(bleeder.resistance, 'Ω')} from {net} to GND", relay(bleeder.off, "closed")))
    for name, string in station.strings.items():
        uses = (
            (string.open, f"In series with string {name}", "closed"),
            (string.short, f"Across {string.shorted_leds} LEDs of string {name}", "open"),
            (string.ground, f"From the cathode of string {name} to GND", "open"),
        )
        found += [(what, relay(address, contacts)) for address, what, contacts in uses if address]
    return found
