"""When a protection row's fault was present in a capture, and the level of its pin when an output answered."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cached_property

import numpy as np

from bdbench.bench.captures.shot import ScopeShot, Stop
from bdbench.bench.captures.traces import Flags, Trace, stretches
from bdbench.reference_models.tables import Protection, State
from bdbench.reference_models.window import Window
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.waveforms import Reading

_PROBE_OHMS = 10e6
_FITTED = 400  # samples at most, for the line that takes the noise off a ramp


@dataclass(frozen=True)
class Episode:
    """In samples: a good part may see the fault from `begin` to `end`, and must see it from `sure` to `sure_end`."""

    begin: int
    end: int
    sure: int | None
    sure_end: int


@dataclass(frozen=True)
class Watch:
    """One row, over one capture."""

    shot: ScopeShot
    row: Protection

    @staticmethod
    def can_see(shot: ScopeShot, row: Protection) -> bool:
        """Not a comparator inside the IC, nor one that a flag pulling its own pin low would seem to trip."""
        watches_pin = re.search(rf"\b{row.pin}(?:\b|_)", row.watch or row.pin)
        return row.pin in shot.traces and bool(watches_pin) and (row.rising or row.pin not in shot.part.outputs)

    @cached_property
    def plan(self) -> RowPlan:
        return RowPlan(self.shot.predictors[1], self.row)

    @cached_property
    def is_of_peaks(self) -> bool:
        return f"{self.row.pin}_" in (self.row.watch or "")

    @cached_property
    def trace(self) -> Trace:
        own = self.shot.traces[self.row.pin]
        return own.peaks(self.shot.period) if self.is_of_peaks else own

    @cached_property
    def detect(self) -> Window:
        return self.shot.window(lambda predict: RowPlan(predict, self.row).detect)

    @cached_property
    def timer(self) -> Window:
        window, timer = self.shot.window(lambda predict: predict.timer(self.row)), self.row.timer
        if timer and timer.capacitor in self.shot.traces:
            amps = min(map(abs, self.shot.window(timer.current or "0").ends))
            share = min(self.shot.window(timer.level or "0").high / (amps * _PROBE_OHMS), 0.99)
            basis = f"{window.basis}, allowing for a 10 MΩ probe on {timer.capacitor}"
            return replace(window, high=window.high * -math.log1p(-share) / share, basis=basis)
        return window

    @cached_property
    def signals(self) -> dict[str, tuple[Flags | bool, Flags | bool] | None]:
        names = (*self.row.when, *self.row.start_when, self.shot.signal_on(self.shot.part.enable))
        return {name: self.shot.signal(name) for name in names if name}

    def masked_for(self, episode: Episode) -> int:
        """How long a signal that was not probed, such as soft start, may yet have held the row back."""
        if all(self.signals.values()):
            return 0
        awake = self.shot.running_since(max(episode.begin - self.shot.period, 0)) or 0
        return max(self.shot.samples(self.shot.window("start_time").high) - awake, 0)

    def _acting(self, actions: Mapping[str, State], when: str) -> list[str]:
        """The probed outputs whose edge shows when the row acted."""
        shot, untestable = self.shot, self.row.untestable
        return [
            name
            for name, state in actions.items()
            if name in shot.outputs and name != self.row.pin and not shot.is_slow(name)
            if state not in (shot.part.outputs[name].running, "cut")
            if not any(fnmatch(f"{when}.{name.lower()}", pattern) for pattern in untestable)
        ]

    @cached_property
    def quick(self) -> list[str]:
        """The probed outputs that answer at once."""
        return self._acting(self.row.at_once, "at_once")

    @cached_property
    def late(self) -> list[str]:
        """Those that show the end of the timer. Pulses that are cut short first could be missed, and seem to stop."""
        acting = self._acting(self.row.after_timer, "after_timer")
        return [name for name in acting if name not in self.quick and self.row.at_once.get(name) != "cut"]

    def episodes(self) -> Iterator[Episode]:
        """Those that are long enough to matter, or in which an output stopped."""
        shot, trace, sign = self.shot, self.trace, self.plan.sign
        known = {name: each for name, each in self.signals.items() if each}
        if not all(np.any(may) for may, _ in known.values()):
            return
        near, far = self.detect.ends[::sign]
        release = near if self.row.percent_of else shot.window(self.row.release_level).ends[::sign][0]
        near, far = near - sign * trace.error(near), far + sign * trace.error(far)
        back = sign * min(sign * release - trace.error(release), sign * near) - sign * 2 * trace.noise
        may = trace.past(near, back)
        # A spike at the start of each pulse is blanked, so only a level that stays is sure to count.
        steady = shot.traces[self.row.pin] if self.row.rising else trace
        sure = steady.past(far, far - sign * 2 * steady.noise)
        starts_may, starts_sure = np.True_, np.True_
        for name, (maybe, surely) in known.items():
            if name in self.row.start_when:
                starts_may, starts_sure = starts_may & maybe, starts_sure & surely  # type: ignore[assignment]
            else:
                may, sure = may & maybe, sure & surely
        begins, ends = stretches(may)
        matters = ends - begins >= (shot.samples(self.timer.low / 4) if not self.quick else 2 * shot.period)
        matters |= ends == shot.points
        for name in self.late:
            stops = shot.outputs[name].starts
            matters |= np.searchsorted(stops, begins) < np.searchsorted(stops, ends + 2 + shot.outputs[name].lag)
        can_start, must_start = may & starts_may, sure & starts_sure
        for begin, end in zip(begins[matters].tolist(), ends[matters].tolist(), strict=True):
            if (first := _first(can_start, begin, end)) is not None:
                certain = _first(must_start, first, end)
                lost = None if certain is None else _first(~sure[certain:end], 0, end - certain)
                yield Episode(first, end, certain, end if certain is None or lost is None else certain + lost)

    def step(self, episode: Episode, until: int) -> Reading | None:
        """When the fault came, if it came so suddenly that the level of the comparator hardly matters to that."""
        shot, trace, begin = self.shot, self.trace, episode.begin
        sharp = max(
            4 * shot.period if self.quick or self.is_of_peaks else 2,
            0 if self.quick else shot.samples(self.timer.width / 2),
        )
        if begin == 0:
            return None
        arrived = episode.sure
        if arrived is None or arrived - begin > sharp:  # it may have jumped into the window and not across it
            way = self.plan.sign * trace.volts[begin : max(until, begin) + 1]
            arrived = begin + int(np.argmax(way >= way.max() - 3 * trace.noise))
            jump = self.plan.sign * (trace.volts[arrived] - trace.volts[max(begin - sharp, 0)])
            if arrived - begin > sharp or jump < max(8 * trace.noise, self.detect.width / 2):
                return None
        first = begin - 1 - (2 * shot.period if self.is_of_peaks and not self.row.rising else 0)  # peaks fall late
        return Reading((first + arrived) / 2, (arrived - first) / 2)

    def time_past_typical(self, episode: Episode) -> int:
        volts = (self.shot.traces[self.row.pin] if self.row.rising else self.trace).volts[episode.begin : episode.end]
        return int(np.count_nonzero(self.plan.sign * (volts - self.detect.expected) > 0))

    def level(self, stop: Stop, since: int | None = None) -> Reading | None:
        """The pin when the comparator must have switched, or None if it was off the screen. It rose from `since`."""
        shot, volts = self.shot, self.trace.volts
        if stop.output in self.quick:
            mask = self.row.mask_clocks
            shortest, longest = 0, (mask + 1 + bool(mask)) * shot.period
        else:
            shortest, longest = shot.samples(self.timer.low) - 1, shot.samples(self.timer.high)
        first, last = stop.earliest - longest, min(stop.latest - shortest, shot.points - 1)
        if first < 0 or not np.isfinite(volts[first : last + 1]).all() or self._is_clipped(first):
            return None
        before = min((first - since) // 2 if since is not None else 0, _FITTED)
        seen = volts[first : last + 1].astype(float)
        low, high = float(seen.min()), float(seen.max())
        if before >= 8 and np.isfinite(ramp := volts[first - before : last + 1].astype(float)).all():
            index = np.arange(len(ramp))
            line = np.polyval(np.polyfit(index, ramp, 1), index)
            if float(np.std(ramp - line)) <= self.trace.noise:
                low, high = sorted((float(line[before]), float(line[-1])))
        middle = (low + high) / 2
        return Reading(middle, math.hypot(self.trace.error(middle), (high - low) / 2))

    def _is_clipped(self, at: int) -> bool:
        """It has lain at its extreme for far longer than it took over the last codes on the way there."""
        trace = self.trace
        extreme, before = trace.extremes[self.row.rising], trace.volts[: at + 1]
        if before[-1] != extreme:
            return False
        flat = np.count_nonzero(before == extreme)
        near = np.count_nonzero(abs(before - extreme) <= max(3.5 * trace.step, 0.01 * abs(extreme))) - flat
        return bool(flat > 2 * near + 8)


def _first(flags: Flags, begin: int, end: int) -> int | None:
    index = begin + int(flags[begin:end].argmax())
    return index if flags[index] else None
