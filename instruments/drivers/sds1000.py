"""Siglent SDS1000X-E scopes, in their LeCroy-like dialect. Accuracy and offset ranges are assumptions."""

import math
import re

import numpy as np

from bdbench.instruments.drivers.scope import LATENCY, PATIENCE, Dialect, Download, ScopeDriver, SetUp
from bdbench.instruments.drivers.scope_spec import ScopeSpec
from bdbench.instruments.links import Wire

NEW_ACQUISITION = 1
_CHUNK = 250_000
_STATES = ("Arm", "Ready", "Trig'd", "Auto", "Stop")
_STATE_REPLIES = _STATES + tuple(f"SAST {state}" for state in _STATES)
_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "K": 1e3, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9}
# Headers and units come back whenever the unit is reset or restarted, so a reply is read with or without them.
_NUMBER = re.compile(r"(?:[A-Z][\w:]* )?([+-]?\d+\.?\d*(?:[eE][+-]?\d{1,2})?)([GMKkmun]?)(?: ?V|[sS]|Sa/s|pts)?")


class SdsSpec(ScopeSpec):
    def settable(self, centre: float, scale: float) -> float:
        """The nearest centre of three digits.

        A read-back has no more, and the offset that scales the codes must be known exactly.
        """
        return float(f"{super().settable(centre, scale):.3g}")


def _spec(model: str, channels: int) -> SdsSpec:
    return SdsSpec(
        model,
        channels,
        depths=(14_000, 140_000, 1_400_000, 14_000_000),
        top_rate=1e9,
        divisions=14,
        offset_limits=((0.1, 2), (1, 20), (10, 200)),
        centred=True,  # Editions of the guide disagree on the sign of the trigger delay, so it is kept at zero.
    )


SPECS = (_spec("SDS1104X-E", 4), _spec("SDS1202X-E", 2), _spec("SDS1204X-E", 4))


def depth_name(depth: int) -> str:
    return f"{depth / 1e6:g}M" if depth >= 1e6 else f"{depth / 1e3:g}K"


class Sds1000(ScopeDriver):
    _WIRE = Wire(gap=0.03)
    _DIALECT = Dialect(
        display="C{}:TRA ",
        coupling=("C{}:CPL ", "D1M"),
        probe="C{}:ATTN",
        scale="C{}:VDIV",
        offset="C{}:OFST",
        timebase="TDIV",
        position="TRDL",
        edge=(("TRSE ", "EDGE,SR,C{},HT,OFF"),),
        level="C{}:TRLV",
        slope="C{}:TRSL ",
        filter=("C{}:TRCP ", "DC", "HFREJ"),
        status="SAST?",
        force="FRTR",
    )

    def _apply_channels(self, set_up: SetUp) -> None:
        self._set({"CHDR ": "OFF"})
        super()._apply_channels(set_up)

    def _set_level(self, header: str, volts: float, tolerance: float) -> None:
        self._set_exactly(header, volts, tolerance + 0.005 * abs(volts))

    def _apply_acquisition(self, set_up: SetUp) -> None:
        memory = (self._spec.sharing(set_up.verticals), set_up.depth)
        if self._known.pop("memory", None) != memory:
            # Both are ignored while stopped. The depth is checked by the rate of each record.
            self._send("TRMD AUTO", "ACQW SAMPLING", f"MSIZ {depth_name(set_up.depth)}")
        self._known["memory"] = memory

    def _start_single(self, lead: float) -> bool:
        self._send("STOP")
        self._number("INR?")  # Reading it drops the last acquisition's event.
        self._known.pop("acquired", None)
        self._send("TRMD SINGLE")
        self._link.clock.sleep(LATENCY + lead)
        states = []

        def armed() -> bool:
            states.append(self._state())
            return states[-1] in ("Ready", "Trig'd", "Done")

        self._await("SAST?", armed, PATIENCE + lead, "it is not armed")
        return states[-1] == "Ready"

    def _has_ended(self) -> bool:
        return self._state() == "Done"

    def _state(self) -> str:
        """The unit's state, or "Done" if it has stopped with a new acquisition.

        "Stop" alone may be stale, or someone's key press.
        """
        state = self._word("SAST?", *_STATE_REPLIES).removeprefix("SAST ")
        if state == "Stop" and ("acquired" in self._known or int(self._number("INR?")) & NEW_ACQUISITION):
            self._known["acquired"] = True
            return "Done"
        return state

    def _download(self, channel: int, set_up: SetUp) -> Download:
        vertical = set_up.verticals[channel]
        horizontal = set_up.horizontal
        # There is no preamble, and a knob may have been turned since the set-up.
        for query, value, tolerance in (
            (f"C{channel}:VDIV?", vertical.scale, vertical.scale / 1000),
            (f"C{channel}:OFST?", -vertical.centre, vertical.scale / 10),
            ("TDIV?", horizontal.timebase, horizontal.timebase / 1000),
            ("TRDL?", 0.0, horizontal.timebase / 100),
        ):
            self._check(query, query, value, tolerance)
        rate = self._number("SARA?")
        points = self._number(f"SANU? C{channel}")
        if not rate > 0 or not math.isclose(points / rate, 2 * horizontal.lead, rel_tol=0.01):
            raise self._refusal("SARA?", f"{points:g} points at {rate:g} Sa/s do not fill the screen")
        window = self._window("SARA?", set_up, -horizontal.lead, 1 / rate, points)
        chunks = []
        for start in range(0, len(window), _CHUNK):
            chunk = window[start : start + _CHUNK]
            self._send(f"WFSU SP,0,NP,{len(chunk)},FP,{chunk[0]}")
            chunks.append(self._block(f"C{channel}:WF? DAT2", len(chunk)))
        codes = np.frombuffer(b"".join(chunks), np.int8)
        step = vertical.scale / self._spec.codes_per_division
        volts = codes.astype(np.float64) * step + vertical.centre
        clipped = bool(codes.min() == -128 or codes.max() == 127)
        return Download(window[0] / rate - horizontal.lead, 1 / rate, volts, clipped, step)

    def _errors(self, timeout: float | None = None) -> list[str]:
        codes = {query: self._quantity(query, timeout) for query in ("CMR?", "EXR?")}
        return [f"{query[:-1]} {code:g}" for query, code in codes.items() if code]

    def _number(self, query: str) -> float:
        return self._quantity(query, None)

    def _quantity(self, query: str, timeout: float | None) -> float:
        reply = self._link.query(query, timeout)
        match = _NUMBER.fullmatch(reply)
        if not match:
            raise self._garbled(query, reply)
        return float(match[1]) * _PREFIXES[match[2]]
