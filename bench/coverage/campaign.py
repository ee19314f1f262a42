"""Runs a profile against faults, on every core."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from functools import cache
from multiprocessing import get_context
from typing import Any, TypeVar

from bdbench.bench.diagnosis.catalogue import Catalogue, Suspect
from bdbench.bench.diagnosis.dictionary import Signature, symptoms_of
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import Job
from bdbench.bench.execution.records import catalogue_of, dictionary_of
from bdbench.bench.execution.sequencer import Progress
from bdbench.bench.sim.simulation import Simulation
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.formatting import measured
from bdbench.reports.record import Measurement, Record
from bdbench.testplans.steps import Plan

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
    cached = dictionary.own()
    if _SOUND not in cached:
        dictionary.add(_sound_board(job, progress))
    known = {}
    for name, signature in cached.items():
        is_thorough_enough = signature.every_step or not every_step
        if name in names and is_thorough_enough:
            known[name] = signature
    # The board's faults come last in the list and take longest, and one core should not end up alone with them.
    waiting = [(name, every_step) for name in reversed(names) if name not in known]
    for signature in spread(recipe, _signature, waiting, cores):
        dictionary.add(signature)
        known[signature.fault] = signature
        progress(len(known), len(names), signature.fault)
    return {name: known[name] for name in names}


def _sound_board(job: Job, progress: Progress) -> Signature:
    """Runs a board with no fault, and raises InputError if it fails: that step would seem to catch every fault."""
    record = dry_run(job, Simulation(), progress=progress)
    if record.verdict in ("FAIL", "ERROR"):
        cause = _first_failure(record)
        raise InputError(f"Coverage cannot be measured, as a board with no fault ends in {record.verdict}: {cause}")
    return Signature(_SOUND, record.verdict, frozenset(), {}, (), every_step=True)


def _first_failure(record: Record) -> str:
    for measurement in record.measurements:
        if measurement.verdict in ("FAIL", "ERROR"):
            return f"{measurement.id}: {measurement.note or measured(measurement)}"
    return record.errors[0]


def spread(
    recipe: Recipe, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]], cores: int | None = None
) -> Iterator[T]:
    """Calls `work(job, *task)` for each task, on several cores. Yields the results in the order in which they end."""
    if not cores:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    # Not forked: the progress bar has a thread, and Windows could not do it anyway.
    pool = ProcessPoolExecutor(cores, get_context("spawn"), _adopt, (recipe,))
    try:
        futures = [pool.submit(_with_the_job, work, task) for task in tasks]
        for done in as_completed(futures):
            yield done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(recipe: Recipe) -> None:
    """Starts a worker process, which then loads the job only once."""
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
    """Runs the plan against one fault in simulation, and returns what it showed.

    A board's fault gets a whole run, as a user would make it. A chip's meets the steps that concern it first, and the
    others only if those miss it.
    """
    is_whole = every_step or suspect.fault.kind == "board"
    if every_step or not is_whole:
        job = replace(job, policy=replace(job.policy, stop_after=None if every_step else _ENOUGH))
    everything = set(job.selected())
    rounds = [everything] if is_whole else _rounds(suspect, job.plan, everything)
    left = everything
    made: list[Measurement] = []
    verdict = "PASS"
    note = ""
    damaged = False
    for wanted in rounds:
        ids = left & _whole_steps(job.plan, wanted)
        if not ids:
            continue
        left = left - ids
        record = dry_run(job, Simulation(faults=[suspect.fault.name]), ids)
        if record.verdict == "ERROR" and ids != everything:  # a step that was left out may have kept it from that
            return signature_of(job, replace(suspect, aimed={}, near=frozenset(everything)), every_step)
        made += record.measurements
        damaged = "damage" in record.simulation
        if record.verdict != "PASS":
            verdict = record.verdict
            note = _first_trouble(record)
        if verdict in ("FAIL", "ERROR"):
            break
    return Signature(
        fault=suspect.fault.name,
        verdict=verdict,
        tried=frozenset(measurement.id for measurement in made),
        symptoms=symptoms_of(made),
        failed=tuple(measurement.id for measurement in made if measurement.verdict == "FAIL"),
        every_step=every_step,
        note=note,
        damaged=damaged,
    )


def _rounds(suspect: Suspect, plan: Plan, everything: Collection[str]) -> list[Collection[str]]:
    """The measurements to try against a fault, in rounds that widen.

    Production misses most faults of the chip by design. One that its own steps miss counts as an escape without more
    ado, which can only understate coverage. So does one that they can only warn of.
    """
    rounds: list[Collection[str]] = []
    if suspect.is_a_repeat:
        rounds.append(suspect.aimed)
    rounds.append(suspect.near)
    if not (suspect.is_local and (plan.profile == "production" or suspect.only_warns)):
        rounds.append(everything)
    return rounds


def _whole_steps(plan: Plan, wanted: Collection[str]) -> set[str]:
    """The ids of all the measurements of each step that makes one of the `wanted`."""
    ids: set[str] = set()
    for step in plan.steps:
        if any(check.id in wanted for check in step.checks):
            ids |= step.ids
    return ids


def _first_trouble(record: Record) -> str:
    """Why a run ended in neither PASS nor FAIL, or what it destroyed. Otherwise nothing."""
    for measurement in record.measurements:
        if measurement.verdict == "ERROR":
            return f"{measurement.id}: {measurement.note}"
    if record.errors:
        return record.errors[0]
    damage = record.simulation.get("damage")
    if damage:
        return damage
    if record.verdict == "INCOMPLETE" and record.not_run:
        return f"{record.not_run[0].id}: {record.not_run[0].reason}"
    return ""
