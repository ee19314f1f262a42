"""What scope drivers share: one set-up, sent only where it changes, and one acquisition after another."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bdbench.instruments.drivers.scope_spec import Horizontal, ScopeSpec, Vertical
from bdbench.instruments.drivers.scpi import ScpiDriver, on_off, text
from bdbench.instruments.links import Link
from bdbench.instruments.roles import Edge, Trace

LATENCY = 0.05  # Assumed: the status can describe the previous acquisition for this long.
PATIENCE = 3.0
_SLOWEST_DOWNLOAD = 200e3  # Bytes a second.


@dataclass(frozen=True)
class SetUp:
    wanted: frozenset[int]
    verticals: Mapping[int, Vertical]  # Of the wanted channels and the trigger's.
    trigger: Edge | None
    source: int
    horizontal: Horizontal
    depth: int
    before: float
    after: float
    interval: float


@dataclass(frozen=True)
class Download:
    """One channel as the scope gave it: a Trace without its accuracy. `step` is the volts of one code."""

    start: float
    interval: float
    volts: NDArray[np.float64]
    clipped: bool
    step: float


@dataclass(frozen=True)
class Dialect:
    """Headers, with {} for the channel. Each number's header is also its query's."""

    display: str = ":CHAN{}:DISP "
    coupling: tuple[str, str] = (":CHAN{}:COUP ", "DC")
    probe: str = ":CHAN{}:PROB"
    scale: str = ":CHAN{}:SCAL"
    offset: str = ":CHAN{}:OFFS"
    offset_sign: int = -1  # Of the screen's centre.
    timebase: str = ":TIM:MAIN:SCAL"
    position: str = ":TIM:MAIN:OFFS"
    edge: tuple[tuple[str, str], ...] = ((":TRIG:MODE ", "EDGE"), (":TRIG:EDGE:SOUR ", "CHAN{}"))
    level: str = ":TRIG:EDGE:LEV"
    slope: str = ":TRIG:EDGE:SLOP "
    filter: tuple[str, str, str] = (":TRIG:COUP ", "DC", "HFR")  # The header, and its words for off and on.
    status: str = ":TRIG:STAT?"
    force: str = ":TFOR"
    shows_source: bool = True  # The trigger's channel is switched on, even if its trace is not wanted.


class ScopeDriver(ScpiDriver):
    _LOCAL = None
    _DIALECT: Dialect
    _READ_BACK = (":DISP", ":COUP", ":EDGE:SOUR", ":EDGE:SLOP", ":HFR", ":WAV:SOUR", ":WAV:MODE", ":WAV:FORM")

    def __init__(self, link: Link, spec: ScopeSpec) -> None:
        super().__init__(link, spec.model)
        self._spec = spec
        self._set_up: SetUp | None = None
        self._soonest_end = 0.0

    @property
    def channels(self) -> int:
        return self._spec.channels

    @property
    def time_error(self) -> float:
        return self._spec.time_error

    def switch_off(self) -> None:
        """A scope has no output."""

    def set_up(
        self,
        spans: Mapping[int, tuple[float, float]],
        *,
        probe: float,
        before: float,
        after: float,
        interval: float,
        trigger: Edge | None,
    ) -> None:
        self._set_up = None
        self._known.pop("acquisition", None)
        if not spans or probe not in self._spec.probes:
            probes = ", ".join(map(text, self._spec.probes))
            raise self._refusal("set-up", f"needs a channel, and a probe factor among {probes}")
        needed = dict(spans)
        if trigger:
            # The level must lie on its channel's screen, even if that channel is not shown.
            low, high = needed.get(trigger.channel, (0.0, 2 * trigger.level))
            needed[trigger.channel] = min(trigger.level, low, high), max(trigger.level, low, high)
        verticals = {channel: self._vertical(channel, *span, probe) for channel, span in needed.items()}
        horizontal = self._spec.horizontal(before, after)
        if not horizontal:
            raise self._unsupported(
                "timebase", f"cannot show from {before:g} s before the trigger to {after:g} s after"
            )
        depth = self._depth(verticals, horizontal.timebase, interval)
        source = trigger.channel if trigger else min(spans)
        set_up = SetUp(frozenset(spans), verticals, trigger, source, horizontal, depth, before, after, interval)
        self._apply(set_up)
        self._set_up = set_up

    def arm(self) -> None:
        set_up = self._require_set_up("arm")
        self._known.pop("acquisition", None)
        self._apply(set_up)
        is_waiting = self._start_single(set_up.horizontal.lead)
        self._soonest_end = self._link.clock.now()
        if is_waiting:
            self._soonest_end += set_up.horizontal.tail
        if is_waiting and not set_up.trigger:
            self._send(self._DIALECT.force)
        self._known["acquisition"] = "armed"

    def wait(self, timeout: float) -> bool:
        status = self._DIALECT.status
        set_up = self._require_set_up(status)
        if "acquisition" not in self._known:
            raise self._refusal(status, "arm the scope first")
        if self._known["acquisition"] == "armed":
            tail = set_up.horizontal.tail
            patience = timeout + tail - set_up.after
            # Polls grow further apart, so those that began now would overshoot the end of a long capture.
            pause = max(min(self._soonest_end - self._link.clock.now(), patience), 0.0)
            self._link.clock.sleep(pause)
            if self._poll_for(status, self._has_ended, patience - pause):
                if set_up.trigger:
                    self._confirm_trigger()
                self._known["acquisition"] = "triggered"
            else:
                self._send(self._DIALECT.force)
                self._await(status, self._has_ended, PATIENCE + 1.1 * tail, "the acquisition has not ended")
                self._known["acquisition"] = "forced"
        return bool(self._known["acquisition"] == "triggered")

    def read(self, channel: int) -> Trace:
        set_up = self._require_set_up("read")
        if self._known.get("acquisition") not in ("triggered", "forced") or channel not in set_up.wanted:
            raise self._refusal("read", f"there is no finished capture of channel {channel}")
        data = self._download(channel, set_up)
        accuracy = self._spec.accuracy(set_up.verticals[channel])
        return Trace(data.start, data.interval, data.volts, accuracy, data.clipped, data.step)

    @abstractmethod
    def _apply_acquisition(self, set_up: SetUp) -> None:
        """Set the memory depth, and whatever else the family needs."""

    @abstractmethod
    def _start_single(self, lead: float) -> bool:
        """Start one acquisition, and wait until an edge would be caught. Return whether it still waits for one."""

    @abstractmethod
    def _has_ended(self) -> bool: ...

    def _confirm_trigger(self) -> None:
        """Raise if the acquisition was ended by something else, where the unit can tell."""

    @abstractmethod
    def _download(self, channel: int, set_up: SetUp) -> Download: ...

    def _window(self, query: str, set_up: SetUp, origin: float, interval: float, points: float) -> range:
        """Which points of the record were asked for, counted from 0."""
        if not 0 < interval <= set_up.interval * 1.001:
            raise self._refusal(query, f"it sampled every {interval:g} s, not every {set_up.interval:g} s")
        first = math.floor((-set_up.before - origin) / interval + 1e-6)
        last = math.ceil((set_up.after - origin) / interval - 1e-6)
        if first < 0 or last >= points:
            raise self._refusal(query, f"the record, from {origin:g} s, does not hold the time asked for")
        return range(first, last + 1)

    def _check_step(self, query: str, step: float, vertical: Vertical, tolerance: float = 0.1) -> None:
        if not math.isclose(step * self._spec.codes_per_division, vertical.scale, rel_tol=tolerance):
            raise self._refusal(query, f"a step of {step:g} V does not fit {vertical.scale:g} V/div")

    def _block(self, query: str, points: int, width: int = 1) -> bytes:
        data = self._link.query_block(query, self._link.timeout + points * width / _SLOWEST_DOWNLOAD)
        if len(data) != points * width:
            raise self._link.reject(query, f"{len(data) // width} points came, not {points}")
        return data

    def _await(self, query: str, done: Callable[[], bool], timeout: float, failure: str) -> None:
        if not self._poll_for(query, done, timeout):
            self._known.clear()
            raise self._refusal(query, f"{failure} after {timeout:.3g} s")

    def _require_set_up(self, what: str) -> SetUp:
        if not self._set_up:
            raise self._refusal(what, "set the scope up first")
        return self._set_up

    def _vertical(self, channel: int, low: float, high: float, probe: float) -> Vertical:
        self._require_channel(channel, self.channels)
        vertical = self._spec.vertical(low, high, probe)
        if not vertical:
            raise self._unsupported(f"channel {channel}", f"cannot show {low:g} to {high:g} V with a {probe:g}× probe")
        return vertical

    def _depth(self, channels: Mapping[int, Vertical], timebase: float, interval: float) -> int:
        for depth, finest in self._spec.intervals(channels, timebase).items():
            if finest <= interval * (1 + 1e-9):
                return depth
        reason = f"{len(channels)} channel(s) at {timebase:g} s/div are sampled every {finest:g} s at best"
        raise self._unsupported("memory depth", f"{reason}, not {interval:g} s")

    def _apply(self, set_up: SetUp) -> None:
        if self._known.pop("set-up", None) != set_up:
            self._apply_channels(set_up)
            self._apply_trigger(set_up)
            timebase = set_up.horizontal.timebase
            position = set_up.horizontal.position
            self._set_in_turn(
                "time",
                (self._DIALECT.timebase, timebase, timebase / 1000),
                (self._DIALECT.position, position, timebase / 100),
            )
            self._apply_acquisition(set_up)
        self._known["set-up"] = set_up

    def _apply_channels(self, set_up: SetUp) -> None:
        dialect = self._DIALECT
        shown = set_up.verticals if dialect.shows_source else set_up.wanted
        self._set({dialect.display.format(n): on_off(n in shown) for n in range(1, self.channels + 1)})
        coupling_header, coupling = dialect.coupling
        for channel, vertical in set_up.verticals.items():
            self._set({coupling_header.format(channel): coupling})
            self._set_in_turn(
                f"channel {channel}",
                (dialect.probe.format(channel), vertical.probe, vertical.probe / 1000),
                (dialect.scale.format(channel), vertical.scale, vertical.scale / 1000),
                (dialect.offset.format(channel), dialect.offset_sign * vertical.centre, vertical.scale / 10),
            )

    def _apply_trigger(self, set_up: SetUp) -> None:
        dialect = self._DIALECT
        source = set_up.source
        trigger = set_up.trigger
        self._set({header: value.format(source) for header, value in dialect.edge})
        vertical = set_up.verticals[source]
        level = (source, vertical, trigger.level) if trigger else None
        if self._known.pop("level", None) != level and trigger:
            self._set_level(dialect.level.format(source), trigger.level, vertical.scale / 10)
        self._known["level"] = level
        slope = {dialect.slope.format(source): "POS" if trigger.rising else "NEG"} if trigger else {}
        # Even a capture that asks for no edge may take one. Through a filter, that would always be a rare one.
        header, off, on = dialect.filter
        self._set(slope | {header.format(source): on if trigger and trigger.filtered else off})

    def _set_level(self, header: str, volts: float, tolerance: float) -> None:
        self._set_exactly(header, volts, tolerance)

    def _set_in_turn(self, key: str, *settings: tuple[str, float, float]) -> None:
        """Send the (header, value, tolerance) settings from the first that has changed to the last.

        Each limits or rescales the next, so after one change all the later ones are sent too.
        """
        old = self._known.pop(key, ())
        for count, setting in enumerate(settings, 1):
            if settings[:count] != old[:count]:
                self._set_exactly(*setting)
        self._known[key] = settings

    def _set_exactly(self, header: str, value: float, tolerance: float) -> None:
        """Set a number and read it back, since the scope clamps one without a word."""
        command = f"{header} {text(value)}"
        self._link.write(command)
        self._check(command, header + "?", value, tolerance)
