"""Captures that the simulated bench makes, through its scope's driver, and saves as a Rigol would."""

import json
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

from bdbench.bench.cli import main
from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.session import Session
from bdbench.bench.sim.simulation import Simulation
from bdbench.testplans.board.board_mode import trim
from bdbench.testplans.fixture import Level, Trigger
from bdbench.testplans.protections.timers import fire, start_with_pulse
from bdbench.testplans.rows import RowPlan


class Lab:
    def __init__(self, folder):
        self.folder = folder

    @contextmanager
    def board(self, part, seed=1, die=None, faults=()):
        job = load_job(part)
        with Session(job, simulated_backend(job, Simulation(seed, die or {}, faults)), self.folder / "runs") as session:
            yield session.dut

    def save(self, volts, interval, start=0.0):
        """Returns the arguments that name the file and its pins."""
        names = ",".join(f"CH{number}" for number in range(1, len(volts) + 1))
        header = f"X,{names},Start,Increment,\nSequence,{'Volt,' * len(volts)}{start:e},{interval:e}\n"
        rows = zip(*(trace.tolist() for trace in volts.values()), strict=True)
        form = "%d," + "%.2e," * len(volts) + "\n"
        path = self.folder / "NewFile1.csv"
        path.write_text(header + "".join(form % (index, *row) for index, row in enumerate(rows)))
        return [str(path), *(f"--pin=CH{number}={pin}" for number, pin in enumerate(volts, 1))]

    def saved(self, dut, waveforms):
        levels = {pin: volts for pin, volts in dut.predict.levels.items() if pin in dut.part.pins}
        stated = [f"--level={pin}={volts}" for pin, volts in levels.items() if pin not in waveforms.volts]
        return [*self.save(waveforms.volts, waveforms.interval, waveforms.start), f"--part={dut.part.name}", *stated]

    def switching(self, part, gate, **board):
        with self.board(part, **board) as dut:
            dut.start()
            if "FB" in dut.predict.levels:  # its amplifier pulls a generator off the level that is stated
                trim(dut, "FB")
            after = 12 * dut.period
            return self.saved(dut, dut.fixture.capture({gate: dut.span(gate)}, after=after, interval=after / 4000))

    def step(self, part, row, outputs, width=2.6, **board):
        """A generator's pulse on the row's pin, `width` times as long as the longest timer."""
        with self.board(part, **board) as dut:
            plan = RowPlan.under(dut.predictor, dut.part.protections[row])
            length = plan.timer.high or 30 * dut.period
            start_with_pulse(plan, dut, width * length)
            after = 3.2 * length + 30 * dut.period
            return self.saved(dut, fire(plan, dut, outputs, after=after, interval=after / 4000))

    def ramp(self, part, row, outputs, **board):
        """A staircase of 80 steps, from the pin's rest to past its level."""
        with self.board(part, **board) as dut:
            plan = RowPlan.under(dut.predictor, dut.part.protections[row])
            first = max(plan.rest, 0.6 * plan.detect.low) if plan.row.rising else min(plan.rest, 1.4 * plan.detect.high)
            last = plan.overdrive + plan.sign * plan.detect.width / 2
            dut.start(plan.row, {plan.pin: Level(first, fine=True)})

            def climb():
                for volts in np.linspace(first, max(last, 0), 80):
                    dut.fixture.drive(plan.pin, Level(round(float(volts), 3), fine=True))

            spans = {plan.pin: (0, 1.1 * max(first, last))} | {name: dut.span(name) for name in outputs}
            trigger = Trigger(plan.pin, first + 0.15 * (last - first), plan.row.rising)
            capture = partial(dut.fixture.capture, spans, before=0.2, after=2.0, interval=4e-4, patience=1)
            return self.saved(dut, capture(trigger=trigger, stimulus=climb))


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


@pytest.fixture
def check(capsys, tmp_path, monkeypatch):
    """Runs `bdbench capture --json`, and returns its exit code and its document."""
    monkeypatch.chdir(tmp_path)

    def check(*arguments):
        status = main(["capture", *map(str, arguments), "--json"])
        return status, json.loads(capsys.readouterr().out)

    return check
