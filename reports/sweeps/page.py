"""A sweep's report.html: one offline file, made from its folder alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bdbench.reports import formatting, pages
from bdbench.reports.storage import write_atomically
from bdbench.reports.sweeps import figures
from bdbench.reports.sweeps.arrays import FAILED, GOOD, OUTSIDE, Floats, SweepArrays, arrays_of
from bdbench.reports.sweeps.store import AxisEntry, Entry, StoredSweep

REPORT = "report.html"
_MOST_FINDINGS = 40
_MOST_SHMOOS = 6


@dataclass(frozen=True)
class Row:
    """A row of the table of characteristics. Each triple is a minimum, a typical value and a maximum."""

    entry: Entry
    source: str
    window: list[str]
    at_reference: list[str]
    overall: list[str]
    outside: int
    failed: int


def write_sweep_report(sweep: StoredSweep) -> Path:
    axes = sweep.header.axes
    made = arrays_of(sweep)
    # Plots run along the last axis that varies, with a family of curves for the one before it.
    varied = [number for number, axis in enumerate(axes) if len(axis.values) > 1] or [len(axes) - 1]
    along = varied[-1]
    family = varied[-2] if len(varied) > 1 else None
    curves = []
    distributions = []
    for arrays in made:
        curve = figures.curves(arrays, axes, along, family)
        if curve:
            curves.append((arrays.entry, curve))
        distribution = figures.distribution(arrays, axes)
        if distribution:
            distributions.append((arrays.entry, distribution))
    page = _template().render(
        sweep=sweep,
        header=sweep.header,
        reference=figures.reference_named(axes),
        rows=[_row(arrays, tuple(map(figures.reference, axes))) for arrays in made],
        findings=list(islice(_findings(sweep), _MOST_FINDINGS)),
        most_findings=_MOST_FINDINGS,
        curves=curves,
        shmoos={} if family is None else _shmoos(made, axes, along, family),
        distributions=distributions,
    )
    write_atomically(sweep.folder / REPORT, page)
    return sweep.folder / REPORT


def _findings(sweep: StoredSweep) -> Iterator[dict[str, Any]]:
    """The rows that did not pass. Failures come first, so that no number of lesser ones can push one off the list."""
    for verdicts in (("FAIL", "ERROR"), ("OUTSIDE", "WARN", "NOT RUN")):
        if not sweep.counts.keys() & verdicts:
            continue
        for row in sweep.rows():
            if row["verdict"] in verdicts:
                yield row


def _shmoos(made: list[SweepArrays], axes: Sequence[AxisEntry], along: int, family: int) -> dict[str, figures.Figure]:
    """Shmoo plots by title: one of all measurements, then one of each in trouble that looks different from that."""
    worst = np.maximum.reduce([arrays.states for arrays in made])
    title = "All measurements" if len(made) > 1 else made[0].entry.id
    shmoos = {title: figures.shmoo(worst, axes, along, family)}
    troubled = [arrays for arrays in made if arrays.states.max() > GOOD]
    for arrays in troubled[:_MOST_SHMOOS]:
        if not np.array_equal(arrays.states, worst):
            shmoos[arrays.entry.id] = figures.shmoo(arrays.states, axes, along, family)
    return shmoos


def _row(arrays: SweepArrays, cell: tuple[int, ...]) -> Row:
    unit = arrays.entry.unit

    def spread(values: Floats) -> list[str]:
        found = values[np.isfinite(values)]
        if not found.size:
            return [formatting.MISSING] * 3
        return [formatting.quantity(number, unit) for number in (found.min(), np.median(found), found.max())]

    numbers, _, judged = arrays.at(cell)
    values, _, low, expected, high = numbers
    return Row(
        entry=arrays.entry,
        source=" or ".join(sorted(arrays.sources)) if judged else "model",
        window=[formatting.quantity(np.fmax.reduce(of_boards), unit) for of_boards in (low, expected, high)],
        at_reference=spread(values),
        overall=spread(arrays.values),
        outside=int(np.count_nonzero(arrays.states == OUTSIDE)),
        failed=int(np.count_nonzero(arrays.states == FAILED)),
    )


def _template() -> jinja2.Template:
    return pages.environment(files(__package__), figures=figures).get_template("sweep.html")
