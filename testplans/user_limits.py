"""Turns the limits and results that a user's code gives into checks and readings."""

import math
import re
from numbers import Real

from bdbench.reference_models.formula import formula
from bdbench.reference_models.part import BOARD_NAME
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.reading.quantities import parse_as
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.fixture import BoardError
from bdbench.testplans.waveforms import Reading

Value = float | str  # in base SI units, or as typed: "470 mV"
Limit = str | tuple[Value | None, Value | None] | Window
GROUP = "The user's own"


def number(value: Value, unit: str) -> float:
    """A value in base SI units. Raises InputError if it is not a quantity of that unit."""
    try:
        return parse_as(value, unit)
    except ValueError as error:
        raise InputError(str(error)) from None


def window_of(predict: Predictor, limit: Limit, unit: str) -> Window:
    """A formula's window, or the user's own pair of limits, of which one may be None."""
    if isinstance(limit, Window):
        return limit
    if isinstance(limit, str):
        _check_names(predict, limit)
        return predict(limit)
    if not isinstance(limit, tuple | list) or len(limit) != 2 or all(end is None for end in limit):
        raise InputError(f"{limit!r} is not a limit; give a formula such as 'ovp_detect', or (low, high)")
    low = -math.inf if limit[0] is None else number(limit[0], unit)
    high = math.inf if limit[1] is None else number(limit[1], unit)
    if low >= high:
        raise InputError(f"{limit!r} is not a limit: the low one comes first, and the two must differ")
    return Window(low, _middle(low, high), high, "user", "The user's own limits")


def _check_names(predict: Predictor, text: str) -> None:
    """Raises InputError unless the text is a formula whose names are all known.

    The predictor would take a misspelt name for a flag that is clear, and so for zero.
    """
    part = predict.part
    known = {*part.parameters, *part.formulas, *part.pins, *part.signals, *predict.levels, *predict.board.stage_values}
    try:
        names = formula(text).names
    except ValueError as error:
        raise InputError(f"{part.name}: {error}") from None
    for name in sorted(names - known):
        if not BOARD_NAME.fullmatch(name):
            raise InputError(f"{part.name}: {unknown('parameter', name, known)}")


def _middle(low: float, high: float) -> float:
    """The expected value for a pair of limits.

    An open side counts as the mirror of the other about that value, so it must lie clear of the limit.
    """
    if math.isinf(high):
        return low + (abs(low) or 1.0) / 2
    if math.isfinite(low):
        return (low + high) / 2
    return high - (abs(high) or 1.0) / 2


def user_check(predict: Predictor, name: str, limit: Limit | Behaviour, unit: str, title: str = "") -> Check:
    """Declares a user's check. A limit that is one of the part's parameters brings its own unit."""
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"{name!r} is not an id; use letters, digits, dots, - and _")
    key = predict.parameter(limit) if isinstance(limit, str) else None
    unit = predict.part.parameters[key].unit if key else unit
    if isinstance(limit, Behaviour):
        return Check(name, title or name, GROUP, limit)
    return Check(name, title or name, GROUP, window_of(predict, limit, unit), unit)


def outcome_for(check: Check, result: object) -> Reading | str:
    """Turns what a user's code gave into a reading, or into words for a behaviour. A plain number is taken as exact."""
    if isinstance(check.limit, Behaviour):
        return str(result)
    if isinstance(result, Real) and not isinstance(result, bool):
        return Reading(float(result), 0.0)
    if result is None:  # what a capture gives for an edge or a frequency that is not in it
        raise BoardError("There was nothing to measure")
    if not isinstance(result, Reading):
        raise InputError(f"{check.id}: {result!r} is neither a reading nor a number")
    return result
