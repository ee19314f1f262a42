"""The production loop: scan, test, one verdict. Scans come from any thread; the boards are tested on one of its own."""

import re
import threading
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Self

from bdbench.bench.execution.dry_run import with_forecast
from bdbench.bench.execution.job import Job
from bdbench.bench.execution.records import header_of
from bdbench.bench.execution.session import execute
from bdbench.bench.fixture.interlock import HIGH_VOLTAGE
from bdbench.bench.fixture.manual.operator import Absent, Operator
from bdbench.bench.line.positions import Position, SimulatedPosition
from bdbench.bench.line.scans import SERIAL_PATTERN, fault_of, read_scan
from bdbench.bench.line.shift import Shift, load_shift
from bdbench.bench.line.view import Outcome, Power, View, outcome_of, untested
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.database.connection import OWN_FOLDER
from bdbench.reports.database.feed import PARTIAL
from bdbench.reports.database.feeder import Feeder
from bdbench.reports.database.queries import JUDGED

_TICK = 0.05  # seconds
_TO_CLOSE_THE_LID = 60.0  # a scan that was forgotten must not start a test much later


@dataclass(frozen=True, kw_only=True)
class Rules:
    serial_pattern: re.Pattern[str] = re.compile(SERIAL_PATTERN)
    hold_after: int = 3  # 0 for never
    contact: str = "the test engineer"


def line_job(job: Job, forecast: bool) -> Job:
    """The job, with a `forecast` if one is asked for. Raises InputError if the station is not fit for a line."""
    station = job.station
    volts = max(job.rails.values())
    if volts > HIGH_VOLTAGE and not (station.lid and station.high_voltage):
        raise InputError(
            f"{station.path}: this board reaches {volts:.0f} V. Above {HIGH_VOLTAGE:.0f} V, a line needs "
            "high_voltage = true and a lid switch that it can read; see docs/production.md"
        )
    header_of(job)  # an overdue calibration is refused now, and again for each board
    if forecast:
        job = with_forecast(job, Absent())
    selected = job.selected()
    cannot = {id_: reason for id_, reason in job.forecast.cannot.items() if id_ in selected}
    if cannot:
        lines = [f"{station.path}: cannot make these measurements, so it could never pass a board; or waive them:"]
        lines += [f"  {id_}: {reason}" for id_, reason in cannot.items()]
        raise InputError("\n".join(lines))
    return job


