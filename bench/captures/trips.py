"""Records a protection's trip: its level, its entry in the list of trips, and what the page draws of it."""

from bdbench.bench.captures.faults import Watch
from bdbench.bench.captures.findings import Findings, Trip, uncertainty
from bdbench.bench.captures.shot import Stop
from bdbench.reports.record import Band
from bdbench.testplans.waveforms import Reading


def judge_level(
    watch: Watch, stop: Stop, found: Findings, since: int | None, needed: bool = True, note: str = ""
) -> Reading | None:
    """Judges the level of the row's pin when the output stopped. Returns it, or None if the capture hides it."""
    row = watch.row
    level = watch.level(stop, since)
    parameter = "" if row.percent_of else row.level
    check = watch.plan.check("detect", "Detect level", "Detect", watch.detect, "V", of=parameter)
    if level is None:
        reason = f"{row.pin} was steady or off the screen when it tripped, so the level is not shown"
        found.doubt(check.id, reason, row.key)
    else:
        advice = "Ramp more slowly, fill the screen, or give a better scope's --accuracy."
        found.judge(check, level, advice, needed=needed, note=note)
    return level


def trip_of(watch: Watch, stop: Stop, level: Reading | None, delay: Reading | None) -> Trip:
    return Trip(
        protection=watch.row.key,
        name=watch.row.name,
        pin=watch.row.pin,
        time_s=watch.shot.time(stop.time.value),
        level=level.value if level else None,
        level_uncertainty=uncertainty(level) if level else None,
        delay_s=delay.value if delay else None,
        delay_uncertainty=uncertainty(delay) if delay else None,
    )


def draw(watch: Watch, found: Findings, first: int, last: int) -> None:
    """Adds a closer view of these samples, and a band for the row's level."""
    shot = watch.shot
    row = watch.row
    first, last = sorted((first, last))  # on a faulty board, the timer's answer may come before its start
    margin = max((last - first) // 2, 6 * shot.period, 20)
    found.views.append((row.name, first - margin, last + margin))
    found.bands.append(Band(row.pin, shot.start, shot.time(shot.points), *watch.detect.ends, f"{row.name} level"))
