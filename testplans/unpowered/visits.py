"""Works out what to read on each net, so that one walk over the board tells every component from the others."""

from dataclasses import dataclass, replace
from functools import lru_cache

from bdbench.reference_models.board import BOARD_SIDE, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.part import Part
from bdbench.reference_models.schematic import conducts
from bdbench.testplans.ohmmeter import METER_OHMS, Reach, Setup
from bdbench.testplans.unpowered.circuit import DeadBoard, Question

RAMP_TIME = 0.05  # seconds in which a capacitor is charged: enough for a few readings over a LAN
LEAST_FARADS = 2e-9  # below this, the fixture's own capacitance hides a capacitor
LEAST_LAG = 0.02  # seconds: with a shorter time constant, the ramp is over before the first reading
SHUNT_OHMS = 100.0  # below this, a resistor is read four-wire, at the highest current
_STEADY_SHARE = 0.01  # by which the capacitance may change between a slow ramp and a quick one
_HANGING = 0.9  # a net that follows another by more than this share has no load to divide with
_HARD = 0.01  # a net whose own resistance is this share of what hangs on it needs no guard
_NOTICEABLE = 0.01  # of a reading


@dataclass(frozen=True)
class Visit:
    """What is read while the source is on one net."""

    setup: Setup
    ramp: bool = False  # its capacitance
    senses: tuple[str, ...] = ()  # other nets, for the share of its volts that they get
    precise: bool = False  # its resistance is that of components, and is worth a whole mains cycle


@lru_cache(maxsize=8)
def planned(part: Part, board: Board, reach: Reach) -> tuple[DeadBoard, tuple[Visit, ...]]:
    """The board's circuit, and a visit to each net in the order of the walk."""
    dead = DeadBoard(part, board, reach)
    visits = {net: Visit(Setup(net, unbled=reach.switched_bleeders & {net})) for net in dead.nets}
    for branch in dead.branches.values():
        if branch.role == "component" and branch.unit == "F":
            _add_ramp(dead, visits, branch.name)
    more: list[Visit] = []
    for first, second in _joined_pairs(dead):
        more += _tell_apart(dead, visits, first, second)
    conducting = {*part.pull_downs, *part.design.gates}  # a gate's driver is likely to have a pull-down too
    more += [pin_alone(pin) for pin in visits if pin in reach.links & conducting and board.schematic.around(pin)]
    in_order = sorted([*visits.values(), *more], key=lambda visit: dead.nets.index(visit.setup.net))
    return dead, tuple(_finished(dead, visit) for visit in in_order)


def pin_alone(pin: str) -> Visit:
    """With its link open, a pin shows what the IC itself conducts."""
    return Visit(Setup(pin, link_open=True))


def _add_ramp(dead: DeadBoard, visits: dict[str, Visit], capacitor: str) -> None:
    """Has a capacitor charged from one of its ends, or else from a net that a resistor joins to one."""
    ends = [net for net in dead.board.components[capacitor].between if dead.node(net) != GROUND]
    further = [net for end in ends for net in dead.board.schematic.neighbours(end)]
    for net in dict.fromkeys([*ends, *further]):
        if net not in visits:
            continue
        visit = visits[net]
        for setup in [visit.setup] if visit.ramp else _setups_for_a_ramp(dead, visit.setup, ends):
            if _shows(dead, setup, capacitor):
                visits[net] = replace(visit, setup=setup, ramp=True)
                return


def _setups_for_a_ramp(dead: DeadBoard, plain: Setup, ends: list[str]) -> list[Setup]:
    """In the order of what they cost: as it is, with the bleeders around it out, and with the far end grounded."""
    reach = dead.reach
    near = reach.switched_bleeders.intersection(dead.board.schematic.neighbours(plain.net))
    guards = [net for net in ends if net != plain.net and net in reach.guards and plain.net in ends]
    return [plain, replace(plain, unbled=plain.unbled | near), *(replace(plain, guard=net) for net in guards)]


