"""Whole runs of every fault of a board, and of every open contact: is it caught, unharmed and named?

Each fault goes on a freshly seeded board, and is diagnosed with no dictionary.
"""

import argparse
import tomllib
from functools import partial
from pathlib import Path
from random import Random
from statistics import median

from _measuring import print_headings, print_row

from bdbench.bench import Simulation
from bdbench.bench.coverage.campaign import spread
from bdbench.bench.diagnosis.ranking import diagnose
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.records import catalogue_of
from bdbench.reference_models import part_names
from bdbench.reference_models.faults import faults_of
from bdbench.reports.record import Record
from bdbench.testplans.unpowered.steps import GROUP

FIRST_SEED = 1000


def listed(records: list[Record]) -> str:
    return ", ".join(f"`{record.simulation['faults']}`" for record in records) or "None"


def names_its_net(record: Record) -> bool:
    net = record.simulation["faults"].removeprefix("contact.").removesuffix(".open")
    said = " ".join([*record.errors, *(measurement.note for measurement in record.measurements)])
    return record.verdict == "ERROR" and ("empty" if net == "all" else net) in said


def measure(target: str, profile: str, sample: int | None) -> list[str]:
    board = Path(target) if target.endswith(".toml") else None
    part = tomllib.loads(board.read_text(encoding="utf-8"))["part"] if board else target
    recipe = partial(load_job, part, board=board, profile=profile)
    job = recipe()
    faults = [name for name, fault in faults_of(job.part, job.board).items() if fault.kind == "board"]
    if sample:
        faults = Random(target).sample(faults, min(sample, len(faults)))
    contacts = [f"contact.{net}.open" for net in (*job.station.routes, "GND", "all")]
    tasks = [(Simulation(FIRST_SEED + place, faults=[name]),) for place, name in enumerate(faults + contacts)]
    records = list(spread(recipe, dry_run, [(Simulation(FIRST_SEED),), *tasks]))

    (good,) = [record for record in records if "faults" not in record.simulation]
    faulty = [record for record in records if record.simulation.get("faults") in faults]
    untouched = [record for record in records if record.simulation.get("faults") in contacts]
    failed = [record for record in faulty if record.verdict == "FAIL"]
    damaged = [record for record in records if "damage" in record.simulation]
    escapes = [record for record in faulty if record.verdict != "FAIL" or record in damaged]
    catalogue = catalogue_of(job)
    sizes = []
    for record in failed:
        for cause in diagnose(catalogue, {}, record.measurements)[:1]:
            if record.simulation["faults"] in cause.faults:
                sizes.append(len(cause.faults))
    named = [record for record in untouched if names_its_net(record)]
    unused = [record for record in untouched if record.verdict == "PASS"]
    seconds = sum(measurement.bench_time_s for measurement in good.measurements if measurement.group == GROUP)
    return [
        board.stem if board else part,
        f"{good.verdict}, {seconds:.1f} s",
        f"{len(faulty) - len(escapes)} of {len(faulty)}",
        listed(escapes),
        listed(damaged),
        f"{len(sizes)} of {len(failed)}",
        f"{median(sizes):g}, at most {max(sizes)}",
        f"{len(named)} of {len(untouched)}" + (f"; {listed(unused)} pass" if unused else ""),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="PART or BOARD.toml", default=part_names())
    parser.add_argument("--profile", default="production")
    parser.add_argument("--sample", type=int, metavar="N", help="only so many of each board's faults, drawn by a seed")
    options = parser.parse_args()
    print_headings(
        *("Board", "Good board, and its time unpowered", "Caught", "Escapes", "Damage"),
        *("In the first group", "That group's size", "Open contacts that are named in an ERROR"),
    )
    for target in options.targets:
        print_row(*measure(target, options.profile, options.sample))


if __name__ == "__main__":
    main()
