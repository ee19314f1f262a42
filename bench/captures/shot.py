"""What a capture shows of a board: the pins that were probed, what is taken for the others, and what the outputs did.

Times here count samples.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bdbench.bench.captures.traces import Trace
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.reference_models.window import Window
from bdbench.testplans.edges import Flags, Indices, stretches
from bdbench.testplans.rows import levels_under
from bdbench.testplans.waveforms import Reading

_COMPARISON = re.compile(r"(\w+) > (\w+)")
_PULL_DOWN_OHMS = 5e3  # assumed: the most with which an IC empties a capacitor on its flag
_LEAST_LOGIC_HIGH = 1.5  # volts; a flag may be pulled up to any logic rail


class Signal(NamedTuple):
    """When a logic signal may be true, and when it surely is: sample by sample, or one answer for all the capture."""

    maybe: Flags | bool
    surely: Flags | bool


@dataclass(frozen=True)
class Stop:
    """An output leaves its running state at some time from `earliest` to `latest`, and is back at `end`."""

    output: str
    earliest: int
    latest: int
    end: int

    @property
    def time(self) -> Reading:
        return Reading((self.earliest + self.latest) / 2, (self.latest - self.earliest) / 2)


@dataclass(frozen=True)
class Activity:
    """The stretches in which an output is out of its running state."""

    name: str
    starts: Indices
    ends: Indices
    slack: int  # a switching pin may have been between two pulses when it stopped
    settling: int  # how long it takes to show that it has stopped
    lag: int = 0  # by how much a capacitor on it may delay its edge

    def is_stopped(self, at: int) -> bool:
        index = np.searchsorted(self.starts, at, "right") - 1
        return bool(index >= 0 and at < self.ends[index])

    def stops(self, first: int, last: int) -> list[Stop]:
        """The stops that may have begun between these times."""
        bounds = (max(first - self.slack, 1), last + 1 + self.lag)
        chosen = slice(*np.searchsorted(self.starts, bounds))
        pairs = zip(self.starts[chosen].tolist(), self.ends[chosen].tolist(), strict=True)
        return [Stop(self.name, start - 1 - self.lag, start + self.slack, end) for start, end in pairs]

    def last_restart(self, at: int) -> int:
        """When the output last came back to its running state, up to `at`. It is 0 if it never had to."""
        index = np.searchsorted(self.ends, at, "right")
        return int(self.ends[index - 1]) if index else 0


@dataclass(frozen=True)
class ScopeShot:
    part: Part
    board: Board
    traces: Mapping[str, Trace]  # by pin
    stated: Mapping[str, float]  # the levels that the user gave for pins that were not probed
    start: float
    interval: float
    points: int

    def time(self, sample: float) -> float:
        return self.start + sample * self.interval

    def samples(self, seconds: float) -> int:
        return int(np.ceil(min(seconds / self.interval, 1e15)))

    @cached_property
    def test_levels(self) -> dict[str, float]:
        return levels_under(Predictor(self.part, self.board), Conditions())

    @cached_property
    def levels(self) -> dict[str, float]:
        """The volts taken for a supply or control pin that is not probed: as stated, or as in the board file, or on."""
        inputs = [name for name, pin in self.part.pins.items() if pin.kind in ("supply", "control")]
        return {pin: self.test_levels.get(pin, 0.0) for pin in inputs} | self.board.operating | dict(self.stated)

    @cached_property
    def predictors(self) -> tuple[Predictor, Predictor]:
        """The model at the lowest and at the highest levels that the pins had, or may have had."""
        # A loop pin such as FB is anywhere up to the top of its range, where the bench holds it.
        outputs = {name for name, pin in self.part.pins.items() if pin.kind == "output"}
        tops = {pin: top for pin, top in self.test_levels.items() if pin in outputs}
        lowest = dict.fromkeys(tops, 0.0) | self.levels
        highest = tops | self.levels
        for pin, trace in self.traces.items():
            low, high = trace.usual
            low -= trace.error(low)
            high += trace.error(high)
            lowest[pin] = min(max(low, 0.0), tops.get(pin, low))
            highest[pin] = min(max(high, 0.0), tops.get(pin, high))
        predictor = Predictor(self.part, self.board)
        return predictor.at(lowest), predictor.at(highest)

    def window(self, ask: str | Callable[[Predictor], Window]) -> Window:
        """The window of an expression, or of a function of the model, over the levels that the pins may have had."""
        lowest, highest = self.predictors
        one = lowest(ask) if isinstance(ask, str) else ask(lowest)
        other = highest(ask) if isinstance(ask, str) else ask(highest)
        if one == other:
            return one
        return Window(
            low=min(one.low, other.low),
            expected=(one.expected + other.expected) / 2,
            high=max(one.high, other.high),
            source="assumed" if "assumed" in (one.source, other.source) else "derived",
            basis=f"{one.basis}, over the range of its pins",
        )

    @cached_property
    def period(self) -> int:
        """The longest that a clock can be, or that the pulses were apart."""
        longest = 1 / self.window("frequency").low
        for gate in self.gates:
            rhythm = self.traces[gate].rhythm
            if rhythm and rhythm.resolved:
                longest = max(longest, 1 / rhythm.frequency.value)
        return self.samples(longest)

    @cached_property
    def gates(self) -> list[str]:
        """The gate drives that were probed."""
        outputs = self.part.outputs
        return [name for name in outputs if name in self.traces and outputs[name].running == "switching"]

    @cached_property
    def flags(self) -> set[str]:
        """The outputs that report a fault, and that dimming leaves alone."""
        first = {next(iter(row.after_timer), "") for row in self.part.protections.values()}
        return {name for name, output in self.part.outputs.items() if name in first and output.running != "switching"}

    def is_slow(self, output: str) -> bool:
        """Whether a capacitor on the output hides when it was told to fall."""
        return self.board.schematic.has(f"C_{output}") and output not in self.flags

    def is_high(self, output: str) -> Flags:
        trace = self.traces[output]
        high = self.window(self.part.outputs[output].high).expected
        if output in self.flags and trace.extremes[1] > _LEAST_LOGIC_HIGH:
            high = min(high, trace.extremes[1])
        # A gate drive shrinks with its regulator, and must still be seen at that one's lockout.
        middle = high * (0.25 if output in self.gates else 0.5)
        margin = max(0.06 * high, trace.noise)
        if trace.volts[0] > middle:
            return ~trace.past(middle - margin, middle + margin)
        return trace.past(middle + margin, middle - margin)

    @cached_property
    def outputs(self) -> dict[str, Activity]:
        return {name: self._activity(name) for name in self.part.outputs if name in self.traces}

    def _activity(self, name: str) -> Activity:
        high = self.is_high(name)
        starts, ends = stretches(high if self.part.outputs[name].running == "low" else ~high)
        if name in self.gates:
            return self._gate_activity(name, starts, ends)
        has = self.board.schematic.has
        farads = self.window(f"C_{name}").high if name in self.flags and has(f"C_{name}") else 0
        ohms = self.window(f"Rtop_{name}").high if has(f"Rtop_{name}") else _PULL_DOWN_OHMS
        lag = self.samples(ohms * farads)
        return Activity(name, starts, ends, slack=0, settling=2 + lag, lag=lag)

    def _gate_activity(self, name: str, starts: Indices, ends: Indices) -> Activity:
        """Of the stretches in which a gate drive is low, keeps those too long to be the gap between two pulses."""
        rhythm = self.traces[name].rhythm
        is_resolved = rhythm is not None and rhythm.resolved and self.period >= 5
        lengths = ends - starts
        gaps = lengths[1:-1]
        slack = self.period
        settling = 2 * self.period
        if not is_resolved and (gaps.size > 4 or self.period < 20):
            # Pulses slip between the samples, so only a gap far longer than the usual ones is a stop.
            if gaps.size > 4:
                slack += 2 * int(np.percentile(gaps, 90))
            settling = 4 * slack + 8
        elif is_resolved and (gaps < settling).any():
            slack = int(gaps[gaps < settling].max()) + 1  # by then the next pulse was due
        long = (lengths >= settling) | (lengths == self.points)
        return Activity(name, starts[long], ends[long], slack, settling)

    def signal(self, name: str) -> Signal | None:
        """When one of the part's logic signals is true. None if the capture cannot tell."""
        when = self.part.signals[name].when if name in self.part.signals else None
        if not when:
            return None
        if when.startswith("not "):
            opposite = self.signal(when.removeprefix("not "))
            if opposite:
                return Signal(np.logical_not(opposite.surely), np.logical_not(opposite.maybe))
        match = _COMPARISON.fullmatch(when)
        if not match:
            return None
        pin, threshold = match.groups()
        low, high = self.window(threshold).ends
        if pin in self.traces:
            trace = self.traces[pin]
            low -= trace.error(low)
            high += trace.error(high)
            return Signal(trace.past(low, low - 2 * trace.noise), trace.past(high, high - 2 * trace.noise))
        if pin in self.levels:
            return Signal(self.levels[pin] > low, self.levels[pin] > high)
        return None

    def signal_on(self, pin: str) -> str:
        """The name of the first signal that compares this pin with a level, or "" if none does."""
        for name, signal in self.part.signals.items():
            if signal.when and signal.when.startswith(f"{pin} >"):
                return name
        return ""

    @cached_property
    def _switched_off(self) -> dict[str, tuple[Indices, Indices]]:
        """When each probed input that the IC needs high, such as STB or PWM, was not."""
        needed = [pin for pin, text in self.part.pin_mode if text == "high" and pin in self.traces]
        off = {}
        for pin in needed:
            signal = self.signal(self.signal_on(pin))
            if signal:
                off[pin] = stretches(np.logical_not(np.asarray(signal.surely)))
        return off

    def was_off(self, first: int, last: int, pins: list[str] | None = None) -> bool:
        """Whether such an input, or one of these `pins`, was not high at some time from `first` to `last`."""
        for pin, (starts, ends) in self._switched_off.items():
            index = np.searchsorted(ends, first, "right")
            if (pins is None or pin in pins) and index < len(starts) and starts[index] <= last:
                return True
        return False

    def is_commanded(self, stop: Stop) -> bool:
        """Whether an input told the output to stop. Of the inputs, a flag obeys only the enable pin."""
        pins = [self.part.enable] if stop.output in self.flags else None
        return self.was_off(stop.earliest - 1, stop.latest + 1, pins)

    def running_since(self, at: int) -> int | None:
        """How long the IC has been seen to be awake. A flag that a resistor pulls up does not show that."""
        lengths = []
        for name, activity in self.outputs.items():
            driven = self.part.outputs[name].running != "low" and not self.board.schematic.has(f"Rtop_{name}")
            if driven and not activity.is_stopped(at):
                lengths.append(at - activity.last_restart(at))
        if not lengths and not self.gates and self.part.enable in (*self.traces, *self.stated):
            return 0
        return max(lengths, default=None)
