"""Siglent SDG1000X and SDG2000X, both as one SDG2042X was seen to behave."""

import math
from collections.abc import Iterator
from contextlib import suppress

from bdbench.instruments.drivers.generator import LEAST_AMPLITUDE, PEAK, GeneratorSpec
from bdbench.instruments.emulators.generator import Channel, GeneratorEmulator
from bdbench.instruments.emulators.syntax import Number, ScpiError, word_for
from bdbench.instruments.emulators.terminal import Rig

_SHAPES = {"SINE": "SIN", "SQUARE": "SQU", "RAMP": "RAMP", "PULSE": "PULS", "NOISE": "NOIS", "DC": "DC"}
_SOURCES = {"INT": "IMM", "EXT": "EXT", "MAN": "BUS"}
_UNITS = {"FRQ": "HZ", "PERI": "S", "WIDTH": "S", "RISE": "S", "FALL": "S", "PRD": "S"}
_TOP_PULSE_FREQUENCY = 25e6
_SHAPE_TIME = 0.02
_SWITCHING_TIME = 0.15


def _number(key: str, text: str) -> float:
    return Number(0, 0, _UNITS.get(key, "V")).unchecked(text)


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _as_shown(channel: Channel, volts: float) -> float:
    """Open-circuit volts as the load setting counts them, with no rounding dust and no negative zero."""
    return round(channel.divider * volts, 9) + 0.0


def _pairs(fields: tuple[str, ...], *alone: str) -> Iterator[tuple[str, str]]:
    """Keys with their values, left to right; those in `alone` have none."""
    rest = iter(fields)
    for key in rest:
        yield key, "" if key in alone else next(rest, "")


