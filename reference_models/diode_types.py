"""What a diode's type number says about it: a Schottky's lower drop, or a Zener's voltage."""

import re

SILICON_DROP = 0.6  # volts, at the fraction of a milliamp that flows around a pin
SCHOTTKY_DROP = 0.3
SCHOTTKY_TYPES = r"BAT\d|RB\d|SS\d|1N58|MBR|PMEG|BAS[47]0|SD10"
ZENER_TYPES = r"BZ[XTV]|[UEKT]DZ|MM[135SB]Z|ZMM|1N47|1N52"
# The two JEDEC series, whose numbers only count up through these voltages.
_1N4728 = "3.3 3.6 3.9 4.3 4.7 5.1 5.6 6.2 6.8 7.5 8.2 9.1 10 11 12 13 15 16 18 20 22 24 27 30 33 36"
_1N5221 = "2.4 2.5 2.7 2.8 3.0 3.3 3.6 3.9 4.3 4.7 5.1 5.6 6.0 6.2 6.8 7.5 8.2 8.7 9.1 10 11 12 13 14 15 16 17 18 19 20"
_JEDEC_ZENERS = dict(enumerate(_1N4728.split(), 4728)) | dict(enumerate(_1N5221.split(), 5221))
_JEDEC_TYPE = re.compile(r"(?:1N|MM[SB]Z|DL|ZM)(\d{4})")
# ROHM puts its taping code, TE-17 or T2R, before the voltage.
_ZENER_SERIES = r"BZ[XTV]\d+[A-Z]?-?[A-C]|MM[135]Z|ZMM|[UEKT]DZ[A-Z]*?(?:TE-?17|T2R)?"
_MARKED_ZENER = re.compile(rf"(?:{_ZENER_SERIES}) ?(\d\d?)(?:[V.](\d))?(?!\d)")


def zener_volts(text: str) -> float | None:
    """The voltage of a type such as BZX84C5V1 or 1N4733A, if that is known."""
    marked = _MARKED_ZENER.search(text.upper())
    if marked:
        return float(f"{marked[1]}.{marked[2] or 0}")
    numbered = _JEDEC_TYPE.search(text.upper())
    if numbered and int(numbered[1]) in _JEDEC_ZENERS:
        return float(_JEDEC_ZENERS[int(numbered[1])])
    return None
