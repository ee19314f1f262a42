"""What generated boards found. Each expected value is worked out from the board's own components."""

import pytest
from designer import design

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.access import Access
from bdbench.testplans.derive import derive_plan
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Level, NotApplicableError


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
        ({"components": {"COUT": "VOUT GND 1u"}}, "led_short.board.shorted_leds", "holds too little for the surge"),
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


def reasons(done):
    assert done.record.simulation.get("damage") is None
    return {omission.id: omission.reason for omission in done.record.not_applicable}


def test_the_pwm_threshold_is_found_on_a_running_buck_that_cuts_a_steady_pwm(simulate, variant):
    board = variant("BD94062F", {"RD": "DUTYON GND 0"}, operating={"DUTYON": None}, links=[])
    done = simulate("BD94062F", board=board, die={"pwm_threshold": 1.3}, only="pwm_threshold")
    found = results(done)["pwm_threshold"]
    assert abs(found.value - 1.3) <= found.uncertainty < 0.03


def test_an_input_is_not_driven_past_its_zener(simulate, variant):
    board = variant("BD9489F", {"ZD1": "GND STB 5.1 V"})
    done = simulate(board=board, only=["hold*", "stb_threshold"])
    assert done.record.verdict == "PASS"
    assert reasons(done)["hold.on"] == "The board clamps STB below 9.35 V, with ZD1"


def test_one_pwm_line_for_every_channel_is_driven_as_one(simulate, variant):
    wires = {f"RPWM{n}": f"PWM1 PWM{n} 0" for n in range(2, 7)}
    levels = {f"PWM{n}": None for n in range(2, 7)}
    done = simulate("BD9397EFV", board=variant("BD9397EFV", wires, operating=levels), only=["pwm.*", "board.vout"])
    assert "board.vout" in results(done)
    assert "The board ties PWM1 to PWM2" in reasons(done)["pwm.ch1"]


@pytest.mark.parametrize(("rating", "is_made"), [("10 V", False), ("50 V", True), (None, True)])
def test_leds_are_shorted_only_if_the_cathodes_capacitor_can_take_it(simulate, variant, edited, rating, is_made):
    """Four LEDs of 3 V put 12 V or more on the cathode. With no rating given, it is taken to stand the output."""
    board = variant("BD9397EFV", {"CK": "LED1 GND 1n"})
    if rating:
        board = edited(board, ('value = "1n"', f'value = "1n"\nrating = "{rating}"'))
    done = simulate("BD9397EFV", board=board, only=["board.vout", "led_short.latch.ch1.board.*"])
    assert ("led_short.latch.ch1.board.shorted_leds" in results(done)) == is_made
    assert is_made or "CK past its rating" in reasons(done)["led_short.latch.ch1.board.shorted_leds"]


def test_a_bucks_string_is_not_opened_if_its_capacitor_is_rated_for_no_more_than_the_input(simulate, variant, edited):
    board = variant("BD94062F", {"COUT": "VIN VOUT 11u"})
    vin = load_board(load_part("BD94062F"), board).operating["VIN"]
    board = edited(board, ('value = "11u"', f'value = "11u"\nrating = "{vin} V"'))
    done = simulate("BD94062F", board=board, only=["*.board.open_string", "board.ccm.led_current"])
    assert "COUT past its rating" in reasons(done)["cs_low_ccm.board.open_string"]


def test_the_output_is_watched_throughout_as_a_board_that_feeds_its_own_ic_goes_off(simulate, variant):
    """The fixture meters the output meanwhile, to know when it has fallen."""
    parts = {"RVCC": "VIN VCC 10", "COUT": "VOUT GND 1000u"}
    board = variant("BD9489F", parts | {"CSS": "SS GND 1u"}, operating={"VCC": None})
    found = results(simulate(board=board, only="board.output_capacitor"))["board.output_capacitor"]
    assert found.value == pytest.approx(1000e-6, rel=0.1)


def test_a_buck_whose_string_is_not_far_under_its_uvlo_is_sagged_at_full_current(simulate, tmp_path):
    """Its divider is 2 MΩ over 20 kΩ, and UVLO detects at 3.0 V."""
    board = tmp_path / "board.toml"
    board.write_text(design("BD94062F", 3000).toml(), encoding="utf-8")
    found = results(simulate("BD94062F", board=board, only="uvlo.board.stop"))["uvlo.board.stop"]
    assert found.value == pytest.approx(3.0 * 101, rel=0.02)


def test_fb_is_read_on_a_clock_of_nearly_twice_the_printed_frequency(simulate, variant):
    board = variant("BD9421F", {"RRT": "RT GND 51k1"})
    found = results(simulate("BD9421F", board=board, only="fb_source_current.ch1"))
    assert found["fb_source_current.ch1"].value == pytest.approx(-100e-6, rel=0.02)


def test_a_diode_to_the_regulator_bars_only_the_levels_that_it_would_clamp(simulate, variant):
    board = variant("BD9489F", {"D2": "OVP REG58 1N4148"})
    found = results(simulate(board=board, die={"ovp_detect": 3.05}, only="ovp.*"))["ovp.detect"]
    assert found.value == pytest.approx(3.05, abs=found.uncertainty)


@pytest.mark.parametrize(("ohms", "volts"), [("10k", 12 * 500 / 510), ("0", 12)])
def test_a_strap_allows_for_what_its_pin_draws(simulate, variant, ohms, volts):
    """PWM2DC draws 6 µA at 3 V, as 500 kΩ would."""
    board = variant("BD94121F", {"RDC": f"VCC PWM2DC {ohms}"}, operating={"PWM2DC": None})
    found = results(simulate("BD94121F", board=board, only=["strap.*", "standby_current", "icc"]))
    assert "icc" in found
    assert ohms == "0" or found["strap.pwm2dc"].expected == pytest.approx(volts, rel=1e-3)


