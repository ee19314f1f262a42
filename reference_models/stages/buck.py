"""A low-side buck converter, averaged over its switching period: quasi-resonant, or at a fixed frequency.

The string hangs from VIN, and VOUT is its cathode. Each period starts from the current that the last one left in the
inductor, its pedestal. So where even the shortest pulse adds more than the off-time takes away, as it does into an
empty output capacitor, the current ratchets up no faster than the inductance lets it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.circuit.linear import Analog, clip, lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port, Ripple
from bdbench.reference_models.controller import Device
from bdbench.reference_models.stages import defects

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

KEYS = {
    **{"inductance": "H", "resistance": "Ω", "diode_drop": "V", "turn_off_delay": "s", "turn_on_delay": "s"},
    **{"current_rating": "A", "voltage_rating": "V"},
}
DEVICES = {
    "inductor": Device("The inductor"),
    "fet": Device("The switching FET", (OUTPUT_RAIL, "CS")),
    "diode": Device("The freewheeling diode", (OUTPUT_RAIL, INPUT_RAIL)),
}
PEAK = "inductor_peak"  # a node whose volts are the peak inductor current in amps
_PEDESTAL = "inductor_pedestal"  # likewise. Its farads are the henries, so the amps into it are the inductor's volts
_EMPTYING = 1e-6  # seconds in which the last of the pedestal dies away once the gate has stopped
_DEAD_VOLTS = 2.0  # an input below this is off
_LEAST_VOLTS = 0.1  # across the inductor, which keeps every slope finite
_OPEN_SENSE_OHMS = 100.0  # a sense resistor above this lets no current through the switch
_BLIND_OHMS = 1e-3  # what the IC sees of a sense resistor that it does not reach


@dataclass(frozen=True)
class QuasiResonant:
    """The gate falls when the sense pin reaches `limit`, and rises once the inductor is empty."""

    limit: Analog
    blanking: float
    longest_on: float
    timeout: float
    shortest_period: float
    sees_empty: bool  # if not, each off-time lasts until the time-out


@dataclass(frozen=True)
class FixedFrequency:
    """The gate falls when the sense pin, with a ramp added, reaches `demand`, or when it alone reaches `limit`."""

    period: float
    demand: Analog
    ramp: float
    limit: Analog
    blanking: float
    longest: float

    @property
    def shortest(self) -> float:
        """The duty that blanking lets through."""
        return min(self.blanking / self.period, self.longest)


@dataclass(frozen=True)
class Cycle:
    """One switching period: the gate's duty, and the sense pin's volts while the gate is high."""

    period: float
    duty: Analog
    blanked: Analog  # at the end of the blanking
    mean: Analog
    peak: Analog


@dataclass(frozen=True)
class _Currents:
    period: float
    gate: Analog  # duty
    switch: Analog  # duty, which the turn-off delay lengthens
    diode: Analog  # duty
    valley: Analog  # as the switch turns on
    peak: Analog
    end: Analog  # as the diode turns off
    pedestal: Analog  # left for the next period


class Buck:
    def __init__(self, model: Model, sense_pin: str) -> None:
        self._model, self._pin = model, sense_pin
        self._values = values = model.board.stage_values
        self._henries = defects.henries(model)
        defects.rate_the_drain(model)
        self._sense_ohms = max(model.term(f"Rsense_{sense_pin}", 0.0), _BLIND_OHMS)
        self._shunt_ohms = model.shunt_ohms(sense_pin)
        model.circuit.node(PEAK)
        model.circuit.node(_PEDESTAL, self._henries)
        model.circuit.analog(self._at_rest)
        amps, volts = values["current_rating"], values["voltage_rating"]
        model.ratings.limit("power stage", lambda port: port[PEAK], -amps, amps, "A", grace=5e-3)
        model.ratings.across("power stage", INPUT_RAIL, GROUND, -volts, volts, grace=1e-6)

    def is_live(self, port: Port) -> bool:
        """Whether the switch would carry current. It is for logic to ask, since the answer is a step."""
        whole = self._shunt_ohms < _OPEN_SENSE_OHMS and "power stage" not in (port.flag("destroyed") or {})
        is_cut = self._model.is_broken("inductor", "open") or self._model.is_broken("fet", "open")
        return whole and not is_cut and port[INPUT_RAIL] > _DEAD_VOLTS

    def empties_within(self, port: Port, seconds: float) -> bool:
        """Whether the drain falls this soon after the gate."""
        flux = port[PEAK] * self._henries
        return port[PEAK] > 1e-3 and flux < self._across(port)[1] * (seconds - self._values["turn_on_delay"])

    def run(self, port: Port, control: QuasiResonant | FixedFrequency | None, origin: float) -> Cycle | None:
        """Carries the stage's currents."""
        if control is None:
            self._freewheel(port)
            return None
        if self._model.is_broken("diode", "open"):
            defects.avalanche(self._model, port)
        on, off = self._across(port)
        gain = self._sense_ohms if self._model.reaches_board(port, self._pin) else _BLIND_OHMS
        if isinstance(control, QuasiResonant):
            amps = self._quasi_resonant(control, port[_PEDESTAL], on, off, gain)
        else:
            amps = self._fixed_frequency(control, port[_PEDESTAL], on, off, gain)
        mean = upper((amps.peak + amps.valley) / 2, 0.0)
        port.flow(OUTPUT_RAIL, GROUND, mean * amps.switch)
        port.flow(OUTPUT_RAIL, INPUT_RAIL, upper((amps.peak + amps.end) / 2, 0.0) * amps.diode)
        port.drive(_PEDESTAL, amps.pedestal, amps.period / self._henries)
        port.drive(PEAK, amps.peak, 1.0)
        port.ripples.append(
            Ripple(self._model.sense_node(self._pin), amps.period, origin, amps.switch, amps.valley, amps.peak)
        )
        blanked = amps.valley + on * (control.blanking / self._henries)
        return Cycle(amps.period, amps.gate, blanked * gain, mean * gain, amps.peak * gain)

    def _freewheel(self, port: Port) -> None:
        """With the gate stopped, what is left in the inductor runs down through the diode."""
        amps = port[_PEDESTAL]
        _, off = self._across(port)
        port.flow(OUTPUT_RAIL, INPUT_RAIL, amps)
        port.flow(_PEDESTAL, GROUND, lower(off, amps * (self._henries / _EMPTYING)))
        port.drive(PEAK, amps, 1.0)

    def _across(self, port: Port) -> tuple[Analog, Analog]:
        """The volts on the inductor while the switch is on, and while it is off."""
        string = port[INPUT_RAIL] - port[OUTPUT_RAIL]
        loss = port[_PEDESTAL] * self._values["resistance"]
        on = port[OUTPUT_RAIL] - loss
        off = string + self._values["diode_drop"] + loss
        return upper(on, _LEAST_VOLTS), upper(off, _LEAST_VOLTS)

    def _quasi_resonant(
        self, control: QuasiResonant, pedestal: Analog, on: Analog, off: Analog, gain: float
    ) -> _Currents:
        """As in the datasheet's setting equation, the current goes on falling through zero until the switch is on."""
        late = self._values["turn_off_delay"]
        rise, fall = on / self._henries, off / self._henries
        undershoot = fall * -self._values["turn_on_delay"] if control.sees_empty else 0.0
        valley = undershoot + pedestal
        least = valley + rise * (control.blanking + late)
        most = valley + rise * (control.longest_on + late)
        peak = clip(control.limit / gain + rise * late, least, most)
        left = upper(peak - undershoot - fall * control.timeout, 0.0)
        rising = (peak - valley) / rise
        falling = lower((peak - undershoot) / fall, control.timeout)
        period = upper(rising + (falling if control.sees_empty else control.timeout), control.shortest_period)
        hertz = 1.0 / period
        switch = rising * hertz
        gate = switch - hertz * late
        return _Currents(value_of(period), gate, switch, falling * hertz, valley, peak, undershoot + left, left)

    def _fixed_frequency(
        self, control: FixedFrequency, pedestal: Analog, on: Analog, off: Analog, gain: float
    ) -> _Currents:
        rise = on * (control.period / self._henries)
        fall = off * (control.period / self._henries)
        to_demand = (control.demand - pedestal * gain) / (rise * gain + control.ramp)
        to_limit = (control.limit / gain - pedestal) / rise
        duty = clip(lower(to_demand, to_limit), control.shortest, control.longest)
        peak = pedestal + rise * duty
        left = peak - fall * (1.0 - duty)
        if left < 0.0:  # the inductor empties
            return _Currents(control.period, duty, duty, peak / fall, pedestal, peak, 0.0, 0.0)
        return _Currents(control.period, duty, duty, 1.0 - duty, pedestal, peak, left, left)

    def _at_rest(self, port: Port) -> None:
        """What conducts with no switching. The body diode empties the output capacitor as VIN falls."""
        model = self._model
        ohms = self._values["resistance"]
        drop = self._values["diode_drop"]
        if "power stage" in (port.flag("destroyed") or {}):  # the switch fails short
            port.resistor(OUTPUT_RAIL, GROUND, ohms)
            return
        if model.is_broken("inductor", "open"):
            return
        if model.is_broken("fet", "shorted"):
            port.resistor(OUTPUT_RAIL, model.sense_node(self._pin), ohms)
        elif not model.is_broken("fet", "open"):
            port.flow(GROUND, OUTPUT_RAIL, upper(-port[OUTPUT_RAIL] - drop, 0.0) / ohms)
        if model.is_broken("diode", "shorted"):
            port.resistor(OUTPUT_RAIL, INPUT_RAIL, ohms)
        elif not model.is_broken("diode", "open"):
            port.flow(OUTPUT_RAIL, INPUT_RAIL, upper(port[OUTPUT_RAIL] - port[INPUT_RAIL] - drop, 0.0) / ohms)
