"""One board's time on the bench: from the safe state to the safe state, and a record on disk whatever happens."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from bdbench.bench.fixture.safe_state import NotSafeError
from bdbench.bench.fixture.wired import WiredFixture
from bdbench.bench.hands.fixture import HandFixture
from bdbench.bench.job import Job, input_copy
from bdbench.bench.safety.rack import Rack
from bdbench.bench.sequencer import Progress, Sequencer, omission
from bdbench.bench.site import Site
from bdbench.bench.verdicts import run_verdict
from bdbench.instruments.roles import Instrument, InstrumentError
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reports.record import InstrumentEntry, Measurement, Omission, Record
from bdbench.reports.storage import RunFolder
from bdbench.testplans.dut import Dut
from bdbench.testplans.steps import Behaviour, Check, Step

# Stands for whatever is asked outside a step. Its unit makes a person move the meter, and not just a probe.
_BY_HAND = Step((Check("", "", "", Behaviour("", ""), "V"),), lambda dut: iter(()))


@dataclass(frozen=True)
class Run:
    """`run["ovp.detect"]` is that measurement."""

    record: Record
    folder: Path

    def __getitem__(self, id_: str) -> Measurement:
        measurements = {measurement.id: measurement for measurement in self.record.measurements}
        if id_ not in measurements:
            reasons = {each.id: each.reason for each in self.record.not_run}
            raise KeyError(
                f"{id_} was not run: {reasons[id_]}" if id_ in reasons else unknown("measurement", id_, measurements)
            )
        return measurements[id_]


class Session:
    """Holds the bench for a `with` block. However the block ends, the board is off and `result` is on disk.

    Whatever ends the block goes into the record, and is raised on. So is a failure to enter.
    """

    dut: Dut

    def __init__(self, job: Job, site: Site, out: Path, progress: Progress | None = None) -> None:
        self.job, self.site = job, site
        header = job.header(job.selection()[1])
        self.header = replace(header, simulated=site.simulation is not None, simulation=site.simulation or {})
        self.folder = _create_folder(out, self.header, job)
        self.sequencer = Sequencer(
            self.folder, {}, progress or (lambda *_: None), job.policy, site.clock.now, job.station.waive
        )
        self.checks: dict[str, Check] = {}  # each must end with a result, or the run is INCOMPLETE
        self.stage_is_proved = False  # for code other than the plan, which has no `needs` to go by
        self.result: Run | None = None
        self._rack = Rack(job.station, site.clock, site.connect, self._log)
        self._held = ExitStack()
        self._hands: HandFixture | None = None
        self._began = site.clock.now()
        self._errors: list[str] = []
        self._reason = "The run ended before it"

    def __enter__(self) -> Self:
        job, site = self.job, self.site
        try:
            self._held.enter_context(site.interrupts)
            self._held.enter_context(site.watchdog(self.folder.path))
            self._began = site.clock.now()
            self._rack.open(job.rails)
            self._fit()
        except BaseException as error:
            self.close(error)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close(error)

    def expect(self, checks: Mapping[str, Check]) -> None:
        self.checks |= checks
        self.sequencer.pending |= checks

    def carry_out(self, steps: Sequence[Step]) -> None:
        """Those of the steps that hold an expected check, and those that always run."""
        arranged = self.job.rehearsal.arranged(self._hands, steps, self.sequencer) if self._hands else steps
        self.sequencer.run(self.dut, arranged)
        if self._hands:
            self._hands.begin(_BY_HAND)

    def keep(self, result: Measurement | Omission) -> None:
        """One that was settled outside any step."""
        if isinstance(result, Measurement):
            self.sequencer.measurements.append(result)
        else:
            self.sequencer.not_run.append(result)
        with suppress(OSError):  # the record holds it too, and a disk that has failed will not take that either
            self.folder.add(result)

    def rest(self) -> None:
        """Takes the board to the safe state, and goes on holding the bench."""
        if self._hands:  # it must remember where the leads are
            self._hands.set_up("pin", {})
        elif unsafe := self._rack.make_safe(self.job.rails):
            raise NotSafeError("\n".join(unsafe))
        else:
            self._fit()

    @property
    def instruments(self) -> Mapping[str, Instrument]:
        return self._rack.instruments

    @property
    def entries(self) -> tuple[InstrumentEntry, ...]:
        return self._rack.entries

    def close(self, error: BaseException | None = None) -> Run:
        """`error` is what cut the run short. A second call changes nothing."""
        if self.result:
            return self.result
        try:
            try:
                if self._hands and not error:
                    self._hands.finish()
            finally:
                self.site.interrupts.deafen()
        except BaseException as late:  # whatever it was, the board is switched off and the results are kept
            error = error or late
        with self._held:
            unsafe = self._rack.make_safe(self.job.rails)
            self._rack.close()
            if error:
                self._note(error)
            record = _with_damage(self._record(unsafe), self.site.damage())
            self.result = Run(_save(self.folder, self.job.concluded(self.site.review(record))), self.folder.path)
        return self.result

    def _fit(self) -> None:
        job = self.job
        bench = job.part, job.board, job.station, self._rack.instruments, self.site.clock
        if job.station.needs_hands:
            assert job.operator
            self._hands = HandFixture(*bench, job.operator)
        self.dut = Dut(self._hands or WiredFixture(*bench), Predictor(job.part, job.board))

    def _log(self, name: str, direction: str, data: bytes) -> None:
        self.folder.log(self.site.clock.now(), name, direction, data)
        self.site.interrupts.poll()  # a reply that comes after `off` is not the board's doing

    def _note(self, error: BaseException) -> None:
        if not isinstance(error, Exception):
            self._reason = self.site.interrupts.ask() or "The run was interrupted"
            return
        known = isinstance(error, InstrumentError | NotSafeError | OSError)
        self._errors += str(error).splitlines() if known else [f"Internal error: {error!r}"]
        self._reason = "The bench failed"

    def _record(self, unsafe: list[str]) -> Record:
        sequencer, entries, errors = self.sequencer, self._rack.entries, self._errors
        # Not from `pending`: an interrupt can fall between a check leaving that and its result being kept.
        ruled_out = [omission for omission in sequencer.not_run if omission.id in sequencer.not_applicable]
        settled = {each.id for each in sequencer.measurements} | {each.id for each in sequencer.not_run}
        left = [omission(check, self._reason) for check in self.checks.values() if check.id not in settled]
        if not left and (stopped := self.site.interrupts.ask()):
            errors.append(stopped)
        return replace(
            self.header,
            simulated=self.header.simulated or any(entry.serial.startswith("SIM") for entry in entries),
            bench_time_s=self.site.clock.now() - self._began,
            instruments=entries,
            measurements=tuple(sequencer.measurements),
            not_run=tuple(omission for omission in (*sequencer.not_run, *left) if omission not in ruled_out),
            not_applicable=(*self.header.not_applicable, *ruled_out),
            errors=tuple(dict.fromkeys(errors + unsafe)),
            switched_off=not unsafe,
        )


def execute(job: Job, site: Site, out: Path, progress: Progress | None = None) -> Run:
    """Runs the job's plan. What goes wrong on the bench is in the record, and is not raised."""
    session = Session(job, site, out, progress)
    session.expect(job.selection()[0])
    try:
        with session:
            session.carry_out(job.plan.steps)
    except (Exception, KeyboardInterrupt) as error:
        return session.close(error)  # an interrupt can fall just outside the block
    return session.close()


