"""A gate drive's frequency and duty, and the current limit that acts pulse by pulse."""

import math
import re
from dataclasses import replace

import numpy as np

from bdbench.bench.captures.findings import Findings, Trip, uncertainty
from bdbench.bench.captures.shot import ScopeShot
from bdbench.reference_models.tables import Parameter, Protection
from bdbench.reports.formatting import quantity
from bdbench.reports.record import Band, Deadline
from bdbench.testplans.checks import Check
from bdbench.testplans.edges import stretches
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.waveforms import Reading

_FASTER = "Sample faster, or capture more periods."
_CUT = "pulses end at the limit"


def check_switching(shot: ScopeShot, gate: str) -> Findings:
    """Judges a gate drive's frequency and duty, if the capture resolves them."""
    found = Findings()
    rhythm = shot.traces[gate].rhythm
    window = shot.window("frequency")
    activity = shot.outputs[gate]
    running = shot.points - int((activity.ends - activity.starts).sum())
    if not rhythm or not rhythm.resolved or window.high * shot.interval > 0.25:
        if running and (rhythm or shot.period < 20 or running < 5 * shot.period):
            found.notes.append(f"{gate}: its frequency and duty are not resolved. {_FASTER}")
        elif running:
            found.doubt(f"{gate.lower()}.frequency", f"{gate} is neither off nor switching steadily")
        return found
    period = 1 / rhythm.frequency.value
    begin = rhythm.first - shot.samples(period / 2)
    end = rhythm.first + shot.samples(6 * period)
    found.views.append((f"{gate} switching", begin, end))
    other_mode = _other_mode(shot, "frequency")
    if other_mode:
        found.notes.append(f"{gate}: the datasheet's frequency does not hold with {other_mode}, so it is not judged.")
    else:
        check = Check(f"{gate.lower()}.frequency", f"Frequency on {gate}", "Switching", window, "Hz")
        found.judge(check, rhythm.frequency, _FASTER)
        first = shot.time(rhythm.first)
        found.deadlines.append(Deadline(gate, first + 2 / window.high, first + 2 / window.low, "Two periods"))
    duty = _measured_by(shot, "duty")
    if duty and not _other_mode(shot, "duty"):
        # The loop sets the duty, so only its maximum is known.
        check = Check(f"{gate.lower()}.duty", f"Duty on {gate}", "Switching", replace(duty.window, low=-math.inf), "%")
        found.judge(check, rhythm.duty, _FASTER, needed=False)
    return found


def _measured_by(shot: ScopeShot, method: str) -> Parameter | None:
    """The part's first parameter that is tested by this method."""
    for parameter in shot.part.parameters.values():
        if any(test.method == method for test in parameter.test):
            return parameter
    return None


def _other_mode(shot: ScopeShot, method: str) -> str:
    """A logic pin that the row's printed conditions name, and that is not at the level of its test."""
    parameter = _measured_by(shot, method)
    for name in re.findall(r"\bV(\w+) =", parameter.conditions if parameter else ""):
        pin = shot.part.pins.get(name)
        if pin and pin.high:
            volts = shot.traces[name].usual[1] if name in shot.traces else shot.levels.get(name, 0.0)
            is_high = volts > pin.high / 2
            is_tested_high = shot.test_levels.get(name, 0.0) > pin.high / 2
            if is_high != is_tested_high:
                return f"{name} at {quantity(volts, 'V')}"
    return ""


def check_current_limit(shot: ScopeShot, row: Protection) -> Findings:
    """Judges whether pulses end at the limit: past it, one may last only the blanking and the comparator's delay."""
    found = Findings()
    gate = next(iter(row.at_once))
    trace = shot.traces[row.pin]
    if gate not in shot.gates or shot.period < 20:
        return found
    plan = RowPlan(shot.predictors[0], row)
    window = shot.window(row.level)
    high = shot.is_high(gate)
    rises, falls = stretches(high)
    has_ended = falls < shot.points
    rises = rises[has_ended]
    falls = falls[has_ended]
    # The last samples of a pulse are free of the spike at its start.
    last = np.maximum(trace.volts[falls - 1], trace.volts[np.maximum(falls - 2, rises)])
    limited = np.flatnonzero(last > window.low)
    if limited.size < 3:
        return found
    starts, ends = stretches(high & (trace.volts > window.high + trace.error(window.high)))
    allowed = max(shot.samples(2.5 * shot.window("blanking").high), 0.15 * shot.period) + 2
    late = np.flatnonzero(ends - starts > allowed)
    check = plan.behaviour(f"limit.{gate.lower()}", f"{gate} with {row.pin} at the limit", "Action", _CUT)
    level = float(np.median(last[limited]))
    if late.size > 2:
        first = int(starts[late[0]])
        found.observe(check, "pulses go on", f"{row.pin} reaches {quantity(level, 'V')} in {late.size} pulses")
    else:
        first = int(falls[limited[0]])
        found.observe(check, _CUT)
        spread = uncertainty(Reading(level, trace.error(level)))
        found.trips.append(Trip(row.key, row.name, row.pin, shot.time(first), level, spread))
    found.views.append((row.name, first - 3 * shot.period, first + 6 * shot.period))
    found.bands.append(Band(row.pin, shot.start, shot.time(shot.points), window.low, window.high, f"{row.name} level"))
    return found
