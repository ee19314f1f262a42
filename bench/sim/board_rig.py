"""The simulated fixture: it joins the emulators' connectors and relays to one model of the board."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from bdbench.bench.sim.jitter import Jitter
from bdbench.bench.sim.parasitics import Parasitics
from bdbench.bench.sim.pickup import Lead, ScopeProbe
from bdbench.bench.sim.terminal import SimulatedTerminal
from bdbench.bench.station import Address, Bleeder, FixedResistor, Route, Station
from bdbench.bench.station.model import Ground
from bdbench.instruments.roles import Clock
from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.circuit.linear import Analog
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.circuit.solver import Circuit
from bdbench.reference_models.model import CONTACT_OHMS, Model

_LEAST_OHMS = 1e-4
_RELAY_GRACE = 1e-5  # seconds: contacts survive the inrush of a small capacitor


class SimulatedFixture:
    """Puts a station's connectors, relays, resistors and dividers into the circuit of the board's model."""

    def __init__(
        self,
        model: Model,
        station: Station,
        clock: Clock,
        parasitics: Parasitics,
        seed: int | None,
        open_contacts: Collection[str] = (),
    ) -> None:
        self.model = model
        self.clock = clock
        self.lead_ohms = parasitics.ohms_per_lead
        self._parasitics = parasitics
        self._jitter = Jitter(model, parasitics, seed)
        self.stir = self._jitter.stir
        self._gates = frozenset(model.part.design.gates)
        self._damping = {model.test_point(net): ohms for net, ohms in station.damping.items()}
        self._grounds: set[Ground] = set()
        self._station = station
        self._circuit = model.circuit
        self._untouched = {model.test_point(net) for net in open_contacts}
        self._terminals: dict[Address, SimulatedTerminal] = {}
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
        self._jitter.run_until(self.clock.now())
        return self._circuit

    def probe(self, plus: str, minus: str, touched: str) -> Probe:
        return ScopeProbe(
            self._circuit,
            plus,
            minus,
            lead=Lead(self._parasitics.lead_metres, self._damping.get(touched, 0.0)),
            spike_volts=self._parasitics.spike_volts,
            gates=self._gates,
            input_rail=self.model.net(INPUT_RAIL),
        )

    def terminal(self, address: Address) -> SimulatedTerminal:
        return self._terminals[address]

    def set_relays(self, switch: str, closed: frozenset[int]) -> None:
        self.now()
        for number in sorted(closed ^ self._energised.get(switch, frozenset())):
            relay = Address(switch, number)
            for effect in self._effects[relay]:
                effect(number in closed)
            self._circuit.set(f"{relay}.energised", number in closed)
        self._energised[switch] = closed

    def _wire(self, address: Address) -> SimulatedTerminal:
        """Adds a connector to the circuit, with its leads."""
        routes = self._routes[address]
        role = self._station.role(address)
        test_point = partial(self._touched, senses=role in ("meter", "scope"))
        terminal = SimulatedTerminal(self, self._circuit, str(address), self._minus(address))
        self._circuit.node(terminal.node)
        for net, route in routes.items():
            if route.relay:
                self._effects[route.relay].append(partial(_move_contact, terminal, route.relay, test_point(net)))
            else:
                terminal.touch(None, test_point(net))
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

    def _minus(self, address: Address) -> str:
        """The node of a connector's minus. On GND, that is the near end of a return lead, which others may share."""
        role = self._station.role(address)
        net = self._station.return_of(address)
        ground = self._station.ground_of(address)
        if net != GROUND or role == "resistor" or ground == "sense ground":  # a fixed resistor sits at the board
            return self._touched(net, senses=role == "meter")
        if ground not in self._grounds:
            self._grounds.add(ground)
            self._circuit.node(ground)
            ohms = max(self._parasitics.ground_ohms, _LEAST_OHMS)
            self._circuit.analog(partial(_wire, ground, self._touched(GROUND), ohms))
        return ground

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

        def flag(relay: Address | None, name: str, when_made: int | None, when_broken: int | None) -> None:
            def move(energised: bool) -> None:
                is_made = energised == (when_made is not None)
                self._jitter.move_contact(name, when_made, when_broken, is_made)

            if relay:
                self._effects[relay].append(move)

        for pin, relay in self._station.links.items():
            if pin in self.model.board.links:
                self._effects[relay].append(partial(self._move_link, pin))
        for name, string in self._station.strings.items():
            flag(string.open, f"{name}.open", None, True)
            flag(string.ground, f"{name}.grounded", True, None)
            flag(string.short, f"{name}.shorted", string.shorted_leds, None)
        for net, bleeder in self._station.bleeders.items():
            self._circuit.analog(partial(_bleeder, self._touched(net), self._touched(GROUND), bleeder))

    def _move_link(self, pin: str, energised: bool) -> None:
        self._circuit.set(f"link.{pin}.open", energised or None)

    def _loop_back(self, net: str, resistor: FixedResistor, energised: bool) -> None:
        """Tells the controller of a loopback. The circuit is averaged, so it cannot show what one does in a period."""
        assert resistor.loopback and resistor.feed
        loading = 1 + self._parasitics.farads_per_net / resistor.feed.capacitance
        loop = resistor.loopback.share, resistor.loopback.lag * loading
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


def _move_contact(terminal: SimulatedTerminal, relay: Address, node: str, closed: bool) -> None:
    terminal.touch(relay, node if closed else None)


def _wire(first: str, second: str, ohms: float, port: Port) -> None:
    port.resistor(first, second, ohms)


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

    def terminal(self, channel: int) -> SimulatedTerminal:
        return self.fixture.terminal(Address(self.name, channel))

    def set_relays(self, closed: frozenset[int]) -> None:
        self.fixture.set_relays(self.name, closed)
