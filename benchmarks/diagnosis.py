"""Diagnosis of a sample of the caught faults, each in a whole run on a fresh seed. Arguments: a count, then parts."""

import sys
from functools import partial
from random import Random
from statistics import median

from _measuring import print_headings, print_row

from bdbench.bench import Simulation
from bdbench.bench.coverage.campaign import spread
from bdbench.bench.coverage.tally import measure_coverage
from bdbench.bench.diagnosis.ranking import diagnose
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.records import catalogue_of, dictionary_of
from bdbench.reference_models import part_names


def measure(name: str, count: int) -> list[str]:
    recipe, job = partial(load_job, name), load_job(name)
    caught = [each.fault for each in measure_coverage(recipe).trials if each.is_caught]
    sample = Random(name).sample(caught, min(count, len(caught)))
    tasks = [(Simulation(1000 + place, faults=[fault]),) for place, fault in enumerate(sample)]
    records = list(spread(recipe, dry_run, tasks))
    failed = [each for each in records if each.verdict == "FAIL"]
    others = [f"`{each.simulation['faults']}`: {each.verdict}" for each in records if each.verdict != "FAIL"]
    cells, catalogue = [name, "; ".join([f"{len(failed)} of {len(sample)}", *others])], catalogue_of(job)
    for dictionary in (dictionary_of(job).own(), {}):
        sizes = [
            len(cause.faults)
            for record in failed
            for cause in diagnose(catalogue, dictionary, record.measurements)[:3]
            if record.simulation["faults"] in cause.faults
        ]
        cells += [f"{len(sizes)} of {len(failed)}", f"{median(sizes):g}, at most {max(sizes)}"]
    return cells


def main() -> None:
    count, *names = sys.argv[1:] or ["40"]
    print_headings("Part", "Ended in FAIL", "In the top three", "Its group's size", "With no dictionary", "Its size")
    for name in names or part_names():
        print_row(*measure(name, int(count)))


if __name__ == "__main__":
    main()
