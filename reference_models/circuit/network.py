"""The linear algebra of one set of conductances.

The arrays are small, so the cost is in the number of numpy calls: hence `dot`, and matrices padded to the whole state.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Amplitudes = NDArray[Any]  # real, or complex where the circuit rings

INSULATION = 1e-10  # siemens from every node to ground, so that none floats
_CACHED_NETWORKS = 400  # a quarter of a megabyte each, on a board of six channels


class Modes(NamedTuple):
    """The natural modes, a row for each."""

    rates: Amplitudes
    shapes: Amplitudes  # over the nodes
    excitation: Amplitudes  # how far each would go in the end, for one amp into each node
    unstable: bool


class Layout:
    """Where each node lies in the state: ground, the nodes with no capacitor, those with one, and elapsed time."""

    def __init__(self, farads: tuple[float, ...]) -> None:
        self.size = len(farads) + 1
        first_stored = farads.count(0.0)
        self.free = slice(1, first_stored)
        self.stored = slice(first_stored, len(farads))
        self.capacitance = np.array(farads[self.stored])
        # Unequal leaks keep the rates of like capacitors apart, which the modal solution needs.
        self.leaks = np.diag(-INSULATION * np.linspace(1.0, 1.5, self.size))


class Network:
    """capacitance × d(volts)/dt = conductance · volts + amps. Nodes with no capacitor follow the others at once."""

    def __init__(self, layout: Layout, stamps: tuple[bytes, ...]) -> None:
        """Each stamp is packed doubles: a cell of the flattened matrix, its siemens, the next cell, and so on."""
        size = layout.size
        free = layout.free
        entries = np.frombuffer(b"".join(stamps))
        cells = np.bincount(entries[::2].astype(int), entries[1::2], size * size)
        self.conductance = cells.reshape(size, size) + layout.leaks
        self._layout = layout
        self.key = (layout, stamps)
        self._impedance = np.zeros((size, size))
        self._impedance[free, free] = -np.linalg.inv(self.conductance[free, free])
        self._impedances: dict[int, list[float]] = {}

    def response(self, amps: Floats) -> Floats:
        """How far each node jumps when these currents are injected."""
        volts: Floats = self._impedance.dot(amps)
        return volts

    def impedances(self, node: int) -> list[float]:
        """How far each node jumps for one amp of ripple into this node.

        It spreads through resistors only: an averaged element has already allowed for it, and a resistor is what
        conducts alike both ways.
        """
        if node not in self._impedances:
            free = self._layout.free
            volts = np.zeros(self._layout.size)
            among = self.conductance[free, free]
            passive = np.maximum(np.minimum(among, among.T), 0.0)
            np.fill_diagonal(passive, np.minimum(among.diagonal(), -passive.sum(axis=1) - 1e-12))
            if free.start <= node < free.stop:  # a capacitor takes all the ripple
                volts[node] = -1.0
                volts[free] = np.linalg.solve(passive, volts[free])
            self._impedances[node] = volts.tolist()
        return self._impedances[node]

    def balance(self, volts: Floats, amps: Floats) -> Floats:
        """The volts once the nodes with no capacitor have followed the others, and these currents."""
        # The second pass removes the rounding of the first, which a 10 mΩ source would turn into microamps.
        for _ in range(2):
            volts = volts + self._impedance.dot(self.conductance.dot(volts) + amps)
        return volts

    @cached_property
    def is_regenerative(self) -> bool:
        """Whether a loop with no capacitor in it has a gain above one, which turns the determinant's sign."""
        free = self._layout.free
        return bool(np.linalg.slogdet(-self.conductance[free, free]).sign < 0)

    @cached_property
    def modes(self) -> Modes:
        stored = self._layout.stored
        capacitance = self._layout.capacitance
        following = self._impedance.dot(self.conductance[:, stored])
        reduced = self.conductance[stored, stored] + self.conductance[stored].dot(following)
        rates, vectors = np.linalg.eig(reduced / capacitance[:, None])
        rates[rates == 0] = -1e-12
        shapes = following.dot(vectors)
        shapes[stored] = vectors
        excitation = np.zeros(shapes.shape[::-1], vectors.dtype)
        excitation[:, stored] = np.linalg.inv(vectors) / (rates[:, None] * capacitance)
        unstable = max(rates.real.tolist(), default=0.0) > 1e-3
        return Modes(rates, shapes.T, excitation, unstable)


# Both outlive a circuit, since the boards of a fault campaign pass through mostly the same networks.
layout_of = lru_cache(maxsize=16)(Layout)
network_of = lru_cache(maxsize=_CACHED_NETWORKS)(Network)
