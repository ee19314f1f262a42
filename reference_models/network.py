"""Solves a network of resistors, capacitors and diodes by nodal analysis, with each answer's sensitivities.

Held nets cut a board into small islands, and only the island that is asked about is solved.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from bdbench.reference_models.circuit.port import GROUND

Kind = Literal["resistor", "capacitor", "diode", "zener"]

LINK_OHMS = 0.01  # a 0 Ω link between two nets that each keep their name
DIODE_OHMS = 10.0  # assumed: the slope of a small diode that conducts
ZENER_DROP = 0.7  # assumed: forwards
_SLACK = 1e-9  # volts by which a diode must be on the wrong side of its knee
# The states of a diode. Each is the sign of its current.
_FORWARD = 1
_OFF = 0
_BROKEN_DOWN = -1


class Element(NamedTuple):
    """One component between two nets."""

    name: str
    kind: Kind
    first: str  # a diode's anode
    second: str
    value: float


class Solved(NamedTuple):
    """A value, and for each component what doubling it would add, at the present slope."""

    value: float
    slopes: Mapping[str, float]

    def scaled(self, factor: float) -> Solved:
        return Solved(self.value * factor, {name: slope * factor for name, slope in self.slopes.items()})

    def inverse(self) -> Solved:
        return Solved(1 / self.value, self.scaled(-1 / self.value**2).slopes)


class Network:
    """Elements joined at nets, ready to be solved.

    Nets that a 0 Ω link joins are merged, except that `named` ones, such as pins and rails, stay apart.
    """

    def __init__(self, elements: Iterable[Element], named: Collection[str], grounds: Collection[str] = ()) -> None:
        self._merged = dict.fromkeys(grounds, GROUND)
        self._merged.pop(GROUND, None)
        self._values: Mapping[str, float] = {}
        listed = list(elements)
        for link in listed:
            if link.kind == "resistor" and link.value == 0:
                self._merge(self.node(link.first), self.node(link.second), {GROUND, *named})
        self.elements: dict[str, Element] = {}
        self._on: defaultdict[str, list[Element]] = defaultdict(list)
        for element in listed:
            first = self.node(element.first)
            second = self.node(element.second)
            if first != second:
                element = element._replace(first=first, second=second, value=element.value or LINK_OHMS)
                self.elements[element.name] = element
                self._on[first].append(element)
                self._on[second].append(element)

    def _merge(self, first: str, second: str, named: Collection[str]) -> None:
        if first == second:
            return
        if first not in named:
            self._merged[first] = second
        elif second not in named:
            self._merged[second] = first

    def node(self, net: str) -> str:
        """The name by which the network knows a net."""
        while net in self._merged:
            net = self._merged[net]
        return net

    def on(self, net: str) -> list[Element]:
        """The elements that have an end on the net."""
        return self._on.get(self.node(net), [])

    def value(self, element: Element) -> float:
        return self._values.get(element.name, element.value)

    def varied(self, values: Mapping[str, float]) -> Network:
        """The same network, with these components at other values."""
        varied = copy(self)
        varied._values = values
        return varied

    def island(self, net: str, shores: Collection[str], passes: Callable[[Element], bool]) -> list[Element]:
        """The elements that can be reached from a net, through those that pass, without crossing a shore."""
        found: dict[str, Element] = {}
        start = self.node(net)
        waiting = [start]
        seen = {start}
        while waiting:
            for element in filter(passes, self.on(waiting.pop())):
                found[element.name] = element
                for end in (element.first, element.second):
                    if end not in seen and end not in shores:
                        seen.add(end)
                        waiting.append(end)
        return list(found.values())

    def solve(
        self,
        held: Mapping[str, float],
        fed: Mapping[str, float] | None = None,
        shunts: Mapping[str, float] | None = None,
        omega: float = 0.0,
    ) -> Solution:
        """Solves the network under these sources. Each island is worked out when it is first asked about.

        `held` nets are at these volts, `fed` ones get these amps, and `shunts` are ohms from a net to ground.
        At an angular frequency `omega` the capacitors conduct, and the diodes do not.
        """

        def by_node(by_net: Mapping[str, float] | None) -> dict[str, float]:
            return {self.node(net): value for net, value in (by_net or {}).items()}

        return Solution(self, by_node(held) | {GROUND: 0.0}, by_node(fed), by_node(shunts), omega)


class _Branch(NamedTuple):
    """An element that conducts. It carries siemens × (volts − knee), from `first` to `second`."""

    element: Element
    siemens: complex
    knee: float = 0.0


@dataclass
class _Island:
    """The nets that are not held, with the branches that conduct among them."""

    branches: list[_Branch]
    nodes: list[str]
    shunts: Mapping[str, float]

    def __post_init__(self) -> None:
        self._index = {node: number for number, node in enumerate(self.nodes)}
        matrix = np.diag([1 / self.shunts.get(node, np.inf) + 0j for node in self.nodes])
        for element, siemens, _ in self.branches:
            ends = [self._index[end] for end in (element.first, element.second) if end in self._index]
            for row in ends:
                for column in ends:
                    matrix[row, column] += siemens if row == column else -siemens
        self._matrix = matrix if matrix.imag.any() else matrix.real

    def volts(self, held: Mapping[str, float], fed: Mapping[str, float], *, knees: bool) -> dict[str, complex]:
        """The volts on every net under these sources. Without `knees`, a diode is only its slope resistance."""
        amps = np.array([fed.get(node, 0.0) + 0j for node in self.nodes])
        for element, siemens, knee in self.branches:
            push = siemens * knee if knees else 0.0
            for here, there, sign in ((element.first, element.second, 1), (element.second, element.first, -1)):
                if here in self._index:
                    amps[self._index[here]] += siemens * held.get(there, 0.0) + sign * push
        amps = amps if np.iscomplexobj(self._matrix) else amps.real
        solved = np.linalg.solve(self._matrix, amps).tolist() if self.nodes else []
        return {**held, **dict(zip(self.nodes, solved, strict=True))}


@dataclass
class Solution:
    """The volts and amps of a network under one set of sources.

    A net that nothing holds, even through a resistor, is taken to be at 0 V.
    """

    network: Network
    held: Mapping[str, float]
    fed: Mapping[str, float]
    shunts: Mapping[str, float]
    omega: float
    _solved: dict[str, tuple[_Island, dict[str, complex]]] = field(default_factory=dict)

    def level(self, net: str) -> float:
        """A net's volts without their sensitivities, which is quicker."""
        node = self.network.node(net)
        if node in self.held:
            return self.held[node]
        _, volts = self._around(node)
        return volts.get(node, 0.0).real

    def volts(self, net: str) -> Solved:
        """A net's volts, with their sensitivities."""
        node = self.network.node(net)
        if node in self.held:
            return Solved(self.held[node], {})
        island, volts = self._around(node)
        adjoint = island.volts({}, {node: 1.0}, knees=False)
        slopes = _slopes(island, volts, adjoint)
        return Solved(self.level(node), {name: -slope.real for name, slope in slopes.items()})

    def amps(self, net: str, into: Collection[str] | None = None) -> Solved:
        """The current that a held net gives to the network; or, of that, what arrives at these other held nets."""
        total, slopes = self._flow(net, into)
        return Solved(total.real, {name: slope.real for name, slope in slopes.items()})

    def farads(self, net: str) -> Solved:
        """The capacitance that a net held at 1 V has to charge."""
        total, slopes = self._flow(net, None)
        return Solved(total.imag, {name: slope.imag for name, slope in slopes.items()}).scaled(1 / self.omega)

    def series_ohms(self, net: str) -> Solved:
        """The resistance in series with those farads: it loses what the resistors lose to the charging current."""
        island, volts = self._around(self.network.node(net))
        charging = self.omega * self.farads(net).value
        shares = {}
        if charging:
            for branch in island.branches:
                loss = _across(branch, volts).imag ** 2 * branch.siemens.real
                shares[branch.element.name] = loss / charging**2
        return Solved(sum(shares.values()), shares)

    def through(self, element: Element) -> float:
        """The steady amps from its first net to its second."""
        volts = self.level(element.first) - self.level(element.second)
        branch = self._branch(element, _state(element, self.network.value(element), volts))
        return (branch.siemens * (volts - branch.knee)).real if branch else 0.0

    def _flow(self, net: str, into: Collection[str] | None) -> tuple[complex, dict[str, complex]]:
        node = self.network.node(net)
        island, volts = self._around(node)
        probe = {node: 1.0} if into is None else dict.fromkeys(into, -1.0)
        total = 0j
        for branch in island.branches:
            total += _amps(branch, volts) * _across(branch, probe)
        return total, _slopes(island, volts, island.volts(probe, {}, knees=False))

    def _around(self, node: str) -> tuple[_Island, dict[str, complex]]:
        """The island that a node lies in, with its volts. Each is solved once."""
        if node not in self._solved:
            elements = self.network.island(node, self.held, self._can_conduct)
            island, volts = self._settle(elements, node)
            inner = [] if node in self.held else island.nodes
            self._solved |= dict.fromkeys([node, *inner], (island, volts))
        return self._solved[node]

    def _can_conduct(self, element: Element) -> bool:
        return bool(self.omega) or element.kind != "capacitor"

    def _settle(self, elements: list[Element], start: str) -> tuple[_Island, dict[str, complex]]:
        """Solves an island, turning the first diode that is in the wrong state until none is.

        That always ends (Murty's rule).
        """
        diodes = [element for element in elements if element.kind in ("diode", "zener") and not self.omega]
        states: dict[str, int] = {}
        for _ in range(20 * len(diodes) + 1):
            branches = [self._branch(element, states.get(element.name, _OFF)) for element in elements]
            island = self._grounded([branch for branch in branches if branch], start)
            volts = island.volts(self.held, self.fed, knees=True)
            if not self._turn_a_diode(diodes, states, volts):
                break
        return island, volts

    def _turn_a_diode(self, diodes: list[Element], states: dict[str, int], volts: Mapping[str, complex]) -> bool:
        """Changes the state of the first diode that these volts contradict. False if there is none."""
        for diode in diodes:
            across = (volts.get(diode.first, 0.0) - volts.get(diode.second, 0.0)).real
            present = states.get(diode.name, _OFF)
            wanted = _state(diode, self.network.value(diode), across + present * 2 * _SLACK)
            if wanted != present:
                states[diode.name] = wanted if present == _OFF else _OFF
                return True
        return False

    def _grounded(self, branches: list[_Branch], start: str) -> _Island:
        """The island of these branches, without what floats: that would make the matrix singular."""
        neighbours = defaultdict(list)
        for element, _, _ in branches:
            neighbours[element.first].append(element.second)
            neighbours[element.second].append(element.first)
        waiting = [node for node in dict.fromkeys([start, *neighbours]) if node in self.held or node in self.shunts]
        reached = dict.fromkeys(waiting)
        while waiting:
            fresh = [node for node in neighbours[waiting.pop()] if node not in reached]
            reached |= dict.fromkeys(fresh)
            waiting += fresh
        kept = [branch for branch in branches if branch.element.first in reached]
        return _Island(kept, [node for node in reached if node not in self.held], self.shunts)

    def _branch(self, element: Element, state: int) -> _Branch | None:
        """How the element conducts, or None if it does not. `state` counts only for a diode."""
        value = self.network.value(element)
        if element.kind == "resistor":
            return _Branch(element, 1 / value)
        if element.kind == "capacitor":
            return _Branch(element, 1j * self.omega * value) if self.omega else None
        if state == _OFF:
            return None
        reverse, forward = knees(element.kind, value)
        return _Branch(element, 1 / DIODE_OHMS, forward if state == _FORWARD else reverse)


