"""What a scope sees through its lead: edges that ring, and a spike at each edge of a gate."""

import cmath
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bdbench.reference_models.circuit.network import Floats
from bdbench.reference_models.circuit.port import Ripple
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.circuit.segment import Segment

# All assumed: a twisted pair of 110 Ω and 5 ns a metre, into a matrix card and a 10× probe.
_HENRIES = 550e-9  # a metre
_FARADS = 15e-12  # a metre: a third of the pair's own, which is what a short line adds to its load
_LOAD_FARADS = 115e-12
_SERIES_OHMS = 5.0  # a contact, and what a gate driver shows beside its gate
_EDGE_LAG = 5e-9  # seconds: 5 Ω into a gate of 1 nF
_SPIKE_HERTZ = 30e6
_SPIKE_DECAY = 30e-9
_SPIKE_PEAK = 0.77  # of that decaying sine
_SPIKE_TIMES = (8e-9, 25e-9)  # of its first crest and trough
_GATE_ALONE = 0.5  # of the spike, while the stage has no input
_LIVE_VOLTS = 5.0
_DIED_DOWN = 7  # time constants


@dataclass(frozen=True)
class Lead:
    """The way from a test point to a probe, as a series resistance and inductance into a capacitance."""

    metres: float
    damping: float = 0.0  # ohms at the test point

    @property
    def _poles(self) -> list[complex]:
        """The lead's two, and that of the edge itself."""
        henries = _HENRIES * max(self.metres, 0.01)
        farads = _LOAD_FARADS + _FARADS * self.metres
        decay = (_SERIES_OHMS + self.damping) / (2 * henries)
        root = cmath.sqrt(decay**2 - 1 / (henries * farads)) or 1.0
        return [-decay + root, -decay - root, -1 / _EDGE_LAG]

    def shortfall(self, elapsed: Floats) -> Floats:
        """How far the probe is short of a step of one volt, this long after it."""
        poles = self._poles
        short = np.zeros(elapsed.shape)
        recent = elapsed < _DIED_DOWN / min(-pole.real for pole in poles)
        times = elapsed[recent]
        for pole in poles:
            residue = math.prod(other / (other - pole) for other in poles if other != pole)
            short[recent] += (residue * np.exp(pole * times)).real
        return short


def _spike(elapsed: Floats) -> Floats:
    volts = np.zeros(elapsed.shape)
    recent = elapsed < _DIED_DOWN * _SPIKE_DECAY
    times = elapsed[recent]
    volts[recent] = np.exp(-times / _SPIKE_DECAY) * np.sin(2 * math.pi * _SPIKE_HERTZ * times) / _SPIKE_PEAK
    return volts


def _since_edges(ripple: Ripple, phase: Floats, duty: Floats) -> tuple[Floats, Floats]:
    """The seconds since the last rise, and since the last fall."""
    since_fall = phase - duty
    since_fall -= np.floor(since_fall)
    return phase * ripple.period, since_fall * ripple.period


@dataclass(frozen=True, kw_only=True)
class ScopeProbe(Probe):
    lead: Lead
    spike_volts: float
    gates: Collection[str]  # the nodes whose edges cause spikes
    input_rail: str  # a node

    def _drawn(self, ripple: Ripple, phase: Floats, duty: Floats, first: Floats, last: Floats, off: Floats) -> Floats:
        since_rise, since_fall = _since_edges(ripple, phase, duty)
        lag = (first - off) * self.lead.shortfall(since_rise) + (off - last) * self.lead.shortfall(since_fall)
        has_edges = (duty > 0) & (duty < 1)
        return super()._drawn(ripple, phase, duty, first, last, off) - lag * has_edges

    def _within(self, segment: Segment, times: Floats) -> Floats:
        volts = super()._within(segment, times)
        gate = self._gate(segment)
        if not gate:
            return volts
        ends = times[[0, -1]]
        duties = segment.follow([gate.duty], np.maximum(ends - segment.start, 0.0))[0]
        if duties.max() <= 0 or duties.min() >= 1:
            return volts
        since_rise, since_fall = _since_edges(gate, gate.phase(times), np.interp(times, ends, duties))
        is_live = segment.volts[self.circuit.index[self.input_rail]] > _LIVE_VOLTS
        peak = self.spike_volts if is_live else self.spike_volts * _GATE_ALONE
        return volts + peak * (_spike(since_rise) - _spike(since_fall))

    def _search_times(self, segment: Segment, start: float, stop: float) -> Floats:
        """With the crest and the trough of the spike that follows each, since a trigger sees those."""
        times = super()._search_times(segment, start, stop)
        gate = self._gate(segment)
        if not gate:
            return times
        rises = np.unique(gate.origin + gate.period * np.ceil((times - gate.origin) / gate.period))
        more = np.add.outer(rises, (-1e-9, *_SPIKE_TIMES)).ravel()
        return np.union1d(times, more[(start < more) & (more < stop)])

    def _gate(self, segment: Segment) -> Ripple | None:
        gates = [ripple for ripple in segment.ripples if ripple.node in self.gates]
        return gates[0] if gates and self.spike_volts else None
