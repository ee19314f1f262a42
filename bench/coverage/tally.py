"""Measures a profile's fault coverage."""

from collections.abc import Sequence

from bdbench.bench.coverage.campaign import Recipe, run_campaign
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
    """`only` has patterns of faults. With `every_step`, the unobservable ones are tried too."""
    job = recipe()
    suspects = catalogue_of(job).suspects
    for pattern in only:
        if not any(matches(name, [pattern]) for name in suspects):
            raise InputError(f"--fault: {unknown('fault', pattern, suspects)}")
    suspects = {name: each for name, each in suspects.items() if not only or matches(name, only)}
    names = [name for name, each in suspects.items() if every_step or not each.unobservable]
    signatures = run_campaign(recipe, names, progress, every_step=every_step, cores=cores)
    step_of = {check.id: step.checks[0].id for step in job.plan.steps for check in step.checks}
    trials = []
    for name, suspect in suspects.items():
        about = name, suspect.fault.kind, suspect.fault.subject, suspect.fault.what, suspect.unobservable
        if found := signatures.get(name):
            caught_by = tuple(dict.fromkeys(map(step_of.__getitem__, found.failed)))
            tried = frozenset(map(step_of.__getitem__, found.tried))
            trials.append(Trial(*about, found.verdict, tried, caught_by, found.note))
        else:
            trials.append(Trial(*about, None))
    return Coverage(job.part.name, job.plan.profile, list(dict.fromkeys(step_of.values())), trials, every_step)
