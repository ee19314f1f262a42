import json
import re
import socket
import threading
from datetime import date

import pytest

from bdbench.bench.cli import main, terminal
from bdbench.bench.safety import lock
from bdbench.bench.safety.check import examine
from bdbench.bench.safety.emergency_off import emergency_off
from bdbench.bench.safety.rack import Rack
from bdbench.bench.station import load_station, read_hardware, shipped_station
from bdbench.bench.station.lenient import read_leniently
from bdbench.instruments import MODELS, EmulatorLink, VirtualClock, WallClock, serve, stand_in
from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.part import part_names
from bdbench.reference_models.reading.files import File
from bdbench.reports.html import write_report
from bdbench.reports.transcript import load_transcript

DUE = ('model = "34461A"', 'calibration_due = 2020-02-29, model = "34461A"')


def left_running(bench):
    bench.bench.emulators["psu"].respond(b":APPL CH2,24,3\n:OUTP CH2,ON\n")
    bench.bench.emulators["daq2"].respond(b"ROUT:CLOS (@319)\n")
    bench.bench.emulators["gen1"].respond(b"FUNC DC\nVOLT:OFFS 2\nOUTP1 ON\n")
    bench.clock.sleep(1)
    assert "VOUT" in bench.live
    return bench


@pytest.mark.parametrize("name", part_names())
def test_off_finds_the_rails_of_every_example_station_without_its_part(name):
    part = load_part(name)
    whole, found = load_station(shipped_station(part), part, load_board(part)), read_leniently(shipped_station(part))

    assert (found.problems, found.blind) == ([], "")
    assert {"VIN", "VOUT", part.supply} <= set(found.rails)
    assert all(set(found.station.routes[rail]) <= set(whole.routes[rail]) for rail in found.rails)


@pytest.mark.parametrize(
    ("old", "new", "lost", "measures"),
    [
        ("format = 1", "format = 7", "", True),
        ("shorted_leds = 4", "shorted_led = 4", "", True),
        ('model = "DP832"', 'calibration_due = "soon", colour = 1, model = "DP832"', "", True),
        ('"gen1.1 via', '"gen1.9 via', "", False),
        ('"DL3021"', '"DL3022"', "load is not confirmed off", False),
        ('"DAQM903A"', '"DAQM93A"', "daq2 is not confirmed off", False),
        ('revision = "1"', "revision = [1", "is not valid TOML", True),
        ('name = "BD9489F example station"', 'name = "BD', "is not valid TOML", True),
    ],
)
def test_a_wrong_station_file_still_gives_off_its_supply(edited, station_file, old, new, lost, measures):
    found = read_leniently(edited(station_file, (old, new)))

    assert [str(route.terminal) for route in found.station.reaching("VIN", "supply")] == ["psu.2"]
    assert len(found.station.instruments) >= 9
    assert [lost in each for each in found.problems] == ([True] if lost else [])
    assert (not found.blind) == measures


def test_a_rail_after_a_column_for_every_channel_is_not_guessed_at(edited, station_file):
    unread = [('"REG58", "VOUT"]', '"REG58"]'), ('VOUT = "load via daq2.313"', "")]
    found = read_leniently(
        edited(station_file, ('"VIN", "VOUT", "LED_K", "COMP", "CS.board",', '"S{n}", "VIN", "VOUT",'), *unread)
    )
    assert "must come before any column with {n}" in found.blind


def test_a_silent_instrument_does_not_keep_an_emergency_off_from_the_others(lab, station_file):
    bench, found, supply_off = left_running(lab()), read_leniently(station_file), threading.Event()

    def meddle(name, data, respond):
        if name == "load":  # it answers only once the supply is off
            assert supply_off.wait(30)
        if data == b":OUTP CH1,OFF\n":
            supply_off.set()
        with turn:  # the emulators share one circuit
            return respond(data)

    bench.meddle, turn = meddle, threading.Lock()
    outputs, rails = emergency_off(Rack(found.station, bench.clock, bench.connect), found.rails)

    assert (outputs.safe, outputs.discharged) == (False, ())
    assert (rails.safe, rails.problems, bench.live) == (True, (), [])


