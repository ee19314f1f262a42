"""A station file in the making, with comments for the person who is to wire it."""

import json
import math
from collections import defaultdict

from bdbench.reference_models.reading.files import FORMAT
from bdbench.reports.formatting import quantity

_E12 = (1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2, 10.0)


class Draft:
    """Collects the lines of a station file, table by table.

    Tables keep the order in which they were first written to. The table "" is the top of the file.
    """

    def __init__(self, title: str) -> None:
        self._tables: dict[str, list[str]] = {"": [f"# {title}", f"format = {FORMAT}"]}
        self._remarks: dict[str, str] = {}
        self._cards: list[str] = []
        self.unit_keys: defaultdict[str, dict[str, object]] = defaultdict(dict)  # for [instruments], by name

    def table(self, name: str, remark: str = "") -> None:
        self._tables.setdefault(name, [])
        self._remarks[name] = remark

    def set(self, table: str, key: str, value: object, remark: str = "") -> None:
        self.line(table, _remarked(entry(key, value), remark))

    def line(self, table: str, text: str) -> None:
        self._tables.setdefault(table, []).append(text)

    def card(self, slot: str, rows: list[str], columns: list[str]) -> None:
        lines = ["[[cards]]", entry("slot", slot), entry("rows", rows), entry("columns", columns)]
        self._cards.append("\n".join(lines))

    @property
    def text(self) -> str:
        blocks = []
        for name, lines in self._tables.items():
            if not lines:
                continue
            heading = [_remarked(f"[{name}]", self._remarks.get(name, ""))] if name else []
            blocks.append("\n".join(heading + lines))
        return "\n\n".join(blocks + self._cards) + "\n"


def entry(key: str, value: object) -> str:
    """One `key = value` of TOML."""
    bare = key.isascii() and key.isidentifier()
    return f"{key if bare else _spelt(key)} = {_spelt(value)}"


def ohms(value: float) -> str:
    return quantity(value, "Ω")


def next_e12(value: float) -> float:
    """The smallest E12 preferred value that is at least `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in _E12 if step * decade >= value)


def _remarked(line: str, remark: str) -> str:
    return f"{line}  # {remark}" if remark else line


def _spelt(value: object) -> str:
    """The value as TOML writes it."""
    if isinstance(value, dict):
        return "{ " + ", ".join(entry(key, inner) for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_spelt, value)) + "]"
    # JSON's strings, numbers and booleans are TOML's too, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
