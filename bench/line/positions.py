"""Where a line's boards are tested: on a real station, or on a simulated one that is fed good and faulty boards."""

import random
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Protocol

from bdbench.bench.execution.backend import Backend, OpenStation, emulated_backend
from bdbench.bench.execution.dry_run import simulated_bench
from bdbench.bench.execution.job import Job
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.bench.safety.lid import TIMEOUT, LidSwitch
from bdbench.bench.safety.rack import Rack
from bdbench.bench.sim.simulation import SimulatedBench, Simulation, closed_lid
from bdbench.instruments.clocks import VirtualClock, WallClock
from bdbench.instruments.links import EmulatorLink, open_link
from bdbench.instruments.roles import Emulator
from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.faults import faults_of

FAULTY_SHARE = 0.12
_ORDERS = {
    "GOOD": "The next board is a good one",
    "FAULTY": "The next board has an open LED string",
    "ERROR": "An instrument will miss a reply during the next test",
}


class Position(Protocol):
    simulated: bool
    lid: LidSwitch | None

    def claim(self) -> None:
        """Raises InputError if someone else has the station."""

    def secure(self) -> list[str]:
        """Takes the station to the safe state, and returns what could not be confirmed."""

    def backend(self, job: Job, ask: Callable[[], str]) -> Backend: ...

    def asked_to_leave(self) -> bool:
        """By `bdbench off`."""

    def release(self) -> None:
        """Leaves the station to others until the next `claim`."""


class RealPosition:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._station: OpenStation | None = None
        self.simulated = False  # until its instruments say that they are
        self.lid: LidSwitch | None = None
        if lid := job.station.lid:
            self.lid = LidSwitch(lid, open_link("lid", lid.resource, WallClock(), None, job.station.visa, TIMEOUT))

    def claim(self) -> None:
        self._station = self._station or OpenStation(self._job, f"{self._job.part.name} line", keep_links=True)

    def secure(self) -> list[str]:
        backend, rails = self.backend(self._job, str), self._job.rails
        backend.interrupts.deafen()
        with closing(Rack(self._job.station, backend.clock, backend.connect)) as rack:
            try:
                rack.open(rails)
            except Exception as error:  # those that answer are still switched off
                return list(dict.fromkeys([*(str(error) or repr(error)).splitlines(), *rack.make_safe(rails)]))
            finally:
                self.simulated |= any(entry.serial.startswith("SIM") for entry in rack.entries)
        return []

    def backend(self, job: Job, ask: Callable[[], str]) -> Backend:
        assert self._station
        # So that even a run which reaches no instrument, or is killed, stays out of the real statistics.
        return replace(self._station.backend(ask), simulation={} if self.simulated else None)

    def asked_to_leave(self) -> bool:
        return bool(self._station and self._station.lock.stop_requested())

    def release(self) -> None:
        station, self._station = self._station, None
        if station:
            station.close()
        if self.lid:
            self.lid.close()


class SimulatedPosition:
    """The seed and a serial settle its board, so a retest meets the same one."""

    simulated = True

    def __init__(self, job: Job, seed: int) -> None:
        self._job, self._seed, self._order = job, seed, ""
        self._faults = list(faults_of(job.part, job.board).values())
        self.codes = [*_ORDERS, *(["LID"] if job.station.lid else [])]
        self.lid: LidSwitch | None = None
        if lid := job.station.lid:
            self._lid_board = closed_lid(lid, clock := VirtualClock())
            self.lid = LidSwitch(lid, EmulatorLink("lid", self._lid_board, clock))

    def order(self, text: str) -> str:
        """Obeys a SIM: code. Returns what came of it, or "" if there is no such code."""
        if text == "LID" and (lid := self._job.station.lid):
            closed = self._lid_board.inputs[lid.input] = not self._lid_board.inputs[lid.input]
            return f"The simulated lid is {'closed' if closed else 'open'}"
        if text in _ORDERS:
            self._order = text
        return _ORDERS.get(text, "")

    def board(self, serial: str, attempt: int, order: str = "") -> Simulation:
        draw = random.Random(f"{self._seed}/{serial}")
        seed, faults = draw.randrange(10**7), []
        if order == "FAULTY":
            faults = [f"{next(iter(self._job.board.strings))}.open"]
        elif not order and draw.random() < FAULTY_SHARE:
            kind = "chip" if draw.random() < 0.1 else "board"  # assumed: assembly goes wrong more often than a die
            faults = [draw.choice([fault.name for fault in self._faults if fault.kind == kind])]
        return Simulation(seed, {}, faults, instrument_seed=seed + attempt if attempt > 1 else None)

    def backend(self, job: Job, ask: Callable[[], str]) -> Backend:
        order, self._order = self._order, ""
        simulation, clock = self.board(job.serial or "", job.attempt or 1, order), VirtualClock()
        bench = simulated_bench(job.part, job.board, job.station, simulation, clock)
        if order == "ERROR":
            glitch = _Glitch(bench)
            for emulator in bench.emulators.values():
                glitch.afflict(emulator)
        return replace(emulated_backend(bench, simulation, clock), interrupts=Interrupts(ask))

    def claim(self) -> None:
        """Nobody else can have it."""

    def secure(self) -> list[str]:
        return []  # each board comes on a new bench, which its run makes safe

    def asked_to_leave(self) -> bool:
        return False

    def release(self) -> None:
        """It holds nothing."""


class _Glitch:
    """Loses the first reply that comes while the board has power."""

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench, self._due = bench, True

    def afflict(self, emulator: Emulator) -> None:
        respond = emulator.respond

        def glitching(data: bytes) -> bytes:
            reply = respond(data)
            if reply and self._due and Probe(self._bench.fixture.now(), INPUT_RAIL).mean() > 1:
                self._due = False
                return b""
            return reply

        emulator.respond = glitching  # type: ignore[method-assign]
