"""The lid in runs, sweeps, scripts and pytest, on emulators that are served on loopback and a pty."""

import threading
import time
import tomllib
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import tomli_w

from bdbench import bench
from bdbench.bench import BenchError, Simulation, open_bench
from bdbench.bench.cli import main
from bdbench.bench.execution import dry_run, holding, runner
from bdbench.bench.execution.backend import OpenStation, behind_lid
from bdbench.bench.execution.job import load_job
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.bench.safety.lid import LidSwitch, LidWatch, real_switch
from bdbench.bench.sim.real_time import SteppedClock, TakingTurns
from bdbench.bench.sim.simulation import closed_lid
from bdbench.bench.station import SHIPPED, Lid
from bdbench.instruments import EmulatorLink, VirtualClock, WallClock, serve
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.reading.files import InputError
from bdbench.reports import load_record
from bdbench.reports.transcript import load_transcript

pytest_plugins = ["pytester"]

OPEN = "The lid is open"
LID = Lid(model="Numato8", resource="", input=3)
LOOSE_LEADS = Path(__file__).parents[3] / "examples" / "four-instruments.toml"


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Cover:
    """The lid, as a hand moves it."""

    def __init__(self, clock):
        self.board = closed_lid(LID, clock)

    def open(self):
        self.board.inputs[LID.input] = False

    def close(self):
        self.board.inputs[LID.input] = True


class Served:
    """The BD9489F's example station, with a lid and with a load that takes one client only."""

    def __init__(self, folder):
        self.path = folder / "station.toml"
        self.out = folder / "results"
        text = (SHIPPED / "BD9489F.toml").read_text(encoding="utf-8").replace("DL3021", "SDL1020X")
        self.path.write_text(text, encoding="utf-8")
        job = load_job("BD9489F", station=self.path)
        self.clock = SteppedClock()
        with self.clock.turn():
            self.bench = dry_run.simulated_bench(job.part, job.board, job.station, Simulation(), self.clock)
        self.lid = Cover(WallClock())
        self.sent = []
        self.lifts_lid = None  # the lid opens when this command comes
        self.emulators = {name: self._listened(unit) for name, unit in self.bench.emulators.items()}

    def _listened(self, emulator):
        respond = emulator.respond

        def listen(data):
            self.sent.append(data)
            if self.lifts_lid and self.lifts_lid in data:
                self.lid.open()
            return respond(data)

        emulator.respond = listen
        return TakingTurns(emulator, self.clock)

    def write(self, resources):
        station = tomllib.loads(self.path.read_text(encoding="utf-8"))
        station["lid"] = LID.model_dump() | {"resource": resources["lid"]}
        for name, unit in station["instruments"].items():
            unit["resource"] = resources[name]
        self.path.write_text(tomli_w.dumps(station), encoding="utf-8")

    @property
    def is_live(self):
        with self.clock.turn():
            circuit = self.bench.fixture.now()
            return any(Probe(circuit, net).mean() > 1 for net in ("VIN", "VOUT", "VCC"))

    @property
    def folder(self):
        (folder,) = self.out.iterdir()
        return folder


@pytest.fixture
def station(tmp_path):
    station = Served(tmp_path)
    with serve(station.emulators | {"lid": station.lid.board}) as resources:
        station.write(resources)
        yield station


@pytest.fixture
def cover(monkeypatch):
    """Puts a lid over the simulated bench, which is quicker than a served one. Dry runs have none."""
    clock = VirtualClock()
    cover = Cover(clock)

    @contextmanager
    def backend_for(job, simulation):
        switch = LidSwitch(LID, EmulatorLink("lid", cover.board, clock))
        cover.backend = behind_lid(dry_run.simulated_backend(job, simulation), switch)
        yield cover.backend

    for module in (runner, holding):
        monkeypatch.setattr(module, "backend_for", backend_for)
    return cover


@pytest.mark.parametrize(
    "command", ["run BD9489F", "sweep BD9489F --measure board.vout --over vcc=12", "run BD9489F --profile production"]
)
def test_a_command_sends_nothing_while_the_lid_is_open(station, capsys, command):
    station.lid.open()
    assert main([*command.split(), "--station", str(station.path), "--out", str(station.out)]) == 2
    assert OPEN in capsys.readouterr().err
    assert station.sent == []


def test_a_script_sends_nothing_while_the_lid_is_open(station):
    station.lid.open()
    with pytest.raises(InputError, match=OPEN), open_bench("BD9489F", station.path, out=station.out):
        pytest.fail("The bench opened")
    assert station.sent == []


