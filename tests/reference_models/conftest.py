import numpy as np
import pytest

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.assembly import build_model
from bdbench.reference_models.circuit.linear import clip
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.die import specimen


class Breadboard:
    """The model with an ideal source on any net, and no instruments."""

    def __init__(self, part, board=None, die=None):
        part = load_part(part)
        self.model = build_model(specimen(part, load_board(part, board), die=die))
        self.circuit = self.model.circuit
        self.circuit.analog(self._sources)

    def _sources(self, port):
        for net, volts in (port.flag("forced") or {}).items():
            port.flow("GND", net, clip((volts - port[net]) / 0.01, -5.0, 5.0))

    def set(self, **levels):
        """Forces each net, with its link open; None lets it go again."""
        forced = (self.circuit.flags.get("forced") or {}) | levels
        self.circuit.set("forced", {net: volts for net, volts in forced.items() if volts is not None})
        for net in set(levels) & set(self.model.board.links):
            self.circuit.set(f"link.{net}.open", levels[net] is not None)
        return self

    def wait(self, seconds):
        self.circuit.run_until(self.circuit.now + seconds)
        return self

    def __getitem__(self, net):
        """The mean over a switching period."""
        return Probe(self.circuit, net).mean()

    def trace(self, net, seconds, points=2000):
        """The last so many seconds, switching edges included."""
        return Probe(self.circuit, net).sample(np.linspace(self.circuit.now - seconds, self.circuit.now, points))

    def time_until(self, net, level, *, rising, within):
        """Waits out `within`, and says when the net crossed the level, or None."""
        start = self.circuit.now
        self.wait(within)
        crossing = Probe(self.circuit, net).crossing(level, rising, start)
        return None if crossing is None else crossing - start


@pytest.fixture
def breadboard():
    return Breadboard
