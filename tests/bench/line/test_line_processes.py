"""`bdbench line` as a process that is killed, and a line on instruments that `bdbench sim` serves."""

import json
import os
import random
import re
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import pytest

from bdbench import bench
from bdbench.bench.cli import main
from bdbench.bench.line.positions import RealPosition
from bdbench.bench.safety import watchdog
from bdbench.bench.station import SHIPPED
from bdbench.instruments import visa
from bdbench.reports import RecordError, load_record

COMMAND = [sys.executable, "-c", "import sys; from bdbench.bench.cli import main; sys.exit(main())"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="It needs signals")


@contextmanager
def terminal(out, *options):
    line = [*COMMAND, "line", "BD9489F", "--terminal", "--out", out, *options]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(line, env=os.environ | {"PYTHONIOENCODING": "utf-8"}, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, wanted):
    said = ""
    while wanted not in (text := process.stdout.readline()):
        assert text, said
        said += text
    return said + text


def scan(process, *texts):
    process.stdin.write("".join(f"{text}\r\n" for text in texts))
    process.stdin.flush()


def test_kills_at_random_points_lose_no_shown_verdict_and_leave_no_false_pass(tmp_path, request):
    """On two measurements, so that much of a unit's time is spent in saving it."""
    units, draw = (200 if request.config.getoption("--exhaustive") else 4), random.Random(7)
    options, shown, kills = ("--sim", "--only", "first_power", "--only", "board.vout", "--hold-after", "0"), {}, 0
    while len(shown) < units:
        with terminal(tmp_path, *options) as process:
            scan(process, *[f"U{number}" for number in range(units + 9) if f"U{number}" not in shown][:9])
            said, began = read_until(process, "Testing"), time.monotonic()
            said += read_until(process, "Shift:")
            if draw.random() < 0.75:  # else at once, as the unit goes into the database
                time.sleep(draw.uniform(0, 3) * min(time.monotonic() - began, 1))
            process.kill()
            kills += 1
            shown |= {
                serial: word for word, serial in re.findall(r"(PASS|FAIL|ERROR): (U\d+)", said + process.stdout.read())
            }
    with terminal(tmp_path, *options) as process:
        process.communicate("")
        assert process.returncode == 0

    records = []
    for folder in tmp_path.glob("2*"):
        if (folder / "record.json").exists():
            records.append(record := load_record(folder))
            assert record.verdict != "PASS" or (record.switched_off and len(record.measurements) == 2)
        else:
            with suppress(RecordError):  # killed before its first line
                records.append(load_record(folder))
                assert records[-1].verdict == "INCOMPLETE"
    with closing(sqlite3.connect(tmp_path / ".line" / "results.sqlite")) as database:
        stored = database.execute("SELECT serial, attempt, verdict FROM runs").fetchall()
    assert sorted(stored) == sorted((each.serial, each.attempt, each.verdict) for each in records)
    assert len({row[:2] for row in stored}) == len(stored)
    assert set(shown.items()) <= {(each.serial, each.verdict) for each in records}
    print(f"{kills} kills, {len(shown)} shown, {sum(each.verdict == 'INCOMPLETE' for each in records)} cut short")


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """The example station with a lid, and with a load that takes one client only."""
    folder = tmp_path_factory.mktemp("station")
    example, served = folder / "example.toml", folder / "served.toml"
    text = (SHIPPED / "BD9489F.toml").read_text(encoding="utf-8").replace("DL3021", "SDL1020X")
    example.write_text('lid = { model = "Numato8", resource = "COM5", input = 3 }\n' + text, encoding="utf-8")
    line = [*COMMAND, "sim", "BD9489F", "--station", example, "--station-out", served]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, text=True, env=os.environ | {"PYTHONUNBUFFERED": "1"}
    ) as server:
        try:
            read_until(server, "Serving")
            yield served
        finally:
            server.terminate()


def test_instruments_and_the_watchdog_stay_open_and_each_unit_replays(
    floor, job, station, monkeypatch, tmp_path, capsys
):
    ports, dogs, connect, spawn = [], [], visa.connect, watchdog._spawn
    monkeypatch.setattr(visa, "connect", lambda *arguments: ports.append(connect(*arguments)) or ports[-1])
    monkeypatch.setattr(watchdog, "_spawn", lambda: dogs.append(spawn()) or dogs[-1])
    short = job(only="first_power", station=station)
    floor = floor(short, position=RealPosition(short))
    assert (floor.view.power, floor.view.simulated) == ("off", True)

    outcomes = [floor.test("A1", None)]
    assert (len(ports), len(dogs)) == (11, 1)
    ports[0].close()  # as an instrument may hang up on an idle client
    outcomes.append(floor.test("A2", None))
    assert (len(ports), len(dogs)) == (12, 1)
    for outcome in outcomes:
        again = bench.replay("BD9489F", floor.out / outcome.folder, out=tmp_path / "again").record
        assert (outcome.word, again.verdict, again.errors) == ("PASS", "PASS", ())

    assert main(["check", "--station", str(station), "--out", str(tmp_path)]) == 2
    assert "BD9489F line" in capsys.readouterr().err
    assert main(["off", "--station", str(station)]) == 0
    assert not floor.line.scan("A3") and "bdbench off" in floor.view.hold
    assert dogs[0].poll() == 0 and not list(floor.out.glob("*/watchdog"))
    assert floor.line.scan("CONTINUE")
    assert floor.until("ready").hold == ""


@posix
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGTERM"])
def test_a_line_that_is_ended_during_its_second_unit_leaves_the_board_off(station, tmp_path, request, ending):
    if not request.config.getoption("--exhaustive"):
        pytest.skip("It takes half a minute of real time; give --exhaustive")
    with terminal(tmp_path, "--station", station) as process:
        read_until(process, "Scan a board")
        scan(process, "A1")
        while not any(b":OUTP CH2,ON" in path.read_bytes() for path in tmp_path.glob("*A1/transcript.txt")):
            time.sleep(0.05)
        scan(process, "STOP", "A2")
        read_until(process, "STOPPED: A1")
        while not any(b":OUTP CH2,ON" in path.read_bytes() for path in tmp_path.glob("*A2/transcript.txt")):
            time.sleep(0.05)
        process.send_signal(getattr(signal, ending))
        status = process.wait(60)
    (folder,) = tmp_path.glob("*A2")
    if ending == "SIGTERM":
        assert (status, load_record(folder).switched_off) == (0, True)
        return
    outcome, deadline = folder / "watchdog" / "outcome.json", time.monotonic() + 60
    while not (outcome.exists() and json.loads(outcome.read_text())["safe"]):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert not list(tmp_path.glob("*A1/watchdog"))
    time.sleep(1)  # for the watchdog to let go of the station
