"""Rigol DHO800 and DHO900, as one DHO814 with firmware 00.01.05 was seen to behave."""

import re

from bdbench.instruments.drivers.dho import COUNTS_PER_CODE
from bdbench.instruments.drivers.scope_spec import ScopeSpec
from bdbench.instruments.emulators.families.ds1000z import FORMATS, MODES, RigolScopeEmulator
from bdbench.instruments.emulators.scope import Codes
from bdbench.instruments.emulators.syntax import Flag, ScpiError
from bdbench.instruments.emulators.terminal import Rig

_ROLLS_FROM = 0.05
_FACTORS = {"": 1, "K": 1e3, "M": 1e6}


class DhoEmulator(RigolScopeEmulator):
    _FORM = ".6E"
    _QUERY_TIME = 0.023
    _LEVEL_REACH = 4.5
    _BYTES_PER_SECOND = 6.5 * 2**20
    _NO_RESULT = "9.9E+37"

    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec) -> None:
        super().__init__(rig, seed, spec, "00.01.05")
        self._on("*OPC?", lambda _: "0")
        self._keep("TIMebase:ROLL", Flag(), "_may_roll")
        self._on("ACQuire:MDEPth", self._set_depth)
        self._on("ACQuire:MDEPth?", lambda _: f"{self._memory:.4E}")
        self._power_on()

    def _reset(self) -> None:
        super()._reset()
        self._timebase = 2e-6
        self._depth = 10_000
        self._may_roll = True
        self._measured: set[tuple[str, str]] = set()
        for channel in self._channels.values():
            channel.probe = 1.0
            channel.scale = 0.05

    @property
    def _memory(self) -> int:
        return min(self._depth, self._spec.memories(self._in_use)[-1])

    def _describe(self, error: ScpiError) -> str:
        return '-100,"Command err"' if error.code > -200 else '-222,"Data out of range"'

    def _edge(self, since: float) -> float | None:
        return None if self._may_roll and self._timebase >= _ROLLS_FROM else super()._edge(since)

    def _set_depth(self, _: int, text: str) -> None:
        """Set the memory depth. It does not take the form in which it answers."""
        match = re.fullmatch(r"(\d{1,9}(?:E\d)?)([KM]?)", "10K" if text == "AUTO" else text)
        depth = round(float(match[1]) * _FACTORS[match[2]]) if match else 0
        if depth not in self._spec.memories(self._in_use):
            raise ScpiError(-222)
        self._depth = depth

    def _select(self, n: int) -> None:
        if not self._channels[n].shown:
            raise ScpiError(-222)
        super()._select(n)

    def _preamble(self) -> list[str]:
        channel, codes, start, interval = self._selected()
        counts = 1 / COUNTS_PER_CODE if self._format == "BYTE" else COUNTS_PER_CODE
        sizes = [FORMATS.index(self._format), MODES.index(self._mode), len(self._wanted(codes)), 1]
        times = [f"{interval:.6E}", f"{start:.6E}", "0.000000E-12"]
        volts = [f"{self._step(channel) / counts:.6E}", round(self._shift(channel) * counts)]
        return [str(field) for field in (*sizes, *times, *volts, round(self._centre_code * counts))]

    def _binary(self, codes: Codes) -> bytes:
        if self._format == "BYTE":
            return (codes // COUNTS_PER_CODE).astype("u1").tobytes()
        words = (codes * COUNTS_PER_CODE).astype("<u2")
        words[codes == self._spec.codes - 1] = 0xFFFF
        return words.tobytes()

    def _measure(self, _: int, item: str, source: str = "CHAN1") -> str:
        result = super()._measure(0, item, source)
        first = (item, source) not in self._measured
        self._measured.add((item, source))
        _channel, codes, _start, _interval = self._trace(int(source[-1]), deep=False)
        clipped = ((codes == 0) | (codes == self._spec.codes - 1)).any()
        return self._NO_RESULT if first or clipped else result
