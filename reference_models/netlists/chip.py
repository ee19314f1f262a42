"""Finds the IC in a netlist, and the net on each of its pins."""

import re

from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.netlist import Netlist, Symbol
from bdbench.reference_models.netlists.notes import Notes, listed
from bdbench.reference_models.part import Part, load_part, part_names
from bdbench.reference_models.reading.files import InputError, unknown

_LEAST_PINS = 6  # a connector or a test point may well be named after the IC
_OF_THE_FAMILY = re.compile(r"BD9\d{3}")


def find_ic(netlist: Netlist, part: Part | None, designator: str | None) -> tuple[Part, Symbol]:
    """The driver IC's part and its symbol. `part` and `designator` are what the user gave, if anything."""
    if designator:
        symbols = [symbol for symbol in netlist.symbols if symbol.designator.upper() == designator.upper()]
        if not symbols:
            known = [symbol.designator for symbol in netlist.symbols]
            raise InputError(f"{netlist.path}: --ic: {unknown('designator', designator, known)}")
    else:
        symbols = [symbol for symbol in netlist.symbols if _may_be_the_ic(symbol)]
    relatives = [symbol for symbol in symbols if any(map(_OF_THE_FAMILY.search, _texts(symbol)))]
    names = [part.name] if part else part_names()
    found = []
    for symbol in symbols:
        name = _which(symbol, names)
        if name:
            found.append((name, symbol))
    if part and not found:
        candidates = symbols if designator else relatives
        found = [(part.name, symbol) for symbol in candidates]
    if len(found) > 1:
        several = listed(f"{symbol.designator} ({name})" for name, symbol in found)
        raise InputError(f"{netlist.path}: has more than one driver: {several}; choose one with --ic DESIGNATOR")
    if found:
        name, symbol = found[0]
        return part or load_part(name), symbol
    if relatives:
        raise InputError(
            f"{netlist.path}: {relatives[0].designator} is a {relatives[0].value or relatives[0].library}, and the "
            f"shipped parts are {listed(names)}; give its part file with --part FILE"
        )
    raise InputError(
        f"{netlist.path}: no fitted part has the value {' or '.join(names)}; "
        "give the values with --bom FILE, or name the IC with --part PART --ic DESIGNATOR"
    )


def _may_be_the_ic(symbol: Symbol) -> bool:
    is_a_connector = re.match(r"(J|P|CN|CON)\d", symbol.designator)
    return len(symbol.nets) >= _LEAST_PINS and markings.is_fitted(symbol) and not is_a_connector


def _texts(symbol: Symbol) -> list[str]:
    """The texts that may name its type.

    Its value comes first, since a sibling's symbol is often reused. Then come its order codes and its library's name.
    """
    texts = [*markings.texts(symbol), *symbol.bom.values(), symbol.library, *symbol.fields.values()]
    return [re.sub(r"(?<=BD)[ _-](?=\d)", "", text.upper()) for text in texts]


def _which(symbol: Symbol, names: list[str]) -> str | None:
    """Which of these parts the symbol is, if any.

    BD9489, BD9489F and BD9489F-GE2 are one part: what follows the digits is the package and the reel.
    """
    for text in _texts(symbol):
        for name in names:
            stem = re.sub(r"(?<=\d)\D+$", "", name.upper())
            if re.search(re.escape(stem) + r"(?!\d)", text):
                return name
        if _OF_THE_FAMILY.search(text):
            break
    return None


def pin_nets(netlist: Netlist, part: Part, ic: Symbol, notes: Notes) -> dict[str, str]:
    """The net on each pin, by the part's name for it. A pin's number decides, since that is what gets soldered."""
    names = {str(pin.number): name for name, pin in part.pins.items()}
    names |= {name.upper(): name for name in part.pins}
    nets = {}
    misnamed = []
    for number, net in ic.nets.items():
        name = names.get(number.upper().lstrip("0"))
        drawn = names.get(ic.pin_names.get(number, "").upper())
        if name:
            nets[name] = net
        if name and drawn and drawn != name and {part.pins[name].kind, part.pins[drawn].kind} != {"ground"}:
            misnamed.append(f"pin {number} is {name}, not {drawn}")
    if misnamed:
        notes.warnings.append(
            f"The symbol of {ic.designator} differs from the datasheet, where {'; '.join(misnamed)}. "
            "The numbers were followed. Check the symbol."
        )
    if part.supply not in nets:
        supply = part.pins[part.supply]
        raise InputError(f"{netlist.path}: pin {supply.number} of {ic.designator}, {part.supply}, is not connected")
    return nets
