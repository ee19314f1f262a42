"""Keysight N5700 supplies, after the series' user's guide. Accuracy and slew rates are assumptions."""

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.supply import Dialect, Rail, ScpiSupply, SupplySpec

CONSTANT_VOLTAGE = 256
CONSTANT_CURRENT = 1024
_DISABLED = 1 | 2 | 4 | 16 | 512  # Over-voltage, over-current, mains failure, over-temperature, inhibit.


def _spec(model: str, volts: float, amps: float, fall_time: float, rise_time: float = 0.15) -> SupplySpec:
    volts_step = 120e-6 * volts
    amps_step = 120e-6 * amps
    rail = Rail(
        volts=volts,
        amps=amps,
        overvoltage=(5.0, volts * 11 / 10),
        set_volts=Accuracy(0.05 * PERCENT, 0.05 * PERCENT * volts, volts_step),
        set_amps=Accuracy(0.1 * PERCENT, 0.1 * PERCENT * amps, amps_step),
        set_overvoltage=Accuracy(0.0, 1 * PERCENT * volts, volts_step),
        read_volts=Accuracy(0.1 * PERCENT, 0.1 * PERCENT * volts, volts_step, noise=volts_step),
        read_amps=Accuracy(0.1 * PERCENT, 0.3 * PERCENT * amps, amps_step, noise=amps_step),
        reaction=0.055,
        rise=volts / rise_time,
        fall=volts / fall_time,
    )
    return SupplySpec(model, (rail,))


SPECS = (
    _spec("N5747A", 60, 12.5, fall_time=1.1),
    _spec("N5750A", 150, 5, fall_time=2.0),
    _spec("N5751A", 300, 2.5, fall_time=3.0),
    _spec("N5752A", 600, 1.3, fall_time=4.0, rise_time=0.25),
    _spec("N5767A", 60, 25, fall_time=1.1),
    _spec("N5770A", 150, 10, fall_time=2.0),
    _spec("N5772A", 600, 2.6, fall_time=4.0, rise_time=0.25),
)


class N5700(ScpiSupply):
    """The driver.

    The unit keeps its OVP 5 % above the voltage setting: raise the OVP first, and lower the voltage first.
    """

    _LOCAL = "SYST:COMM:RLST LOC"
    _DIALECT = Dialect(
        volts=":VOLT ",
        amps=":CURR ",
        overvoltage=":VOLT:PROT ",
        output=":OUTP ",
        is_on=":OUTP?",
        setpoint=":VOLT?",
        measure_volts=":MEAS:VOLT?",
        measure_amps=":MEAS:CURR?",
    )

    def is_on(self, channel: int) -> bool:
        # A protection disables the output and leaves its switch reading on.
        return super().is_on(channel) and not int(self._number(":STAT:QUES:COND?")) & _DISABLED

    def is_limiting(self, channel: int) -> bool:
        self._require_channel(channel, 1)
        return bool(int(self._number(":STAT:OPER:COND?")) & CONSTANT_CURRENT)

    def _clear_trip(self, channel: int) -> None:
        # Clearing restores the output to what it was before the trip.
        self._send(":OUTP OFF", ":OUTP:PROT:CLE")
