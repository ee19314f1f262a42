"""What is written beside a symbol: "4k7", "47u 50V", "100k/1%", "0.1uF X7R 0603", "DNP"."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from bdbench.reference_models.netlists.netlist import Symbol
from bdbench.reference_models.reading.quantities import Quantity, parse

_VALUE_FIELDS = ("resistance", "capacitance", "inductance", "value", "val", "comment", "part_type", "name", "part")
RATING_FIELDS = {
    **dict.fromkeys(("tolerance", "tol"), "%"),
    **dict.fromkeys(("voltage", "voltage_rating", "rated_voltage", "voltage_rated", "volts", "voltage_dc"), "V"),
    **dict.fromkeys(("power", "power_rating", "rated_power", "wattage", "watts"), "W"),
    **dict.fromkeys(("current", "current_rating", "rated_current", "saturation_current", "isat"), "A"),
    "rating": "",
}
_PLAUSIBLE = {"Ω": (1e-4, 1e10), "F": (1e-13, 1.0), "H": (1e-9, 1.0)}
_RATINGS = {"%": (1e-3, 99.0), "V": (1.0, 1e5), "W": (1e-3, 1e3), "A": (1e-3, 1e3)}
_SIZES = ("1206", "1210", "1812", "2010", "2512")  # of chips, besides those that start with a zero
_TOLERANCE_LETTERS = {"F": "1%", "G": "2%", "J": "5%", "K": "10%", "M": "20%"}

_REWRITES = (
    (r"±|\+/?-", " "),
    (r"(?<![\d.,a-zA-Z])([123])/(2|3|4|5|8|10|16|20|32) ?W", lambda watts: f" {int(watts[1]) / int(watts[2]):.3f}W"),
    (r"(?i)(?<=\d) (?=(?:meg|[pnuμmk])?(?:ohms?|[ΩRFHVWA%])?(?![\w%.]|/[AC]\b))(?=\S)", ""),  # 47 uF
    (r"(?i)(?<=\d[mk]) (?=ohms?\b|Ω)", ""),  # 10k ohm
    (r"(?<=[FHΩ])(?=[\d.]+[VWA%])", " "),  # 47uF50V
    (r"(?<=\d[pnuμ])(?=[\d.]+V\b)", " "),  # 47u50V
    (r"(?i)(?<=\d)VDC\b", "V"),
)
_SEPARATORS = re.compile(r"[\s/;_|()\[\]*:=]+|(?<!\d),|,(?!\d)|(?<![\d.][eE])-")
_AS_CHINESE_WINDOWS_SAVES_THEM = {letter.encode("gbk").decode("cp1252"): letter for letter in "Ωμ±"}

_NOT_FITTED = re.compile(
    r"^open$|(?<![a-z\d])(dn[pfims]|n[./]?[cfm]|n/a|no[ _-]?(pop|fit|stuff|load|mount)|un(fitted|populated)"
    r"|(do[ _-]?not|don't|not)[ _-]?(fit|pop|place|stuff|install|mount|load|assemble|use)[a-z]*)(?![a-z\d])"
)
_OMIT_FIELDS = (
    "dnp",
    "dnf",
    "dni",
    "do_not_populate",
    "do_not_fit",
    "do_not_place",
    "not_fitted",
    "nofit",
    "exclude_from_board",
)
_FIT_FIELDS = (
    "fitted",
    "fit",
    "populate",
    "populated",
    "mount",
    "mounted",
    "stuff",
    "installed",
    "assembly",
    "quantity",
    "qty",
)
_REMARK_FIELDS = ("value", "comment", "config", "note", "notes", "remark", "remarks", "status", "variant", "option")
_NO = ("no", "n", "false", "0")


@dataclass(frozen=True)
class Marking:
    """A value and its ratings, in base SI units. `ratings` is by unit: "%" for the tolerance, "V", "W" or "A"."""

    value: float
    ratings: Mapping[str, float]


def words(text: str) -> list[str]:
    """The words of a text, with each number joined to its unit."""
    for garbled, letter in _AS_CHINESE_WINDOWS_SAVES_THEM.items():
        text = text.replace(garbled, letter)
    text = unicodedata.normalize("NFKC", text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return [word for word in _SEPARATORS.split(text) if word]


def texts(symbol: Symbol) -> list[str]:
    """Every text that may hold its value, the most trusted first. The BOM is what was bought, so it leads."""
    found = [symbol.bom.get(name) for name in _VALUE_FIELDS]
    found.append(symbol.value)
    found += [symbol.fields.get(name) for name in _VALUE_FIELDS]
    found += [symbol.bom.get("description"), symbol.fields.get("description")]
    return [text for text in found if text]


def is_fitted(symbol: Symbol) -> bool:
    for fields in ({"value": symbol.value}, symbol.fields, symbol.bom):
        for name, text in fields.items():
            if name in _OMIT_FIELDS and text.lower() not in (*_NO, "fit", "fitted"):
                return False
            if name in _FIT_FIELDS and text.lower() in _NO:
                return False
            if name in (*_FIT_FIELDS, *_REMARK_FIELDS) and _says_not_fitted(text):
                return False
    return True


def _says_not_fitted(text: str) -> bool:
    text = re.sub(r"(?<=\d) nf|jumper_nc", "", text.lower())  # nanofarads, and normally closed
    return _NOT_FITTED.search(text) is not None


def marking(symbol: Symbol, unit: str) -> Marking:
    """A symbol's value and ratings. Raises ValueError, with the cause, if no text gives one value in this unit."""
    readings = [(text, _values(text, unit)) for text in texts(symbol)]
    if not readings:
        raise ValueError("it has no value")
    with_a_value = [(text, values) for text, values in readings if values]
    if not with_a_value:
        raise ValueError(f"{readings[0][0]!r} is not a value in {unit}")
    text, values = with_a_value[0]
    if len(values) > 1:
        raise ValueError(f"{text!r} has more than one value")
    # A text that gives another value is about another part, so its ratings do not count.
    agreeing = [text for text, found in readings if found == values or not found]
    return Marking(min(values), _ratings(symbol, agreeing))


