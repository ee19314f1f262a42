"""One board's time on the bench: from the safe state to the safe state, and a record on disk whatever happens."""

import logging
import traceback
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from bdbench.bench.execution import records
from bdbench.bench.execution.backend import Backend
from bdbench.bench.execution.command_line import command_of
from bdbench.bench.execution.evidence import Witness
from bdbench.bench.execution.job import Job
from bdbench.bench.execution.sequencer import Progress, Sequencer, omission
from bdbench.bench.fixture.manual.fixture import ManualFixture
from bdbench.bench.fixture.manual.order import ordered
from bdbench.bench.fixture.manual.placement import Needs
from bdbench.bench.fixture.safe_state import NotSafeError
from bdbench.bench.fixture.wired import WiredFixture
from bdbench.bench.safety.rack import Rack
from bdbench.instruments.roles import Instrument, InstrumentError
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import unknown
from bdbench.reports.record import InstrumentEntry, Measurement, Omission, Record
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.steps import Outcomes, Step
from bdbench.testplans.unpowered import steps as unpowered
from bdbench.testplans.unpowered.findings import kept, lost_contacts

log = logging.getLogger(__name__)

TRACEBACK = "traceback.txt"
# Stands for whatever is asked outside a step. Its unit makes a person move the meter, and not just a probe.
_BETWEEN_STEPS = Step((Check("", "", "", Behaviour("", ""), "V"),), lambda dut: iter(()))


@dataclass(frozen=True)
class Run:
    """A run's `record` and its `folder`. `run["ovp.detect"]` is that measurement."""

    record: Record
    folder: Path

    def __getitem__(self, id_: str) -> Measurement:
        measurements = {measurement.id: measurement for measurement in self.record.measurements}
        if id_ in measurements:
            return measurements[id_]
        for omitted in (*self.record.not_run, *self.record.not_applicable, *self.record.waived):
            if omitted.id == id_:
                raise KeyError(f"{id_} was not run: {omitted.reason}")
        raise KeyError(unknown("measurement", id_, measurements))


