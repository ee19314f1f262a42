"""A part: one IC's datasheet as data."""

import re
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from bdbench.reference_models import channels
from bdbench.reference_models.controller import Controller, controller_names, find_controller
from bdbench.reference_models.formula import formula
from bdbench.reference_models.reading.files import File, InputError, interned, unknown
from bdbench.reference_models.reading.quantities import Quantity, parse
from bdbench.reference_models.tables import Conditions, PartFile, Protection, Settings, Test
from bdbench.reference_models.window import Window

_SHIPPED = Path(__file__).parent / "parts"
# What a formula may ask of the board's network: a kind of term, and a net.
BOARD_NAME = re.compile(r"(C|R|Rtop|Rsense|Rshunt|Rseries|Rsource|V|I)_(\w+)")
_FORCING = ("current", "current_out", "resistance", "on_resistance", "threshold")
OPEN = Quantity(0.0, "open")
SWEEP = Quantity(0.0, "sweep")


class Part(PartFile):
    """A part file as it has been read, with an entry for every channel and mode."""

    path: Path
    sha256: str

    def __hash__(self) -> int:
        return hash(self.sha256)

    @cached_property
    def design(self) -> Controller:
        """The facts about this kind of controller."""
        return find_controller(self.controller)

    @cached_property
    def rows(self) -> dict[str, Protection]:
        """One entry for each row of the datasheet's table, whatever its channels and modes."""
        return {row.key: row for row in self.protections.values()}

    @cached_property
    def pull_downs(self) -> dict[str, str]:
        """By pin, the name of the resistance that the IC has from it to ground."""
        printed = {name: pin.pull_down for name, pin in self.pins.items() if pin.pull_down}
        return dict(self.design.pull_downs) | printed

    @cached_property
    def figures(self) -> dict[str, Window]:
        """What is known of each value of a die, by key: its printed limits, or else its unprinted range."""
        printed = {key: parameter.window for key, parameter in self.parameters.items()}
        return {key: entry.window for key, entry in self.unprinted.items()} | printed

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
        """Whether it has all these pins, figures, formulas or signals: a sibling may lack a feature."""
        return set(names) <= {*self.pins, *self.figures, *self.formulas, *self.signals}

    def level(self, pin: str, text: str) -> Quantity:
        """A level in a table of conditions: volts, amps into the pin, ohms to ground, or a word."""
        high = self.pins[pin].high if pin in self.pins else None
        if text == "high" and high is None:
            raise ValueError(f"pins.{pin} gives no 'high' level")
        return _level(text, high or 0.0)


@cache  # every start of the IC asks for every pin's
def _level(text: str, high: float) -> Quantity:
    words = {"low": Quantity(0.0, "V"), "high": Quantity(high, "V"), "open": OPEN, "sweep": SWEEP}
    if text in words:
        return words[text]
    level = parse(text)
    if level.unit not in ("V", "A", "Ω"):
        raise ValueError(f"{text!r} must be in V, A or Ω, or one of {', '.join(words)}")
    return level


def part_names() -> list[str]:
    """The names of the shipped parts."""
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_part(name: str | Path) -> Part:
    """A shipped part by its name, or a part file by its path."""
    path = _path_of(name)
    file = File.read(path)
    part = file.validate(Part, _written_out(file.data) | {"path": path, "sha256": file.sha256})
    if part.controller not in controller_names():
        raise file.error([f"controller: {unknown('controller', part.controller, controller_names())}"])
    part = _with_the_usual_ranges(part)
    file.refuse(_References(part).faults())
    return interned(part)


def _with_the_usual_ranges(part: Part) -> Part:
    """The part, with the shipped part's range for each unprinted value that its controller needs and it lacks."""
    named = {*part.parameters, *part.unprinted, *part.formulas}
    lacking = set(part.design.needs) - named - {*part.pins, *part.signals}
    shipped = _SHIPPED / f"{part.design.shipped}.toml"
    if part.path == shipped or not lacking:
        return part
    usual = {key: entry for key, entry in load_part(shipped).unprinted.items() if key in lacking}
    return part.model_copy(update={"unprinted": part.unprinted | usual})


