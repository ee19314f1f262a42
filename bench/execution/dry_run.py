"""A simulated run whose folder is not kept, to learn what a plan does: on a station, or to a fault."""

import logging
import tempfile
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from bdbench.bench.execution.backend import Backend, emulated_backend, real_backend
from bdbench.bench.execution.job import Forecast, Job
from bdbench.bench.execution.sequencer import Progress
from bdbench.bench.execution.session import Session
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.sim.simulation import SimulatedBench, Simulation
from bdbench.bench.station import Station
from bdbench.instruments.clocks import VirtualClock
from bdbench.instruments.roles import Clock
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.record import Record
from bdbench.testplans.derive import derive_plan

log = logging.getLogger(__name__)

_UNREAD = 0.1  # of the window, in place of U for a parameter that the station cannot read


def dry_run(
    job: Job, simulation: Simulation, ids: Collection[str] | None = None, progress: Progress | None = None
) -> Record:
    """Makes those of the job's measurements that have these ids, or all of them. An interrupt is raised on."""
    if job.station.has_manual_leads:
        job = replace(job, forecast=forecast(job))
    return _session(job, simulation, ids, progress).close().record


def with_forecast(job: Job, operator: Operator | None) -> Job:
    """The job, with a forecast of what its station cannot do and which leads each step needs.

    The operator is warned of what it cannot do.
    """
    station = job.station
    if station.has_manual_leads and not operator:
        raise InputError(f"{station.path}: has leads that are moved by hand, so a run on it needs an operator")
    if not operator or not station.can_be_simulated:
        return replace(job, operator=operator)
    found = forecast(job)
    selected = job.selected()
    cannot = {id_: reason for id_, reason in found.cannot.items() if id_ in selected}
    if cannot:
        operator.warn(cannot)
    return replace(job, operator=operator, forecast=found)


def forecast(job: Job) -> Forecast:
    """What a dry run of the typical board shows of the station. A failure is left for the real board to show."""
    unhindered = replace(job, forecast=Forecast(), policy=replace(job.policy, stop_after=None))
    session = _session(unhindered, Simulation(), None, None)
    record = session.close().record
    cannot = dict(session.sequencer.beyond_the_station)
    if record.errors:  # as when the station cannot tell that the rails have fallen
        cannot = {omitted.id: record.errors[0] for omitted in record.not_run} | cannot
    leads = {id_: tuple(used) for id_, used in session.leads_used.items()}
    return Forecast(cannot, leads)


def _session(job: Job, simulation: Simulation, ids: Collection[str] | None, progress: Progress | None) -> Session:
    log.info("A dry run begins, in simulation")
    backend = simulated_backend(job, simulation)
    checks = {id_: check for id_, check in job.selected().items() if ids is None or id_ in ids}
    with tempfile.TemporaryDirectory() as out:
        session = Session(replace(job, is_dry_run=True, operator=backend.operator), backend, Path(out), progress)
        session.run_plan(checks)
    log.info("The dry run has ended")
    return session


def backend_for(job: Job, simulation: Simulation | None) -> AbstractContextManager[Backend]:
    """The simulation's backend, or with none the real instruments."""
    if simulation is None:
        return real_backend(job)
    return nullcontext(simulated_backend(job, simulation))


def simulated_backend(job: Job, simulation: Simulation) -> Backend:
    clock = VirtualClock()
    bench = simulated_bench(job.part, job.board, job.station, simulation, clock)
    return emulated_backend(bench, simulation, clock)


def simulated_bench(part: Part, board: Board, station: Station, simulation: Simulation, clock: Clock) -> SimulatedBench:
    """Builds the simulated bench. A parameter's fault lies 2 U beyond its limit, and a dry run finds that U."""
    return SimulatedBench(part, board, station, simulation, clock, partial(_uncertainty_of, part, board, station))


def _uncertainty_of(part: Part, board: Board, station: Station, key: str) -> float:
    """U of this station's first reading of a parameter, on the typical die."""
    job = Job(part, board, station.model_copy(update={"waive": {}}), derive_plan(part, board))
    ids = [check.id for check in job.plan.checks if check.parameter == key]
    first = ids[:1]
    for measurement in dry_run(job, Simulation(), first).measurements:
        if measurement.id in first and measurement.uncertainty:
            return measurement.uncertainty
    return _UNREAD * part.parameters[key].window.width