def knees(kind: Kind, value: float) -> tuple[float, float]:
    """The volts from anode to cathode below which, and above which, a diode conducts."""
    return (-value, ZENER_DROP) if kind == "zener" else (-np.inf, value)


def _state(element: Element, value: float, volts: float) -> int:
    """The state of a diode with these volts across it."""
    reverse, forward = knees(element.kind, value)
    if volts > forward + _SLACK:
        return _FORWARD
    if volts < reverse - _SLACK:
        return _BROKEN_DOWN
    return _OFF


def _across(branch: _Branch, volts: Mapping[str, complex]) -> complex:
    return volts.get(branch.element.first, 0.0) - volts.get(branch.element.second, 0.0)


def _amps(branch: _Branch, volts: Mapping[str, complex]) -> complex:
    return branch.siemens * (_across(branch, volts) - branch.knee)


def _slopes(island: _Island, volts: Mapping[str, complex], adjoint: Mapping[str, complex]) -> dict[str, complex]:
    """What doubling each component would add to an answer, at the present slope.

    By Tellegen's theorem, a change in a branch's current counts as far as the adjoint network's voltage across it.
    """
    slopes = {}
    for branch in island.branches:
        kind = branch.element.kind
        if kind == "capacitor":
            change = _amps(branch, volts)
        elif kind == "resistor":
            change = -_amps(branch, volts)
        elif kind == "zener" and branch.knee > 0:  # its forward drop does not depend on its value
            change = 0.0
        else:
            change = -branch.siemens * branch.knee
        slopes[branch.element.name] = change * _across(branch, adjoint)
    return slopes