def _path_of(name: str | Path) -> Path:
    for shipped in part_names():
        if shipped.lower() == str(name).lower():
            return _SHIPPED / f"{shipped}.toml"
    path = Path(name)
    if path.suffix.lower() != ".toml" and not path.is_file():
        raise InputError(unknown("part", str(name), part_names()))
    return path


def _written_out(data: dict[str, Any]) -> dict[str, Any]:
    """The data with entries for every channel and mode. What is malformed passes through, for validation to name."""
    count = data.get("channels", 1)
    if not (isinstance(count, int) and 1 <= count <= 32):
        count = 1
    data = dict(data)
    _write_out_pins(data, count)
    for section in ("pin_mode", "formulas", "signals", "outputs"):
        if section in data:
            data[section] = channels.for_all(data[section], count)
    for parameter in _tables(data, "parameters").values():
        tests = parameter.get("test", [])
        parameter["test"] = channels.for_all(tests if isinstance(tests, list) else [tests], count)
    _write_out_protections(data, count)
    for key, lockout in _tables(data, "lockouts").items():
        lockout.update(key=key, id=key)
    return data


def _tables(data: dict[str, Any], section: str) -> dict[str, dict[str, Any]]:
    """The entries of a section that are tables, as all should be."""
    entries = data.get(section)
    if not isinstance(entries, dict):
        return {}
    return {key: entry for key, entry in entries.items() if isinstance(entry, dict)}


def _write_out_pins(data: dict[str, Any], count: int) -> None:
    """Replaces each family of pins, which has a list of numbers, with a pin for each channel."""
    for name, pin in _tables(data, "pins").items():
        numbers = pin.get("number")
        if channels.per_channel(name) and isinstance(numbers, list):
            del data["pins"][name]
            for channel, number in enumerate(numbers, 1):
                one = channels.for_channel(pin | {"number": number}, channel, count)
                data["pins"][channels.for_channel(name, channel, count)] = one | {"family": name}


def _write_out_protections(data: dict[str, Any], count: int) -> None:
    """Replaces each row with one for each of its modes and channels, under the id KEY.MODE.chN."""
    for key, row in _tables(data, "protections").items():
        del data["protections"][key]
        modes = row.pop("modes") if isinstance(row.get("modes"), dict) else {"": {}}
        for mode, changes in modes.items():
            variant = row | (changes if isinstance(changes, dict) else {"modes": changes})
            channel = "ch{n}" if channels.per_channel(variant.get("pin")) else ""
            id_ = ".".join(filter(None, (key, mode, channel)))
            data["protections"] |= channels.for_all({id_: variant | {"key": key, "id": id_}}, count)


