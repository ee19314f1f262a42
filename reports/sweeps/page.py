"""A sweep's report.html: one offline file, made from its folder alone."""

from dataclasses import dataclass
from importlib.resources import files
from itertools import islice
from pathlib import Path

import jinja2
import numpy as np

from bdbench.reports import formatting, pages
from bdbench.reports.storage import write_atomically
from bdbench.reports.sweeps import figures
from bdbench.reports.sweeps.arrays import FAILED, GOOD, OUTSIDE, Floats, SweepArrays, arrays_of
from bdbench.reports.sweeps.store import Entry, StoredSweep

REPORT = "report.html"
_MOST_FINDINGS, _MOST_SHMOOS = 40, 6


@dataclass(frozen=True)
class Row:
    """Of the table of characteristics. Each triple is a minimum, a typical value and a maximum."""

    entry: Entry
    source: str
    window: list[str]
    at_reference: list[str]
    overall: list[str]
    outside: int
    failed: int


def write_sweep_report(sweep: StoredSweep) -> Path:
    header, made = sweep.header, arrays_of(sweep)
    axes = header.axes
    varied = [number for number, axis in enumerate(axes) if len(axis.values) > 1] or [len(axes) - 1]
    along, family = varied[-1], varied[-2] if len(varied) > 1 else None
    shmoos = {}
    if family is not None:
        troubled = [arrays for arrays in made if len(made) > 1 and arrays.states.max() > GOOD][:_MOST_SHMOOS]
        states = {
            "All measurements" if len(made) > 1 else made[0].entry.id: np.maximum.reduce(
                [arrays.states for arrays in made]
            )
        }
        worst = next(iter(states.values()))
        states |= {arrays.entry.id: arrays.states for arrays in troubled if not np.array_equal(arrays.states, worst)}
        shmoos = {title: figures.shmoo(each, axes, along, family) for title, each in states.items()}
    # Failures first, so that no number of lesser findings can push one off the list.
    findings = (
        row
        for kinds in (("FAIL", "ERROR"), ("OUTSIDE", "WARN", "NOT RUN"))
        if sweep.counts.keys() & kinds
        for row in sweep.rows()
        if row["verdict"] in kinds
    )
    page = _template().render(
        sweep=sweep,
        header=header,
        reference=", ".join(figures.named(axis, figures.reference(axis)) for axis in axes),
        rows=[_row(arrays, tuple(map(figures.reference, axes))) for arrays in made],
        findings=list(islice(findings, _MOST_FINDINGS)),
        most_findings=_MOST_FINDINGS,
        curves=[(arrays.entry, plot) for arrays in made if (plot := figures.curves(arrays, axes, along, family))],
        shmoos=shmoos,
        distributions=[(arrays.entry, plot) for arrays in made if (plot := figures.distribution(arrays, axes))],
    )
    write_atomically(sweep.folder / REPORT, page)
    return sweep.folder / REPORT


def _row(arrays: SweepArrays, cell: tuple[int, ...]) -> Row:
    def spread(values: Floats) -> list[str]:
        found = values[np.isfinite(values)]
        ends = (found.min(), np.median(found), found.max()) if found.size else (np.nan,) * 3
        return [formatting.quantity(each, arrays.entry.unit) for each in ends]

    numbers, _, judged = arrays.at(cell)
    window = [formatting.quantity(np.fmax.reduce(each), arrays.entry.unit) for each in numbers[2:]]
    source = " or ".join(sorted(arrays.sources)) if judged else "model"
    counts = (int((arrays.states == state).sum()) for state in (OUTSIDE, FAILED))
    return Row(arrays.entry, source, window, spread(numbers[0]), spread(arrays.values), *counts)


def _template() -> jinja2.Template:
    return pages.environment(files(__package__), figures=figures).get_template("sweep.html")
