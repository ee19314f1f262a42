"""Takes a board through the selected steps of a plan."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from bdbench.bench.verdicts import UndecidedError, judge, without_a_value
from bdbench.instruments.roles import InstrumentError
from bdbench.reports.record import Band, Capture, Deadline, Measurement, Omission
from bdbench.reports.storage import RunFolder
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import BoardError, IncapableError, NotApplicableError, StimulusError
from bdbench.testplans.steps import Check, Outcome, Step
from bdbench.testplans.user_limits import GROUP as USER_GROUP
from bdbench.testplans.waveforms import ClippedError, Waveforms

Progress = Callable[[int, int, str], None]  # checks done, checks in all, and what is under way


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name.lower(), pattern.lower()) for pattern in patterns)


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
    """Every selected check ends up in `measurements` or, through `abandon`, in `not_run`."""

    folder: RunFolder
    pending: dict[str, Check]
    progress: Progress
    policy: Policy = field(default_factory=Policy)
    now: Callable[[], float] = float  # the bench's clock
    waived: Collection[str] = ()  # patterns
    measurements: list[Measurement] = field(default_factory=list)
    not_run: list[Omission] = field(default_factory=list)
    not_applicable: set[str] = field(default_factory=set)  # ids among `not_run` that the board's design rules out
    _stopped: str = ""
    _unproved: list[str] = field(default_factory=list)
    _guards: set[str] = field(default_factory=set)  # made though not selected, and recorded only if they fail
    _tried: set[str] = field(default_factory=set)
    _failed_steps: int = 0
    _since: float = 0.0
    _last_capture: tuple[Waveforms, str] | None = None

    def run(self, dut: Dut, steps: Sequence[Step], needs: Sequence[str] = ()) -> None:
        """Whatever is selected, the stage never runs before what it relies on has been tried, and nor do `needs`."""
        total, self._guards = len(self.pending), self._guards_among(steps, needs)
        for step in steps:
            if self._stopped or not self._is_due(step, step.checks):
                continue
            self.progress(total - len(self.pending), total, f"{step.checks[0].group}: {step.checks[0].title}")
            if failed := [name for name in self._unproved if matches(name, step.needs)]:
                self._skip(step.checks, f"It relies on {failed[0]}, which did not pass")
                continue
            if unproved := sorted(self.not_applicable.intersection(step.proofs)):
                self._rule_out_by_design(
                    step.checks, f"It would be safe only after {unproved[0]}, which does not apply"
                )
                continue
            failures, self._since = len(self._unproved), self.now()
            try:
                self._run_step(replace(dut, go_no_go=True) if self.policy.go_no_go else dut, step)
            except UndecidedError:
                self._run_step(dut, step)
            self._failed_steps += len(self._unproved) > failures
            if self._failed_steps == self.policy.stop_after and not self._stopped:
                self._stopped = f"The run stopped when {self._unproved[-1]} failed"
        self.abandon(self._stopped)
        self.progress(total, total, "Switching off")

    def rule_out(self, reasons: Mapping[str, str]) -> None:
        """Checks that are known beforehand to be beyond the station."""
        for name in [name for name in self.pending if name in reasons]:
            self._skip([self.pending[name]], reasons[name])

    def abandon(self, reason: str) -> None:
        """Kept in memory only, since a full disk may be the reason."""
        self.not_run += [omission(check, reason) for check in self.pending.values()]
        self.pending.clear()

    def _guards_among(self, steps: Sequence[Step], needs: Sequence[str]) -> set[str]:
        patterns = set(needs)
        guards: set[str] = set()
        for step in reversed(steps):
            ids = [check.id for check in step.checks if check.id not in self._tried]
            guards |= {name for name in ids if matches(name, patterns) and not matches(name, self.waived)}
            if step.mode == "board" and any(check.id in self.pending or check.id in guards for check in step.checks):
                patterns |= set(step.needs)
        return guards

    def _is_due(self, step: Step, checks: Iterable[Check]) -> bool:
        return step.always or any(check.id in self.pending or check.id in self._guards for check in checks)

    def _run_step(self, dut: Dut, step: Step) -> None:
        checks, outcomes = list(step.checks), step.procedure(dut)
        while checks and self._is_due(step, checks):
            check = checks.pop(0)
            try:
                outcome = next(outcomes)
            except IncapableError as error:
                if step.always:
                    self._stopped = f"The board cannot be powered safely: {error}"
                elif isinstance(error, NotApplicableError) and check.group != USER_GROUP:
                    return self._rule_out_by_design([check, *checks], str(error))
                return self._skip([check, *checks], str(error))
            except (BoardError, ClippedError) as error:
                # A figure may be assumed, but that the thing happens at all is printed.
                self._keep(step, without_a_value(check, "FAIL", str(error)))
            except (InstrumentError, StimulusError) as error:
                self._stopped = f"The bench failed in {check.id}"
                self._keep(step, without_a_value(check, "ERROR", str(error)))
            else:
                self._judge(step, check, outcome if isinstance(outcome, Outcome) else Outcome(outcome))
                continue
            return self._skip(checks, f"It relies on {check.id}, which did not pass")

    def _judge(self, step: Step, check: Check, outcome: Outcome) -> None:
        try:
            measurement = judge(check, outcome, self.policy.guard_band)
        except IncapableError as error:
            return self._skip([check], str(error))
        if outcome.waveforms and check.id in self.pending:
            measurement = replace(measurement, capture=self._store(check, outcome.waveforms))
        if self._is_due(step, [check]):
            self._keep(step, measurement)

    def _keep(self, step: Step, measurement: Measurement) -> None:
        """One that was not selected is still recorded if it is the reason why others have no result."""
        self._tried.add(measurement.id)
        failed = measurement.verdict in ("FAIL", "ERROR")
        if failed:
            self._unproved.append(measurement.id)
            if step.always and not self._stopped:
                self._stopped = f"It relies on {measurement.id}, which did not pass"
        if self.pending.pop(measurement.id, None) or failed:
            since, self._since = self._since, self.now()
            self.measurements.append(replace(measurement, bench_time_s=self._since - since))
            self.folder.add(self.measurements[-1])

    def _rule_out_by_design(self, checks: Sequence[Check], reason: str) -> None:
        self.not_applicable |= {check.id for check in checks}
        self._skip(checks, reason)

    def _skip(self, checks: Iterable[Check], reason: str) -> None:
        for check in checks:
            self._tried.add(check.id)
            if self.pending.pop(check.id, None):
                self.not_run.append(omission(check, reason))
                self.folder.add(self.not_run[-1])

    def _store(self, check: Check, waveforms: Waveforms) -> str:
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
