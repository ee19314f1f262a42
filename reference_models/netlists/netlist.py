"""A netlist as its file gives it, whichever program wrote that."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from bdbench.reference_models.reading.files import InputError

MOST_SYMBOLS = 5_000  # a board file holds fewer, but a netlist also has its connectors, LEDs and other circuits
# The name that a program gives a net with no label.
MADE_UP_NET = re.compile(r"(?:unconnected|Net)-\((.*)\)(?:_\d+)?|Net([A-Z]+\d+_\w+)|[N$]+-?(\d+)")
_LONGEST_TEXT = 300
_BLANKS = ("", "~", "*", "-", "n/a", "#n/a")


@dataclass(frozen=True)
class Symbol:
    """One part on the schematic. Its pins are by number, and its fields by `field_name`."""

    designator: str
    value: str = ""
    footprint: str = ""
    library: str = ""  # the symbol's name there
    fields: Mapping[str, str] = field(default_factory=dict)
    bom: Mapping[str, str] = field(default_factory=dict)  # its row of the bill of materials
    nets: Mapping[str, str] = field(default_factory=dict)
    pin_names: Mapping[str, str] = field(default_factory=dict)


class Node(NamedTuple):
    """A pin on a net."""

    net: str
    designator: str
    pin: str
    pin_name: str = ""


@dataclass(frozen=True)
class Netlist:
    path: Path
    format: str
    symbols: tuple[Symbol, ...]
    cathode_pin: str  # of a diode in that program's own library
    title: str = ""
    revision: str = ""


def field_name(text: str) -> str:
    """The one spelling of "Voltage Rating", "voltage_rating" and "VOLTAGE-RATING"."""
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


def tidy(text: str) -> str:
    """The text on one line, of bounded length, and with nothing that a terminal would obey."""
    printable = ""
    for letter in text[:_LONGEST_TEXT]:
        printable += letter if letter.isprintable() else " "
    return " ".join(printable.replace("\N{REPLACEMENT CHARACTER}", "?").split())


def is_blank(text: str) -> bool:
    """Whether a field says nothing, in one of the ways that programs and people leave it so."""
    return text.lower() in _BLANKS


def connect(path: Path, symbols: Iterable[Symbol], nodes: Iterable[Node]) -> tuple[Symbol, ...]:
    """The symbols, each with the nets on its pins."""
    listed: dict[str, Symbol] = {}
    for symbol in symbols:
        if not symbol.designator or "?" in symbol.designator:
            raise InputError(f"{path}: a part has the designator {symbol.designator!r}; annotate the schematic first")
        if symbol.designator in listed:
            raise InputError(f"{path}: two parts are called {symbol.designator}; annotate the schematic again")
        listed[symbol.designator] = symbol
    if not listed:
        raise InputError(f"{path}: lists no parts")
    if len(listed) > MOST_SYMBOLS:
        raise InputError(f"{path}: has {len(listed)} parts, which is more than the limit of {MOST_SYMBOLS}")
    nets: dict[str, dict[str, str]] = {designator: {} for designator in listed}
    pin_names = {designator: dict(symbol.pin_names) for designator, symbol in listed.items()}
    for node in nodes:
        if node.designator not in listed:
            raise InputError(f"{path}: net {node.net} goes to {node.designator!r}, which is not among the parts")
        earlier = nets[node.designator].setdefault(node.pin, node.net)
        if earlier != node.net:
            raise InputError(f"{path}: pin {node.pin} of {node.designator} is on both {earlier} and {node.net}")
        if node.pin_name:
            pin_names[node.designator][node.pin] = node.pin_name
    if not any(nets.values()):
        raise InputError(f"{path}: lists no nets; it may have been cut short")
    return tuple(replace(symbol, nets=nets[name], pin_names=pin_names[name]) for name, symbol in listed.items())
