"""Runs a test plan, a script or a sweep on a real or a simulated bench."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bdbench.bench.execution.holding import BenchError
    from bdbench.bench.execution.replaying import replay
    from bdbench.bench.execution.runner import run
    from bdbench.bench.execution.session import Run
    from bdbench.bench.scripting.script import Bench, open_bench
    from bdbench.bench.sim.simulation import Simulation
    from bdbench.bench.sweeps.runner import resume_sweep, sweep
    from bdbench.reports.sweeps.sweep import Sweep, load_sweep

__all__ = [
    "Bench",
    "BenchError",
    "Run",
    "Simulation",
    "Sweep",
    "load_sweep",
    "open_bench",
    "replay",
    "resume_sweep",
    "run",
    "sweep",
]
_HOMES = {
    "Bench": "scripting.script",
    "BenchError": "execution.holding",
    "Run": "execution.session",
    "Simulation": "sim.simulation",
    "Sweep": "sweeps.runner",
    "load_sweep": "sweeps.runner",
    "open_bench": "scripting.script",
    "replay": "execution.replaying",
    "resume_sweep": "sweeps.runner",
    "run": "execution.runner",
    "sweep": "sweeps.runner",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that neither `bdbench --help` nor another project's pytest waits for numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
