"""Captures of a BD9489F drawn from its timing charts, with a scope's noise and eight bits."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from bdbench.bench.cli import main

PERIOD = 5e-6


@pytest.fixture
def scope(lab, check):
    def scope(traces, interval, *more, seed=0):
        noise = np.random.default_rng(seed)
        steps = {pin: 0.25 if pin == "VOUT" else 0.04 if pin in ("GATE", "DIMOUT") else 0.02 for pin in traces}
        volts = {
            pin: steps[pin] * np.rint(each / steps[pin] + noise.normal(0, 0.6, len(each)))
            for pin, each in traces.items()
        }
        return check(*lab.save(volts, interval), "--part=bd9489f", *more)

    return scope


def gate(time, on=True, period=PERIOD):
    return 5.8 * ((time % period < 0.4 * period) & on)


def open_string(time, level=3.0):
    """The output climbs until OVP stops the converter, and four clocks later the IC latches."""
    trip = (level - 2.5) / 300
    ovp = np.minimum(2.5 + 300 * time, level - 5 * (time - trip))
    return {"OVP": ovp, "GATE": gate(time, time < trip), "RT": 2.0 * (time < trip + 4 * PERIOD)}


@pytest.mark.parametrize("interval", [2e-7, 1.37e-6, 7.3e-6])
@pytest.mark.parametrize(("level", "status"), [(2.97, 0), (2.68, 1), (3.35, 1)])
def test_an_open_string_is_judged_at_any_sample_rate(scope, interval, level, status):
    found, document = scope(open_string(np.arange(0, 4e-3, interval), level), interval)
    assert (found, [trip["protection"] for trip in document["trips"]]) == (status, ["ovp"])
    assert document["trips"][0]["level"] == pytest.approx(level, abs=0.04)


def test_the_output_rail_stands_in_for_the_pin_behind_its_divider(scope, tmp_path):
    traces = open_string(np.arange(0, 4e-3, 2e-7))
    status, document = scope({"VOUT": 16 * traces.pop("OVP"), **traces}, 2e-7)
    assert (status, document["trips"][0]["level"]) == (0, pytest.approx(3.0, abs=0.03))
    assert "OVP level (46.08 V to 49.92 V)" in (tmp_path / "results" / "NewFile1.html").read_text(encoding="utf-8")


def test_a_ramp_that_left_the_screen_does_not_pass_at_the_screens_edge(lab, check):
    traces = open_string(np.arange(0, 4e-3, 1e-6), level=3.5)
    volts = {"OVP": np.minimum(traces["OVP"], 3.0), "RT": traces["RT"]}
    status, document = check(*lab.save(volts, 1e-6), "--part=BD9489F")
    assert status == 3
    assert "off the screen" in document["not_run"][0]["reason"]


@pytest.mark.parametrize("probed", [["GATE"], ["GATE", "PWM", "OVP"], ["GATE", "OVP", "DIMOUT"]])
def test_dimming_is_not_a_trip_and_does_not_change_the_frequency(scope, probed):
    time = np.arange(0, 3e-3, 2e-7)
    on = time % 1e-3 < 0.4e-3
    traces = {"GATE": gate(time, on), "PWM": 3.0 * on, "DIMOUT": 5.8 * on, "OVP": 2.5 + 0.03 * on}
    status, document = scope({pin: traces[pin] for pin in probed}, 2e-7)
    frequency, duty = (each["value"] for each in document["measurements"])
    assert (status, document["trips"], frequency, duty) == (
        0,
        [],
        pytest.approx(200e3, rel=1e-3),
        pytest.approx(40, abs=4),
    )


TIME = np.arange(0, 1e-3, 2e-7)
NOT_A_PASS = {
    "Nothing in this capture": {"OVP": 2.5 + 0 * TIME},
    "does not switch": {"GATE": 0 * TIME},
    "no probed pin says why": {"GATE": gate(TIME, TIME < 5e-4), "OVP": 2.5 + 0 * TIME},
    "shows a fault or standby": {"GATE": gate(TIME), "RT": 0 * TIME},
    "capture ends before the timer": {"GATE": gate(TIME), "FB": 2 + 2.5 * (TIME > 2e-4)},
    "past the typical OVP level": {"GATE": gate(TIME), "OVP": 2.5 + 0.6 * (TIME > 2e-4)},
    "samples missing": {"GATE": np.where(abs(TIME - 5e-4) < 1e-4, np.nan, gate(TIME))},
}


@pytest.mark.parametrize("reason", NOT_A_PASS)
def test_what_cannot_be_judged_is_incomplete(lab, check, reason):
    path, *pins = lab.save(NOT_A_PASS[reason], 2e-7)
    Path(path).write_text(Path(path).read_text().replace("nan", ""))
    status, document = check(path, *pins, "--part=BD9489F")
    assert (status, document["verdict"]) == (3, "INCOMPLETE")
    assert reason in document["not_run"][0]["reason"]


def test_an_alias_of_the_frequency_is_not_judged(scope):
    status, document = scope({"GATE": gate(np.arange(5000) * 5.05e-6)}, 5.05e-6)
    assert (status, document["measurements"]) == (3, [])


def test_the_frequency_is_judged_for_the_users_board(scope, edited):
    from bdbench.reference_models import load_board, load_part

    board = edited(load_board(load_part("BD9489F")).path, ('"75 kΩ"', '"100 kΩ"'))
    traces = {"GATE": gate(TIME, period=1 / 150e3)}
    assert (scope(traces, 2e-7)[0], scope(traces, 2e-7, "--board", board)[0]) == (1, 0)


def test_a_summary_has_the_contracts_keys_and_keeps_names_as_text(check, tmp_path):
    (tmp_path / "a.csv").write_text("Time (ms),<b>\x1b[2J,CH2\n-1,1,4\n0,2,4\n1,6,4\n")
    status, document = check("a.csv")
    assert (status, document["start_s"], document["interval_s"], document["points"]) == (0, -0.001, 0.001, 3)
    assert document["channels"][0].items() >= {"min": 1, "max": 6, "mean": 3}.items()
    page = (tmp_path / "results" / "a.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;\\x1b" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pin 1=GATE", "need --part"),
        ("--part BD9489F", "Say which channel is which pin"),
        ("--part BD9489F --pin CH3=GATE", "no channel 'CH3'; it has CH1, CH2"),
        ("--part BD9489F --pin 1=GAET", "did you mean 'GATE'"),
        ("--part BD9489F --pin 1=gate --pin 2=GATE", "two channels are on GATE"),
        ("--part BD9489F --pin GATE", "like CH1=OVP"),
        ("--part BD9489F --pin 1=GATE --level ADIM=2A", "is in A"),
        ("--part BD9489F --pin 1=GATE --level GATE=2", "is in the capture"),
        ("--part BD9489F --pin 1=GATE --accuracy 0", "more than 0"),
        ("--out NewFile1.csv", "must end in .html"),
        ("nowhere.csv", "nowhere.csv: cannot be read"),
    ],
)
def test_bad_usage_exits_2_with_its_cause(lab, check, options, message):
    status, document = check(lab.save({"GATE": TIME[:9], "RT": TIME[:9]}, 1e-6)[0], *options.split())
    assert status == 2
    assert message in document["error"]


def test_the_manuals_commands_run(lab, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    lab.save(open_string(np.arange(0, 3e-3, 2e-7)), 2e-7)
    page = (Path(__file__).parents[3] / "docs" / "captures.md").read_text(encoding="utf-8")
    commands = re.findall(r"^bdbench (capture NewFile1.*)", page, re.M)
    assert [main(shlex.split(command, comments=True)) for command in commands] == [0, 0]


def test_a_latch_that_comes_long_before_the_gate_stops_is_reported_with_its_page(scope, tmp_path):
    time = np.arange(0, 4e-3, 2e-7)
    gate_stops = (3.0 - 2.5) / 300
    too_early = {"RT": 2.0 * (time < gate_stops - 40 * PERIOD)}  # the datasheet has it four clocks after
    status, document = scope(open_string(time) | too_early, 2e-7)
    failed = [result["id"] for result in document["measurements"] if result["verdict"] == "FAIL"]
    assert (status, failed) == (1, ["ovp.timer"])
    assert "Closer: OVP" in (tmp_path / "results" / "NewFile1.html").read_text(encoding="utf-8")
