"""The simulated fixture: it joins the emulators' connectors and relays to one model of the board."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bdbench.bench.station import Address, Bleeder, FixedResistor, Route, Station
from bdbench.instruments.emulators.terminal import Drive
from bdbench.instruments.roles import Clock
from bdbench.reference_models.circuit.conditions import rectified
from bdbench.reference_models.circuit.linear import Analog, lower, upper
from bdbench.reference_models.circuit.network import INSULATION
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.circuit.probe import Probe, published
from bdbench.reference_models.circuit.solver import Circuit
from bdbench.reference_models.model import CONTACT_OHMS, Model

_RELAY_GRACE = 1e-5  # seconds: contacts survive the inrush of a small capacitor
_LEAST_OHMS = 0.01
_LEAST_DROP = 1e-5  # volts between no current and the limit, which the solver must be able to tell apart


class SimulatedFixture:
    """Puts a station's connectors, relays, resistors and dividers into the circuit of the board's model."""

    def __init__(self, model: Model, station: Station, clock: Clock, open_contacts: Collection[str] = ()) -> None:
        self.model = model
        self.clock = clock
        self._station = station
        self._circuit = model.circuit
        self._untouched = {model.test_point(net) for net in open_contacts}
        self._terminals: dict[Address, _Terminal] = {}
        self._contacts: dict[Address, tuple[str, str]] = {}
        self._energised: dict[str, frozenset[int]] = {}
        self._effects: defaultdict[Address, list[Callable[[bool], None]]] = defaultdict(list)  # of each relay
        self._routes: defaultdict[Address, dict[str, Route]] = defaultdict(dict)
        for net, routes in station.routes.items():
            for route in routes:
                self._routes[route.terminal][net] = route
        for name, unit in station.instruments.items():
            for channel in range(1, unit.kind.channels + 1):
                self._wire(Address(name, channel))
        for name, resistor in station.resistors.items():
            self._wire_resistor(Address(name, 1), resistor)
        for name, divider in station.dividers.items():
            for tap in divider.taps:
                self._wire(Address(name, tap)).is_tied = True
            self._terminals[divider.supply].is_tied = True
        self._circuit.analog(self._dividers)
        self._wire_board_relays()
        self._rate_relays()

    def now(self) -> Circuit:
        """The circuit, brought up to the present."""
        self._circuit.run_until(self.clock.now())
        return self._circuit

    def terminal(self, address: Address) -> "_Terminal":
        return self._terminals[address]

    def set_relays(self, switch: str, closed: frozenset[int]) -> None:
        self.now()
        for number in sorted(closed ^ self._energised.get(switch, frozenset())):
            relay = Address(switch, number)
            for effect in self._effects[relay]:
                effect(number in closed)
            self._circuit.set(f"{relay}.energised", number in closed)
        self._energised[switch] = closed

    def _wire(self, address: Address) -> "_Terminal":
        """Adds a connector to the circuit. One that is wired to a net with no relay shares that net's node."""
        routes = self._routes[address]
        role = self._station.role(address)
        test_point = partial(self._touched, senses=role in ("meter", "scope"))
        direct_nets = [net for net, route in routes.items() if not route.relay]
        node = test_point(direct_nets[0]) if direct_nets else str(address)
        self._circuit.node(node)
        # A scope's ground is earthed, as the generators' are. Only a meter's floats.
        minus = self._touched(self._station.return_of(address), senses=role == "meter")
        terminal = _Terminal(self, str(address), node, minus)
        for net, route in routes.items():
            if route.relay:
                self._contacts[route.relay] = node, test_point(net)
                self._effects[route.relay].append(partial(self._move_contact, terminal, route.relay))
        self._circuit.analog(terminal.conduct)
        self._terminals[address] = terminal
        return terminal

    def _touched(self, net: str, senses: bool = False) -> str:
        """The node that a lead to this net ends on: the board's, or only the fixture's side of an open contact."""
        node = self.model.test_point(net)
        if node in self._untouched:
            node += ".sense" if senses and self._station.kelvin else ".force"
        self._circuit.node(node)
        return node

    def _move_contact(self, terminal: "_Terminal", relay: Address, closed: bool) -> None:
        terminal.touch(relay, self._contacts[relay][1] if closed else None)

    def _wire_resistor(self, address: Address, resistor: FixedResistor) -> None:
        terminal = self._wire(address)
        terminal.is_tied = True
        self._circuit.analog(partial(self._resistor, address, resistor))
        if resistor.feed:
            self._circuit.node(terminal.node, resistor.feed.capacitance)
            for net, route in self._routes[address].items():
                if route.relay:
                    self._effects[route.relay].append(partial(self._loop_back, net, resistor))

    def _wire_board_relays(self) -> None:
        """Makes the relays of links, strings and bleeders act on the board."""

        def flag(relay: Address | None, name: str, value: int = True) -> None:
            if relay:
                self._effects[relay].append(lambda energised: self._circuit.set(name, value if energised else None))

        for pin, relay in self._station.links.items():
            if pin in self.model.board.links:
                flag(relay, f"link.{pin}.open")
        for name, string in self._station.strings.items():
            flag(string.open, f"{name}.open")
            flag(string.ground, f"{name}.grounded")
            flag(string.short, f"{name}.shorted", string.shorted_leds)
        for net, bleeder in self._station.bleeders.items():
            self._circuit.analog(partial(_bleeder, self._touched(net), self._touched(GROUND), bleeder))

    def _loop_back(self, net: str, resistor: FixedResistor, energised: bool) -> None:
        """Tells the controller of a loopback. The circuit is averaged, so it cannot show what one does in a period."""
        assert resistor.loopback
        loop = astuple(resistor.loopback)
        loopbacks = dict(self._circuit.flags.get("loopbacks") or {})
        if loopbacks.get(net) == loop:
            del loopbacks[net]
        if energised:
            loopbacks[net] = loop
        self._circuit.set("loopbacks", loopbacks)

    def _resistor(self, address: Address, resistor: FixedResistor, port: Port) -> None:
        terminal = self._terminals[address]
        port.resistor(terminal.node, terminal.minus, resistor.value)
        feed = resistor.feed
        if feed:
            for route in self._routes[address].values():
                if route.relay and port.flag(f"{route.relay}.energised"):
                    port.resistor(self.model.test_point(feed.net), terminal.node, feed.resistance)

    def _dividers(self, port: Port) -> None:
        for name, divider in self._station.dividers.items():
            nodes = [self._terminals[Address(name, tap)].node for tap in divider.taps]
            port.resistor(self._terminals[divider.supply].node, nodes[0], CONTACT_OHMS)
            for upper_end, lower_end, ohms in zip(nodes, [*nodes[1:], GROUND], divider.resistors, strict=True):
                port.resistor(upper_end, lower_end, ohms)

    def _rate_relays(self) -> None:
        """Gives the relays their current ratings, so that an overload counts as damage.

        Each connector's current passes one contact at a time, and a string's passes the relays in it.
        """
        for address, terminal in self._terminals.items():
            relays = [route.relay for route in self._routes[address].values() if route.relay]
            if relays and self._station.role(address) in ("supply", "load", "smu"):
                ratings = [self._station.rating(relay) for relay in relays]
                amps = min(rating.amps for rating in ratings if rating)
                self._limit_current(f"a relay of {address}", terminal.contact_amps, amps)
        for name, string in self._station.strings.items():
            for relay in (string.open, string.short, string.ground):
                rating = self._station.rating(relay) if relay else None
                if rating:
                    only_through = None if relay == string.open else relay
                    self._limit_current(f"relay {relay}", partial(self._string_amps, name, only_through), rating.amps)

    def _limit_current(self, what: str, current: Callable[[Port], Analog], amps: float) -> None:
        self.model.ratings.limit(what, current, -amps, amps, "A", grace=_RELAY_GRACE)

    def _string_amps(self, name: str, only_through: Address | None, port: Port) -> Analog:
        if only_through and not port.flag(f"{only_through}.energised"):
            return 0.0
        return self.model.string_current(port, name)


