"""The hook-up of a station, for the person who wires it."""

from collections import defaultdict
from dataclasses import dataclass

from bdbench.bench.station.fast_pins import fast_pins, most_capacitance
from bdbench.bench.station.model import Address, FixedResistor, Route, Station, by_hand
from bdbench.instruments.catalogue import CARDS
from bdbench.reference_models.board import INPUT_RAIL, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.defaults import FIXTURE_PREFIX
from bdbench.reference_models.part import Part
from bdbench.reports.formatting import quantity


@dataclass(frozen=True)
class Lead:
    """One connector, and every net that it reaches."""

    name: str
    what: str
    returns_to: str
    routes: dict[str, Route]


def equipment(station: Station) -> list[tuple[str, str, str]]:
    """What to buy: how many, of what, and the names or places that they have in the station file."""
    uses: defaultdict[str, list[str]] = defaultdict(list)
    for name, unit in station.instruments.items():
        uses[f"{unit.model} {unit.kind.role}"].append(name)
    for name, unit in station.instruments.items():
        for slot, card in enumerate(unit.cards, 1):
            if card in CARDS:
                uses[f"{card} card, {CARDS[card].kind}"].append(f"{name}.{slot}")
        if unit.kind.role == "scope":
            probe = f"{unit.probe:g}× probe for {unit.probe_volts:g} V"
            uses[probe] += [f"{name}.{number + 1}" for number in range(unit.kind.channels)]
    for relay, rating in station.power_relays.items():
        uses[f"Power relay for {rating.amps:g} A and {rating.volts:g} V DC"].append(str(relay))
    for name, resistor in station.resistors.items():
        uses[f"{_network(resistor)}, {100 * resistor.tolerance:g} %"].append(name)
    for net, ohms in station.damping.items():
        uses[f"{quantity(ohms, 'Ω')} damping resistor"].append(net)
    for net, bleeder in station.bleeders.items():
        uses[f"{quantity(bleeder.resistance, 'Ω')} bleeder"].append(net)
    if station.lid:
        uses[f"{station.lid.model} with a lid switch"].append("lid")
    return [(str(len(names)), what, ", ".join(names)) for what, names in uses.items()]


def _network(resistor: FixedResistor) -> str:
    words = quantity(resistor.value, "Ω")
    feed = resistor.feed
    if feed:
        words += f" ‖ {quantity(feed.capacitance, 'F')}, {quantity(feed.resistance, 'Ω')} from {feed.net}"
    return words


def leads(station: Station) -> list[Lead]:
    """Every connector, fixed resistor and divider tap that is wired to a net."""
    wired = []

    def add(terminal: Address, name: str, what: str) -> None:
        routes = station.nets_of(terminal)
        if routes:
            wired.append(Lead(name, what, _minus(station, terminal), routes))

    for name, unit in station.instruments.items():
        what = f"{unit.model}, {unit.probe:g}× probe" if unit.kind.role == "scope" else unit.model
        for channel in range(1, unit.kind.channels + 1):
            label = f"{name}.{channel}" if unit.kind.channels > 1 else name
            add(Address(name, channel), label, what)
    for name, resistor in station.resistors.items():
        add(Address(name, 1), name, _network(resistor))
    for name, divider in station.dividers.items():
        for tap, volts in divider.taps.items():
            add(Address(name, tap), f"{name}.{tap}", f"tap at {volts:.3g} V")
    return wired


def _minus(station: Station, terminal: Address) -> str:
    """Where a connector's minus goes: to a net, or to one of the leads that go to GND."""
    net = station.return_of(terminal)
    if net != GROUND or station.role(terminal) == "resistor":
        return net
    ground = station.ground_of(terminal)
    return ground if station.kelvin or ground == "sense ground" else net


def precautions(station: Station, part: Part, board: Board) -> list[tuple[str, str]]:
    """What the wiring itself needs for the readings to be right, each with its reason."""
    leads = station.leads
    drop = quantity(leads.ground_ohms * board.current_limits[INPUT_RAIL], "V")
    if station.kelvin:
        found = [
            ("Three leads to GND, joined only at the board", f"Only the supplies then see the {drop} in their return"),
            ("A force and a sense contact on each net", "The meter and the scope then see no drop in a lead or relay"),
        ]
    else:
        found = [("Missing: separate grounds, and Kelvin pairs", f"The return's {drop} adds to U. See `kelvin`")]
    for pin in fast_pins(part):
        if pin in station.damping:
            resistor = f"{quantity(station.damping[pin], 'Ω')} at the sense contact of {pin}"
            found.append((resistor, "Without it, each edge rings in the lead to the scope"))
        elif station.reaching(pin, "scope"):
            found.append((f"Missing: damping on {pin}", "Each edge rings in the lead to the scope. See `damping`"))
    for pin, farads in most_capacitance(part, board).items():
        reason = "Assumed: more may upset the oscillator" if pin == "RT" else "That lengthens its time by 2 %"
        found.append((f"At most {quantity(farads, 'F')} of leads and cards on {pin}", reason))
    limits = f"{leads.metres:g} m and {quantity(leads.ohms, 'Ω')} a lead, {quantity(leads.ground_ohms, 'Ω')} a return"
    found.append((f"At most {limits}", "U allows for that much. State your own in `leads`"))
    return found


def nets(station: Station, part: Part) -> dict[str, str]:
    """Each wired net with its label: the pins in their order, then the rails."""
    pins = [net for net in station.routes if net in part.pins]
    pins.sort(key=lambda pin: part.pins[pin].number)
    pin_labels = {pin: f"{pin} ({part.pins[pin].number})" for pin in pins}
    rail_labels = {net: net for net in station.routes if net not in part.pins}
    return pin_labels | rail_labels


def contact(station: Station, route: Route) -> str:
    """How a route is made: by hand, by a wire, or by which relay."""
    if route.by_hand:
        return "hand"
    if not route.relay:
        return "wire"
    return f"{route.relay} (power relay)" if route.relay in station.power_relays else str(route.relay)


def _added_resistors(board: Board) -> list[tuple[str, str]]:
    """The fixture's resistors: those that the board does without and the tests need."""
    added = [component for name, component in board.components.items() if name.startswith(FIXTURE_PREFIX)]
    return [(f"{resistor.value} from {' to '.join(resistor.between)}", "always in") for resistor in added]


def fittings(station: Station, board: Board) -> list[tuple[str, str]]:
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
        for address, what, contacts in uses:
            if address:
                found.append((what, relay(address, contacts)))
    return found + _added_resistors(board)