class SdgEmulator(GeneratorEmulator):
    _TOP_RAMP_FREQUENCY = 1e6
    _NO_ERROR = "+0, No error"

    def __init__(self, rig: Rig, seed: int | None, spec: GeneratorSpec) -> None:
        firmware = "1.01.01.33R1B5" if spec.model.startswith("SDG1") else "2.01.01.23R7"
        super().__init__(rig, seed, spec, f"Siglent Technologies,{spec.model},{{}},{firmware}")
        for notations, write, query in (
            (("OUTPut",), self._set_output, self._output),
            (("BSWV", "BASIC_WAVE"), self._set_wave, self._wave),
            (("BTWV", "BURSTWAVE"), self._set_burst, self._burst),
        ):
            for notation in notations:
                self._on(f"C#:{notation}", write)
                self._on(f"C#:{notation}?", query)
        self._power_on()

    def _reset(self) -> None:
        super()._reset()
        self._channels = {n: Channel(load=math.inf, amplitude=4.0, width=200e-6, symmetry=50) for n in self._channels}
        self._other_offset = dict.fromkeys(self._channels, 0.0)  # DC keeps one of its own.

    def _report(self, error: ScpiError) -> None:
        """Drop the error: nothing reports a bad value."""

    def _finish(self) -> None:
        """Return at once: *OPC? does not wait for a burst."""

    def _levels(self, n: int, channel: Channel) -> tuple[float, float, float]:
        low, middle, high = super()._levels(n, channel)
        return (-high, -middle, -low) if channel.polarity == "INV" else (low, middle, high)

    def _set_output(self, n: int, *fields: str) -> None:
        channel = self._channel(n)
        for key, value in _pairs(fields, "ON", "OFF"):
            if key in ("ON", "OFF"):
                self._clock.sleep(_SWITCHING_TIME if key == "ON" and not channel.on else 0.0)
                channel.on = key == "ON"
            elif key == "LOAD":
                channel.load = math.inf if value == "HZ" else _clamp(_number(key, value), 50, 100e3)
            elif key == "PLRT":
                channel.polarity = "INV" if value == "INVT" else "NORM"

    def _output(self, n: int) -> str:
        channel = self._channel(n)
        load = "HZ" if channel.load == math.inf else f"{channel.load:g}"
        polarity = "INVT" if channel.polarity == "INV" else "NOR"
        state = "ON" if channel.on else "OFF"
        return f"C{n}:OUTP {state},LOAD,{load},PLRT,{polarity}"

    def _set_wave(self, n: int, *fields: str) -> None:
        for key, value in _pairs(fields):
            if key == "WVTP":
                self._channel(n).burst = False
            self._set_key(n or 1, key, value)

    def _set_key(self, n: int, key: str, text: str) -> None:
        channel = self._channel(n)
        if key == "WVTP" and text in _SHAPES:
            shape = _SHAPES[text]
            self._clock.sleep(_SHAPE_TIME)
            if (shape == "DC") != (channel.shape == "DC"):
                channel.offset, self._other_offset[n] = self._other_offset[n], channel.offset
            self._set_shape(n, shape)
        elif key == "OFST" or channel.shape != "DC":
            with suppress(ScpiError):
                value = _number(key, text)
                self._set_level(channel, key, value / channel.divider)
                self._set_time(n, key, value)
        self._reconcile(channel)

    def _set_level(self, channel: Channel, key: str, volts: float) -> None:
        if key == "OFST":
            channel.offset = volts
        elif key == "AMP":
            channel.amplitude = _clamp(volts, LEAST_AMPLITUDE, 2 * (PEAK - abs(channel.offset)))
        elif key in ("HLEV", "LLEV"):
            # The level that is being set gives way, and the other stays.
            low = channel.low
            high = channel.high
            if key == "HLEV":
                high = _clamp(volts, low + LEAST_AMPLITUDE, PEAK)
            else:
                low = _clamp(volts, -PEAK, high - LEAST_AMPLITUDE)
            channel.amplitude = high - low
            channel.offset = (high + low) / 2

    def _set_time(self, n: int, key: str, value: float) -> None:
        channel = self._channel(n)
        if key in ("FRQ", "PERI"):
            top = self._spec.hertz if channel.shape == "SIN" else _TOP_PULSE_FREQUENCY
            if channel.shape in ("SQU", "PULS"):
                top = min(top, 0.5 / self._spec.least_width)
            frequency = value if key == "FRQ" else 1 / max(value, 1e-12)
            self._set_frequency(n, _clamp(frequency, 1e-6, top))
        elif (key, channel.shape) == ("DUTY", "SQU"):
            channel.duty = _clamp(value, 0.001, 99.999)
        elif key in ("DUTY", "WIDTH") and channel.shape == "PULS":
            channel.width = value if key == "WIDTH" else value / 100 / channel.frequency
        elif key in ("RISE", "FALL") and channel.shape == "PULS":
            channel.edge = max(value, 8.4e-9)
        elif (key, channel.shape) == ("SYM", "RAMP"):
            channel.symmetry = _clamp(value, 0, 100)
        elif key == "PHSE":
            channel.phase = _clamp(value, 0, 360)

    def _wave(self, n: int) -> str:
        return f"C{n}:BSWV {self._describe_wave(self._channel(n))}"

    def _describe_wave(self, channel: Channel) -> str:
        amplitude = _as_shown(channel, channel.amplitude)
        offset = _as_shown(channel, channel.offset)
        high = _as_shown(channel, channel.high)
        low = _as_shown(channel, channel.low)
        if channel.shape == "DC":
            return f"WVTP,DC,OFST,{offset:g}V"
        rms = amplitude / {"SIN": math.sqrt(8), "RAMP": math.sqrt(12)}.get(channel.shape, 2)
        power = f",AMPDBM,{10 * math.log10(1e3 * rms**2 / channel.load):g}dBm" if channel.load < math.inf else ""
        edges = f"RISE,{channel.edge:g}S,FALL,{channel.edge:g}S"
        ending = {
            "SQU": f"PHSE,{channel.phase:g},DUTY,{channel.duty:g}",
            "PULS": f"DUTY,{100 * channel.width * channel.frequency:g},WIDTH,{channel.width:g},{edges},DLY,0",
            "RAMP": f"PHSE,{channel.phase:g},SYM,{channel.symmetry:g}",
        }.get(channel.shape, f"PHSE,{channel.phase:g}")
        return (
            f"WVTP,{word_for(channel.shape, _SHAPES)},FRQ,{channel.frequency:.10g}HZ,PERI,{1 / channel.frequency:g}S,"
            f"AMP,{amplitude:g}V,AMPVRMS,{rms:g}Vrms{power},OFST,{offset:g}V,HLEV,{high:g}V,LLEV,{low:g}V,{ending}"
        )

    def _set_burst(self, n: int, *fields: str) -> None:
        channel = self._channel(n)
        in_carrier = False  # The keys after CARR are those of the wave.
        for key, value in _pairs(fields, "MTRIG", "CARR"):
            if key == "STATE":
                channel.burst = value == "ON" and channel.shape != "DC"
            elif not channel.burst:
                continue
            elif in_carrier or key == "CARR":
                in_carrier = True
                self._set_key(n or 1, key, value)
            elif key == "MTRIG" and channel.source == "BUS":
                self._fire([channel])
            elif key == "TRSR":
                channel.source = _SOURCES.get(value, channel.source)
            elif key == "GATE_NCYC":
                channel.burst_mode = "GAT" if value == "GATE" else "TRIG"
            elif key == "TIME":
                channel.cycles = math.inf if value == "INF" else round(_clamp(_number(key, value), 1, 1e6))
            elif key == "PRD":
                channel.burst_period = _clamp(_number(key, value), 1e-6, 1000)
            if channel.burst_mode == "GAT" and channel.source == "BUS":
                channel.source = "IMM"

    def _burst(self, n: int) -> str:
        channel = self._channel(n)
        if not channel.burst:
            return f"C{n}:BTWV STATE,OFF"
        period = f"PRD,{channel.burst_period:g}S," if channel.source == "IMM" else ""
        phase = "" if channel.shape == "PULS" else "STPS,0,"
        mode = "GATE" if channel.burst_mode == "GAT" else "NCYC"
        return (
            f"C{n}:BTWV STATE,ON,{period}{phase}TRSR,{word_for(channel.source, _SOURCES)},TRMD,OFF,"
            f"TIME,{channel.cycles:G},DLAY,6.04035e-07S,GATE_NCYC,{mode},"
            f"CARR,{self._describe_wave(channel)}"
        )
