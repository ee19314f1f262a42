"""Takes a board through the steps of a plan, and judges what each gives."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from bdbench.bench.execution.evidence import Scene, Witness, capture_of
from bdbench.bench.execution.prerequisites import Prerequisites, UnsoundBoardError
from bdbench.bench.execution.repeats import READINGS, combined, is_near_a_limit
from bdbench.bench.execution.verdicts import UndecidedError, judge, without_a_value
from bdbench.instruments.roles import InstrumentError
from bdbench.reports.formatting import measured
from bdbench.reports.record import Capture, Measurement, Omission, Verdict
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
class _Result:
    """What one run of a procedure gave for the check at this `place` in its step."""

    place: int
    check: Check
    attempt: Attempt
    scene: Scene


def _decisive(takes: Sequence[_Result]) -> _Result:
    """The median of a check's readings. If any is missing, the first stands alone."""
    outcomes = [take.attempt for take in takes if isinstance(take.attempt, Outcome)]
    if len(outcomes) < READINGS:
        return takes[0]
    middle, attempt = combined(takes[0].check, outcomes)
    return replace(takes[middle], attempt=attempt)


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
    witness: Witness = field(default_factory=Witness)
    measurements: list[Measurement] = field(default_factory=list)
    not_run: list[Omission] = field(default_factory=list)
    not_applicable: set[str] = field(default_factory=set)  # ids among `not_run` that the board's design rules out
    given_up: set[str] = field(default_factory=set)  # ids among `not_run` that are optional, and beyond the station
    beyond_the_station: dict[str, str] = field(default_factory=dict)  # by id, why it could not be made on any board
    _unselected: set[str] = field(default_factory=set)  # the prerequisites to make
    _stopped: str = ""
    _failed_steps: int = 0
    _since: float = 0.0
    _last_capture: tuple[Waveforms, Capture] | None = None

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
        """Runs a step's procedure and judges each outcome. It is dropped as soon as no check that is left is due.

        From a reading near its limit on, the results wait until that has been repeated.
        """
        results: list[_Result] = []
        waiting: list[_Result] = []
        for result in self._results(dut, step):
            results.append(result)
            if waiting or self._is_to_be_repeated(step, result):
                waiting.append(result)
            else:
                self._settle(step, result)
            if self._stopped or not self._is_due(step, step.checks[len(results) :]):
                break
        if waiting and self._is_safe_to_repeat(step, results):
            waiting = self._repeated(dut, step, waiting)
        for result in waiting:
            self._settle(step, result)
            if self._stopped:
                return

    def _results(self, dut: Dut, step: Step) -> Iterator[_Result]:
        """One run of a step's procedure, as far as the first fault of the board or the bench."""
        witness = self.witness
        witness.logbook.begin_step()
        for place, (check, attempt) in enumerate(attempts(step, dut)):
            if isinstance(attempt, Outcome):
                scene = witness.scene_of_outcome(attempt.waveforms)
            elif isinstance(attempt, InstrumentError):
                scene = witness.scene_of_breakdown()
            else:
                scene = witness.scene_of_error()
            yield _Result(place, check, attempt, scene)
            if isinstance(attempt, BoardFault | BenchFault):
                return

    def _on_its_own(self, result: _Result) -> Measurement | None:
        """How an outcome would be judged if it were not repeated."""
        if isinstance(result.attempt, Outcome):
            with suppress(IncapableError, UndecidedError):
                return judge(result.check, result.attempt, self.policy.guard_band)
        return None

    def _is_to_be_repeated(self, step: Step, result: _Result) -> bool:
        if not (step.may_be_repeated and self._is_due(step, [result.check])):
            return False
        measurement = self._on_its_own(result)
        return measurement is not None and is_near_a_limit(measurement)

    def _is_safe_to_repeat(self, step: Step, results: Sequence[_Result]) -> bool:
        """Not if the procedure was cut short, and the stage does not run again on a board that has plainly failed."""
        if isinstance(results[-1].attempt, BoardFault | BenchFault):
            return False
        for measurement in map(self._on_its_own, results):
            has_plainly_failed = measurement and measurement.verdict == "FAIL" and not is_near_a_limit(measurement)
            if has_plainly_failed and step.mode == "board":
                return False
        return True

    def _repeated(self, dut: Dut, step: Step, results: Sequence[_Result]) -> list[_Result]:
        """These results, with each that is near its limit replaced by what its repeats come to."""
        takes = {result.place: [result] for result in results if self._is_to_be_repeated(step, result)}
        for _ in range(READINGS - 1):
            log.info("Step %s again, for a reading near its limit", step.id)
            for again in islice(self._results(replace(dut, go_no_go=False), step), max(takes) + 1):
                if isinstance(again.attempt, BoardFault | BenchFault):  # it stands for the first that is left in doubt
                    first = results[0]
                    return [replace(first, attempt=again.attempt, scene=again.scene)]
                if again.place in takes:
                    takes[again.place].append(again)
        return [_decisive(takes.get(result.place, [result])) for result in results]

    def _settle(self, step: Step, result: _Result) -> None:
        """Takes a check off the pending ones, and after a fault the rest of its step too."""
        check = result.check
        attempt = result.attempt
        if isinstance(attempt, Outcome):
            self._judge(step, result, attempt)
        elif isinstance(attempt, IncapableError):
            self._skip(step, [check], attempt)
        else:
            self._fail(step, result, attempt)
            self._skip(step, step.checks[result.place + 1 :], UnsoundBoardError(check.id))

    def _judge(self, step: Step, result: _Result, outcome: Outcome) -> None:
        check = result.check
        try:
            measurement = judge(check, outcome, self.policy.guard_band)
        except IncapableError as error:
            self._skip(replace(step, always=False), [check], error)
            return
        if not self._is_due(step, [check]):
            return
        if measurement.verdict != "PASS":
            measurement = self._with_evidence(measurement, result, outcome.waveforms)
        elif outcome.waveforms and check.id in self.pending:
            measurement = replace(measurement, capture=self._store(check, outcome.waveforms))
        self._keep(step, measurement)

    def _fail(self, step: Step, result: _Result, error: BoardFault | BenchFault) -> None:
        """Records a check that gave no reading: FAIL if the board is at fault, and ERROR if the bench is.

        With no reading, even an assumed figure fails: that the thing happens at all is printed.
        """
        verdict: Verdict = "FAIL"
        if isinstance(error, BenchFault):
            self._stopped = f"The bench failed in {result.check.id}"
            verdict = "ERROR"
        self._keep(step, self._with_evidence(without_a_value(result.check, verdict, str(error)), result))

    def _with_evidence(
        self, measurement: Measurement, result: _Result, waveforms: Waveforms | None = None
    ) -> Measurement:
        waveforms = waveforms or result.scene.entry.waveforms
        capture = self._store(result.check, waveforms) if waveforms else None
        return replace(measurement, capture=capture, evidence=self.witness.evidence(result.scene, measurement))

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
        """Saves a capture under one name, however many checks were read from it, and returns that name."""
        capture = capture_of(check, waveforms)
        if self._last_capture and self._last_capture[0] is waveforms:
            stored = self._last_capture[1]
            if stored.edges == capture.edges:
                return stored.name
            capture = replace(stored, edges=capture.edges)
        self._last_capture = waveforms, capture
        self.folder.add_capture(capture)
        return capture.name
