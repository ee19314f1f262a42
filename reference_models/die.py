"""One true value for everything that has a window."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random

from bdbench.reference_models.board import GATE_CHARGE, Board
from bdbench.reference_models.components import UNITS, Component
from bdbench.reference_models.network import LINK_OHMS
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.reading.quantities import parse_as
from bdbench.reference_models.window import Window

_SMALLEST = 1e-13  # of a component, in its own unit
_LARGEST = 1e12


@dataclass(frozen=True)
class Specimen:
    """One IC on one board, as they truly are. Only the simulation may look at it."""

    part: Part
    board: Board
    die: Mapping[str, float]
    values: Mapping[str, float]  # of components, the knee voltage of each string's LEDs, and a FET's gate charge
    defects: Mapping[str, object] = field(default_factory=dict)  # see faults.py


def specimen(
    part: Part, board: Board, seed: int | None = None, die: Mapping[str, float | str] | None = None, spread: float = 0.5
) -> Specimen:
    """Makes a specimen: typical, or drawn by seed from the central `spread` of each window.

    `die` fixes parameters, unprinted values and the gate charge by key, and components by designator.
    """

    def draw(name: str, window: Window) -> float:
        if seed is None:
            return window.expected
        # A generator for each name, so that adding a row to a file leaves the other draws alone.
        offset = Random(f"{seed}/{name}").uniform(-spread / 2, spread / 2)
        return sum(window.ends) / 2 + window.width * offset

    values = {name: draw(name, component.window) for name, component in board.components.items()}
    for name, string in board.strings.items():
        values[name] = draw(name, Window.around(string.knee, string.tolerance))
    values[GATE_CHARGE] = board.gate_charge
    windows = part.figures | {key: entry.window for key, entry in part.unprinted.items()}
    drawn = {key: draw(key, window) for key, window in windows.items()}
    for key, text in (die or {}).items():
        if key in part.parameters:
            drawn[key] = _fixed(part, key, text)
        elif key in part.unprinted:
            entry = part.unprinted[key]
            drawn[key] = _not_negative(f"{part.name}: {key}", text, entry.unit, may_be_zero=entry.window.low <= 0)
        elif key == GATE_CHARGE:
            values[key] = _not_negative(key, text, "C", may_be_zero=True)
        elif key in board.components:
            values[key] = _fitted(board.components[key], text)
        else:
            known = [*part.figures, GATE_CHARGE, *board.components]
            raise InputError(f"{part.name}: {unknown('parameter or component', key, known)}")
    return Specimen(part, board, drawn, values)


def _fitted(component: Component, text: float | str) -> float:
    """The value that a user gives a component. Raises InputError if none can have it."""
    try:
        value = parse_as(text, UNITS[component.kind])
    except ValueError as error:
        raise InputError(f"{component.name}: {error}") from error
    if value == 0 and component.is_resistor:
        return LINK_OHMS
    if not _SMALLEST <= value <= _LARGEST:
        raise InputError(f"{component.name}: must be more than zero, and of a size that can be bought")
    return value


def _not_negative(place: str, text: float | str, unit: str, *, may_be_zero: bool) -> float:
    """The value that a user gives to what has no printed limits. It may lie beyond its range."""
    try:
        value = parse_as(text, unit)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from error
    if value < 0 or not (value or may_be_zero):
        raise InputError(f"{place}: must be {'zero or more' if may_be_zero else 'more than zero'}")
    return value


def _fixed(part: Part, key: str, text: float | str) -> float:
    """The value that a user gives a parameter. Raises InputError if a die cannot have it."""
    parameter = part.parameters[key]
    if parameter.see:
        raise InputError(f"{part.name}: {key} is a range, not a value of the die; set {parameter.see} instead")
    try:
        value = parse_as(text, parameter.unit)
    except ValueError as error:
        raise InputError(f"{part.name}: {key}: {error}") from error
    if parameter.unit in ("Ω", "Hz", "s") and value <= 0:
        raise InputError(f"{part.name}: {key}: must be more than zero")
    return value
