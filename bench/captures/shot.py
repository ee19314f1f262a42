"""What a capture shows of a board: the pins that were probed, what is taken for the others, and what the outputs did.

Times here count samples.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bdbench.bench.captures.traces import Flags, Indices, Trace, stretches
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.reference_models.window import Window
from bdbench.testplans.rows import levels_under
from bdbench.testplans.waveforms import Reading

_COMPARISON = re.compile(r"(\w+) > (\w+)")
_PULL_DOWN_OHMS = 5e3  # assumed: the most with which an IC empties a capacitor on its flag
_LEAST_LOGIC_HIGH = 1.5  # volts; a flag may be pulled up to any logic rail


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
        """Those that may have begun between these times."""
        chosen = slice(*np.searchsorted(self.starts, (max(first - self.slack, 1), last + 1 + self.lag)))
        pairs = zip(self.starts[chosen].tolist(), self.ends[chosen].tolist(), strict=True)
        return [Stop(self.name, start - 1 - self.lag, start + self.slack, end) for start, end in pairs]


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
        """A supply or control pin that is not probed is as stated, or as the board file has it, or on."""
        inputs = [name for name, pin in self.part.pins.items() if pin.kind in ("supply", "control")]
        return {pin: self.test_levels.get(pin, 0.0) for pin in inputs} | self.board.operating | dict(self.stated)

    @cached_property
    def predictors(self) -> tuple[Predictor, Predictor]:
        """At the lowest and at the highest levels that the pins had, or may have had."""
        ranges = {pin: (volts, volts) for pin, volts in self.levels.items()}
        # A loop pin such as FB is anywhere up to the top of its range, where the bench holds it.
        outputs = {name for name, pin in self.part.pins.items() if pin.kind == "output"}
        loop = {pin: top for pin, top in self.test_levels.items() if pin in outputs}
        ranges = {pin: (0.0, top) for pin, top in loop.items()} | ranges
        for pin, trace in self.traces.items():
            low, high = (volts + side * trace.error(volts) for volts, side in zip(trace.usual, (-1, 1), strict=True))
            ranges[pin] = min(max(low, 0.0), loop.get(pin, low)), min(max(high, 0.0), loop.get(pin, high))
        at = Predictor(self.part, self.board).at
        return at({pin: ends[0] for pin, ends in ranges.items()}), at({pin: ends[1] for pin, ends in ranges.items()})

    def window(self, ask: str | Callable[[Predictor], Window]) -> Window:
        one, other = (predict(ask) if isinstance(ask, str) else ask(predict) for predict in self.predictors)
        if one == other:
            return one
        low, high, expected = min(one.low, other.low), max(one.high, other.high), (one.expected + other.expected) / 2
        basis = f"{one.basis}, over the range of its pins"
        return Window(low, expected, high, "assumed" if "assumed" in (one.source, other.source) else "derived", basis)

    @cached_property
    def period(self) -> int:
        """The longest that a clock can be, or that the pulses were apart."""
        seen = [1 / each.frequency.value for pin in self.gates if (each := self.traces[pin].rhythm) and each.resolved]
        return self.samples(max([1 / self.window("frequency").low, *seen]))

    @cached_property
    def gates(self) -> list[str]:
        return [name for name, each in self.part.outputs.items() if name in self.traces and each.running == "switching"]

    @cached_property
    def flags(self) -> set[str]:
        """The outputs that report a fault, and that dimming leaves alone."""
        first = {next(iter(row.after_timer), "") for row in self.part.protections.values()}
        return {name for name, each in self.part.outputs.items() if name in first and each.running != "switching"}

    def is_slow(self, output: str) -> bool:
        """A capacitor on it hides when it was told to fall."""
        return self.board.schematic.has(f"C_{output}") and output not in self.flags

    def is_high(self, output: str) -> Flags:
        trace, high = self.traces[output], self.window(self.part.outputs[output].high).expected
        if output in self.flags and trace.extremes[1] > _LEAST_LOGIC_HIGH:
            high = min(high, trace.extremes[1])
        # A gate drive shrinks with its regulator, and must still be seen at that one's lockout.
        middle, margin = high * (0.25 if output in self.gates else 0.5), max(0.06 * high, trace.noise)
        return (
            ~trace.past(middle - margin, middle + margin)
            if trace.volts[0] > middle
            else trace.past(middle + margin, middle - margin)
        )

    @cached_property
    def outputs(self) -> dict[str, Activity]:
        return {name: self._activity(name) for name in self.part.outputs if name in self.traces}

    def _activity(self, name: str) -> Activity:
        high = self.is_high(name)
        starts, ends = stretches(high if self.part.outputs[name].running == "low" else ~high)
        if name not in self.gates:
            has = self.board.schematic.has
            farads = self.window(f"C_{name}").high if name in self.flags and has(f"C_{name}") else 0
            ohms = self.window(f"Rtop_{name}").high if has(f"Rtop_{name}") else _PULL_DOWN_OHMS
            lag = self.samples(ohms * farads)
            return Activity(name, starts, ends, 0, 2 + lag, lag)
        rhythm, slack, settling = self.traces[name].rhythm, self.period, 2 * self.period
        gaps, is_resolved = (ends - starts)[1:-1], rhythm is not None and rhythm.resolved and self.period >= 5
        if not is_resolved and (gaps.size > 4 or self.period < 20):
            # Pulses slip between the samples, so only a gap far longer than the usual ones is a stop.
            slack += 2 * int(np.percentile(gaps, 90)) if gaps.size > 4 else 0
            settling = 4 * slack + 8
        elif is_resolved and (gaps < settling).any():
            slack = int(gaps[gaps < settling].max()) + 1  # by then the next pulse was due
        long = (ends - starts >= settling) | (ends - starts == self.points)
        return Activity(name, starts[long], ends[long], slack, settling)

    def signal(self, name: str) -> tuple[Flags | bool, Flags | bool] | None:
        """When a logic signal may be true, and when it surely is. None if the capture cannot tell."""
        when = (self.part.signals[name].when if name in self.part.signals else None) or ""
        if when.startswith("not ") and (other := self.signal(when.removeprefix("not "))):
            return np.logical_not(other[1]), np.logical_not(other[0])
        if not (match := _COMPARISON.fullmatch(when)):
            return None
        low, high = self.window(match[2]).ends
        if trace := self.traces.get(match[1]):
            low, high = low - trace.error(low), high + trace.error(high)
            return trace.past(low, low - 2 * trace.noise), trace.past(high, high - 2 * trace.noise)
        return (self.levels[match[1]] > low, self.levels[match[1]] > high) if match[1] in self.levels else None

    def signal_on(self, pin: str) -> str:
        """The first that compares this pin with a level."""
        return next((name for name, each in self.part.signals.items() if (each.when or "").startswith(f"{pin} >")), "")

    @cached_property
    def _switched_off(self) -> dict[str, tuple[Indices, Indices]]:
        """When each probed input that the IC needs high, such as STB or PWM, was not."""
        needed = [pin for pin, text in self.part.pin_mode if text == "high" and pin in self.traces]
        known = {pin: self.signal(self.signal_on(pin)) for pin in needed}
        return {pin: stretches(np.logical_not(np.asarray(each[1]))) for pin, each in known.items() if each}

    def was_off(self, first: int, last: int, pins: list[str] | None = None) -> bool:
        for pin, (starts, ends) in self._switched_off.items():
            index = np.searchsorted(ends, first, "right")
            if (pins is None or pin in pins) and index < len(starts) and starts[index] <= last:
                return True
        return False

    def is_commanded(self, stop: Stop) -> bool:
        pins = [self.part.enable] if stop.output in self.flags else None
        return self.was_off(stop.earliest - 1, stop.latest + 1, pins)

    def running_since(self, at: int) -> int | None:
        """How long the IC has been seen to be awake. A flag that a resistor pulls up does not show that."""
        lengths = []
        for name, activity in self.outputs.items():
            driven = self.part.outputs[name].running != "low" and not self.board.schematic.has(f"Rtop_{name}")
            if driven and not activity.is_stopped(at):
                index = np.searchsorted(activity.ends, at, "right")
                lengths.append(at - (int(activity.ends[index - 1]) if index else 0))
        if not lengths and not self.gates and self.part.enable in (*self.traces, *self.stated):
            return 0
        return max(lengths, default=None)
