"""Rigol DHO800 and DHO900 scopes, after the programming guide and the DHO800's data sheet."""

from collections.abc import Collection

from bdbench.instruments.accuracy import PERCENT
from bdbench.instruments.drivers.ds1000z import RigolScope, RigolSpec
from bdbench.instruments.drivers.scope import Dialect, Download, SetUp
from bdbench.instruments.drivers.scope_spec import Vertical

COUNTS_PER_CODE = 16  # Twelve bits, in a word of sixteen.


class DhoSpec(RigolSpec):
    def memories(self, channels: Collection[int]) -> tuple[int, ...]:
        """The depths that these channels leave. Each halving of the sample rate takes the greatest away."""
        return self.depths[: len(self.depths) - self.sharing(channels) // 2]

    def gain_error(self, scale: float) -> float:
        return (1 if scale > 0.0051 else 2) * PERCENT

    def offset_error(self, vertical: Vertical) -> float:
        share = (1 if vertical.scale / vertical.probe > 0.201 else 1.5) * PERCENT
        return 0.1 * vertical.scale + 2e-3 * vertical.probe + share * abs(vertical.centre)


def _spec(model: str) -> DhoSpec:
    depths = (1_000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000, 25_000_000, 50_000_000)
    return DhoSpec(
        model,
        channels=int(model[-1]),
        depths=depths if model.startswith("DHO9") else depths[:-1],
        top_rate=1.25e9,
        codes=4096,
        codes_per_division=7500 / COUNTS_PER_CODE,
        noise_codes=4.0,
        offset_limits=((0.065, 1), (0.26, 8), (2.65, 20), (10, 100)),
    )


SPECS = tuple(map(_spec, ("DHO802", "DHO804", "DHO812", "DHO814", "DHO914", "DHO924")))


class Dho(RigolScope):
    """The driver. It never asks *OPC?, which some firmware always answers with 0."""

    _DIALECT = Dialect()
    _FORMAT = "WORD"
    _COUNTS_PER_CODE = COUNTS_PER_CODE

    def _apply_channels(self, set_up: SetUp) -> None:
        self._set({":TIM:ROLL ": "0"})  # Or from 50 ms/div it rolls, and does not trigger.
        super()._apply_channels(set_up)

    def _download(self, channel: int, set_up: SetUp) -> Download:
        self._send(":WAV:STAR 1")  # The preamble describes the last download's window.
        return super()._download(channel, set_up)
