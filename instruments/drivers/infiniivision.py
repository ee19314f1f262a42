"""Keysight InfiniiVision 1000, 2000 and 3000 X scopes. Accuracy, offset ranges and memory are assumptions."""

from collections.abc import Collection

import numpy as np

from bdbench.instruments.drivers.scope import PATIENCE, Dialect, Download, ScopeDriver, SetUp
from bdbench.instruments.drivers.scope_spec import ScopeSpec, steps
from bdbench.instruments.roles import Identity

# Bits of the operation status.
RUNNING = 8
WAITING = 32
# Codes that are no sample.
HOLE = 0
CLIPPED_LOW = 1
CLIPPED_HIGH = 255
_FIRST_ANSWER_TIME = 12.0
_POINTS = [round(1e4 * step) for step in steps(0.1, 5)]


class InfiniiVisionSpec(ScopeSpec):
    def memories(self, channels: Collection[int]) -> tuple[int, ...]:
        """Half of each depth: the unit picks its own sample rate from a ladder, which can leave the rest unused."""
        return tuple(depth // 2 for depth in super().memories(channels))


def _spec(model: str, points: int, rate: float, ppm: float) -> InfiniiVisionSpec:
    limits = ((0.2, 2), (5, 50))
    channels = int(model[-2])
    return InfiniiVisionSpec(
        model, channels, (points,), rate, time_error=ppm * 1e-6, scales=steps(1e-3, 5), offset_limits=limits
    )


SPECS = (
    _spec("DSOX1102G", 1_000_000, 2e9, 75),
    _spec("DSOX1204A", 1_000_000, 2e9, 75),
    _spec("DSOX1204G", 1_000_000, 2e9, 75),
    _spec("DSOX2024A", 100_000, 2e9, 50),
    _spec("DSOX3024A", 2_000_000, 4e9, 50),
)


class InfiniiVision(ScopeDriver):
    """The driver. It arms with :SING, since nothing can abort :DIG on a raw socket."""

    _DIALECT = Dialect(
        offset_sign=1,
        timebase=":TIM:SCAL",
        position=":TIM:POS",
        status=":OPER:COND?",
        force=":TRIG:FORC",
        filter=(":TRIG:HFR ", "OFF", "ON"),
    )

    def read_identity(self) -> Identity:
        usual = self._link.timeout
        self._link.timeout = max(usual, _FIRST_ANSWER_TIME)
        try:
            return super().read_identity()
        finally:
            self._link.timeout = usual

    def _apply_channels(self, set_up: SetUp) -> None:
        self._set({":TIM:REF ": "CENT", ":TRIG:SWE ": "NORM"})
        super()._apply_channels(set_up)

    def _apply_acquisition(self, set_up: SetUp) -> None:
        """The depth follows from the timebase and the channels."""

    def _start_single(self, lead: float) -> bool:
        self._send(":STOP")
        for query in ("*OPC?", ":AER?", ":TER?"):  # Reading the last two drops their old events.
            self._number(query)
        self._send(":SING")
        self._link.clock.sleep(lead)
        self._await(":AER?", lambda: self._number(":AER?") == 1, PATIENCE + lead, "it is not armed")
        return not self._has_ended()

    def _has_ended(self) -> bool:
        return not int(self._number(":OPER:COND?")) & RUNNING

    def _confirm_trigger(self) -> None:
        if self._number(":TER?") != 1:
            raise self._refusal(":TER?", "it was stopped without a trigger")

    def _download(self, channel: int, set_up: SetUp) -> Download:
        # Left alone, it thins the record to 1000 points. It may give fewer than it is asked for.
        needed = 2 * self._spec.divisions * set_up.horizontal.timebase / set_up.interval
        asked = next((str(points) for points in _POINTS if points >= needed), "MAX")
        self._set({":WAV:FORM ": "BYTE", ":WAV:UNS ": "ON"})
        self._send(f":WAV:SOUR CHAN{channel}", ":WAV:POIN:MODE RAW", f":WAV:POIN {asked}")
        _, _, points, _, interval, origin, first, step, zero, reference = self._preamble()
        if asked != "MAX" and interval > set_up.interval:
            self._send(":WAV:POIN MAX")
            _, _, points, _, interval, origin, first, step, zero, reference = self._preamble()
        origin -= first * interval
        window = self._window(":WAV:PRE?", set_up, origin, interval, points)
        self._check_step(":WAV:PRE?", step, set_up.verticals[channel], tolerance=0.3)
        codes = np.frombuffer(self._block(":WAV:DATA?", round(points)), np.uint8)[window.start : window.stop]
        if codes.min() == HOLE:
            raise self._refusal(":WAV:DATA?", "the record has holes")
        volts = (codes.astype(np.float64) - reference) * step + zero
        clipped = bool(codes.min() == CLIPPED_LOW or codes.max() == CLIPPED_HIGH)
        return Download(origin + window[0] * interval, interval, volts, clipped, step)

    def _preamble(self) -> list[float]:
        reply = self._link.query(":WAV:PRE?")
        if reply == "+0":  # Now and then, that is all of it.
            reply = self._link.query(":WAV:PRE?")
        return self._parse(":WAV:PRE?", reply, 10)
