"""Siglent SDS1000X-E, with the short forms of its commands. One trigger level and slope serve every channel."""

import re
from collections.abc import Callable

import numpy as np

from bdbench.instruments.drivers.scope_spec import ScopeSpec
from bdbench.instruments.drivers.sds1000 import NEW_ACQUISITION, depth_name
from bdbench.instruments.emulators import measurements
from bdbench.instruments.emulators.scope import ScopeEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, word_for
from bdbench.instruments.emulators.terminal import Rig

_STATES = {"RUN": "Arm", "WAIT": "Ready", "TD": "Trig'd", "AUTO": "Auto", "STOP": "Stop"}
_COUPLINGS = {"D1M": "DC", "A1M": "AC", "GND": "GND"}
_UNITS = {"VDIV": "V", "OFST": "V", "TRLV": "V", "TDIV": "S", "TRDL": "S", "SARA": "Sa/s", "SANU": "pts"}
# For each measurement, its name in `measurements` and its unit.
_ITEMS = {
    "PKPK": ("VPP", "V"),
    "MAX": ("VMAX", "V"),
    "MIN": ("VMIN", "V"),
    "AMPL": ("VAMP", "V"),
    "TOP": ("VTOP", "V"),
    "BASE": ("VBAS", "V"),
    "MEAN": ("VAVG", "V"),
    "RMS": ("VRMS", "V"),
    "PER": ("PER", "S"),
    "PWID": ("PWID", "S"),
    "NWID": ("NWID", "S"),
    "RISE": ("RTIM", "S"),
    "FALL": ("FTIM", "S"),
    "FREQ": ("FREQ", "Hz"),
    "DUTY": ("PDUT", "%"),
    "NDUTY": ("NDUT", "%"),
}
_READY = 8192


