"""The command line's contract: names, JSON keys and exit codes."""

import json
import re
import signal
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager

import pytest

from bdbench.bench.cli import main
from bdbench.instruments import MODELS, WallClock, open_link

COMMAND = [sys.executable, "-c", "import sys; from bdbench.bench.cli import main; sys.exit(main())"]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def cli(line, *more):
        status = main([*line.split(), *more])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in line else out, err

    return cli


def test_parts_as_json(cli):
    status, part, _ = cli("parts bd9489f --json")
    parameters = {each["key"]: each for each in part["parameters"]}

    assert (status, part["part"], len(part["protections"])) == (0, "BD9489F", 10)
    assert part["pins"][0].items() >= {"name": "VCC", "abs_min": -0.3, "abs_max": 36}.items()
    assert {"key": "ovp", "name": "OVP", "pin": "OVP"} in part["protections"]
    printed = {"symbol": "Icc", "min": None, "typ": 0.0026, "max": 0.0052, "unit": "A", "limit_source": "datasheet"}
    assert parameters["icc"].items() >= printed.items()
    assert parameters["rt_high_detect"]["limit_source"] == "assumed"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("parts", "BD9489F"),
        ("parts BD9489F", "Soft-start end voltage"),
        ("plan BD9489F", "thermal_shutdown"),
        ("faults BD9489F", "ovp.no_latch"),
    ],
)
def test_listings(cli, line, words):
    status, out, _ = cli(line)
    assert status == 0
    assert words in out


def test_a_row_added_to_the_part_file_adds_its_steps(cli, edited, board_file):
    row = """[protections.adim_high]
name = "ADIM HIGH"
pin = "ADIM"
above = "2 * ovp_detect"
timer = { clocks = 64 }
action = "latch"
after_timer = { RT = "low", GATE = "low" }

[untestable"""
    part = edited(board_file.parent.parent / "parts" / "BD9489F.toml", ("[untestable", row))
    status, record, _ = cli("run --sim --only adim_high.* --no-report --json", str(part))
    values = {each["id"]: each["value"] for each in record["measurements"]}

    assert status == 0
    assert {"adim_high.latch", "adim_high.clear.stb", "adim_high.after_timer.gate"} <= set(values)
    assert (values["adim_high.detect"], values["adim_high.timer"]) == pytest.approx((6.0, 64 / 200e3), rel=0.01)


def test_run_prints_the_record_that_it_stores(cli, tmp_path):
    status, record, err = cli("run BD9489F --sim --only ovp.detect --set ovp_detect=3,05V --serial ../=1+1 --json")
    (folder,) = (tmp_path / "results").iterdir()

    assert status == 0
    assert record == json.loads((folder / "record.json").read_text())
    assert "report.html" in err
    assert record.items() >= {"format": 1, "part": "BD9489F", "serial": "../=1+1", "simulated": True}.items()
    assert record.items() >= {"profile": "full", "verdict": "PASS", "not_run": [], "diagnosis": []}.items()
    assert record["bench_time_s"] > 0
    (measurement,) = record["measurements"]
    expected = {"id": "ovp.detect", "protection": "ovp", "parameter": "ovp_detect", "unit": "V", "low": 2.88}
    expected |= {"expected": 3.0, "high": 3.12, "accept_low": 2.88, "accept_high": 3.12, "marginal": False}
    assert measurement.items() >= (expected | {"limit_source": "datasheet", "verdict": "PASS"}).items()
    assert measurement["value"] == pytest.approx(3.05, abs=measurement["uncertainty"])


