"""Keysight N5700 series."""

from collections.abc import Callable

from bdbench.instruments.drivers.n5700 import CONSTANT_CURRENT, CONSTANT_VOLTAGE
from bdbench.instruments.drivers.supply import SupplySpec
from bdbench.instruments.emulators.scpi import MAINS_CYCLE
from bdbench.instruments.emulators.supply import LEVEL, SupplyEmulator
from bdbench.instruments.emulators.syntax import Flag, Number, ScpiError
from bdbench.instruments.emulators.terminal import Rig

_HEADROOM = 1.05
# Bits of the questionable status.
_OVP_TRIPPED = 1
_OCP_TRIPPED = 2


class N5700Emulator(SupplyEmulator):
    def __init__(self, rig: Rig, seed: int | None, spec: SupplySpec) -> None:
        super().__init__(rig, seed, spec, f"Agilent Technologies,{spec.model},{{}},A.05.05,REV:E")
        output = self._output(1)
        rail = output.rail
        volts = Number(0, _HEADROOM * rail.volts, "V")
        ovp = Number(*output.ovp_range, "V")
        self._accept("SYSTem:COMMunicate:RLSTate")
        self._define(f"[SOURce:]VOLTage{LEVEL}", volts, lambda _: output.volts, lambda _, v: self._set(v, output.ovp))
        self._define(
            "[SOURce:]VOLTage:PROTection[:LEVel]", ovp, lambda _: output.ovp, lambda _, v: self._set(output.volts, v)
        )
        self._keep(f"[SOURce:]CURRent{LEVEL}", Number(0, _HEADROOM * rail.amps, "A"), "amps", lambda _: output)
        self._keep("[SOURce:]CURRent:PROTection:STATe", Flag(), "ocp_on", lambda _: output)
        self._keep("OUTPut[:STATe]", Flag(), "on", lambda _: output)
        self._on("OUTPut:PROTection:CLEar", self._clear)
        self._on("MEASure[:SCALar]:VOLTage[:DC]?", lambda _: volts.show(self._measure(output.read_volts)))
        self._on("MEASure[:SCALar]:CURRent[:DC]?", lambda _: volts.show(self._measure(output.read_amps)))
        conditions = {"CV": CONSTANT_VOLTAGE, "CC": CONSTANT_CURRENT, "UR": 0}
        self._on("STATus:OPERation:CONDition?", lambda _: f"{conditions[output.mode()]:+d}")
        self._on("STATus:QUEStionable:CONDition?", self._trips)
        self._power_on()

    def _reset(self) -> None:
        self._output(1).reset(0.0, ovp_on=True)

    def _set(self, volts: float, ovp: float) -> None:
        if _HEADROOM * volts > ovp * (1 + 1e-9):
            raise ScpiError(-221, "Settings conflict; the OVP must be 5 percent above the voltage")
        output = self._output(1)
        output.volts = volts
        output.ovp = ovp

    def _measure(self, read: Callable[[float], float]) -> float:
        self._clock.sleep(MAINS_CYCLE)
        return read(MAINS_CYCLE)

    def _trips(self, _: int) -> str:
        output = self._output(1)
        status = 0
        if output.ovp_tripped:
            status |= _OVP_TRIPPED
        if output.ocp_tripped:
            status |= _OCP_TRIPPED
        return f"{status:+d}"

    def _clear(self, _: int) -> None:
        output = self._output(1)
        output.ovp_tripped = False
        output.ocp_tripped = False