class Sds1000Emulator(ScopeEmulator):
    _FORM = ".2E"
    _LEVEL_REACH = 4.5

    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec) -> None:
        super().__init__(rig, seed, spec, f"Siglent Technologies,{spec.model},{{}},8.1.6.1.35R2")
        self._sources = Choice(*(f"C{n}" for n in range(1, spec.channels + 1)))
        self._forget("SYSTem:ERRor[:NEXT]?")
        self._on("CMR?", lambda _: self._take_error(lambda code: code > -200))
        self._on("EXR?", lambda _: self._take_error(lambda code: code <= -200))
        self._keep("CHDR", Choice("OFF", "SHORT", "LONG"), "_headers")
        self._define_channels()
        self._define_acquisition()
        self._on("WFSU", self._set_download)
        self._on("WFSU?", lambda _: ",".join(f"{key},{value}" for key, value in self._download.items()))
        self._on("C#:WF?", self._data)
        self._on("C#:PAVA?", self._measure)
        self._power_on()

    def _define_channels(self) -> None:
        channel = self._channel
        self._define_vertical("C#:ATTN", "C#:VDIV", "C#:OFST")
        self._keep("C#:TRA", Flag("OFF", "ON"), "shown", channel)
        self._keep("C#:UNIT", Choice("V"), "_unit")
        self._on("BWL", lambda _, *pairs: None)
        self._define(
            "C#:CPL",
            Choice(*_COUPLINGS),
            lambda n: word_for(channel(n).coupling, _COUPLINGS),
            lambda n, word: setattr(channel(n), "coupling", _COUPLINGS[word]),
        )
        self._keep("C#:TRLV", Number(-1e5, 1e5, "V", self._FORM, clamps=True), "_level")
        self._keep("C#:TRSL", Choice("POS", "NEG", "WINDOW"), "_slope")
        self._define_trigger_coupling("C#:TRCP", "HFREJ", "HFREJ")

    def _define_acquisition(self) -> None:
        self._define_horizontal("TDIV", "TRDL", self._FORM)
        self._on("TRSE", self._set_trigger)
        self._on("TRSE?", lambda _: f"EDGE,SR,C{self._source},HT,OFF")
        self._on("TRMD", self._set_mode)
        self._on("TRMD?", lambda _: self._sweep.replace("SING", "SINGLE") if self._running else "STOP")
        self._on("ARM", lambda n: self._set_mode(n, "SINGLE"))
        self._on("STOP", self._stop)
        self._on("FRTR", self._force)
        self._on("SAST?", lambda n: _STATES[self._status(n)])
        self._on("INR?", self._read_changes)
        self._keep("ACQW", Choice("SAMPLING"), "_acquisition_type")
        self._on("MSIZ", self._set_depth)
        self._on("MSIZ?", lambda _: depth_name(self._memory))
        self._on("SARA?", lambda _: format(self._points / self._window, self._FORM))
        self._on("SANU?", self._point_count)

    def _reset(self) -> None:
        super()._reset()
        self._headers = "SHORT"
        self._unit = "V"
        self._acquisition_type = "SAMPLING"
        self._depth = self._spec.depths[-1]
        self._acquired = False
        self._download = {"SP": 0, "NP": 0, "FP": 0}
        for channel in self._channels.values():
            channel.probe = 1.0

    def _run(self, header: str, parameters: tuple[str, ...]) -> str | bytes | None:
        reply = super()._run(header, parameters)
        if reply is None or self._headers == "OFF" or header.startswith("*"):
            return reply
        if isinstance(reply, bytes):
            return header[:-1].encode() + b" " + reply
        return f"{header[:-1]} {reply}{_UNITS.get(header[-5:-1], '')}"

    def _take_error(self, kind: Callable[[int], bool]) -> str:
        others = [error for error in self._errors if not kind(error.code)]
        found = len(others) < len(self._errors)
        self._errors = others
        return "1" if found else "0"

    def _point_count(self, _: int, source: str) -> str:
        self._sources.parse(source)
        return format(self._points, self._FORM)

    def _capture(self, trigger: float, triggered: bool) -> None:
        super()._capture(trigger, triggered)
        self._acquired = True

    def _read_changes(self, n: int) -> str:
        changes = NEW_ACQUISITION if self._acquired else 0
        self._acquired = False
        if self._status(n) == "WAIT":
            changes |= _READY
        return str(changes)

    def _set_trigger(self, _: int, kind: str, key: str, source: str, *holdoff: str) -> None:
        if (kind, key) != ("EDGE", "SR"):
            raise ScpiError(-224)
        self._source = int(self._sources.parse(source)[-1])

    def _set_mode(self, n: int, word: str) -> None:
        if Choice("AUTO", "NORM", "SINGLE", "STOP").parse(word) == "STOP":
            self._stop(n)
        else:
            self._sweep = word[:4]
            self._start()

    def _set_depth(self, _: int, word: str) -> None:
        names = map(depth_name, self._spec.memories(self._in_use))
        depths = dict(zip(names, self._spec.depths, strict=True))
        if word not in depths:
            raise ScpiError(-222)
        if self._running:
            self._depth = depths[word]

    def _set_download(self, _: int, *fields: str) -> None:
        for key, value in zip(fields[::2], fields[1::2], strict=False):
            if key not in self._download or not re.fullmatch(r"\d{1,9}", value):
                raise ScpiError(-224)
            self._download[key] = int(value)

    def _data(self, n: int, part: str) -> bytes:
        Choice("DAT2").parse(part)
        record = self._latest()
        codes = self._codes(record, n) if record and n in record.channels else np.empty(0, np.uint16)
        first = self._download["FP"]
        stride = self._download["SP"] or 1
        count = self._download["NP"] or None
        codes = codes[first::stride][:count]
        return b"DAT2," + self._block((codes ^ 0x80).astype("u1").tobytes()) + b"\n"

    def _measure(self, n: int, name: str) -> str:
        item, unit = _ITEMS[Choice(*_ITEMS).parse(name)]
        record = self._latest()
        value = None
        if record and n in record.channels:
            stride = 1 + record.points // 14_000
            volts = self._volts(record.channels[n], self._codes(record, n, stride))
            value = measurements.measure(item, volts, stride * record.interval)
        if value is None:
            return f"{name},****"
        if unit == "%":
            value *= 100
        suffix = "" if self._headers == "OFF" else unit
        return f"{name},{value:.2E}{suffix}"
