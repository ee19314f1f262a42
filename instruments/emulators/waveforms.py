"""Waveforms made of straight pieces."""

import math
from dataclasses import dataclass

Corners = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Polyline:
    """Straight lines through (time, volts) corners, flat before the first and after the last."""

    corners: Corners

    def piece(self, time: float) -> tuple[float, float, float]:
        start, level = self.corners[0]
        if time < start:
            return level, 0.0, start
        for end, target in self.corners[1:]:
            if time < end:
                slope = (target - level) / (end - start)
                return level + slope * (time - start), slope, end
            start = end
            level = target
        return level, 0.0, math.inf


@dataclass(frozen=True)
class Train:
    """A cycle of (phase, volts) corners, from phase 0 to 1, played `cycles` times from `start`, and again `every`."""

    corners: Corners
    period: float
    start: float = 0.0
    cycles: float = math.inf
    every: float = math.inf
    rest: float = 0.0

    def piece(self, time: float) -> tuple[float, float, float]:
        if time < self.start:
            return self.rest, 0.0, self.start
        start = self.start
        again = math.inf
        if self.every < math.inf:
            burst = math.floor((time - start) / self.every)
            if self.start + (burst + 1) * self.every <= time:  # The division was rounded down.
                burst += 1
            start = self.start + burst * self.every
            again = self.start + (burst + 1) * self.every
        # Rounding can put `time` a hair into the next cycle; the piece must still end after it.
        cycle = max(math.floor((time - start) / self.period), 0)
        while cycle < self.cycles:
            phase, level = self.corners[0]
            for next_phase, target in self.corners[1:]:
                end = start + (cycle + next_phase) * self.period
                if time < end and next_phase > phase:
                    slope = (target - level) / ((next_phase - phase) * self.period)
                    return target - slope * (end - time), slope, min(end, again)
                phase = next_phase
                level = target
            cycle += 1
        return self.rest, 0.0, again


def rectangle(first: float, second: float, share: float) -> Corners:
    return (0.0, first), (share, first), (share, second), (1.0, second)
