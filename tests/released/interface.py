"""Lists what a user's program can rely on. Run it at a release, and save what it prints as that release's JSON file."""

import dataclasses
import importlib
import inspect
import json

import click

PACKAGES = "bench", "instruments", "reference_models", "reports", "testplans"


def arguments(function):
    """Each with how it may be passed, and its default if that is a plain value."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if default is parameter.empty:
            default = "required"
        else:
            default = repr(default) if isinstance(default, str | int | float | tuple | None) else "optional"
        listed.append(f"{name} {parameter.kind.name.lower()} {default}")
    return listed


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"bdbench.{package}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{package}.{name}"
            is_made_by_the_user = inspect.isfunction(thing) or (
                inspect.isclass(thing) and not issubclass(thing, Exception)
            )
            found[path] = arguments(thing) if is_made_by_the_user else []
            if inspect.isclass(thing):
                found |= members(path, thing)
    return found


def members(path, kind):
    found = {f"{path}.{field.name}": [] for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for name, member in inspect.getmembers(kind):
        if not name.startswith("_"):
            found[f"{path}.{name}"] = arguments(member) if inspect.isfunction(member) else []
    return {name: listed for name, listed in found.items() if "._" not in name}


def flags(command, path="bdbench"):
    found = {path: [flag for parameter in command.params for flag in parameter.opts]}
    if isinstance(command, click.Group):
        for name, inner in command.commands.items():
            found |= flags(inner, f"{path} {name}")
    return found


def measurement_ids():
    from bdbench.reference_models import load_board, load_part, part_names
    from bdbench.testplans import derive_plan

    parts = [load_part(name) for name in part_names()]
    return {part.name: " ".join(check.id for check in derive_plan(part, load_board(part)).checks) for part in parts}


def interface():
    from bdbench.bench.cli import bdbench

    return {"names": names(), "flags": flags(bdbench), "measurements": measurement_ids()}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
