"""What scope emulators share. 10× probes are fitted, and the inputs are looked at only when a command asks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bdbench.instruments.drivers.scope_spec import ScopeSpec, Vertical
from bdbench.instruments.emulators.scpi import ScpiEmulator
from bdbench.instruments.emulators.syntax import Choice, Number, ScpiError
from bdbench.instruments.emulators.terminal import Drive, Rig, Steady

Codes = NDArray[np.uint16]

_FITTED_PROBE = 10.0
_STALE_TIME = 0.03  # Assumed.
_REJECT_LAG = 3.2e-6  # Of the trigger's filter: Keysight's is at 50 kHz, and the others are assumed to be like it.


@dataclass
class Channel:
    """One input's settings. `centre` is the voltage in the middle of the screen."""

    shown: bool = False
    probe: float = 10.0
    scale: float = 1.0
    centre: float = 0.0
    coupling: str = "DC"
    bandwidth: object = "OFF"


@dataclass(frozen=True)
class Record:
    trigger: float
    triggered: bool
    start: float
    interval: float
    points: int
    channels: dict[int, Channel]
    codes: dict[tuple[int, int], Codes] = field(default_factory=dict)  # By channel and stride.


def _nearest(value: float, steps: tuple[float, ...]) -> float:
    return min(steps, key=lambda step: abs(math.log(step / value)))


