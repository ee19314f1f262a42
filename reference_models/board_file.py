"""Reads a board file, fills in what it may leave out, and refuses a board that could not be tested safely."""

import difflib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bdbench.reference_models import channels
from bdbench.reference_models.board import GATE_CHARGE, INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.defaults import LOGIC_RAIL, with_fixture_parts, with_led_ratings, with_ratings
from bdbench.reference_models.hazards import self_harm
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import File, InputError, interned, respelt, unknown
from bdbench.reference_models.reading.quantities import parse, parse_as

MOST_COMPONENTS = 2000
_SHIPPED = Path(__file__).parent / "boards"
_A_SLIP = 0.8  # how like a known net a lone one must be, to be taken for its misspelling
_HIGHEST_SUPPLY = 1000.0  # volts


def load_board(part: Part, path: str | Path | None = None) -> Board:
    """The board in this file, or else the example board shipped for the part."""
    shipped = _SHIPPED / f"{part.name}.toml"
    if path is None and not shipped.is_file():
        raise InputError(f"{part.path}: no board is shipped for {part.name}; name a board file with --board")
    file = File.read(Path(path or shipped))
    board = file.validate(Board, _written_out(part, file)).around(part)
    if board.part.lower() != part.name.lower():
        raise file.error([f"part: this board is for {board.part}, not {part.name}"])
    file.refuse([*_name_faults(part, board), *_supply_faults(part, board), *_stage_faults(part, board)])
    file.refuse(_wiring_faults(part, board))
    board = with_fixture_parts(part, board)
    file.refuse(_level_faults(part, board))
    predict = Predictor(part, board, board.operating)
    for name in predict.part.formulas:  # each is tried now, so that none fails with the board powered
        predict(name)
    file.refuse(self_harm(part, board))
    file.refuse(_range_faults(predict))
    return interned(with_led_ratings(part, with_ratings(part, board)))


def _written_out(part: Part, file: File) -> dict[str, Any]:
    """The file's data as `Board` takes it: with an entry for every channel, and each component with its name."""
    data = _in_the_parts_spelling(part, file.data)
    for section in {"operating", "current_limits", "links", "connectors", "sense", "components", "strings"} & set(data):
        data[section] = channels.for_all(data[section], part.channels)
    components = data.get("components")
    if isinstance(components, dict):
        if len(components) > MOST_COMPONENTS:
            raise file.error([f"components: there are {len(components)}, and the limit is {MOST_COMPONENTS}"])
        data["components"] = {name: _named(entry, name) for name, entry in components.items()}
    return data | {"path": file.path, "sha256": file.sha256}


def _named(entry: Any, name: str) -> Any:
    return entry | {"name": name} if isinstance(entry, dict) else entry


def _in_the_parts_spelling(part: Part, data: dict[str, Any]) -> dict[str, Any]:
    """The data with its nets and keys in the part's letter case.

    Otherwise two components on "gnd" would share a net of their own.
    """
    nets = _net_names(part)
    data = dict(data)
    for section in {"operating", "current_limits", "links", "sense"} & set(data):
        data[section] = respelt(data[section], nets)
    for section in ("components", "strings"):
        entries = data.get(section)
        if isinstance(entries, dict):
            data[section] = {name: _with_its_nets_respelt(entry, nets) for name, entry in entries.items()}
    if "stage" in data:
        data["stage"] = respelt(data["stage"], [*part.design.stage, GATE_CHARGE])
    return data


def _with_its_nets_respelt(entry: Any, nets: list[str]) -> Any:
    if not isinstance(entry, dict):
        return entry
    entry = dict(entry)
    for key, value in entry.items():
        if isinstance(value, list):
            entry[key] = respelt(value, nets)
    return entry


def _net_names(part: Part) -> list[str]:
    """The nets that every board of this part may name, with and without {n}."""
    families = [pin.family for pin in part.pins.values() if pin.family]
    stage = [*part.design.nets, *channels.for_all(list(part.design.nets), part.channels)]
    return [GROUND, INPUT_RAIL, OUTPUT_RAIL, LOGIC_RAIL, *part.pins, *families, *stage]


def _name_faults(part: Part, board: Board) -> Iterator[str]:
    """The names of nets and pins that lead nowhere.

    A net with one component on it leaves the board, unless it looks like a slip of the pen.
    """
    known = {name for name in _net_names(part) if "{n}" not in name and name != LOGIC_RAIL}
    known.update(board.host_rails)
    uses: Counter[str] = Counter()
    for ends in board.ends.values():
        uses.update(ends)
    for place, ends in board.ends.items():
        for net in ends:
            if net in known or net in board.connectors or uses[net] > 1:
                continue
            # GATE1 behind GATE's resistor is no slip: a component does not have both ends on one net.
            meant = difflib.get_close_matches(net.upper(), known - set(ends), 1, _A_SLIP)
            if meant or place.startswith("strings."):
                yield f"{place}.between: {unknown('net', net, known)} If it leaves the board, list it under connectors"
    for pin in board.links:
        if pin not in part.pins:
            yield f"links: {unknown('pin', pin, part.pins)}"
    senses = channels.for_all(list(part.design.senses), part.channels)
    for pin, net in board.sense.items():
        if pin not in senses:
            yield f"sense: {unknown('pin', pin, senses)}"
        elif net not in board.nets:
            yield f"sense.{pin}: {unknown('net', net, board.nets)}"


