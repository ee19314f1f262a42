"""The unpowered steps: each probe touches its net, nothing is shorted, and each component has its value."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

from bdbench.reference_models.board import Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.components import UNITS, Component
from bdbench.reference_models.defaults import FIXTURE_PREFIX
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.quantities import with_prefix
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Behaviour, Check, Exclusion
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError, NotApplicableError, StimulusError
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.unpowered.circuit import pull_down_on
from bdbench.testplans.unpowered.findings import Findings, findings, kept
from bdbench.testplans.unpowered.fit import ALLOWANCE, Estimate
from bdbench.testplans.unpowered.visits import LEAST_FARADS
from bdbench.testplans.waveforms import Reading

GROUP = "Unpowered"
CONTACT = "contact"
SHORTS = "shorts"
DIODE = "stage.diode"
VALUES = "values"
JOINTS = "joints"

_TOUCHES = "every probe touches"
_NO_SHORT = "no short"
_CONDUCTS = "conducts"
_CLOSED = "closed"
_SOLDERED = "soldered"
_NEAR_ENOUGH = "none far out"
_FAR_OUT = {"resistor": 1.15, "capacitor": 2.0}  # times beyond its tolerance, either way
_DWARFED = 0.05  # of the capacitance on its net
_OPEN_LINK_OHMS = 1e9
_MOSTLY = 0.1  # of a resistance: a component that makes up more must have been read
_JOINT_SHARE = 0.2  # of a pull-down's conductance
_SURELY = 10  # bounds of a reading


@lru_cache(maxsize=8)
def value_ids(board: Board) -> dict[str, str]:
    """By designator, the id of the check of each of the board's resistors and capacitors."""
    ids: dict[str, str] = {}
    taken = set()
    for name, component in board.components.items():
        if (component.is_resistor or component.is_capacitor) and not name.startswith(FIXTURE_PREFIX):
            id_ = "value." + re.sub(r"[^\w+-]", "_", name.lower())
            while id_ in taken:
                id_ += "_"
            taken.add(id_)
            ids[name] = id_
    return ids


def unpowered_steps(predictor: Predictor) -> Iterator[Step]:
    """Nothing runs after the first fails. After the second, only the power stage may not."""
    board = predictor.board
    checks = [
        _behaviour(CONTACT, "Contact with every net", _TOUCHES, "The meter sees what the source gives"),
        _behaviour(
            SHORTS, "Shorts between pins, and to the rails", _NO_SHORT, "No net follows another, or is under 20 Ω"
        ),
    ]
    if predictor.part.design.devices["diode"].joins:
        checks.append(
            _behaviour(DIODE, "The stage's inductor and diode", _CONDUCTS, "One rail passes 0.4 V to the other")
        )
    yield Step(tuple(checks), _contact_and_shorts, always=True)

    hidden = {exclusion.id for exclusion in hidden_components(board)}
    read = {name: id_ for name, id_ in value_ids(board).items() if id_ not in hidden}
    checks = [_value_check(board.components[name], id_) for name, id_ in read.items()]
    shown = Behaviour(_SOLDERED, "A pin's pull-down is assumed to show while the IC has no supply", "assumed")
    checks.append(Check(JOINTS, "Joints of the pins that have a pull-down", GROUP, shown, optional=True))
    basis = "No resistor is 15 % beyond its tolerance, and no capacitor half or twice its value"
    checks.append(_behaviour(VALUES, "Values are near enough to run the stage", _NEAR_ENOUGH, basis))
    yield Step(tuple(checks), partial(_values, list(read)), once=True)


def hidden_components(board: Board) -> Iterator[Exclusion]:
    """The capacitors that no reading in circuit can show."""
    for name, id_ in value_ids(board).items():
        component = board.components[name]
        if not component.is_capacitor:
            continue
        farads = component.window.expected
        beside = [
            other
            for other in board.schematic.capacitors(component.between[0])
            if {*other.between} == {*component.between}
        ]
        largest = max(beside, key=lambda other: other.window.expected, default=component)
        if farads < _DWARFED * largest.window.expected:
            yield Exclusion(id_, f"{largest.name} lies across it, and hides it")
        elif farads < LEAST_FARADS:
            yield Exclusion(id_, "It is too small to be told from the capacitance of a fixture")


