"""Measures a profile's fault coverage."""

from collections.abc import Mapping, Sequence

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
    """Runs the job's plan against each fault, or against those that match a pattern in `only`."""
    job = recipe()
    suspects = catalogue_of(job).suspects
    for pattern in only:
        if not any(matches(name, [pattern]) for name in suspects):
            raise InputError(f"--fault: {unknown('fault', pattern, suspects)}")
    if only:
        suspects = {name: suspect for name, suspect in suspects.items() if matches(name, only)}
    signatures = run_campaign(recipe, list(suspects), progress, every_step=every_step, cores=cores)
    step_of = {}  # a step goes by the id of its first measurement
    for step in job.plan.steps:
        for check in step.checks:
            step_of[check.id] = step.checks[0].id
    trials = [_trial(suspect, signatures[name], step_of) for name, suspect in suspects.items()]
    steps = list(dict.fromkeys(step_of.values()))
    return Coverage(job.part.name, job.plan.profile, steps, trials, every_step)


def _trial(suspect: Suspect, signature: Signature, step_of: Mapping[str, str]) -> Trial:
    """How one fault fared, step by step. A file's word that it has no effect holds only if the run showed none."""
    fault = suspect.fault
    showed_nothing = signature.verdict == "PASS" and not signature.symptoms
    warned = f"Only a warning, from {', '.join(signature.symptoms)}" if signature.symptoms else ""
    return Trial(
        fault=fault.name,
        kind=fault.kind,
        subject=fault.subject,
        what=fault.what,
        excuse=suspect.unobservable if showed_nothing else None,
        verdict=signature.verdict,
        tried=frozenset(step_of[name] for name in signature.tried),
        caught_by=tuple(dict.fromkeys(step_of[name] for name in signature.failed)),
        note=signature.note or ("" if signature.failed else warned),
        damaged=signature.damaged,
    )
