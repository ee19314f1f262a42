"""Statistics in words and rows, the same in the terminal and on the page."""

from collections.abc import Iterable
from textwrap import shorten
from typing import NamedTuple

from bdbench.reports.database.queries import Past, Selection
from bdbench.reports.formatting import MISSING, quantity, span
from bdbench.reports.statistics.anova import GaugeStudy
from bdbench.reports.statistics.process import Capability
from bdbench.reports.statistics.summary import Study, Summary

_CAPABILITY = ("Limits", "Count", "Outside", "Mean", "SD within", "SD overall", "Cp", "Cpk", "Pp", "Ppk")
_COMPONENTS = {
    "repeatability": "Repeatability (EV)",
    "reproducibility": "Reproducibility (AV)",
    "operator": "… operator",
    "interaction": "… operator × part",
    "grr": "Gauge R&R (GRR)",
    "part": "Part (PV)",
    "total": "Total (TV)",
}


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def percent(value: float | None) -> str:
    """A percentage to one decimal, but never 100 % with a failure in it, nor 0 % with a pass."""
    if value is None:
        return MISSING
    if value not in (0, 100):
        value = min(max(value, 0.1), 99.9)
    return f"{value:.1f} %"


def index(value: float | None) -> str:
    return MISSING if value is None else f"{value:z.2f}"


def chance(p: float | None) -> str:
    if p is None:
        return MISSING
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def described(selection: Selection) -> str:
    chosen = {"lot": selection.lot, "station": selection.station, "from": selection.since, "until": selection.until}
    clauses = [f"{selection.part}", f"{selection.profile} profile"]
    clauses += [f"{word} {value}" for word, value in chosen.items() if value]
    warning = "SIMULATED: " if selection.simulated else ""
    return warning + ", ".join(clauses)


def yields(summary: Summary) -> Table:
    listed = list(summary.stations.items())
    if len(listed) > 1:
        listed.append(("All", summary.total))
    rows = []
    for name, counted in listed:
        shares = [percent(counted.first_pass_percent), percent(counted.final_percent)]
        rows.append([name, str(counted.boards), *shares, str(counted.runs), str(counted.untested)])
    return Table("Yield", ["Station", "Boards", "First pass", "Final", "Runs", "Untested runs"], rows)


def pareto(summary: Summary) -> Table:
    rows = []
    for failure in summary.pareto:
        shares = [percent(failure.percent), percent(failure.cumulative_percent)]
        rows.append([failure.measurement, _bin(failure.bin, failure.bin_name), str(failure.count), *shares])
    return Table("First failures", ["Measurement", "Bin", "Boards", "Share", "Cumulative"], rows)


def capabilities(studies: Iterable[Study]) -> Table:
    rows = []
    for study in studies:
        figures = capability(study.capability, study.test.unit)
        rows.append([study.test.measurement, *figures.values()])
    return Table("Capability", ["Measurement", *_CAPABILITY], rows)


def capability(found: Capability, unit: str) -> dict[str, str]:
    texts = [
        span(found.low, found.high, unit),
        str(found.count),
        str(found.outside),
        quantity(found.mean, unit),
        quantity(found.sigma_within, unit),
        quantity(found.sigma_overall, unit),
        *map(index, (found.cp, found.cpk, found.pp, found.ppk)),
    ]
    return dict(zip(_CAPABILITY, texts, strict=True))


def stations(study: Study) -> Table:
    rows = []
    for name, spread in study.stations.items():
        offset = spread.mean - study.capability.mean
        figures = [quantity(number, study.test.unit) for number in (spread.mean, offset, spread.sigma)]
        rows.append([name, str(spread.count), *figures])
    title = f"Station against station (one-way ANOVA, p: {chance(study.stations_p)})"
    return Table(title, ["Station", "Count", "Mean", "From the overall mean", "SD"], rows)


def anova(study: GaugeStudy) -> Table:
    rows = []
    for row in study.anova:
        squares = [f"{row.ss:.6g}", f"{row.ms:.6g}"]
        rows.append([row.source.capitalize(), str(row.df), *squares, index(row.f), chance(row.p)])
    return Table("Analysis of variance", ["Source", "DF", "SS", "MS", "F", "p"], rows)


def components(study: GaugeStudy, unit: str) -> Table:
    rows = []
    for key, name in _COMPONENTS.items():
        share = study.sigma[key] / study.sigma["total"]
        rows.append([name, quantity(study.sigma[key], unit), f"{100 * share:.2f} %", f"{100 * share**2:.2f} %"])
    return Table("Components", ["Source", "SD", "Of study variation", "Of variance"], rows)


def gauge_findings(study: GaugeStudy, left_out: int = 0) -> list[str]:
    size = f"Parts: {study.parts}. Operators: {study.operators}. Trials: {study.trials}."
    lines = [f"{size} {left_out} other readings are not part of the study." if left_out else size]
    if study.interaction_p is not None:
        fate = "is pooled into repeatability" if study.pooled else "is significant, and is kept"
        lines.append(f"The interaction (p: {chance(study.interaction_p)}) {fate}.")
    tolerance = "" if study.tolerance_percent is None else f" and {study.tolerance_percent:.2f} % of the tolerance"
    ndc = MISSING if study.ndc is None else study.ndc
    lines.append(f"GRR is {study.grr_percent:.2f} % of the study variation{tolerance}; ndc is {ndc}.")
    return [*lines, f"The gauge {study.assessment}."]


def history(runs: Iterable[Past]) -> Table:
    headings = ["Started", "Part", "Attempt", "Verdict", "Bin", "Cause", "Lot", "Operator", "Station", "Profile"]
    return Table("History", [*headings, "Folder"], [_history_row(run) for run in runs])


def _history_row(run: Past) -> list[str]:
    cause = ": ".join(filter(None, (run.first_failure, run.cause)))
    names = [name or MISSING for name in (run.lot, run.operator, run.station, run.profile, run.folder)]
    return [
        f"{run.started.astimezone():%Y-%m-%d %H:%M:%S}",
        run.part,
        str(run.attempt or MISSING),
        f"{run.verdict} (simulated)" if run.simulated else run.verdict,
        _bin(run.bin, run.bin_name),
        shorten(cause, 100, placeholder=" …"),
        *names,
    ]


def _bin(number: int | None, name: str | None) -> str:
    return MISSING if number is None else f"{number} {name}"
