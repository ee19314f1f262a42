"""Sweeps on the simulated bench: what they measure, what they refuse, and how they stop and go on."""

import csv
import json
from contextlib import closing, nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from bdbench.bench import Simulation, load_sweep, resume_sweep, sweep
from bdbench.bench.cli import main
from bdbench.bench.cli.sweep import time_left
from bdbench.bench.execution import holding
from bdbench.bench.execution.backend import Backend
from bdbench.bench.sweeps.recipe import ready_names, values_of
from bdbench.instruments.chambers import CHAMBERS
from bdbench.reference_models import InputError, load_board, load_part, part_names
from bdbench.reports import RecordError, load_record
from bdbench.reports.sweeps.store import Journal
from bdbench.testplans.characterization.axes import Axes

PART = load_part("BD9489F")
LINE_AND_LOAD = {"measure": "regulator", "over": {"vcc": [12, 24], "regulator_load": "0 to 15 mA by 5 mA"}}
CHAMBER = ("[instruments]\n", '[instruments]\nchamber = { model = "F4", resource = "COM4" }\n')


@pytest.fixture
def swept(tmp_path):
    def swept(recipe=None, *, part="BD9489F", seed=None, die=None, faults=(), **options):
        return sweep(part, recipe, simulation=Simulation(seed, die or {}, faults), out=tmp_path / "out", **options)

    return swept


@pytest.fixture
def on(monkeypatch):
    """Has a sweep of a "real" station reach a Lab's emulators. No address in the station file is opened."""

    def on(truth):
        monkeypatch.setattr(holding, "backend_for", lambda *_: nullcontext(Backend(truth.connect, truth.clock)))
        truth.asked = []
        operator = SimpleNamespace(move=lambda asked, *_: truth.asked.append((*asked, *truth.live)))
        return {"station": truth.station.path, "out": truth.out, "operator": operator}

    return on


def stop_at(count, error=KeyboardInterrupt):
    def progress(done, total, doing):
        if done == count:
            raise error

    return progress


def verdicts_of_runs(done):
    return [load_record(done.folder / "runs" / name).verdict for name in done.header.runs]


@pytest.mark.parametrize(
    ("axis", "texts", "values"),
    [
        ("vcc", ["9", "12 V", "50 %", "max"], (9, 12, 35)),
        ("vcc", ["9 to 10 by 300m"], (9, 9.3, 9.6, 9.9)),
        ("adim", ["0,3 V to 0,1 V by 0,1", "2"], (0.3, 0.2, 0.1, 2)),
        ("pwm_frequency", ["100 to 1k1 in 3 points"], (100, 600, 1100)),
        ("regulator_load", ["min to max in 2"], (0, 0.015)),
        ("temperature", ["min", "25°C", "−10 C", "max"], (-40, 25, -10, 85)),
    ],
)
def test_values_as_they_are_typed(axis, texts, values):
    assert values_of(Axes(PART, load_board(PART)), axis, texts) == values


@pytest.mark.parametrize(
    ("measure", "over", "words"),
    [
        ("regulator", "vcc=24,37", "37 V on VCC is outside"),
        ("regulator", "vcc=0,24", "must stay above 4.5 V"),
        ("regulator", "vcc=12 A", "is in A"),
        ("regulator", "vcc=nan", "is not a value"),
        ("regulator", "vcc=", "has no values"),
        ("regulator", "vcc=9 to 30", "lacks its steps"),
        ("regulator", "vcc=9 to 30 by 0", "step of zero"),
        ("regulator", "vcc=9 to 30 by 1e-300", "more than 100,000"),
        ("regulator", "vcc=9 to 30 in 9999 & regulator_load=0 to 1m in 999", "the most is 2,000,000"),
        ("regulator", "vdd=9", "unknown axis 'vdd'"),
        ("regulator", "vcc", "is not AXIS=VALUES"),
        ("regulator", "temperature=25,125", "125 °C is outside -40 °C to 85 °C"),
        ("regulator", "regulator_load=0,20 mA", "rated for 0 A to 15 mA"),
        ("regulator", "regulator_load=-1m", "rated for 0 A to 15 mA"),
        ("regulator", "vcc=35 & regulator_load=1m", "cannot make this sweep"),  # a DP832 ends at 30 V
        ("led_curent", "adim=1", "did you mean 'led_current'"),
        ("led_current", "vin=24,30", "30 V on VIN is outside"),
        ("led_current", "vin=max", "has no max"),
        ("led_current", "adim=1,3", "the board file has 480 mA"),
        ("led_current", "load=120", "the board file has 480 mA"),
        ("led_current", "load_voltage=20", "would short the stage"),
        ("led_current", "adim=1 & load=50", "sweep one of them"),
        ("led_current", "pwm_duty=101", "outside 0 % to 100 %"),
        ("led_current", "pwm_frequency=100", "needs pwm_duty"),
        ("led_current", "regulator_load=1m", "power stage off"),
        ("efficiency", "pwm_duty=50", "does not average"),
        ("ovp.detect", "adim=1", "only over vcc and temperature"),
        ("vcc_uvlo.detect", "vcc=12", "sets VCC itself"),
    ],
)
def test_what_is_malformed_or_past_a_rating_is_refused_before_the_start(tmp_path, capsys, measure, over, words):
    axes = [word for each in over.split(" & ") for word in ("--over", each)]
    assert main(["sweep", "BD9489F", "--sim", "--measure", measure, *axes, "--out", str(tmp_path), "--json"]) == 2
    assert words in json.loads(capsys.readouterr().out)["error"]
    assert list(tmp_path.iterdir()) == []


