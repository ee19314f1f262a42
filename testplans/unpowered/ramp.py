"""Reads a capacitance from the ramp that the source makes while its current is limited, on the source's own clock."""

import math
from itertools import product

from bdbench.testplans.ohmmeter import Ohmmeter, Point, Setup
from bdbench.testplans.unpowered.visits import RAMP_TIME
from bdbench.testplans.waveforms import Reading

_MOST_POINTS = 12
_FAR_ENOUGH = 0.35  # of the level, between the first point and the last
_NEARLY_THERE = 0.95  # of the level: beyond it the source may have left its limit
_LEAST_AMPS = 2e-9


def ramp_amps(farads: float, siemens: float, volts: float) -> float:
    """The limit at which a net gets to its level in the time for a ramp."""
    amps = abs(volts) * siemens / -math.expm1(-RAMP_TIME * siemens / farads)
    return float(f"{max(amps, _LEAST_AMPS):.3g}")


def climb(ohmmeter: Ohmmeter, setup: Setup, volts: float, amps: float) -> list[Point]:
    """Starts a ramp, and returns the points that were read before it ended."""
    ohmmeter.force(setup, volts, amps)
    points: list[Point] = []
    for _ in range(_MOST_POINTS):
        point = ohmmeter.read(quick=True)
        if point.volts.value / volts > _NEARLY_THERE:
            break
        points.append(point)
        if abs(point.volts.value - points[0].volts.value) > _FAR_ENOUGH * abs(volts):
            break
    return points


def capacitance(points: list[Point], siemens: Reading) -> Reading | None:
    """From the first point and the last, where `siemens` takes part of the current. None if they cannot tell."""
    if len(points) < 2:
        return None
    first, last = points[0], points[-1]
    amps = (first.amps + last.amps) * 0.5
    found = []
    for case in product(*(_ends(reading) for reading in (amps, siemens, first.volts, last.volts))):
        farads = _farads(last.time - first.time, *case)
        if farads is None:
            return None
        found.append(farads)
    return Reading((max(found) + min(found)) / 2, (max(found) - min(found)) / 2)


def _ends(reading: Reading) -> tuple[float, float]:
    return reading.value - reading.bound, reading.value + reading.bound


def _farads(seconds: float, amps: float, siemens: float, first: float, last: float) -> float | None:
    """What is left to charge the capacitor dies away with the time constant."""
    at_last = amps - siemens * last
    if at_last * (last - first) <= 0:
        return None
    fall = siemens * (last - first) / at_last
    if fall <= -1:
        return None
    return seconds * siemens / math.log1p(fall) if fall else seconds * amps / (last - first)
