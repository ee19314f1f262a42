"""Rigol DS1000Z scopes, after the programming guide. The voltage accuracy is an assumption."""

from collections.abc import Collection

import numpy as np

from bdbench.instruments.drivers.scope import LATENCY, PATIENCE, Dialect, Download, ScopeDriver, SetUp
from bdbench.instruments.drivers.scope_spec import ScopeSpec, steps

CHUNK = 250_000
_STATES = ("TD", "WAIT", "RUN", "AUTO", "STOP")
_NOT_TRIGGERED = -2


class RigolSpec(ScopeSpec):
    def sharing(self, channels: Collection[int]) -> int:
        if len(channels) <= 1:
            return 1
        return 2 if len(channels) == 2 else 4


_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)


def _spec(model: str) -> RigolSpec:
    return RigolSpec(model, 4, _DEPTHS, 1e9, divisions=12, probes=steps(0.01, 1000))


SPECS = (_spec("DS1054Z"), _spec("DS1074Z"), _spec("DS1104Z"))


class RigolScope(ScopeDriver):
    _FORMAT = "BYTE"
    _COUNTS_PER_CODE = 1

    def _apply_acquisition(self, set_up: SetUp) -> None:
        memory = (self._spec.sharing(set_up.verticals), set_up.depth)
        if self._known.pop("memory", None) != memory:
            self._run()  # The depth is ignored while stopped.
            self._set_exactly(":ACQ:MDEP", set_up.depth, 0)
        self._known["memory"] = memory

    def _start_single(self, lead: float) -> bool:
        # After :SING the last capture's STOP lingers, and looks just like a new one. So leave STOP first.
        self._run()
        self._known.pop("running")
        self._send(":SING")
        self._link.clock.sleep(LATENCY + lead)  # An edge is lost while the pre-trigger memory fills.
        return self._await_state(("WAIT", "TD", "STOP"), PATIENCE + lead) == "WAIT"

    def _has_ended(self) -> bool:
        return self._word(":TRIG:STAT?", *_STATES) == "STOP"

    def _download(self, channel: int, set_up: SetUp) -> Download:
        self._set({":WAV:SOUR ": f"CHAN{channel}", ":WAV:MODE ": "RAW", ":WAV:FORM ": self._FORMAT})
        # The preamble's count of points is not used: it can be that of the screen, or of the last download.
        _, _, _, _, interval, origin, _, volts_per_count, zero, reference = self._numbers(":WAV:PRE?", 10)
        step = volts_per_count * self._COUNTS_PER_CODE
        self._check_step(":WAV:PRE?", step, set_up.verticals[channel])
        window = self._window(":WAV:PRE?", set_up, origin, interval, set_up.depth)
        kind = np.dtype("u1" if self._FORMAT == "BYTE" else "<u2")
        chunks = []
        for start in range(0, len(window), CHUNK):
            chunks.append(self._chunk(window[start : start + CHUNK], kind.itemsize))
        counts = np.frombuffer(b"".join(chunks), kind)
        volts = (counts.astype(np.float64) - (zero + reference)) * volts_per_count
        lowest = counts.min() // self._COUNTS_PER_CODE
        highest = counts.max() // self._COUNTS_PER_CODE
        clipped = bool(lowest == 0 or highest == self._spec.codes - 1)
        return Download(origin + window[0] * interval, interval, volts, clipped, step)

    def _chunk(self, points: range, width: int) -> bytes:
        self._select_points(points)
        return self._block(":WAV:DATA?", len(points), width)

    def _select_points(self, points: range) -> None:
        self._send(f":WAV:STAR {points[0] + 1}", f":WAV:STOP {points[-1] + 1}")

    def _run(self) -> None:
        if "running" not in self._known or self._has_ended():
            self._send(":TRIG:SWE NORM", ":RUN")
            self._await_state(("TD", "WAIT", "RUN", "AUTO"), PATIENCE)
        self._known["running"] = True

    def _await_state(self, states: tuple[str, ...], timeout: float) -> str:
        state = self._poll(":TRIG:STAT?", _STATES, states, timeout)
        if state not in states:
            self._known.clear()
            raise self._refusal(":TRIG:STAT?", f"still {state} after {timeout:.3g} s")
        return state


class Ds1000z(RigolScope):
    _DIALECT = Dialect(shows_source=False)

    def _start_single(self, lead: float) -> bool:
        self._known.pop("points", None)
        return super()._start_single(lead)

    def _select_points(self, points: range) -> None:
        """Select them once for all channels of a capture. If the unit moves an end, the block's length tells."""
        if self._known.pop("points", None) != points:
            super()._select_points(points)
        self._known["points"] = points

    def _confirm_trigger(self) -> None:
        if self._number(":TRIG:POS?") == _NOT_TRIGGERED:
            raise self._refusal(":TRIG:POS?", "it was stopped without a trigger")