def _behaviour(id_: str, title: str, wanted: str, basis: str) -> Check:
    return Check(id_, title, GROUP, Behaviour(wanted, basis, "derived"), optional=True)


def _as_drawn(component: Component) -> str:
    window = component.window
    return f"{with_prefix(window.expected, UNITS[component.kind])} ± {100 * (window.high / window.expected - 1):.3g} %"


def _value_check(component: Component, id_: str) -> Check:
    title = f"{component.name} ({' to '.join(component.between)})"
    nominal = component.window.expected
    if nominal == 0:
        return _behaviour(id_, title, _CLOSED, "A 0 Ω link")
    window = Window.around(nominal, (1 + ALLOWANCE) * (component.window.high / nominal - 1))
    basis = f"{_as_drawn(component)}, and half as much again for soldering and warmth"
    limit = replace(window, basis=basis, leans=((component.name, nominal),))
    return Check(id_, title, GROUP, limit, UNITS[component.kind], optional=True)


def _contact_and_shorts(dut: Dut) -> Outcomes:
    found = findings(dut)
    if found.no_contact:
        raise StimulusError(found.no_contact)
    yield Outcome(_TOUCHES, found.unproved)
    yield _short(found)
    if found.diode_conducts is None:
        yield IncapableError("It needs the SMU and the meter on VIN and VOUT, with a relay in the lead of VIN's supply")
    else:
        yield _CONDUCTS if found.diode_conducts else Outcome("open", "The stage's inductor or its diode is open")


def _short(found: Findings) -> Outcome:
    short = found.short
    if not short:
        return Outcome(_NO_SHORT)
    note = f"{short.net} is shorted to {short.other}"
    if short.ohms is not None:
        note += f", through {with_prefix(short.ohms, 'Ω')}"
    nets = {short.net, short.other}
    across = [name for name, component in found.dead.board.components.items() if set(component.between) == nets]
    if across:
        note += f". Across them: {', '.join(across)}"
    return Outcome(f"{short.net} to {short.other}", note)


def _values(names: list[str], dut: Dut) -> Outcomes:
    found = findings(dut)
    if found.no_contact or found.short:
        raise IncapableError("No value can be read past an open contact or a short")
    components = dut.predictor.board.components
    far_out = []
    for name in names:
        component = components[name]
        outcome = _value(found, component) if component.window.expected else _link(found, component)
        yield outcome
        if isinstance(outcome, Outcome) and _is_far_out(component, outcome):
            far_out.append(outcome.note)
    yield _joints(found)
    yield Outcome("far out", "; ".join(far_out)) if far_out else _NEAR_ENOUGH


def _joints(found: Findings) -> Outcome | IncapableError:
    """It names the pins whose pull-down does not show. Its note has those whose does."""
    shown: list[str] = []
    missing: list[str] = []
    for pin in found.dead.part.pull_downs:
        estimate = found.estimates.get(pull_down_on(pin))
        if estimate and estimate.uncertain_share < _JOINT_SHARE:
            is_there = estimate.value > _JOINT_SHARE * estimate.branch.nominal
            (shown if is_there else missing).append(pin)
    if not shown and not missing:
        return IncapableError("No pin's pull-down can be told from what is around it")
    return Outcome(
        f"open: {', '.join(missing)}" if missing else _SOLDERED, f"Seen: {', '.join(shown)}" if shown else ""
    )


def _is_far_out(component: Component, outcome: Outcome) -> bool:
    if outcome.in_doubt:
        return False
    if not (outcome.window and isinstance(outcome.result, Reading)):
        return outcome.result != _CLOSED
    factor = _FAR_OUT[component.kind]
    low = min(component.window.low / factor, outcome.window.low)
    high = max(component.window.high * factor, outcome.window.high)
    return not low <= outcome.result.value <= high


