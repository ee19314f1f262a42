"""Siglent SPD3303X supplies, with only the commands that old and new firmware share. Slew rates are assumptions.

Channel 3 is left out: it cannot be set or read, and new firmware does not even switch it.
"""

import re

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.supply import Dialect, Rail, SilentSupply, SupplySpec
from bdbench.instruments.links import Wire

# Bits of the status word; channel 2's lie one above channel 1's.
LIMITING = 0x01
ON = 0x10
TIMER = 0x40
# The two bits that tell how the channels are coupled, and their value when they are not.
TRACKING = 0x0C
INDEPENDENT = 0x04


def _spec(model: str, step: float, volts_gain: float, amps_gain: float, offset: float) -> SupplySpec:
    volts = Accuracy(volts_gain, offset, step)
    amps = Accuracy(amps_gain, offset, step)
    rail = Rail(32, 3.2, volts, amps, volts, amps, reaction=0.05, rise=32 / 0.1, fall=32 / 4)
    return SupplySpec(model, (rail, rail))


SPECS = (
    _spec("SPD3303X", 1e-3, 0.03 * PERCENT, 0.3 * PERCENT, 10e-3),
    _spec("SPD3303X-E", 10e-3, 0.5 * PERCENT, 0.5 * PERCENT, 20e-3),
)


class Spd3303(SilentSupply):
    _WIRE = Wire(gap=0.1, turnaround=0.03)
    _DIALECT = Dialect(
        volts="CH{}:VOLT ",
        amps="CH{}:CURR ",
        output="OUTP CH{},",
        is_on="SYST:STAT?",
        setpoint="CH{}:VOLT?",
        measure_volts="MEAS:VOLT? CH{}",
        measure_amps="MEAS:CURR? CH{}",
    )

    def is_limiting(self, channel: int) -> bool:
        self._rail(channel)
        return self._shows(ON | LIMITING, channel)

    def _restore_defaults(self) -> None:
        for channel in self._outputs:
            if self._shows(TIMER, channel):
                self._link.write(f"TIME CH{channel},OFF")
        # First, since tracking copies channel 1's settings into channel 2, where they stay.
        self._insist("OUTP:TRACK 0", self._require_independence)
        super()._restore_defaults()

    def _switch_on(self, channel: int) -> None:
        self._require_independence()
        super()._switch_on(channel)

    def _require_independence(self) -> None:
        status = self._status()
        coupled = (status & TRACKING) != INDEPENDENT
        timed = status & (TIMER | TIMER << 1)
        if coupled or timed:
            raise self._refusal("SYST:STAT?", f"its outputs are in series, in parallel or on a timer ({status:#x})")

    def _spell(self, header: str, value: float) -> str:
        decimals = 2 if self._outputs[1].step >= 0.01 else 3
        return f"{value + 0.0:.{decimals}f}"

    def _switch_reads_on(self, channel: int) -> bool:
        return self._shows(ON, channel)

    def _shows(self, bits: int, channel: int) -> bool:
        status = self._status() >> (channel - 1)
        return (status & bits) == bits

    def _status(self) -> int:
        reply = self._link.query("SYST:STAT?")
        if not re.fullmatch("0x[0-9A-Fa-f]{1,4}", reply):
            raise self._garbled("SYST:STAT?", reply)
        return int(reply, 16)
