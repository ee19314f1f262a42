"""A part: one IC's datasheet as data."""

import re
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from bdbench.reference_models import channels
from bdbench.reference_models.controller import Controller, controller_names, find_controller
from bdbench.reference_models.formula import formula
from bdbench.reference_models.reading.files import File, InputError, unknown
from bdbench.reference_models.reading.quantities import Quantity, parse
from bdbench.reference_models.tables import Conditions, PartFile, Protection, Settings

_SHIPPED = Path(__file__).parent / "parts"
# What a formula may ask of the board's network: a kind of term, and a net.
BOARD_NAME = re.compile(r"(C|R|Rtop|Rsense|Rshunt|Rseries|Rsource|V|I)_(\w+)")
_FORCING = ("current", "current_out", "resistance", "on_resistance", "threshold")
OPEN, SWEEP = Quantity(0.0, "open"), Quantity(0.0, "sweep")


class Part(PartFile):
    path: Path
    sha256: str

    def __hash__(self) -> int:
        return hash(self.sha256)

    @cached_property
    def design(self) -> Controller:
        return find_controller(self.controller)

    @cached_property
    def rows(self) -> dict[str, Protection]:
        """One entry for each row of the datasheet's table, whatever its channels and modes."""
        return {row.key: row for row in self.protections.values()}

    @property
    def supply(self) -> str:
        return next(name for name, pin in self.pins.items() if pin.kind == "supply")

    @property
    def regulator(self) -> str | None:
        return next((name for name, pin in self.pins.items() if pin.kind == "regulator"), None)

    @cached_property
    def regulator_voltage(self) -> str:
        """The key of the parameter that is the regulator's output with no load."""
        for key, parameter in self.parameters.items():
            if any((test.method, test.pin, test.then) == ("voltage", self.regulator, ()) for test in parameter.test):
                return key
        return "reg_unloaded" if "reg_unloaded" in self.parameters else "reg_voltage"

    def defines(self, *names: str) -> bool:
        """Whether it has all these pins, parameters, formulas or signals: a sibling may lack a feature."""
        return set(names) <= {*self.pins, *self.parameters, *self.formulas, *self.signals}

    def level(self, pin: str, text: str) -> Quantity:
        """A level in a table of conditions: volts, amps into the pin, ohms to ground, or a word."""
        high = self.pins[pin].high if pin in self.pins else None
        if text == "high" and high is None:
            raise ValueError(f"pins.{pin} gives no 'high' level")
        return _level(text, high or 0.0)


@cache  # every start of the IC asks for every pin's
def _level(text: str, high: float) -> Quantity:
    words = {"low": Quantity(0.0, "V"), "high": Quantity(high, "V"), "open": OPEN, "sweep": SWEEP}
    if text not in words and parse(text).unit not in ("V", "A", "Ω"):
        raise ValueError(f"{text!r} must be in V, A or Ω, or one of {', '.join(words)}")
    return words.get(text) or parse(text)


def part_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_part(name: str | Path) -> Part:
    """A shipped part by its name, or a part file by its path."""
    shipped = {each.lower(): each for each in part_names()}
    if str(name).lower() in shipped:
        path = _SHIPPED / f"{shipped[str(name).lower()]}.toml"
    elif (path := Path(name)).suffix.lower() != ".toml" and not path.is_file():
        raise InputError(unknown("part", str(name), part_names()))
    file = File.read(path)
    part = file.validate(Part, _written_out(file.data) | {"path": path, "sha256": file.sha256})
    if part.controller not in controller_names():
        raise file.error([f"controller: {unknown('controller', part.controller, controller_names())}"])
    file.refuse(_References(part).faults())
    return part


def _written_out(data: dict[str, Any]) -> dict[str, Any]:
    """Entries for every channel and mode. What is malformed passes through, for validation to name."""
    count = data.get("channels", 1)
    count = count if isinstance(count, int) and 1 <= count <= 32 else 1
    data = dict(data)

    def tables(section: str) -> dict[str, dict[str, Any]]:
        found = data.get(section)
        return {key: each for key, each in found.items() if isinstance(each, dict)} if isinstance(found, dict) else {}

    for name, pin in tables("pins").items():
        if channels.per_channel(name) and isinstance(numbers := pin.get("number"), list):
            del data["pins"][name]
            for channel, number in enumerate(numbers, 1):
                one = channels.for_channel(pin | {"number": number}, channel, count)
                data["pins"][channels.for_channel(name, channel, count)] = one | {"family": name}
    for section in ("pin_mode", "formulas", "signals", "outputs"):
        if section in data:
            data[section] = channels.for_all(data[section], count)
    for parameter in tables("parameters").values():
        tests = parameter.get("test", [])
        parameter["test"] = channels.for_all(tests if isinstance(tests, list) else [tests], count)
    for key, row in tables("protections").items():
        del data["protections"][key]
        modes = row.pop("modes") if isinstance(row.get("modes"), dict) else {"": {}}
        for mode, changes in modes.items():
            variant = row | (changes if isinstance(changes, dict) else {"modes": changes})
            id_ = ".".join(filter(None, (key, mode, "ch{n}" if channels.per_channel(variant.get("pin")) else "")))
            written = channels.for_all({id_: variant | {"key": key, "id": id_}}, count)
            data["protections"] |= written
    return data


