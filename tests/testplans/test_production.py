"""The go/no-go profile."""

import pytest

from bdbench.bench import replay
from bdbench.bench.station import shipped_station
from bdbench.reference_models import InputError, load_board, load_part, part_names
from bdbench.reports.record import Bin
from bdbench.testplans import derive_plan


@pytest.mark.parametrize("name", part_names())
def test_a_good_board_passes_with_every_row_proved_and_every_timer_read(simulate, name):
    record, part = simulate(name, seed=2, profile="production").record, load_part(name)
    made = {each.id: each for each in record.measurements}

    assert (record.verdict, record.profile, record.bin, record.guard_band) == ("PASS", "production", Bin(1, "Pass"), 1)
    assert made.keys() < {check.id for check in derive_plan(part, load_board(part)).checks}
    for row in part.protections.values():
        assert f"{row.id}.detect" in made
        assert (f"{row.id}.latch" in made) == (row.action == "latch")
    timed = {each.protection for each in made.values() if each.id.endswith(".timer") and each.value}
    assert timed == {row.key for row in part.protections.values() if row.timer}
    assert made["frequency"].accept_high == pytest.approx(made["frequency"].high - made["frequency"].uncertainty)
    assert {"V", "Hz", "s"} <= {each.unit for each in made.values() if each.value}


@pytest.mark.parametrize("seed", [None, 1, 2])
@pytest.mark.parametrize(
    ("hidden", "verdict", "is_searched"),
    [(3.0, "PASS", False), (2.89, "PASS", True), (3.11, "PASS", True), (2.875, "FAIL", True), (3.125, "FAIL", True)],
)
def test_a_level_is_searched_only_if_it_is_near_a_limit_or_beyond(simulate, seed, hidden, verdict, is_searched):
    level = simulate(seed=seed, profile="production", die={"ovp_detect": hidden}, only="ovp.detect")["ovp.detect"]
    assert level.verdict == verdict
    assert level.value == (pytest.approx(hidden, abs=level.uncertainty) if is_searched else None)


def test_a_board_in_the_guard_band_passes_in_the_lab_and_not_on_the_line(simulate):
    edge = {"die": {"reg_unloaded": 5.8579}, "only": "reg_unloaded"}
    assert simulate(**edge).record.verdict == "PASS"
    assert simulate(**edge, profile="production").record.verdict == "FAIL"
    assert simulate(**edge, profile="production", guard_band=0).record.verdict == "PASS"


def test_it_stops_at_the_first_failure_unless_told_to_keep_going(simulate, tmp_path):
    options = {"profile": "production", "faults": ["led_ocp.timer_double", "ovp.timer_half"], "only": "*.timer"}
    stopped, whole = simulate(**options), simulate(**options, keep_going=True).record

    assert (stopped.record.verdict, stopped.record.switched_off) == ("FAIL", True)
    assert stopped.record.bin == whole.bin == Bin(11, "LED OCP")  # the second row of the datasheet's table
    assert [each.id for each in stopped.record.not_run] == ["ovp.timer", "ocp_latch.timer"]
    assert [each.id for each in whole.measurements if each.verdict == "FAIL"] == ["led_ocp.timer", "ovp.timer"]
    assert replay("BD9489F", stopped.folder, out=tmp_path / "again").record.errors == ()


@pytest.mark.parametrize(
    ("fault", "number"), [("CIN.short", 2), ("pin.RT.open", 3), ("LED.short", 6), ("RRT.tenfold", 7)]
)
def test_a_failure_of_the_board_has_its_bin(simulate, fault, number):
    assert simulate(profile="production", faults=[fault], only=["frequency", "board.vout"]).record.bin.number == number


def test_an_overdue_instrument_warns_in_the_lab_and_stops_production(simulate, edited):
    station = edited(shipped_station(load_part("BD9489F")), ('"34461A",', '"34461A", calibration_due = 2020-01-31,'))
    assert "dmm was due for calibration" in simulate(station=station, only="running").record.warnings[0]
    with pytest.raises(InputError, match=r"dmm was due for calibration.*Production is stopped"):
        simulate(station=station, profile="production")


def test_a_waiver_for_the_full_plan_does_not_trouble_production(simulate, edited):
    station = edited(shipped_station(load_part("BD9489F")), ("returns =", 'waive = { icc = "No SMU" }\nreturns ='))
    assert simulate(station=station, profile="production", only="running").record.verdict == "PASS"


def test_a_restart_is_proved_from_a_trip_after_a_search_too(simulate):
    options = {"profile": "production", "die": {"open_detect": 0.128}, "only": "led_open.one_shot.ch1.restart"}
    assert simulate("BD9397EFV", **options).record.verdict == "PASS"
    assert simulate("BD9397EFV", **options, faults=["led_open.one_shot.ch1.no_restart"]).record.verdict == "FAIL"


@pytest.mark.parametrize(
    ("name", "amps", "ohms"), [("BD9397EFV", 55e-6, 2.2e3), ("BD9421F", 85e-6, 5.1e3), ("BD9489F", 85e-6, 10e3)]
)
def test_the_weakest_error_amplifier_of_the_datasheet_does_not_cost_a_board_its_pass(simulate, name, amps, ohms):
    run = simulate(name, seed=5, die={"fb_source_current": -amps}, profile="production", only="compensation.*")
    jump = run["compensation.resistor"]
    assert (jump.verdict, jump.value) == ("PASS", pytest.approx(amps * ohms, abs=jump.uncertainty / 2))
