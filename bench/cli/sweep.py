"""The command that measures over a grid of conditions."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options

if TYPE_CHECKING:
    from bdbench.bench.execution.sequencer import Progress
    from bdbench.reports.sweeps.sweep import Sweep


@click.command()
@click.argument("part", required=False)
@click.argument("recipe", required=False, metavar="[SWEEP]")
@click.option("--sim", is_flag=True, help="Sweep a simulated board. With --station, on emulators of that one.")
@click.option("--station", type=options.PATH, metavar="FILE", help="The station to sweep on.")
@click.option("--resume", type=options.PATH, metavar="DIR", help="Go on with this sweep, and write its report anew.")
@click.option("--measure", multiple=True, metavar="NAME", help="A quantity, a net, or the plan's ids that match.")
@click.option("--over", multiple=True, metavar="AXIS=VALUES", help="As vcc=9,12,24 or 'adim=0.2 to 2 by 0.1'.")
@click.option("--soak", metavar="TIME", help="At each temperature, such as 300 or '5 min'. By default 10 min.")
@options.board
@click.option("--serial", "serials", multiple=True, metavar="S", help="A board's serial; repeat it for each board.")
@click.option("--boards", type=click.IntRange(1, 10_000), metavar="N", help="So many boards, numbered from 1.")
@click.option("--out", type=options.PATH, metavar="DIR", help="Where the sweep's folder goes. By default, results.")
@click.option("--no-report", is_flag=True, help="Do not write report.html.")
@options.as_json
@options.simulated_board
def sweep(
    part: str | None,
    recipe: str | None,
    sim: bool,
    station: Path | None,
    resume: Path | None,
    measure: tuple[str, ...],
    over: tuple[str, ...],
    soak: str | None,
    board: Path | None,
    serials: tuple[str, ...],
    boards: int | None,
    out: Path | None,
    no_report: bool,
    as_json: bool,
    seed: int | None,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
) -> int:
    """Measure over a grid of conditions.

    \b
    SWEEP     a sweep file, or analog-dimming, pwm-dimming, efficiency, regulator or thresholds
    Axes      vcc, vin, adim, load, load_voltage, regulator_load, pwm_frequency, pwm_duty, temperature
    Measure   led_current, output_voltage, input_current, efficiency, regulator; a net; ids of `bdbench plan`
    """
    simulates = seed is not None or settings or faults
    if resume and any((part, sim, station, measure, over, soak, board, serials, boards, out, simulates)):
        raise click.UsageError("--resume takes the part, the grid and the station from the sweep's folder.")
    if not resume and not (part and (sim or station)):
        raise click.UsageError("Give a PART with either --sim or --station FILE, or both; or else --resume DIR.")
    if not sim and simulates:
        raise click.UsageError("--seed, --set and --fault need --sim. With `bdbench sim`, give them to that command.")
    if serials and boards:
        raise click.UsageError("Give either --serial or --boards.")
    from bdbench.bench.fixture.manual.terminal import TerminalOperator
    from bdbench.bench.sim.simulation import simulation_from
    from bdbench.bench.sweeps import runner
    from bdbench.reports.sweeps.sweep import load_sweep

    with options.bad_input():
        with _progress_bar() as (progress, make_room):
            is_real = not load_sweep(resume).header.request.get("simulation") if resume else not sim
            operator = TerminalOperator(as_json, make_room) if is_real else None
            if resume:
                done = runner.resume_sweep(resume, progress=progress, operator=operator)
            else:
                done = runner.sweep(
                    part or "",
                    recipe,
                    measure=_names(measure),
                    over=_axes(over),
                    soak=soak,
                    station=station,
                    simulation=simulation_from(seed, settings, faults) if sim else None,
                    board=board,
                    serials=serials or [str(number + 1) for number in range(boards or 0)],
                    out=out or "results",
                    progress=progress,
                    operator=operator,
                )
        _tell(done, as_json, no_report)
    return options.exit_code(done.verdict)


def _names(measure: Sequence[str]) -> list[str]:
    """The names given to `--measure`, each of which may be several with commas between."""
    names = []
    for text in measure:
        names += [name.strip() for name in text.split(",")]
    return names


def _axes(over: Sequence[str]) -> dict[str, list[str]]:
    """The values of each axis. Commas part them, unless semicolons do: those leave room for decimal commas."""
    axes: dict[str, list[str]] = {}
    for text in over:
        name, equals, values = text.partition("=")
        if not equals:
            raise click.BadParameter(f"{text!r} is not AXIS=VALUES, such as vcc=9,12,24", param_hint="--over")
        axis = name.strip().lower().replace("-", "_")
        separator = ";" if ";" in values else ","
        listed = [value for value in values.split(separator) if value.strip()]
        axes.setdefault(axis, []).extend(listed)
    return axes


@contextmanager
def _progress_bar() -> Iterator[tuple[Progress, Callable[[], None]]]:
    """Yields a function that shows the progress, and one that takes the bar off the screen."""
    from rich import progress

    from bdbench.bench.cli.terminal import console

    screen = console(stderr=True)
    first: tuple[float, int] | None = None  # the time of the first report, and how many points were done by then
    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(24), progress.MofNCompleteColumn(), text
    with progress.Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("Checking the sweep", total=None)

        def show(done: int, total: int, doing: str) -> None:
            nonlocal first
            if first is None:
                first = time.monotonic(), done
            began, done_before = first
            bar.start()  # a prompt may have taken it off the screen
            left = time_left(time.monotonic() - began, done - done_before, total - done)
            bar.update(task, completed=done, total=total, description=f"{left} left  {doing}")

        yield show, bar.stop


def time_left(elapsed: float, done: int, to_do: int) -> str:
    """The time to go, as H:MM:SS. It takes the mean pace so far, so that soaks and changes of board count as well."""
    if not done:
        return "-:--:--"
    minutes, seconds = divmod(round(elapsed / done * to_do), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _tell(done: Sweep, as_json: bool, no_report: bool) -> None:
    header = done.header
    lines = []
    for board, why in header.unsound.items():
        lines.append(f"Board {board!r}: {why}" if board else why)
    lines += header.errors
    lines += filter(None, (header.stopped, done.summary()))
    if any(axis.name == "temperature" for axis in header.axes):
        lines.append("The board may still be hot or cold: let it come to room temperature before you touch it.")
    if done.done < header.points or done.verdict == "ERROR":
        lines.append(f'To go on: bdbench sweep --resume "{done.folder}"')
    try:  # these are only views of the points, so their loss does not change the verdict
        lines.append(f"Data: {done.write_csv()}")
        if not no_report:
            lines.append(f"Report: {done.write_report()}")
    except OSError as error:
        lines.append(f"The points are saved in {done.folder}, but not their views: {error}")
    if as_json:
        document = {
            "format": header.format,
            "part": header.part,
            "verdict": done.verdict,
            "folder": str(done.folder),
            "points": header.points,
            "done": done.done,
            "counts": done.counts,
            "errors": header.errors,
        }
        options.echo_json(document)
    click.echo("\n".join(lines), err=as_json)


COMMANDS: tuple[click.Command, ...] = (sweep,)
