"""Measures a profile's fault coverage."""

from collections.abc import Sequence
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
    """Runs the job's plan against each fault, or against those that match a pattern in `only`."""
    job = recipe()
    suspects = catalogue_of(job).suspects
    for pattern in only:
        if not any(matches(name, [pattern]) for name in suspects):
            raise InputError(f"--fault: {unknown('fault', pattern, suspects)}")
    chosen = [name for name in suspects if not only or matches(name, only)]
    signatures = run_campaign(recipe, chosen, progress, every_step=every_step, cores=cores)
    trials = [_trial(suspects[name], signatures[name]) for name in chosen]
    left_out = [_untried(suspect) for name, suspect in suspects.items() if name not in signatures]
    steps = {}
    for step in job.plan.steps:
        steps[step.checks[0].id] = [check.id for check in step.checks]
    return Coverage(job.part.name, job.plan.profile, steps, trials, every_step, left_out)


def _untried(suspect: Suspect) -> Trial:
    fault = suspect.fault
    return Trial(fault.name, fault.kind, fault.subject, fault.what)


def _trial(suspect: Suspect, signature: Signature) -> Trial:
    """How one fault fared. A file's word that it has no effect holds only if the run showed none."""
    showed_nothing = signature.verdict == "PASS" and not signature.symptoms
    warned = f"Only a warning, from {', '.join(signature.symptoms)}" if signature.symptoms else ""
    return replace(
        _untried(suspect),
        excuse=suspect.unobservable if showed_nothing else None,
        verdict=signature.verdict,
        tried=signature.tried,
        failed=signature.failed,
        note=signature.note or ("" if signature.failed else warned),
        damaged=signature.damaged,
    )
