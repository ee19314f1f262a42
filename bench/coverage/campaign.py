"""Runs a profile against faults, on every core."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from functools import cache
from multiprocessing import get_context
from typing import Any, TypeVar

from bdbench.bench.diagnosis.catalogue import Catalogue, Suspect
from bdbench.bench.diagnosis.dictionary import Signature, symptom
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import Job
from bdbench.bench.execution.records import catalogue_of, dictionary_of
from bdbench.bench.execution.sequencer import Progress
from bdbench.bench.sim.simulation import Simulation
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.formatting import measured
from bdbench.reports.record import Measurement

_ENOUGH = 4  # failed steps, to tell a fault by
_SOUND = ""  # the name in the cache of the board with no fault
Recipe = Callable[[], Job]  # each process loads the job for itself, so this must be picklable
T = TypeVar("T")
_recipe: Recipe


def run_campaign(
    recipe: Recipe, names: Sequence[str], progress: Progress, *, every_step: bool = False, cores: int | None = None
) -> dict[str, Signature]:
    """The signature of each of these faults, from the cache if it is there."""
    job = recipe()
    dictionary = dictionary_of(job)
    if _SOUND not in (cached := dictionary.own()):
        dictionary.add(_sound_board(job, progress))
    known = {name: each for name, each in cached.items() if name in names and each.every_step >= every_step}
    # The board's faults come last in the list and take longest, and one core should not end up alone with them.
    waiting = [(name, every_step) for name in reversed(names) if name not in known]
    for signature in spread(recipe, _signature, waiting, cores):
        dictionary.add(signature)
        known[signature.fault] = signature
        progress(len(known), len(names), signature.fault)
    return {name: known[name] for name in names}


def _sound_board(job: Job, progress: Progress) -> Signature:
    """A step that fails a board with no fault would seem to catch every fault."""
    record = dry_run(job, Simulation(), progress=progress)
    if record.verdict in ("FAIL", "ERROR"):
        bad = (
            f"{each.id}: {each.note or measured(each)}"
            for each in record.measurements
            if each.verdict in ("FAIL", "ERROR")
        )
        cause = next(bad, None) or record.errors[0]
        raise InputError(f"Coverage cannot be measured, as a board with no fault ends in {record.verdict}: {cause}")
    return Signature(_SOUND, record.verdict, frozenset(), {}, (), every_step=True)


def spread(
    recipe: Recipe, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]], cores: int | None = None
) -> Iterator[T]:
    """`work(job, *task)` for each task, in the order in which they end."""
    cores = cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None)
    # Not forked: the progress bar has a thread, and Windows could not do it anyway.
    pool = ProcessPoolExecutor(cores, get_context("spawn"), _adopt, (recipe,))
    try:
        for done in as_completed([pool.submit(_with_the_job, work, task) for task in tasks]):
            yield done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(recipe: Recipe) -> None:
    global _recipe
    _recipe = cache(recipe)


def _with_the_job(work: Callable[..., T], task: tuple[Any, ...]) -> T:
    return work(_recipe(), *task)


@cache
def _catalogue() -> Catalogue:
    return catalogue_of(_recipe())


def _signature(job: Job, name: str, every_step: bool) -> Signature:
    return signature_of(job, _catalogue().suspects[name], every_step)


def signature_of(job: Job, suspect: Suspect, every_step: bool = False) -> Signature:
    """The steps that concern the fault come first, and the others only if those miss it.

    Production misses most faults of the chip by design. One that its own steps miss counts as an escape without more
    ado, which can only understate coverage.
    """
    job = replace(job, policy=replace(job.policy, stop_after=None if every_step else _ENOUGH))
    everything, steps = set(job.selected()), job.plan.steps
    circles: list[Collection[str]] = [suspect.aimed] * suspect.is_a_repeat + [suspect.near]
    circles += [] if suspect.is_local and job.plan.profile == "production" else [everything]
    left = everything
    made: list[Measurement] = []
    verdict, note = "PASS", ""
    for circle in [everything] if every_step else circles:
        ids = left & {
            each.id for step in steps if any(each.id in circle for each in step.checks) for each in step.checks
        }
        if not ids:
            continue
        left = left - ids
        record = dry_run(job, Simulation(faults=[suspect.fault.name]), ids)
        if record.verdict == "ERROR" and ids != everything:  # a step that was left out may have kept it from that
            return signature_of(job, replace(suspect, aimed={}, near=frozenset(everything)), every_step)
        made += record.measurements
        troubles = [f"{each.id}: {each.note}" for each in record.measurements if each.verdict == "ERROR"]
        troubles += [*record.errors, *filter(None, [record.simulation.get("damage")])]
        troubles += [f"{each.id}: {each.reason}" for each in record.not_run if record.verdict == "INCOMPLETE"]
        if record.verdict != "PASS":
            verdict, note = record.verdict, next(iter(troubles), "")
        if verdict in ("FAIL", "ERROR"):
            break
    symptoms = {each.id: symptom(each) for each in made if each.verdict in ("FAIL", "WARN")}
    failed = tuple(each.id for each in made if each.verdict == "FAIL")
    return Signature(
        suspect.fault.name, verdict, frozenset(each.id for each in made), symptoms, failed, every_step, note
    )
