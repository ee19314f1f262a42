"""All that the operator is shown. The page and the terminal draw this, and keep nothing of their own."""

from dataclasses import dataclass
from typing import Literal

from bdbench.bench.line.shift import Shift
from bdbench.reports import formatting
from bdbench.reports.record import Measurement, Record

Phase = Literal["securing", "ready", "lid", "testing", "prompt", "closed"]
Power = Literal["off", "live", "unknown"]
_POWER = {
    "off": "Board is off: safe to remove",
    "live": "Board is live: do not touch",
    "unknown": "Board is not confirmed off: do not touch",
}
_PAUSED = "Board is off: leave it in the fixture"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    word: str  # a run's verdict, or STOPPED
    bin: str = ""
    cause: str = ""
    details: tuple[str, ...] = ()
    folder: str = ""


@dataclass(frozen=True, kw_only=True)
class View:
    part: str
    station: str
    simulated: bool
    only: tuple[str, ...]
    contact: str
    operator: str | None
    lot: str | None
    shift: Shift
    phase: Phase = "securing"
    power: Power = "unknown"
    serial: str = ""
    retest: str = ""
    done: int = 0
    total: int = 0
    doing: str = ""
    prompt: tuple[str, ...] = ()
    outcome: Outcome | None = None
    trouble: str = ""  # with the station. Like the shift's hold, it keeps boards out until CONTINUE
    notice: str = ""  # the answer to the last scan
    refused: bool = False
    database: str = ""  # why it is behind

    @property
    def hold(self) -> str:
        return " ".join(filter(None, (self.trouble, self.shift.hold)))

    @property
    def power_text(self) -> str:
        """Says whether the board may be touched. In mid-test it must stay, or another is tested under its serial."""
        if self.power == "off" and self.phase not in ("ready", "closed"):
            return _PAUSED
        return _POWER[self.power]


def untested(cause: str, contact: str) -> Outcome:
    """The outcome of a test that left no record."""
    return Outcome(word="ERROR", cause=f"The board is untested. Call {contact}.", details=tuple(cause.splitlines()[:4]))


def outcome_of(record: Record, folder: str, stopped: bool, contact: str) -> Outcome:
    """What to tell the operator of a run."""
    word = str(record.verdict)
    reasons = list(dict.fromkeys(omitted.reason for omitted in record.not_run))
    if word == "PASS":
        cause = ""
        details = [f"{len(record.waived)} measurements are waived"] if record.waived else []
    elif word == "FAIL":
        cause = f"Likely cause: {record.diagnosis[0].summary}" if record.diagnosis else "The cause is not known"
        details = _findings(record, "FAIL")[:2]
    elif word == "INCOMPLETE" and stopped:
        word = "STOPPED"
        cause = "The board is untested. Scan it again to test it."
        details = reasons[-1:]
    else:
        cause = untested("", contact).cause
        errors = [*_findings(record, "ERROR"), *record.errors]
        details = (errors or reasons)[:3]
    faults = record.simulation.get("faults")
    if faults:
        details.append(f"The simulation gave this board the fault {faults}")
    sorted_into = f"Bin {record.bin.number}: {record.bin.name}" if record.bin else ""
    return Outcome(word=word, bin=sorted_into, cause=cause, details=tuple(details), folder=folder)


def _findings(record: Record, verdict: str) -> list[str]:
    """A line for each measurement with this verdict."""
    lines = []
    for measurement in record.measurements:
        if measurement.verdict == verdict:
            lines.append(f"{measurement.group}: {measurement.title}: {what_was_wrong(measurement)}")
    return lines


def what_was_wrong(measurement: Measurement) -> str:
    """What was found in place of what was wanted, or with no reading the measurement's note."""
    if measurement.value is None and not measurement.observed:
        return measurement.note
    return f"{formatting.measured(measurement)}, not {formatting.window(measurement)}"
