"""Readings, windows and verdicts in words, the same in the terminal and in the report."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TypeGuard

from bdbench.reports.record import Measurement, Record

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_SCALED_UNITS = {"V", "A", "Ω", "s", "Hz", "F", "H", "W"}
_DIGITS = 4
_MOST_DECIMALS = 6
MISSING = "–"


def finite(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def first_finite(*values: float | None) -> float | None:
    return next(filter(finite, values), None)


def _decade(value: float, digits: int) -> int:
    """The power of ten after rounding, so that 0.99999 counts as 1."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def prefixed(magnitude: float, unit: str) -> tuple[float, str]:
    """The divisor and the prefixed unit that suit numbers of this size."""
    if unit not in _SCALED_UNITS:
        return 1.0, unit
    largest = 0 if unit == "s" else max(_PREFIXES)  # nobody reads kiloseconds
    power = min(max(_decade(magnitude, _DIGITS) // 3 * 3, min(_PREFIXES)), largest)
    return 10.0**power, _PREFIXES[power] + unit


def quantity(value: float | None, unit: str, uncertainty: float | None = None) -> str:
    """A value with its unit: `470 ms` to four digits, or `3.0012 ± 0.0024 V` to two digits of the uncertainty."""
    if not finite(value):
        return MISSING
    if finite(uncertainty) and uncertainty > 0:
        divisor, unit = prefixed(max(abs(value), uncertainty), unit)
        decimals = min(max(1 - _decade(uncertainty / divisor, 2), 0), _MOST_DECIMALS)
        shown = max(uncertainty / divisor, 10.0**-decimals)  # never claim ± 0
        return f"{value / divisor:z.{decimals}f} ± {shown:.{decimals}f} {unit}".rstrip()
    divisor, scaled_unit = prefixed(value, unit)
    decimals = min(max(_DIGITS - 1 - _decade(value / divisor, _DIGITS), 1), _MOST_DECIMALS)
    number = f"{value / divisor:z.{decimals}f}".rstrip("0").removesuffix(".")
    return f"{number} {unit if number == '0' else scaled_unit}".rstrip()


def span(low: float | None, high: float | None, unit: str) -> str:
    if finite(low) and finite(high):
        return quantity(low, unit) if low == high else f"{quantity(low, unit)} to {quantity(high, unit)}"
    if finite(low):
        return f"≥ {quantity(low, unit)}"
    return f"≤ {quantity(high, unit)}" if finite(high) else MISSING


def measured(measurement: Measurement) -> str:
    """The value with its uncertainty, or the behaviour that was observed."""
    if finite(measurement.value):
        return quantity(measurement.value, measurement.unit, measurement.uncertainty)
    return measurement.observed or MISSING


def window_parts(measurement: Measurement) -> tuple[str, str]:
    """The specification or the behaviour that was wanted, and the acceptance window where that differs."""
    specified = span(measurement.low, measurement.high, measurement.unit)
    accepted = span(measurement.accept_low, measurement.accept_high, measurement.unit)
    if specified == MISSING:
        return measurement.wanted or accepted, ""
    if accepted in (specified, MISSING):
        return specified, ""
    return specified, f"accept {accepted}"


def window(measurement: Measurement) -> str:
    required, guarded = window_parts(measurement)
    return f"{required} ({guarded})" if guarded else required


def counts(record: Record) -> list[str]:
    """The run's results counted, such as `148 passed`, `1 failed`. Only the passes are given when there are none."""
    verdicts = Counter(measurement.verdict for measurement in record.measurements)
    others = {
        "failed": verdicts["FAIL"],
        "in error": verdicts["ERROR"],
        "warned": verdicts["WARN"],
        "not run": len(record.not_run),
        "waived": len(record.waived),
        "not applicable": len(record.not_applicable),
    }
    return tally(verdicts["PASS"], others)


def tally(passed: int, others: Mapping[str, int]) -> list[str]:
    """The count of passes, then each other count that is not zero."""
    words = [f"{passed} passed"]
    words += [f"{number} {what}" for what, number in others.items() if number]
    return words


def rows_with_no_step(record: Record) -> list[str]:
    """The protections that the board's design leaves wholly untested."""
    planned = {measurement.protection for measurement in record.measurements}
    planned |= {omission.protection for omission in record.not_run + record.waived}
    ruled_out = {omission.protection for omission in record.not_applicable} - planned
    return [name for key, name in record.protections.items() if key in ruled_out]


def verdict_line(record: Record) -> str:
    """The run in one line of plain text, with everything that qualifies its verdict."""
    board = f"{record.part}, serial {record.serial}" if record.serial else record.part
    if record.replay_of:
        board += f" (replay of {record.replay_of})"
    elif record.simulated:
        board += " (simulated)"
    clauses = [f"{record.verdict}: {board}", ", ".join(counts(record))]
    untested = rows_with_no_step(record)
    if record.only:
        clauses.append(f"only {', '.join(record.only)}")
    elif untested:
        clauses.append(f"no step on this board tests {', '.join(untested)}")
    if record.loosened:
        clauses.append(f"{_counted(len(record.loosened), 'datasheet limit')} loosened")
    if record.verdict == "FAIL" and record.bin and record.profile == "production":
        clauses.append(f"bin {record.bin.number}, {record.bin.name}")
    if record.errors:
        clauses.append(_counted(len(record.errors), "bench error"))
    if not record.switched_off and not record.replay_of:
        clauses.append("BOARD NOT CONFIRMED OFF, treat it as live")
    # A scanned serial can hold a line break or a terminal's escape code.
    return "".join(map(printable, "; ".join(clauses)))


def printable(letter: str) -> str:
    """The letter itself, or for a control character its escape, such as \\x1b."""
    return letter if letter.isprintable() else ascii(letter)[1:-1]


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}s" if number > 1 else f"{number} {noun}"
