"""Good boards with every parasitic at its limit, and each unprinted value of the die at one end of its range.

With --typical, the bench and the die are as a seed draws them.
"""

import argparse
import sys
import tomllib
from functools import partial
from pathlib import Path
from random import Random

from _measuring import print_headings, print_row

from bdbench.bench import Simulation
from bdbench.bench.coverage.campaign import spread
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import Job, load_job
from bdbench.bench.sim.parasitics import AT_THEIR_LIMITS
from bdbench.reference_models import part_names
from bdbench.reference_models.die import specimen
from bdbench.reports.record import Record

_MOST_GATE_CHARGE = 15e-9


def unprinted_ends(job: Job, seed: int) -> dict[str, float]:
    return {key: Random(f"{seed}/{key}").choice(entry.window.ends) for key, entry in job.part.unprinted.items()}


def trial(job: Job, seed: int, typical: bool) -> tuple[Record, list[bool]]:
    """One run, and for each reading of a parameter whether the die's true value lies within its U."""
    ends = {} if typical else unprinted_ends(job, seed) | {"gate_charge": _MOST_GATE_CHARGE}
    record = dry_run(job, Simulation(seed, {} if typical else AT_THEIR_LIMITS | ends))
    die = specimen(job.part, job.board, seed, ends).die
    honest = []
    for measured in record.measurements:
        if measured.parameter and measured.value is not None and measured.uncertainty is not None:
            error = abs(measured.value - die[measured.parameter])
            honest.append(error <= measured.uncertainty)
    return record, honest


def trouble(record: Record) -> str:
    """Why a run did not pass unharmed, or nothing if it did."""
    failed = [measured.id for measured in record.measurements if measured.verdict in ("FAIL", "ERROR")]
    skipped = [omitted.id for omitted in record.not_run]
    words = [] if record.verdict == "PASS" else [record.verdict, *(failed or skipped)[:3]]
    return " ".join([*words, record.simulation.get("damage", "")]).strip()


def measure(target: str, profile: str, count: int, options: argparse.Namespace) -> list[str]:
    board = Path(target) if target.endswith(".toml") else None
    part = tomllib.loads(board.read_text(encoding="utf-8"))["part"] if board else target
    recipe = partial(load_job, part, board=board, profile=profile)
    seeds = range(options.first_seed, options.first_seed + count)
    passed = 0
    warned = 0
    honest = []
    for record, readings in spread(recipe, trial, [(seed, options.typical) for seed in seeds]):
        honest += readings
        if any(measured.verdict == "WARN" for measured in record.measurements):
            warned += 1
        if trouble(record):
            print(f"{target}, {profile}, seed {record.simulation['seed']}: {trouble(record)}", file=sys.stderr)
        else:
            passed += 1
    within = f"{sum(honest)} of {len(honest)}"
    return [board.stem if board else part, profile, f"{passed} of {count}", str(warned), within]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="PART or BOARD.toml", default=part_names())
    parser.add_argument("--production", type=int, default=40, metavar="RUNS")
    parser.add_argument("--full", type=int, default=10, metavar="RUNS")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--typical", action="store_true")
    options = parser.parse_args()
    print_headings("Board", "Profile", "Passed unharmed", "Runs with a WARN", "True value within U")
    for target in options.targets:
        for profile, count in (("production", options.production), ("full", options.full)):
            if count:
                print_row(*measure(target, profile, count, options))


if __name__ == "__main__":
    main()
