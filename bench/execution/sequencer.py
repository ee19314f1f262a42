"""Takes a board through the steps of a plan, and judges what each gives."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bdbench.bench.execution.prerequisites import Prerequisites, UnsoundBoardError
from bdbench.bench.execution.verdicts import UndecidedError, judge, without_a_value
from bdbench.instruments.roles import InstrumentError
from bdbench.reports.formatting import measured
from bdbench.reports.record import Band, Capture, Deadline, Measurement, Omission
from bdbench.reports.storage import RunFolder
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import BoardError, IncapableError, NotApplicableError, StimulusError
from bdbench.testplans.steps import Outcome, Step
from bdbench.testplans.user_limits import GROUP as USER_GROUP
from bdbench.testplans.waveforms import ClippedError, Waveforms

log = logging.getLogger(__name__)

Progress = Callable[[int, int, str], None]  # checks done, checks in all, and what is under way
BoardFault = BoardError | ClippedError
BenchFault = InstrumentError | StimulusError
Attempt = Outcome | IncapableError | BoardFault | BenchFault


def attempts(step: Step, dut: Dut) -> Iterator[tuple[Check, Attempt]]:
    """Runs a step's procedure, one check at a time. An error that ends it stands for every check that is left."""
    outcomes = step.procedure(dut)
    ended: Attempt | None = None
    for check in step.checks:
        if not ended:
            try:
                result = next(outcomes)
            except (IncapableError, BoardError, ClippedError, InstrumentError, StimulusError) as error:
                ended = error
            else:
                yield check, result if isinstance(result, Outcome | IncapableError) else Outcome(result)
                continue
        yield check, ended


def omission(check: Check, reason: str) -> Omission:
    return Omission(id=check.id, reason=reason, protection=check.protection, aspect=check.aspect)


@dataclass(frozen=True)
class Policy:
    """How a profile judges, and when it gives up."""

    guard_band: float = 0.0  # in units of U
    go_no_go: bool = False
    stop_after: int | None = None  # this many steps have failed