def _bleeder(node: str, ground: str, bleeder: Bleeder, port: Port) -> None:
    if not (bleeder.off and port.flag(f"{bleeder.off}.energised")):
        port.resistor(node, ground, bleeder.resistance)


@dataclass(frozen=True)
class InstrumentRig:
    """One instrument's view of the fixture."""

    fixture: SimulatedFixture
    name: str

    @property
    def clock(self) -> Clock:
        return self.fixture.clock

    def terminal(self, channel: int) -> "_Terminal":
        return self.fixture.terminal(Address(self.name, channel))

    def set_relays(self, closed: frozenset[int]) -> None:
        self.fixture.set_relays(self.name, closed)


class _Terminal:
    """One connector, with its relays. While it is only a dead end of wire, the circuit does not hear of them."""

    def __init__(self, fixture: SimulatedFixture, name: str, node: str, minus: str) -> None:
        self.node = node
        self.minus = minus
        self.is_tied = node != name  # something besides its relays and its instrument is on it
        self._flag = f"{name}.wired"
        self._fixture = fixture
        self._circuit = fixture.model.circuit
        self._name = name
        self._drive: Drive | None = None
        self._touching: dict[Address, str] = {}
        self._probe = Probe(self._circuit, node, minus)

    def touch(self, relay: Address, node: str | None) -> None:
        """Closes a relay onto a node, or with None opens it."""
        if node:
            self._touching[relay] = node
        else:
            del self._touching[relay]
        self._present()

    def drive(self, drive: Drive | None) -> None:
        self._fixture.now()
        self._drive = drive
        self._present()

    def _present(self) -> None:
        """Tells the circuit what the connector now drives and touches."""
        nodes = sorted(self._touching.values())
        # A meter's 10 GΩ is the insulation that the circuit gives every node. A probe's 10 MΩ is a load.
        is_open = not self._drive or self._drive.resistance >= 1 / INSULATION
        is_dead_end = is_open and len(nodes) <= 1 and not self.is_tied
        self._circuit.set(self._flag, None if is_dead_end else (self._drive, nodes))
        self._probe = Probe(self._circuit, nodes[0] if is_dead_end and nodes else self.node, self.minus)

    def conduct(self, port: Port) -> None:
        """Adds the connector's contacts, and its instrument's current, to the circuit's equations."""
        drive, nodes = port.flag(self._flag) or (None, ())
        for node in nodes:
            port.resistor(self.node, node, CONTACT_OHMS)
        amps: Analog = 0.0
        if drive:
            level, slope, until = drive.level.piece(port.now)
            port.reached(until)
            limit = min(drive.source or math.inf, drive.sink or math.inf)
            ohms = max(drive.resistance, _LEAST_OHMS, _LEAST_DROP / limit)
            volts = level + port.elapsed * slope if slope else level
            drop = volts - port[self.node] + port[self.minus]
            if not drive.source:  # it can only sink
                drop = -rectified(-drop)
            amps = drop / ohms
            if math.isfinite(drive.sink):
                amps = upper(amps, -drive.sink)
            if 0 < drive.source < math.inf:
                amps = lower(amps, drive.source)
            port.flow(self.minus, self.node, amps)
        port.published[self._name] = amps

    def contact_amps(self, port: Port) -> Analog:
        _, nodes = port.flag(self._flag) or (None, ())
        return sum(((port[self.node] - port[node]) / CONTACT_OHMS for node in nodes), 0.0)

    def voltage(self, aperture: float = 0.0) -> float:
        self._fixture.now()
        return self._probe.mean(aperture)

    def current(self, aperture: float = 0.0) -> float:
        return published(self._fixture.now(), self._name, aperture)

    def sample(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        self._fixture.now()
        return self._probe.sample(times)

    def crossing(self, level: float, rising: bool, since: float) -> float | None:
        self._fixture.now()
        return self._probe.crossing(level, rising, since)