def test_a_failing_run_exits_1_and_says_what_failed_and_where_the_report_is(cli, tmp_path):
    status, out, _ = cli("run BD9489F --sim --only ovp.detect --set ovp_detect=3.2 --serial [bold]x")
    *_, verdict, where = out.splitlines()

    assert status == 1
    assert re.search(r"\nFAIL ovp.detect: 3\.(19|20)", out)
    assert "\nLikely cause 1: The IC's OVP detect voltage is above its maximum\n" in out
    assert "below its minimum" not in out
    assert verdict == "FAIL: BD9489F, serial [bold]x (simulated); 0 passed, 1 failed; only ovp.detect"
    report = tmp_path / where.removeprefix("Report: ")
    page = report.read_bytes()
    report.unlink()
    assert cli("report", str(report.parent))[0] == 0
    assert report.read_bytes() == page


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run BD9498F --sim", "did you mean 'BD9489F'"),
        ("run BD9489F", "either --sim or --station"),
        ("run BD9489F --sim --replay kept", "either --sim or --station"),
        ("run BD9489F --station s.toml --seed 1", "need --sim"),
        ("run BD9489F --station s.toml", "s.toml: cannot be read"),
        ("run BD9489F --sim --board .", "cannot be read"),
        ("run BD9489F --sim --set ovp_detekt=3", "did you mean 'ovp_detect'"),
        ("run BD9489F --sim --set ovp_detect", "is not KEY=VALUE"),
        ("run BD9489F --sim --set ovp_detect=3A", "is in A, but this is in V"),
        ("run BD9489F --sim --set ovp_detect=nan", "is not a value"),
        ("run BD9489F --sim --set pwm_high=2", "set pwm_threshold instead"),
        ("run BD9489F --sim --set stb_pull_down=0", "more than zero"),
        ("run BD9489F --sim --fault ovp.ded", "did you mean 'ovp.dead'"),
        ("run BD9489F --sim --only opv.*", "did you mean 'ovp.*'"),
        ("run BD9489F --sim --sed 1", "--seed"),
        ("parts nothing.toml", "nothing.toml: cannot be read"),
        ("plan XYZ", "unknown part 'XYZ'"),
    ],
)
def test_bad_input_exits_2_before_anything_is_powered(cli, tmp_path, line, message):
    status, document, err = cli(f"{line} --json")

    assert (status, list(document)) == (2, ["error"])
    assert message in document["error"]
    assert message in err
    assert not (tmp_path / "results").exists()


def test_sim_names_an_unknown_instrument(cli):
    status, _, err = cli("sim --instrument DP823 --station-out s.toml")
    assert status == 2
    assert "did you mean 'DP832'" in err


def test_help_does_not_load_the_heavy_packages():
    code = "import sys; from bdbench.bench.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"numpy", "pydantic", "pyvisa", "rich"}.isdisjoint(loaded)


@contextmanager
def served(folder, *arguments):
    station = folder / "s.toml"
    with subprocess.Popen([*COMMAND, "sim", *arguments, "--station-out", station], stdout=subprocess.DEVNULL) as server:
        try:
            while not station.exists():
                assert server.poll() is None
                time.sleep(0.05)
            yield station
        finally:
            server.terminate()
    assert server.returncode == 0 or sys.platform == "win32"


def test_a_run_over_sockets_in_real_time_gives_the_same_verdicts(cli, tmp_path):
    board = ("--seed", "2", "--set", "reg_loaded=5.7")
    only = "--only ovp.timer --only ovp.at_once.gate --only reg_loaded --only dimming.* --no-report --json"
    _, in_process, _ = cli(f"run BD9489F --sim {only}", *board)
    with served(tmp_path, "BD9489F", *board) as station:
        status, over_sockets, _ = cli(f"run BD9489F {only} --station", str(station))

    assert (status, over_sockets["simulated"], over_sockets["switched_off"]) == (1, True, True)
    for one, other in zip(in_process["measurements"], over_sockets["measurements"], strict=True):
        assert (one["id"], one["verdict"], one["observed"]) == (other["id"], other["verdict"], other["observed"])
        assert one["value"] == pytest.approx(other["value"], abs=one["uncertainty"])

    status, record, _ = cli(f"run BD9489F {only} --station", str(station))  # nobody is listening any more
    assert (status, record["verdict"], record["measurements"]) == (3, "ERROR", [])
    assert record["errors"][0].startswith("psu: *IDN?")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to a process")
