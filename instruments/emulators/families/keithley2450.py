"""Keithley 2450 in its SCPI command set, with the safety interlock closed."""

import math
from dataclasses import dataclass
from functools import partial

from bdbench.instruments.drivers import keithley2450 as facts
from bdbench.instruments.drivers.keithley2450 import CORNERS, LEAST_LIMIT, MOST, OTHER, OVERRANGE
from bdbench.instruments.emulators.scpi import LEAST_RESISTANCE, MAINS_CYCLE, ScpiEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, quoted
from bdbench.instruments.emulators.terminal import Drive, Rig, Steady

_KEYWORDS = {"VOLT": "VOLTage", "CURR": "CURRent"}
_SENSES = {"VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "RES": "RESistance"}
_FORM = ".6E"
_OVERFLOW = 9.9e37


@dataclass
class _Function:
    """The settings that go with sourcing, and with measuring, volts or amps. `limit` bounds the other quantity."""

    limit: float
    source_range: float
    sense_range: float
    level: float = 0.0
    source_auto: bool = True
    sense_auto: bool = True
    readback: bool = True
    cycles: float = 1.0
    autozero: bool = True
    four_wire: bool = False
    off_state: str = "NORM"


def _show(value: float) -> str:
    return format(value, _FORM) if math.isfinite(value) else f"{_OVERFLOW:g}"


class Keithley2450Emulator(ScpiEmulator):
    _NO_ERROR = '0,"No error;0;0 0"'

    def __init__(self, rig: Rig, seed: int | None, model: str) -> None:
        super().__init__(rig, seed, model, f"KEITHLEY INSTRUMENTS,MODEL {model},{{}},1.7.12b", 1)
        self._on("*LANG?", lambda _: "SCPI")
        self._accept("STATus:PRESet", "ABORt", "SYSTem:CLEar")
        self._keep("OUTPut#[:STATe]", Flag(), "_output")
        self._keep("SOURce#:FUNCtion[:MODE]", Choice(*_KEYWORDS.values()), "_source")
        self._on("[SENSe#:]FUNCtion[:ON]", lambda _, text: setattr(self, "_sense", quoted(text, _SENSES)))
        self._on("[SENSe#:]FUNCtion[:ON]?", lambda _: '"RES"' if self._sense == "RES" else f'"{self._sense}:DC"')
        self._define("ROUTe:TERMinals", Choice("FRONt", "REAR"), lambda _: self._terminals, self._set_terminals)
        self._on("READ?", self._read)
        self._on("MEASure?", self._read)
        for name, notation in _SENSES.items():
            self._on(f"MEASure:{notation}?", partial(self._measure, name))
        for name in _KEYWORDS:
            self._define_function(name)
        self._power_on()

    def _define_function(self, name: str) -> None:
        source = f"SOURce#:{_KEYWORDS[name]}"
        sense = f"[SENSe#:]{_SENSES[name]}"
        limit = f"{source}:ILIMit[:LEVel]" if name == "VOLT" else f"{source}:VLIMit[:LEVel]"
        other = OTHER[name]
        levels = Number(-MOST[name], MOST[name], form=_FORM, default=0)

        def function(_: int) -> _Function:
            return self._functions[name]

        def set_range(side: str, n: int, value: float) -> None:
            setattr(function(n), f"{side}_range", facts.range_for(name, value))
            setattr(function(n), f"{side}_auto", False)

        def set_four_wire(n: int, on: bool) -> None:
            if on != function(n).four_wire:
                self._output = False
            function(n).four_wire = on

        self._define(
            f"{source}[:LEVel][:IMMediate][:AMPLitude]",
            levels,
            lambda n: function(n).level,
            lambda n, level: self._program(name, level, function(n).limit),
        )
        self._define(
            limit,
            Number(LEAST_LIMIT[other], MOST[other], form=_FORM),
            lambda n: function(n).limit,
            lambda n, value: self._program(name, function(n).level, value),
        )
        self._on(f"{limit}:TRIPped?", lambda _: Flag().show(name == self._source and self._in_compliance()))
        self._define(f"{source}:RANGe", levels, lambda n: function(n).source_range, partial(set_range, "source"))
        self._define(f"{sense}:RANGe[:UPPer]", levels, lambda n: function(n).sense_range, partial(set_range, "sense"))
        self._define(f"{sense}:RSENse", Flag(), lambda n: function(n).four_wire, set_four_wire)
        self._keep(f"{source}:RANGe:AUTO", Flag(), "source_auto", function)
        self._keep(f"{source}:READ:BACK", Flag(), "readback", function)
        self._keep(f"{sense}:RANGe:AUTO", Flag(), "sense_auto", function)
        self._keep(f"{sense}:NPLCycles", Number(0.01, 10, form="g", default=1), "cycles", function)
        self._keep(f"{sense}:AZERo[:STATe]", Flag(), "autozero", function)
        states = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
        self._keep(f"OUTPut#:{_KEYWORDS[name]}:SMODe", states, "off_state", function)

    def _reset(self) -> None:
        self._output = False
        self._source = "VOLT"
        self._sense = "CURR"
        self._terminals = "FRON"
        self._first_reading: float | None = None
        self._functions = {"VOLT": _Function(105e-6, 0.02, 0.02), "CURR": _Function(21.0, 1e-8, 1e-4)}

    def _describe(self, error: ScpiError) -> str:
        return f'{error.code},"{error.message};1;1970/01/01 00:00:00.000"'

    def _refresh(self) -> None:
        for name, function in self._functions.items():
            if function.source_auto:
                function.source_range = facts.range_for(name, function.level)
        self._present(1, self._drive())

    def _drive(self) -> Drive | None:
        name = self._source
        function = self._functions[name]
        if not self._output:
            # Short of high impedance, "off" is a source of 0 V with a tenth of the current range as its limit.
            amps = self._functions["CURR"].sense_range / 10
            return None if function.off_state == "HIMP" else Drive(Steady(0.0), LEAST_RESISTANCE, amps, amps)
        span = function.source_range
        level = min(max(function.level, -OVERRANGE * span), OVERRANGE * span)
        level = self._deviations.output((name, span), facts.source_accuracy(name, span), level)
        if name == "VOLT":
            return Drive(Steady(level), LEAST_RESISTANCE, function.limit, function.limit)
        # Past its compliance, a current source pulls back with all that its range has.
        if level >= 0:
            return Drive(Steady(function.limit), LEAST_RESISTANCE, source=level, sink=OVERRANGE * span)
        return Drive(Steady(-function.limit), LEAST_RESISTANCE, source=OVERRANGE * span, sink=-level)

    def _program(self, name: str, level: float, limit: float) -> None:
        function = self._functions[name]
        if not function.source_auto and facts.range_for(name, level) > function.source_range:
            raise ScpiError(-222)
        if abs(level) > CORNERS[name] and limit > CORNERS[OTHER[name]]:
            raise ScpiError(-221, "Settings conflict; outside the power envelope")
        function.level = level
        function.limit = limit

    def _set_terminals(self, _: int, terminals: str) -> None:
        if terminals != self._terminals:
            self._output = False
        self._terminals = terminals

    def _in_compliance(self) -> bool:
        terminal = self._rig.terminal(1)
        other = terminal.current() if self._source == "VOLT" else terminal.voltage()
        return self._output and abs(other) >= 0.999 * self._functions[self._source].limit

    def _measure(self, name: str, n: int, *parameters: str) -> str:
        self._sense = name
        return self._read(n, *parameters)

    def _read(self, _: int, buffer: str = '"DEFBUFFER1"', *elements: str) -> str:
        if buffer.strip("\"'") not in ("DEFBUFFER1", "DEFBUFFER2"):
            raise ScpiError(-224)
        fields = [Choice("READing", "SOURce", "RELative").parse(element) for element in elements or ["READ"]]
        function = self._functions.get(self._sense, self._functions["VOLT"])
        aperture = function.cycles * MAINS_CYCLE
        self._clock.sleep(aperture * (2 if function.autozero else 1))
        if self._first_reading is None:
            self._first_reading = self._clock.now()
        source = self._functions[self._source]
        values = []
        for field in fields:
            if field == "REL":
                values.append(self._clock.now() - self._first_reading)
            elif field == "SOUR":
                values.append(self._convert(self._source, aperture) if source.readback else source.level)
            elif self._sense == "RES":
                amps = self._convert("CURR", aperture)
                values.append(self._convert("VOLT", aperture) / amps if amps else math.inf)
            else:
                values.append(self._convert(self._sense, aperture))
        shown = [
            f"{value:.6f}" if field == "REL" else _show(value) for field, value in zip(fields, values, strict=True)
        ]
        return ",".join(shown)

    def _convert(self, name: str, aperture: float) -> float:
        terminal = self._rig.terminal(1)
        function = self._functions[name]
        true = 0.0
        if self._drives.get(1):
            true = terminal.voltage(aperture) if name == "VOLT" else terminal.current(aperture)
        if name != self._source and function.sense_auto:
            function.sense_range = facts.range_for(name, true)
        span = function.source_range if name == self._source else function.sense_range
        if abs(true) > 1.01 * OVERRANGE * span + facts.source_accuracy(name, span).offset:
            return math.inf
        return self._deviations.reading(
            ("read", name, span), facts.measure_accuracy(name, span, aperture / MAINS_CYCLE), true
        )
