"""What the boost controllers share: the modulator between FB and the stage, and the gate driver."""

import math

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.chip import blocks
from bdbench.reference_models.chip.protection import level
from bdbench.reference_models.circuit.linear import Analog, clip, value_of
from bdbench.reference_models.circuit.port import Port
from bdbench.reference_models.model import Model
from bdbench.reference_models.stages import boost
from bdbench.reference_models.tables import Protection

_POWERED_VOLTS = 5.0
NEEDS = (
    *blocks.NEEDS,
    *blocks.REGULATOR_NEEDS,
    *("gate_source_resistance", "gate_sink_resistance", "max_duty"),
    *("first_pulse", "modulator_gain", "modulator_ramp", "ocp_pulse"),
)


class BoostControl:
    """The base of a boost controller's model.

    A subclass keeps the flags "switching" and "period", and adds `gate` to the circuit among its own elements.
    """

    GATE = "N"
    BURST_BAND = 0.02  # volts on OVP over which bursts fade, on average

    def __init__(self, model: Model) -> None:
        self.model = model
        self.die = model.die
        self.regulator = str(model.part.regulator)
        self.stage = boost.Boost(model, "CS")
        blocks.add_regulator(model)
        self._stopping = self._rows("OVP", "low")
        self._cutting = [row for row in self._rows("CS", "cut") if row.action == "pulse"]

    def read(self, port: Port, name: str) -> Analog:
        number: Analog = self.model.read(port, name)
        return number

    def gate(self, port: Port) -> None:
        """Runs the power stage, and drives the gate pin at the duty that results."""
        modulator = self.modulator(port) if port.flag("switching") else None
        duty = self.stage.run(port, modulator if self.model.drives_gate(port, self.GATE) else None)
        period = modulator.period if modulator else 1.0
        origin = modulator.origin if modulator else 0.0
        source = self.die["gate_source_resistance"]
        sink = self.die["gate_sink_resistance"]
        blocks.gate_driver(port, self.GATE, self.gate_high(port), duty, source, sink, period, origin)
        blocks.charge_gate(self.model, port, self.GATE, duty, period)

    def gate_high(self, port: Port) -> Analog:
        return port[self.regulator]

    def modulator(self, port: Port) -> boost.Modulator:
        """The modulator as FB and OVP now set it.

        Under load, OVP stops and restarts the gate thousands of times a second. The stage takes the mean of that.
        """
        stops = self._levels(port, self._stopping) if port[INPUT_RAIL] > _POWERED_VOLTS else []
        return self.modulate(port, port["FB"], stops)

    def modulate(self, port: Port, feedback: Analog, stops: list[Analog], origin: float = 0.0) -> boost.Modulator:
        """The modulator for this feedback. `stops` are the levels of OVP at which the pulses have faded out."""
        period = port.flag("period")
        longest = self.die["max_duty"] / 100
        ceiling: Analog = longest
        for volts in stops:
            ceiling = clip((volts - port["OVP"]) / self.BURST_BAND, 0.0, ceiling)
        limits = self._levels(port, self._cutting)
        return boost.Modulator(
            period=period,
            origin=origin,
            demand=(feedback - self.read(port, "first_pulse")) * self.read(port, "modulator_gain"),
            ramp=min(value_of(self.read(port, "modulator_ramp")), self.die.get("steepest_ramp", math.inf)),
            limit=limits[0] if limits else None,
            shortest=min(value_of(self.read(port, "blanking")) / period, longest),
            left_by_a_steady_limit=self.die["ocp_pulse"],
            longest=ceiling,
        )

    def _rows(self, pin: str, state: str) -> list[Protection]:
        """The protection rows that take the gate to that state when this pin rises."""
        rows = self.model.part.protections.values()
        return [row for row in rows if row.pin == pin and row.rising and row.at_once.get(self.GATE) == state]

    def _levels(self, port: Port, rows: list[Protection]) -> list[Analog]:
        """The levels of those rows that act in the present mode."""
        return [level(self.model, port, row) for row in rows if all(map(port.flag, row.when))]