def test_pulses_are_not_asked_to_move_an_adim_that_a_divider_holds(simulate, variant):
    divider = {"RA1": "VREF ADIM 12k", "RA2": "ADIM GND 21k"}
    levels = {"ADIM": None, "VREF": "3.3 V"}
    board = variant("BD94121F", divider, operating=levels, current_limits={"VREF": "10 mA"})
    assert "pwm2dc.follows" in reasons(simulate("BD94121F", board=board, only=["running", "pwm2dc.*"]))


def test_a_flag_that_hangs_from_the_regulator_need_not_be_high_in_standby(simulate, variant):
    board = variant("BD9397EFV", {"RFAIL": "REG9V FAIL 47k"})
    assert results(simulate("BD9397EFV", board=board, only="standby"))["standby"].observed == "stopped"


def test_a_current_is_forced_within_what_a_flags_capacitor_can_take(simulate, variant, edited):
    board = edited(variant("BD94062F", {"CF": "FAILB GND 1n"}), ('value = "1n"', 'value = "1n"\nrating = "16 V"'))
    done = simulate("BD94062F", board=board, die={"failb_resistance": 400}, only="failb_resistance")
    assert results(done)["failb_resistance"].value == pytest.approx(400, rel=0.02)


@pytest.mark.parametrize(
    ("part", "seed", "check"),
    [("BD9489F", 3108, "shutdown.ss"), ("BD94062F", 3105, "uvlo.response"), ("BD94062F", 3110, "board.shorted_leds")],
)
def test_a_step_that_once_misjudged_a_generated_board_passes_it(simulate, tmp_path, part, seed, check):
    board = tmp_path / "board.toml"
    board.write_text(design(part, seed).toml(), encoding="utf-8")
    assert check in results(simulate(part, board=board, only=check))


def test_a_bucks_current_allows_for_the_drop_in_its_stage(simulate, variant):
    """CCM holds the mean on the sense resistor at 0.35 × ADIM."""
    board = variant("BD94062F", {"RCS": "CS GND 1.4"}, stage={"resistance": "8 Ω"})
    run = simulate("BD94062F", board=board, die={"bench.led_rise_k": 0}, only="board.ccm.led_current")
    found = results(run)["board.ccm.led_current"]
    assert abs(found.value - 0.35 / 1.4) <= found.uncertainty < 0.02 * found.value


def test_a_forced_current_does_not_lift_the_rail_of_a_flags_pull_up(variant):
    host = {"operating": {"MCU": "3.3 V"}, "current_limits": {"MCU": "10 mA"}}
    part = load_part("BD9397EFV")
    board = load_board(part, variant("BD9397EFV", {"RFAIL": "MCU FAIL 22k"}, links=["CS", "OVP", "S{n}"], **host))
    assert 1 < Dut(None, Predictor(part, board)).current_into("FAIL", 1e-3).volts < 1.1 * 3.3


def test_an_input_is_not_driven_so_far_as_to_lift_the_rail_that_it_is_divided_from(variant):
    """The ADIM input current is printed at 5 V, and nothing but the divider loads the host's 3.3 V."""
    divider = {"RA1": "VREF ADIM 12k", "RA2": "ADIM GND 21k"}
    levels = {"ADIM": None, "VREF": "3.3 V"}
    board = variant("BD94121F", divider, operating=levels, current_limits={"VREF": "10 mA"})
    access = Access(Predictor(load_part("BD94121F"), load_board(load_part("BD94121F"), board)))
    access.check("pin", {"ADIM": Level(3.3)})
    with pytest.raises(NotApplicableError, match="ADIM would lift the host's rail"):
        access.check("pin", {"ADIM": Level(5.0)})


def test_an_input_that_is_limited_to_under_100_ma_is_first_tried_at_its_own_limit(simulate, variant):
    board = variant("BD9489F", current_limits={"VIN": "60 mA"})
    assert "first_power" in results(simulate(board=board, only="first_power"))
    shorted = simulate(board=board, only="first_power", faults=["CIN.short"]).record
    assert (shorted.verdict, shorted.simulation.get("damage")) == ("FAIL", None)


def test_a_board_is_not_run_in_a_mode_that_it_could_not_start_in(variant):
    """One-shot mode stops N with OVP under 0.79 V, and an idle output of 19 V puts only 0.7 V there."""
    divider = {"ROVP1": "VOUT OVP 255k", "ROVP2": "OVP GND 10k"}
    stage = {"voltage_rating": "100 V"}
    board = variant("BD9397EFV", divider | {"COUT": "VOUT GND 100u"}, operating={"VIN": "19 V"}, stage=stage)
    part = load_part("BD9397EFV")
    plan = derive_plan(part, load_board(part, board))
    left_out = {exclusion.id: exclusion.reason for exclusion in plan.not_applicable}
    assert "SCP keeps it from starting" in left_out["led_short.one_shot.ch1.board.shorted_leds"]
    assert "board.vout" in {check.id for check in plan.checks}


def test_gaps_in_pwm_are_not_taken_for_a_low_dutyon_threshold(simulate, variant):
    """With no links the stage runs throughout, so its mode pins cannot be searched."""
    board = variant("BD94062F", operating={"DUTYON": "0 V"}, links=[])
    done = simulate("BD94062F", board=board, only=["running", "dutyon_threshold"])
    assert done.record.verdict == "PASS"
    assert "DUTYON must stay as it is" in reasons(done)["dutyon_threshold"]
