"""Fault coverage of both profiles. Arguments: parts. It reads and fills the same cache as `bdbench coverage`."""

import sys
from dataclasses import replace
from functools import partial

from _measuring import print_headings, print_row

from bdbench.bench.coverage.tally import measure_coverage
from bdbench.bench.execution.job import load_job
from bdbench.reference_models import part_names
from bdbench.reports.coverage import Coverage

DISABLING = (".dead", ".no_latch")


def caught(some: Coverage) -> str:
    return f"{some.caught} of {some.observable} ({len(some.trials)})"


def main() -> None:
    print_headings("Part", "Profile", "Chip faults", "Of them, a protection or its latch disabled", "Board faults")
    for name in sys.argv[1:] or part_names():
        for profile in ("full", "production"):
            found = measure_coverage(partial(load_job, name, profile=profile))
            disabling = replace(found, trials=[each for each in found.trials if each.fault.endswith(DISABLING)])
            cells = [name, profile, *map(caught, (found.of("chip"), disabling, found.of("board")))]
            print_row(*cells)


if __name__ == "__main__":
    main()
