"""Commands that turn stored runs into other forms."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.reports.compare import Comparison

_run_dirs = click.argument("run_dirs", metavar="RUN_DIR...", nargs=-1, required=True, type=options.PATH)


@click.command()
@_run_dirs
@click.option("--out", type=options.PATH, metavar="FILE", help="The comparison's page. Default: beside the first run.")
@options.as_json
def report(run_dirs: tuple[Path, ...], out: Path | None, as_json: bool) -> None:
    """Write each run's report.html again, and compare several runs with the first."""
    from bdbench.reports.compare import Comparison
    from bdbench.reports.exports.runs import run_folders
    from bdbench.reports.html import write_report
    from bdbench.reports.storage import load_record

    folders = run_folders(run_dirs)
    if (out or as_json) and len(folders) < 2:
        raise click.UsageError("--out and --json are for a comparison, which needs two runs or more.")
    with options.bad_input():
        runs = [(folder.resolve().name, load_record(folder)) for folder in folders]
        for folder in folders:
            try:
                click.echo(f"Report: {write_report(folder)}", err=as_json)
            except OSError as error:
                raise click.ClickException(f"{folder}: the report cannot be written: {error.strerror}") from error
        parts = {record.part for _, record in runs}
        if len(parts) > 1 and not (out or as_json):
            click.echo("These runs are of different parts, so they are not compared.")
        elif len(runs) > 1:
            comparison = Comparison(runs)
            out = out or _parent_of(folders[0]) / "comparison.html"
            with _replacing(out) as file:
                file.write(comparison.page().encode(errors="backslashreplace"))
            if as_json:
                options.echo_json(comparison.document())
            else:
                _print(comparison)
            click.echo(f"Comparison: {out}", err=as_json)


def _parent_of(folder: Path) -> Path:
    """The folder above this one, even if this one is given as `.`."""
    return folder.parent if folder.name else folder.resolve().parent


def _print(comparison: Comparison) -> None:
    from bdbench.bench.cli import terminal
    from bdbench.reports.pages import visible

    for headings, *rows in (comparison.run_table(), comparison.moved_table()):
        terminal.table("", headings, rows)
    for runs, ids in comparison.absences().items():
        click.echo(visible(f"Not in {runs}: {terminal.first_few(ids)}"))
    for line in (*comparison.cautions(), f"{comparison.headline}."):
        click.echo(line)


@click.command()
@_run_dirs
@click.option("--format", "format_", type=click.Choice(["csv", "junit", "stdf"], case_sensitive=False), required=True)
@click.option("--out", type=options.PATH, metavar="FILE", required=True, help="The file to write.")
@click.option("--lot", metavar="LOT", help="Only the runs of this lot.")
def export(run_dirs: tuple[Path, ...], format_: str, out: Path, lot: str | None) -> None:
    """Write runs as CSV, JUnit XML or STDF V4. A folder of runs stands for all of them."""
    from bdbench.reports.exports import junit, stdf, table
    from bdbench.reports.exports.runs import Runs, origin

    write = {"csv": table.write_csv, "junit": junit.write_junit, "stdf": stdf.write_stdf}[format_]
    with options.bad_input():
        runs = Runs.of(run_dirs, lot)
        with _replacing(out) as file:
            write(runs, file)
    count = len(runs.headers)
    first = next(iter(runs.headers.values()))
    words = ["Exported", str(count), origin(first), "runs" if count > 1 else "run", "to", str(out)]
    click.echo(" ".join(word for word in words if word))


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Opens a file to write, so that the old one or the whole new one is left. It refuses a stored run's files."""
    from bdbench.reports import transcript
    from bdbench.reports.exports.runs import RUN_FILES

    if path.name.lower() in (*RUN_FILES, transcript.TEXT, transcript.BLOCKS):
        raise click.BadParameter(f"{path.name} is the name of a file of a run", param_hint="--out")
    if path.exists() and not path.is_file():
        raise click.BadParameter(f"{path} is not a file", param_hint="--out")
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise click.ClickException(f"{path}: cannot be written: {error.strerror}") from error


COMMANDS = (report, export)