def test_it_recovers_a_hidden_load_line_and_fails_it_only_at_the_printed_conditions(swept):
    done = swept(**LINE_AND_LOAD, seed=1, die={"reg_unloaded": 5.8, "reg_loaded": 5.65})
    table = done.table()
    np.testing.assert_allclose(table["value"], 5.8 - 10 * table["regulator_load"], atol=0.003)
    assert list(table["verdict"]) == ["INSIDE", "INSIDE", "OUTSIDE", "OUTSIDE", "PASS", "INSIDE", "OUTSIDE", "FAIL"]
    assert list(table["limit_source"][3:]) == ["model", "datasheet", "model", "model", "datasheet"]
    assert (table["low"][4], table["low"][7]) == (5.742, 5.713)
    assert (done.verdict, verdicts_of_runs(done)) == ("FAIL", ["FAIL"])


def test_a_board_that_met_no_limit_has_not_passed(swept):
    assert swept(measure="regulator", over={"vcc": [12]}, die={"reg_unloaded": 5.0}).verdict == "DONE"


def test_nor_has_one_that_the_station_could_not_read_finely_enough(swept, request):
    station = request.config.rootpath / "examples" / "four-instruments.toml"
    done = swept("analog-dimming", station=station, over={"adim": 2})
    assert (done.verdict, done.counts) == ("DONE", {"INSIDE": 1, "PASS": 1})


def test_a_plan_s_step_runs_at_the_swept_supply(swept):
    die = {"vcc_uvlo_release": 11, "icc": 3e-3}  # so it does not start at 10 V
    table = swept(measure=["running", "icc", "VCC"], over={"vcc": [10, 24]}, die=die).table().set_index("measurement")
    np.testing.assert_allclose(table["value"]["VCC"], [10, 24], atol=0.01)
    assert list(table["verdict"]["running"]) == ["OUTSIDE", "PASS"]
    assert table["value"]["icc"].iloc[1] == pytest.approx(3e-3, rel=0.05)


def test_the_leds_follow_the_datasheet_s_formula_under_both_kinds_of_dimming(swept):
    over = {"load": [50], "pwm_frequency": [100], "pwm_duty": [40, 100]}
    table = swept(measure="led_current", over=over, seed=None).table()
    np.testing.assert_allclose(table["value"], [0.48 * 0.5 * 0.4, 0.48 * 0.5], rtol=0.02)


def test_a_point_after_a_lock_out_or_a_latch_is_measured_afresh(swept):
    over = {
        "vin": [20.5],
        "adim": [2.0, 1.0],
    }  # a low current limit, though in its window: FBMAX latches at full current
    done = swept(measure="led_current", over=over, die={"ocp_detect": 0.365, "bench.led_rise_k": 0})
    assert list(done.table()["verdict"]) == ["OUTSIDE", "INSIDE"]
    assert done.table()["value"][0] < 0.01


