"""What moved between runs, measurement by measurement. The first run is the baseline."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from bdbench.reports.exports.runs import origin
from bdbench.reports.formatting import MISSING, finite, measured, quantity, window
from bdbench.reports.pages import render, visible
from bdbench.reports.record import Measurement, Record, RecordError

_MOST_SHOWN = 8  # runs under one measurement


class Weight(NamedTuple):
    """How much a result moved, for sorting. The weightiest field comes first."""

    verdict: bool
    behaviour: bool
    value: bool
    anything: bool
    share: float
    change: float


@dataclass(frozen=True)
class Entry:
    """One run's result for a measurement, against the first run that has it."""

    run: int  # counted from 1
    measurement: Measurement
    baseline: Measurement

    @cached_property
    def change(self) -> float | None:
        now = self.measurement
        was = self.baseline
        if finite(now.value) and finite(was.value) and now.unit == was.unit:
            return now.value - was.value
        return None

    @property
    def uncertainty(self) -> float:
        """The uncertainty of the change, taking the two readings as independent."""
        return math.hypot(self.measurement.uncertainty or 0.0, self.baseline.uncertainty or 0.0)

    @property
    def share(self) -> float | None:
        """The change in per cent of the baseline's window."""
        low = self.baseline.low
        high = self.baseline.high
        if finite(self.change) and finite(low) and finite(high) and high > low:
            return 100 * self.change / (high - low)
        return None

    @cached_property
    def moved(self) -> list[str]:
        """What differs from the baseline, the weightiest first."""
        now = self.measurement
        was = self.baseline
        if self.change is None:
            value_moved = finite(now.value) != finite(was.value)
        else:
            value_moved = abs(self.change) > self.uncertainty
        differs = {
            "verdict": now.verdict != was.verdict,
            "behaviour": now.observed != was.observed,
            "value": value_moved,
            "limits": (now.low, now.high, now.wanted, now.unit) != (was.low, was.high, was.wanted, was.unit),
        }
        return [kind for kind, moved in differs.items() if moved]

    @property
    def weight(self) -> Weight:
        return Weight(
            verdict="verdict" in self.moved,
            behaviour="behaviour" in self.moved,
            value="value" in self.moved,
            anything=bool(self.moved),
            share=abs(self.share or 0),
            change=abs(self.change or 0),
        )

    @property
    def change_in_words(self) -> str:
        if self.change is None:
            return ""
        sign = "+" if self.change > 0 else ""
        amount = sign + quantity(self.change, self.measurement.unit, self.uncertainty)
        return amount if self.share is None else f"{amount} ({self.share:+.0f} % of the window)"

    @property
    def moved_in_words(self) -> str:
        now = self.measurement
        was = self.baseline
        words = {"verdict": f"{was.verdict} to {now.verdict}", "limits": f"limits were {window(was)}"}
        return "; ".join(words[kind] for kind in self.moved if kind in words)


@dataclass(frozen=True)
class Row:
    id: str
    entries: list[Entry]
    absent: list[int]  # the runs that did not measure it

    @cached_property
    def furthest(self) -> Entry:
        return max(self.entries[1:] or self.entries, key=lambda entry: entry.weight)

    @property
    def shown(self) -> list[Entry]:
        """The baseline, and the runs that moved most."""
        most = sorted(self.entries[1:], key=lambda entry: entry.weight, reverse=True)[: _MOST_SHOWN - 1]
        return [self.entries[0], *sorted(most, key=lambda entry: entry.run)]


def _rows(records: Sequence[Record]) -> list[Row]:
    """A row for each measurement that any of the runs has."""
    by_id: dict[str, list[Entry]] = {}
    for number, record in enumerate(records, 1):
        for measurement in record.measurements:
            entries = by_id.setdefault(measurement.id, [])
            baseline = entries[0].measurement if entries else measurement
            entries.append(Entry(number, measurement, baseline))
    every_run = set(range(1, len(records) + 1))
    rows = []
    for id_, entries in by_id.items():
        absent = every_run - {entry.run for entry in entries}
        rows.append(Row(id_, entries, sorted(absent)))
    return rows


