"""A board as a circuit, and what the blocks of its IC read there. `assembly.build_model` puts the IC in."""

import math
from functools import partial
from typing import Any

from bdbench.reference_models import channels
from bdbench.reference_models.board import BOARD_SIDE
from bdbench.reference_models.circuit.conditions import rectified
from bdbench.reference_models.circuit.linear import Analog
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.circuit.solver import Behaviour, Circuit
from bdbench.reference_models.components import PULSE_DUTY
from bdbench.reference_models.die import Specimen
from bdbench.reference_models.evaluation import Evaluation
from bdbench.reference_models.formula import formula
from bdbench.reference_models.network import DIODE_OHMS, Element, knees
from bdbench.reference_models.part import BOARD_NAME
from bdbench.reference_models.ratings import Ratings

CONTACT_OHMS = 0.05  # a closed link, a relay or a solder bridge
_LED_GRACE = 1e-5  # seconds: assumed, for a spike above the pulsed rating
_FILTER_FARADS = 22e-9
_SUPPLIED_VOLTS = 1.0  # assumed: from here the IC's transistors can be on, and they stay so down to half of it
_LEAST_GATE_SHARE = 0.5  # of the driver's level, for the FET to turn on


class Model:
    """One specimen as a circuit that can be run.

    Outside, a net is reached at `test_point(net)`; links and strings are switched with `circuit.set`.
    The flags are "link.PIN.open", and "STRING.open", "STRING.grounded" and "STRING.shorted" (a number of LEDs).
    "loopbacks" gives the share and the time constant with which the fixture feeds the gate drive back, by pin.
    """

    def __init__(self, specimen: Specimen) -> None:
        self.part = specimen.part
        self.board = specimen.board
        self.values = specimen.values
        self.defects = specimen.defects
        self.schematic = self.board.schematic.as_built(self.values)
        self.gate_shares = {pin: round(self.schematic.gate_share(pin), 3) for pin in self.part.design.gates}
        self.die = self._with_constants(dict(specimen.die))
        self._constants: dict[str, Any] = dict(self.die)  # and each formula that is found to follow no pin or flag
        self.circuit = Circuit()
        self.ratings = Ratings(self.circuit)
        self._pins = [name for name, pin in self.part.pins.items() if pin.rating]
        nets = {*self._pins, *self.board.nets, *channels.for_all(list(self.part.design.nets), self.part.channels)}
        for node in sorted({*self._pins, *map(self.net, nets), *map(self.test_point, nets)}):
            self.circuit.node(node)
        self._attach_board()
        self.circuit.logic(self._watch_the_supply)

    def _watch_the_supply(self, port: Port) -> None:
        least = _SUPPLIED_VOLTS / 2 if port.flag("supplied") else _SUPPLIED_VOLTS
        port.set("supplied", port[self.part.supply] > least)

    def transistors(self, behaviour: Behaviour) -> None:
        """Adds an analog block of the IC. With no supply it conducts nothing: not even a discharge switch is on."""

        def while_supplied(port: Port) -> None:
            if port.flag("supplied"):
                behaviour(port)

        self.circuit.analog(while_supplied)

    def is_broken(self, device: str, how: str) -> bool:
        """Whether a device of the stage is "open", or "shorted"."""
        return bool(self.defects.get(f"stage.{device}.{how}"))

    def _with_constants(self, die: dict[str, float]) -> dict[str, float]:
        """Adds to the die the value of each formula that has only parameters in it.

        Such a formula is one more true value, so a part may give either where one is needed.
        """
        waiting = dict(self.part.formulas)
        while True:
            ready = [name for name, text in waiting.items() if formula(text).names <= die.keys()]
            if not ready:
                return die
            for name in ready:
                die[name] = formula(waiting.pop(name))(die.__getitem__)

    def test_point(self, net: str) -> str:
        """The node where the fixture touches a net: on the IC's side of any link, unless it asks for the other."""
        if net.endswith(BOARD_SIDE):
            return self.net(net.removesuffix(BOARD_SIDE))
        net = self.schematic.network.node(net)
        return f"{net}.pad" if self.defects.get(f"{net}.lifted") else net

    def net(self, net: str) -> str:
        """The node where the board's components meet a net: on the far side of any link."""
        net = self.schematic.network.node(net)
        return net + BOARD_SIDE if net in self.board.links else self.test_point(net)

    def read(self, port: Port, text: str) -> Any:
        """A formula's value, with this die, this board and the present voltages."""
        if text in self._constants:
            return self._constants[text]
        value = formula(text)(partial(self._look_up, port))
        if formula(text).names <= self._constants.keys():
            self._constants[text] = value
        return value

    def _look_up(self, port: Port, name: str) -> Any:
        if name in self._constants:
            return self._constants[name]
        text = self.part.formulas.get(name)
        if text:
            value = self.read(port, text)
            if text in self._constants:
                self._constants[name] = value
            return value
        if name in port:
            return port[name]
        if BOARD_NAME.fullmatch(name):
            return self._constants.setdefault(name, self.term(name))
        return port.flag(name) or False

    def term(self, name: str, default: float | None = None) -> float:
        """The true value of one of the board's impedances, such as `R_RT`."""
        solved = self.schematic.term(name)
        if solved:
            return solved.value
        return Evaluation(self.part, self.board, {}, name).value() if default is None else default

    def sense_node(self, pin: str) -> str:
        """Where the current that a pin senses enters the board's resistors."""
        return self.net(self.schematic.sense_nets[pin])

    def shunt_ohms(self, pin: str) -> float:
        """The resistance that the current which a pin senses has to flow through."""
        net = self.schematic.sense_nets[pin]
        return 0.0 if self.schematic.network.node(net) == GROUND else self.term(f"Rshunt_{pin}", math.inf)

    def reaches_board(self, port: Port, pin: str) -> bool:
        return not (port.flag(f"link.{pin}.open") or self.defects.get(f"{pin}.lifted"))

    def drives_gate(self, port: Port, pin: str) -> bool:
        return self.reaches_board(port, pin) and self.gate_shares[pin] > _LEAST_GATE_SHARE

    def _attach_board(self) -> None:
        unseen = self._switching_filters()
        for element in self.schematic.network.elements.values():
            first = self.net(element.first)
            second = self.net(element.second)
            if element.kind == "capacitor" and element.name not in unseen:
                self._attach_capacitor(element.name, first, second)
            elif element.kind in ("diode", "zener"):
                self.circuit.analog(partial(self._diode, element))
            self._rate(element, first, second)
        for pin in self._pins:
            low, high = self.part.pins[pin].rating or (0, 0)
            self.ratings.across(f"pin {pin}", pin, GROUND, low, high, grace=1e-6)
        self.circuit.analog(self._passives)
        for pin in self.board.links:
            self.circuit.analog(partial(self._link, pin))
        for name in self.board.strings:
            self.circuit.analog(partial(self._string, name))
            self._rate_string(name)

    def _rate_string(self, name: str) -> None:
        string = self.board.strings[name]
        amps = partial(self.string_current, name=name)
        self.ratings.limit(f"string {name}", amps, -math.inf, string.pulsed_amps, "A", grace=_LED_GRACE)
        self.ratings.pulses(f"string {name}", amps, string.steady_amps, string.pulse_length, PULSE_DUTY)

    def _switching_filters(self) -> set[str]:
        """The small capacitors on nets that switch. They settle within a period, which the circuit averages over."""
        drawn = self.board.schematic
        names = set()
        for pin in ("CS", "ZT", *self.part.design.gates):
            for net in {pin, *drawn.neighbours(pin)} - drawn.rails:
                for element in drawn.network.on(net):
                    if element.kind == "capacitor" and element.value <= _FILTER_FARADS:
                        names.add(element.name)
        return names

    def _attach_capacitor(self, name: str, first: str, second: str) -> None:
        if GROUND in (first, second):
            self.circuit.node(first if second == GROUND else second, self.values[name])
        else:
            self.circuit.node(f"{name}.charge", self.values[name])
            self.circuit.analog(partial(_floating_capacitor, f"{name}.charge", first, second))

    def _rate(self, element: Element, first: str, second: str) -> None:
        """Has the element destroyed once it is past its rating.

        A resistor or a diode has some heat capacity; a capacitor's dielectric has no such grace.
        """
        name = element.name
        limit = self.board.components[name].limit
        if not math.isfinite(limit):
            return
        if element.kind == "capacitor":
            self.ratings.across(name, first, second, -limit, limit, grace=1e-6)
        elif element.kind == "resistor":
            volts = math.sqrt(limit * element.value)
            self.ratings.across(name, first, second, -volts, volts, grace=0.02)
        elif not self.defects.get(f"{name}.open"):
            reverse, forward = knees(element.kind, element.value)
            low = _diode_volts(reverse, limit)
            high = _diode_volts(forward, limit)
            self.ratings.across(name, first, second, low, high, grace=0.02)

    def _passives(self, port: Port) -> None:
        """The resistors, and the shorts that damage and defects leave. A resistor burns open; all else fails short."""
        destroyed = port.flag("destroyed") or {}
        for name, kind, first, second, value in self.schematic.network.elements.values():
            if kind == "resistor" and name not in destroyed:
                port.resistor(self.net(first), self.net(second), value)
            elif kind != "resistor" and (name in destroyed or self.defects.get(f"{name}.shorted")):
                port.resistor(self.net(first), self.net(second), CONTACT_OHMS)
        for pin in self._pins:
            if f"pin {pin}" in destroyed:
                port.resistor(pin, GROUND, 10.0)
            other = self.defects.get(f"{pin}.bridged")
            if other:
                port.resistor(self.test_point(pin), self.test_point(str(other)), CONTACT_OHMS)

    def _diode(self, diode: Element, port: Port) -> None:
        if self.defects.get(f"{diode.name}.open"):
            return
        anode = self.net(diode.first)
        cathode = self.net(diode.second)
        reverse, forward = knees(diode.kind, diode.value)
        across = port[anode] - port[cathode]
        port.flow(anode, cathode, rectified(across - forward) / DIODE_OHMS)
        if math.isfinite(reverse):
            port.flow(cathode, anode, rectified(reverse - across) / DIODE_OHMS)

    def _link(self, pin: str, port: Port) -> None:
        if not port.flag(f"link.{pin}.open"):
            port.resistor(self.test_point(pin), self.net(pin), CONTACT_OHMS)

    def _string(self, name: str, port: Port) -> None:
        string = self.board.strings[name]
        anode, cathode = map(self.net, string.between)
        if port.flag(f"{name}.grounded") or self.defects.get(f"{name}.grounded"):
            port.resistor(cathode, GROUND, CONTACT_OHMS)
        if not self._is_open(port, name):
            port.flow(anode, cathode, self.string_current(port, name))

    def _is_open(self, port: Port, name: str) -> bool:
        """Whether the string is cut. LEDs that are overdriven burn open."""
        is_burnt = f"string {name}" in (port.flag("destroyed") or {})
        return bool(is_burnt or port.flag(f"{name}.open") or self.defects.get(f"{name}.open"))

    def string_current(self, port: Port, name: str) -> Analog:
        string = self.board.strings[name]
        if self._is_open(port, name):
            return 0.0
        shorted_by_the_fixture = port.flag(f"{name}.shorted") or 0
        shorted_by_a_defect = int(str(self.defects.get(f"{name}.shorted", 0)))
        leds = max(0, string.leds - shorted_by_the_fixture - shorted_by_a_defect)
        anode, cathode = string.between
        excess = port[self.net(anode)] - port[self.net(cathode)] - leds * self.values[name]
        soft = rectified(excess + leds * string.softness) / (leds * string.soft_resistance + CONTACT_OHMS)
        straight = excess / (leds * string.resistance + CONTACT_OHMS)
        return straight if straight > soft else soft


def _floating_capacitor(charge: str, first: str, second: str, port: Port) -> None:
    """A capacitor with neither end on ground. The solver has none, so its voltage is kept on a node of its own."""
    amps = (port[first] - port[second] - port[charge]) / CONTACT_OHMS
    port.flow(first, second, amps)
    port.flow(GROUND, charge, amps)


def _diode_volts(knee: float, watts: float) -> float:
    """Where a diode that conducts beyond this knee takes that power."""
    return knee / 2 + math.copysign(math.sqrt(knee**2 / 4 + watts * DIODE_OHMS), knee)
