"""A part and a board as they are at another VCC or temperature, so that the plan's own steps can be run there."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.reading.quantities import parse
from bdbench.reference_models.tables import Parameter
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Drive, Fixture, IncapableError, Level
from bdbench.testplans.steps import Step


def at_temperature(part: Part, celsius: float) -> Part:
    """The part as it is at this temperature. Only a parameter with a stated drift moves."""
    parameters = dict(part.parameters)
    for key, parameter in part.parameters.items():
        if parameter.drift:
            assert part.temperatures
            parameters[key] = _drifted(parameter, celsius - part.temperatures[1])
    drifted = part.model_copy(update={"parameters": parameters})
    vars(drifted).pop("figures", None)  # a copy would keep the windows that it has worked out
    return drifted


def _drifted(parameter: Parameter, kelvins: float) -> Parameter:
    """The parameter this far above the temperature at which its limits are printed."""
    factor = 1 + parameter.drift / 100 * kelvins

    def scaled(text: str | None) -> str | None:
        if text is None:
            return None
        if not text.strip(" -"):  # no limit is printed
            return ""
        return f"{parse(text).value * factor!r} {parameter.unit}"

    fields = {name: getattr(parameter, name) for name in Parameter.model_fields}
    moved: dict[str, Any] = {"limits": tuple(map(scaled, parameter.limits)), "nominal": scaled(parameter.nominal)}
    return Parameter.model_construct(**fields | moved)  # a copy would keep the windows that it has worked out


def at_supply(part: Part, board: Board, volts: float) -> tuple[Part, Board]:
    """The part and the board with this VCC wherever the printed one stands.

    A test that names another VCC keeps its own.
    """
    if part.supply not in board.operating:
        raise InputError(f"{board.path}: {part.supply} is fed from {board.power}, so it cannot be swept by itself")
    return part, board.around(part, operating=board.operating | {part.supply: volts})


def supply_of(step: Step, predictor: Predictor) -> float | None:
    """The VCC at which the step starts the board. It asks the procedure itself, and touches no bench."""
    spy = _FirstSetUp()
    with suppress(IncapableError):
        next(step.procedure(Dut(cast(Fixture, spy), predictor)))
    drive = spy.drives.get(predictor.part.supply)
    return drive.volts if isinstance(drive, Level) else None


class _FirstSetUp:
    """A fixture that notes the drives of a step's first set-up, and stops the step there."""

    probes = 4

    def __init__(self) -> None:
        self.drives: Mapping[str, Drive] = {}

    def set_up(self, mode: str, drives: Mapping[str, Drive], load: float | None = None) -> None:
        self.drives = drives
        raise IncapableError

    def __getattr__(self, name: str) -> Any:
        return lambda *_: {"resolution": 1e-3, "shortable": 1}.get(name)
