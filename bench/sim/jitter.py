"""What does not repeat on the simulated bench: a comparator's level, the clock, and a contact as it closes."""

from collections import defaultdict
from collections.abc import Collection
from random import Random

from bdbench.bench.sim.parasitics import Parasitics
from bdbench.reference_models.model import Model

_BOUNCES = 2  # assumed
_SHORTEST_TOUCH = 0.01  # of the whole bounce


class Jitter:
    """Draws them from a seed, so that a run is the same every time."""

    def __init__(self, model: Model, parasitics: Parasitics, seed: int | None) -> None:
        self._circuit = model.circuit
        self._parasitics = parasitics
        self._random = Random(f"{seed}/jitter")
        self._due: list[tuple[float, str, int | None]] = []  # when, a flag, and its value: the soonest first
        self._watched: defaultdict[str, list[str]] = defaultdict(list)  # the pins with a comparator, by node
        for pin in dict.fromkeys(row.pin for row in model.part.protections.values()):
            self._watched[model.test_point(pin)].append(pin)
        self._enable = model.test_point(model.part.enable)

    def run_until(self, time: float) -> None:
        while self._due and self._due[0][0] <= time:
            when, flag, value = self._due.pop(0)
            self._circuit.run_until(when)
            self._circuit.set(flag, value)
        self._circuit.run_until(time)

    def stir(self, nodes: Collection[str]) -> None:
        """Draws the noise of these nodes' comparators again for their new level, and the clock for each start."""
        for node in nodes:
            if node == self._enable:
                self._circuit.set("wander", self._random.gauss(0.0, self._parasitics.clock_wander))
            for pin in self._watched[node]:
                self._circuit.set(f"{pin}.noise", self._random.gauss(0.0, self._parasitics.comparator_noise_v))

    def move_contact(self, flag: str, when_made: int | None, when_broken: int | None, is_made: bool) -> None:
        """Sets the flag that stands for a contact. One that is made parts again a few times before it stays."""
        self._due = [event for event in self._due if event[1] != flag]
        self._circuit.set(flag, when_made if is_made else when_broken)
        length = self._parasitics.bounce_s
        if not (is_made and length):
            return
        shares = sorted(_SHORTEST_TOUCH ** self._random.random() for _ in range(2 * _BOUNCES - 1))
        for share, value in zip([*shares, 1.0], [when_broken, when_made] * _BOUNCES, strict=True):
            self._due.append((self._circuit.now + share * length, flag, value))
        self._due.sort(key=lambda event: event[0])
