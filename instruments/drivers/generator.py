"""What generator drivers share: which changes can be made live, and in what order. A family gives its dialect."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.scpi import ScpiDriver, text
from bdbench.instruments.links import Link
from bdbench.instruments.roles import Output

PEAK = 10.0
RESISTANCE = 50.0
LEAST_AMPLITUDE = 2e-3
_ASSUMED_LEVEL = Accuracy(1 * PERCENT, 4e-3, 1e-3)


@dataclass(frozen=True)
class GeneratorSpec:
    model: str
    channels: int
    hertz: float
    least_width: float = 16e-9
    level: Accuracy = _ASSUMED_LEVEL
    swing_error: float = 0.0
    active_low: bool = True

    @property
    def short_width(self) -> float:
        """The shortest pulse that is asked of it."""
        return 1.25 * self.least_width

    @property
    def outputs(self) -> dict[int, Output]:
        output = Output(
            low=-PEAK,
            high=PEAK,
            amps=PEAK / RESISTANCE,
            step=self.level.step,
            gain_error=self.level.gain,
            offset_error=self.level.offset,
            active_low=self.active_low,
            swing_error=self.swing_error,
        )
        return dict.fromkeys(range(1, self.channels + 1), output)


@dataclass(frozen=True)
class Wave:
    """What one channel plays. A pulse's `width` and `period` are the unit's settings; an inverted one rests high."""

    shape: Literal["DC", "SQU", "PULS"]
    low: float
    high: float
    frequency: float = 0.0
    duty: float = 0.0
    width: float = 0.0
    period: float = 0.0
    inverted: bool = False


SCPI_HEADERS = {
    "offset": "SOUR{}:VOLT:OFFS ",
    "high": "SOUR{}:VOLT:HIGH ",
    "low": "SOUR{}:VOLT:LOW ",
    "frequency": "SOUR{}:FREQ ",
    "duty": "SOUR{}:FUNC:SQU:DCYC ",
    "period": "SOUR{}:FUNC:PULS:PER ",
    "width": "SOUR{}:FUNC:PULS:WIDT ",
}


class GeneratorDriver(ScpiDriver):
    _LOCAL = None
    # Headers and commands, with {} for the channel.
    _HEADERS: Mapping[str, str] = SCPI_HEADERS
    _OUTPUT = "OUTP{}"
    _FIRE: str

    def __init__(self, link: Link, spec: GeneratorSpec) -> None:
        super().__init__(link, spec.model)
        self._spec = spec
        self._outputs = spec.outputs

    @property
    def outputs(self) -> Mapping[int, Output]:
        return self._outputs

    def reset(self) -> None:
        super().reset()
        for channel in self._outputs:
            self.set_dc(channel, 0.0)

    def switch_off(self) -> None:
        outputs = [self._OUTPUT.format(channel) for channel in self._outputs]

        def confirm() -> None:
            for output in outputs:
                self._confirm(output + " ", output + "?", False)

        self._switch_off([output + " OFF" for output in outputs], confirm)

    def set_dc(self, channel: int, volts: float) -> None:
        self._play(channel, Wave("DC", volts, volts))

    def set_pwm(self, channel: int, low: float, high: float, frequency: float, duty: float) -> None:
        if duty in (0, 100):
            self.set_dc(channel, high if duty else low)
            return
        self._require(f"channel {channel} frequency", frequency, 1e-3, 10e6, "Hz")
        least = max(0.01, 100 * self._spec.least_width * frequency)
        self._require(f"channel {channel} duty", duty, least, 100 - least, "%")
        self._play(channel, Wave("SQU", low, high, frequency, duty))

    def set_pulse(self, channel: int, rest: float, active: float, width: float) -> None:
        self._require(f"channel {channel} pulse width", width, self._spec.short_width, 1000, "s")
        inverted = active < rest
        if inverted and not self._spec.active_low:
            raise self._unsupported(f"channel {channel} pulse", f"the {self._model} cannot rest high and pulse low")
        width, period = self._pulse_timing(width, inverted)
        low, high = sorted((rest, active))
        self._play(channel, Wave("PULS", low, high, width=width, period=period, inverted=inverted))

    def fire(self, channel: int) -> None:
        wave = self._known.get(f"wave {channel}")
        command = self._FIRE.format(channel)
        if not wave or wave.shape != "PULS" or not self._known.get(self._OUTPUT.format(channel) + " "):
            raise self._refusal(command, "set a pulse and switch the output on first")
        self._finish_pulse(channel)
        self._send(command)
        self._known[f"busy {channel}"] = self._link.clock.now() + wave.period

    def set_output(self, channel: int, on: bool) -> None:
        self._require_channel(channel, len(self._outputs))
        output = self._OUTPUT.format(channel)
        if on:
            if f"wave {channel}" not in self._known:
                raise self._refusal(f"{output} ON", "its levels are not known; set them first")
            if not self._known.get(output + " "):
                self._finish_pulse(channel)
        self._switch(output + " ", output + "?", on)

    def _pulse_timing(self, width: float, inverted: bool) -> tuple[float, float]:
        """The width and a period barely longer, since the next trigger is ignored until it ends."""
        return width, 1.01 * width + 1e-6

    @abstractmethod
    def _reshape(self, channel: int, wave: Wave) -> None:
        """From any state to this wave, with the output off."""

    def _verify(self, channel: int, wave: Wave) -> None:
        """Read the wave back, on a unit that clamps a number without a word."""

    def _expect(self, query: str, name: str, actual: float, wanted: float, tolerance: float = 0.0) -> None:
        if not math.isclose(actual, wanted, rel_tol=1e-4, abs_tol=tolerance):
            self._known.clear()
            raise self._refusal(query, f"its {name} reads back {actual:g}, not {wanted:g}")

    def _finish_pulse(self, channel: int) -> None:
        busy_until = self._known.pop(f"busy {channel}", 0.0)
        self._link.clock.sleep(max(busy_until - self._link.clock.now(), 0.0))

    def _play(self, channel: int, wave: Wave) -> None:
        self._require_channel(channel, len(self._outputs))
        for volts in (wave.low, wave.high):
            self._require(f"channel {channel} level", volts, -PEAK, PEAK, "V")
        if wave.shape != "DC":
            swing = round(wave.high - wave.low, 9)
            self._require(f"channel {channel} amplitude", swing, LEAST_AMPLITUDE, 2 * PEAK, "V")
        key = f"wave {channel}"
        old: Wave | None = self._known.pop(key, None)
        if old and (old.shape, old.inverted) == (wave.shape, wave.inverted):
            if wave != old:
                self._finish_pulse(channel)
                self._send(*self._changes(channel, old, wave))
                self._verify(channel, wave)
            self._known[key] = wave
            return
        was_on = self._flag(self._OUTPUT.format(channel) + "?")
        if was_on:
            self.set_output(channel, False)
        self._known.pop(f"busy {channel}", None)
        self._reshape(channel, wave)
        self._verify(channel, wave)
        self._known[key] = wave
        if was_on:
            self.set_output(channel, True)

    def _shaping(self, channel: int, wave: Wave) -> list[str]:
        """The SCPI commands that give a wave its shape, levels and times."""
        source = f"SOUR{channel}:"
        if wave.shape == "DC":
            return [f"{source}FUNC DC", *self._changes(channel, None, wave)]
        # Start from settings that suit any amplitude and frequency, or the unit reports a conflict.
        timing = "FUNC:SQU:DCYC 50" if wave.shape == "SQU" else f"FUNC:PULS:WIDT {text(self._spec.short_width)}"
        start = [f"{source}VOLT:OFFS 0", source + timing, f"{source}FUNC {wave.shape}"]
        return start + self._changes(channel, None, wave)

    def _changes(self, channel: int, old: Wave | None, new: Wave) -> list[str]:
        """The commands from one wave to another of its shape, in an order in which none drags or squeezes another.

        With no `old`, the wave is centred on zero, with a short pulse or a duty of 50 %.
        """
        if new.shape == "DC":
            return [self._HEADERS["offset"].format(channel) + text(new.low)]
        commands = []
        for name in _safe_order(old, new):
            value = getattr(new, name)
            if not old or getattr(old, name) != value:
                commands.append(self._HEADERS[name].format(channel) + text(value))
        return commands


def _safe_order(old: Wave | None, new: Wave) -> list[str]:
    """The settings of a square wave or a pulse. Of each pair, the one that makes room for the other comes first."""
    old_high = old.high if old else LEAST_AMPLITUDE / 2
    levels = ["high", "low"] if new.high >= old_high else ["low", "high"]
    if new.shape == "SQU":
        slower = not old or new.frequency <= old.frequency
        times = ["frequency", "duty"] if slower else ["duty", "frequency"]
    else:
        longer = not old or new.period >= old.period
        times = ["period", "width"] if longer else ["width", "period"]
    return levels + times