def _shows(dead: DeadBoard, setup: Setup, capacitor: str) -> bool:
    """Whether a ramp in this setup is slow enough to be read, and is steady, and shows the capacitor."""
    question = Question(setup, "farads", setup.net)
    farads = dead.answer(question)
    if farads.value < LEAST_FARADS or farads.slopes.get(capacitor, 0.0) < _NOTICEABLE * farads.value:
        return False
    if any(dead.solve(setup).level(net) > _NOTICEABLE for net in dead.reach.loaded):
        return False
    siemens = dead.answer(Question(setup, "siemens", setup.net)).value + 1 / METER_OHMS
    quick = dead.answer(question, omega=1 / RAMP_TIME).value
    return farads.value / siemens > LEAST_LAG and abs(quick / farads.value - 1) < _STEADY_SHARE


def _joined_pairs(dead: DeadBoard) -> list[tuple[str, str]]:
    """The nets that resistors join with no other net between that can be forced."""
    network = dead.network(Setup(""))
    shores = {GROUND, *dead.nets}
    pairs = set()
    for net in dead.nets:
        for element in network.island(net, shores, conducts):
            others = {element.first, element.second}.intersection(dead.nets)
            pairs |= {(net, other) for other in others if net < other}
    return sorted(pairs)


def _tell_apart(dead: DeadBoard, visits: dict[str, Visit], first: str, second: str) -> list[Visit]:
    """Parts the resistor between two nets from those that go from either to ground, by a share or else by a guard.

    It changes a visit where it can, and returns any further one that is needed.
    """

    def share(forced: str, sensed: str) -> float:
        return dead.solve(Setup(forced)).level(sensed)

    def sense(forced: str, sensed: str) -> None:
        visits[forced] = replace(visits[forced], senses=(*visits[forced].senses, sensed))

    stiff, weak = (first, second) if share(first, second) >= share(second, first) else (second, first)
    if share(stiff, weak) < _HANGING:
        if visits[weak].ramp and not visits[stiff].ramp:
            stiff, weak = weak, stiff  # a capacitor would take too long to follow
        sense(stiff, weak)
        is_slow = visits[stiff].ramp and stiff not in dict(dead.reach.bleeders)
        if is_slow and stiff in dead.reach.guards and not (visits[weak].ramp or visits[weak].setup.guard):
            visits[weak] = replace(visits[weak], setup=replace(visits[weak].setup, guard=stiff))
        return []
    if share(weak, stiff) < _HARD:
        return []
    ways = [Setup(net, guard) for net, guard in ((weak, stiff), (stiff, weak)) if guard in dead.reach.guards]
    for setup in ways:
        visit = visits[setup.net]
        if not (visit.ramp or visit.setup.guard or setup.net in dead.board.schematic.rails):
            visits[setup.net] = replace(visit, setup=replace(visit.setup, guard=setup.guard))
            return []
    if not ways and share(weak, stiff) < _HANGING:
        sense(weak, stiff)
    return [Visit(setup) for setup in ways[:1]]


def _finished(dead: DeadBoard, visit: Visit) -> Visit:
    """Decides how finely to read, and takes the meter past the link of a sense resistor."""
    net = visit.setup.net
    if dead.reach.kelvin and not visit.ramp:  # its bleeder hides neither a capacitor nor an open contact
        visit = replace(visit, setup=replace(visit.setup, unbled=frozenset()))
    siemens = dead.answer(Question(visit.setup, "siemens", net))
    of_components = sum(abs(slope) for name, slope in siemens.slopes.items() if dead.branches[name].role == "component")
    is_rail = net in dead.board.schematic.rails  # its dividers are read from their pins
    precise = of_components > max(_NOTICEABLE * siemens.value, 0.1 / METER_OHMS) and not is_rail
    is_a_shunt = siemens.value > 1 / SHUNT_OHMS  # at its current, hum is nothing
    past_the_link = net + BOARD_SIDE
    if is_a_shunt and net in dead.board.links and past_the_link in dead.reach.sensed:
        visit = replace(visit, senses=(past_the_link, *visit.senses))
    return replace(visit, precise=precise and not is_a_shunt)
