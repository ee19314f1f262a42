"""One run: from files, through the instruments and the safe state, to a record on disk."""

from collections.abc import Sequence
from pathlib import Path

from bdbench.bench.execution.dry_run import backend_for, with_forecast
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.sequencer import Progress
from bdbench.bench.execution.session import Run, execute
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.sim.simulation import Simulation
from bdbench.reference_models.reading.files import InputError


def run(
    part: str | Path,
    *,
    station: str | Path | None = None,
    simulation: Simulation | None = None,
    board: str | Path | None = None,
    serial: str | None = None,
    only: str | Sequence[str] = (),
    profile: str = "full",
    limits: str | Path | None = None,
    steps: str | Path | None = None,
    guard_band: float | None = None,
    keep_going: bool = False,
    out: str | Path = "results",
    progress: Progress | None = None,
    operator: Operator | None = None,
) -> Run:
    """Tests one board, on a real `station` or in a `simulation`. Given both, it simulates that station.

    The production `profile` has a `guard_band` of 1 × U, and stops at the first failure unless told to `keep_going`.
    The `operator` hears what the station cannot do, and moves its loose leads. A simulation brings its own.
    Raises InputError before anything is sent, as on a busy station. Whatever happens later ends in the safe state
    and in the record.
    """
    if station is None and simulation is None:
        raise InputError("Name a station file, or ask for a simulation")
    job = load_job(
        part,
        station=station,
        board=board,
        serial=serial,
        only=only,
        profile=profile,
        limits=limits,
        steps=steps,
        guard_band=guard_band,
        keep_going=keep_going,
    )
    with backend_for(job, simulation) as backend:
        if simulation is None or job.station.has_manual_leads:
            job = with_forecast(job, backend.attended_by(operator or backend.operator))
        return execute(job, backend, Path(out), progress)
