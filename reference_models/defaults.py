"""What a board file may leave out. Each default is marked as assumed, and is named in the report."""

import math
from typing import Any

from bdbench.reference_models.board import Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.components import PULSED_MARGIN, STEADY_MARGIN, USUAL_TOLERANCES, Component
from bdbench.reference_models.evaluation import Evaluation
from bdbench.reference_models.hazards import steady_states, string_currents, string_fault_states, worst_stresses
from bdbench.reference_models.part import Part

LOGIC_RAIL = "VLOGIC"
FIXTURE_PREFIX = "R_FIXTURE_"  # of a resistor that is in the fixture, and not on the board
_LOGIC_VOLTS = 3.3
_SUPPLY_AMPS = 0.06  # for an IC that the board feeds, while the fixture powers it alone
_PULL_UP = "10 kΩ"
_LEAST_WATTS = 0.125
_LEAST_SHUNT_WATTS = 1.0
_LEAST_VOLTS = 16.0
# What a designer leaves above the steady stress.
_WATTS_MARGIN = 2.0
_VOLTS_MARGIN = 1.25
_SHUNT_OHMS = 100.0
_SAME_CURRENT = 1.15  # beyond it, a string's `current` is only where its forward voltage is given


def with_fixture_parts(part: Part, board: Board) -> Board:
    """Adds the resistors that the board does without and the tests need, such as the host's pull-up on a flag."""
    components = dict(board.components)
    assumptions = list(board.assumptions)
    operating = dict(board.operating)
    limits = dict(board.current_limits)
    limits.setdefault(part.supply, _SUPPLY_AMPS)
    for flag in part.design.flags:
        if flag in part.pins and not board.schematic.fed_by(flag):
            components |= _fixture_resistor(flag, LOGIC_RAIL, _PULL_UP, "5 %")
            assumptions.append(f"{flag} has no pull-up on the board, so the fixture needs {_PULL_UP} to {LOGIC_RAIL}.")
            operating.setdefault(LOGIC_RAIL, _LOGIC_VOLTS)
    for pin, (ohms, is_unused) in part.design.optional.items():
        if not board.schematic.has(f"R_{pin}") and Evaluation(part, board, board.operating, is_unused).value():
            components |= _fixture_resistor(pin, GROUND, ohms, "1 %")
            assumptions.append(f"The board leaves {pin} unused, so the fixture needs {ohms} from it to {GROUND}.")
    if board.power in board.host_rails:
        limits.setdefault(board.power, _SUPPLY_AMPS)
    return board.around(
        part, assumptions=tuple(assumptions), components=components, operating=operating, current_limits=limits
    )


def _fixture_resistor(pin: str, rail: str, ohms: str, tolerance: str) -> dict[str, Component]:
    name = f"{FIXTURE_PREFIX}{pin}"
    entry = {"name": name, "between": (pin, rail), "value": ohms, "tolerance": tolerance, "rating": "0.25 W"}
    return {name: Component.model_validate(entry | {"assumed": True})}


def with_ratings(part: Part, board: Board) -> Board:
    """Fills in the tolerances and ratings that the file leaves out.

    A part with no rating is taken to have been chosen with the usual margin over what the board asks of it.
    """
    bare = [name for name, component in board.components.items() if _lacks_figures(component)]
    if not bare:
        return board
    stresses = worst_stresses(part, board, [*steady_states(part, board), *string_fault_states(part, board)])
    components = dict(board.components)
    for name in bare:
        stress = stresses[name][0].value if name in stresses else 0.0
        components[name] = _completed(board.components[name], stress)
    note = (
        f"No tolerance or no rating is given for {', '.join(bare)}. Resistors are taken as "
        f"±{USUAL_TOLERANCES['resistor']:.0%} and capacitors as ±{USUAL_TOLERANCES['capacitor']:.0%}, each rated for "
        f"{_WATTS_MARGIN:g} times its steady watts or {_VOLTS_MARGIN:g} times its volts."
    )
    return board.around(part, components=components, assumptions=(*board.assumptions, note))


def with_led_ratings(part: Part, board: Board) -> Board:
    """Notes the LEDs' ratings that are assumed. Those that the board drives above their `current` are rated by that."""
    strings = dict(board.strings)
    bare = []
    for name, amps in string_currents(part, board).items():
        string = strings[name]
        if not (string.rating and string.pulse_rating):
            bare.append(name)
        if not string.rating and amps > _SAME_CURRENT * string.current:
            rating = min(STEADY_MARGIN * amps, string.pulse_rating or math.inf)
            strings[name] = string.model_copy(update={"rating": rating})
    if not bare:
        return board
    note = (
        f"A rating is not given for the LEDs of {', '.join(bare)}. The steady one is taken as {STEADY_MARGIN:g} times "
        f"their current, and the pulsed one as {PULSED_MARGIN:g} times the steady one."
    )
    return board.around(part, strings=strings, assumptions=(*board.assumptions, note))


def _lacks_figures(component: Component) -> bool:
    return component.window.expected > 0 and (component.tolerance is None or not component.rating)


def _completed(component: Component, stress: float) -> Component:
    if component.is_capacitor:
        rating = f"{max(_LEAST_VOLTS, _VOLTS_MARGIN * stress):.3g} V"
    else:
        is_a_shunt = component.is_resistor and component.window.expected < _SHUNT_OHMS
        least = _LEAST_SHUNT_WATTS if is_a_shunt else _LEAST_WATTS
        rating = f"{max(least, _WATTS_MARGIN * stress):.3g} W"
    fields = {name: getattr(component, name) for name in Component.model_fields}
    tolerance = USUAL_TOLERANCES[component.kind] if component.tolerance is None else component.tolerance
    changes: dict[str, Any] = {"tolerance": tolerance, "rating": component.rating or rating, "assumed": True}
    return Component.model_construct(**fields | changes)