@dataclass
class Sequencer:
    """Runs steps, until every `pending` check has ended up in `measurements` or in `not_run`.

    A prerequisite that was not selected is made too, and is recorded only if it fails.
    """

    folder: RunFolder
    pending: dict[str, Check]
    progress: Progress
    policy: Policy = field(default_factory=Policy)
    now: Callable[[], float] = float  # the bench's clock
    prerequisites: Prerequisites = field(default_factory=Prerequisites)
    measurements: list[Measurement] = field(default_factory=list)
    not_run: list[Omission] = field(default_factory=list)
    not_applicable: set[str] = field(default_factory=set)  # ids among `not_run` that the board's design rules out
    given_up: set[str] = field(default_factory=set)  # ids among `not_run` that are optional, and beyond the station
    beyond_the_station: dict[str, str] = field(default_factory=dict)  # by id, why it could not be made on any board
    _unselected: set[str] = field(default_factory=set)  # the prerequisites to make
    _stopped: str = ""
    _failed_steps: int = 0
    _since: float = 0.0
    _last_capture: tuple[Waveforms, str] | None = None

    def mark(self) -> tuple[int, int]:
        """How many results there are so far, to give to `results_since`."""
        return len(self.measurements), len(self.not_run)

    def results_since(self, mark: tuple[int, int]) -> list[Measurement | Omission]:
        """The results that count for or against the board since then."""
        measured_before, skipped_before = mark
        missing = [omitted for omitted in self.not_run[skipped_before:] if omitted.id not in self.excused]
        return [*self.measurements[measured_before:], *missing]

    @property
    def excused(self) -> set[str]:
        """The ids among `not_run` that do not keep a run from passing."""
        return self.not_applicable | self.given_up

    def rule_out(self, reasons: Mapping[str, str]) -> None:
        """Skips the checks that are known beforehand to be beyond the station."""
        for id_, reason in reasons.items():
            if id_ in self.pending:
                self._omit(self.pending[id_], reason)

    def due(self, steps: Sequence[Step], needs: Collection[str] = (), excused: Collection[str] = ()) -> list[Step]:
        """The steps to run for the pending checks, with their prerequisites and these `needs`, unless `excused`."""
        self._unselected = self.prerequisites.outstanding(steps, self.pending, needs, excused)
        due = [step for step in steps if self._is_due(step, step.checks)]
        return [step for step in due if not (step.is_optional and step.ids.issubset(excused))]

    def run(self, dut: Dut, steps: Sequence[Step]) -> None:
        """Runs these steps in order. If the run stops early, the checks that are left are listed as not run."""
        total = len(self.pending)
        for step in steps:
            if self._stopped:
                break
            first = step.checks[0]
            self.progress(total - len(self.pending), total, f"{first.group}: {first.title}")
            log.info("Step %s: %s", first.id, first.title)
            self._run_step(dut, step)
        # These are kept in memory only, since a full disk may be the reason.
        self.not_run += [omission(check, self._stopped) for check in self.pending.values()]
        self.pending.clear()
        self.progress(total, total, "Switching off")

    def _is_due(self, step: Step, checks: Sequence[Check]) -> bool:
        """Whether any of these checks of a step is still to be made."""
        if step.always:
            return True
        return any(check.id in self.pending or check.id in self._unselected for check in checks)

    def _run_step(self, dut: Dut, step: Step) -> None:
        try:
            self.prerequisites.require(step.needs, step.proofs)
        except IncapableError as error:
            self._skip(step, step.checks, error)
            return
        failed = self.prerequisites.failed
        failed_before = len(failed)
        self._since = self.now()
        try:
            self._measure(replace(dut, go_no_go=self.policy.go_no_go), step)
        except UndecidedError:  # a go/no-go could not tell, so the level is searched for after all
            self._measure(dut, step)
        if len(failed) > failed_before:
            self._failed_steps += 1
            if self._failed_steps == self.policy.stop_after and not self._stopped:
                self._stopped = f"The run stopped when {failed[-1]} failed"

    def _measure(self, dut: Dut, step: Step) -> None:
        """Runs a step's procedure and judges each outcome. It is dropped as soon as no check that is left is due."""
        for place, (check, attempt) in enumerate(attempts(step, dut)):
            later = step.checks[place + 1 :]
            if isinstance(attempt, Outcome):
                self._judge(step, check, attempt)
            elif isinstance(attempt, IncapableError):
                self._skip(step, [check], attempt)
            else:
                self._fail(step, check, attempt)
                self._skip(step, later, UnsoundBoardError(check.id))
                return
            if self._stopped or not self._is_due(step, later):
                return

    def _judge(self, step: Step, check: Check, outcome: Outcome) -> None:
        try:
            measurement = judge(check, outcome, self.policy.guard_band)
        except IncapableError as error:
            self._skip(replace(step, always=False), [check], error)
            return
        if outcome.waveforms and check.id in self.pending:
            measurement = replace(measurement, capture=self._store(check, outcome.waveforms))
        if self._is_due(step, [check]):
            self._keep(step, measurement)

    def _fail(self, step: Step, check: Check, error: BoardFault | BenchFault) -> None:
        """Records a check that gave no reading: FAIL if the board is at fault, and ERROR if the bench is.

        With no reading, even an assumed figure fails: that the thing happens at all is printed.
        """
        if isinstance(error, BoardFault):
            self._keep(step, without_a_value(check, "FAIL", str(error)))
        else:
            self._stopped = f"The bench failed in {check.id}"
            self._keep(step, without_a_value(check, "ERROR", str(error)))

    def _keep(self, step: Step, measurement: Measurement) -> None:
        """Notes a result as a prerequisite, and records it if it was selected or did not pass."""
        log.info("%s %s: %s", measurement.verdict, measurement.id, measurement.note or measured(measurement))
        passed = measurement.verdict in ("PASS", "WARN")
        self.prerequisites.note(measurement.id, passed)
        if step.always and not passed and not self._stopped:
            self._stopped = str(UnsoundBoardError(measurement.id))
        was_selected = self.pending.pop(measurement.id, None)
        if was_selected or not passed:
            began = self._since
            self._since = self.now()
            self.measurements.append(replace(measurement, bench_time_s=self._since - began))
            self.folder.add(self.measurements[-1])

    def _skip(self, step: Step, checks: Sequence[Check], error: IncapableError) -> None:
        """Lists checks as not run, and notes whether the board's design or the station is the reason."""
        ids = [check.id for check in checks]
        is_optional = all(check.optional for check in checks)
        may_be_left = is_optional or not step.always
        if isinstance(error, NotApplicableError) and may_be_left and step.checks[0].group != USER_GROUP:
            self.not_applicable.update(ids)
            self.prerequisites.not_applicable.update(ids)
        elif not isinstance(error, UnsoundBoardError):
            self.given_up.update(check.id for check in checks if check.optional)
            self.beyond_the_station |= {check.id: str(error) for check in checks if not check.optional}
            if not may_be_left:
                self._stopped = f"The board cannot be powered safely: {error}"
                self.beyond_the_station |= dict.fromkeys(self.pending, self._stopped)
        for check in checks:
            self.prerequisites.note(check.id, None)
            if check.id in self.pending:
                self._omit(check, str(error))

    def _omit(self, check: Check, reason: str) -> None:
        log.info("Not run %s: %s", check.id, reason)
        del self.pending[check.id]
        self.not_run.append(omission(check, reason))
        self.folder.add(self.not_run[-1])

    def _store(self, check: Check, waveforms: Waveforms) -> str:
        """Saves a capture once, however many checks were read from it, and returns its name."""
        if not self._last_capture or self._last_capture[0] is not waveforms:
            self._last_capture = waveforms, check.id
            self.folder.add_capture(
                Capture(
                    name=check.id,
                    title=f"{check.group}: {check.title}",
                    start=waveforms.start,
                    interval=waveforms.interval,
                    traces=waveforms.volts,
                    bands=tuple(Band(*band) for band in waveforms.bands),
                    deadlines=tuple(Deadline(*deadline) for deadline in waveforms.deadlines),
                )
            )
        return self._last_capture[1]
