"""Modelled bench time: where that of the production profile goes, and a search against a staircase."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, cast

from _measuring import Target, print_headings, print_row, span

from bdbench.bench import Simulation
from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.job import Job, load_job
from bdbench.bench.execution.session import Session
from bdbench.reference_models import load_part, part_names
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import Fixture, Level
from bdbench.testplans.protections.levels import detect_level, resting
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.search import STEPS

OWN, SCOPE, METER, SOURCES = "The board's own waits", "Scope", "Meter", "Sources, relays, discharge"
KINDS = {"wait": OWN, "capture": SCOPE, "voltage": METER, "current": METER}


class Timed:
    """A fixture that adds up the time of its calls. What a capture has to watch is the board's own time."""

    def __init__(self, fixture: Fixture, now: Callable[[], float]) -> None:
        self._fixture, self._now = fixture, now
        self.seconds: Counter[str] = Counter()

    def __getattr__(self, name: str) -> Any:
        def timed(*arguments: Any, **options: Any) -> Any:
            began, inner = self._now(), self.seconds.total()
            result = found(*arguments, **options)
            spent = self._now() - began - (self.seconds.total() - inner)
            watched = min(spent, options.get("after", 0.0))
            self.seconds.update({OWN: watched} | {KINDS.get(name, SOURCES): spent - watched})
            return result

        return timed if callable(found := getattr(self._fixture, name)) else found


def session_of(job: Job, out: str) -> Session:
    return Session(job, simulated_backend(job, Simulation(seed=1)), Path(out))


def production(name: str, out: str) -> float:
    job = load_job(name, profile="production")
    session = session_of(job, out)
    session.expect(job.selected())
    with session:
        timed = Timed(session.dut.fixture, session.backend.clock.now)
        session.dut.fixture = cast(Fixture, timed)
        session.carry_out(job.plan.steps)
    record, spent = session.close().record, timed.seconds
    parts = [*(spent[kind] for kind in (OWN, SCOPE, METER, SOURCES)), record.bench_time_s - spent.total()]
    whole = [name, record.verdict, f"{record.bench_time_s:.0f} s", f"{record.bench_time_s / spent[OWN]:.1f}"]
    print_row(*whole, *(f"{seconds:.0f} s" for seconds in parts))
    return record.bench_time_s


def staircase(plan: RowPlan, dut: Dut) -> None:
    """From the quiet end of the window in the search's own steps, with one start and one metering."""
    resolution = dut.fixture.resolution(plan.pin, Level(plan.detect.expected, fine=True))
    step = plan.sign * resolution * max(1, math.floor(plan.detect.width / STEPS / resolution))
    volts = plan.detect.ends[not plan.row.rising] - step
    dut.start(plan.row, resting(plan))
    while not dut.shows(*plan.indicator):
        dut.fixture.drive(plan.pin, Level(volts := round(volts + step, 9), fine=True))
        dut.fixture.wait(SETTLING if plan.is_quick else plan.dwell)
    dut.fixture.voltage(plan.pin, 1.1 * volts)


def searches(name: str, out: str) -> dict[bool, list[float]]:
    """Each search's time as a share of its staircase's, by whether the row latches."""
    job = load_job(name)
    rows = {
        (step.row.row.key, step.row.row.action): step.row
        for step in job.plan.steps
        if step.row and not step.row.row.percent_of
    }
    ratios: dict[bool, list[float]] = {True: [], False: []}
    with session_of(job, out) as session:
        dut, now = session.dut, session.backend.clock.now
        for plan in rows.values():
            dut.start(plan.row, resting(plan))  # so that neither pays for the row's relays
            began = now()
            staircase(plan, dut)
            climbed = now()
            detect_level(plan, dut, plan.detect)
            ratios[plan.row.action == "latch"].append((now() - climbed) / (climbed - began))
    print_row(name, *(f"{median(each):.2f}, at most {max(each):.2f}" if each else "–" for each in ratios.values()))
    return ratios


def main() -> list[Target]:
    targets = []
    with tempfile.TemporaryDirectory() as out:
        print_headings("Part", "Verdict", "A board", "÷ own waits", OWN, SCOPE, METER, SOURCES, "Safe state")
        seconds = {name: production(name, out) for name in part_names()}
        print_headings("Part", "Search ÷ staircase, latching rows", "Other rows")
        ratios = [searches(name, out) for name in part_names()]
    for kind, most, has_channels in (("one channel", 20, False), ("six channels", 45, True)):
        times = [each for name, each in seconds.items() if (load_part(name).channels > 1) == has_channels]
        what = f"Bench time of a board in production, {kind}"
        targets.append(Target(what, f"At most {most} s", f"{span(times, '.0f')} s", max(times) <= most))
    for kind, latches in (("rows that latch", True), ("other rows", False)):
        shares = [share for each in ratios for share in each[latches]]
        measured = f"{span(shares, '.2f')} of its time"
        targets.append(Target(f"A threshold search, {kind}", "No slower than a staircase", measured, max(shares) <= 1))
    return targets


if __name__ == "__main__":
    main()
