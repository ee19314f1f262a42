"""Judges an outcome against its check, and a run by its results."""

import math
from dataclasses import replace
from typing import Any

from bdbench.reference_models.window import Window
from bdbench.reports.formatting import quantity, span
from bdbench.reports.record import Measurement, Record, RunVerdict, Verdict
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.steps import Outcome
from bdbench.testplans.waveforms import Reading

# Errors are bounded and taken as rectangular, so u = bound / √3, and U = 2u.
COVERAGE = 2 / math.sqrt(3)


class UndecidedError(Exception):
    """A go/no-go has left the level where it may be outside the acceptance window. It needs a search."""


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def without_a_value(check: Check, verdict: Verdict, note: str, **found: Any) -> Measurement:
    """A measurement made of the check as it was declared, and whatever was `found` of it."""
    limit = check.limit
    declared: dict[str, Any] = vars(check) | {"limit_source": limit.source, "basis": limit.basis}
    del declared["limit"], declared["optional"]
    if isinstance(limit, Window):
        low = _finite(limit.low)
        high = _finite(limit.high)
        declared |= {"low": low, "expected": limit.expected, "high": high, "accept_low": low, "accept_high": high}
    else:
        declared["wanted"] = limit.wanted
    return Measurement(**declared | found, verdict=verdict, note=note)


def limit_of(check: Check, outcome: Outcome) -> Window | Behaviour:
    """The limit that an outcome is held to."""
    return outcome.window if outcome.window and check.limit.source == "derived" else check.limit


def judge(check: Check, outcome: Outcome, guard_band: float = 0.0) -> Measurement:
    """Gives an outcome its verdict. After ILAC-G8, each limit moves inward by `guard_band` × U: 0 is simple acceptance.

    Raises IncapableError if the station could not pass a good board, and UndecidedError for a go/no-go that
    does not settle it.
    """
    limit = limit_of(check, outcome)
    check = replace(check, limit=limit)
    if outcome.at_least:
        check = replace(check, parameter=None)
    result = outcome.result
    note = outcome.note
    missed: Verdict = "WARN" if limit.source == "assumed" or outcome.in_doubt else "FAIL"
    if not isinstance(limit, Window):
        verdict = "PASS" if result == limit.wanted else missed
        return without_a_value(check, verdict, note, observed=str(result))
    assert isinstance(result, Reading)
    value = result.value
    uncertainty = COVERAGE * result.bound
    if not math.isfinite(value + uncertainty):
        return without_a_value(check, "ERROR", "The reading is not a number")
    low = limit.low + guard_band * uncertainty
    high = limit.high - guard_band * uncertainty
    found = {"uncertainty": uncertainty, "accept_low": _finite(low), "accept_high": _finite(high)}
    room = min(value - limit.low, limit.high - value) - result.spread  # to the nearer limit; negative if beyond it
    room_needed = max(guard_band, 1.0) * uncertainty
    if result.spread:  # a go/no-go, which shows only that the level lies within this of the value
        if room < room_needed:
            raise UndecidedError
        between = span(value - result.spread, value + result.spread, check.unit).replace(" to ", " and ")
        return without_a_value(check, "PASS", note, observed=f"between {between}", parameter=None, **found)
    if 2 * room_needed > limit.width and room >= -uncertainty:
        raise IncapableError(f"The uncertainty of ±{quantity(uncertainty, check.unit)} leaves no room in the window")
    accepted = low <= value <= high
    if room >= 0 and not accepted:
        remark = "Inside the specification, but in its guard band"
        note = f"{remark}; {note}" if note else remark
    marginal = abs(room) <= uncertainty
    return without_a_value(check, "PASS" if accepted else missed, note, value=value, marginal=marginal, **found)


def run_verdict(record: Record) -> RunVerdict:
    """The verdict of a whole run: ERROR outranks FAIL, and FAIL outranks INCOMPLETE."""
    verdicts = {measurement.verdict for measurement in record.measurements}
    if record.errors or "ERROR" in verdicts or not record.switched_off:
        return "ERROR"
    if "FAIL" in verdicts:
        return "FAIL"
    if record.not_run or not verdicts:
        return "INCOMPLETE"
    return "PASS"
