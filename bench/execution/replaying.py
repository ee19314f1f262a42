"""Runs a plan again against the transcript of an earlier run, with no instruments."""

import math
from collections import deque
from dataclasses import replace
from functools import partial
from pathlib import Path

from bdbench.bench.execution.backend import Backend
from bdbench.bench.execution.dry_run import with_forecast
from bdbench.bench.execution.job import input_copy, load_job
from bdbench.bench.execution.records import PROCEDURES
from bdbench.bench.execution.sequencer import Progress
from bdbench.bench.execution.session import Run, execute
from bdbench.bench.fixture.manual.operator import Absent
from bdbench.instruments.clocks import VirtualClock
from bdbench.instruments.links import Link, Transcript
from bdbench.instruments.replay import ReplayLink
from bdbench.instruments.roles import InstrumentError
from bdbench.reference_models.part import load_part
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.record import Measurement, Record
from bdbench.reports.storage import load_record
from bdbench.reports.transcript import TEXT, load_transcript


def replay(
    part: str | Path,
    folder: str | Path,
    *,
    steps: str | Path | None = None,
    out: str | Path = "results",
    progress: Progress | None = None,
) -> Run:
    """Today's plan for `part`, on that run's board, station and selection. Any difference from it is an ERROR."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a run's folder")
    original, loaded = load_record(folder), load_part(part)
    if original.part != loaded.name:
        raise InputError(f"{folder}: is a run of the {original.part}, not of the {loaded.name}")
    if "steps" in original.sources and not steps:  # a run's folder may be a stranger's, so its code is not run unasked
        raise InputError(f"{folder}: ran steps of the user's own; name their file with --steps")
    try:
        job = load_job(
            part,
            station=input_copy(folder, "station"),
            board=input_copy(folder, "board"),
            only=original.only,
            profile=original.profile,
            limits=next((folder / "inputs").glob("limits.*"), None),
            steps=steps,
            guard_band=original.guard_band,
            keep_going=original.keep_going,
        )
    except InputError as error:
        raise InputError("\n".join([*_of_another_release(original), str(error)])) from None
    job, script = replace(job, replay_of=folder.resolve().name), _Script(folder, original)
    if job.station.has_manual_leads:
        job = with_forecast(job, Absent())
    return execute(
        job, Backend(script.connect, script.clock, original.simulation, review=script.review), Path(out), progress
    )


def _of_another_release(original: Record) -> tuple[str, ...]:
    """The notice for such a run, or nothing. Its replay is still tried: the steps that it made may be unchanged."""
    if original.procedures == PROCEDURES:
        return ()
    return (
        f"This transcript is from another release of bdbench ({original.version}), and can be replayed only with that "
        "release's procedures. Install that release to replay it; its record and its report open here as they are.",
    )


class _Script:
    """Each link follows its own instrument's commands. This follows their order across instruments."""

    def __init__(self, folder: Path, original: Record) -> None:
        self.clock = VirtualClock()
        self._original = original
        self._transfers = list(load_transcript(folder))
        self._due = deque((line, each) for line, each in enumerate(self._transfers, 2) if each.direction == ">")
        self._difference = ""

    def connect(self, name: str, log: Transcript) -> Link:
        def follow(name: str, direction: str, data: bytes) -> None:
            if direction == ">":
                self._due.popleft()
            log(name, ">" if direction == ">" else "<", data)

        recording = ((each.direction, each.data) for each in self._transfers if each.name == name)
        link = ReplayLink(name, recording, self.clock, follow)
        link.before_command = partial(self._expect, link)
        return link

    def _expect(self, link: Link, message: bytes) -> None:
        # After a fault, and on some serial units, the link asks its probe first.
        allowed = {(link.name, message), (link.name, link.wire.encode(link.wire.probe))}
        if not self._difference and not (self._due and (self._due[0][1].name, self._due[0][1].data) in allowed):
            self._difference = self._differs(f"sends {link.name} {_shown(message)}")
        if self._difference:
            raise InstrumentError(self._difference)

    def _differs(self, replayed: str) -> str:
        if not self._due:
            return f"The replay {replayed}, where {TEXT} has ended"
        line, recorded = self._due[0]
        return f"The replay {replayed}, where line {line} of {TEXT} sends {recorded.name} {_shown(recorded.data)}"

    def review(self, record: Record) -> Record:
        original = self._original
        notice = _of_another_release(original)
        record = replace(record, bench_time_s=original.bench_time_s, warnings=original.warnings)
        if difference := self._difference or (self._due and self._differs("ends")):
            return replace(record, errors=(*notice, difference))  # every other error only follows from it
        was, now = ({each.id: each for each in side.measurements} for side in (original, record))
        changes = (
            f"The replay gives {id_} as {_result(now.get(id_))}, where the run gave {_result(was.get(id_))}"
            for id_ in was | now
            if not (id_ in was and id_ in now and _agree(was[id_], now[id_]))
        )
        if errors := tuple(changes):
            return replace(record, errors=(*notice, *record.errors, *errors))
        return replace(record, warnings=(*record.warnings, *notice))


def _shown(message: bytes) -> str:
    return repr(message.removesuffix(b"\n"))[1:]


def _agree(one: Measurement, other: Measurement) -> bool:
    """Another processor or numpy may round the last digits differently."""
    close = math.isclose(one.value or 0.0, other.value or 0.0, rel_tol=1e-6, abs_tol=1e-6 * (one.uncertainty or 0.0))
    return close and (one.verdict, one.observed) == (other.verdict, other.observed)


def _result(measurement: Measurement | None) -> str:
    if not measurement:
        return "nothing"
    value = measurement.observed if measurement.value is None else f"{measurement.value:.8g} {measurement.unit}".strip()
    return f"{measurement.verdict} ({value})" if value else measurement.verdict
