"""A failed measurement says what was applied, how it was wired, which edges were picked, and how to repeat it."""

import html
import json
import shlex
import shutil
import tomllib

import pytest

from bdbench.bench.cli import main
from bdbench.bench.station import shipped_station
from bdbench.reference_models import load_board, load_part
from bdbench.reports import load_capture, load_record
from bdbench.reports.html import write_report

PART = load_part("BD9489F")


def nets_of(measurement):
    return {wiring.net: wiring for wiring in measurement.evidence.nets}


def test_a_wrong_time_shows_its_stimulus_its_wiring_and_its_two_edges(simulate):
    run = simulate(faults=["ovp.timer_double"], only=["ovp.timer", "frequency"])
    timer = run["ovp.timer"]
    nets = nets_of(timer)
    station = tomllib.loads(shipped_station(PART).read_text(encoding="utf-8"))

    assert run["frequency"].evidence is None
    assert (timer.evidence.mode, timer.evidence.strings, nets["VCC"].applied) == ("pin", "whole", "24 V")
    assert "with a pulse to" in nets["OVP"].applied
    assert (nets["OVP"].open_link, nets["VCC"].open_link) == (station["links"]["OVP"], "")
    assert nets["VCC"].source in station["wiring"]["VCC"]
    assert [reader[:6] for reader in (*nets["OVP"].read_by, *nets["RT"].read_by)] == ["scope.", "scope."]
    start, stop = load_capture(run.folder, timer.capture).edges
    assert (start.trace, start.rising, stop.trace, stop.rising) == ("OVP", True, "RT", False)
    assert stop.times[0] - start.times[0] == pytest.approx(8 / 200e3, rel=0.15)  # twice four clocks
    page = write_report(run.folder).read_text(encoding="utf-8")
    assert ('class="edge"' in page, nets["OVP"].source in page) == (True, True)


def test_a_step_that_ends_with_no_reading_keeps_its_last_trace_and_the_edge_that_it_missed(simulate):
    run = simulate(faults=["ovp.dead"], only="ovp.timer")
    edges = load_capture(run.folder, run["ovp.timer"].capture).edges
    assert [(found.trace, found.count) for found in edges] == [("OVP", 1), ("RT", 0)]
    assert "no falling edges through 1 V" in write_report(run.folder).read_text(encoding="utf-8")


def test_a_string_fault_is_shown_as_it_was_during_the_capture(simulate, tmp_path):
    (tmp_path / "limits.csv").write_text("id,low\novp.board.open_string,49 V\n")
    tripped = simulate(only="ovp.board.open_string", limits=tmp_path / "limits.csv")["ovp.board.open_string"]
    assert (tripped.verdict, tripped.evidence.mode, nets_of(tripped)["VIN"].applied) == ("FAIL", "board", "24 V")
    assert tripped.evidence.strings.startswith("whole, then LED open by ")


@pytest.mark.parametrize(
    ("fault", "id_", "nets"), [("RRT.tenth", "value.rrt", ["RT"]), ("contact.CP.open", "contact", ["CP"])]
)
def test_an_unpowered_result_shows_the_nets_that_it_names(simulate, fault, id_, nets):
    found = simulate(faults=[fault], only=id_)[id_]
    assert (found.evidence.mode, list(nets_of(found))) == ("unpowered", nets)
    assert found.evidence.nets[0].source.startswith("smu.1 via ")


@pytest.mark.parametrize("with_a_station", [False, True])
def test_the_command_repeats_the_measurement_from_any_folder(tmp_path, monkeypatch, capsys, with_a_station):
    folder = tmp_path / "it's <b> $(mine) & co"
    folder.mkdir()
    monkeypatch.chdir(folder)
    shutil.copy(load_board(PART).path, "my board.toml")
    shutil.copy(shipped_station(PART), "-station.toml")
    (folder / "limits.csv").write_text("id,high\nfrequency,205 kHz\n")
    options = ["--sim", "--seed", "7", "--set", "RRT=70 kΩ", "--fault", "ovp.dead", "--board", "my board.toml"]
    options += ["--profile", "production", "--limits", "limits.csv", "--guard-band", "0.5", "--only", "freq*"]
    assert main(["run", "BD9489F", *options, *(["--station=-station.toml"] if with_a_station else [])]) == 1
    (run,) = (folder / "results").iterdir()
    first = load_record(run)
    command = first.measurements[-1].evidence.command
    page = (run / "report.html").read_text(encoding="utf-8")
    assert (command in html.unescape(page), "<b>" in page) == (True, False)

    monkeypatch.chdir(tmp_path)
    capsys.readouterr()
    words = shlex.split(command.replace("''", "'\"'\"'"))  # PowerShell doubles a quote
    assert (words[0], main([*words[1:], "--json"])) == ("bdbench", 1)
    again = json.loads(capsys.readouterr().out)
    assert (again["only"], again["profile"], again["guard_band"]) == (["frequency"], "production", 0.5)
    assert again["simulation"] == first.simulation
    assert again["sources"] == {kind: vars(source) for kind, source in first.sources.items()}
    assert again["measurements"][-1]["value"] == first.measurements[-1].value


def test_a_run_that_was_cut_off_has_its_evidence_in_the_journal(simulate):
    run = simulate(faults=["ovp.dead"], only="ovp.detect")
    (run.folder / "record.json").unlink()
    evidence = load_record(run.folder).measurements[0].evidence
    assert evidence == run["ovp.detect"].evidence
    assert evidence.command == "bdbench run BD9489F --sim --fault ovp.dead --only ovp.detect"
