"""Holds a session open for code that is not the plan, and puts in the record whatever ends that code."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bdbench.bench.execution.dry_run import backend_for, with_forecast
from bdbench.bench.execution.job import Job
from bdbench.bench.execution.prerequisites import UnsoundBoardError
from bdbench.bench.execution.sequencer import omission
from bdbench.bench.execution.session import Run, Session
from bdbench.bench.execution.verdicts import without_a_value
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.fixture.manual.terminal import TerminalOperator
from bdbench.bench.fixture.safe_state import NotSafeError
from bdbench.bench.sim.simulation import Simulation
from bdbench.instruments.roles import InstrumentError
from bdbench.reports.record import Measurement, Omission
from bdbench.testplans.checks import AGAIN, Behaviour, Check, first_id
from bdbench.testplans.fixture import BoardError, IncapableError, Mode
from bdbench.testplans.user_limits import GROUP
from bdbench.testplans.waveforms import ClippedError

_FINISHED = Behaviour("finished", "It runs to its end, and every assert holds", "user")


class BenchError(Exception):
    """The bench failed, or is closed. The message says why, and whether the board is confirmed off."""


@contextmanager
def held(
    job: Job,
    simulation: Simulation | None,
    out: Path,
    operator: Operator | None = None,
    prepare: Callable[[Session], None] = lambda _: None,
) -> Iterator[Session]:
    """Opens a session, runs the steps that always run, and holds it for a `with` block.

    `prepare` is called before those steps, in the safe state. The record names only what was measured.
    """
    with backend_for(job, simulation) as backend:
        first = [step for step in job.plan.steps if step.always]
        if job.station.has_manual_leads:
            operator = operator or backend.operator or TerminalOperator(True, lambda: None)
            job = forecast_for(job, [step.id for step in first if not step.is_optional], backend.attended_by(operator))
        session = Session(job, backend, out)
        try:
            session.__enter__()
            prepare(session)
            for step in first:  # the unpowered ones are recorded only if they fail, or are asked for later
                session.expect({check.id: check for check in step.checks if not check.optional})
            session.carry_out(first)
            refuse_errors(session)
            session.rest()
            yield session
        except BaseException as error:
            run = finish(session, error)
            if isinstance(error, InstrumentError | NotSafeError | BenchError):
                raise BenchError(bench_failures(run) or str(error)) from None
            if bench_failures(run):
                error.add_note(bench_failures(run))
            raise
        trouble = bench_failures(finish(session))
        if trouble:
            raise BenchError(trouble)


def forecast_for(job: Job, ids: Sequence[str], operator: Operator | None) -> Job:
    """The job with a forecast of these measurements alone, since the whole plan takes a while."""
    forecast = with_forecast(replace(job, only=tuple(ids)), operator).forecast
    return replace(job, operator=operator, forecast=forecast)


def finish(session: Session, error: BaseException | None = None) -> Run:
    """Switches off and saves the record, unless that has been done."""
    if session.result:
        return session.result
    try:
        if error and not isinstance(error, InstrumentError | NotSafeError | BenchError):
            record_exception(session, "script", error)
        session.header = replace(session.header, only=_selection(session))
    finally:
        is_cut_short = isinstance(error, InstrumentError | NotSafeError | KeyboardInterrupt)
        run = session.close(error if is_cut_short else None)
    return run


def record_exception(session: Session, name: str, error: BaseException) -> None:
    """Puts in the record what ended a user's code: a board's failure, a thing that cannot be done, or a bug."""
    check = Check(unused_id(session, name), "Runs to its end", GROUP, _FINISHED)
    parts = (_place_in_user_code(error), type(error).__name__, str(error))
    note = ": ".join(part for part in parts if part)
    session.checks[check.id] = check
    if isinstance(error, AssertionError | BoardError | ClippedError):
        session.keep(without_a_value(check, "FAIL", note))
    elif isinstance(error, IncapableError | SystemExit | GeneratorExit):
        session.keep(omission(check, note))
    elif not isinstance(error, KeyboardInterrupt):  # for that, the session says why the check has no result
        session.keep(without_a_value(check, "ERROR", note))


def _place_in_user_code(error: BaseException) -> str:
    """The file and line of the innermost frame that is the user's own, or "" if none is."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(("bdbench.", "contextlib", "_pytest", "pluggy")):
            place = f"{Path(frame.f_code.co_filename).name}, line {line}"
    return place


def unused_id(session: Session, id_: str) -> str:
    """The id, with the count of its repeat if the record has it already."""
    name = id_
    repeat = 1
    while name in session.checks:
        repeat += 1
        name = f"{id_}{AGAIN}{repeat}"
    return name


def _selection(session: Session) -> tuple[str, ...]:
    """What `--only` would have been, so that a script's PASS is not taken for the whole plan's."""
    made = dict.fromkeys(first_id(id_) for id_ in session.checks)
    partly_made = {id_.partition(".")[0] for id_ in session.job.selected() if id_ not in made}
    if not partly_made:
        return ()
    wholly_made = {id_.partition(".")[0] for id_ in session.job.plan.known} - partly_made
    patterns = []
    for id_ in made:
        group, dot, _ = id_.partition(".")
        patterns.append(f"{group}.*" if dot and group in wholly_made else id_)
    return tuple(dict.fromkeys(patterns))


def first_results(session: Session) -> list[Measurement | Omission]:
    """The results of the steps that always run."""
    results = session.sequencer.results_since((0, 0))
    ids = {check.id for check in _first_checks(session)}
    return [result for result in results if result.id in ids]


def _first_checks(session: Session) -> list[Check]:
    checks: list[Check] = []
    for step in session.job.plan.steps:
        if step.always:
            checks += step.checks
    return checks


def refuse_unsound(session: Session, mode: Mode, proofs: Sequence[str] = ()) -> None:
    """Raises IncapableError unless the board may be powered in this mode. It first makes what that relies on."""
    plan = session.job.plan
    needs = plan.stage_needs if mode == "board" else ()
    if needs:
        later_steps = [step for step in plan.steps if not step.always]
        session.carry_out(later_steps, (*needs, *proofs))
    try:
        first = _first_checks(session)
        optional = [check.id for check in first if check.optional]
        session.prerequisites.require((*needs, *optional), [check.id for check in first if not check.optional])
    except UnsoundBoardError as error:
        note = next(result.note for result in session.sequencer.measurements if result.id == error.failed)
        message = f"It is not safe to power this board: {error.failed} did not pass. {note}"
        raise IncapableError(message.strip()) from None
    except IncapableError as error:
        reasons = [result.reason for result in first_results(session) if isinstance(result, Omission)]
        raise IncapableError(". ".join(["It is not safe to power this board", str(error), *reasons])) from None


def refuse_errors(session: Session) -> None:
    """Raises BenchError if the bench has failed in any measurement so far."""
    failures = _failures(session.sequencer.measurements)
    if failures:
        raise BenchError(failures[0])


def bench_failures(run: Run) -> str:
    """How the bench failed, if it did."""
    return "\n".join((*_failures(run.record.measurements), *run.record.errors))


def _failures(measurements: Sequence[Measurement]) -> list[str]:
    """A message for each measurement in which the bench failed."""
    messages = []
    for measurement in measurements:
        # A bug in a user's code is an ERROR too, but the bench is none the worse for it.
        if measurement.verdict == "ERROR" and measurement.basis != _FINISHED.basis:
            messages.append(f"The bench failed in {measurement.id}: {measurement.note}")
    return messages