def test_a_stage_whose_current_limit_fails_is_not_swept(swept):
    done = swept(measure="led_current", over={"adim": [2.0, 1.0]}, die={"ocp_detect": 0.28})
    assert list(done.table()["verdict"]) == ["NOT RUN"] * 2
    assert "ocp.detect did not pass" in done.table()["note"][0]


def test_a_shorted_board_is_not_swept(swept):
    done = swept("analog-dimming", faults=["COUT.short"])
    assert (done.verdict, done.counts, list(done.header.unsound)) == ("FAIL", {"NOT RUN": 20}, [""])


@pytest.mark.parametrize("part", part_names())
def test_the_ready_sweeps_pass_a_good_board_of_every_part(swept, part, request):
    exhaustive = request.config.getoption("--exhaustive")
    names, over = (ready_names(), {}) if exhaustive else (["efficiency"], {"vin": "100 %", "load": ["min", "max"]})
    for name in set(names) - ({"regulator"} if part == "BD94121F" else set()):
        done = swept(name, part=part, seed=3, over=over)
        # The BD94062F's 100 V supply reads its current too coarsely to judge an efficiency.
        assert done.verdict == ("DONE" if (part, name) == ("BD94062F", "efficiency") else "PASS"), done.summary()
        # A 9 V regulator drops out at the least VCC, and a resonant stage is slow to start each burst.
        assert "OUTSIDE" not in done.counts or (part, name) in (("BD9397EFV", "regulator"), ("BD94121F", "pwm-dimming"))


def test_however_often_it_is_stopped_no_point_is_lost_or_repeated(swept):
    options = LINE_AND_LOAD | {"seed": 9, "serials": ["A", "B"]}
    whole, done = swept(**options).table(), swept(**options, progress=stop_at(3))
    assert (done.verdict, done.done, done.header.switched_off) == ("INCOMPLETE", 3, True)
    with (done.folder / "points.jsonl").open("ab") as points:
        points.write(b'{"point": 3, "ti')
    done = resume_sweep(done.folder, progress=stop_at(10, OSError("the disk is full")))
    assert (done.verdict, done.done) == ("ERROR", 10)
    done = resume_sweep(done.folder)
    places = ["point", "board", "vcc", "regulator_load", "verdict"]
    assert done.table()[places].equals(whole[places])
    np.testing.assert_allclose(done.table()["value"], whole["value"], atol=1e-3)
    assert abs(whole["value"][0] - whole["value"][8]) > 2e-3  # so each board was the same one again
    assert (done.verdict, verdicts_of_runs(done)) == ("PASS", ["INCOMPLETE", "PASS", "ERROR", "PASS"])
    assert resume_sweep(done.folder).header.runs == done.header.runs


def test_a_crash_after_the_last_point_is_no_pass_until_the_board_is_confirmed_off(swept):
    done = swept(measure="regulator", over={"vcc": 24})
    with closing(Journal(done.folder)) as journal:
        journal.update(switched_off=False)  # as it is while a run is under way
        with pytest.raises(RecordError, match="running in another process"):
            resume_sweep(done.folder)
    assert "NOT CONFIRMED OFF" in load_sweep(done.folder).summary()
    assert (load_sweep(done.folder).verdict, resume_sweep(done.folder).verdict) == ("ERROR", "PASS")
    assert load_sweep(done.folder).done == 1


def test_it_does_not_go_on_with_another_board_file_or_a_damaged_folder(swept, edited, board_file):
    board = edited(board_file)
    done = swept(**LINE_AND_LOAD, board=board, progress=stop_at(2))
    points = done.folder / "points.jsonl"
    points.write_bytes(points.read_bytes() * 2)
    with pytest.raises(RecordError, match="line 3: damaged"):
        resume_sweep(done.folder)
    edited(board_file, ("75 kΩ", "82 kΩ"))
    with pytest.raises(InputError, match="has changed"):
        resume_sweep(done.folder)
    for text in ("", "[]", '{"format": 1}', '{"format": 2}'):
        (done.folder / "sweep.json").write_text(text)
        with pytest.raises(RecordError, match=r"damaged|newer"):
            load_sweep(done.folder)


