"""The run record: everything that a report, an export or a statistic is made from."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

FORMAT = 1

Verdict = Literal["PASS", "FAIL", "WARN", "ERROR"]
RunVerdict = Literal["PASS", "FAIL", "ERROR", "INCOMPLETE"]


class RecordError(Exception):
    """A stored run cannot be read. The message names the file and the cause."""


@dataclass(frozen=True, kw_only=True)
class NetWiring:
    """What the bench did with one net. Terminals and relays are written as in the station file."""

    net: str
    applied: str = ""
    source: str = ""
    read_by: tuple[str, ...] = ()
    open_link: str = ""  # the relay that had parted the pin from its components


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """How the bench stood for a measurement that did not pass."""

    mode: str = ""  # pin, board or unpowered
    strings: str = ""
    nets: tuple[NetWiring, ...] = ()
    command: str = ""  # that repeats it


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """A number against a window, or a behaviour (`observed`) against the model's (`wanted`)."""

    id: str
    title: str
    group: str  # heading that it is listed under
    protection: str | None = None
    aspect: str | None = None  # its column in the protection table
    parameter: str | None = None
    value: float | None = None
    unit: str = ""
    low: float | None = None
    expected: float | None = None
    high: float | None = None
    accept_low: float | None = None
    accept_high: float | None = None
    uncertainty: float | None = None
    observed: str | None = None
    wanted: str | None = None
    limit_source: str
    basis: str = ""  # where the limit comes from, in words
    verdict: Verdict
    marginal: bool = False
    note: str = ""
    capture: str | None = None
    bench_time_s: float = field(default=0.0, compare=False)  # since its step began, or since its last result
    evidence: Evidence | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class Omission:
    """A measurement that was not made, and why."""

    id: str
    reason: str
    protection: str | None = None
    aspect: str | None = None


@dataclass(frozen=True)
class Band:
    """Where the model expects a trace to stay between two times."""

    trace: str
    start: float
    stop: float
    low: float
    high: float
    label: str


@dataclass(frozen=True)
class Deadline:
    """When the model expects an edge on a trace."""

    trace: str
    earliest: float
    latest: float
    label: str


@dataclass(frozen=True)
class Edges:
    """The edges that a procedure picked on a trace. Of very many, `times` has only the first and the last ones."""

    trace: str
    level: float
    rising: bool
    count: int
    times: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Capture:
    name: str
    title: str
    start: float
    interval: float
    traces: dict[str, NDArray[np.float64]]
    bands: tuple[Band, ...] = ()
    deadlines: tuple[Deadline, ...] = ()
    edges: tuple[Edges, ...] = ()


@dataclass(frozen=True)
class Source:
    """A file that the run was made from."""

    name: str
    revision: str
    sha256: str


@dataclass(frozen=True, kw_only=True)
class InstrumentEntry:
    name: str
    maker: str
    model: str
    serial: str
    firmware: str
    resource: str


@dataclass(frozen=True)
class Bin:
    """Where a production line sorts a board. The number depends on the part file alone, not on the plan's order."""

    number: int
    name: str


@dataclass(frozen=True, kw_only=True)
class Cause:
    """Faults that the measurements cannot tell apart."""

    faults: tuple[str, ...]
    summary: str  # in a technician's words


@dataclass(frozen=True, kw_only=True)
class Record:
    format: int = FORMAT
    part: str
    serial: str | None
    lot: str | None = None
    operator: str | None = None
    attempt: int | None = None  # on a line: 1 for a serial's first test, more for a retest
    simulated: bool
    profile: str
    guard_band: float = 0.0  # in units of U; 0 is simple acceptance
    keep_going: bool = True  # after a failure
    verdict: RunVerdict = "INCOMPLETE"
    started: str  # ISO 8601, with its offset from UTC
    bench_time_s: float = 0.0
    version: str  # of bdbench
    procedures: int = 1  # their edition, on which a transcript depends
    only: tuple[str, ...] = ()
    replay_of: str | None = None  # the folder of the run whose transcript stood in for the instruments
    simulation: dict[str, str] = field(default_factory=dict)  # seed, fixed die values and faults, as typed
    sources: dict[str, Source] = field(default_factory=dict)  # by kind: part, board, station, limits
    instruments: tuple[InstrumentEntry, ...] = ()
    protections: dict[str, str] = field(default_factory=dict)  # key to name, in the datasheet's order
    assumptions: tuple[str, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    not_run: tuple[Omission, ...] = ()
    waived: tuple[Omission, ...] = ()
    loosened: dict[str, str] = field(default_factory=dict)  # by id: what a limits file widened, and why
    untestable: tuple[Omission, ...] = ()  # rows that no bench can test; they do not count against the run
    not_applicable: tuple[Omission, ...] = ()  # what the board's design rules out; nor do these
    errors: tuple[str, ...] = ()  # failures of the bench outside any measurement
    warnings: tuple[str, ...] = ()  # about the station; they do not change the verdict
    switched_off: bool = False  # outputs read back off and rails discharged
    bin: Bin | None = None  # of a PASS or a FAIL; a board with any other verdict is untested
    diagnosis: tuple[Cause, ...] = ()  # the likeliest first
