"""Every benchmark of speed, and then each target beside what was measured. Argument: a Python that has OpenHTF."""

import sys

import bench_time
import capture
import cores
import full_plan
import journal
import line
import planning
import plugin
import real_time
import round_trip
import start_up
import sweep
from _measuring import print_headings, print_row

if __name__ == "__main__":
    targets = [*real_time.main(), *full_plan.main(), *journal.main(*sys.argv[1:])]
    for benchmark in (round_trip, start_up, planning, plugin, cores, sweep, line, capture):
        targets += benchmark.main()
    # Run last, as it makes this process large, and a child's peak memory starts from its parent's.
    targets = bench_time.main() + targets
    print_headings("What", "Target", "Measured", "")
    for each in targets:
        print_row(each.what, each.wanted, each.measured, "Met" if each.is_met else "**Missed**")