class Session:
    """Holds the bench for a `with` block. However the block ends, the board is off and `result` is on disk.

    Whatever ends the block goes into the record, and is raised on. So is a failure to enter.
    """

    dut: Dut

    def __init__(self, job: Job, backend: Backend, out: Path, progress: Progress | None = None) -> None:
        self.job = job
        self.backend = backend
        is_simulated = backend.simulation is not None
        self.header = replace(records.header_of(job), simulated=is_simulated, simulation=backend.simulation or {})
        self.folder = records.create_folder(out, self.header, job)
        self.sequencer = Sequencer(self.folder, {}, progress or (lambda *_: None), job.policy, backend.clock.now)
        self.sequencer.witness = Witness(command=command_of(job, backend.options), ids=job.plan.known)
        self.prerequisites = self.sequencer.prerequisites
        self.prerequisites.not_applicable.update(exclusion.id for exclusion in job.plan.not_applicable)
        self.checks: dict[str, Check] = {}  # each must end with a result, or the run is INCOMPLETE
        self.leads_used: dict[str, Collection[Needs]] = {}  # by a step's id, on a station with manual leads
        self.result: Run | None = None
        self._rack = Rack(job.station, backend.clock, backend.connect, self._transcribe)
        self._held = ExitStack()
        self._manual: ManualFixture | None = None
        self._began = backend.clock.now()
        self._unpowered: dict[str, Any] = {}
        self._errors: list[str] = []
        self._reason = "The run ended before it"

    def __enter__(self) -> Self:
        log.info("Taking the station to the safe state")
        try:
            self._held.enter_context(self.backend.interrupts)
            self._held.enter_context(self.backend.watchdog(self.folder.path))
            self._began = self.backend.clock.now()
            self._rack.open(self.job.rails)
            self._fit()
        except BaseException as error:
            self.close(error)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.close(error)

    @property
    def instruments(self) -> Mapping[str, Instrument]:
        return self._rack.instruments

    @property
    def entries(self) -> tuple[InstrumentEntry, ...]:
        return self._rack.entries

    def expect(self, checks: Mapping[str, Check]) -> None:
        """Adds checks that must each end with a result."""
        self.checks |= checks
        self.sequencer.pending |= checks

    def carry_out(self, steps: Sequence[Step], needs: Collection[str] = ()) -> None:
        """Runs the steps that always run, those that hold an expected check, and what those and `needs` rely on."""
        if not self._manual:
            self.sequencer.run(self.dut, self.sequencer.due(steps, needs, excused=self.job.waivers))
            return
        forecast = self.job.forecast
        self.sequencer.rule_out(forecast.cannot)
        # A moved lead may have undone a divider, and even a check that is too coarse to pass would show that.
        excused = {*self.job.waivers, *forecast.cannot}
        for step in steps:
            if step.mode == "board":
                excused -= step.ids
        due = []
        if self.sequencer.pending or needs:
            due = self.sequencer.due(steps, needs, excused)
        in_order = ordered(due, forecast.leads, self._manual.placer)
        announced = [replace(step, procedure=partial(self._announce, self._manual, step)) for step in in_order]
        self.sequencer.run(self.dut, announced)
        self._manual.begin(_BETWEEN_STEPS)

    def keep(self, result: Measurement | Omission) -> None:
        """Adds to the record a result that was settled outside any step."""
        if isinstance(result, Measurement):
            self.sequencer.measurements.append(result)
        else:
            self.sequencer.not_run.append(result)
        with suppress(OSError):  # the record holds it too, and a disk that has failed will not take that either
            self.folder.add(result)

    def rest(self) -> None:
        """Takes the board to the safe state, and goes on holding the bench."""
        if self._manual:  # it must remember where the leads are
            self._manual.set_up("pin", {})
            return
        self.dut.fixture.spare_the_leds()
        unsafe = self._rack.make_safe(self.job.rails)
        if unsafe:
            raise NotSafeError("\n".join(unsafe))
        self._fit()

    def close(self, error: BaseException | None = None) -> Run:
        """Switches off and saves. `error` is what cut the run short. A second call changes nothing."""
        if self.result:
            return self.result
        try:
            try:
                if not error:
                    self._finish()
            finally:
                self.backend.interrupts.ignore()
        except BaseException as late:  # whatever it was, the board is switched off and the results are kept
            error = error or late
        with self._held:
            unsafe = self._rack.make_safe(self.job.rails)
            self._rack.close()
            if error:
                self._note(error)
            record = records.with_damage(self._record(unsafe), self.backend.damage())
            record = records.concluded(self.job, self.backend.review(record))
            self.result = Run(records.save(self.folder, record), self.folder.path)
        log.info("%s, saved in %s", self.result.record.verdict, self.folder.path)
        return self.result

    def _finish(self) -> None:
        """Does what is due while the bench is still held. A FAIL is final only if the board still makes contact."""
        if self._manual:
            self._manual.finish()
            return
        self.dut.fixture.spare_the_leds()
        failures = [measurement for measurement in self.sequencer.measurements if measurement.verdict == "FAIL"]
        was_powered = any(failure.group != unpowered.GROUP for failure in failures)
        if was_powered and unpowered.CONTACT in self.prerequisites.passed:
            lost = lost_contacts(self.dut)
            if lost:
                self._errors.append(f"{lost}. It did when the run began, so the failures may not be the board's")
            unproved = kept(self.dut).unproved
            if unproved:
                warning = f"{unproved}. An open contact there would fail a good board"
                self.header = replace(self.header, warnings=(*self.header.warnings, warning))

    def _fit(self) -> None:
        """Gives the procedures a fixture in which nothing is driven."""
        job = self.job
        arguments = job.part, job.board, job.station, self._rack.instruments, self.backend.clock
        if job.station.has_manual_leads:
            assert job.operator
            is_forecasting = job.is_dry_run and not job.forecast.leads
            self._manual = ManualFixture(*arguments, job.operator, trusting=is_forecasting)
        fixture = self._manual or WiredFixture(*arguments)
        fixture.write_to(self.sequencer.witness.logbook)
        predictor = Predictor(job.part, job.board)
        self.dut = Dut(fixture, predictor, require=self.prerequisites.require, unpowered=self._unpowered)

    def _announce(self, fixture: ManualFixture, step: Step, dut: Dut) -> Outcomes:
        """Tells the fixture what is to come, so that it can place the leads for the whole step at once."""
        fixture.begin(step, self.job.forecast.leads.get(step.id, ()))
        self.leads_used[step.id] = fixture.used.values()
        yield from step.procedure(dut)

    def _transcribe(self, name: str, direction: str, data: bytes) -> None:
        self.folder.log(self.backend.clock.now(), name, direction, data)
        self.backend.interrupts.poll()  # a reply that comes after `off` is not the board's doing

    def _note(self, error: BaseException) -> None:
        """Notes, for the record, what cut the run short."""
        if not isinstance(error, Exception):
            self._reason = self.backend.interrupts.ask() or "The run was interrupted"
            return
        self._reason = "The bench failed"
        if isinstance(error, InstrumentError | NotSafeError | OSError):
            self._errors += str(error).splitlines()
            return
        message = f"Internal error: {error!r}"
        with suppress(OSError):
            path = self.folder.path / TRACEBACK
            path.write_text("".join(traceback.format_exception(error)), encoding="utf-8", errors="replace")
            message += f". Its traceback is in {path}"
        self._errors.append(message)

    def _record(self, unsafe: list[str]) -> Record:
        """The record as it stands, with no verdict yet. `unsafe` is what could not be confirmed of the safe state."""
        sequencer = self.sequencer
        ruled_out = [omitted for omitted in sequencer.not_run if omitted.id in sequencer.not_applicable]
        given_up = [omitted for omitted in sequencer.not_run if omitted.id in sequencer.given_up]
        not_run = [omitted for omitted in sequencer.not_run if omitted.id not in sequencer.excused]
        # Not from `pending`: an interrupt can fall between a check leaving that and its result being kept.
        settled = {measurement.id for measurement in sequencer.measurements}
        settled |= {omitted.id for omitted in sequencer.not_run}
        left = [omission(check, self._reason) for check in self.checks.values() if check.id not in settled]
        stopped = "" if left else self.backend.interrupts.ask()
        errors = list(self._errors)
        if stopped:
            errors.append(stopped)
        errors += unsafe
        return replace(
            self.header,
            simulated=self.header.simulated or any(entry.serial.startswith("SIM") for entry in self.entries),
            bench_time_s=self.backend.clock.now() - self._began,
            instruments=self.entries,
            measurements=tuple(sequencer.measurements),
            not_run=(*not_run, *left),
            waived=(*self.header.waived, *given_up),
            not_applicable=(*self.header.not_applicable, *ruled_out),
            errors=tuple(dict.fromkeys(errors)),
            switched_off=not unsafe,
        )

    def run_plan(self, checks: Mapping[str, Check]) -> Run:
        """Runs the whole session for these checks of the plan. What goes wrong is in the record, and is not raised."""
        self.expect(checks)
        try:
            with self:
                self.carry_out(self.job.plan.steps)
        except (Exception, KeyboardInterrupt) as error:
            run = self.close(error)  # an interrupt can fall just outside the block
            if self.job.is_dry_run and isinstance(error, KeyboardInterrupt):
                raise  # it is meant for the work that the dry run is part of
            return run
        return self.close()


def execute(job: Job, backend: Backend, out: Path, progress: Progress | None = None) -> Run:
    """Runs the job's selection."""
    checks = job.selected()
    return Session(job, backend, out, progress).run_plan(checks)
