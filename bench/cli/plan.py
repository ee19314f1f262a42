"""The command that shows a plan, and what a station would make of it, before anything is powered."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.reports.record import Measurement, Record
    from bdbench.testplans.accounting import Account
    from bdbench.testplans.checks import Check
    from bdbench.testplans.steps import Plan

_LISTED = 3  # of the measurements that cover a component
_DECLARED = (
    "id",
    "title",
    "protection",
    "parameter",
    "unit",
    "low",
    "expected",
    "high",
    "wanted",
    "limit_source",
    "basis",
)


@click.command()
@click.argument("part")
@click.option(
    "--station", type=options.PATH, metavar="FILE", help="Also its uncertainties, its time, and what it cannot do."
)
@options.board
@options.profile
@options.limits
@options.guard_band
@options.as_json
def plan(
    part: str,
    station: Path | None,
    board: Path | None,
    profile: str,
    limits: Path | None,
    guard_band: float | None,
    as_json: bool,
) -> None:
    """Show the measurements that a run makes, with their limits."""
    from bdbench.bench.cli import terminal
    from bdbench.bench.execution.dry_run import dry_run
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.bench.execution.job import load_job, load_plan
    from bdbench.bench.sim.simulation import Simulation
    from bdbench.testplans.accounting import accounts

    with options.bad_input(), terminal.progress_bar() as progress:
        inputs = Inputs(part, board)
        derived, _ = load_plan(inputs, profile, limits)
        components = accounts(inputs.part, inputs.board, derived)
        tried = None
        if station:
            job = load_job(
                part,
                station=station,
                board=board,
                profile=profile,
                limits=limits,
                guard_band=guard_band,
                keep_going=True,
            )
            tried = dry_run(job, Simulation(), progress=progress)
    rows = _rows(derived, tried)
    if as_json:
        document = _document(inputs.part.name, derived, rows, tried)
        document["components"] = [_component_entry(account) for account in components]
        options.echo_json(document)
    else:
        _show(derived, rows, tried)
        _show_components(components)
        _sum_up(inputs.part.name, derived, components, tried)


def _rows(derived: Plan, tried: Record | None) -> list[tuple[Measurement, dict[str, Any]]]:
    """Each measurement as it is declared, with what is known of it besides."""
    from bdbench.bench.execution.verdicts import without_a_value

    made = {measurement.id: measurement for measurement in tried.measurements} if tried else {}
    rows = []
    for step in derived.steps:
        for check in step.checks:
            more: dict[str, Any] = {"mode": step.mode, "step": step.checks[0].id}
            if tried:
                more |= _on_the_station(check, made.get(check.id))
            rows.append((without_a_value(check, "ERROR", ""), more))
    return rows


def _on_the_station(check: Check, made: Measurement | None) -> dict[str, float | None]:
    """A check's uncertainty, test uncertainty ratio and time, from the measurement that the dry run made of it."""
    from bdbench.reference_models.window import Window

    if not made:
        return {"uncertainty": None, "tur": None, "bench_time_s": None}
    ratio = None
    if made.uncertainty and isinstance(check.limit, Window):
        # As ANSI/NCSL Z540.3 has it: the span of the window over that of ±U.
        ratio = check.limit.width / (2 * made.uncertainty)
    return {"uncertainty": made.uncertainty, "tur": ratio, "bench_time_s": made.bench_time_s}


def _cannot(tried: Record) -> dict[str, str]:
    """By id, why the station cannot make a measurement. A typical board that does not pass is its doing too."""
    reasons = {}
    for measurement in tried.measurements:
        if measurement.verdict in ("FAIL", "ERROR"):
            reasons[measurement.id] = measurement.note or f"A typical board ends in {measurement.verdict}"
    for omitted in tried.not_run:
        reasons[omitted.id] = omitted.reason
    return reasons


def _document(
    part: str, derived: Plan, rows: list[tuple[Measurement, dict[str, Any]]], tried: Record | None
) -> dict[str, object]:
    measurements = []
    for measurement, more in rows:
        declared = {key: getattr(measurement, key) for key in _DECLARED}
        measurements.append(declared | more)
    document: dict[str, object] = {
        "part": part,
        "profile": derived.profile,
        "measurements": measurements,
        "untestable": [vars(exclusion) for exclusion in derived.untestable],
        "not_applicable": [vars(exclusion) for exclusion in derived.not_applicable],
    }
    if tried:
        document["bench_time_s"] = tried.bench_time_s
        document["cannot"] = [{"id": name, "reason": reason} for name, reason in _cannot(tried).items()]
        document["waived"] = [{"id": omitted.id, "reason": omitted.reason} for omitted in tried.waived]
    return document


def _component_entry(account: Account) -> dict[str, object]:
    return {
        "name": account.component.name,
        "between": account.component.between,
        "value": account.component.value,
        "covered_by": account.measurements,
        "only_if_open": account.only_if_open,
    }


def _show(derived: Plan, rows: list[tuple[Measurement, dict[str, Any]]], tried: Record | None) -> None:
    from bdbench.bench.cli import terminal
    from bdbench.reports.formatting import MISSING, quantity, window

    def cells(measurement: Measurement, more: dict[str, Any]) -> list[str]:
        declared = [measurement.id, measurement.title, more["mode"], window(measurement), measurement.limit_source]
        if not tried:
            return declared
        ratio = f"{math.floor(10 * more['tur']) / 10:g}" if more["tur"] else MISSING
        time = MISSING if more["bench_time_s"] is None else f"{more['bench_time_s']:.2f} s"
        return [*declared, quantity(more["uncertainty"], measurement.unit), ratio, time]

    headings = ["Measurement", "What", "Mode", "Window", "Source"]
    if tried:
        headings += ["U", "TUR", "Time"]
    terminal.table("", headings, [cells(measurement, more) for measurement, more in rows])
    untestable = ((exclusion.id, exclusion.reason) for exclusion in derived.untestable)
    terminal.table("No bench can test these", ("Row", "Reason"), untestable)
    left_out = ((exclusion.id, exclusion.reason) for exclusion in derived.not_applicable)
    terminal.table("Not applicable to this board", ("Measurement", "Reason"), left_out)


def _show_components(components: list[Account]) -> None:
    from bdbench.bench.cli import terminal

    rows = []
    for account in components:
        component = account.component
        covered = terminal.first_few(account.measurements, _LISTED) or "Nothing"
        if account.only_if_open:
            covered += ", if it is open"
        rows.append([component.name, " to ".join(component.between), component.value, covered])
    terminal.table("Components", ("Name", "From", "Value", "Covered by"), rows)


def _sum_up(part: str, derived: Plan, components: list[Account], tried: Record | None) -> None:
    from bdbench.bench.fixture.manual.terminal import limits_of_a_station

    uncovered = [account.component.name for account in components if not account.measurements]
    if uncovered:
        click.echo(f"Nothing covers {len(uncovered)} of the {len(components)} components: {', '.join(uncovered)}")
    click.echo(f"{part}: {len(derived.checks)} measurements in {len(derived.steps)} steps")
    if tried:
        click.echo(f"Expected bench time: {tried.bench_time_s:.0f} s, from a simulation of this station.")
        cannot = _cannot(tried)
        click.echo(limits_of_a_station(cannot) if cannot else "This station can make every one that it does not waive.")
        click.echo("\n".join([f"It waives {len(tried.waived)}.", *tried.errors, *tried.warnings]))
