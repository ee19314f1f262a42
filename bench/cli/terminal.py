"""Tables and progress for the terminal. Everything is printed as plain text, never as markup."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from bdbench.bench.execution import sequencer
from bdbench.bench.line.view import what_was_wrong
from bdbench.reports import formatting
from bdbench.reports.record import Measurement, Omission, Record

_STYLES = {"PASS": "green", "FAIL": "bold red", "WARN": "yellow", "ERROR": "bold magenta", "INCOMPLETE": "bold yellow"}
_PIPE_WIDTH = 160


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not screen.is_terminal:
        screen.width = _PIPE_WIDTH
    return screen


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    """Prints a table, unless it has no rows."""
    grid = Table(title=title or None, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        grid.add_column(heading, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    if grid.row_count:
        console().print(grid)


def first_few(names: Sequence[str], most: int = 6) -> str:
    """The first names of a list, and how many more there are."""
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def measurements(made: Iterable[Measurement], coloured: bool = True) -> None:
    """Prints a table of measurements, each with its window and its verdict."""
    rows = []
    for measurement in made:
        verdict = f"{measurement.verdict} (marginal)" if measurement.marginal else measurement.verdict
        shown = Text(verdict, _STYLES[measurement.verdict]) if coloured else verdict
        rows.append((measurement.id, formatting.measured(measurement), formatting.window(measurement), shown))
    table("", ("Measurement", "Measured", "Window", "Verdict"), rows)


@contextmanager
def progress_bar() -> Iterator[sequencer.Progress]:
    screen = console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    is_shown = screen.is_terminal and not logging.getLogger("bdbench").handlers  # the log would run through it
    with Progress(*columns, console=screen, transient=True, disable=not is_shown) as bar:
        task = bar.add_task("Connecting", total=None)
        yield lambda done, total, doing: bar.update(task, completed=done, total=total, description=doing[:60])


def omissions(title: str, omitted: Iterable[Omission]) -> None:
    """Prints a table of what was left out, with a row for each reason."""
    by_reason: dict[str, list[str]] = {}
    for omission in omitted:
        by_reason.setdefault(omission.reason, []).append(omission.id)
    rows = [(first_few(ids), reason) for reason, ids in by_reason.items()]
    table(title, ("Measurement", "Reason"), rows)


def results(record: Record) -> None:
    """Prints a run's measurements, then whatever went wrong, and last its verdict."""
    measurements(record.measurements)
    omissions("Not applicable to this board", record.not_applicable)
    omissions("Not run", record.not_run)
    screen = console()
    for measurement in record.measurements:
        if measurement.verdict != "PASS":
            verdict = Text(measurement.verdict, _STYLES[measurement.verdict])
            screen.print(Text.assemble(verdict, f" {measurement.id}: {what_was_wrong(measurement)}"), soft_wrap=True)
    for rank, cause in enumerate(record.diagnosis, 1):
        screen.print(f"Likely cause {rank}: {cause.summary}", soft_wrap=True)
    loosened = [f"{id_}: {how}" for id_, how in record.loosened.items()]
    for warning in (*record.warnings, *loosened):
        screen.print(f"Warning: {warning}", style=_STYLES["WARN"], soft_wrap=True)
    errors = list(record.errors)
    damage = record.simulation.get("damage")
    if damage and record.verdict == "FAIL":  # with any other verdict, it is among the errors already
        errors.append(damage)
    for error in errors:
        screen.print(error, style=_STYLES["ERROR"], soft_wrap=True)
    screen.print(formatting.verdict_line(record), style=_STYLES[record.verdict], soft_wrap=True)