def _unread(found: Findings, component: Component) -> IncapableError:
    """It is the board's design, if the station reaches both ends; otherwise it is the station."""
    dead = found.dead
    ends = [dead.board.schematic.network.node(net) for net in component.between]
    missing = [net for net in ends if net != GROUND and net not in dead.nets]
    if missing:
        return IncapableError(f"It needs the SMU and the meter on {' and '.join(missing)}")
    loaded = sorted(dead.reach.loaded.intersection(component.between))
    if loaded:
        return IncapableError(f"An instrument is on {loaded[0]} for good, and hides it: that needs a relay")
    if not (dead.reach.guards and dead.reach.kelvin):
        return IncapableError("What is around it hides it, on a station with no guard or no Kelvin contacts")
    return NotApplicableError("In circuit, what is around it hides it")


def _value(found: Findings, component: Component) -> Outcome | IncapableError:
    estimate = found.estimates.get(component.name)
    if not estimate or estimate.is_hidden:
        return _unread(found, component)
    declared = _value_check(component, "").limit
    low, high = estimate.limits
    window = Window(low, component.window.expected, high, basis=declared.basis)
    if estimate.doubt > ALLOWANCE * estimate.branch.tolerance:
        basis = f"{_as_drawn(component)}, and {100 * estimate.doubt:.2g} % that cannot be told from what is around it"
        window = replace(window, basis=basis)
    if not estimate.is_out:
        return Outcome(estimate.reading, window=window)
    is_inside = low <= estimate.reading.value <= high  # then it passes, unless the run has guard bands
    relation = "near its limit for" if is_inside else "not"
    note = f"{component.name} reads {_in_words(component, estimate)}, {relation} {_as_drawn(component)}"
    note += _or_else(estimate)
    return Outcome(estimate.reading, note, window=window, in_doubt=_may_be_the_ic(found, estimate))


def _in_words(component: Component, estimate: Estimate) -> str:
    reading = estimate.reading
    unit = UNITS[component.kind]
    if not estimate.is_gone:
        return with_prefix(reading.value, unit)
    most = reading.value + reading.bound
    if component.is_capacitor and most > _DWARFED * component.window.expected:
        return f"less than {with_prefix(most, unit)}"
    return "open"


def _link(found: Findings, link: Component) -> Outcome | IncapableError:
    estimate = found.estimates.get(link.name)
    if estimate and estimate.is_free and estimate.is_out:
        note = f"{link.name} reads open, not 0 Ω{_or_else(estimate)}"
        return Outcome("open", note, in_doubt=_may_be_the_ic(found, estimate))
    for question, reading in found.readings.items() if estimate else ():
        opened = found.dead.answer(question, {link.name: _OPEN_LINK_OHMS}).value
        if abs(opened - found.dead.answer(question).value) > _SURELY * reading.bound:
            return Outcome(_CLOSED)
    return _unread(found, link)


def _or_else(estimate: Estimate) -> str:
    return f". Or else it is {' or '.join(estimate.rivals)}, which would read the same" if estimate.rivals else ""


def _may_be_the_ic(found: Findings, estimate: Estimate) -> bool:
    return any(found.dead.branches[name].role == "IC" for name in estimate.rivals)


def measured(dut: Dut, term: str) -> Reading:
    """One of the board's resistances, such as `Rshunt_CS`, with the values that were read. Raises IncapableError."""
    schematic = dut.predictor.board.schematic
    read = {}
    for name, estimate in kept(dut).estimates.items():
        if estimate.branch.role == "component" and estimate.branch.unit == "S" and not estimate.is_hidden:
            read[name] = estimate
    solved = schematic.term(term, {name: estimate.reading.value for name, estimate in read.items()})
    if not solved:
        raise IncapableError(f"The board has no {term}")
    bound = 0.0
    for name, slope in solved.slopes.items():
        window = schematic.components[name].window
        share = window.width / 2 / window.expected if window.expected else 1.0
        if name in read:
            share = read[name].uncertain_share
        elif window.expected and abs(slope) > _MOSTLY * solved.value:
            raise IncapableError(f"{name} could not be read")
        bound += abs(slope) * share
    return Reading(solved.value, bound)
