"""Where runs take place: on real instruments, which are locked and watched over, or on their emulators."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from bdbench.bench.execution.job import Job, input_copy
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.fixture.safe_state import switched
from bdbench.bench.safety.interrupts import Interrupts, PollingClock
from bdbench.bench.safety.lid import LidSwitch, LidWatch, OperatorAtLid, real_switch
from bdbench.bench.safety.rack import Connect, KeptLinks, Rack, real_links, transcript_in
from bdbench.bench.sim.simulation import SimulatedBench, Simulation
from bdbench.instruments.clocks import WallClock
from bdbench.instruments.links import EmulatorLink, Link, Transcript
from bdbench.instruments.roles import Clock
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.record import Record

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Backend:
    """Links and a clock. `simulation`, `damage` and `review` annotate the record, and never change what is sent."""

    connect: Connect
    clock: Clock
    simulation: dict[str, str] | None = None
    damage: Callable[[], list[str]] = list
    review: Callable[[Record], Record] = lambda record: record
    interrupts: Interrupts = field(default_factory=Interrupts)
    watchdog: Callable[[Path], AbstractContextManager[object]] = nullcontext
    operator: Operator | None = None  # who moves loose leads, if the caller brings nobody
    lid: LidWatch | None = None
    options: tuple[str, ...] = ()  # those of `bdbench run` that ask for this simulation

    def attended_by(self, operator: Operator | None) -> Operator | None:
        """The operator for a run to ask: one who may open the lid while the run waits."""
        return OperatorAtLid(operator, self.lid) if operator and self.lid else operator


def emulated_backend(bench: SimulatedBench, simulation: Simulation, clock: Clock) -> Backend:
    def connect(name: str, transcript: Transcript) -> Link:
        return EmulatorLink(name, bench.emulators[name], clock, transcript)

    options = _options_for(simulation)
    return Backend(connect, clock, simulation.describe(), bench.damage, operator=bench.operator, options=options)


def _options_for(simulation: Simulation) -> tuple[str, ...]:
    options = ["--sim"]
    if simulation.seed is not None:
        options += ["--seed", str(simulation.seed)]
    for key, value in simulation.die.items():
        options += ["--set", f"{key}={value}"]
    for fault in simulation.faults:
        options += ["--fault", fault]
    return tuple(options)


def behind_lid(backend: Backend, switch: LidSwitch, switch_off: Callable[[Path], None] = lambda _: None) -> Backend:
    """The backend, with the lid watched all through its run. `switch_off` is given the folder of a run that idles."""
    lid = LidWatch(switch, backend.interrupts)

    @contextmanager
    def watched(folder: Path) -> Iterator[None]:
        with backend.watchdog(folder), lid.watching(partial(switch_off, folder)):
            yield

    def review(record: Record) -> Record:
        record = backend.review(record)
        has_failed = any(measurement.verdict == "FAIL" for measurement in record.measurements)
        # A second contact on the lid may have cut VIN before the switch was read, which is no fault of the board.
        if has_failed and lid.objection and lid.objection not in record.errors:
            return replace(record, errors=(*record.errors, lid.objection))
        return record

    return replace(backend, watchdog=watched, review=review, lid=lid)


class OpenStation:
    """Real instruments, locked and watched over until `close`. Raises InputError if they are in use.

    With `keep_links` they also stay connected from one run to the next.
    """

    def __init__(self, job: Job, doing: str, *, keep_links: bool = False) -> None:
        # These are slow to import, and a simulated run has no use for them.
        from bdbench.bench.safety.lock import StationLock
        from bdbench.bench.safety.watchdog import Watch

        station = job.station
        station.require_addresses()
        if station.lid and not station.lid.resource.strip():
            raise InputError(f"{station.path}: lid: enter its resource, or add --sim")
        self._job = job
        self._held = ExitStack()
        self.lock = self._held.enter_context(StationLock(station, doing))
        self._watch = self._held.enter_context(closing(Watch(self.lock)))
        self._interrupts = Interrupts()
        self._links: dict[str, Link] = {}
        self._taken_over = threading.Lock()  # held while the lid's thread switches off
        self._kept: KeptLinks | None = None
        if keep_links:
            self._kept = self._held.enter_context(closing(KeptLinks(station, self._connect)))
        self.lid: LidSwitch | None = None
        if station.lid:
            self.lid = self._held.enter_context(closing(real_switch(station.lid, station.visa)))

    def backend(self, ask: Callable[[], str] = str) -> Backend:
        """The backend for the next run. `ask` gives any further reason to stop that run."""
        if self._kept:
            self._interrupts.ignore()
            self._kept.drop_stale()
        self._interrupts = Interrupts(lambda: self._watch.reason_to_stop() or ask())
        connect = self._kept.connect if self._kept else self._connect
        backend = Backend(connect, PollingClock(self._poll), interrupts=self._interrupts, watchdog=self._watchdog)
        return behind_lid(backend, self.lid, self._take_over) if self.lid else backend

    def close(self) -> None:
        self._held.close()

    def _connect(self, name: str, transcript: Transcript) -> Link:
        connect = real_links(self._job.station, PollingClock(self._poll), self._before_command)
        self._links[name] = connect(name, transcript)
        return self._links[name]

    def _poll(self) -> None:
        self._interrupts.poll()

    def _before_command(self, _: bytes) -> None:
        with self._taken_over:
            self._poll()

    def _watchdog(self, folder: Path) -> AbstractContextManager[None]:
        return self._watch.over(folder, input_copy(folder, "station"), self._job.part.channels, self._job.rails)

    def _take_over(self, folder: Path) -> None:
        """Switches off for a run that has not heard its stop, as when a script sleeps. The run confirms it later."""
        from bdbench.bench.safety.emergency_off import emergency_off

        station = self._job.station
        with self._taken_over:
            if self._interrupts.is_switching_off:  # to open its meter's relay now would hide a charged rail
                return
            for name in switched(station):
                if name in self._links:  # a unit may take only one client
                    self._links[name].stays_open = False
                    with suppress(Exception):
                        self._links[name].close()
            clock = WallClock()
            with transcript_in(folder / "lid", clock) as transcript:
                rack = Rack(station, clock, real_links(station, clock), transcript)
                with closing(emergency_off(rack, self._job.rails)) as reports:
                    problems = next(reports).problems
        outcome = ". ".join(problems) or "Every output is off, but the board may still be charged"
        log.warning("%s. %s", self._interrupts.ask(), outcome)


@contextmanager
def real_backend(job: Job) -> Iterator[Backend]:
    """Holds the job's real instruments for one run. Raises InputError if they are in use, or the lid is open."""
    doing = job.part.name
    if job.serial:
        doing += f", serial {job.serial!r}"
    with closing(OpenStation(job, doing)) as station:
        objection = station.lid.objection() if station.lid else ""
        if objection:
            raise InputError(f"{job.station.path}: {objection}. No test starts until the lid reads closed")
        yield station.backend()
