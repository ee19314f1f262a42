"""Accounts for each stop of an output that no fault explains: an early trip, dimming, or else a doubt."""

import numpy as np

from bdbench.bench.captures.faults import Watch
from bdbench.bench.captures.findings import Findings
from bdbench.bench.captures.shot import Activity, ScopeShot, Stop
from bdbench.bench.captures.trips import draw, judge_level, trip_of
from bdbench.reports.formatting import quantity

_MOST_STOPS = 500  # of one output, that are tried as an early trip
_LONGEST_DIMMING_PAUSE = 0.025  # seconds: slower than this would flicker
_NEAR = 0.3  # of the level: a pin that is closer when the outputs stop is taken as the cause
_TRAVEL = 0.05  # of the level, towards it before the stop: less is ripple
_RETREAT = 0.03  # of the level, away from it by the restart: less is ripple


def account_for_stops(shot: ScopeShot, watches: list[Watch], found: Findings) -> None:
    """Adds a finding for each output that stops unexplained.

    An output that stops for no reason that the capture shows is never part of a PASS.
    """
    sharpest_first = sorted(shot.outputs.values(), key=lambda activity: activity.slack)
    for activity in sharpest_first:
        name = activity.name
        if shot.is_slow(name):
            continue
        never_runs = activity.is_stopped(0) and activity.ends[0] == shot.points
        if never_runs and not shot.was_off(0, shot.points):
            if name in shot.gates or name in shot.flags:
                what = "does not switch" if name in shot.gates else "shows a fault or standby"
                found.doubt(name.lower(), f"{name} {what} in all of the capture, which does not show why")
            continue
        unexplained = _explain_by_early_trips(shot, activity, watches, found)
        odd = _not_dimming(shot, name, unexplained)
        if odd:
            _doubt_stop(shot, odd[0], found)
        elif unexplained:
            found.notes.append(
                f"{name} pauses: {len(unexplained)} pauses are taken as dimming, since its input was not probed."
            )


def _explain_by_early_trips(shot: ScopeShot, activity: Activity, watches: list[Watch], found: Findings) -> list[Stop]:
    """Adds the findings of each stop that is an early trip. Returns the stops that are still unexplained."""
    stops = [stop for stop in activity.stops(0, shot.points) if not shot.is_commanded(stop)]
    unexplained = []
    for number, stop in enumerate(stops):
        if stop in found.explained:
            continue
        early = _first_early_trip(watches, stop) if number < _MOST_STOPS else None
        if early:
            found.extend(early)
        else:
            unexplained.append(stop)
    return unexplained


def _first_early_trip(watches: list[Watch], stop: Stop) -> Findings | None:
    for watch in watches:
        found = _check_early_trip(watch, stop)
        if found:
            return found
    return None


def _check_early_trip(watch: Watch, stop: Stop) -> Findings | None:
    """Judges the stop as a trip of this row, if its pin had come most of the way to its level, and no further."""
    shot = watch.shot
    if stop.output not in watch.quick + watch.late or watch.is_of_peaks or not watch.may_be_enabled:
        return None
    delay = 0 if stop.output in watch.quick else shot.samples(watch.timer.low)
    at = max(min(stop.latest, shot.points - 1) - delay, 0)
    if not _looks_like_the_cause(watch, stop, at):
        return None
    found = Findings()
    note = f"{watch.row.pin} is taken as the cause of {stop.output} stopping, since no other probed pin is"
    level = judge_level(watch, stop, found, None, note=note)
    found.trips.append(trip_of(watch, stop, level, None))
    reach = shot.samples(watch.timer.high) + 2 * shot.period
    for name in watch.probed_outputs:
        last = shot.points if shot.is_slow(name) else stop.latest + reach
        found.explained.update(shot.outputs[name].stops(stop.earliest - reach, last))
    draw(watch, found, at, stop.latest)
    return found


def _looks_like_the_cause(watch: Watch, stop: Stop, at: int) -> bool:
    """Whether the row's pin had come close to its level by sample `at`, and had drawn back when the output restarted.

    Volts here are signed so that they grow towards the level.
    """
    shot = watch.shot
    sign = watch.plan.sign
    size = abs(watch.detect.expected)
    volts = watch.trace.volts
    now = sign * float(volts[at])
    noise = 3 * watch.trace.noise
    near_end, _ = watch.near_and_far(watch.detect)
    if not -noise <= sign * near_end - now <= max(_NEAR * size, watch.detect.width):
        return False
    since = shot.outputs[stop.output].last_restart(stop.earliest)
    way = sign * volts[min(since, at) : at + 1]
    has_travelled = now - np.nanmin(way) > max(_TRAVEL * size, noise)
    if not (has_travelled and np.nanmax(way) <= now + noise):
        return False
    restarts_as_close = stop.end < shot.points and now - sign * volts[stop.end] < _RETREAT * size
    return not restarts_as_close


def _not_dimming(shot: ScopeShot, output: str, stops: list[Stop]) -> list[Stop]:
    """The stops that cannot be taken as the pauses of dimming on an input that was not probed."""
    may_be_dimmed = output not in shot.flags and len(stops) > 1 and not shot.was_off(0, shot.points)
    if not may_be_dimmed:
        return stops
    pauses = [stop.end - stop.earliest for stop in stops if stop.end < shot.points]
    longest = min(1.5 * max(pauses, default=0), shot.samples(_LONGEST_DIMMING_PAUSE))
    return [stop for stop in stops if stop.end - stop.earliest > longest]


def _doubt_stop(shot: ScopeShot, stop: Stop, found: Findings) -> None:
    """Adds the doubt about a stop, with the pins that could have caused it unseen."""
    name = stop.output
    causes = [row.pin for row in shot.part.protections.values() if name in row.at_once | row.after_timer]
    causes += [pin for pin, text in shot.part.pin_mode if text == "high"]
    unseen = dict.fromkeys(pin for pin in causes if pin not in shot.traces)
    when = quantity(shot.time(stop.time.value), "s")
    reason = f"{name} leaves its running state at t = {when}, and no probed pin says why"
    found.doubt(name.lower(), f"{reason}. The cause may be on {', '.join(unseen)}.")
    margin = 10 * shot.period
    found.views.append((f"{name} stopping", stop.earliest - margin, stop.latest + margin))
