"""Every supported model, with its driver and its emulator."""

import importlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, get_args

from bdbench.instruments.drivers import (
    bk8500,
    dg1000z,
    dho,
    dl3000,
    dp800,
    ds1000z,
    e36300,
    infiniivision,
    ka3005,
    keithley2450,
    keysight33500,
    keysight34461,
    keysight34970,
    n5700,
    numato,
    sdg,
    sdl1000,
    sds1000,
    spd3303,
)
from bdbench.instruments.drivers.driver import Driver, same_model
from bdbench.instruments.drivers.keysight34970 import CARDS, Card
from bdbench.instruments.drivers.scpi import ScpiDriver
from bdbench.instruments.emulators.families.bk8500 import Bk8500Emulator
from bdbench.instruments.emulators.families.dg1000z import Dg1000zEmulator
from bdbench.instruments.emulators.families.dho import DhoEmulator
from bdbench.instruments.emulators.families.dl3000 import Dl3000Emulator
from bdbench.instruments.emulators.families.dp800 import Dp800Emulator
from bdbench.instruments.emulators.families.ds1000z import Ds1000zEmulator
from bdbench.instruments.emulators.families.e36300 import E36300Emulator
from bdbench.instruments.emulators.families.infiniivision import InfiniiVisionEmulator
from bdbench.instruments.emulators.families.ka3005 import Ka3005Emulator
from bdbench.instruments.emulators.families.keithley2450 import Keithley2450Emulator
from bdbench.instruments.emulators.families.keysight33500 import Keysight33500Emulator
from bdbench.instruments.emulators.families.keysight34461 import Keysight34461Emulator
from bdbench.instruments.emulators.families.keysight34970 import Keysight34970Emulator
from bdbench.instruments.emulators.families.n5700 import N5700Emulator
from bdbench.instruments.emulators.families.numato import NumatoEmulator
from bdbench.instruments.emulators.families.sdg import SdgEmulator
from bdbench.instruments.emulators.families.sdl1000 import Sdl1000Emulator
from bdbench.instruments.emulators.families.sds1000 import Sds1000Emulator
from bdbench.instruments.emulators.families.spd3303 import Spd3303Emulator
from bdbench.instruments.emulators.terminal import Rig
from bdbench.instruments.links import TIMEOUT, Link, Transcript, open_link, serial_device
from bdbench.instruments.roles import Clock, Emulator, Identity, Instrument, InstrumentError, Output

__all__ = ["CARDS", "MODELS", "Card", "Model", "Role", "find_model", "recognise"]

Role = Literal["supply", "generator", "scope", "load", "meter", "smu", "switch", "chamber"]

_PROBE_TIMEOUT = 1.0
_SMU_VOLTS = 200.0  # assumed: a 2450 takes from outside what its highest range gives


