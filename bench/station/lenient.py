"""What can still be used of a station file, with no part and whatever is wrong with it."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from bdbench.bench.station.model import Station
from bdbench.bench.station.reading import read_hardware
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.channels import per_channel
from bdbench.reference_models.reading.files import LARGEST, File, InputError, decode, respelt

_TO_REACH = ("model", "resource", "baud", "dtr_rts", "cards", "probe")
_TO_REACH_AT_LEAST = ("model", "resource", "baud", "dtr_rts")
_MOST_VOLTS = 300.0
_MOST_BAD_LINES = 100


@dataclass(frozen=True)
class LenientStation:
    station: Station
    rails: dict[str, float]
    problems: list[str]  # what was lost that may leave an output on
    blind: str  # why the rails cannot be measured, if they cannot


def read_leniently(path: Path) -> LenientStation:
    """Reads as much of a station file as is needed to switch it off.

    Raises InputError only if it names no instrument that could be reached.
    """
    data, problems = _read(path)

    def build(**tables: Any) -> Station:
        visa = {"visa": data["visa"]} if isinstance(data.get("visa"), str) else {}
        return read_hardware(File(path, "", {"name": "", "wiring": {}} | visa | tables))

    units: dict[str, Any] = {}
    for name, written in _table(data, "instruments").items():
        entry = respelt(written, _TO_REACH)
        faults = []
        for keys in (_TO_REACH, _TO_REACH_AT_LEAST):
            unit = _with_only(keys, entry)
            try:
                build(instruments=units | {name: unit})
            except InputError as error:
                faults.append(str(error))
            else:
                units[name] = unit
                break
        if faults:
            problems.append(f"{name} is not confirmed off; switch it off by hand: {faults[0]}")
    if not units:
        raise InputError("\n".join([*problems, f"{path}: names no instrument that can be reached; switch off by hand"]))

    if data.get("wiring") == {} and "cards" not in data:  # instruments alone, with no board to discharge
        return LenientStation(build(instruments=units), {}, problems, "")
    wiring = {net: routes for net, routes in _table(data, "wiring").items() if not per_channel(net)}
    measuring = _with_only(("resistors", "dividers", "returns", "safe_level"), data)
    try:
        station = build(instruments=units, wiring=wiring, cards=list(_fixed_columns(data)), **measuring)
    except InputError as error:
        station = build(instruments=units)
        with suppress(InputError):  # to know which output goes first
            first = str(wiring.get(INPUT_RAIL)).partition(" via ")[0]
            station = build(instruments=units, wiring={INPUT_RAIL: first})
        return LenientStation(station, {}, problems, str(error).splitlines()[0])
    fed = [net for net in station.routes if station.reaching(net, "supply") and station.can_read(net)]
    blind = ""
    for rail in (OUTPUT_RAIL, INPUT_RAIL):
        if not station.can_read(rail):
            blind = f"{path}: no meter or scope reaches {rail}. On a card, it must come before any column with {{n}}"
    return LenientStation(station, dict.fromkeys([OUTPUT_RAIL, INPUT_RAIL, *fed], _MOST_VOLTS), problems, blind)


def _with_only(keys: tuple[str, ...], table: Any) -> Any:
    """The table without its other keys. What is no table passes through, for validation to name."""
    if not isinstance(table, dict):
        return table
    return {key: table[key] for key in keys if key in table}


def _table(data: dict[str, Any], key: str) -> dict[str, Any]:
    table = data.get(key)
    return table if isinstance(table, dict) else {}


def _fixed_columns(data: dict[str, Any]) -> Iterator[Any]:
    """The cards, each cut short at its first column with {n}.

    Where a column after that one lies depends on the part's number of channels.
    """
    cards = data.get("cards")
    if not isinstance(cards, list):
        return
    for card in cards:
        if isinstance(card, dict):
            yield {key: _before_any_channel(value) for key, value in card.items()}
        else:
            yield card


def _before_any_channel(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return list(takewhile(lambda item: not per_channel(item), value))


def _read(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's data, and its problems. Lines that are not TOML are left out, and may have named an instrument."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(LARGEST)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; switch off by hand") from error
    try:
        lines = decode(path, raw).split("\n")
    except InputError:  # damaged, but the rest may be whole
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = re.split(r"\r\n|\r|\n", raw.decode("utf-16" if wide else "utf-8-sig", "replace"))
    problems: list[str] = []
    for _ in range(_MOST_BAD_LINES):
        try:
            data = tomllib.loads("\n".join(lines))
            return respelt(data, map(str.lower, data)), problems
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            problems = problems or [f"{path}: is not valid TOML, so an instrument may have been missed: {error}"]
            place = re.search(r"at line (\d+)", str(error))
            # A bracket left open is noticed only on a later line. The fault is where the valid beginning ends.
            noticed_at = int(place[1]) if place else len(lines)
            end = noticed_at - 1
            while not _parses(lines[:end]):
                end -= 1
            lines[end] = ""
    return {}, problems


def _parses(lines: list[str]) -> bool:
    try:
        tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
    return True