@pytest.fixture
def supply(tmp_path, monkeypatch):
    """A live supply on a serial port, and a station file that names it beside a load that never answers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lock, "LOCKS", tmp_path / "locks")
    rig = stand_in("KA3005P", WallClock())
    emulator = MODELS["KA3005P"].emulator(rig)
    for command in (b"VSET1:01.00", b"ISET1:1.000", b"OUT1"):
        emulator.respond(command)
        rig.clock.sleep(0.06)
    with serve({"psu": emulator}) as resources, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        (tmp_path / "s.toml").write_text(
            f"""format = 1
            name = "Two"
            wiring = {{ VIN = "psu.1" }}
            [instruments]
            load = {{ model = "DL3021", resource = "TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET" }}
            psu = {{ model = "KA3005P", resource = "{resources["psu"]}", calibration_due = 2020-02-29 }}"""
        )
        assert emulator.respond(b"STATUS?")[0] & 0x40
        yield emulator


def test_off_says_what_it_confirmed_and_what_it_could_not(supply, capsys):
    assert main(["off", "--station", "s.toml"]) == 3
    out = capsys.readouterr().out

    assert not supply.respond(b"STATUS?")[0] & 0x40
    assert out.startswith("Confirmed off: psu\n")
    assert "load is not confirmed off; switch it off by hand" in out
    assert out.endswith("NOT CONFIRMED SAFE: treat the board as live.\n")


def test_check_says_what_to_fix_and_keeps_it_with_the_transcript(supply, capsys, tmp_path):
    assert main(["check", "--station", "s.toml", "--json"]) == 3
    document, (folder,) = json.loads(capsys.readouterr().out), (tmp_path / "checks").iterdir()
    load, psu = document["instruments"]

    assert document == json.loads((folder / "check.json").read_text())
    assert (load["identity"], "See that it is on" in load["problems"][0]) == (None, True)
    assert (psu["settings"], psu["identity"]["model"]) == ("taken", "KA3005P")
    assert "due for calibration on 2020-02-29" in psu["problems"][0]
    assert b"VSET1?" in [each.data for each in load_transcript(folder)]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_passes_its_check_with_nothing_switched_on(name, tmp_path):
    model, clock, sent = MODELS[name], VirtualClock(), []
    unit = {"model": name, "resource": "none", "cards": model.cards[:3]}
    station = read_hardware(File(tmp_path, "", {"name": "", "instruments": {"unit": unit}, "wiring": {}}))
    emulator = model.emulator(stand_in(name, clock), None, model.cards[:3])
    rack = Rack(station, clock, lambda name, log: EmulatorLink(name, emulator, clock, log), lambda *e: sent.append(e))
    (finding,) = examine(rack, date.today())

    assert (finding.settings, finding.problems) == ("taken", [])
    on = rb"(OUTP\d?(:STAT)?|INP:STAT) (CH\d,)?(ON|1)\b|^OUT1|ROUT:CLOS |relay (on|writeall)|^\xaa\x00\x21\x01"
    assert not [data for _, direction, data in sent if direction == ">" and re.search(on, data)]


def test_check_names_a_wrong_model_and_sets_nothing_on_an_output_that_stays_on(lab, edited, station_file):
    bench = left_running(lab())
    bench.meddle = lambda name, data, respond: b"" if b"CH2,OFF" in data else respond(data)
    station = read_hardware(File.read(edited(station_file, ('"DS1054Z"', '"DS1104Z"'), DUE)))
    found = {each.name: each for each in examine(Rack(station, bench.clock, bench.connect), date(2020, 2, 29))}

    assert [name for name, each in found.items() if each.problems] == ["psu", "scope"]  # dmm is due only today
    assert "answers RIGOL TECHNOLOGIES DS1054Z. Correct its model" in found["scope"].problems[0]
    assert [data for name, data in bench.sent if name == "scope"] == [b"*IDN?\n"]
    assert not any(b"VOLT " in data for name, data in bench.sent if name == "psu")


def test_a_run_warns_of_an_instrument_that_is_past_its_date(simulate, edited, station_file, capsys):
    run = simulate(station=edited(station_file, DUE), only="first_power")
    terminal.results(run.record)

    assert (run.record.verdict, len(run.record.warnings)) == ("PASS", 1)
    for text in (run.record.warnings[0], capsys.readouterr().out, write_report(run.folder).read_text("utf-8")):
        assert "dmm was due for calibration on 2020-02-29" in text
