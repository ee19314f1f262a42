import threading
from contextlib import ExitStack, closing
from functools import cache

import pytest

from bdbench.bench.execution.job import load_job
from bdbench.bench.line.line import Line, Rules
from bdbench.bench.line.positions import SimulatedPosition
from bdbench.reports import load_record
from bdbench.reports.database.connection import Database, default_database
from bdbench.reports.database.feeder import Feeder


@cache
def short_job(part="BD9489F", only="board.vout", station=None):
    return load_job(part, station=station, only=only, profile="production")


class Floor:
    """A line, and the operator's side of it. While `gate` is shut, a test stands still with the board powered."""

    def __init__(self, out, job, position=None, db=None, **rules):
        self.out, self.views, self.gate, self.at_gate = out, [], threading.Event(), threading.Event()
        self.gate.set()
        self._held = ExitStack()
        self.database = self._held.enter_context(closing(Database(db or default_database(out))))
        self.feeder = self._held.enter_context(Feeder(self.database, out))
        self.line = Line(job, position or SimulatedPosition(job, 0), out, self.feeder, Rules(**rules))
        self.line.listener = self.views.append
        self._make_backend = self.line.position.backend
        self.line.position.backend = self._backend
        self._held.enter_context(self.line)
        self.until("ready")

    def _backend(self, job, ask):
        backend = self._make_backend(job, lambda: self._linger(ask))
        self._lid = backend.lid
        return backend

    def _linger(self, ask):
        while self.view.doing.startswith("The running board") and not self.gate.is_set():
            if ask() or (self._lid and self._lid.objection):
                break
            self.at_gate.set()
            self.gate.wait(0.01)
        return ask()

    @property
    def view(self):
        return self.line.view

    def until(self, phase):
        assert self.line.wait_for(lambda view: view.phase == phase, 60), self.view
        return self.view

    def test(self, serial, board="GOOD"):
        if board:
            assert self.line.scan(f"SIM:{board}")
        assert self.line.scan(serial), self.view.notice
        return self.until("ready").outcome

    def begin(self, serial):
        self.gate.clear()
        self.at_gate.clear()
        self.line.scan("SIM:GOOD")
        assert self.line.scan(serial)
        assert self.at_gate.wait(60)

    def record(self):
        return load_record(self.out / self.view.outcome.folder)

    def close(self):
        self._held.close()


@pytest.fixture
def job():
    return short_job


@pytest.fixture
def floor(tmp_path):
    with ExitStack() as stack:

        def floor(job=None, **options):
            return stack.enter_context(closing(Floor(tmp_path / "results", job or short_job(), **options)))

        yield floor
