"""What a barcode scanner types. An operator has no keyboard, so the commands are barcodes too."""

import re
import unicodedata
from typing import NamedTuple

SERIAL_PATTERN = r"\w[\w./-]{0,63}"
LONGEST = 100  # letters
_COMMAND = re.compile(r"(STOP|CONTINUE|NEW-SHIFT)|(OPERATOR|LOT|SIM) ?:(.*)", re.IGNORECASE | re.ASCII)
_SYMBOLOGY = re.compile(r"^\][A-Za-z][0-9A-Za-z]")  # the AIM identifier that a scanner may put first, such as ]C0
_CURSOR_KEY = re.compile(r"\x1b(\[[0-9;]*[A-Za-z~]|O[A-Z])")


class Scan(NamedTuple):
    """One scan: a command and its text, or with an empty `command` a serial."""

    command: str
    text: str


def read_scan(typed: str) -> Scan:
    """Makes sense of what a scanner typed, without the codes that it may add."""
    text = _trimmed(_CURSOR_KEY.sub("", typed))
    text = _trimmed(_SYMBOLOGY.sub("", text))
    text = unicodedata.normalize("NFC", text)
    match = _COMMAND.fullmatch(text)
    if match:
        return Scan((match[1] or match[2]).upper(), _trimmed(match[3] or ""))
    return Scan("", text)


def fault_of(text: str) -> str:
    """Why this cannot go into a record as a name, if it cannot."""
    if len(text) > LONGEST:
        return f"is longer than {LONGEST} characters"
    garbled = any(_is_a_code(letter) or letter == "\ufffd" for letter in text)
    return "holds a character that is not text" if garbled else ""


def printable(text: str) -> str:
    """The text with its control codes spelt out, for a terminal that would obey them."""
    shown = ""
    for letter in text:
        shown += ascii(letter)[1:-1] if _is_a_code(letter) else letter
    return shown


def _is_a_code(letter: str) -> bool:
    """Whether it is a control code, or half of a surrogate pair."""
    return unicodedata.category(letter) in ("Cc", "Cs")


def _trimmed(text: str) -> str:
    """The text without the spaces and control codes that scanners add at either end."""
    unseen = {letter for letter in text if letter.isspace() or unicodedata.category(letter) in ("Cc", "Cf")}
    return text.strip("".join(unseen))