@dataclass(frozen=True)
class Model:
    """One model, ours or a user's own. `channels` counts its connectors; a switch has none.

    `make_driver(link)` returns an object that fills the role, and `make_emulator(rig, seed)` an emulator. If the model
    takes `cards`, both get the fitted ones as a last argument.
    """

    name: str
    role: Role
    channels: int
    make_driver: Callable[..., Instrument] = field(repr=False)
    make_emulator: Callable[..., Emulator] | None = field(default=None, repr=False)
    _: KW_ONLY
    outputs: Mapping[int, Output] = field(default_factory=dict, hash=False)
    cards: tuple[str, ...] = ()  # Those that a mainframe can take.
    relays: tuple[int, ...] = ()  # The numbers of a board's own relays, whose contacts have the next two DC ratings.
    relay_volts: float = 0.0
    relay_amps: float = 0.0
    trips_at_limit: bool = False  # A load that switches its input off at its current limit, and cannot hold it there.
    input_volts: float = math.inf  # The most that a load, a meter or an SMU takes.
    # A scope's shortest sample interval for (channels, before, after), the trigger's channel included.
    finest_interval: Callable[[Collection[int], float, float], float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        fault = self._fault()
        if fault:
            raise ValueError(f"model {self.name!r}: {fault}")

    def driver(self, link: Link, cards: Sequence[str] = ()) -> Instrument:
        """A driver for this model on `link`. `cards` are the names by slot, with "" for an empty one."""
        return self.make_driver(link, *self._fitted(cards))

    def emulator(self, rig: Rig, seed: int | None = None, cards: Sequence[str] = ()) -> Emulator:
        """An emulator of this model on `rig`.

        With a seed, its gain and offset errors are drawn within the stated accuracy; with none they are zero.
        """
        if not self.make_emulator:
            raise ValueError(f"a {self.name} has no emulator, so it cannot be simulated")
        return self.make_emulator(rig, seed, *self._fitted(cards))

    def _fitted(self, cards: Sequence[str]) -> list[Sequence[str]]:
        """The last argument for `make_driver` and `make_emulator`, or no argument if the model takes no cards."""
        if cards and not self.cards:
            raise ValueError(f"a {self.name} takes no cards")
        return [cards] if self.cards else []

    def _fault(self) -> str | None:
        """What is wrong with this description, if anything."""
        if self.role not in get_args(Role):
            return f"the role {self.role!r} is none of {', '.join(get_args(Role))}"
        if not callable(self.make_driver) or not (self.make_emulator is None or callable(self.make_emulator)):
            return "make_driver, and make_emulator if it is given, must be a class or a function"
        if self.role == "switch":
            if self.relays and not (0 < self.relay_volts < math.inf and 0 < self.relay_amps < math.inf):
                return "relays need relay_volts and relay_amps, the ratings of their contacts"
            return None if self.relays or self.cards else "a switch needs relays or cards"
        if not isinstance(self.channels, int) or self.channels < 1:
            return f"a {self.role} needs at least one channel, not {self.channels!r}"
        described = {channel for channel, output in self.outputs.items() if isinstance(output, Output)}
        if self.role in ("supply", "generator", "smu") and described != set(range(1, self.channels + 1)):
            return f"outputs must hold an Output for each of the channels 1 to {self.channels}"
        return None


def _row(
    name: str,
    role: Role,
    channels: int,
    driver: Callable[..., Instrument],
    emulator: Callable[..., Emulator],
    spec: Any,
    **more: Any,
) -> Model:
    """The Model for one row of a family's table, which our drivers and emulators take as an argument."""
    return Model(
        name,
        role,
        channels,
        lambda link, *cards: driver(link, spec, *cards),
        lambda rig, seed, *cards: emulator(rig, seed, spec, *cards),
        **more,
    )


def _models() -> Iterator[Model]:
    for rows, supply, supply_emulator in (
        (dp800.SPECS, dp800.Dp800, Dp800Emulator),
        (n5700.SPECS, n5700.N5700, N5700Emulator),
        (e36300.SPECS, e36300.E36300, E36300Emulator),
        (spd3303.SPECS, spd3303.Spd3303, Spd3303Emulator),
        (ka3005.SPECS, ka3005.Ka3005, Ka3005Emulator),
    ):
        for row in rows:
            yield _row(row.model, "supply", len(row.rails), supply, supply_emulator, row, outputs=row.outputs)
    for units, generator, generator_emulator in (
        (keysight33500.SPECS, keysight33500.Keysight33500, Keysight33500Emulator),
        (dg1000z.SPECS, dg1000z.Dg1000z, Dg1000zEmulator),
        (sdg.SPECS, sdg.Sdg, SdgEmulator),
    ):
        for unit in units:
            yield _row(
                unit.model, "generator", unit.channels, generator, generator_emulator, unit, outputs=unit.outputs
            )
    for specs, scope, scope_emulator in (
        (ds1000z.SPECS, ds1000z.Ds1000z, Ds1000zEmulator),
        (dho.SPECS, dho.Dho, DhoEmulator),
        (infiniivision.SPECS, infiniivision.InfiniiVision, InfiniiVisionEmulator),
        (sds1000.SPECS, sds1000.Sds1000, Sds1000Emulator),
    ):
        for spec in specs:
            yield _row(
                spec.model, "scope", spec.channels, scope, scope_emulator, spec, finest_interval=spec.finest_interval
            )
    for name in dl3000.SPECS:
        yield _row(name, "load", 1, dl3000.Dl3000, Dl3000Emulator, name, input_volts=dl3000.MODES["CV"].high_range)
    for load in sdl1000.SPECS:
        limits: dict[str, Any] = {"trips_at_limit": True, "input_volts": sdl1000.MODES["CV"].high_range}
        yield _row(load.model, "load", 1, sdl1000.Sdl1000, Sdl1000Emulator, load, **limits)
    for name, modes in bk8500.SPECS.items():
        yield _row(name, "load", 1, bk8500.Bk8500, Bk8500Emulator, name, input_volts=modes["CV"].high_range)
    for name in keysight34461.SPECS:
        volts = max(keysight34461.RANGES)
        yield _row(name, "meter", 1, keysight34461.Keysight34461, Keysight34461Emulator, name, input_volts=volts)
    for name in keithley2450.SPECS:
        limits = {"outputs": keithley2450.OUTPUTS, "input_volts": _SMU_VOLTS}
        yield _row(name, "smu", 1, keithley2450.Keithley2450, Keithley2450Emulator, name, **limits)
    for frame in keysight34970.SPECS:
        yield _row(
            frame.model, "switch", 0, keysight34970.Keysight34970, Keysight34970Emulator, frame, cards=frame.cards
        )
    for board in numato.SPECS:
        contacts = {"relays": tuple(range(board.count)), "relay_volts": numato.VOLTS, "relay_amps": numato.AMPS}
        yield _row(board.model, "switch", 0, numato.Numato, NumatoEmulator, board, **contacts)


MODELS: dict[str, Model] = {model.name: model for model in _models()}


def find_model(name: str) -> Model:
    """One of MODELS, or for "package.module:ATTRIBUTE" a user's own Model. That imports, and so runs, their module."""
    if name in MODELS:
        return MODELS[name]
    module_name, colon, attribute = name.partition(":")
    if not colon:
        known = ", ".join(MODELS)
        raise ValueError(f"unknown instrument model {name!r}; give package.module:ATTRIBUTE, or one of {known}")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise ValueError(f"{name!r} does not have the form package.module:ATTRIBUTE")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{name}: cannot import {module_name}: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        raise ValueError(f"{name}: {module_name} has no {attribute}")
    model = getattr(module, attribute)
    if not isinstance(model, Model):
        raise ValueError(f"{name}: {attribute} is a {type(model).__name__}, not a bdbench.instruments.Model")
    return model


def recognise(
    name: str,
    resource: str,
    clock: Clock,
    transcript: Transcript | None = None,
    visa: str = "@py",
    timeout: float = TIMEOUT,
    baud: int = 9600,
    dtr_rts: bool = True,
) -> tuple[Model, Identity]:
    """Which model is at this one resource. It only asks, and raises InstrumentError for silence or an unknown model.

    A serial port is asked in each language in turn, for a second at most.
    """
    drivers: list[Callable[[Link], Driver]] = [lambda link: ScpiDriver(link, "")]
    if serial_device(resource):
        timeout = min(timeout, _PROBE_TIMEOUT)
        drivers += [
            lambda link: ka3005.Ka3005(link, ka3005.SPECS[0]),
            lambda link: numato.Numato(link, numato.SPECS[0]),
            lambda link: bk8500.Bk8500(link, "8500"),
        ]
    failures = []
    for make_driver in drivers:
        link = open_link(name, resource, clock, transcript, visa, timeout, baud, dtr_rts)
        try:
            identity = make_driver(link).read_identity()
        except InstrumentError as error:
            failures.append(error)
            continue
        finally:
            link.close()
        for model in MODELS.values():
            if same_model(identity.model, model.name):
                return model, identity
        raise InstrumentError(f"{name}: {resource} is a {identity.maker} {identity.model}, which has no driver here")
    if len(failures) == 1 or not all(isinstance(error.__cause__, TimeoutError | None) for error in failures):
        raise failures[0]
    raise InstrumentError(f"{name}: nothing known answers on {resource} at {baud} baud ({failures[0]})")
