"""One true value for everything that has a window."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random

from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.reading.quantities import parse_as
from bdbench.reference_models.window import Window


@dataclass(frozen=True)
class Specimen:
    """One IC on one board, as they truly are. Only the simulation may look at it."""

    part: Part
    board: Board
    die: Mapping[str, float]
    values: Mapping[str, float]  # of components, and the knee voltage of each string's LEDs
    defects: Mapping[str, object] = field(default_factory=dict)  # see faults.py


def specimen(
    part: Part, board: Board, seed: int | None = None, die: Mapping[str, float | str] | None = None, spread: float = 0.5
) -> Specimen:
    """Makes a specimen: typical, or drawn by seed from the central `spread` of each window.

    `die` fixes parameters by key.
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
    drawn = {key: draw(key, parameter.window) for key, parameter in part.parameters.items()}
    fixed = {key: _fixed(part, key, value) for key, value in (die or {}).items()}
    return Specimen(part, board, drawn | fixed, values)


def _fixed(part: Part, key: str, text: float | str) -> float:
    """The value that a user gives a parameter. Raises InputError if a die cannot have it."""
    if key not in part.parameters:
        raise InputError(f"{part.name}: {unknown('parameter', key, part.parameters)}")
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
