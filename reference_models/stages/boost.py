"""A peak-current-mode boost converter, averaged over its switching period, in either conduction mode.

The inductor current is taken to settle within a period, as current-mode control makes it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.circuit.linear import Analog, clip, lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port, Ripple
from bdbench.reference_models.controller import Device
from bdbench.reference_models.stages import defects

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

KEYS = {"inductance": "H", "resistance": "Ω", "diode_drop": "V", "current_rating": "A", "voltage_rating": "V"}
DEVICES = {
    "inductor": Device("The inductor"),
    "fet": Device("The switching FET", (INPUT_RAIL, "CS")),
    "diode": Device("The output diode", (INPUT_RAIL, OUTPUT_RAIL)),
}
PEAK = "inductor_peak"  # a node whose volts are the peak inductor current in amps
_SWITCH_PEAK = "switch_peak"  # the same for the switch, which carries none of the inrush
_DEAD_VOLTS = 0.5  # an input below this is off
_OPEN_SENSE_OHMS = 100.0  # a sense resistor above this lets no current through the switch


@dataclass(frozen=True)
class Modulator:
    """What the IC compares the sensed current with. Volts are those of its current-sense pin."""

    period: float
    origin: float
    demand: Analog
    ramp: float  # slope compensation over one period
    limit: Analog | None  # pulse-by-pulse over-current level
    shortest: float  # duty that blanking lets through
    longest: Analog
    left_by_a_steady_limit: float = 1.0  # share of the shortest pulse, if the pin is past the limit before it begins


class Boost:
    def __init__(self, model: Model, sense_pin: str) -> None:
        self._model, self._pin = model, sense_pin
        self._values = values = model.board.stage_values
        self._sense_ohms = model.term(f"Rsense_{sense_pin}", 0.0)
        self._shunt_ohms = model.shunt_ohms(sense_pin)
        self._henries = defects.henries(model)
        defects.rate_the_drain(model)
        model.circuit.node(PEAK)
        model.circuit.node(_SWITCH_PEAK)
        amps, volts = values["current_rating"], values["voltage_rating"]
        model.ratings.limit("power stage", lambda port: port[PEAK], -amps, amps, "A", grace=5e-3)
        model.ratings.across("power stage", OUTPUT_RAIL, GROUND, -volts, volts, grace=1e-6)

    def sensed_peak(self, port: Port) -> Analog:
        """The highest voltage that the sense pin reaches in a period."""
        return port[self._pin] + port[_SWITCH_PEAK] * self._gain(port)

    def _gain(self, port: Port) -> float:
        return self._sense_ohms if self._model.reaches_board(port, self._pin) else 0.0

    def run(self, port: Port, modulator: Modulator | None) -> Analog:
        """Carries the stage's currents, and returns the duty."""
        port.resistor(_SWITCH_PEAK, GROUND, 1.0)
        if "power stage" in (port.flag("destroyed") or {}):  # the switch fails short
            port.resistor(INPUT_RAIL, GROUND, self._values["resistance"])
            port.drive(PEAK, 0.0, 1.0)
            return self._duty(port, modulator, []) if modulator else 0.0
        vin, vout = port[INPUT_RAIL], port[OUTPUT_RAIL] + self._values["diode_drop"]
        ohms = self._values["resistance"]
        switches = modulator is not None and self._shunt_ohms <= _OPEN_SENSE_OHMS and vin > _DEAD_VOLTS
        if modulator is None or not switches or self._is_broken:
            port.drive(PEAK, self._without_boosting(port, switches), 1.0)
            return self._duty(port, modulator, []) if modulator else 0.0

        vin = lower(vin, (vin - _DEAD_VOLTS) * 2 + 1e-6)  # fades in, since a step would make the solver chatter
        # The peak is rise × duty, plus a pedestal once the current no longer falls to zero: two straight lines in duty.
        per_volt = modulator.period / self._henries
        rise = vin * per_volt
        duty = self._duty(port, modulator, [(0.0, rise), ((vin - vout) / ohms, rise + vout / ohms)])
        pedestal = upper(vin - vout + duty * vout, 0.0) / ohms
        peak = pedestal + rise * duty
        if isinstance(pedestal, float):
            valley: Analog = 0.0
            falling = vin * duty / upper(vout - vin, 1e-3)
        else:
            valley = pedestal + pedestal * duty * (ohms * per_volt)  # the resistance takes a little off the ripple
            falling = 1.0 - duty
        mean = (peak + valley) / 2
        delivered = mean * falling
        port.flow(INPUT_RAIL, OUTPUT_RAIL, delivered)
        port.flow(INPUT_RAIL, GROUND, mean * duty)
        port.drive(PEAK, peak, 1.0)
        if value_of(duty) > 0:
            port.flow(GROUND, _SWITCH_PEAK, peak)
        shunt = self._model.sense_node(self._pin)
        port.ripples.append(Ripple(shunt, modulator.period, modulator.origin, duty, valley, peak))
        return duty

    @cached_property
    def _is_broken(self) -> bool:
        """Whether it cannot boost at all. With a shorted inductor, it still tries."""
        ways = [("inductor", "open"), *product(("fet", "diode"), ("open", "shorted"))]
        return any(self._model.is_broken(device, how) for device, how in ways)

    def _without_boosting(self, port: Port, switches: bool) -> Analog:
        """Carries the currents of a stage that is idle or broken, and returns the largest."""
        model = self._model
        ohms = self._values["resistance"]
        if model.is_broken("inductor", "open"):
            return 0.0
        if model.is_broken("diode", "open"):
            if switches:
                defects.avalanche(model, port)
            return 0.0
        if model.is_broken("diode", "shorted"):
            port.resistor(INPUT_RAIL, OUTPUT_RAIL, ohms)
            return port[OUTPUT_RAIL] / ohms if switches else 0.0  # each pulse shorts the output capacitor
        amps = upper(port[INPUT_RAIL] - port[OUTPUT_RAIL] - self._values["diode_drop"], 0.0) / ohms
        port.flow(INPUT_RAIL, OUTPUT_RAIL, amps)
        if model.is_broken("fet", "shorted"):
            shunt = model.sense_node(self._pin)
            port.resistor(INPUT_RAIL, shunt, ohms)
            return amps + (port[INPUT_RAIL] - port[shunt]) / ohms
        return amps

    def _duty(self, port: Port, modulator: Modulator, peak_lines: list[tuple[Analog, Analog]]) -> Analog:
        """Where the sensed current first meets the demand or the limit."""
        gain, offset = self._gain(port), port[self._pin]
        duty = (modulator.demand - offset) / modulator.ramp
        if modulator.limit is not None:
            # With no current to rise, the limit is a comparator; this gain keeps it continuous.
            duty = lower(duty, (modulator.limit - offset) * 1e4 + modulator.shortest)
        for start, slope in peak_lines if gain else []:
            duty = lower(duty, (modulator.demand - offset - start * gain) / (slope * gain + modulator.ramp))
            if modulator.limit is not None:
                duty = lower(duty, (modulator.limit - offset - start * gain) / (slope * gain))
        # Pulses are skipped as the demand goes to zero, which on average fades them out.
        shortest = clip(modulator.demand * 10.0, 0.0, modulator.shortest)
        if modulator.limit is not None and modulator.left_by_a_steady_limit < 1:
            left = modulator.left_by_a_steady_limit * modulator.shortest
            shortest = lower(shortest, upper((modulator.limit - offset) * 1e4 + modulator.shortest, left))
        return lower(upper(duty, shortest), modulator.longest)
