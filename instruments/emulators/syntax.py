"""SCPI's grammar: headers, compound lines and the kinds of parameter."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_PREFIXES = {"": 1.0, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_MESSAGES = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -211: "Trigger ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Error queue overflow",
}


class ScpiError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, message: str = "", header: str = "") -> None:
        self.code = code
        self.header = header
        self.message = message or _MESSAGES[code]


@cache
def short(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


@cache
def header_pattern(notation: str) -> re.Pattern[str]:
    """A manual's notation, such as `[SOURce#:]VOLTage[:LEVel]?`, as a pattern for upper-case headers."""
    symbols = {"[": "(?:", "]": ")?", "#": r"(\d{1,3})?", "?": r"\?", "*": r"\*"}

    def translate(token: re.Match[str]) -> str:
        return symbols.get(token[0]) or f"(?:{token[0].upper()}|{short(token[0])})"

    return re.compile(re.sub(r"[A-Za-z]+|[][#?*]", translate, notation))


@lru_cache(maxsize=4096)
def find_header(header: str, notations: tuple[str, ...]) -> tuple[str, str]:
    """The first notation that a header matches, and the header's number."""
    for notation in notations:
        match = header_pattern(notation).fullmatch(header)
        if match:
            return notation, next(filter(None, match.groups()), "")
    raise ScpiError(-113, header=header)


def _split(text: str, separator: str) -> list[str]:
    """Split outside quotes and parentheses."""
    parts = [""]
    for token in re.findall(r""""[^"]*"|'[^']*'|\([^()]*\)|[^"'(;,]+|.""", text):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


@lru_cache(maxsize=4096)
def parse(line: bytes) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """The commands of a line, each as its full header and its parameters, in upper case."""
    commands = []
    path = ""
    for command in filter(None, _split(line.upper().decode("ascii", "replace"), ";")):
        header, *rest = command.split(None, 1)
        if not header.startswith("*"):
            # With no leading colon, a header goes on from the previous one's branch.
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        parameters = _split(rest[0], ",") if rest else []
        commands.append((header, tuple(parameters)))
    return tuple(commands)


@dataclass(frozen=True)
class Number:
    """A numeric parameter. Out of range, it is refused, unless the instrument `clamps` it."""

    low: float
    high: float
    unit: str = ""
    form: str = "+.8E"
    default: float | None = None
    clamps: bool = False

    def parse(self, text: str) -> float:
        value = self.unchecked(text)
        slack = 1e-9 * abs(value)
        if not self.clamps and not self.low - slack <= value <= self.high + slack:
            raise ScpiError(-222)
        return min(max(value, self.low), self.high)

    def unchecked(self, text: str) -> float:
        match = _NUMBER.fullmatch(text)
        if not match:
            return self.named(text)
        digits, suffix = match.groups()
        factor = 1e6 if suffix in ("MHZ", "MOHM") else _PREFIXES.get(suffix.removesuffix(self.unit))
        ends_in_unit = self.unit and suffix.endswith(self.unit)
        if factor is None or (suffix and not ends_in_unit):
            raise ScpiError(-131)
        value = float(digits) * factor
        if not math.isfinite(value):
            raise ScpiError(-222)
        return value

    def named(self, text: str) -> float:
        if text in ("MIN", "MINIMUM"):
            return self.low
        if text in ("MAX", "MAXIMUM"):
            return self.high
        if text in ("DEF", "DEFAULT") and self.default is not None:
            return self.default
        raise ScpiError(-104)

    def show(self, value: float) -> str:
        return format(value + 0.0, self.form)


@dataclass(frozen=True)
class Flag:
    off: str = "0"
    on: str = "1"

    def parse(self, text: str) -> bool:
        if text not in ("ON", "1", "OFF", "0"):
            raise ScpiError(-224)
        return text in ("ON", "1")

    def show(self, value: bool) -> str:
        return self.on if value else self.off


class Choice:
    """One of some keywords, kept in its short form."""

    def __init__(self, *keywords: str) -> None:
        self._forms: dict[str, str] = {}
        for keyword in keywords:
            self._forms[keyword.upper()] = short(keyword)
            self._forms[short(keyword)] = short(keyword)

    def parse(self, text: str) -> str:
        if text not in self._forms:
            raise ScpiError(-224)
        return self._forms[text]

    def show(self, value: str) -> str:
        return value


def word_for(meaning: str, words: dict[str, str]) -> str:
    """The unit's own word for a setting, from a table of its words and their meanings."""
    return next(word for word in words if words[word] == meaning)


def quoted(text: str, notations: dict[str, str]) -> str:
    """The key whose notation matches a quoted name, such as "VOLT:DC"."""
    if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise ScpiError(-104)
    for key, notation in notations.items():
        if header_pattern(notation).fullmatch(text[1:-1]):
            return key
    raise ScpiError(-224)
