"""One board for a pytest session: the plan's steps as items, and one record of them and of the user's own tests."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pytest

from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.holding import BenchError, bench_failures, finish, first_results, held, record_exception
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.session import Session
from bdbench.bench.fixture.safe_state import NotSafeError
from bdbench.bench.scripting.script import Bench, why_closed
from bdbench.bench.sim.simulation import simulation_from
from bdbench.instruments.roles import InstrumentError
from bdbench.reference_models.reading.files import InputError
from bdbench.reports import formatting
from bdbench.reports.html import write_report
from bdbench.reports.record import Measurement, Omission, RecordError
from bdbench.testplans.steps import Step

Result = Measurement | Omission
_SUMMARY = "bdbench"  # the key under which a worker of pytest-xdist hands back its verdict


class AssumptionWarning(UserWarning):
    """A figure that is only assumed was not met. As in any run, that does not fail the board."""


class Verdict(pytest.fail.Exception):  # type: ignore[name-defined,misc]
    """A failure that the record holds already."""

    __module__ = "builtins"  # pytest would start its one line of summary with the whole path


class Rig:
    """The plugin's hooks. It opens the bench for the first test that needs it, and holds it until pytest ends."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        option = config.option
        simulated = option.bdbench_seed, option.bdbench_set, option.bdbench_fault
        try:
            is_real = option.bdbench_station and not option.bdbench_sim
            self.simulation = None if is_real else simulation_from(*simulated)
            self.job = load_job(
                option.bdbench,
                station=option.bdbench_station,
                board=option.bdbench_board,
                serial=option.bdbench_serial,
                profile=option.bdbench_profile,
                limits=option.bdbench_limits,
                keep_going=True,  # -x is how pytest stops
            )
            if self.simulation:
                simulated_backend(self.job, self.simulation)  # a wrong fault or key is bad usage, and no test's failure
        except InputError as error:
            raise pytest.UsageError(str(error)) from None
        if not self.simulation:
            self._refuse_on_a_real_station(simulated != (None, [], []))
        self._out = Path(option.bdbench_out).resolve()  # a test may change directory
        self._held = ExitStack()
        self._session: Session | None = None
        self._refusal = ""
        self._summaries: list[tuple[str, bool]] = []  # each record in words, and whether it must fail the session
        self._lent: tuple[int, int] | None = None  # how many results there were when a test got the bench

    def _refuse_on_a_real_station(self, simulates: bool) -> None:
        option = self._config.option
        if simulates:
            raise pytest.UsageError("--bdbench-seed, -set and -fault are for a simulation; add --bdbench-sim")
        workers_asked_for = len(getattr(option, "tx", ()))
        workers_running = getattr(self._config, "workerinput", {}).get("workercount", 1)
        if workers_asked_for > 1 or workers_running > 1:
            raise pytest.UsageError("Workers cannot share a real station, which holds one board; leave out -n")
        if self.job.station.has_manual_leads and option.capture != "no":
            raise pytest.UsageError(f"{self.job.station.path}: has leads to move, so it must ask you; add -s")

    @property
    def setting(self) -> str:
        """The board under test, in words: all that it takes to get the same one again."""
        if not self.simulation:
            return f"{self.job.part.name} on {self.job.station.name}"
        words = {"seed": "none, so the typical die"} | self.simulation.describe()
        return f"{self.job.part.name}, simulated; " + "; ".join(f"{key}: {text}" for key, text in words.items())

    @property
    def session(self) -> Session:
        """The open session, which is opened now if need be. It fails the test if there can be none."""
        if not self._session and not self._refusal:
            try:
                self._session = self._held.enter_context(held(self.job, self.simulation, self._out))
            except (InputError, BenchError, OSError) as error:
                self._refusal = str(error)
        if not self._session:
            pytest.fail(f"The bench did not open: {self._refusal}", pytrace=False)
        if self._session.result:
            pytest.fail(why_closed(self._session, self._session.result), pytrace=False)
        return self._session

    @contextmanager
    def lent(self) -> Iterator[Bench]:
        """Lends the bench to one test, and powers the board down after it."""
        session = self.session
        bench = Bench(session)
        self._lent = session.sequencer.mark()
        try:
            yield bench
        finally:
            self._lent = None
            if not session.result:
                bench.power_down()

    def judge(self, item: pytest.Item, results: Sequence[Result]) -> None:
        """Fails the item unless each of these has passed."""
        faults = []
        for result in results:
            if isinstance(result, Omission):
                faults.append(f"NOT RUN {result.id}: {result.reason}")
                continue
            item.user_properties.append((result.id, formatting.measured(result)))
            if result.verdict == "WARN":
                warnings.warn(AssumptionWarning(_explained(result)), stacklevel=1)
            elif result.verdict != "PASS":
                faults.append(_explained(result))
        if faults:
            raise Verdict("\n".join((*faults, f"  board:  {self.setting}")), pytrace=False)

    def pytest_report_header(self) -> str:
        return f"bdbench: {self.setting}"

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector: pytest.Collector) -> Generator[None, Any, Any]:
        report = yield
        if collector is collector.session and not self._config.option.bdbench_no_plan:
            name = self.job.part.name
            report.result = [PlanSteps.from_parent(collector, name=name, nodeid=name, rig=self), *report.result]
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, None, None]:
        if not (self._lent and self._session):
            return (yield)
        sequencer = self._session.sequencer
        mark = self._lent
        yield
        self.judge(item, sequencer.results_since(mark))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo[None]) -> Generator[None, Any, Any]:
        report = yield
        session = self._session
        if report.failed and call.excinfo and "bench" in getattr(item, "fixturenames", ()):
            report.sections.append(("bdbench", self.setting))
            error = call.excinfo.value
            if session and not session.result and not isinstance(error, Verdict):
                if isinstance(error, pytest.fail.Exception):
                    error = AssertionError(str(error))
                record_exception(session, item.name, error)
        return report

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        if self._session and excinfo.type is KeyboardInterrupt:
            finish(self._session, excinfo.value)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self._summaries += getattr(node, "workeroutput", {}).get(_SUMMARY, [])

    @pytest.hookimpl(trylast=True)  # after the teardown of a test that was cut short
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        with suppress(BenchError):  # the record has it
            self._held.close()
        if self._session and self._session.result:
            run = self._session.result
            where = run.folder
            with suppress(OSError, RecordError):
                where = write_report(run.folder)
            lines = filter(None, (bench_failures(run), formatting.verdict_line(run.record), str(where)))
            self._summaries.append(("\n".join(lines), run.record.verdict != "PASS"))
        getattr(self._config, "workeroutput", {})[_SUMMARY] = self._summaries
        if session.exitstatus == pytest.ExitCode.OK and any(failed for _, failed in self._summaries):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._summaries:
            terminalreporter.section("bdbench")
        for text, _ in self._summaries:
            terminalreporter.line(text)

    def pytest_unconfigure(self) -> None:
        with suppress(BenchError):
            self._held.close()


