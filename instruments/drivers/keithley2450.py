"""Keithley 2450 source-measure unit, after its reference manual. The accuracy is the 2400's, as an assumption."""

import math
from collections.abc import Mapping

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.scpi import ScpiDriver, on_off
from bdbench.instruments.roles import Output, Point, Sample

SPECS = ("2450",)
OVERRANGE = 1.05
# Above either corner, the other quantity must stay within its own.
CORNERS = {"VOLT": 21.0, "CURR": 0.105}
MOST = {"VOLT": 210.0, "CURR": 1.05}
LEAST_LIMIT = {"VOLT": 0.02, "CURR": 1e-9}
OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
_LIMITS = {"VOLT": ":SOUR:VOLT:ILIM", "CURR": ":SOUR:CURR:VLIM"}
_QUICK_CYCLES = 0.2
_UNITS = {"VOLT": "V", "CURR": "A"}
# Range: source % and offset, measure % and offset. The ranges that a 2400 lacks repeat its lowest row.
RANGES = {
    "VOLT": {
        0.02: (0.02, 600e-6, 0.012, 300e-6),
        0.2: (0.02, 600e-6, 0.012, 300e-6),
        2.0: (0.02, 600e-6, 0.012, 300e-6),
        20.0: (0.02, 2.4e-3, 0.015, 1.5e-3),
        200.0: (0.02, 24e-3, 0.015, 10e-3),
    },
    "CURR": {
        1e-8: (0.035, 600e-12, 0.029, 300e-12),
        1e-7: (0.035, 600e-12, 0.029, 300e-12),
        1e-6: (0.035, 600e-12, 0.029, 300e-12),
        1e-5: (0.033, 2e-9, 0.027, 700e-12),
        1e-4: (0.031, 20e-9, 0.025, 6e-9),
        1e-3: (0.034, 200e-9, 0.027, 60e-9),
        1e-2: (0.045, 2e-6, 0.035, 600e-9),
        1e-1: (0.066, 20e-6, 0.055, 6e-6),
        1.0: (0.27, 900e-6, 0.22, 570e-6),
    },
}


def source_accuracy(function: str, span: float) -> Accuracy:
    gain, offset, _, _ = RANGES[function][span]
    return Accuracy(gain * PERCENT, offset, span * (25e-6 if function == "VOLT" else 50e-6))


def measure_accuracy(function: str, span: float, cycles: float = 1.0) -> Accuracy:
    """The noise is assumed to grow as the integration shortens below a mains cycle."""
    _, _, gain, offset = RANGES[function][span]
    return Accuracy(gain * PERCENT, offset, 1e-6 * span, noise=5e-6 * span / min(cycles, 1.0) ** 2)


def range_for(function: str, value: float) -> float:
    """The lowest range that holds this value."""
    ranges = RANGES[function]
    return next((span for span in ranges if abs(value) <= OVERRANGE * span * (1 + 1e-9)), max(ranges))


# The part of the envelope that needs no safety interlock.
_TWENTY = source_accuracy("VOLT", 20.0)
OUTPUTS = {1: Output(-CORNERS["VOLT"], CORNERS["VOLT"], MOST["CURR"], _TWENTY.step, _TWENTY.gain, _TWENTY.offset)}
# By default an output that is "off" still holds its terminals at 0 V.
_OPEN_WHEN_OFF = {":OUTP:VOLT:SMOD ": "HIMP", ":OUTP:CURR:SMOD ": "HIMP"}


