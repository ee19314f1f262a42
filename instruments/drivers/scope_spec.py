"""A scope as numbers, and the choice of its settings for one capture. Nothing here talks to an instrument."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from bdbench.instruments.accuracy import PERCENT


def steps(low: float, high: float) -> tuple[float, ...]:
    """The 1-2-5 sequence from `low` to `high`."""
    sequence = []
    for power in range(-9, 4):
        sequence += [float(f"{digit}e{power}") for digit in (1, 2, 5)]
    return tuple(step for step in sequence if low <= step <= high)


@dataclass(frozen=True)
class Vertical:
    """One channel's settings. `centre` is the voltage in the middle of the screen."""

    probe: float
    scale: float
    centre: float


@dataclass(frozen=True)
class Horizontal:
    """The time axis.

    `position` is the time in the middle of the screen; `lead` and `tail` are shown before and after the trigger.
    """

    timebase: float
    position: float
    lead: float
    tail: float


@dataclass(frozen=True)
class ScopeSpec:
    """One model of scope.

    `depths` and `top_rate` are for one channel. Where a family gives no figure of its own, these are assumed.
    """

    model: str
    channels: int
    depths: tuple[int, ...]
    top_rate: float
    divisions: int = 10
    codes: int = 256
    codes_per_division: float = 25
    noise_codes: float = 1.0
    time_error: float = 50e-6  # 25 ppm, and 5 ppm a year for five years.
    timebases: tuple[float, ...] = steps(5e-9, 50)
    scales: tuple[float, ...] = steps(1e-3, 10)
    probes: tuple[float, ...] = steps(0.1, 1000)
    offset_limits: tuple[tuple[float, float], ...] = ((0.2, 2), (10, 100))  # By the greatest scale, with a 1× probe.
    centred: bool = False  # The trigger is kept in the middle of the screen.

    def sharing(self, channels: Collection[int]) -> int:
        """By how much the sample rate is divided. Channels 1 and 2 share a converter, and so do 3 and 4."""
        return 2 if {1, 2} <= set(channels) or {3, 4} <= set(channels) else 1

    def memories(self, channels: Collection[int]) -> tuple[int, ...]:
        """The depths that can be counted on with these channels in use."""
        return tuple(depth // self.sharing(channels) for depth in self.depths)

    def gain_error(self, scale: float) -> float:
        """The gain error as a share of full scale. `scale` is that with a 1× probe."""
        return (3 if scale > 0.0099 else 4) * PERCENT

    def offset_error(self, vertical: Vertical) -> float:
        return 0.1 * vertical.scale + 2e-3 * vertical.probe + 1 * PERCENT * abs(vertical.centre)

    def offset_limit(self, scale: float, probe: float) -> float:
        return probe * next(limit for most, limit in self.offset_limits if scale / probe <= 1.001 * most)

    def settable(self, centre: float, scale: float) -> float:
        grain = scale / 25
        return grain * round(centre / grain)

    def accuracy(self, vertical: Vertical) -> float:
        gain = 8 * vertical.scale * self.gain_error(vertical.scale / vertical.probe)
        sample = (self.noise_codes + 0.5) * vertical.scale / self.codes_per_division
        return gain + self.offset_error(vertical) + sample

    def vertical(self, low: float, high: float, probe: float) -> Vertical | None:
        """The finest settings that show this span, or None if none does."""
        if not (math.isfinite(low + high) and low <= high):
            return None
        # The converter reaches past the screen, and that margin must hold the scope's own error.
        divisions = (self.codes / 2 - 3) / self.codes_per_division
        for step in self.scales:
            scale = probe * step
            limit = self.offset_limit(scale, probe)
            centre = self.settable(min(max((low + high) / 2, -limit), limit), scale)
            reach = max(high - centre, centre - low)
            vertical = Vertical(probe, scale, centre)
            if reach <= 4.04 * scale and reach + self.accuracy(vertical) < divisions * scale:
                return vertical
        return None

    def horizontal(self, before: float, after: float) -> Horizontal | None:
        """The fastest timebase that shows this much time around the trigger, or None if none does.

        The screen ends just past `after`, so the time to spare is spent before the stimulus, not under it.
        """
        if not (after >= 0 and 0 < before + after < math.inf):
            return None
        for timebase in self.timebases:
            half = self.divisions / 2 * timebase
            notch = timebase / 50
            margin = max(notch / 2, 8 / self.top_rate)
            position = notch * math.ceil((after + margin - half) / notch)
            if self.centred:
                if position > 0:
                    continue
                position = 0.0
            if position - half <= -before:
                return Horizontal(timebase, position, max(half - position, 0.0), half + position)
        return None

    def intervals(self, channels: Collection[int], timebase: float) -> dict[int, float]:
        """The sample interval at each depth, from the least."""
        finest = self.sharing(channels) / self.top_rate
        return {depth: max(self.divisions * timebase / depth, finest) for depth in self.memories(channels)}

    def finest_interval(self, channels: Collection[int], before: float, after: float) -> float:
        """The shortest sample interval for such a capture, or infinity if it cannot show that much time."""
        horizontal = self.horizontal(before, after)
        return min(self.intervals(channels, horizontal.timebase).values()) if horizontal else math.inf
