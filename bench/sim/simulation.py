"""A simulated bench: the station's emulators around one model of the board."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bdbench.bench.sim.board_rig import InstrumentRig, SimulatedFixture
from bdbench.bench.sim.operator import SimulatedOperator
from bdbench.bench.sim.parasitics import LED_VOLTS_PER_KELVIN, PREFIX, parasitics_of
from bdbench.bench.station import Lid, Station
from bdbench.instruments.catalogue import find_model
from bdbench.instruments.emulators.families.numato import NumatoEmulator
from bdbench.instruments.roles import Clock, Emulator
from bdbench.instruments.standin import stand_in
from bdbench.reference_models.assembly import build_model
from bdbench.reference_models.board import Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.die import Specimen, specimen
from bdbench.reference_models.faults import Uncertainty, with_faults
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError, unknown

_CONTACT = "contact."
_EMPTY_FIXTURE = "contact.all.open"


@dataclass(frozen=True)
class Simulation:
    """Which board lies in the simulated fixture.

    With no `seed` it is typical, and the instruments are exact. `die` fixes the true values of parameters, by key,
    of components, by designator, and of the bench's parasitics, as `bench.KEY`.
    `instrument_seed` draws the bench and its instruments' errors apart from the board, as for a second test of it.
    A seed draws from the central `spread` of each window: 1 is all of it.
    """

    seed: int | None = None
    die: Mapping[str, float | str] = field(default_factory=dict)
    faults: Sequence[str] = ()
    instrument_seed: int | None = None
    spread: float = 0.5

    def describe(self) -> dict[str, str]:
        """The settings that are not at their defaults, in words for the record."""
        words = {
            "seed": "" if self.seed is None else str(self.seed),
            "set": ", ".join(f"{key}={value}" for key, value in self.die.items()),
            "spread": "" if self.spread == Simulation.spread else f"{self.spread:g}",
            "faults": ", ".join(self.faults),
            "instrument_seed": "" if self.instrument_seed is None else str(self.instrument_seed),
        }
        return {key: text for key, text in words.items() if text}


def simulation_from(seed: int | None, settings: Sequence[str], faults: Sequence[str]) -> Simulation:
    """The simulation that a command line's options ask for. A setting is KEY=VALUE."""
    die: dict[str, float | str] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set: {setting!r} is not KEY=VALUE, such as ovp_detect=3.05")
        die[key.strip()] = value
    return Simulation(seed, die, faults)


def closed_lid(lid: Lid, clock: Clock) -> NumatoEmulator:
    emulator = find_model(lid.model).emulator(stand_in(lid.model, clock))
    assert isinstance(emulator, NumatoEmulator)
    emulator.inputs[lid.input] = True
    return emulator


def _open_contacts(part: Part, board: Board, station: Station, faults: Sequence[str]) -> set[str]:
    """The nets that these faults leave untouched. Raises InputError for one that is not known."""
    nets = {*part.pins, *board.nets, *station.routes, GROUND}
    known = {f"{_CONTACT}{net}.open": {net} for net in sorted(nets)} | {_EMPTY_FIXTURE: nets}
    untouched: set[str] = set()
    for fault in faults:
        if fault not in known:
            raise InputError(f"{part.name}: {unknown('fault', fault, known)}")
        untouched |= known[fault]
    return untouched


def _specimen(part: Part, board: Board, simulation: Simulation) -> Specimen:
    fixed = {key: value for key, value in simulation.die.items() if not key.startswith(PREFIX)}
    return specimen(part, board, simulation.seed, fixed, simulation.spread)


def _warmed(cold: Specimen, kelvin: float) -> Specimen:
    knees = {name: cold.values[name] + LED_VOLTS_PER_KELVIN * kelvin for name in cold.board.strings}
    return replace(cold, values={**cold.values, **knees})


class SimulatedBench:
    """The board's model, the fixture around it, and an emulator of each instrument.

    `uncertainty` gives the station's U for a parameter, by which that parameter's faults are sized.
    """

    def __init__(
        self,
        part: Part,
        board: Board,
        station: Station,
        simulation: Simulation,
        clock: Clock,
        uncertainty: Uncertainty = lambda key: 0.0,
    ) -> None:
        seed = simulation.seed if simulation.instrument_seed is None else simulation.instrument_seed
        for name, unit in station.instruments.items():
            if not unit.kind.make_emulator:
                raise InputError(f"{station.path}: instruments.{name}: a {unit.model} has no emulator to simulate it")
        self.parasitics = parasitics_of(station.leads, seed, simulation.spread, simulation.die)
        sound = _warmed(_specimen(part, board, simulation), self.parasitics.led_rise_k)
        of_the_bench = [fault for fault in simulation.faults if fault.startswith(_CONTACT)]
        of_the_board = [fault for fault in simulation.faults if fault not in of_the_bench]
        self.model = build_model(with_faults(sound, of_the_board, uncertainty))
        open_contacts = _open_contacts(part, board, station, of_the_bench)
        self.fixture = SimulatedFixture(self.model, station, clock, self.parasitics, seed, open_contacts)
        self.operator = SimulatedOperator(station, self.fixture)
        self.emulators: dict[str, Emulator] = {}
        for name, unit in station.instruments.items():
            unit_seed = None if seed is None else zlib.crc32(f"{seed}/{name}".encode())
            self.emulators[name] = unit.kind.emulator(InstrumentRig(self.fixture, name), unit_seed, unit.cards)

    def damage(self) -> list[str]:
        self.fixture.now()
        return [f"Destroyed in the simulation: {what}, by {how}" for what, how in self.model.ratings.destroyed.items()]
