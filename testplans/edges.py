"""The one edge finder, for runs, scripts and saved captures. docs/real-wires.md says what it takes for an edge."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Volts = NDArray[Any]  # of any float type: a long capture is kept in single precision
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

# All assumed.
SPIKE_VOLTS = 0.75  # the most that a probe picks up from a switching edge, on a bench that is fit for use
_LEAST_WIDTH = 120e-9  # seconds: a spike has died down by then, and a lead has rung through a whole cycle
_NARROWEST_PULSE = 50e-9  # seconds: a gate's shortest gap is 1 % of its period
_ALIASING = 1e-6  # seconds between samples, from which several in a row may each land on a spike
_ALIASED_SAMPLES = 16
_NEIGHBOURS = 3
_COMPANY = 200  # samples, within which an undersampled pulse train shows another pulse
_FULL_SWING = 0.7  # of the way from the threshold to the far level: ringing does not come back so far
_SOME = 10_000  # samples that are enough for a usual level


def stretches(flags: Flags) -> tuple[Indices, Indices]:
    """The first sample of each true stretch, and the one after its last."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return changes[::2], changes[1::2]


@dataclass(frozen=True)
class Despiked:
    """A trace without its spikes and wild samples.

    What is too brief to be a level and too large to be a spike stays, and is `brief`: it is ringing, or a narrow pulse.
    """

    volts: Volts
    interval: float
    brief: Flags  # with the samples beside them, whose medians are not to be trusted either

    def sides(self, low: float, high: float) -> NDArray[np.int8]:
        """For each sample, 1 if it is surely above this band, -1 if surely below, and otherwise 0."""
        sides = np.zeros(len(self.volts), np.int8)
        sides[self.volts > high] = 1
        sides[self.volts < low] = -1
        if self.brief.any():
            middle = (low + high) / 2
            some = self.volts[:: 1 + len(self.volts) // _SOME]
            usual_reach = np.nanmedian(abs(some - middle))
            is_ringing = self.brief & (abs(self.volts - middle) < _FULL_SWING * usual_reach)
            sides[is_ringing] = 0
            self._drop_crests(sides)
        return sides

    def _drop_crests(self, sides: NDArray[np.int8]) -> None:
        """The rings of two close edges add up, and may go all the way. But they turn back at once."""
        least = math.ceil(_NARROWEST_PULSE / 2 / self.interval)
        for side in (1, -1) if least > 1 else ():
            starts, ends = stretches(sides == side)
            is_a_crest = (ends - starts < least) & self.brief[starts]
            for sample in range(least - 1):
                sides[np.minimum(starts[is_a_crest] + sample, ends[is_a_crest] - 1)] = 0

    def crossings(self, low: float, high: float, rising: bool) -> tuple[Indices, Indices]:
        """For each passage through the band, the last sample before it and the first one after it."""
        sides = self.sides(low, high)
        sure = np.flatnonzero(sides)
        steps = np.diff(sides[sure])
        passages = np.flatnonzero(steps > 0 if rising else steps < 0)
        return sure[passages], sure[passages + 1]

    def past(self, on: float, off: float) -> Flags:
        """True from when it passes `on` until it passes `off`, which lies on the side that it came from."""
        sides = self.sides(min(on, off), max(on, off))
        changes = np.r_[0, np.flatnonzero(sides[1:] != sides[:-1]) + 1]
        starts = changes[sides[changes] != 0]  # between the levels, it keeps the state that it had
        states = np.r_[False, sides[starts] == (1 if on > off else -1)]
        lengths = np.diff(np.r_[0, starts, len(sides)])
        return np.repeat(states, lengths)


def despiked(volts: Volts, interval: float, noise: float = 0.0) -> Despiked:
    """Takes the spikes out of a trace whose samples stray by up to `noise`. A step or a ramp comes through unmoved."""
    most = SPIKE_VOLTS + noise
    smooth = _median_of_three(volts, 1)
    lone = np.flatnonzero(abs(volts - smooth) > most)
    wild = lone[_are_wild(lone, interval)]
    tamed = smooth[wild]
    least = _ALIASED_SAMPLES if interval >= _ALIASING else _LEAST_WIDTH / interval
    stride = 2
    while stride <= least and 8 * stride < len(volts):
        smooth = _median_of_three(smooth, stride)
        stride *= 2
    volts = volts.copy()
    volts[wild] = tamed
    brief = abs(volts - smooth) > most
    smooth[brief] = volts[brief]
    return Despiked(smooth, interval, _widened(brief, max(_NEIGHBOURS, _LEAST_WIDTH / interval)))


def _widened(flags: Flags, samples: float) -> Flags:
    """With each true stretch longer by at least so many samples at both ends."""
    shift = 1
    while shift <= samples and flags.any():
        flags[shift:] |= flags[:-shift].copy()
        flags[:-shift] |= flags[shift:].copy()
        shift *= 2
    return flags


def _median_of_three(volts: Volts, stride: int) -> Volts:
    """Each sample's median with those a stride either side, which takes out whatever is no wider than that."""
    if len(volts) < 3 * stride:
        return volts.copy()
    # Near an end, both neighbours come from the one side that there is.
    before = np.concatenate((volts[2 * stride : 3 * stride], volts[:-stride]))
    after = np.concatenate((volts[stride:], volts[-3 * stride : -2 * stride]))
    medians: Volts = np.minimum(before, after)
    np.maximum(medians, volts, out=medians)
    np.minimum(medians, np.maximum(before, after, out=before), out=medians)
    return medians


def _are_wild(lone: Indices, interval: float) -> Flags:
    """Which of these lone samples are no pulse. Where a true pulse may get only one sample, others follow it soon."""
    company = 0 if 2 * interval <= _NARROWEST_PULSE else _COMPANY
    is_apart = np.diff(lone, prepend=-np.inf, append=np.inf) > company
    alone: Flags = is_apart[:-1] & is_apart[1:]
    return alone
