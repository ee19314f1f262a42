"""When a protection row's fault was present in a capture, and the level of its pin when an output answered."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cached_property

import numpy as np

from bdbench.bench.captures.shot import ScopeShot, Signal, Stop
from bdbench.bench.captures.traces import Trace
from bdbench.reference_models.tables import Protection, State
from bdbench.reference_models.window import Window
from bdbench.testplans.edges import Flags, stretches
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.waveforms import Reading

_PROBE_OHMS = 10e6
_FITTED = 400  # samples at most, for the line that takes the noise off a ramp


@dataclass(frozen=True)
class Episode:
    """One spell of a fault, in samples.

    A good part may see it from `begin` to `end`, and must see it from `sure` to `sure_end`.
    """

    begin: int
    end: int
    sure: int | None
    sure_end: int


@dataclass(frozen=True)
class Watch:
    """Follows the pin of one protection row through one capture."""

    shot: ScopeShot
    row: Protection

    @staticmethod
    def can_see(shot: ScopeShot, row: Protection) -> bool:
        """Whether the capture shows what the row's comparator sees.

        Not so for a comparator inside the IC, nor for one that a flag pulling its own pin low would seem to trip.
        """
        watches_pin = re.search(rf"\b{row.pin}(?:\b|_)", row.watch or row.pin)
        return row.pin in shot.traces and bool(watches_pin) and (row.rising or row.pin not in shot.part.outputs)

    @cached_property
    def plan(self) -> RowPlan:
        return RowPlan(self.shot.predictors[1], self.row)

    @cached_property
    def is_of_peaks(self) -> bool:
        """Whether the row compares the peak of each switching period, and not the pin itself."""
        return f"{self.row.pin}_" in (self.row.watch or "")

    @cached_property
    def trace(self) -> Trace:
        """What the row's comparator sees."""
        at_the_pin = self.shot.traces[self.row.pin]
        return at_the_pin.peaks(self.shot.period) if self.is_of_peaks else at_the_pin

    @property
    def _steady(self) -> Trace:
        """The trace that is past the level only while the fault is sure to count.

        A spike at the start of each pulse is blanked, so only a level that stays is sure to.
        """
        return self.shot.traces[self.row.pin] if self.row.rising else self.trace

    def near_and_far(self, window: Window) -> tuple[float, float]:
        """The ends of a window, in the order in which the pin meets them on its way to the fault."""
        low, high = window.ends
        return (low, high) if self.row.rising else (high, low)

    @cached_property
    def detect(self) -> Window:
        return self.shot.window(lambda predict: RowPlan(predict, self.row).detect)

    @cached_property
    def timer(self) -> Window:
        """How long the row's timer may run. A probe on its capacitor takes some of the current, and slows it."""
        window = self.shot.window(lambda predict: predict.timer(self.row))
        timer = self.row.timer
        if timer and timer.capacitor in self.shot.traces:
            amps = min(map(abs, self.shot.window(timer.current or "0").ends))
            share = min(self.shot.window(timer.level or "0").high / (amps * _PROBE_OHMS), 0.99)
            basis = f"{window.basis}, allowing for a 10 MΩ probe on {timer.capacitor}"
            return replace(window, high=window.high * -math.log1p(-share) / share, basis=basis)
        return window

    @cached_property
    def signals(self) -> dict[str, Signal | None]:
        """The logic signals that enable the row. One that the capture cannot tell is None."""
        names = (*self.row.when, *self.row.start_when, self.shot.signal_on(self.shot.part.enable))
        return {name: self.shot.signal(name) for name in names if name}

    @property
    def may_be_enabled(self) -> bool:
        """Whether each signal that the capture can tell may be true at some time."""
        return all(np.any(signal.maybe) for signal in self.signals.values() if signal)

    @property
    def probed_outputs(self) -> set[str]:
        """The probed outputs that the row acts on, at once or after its timer."""
        return (self.row.at_once | self.row.after_timer).keys() & self.shot.outputs.keys()

    def masked_for(self, episode: Episode) -> int:
        """How long a signal that was not probed, such as soft start, may yet have held the row back."""
        if all(self.signals.values()):
            return 0
        awake = self.shot.running_since(max(episode.begin - self.shot.period, 0)) or 0
        return max(self.shot.samples(self.shot.window("start_time").high) - awake, 0)

    def _acting(self, actions: Mapping[str, State], when: str) -> list[str]:
        """The probed outputs whose edge shows when the row acted."""
        shot = self.shot
        names = []
        for name, state in actions.items():
            if name not in shot.outputs or name == self.row.pin or shot.is_slow(name):
                continue
            if state in (shot.part.outputs[name].running, "cut"):
                continue
            if not any(fnmatch(f"{when}.{name.lower()}", pattern) for pattern in self.row.untestable):
                names.append(name)
        return names

    @cached_property
    def quick(self) -> list[str]:
        """The probed outputs that answer at once."""
        return self._acting(self.row.at_once, "at_once")

    @cached_property
    def late(self) -> list[str]:
        """The probed outputs that show the end of the timer.

        Not one whose pulses are cut short first: they could be missed, and it would seem to stop.
        """
        acting = self._acting(self.row.after_timer, "after_timer")
        return [name for name in acting if name not in self.quick and self.row.at_once.get(name) != "cut"]

    def episodes(self) -> Iterator[Episode]:
        """The spells of the fault that are long enough to matter, or in which an output stopped."""
        if not self.may_be_enabled:
            return
        may, sure = self._past_the_level()
        # Some signals must hold throughout the fault, and others only as it starts.
        may_start: Flags | bool = True
        sure_to_start: Flags | bool = True
        for name, signal in self.signals.items():
            if not signal:
                continue
            if name in self.row.start_when:
                may_start = may_start & signal.maybe
                sure_to_start = sure_to_start & signal.surely
            else:
                may = may & signal.maybe
                sure = sure & signal.surely
        can_start = may & may_start
        must_start = sure & sure_to_start
        for begin, end in self._stretches_that_matter(may):
            first = _first(can_start, begin, end)
            if first is None:
                continue
            certain = _first(must_start, first, end)
            sure_end = end if certain is None else _end_of_stretch(sure, certain, end)
            yield Episode(first, end, certain, sure_end)

    def _past_the_level(self) -> tuple[Flags, Flags]:
        """When a good part's comparator may be tripped, and when it must be, allowing for the scope's errors."""
        trace = self.trace
        sign = self.plan.sign
        near, far = self.near_and_far(self.detect)
        release = near
        if not self.row.percent_of:
            release, _ = self.near_and_far(self.shot.window(self.row.release_level))
        near -= sign * trace.error(near)
        far += sign * trace.error(far)
        surely_released = sign * min(sign * release - trace.error(release), sign * near)
        may = trace.past(near, surely_released - sign * 2 * trace.noise)
        sure = self._steady.past(far, far - sign * 2 * self._steady.noise)
        return may, sure

    def _stretches_that_matter(self, may: Flags) -> Iterator[tuple[int, int]]:
        """The stretches that are long enough, or last to the end of the capture, or hold the stop of an output."""
        shot = self.shot
        begins, ends = stretches(may)
        shortest = 2 * shot.period if self.quick else shot.samples(self.timer.low / 4)
        matters = ends - begins >= shortest
        matters |= ends == shot.points
        for name in self.late:
            activity = shot.outputs[name]
            stops_before = np.searchsorted(activity.starts, begins)
            stops_by_the_end = np.searchsorted(activity.starts, ends + 2 + activity.lag)
            matters |= stops_before < stops_by_the_end
        return zip(begins[matters].tolist(), ends[matters].tolist(), strict=True)

    def step(self, episode: Episode, until: int) -> Reading | None:
        """When the fault came, if it came so suddenly that the level of the comparator hardly matters to that."""
        shot = self.shot
        trace = self.trace
        begin = episode.begin
        sharp = 4 * shot.period if self.quick or self.is_of_peaks else 2  # the most samples that a step may take
        if not self.quick:
            sharp = max(sharp, shot.samples(self.timer.width / 2))
        if begin == 0:
            return None
        arrived = episode.sure
        if arrived is None or arrived - begin > sharp:  # it may have jumped into the window and not across it
            way = self.plan.sign * trace.volts[begin : max(until, begin) + 1]
            arrived = begin + int(np.argmax(way >= way.max() - 3 * trace.noise))
            jump = self.plan.sign * (trace.volts[arrived] - trace.volts[max(begin - sharp, 0)])
            if arrived - begin > sharp or jump < max(8 * trace.noise, self.detect.width / 2):
                return None
        first = begin - 1
        if self.is_of_peaks and not self.row.rising:
            first -= 2 * shot.period  # peaks fall late
        return Reading((first + arrived) / 2, (arrived - first) / 2)

    def time_past_typical(self, episode: Episode) -> int:
        """For how many samples of the episode the pin is past the typical level."""
        volts = self._steady.volts[episode.begin : episode.end]
        return int(np.count_nonzero(self.plan.sign * (volts - self.detect.expected) > 0))

    def level(self, stop: Stop, since: int | None = None) -> Reading | None:
        """The pin when the comparator must have switched, or None if it was off the screen. It rose from `since`."""
        shortest, longest = self._delay_of(stop.output)
        first = stop.earliest - longest
        last = min(stop.latest - shortest, self.shot.points - 1)
        if first < 0:
            return None
        seen = self.trace.volts[first : last + 1].astype(float)
        if not np.isfinite(seen).all() or self._is_clipped(first):
            return None
        as_sampled = (float(seen.min()), float(seen.max()))
        low, high = self._along_the_ramp(first, last, since) or as_sampled
        middle = (low + high) / 2
        return Reading(middle, math.hypot(self.trace.error(middle), (high - low) / 2))

    def _delay_of(self, output: str) -> tuple[int, int]:
        """The fewest and the most samples from the comparator's switching to the output's answer."""
        shot = self.shot
        if output not in self.quick:
            return shot.samples(self.timer.low) - 1, shot.samples(self.timer.high)
        mask = self.row.mask_clocks
        clocks = mask + 2 if mask else 1
        return 0, clocks * shot.period

    def _along_the_ramp(self, first: int, last: int, since: int | None) -> tuple[float, float] | None:
        """The lowest and highest volts from `first` to `last`, on a straight line fitted to take off the noise.

        None if the ramp is too short or not straight.
        """
        if since is None:
            return None
        before = min((first - since) // 2, _FITTED)
        if before < 8:
            return None
        ramp = self.trace.volts[first - before : last + 1].astype(float)
        if not np.isfinite(ramp).all():
            return None
        index = np.arange(len(ramp))
        line = np.polyval(np.polyfit(index, ramp, 1), index)
        if float(np.std(ramp - line)) > self.trace.noise:
            return None
        low, high = sorted((float(line[before]), float(line[-1])))
        return low, high

    def _is_clipped(self, at: int) -> bool:
        """Whether the trace is off the screen at this sample.

        It has then lain at its extreme for far longer than it took over the last codes on the way there.
        """
        trace = self.trace
        lowest, highest = trace.extremes
        extreme = highest if self.row.rising else lowest
        before = trace.volts[: at + 1]
        if before[-1] != extreme:
            return False
        flat = np.count_nonzero(before == extreme)
        near = np.count_nonzero(abs(before - extreme) <= max(3.5 * trace.step, 0.01 * abs(extreme))) - flat
        return bool(flat > 2 * near + 8)


def _first(flags: Flags, begin: int, end: int) -> int | None:
    """The first sample from `begin` to `end` that is true, if any is."""
    index = begin + int(flags[begin:end].argmax())
    return index if flags[index] else None


def _end_of_stretch(flags: Flags, begin: int, end: int) -> int:
    """The first sample from `begin` on that is false, or else `end`."""
    lost = _first(~flags[begin:end], 0, end - begin)
    return end if lost is None else begin + lost
