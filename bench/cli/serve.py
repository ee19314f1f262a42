"""The command that serves simulated instruments in real time."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bdbench.bench.cli import options
from bdbench.bench.fixture.manual.terminal import typed_lines

if TYPE_CHECKING:
    from bdbench.bench.sim.operator import SimulatedOperator
    from bdbench.bench.sim.real_time import SteppedClock
    from bdbench.instruments.roles import Emulator

_TICK = 0.05  # seconds; the circuit is kept up with the clock, so that no command has much to catch up on


@click.command()
@click.argument("part", required=False)
@click.option("--instrument", metavar="MODEL", help="Serve this one model alone, on a stand-in load or signal.")
@click.option("--station-out", type=options.PATH, metavar="FILE", required=True, help="The station file to write.")
@click.option(
    "--station", type=options.PATH, metavar="FILE", help="Simulate this station, not one that fits the board."
)
@click.option("--vxi11-port", type=click.IntRange(1, 65535), metavar="PORT", help="Serve over VXI-11, on this port.")
@options.board
@options.simulated_board
def sim(
    part: str | None,
    instrument: str | None,
    station_out: Path,
    station: Path | None,
    vxi11_port: int | None,
    board: Path | None,
    seed: int | None,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
) -> None:
    """Serve a simulated station on 127.0.0.1, in real time, until interrupted."""
    if bool(part) == bool(instrument):
        raise click.UsageError("Give either a PART or --instrument MODEL.")
    if instrument and (board or station or settings or faults):
        raise click.UsageError("--board, --station, --set and --fault need a PART.")
    for given in filter(None, (station, board)):
        with suppress(OSError):
            if station_out.samefile(given):
                raise click.UsageError(f"--station-out would replace {given}. Give it another name.")
    from bdbench.bench.execution.dry_run import simulated_bench
    from bdbench.bench.execution.inputs import Inputs
    from bdbench.bench.sim.real_time import SteppedClock, TakingTurns
    from bdbench.bench.sim.simulation import closed_lid, simulation_from
    from bdbench.instruments import WallClock

    with options.bad_input():
        if instrument:
            _serve_alone(instrument, seed, station_out, vxi11_port)
            return
        inputs = Inputs(part or "", board, station)
        wired = inputs.station
        simulation = simulation_from(seed, settings, faults)
        clock = SteppedClock()
        with clock.turn():
            bench = simulated_bench(inputs.part, inputs.board, wired, simulation, clock)
        if wired.has_manual_leads:
            click.echo("This station has loose leads. To move one, type or paste here the line that a run prints.")
            threading.Thread(target=_move_leads, args=(bench.operator, clock), daemon=True).start()

        def damage() -> list[str]:
            with clock.tick():
                return bench.damage()

        emulators: dict[str, Emulator] = {name: TakingTurns(unit, clock) for name, unit in bench.emulators.items()}
        if wired.lid:  # it takes no turns: behind a long capture it would fall silent, and count as open
            emulators["lid"] = closed_lid(wired.lid, WallClock())
        _serve(emulators, wired.file.data, station_out, vxi11_port, damage)


def _serve_alone(name: str, seed: int | None, station_out: Path, vxi11_port: int | None) -> None:
    """Serves one model of instrument, on a stand-in load or signal."""
    from bdbench.instruments import MODELS, WallClock, stand_in
    from bdbench.reference_models.reading.files import InputError, unknown

    models = {known.lower(): model for known, model in MODELS.items()}
    model = models.get(name.lower())
    if model is None:
        raise InputError(unknown("instrument", name, MODELS))
    cards = model.cards[:3]
    unit: dict[str, object] = {"model": model.name}
    if cards:
        unit["cards"] = list(cards)
    emulator = model.emulator(stand_in(model.name, WallClock()), seed, cards)
    station = {"name": model.name, "instruments": {model.role: unit}, "wiring": {}}
    _serve({model.role: emulator}, station, station_out, vxi11_port)


def _move_leads(operator: SimulatedOperator, clock: SteppedClock) -> None:
    """Moves the simulated leads as a person types here. A run only asks, as it does on a real bench."""
    from bdbench.reference_models.reading.files import InputError

    for typed in typed_lines():
        line = typed.strip()
        if not line:
            continue
        try:
            with clock.turn():
                operator.follow(line)
            click.echo(f"Done: {line}")
        except InputError as error:
            click.echo(error)


def _serve(
    emulators: Mapping[str, Emulator],
    station: dict[str, Any],
    path: Path,
    vxi11_port: int | None,
    damage: Callable[[], list[str]] = list,
) -> None:
    """Serves the emulators until interrupted, and writes `station` with their addresses to `path`."""
    import tomli_w

    from bdbench.instruments import serve
    from bdbench.reference_models.reading.files import FORMAT, InputError
    from bdbench.reports.storage import write_atomically

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts background jobs with it ignored
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        try:
            resources = stack.enter_context(serve(emulators, vxi11_port))
        except OSError as error:
            raise InputError(f"Cannot listen on port {vxi11_port or 0}: {error.strerror}") from error
        units = {name: unit | {"resource": resources[name]} for name, unit in station["instruments"].items()}
        document = {"format": FORMAT} | station | {"instruments": units}
        if "lid" in station:
            document["lid"] = station["lid"] | {"resource": resources["lid"]}
        heading = "# Simulated instruments. These addresses last as long as `bdbench sim` runs.\n"
        text = heading + tomli_w.dumps(document)
        try:
            write_atomically(path, text)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', error)}") from error
        for name, unit in units.items():
            click.echo(f"{name:10} {unit['model']:10} {unit['resource']}")
        click.echo(f"Wrote {path}. Serving until Ctrl-C.")
        told = 0
        while True:
            time.sleep(_TICK)
            for line in damage()[told:]:
                click.echo(line, err=True)
                told += 1
