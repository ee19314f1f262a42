"""What the bench asks of each kind of instrument. Channels count from 1; values are in base SI units.

Every method returns only once the instrument has acted on it, so calls to different instruments keep their order.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray


class InstrumentError(Exception):
    """No reply, a garbled one, or a refused setting. The message names the instrument and the command."""


class OverRangeError(InstrumentError):
    """The instrument answered, but the signal is beyond the range in use."""


class UnsupportedError(InstrumentError):
    """This model cannot do what was asked, and nothing was sent. Its `Model` or `Output` tells beforehand."""


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str
    firmware: str


@dataclass(frozen=True)
class Sample:
    """One reading. The true value lies within `accuracy` of it, resolution and noise included."""

    value: float
    accuracy: float


@dataclass(frozen=True)
class Point:
    """An SMU's volts and amps, taken together at a `time` on its own clock."""

    time: float
    volts: Sample
    amps: Sample


@dataclass(frozen=True)
class Output:
    """What one source channel can be set to, and how well."""

    low: float
    high: float
    amps: float
    step: float
    gain_error: float
    offset_error: float
    overvoltage: tuple[float, float] | None = None  # The lowest and highest OVP setting of a supply that has one.
    least_amps: float = 0.0  # The lowest current limit of a supply.
    active_low: bool = True  # Whether a generator can rest high and pulse low.
    swing_error: float = 0.0  # A generator's further error in either level, as a share of the swing between them.


@dataclass(frozen=True)
class Edge:
    channel: int
    level: float
    rising: bool
    filtered: bool = False  # by the scope's high-frequency reject: spikes do not trigger, and an edge is some µs late


@dataclass(frozen=True)
class Trace:
    """One channel of a capture; time zero is the trigger, and `step` is the volts of one code."""

    start: float
    interval: float
    volts: NDArray[np.float64]
    accuracy: float
    clipped: bool
    step: float


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


@runtime_checkable
class Instrument(Protocol):
    def identify(self) -> Identity: ...

    def reset(self) -> None:
        """Forget what the last user left. No output is on afterwards."""

    def switch_off(self) -> None:
        """Every output off, or every relay open, and read back. Raises if that cannot be confirmed."""

    def close(self) -> None:
        """Hand the front panel back and drop the link."""


@runtime_checkable
class Supply(Instrument, Protocol):
    """A power supply. It sources current and cannot sink it."""

    @property
    def outputs(self) -> Mapping[int, Output]: ...

    def set_limits(self, channel: int, amps: float, overvoltage: float | None) -> None:
        """Set the current limit and the OVP. None asks for no OVP, and is all that an output without one takes."""

    def set_voltage(self, channel: int, volts: float) -> None: ...

    def set_output(self, channel: int, on: bool) -> None: ...

    def is_on(self, channel: int) -> bool: ...

    def is_limiting(self, channel: int) -> bool: ...

    def settling_time(self, channel: int, change: float) -> float:
        """The longest that the output takes to follow a setpoint that moved by `change` volts."""

    def measure_voltage(self, channel: int) -> Sample: ...

    def measure_current(self, channel: int) -> Sample: ...


@runtime_checkable
class Generator(Instrument, Protocol):
    """A function generator, with 50 Ω in series. Levels are open-circuit volts.

    A change of shape or polarity is made with the output off, and puts it back as it was. A change of levels or times
    within one shape is made live, and never takes the resting level outside the old and the new one.
    """

    @property
    def outputs(self) -> Mapping[int, Output]: ...

    def set_dc(self, channel: int, volts: float) -> None: ...

    def set_pwm(self, channel: int, low: float, high: float, frequency: float, duty: float) -> None:
        """A running pulse train; `duty` is in per cent."""

    def set_pulse(self, channel: int, rest: float, active: float, width: float) -> None:
        """Rest at one level, ready to fire one pulse to the other, which may be the lower."""

    def fire(self, channel: int) -> None:
        """Start this channel's pulse, and no other's. Returns without waiting for its end."""

    def set_output(self, channel: int, on: bool) -> None: ...


@runtime_checkable
class Scope(Instrument, Protocol):
    @property
    def channels(self) -> int: ...

    @property
    def time_error(self) -> float:
        """Of the timebase, as a fraction."""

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
        """Show only these channels, each over at least its (low, high) volts, sampled every `interval` or faster."""

    def arm(self) -> None:
        """Start one acquisition. Returns when an edge would be caught; with no trigger set, it starts by itself."""

    def wait(self, timeout: float) -> bool:
        """Whether the acquisition triggered and ended in time. If not, it is forced, so there is still a trace."""

    def read(self, channel: int) -> Trace:
        """The samples from `before` the trigger to `after` it."""


@runtime_checkable
class Load(Instrument, Protocol):
    def set_load(self, mode: Literal["CC", "CV", "CR"], level: float, amps: float) -> None:
        """Set the mode and its level. `amps` is the most that it is to draw."""

    def set_input(self, on: bool) -> None: ...

    def measure_voltage(self) -> Sample: ...

    def measure_current(self) -> Sample: ...


@runtime_checkable
class Meter(Instrument, Protocol):
    def input_resistance(self, up_to: float) -> float:
        """What it loads the node with, on the range for `up_to` volts."""

    def read_voltage(self, up_to: float) -> Sample:
        """The mean over one mains cycle, on the lowest range that holds `up_to` volts."""


@runtime_checkable
class SourceMeter(Instrument, Protocol):
    """A source-measure unit, which sources and sinks. Current out of its high terminal is positive."""

    @property
    def outputs(self) -> Mapping[int, Output]: ...

    def force_voltage(self, volts: float, amps: float) -> None:
        """Source a voltage, with `amps` as the compliance."""

    def force_current(self, amps: float, volts: float) -> None:
        """Source a current, with `volts` as the compliance."""

    def set_output(self, on: bool) -> None: ...

    def is_limiting(self) -> bool: ...

    def measure_voltage(self) -> Sample: ...

    def measure_current(self) -> Sample: ...


@runtime_checkable
class InCircuitMeter(Meter, Protocol):
    """A meter that can also serve the unpowered tests."""

    def read_loaded(self, up_to: float, quick: bool) -> Sample:
        """Reads with 10 MΩ across the input, so that an open lead shows 0 V, and not the last net's charge.

        A `quick` reading takes a fifth of a mains cycle, and so does not reject hum.
        """


@runtime_checkable
class InCircuitSource(SourceMeter, Protocol):
    """An SMU that can also serve the unpowered tests."""

    def read_point(self, quick: bool) -> Point:
        """Reads both quantities while it forces a voltage, or is held back by its compliance."""


@runtime_checkable
class Switch(Instrument, Protocol):
    def set_relays(self, closed: Collection[int]) -> None:
        """Leave exactly these closed, opening before closing, and read them back."""


class Emulator(Protocol):
    """Turns bytes into bytes, as a real unit does."""

    def complete(self, data: bytes) -> int:
        """How many of the leading bytes make up whole messages."""

    def respond(self, data: bytes) -> bytes:
        """Carry out whole messages, in the time that they take, and return any replies. Safe across threads."""
