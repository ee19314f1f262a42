"""What generator emulators share. Edges are instant; noise, PRBS and arbitrary shapes give only their offset."""

import math
from dataclasses import dataclass

from bdbench.instruments.drivers.generator import LEAST_AMPLITUDE, PEAK, RESISTANCE, GeneratorSpec
from bdbench.instruments.emulators.scpi import ScpiEmulator
from bdbench.instruments.emulators.terminal import Drive, Rig, Steady, Waveform
from bdbench.instruments.emulators.waveforms import Corners, Train, rectangle


@dataclass
class Channel:
    """Levels are open-circuit volts: the load setting only changes how they are counted."""

    on: bool = False
    load: float = 50.0
    polarity: str = "NORM"
    shape: str = "SIN"
    frequency: float = 1e3
    amplitude: float = 0.2
    offset: float = 0.0
    unit: str = "VPP"
    autorange: bool = True
    phase: float = 0.0
    duty: float = 50.0
    symmetry: float = 100.0
    width: float = 100e-6
    hold: str = "WIDT"
    edge: float = 10e-9
    limits_on: bool = False
    low_limit: float = -PEAK
    high_limit: float = PEAK
    burst: bool = False
    burst_mode: str = "TRIG"
    burst_period: float = 0.01
    burst_phase: float = 0.0
    cycles: float = 1.0
    source: str = "IMM"
    idle: str = ""  # Between bursts: TOP, BOTTOM or CENTER, or else the first point.
    origin: float = 0.0
    fired: float = -math.inf

    @property
    def divider(self) -> float:
        """The share of the open-circuit volts that the load setting counts on."""
        return 1.0 if self.load == math.inf else self.load / (self.load + RESISTANCE)

    @property
    def low(self) -> float:
        return self.offset - self.amplitude / 2

    @property
    def high(self) -> float:
        return self.offset + self.amplitude / 2

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.low_limit, self.high_limit) if self.limits_on else (-PEAK, PEAK)

    @property
    def burst_end(self) -> float:
        return self.fired + self.cycles / self.frequency if self.fired > -math.inf else -math.inf


