"""What generated boards found. Each expected value is worked out from the board's own components."""

import pytest

from bdbench.reference_models import load_board, load_part
from bdbench.testplans.derive import derive_plan


def results(done):
    assert (done.record.verdict, done.record.simulation.get("damage")) == ("PASS", None)
    return {result.id: result for result in done.record.measurements}


def test_a_latch_is_cleared_on_a_board_with_no_pin_mode(simulate, variant):
    board = variant("BD9489F", {"RVCC": "VIN VCC 100"}, operating={"VCC": None})
    assert results(simulate(board=board, profile="production"))["ovp.clear.stb"].observed == "running"


def test_a_flag_on_the_regulator_is_high_while_that_sags(simulate, variant):
    board = variant("BD94062F", {"RFAILB": "REG90 FAILB 47k"})
    done = simulate("BD94062F", board=board, only="reg90_uvlo.at_once.failb")
    assert results(done)["reg90_uvlo.at_once.failb"].observed == "high"


def test_a_sink_is_measured_within_a_close_current_limit(simulate, variant):
    board = variant("BD9397EFV", operating={"VREF": "1.0 V"}, current_limits={"LED1": "120 mA"})
    found = results(simulate("BD9397EFV", board=board, only="led_current.ch1"))
    assert found["led_current.ch1"].value == pytest.approx(1.0 / 5 / 2, rel=0.03)


@pytest.mark.parametrize(
    "strap", [{"operating": {"DUTYON": "0 V"}}, {"operating": {"DUTYON": None}, "components": {"RD": "DUTYON GND 0"}}]
)
def test_a_buck_with_over_duty_protection_on_is_run_with_gaps(simulate, variant, strap):
    found = results(simulate("BD94062F", board=variant("BD94062F", **strap), profile="production"))
    assert found["board.qr.led_current"].value == pytest.approx(0.21, rel=0.03)  # the datasheet's example


def test_a_small_output_capacitor_is_judged_with_the_inductor_that_outlasts_it(simulate, variant):
    parts = {"COUT": "VIN VOUT 100n", "RRT": "RT GND 100k"}
    board = variant("BD94062F", parts, operating={"SEL": "0 V"}, stage={"inductance": "3.3 mH"})
    found = results(simulate("BD94062F", board=board, only="board.output_capacitor"))["board.output_capacitor"]
    assert found.expected == pytest.approx(100e-9 * 20)
    assert found.value > 2 * found.expected


def test_an_output_that_its_dividers_drain_before_a_large_supply_is_off_is_timed_by_them(simulate, variant):
    tank = {"inductance": "3.17 mH", "capacitance": "2.57 nF", "magnetising": "6.34 mH", "turns_ratio": 0.32}
    board = variant(
        "BD94121F",
        {"CIN": "VIN GND 47u"},
        operating={"VIN": "390 V"},
        current_limits={"VIN": "0.2 A"},
        stage=tank | {"resistance": "40 Ω", "voltage_rating": "600 V"},
    )
    found = results(simulate("BD94121F", board=board, only="board.output_capacitor"))["board.output_capacitor"]
    assert found.note.startswith("Into the board's own")
    assert found.value == pytest.approx(22e-6, rel=0.1)


def test_the_supply_current_is_read_finely_under_a_generous_limit(simulate, variant):
    board = variant("BD9489F", current_limits={"VCC": "250 mA"})
    found = results(simulate(board=board, only="standby_current", die={"standby_current": 55e-6}))
    assert found["standby_current"].value == pytest.approx(55e-6, rel=0.02)


def test_the_load_sinks_all_that_full_dimming_asks_for(simulate, variant):
    string = {"between": ["VOUT", "LED_K"], "leds": 12, "forward": 3.1, "current": 0.24, "resistance": 0.5}
    board = variant("BD9489F", operating={"ADIM": "1.0 V"}, strings={"LED": string})
    found = results(simulate(board=board, only="isense_clamp"))["isense_clamp"]
    assert found.note.startswith("Into the electronic load")
    assert found.value == pytest.approx(1.015, abs=0.005)


def test_fb_is_read_before_a_quick_clock_latches_the_channel(simulate, variant):
    board = variant("BD9421F", {"RRT": "RT GND 20k"})
    found = results(simulate("BD9421F", board=board, only="fb_source_current.ch1"))
    assert found["fb_source_current.ch1"].value == pytest.approx(-100e-6, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "check", "reason"),
    [
        (
            {"stage": {"turns_ratio": 5.2, "magnetising": "1 mH", "inductance": "5 µH", "capacitance": "1.6 µF"}},
            "is_3",
            "as little as",
        ),
        ({"components": {"COUT": "VOUT GND 1u"}}, "led_short.board.shorted_leds", "No number of shorted LEDs"),
    ],
)
def test_a_resonant_stage_is_not_asked_for_what_it_cannot_do(variant, changes, check, reason):
    part = load_part("BD94121F")
    plan = derive_plan(part, load_board(part, variant("BD94121F", **changes)))
    assert reason in {left.id: left.reason for left in plan.not_applicable}[check]


def test_the_probe_stays_on_fb_through_a_climb_that_outlasts_the_relays(simulate, variant):
    board = variant("BD9489F", {"RFB": "FB COMP 1k", "CFB": "COMP GND 22u"})
    found = results(simulate(board=board, only="compensation.capacitor"))
    assert found["compensation.capacitor"].value == pytest.approx(22e-6 * 0.8 / 100e-6, rel=0.05)
