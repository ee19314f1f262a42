"""One connector of an instrument, as the circuit sees it."""

import math
from collections.abc import Collection, Hashable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bdbench.instruments.emulators.terminal import Drive
from bdbench.reference_models.circuit.conditions import rectified
from bdbench.reference_models.circuit.linear import Analog, lower, upper
from bdbench.reference_models.circuit.network import INSULATION
from bdbench.reference_models.circuit.port import Port
from bdbench.reference_models.circuit.probe import AveragingProbe, Probe, published
from bdbench.reference_models.circuit.solver import Circuit

_LEAST_OHMS = 0.01
_LEAST_DROP = 1e-5  # volts between no current and the limit, which the solver must be able to tell apart


class Surroundings(Protocol):
    """What a connector needs of the fixture."""

    lead_ohms: float

    def now(self) -> Circuit: ...

    def probe(self, plus: str, minus: str, touched: str) -> Probe:
        """What an instrument sees between two nodes, when its lead ends on the `touched` one."""

    def stir(self, nodes: Collection[str]) -> None:
        """Hears that the level on these nodes has changed."""


class SimulatedTerminal:
    """One connector, with its relays. While it is only a dead end of wire, the circuit does not hear of them."""

    def __init__(self, fixture: Surroundings, circuit: Circuit, name: str, minus: str) -> None:
        self.node = name
        self.minus = minus
        self.is_tied = False  # something besides its relays and its instrument is on it
        self._flag = f"{name}.wired"
        self._fixture = fixture
        self._circuit = circuit
        self._name = name
        self._drive: Drive | None = None
        self._touching: dict[Hashable, str] = {}
        self._probe = Probe(circuit, name, minus)

    def touch(self, relay: Hashable, node: str | None) -> None:
        """Closes a relay onto a node, or with None opens it."""
        if node:
            self._touching[relay] = node
        else:
            del self._touching[relay]
        self._present()

    def drive(self, drive: Drive | None) -> None:
        self._fixture.now()
        self._drive = drive
        self._fixture.stir(self._touching.values())
        self._present()

    def _present(self) -> None:
        """Tells the circuit what the connector now drives and touches."""
        nodes = sorted(self._touching.values())
        # A meter's 10 GΩ is the insulation that the circuit gives every node. A probe's 10 MΩ is a load.
        is_open = not self._drive or self._drive.resistance >= 1 / INSULATION
        is_dead_end = is_open and len(nodes) <= 1 and not self.is_tied
        self._circuit.set(self._flag, None if is_dead_end else (self._drive, nodes))
        touched = nodes[0] if nodes else self.node
        self._probe = self._fixture.probe(touched if is_dead_end else self.node, self.minus, touched)

    def conduct(self, port: Port) -> None:
        """Adds the connector's contacts, and its instrument's current, to the circuit's equations."""
        drive, nodes = port.flag(self._flag) or (None, ())
        for node in nodes:
            port.resistor(self.node, node, self._fixture.lead_ohms)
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
        return sum(((port[self.node] - port[node]) / self._fixture.lead_ohms for node in nodes), 0.0)

    def voltage(self, aperture: float = 0.0) -> float:
        self._fixture.now()
        return self._probe.mean(aperture)

    def current(self, aperture: float = 0.0) -> float:
        return published(self._fixture.now(), self._name, aperture)

    def sample(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        self._fixture.now()
        return self._probe.sample(times)

    def crossing(self, level: float, rising: bool, since: float, averaged: bool = False) -> float | None:
        self._fixture.now()
        probe = AveragingProbe(self._circuit, self._probe.plus, self.minus) if averaged else self._probe
        return probe.crossing(level, rising, since)