class Comparison:
    """Runs of one part, side by side. Each run comes with the name of its folder."""

    def __init__(self, runs: Sequence[tuple[str, Record]]) -> None:
        parts = dict.fromkeys(record.part for _, record in runs)
        if len(parts) > 1:
            raise RecordError(f"These runs are of {' and '.join(parts)}, so they are not compared")
        self.runs = runs
        records = [record for _, record in runs]
        self.part = records[0].part
        self.rows = _rows(records)
        self.moved = [row for row in self.rows if row.furthest.moved]
        # The rows have different units, so the size of the change itself does not order them.
        self.moved.sort(key=lambda row: row.furthest.weight._replace(change=0), reverse=True)
        self.steady = [row for row in self.rows if len(row.entries) > 1 and not row.furthest.moved]

    @property
    def headline(self) -> str:
        compared = len(self.moved) + len(self.steady)
        if not compared:
            return "These runs have no measurement in common"
        return f"{len(self.moved)} of {compared} measurements moved"

    def absences(self) -> dict[str, list[str]]:
        """The ids that some runs lack, by those runs."""
        groups: dict[str, list[str]] = {}
        for row in self.rows:
            if row.absent:
                noun = "runs" if len(row.absent) > 1 else "run"
                numbers = ", ".join(map(str, row.absent))
                groups.setdefault(f"{noun} {numbers}", []).append(row.id)
        return groups

    def cautions(self) -> Iterator[str]:
        """What else differs, and could explain a move."""
        records = [record for _, record in self.runs]
        origins = dict.fromkeys(origin(record) or "real" for record in records)
        if len(origins) > 1:
            yield f"This compares {' with '.join(origins)} runs."
        kinds: list[str] = []
        for record in records:
            kinds += record.sources
        for kind in dict.fromkeys(kinds):
            sources = [record.sources.get(kind) for record in records]
            if len({source and source.sha256 for source in sources}) > 1:
                yield f"The {kind} file is not the same in all runs."
        for key, what in (
            ("profile", "profile"),
            ("version", "version of bdbench"),
            ("instruments", "set of instruments"),
        ):
            if len({getattr(record, key) for record in records}) > 1:
                yield f"The {what} is not the same in all runs."

    def run_table(self) -> list[list[str]]:
        """A row of headings, then a row for each run."""
        rows = [["Run", "Folder", "Serial", "Started", "Measured on", "Verdict"]]
        for number, (name, record) in enumerate(self.runs, 1):
            settings = "".join(f", {key} {value}" for key, value in record.simulation.items())
            board = f"{origin(record) or 'a real'} board{settings}"
            cells = (
                str(number),
                name,
                record.serial or MISSING,
                record.started[:19].replace("T", " "),
                board,
                record.verdict,
            )
            rows.append(list(map(visible, cells)))
        return rows

    def moved_table(self) -> list[list[str]]:
        """A row of headings, then each measurement that moved, in the run where it moved most."""
        rows = [["Measurement", "Baseline", "Run", "Measured", "Change", "Also"]]
        for row in self.moved:
            most = row.furthest
            cells = (measured(most.baseline), str(most.run), measured(most.measurement), most.change_in_words)
            rows.append(list(map(visible, (row.id, *cells, most.moved_in_words))))
        return rows

    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "part": self.part,
            "runs": [_run_document(name, record) for name, record in self.runs],
            "moved": [row.id for row in self.moved],
            "measurements": [_row_document(row) for row in self.rows],
        }

    def page(self) -> str:
        unreal = [str(number) for number, (_, record) in enumerate(self.runs, 1) if origin(record)]
        return render("comparison.html", comparison=self, unreal=unreal)


def _run_document(name: str, record: Record) -> dict[str, Any]:
    return {"folder": name, "serial": record.serial, "simulated": bool(origin(record)), "verdict": record.verdict}


def _row_document(row: Row) -> dict[str, Any]:
    results = [_entry_document(entry) for entry in row.entries]
    return {"id": row.id, "unit": row.entries[0].measurement.unit, "results": results}


def _entry_document(entry: Entry) -> dict[str, Any]:
    return {
        "run": entry.run,
        "value": entry.measurement.value,
        "uncertainty": entry.measurement.uncertainty,
        "observed": entry.measurement.observed,
        "verdict": entry.measurement.verdict,
        "change": entry.change,
        "moved": entry.moved,
    }
