"""Options and conventions that the commands share."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

PASS = 0
FAIL = 1
BAD_USAGE = 2
ERROR = 3
PATH = click.Path(path_type=Path)
F = TypeVar("F", bound=Callable[..., Any])

as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")
board = click.option("--board", type=PATH, metavar="FILE", help="Your board, in place of the datasheet's example.")
profile = click.option(
    "--profile",
    type=click.Choice(["full", "production"]),
    default="full",
    help="Everything, which is the default, or a quick go/no-go.",
)
limits = click.option("--limits", type=PATH, metavar="FILE", help="Your own limits, in TOML or CSV.")
guard_band = click.option(
    "--guard-band", type=float, metavar="R", help="Move each limit inward by R × U. By default 0, and 1 in production."
)


def exit_code(verdict: str) -> int:
    """The exit code for a verdict. A sweep that judges nothing ends in DONE."""
    if verdict in ("PASS", "DONE"):
        return PASS
    return FAIL if verdict == "FAIL" else ERROR


def simulated_board(command: F) -> F:
    """Adds the options that choose the simulated board."""
    for option in (
        click.option("--fault", "faults", multiple=True, metavar="NAME", help="Inject a fault; see `bdbench faults`."),
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            help="Fix a true value of the die, or of a component.",
        ),
        click.option("--seed", type=int, metavar="N", help="Draw the die, the board and the instruments' errors."),
    ):
        command = option(command)
    return command


def _start_logging(context: click.Context, option: click.Parameter, count: int) -> None:
    if not count:
        return
    import logging

    logger = logging.getLogger("bdbench")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s.%(msecs)03d %(message)s", "%H:%M:%S"))
    logger.setLevel(logging.INFO if count == 1 else logging.DEBUG)
    if not logger.handlers:
        logger.addHandler(handler)
    context.call_on_close(lambda: logger.removeHandler(handler))
    context.call_on_close(lambda: logger.setLevel(logging.NOTSET))


verbose = click.option(
    "-v",
    "--verbose",
    count=True,
    expose_value=False,
    callback=_start_logging,
    help="Log each step on standard error; with -vv, each byte to and from an instrument too.",
)


@contextmanager
def bad_input() -> Iterator[None]:
    """Turns a fault in what the user gave into its message and exit code 2, with no traceback."""
    from bdbench.reference_models.reading.files import InputError
    from bdbench.reports.record import RecordError

    try:
        yield
    except (InputError, RecordError) as error:
        raise click.ClickException(str(error)) from error


def echo_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))
