"""Values as engineers type them: 4k7, 470n, 0,47 uF, 100 kΩ, 1e-6."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXES |= {"P": -12, "N": -9, "U": -6, "K": 3, "meg": 6, "Meg": 6, "MEG": 6}
_AS_POINT = {"R": "Ω", "r": "Ω", "V": "V", "v": "V"}  # 0R3, 3V3
_UNITS = {"v": "V", "a": "A", "ω": "Ω", "ohm": "Ω", "ohms": "Ω", "f": "F", "h": "H", "hz": "Hz", "w": "W", "%": "%"}
_UNITS |= {"s": "s", "sec": "s", "r": "Ω", "volt": "V", "volts": "V", "°c": "°C", "degc": "°C", "c": "C", "": ""}
_PREFIX = "|".join(sorted(_PREFIXES, key=len, reverse=True))
_PLAIN = re.compile(rf"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{{1,3}})?)\s*({_PREFIX})\s*([^\d\s]*)")
_PREFIX_AS_POINT = re.compile(r"([+-]?\d+)([pnuμmkMGPNUKRrVv])(\d+)\s*([^\d\s]*)")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# Thousands that cannot be taken for decimals: 1 234, 1'234, 1,234.5, 1.234,5 and 1,234,567.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?:([ '’])\d{3}(?:\1\d{3})*|([.,])\d{3}(?:(?:\2\d{3})+|(?=(?!\2)[.,]\d)))(?!\d)"
)


class Quantity(NamedTuple):
    """A value in base SI units. `unit` is empty if none was typed."""

    value: float
    unit: str


def parse(text: object, decimal_mark: str | None = None) -> Quantity:
    """Reads a value with its prefix and unit. Raises ValueError for one that is malformed or ambiguous.

    `decimal_mark` is the one that the rest of a file uses, if that is known: it settles what 1,234 means.
    """
    if isinstance(text, int | float) and not isinstance(text, bool) and math.isfinite(text):
        return Quantity(float(text), "")
    number, prefix, unit = _split(text, decimal_mark or ".")
    if unit in ("?", "O"):
        raise ValueError(f"{text!r} has lost its Ω or µ to a code page; write 'ohm' or 'u', or save the file as UTF-8")
    if unit.lower() not in _UNITS or prefix not in _PREFIXES:
        raise ValueError(f"{text!r} has the unknown unit {unit!r}")
    symbol = _UNITS[unit.lower()]
    if (prefix == "M" and symbol not in ("", "Ω", "Hz")) or (prefix, unit) == ("m", "hz"):
        raise ValueError(f"{text!r} is ambiguous, since m is milli and M is mega; write it like '60 mA' or '1 MHz'")
    value = float(Decimal(number.replace(",", ".")).scaleb(_PREFIXES[prefix]))
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is too large")
    return Quantity(value, symbol)


def _split(text: object, decimal_mark: str) -> tuple[str, str, str]:
    """The number, the prefix and the unit."""
    typed = _normalised(text)
    grouped = _GROUPED.match(typed)
    if grouped:
        separator = grouped[1] or grouped[2]
        typed = grouped[0].replace(separator, "") + typed[grouped.end() :]
    match = _PREFIX_AS_POINT.fullmatch(typed)
    if match:
        whole, prefix, decimals, unit = match.groups()
        if prefix in _AS_POINT and _UNITS.get(unit.lower()) in ("", _AS_POINT[prefix]):
            return f"{whole}.{decimals}", "", _AS_POINT[prefix]
        return f"{whole}.{decimals}", prefix, unit
    match = _PLAIN.fullmatch(typed)
    if not match:
        raise ValueError(f"{text!r} is not a value; write it like '4.7 kΩ', '470n' or '1e-6'")
    number, prefix, unit = match.groups()
    doubtful = _EITHER_WAY.fullmatch(number)
    if doubtful and not grouped and doubtful[1] != decimal_mark:
        as_decimals = number.replace(doubtful[1], decimal_mark)
        as_thousands = number.replace(doubtful[1], "")
        raise ValueError(f"{text!r} is ambiguous; write {as_decimals} or {as_thousands}")
    return number, prefix, unit


def _normalised(text: object) -> str:
    """The text with one spelling of each letter and of the minus sign. It is empty for what cannot be a value."""
    # Normalising would turn 10² into 102.
    if not isinstance(text, str) or re.search("[¹²³⁰-₉]", text):
        return ""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()


def parse_as(text: object, unit: str, decimal_mark: str | None = None) -> float:
    """A value in this unit, which may be left out but not be another."""
    quantity = parse(text, decimal_mark)
    if quantity.unit not in ("", unit):
        raise ValueError(f"{text!r} is in {quantity.unit}, but this is in {unit or 'no unit'}")
    return quantity.value


def with_prefix(value: float, unit: str) -> str:
    """A value as `parse` would take it back, to three digits: `4.7 kΩ`."""
    rounded = float(f"{value:.3g}")
    power = 3 * math.floor(math.log10(abs(rounded)) / 3) if rounded else 0
    power = min(max(power, -12), 9)
    prefix = ("p", "n", "µ", "m", "", "k", "M", "G")[(power + 12) // 3]
    return f"{rounded / 10**power:.4g} {prefix}{unit}"
