"""The `bdbench` command. Heavy imports wait until a command needs them."""

import io
import json
import os
import sys
from collections.abc import Sequence

import click

from bdbench.bench.cli import (
    browse,
    capture,
    coverage,
    export,
    importing,
    init,
    line,
    plan,
    run,
    serve,
    station,
    stats,
    sweep,
    wiring,
)
from bdbench.bench.cli.options import BAD_USAGE, ERROR, verbose


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bdbench")
@verbose
def bdbench() -> None:
    """Test bench for ROHM BD94xx LED backlight drivers.

    Exit codes: 0 PASS, 1 FAIL, 2 bad usage or a bad file, 3 ERROR or INCOMPLETE.
    """


for _command in (
    browse.parts,
    plan.plan,
    importing.import_,
    init.init,
    run.run,
    serve.sim,
    station.check,
    station.off,
    wiring.wiring,
    *capture.COMMANDS,
    *coverage.COMMANDS,
    *export.COMMANDS,
    *line.COMMANDS,
    *stats.COMMANDS,
    *sweep.COMMANDS,
):
    bdbench.add_command(verbose(_command))


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    # The matrices are tiny, and idle BLAS threads would spin on every other core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe may have no Ω
            stream.reconfigure(errors="replace")
    try:
        return int(bdbench.main(arguments, "bdbench", standalone_mode=False) or 0)
    except click.ClickException as error:
        if "--json" in arguments:
            click.echo(json.dumps({"error": error.format_message()}))
        error.show()
        return BAD_USAGE
    except click.Abort:
        return ERROR