def _supply_faults(part: Part, board: Board) -> Iterator[str]:
    """What is wrong with the supplies in [operating] and [current_limits], or missing from them."""
    input_pins = [name for name, pin in part.pins.items() if pin.kind in ("supply", "control")]
    inputs = [INPUT_RAIL, *input_pins]
    reserved = set(_net_names(part)) - {LOGIC_RAIL}
    for net, volts in board.operating.items():
        if net not in inputs and (net in reserved or net not in board.nets):
            yield f"operating: {unknown('input', net, inputs)}"
        elif net in board.schematic.rails and not 0 < volts <= _HIGHEST_SUPPLY:
            yield f"operating.{net}: must be more than 0 V, and at most {_HIGHEST_SUPPLY:g} V"
    if LOGIC_RAIL in board.nets and LOGIC_RAIL not in board.operating and not board.schematic.fed_by(LOGIC_RAIL):
        yield f"operating.{LOGIC_RAIL}: is missing"
    is_fed = bool({INPUT_RAIL, *board.host_rails} & set(board.schematic.fed_by(part.supply)))
    needed = [INPUT_RAIL] if is_fed and part.supply not in board.operating else [part.supply, INPUT_RAIL]
    for section, given in (("operating", board.operating), ("current_limits", board.current_limits)):
        for rail in needed:
            if rail not in given:
                yield f"{section}.{rail}: is missing"


def _stage_faults(part: Part, board: Board) -> Iterator[str]:
    units = dict(part.design.stage)
    if GATE_CHARGE in board.stage:
        units[GATE_CHARGE] = "C"
    for key, unit in units.items():
        try:
            if not 1e-12 <= parse_as(board.stage[key], unit) <= 1e6:
                yield f"stage.{key}: must be more than zero, and of a size that can be bought"
        except KeyError:
            yield f"stage.{key}: is missing"
        except ValueError as error:
            yield f"stage.{key}: {error}"
    for key in board.stage:
        if key not in units:
            yield f"stage: {unknown('key', key, [*part.design.stage, GATE_CHARGE])}"


def _wiring_faults(part: Part, board: Board) -> Iterator[str]:
    schematic = board.schematic
    anode, cathode = part.design.string
    if not board.strings:
        yield f"strings: there is none; one lies between {anode} and {cathode}"
    for name in board.strings:
        if name not in schematic.channels.values():
            yield f"strings.{name}.between: it must lead from {anode} to {cathode}, and have its channel to itself"
    if part.enable in board.strapped:
        tie = ", ".join(element.name for element in schematic.around(part.enable))
        yield f"components: {tie} holds {part.enable} too hard for the bench to stop the IC; fit 1 kΩ or more there"


def _level_faults(part: Part, board: Board) -> Iterator[str]:
    """The pins that are outside their ratings or ranges, whether they are driven or set by the board itself."""
    predict = Predictor(part, board, board.operating)
    for name, pin in part.pins.items():
        if name not in board.operating and name not in board.strapped:
            continue
        volts = predict(name).expected
        place = f"operating.{name}" if name in board.operating else f"components: {_path_to(name, board)}"
        if pin.rating and not pin.rating[0] <= volts <= pin.rating[1]:
            low, high = pin.rating
            yield f"{place}: {volts:.3g} V puts {volts:.3g} V on pin {name}, which is rated {low:g} V to {high:g} V"
        elif pin.operating and not pin.operating[0] <= round(volts, 3) <= pin.operating[1]:
            low, high = pin.operating
            yield f"{place}: {volts:.3g} V is outside the range of {name}, {low:g} V to {high:g} V"


def _path_to(pin: str, board: Board) -> str:
    schematic = board.schematic
    ways = [f"from {rail} through {', '.join(schematic.path(pin, rail))}" for rail in schematic.fed_by(pin)]
    return " and ".join(ways) or f"those on {pin}"


def _range_faults(predict: Predictor) -> Iterator[str]:
    for name, (least, most) in predict.part.ranges.items():
        value = predict(name).expected
        if not parse(least).value * (1 - 1e-6) <= value <= parse(most).value * (1 + 1e-6):
            yield f"components: they set {name} to {value:g} {parse(least).unit}, outside {least} to {most}"
