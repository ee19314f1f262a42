"""Says which readings are too near a limit to decide alone, and makes one reading of several."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bdbench.bench.execution.verdicts import COVERAGE, limit_of
from bdbench.reference_models.window import Window
from bdbench.reports.formatting import quantity
from bdbench.reports.record import Measurement
from bdbench.testplans.checks import Check
from bdbench.testplans.fixture import StimulusError
from bdbench.testplans.steps import Outcome
from bdbench.testplans.waveforms import Reading

# It is fixed before any of them is seen, and odd, so that the median favours neither verdict.
READINGS = 3
# Readings disagree if they are further apart than both of these.
_UNEXPLAINED = 3.0  # times U. The instruments' bounds would explain 1.7
_MATERIAL = 0.1  # of the window. A gauge that scatters so takes up over 30 % of it, which gauge studies reject
_OF_A_MEDIAN = 0.67  # the standard deviation of a median of three, as a share of that of one reading
_ADVICE = (
    "Shorten the leads, return each probe and the meter to the board's own ground, keep them away from the switching "
    "node, and let the board and the instruments warm up"
)


def is_near_a_limit(measurement: Measurement) -> bool:
    """Whether a reading could fail the board, and lies within U of a limit or a guard band's edge, on either side.

    A U of more than a tenth of the window comes from an instrument's accuracy, which no repeat improves.
    """
    if measurement.value is None or not measurement.uncertainty or measurement.limit_source == "assumed":
        return False
    reach = min(measurement.uncertainty, _MATERIAL * _width(measurement) or math.inf)
    for limit in (measurement.low, measurement.accept_low, measurement.accept_high, measurement.high):
        if limit is not None and abs(measurement.value - limit) <= reach:
            return True
    return False


def _width(measurement: Measurement) -> float:
    low = -math.inf if measurement.low is None else measurement.low
    high = math.inf if measurement.high is None else measurement.high
    return Window(low, measurement.expected or 0.0, high).width


def combined(check: Check, outcomes: Sequence[Outcome]) -> tuple[int, Outcome | StimulusError]:
    """Which of these outcomes is the median, and it with their scatter in its bound; or an error if they disagree."""
    readings = [outcome.result for outcome in outcomes if isinstance(outcome.result, Reading)]
    values = [reading.value for reading in readings]
    middle = sorted(range(len(values)), key=values.__getitem__)[len(values) // 2]
    median = outcomes[middle]
    scatter = max(values) - min(values)
    uncertainty = COVERAGE * max(reading.bound for reading in readings)
    listed = ", ".join(quantity(value, check.unit, uncertainty) for value in values)
    limit = limit_of(check, median)
    assert isinstance(limit, Window)
    if scatter > max(_UNEXPLAINED * uncertainty, _MATERIAL * limit.width):
        found = f"{len(values)} readings disagree by far more than their uncertainty: {listed}"
        return middle, StimulusError(f"{found}. {_ADVICE}.")
    remark = f"Near its limit, so the median of {len(values)} readings: {listed}"
    note = f"{median.note}. {remark}" if median.note else remark
    allowed = readings[middle].scatter  # the bound has this much for scatter already
    reading = readings[middle].widened(max(scatter / 2, _OF_A_MEDIAN * allowed) - allowed)
    return middle, replace(median, result=reading, note=note)