def test_nothing_drifts_unless_the_part_file_says_so(swept, edited):
    part = edited(PART.path, ('symbol = "REG58_1"', 'symbol = "REG58_1"\ndrift = "-0.05 %"'))
    done = swept(part=part, measure=["regulator", "rt_voltage"], over={"temperature": [85, 25]}, soak="1 min")
    table = done.table()
    np.testing.assert_allclose(table["value"], [5.8 * 0.97, 2.0, 5.8, 2.0], atol=0.004)
    np.testing.assert_allclose(table["chamber"], [85, 85, 25, 25], atol=1)
    assert list(table["verdict"]) == ["INSIDE", "INSIDE", "PASS", "PASS"]


def chamber_of(truth):
    return CHAMBERS["F4"].driver(truth.connect("chamber"))


def test_the_board_soaks_unpowered_and_is_cool_before_anyone_is_asked_to_touch_it(lab, on, edited, station_file):
    truth, seen = lab(station=edited(station_file, CHAMBER)), []
    options = on(truth)
    options["operator"].move = lambda asked, *_: seen.append((*asked, chamber_of(truth).temperature() <= 40))

    def progress(done, total, doing):
        if "soaking" in doing:
            assert truth.live == []
            truth.soaking = getattr(truth, "soaking", truth.clock.now())
        elif doing.startswith("Temperature") and done == 0:
            assert truth.clock.now() - truth.soaking > 110

    over = {"temperature": 80}
    done = sweep("BD9489F", measure="regulator", over=over, soak=120, serials=["AB", "C"], progress=progress, **options)
    assert (done.verdict, seen) == ("DONE", [("Fit board 'AB'.", True), ("Fit board 'C'.", True)])
    assert chamber_of(truth).temperature() <= 40


@pytest.mark.parametrize("trouble", ["interrupt", "door"])
def test_a_sweep_that_is_cut_short_leaves_the_chamber_going_to_room_temperature(lab, on, edited, station_file, trouble):
    truth = lab(station=edited(station_file, CHAMBER))

    def progress(done, total, doing):
        if done == 1 and trouble == "interrupt":
            raise KeyboardInterrupt
        if done == 1:
            chamber_of(truth).set_temperature(-10)
            truth.clock.sleep(120)

    over = {"temperature": -30, "vcc": [12, 24]}
    done = sweep("BD9489F", measure="regulator", over=over, soak=0, progress=progress, **on(truth))
    assert (done.done, done.verdict, truth.live) == (1, "ERROR" if trouble == "door" else "INCOMPLETE", [])
    truth.clock.sleep(3600)
    assert chamber_of(truth).temperature() == 25


def test_with_no_chamber_it_asks_with_the_board_off_and_then_soaks(lab, on):
    truth = lab()
    sweep("BD9489F", measure="regulator", over={"temperature": [0, 50]}, soak="1 h", **on(truth))
    assert truth.asked == [(f"Bring the board to {each} °C. It then soaks for 3600 s.",) for each in (0, 50)]
    assert 7200 < truth.clock.now() < 7300


def test_the_command_writes_a_report_and_a_table_in_which_text_stays_text(tmp_path, capsys):
    serials = ["--serial", "=1+1", "--serial", "<script>x</script>"]
    line = ["sweep", "BD9489F", "regulator", "--sim", "--over", "VCC=12;24", "--over", "regulator_load=0,15m", *serials]
    assert main([*line, "--set", "reg_loaded=5.6", "--out", str(tmp_path), "--json"]) == 1
    told = json.loads(capsys.readouterr().out)
    assert (told["points"], told["counts"]) == (8, {"INSIDE": 2, "OUTSIDE": 2, "PASS": 2, "FAIL": 2})
    (folder,) = tmp_path.iterdir()
    with (folder / "sweep.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["value"]) for row in rows] == list(load_sweep(folder).table()["value"])
    assert rows[0]["board"] == "'=1+1"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "nan" not in page
    for words in ("Curves", "Shmoo", "Distributions across boards", "5.742 V", "REG58 load", 'class="cells c4"'):
        assert words in page


def test_a_sweep_with_no_point_yet_still_has_a_report(swept):
    done = swept(**LINE_AND_LOAD, serials=["A", "B"], progress=stop_at(0))
    assert "Not measured yet" in done.write_report().read_text(encoding="utf-8")
    assert (len(done.table()), done.verdict) == (0, "INCOMPLETE")


def test_the_time_left():
    assert (time_left(0, 0, 5), time_left(90, 3, 130)) == ("-:--:--", "1:05:00")