class PlanSteps(pytest.Collector):
    def __init__(self, *, rig: Rig, **node: Any) -> None:
        super().__init__(**node)
        self._rig = rig

    def collect(self) -> Iterator[pytest.Item]:
        for step in self._rig.job.plan.steps:
            yield PlanStep.from_parent(self, name=step.checks[0].id, step=step, rig=self._rig)


class PlanStep(pytest.Item):
    """One step of the plan, as a test. It has the name of its first measurement, and `-k` knows it by any of them."""

    def __init__(self, *, step: Step, rig: Rig, **node: Any) -> None:
        super().__init__(**node)
        self._step = step
        self._rig = rig
        self.extra_keyword_matches.update(check.id for check in step.checks)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.name}: {self._step.checks[0].title}"

    def runtest(self) -> None:
        rig = self._rig
        ids = [check.id for check in self._step.checks]
        wanted = [id_ for id_ in ids if id_ not in rig.job.waivers]
        if not wanted:
            pytest.skip(f"Waived: {rig.job.waivers[self._step.id]}")
        sequencer = rig.session.sequencer
        if self._step.always and not self._step.is_optional:
            rig.judge(self, [result for result in first_results(rig.session) if result.id in ids])
            return
        mark = sequencer.mark()
        try:
            Bench(rig.session).run(*wanted)
        except (BenchError, InstrumentError, NotSafeError) as error:
            raise Verdict(f"ERROR {self.name}: {error}\n  board:  {rig.setting}", pytrace=False) from None
        rig.judge(self, sequencer.results_since(mark))


def _explained(measurement: Measurement) -> str:
    facts = {
        "what": measurement.title,
        "limit": ": ".join(filter(None, (measurement.limit_source, measurement.basis))),
        "note": measurement.note,
    }
    lines = (f"  {name + ':':7} {text}" for name, text in facts.items() if text)
    found = f"measured {formatting.measured(measurement)}, window {formatting.window(measurement)}"
    return "\n".join((f"{measurement.verdict} {measurement.id}: {found}", *lines))
