"""A sweep as the user words it, in a file or in flags, and the values that those words stand for."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bdbench.reference_models.reading.files import File, InputError, Table, respelt, unknown
from bdbench.reference_models.reading.quantities import parse, parse_as
from bdbench.testplans.characterization.axes import UNITS, Axes

READY = Path(__file__).parent / "ready"
MOST_VALUES = 100_000  # on one axis
_RANGE = re.compile(r"(.+?)\s+to\s+(.+?)(?:\s+(by|in)\s+(.+?)(?:\s+points)?)?", re.IGNORECASE)
_DEGREES = re.compile(r"\s*(°\s*C|℃|degC|C)$", re.IGNORECASE)
_LONG_TIME = re.compile(r"(.+?)\s*(min|h)", re.IGNORECASE)


def seconds(text: object) -> float:
    """Reads a time, which may also be in minutes or hours."""
    long = _LONG_TIME.fullmatch(str(text).strip())
    if long:
        number, unit = long.groups()
        scale = 60 if unit.lower() == "min" else 3600
        value = parse_as(number, "") * scale
    else:
        value = parse_as(text, "s")
    if value < 0:
        raise ValueError(f"{text!r} is less than zero")
    return value


def _texts(entry: Any) -> list[str]:
    """One value or several, each as text."""
    if isinstance(entry, Iterable) and not isinstance(entry, str):
        return [str(value) for value in entry]
    return [str(entry)]


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]
Seconds = Annotated[float, BeforeValidator(seconds)]


class Recipe(Table):
    title: str = ""
    measure: Texts = ()
    over: Annotated[dict[str, Texts], BeforeValidator(partial(respelt, names=UNITS))] = {}
    soak: Seconds = 600.0  # at each temperature, with the board off
    settle: Seconds = Field(default=0.05, le=3600)  # at each point, with it on


def ready_names() -> list[str]:
    return sorted(path.stem for path in READY.glob("*.toml"))


def load_recipe(name: str | Path | None, changes: Mapping[str, Any]) -> Recipe:
    """A ready sweep by its name, or a file. `changes` replace its keys, and their axes join or replace its own."""
    recipe = Recipe()
    if name:
        path = Path(name)
        if str(name).lower() in ready_names():
            path = READY / f"{str(name).lower()}.toml"
        elif path.suffix.lower() != ".toml" and not path.is_file():
            raise InputError(unknown("sweep", str(name), ready_names()))
        recipe = File.read(path).validate(Recipe)
    given = File(Path("sweep"), "", dict(changes)).validate(Recipe)
    update = {key: getattr(given, key) for key in changes}
    return recipe.model_copy(update=update | {"over": recipe.over | given.over})


def values_of(axes: Axes, name: str, texts: Sequence[str]) -> tuple[float, ...]:
    """The values that the texts stand for on an axis, in the order given, and each once."""
    if name not in UNITS:
        raise InputError(unknown("axis", name, UNITS))
    values = []
    try:
        for text in texts:
            values += [float(f"{value:.10g}") for value in _spread(axes, name, text)]
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not values:
        raise InputError(f"{name}: has no values")
    return tuple(dict.fromkeys(values))


def _spread(axes: Axes, name: str, text: str) -> list[float]:
    """The values of one text: a single value, `A to B by STEP`, or `A to B in N points`."""
    match = _RANGE.fullmatch(text.strip())
    if not match:
        return [_value(axes, name, text)]
    first_text, last_text, preposition, spacing = match.groups()
    first = _value(axes, name, first_text)
    last = _value(axes, name, last_text)
    if not preposition:
        raise ValueError(f"{text!r} lacks its steps; write '{text} by STEP' or '{text} in 10 points'")
    if preposition.lower() == "in":
        if not spacing.isdecimal() or int(spacing) < 2:
            raise ValueError(f"{text!r} needs a whole number of points, two or more")
        steps = int(spacing) - 1.0
        step = (last - first) / min(steps, MOST_VALUES)
    else:
        step = math.copysign(_value(axes, name, spacing), last - first)
        if not step:
            raise ValueError(f"{text!r} has a step of zero")
        steps = (last - first) / step + 1e-9
    if steps >= MOST_VALUES:
        raise ValueError(f"{text!r} has more than {MOST_VALUES:,} values")
    return [round(first + count * step, 12) for count in range(int(steps) + 1)]


def _value(axes: Axes, name: str, text: str) -> float:
    """One value: a quantity, `min` or `max`, or a percentage of the nominal."""
    word = text.strip().lower()
    if word in ("min", "max"):
        ends = axes.ends(name)
        if not ends:
            raise ValueError(f"has no {word} on the {axes.part.name}; give a value")
        return ends[1] if word == "max" else ends[0]
    if name == "temperature":
        return parse_as(_DEGREES.sub("", text.strip()), "")
    typed = parse(text)
    if typed.unit == "%" and name in ("vcc", "vin", "adim"):
        return typed.value / 100 * (axes.nominal(name) or 0.0)
    return parse_as(text, UNITS[name])