def test_a_terminated_run_switches_the_supply_off_and_keeps_its_results(tmp_path):
    with served(tmp_path, "BD9489F") as station:
        line = [*COMMAND, "run", "BD9489F", "--station", station, "--out", tmp_path, "--json", "--no-report"]
        with subprocess.Popen(line, stdout=subprocess.PIPE) as run:
            while not any('"running"' in journal.read_text() for journal in tmp_path.glob("*/journal.jsonl")):
                assert run.poll() is None
                time.sleep(0.05)
            run.send_signal(signal.SIGHUP)
            record = json.loads(run.communicate()[0])
        resource = tomllib.loads(station.read_text(encoding="utf-8"))["instruments"]["psu"]["resource"]
        link = open_link("psu", resource, WallClock())
        outputs = [link.query(f":OUTP? CH{channel}") for channel in (1, 2, 3)]
        link.close()

    assert (run.returncode, record["verdict"], record["switched_off"]) == (3, "INCOMPLETE", True)
    assert "running" in [measurement["id"] for measurement in record["measurements"]]
    assert outputs == ["OFF"] * 3


def test_sim_serves_one_instrument_alone(tmp_path):
    with served(tmp_path, "--instrument", "34461a") as station:
        (unit,) = tomllib.loads(station.read_text(encoding="utf-8"))["instruments"].values()
        meter = MODELS[unit["model"]].driver(open_link("dmm", unit["resource"], WallClock()))
        assert meter.identify().serial.startswith("SIM")
        meter.close()
    assert "::127.0.0.1::" in unit["resource"]


SERIAL_STATION = """
format = 1
name = "Serial instruments"
returns = { load = "LED_K" }
strings.LED = { open = "relays.0" }
power_relays = { "relays.0" = { volts = "100 V", amps = "10 A" }, "relays.1" = { volts = "100 V", amps = "10 A" } }
bleeders.VOUT = { resistance = "220 Ω", off = "relays.2" }

[instruments]
vcc = { model = "KA3005P", resource = "a" }
vin = { model = "KA3005P", resource = "b" }
load = { model = "8500", resource = "c" }
relays = { model = "%s", resource = "d" }
gen = { model = "33522B", resource = "e" }
psu = { model = "DP832", resource = "f" }
dmm = { model = "34461A", resource = "g" }

[wiring]
VCC = ["vcc", "dmm via relays.3"]
VIN = ["vin", "dmm via relays.4"]
VOUT = ["load via relays.1", "dmm via relays.5"]
ISENSE = "dmm via relays.6"
ADIM = ["gen.2", "dmm via relays.7"]
STB = "gen.1"
PWM = "psu.3"
"""


def test_a_station_with_a_serial_supply_load_and_relays_runs_over_ptys_and_vxi11(cli, tmp_path):
    relays = next(name for name, model in MODELS.items() if len(model.relays) == 8)
    (tmp_path / "mine.toml").write_text(SERIAL_STATION % relays, encoding="utf-8")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = ("--station", tmp_path / "mine.toml", "--set", "isense_3=1.005", "--vxi11-port", str(port))
    with served(tmp_path, "BD9489F", *arguments) as station:
        status, record, _ = cli("run BD9489F --only isense_3 --no-report --json --station", str(station))
    resources = {each["name"]: each["resource"] for each in record["instruments"]}

    assert (status, record["simulated"], record["errors"]) == (0, True, [])
    assert record["measurements"][0]["value"] == pytest.approx(1.005, abs=record["measurements"][0]["uncertainty"])
    assert all(resources[name].startswith("ASRL") for name in ("vcc", "vin", "load", "relays"))
    assert resources["dmm"].startswith(f"TCPIP::127.0.0.1,{port}::")
    assert "VOUT reaches 51.2 V" in record["warnings"][0]  # which is more than its relays are rated for


def test_logging_is_silent_until_asked_for_steps_and_then_for_traffic(cli):
    line = "run BD9489F --sim --only ovp.detect --no-report"
    steps, traffic, silent = (cli(f"{line} {flag}")[2] for flag in ("-v", "-vv", ""))
    assert "PASS ovp.detect" in steps
    assert "*IDN?" not in steps
    assert "scope > b'*IDN?" in traffic
    assert silent == ""
