"""Reads the TOML files that users write, and words their faults."""

import codecs
import difflib
import hashlib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator

from bdbench.reference_models.reading.quantities import parse, parse_as

FORMAT = 1
# As text pasted from a page, or saved by an old editor, has them.
_AS_TYPED = str.maketrans("\r\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}", "\n  ", "\N{ZERO WIDTH SPACE}\N{BOM}")
_NOT_UTF_8 = re.compile("[\udc80-\udcff]+")
_IN_EVERY_CODE_PAGE = "µ°±§–’"  # of Windows, at the same byte
_UNKNOWN = "\N{REPLACEMENT CHARACTER}"
_SLIPS = {
    _UNKNOWN: "it is not UTF-8 text, so save the file as UTF-8",
    "^```": "leave out the code fence",
    "[“”„]": 'use plain quotes (")',
    r"=\s*[+-]?[\d.]+(\s*[^\d\s,.}\]#]|,\d)": 'put a value such as "4k7" in quotes',
    r"=\s*(?!true|false)[A-Za-z]": "put text in quotes",
}
LARGEST = 1_000_000  # bytes


class InputError(ValueError):
    """A file, a name or a value that the user gave cannot be used. The message says which, and why."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Says that a name is not known, with the nearest one that is."""
    names = {spelling.lower(): spelling for spelling in known}
    message = f"unknown {kind} {name!r}"
    near = difflib.get_close_matches(name.lower(), names, 1)
    if near:
        return f"{message}; did you mean {names[near[0]]!r}?"
    if 0 < len(names) <= 20:
        return f"{message}; choose from {', '.join(names.values())}"
    return message


def respelt(entry: Any, names: Iterable[str]) -> Any:
    """A name, a list of names or a table's keys, in the letter case of `names`. All else passes through."""
    spelling = {name.lower(): name for name in names}

    def spelt(item: Any) -> Any:
        return spelling.get(item.lower(), item) if isinstance(item, str) else item

    if isinstance(entry, list):
        return [spelt(item) for item in entry]
    if not isinstance(entry, dict):
        return spelt(entry)
    table: dict[str, Any] = {}
    for key, value in entry.items():
        name = spelling.get(key.lower()) or str(key)
        # A key that is there in two spellings keeps both, so that one is refused and neither is lost.
        if name in entry or name in table:
            name = key
        table[name] = value
    return table


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be more than zero")
    return value


def _fraction(text: object) -> float:
    """A tolerance such as "±5 %", as a fraction."""
    bare = text.strip().removeprefix("±").removeprefix("+/-") if isinstance(text, str) else text
    value, unit = parse(bare)
    if (unit != "%" and value) or not 0 <= value < 100:
        raise ValueError(f"{text!r} is not a tolerance; write it like '5 %'")
    return value / 100


Volts = Annotated[float, BeforeValidator(partial(parse_as, unit="V"))]
Amps = Annotated[float, BeforeValidator(partial(parse_as, unit="A")), AfterValidator(_positive)]
Ohms = Annotated[float, BeforeValidator(partial(parse_as, unit="Ω")), AfterValidator(_positive)]
Tolerance = Annotated[float, BeforeValidator(_fraction)]


