from functools import partial
from types import SimpleNamespace

import pytest

from bdbench.bench.execution.backend import Backend
from bdbench.bench.execution.job import Job
from bdbench.bench.execution.session import execute
from bdbench.bench.fixture.wired import WiredFixture
from bdbench.bench.sim import simulation as simulating
from bdbench.bench.sim.simulation import SimulatedBench, Simulation
from bdbench.bench.station import load_station, shipped_station
from bdbench.instruments import EmulatorLink, VirtualClock
from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.assembly import build_model
from bdbench.reference_models.circuit.probe import Probe
from bdbench.testplans import derive_plan

PART = load_part("BD9489F")
BOARD = load_board(PART)
PLAN = derive_plan(PART, BOARD)


def _touch(terminal, is_cut, relay, node):
    type(terminal).touch(terminal, relay, terminal.node if node and is_cut(terminal.node, node) else node)


class Lab:
    """A simulated bench that a test can reach into, as a run cannot."""

    def __init__(self, out, station=None, board=None, part=None, **simulation):
        self.out = out
        self.part = load_part(part) if part else PART
        self.board = load_board(self.part, board) if board or part else BOARD
        self.plan = derive_plan(self.part, self.board) if part else PLAN
        self.station = load_station(station or shipped_station(self.part), self.part, self.board)
        self.clock = VirtualClock()
        self.bench = SimulatedBench(self.part, self.board, self.station, Simulation(**simulation), self.clock)
        self.sent = []
        self.meddle = lambda name, data, respond: respond(data)

    def connect(self, name, transcript=None):
        def respond(data):
            self.sent.append((name, data))
            return self.meddle(name, data, self.bench.emulators[name].respond)

        return EmulatorLink(name, SimpleNamespace(respond=respond), self.clock, transcript)

    def fixture(self):
        units = self.station.instruments
        drivers = {name: unit.kind.driver(self.connect(name), unit.cards) for name, unit in units.items()}
        for driver in drivers.values():
            driver.reset()
        return WiredFixture(self.part, self.board, self.station, drivers, self.clock)

    def run(self, *only):
        job = Job(self.part, self.board, self.station, self.plan, only=only)
        return execute(job, Backend(self.connect, self.clock, damage=self.bench.damage), self.out)

    def cut_leads(self, is_cut):
        """From now on, the relays between such a connector and net touch nothing."""
        for terminal in self.bench.fixture._terminals.values():
            terminal.touch = partial(_touch, terminal, is_cut)
        return self

    def volts(self, net):
        return Probe(self.bench.fixture.now(), net).mean()

    @property
    def live(self):
        """The nets that truly have a voltage on them."""
        return [net for net in ("VIN", "VOUT", "VCC", "STB", "PWM", "ADIM", "FB", "OVP") if self.volts(net) > 1]


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    return lambda **options: Lab(tmp_path_factory.mktemp("results"), **options)


@pytest.fixture
def station_file():
    return shipped_station(PART)


@pytest.fixture
def board_file():
    return BOARD.path


@pytest.fixture
def on_every_board(monkeypatch):
    """Has a function add to the circuit of each board that is simulated from here on."""

    def on_every_board(add):
        def built(specimen):
            model = build_model(specimen)
            add(model.circuit)
            return model

        monkeypatch.setattr(simulating, "build_model", built)

    return on_every_board
