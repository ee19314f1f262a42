"""Measures a profile's fault coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bdbench.bench.coverage.campaign import Recipe, run_campaign
from bdbench.bench.diagnosis.catalogue import Suspect
from bdbench.bench.diagnosis.dictionary import Signature
from bdbench.bench.execution.records import catalogue_of
from bdbench.bench.execution.sequencer import Progress
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reports.coverage import Coverage, Trial
from bdbench.testplans.checks import matches


def measure_coverage(
    recipe: Recipe,
    only: Sequence[str] = (),
    progress: Progress = lambda *_: None,
    *,
    every_step: bool = False,
    cores: int | None = None,
) -> Coverage:
    """Runs the job's plan against each fault, or against those that match a pattern in `only`.

    With `every_step`, the unobservable ones are tried too.
    """
    job = recipe()
    suspects = catalogue_of(job).suspects
    for pattern in only:
        if not any(matches(name, [pattern]) for name in suspects):
            raise InputError(f"--fault: {unknown('fault', pattern, suspects)}")
    if only:
        suspects = {name: suspect for name, suspect in suspects.items() if matches(name, only)}
    names = [name for name, suspect in suspects.items() if every_step or not suspect.unobservable]
    signatures = run_campaign(recipe, names, progress, every_step=every_step, cores=cores)
    step_of = {}  # a step goes by the id of its first measurement
    for step in job.plan.steps:
        for check in step.checks:
            step_of[check.id] = step.checks[0].id
    trials = [_trial(suspect, signatures.get(name), step_of) for name, suspect in suspects.items()]
    steps = list(dict.fromkeys(step_of.values()))
    return Coverage(job.part.name, job.plan.profile, steps, trials, every_step)


def _trial(suspect: Suspect, signature: Signature | None, step_of: Mapping[str, str]) -> Trial:
    """How one fault fared, step by step. One that was not run has no signature."""
    fault = suspect.fault
    not_run = Trial(fault.name, fault.kind, fault.subject, fault.what, suspect.unobservable, verdict=None)
    if not signature:
        return not_run
    return replace(
        not_run,
        verdict=signature.verdict,
        tried=frozenset(step_of[name] for name in signature.tried),
        caught_by=tuple(dict.fromkeys(step_of[name] for name in signature.failed)),
        note=signature.note,
    )
