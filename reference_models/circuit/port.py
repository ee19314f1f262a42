"""What one element of a circuit can see and do."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bdbench.reference_models.circuit.linear import Analog, EventCondition, Linear
from bdbench.reference_models.circuit.network import Floats

GROUND = "GND"


class Ripple(NamedTuple):
    """A current into a node that the averaged circuit leaves out: a ramp while on, a level while off."""

    node: str
    period: float
    origin: float
    duty: Analog
    first: Analog
    last: Analog
    off: Analog = 0.0

    def phase(self, times: Floats) -> Floats:
        """How far through its period it is at these times, from 0 to 1."""
        periods = (times - self.origin) / self.period
        phase: Floats = periods - np.floor(periods)
        return phase


class Port:
    """An element's view of the circuit during one run: it reads volts and flags here, and leaves its currents.

    An element is a function of a port. It runs again only when something that it looked at has changed.
    """

    __slots__ = (
        "_flags",
        "_index",
        "_volts",
        "amps",
        "conditions",
        "conductances",
        "now",
        "published",
        "ramping",
        "read",
        "ripples",
        "wake",
        "written",
    )

    def __init__(self, index: Mapping[str, int], volts: list[float], flags: dict[str, Any], now: float) -> None:
        self._index = index
        self._volts = volts
        self._flags = flags
        self.now = now
        self.wake = math.inf
        self.ramping = False
        self.conditions: list[EventCondition] = []
        self.conductances: list[float] = []  # a cell of the flattened matrix, its siemens, the next cell, ...
        self.amps: list[tuple[int, float, float]] = []  # node, constant, rate of change
        self.ripples: list[Ripple] = []
        self.published: dict[str, Analog] = {}
        self.read: list[str] = []
        self.written: list[str] = []

    def __contains__(self, node: str) -> bool:
        return node in self._index

    def __getitem__(self, node: str) -> Analog:
        if node == GROUND:
            return 0.0
        index = self._index[node]
        return Linear(self._volts[index], {index: 1.0}, 0.0, self.conditions)

    @property
    def elapsed(self) -> Linear:
        """Time from now, for a level that ramps."""
        self.ramping = True
        return Linear(0.0, {len(self._index): 1.0}, 0.0, self.conditions)

    def flow(self, source: str, sink: str, amps: Analog) -> None:
        """Take a current out of one node and put it into another."""
        if source != GROUND:
            self._inject(self._index[source], -1.0, amps)
        if sink != GROUND:
            self._inject(self._index[sink], 1.0, amps)

    def _inject(self, node: int, sign: float, amps: Analog) -> None:
        if not isinstance(amps, Linear):
            self.amps.append((node, sign * amps, 0.0))
            return
        time = len(self._index)
        row = node * (time + 1)
        for column, slope in amps.slopes.items():
            if column != time:
                self.conductances += (row + column, sign * slope)
        self.amps.append((node, sign * amps.offset, sign * amps.slopes.get(time, 0.0)))

    def resistor(self, first: str, second: str, ohms: float) -> None:
        one = self._index[first]
        other = self._index[second]
        siemens = 1.0 / ohms
        size = len(self._volts)
        self.conductances += (one * size + one, -siemens, one * size + other, siemens)
        self.conductances += (other * size + other, -siemens, other * size + one, siemens)

    def drive(self, node: str, volts: Analog, ohms: float) -> None:
        """Drives a node from a level behind a resistance."""
        self.flow(GROUND, node, (volts - self[node]) / ohms)

    def flag(self, name: str) -> Any:
        """A logic signal or any other remembered value; None until it is first set."""
        self.read.append(name)
        return self._flags.get(name)

    def set(self, name: str, value: Any) -> None:
        """Sets a flag. It is for logic elements only: analog ones also run at trial voltages."""
        if self._flags.get(name) != value:
            self._flags[name] = value
            self.written.append(name)

    def reached(self, time: float) -> bool:
        """Whether that time has come. If not, the element runs again when it does."""
        if self.now < time:
            self.wake = min(self.wake, time)
        return self.now >= time
