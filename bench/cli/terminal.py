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
from bdbench.reports import formatting
from bdbench.reports.record import Omission, Record

_STYLES = {"PASS": "green", "FAIL": "bold red", "WARN": "yellow", "ERROR": "bold magenta", "INCOMPLETE": "bold yellow"}
_PIPE_WIDTH = 160


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not screen.is_terminal:
        screen.width = _PIPE_WIDTH
    return screen


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    grid = Table(title=title or None, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        grid.add_column(heading, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    if grid.row_count:
        console().print(grid)


@contextmanager
def progress_bar() -> Iterator[sequencer.Progress]:
    screen = console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    is_shown = screen.is_terminal and not logging.getLogger("bdbench").handlers  # the log would run through it
    with Progress(*columns, console=screen, transient=True, disable=not is_shown) as bar:
        task = bar.add_task("Connecting", total=None)
        yield lambda done, total, doing: bar.update(task, completed=done, total=total, description=doing[:60])


def omissions(title: str, omitted: Iterable[Omission]) -> None:
    by_reason: dict[str, list[str]] = {}
    for each in omitted:
        by_reason.setdefault(each.reason, []).append(each.id)
    rows = (
        (", ".join(ids[:6]) + (f" and {len(ids) - 6} more" if len(ids) > 6 else ""), why)
        for why, ids in by_reason.items()
    )
    table(title, ("Measurement", "Reason"), rows)


def results(record: Record) -> None:
    def verdict(word: str, marginal: bool = False) -> Text:
        return Text(f"{word} (marginal)" if marginal else word, _STYLES[word])

    rows = (
        (each.id, formatting.measured(each), formatting.window(each), verdict(each.verdict, each.marginal))
        for each in record.measurements
    )
    table("", ("Measurement", "Measured", "Window", "Verdict"), rows)
    omissions("Not applicable to this board", record.not_applicable)
    omissions("Not run", record.not_run)
    screen = console()
    for each in record.measurements:
        if each.verdict != "PASS":
            found = (
                each.note
                if each.value is None and not each.observed
                else f"{formatting.measured(each)}, not {formatting.window(each)}"
            )
            screen.print(Text.assemble(verdict(each.verdict), f" {each.id}: {found}"), soft_wrap=True)
    for rank, cause in enumerate(record.diagnosis, 1):
        screen.print(f"Likely cause {rank}: {cause.summary}", soft_wrap=True)
    for warning in (*record.warnings, *(f"{name}: {how}" for name, how in record.loosened.items())):
        screen.print(f"Warning: {warning}", style=_STYLES["WARN"], soft_wrap=True)
    for error in (*record.errors, *filter(None, [record.verdict == "FAIL" and record.simulation.get("damage")])):
        screen.print(error, style=_STYLES["ERROR"], soft_wrap=True)
    screen.print(formatting.verdict_line(record), style=_STYLES[record.verdict], soft_wrap=True)