class Line:
    """Takes scans and tests boards, within a `with` block.

    `view` is replaced whole at each change, and given to `listener`, which must not block.
    """

    def __init__(self, job: Job, position: Position, out: Path, feeder: Feeder, rules: Rules) -> None:
        self._job = job
        self.position = position
        self._out = out
        self._feeder = feeder
        self._rules = rules
        self._tasks: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="line")
        self._stop = ""  # why the present test is to stop
        self._closing = False
        self._answered = False  # CONTINUE has been scanned, at a prompt
        self.listener: Callable[[View], None] = lambda _: None
        self.view = View(
            part=job.part.name,
            station=job.station.name,
            simulated=position.simulated,
            only=job.only,
            contact=rules.contact,
            operator=job.operator_name,
            lot=job.lot,
            shift=Shift(),
        )

    def __enter__(self) -> Self:
        self.position.claim()
        self._tasks.put(self._begin)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shut_down()
        while self._thread.is_alive():
            self._thread.join(_TICK)  # on Windows, an endless wait would keep signals out

    def shut_down(self) -> None:
        """Asks the line to close. It returns at once and takes no lock, so a signal's handler may call it."""
        self._closing = True

    def stop(self, reason: str = "The operator stopped the test") -> None:
        self._stop = self._stop or reason

    def wait_for(self, condition: Callable[[View], object], timeout: float | None = None) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(lambda: condition(self.view), timeout))

    def scan(self, typed: str) -> bool:
        """Acts on a scan, and says whether it was taken.

        A serial is never queued: the next board would get power under someone's hands.
        """
        command, text = read_scan(typed)
        if command == "STOP":
            self.stop()
        with self._changed:
            self._show(notice="", refused=False)
            refusal = ""
            if command:
                refusal = self._obey(command, text)
            elif text:
                refusal = self._admit(text)
            if refusal:
                self._show(notice=refusal, refused=True)
        return not refusal

    def _obey(self, command: str, text: str) -> str:
        """Carries out a scanned command. Returns why it was refused, or ""."""
        view = self.view
        notice = ""
        if command == "SIM":
            if isinstance(self.position, SimulatedPosition):
                notice = self.position.order(text.upper())
            if not notice:
                return "That code means nothing on this station"
        elif command == "STOP":
            if view.phase == "ready" and view.power == "unknown":
                self._start(self._secure, phase="securing")
            notice = "No test is running" if view.phase == "ready" else ""
        elif command == "CONTINUE" and view.phase == "prompt":
            self._answered = True
            self._show(phase="lid" if self.position.lid else "testing", prompt=(), doing="")
        elif view.phase != "ready":
            return "Wait for the test to end, then scan again"
        elif command == "CONTINUE":
            if not view.hold:
                return "Nothing is waiting for CONTINUE"
            self._keep(replace(view.shift, in_a_row=0, hold=""))
            self._start(self._secure, phase="securing", power="unknown")
        elif command == "NEW-SHIFT":
            self._keep(view.shift.following())
            notice = "A new shift has begun"
        else:  # OPERATOR or LOT
            fault = fault_of(text)
            if fault:
                return f"That name {fault}"
            self._show(**{command.lower(): text or None})
            notice = f"{command.capitalize()}: {text or 'none'}"
        self._show(notice=notice)
        return ""

    def _admit(self, serial: str) -> str:
        """Starts the test of a board. Returns why it was refused, or ""."""
        fault = fault_of(serial)
        name = "The scan" if fault else serial
        if self.view.phase != "ready" or self._closing:
            return f"{name} was not taken, as the station was busy. Scan it again afterwards"
        if self.view.hold:
            return f"{name} was not taken, as the line is held"
        # The last verdict goes even if this is refused: it must not be taken for this board's.
        self._show(serial="", retest="", outcome=None, done=0, total=0)
        if fault or not self._rules.serial_pattern.fullmatch(serial):
            return f"{name} {fault or 'is not a serial number of this line'}. Scan again"
        self._stop = ""
        self._start(partial(self._test, serial), phase="testing", power="live", serial=serial, doing="Starting")
        return ""

    def _start(self, task: Callable[[], None], **changes: Any) -> None:
        self._show(**changes)
        self._tasks.put(task)

    def _show(self, **changes: Any) -> None:
        with self._changed:
            self.view = replace(self.view, **changes)
            self.listener(self.view)
            self._changed.notify_all()

    def _keep(self, shift: Shift) -> None:
        shift.save(self._shift_file)
        self._show(shift=shift)

    @property
    def _shift_file(self) -> Path:
        name = f"{self.view.part}/{self.view.station}/{self.position.simulated}".encode(errors="replace")
        return self._out / OWN_FOLDER / f"shift-{zlib.crc32(name):08x}.json"

    def _work(self) -> None:
        try:
            while not (self._closing and self._tasks.empty()):
                try:
                    self._tasks.get(timeout=_TICK)()
                except Empty:
                    self._idle()
        finally:
            try:
                self.position.release()
            finally:
                self._show(phase="closed")

    def _idle(self) -> None:
        if self._feeder.problem != self.view.database:
            self._show(database=self._feeder.problem)
        with self._changed:
            if self.view.phase != "ready":
                return
            if self.position.asked_to_leave():
                self._show(trouble="The station was switched off by `bdbench off`.")
            if self.view.hold:  # so that `bdbench check` can be run
                self.position.release()

    def _begin(self) -> None:
        found = self._secured()  # first, as it tells whether the instruments are simulated
        self._show(**found, simulated=self.position.simulated, shift=load_shift(self._shift_file))

    def _secure(self) -> None:
        self._show(**self._secured(), simulated=self.position.simulated)

    def _secured(self) -> dict[str, str]:
        """Takes the station to the safe state, and returns the changes of view that say how that went."""
        try:
            self.position.claim()
            unsafe = self.position.secure()
        except InputError as error:
            unsafe = [str(error)]
        trouble = " ".join(f"{problem}." for problem in unsafe[:2])
        return {"phase": "ready", "power": "unknown" if unsafe else "off", "trouble": trouble}

    def _test(self, serial: str) -> None:
        earlier = self._feeder.earlier(self.view.part, serial, self.position.simulated)
        attempts = [run.attempt for run in earlier]
        attempt = 1 + max([len(earlier), *attempts])
        profile = PARTIAL if self._job.only else self._job.plan.profile
        verdicts = [run.verdict for run in earlier if run.verdict in JUDGED and run.profile == profile]
        if earlier:
            last = f"Its last verdict was {verdicts[-1]}" if verdicts else "It has no verdict yet"
            self._show(retest=f"Retest: attempt {attempt}. {last}.")
        job = replace(self._job, serial=serial, attempt=attempt, lot=self.view.lot, operator_name=self.view.operator)
        power: Power = "off"
        try:
            objection = self._wait_for_lid()
            if objection:
                self._show(phase="ready", serial="", retest="", notice=f"{objection}. Scan again", refused=True)
                return
            outcome, power = self._run(job)
        except InputError as error:  # a full disk, say: nothing has been sent
            outcome = untested(str(error), self._rules.contact)
        except Exception as error:
            outcome = untested(f"Internal error: {error!r}", self._rules.contact)
            power = "unknown"
        shift = self.view.shift.counted(outcome.word, bool(earlier), bool(verdicts), self._rules.hold_after)
        shift.save(self._shift_file)
        trouble = "" if power == "off" else "The board is not confirmed off."
        self._show(phase="ready", outcome=outcome, power=power, shift=shift, trouble=trouble, prompt=())

    def _run(self, job: Job) -> tuple[Outcome, Power]:
        """Tests the board. It returns only once the run is on disk."""
        self._show(phase="testing", power="live")
        backend = self.position.backend(job, self._reason_to_stop)
        job = replace(job, operator=backend.attended_by(_Prompter(self._prompt, backend.operator)))
        run = execute(job, backend, self._out, self._show_progress)
        lid_was_opened = backend.lid and backend.lid.objection
        stopped = bool(lid_was_opened or self._reason_to_stop()) or self.position.asked_to_leave()
        self._feeder.add(run.folder)
        outcome = outcome_of(run.record, run.folder.name, stopped, self._rules.contact)
        return outcome, "off" if run.record.switched_off else "unknown"

    def _show_progress(self, done: int, total: int, doing: str) -> None:
        self._show(done=done, total=total, doing=doing)

    def _reason_to_stop(self) -> str:
        if self._stop:
            return self._stop
        return "The line was shut down" if self._closing else ""

    def _wait_for_lid(self) -> str:
        """Waits for the lid to close: a label is scanned with it open. Returns why the test may not go on, or ""."""
        deadline = time.monotonic() + _TO_CLOSE_THE_LID
        while self.position.lid:
            objection = self.position.lid.objection()
            if not objection:
                break
            if (self.view.phase, self.view.doing) != ("lid", objection):
                self._show(phase="lid", power="off", doing=objection)
            if time.monotonic() > deadline or self._reason_to_stop() or self.position.asked_to_leave():
                return self._reason_to_stop() or objection
            time.sleep(_TICK)
        return ""

    def _prompt(self, lines: tuple[str, ...], pause: Callable[[], None]) -> None:
        """Shows instructions, and waits for CONTINUE and a closed lid. The rails are discharged: it may be opened."""
        self._answered = False
        self._show(phase="prompt", prompt=lines, power="off")
        try:
            while not self._answered:
                if self._reason_to_stop():
                    raise KeyboardInterrupt
                pause()
                time.sleep(_TICK)
            objection = self._wait_for_lid()
            if objection:
                self.stop(objection)
                raise KeyboardInterrupt
        finally:
            self._show(phase="testing", prompt=(), power="live")


@dataclass(frozen=True)
class _Prompter:
    """Puts a run's requests on the page. In a simulation, `simulated_operator` then does what was asked."""

    prompt: Callable[[tuple[str, ...], Callable[[], None]], None]
    simulated_operator: Operator | None

    def warn(self, cannot: Mapping[str, str]) -> None:
        """Does nothing: a line does not start on a station that lacks anything."""

    def move(self, instructions: Sequence[str], doubt: str, pause: Callable[[], None]) -> None:
        lines = (doubt, *instructions) if doubt else tuple(instructions)
        if self.simulated_operator:
            self.prompt(lines, lambda: None)
            self.simulated_operator.move(instructions, doubt, pause)
        else:
            self.prompt(lines, pause)
