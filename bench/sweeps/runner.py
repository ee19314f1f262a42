"""A sweep from its files to its folder. Each board at each temperature is one session, with a record of its own."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.holding import BenchError, held, opening, troubles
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
    simulation = simulation or (None if station else Simulation())
    grid = _grid(job, wording, simulation)
    if len(serials) * grid.size * (len(grid.quantities) + len(grid.checks)) > MOST_READINGS:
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
        request, wording = header.request, Recipe.model_validate(header.request["recipe"])
        simulation = request["simulation"] and Simulation(**request["simulation"])
        names = request["part"], request["station"], request["board"]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: is damaged, and does not say how to go on: {error}") from error
    job = load_job(names[0], station=names[1], board=names[2])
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
    return settle_grid(with_a_chamber(job) if simulation and "temperature" in recipe.over else job, recipe)


def _entries(grid: Grid) -> tuple[Entry, ...]:
    of_the_plan = (Entry(check.id, f"{check.group}: {check.title}", check.unit) for check in grid.checks)
    return (*(Entry(name, each.title, each.unit) for name, each in grid.quantities.items()), *of_the_plan)


def _header(grid: Grid, recipe: Recipe, serials: Sequence[str], request: dict[str, Any]) -> Header:
    job, axes = grid.job, grid.axes
    return Header(
        title=recipe.title or f"{', '.join(recipe.measure)} against {' and '.join(map(axes.label, grid.values))}",
        part=job.part.name,
        simulated=bool(request["simulation"]),
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        version=version("bdbench"),
        boards=tuple(serials) or ("",),
        axes=tuple(
            AxisEntry(name, axes.label(name), UNITS[name], values, axes.nominal(name))
            for name, values in grid.values.items()
        ),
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
        """Returns whether the sweep may go on."""
        journal, grid = self.journal, self.grid
        board, first = divmod(min(journal.done, journal.header.points - 1), grid.size)
        celsius = grid.at(first).get("temperature")
        job = replace(grid.job, serial=journal.header.boards[board] or None)
        if celsius is not None:
            job = replace(job, part=at_temperature(job.part, celsius))
        self._session, errors, stopped = None, "", ""
        try:
            with held(
                job, self._specimen(board), journal.runs, self.operator, lambda s: self._fit(s, board)
            ) as session:
                self._measure(session, board, celsius)
        except KeyboardInterrupt:
            stopped = (self._session and self._session.backend.interrupts.ask()) or "It was interrupted"
        except InputError:  # as on a busy station: nothing was sent
            if not journal.header.runs:
                journal.discard()
            raise
        except (BenchError, StimulusError, OSError) as error:
            errors = str(error)
        run = self._session and self._session.result
        with suppress(OSError):  # it then still says that the board is not confirmed off
            journal.update(
                errors=tuple((errors or (troubles(run) if run else "")).splitlines()),
                stopped=stopped,
                switched_off=run.record.switched_off if run else journal.header.switched_off and not errors,
            )
        return not (stopped or errors)

    def _specimen(self, board: int) -> Simulation | None:
        """Several simulated boards have the seeds that follow the first."""
        if not self.simulation or len(self.journal.header.boards) == 1:
            return self.simulation
        return replace(self.simulation, seed=(1 if self.simulation.seed is None else self.simulation.seed) + board)

    def _fit(self, session: Session, board: int) -> None:
        """In the safe state, before the first power-up."""
        self._session, header = session, self.journal.header
        simulated = header.simulated or any(each.serial.startswith("SIM") for each in session.entries)
        self.journal.update(
            runs=(*header.runs, session.folder.path.name), switched_off=False, errors=(), simulated=simulated
        )
        if len(header.boards) > 1 and self._fitted != board:
            climate = self._climate(session)
            climate.cool()
            by_hand = "temperature" in self.grid.values and not chamber_of(session.job)
            climate.ask(
                *(["Bring the fixture to room temperature."] if by_hand else []), f"Fit board {header.boards[board]!r}."
            )
        self._fitted = board

    def _measure(self, session: Session, board: int, celsius: float | None) -> None:
        journal, grid, climate = self.journal, self.grid, self._climate(session)
        stepper, points = Stepper(session, grid, self.recipe.settle), journal.header.points
        failures = [each for each in opening(session) if isinstance(each, Measurement) and each.verdict == "FAIL"]
        if failures:
            unsound = {journal.header.boards[board]: f"{failures[0].id}: {failures[0].note}"}
            journal.update(unsound=journal.header.unsound | unsound)
        elif celsius is not None and journal.done < points:
            climate.reach(celsius, self.recipe.soak)
        while (
            journal.done // grid.size == board
            and (at := grid.at(journal.done % grid.size)).get("temperature") == celsius
        ):
            self._tell(", ".join(f"{grid.axes.label(name)} {value:g} {UNITS[name]}" for name, value in at.items()))
            values = stepper.measure(at)
            if damage := session.backend.damage():
                raise BenchError("\n".join(damage))
            journal.add(at, values, None if celsius is None or failures else climate.confirm(celsius))
        session.dut.fixture.set_up("pin", {})
        self._tell("Switching off")
        if journal.done == points and celsius is not None:
            climate.cool()

    def _climate(self, session: Session) -> Climate:
        return Climate(session, self.operator, self._tell)

    def _tell(self, doing: str) -> None:
        if self.progress:
            self.progress(self.journal.done, self.journal.header.points, doing)
