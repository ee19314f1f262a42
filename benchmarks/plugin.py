"""What the installed pytest plugin adds to a run of pytest in a project that does not use it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from _measuring import Target, print_headings, print_row

PLUGIN = "bdbench.bench.scripting.pytest_plugin"
# Timed inside the process, where the start of Python and the import of pytest are not there to drown it.
TIMED = """
import sys, time, pytest
wall, cpu = time.perf_counter(), time.process_time()
assert pytest.main(sys.argv[1:]) == 0
print(time.perf_counter() - wall, time.process_time() - cpu)
"""
RUNS = 21


def main() -> list[Target]:
    """pytest also reads the list of a plugin's files, so the entry point is used wherever it is installed."""
    from importlib.metadata import entry_points

    others = [f"-pno:{each.name}" for each in entry_points(group="pytest11") if each.value != PLUGIN]
    is_installed = any(each.value == PLUGIN for each in entry_points(group="pytest11"))
    lines = {"Without": ["-pno:bdbench"], "With": [] if is_installed else ["-p", PLUGIN]}
    times: dict[str, list[list[float]]] = {name: [] for name in lines}
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "test_other.py").write_text("def test_sum():\n    assert 1 + 1 == 2\n")
        for name in [*lines] * RUNS:
            line = [sys.executable, "-c", TIMED, "-q", *others, *lines[name]]
            said = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout
            times[name].append([1e3 * float(each) for each in said.splitlines()[-1].split()])
    medians = {name: [median(column) for column in zip(*rows, strict=True)] for name, rows in times.items()}
    print_headings(f"The plugin, {'installed' if is_installed else 'by -p'}; median of {RUNS}", "Wall time", "CPU time")
    for name, (wall, cpu) in medians.items():
        print_row(name, f"{wall:.0f} ms", f"{cpu:.0f} ms")
    more = medians["With"][0] - medians["Without"][0]
    return [Target("The plugin, in an unrelated pytest run", "Under 30 ms more", f"{more:.0f} ms more", more < 30)]


if __name__ == "__main__":
    main()
