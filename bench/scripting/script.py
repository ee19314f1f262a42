"""The bench, held open for a user's script."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from bdbench.bench.execution.holding import (
    BenchError,
    bench_failures,
    finish,
    first_results,
    forecast_for,
    held,
    refuse_errors,
    refuse_unsound,
    unused_id,
)
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.session import Run, Session
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.fixture.safe_state import NotSafeError
from bdbench.bench.sim.simulation import Simulation
from bdbench.instruments.roles import InstrumentError
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reports.record import Capture, Measurement, Omission
from bdbench.testplans.checks import Behaviour, Check, first_id
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Fixture, Mode
from bdbench.testplans.pins import Pins
from bdbench.testplans.steps import Outcomes, Step
from bdbench.testplans.user_limits import Limit, Value, outcome_for, user_check
from bdbench.testplans.waveforms import Reading, Waveforms

if TYPE_CHECKING:
    import pandas

_CAPTURES = count(1)


class Bench(Pins):
    """A board on the bench. `open_bench` makes one."""

    def __init__(self, session: Session) -> None:
        self._session = session
        super().__init__(self._supervised_dut())

    def __getitem__(self, id_: str) -> Measurement:
        """The latest measurement with this id."""
        sequencer = self._session.sequencer
        found = {first_id(measurement.id): measurement for measurement in sequencer.measurements}
        if id_ not in found:
            reasons = {omitted.id: f"{omitted.id} was not run: {omitted.reason}" for omitted in sequencer.not_run}
            raise KeyError(reasons.get(id_) or unknown("measurement", id_, found))
        return found[id_]

    @property
    def result(self) -> Run:
        """The record and its folder, once the `with` block has ended."""
        if not self._session.result:
            raise BenchError("There is no result until the with block has ended, and the board is off")
        return self._session.result

    def power_up(self, mode: Mode = "pin", *, load: Value | None = None, **levels: Value) -> None:
        with self._supervision():
            refuse_unsound(self._session, mode)
        super().power_up(mode, load=load, **levels)

    def check(self, name: str, value: Reading | float | str | None, limit: Limit, unit: str = "V") -> bool:
        """Judges a value, puts it in the record, and says whether it passed. One that fails does not stop the script.

        `limit` is a parameter's key, a formula or (low, high); for a word, such as a state, the right word.
        """
        wanted: Limit | Behaviour = limit
        if isinstance(value, str) and isinstance(limit, str):
            wanted = Behaviour(limit, "The user's own check", "user")
        check = user_check(self._predict, name, wanted, unit)
        if any(planned.id == name for planned in self._session.job.plan.checks):
            raise InputError(f"{name} is the id of a measurement of the plan; choose another, such as my.{name}")
        result = None if value is None else outcome_for(check, value)

        def procedure(_: Dut) -> Outcomes:
            yield outcome_for(check, result)

        return _passed(self._carry_out([Step((check,), procedure, once=True)], [name]))

    def run(self, *patterns: str) -> bool:
        """Makes the plan's measurements whose ids match, or all of them, and says whether they all passed.

        It leaves the board off.
        """
        job = self._session.job
        checks = replace(job, only=patterns).selected()
        # First power came as the bench opened. So did the unpowered readings, but they were kept, and not recorded.
        steps = [step for step in job.plan.steps if not step.always or (step.is_optional and step.ids & checks.keys())]
        if job.station.has_manual_leads:
            self._session.job = forecast_for(job, list(checks), job.operator)
        if self._mode:
            self.power_down()
        results = self._carry_out(steps, list(checks))
        self.power_down()
        return _passed(results) and _passed(first_results(self._session))

    def power_down(self) -> None:
        """Goes to the safe state: every output off, and every rail discharged."""
        with self._supervision():
            self._session.rest()
        Pins.__init__(self, self._supervised_dut())

    def table(self) -> "pandas.DataFrame":
        """A row for each measurement so far, with the keys of record.json as its columns."""
        import pandas

        rows = [asdict(measurement) for measurement in self._session.sequencer.measurements]
        return pandas.DataFrame(rows, columns=[field.name for field in fields(Measurement)])

    def _captured(self, waveforms: Waveforms) -> None:
        capture = Capture(
            name=f"capture.{next(_CAPTURES):04}",  # the report lists them by name
            title=", ".join(waveforms.volts),
            start=waveforms.start,
            interval=waveforms.interval,
            traces=waveforms.volts,
        )
        self._session.folder.add_capture(capture)

    def _carry_out(self, steps: Sequence[Step], ids: Sequence[str]) -> list[Measurement | Omission]:
        """Makes the checks with these ids, and returns the new results. One that was made before gets a new id."""
        session = self._session
        names = {id_: unused_id(session, id_) for id_ in ids}
        renamed = []
        expected: dict[str, Check] = {}
        for step in steps:
            checks = tuple(replace(check, id=names.get(check.id, check.id)) for check in step.checks)
            renamed.append(replace(step, checks=checks))
            expected |= {check.id: check for check in checks if check.id in names.values()}
        mark = session.sequencer.mark()
        with self._supervision():
            session.expect(expected)
            session.carry_out(renamed)
            refuse_errors(session)
        return session.sequencer.results_since(mark)

    def _supervised_dut(self) -> Dut:
        return replace(self._session.dut, fixture=cast(Fixture, _SupervisedFixture(self)))

    @contextmanager
    def _supervision(self) -> Iterator[None]:
        """Ends the session if the bench fails or is asked to stop: a script that catches that gets no board back."""
        session = self._session
        if session.result:
            raise BenchError(why_closed(session, session.result))
        try:
            reason = session.backend.interrupts.ask()
            if reason:
                raise KeyboardInterrupt(reason)
            yield
        except (InstrumentError, NotSafeError, OSError, BenchError, KeyboardInterrupt) as error:
            finish(session, error)
            raise


class _SupervisedFixture:
    """The session's fixture, with every call under the bench's supervision."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._bench._session.dut.fixture, name)
        if not callable(member):
            return member
        supervised = self._bench._supervision()  # a context manager also serves as a decorator
        return supervised(member)


@contextmanager
def open_bench(
    part: str | Path,
    station: str | Path | None = None,
    *,
    simulation: Simulation | None = None,
    board: str | Path | None = None,
    serial: str | None = None,
    profile: str = "full",
    limits: str | Path | None = None,
    guard_band: float | None = None,
    out: str | Path = "results",
    operator: Operator | None = None,
) -> Iterator[Bench]:
    """Opens the bench: a real `station`, or else in a `simulation`. Given both, it simulates that station.

    However the block ends, the board is switched off and the record is saved. What the script raises is raised on, and
    the record is then no PASS. Raises BenchError if the bench fails, as when it cannot confirm that the board is off.
    """
    job = load_job(
        part,
        station=station,
        board=board,
        serial=serial,
        profile=profile,
        limits=limits,
        guard_band=guard_band,
        keep_going=True,
    )
    if not simulation and not station:
        simulation = Simulation()
    with held(job, simulation, Path(out), operator) as session:
        yield Bench(session)


def why_closed(session: Session, run: Run) -> str:
    cause = bench_failures(run) or session.backend.interrupts.ask()
    return f"The bench is closed. {cause}".strip()


def _passed(results: Sequence[Measurement | Omission]) -> bool:
    return all(isinstance(result, Measurement) and result.verdict in ("PASS", "WARN") for result in results)