def test_pytest_sends_nothing_while_the_lid_is_open(station, pytester):
    station.lid.open()
    plugin = ("-p", "no:bdbench", "-p", "bdbench.bench.scripting.pytest_plugin")
    result = pytester.runpytest_subprocess(*plugin, "--bdbench=BD9489F", f"--bdbench-station={station.path}", "-x")
    result.assert_outcomes(failed=1)
    assert OPEN in result.stdout.str()
    assert station.sent == []


def test_off_works_with_the_lid_open(station):
    station.lid.open()
    assert main(["off", "--station", str(station.path)]) == 0


def test_opening_the_lid_stops_a_run_and_switches_off(station, capsys):
    station.lifts_lid = b":OUTP CH2,ON"
    status = main(["run", "BD9489F", "--station", str(station.path), "--out", str(station.out), "--only", "board.*"])
    record = load_record(station.folder)

    assert (status, record.verdict, record.switched_off, station.is_live) == (3, "INCOMPLETE", True, False)
    assert {omitted.reason for omitted in record.not_run} == {OPEN}
    assert OPEN in capsys.readouterr().out


def test_a_run_under_a_closed_lid_passes_and_replays_with_the_lid_open(station, tmp_path):
    run = bench.run("BD9489F", station=station.path, only="first_power", out=station.out)
    station.lid.open()
    again = bench.replay("BD9489F", run.folder, out=tmp_path / "again")
    simulated = bench.run("BD9489F", station=station.path, simulation=Simulation(), only="first_power", out=tmp_path)
    assert [done.record.verdict for done in (run, again, simulated)] == ["PASS"] * 3


def test_the_lid_cuts_short_a_scripts_wait_and_closing_it_brings_no_power_back(station):
    with pytest.raises(BenchError, match=OPEN), open_bench("BD9489F", station.path, out=station.out) as board:
        board.power_up("pin")
        threading.Timer(0.1, station.lid.open).start()
        with pytest.raises(KeyboardInterrupt, match=OPEN):
            board.wait(60)
        assert not station.is_live
        station.lid.close()
        board.power_up("pin")
    record = load_record(station.folder)
    assert (record.verdict, record.switched_off, station.is_live) == ("INCOMPLETE", True, False)


def test_the_lid_switches_off_under_a_script_that_is_busy_with_its_own_code(station, caplog):
    with pytest.raises(BenchError, match=OPEN), open_bench("BD9489F", station.path, out=station.out) as board:
        board.power_up("pin")
        assert station.is_live
        station.lid.open()
        until(lambda: caplog.messages and not station.is_live)
        station.lid.close()
    record = load_record(station.folder)
    offs = [sent.data for sent in load_transcript(station.folder / "lid") if sent.data.endswith(b",OFF\n")]

    assert (record.verdict, record.errors, record.switched_off) == ("ERROR", (OPEN,), True)
    assert caplog.messages == [f"{OPEN}. Every output is off, but the board may still be charged"]
    assert offs[0] == b":OUTP CH2,OFF\n"  # VIN


def test_a_run_that_is_switching_off_is_left_to_it(station, tmp_path):
    with closing(OpenStation(load_job("BD9489F", station=station.path), "a test")) as held:
        held.backend().interrupts.ignore()
        held._take_over(tmp_path)
    assert station.sent == []


def test_a_station_with_high_voltage_and_no_lid_is_not_refused(tmp_path):
    station = tomllib.loads((SHIPPED / "BD94062F.toml").read_text(encoding="utf-8"))
    del station["lid"]
    for port, unit in enumerate(station["instruments"].values(), 1):
        unit["resource"] = str(tmp_path / f"port{port}")  # never opened
    path = tmp_path / "station.toml"
    path.write_text(tomli_w.dumps(station), encoding="utf-8")
    job = load_job("BD94062F", station=path)
    with dry_run.backend_for(job, None) as backend:
        assert (job.station.high_voltage, backend.lid) == (True, None)


@pytest.mark.parametrize("on_a_pty", [True, False])
def test_a_switch_is_read_over_a_pty_or_a_socket_and_counts_as_open_once_it_is_gone(on_a_pty):
    lid = Cover(WallClock())
    lid.board.serial_port = on_a_pty
    with serve({"lid": lid.board}) as resources:
        switch = real_switch(LID.model_copy(update={"resource": resources["lid"]}), "@py")
        assert switch.objection() == ""
        lid.open()
        assert switch.objection() == OPEN
        lid.close()
        assert switch.objection() == ""
    with closing(switch):
        assert switch.objection().startswith("The lid switch cannot be read, so the lid counts as open: lid: ")


