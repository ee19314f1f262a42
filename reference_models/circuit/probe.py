"""Reads a circuit's recent past: means, samples with switching edges, and crossings."""

from dataclasses import dataclass

import numpy as np

from bdbench.reference_models.circuit.linear import Analog, Linear
from bdbench.reference_models.circuit.network import Floats
from bdbench.reference_models.circuit.port import GROUND, Ripple
from bdbench.reference_models.circuit.segment import Segment
from bdbench.reference_models.circuit.solver import Circuit

_MIDPOINTS = (np.arange(8) + 0.5) / 8
_EVENLY = np.full(8, 1 / 8)
# Fractions of a stretch at which a smooth course is worked out: dense at the start, where the fast modes are.
_KNOTS = np.unique(np.concatenate((np.linspace(0.0, 1.0, 100), np.geomspace(1e-6, 0.1, 50))))


def _segments(circuit: Circuit, since: float) -> list[Segment]:
    """The segments that reach past that time, oldest first."""
    circuit.run_until(circuit.now)
    found = []
    for segment in reversed(circuit.history):
        found.append(segment)
        if segment.start <= since:
            break
    return found[::-1]


def _shares(circuit: Circuit, aperture: float) -> list[tuple[Segment, Floats, float]]:
    """Each segment of the last `aperture` seconds, with times that stand for it and its share of the whole."""
    since = circuit.now - aperture
    segments = _segments(circuit, since)
    if len(segments) == 1:
        return [(segments[0], max(since - segments[0].start, 0.0) + aperture * _MIDPOINTS, 1.0)]
    spans = [(max(since, segment.start), min(circuit.now, segment.stop)) for segment in segments]
    total = sum(stop - start for start, stop in spans)
    shares = []
    for segment, (start, stop) in zip(segments, spans, strict=True):
        elapsed = start - segment.start + (stop - start) * _MIDPOINTS
        share = (stop - start) / total if total else 1.0
        shares.append((segment, elapsed, share))
    return shares


def published(circuit: Circuit, name: str, aperture: float = 0.0) -> float:
    """The mean of a number that an element publishes, such as a current."""
    parts = []
    for segment, elapsed, share in _shares(circuit, aperture):
        course = segment.follow([segment.published.get(name, 0.0)], elapsed)[0]
        parts.append(share * float(course.dot(_EVENLY)))
    return sum(parts)


def _mean_of_a_ripple(duty: Floats, first: Floats, last: Floats, off: Floats) -> Floats:
    return duty * (first + last) / 2 + (1 - duty) * off


@dataclass(frozen=True)
class Probe:
    """The voltage between two nodes. It draws no current."""

    circuit: Circuit
    plus: str
    minus: str = GROUND

    def _courses(self, segment: Segment, elapsed: Floats) -> tuple[Floats, list[tuple[Ripple, Floats]]]:
        """The averaged voltage; and for each ripple that shows here, its duty and its first, last and off volts."""
        plus = self.circuit.index[self.plus]
        minus = self.circuit.index[self.minus]
        numbers: list[Analog] = [Linear(0.0, {plus: 1.0, minus: -1.0}, 0.0, [])]
        seen = []
        for ripple in segment.ripples:
            impedances = segment.impedances(self.circuit.index[ripple.node])
            ohms = impedances[plus] - impedances[minus]
            if abs(ohms) > 1e-6:
                seen.append(ripple)
                numbers += (ripple.duty, ripple.first * ohms, ripple.last * ohms, ripple.off * ohms)
        rows = segment.follow(numbers, elapsed)
        ripples = [(ripple, rows[1 + 4 * place : 5 + 4 * place]) for place, ripple in enumerate(seen)]
        return rows[0], ripples

    def mean(self, aperture: float = 0.0) -> float:
        """The mean over the last `aperture` seconds."""
        total = 0.0
        for segment, elapsed, share in _shares(self.circuit, aperture):
            volts, ripples = self._courses(segment, elapsed)
            for _, courses in ripples:
                volts = volts + _mean_of_a_ripple(*courses)
            total += share * float(volts.dot(_EVENLY))
        return total

    def _within(self, segment: Segment, times: Floats) -> Floats:
        """The volts at these times within one segment, with the ripple drawn in."""
        elapsed = np.maximum(times - segment.start, 0.0)
        knots = elapsed if len(times) <= 2 * len(_KNOTS) else elapsed[0] + (elapsed[-1] - elapsed[0]) * _KNOTS

        def spread(course: Floats) -> Floats:
            if knots is elapsed:
                return course
            return course[:1] if np.ptp(course) < 1e-6 else np.interp(elapsed, knots, course)

        smooth, ripples = self._courses(segment, knots)
        volts = np.broadcast_to(spread(smooth), times.shape)
        for ripple, courses in ripples:
            volts = volts + self._drawn(ripple, ripple.phase(times), *map(spread, courses))
        return volts

    def _drawn(self, ripple: Ripple, phase: Floats, duty: Floats, first: Floats, last: Floats, off: Floats) -> Floats:
        """What one ripple adds, at these phases of its period."""
        return np.where(phase < duty, first + (last - first) / np.maximum(duty, 1e-9) * phase, off)

    def sample(self, times: Floats) -> Floats:
        """The volts at these past times, switching edges included."""
        segments = _segments(self.circuit, times[0])
        bounds = [0, *np.searchsorted(times, [segment.start for segment in segments[1:]]), len(times)]
        volts = np.empty(len(times))
        for segment, first, last in zip(segments, bounds, bounds[1:], strict=False):
            if last > first:
                volts[first:last] = self._within(segment, times[first:last])
        return volts

    def crossing(self, level: float, rising: bool, since: float) -> float | None:
        """The first time from `since` on at which the voltage crosses the level that way, if it does."""
        was_past = True
        for segment in _segments(self.circuit, since):
            start = max(since, segment.start)
            stop = min(segment.stop, self.circuit.now)
            times = self._search_times(segment, start, stop)
            past = (self._within(segment, times) > level) == rising
            if past[0] and not was_past:
                return start
            was_past = bool(past[-1])
            edges = np.flatnonzero(past[1:] & ~past[:-1])
            if edges.size:
                return self._refine(segment, times[edges[0]], times[edges[0] + 1], level, rising)
        return None

    def _search_times(self, segment: Segment, start: float, stop: float) -> Floats:
        times = start + (stop - start) * _KNOTS
        if not segment.ripples:
            return times
        cycles = start + segment.ripples[0].period * np.linspace(0.0, 2.0, 140)
        return np.union1d(times, cycles[cycles < stop])

    def _refine(self, segment: Segment, early: float, late: float, level: float, rising: bool) -> float:
        """Narrows a crossing that lies between two times down to a nanosecond."""
        while late - early > 1e-9:
            times = np.linspace(early, late, 65)
            past = (self._within(segment, times) > level) == rising
            first = max(1, int(past.argmax()))
            early = times[first - 1]
            late = times[first]
        return float(late)


class AveragingProbe(Probe):
    """It sees each switching period as its mean, as a low-pass filter would."""

    def _drawn(self, ripple: Ripple, phase: Floats, duty: Floats, first: Floats, last: Floats, off: Floats) -> Floats:
        return _mean_of_a_ripple(duty, first, last, off)
