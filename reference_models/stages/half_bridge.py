"""An LLC half-bridge with a transformer and a bridge rectifier, averaged by first-harmonic approximation.

The tank is taken to settle at once, and to pass only the fundamental of the bridge's square wave.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.circuit.linear import Analog, root, upper
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.controller import Device

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

KEYS = {
    "inductance": "H",
    "capacitance": "F",
    "magnetising": "H",
    "turns_ratio": "",
    "resistance": "Ω",
    "diode_drop": "V",
    "current_rating": "A",
    "voltage_rating": "V",
}
DEVICES = {
    "inductor": Device("The resonant inductor"),
    "fet": Device("A FET of the bridge"),
    "diode": Device("A diode of the rectifier"),
}
_LEAKAGE_SHARE = 0.25  # assumed: of the series inductance, what the transformer keeps once the inductor is shorted
_DELIVERED = "rectified"  # a node whose volts are the mean output current in amps
_DEAD_VOLTS = 0.5  # an input below this is off


@dataclass(frozen=True)
class Tank:
    """As the rectifier sees it: a voltage behind a reactance, both set by the frequency."""

    values: Mapping[str, float]

    @property
    def resonance(self) -> float:
        return 1 / (2 * math.pi * math.sqrt(self.values["inductance"] * self.values["capacitance"]))

    @property
    def ohms(self) -> float:
        """The loss, as a resistance in series with the output."""
        return self._at_the_output * self.values["resistance"]

    @property
    def _at_the_output(self) -> float:
        """Rectified volts per amp, for each ohm on the primary."""
        return (math.pi * self.values["turns_ratio"]) ** 2 / 8

    def current(self, hertz: Analog, vin: Analog, vout: Analog) -> Analog:
        """Into an output at `vout`. Below resonance, where a bridge must not run, it stays as it is there."""
        values = self.values
        hertz = upper(hertz, 1.01 * self.resonance)
        ratio = self.resonance / hertz
        detuning = 1.0 - ratio * ratio
        gain = 1.0 / (1.0 + detuning * (values["inductance"] / values["magnetising"]))
        unloaded, loaded = vin * gain * (values["turns_ratio"] / 2), upper(vout, 0.0) + values["diode_drop"]
        if not unloaded > loaded:
            return 0.0
        reactance = hertz * detuning * gain * (2 * math.pi * values["inductance"] * self._at_the_output)
        # The rectifier is in phase with its current: (loaded + amps × ohms)² + (amps × reactance)² = unloaded²
        spare, drop = (unloaded - loaded) * (unloaded + loaded), loaded * self.ohms
        square = drop * drop + upper(spare, 0.0) * (reactance * reactance + self.ohms**2)
        return upper(spare / (drop + root(square)), 0.0)


class HalfBridge:
    def __init__(self, model: Model) -> None:
        self._values = values = model.board.stage_values
        self._model = model
        if model.is_broken("inductor", "shorted"):
            values = values | {"inductance": _LEAKAGE_SHARE * values["inductance"]}
        self._tank = Tank(values)
        # With one diode open, the tank's capacitor charges up and blocks the other half of the wave too.
        ways = [*product(DEVICES, ["open"]), ("fet", "shorted"), ("diode", "shorted")]
        self._delivers = not any(model.is_broken(device, how) for device, how in ways)
        model.circuit.node(_DELIVERED)
        amps, volts = values["current_rating"], values["voltage_rating"]
        model.ratings.limit("power stage", lambda port: port[_DELIVERED], -amps, amps, "A", grace=5e-3)
        model.ratings.across("power stage", OUTPUT_RAIL, GROUND, -volts, volts, grace=1e-6)

    @staticmethod
    def is_fed(port: Port) -> bool:
        return port[INPUT_RAIL] > _DEAD_VOLTS

    def run(self, port: Port, hertz: Analog, share: Analog) -> None:
        """`share` is how much of the full square wave's fundamental the bridge makes."""
        amps: Analog = 0.0
        if "power stage" in (port.flag("destroyed") or {}):  # the switches fail short
            port.resistor(INPUT_RAIL, GROUND, self._values["resistance"])
        elif share > 0.0 and self._model.is_broken("fet", "shorted"):  # the other shorts the input when it is on
            port.resistor(INPUT_RAIL, GROUND, 2 * self._values["resistance"])
        elif share > 0.0 and self._delivers:
            amps = self._tank.current(hertz, port[INPUT_RAIL] * share, port[OUTPUT_RAIL])
        if amps > 0.0:
            watts = amps * (port[OUTPUT_RAIL] + self._values["diode_drop"] + amps * self._tank.ohms)
            port.flow(GROUND, OUTPUT_RAIL, amps)
            port.flow(INPUT_RAIL, GROUND, watts / port[INPUT_RAIL])
        port.drive(_DELIVERED, amps, 1.0)
