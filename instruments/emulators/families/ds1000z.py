"""Rigol DS1000Z, and what the DHO series has in common with it."""

from abc import abstractmethod
from functools import partial

import numpy as np

from bdbench.instruments.drivers.ds1000z import CHUNK
from bdbench.instruments.drivers.scope_spec import ScopeSpec
from bdbench.instruments.emulators import measurements
from bdbench.instruments.emulators.scope import Channel, Codes
from bdbench.instruments.emulators.scpi_scope import ScpiScopeEmulator
from bdbench.instruments.emulators.syntax import Choice, Number, ScpiError
from bdbench.instruments.emulators.terminal import Rig

FORMATS = ("BYTE", "WORD", "ASC")
MODES = ("NORM", "MAX", "RAW")
_CHUNKS = {"BYTE": CHUNK, "WORD": 125_000, "ASC": 15_625}


class RigolScopeEmulator(ScpiScopeEmulator):
    _NO_ERROR = '0,"No error"'
    _NO_RESULT = "9.9E37"

    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec, firmware: str) -> None:
        super().__init__(rig, seed, spec, f"RIGOL TECHNOLOGIES,{spec.model},{{}},{firmware}")
        self._screen_points = 100 * spec.divisions
        self._keep("CHANnel#:COUPling", Choice("DC", "AC", "GND"), "coupling", self._channel)
        self._keep("CHANnel#:BWLimit", Choice("20M", "OFF"), "bandwidth", self._channel)
        self._define_horizontal("TIMebase[:MAIN]:SCALe", "TIMebase[:MAIN]:OFFSet", ".7e")
        self._keep("TRIGger:EDGe:SLOPe", Choice("POSitive", "NEGative", "RFALl"), "_slope")
        self._define_trigger_coupling("TRIGger:COUPling", "HFReject", "HFR")
        self._define("TRIGger:SWEep", Choice("AUTO", "NORMal", "SINGle"), lambda _: self._sweep, self._set_sweep)
        self._on("TRIGger:STATus?", self._status)
        self._on("RUN", lambda _: self._start())
        self._on("TFORce", self._force)
        self._on("CLEar", lambda _: setattr(self, "_record", None))
        index = Number(1, spec.depths[-1], form=".0f")
        self._keep("WAVeform:MODE", Choice("NORMal", "MAXimum", "RAW"), "_mode")
        self._keep("WAVeform:STARt", index, "_first")
        self._keep("WAVeform:STOP", index, "_last")
        self._on("WAVeform:PREamble?", lambda _: ",".join(self._preamble()))
        fields = ("XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence")
        for place, keyword in enumerate(fields, 4):
            self._on(f"WAVeform:{keyword}?", partial(self._preamble_field, place))
        self._on("WAVeform:POINts?", partial(self._preamble_field, 2))
        self._on("WAVeform:DATA?", self._data)
        self._on("MEASure:ITEM?", self._measure)
        self._on("MEASure:ITEM", lambda _, item, source="": None)

    def _reset(self) -> None:
        super()._reset()
        self._first = 1.0
        self._last = float(self._screen_points)

    def _trace(self, n: int, deep: bool) -> tuple[Channel, Codes, float, float]:
        """A channel's settings, its codes from memory or from the screen, their start and their interval."""
        record = self._record if deep else self._latest()
        if not record or n not in record.channels or (deep and self._running):
            return self._channels[n], np.empty(0, np.uint16), 0.0, 0.0
        channel = record.channels[n]
        codes = self._codes(record, n)
        if deep:
            return channel, codes, record.start, record.interval
        count = self._screen_points
        on_screen = codes[np.arange(count) * len(codes) // count]
        return channel, on_screen, record.start, record.interval * len(codes) / count

    def _selected(self) -> tuple[Channel, Codes, float, float]:
        deep = self._mode == "RAW" or (self._mode == "MAX" and not self._running)
        return self._trace(self._download, deep)

    def _wanted(self, codes: Codes) -> Codes:
        return codes[round(self._first) - 1 : round(self._last)]

    @abstractmethod
    def _preamble(self) -> list[str]: ...

    @abstractmethod
    def _binary(self, codes: Codes) -> bytes: ...

    def _preamble_field(self, place: int, _: int) -> str:
        return self._preamble()[place]

    def _data(self, _: int) -> bytes:
        channel, codes, _start, _interval = self._selected()
        if self._format == "ASC":
            samples = self._volts(channel, self._wanted(codes))
            return self._block(",".join(f"{volts:.6e}" for volts in samples).encode())
        return self._block(self._binary(self._wanted(codes)))

    def _measure(self, _: int, item: str, source: str = "CHAN1") -> str:
        name = Choice(*measurements.ITEMS).parse(item)
        channel, codes, _start, interval = self._trace(int(self._sources.parse(source)[-1]), deep=False)
        value = measurements.measure(name, self._volts(channel, codes), interval)
        return self._NO_RESULT if value is None else format(value, self._FORM)


class Ds1000zEmulator(RigolScopeEmulator):
    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec) -> None:
        super().__init__(rig, seed, spec, "00.04.04.SP4")
        self._centre_code = 127
        self._on("ACQuire:MDEPth", self._set_depth)
        self._on("ACQuire:MDEPth?", lambda _: "AUTO" if self._automatic else str(self._memory))
        self._on("TRIGger:POSition?", self._trigger_position)
        self._power_on()

    def _reset(self) -> None:
        super()._reset()
        self._depth = self._spec.depths[2]
        self._automatic = True

    def _shift(self, channel: Channel) -> float:
        return round(super()._shift(channel))

    def _set_depth(self, _: int, text: str) -> None:
        depths = self._spec.depths
        automatic = text == "AUTO"
        depth = depths[2] if automatic else Number(1, depths[-1]).parse(text) * self._spec.sharing(self._in_use)
        if depth not in depths:
            raise ScpiError(-222)
        if self._running:
            self._depth = round(depth)
            self._automatic = automatic

    def _trigger_position(self, _: int) -> str:
        if not (self._record and self._record.triggered):
            return "-2"
        return str(max(round(-self._record.start / self._record.interval), -1))

    def _preamble(self) -> list[str]:
        channel, codes, start, interval = self._selected()
        counts = [FORMATS.index(self._format), MODES.index(self._mode), len(codes), 1]
        scaling = [f"{interval:.6e}", f"{start:.6e}", 0, f"{self._step(channel):.6e}", self._shift(channel)]
        return [str(field) for field in (*counts, *scaling, self._centre_code)]

    def _wanted(self, codes: Codes) -> Codes:
        codes = super()._wanted(codes)
        if len(codes) > _CHUNKS[self._format]:
            self._report(ScpiError(-222))
            return codes[:0]
        return codes

    def _binary(self, codes: Codes) -> bytes:
        return codes.astype("<u2" if self._format == "WORD" else "u1").tobytes()
