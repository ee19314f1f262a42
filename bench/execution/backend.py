"""Where runs take place: on real instruments, which are locked and watched over, or on their emulators."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from bdbench.bench.execution.job import Job, input_copy
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.safety.interrupts import Interrupts, PollingClock
from bdbench.bench.safety.rack import Connect, KeptLinks, real_links
from bdbench.bench.sim.simulation import SimulatedBench, Simulation
from bdbench.instruments.links import EmulatorLink, Link, Transcript
from bdbench.instruments.roles import Clock
from bdbench.reports.record import Record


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


def emulated_backend(bench: SimulatedBench, simulation: Simulation, clock: Clock) -> Backend:
    def connect(name: str, transcript: Transcript) -> Link:
        return EmulatorLink(name, bench.emulators[name], clock, transcript)

    return Backend(connect, clock, simulation.describe(), bench.damage, operator=bench.operator)


class OpenStation:
    """Real instruments, locked and watched over until `close`. Raises InputError if they are in use.

    With `keep_links` they also stay connected from one run to the next.
    """

    def __init__(self, job: Job, doing: str, *, keep_links: bool = False) -> None:
        # These are slow to import, and a simulated run has no use for them.
        from bdbench.bench.safety.lock import StationLock
        from bdbench.bench.safety.watchdog import Watch

        job.station.require_addresses()
        self._job = job
        self._held = ExitStack()
        self.lock = self._held.enter_context(StationLock(job.station, doing))
        self._watch = self._held.enter_context(closing(Watch(self.lock)))
        self._interrupts = Interrupts()
        self._connect = real_links(job.station, PollingClock(self._poll), self._poll)
        self._kept: KeptLinks | None = None
        if keep_links:
            self._kept = self._held.enter_context(closing(KeptLinks(job.station, self._connect)))

    def backend(self, ask: Callable[[], str] = str) -> Backend:
        """The backend for the next run. `ask` gives any further reason to stop that run."""
        if self._kept:
            self._interrupts.ignore()
            self._kept.drop_stale()
        self._interrupts = Interrupts(lambda: self._watch.reason_to_stop() or ask())
        connect = self._kept.connect if self._kept else self._connect
        return Backend(connect, PollingClock(self._poll), interrupts=self._interrupts, watchdog=self._watchdog)

    def close(self) -> None:
        self._held.close()

    def _poll(self, *_: object) -> None:
        self._interrupts.poll()

    def _watchdog(self, folder: Path) -> AbstractContextManager[None]:
        return self._watch.over(folder, input_copy(folder, "station"), self._job.part.channels, self._job.rails)


@contextmanager
def real_backend(job: Job) -> Iterator[Backend]:
    """Holds the job's real instruments for one run."""
    doing = job.part.name
    if job.serial:
        doing += f", serial {job.serial!r}"
    with closing(OpenStation(job, doing)) as station:
        yield station.backend()
