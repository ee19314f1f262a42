"""The command that shows what is in the part files."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.reference_models.part import Part
    from bdbench.reference_models.tables import Parameter, Unprinted


@click.command()
@click.argument("part", required=False)
@options.as_json
def parts(part: str | None, as_json: bool) -> None:
    """List the parts, or show one's pins, parameters, unprinted ranges and protections."""
    from bdbench.bench.cli import terminal
    from bdbench.reference_models.part import load_part, part_names

    with options.bad_input():
        names = [part] if part else part_names()
        loaded = [load_part(name) for name in names]
    if part and as_json:
        options.echo_json(_describe(loaded[0]))
    elif part:
        _show(loaded[0])
    elif as_json:
        options.echo_json([{"part": known.name, "description": known.description} for known in loaded])
    else:
        rows = [(known.name, known.description, str(len(known.rows))) for known in loaded]
        terminal.table("", ("Part", "What it is", "Protections"), rows)


def _limits(parameter: Parameter) -> tuple[float | None, ...]:
    """A parameter's min, typ and max: as printed, or else the window that the bench uses."""
    if parameter.source == "datasheet":
        return parameter.printed
    window = parameter.window
    return _finite(window.low), _finite(window.expected), _finite(window.high)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _describe(part: Part) -> dict[str, Any]:
    """The document that `--json` prints, from which the tables are made too."""
    in_order = sorted(part.pins, key=lambda name: part.pins[name].number)
    return {
        "part": part.name,
        "description": part.description,
        "pins": [_describe_pin(part, name) for name in in_order],
        "parameters": [_describe_parameter(key, parameter) for key, parameter in part.parameters.items()],
        "unprinted": [_describe_unprinted(key, entry) for key, entry in part.unprinted.items()],
        "protections": [_describe_protection(part, key) for key in part.rows],
    }


def _describe_pin(part: Part, name: str) -> dict[str, Any]:
    pin = part.pins[name]
    abs_min, abs_max = pin.rating or (None, None)
    return {"name": name, "number": pin.number, "function": pin.function, "abs_min": abs_min, "abs_max": abs_max}


def _describe_parameter(key: str, parameter: Parameter) -> dict[str, Any]:
    low, typical, high = _limits(parameter)
    return {
        "key": key,
        "symbol": parameter.symbol,
        "name": parameter.name,
        "min": low,
        "typ": typical,
        "max": high,
        "unit": parameter.unit,
        "limit_source": parameter.source,
        "conditions": parameter.conditions,
        "measured_as": parameter.see,
    }


def _describe_unprinted(key: str, entry: Unprinted) -> dict[str, Any]:
    window = entry.window
    ends = {"low": window.low, "typical": window.expected, "high": window.high}
    return {"key": key, **ends, "unit": entry.unit, "reason": entry.reason}


def _describe_protection(part: Part, key: str) -> dict[str, Any]:
    row = part.rows[key]
    pin = part.pins[row.pin].family or row.pin
    return {"key": key, "name": row.name, "pin": pin.replace("{n}", "x")}


def _show(part: Part) -> None:
    from bdbench.bench.cli import terminal
    from bdbench.reports.formatting import quantity, span

    described = _describe(part)
    click.echo(f"{part.name}: {part.description}\n")
    pins = []
    for pin in described["pins"]:
        rating = span(pin["abs_min"], pin["abs_max"], "V")
        pins.append((str(pin["number"]), pin["name"], pin["function"], rating))
    terminal.table("Pins", ("No.", "Name", "Function", "Rating"), pins)
    parameters = []
    for parameter in described["parameters"]:
        limits = [quantity(parameter[end], parameter["unit"]) for end in ("min", "typ", "max")]
        parameters.append((parameter["key"], parameter["name"], *limits, parameter["limit_source"]))
    terminal.table("Parameters", ("Key", "Name", "Min", "Typ", "Max", "Source"), parameters)
    unprinted = []
    for entry in described["unprinted"]:
        ends = [quantity(entry[end], entry["unit"]) for end in ("low", "typical", "high")]
        unprinted.append((entry["key"], *ends, entry["reason"]))
    terminal.table("Unprinted", ("Key", "Low", "Typical", "High", "What it is"), unprinted)
    protections = []
    for protection in described["protections"]:
        action = part.rows[protection["key"]].action
        protections.append((protection["key"], protection["name"], protection["pin"], action))
    terminal.table("Protections", ("Key", "Name", "Pin", "Action"), protections)