class Table(pydantic.BaseModel):
    """A table of a file. A misspelt key is an error: ignored, it would silently leave a default in force."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, data: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        data = respelt(data, keys)
        if isinstance(data, dict):
            faults = [unknown("key", key, keys) for key in data if key not in keys]
            if faults:
                raise ValueError("; and ".join(faults))
        return data


T = TypeVar("T", bound=Table)


@dataclass(frozen=True)
class File:
    """A TOML file that has been read. Its errors all start with its path."""

    path: Path
    sha256: str
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        raw = read_bytes(path, LARGEST)
        parsed = _parse(path, decode(path, raw))
        data = respelt(parsed, map(str.lower, parsed))
        number = data.pop("format", None)
        if number is None:
            raise InputError(f"{path}: format: is missing; start the file with the line 'format = {FORMAT}'")
        if str(number) != str(FORMAT):
            raise InputError(f"{path}: format: is {number!r}, but this version of bdbench reads format {FORMAT}")
        return cls(path, hashlib.sha256(raw).hexdigest(), data)

    def validate(self, table: type[T], data: Mapping[str, Any] | None = None) -> T:
        try:
            return table.model_validate(self.data if data is None else data)
        except pydantic.ValidationError as error:
            raise self.error(map(_word, error.errors())) from error

    def error(self, faults: Iterable[str]) -> InputError:
        return InputError("\n".join(f"{self.path}: {fault}" for fault in dict.fromkeys(faults)))

    def refuse(self, faults: Iterable[str]) -> None:
        """Raises with all of these faults, if there are any."""
        listed = list(faults)
        if listed:
            raise self.error(listed)


def read_bytes(path: Path, largest: int) -> bytes:
    try:
        with path.open("rb") as stream:
            raw = stream.read(largest + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(raw) > largest:
        raise InputError(f"{path}: is larger than the limit of {largest} bytes")
    return raw


def decode(path: Path, raw: bytes, guess: bool = False) -> str:
    """A file's text, with plain line ends.

    A letter that depends on the code page is U+FFFD, or by `guess` the Western one.
    """
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise InputError(f"{path}: is a workbook or a document, not plain text; save it as CSV or as text")
    wide = _wide_encoding(raw)
    try:
        text = raw.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if wide:
            raise InputError(f"{path}: is damaged {wide.upper()} text; save the file as UTF-8") from error
        text = _NOT_UTF_8.sub(partial(_stray, guess), raw.decode("utf-8", "surrogateescape"))
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return unicodedata.normalize("NFC", re.sub("\r*\n", "\n", text)).translate(_AS_TYPED)


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark or the zeros in the first two letters show it."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = tuple(byte == 0 for byte in raw[:4])
    if zeros == (False, True, False, True):
        return "utf-16-le"
    if zeros == (True, False, True, False):
        return "utf-16-be"
    return None


def _stray(guess: bool, match: re.Match[str]) -> str:
    """The letters for a run of bytes that are not UTF-8."""
    raw = match[0].encode("utf-8", "surrogateescape")
    before = match.string[max(match.start() - 3, 0) : match.start()]
    if raw == "Ω".encode("cp1253") and re.search(r"\d ?[mkKM]?$", before):
        return "Ω"  # only the Greek code page has it
    western = raw.decode("cp1252", "replace")
    if not guess:
        return western if western.strip("\xa0") in ("", *_IN_EVERY_CODE_PAGE) else _UNKNOWN
    letters = []
    for byte, letter in zip(raw, western, strict=True):
        letters.append(chr(byte) if letter == _UNKNOWN else letter)
    return "".join(letters)


def _parse(path: Path, text: str) -> dict[str, Any]:
    lines = text.split("\n")
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {_with_a_hint(str(error), lines)}") from error
    if _UNKNOWN in repr(data):  # in a comment, it does no harm
        number = _unreadable_line(lines)
        raise InputError(f"{path}: line {number} is not UTF-8 text, and its code page is not known; save it as UTF-8")
    return data


def _with_a_hint(message: str, lines: list[str]) -> str:
    """The parser's message, with the line that it names and the likely slip in that."""
    place = re.search(r"at line (\d+)", message)
    line = lines[int(place[1]) - 1].strip() if place else ""
    if line:
        message += f" in {line[:120]!r}"
    for slip, hint in _SLIPS.items():
        if re.search(slip, line):
            return f"{message}; {hint}"
    return message


def _unreadable_line(lines: list[str]) -> int:
    """The number of the first line with an unknown letter before any #; or failing that, anywhere."""
    numbers = [number for number, line in enumerate(lines, 1) if _UNKNOWN in line]
    for number in numbers:
        if _UNKNOWN in lines[number - 1].partition("#")[0]:
            return number
    return numbers[0] if numbers else 1


def _word(error: Mapping[str, Any]) -> str:
    """Words one of pydantic's errors as a place in the file and a cause."""
    cause = "is missing" if error["type"] == "missing" else error["msg"].removeprefix("Value error, ")
    place = ".".join(str(key) for key in error["loc"])
    return f"{place}: {cause}" if place else str(cause)


def interned(table: T) -> T:
    """The first of the tables that are equal to this one. A cache that is keyed by it then need not compare the two."""
    first: T = _first_of_its_kind(table)
    return first


@lru_cache(maxsize=512)
def _first_of_its_kind(table: Any) -> Any:
    return table