class GeneratorEmulator(ScpiEmulator):
    _TOP_RAMP_FREQUENCY: float

    def __init__(self, rig: Rig, seed: int | None, spec: GeneratorSpec, identity: str) -> None:
        super().__init__(rig, seed, spec.model, identity, spec.channels)
        self._spec = spec

    def _reset(self) -> None:
        self._channels = {n: Channel() for n in range(1, self._channel_count + 1)}
        self._shown: dict[int, Channel] = {}

    def _channel(self, n: int) -> Channel:
        return self._channels[n or 1]

    def _finish(self) -> None:
        ends = [channel.burst_end for channel in self._channels.values() if channel.burst_end < math.inf]
        self._clock.sleep(max(max(ends, default=0.0) - self._clock.now(), 0.0))

    def _refresh(self) -> None:
        for n, channel in self._channels.items():
            shown = self._shown.get(n)
            if shown is None or vars(channel) != vars(shown):
                self._reconcile(channel)
                if shown and _timing(shown) != _timing(channel):
                    channel.fired = -math.inf  # Assumed: a change of timing ends the burst.
                self._shown[n] = Channel(**vars(channel))
                self._present(n, Drive(self._waveform(n, channel), RESISTANCE) if channel.on else None)

    def _reconcile(self, channel: Channel) -> None:
        """Move settings that do not fit together until they do. So an error does not mean that nothing changed."""
        floor, ceiling = channel.bounds
        if channel.shape != "DC":
            self._confine(channel, "amplitude", LEAST_AMPLITUDE, max(ceiling - floor, LEAST_AMPLITUDE))
            floor += channel.amplitude / 2
            ceiling -= channel.amplitude / 2
        self._confine(channel, "offset", floor, ceiling)
        if channel.shape in ("RAMP", "TRI"):
            self._confine(channel, "frequency", 0, self._TOP_RAMP_FREQUENCY)
        if channel.shape == "PULS":
            self._confine(channel, "width", self._spec.least_width, 1 / channel.frequency - self._spec.least_width)
        if channel.shape == "SQU":
            least = 100 * self._spec.least_width * channel.frequency
            self._confine(channel, "duty", least, 100 - least)
        if channel.burst and channel.shape == "DC":
            channel.burst = False
            self._conflict("not able to burst DC, burst turned off")
        if channel.burst and channel.source == "IMM" and channel.cycles < math.inf:
            self._confine(channel, "burst_period", channel.cycles / channel.frequency + 1e-6, math.inf)

    def _confine(self, channel: Channel, name: str, low: float, high: float) -> None:
        value = getattr(channel, name)
        fitted = min(max(value, low), high)
        if not math.isclose(fitted, value, rel_tol=1e-9, abs_tol=1e-12):
            setattr(channel, name, fitted)
            self._conflict(f"{name.replace('_', ' ')} changed")

    def _conflict(self, what: str, code: int = -221) -> None:
        """Report that a setting was moved or clipped. Most units do not tell."""

    def _levels(self, n: int, channel: Channel) -> tuple[float, float, float]:
        """Low, middle and high, as they really are. Inverting mirrors a wave about its offset."""
        swing = 0.0 if channel.shape == "DC" else channel.amplitude
        swing_share, _ = self._deviations.shares((n, "swing"))
        shift = swing_share * self._spec.swing_error * swing
        low = self._deviations.output(n, self._spec.level, channel.low) + shift
        middle = self._deviations.output(n, self._spec.level, channel.offset) + shift
        high = self._deviations.output(n, self._spec.level, channel.high) + shift
        return (high, middle, low) if channel.polarity == "INV" else (low, middle, high)

    def _first_point(self, channel: Channel, low: float, middle: float, high: float) -> float:
        return low if channel.shape == "PULS" else middle

    def _waveform(self, n: int, channel: Channel) -> Waveform:
        low, middle, high = self._levels(n, channel)
        corners = _cycle(channel, low, high)
        if not corners:
            return Steady(middle)
        period = 1 / channel.frequency
        if not channel.burst:
            return Train(corners, period, channel.origin - period * (channel.phase / 360 % 1))
        first = self._first_point(channel, low, middle, high)
        rest = {"TOP": high, "BOTTOM": low, "CENTER": middle}.get(channel.idle, first)
        if channel.burst_mode == "TRIG" and channel.source == "IMM":
            every = channel.burst_period if channel.cycles < math.inf else math.inf
            return Train(corners, period, channel.origin, channel.cycles, every, rest)
        if channel.burst_end > self._clock.now():
            return Train(corners, period, channel.fired, channel.cycles, rest=rest)
        return Steady(rest)

    def _fire(self, channels: list[Channel]) -> None:
        ready = [channel for channel in channels if channel.burst and channel.burst_mode == "TRIG"]
        if not ready:
            self._conflict("", -211)
        now = self._clock.now()
        for channel in ready:
            if now >= channel.burst_end:
                channel.fired = now

    def _set_shape(self, n: int, shape: str) -> None:
        channel = self._channel(n)
        if shape != channel.shape:
            channel.shape = shape
            channel.origin = self._clock.now()

    def _set_frequency(self, n: int, frequency: float) -> None:
        channel = self._channel(n)
        now = self._clock.now()
        if frequency != channel.frequency:
            phase = ((now - channel.origin) * channel.frequency) % 1
            channel.origin = now - phase / frequency
            if channel.hold == "DCYC":
                channel.width *= channel.frequency / frequency
            channel.frequency = frequency


def _timing(channel: Channel) -> tuple[object, ...]:
    return channel.shape, channel.frequency, channel.width, channel.burst, channel.burst_mode, channel.cycles


def _cycle(channel: Channel, low: float, high: float) -> Corners:
    middle = (low + high) / 2
    if channel.shape == "PULS":
        return rectangle(high, low, channel.width * channel.frequency)
    if channel.shape == "SQU":
        return rectangle(high, low, channel.duty / 100)
    if channel.shape in ("RAMP", "TRI"):
        peak = channel.symmetry / 200 if channel.shape == "RAMP" else 0.25
        return (0.0, middle), (peak, high), (1 - peak, low), (1.0, middle)
    if channel.shape == "SIN":
        return tuple((step / 32, middle + (high - middle) * math.sin(math.tau * step / 32)) for step in range(33))
    return ()
