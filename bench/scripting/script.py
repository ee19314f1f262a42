"""The bench, held open for a user's script."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from bdbench.bench.execution.holding import (
    BenchError,
    finish,
    forecast_for,
    held,
    opening,
    refuse_errors,
    refuse_unsound,
    troubles,
    unused,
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
        found = {first_id(each.id): each for each in self._session.sequencer.measurements}
        if id_ not in found:
            reasons = {each.id: f"{each.id} was not run: {each.reason}" for each in self._session.sequencer.not_run}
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
        wanted = (
            Behaviour(limit, "The user's own check", "user")
            if isinstance(value, str) and isinstance(limit, str)
            else limit
        )
        check = user_check(self._predict, name, wanted, unit)
        if any(each.id == name for each in self._session.job.plan.checks):
            raise InputError(f"{name} is the id of a measurement of the plan; choose another, such as my.{name}")
        result = value if value is None else outcome_for(check, value)

        def procedure(_: Dut) -> Outcomes:
            yield outcome_for(check, result)

        return _passed(self._carry_out([Step((check,), procedure)], [name]))

    def run(self, *patterns: str) -> bool:
        """Makes the plan's measurements whose ids match, or all of them, and says whether they all passed.

        It leaves the board off.
        """
        job = self._session.job
        checks = replace(job, only=patterns).selected()
        steps = [step for step in job.plan.steps if not step.always]  # those ran as the bench opened
        if job.station.has_manual_leads:
            self._session.job = forecast_for(job, list(checks), job.operator)
        if self._mode:
            self.power_down()
        results = self._carry_out(steps, list(checks))
        self.power_down()
        return _passed(results) and _passed(opening(self._session))

    def power_down(self) -> None:
        """The safe state: every output off, and every rail discharged."""
        with self._supervision():
            self._session.rest()
        Pins.__init__(self, self._supervised_dut())

    def table(self) -> "pandas.DataFrame":
        """A row for each measurement so far, with the keys of record.json as its columns."""
        import pandas

        rows = map(asdict, self._session.sequencer.measurements)
        return pandas.DataFrame(list(rows), columns=[field.name for field in fields(Measurement)])

    def _captured(self, waveforms: Waveforms) -> None:
        name = f"capture.{next(_CAPTURES):04}"  # the report lists them by name
        title, start, interval = ", ".join(waveforms.volts), waveforms.start, waveforms.interval
        self._session.folder.add_capture(
            Capture(name=name, title=title, start=start, interval=interval, traces=waveforms.volts)
        )

    def _carry_out(self, steps: Sequence[Step], ids: Sequence[str]) -> list[Measurement | Omission]:
        session, sequencer = self._session, self._session.sequencer
        names = {id_: unused(session, id_) for id_ in ids}
        renamed = []
        expected: dict[str, Check] = {}
        for step in steps:
            checks = tuple(replace(check, id=names.get(check.id, check.id)) for check in step.checks)
            renamed.append(replace(step, checks=checks))
            expected |= {check.id: check for check in checks if check.id in names.values()}
        kept, skipped = len(sequencer.measurements), len(sequencer.not_run)
        with self._supervision():
            session.expect(expected)
            session.carry_out(renamed)
            refuse_errors(session)
        return [*sequencer.measurements[kept:], *sequencer.not_run[skipped:]]

    def _supervised_dut(self) -> Dut:
        return replace(self._session.dut, fixture=cast(Fixture, _SupervisedFixture(self)))

    @contextmanager
    def _supervision(self) -> Iterator[None]:
        """A script that catches a failure of the bench, or a request to stop, must not get the board back."""
        session = self._session
        if session.result:
            raise BenchError(f"The bench is closed. {troubles(session.result)}".strip())
        try:
            if session.backend.interrupts.ask():
                raise KeyboardInterrupt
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
        return self._bench._supervision()(member) if callable(member) else member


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
    """One board on a real `station`, or else in a `simulation`. Given both, it simulates that station.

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
    with held(job, simulation or (None if station else Simulation()), Path(out), operator) as session:
        yield Bench(session)


def _passed(results: Sequence[Measurement | Omission]) -> bool:
    return all(isinstance(each, Measurement) and each.verdict in ("PASS", "WARN") for each in results)