def _create_folder(out: Path, record: Record, job: Job) -> RunFolder:
    copies = {"station": job.station.text.encode()} if job.station.text else {}
    for kind, file in job.files.items():
        with suppress(OSError):
            if kind not in copies and file.path.is_file():  # a pipe cannot be read twice
                copies[kind] = file.path.read_bytes()
        if kind in copies and hashlib.sha256(copies[kind]).hexdigest() != file.sha256:
            raise InputError(f"{file.path}: has changed since it was read; run again")
    try:
        folder = RunFolder.create(out, record)
        for kind, text in copies.items():
            (path := input_copy(folder.path, kind, job.files[kind].path)).parent.mkdir(exist_ok=True)
            path.write_bytes(text)
    except OSError as error:
        raise InputError(f"{out}: cannot hold the results: {error.strerror or error}") from error
    return folder


def _with_damage(record: Record, damage: list[str]) -> Record:
    """A faulty board may destroy itself, and has failed. Damage to any other is the bench's doing."""
    if not damage:
        return record
    record = replace(record, simulation=record.simulation | {"damage": "; ".join(damage)})
    return record if run_verdict(record) == "FAIL" else replace(record, errors=(*record.errors, *damage))


def _save(folder: RunFolder, record: Record) -> Record:
    try:
        folder.finish(record)
    except OSError as error:
        errors = (*record.errors, f"The results could not be saved: {error}")
        record = replace(record, verdict="ERROR", bin=None, errors=errors)
        with suppress(OSError):
            folder.finish(record)
    with suppress(OSError):
        folder.close()
    return record
