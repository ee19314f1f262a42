"""Coverage of the chip's faults. It reads and fills the same cache as `bdbench coverage`.

Those faults get shortened runs, so a seeded sample of them is run whole as well, to see that the two agree.
"""

import argparse
from functools import partial
from random import Random

from _measuring import print_headings, print_row

from bdbench.bench import Simulation
from bdbench.bench.coverage.campaign import spread
from bdbench.bench.coverage.tally import measure_coverage
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import load_job
from bdbench.reference_models import part_names
from bdbench.reference_models.faults import faults_of

DISABLING = ("dead", "no_latch")


def measure(name: str, profile: str, sample: int) -> list[str]:
    recipe = partial(load_job, name, profile=profile)
    job = recipe()
    of_the_chip = [fault.name for fault in faults_of(job.part, job.board).values() if fault.kind == "chip"]
    found = measure_coverage(recipe, of_the_chip)
    caught = {trial.fault for trial in found.trials if trial.is_caught}
    disabling = {trial.fault for trial in found.trials if trial.effect in DISABLING}
    tasks = [(Simulation(faults=[fault]),) for fault in Random(name).sample(of_the_chip, sample)]
    differing = []
    for record in spread(recipe, dry_run, tasks):
        fault = record.simulation["faults"]
        if (record.verdict == "FAIL" and "damage" not in record.simulation) != (fault in caught):
            differing.append(f"`{fault}`: {record.verdict}")
    counts = (len(found.trials), found.caught, len(found.escapes), len(found.trials) - found.observable)
    return [
        *(name, profile, *map(str, counts)),
        f"{len(caught & disabling)} of {len(disabling)}",
        ", ".join(f"`{trial.fault}`" for trial in found.trials if trial.damaged) or "None",
        "; ".join([f"{sample - len(differing)} of {sample}", *differing]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=part_names())
    parser.add_argument("--profile", action="append", help="both by default")
    parser.add_argument("--sample", type=int, default=6, metavar="N", help="how many faults to run whole")
    options = parser.parse_args()
    print_headings(
        *("Part", "Profile", "All", "Caught", "Escapes", "No effect"),
        *("Caught, of those that disable a protection or its latch", "Damage", "Whole runs that agree"),
    )
    for profile in options.profile or ("production", "full"):
        for name in options.parts:
            print_row(*measure(name, profile, options.sample))


if __name__ == "__main__":
    main()