class _References:
    """Finds every name in a part file that leads nowhere."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.flags = {*part.signals, *part.protections, *part.rows}
        self.flags |= {*channels.for_all(list(part.design.signals), part.channels)}
        self.names = {*part.parameters, *part.formulas, *part.pins, *self.flags}

    def faults(self) -> Iterator[str]:
        part = self.part
        needed = channels.for_all([*part.design.needs, "frequency", "start_time", "blanking"], part.channels)
        for name in dict.fromkeys(needed):
            if name not in self.names:
                yield f"controller: {part.controller} needs a pin, parameter, formula or signal called {name!r}"
        for feature in part.design.features:
            if missing := [name for name in feature if name not in self.names]:
                present = [name for name in feature if name in self.names]
                yield from (f"controller: {name!r} needs {missing[0]!r} too, or leave both out" for name in present[:1])
        if sum(pin.kind == "supply" for pin in part.pins.values()) != 1:
            yield "pins: exactly one must be of kind 'supply'"
        yield from self.among("enable", "pin", [part.enable], part.pins)
        yield from self.formulas("reset_time", part.reset_time)
        yield from self.settings("pin_mode", part.pin_mode)
        yield from self.among("outputs", "pin", part.outputs, part.pins)
        yield from self.among("ranges", "formula", part.ranges, part.formulas)
        for name, pin in part.pins.items():
            yield from self.among(f"pins.{name}", "parameter", (pin.pull_down, pin.leakage), part.parameters)
        for name, text in part.formulas.items():
            yield from self.formulas(f"formulas.{name}", text)
            if name in self.used_by(text, set()):
                yield f"formulas.{name}: depends on itself"
        for name, output in part.outputs.items():
            yield from self.formulas(f"outputs.{name}", output.high)
        for name, signal in part.signals.items():
            yield from self.formulas(f"signals.{name}", signal.when, signal.delay)
            yield from self.conditions(f"signals.{name}.off", signal.off or Conditions())
        for name, reset in part.resets.items():
            yield from self.formulas(f"resets.{name}", reset.when)
            yield from self.conditions(f"resets.{name}.by", reset.by)
        for key, parameter in part.parameters.items():
            yield from self.among(f"parameters.{key}.see", "parameter", [parameter.see], part.parameters)
            for test in parameter.test:
                place = f"parameters.{key}.test"
                yield from self.conditions(place, test)
                yield from self.among(place, "pin", [test.pin], part.pins)
                if test.method in _FORCING and test.pin not in dict(part.pin_mode + test.before + test.then):
                    yield f"{place}: the method {test.method!r} needs a level for {test.pin}, in 'with' or 'then'"
                yield from self.among(place, "output", test.shows, part.outputs)
                yield from self.among(place, "protection", [test.protection], part.protections)
                yield from self.among(place, "parameter", [test.other_side], part.parameters)
        for row in part.protections.values():
            yield from self.row(f"protections.{row.key}", row)

    def row(self, place: str, row: Protection) -> Iterator[str]:
        part = self.part
        yield from self.among(f"{place}.pin", "pin", [row.pin], part.pins)
        yield from self.formulas(place, row.level, row.release_level, row.watch, row.percent_of, row.restart_after)
        yield from self.formulas(place, row.release_after)
        yield from self.among(place, "signal", (*row.when, *row.start_when), self.flags)
        yield from self.among(place, "output", (*row.at_once, *row.after_timer, *(row.watched or ())), self.outputs)
        yield from self.among(f"{place}.cleared_by", "reset", row.cleared_by or (), part.resets)
        yield from self.conditions(place, row)
        if timer := row.timer:
            yield from self.formulas(f"{place}.timer", timer.clocks, timer.time, timer.current, timer.level)
            yield from self.among(f"{place}.timer", "pin", [timer.capacitor], part.pins)

    @property
    def outputs(self) -> set[str]:
        return {*self.part.outputs, *channels.for_all(list(self.part.design.actions), self.part.channels)}

    def used_by(self, text: str, seen: set[str]) -> set[str]:
        for name in formula(text).names - seen:
            seen.add(name)
            if name in self.part.formulas:
                self.used_by(self.part.formulas[name], seen)
        return seen

    @staticmethod
    def among(place: str, kind: str, names: Any, known: Any) -> Iterator[str]:
        return (f"{place}: {unknown(kind, name, known)}" for name in names if name is not None and name not in known)

    def formulas(self, place: str, *texts: str | None) -> Iterator[str]:
        for text in filter(None, texts):
            names = [name for name in sorted(formula(text).names) if not self.is_of_the_board(name)]
            yield from self.among(place, "name", names, self.names)

    def is_of_the_board(self, name: str) -> bool:
        return bool((match := BOARD_NAME.fullmatch(name)) and match[2] in self.part.pins)

    def conditions(self, place: str, conditions: Conditions) -> Iterator[str]:
        return self.settings(place, conditions.before + conditions.then)

    def settings(self, place: str, settings: Settings) -> Iterator[str]:
        for pin, text in settings:
            try:
                if pin == "trip":
                    yield from self.among(place, "protection", [text], self.part.protections)
                elif pin == "wait":
                    yield from self.formulas(place, text)
                elif pin not in self.part.pins:
                    yield f"{place}: {unknown('pin', pin, self.part.pins)}"
                else:
                    level, rating = self.part.level(pin, text), self.part.pins[pin].rating
                    if not rating or (level.unit == "V" and not rating[0] <= level.value <= rating[1]):
                        yield f"{place}: {text} is outside the rating of {pin}"
            except ValueError as error:
                yield f"{place}.{pin}: {error}"
