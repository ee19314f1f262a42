"""Keysight InfiniiVision. It digitises at the download, so the circuit must still remember the time of the record."""

import math
from functools import partial

import numpy as np

from bdbench.instruments.drivers.infiniivision import CLIPPED_LOW, RUNNING, WAITING
from bdbench.instruments.drivers.scope_spec import ScopeSpec
from bdbench.instruments.emulators import measurements
from bdbench.instruments.emulators.scope import Channel, Codes
from bdbench.instruments.emulators.scpi_scope import ScpiScopeEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, short
from bdbench.instruments.emulators.terminal import Rig

_FORMATS = {"BYTE": 0, "WORD": 1, "ASC": 4}
_MEASUREMENT_RECORD = 62_500
_RENAMED_ITEMS = {"VAVerage": "VAVG", "RISetime": "RTIM", "FALLtime": "FTIM", "DUTYcycle": "PDUT"}
_PLAIN_ITEMS = ("VMAX", "VMIN", "VPP", "VTOP", "VBASe", "VRMS", "PERiod", "FREQuency", "PWIDth", "NWIDth")
_ITEMS = _RENAMED_ITEMS | {item: short(item) for item in _PLAIN_ITEMS}


class InfiniiVisionEmulator(ScpiScopeEmulator):
    _FORM = "+.6E"
    _OFFSET_SIGN = 1
    _DIGITISES_LATE = True

    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec) -> None:
        identity = f"KEYSIGHT TECHNOLOGIES,{spec.model},{{}},02.11.2020062221"
        if not spec.model.startswith("DSOX1"):
            identity = f"AGILENT TECHNOLOGIES,DSO-X {spec.model[4:]},{{}},02.43.2018020635"
        super().__init__(rig, seed, spec, identity)
        self.short_preambles = 0  # How many of the next are only "+0", as on some units.
        self._define_acquisition()
        self._keep("WAVeform:POINts:MODE", Choice("NORMal", "MAXimum", "RAW"), "_mode")
        self._define("WAVeform:POINts", Number(100, 8e6, form="+.0f"), lambda _: len(self._trace()[1]), self._ask_for)
        self._keep("WAVeform:UNSigned", Flag(), "_unsigned")
        self._keep("WAVeform:BYTeorder", Choice("LSBFirst", "MSBFirst"), "_byte_order")
        self._on("WAVeform:PREamble?", self._preamble)
        self._on("WAVeform:DATA?", self._data)
        for keyword, item in _ITEMS.items():
            self._on(f"MEASure:{keyword}?", partial(self._measure, item))
        self._power_on()

    def _define_acquisition(self) -> None:
        channel = self._channel
        volts = Number(8e-3, 4e4, "V", self._FORM)
        seconds = Number(5e-8, 500, "S", self._FORM)
        self._keep("CHANnel#:COUPling", Choice("DC", "AC"), "coupling", channel)
        self._keep("CHANnel#:BWLimit", Flag(), "bandwidth", channel)
        self._define("CHANnel#:RANGe", volts, lambda n: 8 * channel(n).scale, lambda n, v: self._set_scale(n, v / 8))
        self._define_horizontal("TIMebase:SCALe", "TIMebase:POSition", "+.8E")
        self._define("TIMebase:RANGe", seconds, lambda _: self._window, lambda n, s: self._set_timebase(n, s / 10))
        self._keep("TIMebase:REFerence", Choice("CENTer"), "_reference")
        self._keep("TRIGger:EDGe:SLOPe", Choice("POSitive", "NEGative", "EITHer"), "_slope")
        self._keep("TRIGger:HFReject", Flag(), "_rejects_hf")
        self._define("TRIGger:SWEep", Choice("AUTO", "NORMal"), lambda _: self._usual_sweep, self._set_usual_sweep)
        self._on("TRIGger:FORCe", self._force)
        self._on("RUN", self._run_freely)
        self._on("ACQuire:POINts?", lambda _: f"{self._points:+d}")
        self._on("AER?", self._armed_event)
        self._on("TER?", self._trigger_event)
        self._on("OPERegister:CONDition?", self._condition)

    def _reset(self) -> None:
        super()._reset()
        self._timebase = 100e-6
        self._usual_sweep = "AUTO"
        self._reference = "CENT"
        self._asked = 1000
        self._unsigned = True
        self._byte_order = "MSBF"
        self._arming = False
        self._was_armed = False
        self._was_triggered = False
        for channel in self._channels.values():
            channel.scale = 5.0
            channel.bandwidth = False

    @property
    def _memory(self) -> int:
        return super()._memory // (1 if self._sweep == "SING" else 2)

    def _set_usual_sweep(self, _: int, sweep: str) -> None:
        self._usual_sweep = sweep
        if self._sweep != "SING":
            self._sweep = sweep

    def _run_freely(self, _: int) -> None:
        self._sweep = self._usual_sweep
        self._start()

    def _start(self) -> None:
        super()._start()
        self._arming = True

    def _catch_up(self) -> None:
        if self._arming and self._running and self._clock.now() > self._armed_at:
            self._arming = False
            self._was_armed = True
        super()._catch_up()

    def _capture(self, trigger: float, triggered: bool) -> None:
        super()._capture(trigger, triggered)
        if triggered:
            self._was_triggered = True

    def _condition(self, n: int) -> str:
        condition = RUNNING if self._running else 0
        if self._status(n) == "WAIT":
            condition |= WAITING
        return f"{condition:+d}"

    def _armed_event(self, _: int) -> str:
        event = self._was_armed
        self._was_armed = False
        return f"{event:+d}"

    def _trigger_event(self, _: int) -> str:
        event = self._was_triggered
        self._was_triggered = False
        return f"{event:+d}"

    def _select(self, n: int) -> None:
        super()._select(n)
        self._channels[n].shown = True

    def _ask_for(self, _: int, points: float) -> None:
        self._asked = round(points)

    def _thinned(self, n: int, most: int) -> tuple[Channel, Codes, float, float]:
        """A channel's settings, at most so many codes, their start and their interval."""
        record = self._latest()
        if not record or n not in record.channels:
            return self._channels[n], np.empty(0, np.uint16), 0.0, 0.0
        stride = math.ceil(record.points / most)
        codes = np.maximum(self._codes(record, n, stride), CLIPPED_LOW)
        return record.channels[n], codes, record.start, stride * record.interval

    def _trace(self) -> tuple[Channel, Codes, float, float]:
        deep = self._mode != "NORM" and not self._running
        return self._thinned(self._download, self._asked if deep else min(self._asked, _MEASUREMENT_RECORD))

    def _preamble(self, _: int) -> str:
        if self.short_preambles:
            self.short_preambles -= 1
            return "+0"
        channel, codes, start, interval = self._trace()
        counts = 256 if self._format == "WORD" else 1
        reference = self._centre_code * counts if self._unsigned else 0
        return (
            f"{_FORMATS[self._format]:+d},+0,{len(codes):+d},+1,{interval:+.8E},{start:+.8E},+0,"
            f"{self._step(channel) / counts:+.8E},{channel.centre:+.8E},{reference:+d}"
        )

    def _data(self, _: int) -> bytes:
        channel, codes, _start, _interval = self._trace()
        if not len(codes):
            raise ScpiError(-230)  # And so it never answers.
        if self._format == "ASC":
            return self._block(",".join(f"{volts: .5e}" for volts in self._volts(channel, codes)).encode(), 8)
        codes = codes ^ np.uint16(0 if self._unsigned else 0x80)
        if self._format == "BYTE":
            return self._block(codes.astype("u1").tobytes(), 8)
        word = "<u2" if self._byte_order == "LSBF" else ">u2"
        return self._block((codes << 8).astype(word).tobytes(), 8)

    def _measure(self, item: str, _: int, source: str = "CHAN1") -> str:
        channel, codes, _start, interval = self._thinned(int(self._sources.parse(source)[-1]), _MEASUREMENT_RECORD)
        value = measurements.measure(item, self._volts(channel, codes), interval)
        if value is None:
            return "+9.9E+37"
        return format(100 * value if item == "PDUT" else value, self._FORM)