class _References:
    """Finds every name in a part file that leads nowhere."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.flags = {*part.signals, *part.protections, *part.rows}
        self.flags |= {*channels.for_all(list(part.design.signals), part.channels)}
        self.names = {*part.figures, *part.formulas, *part.pins, *self.flags}

    def faults(self) -> Iterator[str]:
        part = self.part
        yield from self.controller()
        supplies = [pin for pin in part.pins.values() if pin.kind == "supply"]
        if len(supplies) != 1:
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
                yield from self.test(f"parameters.{key}.test", test)
        yield from self.unprinted()
        for row in part.protections.values():
            yield from self.row(f"protections.{row.key}", row)
        for row in part.lockouts.values():
            yield from self.row(f"lockouts.{row.key}", row)

    def controller(self) -> Iterator[str]:
        """The names that the controller reads, and the file lacks."""
        part = self.part
        needed = channels.for_all([*part.design.needs, "frequency", "start_time", "blanking"], part.channels)
        for name in dict.fromkeys(needed):
            if name not in self.names:
                yield f"controller: {part.controller} needs a pin, parameter, formula or signal called {name!r}"
        for feature in part.design.features:
            present = [name for name in feature if name in self.names]
            missing = [name for name in feature if name not in self.names]
            if present and missing:
                yield f"controller: {present[0]!r} needs {missing[0]!r} too, or leave both out"

    def unprinted(self) -> Iterator[str]:
        """A range may share a parameter's key, to say how far dies go within its limits. It may share no other name."""
        part = self.part
        for key, entry in part.unprinted.items():
            parameter = part.parameters.get(key)
            if key in part.formulas or key in part.pins or key in self.flags:
                yield f"unprinted.{key}: a formula, pin or signal has that name too"
            elif parameter and parameter.unit != entry.unit:
                yield f"unprinted.{key}: is in {entry.unit or 'no unit'}, but the parameter is in {parameter.unit}"
            elif parameter and (entry.window.low < parameter.window.low or entry.window.high > parameter.window.high):
                yield f"unprinted.{key}: goes beyond the parameter's limits"

    def test(self, place: str, test: Test) -> Iterator[str]:
        part = self.part
        yield from self.conditions(place, test)
        yield from self.among(place, "pin", [test.pin], part.pins)
        if test.method in _FORCING and test.pin not in dict(part.pin_mode + test.before + test.then):
            yield f"{place}: the method {test.method!r} needs a level for {test.pin}, in 'with' or 'then'"
        yield from self.among(place, "output", test.shows, part.outputs)
        yield from self.among(place, "protection", [test.protection], part.protections)
        yield from self.among(place, "parameter", [test.other_side], part.parameters)

    def row(self, place: str, row: Protection) -> Iterator[str]:
        part = self.part
        yield from self.among(f"{place}.pin", "pin", [row.pin], part.pins)
        yield from self.formulas(place, row.level, row.release_level, row.watch, row.percent_of, row.restart_after)
        yield from self.formulas(place, row.release_after)
        yield from self.among(place, "signal", (*row.when, *row.start_when), self.flags)
        yield from self.among(place, "output", (*row.at_once, *row.after_timer, *(row.watched or ())), self.outputs)
        yield from self.among(f"{place}.cleared_by", "reset", row.cleared_by or (), part.resets)
        yield from self.conditions(place, row)
        timer = row.timer
        if timer:
            yield from self.formulas(f"{place}.timer", timer.clocks, timer.time, timer.current, timer.level)
            yield from self.among(f"{place}.timer", "pin", [timer.capacitor], part.pins)

    @property
    def outputs(self) -> set[str]:
        return {*self.part.outputs, *channels.for_all(list(self.part.design.actions), self.part.channels)}

    def used_by(self, text: str, seen: set[str]) -> set[str]:
        """The names that a formula uses, directly or through other formulas. They are added to `seen`."""
        for name in formula(text).names - seen:
            seen.add(name)
            if name in self.part.formulas:
                self.used_by(self.part.formulas[name], seen)
        return seen

    @staticmethod
    def among(place: str, kind: str, names: Any, known: Any) -> Iterator[str]:
        """A fault for each of these names that is not among the known ones."""
        for name in names:
            if name is not None and name not in known:
                yield f"{place}: {unknown(kind, name, known)}"

    def formulas(self, place: str, *texts: str | None) -> Iterator[str]:
        for text in filter(None, texts):
            names = [name for name in sorted(formula(text).names) if not self.is_of_the_board(name)]
            yield from self.among(place, "name", names, self.names)

    def is_of_the_board(self, name: str) -> bool:
        match = BOARD_NAME.fullmatch(name)
        return match is not None and match[2] in self.part.pins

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
                    level = self.part.level(pin, text)
                    rating = self.part.pins[pin].rating
                    if not rating or (level.unit == "V" and not rating[0] <= level.value <= rating[1]):
                        yield f"{place}: {text} is outside the rating of {pin}"
            except ValueError as error:
                yield f"{place}.{pin}: {error}"
