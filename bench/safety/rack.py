"""A station's instruments, from the first contact to the last."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from pathlib import Path

from bdbench.bench.fixture.safe_state import NotSafeError, make_safe, switch_off
from bdbench.bench.station import Station
from bdbench.instruments.links import Link, Transcript, open_link
from bdbench.instruments.roles import Clock, Identity, Instrument, InstrumentError
from bdbench.reports import transcript
from bdbench.reports.record import InstrumentEntry

Connect = Callable[[str, Transcript], Link]


def real_links(station: Station, clock: Clock, before_command: Callable[[bytes], None] | None = None) -> Connect:
    def connect(name: str, log: Transcript) -> Link:
        unit = station.instruments[name]
        link = open_link(name, unit.resource, clock, log, station.visa, baud=unit.baud, dtr_rts=unit.dtr_rts)
        link.before_command = before_command or link.before_command
        return link

    return connect


class KeptLinks:
    """Connections that outlast a run. Each run still has its own drivers, so it sends what a lone run would."""

    def __init__(self, station: Station, connect: Connect) -> None:
        self._station = station
        self._connect = connect
        self._links: dict[str, Link] = {}
        self._log: Transcript = lambda *_: None

    def connect(self, name: str, log: Transcript) -> Link:
        self._log = log
        # One that had a fault starts afresh, as it does in a replay.
        if name not in self._links or not self._links[name].connected:
            self._links[name] = self._connect(name, lambda *transfer: self._log(*transfer))
            self._links[name].stays_open = True
        return self._links[name]

    def drop_stale(self) -> None:
        """Tries each link, so that a dead one is dropped now and does not spoil the next board's run.

        An instrument may have been restarted, or have hung up on an idle client.
        """
        self._log = lambda *_: None
        for name, link in self._links.items():
            unit = self._station.instruments[name]
            with suppress(Exception):  # a link drops itself at a fault
                if link.connected:
                    unit.kind.driver(link, unit.cards).identify()

    def close(self) -> None:
        for link in self._links.values():
            link.stays_open = False
            with suppress(Exception):
                link.close()


def overdue(station: Station, today: date) -> dict[str, str]:
    """A warning for each instrument that is past its calibration date, by name."""
    warnings = {}
    for name, unit in station.instruments.items():
        due = unit.calibration_due
        if due and due < today:
            warnings[name] = f"{name} was due for calibration on {due}, so its stated accuracy may not hold"
    return warnings


def describe_fault(name: str, error: Exception) -> str:
    """What a driver raised, in words. An InstrumentError names its instrument already."""
    return str(error) if isinstance(error, InstrumentError) else f"{name}: {error!r}"


@contextmanager
def transcript_in(folder: Path, clock: Clock) -> Iterator[Transcript]:
    """Writes a transcript of traffic outside a run. A disk that fails is ignored: it must not keep a command back."""
    files = ExitStack()
    turn = threading.Lock()
    streams = []
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
        streams = [files.enter_context((folder / name).open("wb", 0)) for name in (transcript.TEXT, transcript.BLOCKS)]
        streams[0].write(transcript.HEADING)

    def log(name: str, direction: str, data: bytes) -> None:
        if streams:
            with turn, suppress(OSError):
                transcript.write_transfer(streams[0], streams[1], clock.now(), name, direction, data)

    with files:
        yield log


class Rack:
    """The drivers of a station's instruments. `instruments` holds those that have answered."""

    def __init__(self, station: Station, clock: Clock, connect: Connect, log: Transcript = lambda *_: None) -> None:
        self.station = station
        self.clock = clock
        self._connect = connect
        self._log = log
        self.instruments: dict[str, Instrument] = {}
        self.identities: dict[str, Identity] = {}
        self._interrupted = False

    @property
    def entries(self) -> tuple[InstrumentEntry, ...]:
        """The instruments that have answered, as a record lists them."""
        entries = []
        for name, identity in self.identities.items():
            resource = self.station.instruments[name].resource
            entries.append(InstrumentEntry(name=name, resource=resource, **vars(identity)))
        return tuple(entries)

    def reach(self, name: str) -> str:
        """Connects to an instrument and identifies it. Returns why it could not, or "".

        One that is not the model named is sent nothing more: it may be another bench's.
        """
        unit = self.station.instruments[name]
        link = self._connect(name, self._log)
        try:
            driver = unit.kind.driver(link, unit.cards)
            self.identities[name] = driver.identify()
        except Exception as error:  # a user's own driver may raise anything
            link.close()
            return describe_fault(name, error)
        except BaseException:
            link.close()
            raise
        self.instruments[name] = driver
        return ""

    def open(self, rails: Mapping[str, float]) -> None:
        """Reaches every instrument, and takes the station to the safe state from whatever the last user left."""
        try:
            self._prepare()
        except KeyboardInterrupt:
            self._interrupted = True
            raise
        unsafe = self.make_safe(rails)
        if unsafe:
            raise NotSafeError("\n".join(unsafe))

    def make_safe(self, rails: Mapping[str, float]) -> list[str]:
        """Takes the station to the safe state, and returns what could not be confirmed."""
        if self._interrupted:  # an early stop is no reason to leave instruments out
            self._interrupted = False
            with suppress(Exception):  # it shows again below
                self._prepare()
        return make_safe(self.station, self.instruments, self.clock, rails)

    def close(self) -> None:
        for instrument in self.instruments.values():
            with suppress(Exception):  # it is off by now, and the results are still to be saved
                instrument.close()

    def _prepare(self) -> None:
        unreached = [name for name in self.station.instruments if name not in self.instruments]
        faults = []
        for name in unreached:
            fault = self.reach(name)
            if fault:
                faults.append(fault)
        if faults:
            raise InstrumentError("\n".join(faults))
        # Off first, in the safe order; then reset, so that the meter that checks the rails can be trusted.
        switch_off(self.station, self.instruments)
        for instrument in self.instruments.values():
            instrument.reset()
