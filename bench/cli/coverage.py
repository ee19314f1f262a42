"""Commands that say how good a plan is."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.reports.coverage import Coverage


@click.command()
@click.argument("part")
@options.board
@options.as_json
def faults(part: str, board: Path | None, as_json: bool) -> None:
    """List the faults that --fault can inject."""
    from bdbench.bench.cli import terminal
    from bdbench.bench.diagnosis.catalogue import Catalogue
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.testplans import derive_plan

    with options.bad_input():
        inputs = Inputs(part, board)
        suspects = Catalogue(inputs.part, inputs.board, derive_plan(inputs.part, inputs.board)).suspects
    entries = []
    rows = []
    for name, suspect in suspects.items():
        fault = suspect.fault
        unobservable = suspect.unobservable
        entries.append(
            {"name": name, "kind": fault.kind, "description": fault.description, "unobservable": unobservable}
        )
        rows.append((name, fault.kind, fault.description, unobservable or ""))
    if as_json:
        options.echo_json(entries)
    else:
        terminal.table("", ("Fault", "Kind", "What", "Said to have no effect"), rows)


@click.command()
@click.argument("part")
@options.profile
@options.board
@click.option("--station", type=options.PATH, metavar="FILE", help="Simulate your station, in place of the example.")
@options.limits
@options.guard_band
@click.option("--fault", "only", multiple=True, metavar="GLOB", help="Only the faults whose names match.")
@click.option("--every-step", is_flag=True, help="Try every fault against the whole plan. This takes far longer.")
@click.option("--min-caught", type=float, metavar="PCT", help="Exit 1 if less of the faults with an effect is caught.")
@click.option("--cores", type=click.IntRange(1), metavar="N", help="How many to use; all of them by default.")
@click.option("--out", type=options.PATH, default="results", metavar="DIR", help="Where the HTML matrix goes.")
@options.as_json
def coverage(
    part: str,
    profile: str,
    board: Path | None,
    station: Path | None,
    limits: Path | None,
    guard_band: float | None,
    only: tuple[str, ...],
    every_step: bool,
    min_caught: float | None,
    cores: int | None,
    out: Path,
    as_json: bool,
) -> int:
    """Run a profile against every fault, in simulation. It goes on where an interrupted one stopped."""
    from bdbench.bench.cli import terminal
    from bdbench.bench.coverage.tally import measure_coverage
    from bdbench.bench.execution.job import load_job
    from bdbench.reports.coverage import write_matrix

    if min_caught is not None and not 0 <= min_caught <= 100:
        raise click.BadParameter("must be a percentage, from 0 to 100", param_hint="--min-caught")
    recipe = partial(
        load_job, part, station=station, board=board, profile=profile, limits=limits, guard_band=guard_band
    )
    with options.bad_input(), terminal.progress_bar() as progress:
        found = measure_coverage(recipe, only, progress, every_step=every_step, cores=cores)
    try:
        where = f"Matrix: {write_matrix(found, out / f'coverage_{found.part}_{profile}.html')}"
    except OSError as error:
        where = f"The matrix could not be written to {out}: {error.strerror}"
    if as_json:
        options.echo_json(_document(found))
    else:
        _show(found)
    click.echo(where, err=as_json)
    if min_caught is not None and found.percent < min_caught:
        return options.FAIL
    return options.PASS


def _document(found: Coverage) -> dict[str, object]:
    unobservable = {}
    for reason, names in found.exclusions.items():
        for name in names:
            unobservable[name] = reason
    return {
        "part": found.part,
        "profile": found.profile,
        "faults": len(found.trials),
        "observable": found.observable,
        "caught": found.caught,
        "escapes": [escape.fault for escape in found.escapes],
        "unobservable": unobservable,
        "damaging": [trial.fault for trial in found.trials if trial.damaged],
        "caught_by": {trial.fault: found.caught_by(trial) for trial in found.trials if trial.is_caught},
        "failed": {trial.fault: trial.failed for trial in found.trials if trial.is_caught},
        "redundant_steps": found.redundant,
    }


def _show(found: Coverage) -> None:
    from bdbench.bench.cli import terminal
    from bdbench.reports.coverage import HEADINGS

    caught = [(trial.fault, ", ".join(trial.failed)) for trial in found.trials if trial.is_caught]
    terminal.table("Caught", ("Fault", "By"), caught)
    if found.redundant:
        titles = ", ".join(map(found.step_title, found.redundant))
        terminal.table("", ("Steps that catch nothing of their own",), [(titles,)])
    excluded = ((", ".join(names), reason) for reason, names in found.exclusions.items())
    terminal.table("No effect", ("Faults", "Reason"), excluded)
    escapes = []
    for escape in found.escapes:
        escapes.append((escape.fault, f"{escape.subject} {escape.what}", f"{escape.verdict} {escape.note}"))
    terminal.table("Escapes", ("Fault", "What", "The run ended in"), escapes)
    terminal.table(f"{found.part}, {found.profile} profile (simulated)", HEADINGS, found.shares())


COMMANDS = (faults, coverage)
