"""The cost of judging and storing a measurement, over 10,000 in one step, beside OpenHTF's with range limits and JSON.

OpenHTF is not a dependency. Give the Python of an environment that has it as the argument.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from _measuring import Target, print_headings, print_row

COUNT = 10_000
REPEATS = 3
VALUES = [3.0 + number * 1e-6 for number in range(COUNT)]


def with_bdbench(folder: Path) -> None:
    """Each result is in the journal before the next is taken, and the record is synced to disk at the end."""
    from bdbench.bench.execution.job import load_job
    from bdbench.bench.execution.records import header_of
    from bdbench.bench.execution.sequencer import Sequencer
    from bdbench.reference_models.window import Window
    from bdbench.reports.storage import RunFolder
    from bdbench.testplans.checks import Check
    from bdbench.testplans.steps import Step
    from bdbench.testplans.waveforms import Reading

    header, window = header_of(load_job("BD9489F")), Window(2.88, 3.0, 3.12, "datasheet", "section 1.8")
    checks = {f"level{n}": Check(f"level{n}", "Level", "Levels", window, "V") for n in range(COUNT)}
    step = Step(tuple(checks.values()), lambda _: (Reading(value, 1e-3) for value in VALUES))
    with Stopwatch():
        run = RunFolder.create(folder, header)
        sequencer = Sequencer(run, checks, lambda *_: None)
        sequencer.run(cast(Any, None), [step])  # the step touches no board
        run.finish(replace(header, measurements=tuple(sequencer.measurements)))
        run.close()
    assert [each.verdict for each in sequencer.measurements] == ["PASS"] * COUNT


def with_openhtf(folder: Path) -> None:
    """It keeps results in memory, and writes them once at the end. No station server is started."""
    openhtf, json_factory = map(import_module, ("openhtf", "openhtf.output.callbacks.json_factory"))

    def phase(test: Any) -> None:
        for number, value in enumerate(VALUES):
            test.measurements[f"level{number}"] = value

    declared = [openhtf.Measurement(f"level{n}").in_range(2.88, 3.12) for n in range(COUNT)]
    test = openhtf.Test(openhtf.measures(*declared)(phase))
    test.add_output_callbacks(json_factory.OutputToJSON(str(folder / "record.json")))
    with Stopwatch():
        passed = test.execute(test_start=lambda: "board")
    assert passed


class Stopwatch:
    def __enter__(self) -> None:
        self._began = time.perf_counter(), time.process_time()

    def __exit__(self, *_: object) -> None:
        print(time.perf_counter() - self._began[0], time.process_time() - self._began[1], file=sys.stderr)


def measure(python: str, name: str) -> list[float]:
    """The least wall and CPU seconds of a few fresh processes."""
    runs = [subprocess.run([python, __file__, f"--{name}"], capture_output=True, check=True) for _ in range(REPEATS)]
    return [min(float(run.stderr.split()[column]) for run in runs) for column in (-2, -1)]


def main(python: str = sys.executable) -> list[Target]:
    costs = {"bdbench": measure(sys.executable, "bdbench")}
    if not subprocess.run([python, "-c", "import openhtf"], capture_output=True, check=False).returncode:
        costs["OpenHTF"] = measure(python, "openhtf")
    print_headings("Framework", "Wall time a measurement", "CPU time")
    for name, seconds in costs.items():
        print_row(name, *(f"{1e6 * each / COUNT:.0f} µs" for each in seconds))
    if "OpenHTF" not in costs:
        print("\nOpenHTF is not installed there. Give the Python of an environment that has it as the argument.")
        return []
    ours, theirs = (1e6 * wall / COUNT for wall, _ in costs.values())
    measured = f"{ours:.0f} µs against {theirs:.0f} µs: {theirs / ours:.1f} times"
    return [Target("Judging and journalling a measurement", "5 times less than OpenHTF", measured, theirs >= 5 * ours)]


if __name__ == "__main__":
    if work := {"--bdbench": with_bdbench, "--openhtf": with_openhtf}.get(sys.argv[-1]):
        with tempfile.TemporaryDirectory() as scratch:
            work(Path(scratch))
    else:
        main(*sys.argv[1:])
