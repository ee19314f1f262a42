"""A board file in the making, and its text."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bdbench.reference_models.components import UNITS
from bdbench.reference_models.netlists.notes import Notes, listed, spelt
from bdbench.reference_models.netlists.parts_list import Entry
from bdbench.reference_models.reading.files import FORMAT

_KIND_BY_LETTER = {"R": "resistor", "C": "capacitor", "D": "diode", "Z": "zener"}
_DIGITS = 6  # of a value that is drawn: all that it can have
_WIDTH = 118


class Figure(NamedTuple):
    """A number in the board file. Its `source` starts with "assumed" unless the netlist gives it."""

    value: float
    unit: str
    source: str = ""

    def __str__(self) -> str:
        return spelt(self.value, self.unit, _DIGITS)


@dataclass
class StringDraft:
    between: tuple[str, str]
    drawn: int  # LEDs in series on the schematic, or 0
    marked_volts: float | None = None  # of one of those
    figures: dict[str, Figure] = field(default_factory=dict)


@dataclass
class Draft:
    """A board file in the making. Nets have the board file's names."""

    origin: str
    name: str
    revision: str
    part: str
    links: list[str]
    connectors: list[str]
    sense: dict[str, str]
    components: list[Entry]
    strings: dict[int, StringDraft]  # by channel
    operating: dict[str, Figure] = field(default_factory=dict)
    current_limits: dict[str, Figure] = field(default_factory=dict)
    stage: dict[str, Figure] = field(default_factory=dict)

    def text(self, notes: Notes) -> str:
        return "\n".join(self._lines(notes)) + "\n"

    def _lines(self, notes: Notes) -> Iterator[str]:
        yield from _comment(f"Imported from {self.origin}.")
        yield "# A netlist cannot give what is marked `assumed`. Check each such figure before you power a real board."
        yield from _account(notes)
        yield f"format = {FORMAT}"
        yield f"name = {_quoted(self.name)}"
        yield f"revision = {_quoted(self.revision)}"
        yield f"part = {_quoted(self.part)}"
        yield "assumptions = ["
        for sentence in notes.assumed:
            yield f"    {_quoted(sentence)},"
        yield "]\n"
        yield "# Pins that the fixture can part from their components. Only a jumper counts as such a link."
        yield f"links = {_quoted(self.links)}"
        yield "# Nets that end at a connector, a test point or a gate."
        yield f"connectors = {_quoted(self.connectors)}"
        yield from _table("operating", self.operating)
        yield from _table("current_limits", self.current_limits)
        if self.sense:
            yield "\n[sense]  # where the current enters the resistors on each pin"
            for pin, net in self.sense.items():
                yield f"{_key(pin)} = {_quoted(net)}"
        yield "\n[components]  # a tolerance or a rating that is left out takes its default, which is assumed"
        yield from map(_component, self.components)
        yield from _table("stage", self.stage)
        for channel, string in self.strings.items():
            heading, *figures = _table(f"strings.STRING{channel}", string.figures)
            yield heading
            yield f"between = {_quoted(string.between)}"
            yield from figures


def _account(notes: Notes) -> Iterator[str]:
    yield "#"
    for role, text in notes.taken.items():
        yield from _comment(f"{role}: {text}")
    for reason, names in notes.left_out_by_reason().items():
        yield from _comment(f"Left out: {listed(names)}: {reason}")
    for warning in notes.warnings:
        yield from _comment(f"WARNING: {warning}")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def _table(name: str, figures: Mapping[str, Figure]) -> Iterator[str]:
    yield f"\n[{name}]"
    for key, figure in figures.items():
        value = _quoted(str(figure)) if figure.unit else str(figure)
        yield _remarked(f"{_key(key)} = {value}", figure.source)


def _component(entry: Entry) -> str:
    cells = {}
    if _KIND_BY_LETTER.get(entry.name[0].upper()) != entry.kind:
        cells["kind"] = _quoted(entry.kind)
    cells["between"] = _quoted(entry.between)
    cells["value"] = _quoted(spelt(entry.value, UNITS[entry.kind], _DIGITS))
    if entry.tolerance:
        cells["tolerance"] = _quoted(spelt(entry.tolerance, "%"))
    if entry.rating:
        cells["rating"] = _quoted(spelt(entry.rating, "V" if entry.kind == "capacitor" else "W", _DIGITS))
    if entry.assumed:
        cells["assumed"] = "true"
    inline = ", ".join(f"{key} = {cell}" for key, cell in cells.items())
    return _remarked(f"{_key(entry.name)} = {{ {inline} }}", entry.remark)


def _remarked(line: str, remark: str) -> str:
    return f"{line}  # {remark}" if remark else line


def _quoted(value: object) -> str:
    """A value as TOML. For printable text, and lists of it, JSON is TOML."""
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else _quoted(name)
