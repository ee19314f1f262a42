"""The command that reads a capture saved by a scope."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.bench.captures.summary import Summary
    from bdbench.reference_models.part import Part

_ASSUMED_ACCURACY = 3.0  # per cent
_MOST_TRIPS = 10


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@click.option("--part", metavar="PART", help="Check the capture against this part's reference model.")
@options.board
@click.option("--pin", "pins", multiple=True, metavar="CHANNEL=PIN", help="Which pin a channel shows, as in CH1=OVP.")
@click.option("--level", "levels", multiple=True, metavar="PIN=VOLTS", help="The level of a pin that was not probed.")
@click.option("--accuracy", metavar="PCT", help=f"The scope's gain error. By default {_ASSUMED_ACCURACY:g} %.")
@click.option("--out", type=options.PATH, metavar="FILE", help="The page to write. Default: results/NAME.html.")
@click.option("--no-report", is_flag=True, help="Do not write the page.")
@options.as_json
def capture(
    files: tuple[Path, ...],
    part: str | None,
    board: Path | None,
    pins: tuple[str, ...],
    levels: tuple[str, ...],
    accuracy: str | None,
    out: Path | None,
    no_report: bool,
    as_json: bool,
) -> int:
    """Summarise and plot a scope's CSV file, and with --part check it.

    Give several files where the scope saves each channel to its own.
    """
    if not part and (board or pins or levels or accuracy):
        raise click.UsageError("--board, --pin, --level and --accuracy need --part.")
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter("the page's name must end in .html", param_hint="--out")
    from bdbench.bench.captures.summary import Summary
    from bdbench.instruments.scope_files.layouts import ScopeFileError
    from bdbench.instruments.scope_files.reader import read_recording

    try:
        with options.bad_input():
            if part:
                summary = _checked(files, part, board, pins, levels, accuracy)
            else:
                summary = Summary(files[0].name, read_recording(files))
    except ScopeFileError as error:
        raise click.ClickException(str(error)) from error
    where = ""
    if not no_report:
        page = out or Path("results", f"{files[0].stem}.html")
        where = _write_page(summary, page, asked_for=bool(out))
    if as_json:
        options.echo_json(summary.document())
    else:
        _print(summary)
    if where:
        click.echo(where, err=as_json)
    return options.exit_code(summary.judgement.verdict) if summary.judgement else options.PASS


def _checked(
    files: tuple[Path, ...],
    name: str,
    board_file: Path | None,
    pins: tuple[str, ...],
    levels: tuple[str, ...],
    accuracy: str | None,
) -> Summary:
    """Reads the capture, and judges it against the part's reference model."""
    from bdbench.bench.captures.check import assign_pins, check_recording
    from bdbench.bench.captures.summary import Summary
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.instruments.scope_files.reader import read_recording

    # All that can be refused is, before a long file is read.
    inputs = Inputs(name, board_file)
    part = inputs.part
    board = inputs.board
    named = _pairs("--pin", "CH1=OVP", pins)
    stated = _levels(part, levels)
    percent = _ASSUMED_ACCURACY if accuracy is None else _number("--accuracy", accuracy, "%")
    if not 0 < percent <= 20:
        raise click.BadParameter("must be more than 0 and at most 20", param_hint="--accuracy")
    recording = read_recording(files)
    assigned = assign_pins(recording, part, board, named)
    both = stated.keys() & assigned.values()
    if both:
        raise click.BadParameter(f"{both.pop()} is in the capture, so its level is known", param_hint="--level")
    judgement = check_recording(recording, part, board, assigned, stated, percent / 100)
    basis = {
        "Board": board.name + ("" if board_file else " (give yours with --board)"),
        "Scope accuracy": f"±{percent:g} %{', assumed' if accuracy is None else ''}",
        "Not probed, and taken as": ", ".join(f"{pin} {volts:g} V" for pin, volts in judgement.taken.items()),
    }
    return Summary(files[0].name, recording, part.name, assigned, basis, judgement)


def _pairs(option: str, example: str, texts: tuple[str, ...]) -> list[tuple[str, str]]:
    """Splits each NAME=VALUE of an option in two."""
    pairs = []
    for text in texts:
        name, equals, value = text.rpartition("=")
        if not equals:
            raise click.BadParameter(f"write {text!r} like {example}", param_hint=option)
        pairs.append((name.strip(), value.strip()))
    return pairs


def _number(option: str, text: str, unit: str) -> float:
    from bdbench.reference_models.reading.quantities import parse_as

    try:
        return parse_as(text, unit)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=option) from error


def _levels(part: Part, texts: tuple[str, ...]) -> dict[str, float]:
    from bdbench.reference_models.reading.files import respelt, unknown

    levels = {}
    for typed, text in _pairs("--level", "ADIM=2.0", texts):
        pin = respelt(typed, part.pins)
        if pin not in part.pins:
            raise click.BadParameter(unknown("pin", typed, part.pins), param_hint="--level")
        levels[pin] = _number("--level", text, "V")
        low, high = part.pins[pin].rating or (0.0, 0.0)
        if not low <= levels[pin] <= high:
            raise click.BadParameter(f"{pin} is rated {low:g} V to {high:g} V", param_hint="--level")
    return levels


def _write_page(summary: Summary, path: Path, asked_for: bool) -> str:
    from bdbench.reports.storage import write_atomically

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, summary.page())
    except OSError as error:
        problem = f"{path}: the page cannot be written: {error.strerror}"
        if asked_for:
            raise click.ClickException(problem) from error
        return problem  # as on a stick that is locked: the result stands without it
    return f"Report: {path}"


def _print(summary: Summary) -> None:
    from bdbench.bench.cli import terminal
    from bdbench.reports.pages import visible

    found = summary.findings
    click.echo(f"{visible(summary.name)}: {summary.sampling}")
    headings, *rows = summary.channel_table()
    terminal.table("", headings, rows)
    for term, text in summary.basis.items():
        click.echo(f"{term}: {visible(text)}")
    terminal.measurements(found.measurements, coloured=False)
    for trip in found.trips[:_MOST_TRIPS]:
        click.echo(str(trip))
    if len(found.trips) > _MOST_TRIPS:
        click.echo(f"There are {len(found.trips) - _MOST_TRIPS} more trips; --json lists them.")
    for note in summary.notes:
        click.echo(f"Note: {note}")
    for measurement in found.measurements:
        if measurement.note:
            click.echo(f"{measurement.verdict} {measurement.id}: {measurement.note}")
    for doubt in found.doubts:
        click.echo(f"Not judged: {doubt.reason}")
    if summary.judgement:
        click.echo(summary.verdict_line())


COMMANDS = (capture,)
