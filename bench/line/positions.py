"""Where a line's boards are tested: on a real station, or on a simulated one that is fed good and faulty boards."""

import random
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Protocol

from bdbench.bench.execution.backend import Backend, OpenStation, behind_lid, emulated_backend
from bdbench.bench.execution.dry_run import simulated_bench
from bdbench.bench.execution.job import Job
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.bench.safety.lid import LidSwitch
from bdbench.bench.safety.rack import Rack
from bdbench.bench.sim.simulation import SimulatedBench, Simulation, closed_lid
from bdbench.instruments.clocks import VirtualClock
from bdbench.instruments.links import EmulatorLink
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
    """A fixture position: the place where one board at a time is tested."""

    simulated: bool
    lid: LidSwitch | None

    def claim(self) -> None:
        """Takes the station. Raises InputError if someone else has it."""

    def secure(self) -> list[str]:
        """Takes the station to the safe state, and returns what could not be confirmed."""

    def backend(self, job: Job, ask: Callable[[], str]) -> Backend: ...

    def asked_to_leave(self) -> bool:
        """Whether `bdbench off` has asked for the station."""

    def release(self) -> None:
        """Leaves the station to others until the next `claim`."""


class RealPosition:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._station: OpenStation | None = None
        self.simulated = False  # until its instruments say that they are
        self.lid: LidSwitch | None = None

    def claim(self) -> None:
        if not self._station:
            self._station = OpenStation(self._job, f"{self._job.part.name} line", keep_links=True)
            self.lid = self._station.lid

    def secure(self) -> list[str]:
        backend = self.backend(self._job, lambda: "")
        rails = self._job.rails
        backend.interrupts.ignore()
        with closing(Rack(self._job.station, backend.clock, backend.connect)) as rack:
            try:
                rack.open(rails)
            except Exception as error:  # those that answer are still switched off
                problems = (str(error) or repr(error)).splitlines()
                problems += rack.make_safe(rails)
                return list(dict.fromkeys(problems))
            finally:
                if any(entry.serial.startswith("SIM") for entry in rack.entries):
                    self.simulated = True
        return []

    def backend(self, job: Job, ask: Callable[[], str]) -> Backend:
        assert self._station
        # So that even a run which reaches no instrument, or is killed, stays out of the real statistics.
        return replace(self._station.backend(ask), simulation={} if self.simulated else None)

    def asked_to_leave(self) -> bool:
        return bool(self._station and self._station.lock.stop_requested())

    def release(self) -> None:
        station = self._station
        self._station = None
        self.lid = None
        if station:
            station.close()


class SimulatedPosition:
    """Makes up a board for each scan. The seed and the serial settle which, so a retest meets the same one."""

    simulated = True

    def __init__(self, job: Job, seed: int) -> None:
        self._job = job
        self._seed = seed
        self._order = ""  # the SIM: code for the next board
        self._faults = list(faults_of(job.part, job.board).values())
        self.codes = list(_ORDERS)
        self.lid: LidSwitch | None = None
        lid = job.station.lid
        if lid:
            self.codes.append("LID")
            clock = VirtualClock()
            self._lid_board = closed_lid(lid, clock)
            self.lid = LidSwitch(lid, EmulatorLink("lid", self._lid_board, clock))

    def order(self, text: str) -> str:
        """Obeys a SIM: code. Returns what came of it, or "" if there is no such code."""
        lid = self._job.station.lid
        if text == "LID" and lid:
            closed = not self._lid_board.inputs[lid.input]
            self._lid_board.inputs[lid.input] = closed
            return f"The simulated lid is {'closed' if closed else 'open'}"
        if text in _ORDERS:
            self._order = text
        return _ORDERS.get(text, "")

    def board(self, serial: str, attempt: int, order: str = "") -> Simulation:
        draw = random.Random(f"{self._seed}/{serial}")
        seed = draw.randrange(10**7)
        faults = []
        if order == "FAULTY":
            first_string = next(iter(self._job.board.strings))
            faults = [f"{first_string}.open"]
        elif not order and draw.random() < FAULTY_SHARE:
            kind = "chip" if draw.random() < 0.1 else "board"  # assumed: assembly goes wrong more often than a die
            names = [fault.name for fault in self._faults if fault.kind == kind]
            faults = [draw.choice(names)]
        instrument_seed = seed + attempt if attempt > 1 else None
        return Simulation(seed, {}, faults, instrument_seed)

    def backend(self, job: Job, ask: Callable[[], str]) -> Backend:
        order = self._order
        self._order = ""
        simulation = self.board(job.serial or "", job.attempt or 1, order)
        clock = VirtualClock()
        bench = simulated_bench(job.part, job.board, job.station, simulation, clock)
        if order == "ERROR":
            glitch = _Glitch(bench)
            for emulator in bench.emulators.values():
                glitch.afflict(emulator)
        backend = replace(emulated_backend(bench, simulation, clock), interrupts=Interrupts(ask))
        return behind_lid(backend, self.lid) if self.lid else backend

    def claim(self) -> None:
        """Does nothing: nobody else can have it."""

    def secure(self) -> list[str]:
        return []  # each board comes on a new bench, which its run makes safe

    def asked_to_leave(self) -> bool:
        return False

    def release(self) -> None:
        """Does nothing: it holds nothing."""


class _Glitch:
    """Loses the first reply that comes while the board has power."""

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        self._due = True

    def afflict(self, emulator: Emulator) -> None:
        respond = emulator.respond

        def glitching(data: bytes) -> bytes:
            reply = respond(data)
            if reply and self._due and Probe(self._bench.fixture.now(), INPUT_RAIL).mean() > 1:
                self._due = False
                return b""
            return reply

        emulator.respond = glitching  # type: ignore[method-assign]
