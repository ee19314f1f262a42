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
from bdbench.reports.transcript import TEXT, Transfer, load_transcript


def replay(
    part: str | Path,
    folder: str | Path,
    *,
    steps: str | Path | None = None,
    out: str | Path = "results",
    progress: Progress | None = None,
) -> Run:
    """Runs today's plan for `part` against the transcript in `folder`, with that run's board, station and selection.

    Any difference from that run is an ERROR.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a run's folder")
    original = load_record(folder)
    loaded = load_part(part)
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
    job = replace(job, replay_of=folder.resolve().name)
    playback = _Playback(folder, original)
    if job.station.has_manual_leads:
        job = with_forecast(job, Absent())
    backend = Backend(playback.connect, playback.clock, original.simulation, review=playback.review)
    return execute(job, backend, Path(out), progress)


def _of_another_release(original: Record) -> tuple[str, ...]:
    """A notice if the run was made with other procedures. It is still replayed: its steps may be unchanged."""
    if original.procedures == PROCEDURES:
        return ()
    return (
        f"This transcript is from another release of bdbench ({original.version}), and can be replayed only with that "
        "release's procedures. Install that release to replay it; its record and its report open here as they are.",
    )


class _Playback:
    """Plays a transcript back, and checks the order of commands across instruments. Each link checks its own."""

    def __init__(self, folder: Path, original: Record) -> None:
        self.clock = VirtualClock()
        self._original = original
        self._transfers = list(load_transcript(folder))
        self._due: deque[tuple[int, Transfer]] = deque()  # the commands to come, each with its line in the transcript
        for line, transfer in enumerate(self._transfers, 2):
            if transfer.direction == ">":
                self._due.append((line, transfer))
        self._difference = ""

    def connect(self, name: str, log: Transcript) -> Link:
        def follow(name: str, direction: str, data: bytes) -> None:
            if direction == ">":
                self._due.popleft()
            log(name, ">" if direction == ">" else "<", data)

        recording = ((transfer.direction, transfer.data) for transfer in self._transfers if transfer.name == name)
        link = ReplayLink(name, recording, self.clock, follow)
        link.before_command = partial(self._expect, link)
        return link

    def _expect(self, link: Link, message: bytes) -> None:
        """Raises InstrumentError for the first command that departs from the transcript, and for all after it."""
        if not self._difference and not self._is_next(link, message):
            self._difference = self._differs(f"sends {link.name} {_shown(message)}")
        if self._difference:
            raise InstrumentError(self._difference)

    def _is_next(self, link: Link, message: bytes) -> bool:
        if not self._due:
            return False
        _, recorded = self._due[0]
        # After a fault, and on some serial units, the link asks its probe first.
        probe = link.wire.encode(link.wire.probe)
        return recorded.name == link.name and recorded.data in (message, probe)

    def _differs(self, replayed: str) -> str:
        if not self._due:
            return f"The replay {replayed}, where {TEXT} has ended"
        line, recorded = self._due[0]
        return f"The replay {replayed}, where line {line} of {TEXT} sends {recorded.name} {_shown(recorded.data)}"

    def review(self, record: Record) -> Record:
        """The replay's record, with an error for each way in which it differs from the original."""
        original = self._original
        notice = _of_another_release(original)
        record = replace(record, bench_time_s=original.bench_time_s, warnings=original.warnings)
        difference = self._difference
        if not difference and self._due:
            difference = self._differs("ends")
        if difference:
            return replace(record, errors=(*notice, difference))  # every other error only follows from it
        changes = _changed_results(original, record)
        if changes:
            return replace(record, errors=(*notice, *record.errors, *changes))
        return replace(record, warnings=(*record.warnings, *notice))


def _changed_results(original: Record, replayed: Record) -> list[str]:
    """A message for each measurement that the two records do not agree on."""
    was = {measurement.id: measurement for measurement in original.measurements}
    now = {measurement.id: measurement for measurement in replayed.measurements}
    changes = []
    for id_ in was | now:
        if id_ in was and id_ in now and _agree(was[id_], now[id_]):
            continue
        changes.append(f"The replay gives {id_} as {_result(now.get(id_))}, where the run gave {_result(was.get(id_))}")
    return changes


def _shown(message: bytes) -> str:
    return repr(message.removesuffix(b"\n"))[1:]


def _agree(one: Measurement, other: Measurement) -> bool:
    """Whether two results are the same but for the last digits, which another processor or numpy may round apart."""
    close = math.isclose(one.value or 0.0, other.value or 0.0, rel_tol=1e-6, abs_tol=1e-6 * (one.uncertainty or 0.0))
    return close and (one.verdict, one.observed) == (other.verdict, other.observed)


def _result(measurement: Measurement | None) -> str:
    if not measurement:
        return "nothing"
    value = measurement.observed
    if measurement.value is not None:
        value = f"{measurement.value:.8g} {measurement.unit}".strip()
    return f"{measurement.verdict} ({value})" if value else measurement.verdict
