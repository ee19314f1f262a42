"""One channel of a saved capture: its resolution, its stretches above a level, and its rhythm."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bdbench.testplans.edges import Despiked, Flags, despiked, stretches
from bdbench.testplans.waveforms import Reading

_OFFSET = 0.02  # volts; assumed: 2 mV behind a 10× probe
_SOME = 100_000  # samples that are enough to tell a step, a noise or a usual level


@dataclass(frozen=True)
class Rhythm:
    """A trace's frequency and duty, over its regular periods only, so that the pauses of burst dimming do not count."""

    frequency: Reading
    duty: Reading  # in per cent
    first: int  # the sample at which such a period starts
    resolved: bool  # every pulse and every gap has been sampled


@dataclass(frozen=True)
class Trace:
    volts: NDArray[np.float32]
    interval: float
    gain_error: float = 0.0
    time_error: float = 0.0

    @cached_property
    def _some(self) -> NDArray[np.float32]:
        """Some of the finite samples, picked at random, since a fixed stride could keep step with the switching."""
        count = len(self.volts)
        picked = self.volts
        if count > _SOME:
            picked = self.volts[np.random.default_rng(0).integers(count, size=_SOME)]
        finite = picked[np.isfinite(picked)]
        return finite if finite.size else np.zeros(1, np.float32)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        finite = np.isfinite(self.volts)
        usual = self._some[0]
        return float(self.volts.min(where=finite, initial=usual)), float(self.volts.max(where=finite, initial=usual))

    @cached_property
    def usual(self) -> tuple[float, float]:
        """The range, without its rarest samples."""
        low, high = np.percentile(self._some, (0.5, 99.5))
        return float(low), float(high)

    @cached_property
    def step(self) -> float:
        """One code of the converter, or the file's last digit. A trace of a few clean levels does not show it."""
        steps = np.diff(np.unique(self._some))
        clean = max(float(abs(self._some).max()) / 250, 1e-6)
        if steps.size < 8:
            return float(steps.min()) if steps.size and steps.min() < 12 * clean else clean
        return float(np.median(steps))

    @cached_property
    def noise(self) -> float:
        """How far a sample may stray from a steady level."""
        middle = max(len(self.volts) - _SOME, 0) // 2
        near = self.volts[middle : middle + _SOME]
        jumps = abs(np.diff(near[np.isfinite(near)]))
        scatter = 3 * float(np.median(jumps)) if jumps.size else 0.0
        # A trace that is sampled too slowly jumps all the time, and that is not noise.
        most = 0.05 * abs(self.usual[1])
        return max(self.step, min(scatter, most))

    def error(self, volts: float) -> float:
        """How far a reading of `volts` may be wrong. Gain, offset and the converter's codes err independently."""
        return math.hypot(self.gain_error * volts, _OFFSET, 2 * self.step)

    def past(self, on: float, off: float) -> Flags:
        """True from when it passes `on` until it passes `off`, which lies on the side that it came from."""
        return self._despiked.past(on, off)

    @cached_property
    def _despiked(self) -> Despiked:
        return despiked(self.volts, self.interval, self.noise)

    def peaks(self, samples: int) -> "Trace":
        """The highest of each `samples` and of those before, as a comparator that acts once a period sees a pin."""
        tops = np.fmax.reduceat(self.volts, np.arange(0, len(self.volts), samples))
        tops_before = np.r_[tops[0], tops[:-1]]
        held = np.repeat(np.fmax(tops, tops_before), samples)[: len(self.volts)]
        return Trace(held, self.interval, self.gain_error, self.time_error)

    @cached_property
    def rhythm(self) -> Rhythm | None:
        low, high = self.usual if self.usual[1] - self.usual[0] > 8 * self.noise else self.extremes
        if high - low <= 8 * self.noise:
            return None
        rises, falls = stretches(self.past(low + 0.55 * (high - low), low + 0.45 * (high - low)))
        # The first pulse may have begun before the capture.
        rises = rises[1:]
        falls = falls[1:]
        periods = np.diff(rises)
        widths = (falls - rises)[:-1]
        if len(periods) < 2:
            return None
        usual = float(np.median(periods))
        regular = abs(periods - usual) <= max(0.25 * usual, 1)
        count = int(np.count_nonzero(regular))
        total = int(periods[regular].sum())
        on = int(widths[regular].sum())
        if count < max(2, len(periods) / 2):
            return None
        bursts = len(stretches(regular)[0])
        frequency = count / (total * self.interval)
        between = float(np.mean(abs(self._some - (low + high) / 2) < 0.1 * (high - low)))
        slip = 1 + between * usual / 2  # samples: a slow edge adds the time that it spends near the middle
        return Rhythm(
            frequency=Reading(frequency, frequency * (slip * bursts / total + self.time_error)),
            duty=Reading(100 * on / total, 100 * slip * count / total),
            first=int(rises[regular.argmax()]),
            resolved=min(on, total - on) > count and usual >= 4,
        )
