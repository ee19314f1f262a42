"""A job's record: what is known of it before the run, its conclusion, and its folder on disk."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from importlib.metadata import version
from pathlib import Path

from bdbench.bench.diagnosis.catalogue import Catalogue
from bdbench.bench.diagnosis.dictionary import Dictionary
from bdbench.bench.diagnosis.ranking import diagnose
from bdbench.bench.execution.bins import bin_of
from bdbench.bench.execution.job import Job, input_copy
from bdbench.bench.execution.sequencer import omission
from bdbench.bench.execution.verdicts import run_verdict
from bdbench.bench.safety.rack import overdue
from bdbench.bench.station.fit import relay_warnings
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.record import Omission, Record, Source
from bdbench.reports.storage import RunFolder
from bdbench.testplans.derive import derive_plan

PROCEDURES = 2  # raise it with a release whose procedures send other commands


def header_of(job: Job) -> Record:
    """The record before anything is measured. Raises InputError if production would rest on an overdue instrument."""
    part = job.part
    plan = job.plan
    station = job.station
    late = list(overdue(station, date.today()).values())
    is_real_production = plan.profile == "production" and not job.replay_of and not job.is_dry_run
    if late and is_real_production:
        raise InputError("\n".join(f"{station.path}: {notice}. Production is stopped." for notice in late))
    waived = [check for check in plan.checks if job.asks_for(check.id) and check.id in job.waivers]
    ruled_out = [exclusion for exclusion in plan.not_applicable if job.asks_for(exclusion.id)]
    return Record(
        part=part.name,
        serial=job.serial,
        lot=job.lot,
        operator=job.operator_name,
        attempt=job.attempt,
        simulated=False,
        profile=plan.profile,
        guard_band=job.policy.guard_band,
        keep_going=job.policy.stop_after is None,
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        version=version("bdbench"),
        procedures=PROCEDURES,
        only=job.only,
        replay_of=job.replay_of,
        warnings=(*late, *relay_warnings(part, job.board, station)),
        sources=sources_of(job),
        protections={key: row.name for key, row in (part.rows | part.untestable).items()},
        assumptions=part.assumptions + job.board.assumptions,
        waived=tuple(omission(check, job.waivers[check.id]) for check in waived),
        loosened=dict(job.limits.loosened) if job.limits else {},
        untestable=tuple(Omission(**vars(exclusion)) for exclusion in plan.untestable),
        not_applicable=tuple(Omission(**vars(exclusion)) for exclusion in ruled_out),
    )


def sources_of(job: Job) -> dict[str, Source]:
    return {kind: Source(file.name, file.revision, file.sha256) for kind, file in job.files.items()}


def with_damage(record: Record, damage: list[str]) -> Record:
    """The record, noting what the simulation destroyed.

    A faulty board may destroy itself, and has failed. Damage to any other is the bench's doing, and so an error.
    """
    if not damage:
        return record
    record = replace(record, simulation=record.simulation | {"damage": "; ".join(damage)})
    if run_verdict(record) == "FAIL":
        return record
    return replace(record, errors=(*record.errors, *damage))


def concluded(job: Job, record: Record) -> Record:
    """The record with its verdict, the bin that goes with that, and the likely causes of a failure."""
    record = replace(record, verdict=run_verdict(record))
    record = replace(record, bin=bin_of(job.part, record))
    if record.verdict != "FAIL" or job.is_dry_run:
        return record
    try:
        dictionary = dictionary_of(job).of_any_station()
        return replace(record, diagnosis=diagnose(catalogue_of(job), dictionary, record.measurements))
    except Exception as error:  # the results are still to be saved
        return replace(record, warnings=(*record.warnings, f"The failure could not be diagnosed: {error}"))


def catalogue_of(job: Job) -> Catalogue:
    full = job.plan if job.plan.profile == "full" else derive_plan(job.part, job.board)
    if job.limits:
        full = job.limits.applied_to(full)
    return Catalogue(job.part, job.board, full)


def dictionary_of(job: Job) -> Dictionary:
    hashes = [file.sha256 for kind, file in job.files.items() if kind != "station"]
    return Dictionary(job.plan, hashes, [job.station.sha256, str(job.policy.guard_band)])


def create_folder(out: Path, header: Record, job: Job) -> RunFolder:
    """Makes the run's folder, with a copy of each of the job's files. Raises InputError."""
    copies = _contents(job)
    try:
        folder = RunFolder.create(out, header)
        for kind, content in copies.items():
            path = input_copy(folder.path, kind, job.files[kind].path)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{out}: cannot hold the results: {error.strerror or error}") from error
    return folder


def _contents(job: Job) -> dict[str, bytes]:
    """The bytes of each of the job's files, by kind. Raises InputError if one has changed since it was read."""
    contents = {"station": job.station.text.encode()} if job.station.text else {}
    for kind, file in job.files.items():
        with suppress(OSError):
            if kind not in contents and file.path.is_file():  # a pipe cannot be read twice
                contents[kind] = file.path.read_bytes()
        if kind in contents and hashlib.sha256(contents[kind]).hexdigest() != file.sha256:
            raise InputError(f"{file.path}: has changed since it was read; run again")
    return contents


def save(folder: RunFolder, record: Record) -> Record:
    """Saves the record, and returns it as it stands afterwards: one that could not be saved is an ERROR."""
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