def test_a_lid_with_no_address_refuses_a_run(station):
    station.path.write_text(
        tomli_w.dumps(tomllib.loads(station.path.read_text(encoding="utf-8")) | {"lid": LID.model_dump()}), "utf-8"
    )
    with pytest.raises(InputError, match="lid: enter its resource"):
        bench.run("BD9489F", station=station.path, out=station.out)
    assert station.sent == []


def test_code_that_swallows_a_stop_is_stopped_again_until_the_switching_off_begins():
    interrupts = Interrupts()
    interrupts.stop(OPEN)
    with suppress(KeyboardInterrupt):
        interrupts.poll()
    with pytest.raises(KeyboardInterrupt, match=OPEN):
        interrupts.poll()
    interrupts.ignore()
    interrupts.poll()
    assert interrupts.ask() == OPEN


def test_a_lid_that_opens_as_a_run_starts_is_seen_before_its_first_command():
    clock = VirtualClock()
    lid = Cover(clock)
    lid.open()
    interrupts = Interrupts()
    with LidWatch(LidSwitch(LID, EmulatorLink("lid", lid.board, clock)), interrupts).watching(lambda: None):
        assert interrupts.ask() == OPEN


def test_a_lid_that_opens_after_the_last_measurement_allows_no_pass(cover, simulate):
    def lift_at_the_end(done, total, doing):
        if doing == "Switching off":
            cover.open()
            until(lambda: cover.backend.lid.objection)

    record = simulate(only="first_power", progress=lift_at_the_end).record
    assert (record.verdict, record.errors, record.not_run) == ("ERROR", (OPEN,), ())


def test_a_board_is_not_blamed_in_a_run_that_the_lid_stopped(cover, simulate):
    options = {"only": ["ovp.detect", "board.vout"], "die": {"ovp_detect": 3.3}}
    assert simulate(**options).record.verdict == "FAIL"

    def lift_after_the_failure(done, total, doing):
        if doing.startswith("The running board"):
            cover.open()
            until(lambda: cover.backend.lid.objection)

    run = simulate(**options, progress=lift_after_the_failure)
    assert (run["ovp.detect"].verdict, run.record.verdict, run.record.errors) == ("FAIL", "ERROR", (OPEN,))


def test_a_sweep_keeps_no_point_that_ended_with_the_lid_open_and_can_be_resumed(cover, tmp_path):
    def lift_at_the_second_point(done, total, doing):
        if done == 1:
            cover.open()

    grid = {"measure": "board.vout", "over": {"vcc": [12, 18, 24]}}
    stopped = bench.sweep("BD9489F", **grid, out=tmp_path, progress=lift_at_the_second_point)
    assert (stopped.done, stopped.header.stopped, stopped.header.switched_off) == (1, OPEN, True)
    cover.close()
    assert bench.resume_sweep(stopped.folder).done == 3


class Person:
    """Opens the lid for each request, and leaves it open the first `forgets` times."""

    def __init__(self, cover, forgets):
        self.cover = cover
        self.forgets = forgets
        self.reminders = []

    def warn(self, cannot):
        pass

    def move(self, instructions, doubt, pause):
        self.cover.open()
        self.cover.backend.lid.confirm()  # as its thread does meanwhile
        if instructions == ["Close the lid."]:
            self.reminders.append(doubt)
        elif not instructions[0].startswith("Fit board"):
            self.cover.backend.operator.move(instructions, doubt, pause)
        self.forgets -= 1
        if self.forgets < 0:
            self.cover.close()


@pytest.mark.parametrize(("forgets", "verdict", "reminders"), [(1, "PASS", 1), (99, "INCOMPLETE", 3)])
def test_the_lid_may_be_open_while_leads_are_moved_but_not_afterwards(cover, simulate, forgets, verdict, reminders):
    person = Person(cover, forgets)
    record = simulate(station=LOOSE_LEADS, only="first_power", operator=person).record
    assert (record.verdict, person.reminders) == (verdict, [f"{OPEN}."] * reminders)


def test_the_lid_may_be_open_while_a_scripts_leads_are_moved(cover, tmp_path):
    person = Person(cover, forgets=1)
    with open_bench("BD9489F", LOOSE_LEADS, simulation=Simulation(), out=tmp_path, operator=person) as board:
        pass
    assert (board.result.record.verdict, len(person.reminders)) == ("PASS", 1)


def test_the_lid_may_be_open_while_a_sweeps_next_board_is_fitted(cover, tmp_path):
    person = Person(cover, forgets=1)
    grid = {"measure": "board.vout", "over": {"vcc": [12]}}
    done = bench.sweep("BD9489F", **grid, serials=["A", "B"], out=tmp_path, operator=person)
    assert (done.done, done.header.stopped, len(person.reminders)) == (2, "", 1)
