"""A board's components as one network around the IC, and the quantities that follow from solving it.

A formula names such a quantity as a term, like `R_RT`; docs/board-files.md defines each kind.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from copy import copy
from functools import cached_property

from bdbench.reference_models import channels
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.components import Component, String
from bdbench.reference_models.network import Element, Network, Solution, Solved
from bdbench.reference_models.part import Part

INPUT_RAIL = "VIN"
OUTPUT_RAIL = "VOUT"
LOW_OHMS = 1e3  # less than this defeats a 50 Ω source, and is burnt by a supply
MISSING = {
    "C": "a capacitor to GND",
    "R": "a resistor to GND",
    "Rtop": "a resistor to a rail or another net",
    "Rsense": "a resistor to GND",
    "Rshunt": "a resistor to GND",
    "Rseries": "a capacitor to GND",
    "Rsource": "a resistor to GND or to a rail",
}
_TEST_VOLTS = 1e-3  # too little for a diode to conduct
_TEST_AMPS = 1e-3  # likewise
_ANY_RAIL = 30.0  # volts: enough to pass a diode, and too little to break a clamp down backwards
_TEST_OMEGA = 1e-3  # so slow that every capacitor fills, whatever is in series with it
_STEP_OMEGA = 1e7
_INSULATION_OHMS = 1e9  # what a pin or a gate floats down through, once its resistor is open
_SENSE_VOLTS = 2.5  # more than any of these ICs regulates a sense resistor to
_SURELY_A_SHUNT = 9.9  # ohms: up to this, a resistor on a sense pin is the sense resistor
_SURELY_A_FILTER = 60.0  # ohms: above this, it is part of a filter


def conducts(element: Element) -> bool:
    return element.kind != "capacitor"


class Schematic:
    """Answers questions about a board by solving its network.

    `sense` has the nets that the board file names as carrying the current which a pin senses.
    """

    def __init__(
        self,
        part: Part,
        components: Mapping[str, Component],
        strings: Mapping[str, String],
        host_rails: Collection[str],
        sense: Mapping[str, str],
    ) -> None:
        self.part = part
        self.components = components
        self.strings = strings
        self.rails = frozenset(filter(None, (INPUT_RAIL, OUTPUT_RAIL, part.supply, part.regulator, *host_rails)))
        self._stage_nets = frozenset(channels.for_all(list(part.design.nets), part.channels))
        self._drivers = self.rails | {name for name, pin in part.pins.items() if pin.kind == "output"}
        self._sense = sense
        self._terms: dict[str, Solved | None] = {}
        self._islands: dict[str, list[Element]] = {}
        self._following: dict[tuple[str, str], bool] = {}
        self.network = self._network({})

    def _network(self, values: Mapping[str, float]) -> Network:
        elements = [component.element(values.get(name)) for name, component in self.components.items()]
        grounds = [name for name, pin in self.part.pins.items() if pin.kind == "ground"]
        return Network(elements, {*self.part.pins, *self.rails, *self._stage_nets}, grounds)

    def as_built(self, values: Mapping[str, float]) -> "Schematic":
        """A copy with these true values, which may be those of an open or a short.

        The stage stays where it was drawn.
        """
        built = copy(self)
        built.sense_nets = self.sense_nets
        built.gate_nets = self.gate_nets
        built.channels = self.channels
        built.network = self._network(values)
        built._terms = {}
        built._islands = {}
        built._following = {}
        return built

    def term(self, name: str, values: Mapping[str, float] | None = None) -> Solved | None:
        """Solves a term such as `R_RT`. It is None if the board has nothing of the kind on that net.

        `values` moves components within their tolerance.
        """
        kind, _, net = name.partition("_")
        if values:
            return self._solve(self.network.varied(values), kind, net)
        if name not in self._terms:
            self._terms[name] = self._solve(self.network, kind, net)
        return self._terms[name]

    def has(self, name: str) -> bool:
        return self.term(name) is not None

    def _solve(self, network: Network, kind: str, net: str) -> Solved | None:
        terminals = self._drivers | self._stage_nets
        if kind in ("C", "Rseries"):
            charging = network.solve(dict.fromkeys(terminals, 0.0) | {net: 1.0}, omega=_TEST_OMEGA)
            farads = charging.farads(net)
            if farads.value <= 0:
                return None
            return farads if kind == "C" else charging.series_ohms(net)
        if kind == "Rsense":
            return self._transimpedance(network, net)
        if kind == "Rshunt":
            return self._source_ohms(network, self.sense_nets.get(net, net))
        if kind == "Rsource":
            return self._source_ohms(network, net)
        tested = _under_test(network, net, terminals)
        if kind == "R":
            return _ohms(tested, net, [GROUND])
        # What is left is Rtop: to the stage's rails, or else to any terminal, or else in series with a capacitor.
        top = _ohms(tested, net, {INPUT_RAIL, OUTPUT_RAIL} - {net}) or _ohms(tested, net, terminals - {net})
        if top:
            return top
        series = self._solve(network, "Rseries", net)
        return series if series and series.value else None

    def _source_ohms(self, network: Network, net: str) -> Solved | None:
        """The resistance that a source on the net sees, with the rails and the IC's outputs at 0 V."""
        return _ohms(_under_test(network, net, self._drivers), net, None)

    def _transimpedance(self, network: Network, pin: str) -> Solved | None:
        """The volts on the pin for each amp through its sense resistor."""
        source = self.sense_nets.get(pin, pin)
        if not self._source_ohms(network, source):
            return None
        held = dict.fromkeys(self._drivers - {pin}, 0.0)
        volts = network.solve(held, {source: _TEST_AMPS}, {pin: _INSULATION_OHMS}).volts(pin)
        return volts.scaled(1 / _TEST_AMPS) if volts.value > 0 else None

    def ohms(self, first: str, second: str) -> float | None:
        """The resistance between two nets, by paths that cross no rail. None if there is no such path."""
        if self.network.node(first) == self.network.node(second):
            return 0.0
        tested = _under_test(self.network, first, {*self.rails, second})
        found = _ohms(tested, first, [self.network.node(second)])
        return found.value if found else None

    def is_low_ohmic(self, net: str) -> bool:
        """Whether the board loads the net too heavily for it to be forced."""
        source = self.term(f"Rsource_{net}")
        return source is not None and source.value < LOW_OHMS

    def around(self, net: str) -> list[Element]:
        """The elements that carry a steady current to or from the net, as far as the rails."""
        if net not in self._islands:
            self._islands[net] = self.network.island(net, {GROUND, *self.rails}, conducts)
        return self._islands[net]

    def neighbours(self, net: str) -> list[str]:
        """The nets that the elements `around` this one reach, without the net itself or ground."""
        ends: list[str] = []
        for element in self.around(net):
            ends += (element.first, element.second)
        left_out = (self.network.node(net), GROUND)
        return [end for end in dict.fromkeys(ends) if end not in left_out]

    def feeds(self, rail: str) -> list[str]:
        """The pins that a divider or a pull-up joins to this rail."""
        pins = [net for net in self.neighbours(rail) if net in self.part.pins and net not in self.rails]
        return sorted(pin for pin in pins if self._follows(pin, rail))

    def fed_by(self, net: str) -> list[str]:
        """The rails that can lift this net."""
        return sorted(rail for rail in self.neighbours(net) if rail in self.rails and self._follows(net, rail))

    def _follows(self, net: str, rail: str) -> bool:
        """Whether the rail lifts the net. A clamping diode joins a pin to a rail too, but passes nothing from it."""
        if (net, rail) not in self._following:
            held = dict.fromkeys(self.rails - {net}, 0.0) | {rail: _ANY_RAIL}
            volts = self.network.solve(held, shunts={net: _INSULATION_OHMS}).level(net)
            self._following[net, rail] = volts > _TEST_VOLTS
        return self._following[net, rail]

    def is_pulled_up(self, net: str) -> bool:
        """Whether a rail lifts it even while the stage is off."""
        return bool(set(self.fed_by(net)) - {INPUT_RAIL, OUTPUT_RAIL})

    def share(self, net: str, rail: str, volts: float) -> float:
        """The share of the rail's voltage that reaches the net, typically, with every other rail off."""
        held = dict.fromkeys(self.rails - {net}, 0.0) | {rail: volts}
        return self.network.solve(held).level(net) / volts

    def coupling(self, source: str, net: str) -> float:
        """The share of a quick step on one net that capacitors pass to another."""
        held = dict.fromkeys(self._drivers - {net}, 0.0) | {source: 1.0}
        return self.network.solve(held, omega=_STEP_OMEGA).level(net)

    def capacitors(self, net: str) -> list[Component]:
        """The capacitors that have an end on the net."""
        return [self.components[element.name] for element in self.network.on(net) if not conducts(element)]

    def path(self, net: str, rail: str) -> list[str]:
        """The components on the shortest way from a rail to a net."""
        ways: dict[str, list[str]] = {rail: []}
        waiting = [rail]
        while waiting:
            here = waiting.pop(0)
            for element in filter(conducts, self.network.on(here)):
                there = element.second if element.first == here else element.first
                if there not in ways:
                    ways[there] = [*ways[here], element.name]
                    if there != GROUND and there not in self.rails:
                        waiting.append(there)
        return ways.get(self.network.node(net), [])

    def terminals_of(self, name: str) -> set[str]:
        """The pins, rails and ends of strings that a component leads to, through any others."""
        reached: set[str] = set()
        for end in self.components[name].between:
            terminals, _ = self._beyond(end, name)
            reached |= terminals
        return reached

    def hanging_on(self, name: str) -> list[str]:
        """The components that would lead nowhere if this one were open."""
        hanging = []
        for end in self.components[name].between:
            terminals, components = self._beyond(end, name)
            if len(terminals) < 2:
                hanging += components
        return hanging

    def _beyond(self, start: str, name: str) -> tuple[set[str], list[str]]:
        """The terminals that are reached from one end of a component, and the other components on the way."""
        terminals = set()
        passed = []
        waiting = [start]
        seen = {start}
        while waiting:
            net = waiting.pop()
            if net in self._terminals:
                terminals.add(net)
                continue
            for other in self._drawn_on[net]:
                if other.name != name:
                    passed.append(other.name)
                    waiting += set(other.between) - seen
                    seen.update(other.between)
        return terminals, list(dict.fromkeys(passed))

    @cached_property
    def _terminals(self) -> set[str]:
        terminals = {GROUND, *self.part.pins, *self.rails, *self._stage_nets}
        for string in self.strings.values():
            terminals.update(string.between)
        return terminals

    @cached_property
    def _drawn_on(self) -> dict[str, list[Component]]:
        """The components on each net, with the two sides of a 0 Ω link still apart."""
        drawn = defaultdict(list)
        for component in self.components.values():
            for net in component.between:
                drawn[net].append(component)
        return drawn

    @cached_property
    def channels(self) -> dict[int, str]:
        """The string on each channel that has one."""
        found = {}
        for channel in range(1, self.part.channels + 1):
            for name in self.strings:
                if self.lead_ohms(name, channel) is not None:
                    found[channel] = name
        return found

    def lead_ohms(self, string: str, channel: int) -> float | None:
        """What the board puts in series with a string, or None if that is not where this channel's string lies."""
        total = 0.0
        for end, wanted in zip(self.strings[string].between, self.part.design.string, strict=True):
            ohms = self.ohms(end, wanted.format(n=channel))
            if ohms is None or ohms > LOW_OHMS:
                return None
            total += ohms
        return total

    @cached_property
    def sense_nets(self) -> dict[str, str]:
        """For each pin that senses a current, the net where that current enters the board's resistors."""
        drawn = channels.for_all(dict(self.part.design.senses), self.part.channels)
        return {pin: self._sense.get(pin) or net or self._top_of_the_shunt(pin) for pin, net in drawn.items()}

    def _top_of_the_shunt(self, pin: str) -> str:
        """The net with the most resistance to ground that could still be a sense resistor's. Beyond it is a filter."""
        least_amps = min((string.current for string in self.strings.values()), default=1.0)
        most = min(max(_SENSE_VOLTS / least_amps, _SURELY_A_SHUNT), _SURELY_A_FILTER)
        shunts = {}
        for net in (pin, *self._undriven_neighbours(pin)):
            source = self.term(f"Rsource_{net}")
            if source and source.value <= most:
                shunts[net] = source.value
        return max(shunts, key=shunts.__getitem__, default=pin)

    def _undriven_neighbours(self, pin: str) -> list[str]:
        return [net for net in self.neighbours(pin) if net not in self._drivers]

    @cached_property
    def gate_nets(self) -> dict[str, str]:
        """For each pin that drives a FET, the net of that FET's gate: the far end of any series resistors."""
        gates = {}
        for pin in self.part.design.gates:
            near = {}
            for net in self._undriven_neighbours(pin):
                ohms = self.ohms(pin, net) or 0.0
                if 0 < ohms <= LOW_OHMS:
                    near[net] = ohms
            gates[pin] = max(near, key=near.__getitem__, default=pin)
        return gates

    def gate_share(self, pin: str) -> float:
        """How much of the pin's level reaches the gate."""
        gate = self.gate_nets[pin]
        held = dict.fromkeys(self._drivers, 0.0) | {pin: _TEST_VOLTS}
        return self.network.solve(held, shunts={gate: _INSULATION_OHMS}).level(gate) / _TEST_VOLTS


def _under_test(network: Network, net: str, grounded: Collection[str]) -> Solution:
    """The network as an ohmmeter would drive it: a small voltage on the net, and those others at 0 V."""
    return network.solve(dict.fromkeys(grounded, 0.0) | {net: _TEST_VOLTS})


def _ohms(tested: Solution, net: str, into: Collection[str] | None) -> Solved | None:
    """The resistance from a net under test, by the current that arrives at the nets `into`, or with None at any."""
    if tested.network.node(net) == GROUND:
        return None
    amps = tested.amps(net, into)
    return amps.inverse().scaled(_TEST_VOLTS) if amps.value > _TEST_VOLTS * 1e-13 else None