def drawn_value(symbol: Symbol, unit: str) -> float | None:
    """The value that the schematic alone gives."""
    return min(_values(symbol.value, unit), default=None)


def _values(text: str, unit: str) -> set[float]:
    """Every value in this unit that a text gives.

    A bare number counts only as the first word: later, it is a size or a type.
    """
    low, high = _PLAUSIBLE[unit]
    values = set()
    for place, word in enumerate(words(text)):
        is_size = word in _SIZES or re.fullmatch(r"0\d{3}", word)
        if is_size and (word.startswith("0") or word != text):
            continue
        is_bare = word.replace(".", "").isdigit()
        may_be_bare = (unit == "Ω" and place == 0) or (unit == "F" and _is_code(word))
        if is_bare and not may_be_bare:
            continue
        quantity = _quantity(_plainly(word, unit))
        if quantity is None or quantity.unit not in ("", unit):
            continue
        if low <= quantity.value < high or (quantity.value, unit) == (0, "Ω"):
            values.add(quantity.value)
    return values


def _is_code(word: str) -> bool:
    """Whether it is a capacitor's code, as 104 is for 100 nF."""
    return re.fullmatch(r"[1-9]\d[1-7][JKM]?", word) is not None


def _plainly(word: str, unit: str) -> str:
    """A value that is written in one of the trade's other ways, in the one that `parse` reads."""
    if unit == "F" and _is_code(word):
        return f"{word[:2]}e{word[2]}p"
    if unit == "H":
        coded = re.fullmatch(r"(?:(\d\d)([0-3])|(\d)R(\d))[JKMNY]L?[A-Z]?", word)  # SRR1260-101M
        if coded:
            return f"{coded[1]}e{coded[2]}u" if coded[1] else f"{coded[3]}.{coded[4]}u"
    if unit == "Ω":
        word = re.sub(r"^([\d.]+)E(\d?)$", r"\1R\2", word)
        word = re.sub(r"^([\d.]+[RkKM]\d*)[FGJ]$", r"\1", word)
    return re.sub(r"^(?=R\d{2,3}$|[uμn]\d{1,2}$)", "0", word)


