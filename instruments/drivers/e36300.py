"""Keysight E36312A supply, after the E36300 programming guide. Accuracy and slew rates are assumptions."""

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.supply import Dialect, Rail, ScpiSupply, SupplySpec

CONDITIONS = {"UR": 0, "CC": 1, "CV": 2}


def _rail(volts: float, amps: float, overvoltage: tuple[float, float], volts_error: float, amps_error: float) -> Rail:
    return Rail(
        volts=volts,
        amps=amps,
        least_amps=2e-3,
        overvoltage=overvoltage,
        set_volts=Accuracy(0.03 * PERCENT, volts_error, 1e-3),
        set_amps=Accuracy(0.04 * PERCENT, amps_error, 1e-3),
        set_overvoltage=Accuracy(0.2 * PERCENT, 0.4, 1e-3),
        read_volts=Accuracy(0.04 * PERCENT, volts_error, 1e-3, noise=0.3e-3),
        read_amps=Accuracy(0.04 * PERCENT, 3e-3, 1e-3, noise=0.1e-3),
        reaction=0.03,
        rise=volts / 0.05,
        fall=volts / 0.4,
    )


_HIGH = _rail(25.75, 1.03, (1.0, 27.5), 5e-3, 2e-3)
SPECS = (SupplySpec("E36312A", (_rail(6.18, 5.15, (0.5, 6.6), 2e-3, 3e-3), _HIGH, _HIGH)),)


class E36300(ScpiSupply):
    _DIALECT = Dialect(
        volts="VOLT {{}},(@{})",
        amps="CURR {{}},(@{})",
        overvoltage="VOLT:PROT {{}},(@{})",
        output="OUTP {{}},(@{})",
        is_on="OUTP? (@{})",
        setpoint="VOLT? (@{})",
        measure_volts="MEAS:VOLT? (@{})",
        measure_amps="MEAS:CURR? (@{})",
    )

    def is_on(self, channel: int) -> bool:
        # A tripped output may still read on, since clearing the trip puts it back.
        return super().is_on(channel) and not self._flag(f"VOLT:PROT:TRIP? (@{channel})")

    def is_limiting(self, channel: int) -> bool:
        self._rail(channel)
        condition = int(self._number(f"STAT:QUES:INST:ISUM{channel}:COND?"))
        return (condition & 3) == CONDITIONS["CC"]

    def _clear_trip(self, channel: int) -> None:
        self._send(self._output_command(channel, False), f"OUTP:PROT:CLE (@{channel})")