class Keithley2450(ScpiDriver):
    _LOCAL = None
    _READ_BACK = ("FUNC", "ILIM", "VLIM", "LEV", "SMOD")

    @property
    def outputs(self) -> Mapping[int, Output]:
        return OUTPUTS

    def reset(self) -> None:
        language = self._link.query("*LANG?")
        if language != "SCPI":
            raise self._refusal("*LANG?", f"it speaks {language}; choose the SCPI command set and restart it")
        super().reset()
        self._set(_OPEN_WHEN_OFF)

    def switch_off(self) -> None:
        commands = [":OUTP OFF", *(header + value for header, value in _OPEN_WHEN_OFF.items())]
        self._switch_off(commands, lambda: self._confirm(":OUTP ", ":OUTP?", False))

    def force_voltage(self, volts: float, amps: float) -> None:
        self._force("VOLT", volts, amps)

    def force_current(self, amps: float, volts: float) -> None:
        self._force("CURR", amps, volts)

    def set_output(self, on: bool) -> None:
        if on and ":SOUR:FUNC " not in self._known:
            raise self._refusal(":OUTP ON", "its level is not known; force a voltage or a current first")
        self._switch(":OUTP ", ":OUTP?", on)

    def is_limiting(self) -> bool:
        return self._flag(f"{_LIMITS[self._source()]}:TRIP?")

    def measure_voltage(self) -> Sample:
        return self._measure("VOLT")

    def measure_current(self) -> Sample:
        return self._measure("CURR")

    def read_point(self, quick: bool) -> Point:
        cycles = _QUICK_CYCLES if quick else 1.0
        self._prepare_to_measure("CURR", cycles, autozero=False)  # its zero holds for the seconds that this takes
        volts, amps, time = self._numbers(':READ? "defbuffer1", SOUR, READ, REL', 3)
        # A quick reading does not ask for its range, and allows for one that has not yet stepped down.
        limit = self._known.get(f"{_LIMITS['VOLT']} ", MOST["CURR"])
        span = range_for("CURR", min(2 * abs(amps), limit)) if quick else self._range_in_use("CURR")
        source_span = range_for("VOLT", self._known.get(":SOUR:VOLT:LEV ", MOST["VOLT"]))
        volts_accuracy = measure_accuracy("VOLT", source_span, cycles)
        return Point(time, volts_accuracy.sample(volts), measure_accuracy("CURR", span, cycles).sample(amps))

    def _force(self, function: str, level: float, limit: float) -> None:
        other = OTHER[function]
        self._require("level", level, -MOST[function], MOST[function], _UNITS[function])
        most = CORNERS[other] if abs(level) > CORNERS[function] else MOST[other]
        self._require("compliance", limit, LEAST_LIMIT[other], most, _UNITS[other])
        self._set(_OPEN_WHEN_OFF | {f":SOUR:{function}:RANG:AUTO ": "1", f":SENS:{other}:RANG:AUTO ": "1"})
        # The tighter of the two limits holds while the level moves.
        limit_header = f"{_LIMITS[function]} "
        settings = [(limit_header, limit), (f":SOUR:{function}:LEV ", level)]
        if limit > self._known.get(limit_header, math.inf):
            settings.reverse()
        self._set(dict(settings))
        # Each function keeps its own level and limit, so both are in place before it takes over.
        self._set({":SOUR:FUNC ": function})

    def _rounding(self, query: str) -> float:
        return 1e-12 if "ILIM" in query or "CURR:LEV" in query else 1e-6

    def _source(self) -> str:
        return self._known.get(":SOUR:FUNC ") or self._word(":SOUR:FUNC?", *OTHER)

    def _measure(self, function: str) -> Sample:
        self._prepare_to_measure(function, 1, autozero=True)
        reading = self._number(":READ?")
        return measure_accuracy(function, self._range_in_use(function)).sample(reading)

    def _prepare_to_measure(self, function: str, cycles: float, autozero: bool) -> None:
        if not (self._known.get(":OUTP ") or self._flag(":OUTP?")):
            raise self._refusal(":READ?", "the output is off, so the terminals are not connected")
        self._set({":SENS:FUNC ": f'"{function}"', f":SENS:{function}:NPLC ": cycles})
        if not autozero or f":SENS:{function}:AZER " in self._known:  # it is on after a reset
            self._set({f":SENS:{function}:AZER ": on_off(autozero)})

    def _range_in_use(self, function: str) -> float:
        # What is being sourced is measured on the source's range.
        subsystem = "SOUR" if function == self._source() else "SENS"
        query = f":{subsystem}:{function}:RANG?"
        reply = self._number(query)
        for span in RANGES[function]:
            if math.isclose(reply, span, rel_tol=0.06):
                return span
        raise self._garbled(query, str(reply))
