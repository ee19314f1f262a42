"""A sweep from its files to its folder. Each board at each temperature is one session, with a record of its own."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.holding import BenchError, bench_failures, first_results, held
from bdbench.bench.execution.job import Job, load_job
from bdbench.bench.execution.records import sources_of
from bdbench.bench.execution.sequencer import Progress
from bdbench.bench.execution.session import Session
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.fixture.manual.terminal import TerminalOperator
from bdbench.bench.sim.simulation import Simulation
from bdbench.bench.sweeps.climate import Climate
from bdbench.bench.sweeps.grid import MOST_READINGS, Grid, chamber_of, settle_grid, with_a_chamber
from bdbench.bench.sweeps.points import Stepper
from bdbench.bench.sweeps.recipe import Recipe, load_recipe
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.record import Measurement
from bdbench.reports.sweeps.store import AxisEntry, Entry, Header, Journal
from bdbench.reports.sweeps.sweep import Sweep, load_sweep
from bdbench.testplans.characterization.axes import UNITS
from bdbench.testplans.characterization.conditions import at_temperature
from bdbench.testplans.fixture import StimulusError

Values = float | str | Iterable[float | str]


def sweep(
    part: str | Path,
    recipe: str | Path | None = None,
    *,
    measure: str | Sequence[str] = (),
    over: Mapping[str, Values] | None = None,
    soak: float | str | None = None,
    station: str | Path | None = None,
    simulation: Simulation | None = None,
    board: str | Path | None = None,
    serials: Sequence[str] = (),
    out: str | Path = "results",
    progress: Progress | None = None,
    operator: Operator | None = None,
) -> Sweep:
    """Measures over a grid, on a real `station` or else in a `simulation`, one board for each of the `serials`.

    `recipe` is a ready sweep's name or a file, whose keys `measure`, `over` and `soak` replace.
    Raises InputError before anything is sent. Whatever happens later ends in the safe state, and can be resumed.
    """
    given = {"measure": measure or None, "over": dict(over or {}), "soak": soak}
    wording = load_recipe(recipe, {key: value for key, value in given.items() if value is not None})
    serials = [serials] if isinstance(serials, str) else list(serials)
    if len(set(serials)) < len(serials) or not all(map(str.strip, serials)):
        raise InputError("Each board needs a serial of its own")
    job = load_job(part, station=station, board=board)
    if not simulation and not station:
        simulation = Simulation()
    grid = _grid(job, wording, simulation)
    if len(serials) * grid.readings > MOST_READINGS:
        raise InputError(f"On {len(serials)} boards, the sweep has more than the most of {MOST_READINGS:,} readings")
    request = {
        "part": str(job.part.path.resolve()) if Path(part).is_file() else job.part.name,
        "board": board and str(job.board.path.resolve()),
        "station": station and str(job.station.path.resolve()),
        "simulation": simulation and asdict(simulation),
        "recipe": wording.model_dump() | {"over": grid.values},
    }
    try:
        journal = Journal.create(Path(out), _header(grid, wording, serials, request))
    except OSError as error:
        raise InputError(f"{out}: cannot hold the results: {error.strerror or error}") from error
    return _Sweeper(grid, wording, simulation, journal, progress, operator).run()


def resume_sweep(folder: str | Path, *, progress: Progress | None = None, operator: Operator | None = None) -> Sweep:
    """Goes on from the first point that is not saved. The part and board files must be as they were."""
    header = load_sweep(folder).header
    try:
        request = header.request
        wording = Recipe.model_validate(request["recipe"])
        simulation = request["simulation"] and Simulation(**request["simulation"])
        part = request["part"]
        station = request["station"]
        board = request["board"]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: is damaged, and does not say how to go on: {error}") from error
    job = load_job(part, station=station, board=board)
    for kind in ("part", "board"):
        if job.files[kind].sha256 != header.sources[kind].sha256:
            raise InputError(f"{job.files[kind].path}: has changed since the sweep began; restore it, or start anew")
    grid = _grid(job, wording, simulation)
    if _entries(grid) != header.measurements:
        raise InputError(f"{folder}: was begun by bdbench {header.version}, whose measurements differ; start anew")
    return _Sweeper(grid, wording, simulation, Journal(Path(folder)), progress, operator).run()


def _grid(job: Job, recipe: Recipe, simulation: Simulation | None) -> Grid:
    if simulation:
        simulated_backend(job, simulation)  # a wrong fault or key is told before a folder is made
        if "temperature" in recipe.over:
            job = with_a_chamber(job)
    return settle_grid(job, recipe)


def _entries(grid: Grid) -> tuple[Entry, ...]:
    entries = [Entry(name, quantity.title, quantity.unit) for name, quantity in grid.quantities.items()]
    entries += [Entry(check.id, f"{check.group}: {check.title}", check.unit) for check in grid.checks]
    return tuple(entries)


def _header(grid: Grid, recipe: Recipe, serials: Sequence[str], request: dict[str, Any]) -> Header:
    job = grid.job
    axes = grid.axes
    axis_entries = []
    for name, values in grid.values.items():
        axis_entries.append(AxisEntry(name, axes.label(name), UNITS[name], values, axes.nominal(name)))
    return Header(
        title=recipe.title or f"{', '.join(recipe.measure)} against {' and '.join(map(axes.label, grid.values))}",
        part=job.part.name,
        simulated=bool(request["simulation"]),
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        version=version("bdbench"),
        boards=tuple(serials) or ("",),
        axes=tuple(axis_entries),
        measurements=_entries(grid),
        sources=sources_of(job),
        request=request,
    )


@dataclass
class _Sweeper:
    grid: Grid
    recipe: Recipe
    simulation: Simulation | None
    journal: Journal
    progress: Progress | None
    operator: Operator | None
    _fitted: int | None = None  # the board that is known to be in the fixture
    _session: Session | None = None

    def run(self) -> Sweep:
        journal = self.journal
        if not (self.simulation or self.operator):
            self.operator = TerminalOperator(True, lambda: None)
        with closing(journal):
            # With every point in, one more session may be due: to confirm off what a crash left unconfirmed.
            is_due = not journal.header.switched_off or bool(journal.header.errors)
            while journal.done < journal.header.points or is_due:
                is_due = False
                if not self._run_session():
                    break
        return load_sweep(journal.folder)

    def _run_session(self) -> bool:
        """Measures one board at one temperature. Returns whether the sweep may go on."""
        journal = self.journal
        grid = self.grid
        board, first = divmod(min(journal.done, journal.header.points - 1), grid.size)
        celsius = grid.at(first).get("temperature")
        job = replace(grid.job, serial=journal.header.boards[board] or None)
        if celsius is not None:
            job = replace(job, part=at_temperature(job.part, celsius))
        self._session = None
        errors = ""
        stopped = ""
        fit = partial(self._fit, board=board)
        try:
            with held(job, self._specimen(board), journal.runs, self.operator, fit) as session:
                self._measure(session, board, celsius)
        except KeyboardInterrupt as interrupt:
            reason = self._session.backend.interrupts.ask() if self._session else str(interrupt)
            stopped = reason or "It was interrupted"
        except InputError:  # as on a busy station, or with the lid open: nothing was sent
            if not journal.header.runs:
                journal.discard()
            raise
        except (BenchError, StimulusError, OSError) as error:
            errors = str(error)
        self._note_the_end(errors, stopped)
        return not (stopped or errors)

    def _note_the_end(self, errors: str, stopped: str) -> None:
        """Writes into the journal how the session ended, and whether the board is confirmed off."""
        run = self._session.result if self._session else None
        if run:
            errors = errors or bench_failures(run)
            switched_off = run.record.switched_off
        else:
            switched_off = self.journal.header.switched_off and not errors
        with suppress(OSError):  # it then still says that the board is not confirmed off
            self.journal.update(errors=tuple(errors.splitlines()), stopped=stopped, switched_off=switched_off)

    def _specimen(self, board: int) -> Simulation | None:
        """The simulation of this board, if any. Several simulated boards have the seeds that follow the first."""
        if not self.simulation or len(self.journal.header.boards) == 1:
            return self.simulation
        first_seed = 1 if self.simulation.seed is None else self.simulation.seed
        return replace(self.simulation, seed=first_seed + board)

    def _fit(self, session: Session, board: int) -> None:
        """Notes the new session, and has its board fitted. This runs in the safe state, before the first power-up."""
        self._session = session
        header = self.journal.header
        simulated = header.simulated or any(instrument.serial.startswith("SIM") for instrument in session.entries)
        self.journal.update(
            runs=(*header.runs, session.folder.path.name), switched_off=False, errors=(), simulated=simulated
        )
        if len(header.boards) > 1 and self._fitted != board:
            climate = self._climate(session)
            climate.cool()
            instructions = []
            if "temperature" in self.grid.values and not chamber_of(session.job):
                instructions.append("Bring the fixture to room temperature.")
            instructions.append(f"Fit board {header.boards[board]!r}.")
            climate.ask(*instructions)
        self._fitted = board

    def _measure(self, session: Session, board: int, celsius: float | None) -> None:
        """Measures the points that are left for this board at this temperature."""
        journal = self.journal
        grid = self.grid
        points = journal.header.points
        climate = self._climate(session)
        stepper = Stepper(session, grid, self.recipe.settle)
        results = first_results(session)
        failures = [result for result in results if isinstance(result, Measurement) and result.verdict == "FAIL"]
        if failures:
            unsound = {journal.header.boards[board]: f"{failures[0].id}: {failures[0].note}"}
            journal.update(unsound=journal.header.unsound | unsound)
        elif celsius is not None and journal.done < points:
            climate.reach(celsius, self.recipe.soak)
        while journal.done // grid.size == board:
            at = grid.at(journal.done % grid.size)
            if at.get("temperature") != celsius:
                break
            self._tell(", ".join(f"{grid.axes.label(name)} {value:g} {UNITS[name]}" for name, value in at.items()))
            values = stepper.measure(at)
            if session.backend.lid:  # its second contact may have cut VIN, and a point that is saved is not made again
                session.backend.lid.confirm()
            damage = session.backend.damage()
            if damage:
                raise BenchError("\n".join(damage))
            chamber_reading = None if celsius is None or failures else climate.confirm(celsius)
            journal.add(at, values, chamber_reading)
        session.dut.fixture.set_up("pin", {})
        self._tell("Switching off")
        if journal.done == points and celsius is not None:
            climate.cool()

    def _climate(self, session: Session) -> Climate:
        return Climate(session, session.backend.attended_by(self.operator), self._tell)

    def _tell(self, doing: str) -> None:
        if self.progress:
            self.progress(self.journal.done, self.journal.header.points, doing)
