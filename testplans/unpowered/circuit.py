"""The unpowered board in its fixture, as one network in which every element has a range."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from bdbench.reference_models import channels
from bdbench.reference_models.board import BOARD_SIDE, INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.components import Component
from bdbench.reference_models.defaults import FIXTURE_PREFIX
from bdbench.reference_models.network import Element, Network, Solution, Solved
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.ohmmeter import METER_OHMS, Reach, Setup, most_amps

# All assumed.
_LINK = Window(0.0, 0.1, 0.2)  # ohms of a link's relay or jumper, with its leads
_ZERO_OHM = Window(0.0, 0.025, 0.05)
_GUARD = Window(0.0, 0.5, 1.0)  # ohms
_BLEEDER_TOLERANCE = 0.05
_NO_STRAY = 1e-12  # siemens
_SLIGHT_STRAY = 1e-9  # siemens: what the relays and cables on a net may leak
_USUAL_STRAY = 1 / 20e3  # siemens, of a gate driver's pull-down or a regulator's divider
MOST_STRAY = 1e-3  # siemens, of a pin that is not an input, of the stage, and of a diode
_SLOW = 1.0  # radians a second: every capacitor fills, and no insulation counts

Role = Literal["component", "fixture", "IC"]
Quantity = Literal["siemens", "share", "farads"]
Values = Mapping[str, float]  # by a part's name, in its own terms


@dataclass(frozen=True)
class Branch:
    """One element. Its `nominal` and `spread` are farads, or siemens, or for a piece of wire ohms.

    Those are the terms in which readings are nearly linear. The role "IC" is for whatever no datasheet describes
    without power: the IC's pins, the stage and the diodes.
    """

    name: str
    role: Role
    unit: Literal["F", "S", "Ω"]
    ends: tuple[str, str]
    nominal: float
    spread: float
    tolerance: float = 0.0  # of a component's ohms or farads
    usual: float = 0.0  # the most siemens that would be no surprise, of a stray

    def converted(self, value: float) -> float:
        """From its own terms to ohms or farads, or back."""
        return 1 / value if self.unit == "S" else value


@dataclass(frozen=True)
class Question:
    """One thing that can be read: the siemens or farads of the forced net, or the share of its volts on another."""

    setup: Setup
    quantity: Quantity
    net: str


class DeadBoard:
    """Says what each reading would be, with any values."""

    def __init__(self, part: Part, board: Board, reach: Reach) -> None:
        self.part = part
        self.board = board
        self.reach = reach
        self.most_amps = most_amps(board)
        self._networks: dict[Setup, Network] = {}
        self._on_the_fixture = {*part.pins, *board.nets, *channels.for_all(list(part.design.nets), part.channels)}
        found = [*map(self._component, board.components.values()), *self._of_the_fixture(), *self._of_the_ic()]
        self.branches = {branch.name: branch for branch in found if branch.ends[0] != branch.ends[1]}

    @cached_property
    def nets(self) -> list[str]:
        """Those that can be forced, in the order of a walk: round the IC, and then outwards, with the rails last."""
        pins = self.part.pins
        rails = (self.diode or (INPUT_RAIL, OUTPUT_RAIL))[::-1]

        def place(net: str) -> tuple[int, int, str]:
            if net in pins:
                return 0, pins[net].number, net
            return (2, rails.index(net), net) if net in rails else (1, 0, net)

        return sorted((net for net in self.reach.nets & self._on_the_fixture if self.node(net) != GROUND), key=place)

    @cached_property
    def diode(self) -> tuple[str, ...]:
        """The rails on the anode and the cathode of the stage's diode, if it lies between two."""
        return self.part.design.devices["diode"].joins

    def node(self, net: str) -> str:
        pin = self.part.pins.get(net)
        return GROUND if pin and pin.kind == "ground" else net

    def behind(self, net: str) -> str:
        """Where the components meet a net: on the far side of any link."""
        return net + BOARD_SIDE if net in self.board.links else self.node(net)

    def solve(self, setup: Setup, values: Values | None = None, *, omega: float = 0.0, sensed: str = "") -> Solution:
        """With one volt on the forced net, and the meter on the `sensed` one."""
        network = self.network(setup)
        if values:
            network = network.varied({name: self.branches[name].converted(value) for name, value in values.items()})
        shunts = {sensed: METER_OHMS} if sensed else {}
        return network.solve({setup.net: 1.0}, shunts=shunts, omega=omega)

    def network(self, setup: Setup) -> Network:
        """With only the guard, the links and the bleeders that this setup has in."""
        key = Setup(setup.net if setup.link_open else "", setup.guard, setup.unbled)
        if key not in self._networks:
            out = {f"the link on {key.net}", *(f"the bleeder on {net}" for net in key.unbled)}
            out |= {f"the guard on {net}" for net in self.reach.guards - {key.guard}}
            elements = [_element(branch) for name, branch in self.branches.items() if name not in out]
            self._networks[key] = Network(elements, named=())
        return self._networks[key]

    def answer(self, question: Question, values: Values | None = None, omega: float = 0.0) -> Solved:
        """With an `omega`, it is what a reading would show that had only so long as its inverse to settle."""
        setup = question.setup
        if question.quantity == "share":
            return self.solve(setup, values, omega=omega, sensed=question.net).volts(question.net)
        if question.quantity == "farads":
            return self.solve(setup, values, omega=omega or _SLOW).farads(setup.net)
        return self.solve(setup, values, omega=omega).amps(setup.net)

    def _component(self, component: Component) -> Branch:
        name = component.name
        first, second = map(self.behind, component.between)
        role: Role = "fixture" if name.startswith(FIXTURE_PREFIX) else "component"
        window = component.window
        if component.is_capacitor:
            return Branch(name, role, "F", (first, second), window.expected, window.width / 2, _tolerance(window))
        if not component.is_resistor:  # a Schottky diode conducts a little either way
            return _stray(name, first, second)
        if window.expected == 0:
            return _wire(name, role, first, second, _ZERO_OHM)
        return _resistor(name, role, first, second, window)

    def _of_the_fixture(self) -> list[Branch]:
        found = [_wire(f"the link on {pin}", "fixture", pin, self.behind(pin), _LINK) for pin in self.board.links]
        found += [_wire(f"the guard on {net}", "fixture", net, GROUND, _GUARD) for net in sorted(self.reach.guards)]
        for net, ohms in self.reach.bleeders:
            window = Window.around(ohms, _BLEEDER_TOLERANCE)
            found.append(_resistor(f"the bleeder on {net}", "fixture", net, GROUND, window))
        return found

    def _of_the_ic(self) -> list[Branch]:
        """An input takes only what its datasheet prints. Any other pin may conduct, and so may the stage."""
        part = self.part
        predict = Predictor(part, self.board)
        found = []
        for name, ohms in part.pull_downs.items():
            low, high = predict(ohms).ends
            window = Window(low, (low + high) / 2, high)
            found.append(_resistor(pull_down_on(name), "IC", name, GROUND, window))
        for name, pin in part.pins.items():
            if pin.rating and pin.kind not in ("sense", "control"):
                usual = _USUAL_STRAY if name in (*part.design.gates, part.regulator) else 0.0
                found.append(replace(_stray(f"the IC's pin {name}", name, GROUND), usual=usual))
        for net in channels.for_all(list(part.design.nets), part.channels):
            found.append(_stray(f"the stage on {net}", net, GROUND))
        for net in sorted(self.reach.loaded):
            found.append(_stray(f"the instrument on {net}", self.node(net), GROUND))
        return found


def pull_down_on(pin: str) -> str:
    """The name of that branch."""
    return f"the IC's pull-down on {pin}"


def _element(branch: Branch) -> Element:
    kind: Literal["capacitor", "resistor"] = "capacitor" if branch.unit == "F" else "resistor"
    return Element(branch.name, kind, *branch.ends, branch.converted(branch.nominal))


def _tolerance(window: Window) -> float:
    return window.high / window.expected - 1


def _resistor(name: str, role: Role, first: str, second: str, ohms: Window) -> Branch:
    least = max(ohms.low, ohms.expected / 10)
    return Branch(name, role, "S", (first, second), 1 / ohms.expected, 1 / least - 1 / ohms.expected, _tolerance(ohms))


def _wire(name: str, role: Role, first: str, second: str, ohms: Window) -> Branch:
    return Branch(name, role, "Ω", (first, second), ohms.expected, ohms.width / 2)


def _stray(name: str, first: str, second: str) -> Branch:
    """It is taken to conduct next to nothing, until the readings say otherwise."""
    return Branch(name, "IC", "S", (first, second), _NO_STRAY, _SLIGHT_STRAY)