class ScopeEmulator(ScpiEmulator):
    _FORM = ".6e"
    _OFFSET_SIGN = -1
    _LEVEL_REACH = 5.0  # Divisions from the centre.
    _BYTES_PER_SECOND = 1e6  # Assumed.
    _DIGITISES_LATE = False  # Only at the download, and only the points that it takes.

    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec, identity: str) -> None:
        super().__init__(rig, seed, spec.model, identity, spec.channels)
        self._spec = spec
        self._centre_code = spec.codes // 2
        self._noise = np.random.default_rng(self._deviations.noise.getrandbits(64))
        self._pace = 1 + spec.time_error / 2 * self._deviations.shares("time")[0]
        for n in range(1, spec.channels + 1):
            self._present(n, Drive(Steady(0.0), 10e6))

    def _define_vertical(self, probe: str, scale: str, offset: str) -> None:
        channel = self._channel
        spec = self._spec
        sign = self._OFFSET_SIGN

        def scales(n: int) -> Number:
            factor = channel(n).probe
            return Number(factor * spec.scales[0], factor * spec.scales[-1], "V", self._FORM, clamps=True)

        self._define(probe, Number(0.01, 1000, form=self._FORM), lambda n: channel(n).probe, self._set_probe)
        self._define(scale, scales, lambda n: channel(n).scale, self._set_scale)
        self._define(
            offset,
            Number(-1e5, 1e5, "V", self._FORM, clamps=True),
            lambda n: sign * channel(n).centre,
            lambda n, volts: setattr(channel(n), "centre", sign * volts),
        )

    def _define_horizontal(self, timebase: str, position: str, form: str) -> None:
        timebases = self._spec.timebases
        number = Number(timebases[0], timebases[-1], "S", self._FORM, clamps=True)
        self._define(timebase, number, lambda _: self._timebase, self._set_timebase)
        self._keep(position, Number(-5000, 5000, "S", form, clamps=True), "_position")

    def _reset(self) -> None:
        self._channels = {n: Channel(shown=n == 1) for n in range(1, self._spec.channels + 1)}
        self._timebase = 1e-6
        self._position = 0.0
        self._depth = self._spec.depths[0]
        self._source = 1
        self._slope = "POS"
        self._level = 0.0
        self._rejects_hf = False
        self._sweep = "AUTO"
        self._record: Record | None = None
        self._running = True
        self._stale = ("STOP", 0.0)
        self._settings: object = None
        self._restart(self._clock.now())

    def _channel(self, n: int) -> Channel:
        return self._channels[n or 1]

    @property
    def _in_use(self) -> list[int]:
        return [n for n, channel in self._channels.items() if channel.shown or n == self._source]

    @property
    def _window(self) -> float:
        return self._spec.divisions * self._timebase

    @property
    def _memory(self) -> int:
        """The depth of one channel. `_depth` is what it would be with no other in use."""
        return self._depth // self._spec.sharing(self._in_use)

    @property
    def _points(self) -> int:
        fastest = round(self._spec.top_rate * self._window) // self._spec.sharing(self._in_use)
        return min(self._memory, fastest)

    @property
    def _armed_at(self) -> float:
        return self._started + max(self._window / 2 - self._position, 0.0) * self._pace

    @property
    def _tail(self) -> float:
        return (self._window / 2 + self._position) * self._pace

    def _refresh(self) -> None:
        """Let each setting limit the next, without a word. A change starts the acquisition again."""
        for channel in self._channels.values():
            limit = self._spec.offset_limit(channel.scale, channel.probe)
            channel.centre = min(max(channel.centre, -limit), limit)
        source = self._channels[self._source]
        reach = self._LEVEL_REACH * source.scale
        self._level = min(max(self._level, source.centre - reach), source.centre + reach)
        self._position = max(self._position, -self._window / 2)
        channels = [tuple(vars(channel).values()) for channel in self._channels.values()]
        trigger = (self._source, self._slope, self._level, self._rejects_hf)
        settings = (channels, self._timebase, self._position, self._depth, trigger)
        if settings != self._settings:
            self._settings = settings
            self._restart(max(self._clock.now(), self._started))

    def _restart(self, time: float) -> None:
        self._started = time
        self._searched = time
        self._trigger: float | None = None

    def _set_probe(self, n: int, probe: float) -> None:
        if probe not in self._spec.probes:
            raise ScpiError(-224)
        channel = self._channel(n)
        ratio = probe / channel.probe
        channel.probe = probe
        channel.scale *= ratio
        channel.centre *= ratio

    def _set_scale(self, n: int, scale: float) -> None:
        channel = self._channel(n)
        channel.scale = channel.probe * _nearest(scale / channel.probe, self._spec.scales)

    def _set_timebase(self, _: int, seconds: float) -> None:
        self._timebase = _nearest(seconds, self._spec.timebases)

    def _set_sweep(self, _: int, sweep: str) -> None:
        if sweep == "SING":
            self._start()
        self._sweep = sweep

    def _start(self) -> None:
        ready = self._clock.now() + _STALE_TIME
        self._stale = ("RUN" if self._running else "STOP", ready)
        self._running = True
        self._record = None
        self._restart(ready)

    def _stop(self, _: int) -> None:
        if self._running and self._sweep != "SING":
            self._take_latest()
        self._running = False
        self._stale = ("STOP", 0.0)

    def _force(self, _: int) -> None:
        if self._running and self._trigger is None and self._clock.now() >= self._armed_at:
            self._trigger = self._clock.now()

    def _catch_up(self) -> None:
        if not self._running or self._sweep != "SING":
            return
        now = self._clock.now()
        if self._trigger is None and now > self._armed_at:
            # The searches overlap a little, so that no edge falls between two.
            self._trigger = self._edge(max(self._armed_at, self._searched - 1e-6))
            self._searched = now
        if self._trigger is not None and now >= self._trigger + self._tail:
            self._capture(self._trigger, True)
            self._running = False

    def _status(self, _: int) -> str:
        """The trigger status, in Rigol's words. RUN is while the memory before the trigger fills."""
        now = self._clock.now()
        stale, until = self._stale
        if now < until:
            return stale
        if not self._running:
            return "STOP"
        if now <= self._armed_at:
            return "RUN"
        trigger = self._trigger if self._sweep == "SING" else self._recent_edge()
        if trigger is not None:
            return "TD"
        return "AUTO" if self._sweep == "AUTO" else "WAIT"

    def _step(self, channel: Channel) -> float:
        return channel.scale / self._spec.codes_per_division

    def _shift(self, channel: Channel) -> float:
        """How many codes above the middle one lies 0 V."""
        return -channel.centre / self._step(channel)

    def _volts(self, channel: Channel, codes: Codes) -> NDArray[np.float64]:
        return (codes.astype(np.float64) - self._shift(channel) - self._centre_code) * self._step(channel)

    def _transfer(self, n: int, channel: Channel) -> tuple[float, float]:
        """Codes per volt at the probe's tip, and the code for 0 V."""
        gain_share, offset_share = self._deviations.shares(n)
        step = self._step(channel)
        gain = 1 + gain_share * self._spec.gain_error(channel.scale / channel.probe)
        error = offset_share * self._spec.offset_error(Vertical(channel.probe, channel.scale, channel.centre))
        slope = gain * channel.probe / _FITTED_PROBE / step
        return slope, self._centre_code + gain * self._shift(channel) + error / step

    def _edge(self, since: float) -> float | None:
        channel = self._channels[self._source]
        slope, zero = self._transfer(self._source, channel)
        level = (self._level / self._step(channel) + self._shift(channel) + self._centre_code - zero) / slope
        slopes = {"POS": [True], "NEG": [False]}.get(self._slope, [True, False])
        times = [self._crossing(level, rising, since) for rising in slopes]
        return min((time for time in times if time is not None), default=None)

    def _crossing(self, level: float, rising: bool, since: float) -> float | None:
        """Through the filter, an edge comes late, and a pulse that is over by then does not come at all."""
        terminal = self._rig.terminal(self._source)
        if not self._rejects_hf:
            return terminal.crossing(level, rising, since)
        time = terminal.crossing(level, rising, since - _REJECT_LAG, averaged=True)
        while time is not None and time + _REJECT_LAG <= self._clock.now():
            back = terminal.crossing(level, not rising, time, averaged=True)
            if back is None or back > time + _REJECT_LAG:
                return time + _REJECT_LAG
            time = terminal.crossing(level, rising, back + 1e-9, averaged=True)
        return None

    def _define_trigger_coupling(self, header: str, rejecting: str, reply: str) -> None:
        self._define(
            header,
            Choice("DC", rejecting),
            lambda _: reply if self._rejects_hf else "DC",
            lambda _, word: setattr(self, "_rejects_hf", word != "DC"),
        )

    def _recent_edge(self) -> float | None:
        since = self._clock.now() - self._tail - max(self._window, 0.1)
        return self._edge(max(since, self._armed_at))

    def _take_latest(self) -> None:
        """Capture what a running scope has on its screen."""
        last = self._clock.now() - self._tail
        if last > self._armed_at:
            edge = self._recent_edge()
            if edge is None:
                edge = self._trigger
            if edge is not None and edge <= last:
                self._capture(edge, True)
            elif self._sweep == "AUTO":
                self._capture(last, False)
            self._trigger = None

    def _latest(self) -> Record | None:
        """The last record; a running scope first gets the time to take one."""
        if self._running and self._sweep != "SING":
            self._clock.sleep(max(self._armed_at + 1.01 * self._tail + 1e-3 - self._clock.now(), 0.0))
            self._take_latest()
        return self._record

    def _capture(self, trigger: float, triggered: bool) -> None:
        channels = {n: replace(channel) for n, channel in self._channels.items() if channel.shown}
        start = self._position - self._window / 2
        points = self._points
        self._record = Record(trigger, triggered, start, self._window / points, points, channels)
        if self._sweep == "SING" and not self._DIGITISES_LATE:
            for n in channels:
                self._codes(self._record, n)

    def _codes(self, record: Record, n: int, stride: int = 1) -> Codes:
        if (n, stride) not in record.codes:
            times = np.arange(0, record.points, stride, dtype=np.float64)
            times = record.trigger + self._pace * (record.start + record.interval * times)
            record.codes[n, stride] = self._digitise(n, record.channels[n], times)
        return record.codes[n, stride]

    def _digitise(self, n: int, channel: Channel, times: NDArray[np.float64]) -> Codes:
        slope, zero = self._transfer(n, channel)
        noise = self._spec.noise_codes
        volts = np.zeros_like(times) if channel.coupling == "GND" else self._rig.terminal(n).sample(times)
        if channel.coupling == "AC":
            volts = volts - volts.mean()
        codes = volts * slope
        codes += zero + 0.5 - noise
        codes += self._noise.random(len(codes), np.float32) * (2 * noise)
        return np.clip(codes, 0, self._spec.codes - 1, out=codes).astype(np.uint16)

    def _block(self, data: bytes, digits: int = 9) -> bytes:
        self._clock.sleep(len(data) / self._BYTES_PER_SECOND)
        return b"#%d%0*d%b" % (digits, digits, len(data), data)
