"""The command that makes a board file from a netlist."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.reference_models.netlists.notes import Notes


@click.command("import")
@click.argument("netlist", metavar="FILE", type=options.PATH)
@click.option("--out", type=options.PATH, default="board.toml", metavar="FILE", help="By default, board.toml.")
@click.option("--bom", type=options.PATH, metavar="FILE", help="A bill of materials in CSV, for values and ratings.")
@click.option("--part", metavar="PART", help="A sibling's part file, or the part's name if the netlist lacks it.")
@click.option("--ic", metavar="DESIGNATOR", help="Which IC to take, on a board with several.")
@click.option("--force", is_flag=True, help="Replace the board file if it exists.")
def import_(netlist: Path, out: Path, bom: Path | None, part: str | None, ic: str | None, force: bool) -> int:
    """Write a board file from a KiCad or Protel (Altium) netlist.

    It prints what it took for the stage, the rails and the strings, and what it had to assume.
    """
    from bdbench.reference_models import load_board, load_part
    from bdbench.reference_models.netlists.importing import import_netlist
    from bdbench.reference_models.reading.files import InputError
    from bdbench.reports.storage import write_atomically

    _check_out(out, [netlist, bom, Path(part or "")], force)
    with options.bad_input():
        imported = import_netlist(netlist, bom, load_part(part) if part else None, ic)
    try:
        write_atomically(out, imported.text)
    except (OSError, ValueError) as error:
        raise click.ClickException(f"{out}: cannot be written: {getattr(error, 'strerror', error)}") from error
    try:
        board = load_board(imported.part, out)
    except InputError as error:
        _print(imported.notes, imported.notes.assumed)
        raise click.ClickException(
            f"Wrote {out}, but it cannot be run until this is corrected there or in the schematic:\n{error}"
        ) from error
    _print(imported.notes, board.assumptions)
    command = ["bdbench", "run", part or imported.part.name, "--sim", "--board", str(out)]
    click.echo(f"Wrote {out}. Check what it marks as assumed before you power a real board. Try it with:")
    click.echo(f"  {shlex.join(command)}")
    return options.PASS


def _check_out(out: Path, inputs: Sequence[Path | None], force: bool) -> None:
    """Refuses to write over one of the inputs, over what is not a file, or without `force` over anything."""
    files = [path for path in inputs if path and os.path.isfile(path)]  # noqa: PTH113
    if os.path.isfile(out) and any(out.samefile(file) for file in files):  # noqa: PTH113
        raise click.UsageError(f"--out names {out}, which is one of the files to read.")
    if os.path.exists(out) and not os.path.isfile(out):  # noqa: PTH110, PTH113
        raise click.UsageError(f"--out names {out}, which is not a file.")
    if os.path.lexists(out) and not force:
        raise click.ClickException(f"{out} exists already. Give another --out, or --force to replace it.")


def _print(notes: Notes, assumptions: Sequence[str]) -> None:
    from bdbench.reference_models.netlists.notes import listed

    for role, text in notes.taken.items():
        click.echo(f"{role}: {text}")
    sections: dict[str, Sequence[str]] = {
        "Left out": [f"{listed(names)}: {reason}" for reason, names in notes.left_out_by_reason().items()],
        "Assumed": assumptions,
    }
    for title, lines in sections.items():
        if lines:
            click.echo(f"\n{title}:\n  " + "\n  ".join(lines))
    click.echo()
    for warning in notes.warnings:
        click.echo(f"Warning: {warning}")
