"""Reads the Protel and Protel 2 netlists that Altium Designer and others export.

Each part is a block of lines in square brackets, and each net one in round brackets.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from bdbench.reference_models.netlists.netlist import Netlist, Node, Symbol, connect, field_name, is_blank, tidy
from bdbench.reference_models.reading.files import InputError

HEADING = "PROTEL NETLIST 2.0"
_CLOSING = {"[": "]", "(": ")", "{": "}"}  # braces hold layout rules


class _Block(NamedTuple):
    bracket: str
    line: int
    lines: list[str]


def read_protel(path: Path, text: str) -> Netlist:
    blocks = list(_blocks(path, text))
    symbols = [_symbol(block.lines) for block in blocks if block.bracket == "["]
    by_designator = {symbol.designator: symbol for symbol in symbols}
    nodes: list[Node] = []
    for block in blocks:
        if block.bracket == "(":
            nodes += _nodes(path, block, by_designator)
    return Netlist(path, "Protel", connect(path, symbols, nodes), cathode_pin="2")


def _blocks(path: Path, text: str) -> Iterator[_Block]:
    block = None
    for number, line in enumerate(map(tidy, text.split("\n")), 1):
        if block and line == _CLOSING[block.bracket]:
            yield block
            block = None
        elif line in _CLOSING and block:
            break
        elif line in _CLOSING:
            block = _Block(line, number, [])
        elif block:
            block.lines.append(line)
        elif line and line.upper() != HEADING:
            raise InputError(f"{path}: line {number}: {line[:40]!r} is outside any bracket; export it again")
    if block:
        raise InputError(f"{path}: line {block.line}: its {block.bracket} is not closed; it may have been cut short")


def _symbol(lines: list[str]) -> Symbol:
    """The part that a block describes.

    Protel has the designator, the footprint and the comment. Protel 2 has each field's name, then its text.
    """
    if not lines or lines[0].upper() != "DESIGNATOR":
        designator, footprint, comment = [*lines, "", "", ""][:3]
        return Symbol(designator, comment, footprint)
    pairs = zip(lines[::2], lines[1::2], strict=False)
    fields = {field_name(name): text for name, text in pairs if not is_blank(text)}
    return Symbol(
        designator=fields.pop("designator", ""),
        value=fields.pop("parttype", ""),
        footprint=fields.pop("footprint", ""),
        library=fields.pop("library_reference", ""),
        fields=fields,
    )


def _nodes(path: Path, block: _Block, symbols: Mapping[str, Symbol]) -> Iterator[Node]:
    """The pins in a net's block.

    A line is "D1-2", to which Protel 2 adds the part's type with the pin's name, and its kind: "SS14-K PASSIVE".
    """
    label = block.lines[0] if block.lines else ""
    name = label or f"Net-({block.line})"
    for number, line in enumerate(block.lines[1:], block.line + 2):
        if not line:
            continue
        node, _, rest = line.partition(" ")
        # A designator or a pin may have a dash of its own.
        dashes = [index for index, letter in enumerate(node) if letter in "-," and node[:index] in symbols]
        if not dashes:
            raise InputError(f"{path}: line {number}: {node!r} is not a pin of a listed part, such as 'R1-2'")
        designator = node[: dashes[-1]]
        pin = node[dashes[-1] + 1 :]
        typed_pin = rest.rpartition(" ")[0]
        yield Node(name, designator, pin, typed_pin.rpartition("-")[2])
