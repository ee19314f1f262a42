"""`--sim --station FILE` runs on emulators of that station, and leaves its addresses alone."""

import json
import re
import select
import socket
import subprocess
import sys

import pytest

from bdbench.bench.cli import main
from bdbench.reports import load_record


@pytest.fixture
def station(station_file, tmp_path, monkeypatch):
    """The lab's file, whose instruments are sockets that nobody may connect to."""
    monkeypatch.chdir(tmp_path)
    listeners = []

    def address(_):
        listeners.append(socket.create_server(("127.0.0.1", 0)))
        return f"TCPIP::127.0.0.1::{listeners[-1].getsockname()[1]}::SOCKET"

    text = re.sub(r'TCPIP::[^"]+', address, station_file.read_text(encoding="utf-8"))
    (tmp_path / "lab.toml").write_text(text.replace("DS1054Z", "DHO804"), encoding="utf-8")
    yield "lab.toml"
    called = select.select(listeners, [], [], 0)[0]
    for listener in listeners:
        listener.close()
    assert called == []


def only_record(tmp_path):
    (path,) = tmp_path.glob("results/**/record.json")
    record = load_record(path.parent)
    assert record.simulated
    assert "DHO804" in [instrument.model for instrument in record.instruments]
    return record


def test_run(station, tmp_path):
    assert main(["run", "BD9489F", "--sim", "--station", station, "--set", "reg_unloaded=7", "--only", "reg_unl*"]) == 1
    assert only_record(tmp_path).measurements[-1].value == pytest.approx(7, abs=0.01)


def test_sweep_and_its_resumption(station, tmp_path, capsys):
    grid = ["--measure", "regulator", "--over", "vcc=12,24", "--seed", "1", "--no-report", "--json"]
    assert main(["sweep", "BD9489F", "--sim", "--station", station, *grid]) == 0
    folder = json.loads(capsys.readouterr().out)["folder"]
    assert main(["sweep", "--resume", folder, "--no-report"]) == 0
    only_record(tmp_path)


def test_line(station, tmp_path):
    command = [sys.executable, "-c", "import sys; from bdbench.bench.cli import main; sys.exit(main())"]
    line = ["line", "BD9489F", "--sim", "--station", station, "--terminal", "--only", "frequency"]
    subprocess.run([*command, *line], input=b"SIM:GOOD\nA1\n", capture_output=True, check=True)
    assert only_record(tmp_path).verdict == "PASS"


def test_pytest(station, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    plugin = ["-p", "bdbench.bench.scripting.pytest_plugin", "--bdbench", "BD9489F"]
    options = ["--bdbench-station", station, "--bdbench-sim", "--bdbench-seed", "1", "-k", "reg_unloaded"]
    subprocess.run([sys.executable, "-m", "pytest", *plugin, *options], capture_output=True, check=True)
    assert only_record(tmp_path).simulation == {"seed": "1"}