def _quantity(word: str) -> Quantity | None:
    with suppress(ValueError):
        return parse(word)
    return None


def _ratings(symbol: Symbol, value_texts: list[str]) -> dict[str, float]:
    found: list[Quantity | None] = [*_field_ratings(symbol.bom)]
    for text in value_texts:
        for word in words(text):
            letter = _tolerance_letter(word, symbol.designator)
            found.append(_quantity(_TOLERANCE_LETTERS.get(letter, word)))
    found += _field_ratings(symbol.fields)
    ratings: dict[str, float] = {}
    for value, unit in filter(None, found):
        if unit in _RATINGS:
            low, high = _RATINGS[unit]
            if low <= value <= high:
                ratings.setdefault(unit, value)
    return ratings


def _tolerance_letter(word: str, designator: str) -> str:
    """The letter that ends a value such as 4k7F or 104K, or "" if there is none."""
    is_a_resistance = re.fullmatch(r"[\d.]+[RkKM]\d*[FGJ]", word)
    is_a_code = re.fullmatch(r"[1-9]\d[1-7][JKM]", word) and not designator.upper().startswith("R")  # not 221K ohms
    return word[-1] if is_a_resistance or is_a_code else ""


def _field_ratings(fields: Mapping[str, str]) -> Iterator[Quantity]:
    for name, usual_unit in RATING_FIELDS.items():
        for word in words(fields.get(name, "")):
            quantity = _quantity(_TOLERANCE_LETTERS.get(word, word) if usual_unit == "%" else word)
            if quantity is None:
                continue
            if not quantity.unit and usual_unit == "%" and quantity.value < 1:
                raise ValueError(f"its tolerance {word!r} is ambiguous; write it like '1 %'")
            yield Quantity(quantity.value, quantity.unit or usual_unit)


def written_unit(symbol: Symbol) -> str | None:
    """The unit that its value is written with, as in 47uF. A prefix alone may say it too: only ohms come in kilos."""
    for text in texts(symbol)[:1]:
        for word in words(text)[:1]:
            quantity = _quantity(word)
            if quantity and quantity.unit:
                return quantity.unit
            if quantity and re.fullmatch(r"[\d.,]+[kKM]\d?\d?", word):
                return "Ω"
    return None


def winding_figures(symbol: Symbol) -> dict[str, float]:
    """The figures in a transformer's value, such as "10:52 Lm=24uH Lr=12uH". The primary's turns come first."""
    text = unicodedata.normalize("NFKC", " ".join(texts(symbol)))
    figures = {}
    turns = re.search(r"(?<![\w.])([1-9]\d{0,2}(?:\.\d+)?)T? ?: ?(\d{1,3}(?:\.\d+)?)", text)
    if turns:
        figures["turns_ratio"] = float(turns[2]) / float(turns[1])
    for key, letters in (("magnetising", "Lm|Lp"), ("inductance", "Lr|Lk|Ls")):
        henries = re.search(rf"\b(?:{letters}) ?[=:]? ?([\d.]+ ?[uμm]H)", text, re.IGNORECASE)
        if henries:
            figures[key] = min(_values(henries[1], "H"), default=0.0)
    return {key: value for key, value in figures.items() if value}


def is_ground_name(name: str) -> bool:
    return re.search(r"GND|VSS|RTN|^0V$", name.upper()) is not None


def named_volts(name: str) -> float | None:
    """The volts in a rail's name or a Zener's type: +24V, VCC_12V, 3V3, +3.3V, P12V, BZX84C5V1."""
    last = name.upper().rpartition("/")[2]
    match = re.search(r"(?<![\d.])(\d{1,3})(?:[.,](\d{1,2}) ?V|V(\d{1,2})(?!\d)| ?V)|^\+(\d{1,3})$", last)
    if not match or last.startswith("NET"):  # a name that the program made up
        return None
    whole = match[1] or match[4]
    fraction = match[2] or match[3] or 0
    return float(f"{whole}.{fraction}")
