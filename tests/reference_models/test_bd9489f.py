"""The BD9489F's file and model against its datasheet. Every number here is the datasheet's."""

import pytest
from pytest import approx

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.prediction import Predictor

PRINTED = {  # section 1.8
    "icc": (None, 2.6e-3, 5.2e-3),
    "standby_current": (None, 40e-6, 80e-6),
    "vcc_uvlo_release": (6.5, 7.5, 8.5),
    "vcc_uvlo_hysteresis": (0.15, 0.3, 0.6),
    "uvlo_release": (2.88, 3.0, 3.12),
    "uvlo_hysteresis": (0.25, 0.3, 0.35),
    "uvlo_leakage": (-2e-6, 0, 2e-6),
    "isense_1": (0.225, 0.233, 0.242),
    "isense_2": (0.656, 0.667, 0.677),
    "isense_3": (0.988, 1.0, 1.012),
    "isense_clamp": (0.989, 1.015, 1.04),
    "oscillator": (142.5e3, 150e3, 157.5e3),
    "rt_voltage": (1.6, 2.0, 2.4),
    "rt_off_resistance": (None, 2e3, 4e3),
    "max_duty": (90, 95, 99),
    "gate_source_resistance": (2.5, 5, 10),
    "gate_sink_resistance": (2, 4, 8),
    "ss_current": (-3.75e-6, -3e-6, -2.25e-6),
    "ss_off_resistance": (None, 3e3, 5e3),
    "ss_end": (3.52, 3.7, 3.88),
    "fb_source_current": (-115e-6, -100e-6, -85e-6),
    "fb_sink_current": (85e-6, 100e-6, 115e-6),
    "ocp_detect": (0.36, 0.4, 0.44),
    "ocp_latch_detect": (0.85, 1.0, 1.15),
    "ovp_detect": (2.88, 3.0, 3.12),
    "ovp_hysteresis": (0.15, 0.2, 0.25),
    "ovp_leakage": (-2e-6, 0, 2e-6),
    "led_ocp_detect": (2.88, 3.0, 3.12),
    "fbmax_detect": (3.84, 4.0, 4.16),
    "adim_leakage": (-2e-6, 0, 2e-6),
    "isense_leakage": (-2e-6, 0, 2e-6),
    "dimout_source_resistance": (4, 8, 16),
    "dimout_sink_resistance": (3, 6.5, 13),
    "reg_unloaded": (5.742, 5.8, 5.858),
    "reg_loaded": (5.713, 5.8, 5.887),
    "reg_current": (15e-3, None, None),
    "reg_uvlo_detect": (2.0, 2.3, 2.6),
    "reg_discharge": (3e-6, 5e-6, 7e-6),
    "stb_high_hold": (8.5, None, 19),
    "stb_high": (2.0, None, 6.5),
    "stb_low": (-0.3, None, 0.8),
    "stb_pull_down": (600e3, 1e6, 1.4e6),
    "pwm_high": (1.5, None, 18),
    "pwm_low": (-0.3, None, 0.8),
    "pwm_pull_down": (600e3, 1e6, 1.4e6),
    "cp_detect": (2.85, 3.0, 3.15),
    "cp_current": (2.7e-6, 3e-6, 3.3e-6),
}
CLOCK = 5e-6


@pytest.fixture
def idle(breadboard):
    """Powered, with the stage off and FB held, but not yet enabled."""
    return breadboard("BD9489F").set(VCC=24, UVLO=4, ADIM=3, FB=3.5, PWM=3).wait(0.01)


@pytest.fixture
def chip(idle):
    return idle.set(STB=3).wait(0.3)


@pytest.fixture
def board(breadboard):
    return breadboard("BD9489F").set(VCC=24, VIN=24, ADIM=2, PWM=3, STB=3).wait(0.5)


def up(chip):
    """The outputs that are high or switching."""
    return {pin for pin in ("GATE", "DIMOUT", "SS", "RT") if chip[pin] > 1.5}


RUNNING = {"GATE", "DIMOUT", "SS", "RT"}


def test_the_electrical_table_is_as_printed():
    parameters = load_part("BD9489F").parameters
    assert {key: each.printed for key, each in parameters.items() if each.source == "datasheet"} == PRINTED


def test_the_pins_and_their_ratings_are_as_printed():
    pins = load_part("BD9489F").pins
    order = "VCC STB OVP UVLO SS PWM CP ADIM RT FB ISENSE GND DIMOUT GATE CS REG58"
    assert " ".join(sorted(pins, key=lambda name: pins[name].number)) == order
    ratings = {"VCC": 36} | dict.fromkeys(("STB", "OVP", "UVLO", "PWM", "ADIM"), 20)
    assert all(pin.rating == (-0.3, ratings.get(name, 7)) for name, pin in pins.items() if name != "GND")


@pytest.mark.parametrize(
    ("formula", "printed"),
    [
        ("soft_start_time", 0.123),
        ("C_CP * cp_detect / cp_current", 0.470),
        ("frequency", 200e3),
        ("ovp_detect * (1 + Rtop_OVP / R_OVP)", 48),
        ("(ovp_detect - ovp_hysteresis) * (1 + Rtop_OVP / R_OVP)", 44.8),
        ("(uvlo_release - uvlo_hysteresis) * (1 + Rtop_UVLO / R_UVLO)", 18),
        ("uvlo_release * (1 + Rtop_UVLO / R_UVLO)", 20),
        ("ocp_detect / R_CS", 1.33),
        ("reference / R_ISENSE", 0.48),
    ],
)
def test_predictions_give_the_worked_examples(formula, printed):
    part = load_part("BD9489F")
    assert Predictor(part, load_board(part), {"ADIM": 2.0})(formula).expected == approx(printed, rel=0.004)


def test_a_derived_window_is_the_worst_case_of_its_limits():
    part = load_part("BD9489F")
    window = Predictor(part, load_board(part))("soft_start_time")
    assert (window.low, window.high) == approx((0.09e-6 * 3.52 / 3.75e-6, 0.11e-6 * 3.88 / 2.25e-6))


def test_soft_start_takes_123_ms(idle):
    assert idle.set(STB=3).time_until("SS", 3.7, rising=True, within=0.3) == approx(0.123, abs=0.001)


def test_a_10_megohm_probe_lengthens_soft_start(idle, breadboard):
    probed = breadboard("BD9489F")
    probed.circuit.analog(lambda port: port.resistor("SS", "GND", 10e6))
    probed.set(VCC=24, UVLO=4, FB=3.5, PWM=3).wait(0.01).set(STB=3)
    assert probed.time_until("SS", 3.7, rising=True, within=0.3) == approx(0.1316, abs=0.001)  # -RC ln(1 - V / IR)


def test_fbmax_latches_after_470_ms(chip):
    assert chip.set(FB=4.3).time_until("RT", 1, rising=False, within=1) == approx(0.470, abs=0.001)


def test_led_ocp_latches_after_40_microseconds_at_100_khz(breadboard, edited):
    board = edited(load_board(load_part("BD9489F")).path, ('"75 kΩ"', '"150 kΩ"'))
    chip = breadboard("BD9489F", board).set(VCC=24, UVLO=4, FB=3.5, PWM=3, STB=3).wait(0.3)
    assert chip.set(ISENSE=3.3).time_until("RT", 1, rising=False, within=1e-4) == approx(40e-6, rel=0.001)


def test_the_example_runs_at_40_volts_with_480_ma_of_ripple(breadboard, edited):
    # The datasheet's ripple formula is for a stage with no losses.
    lossless = edited(load_board(load_part("BD9489F")).path, ('"0.7 Ω"', '"10 mΩ"'), ('"0.5 V"', '"1 mV"'))
    board = breadboard("BD9489F", lossless).set(VCC=24, VIN=24, ADIM=2, PWM=3, STB=3).wait(0.5)
    on = (board.trace("CS", 2 * CLOCK) / 0.3)[board.trace("GATE", 2 * CLOCK) > 3]
    assert (board["VOUT"], board["ISENSE"] / 1.39, on.max() - on.min()) == approx((40, 0.48, 0.48), rel=0.005)


def test_an_open_string_trips_at_48_volts_and_ovp_lets_go_at_44_8(board):
    board.circuit.set("LED.open", True)
    assert board.wait(0.01)["VOUT"] == approx(48, abs=0.05)
    board.set(STB=0).wait(0.01).set(STB=3).wait(0.01)
    assert up(board) == set()  # still over the release level, so it latches again
    board.set(VOUT=44.9).wait(0.01).set(STB=0).wait(0.01)
    assert board["DIMOUT"] < 0.1
    assert board.set(VOUT=44.7).wait(0.01)["DIMOUT"] > 5


@pytest.mark.parametrize(("adim", "isense"), [(0.3, 0.1), (1.5, 0.5), (3.0, 1.0), (3.1, 1.015), (5.0, 1.015)])
def test_isense_is_a_third_of_adim_up_to_the_clamp(breadboard, tmp_path, adim, isense):
    example = load_board(load_part("BD9489F")).path.read_text(encoding="utf-8")
    sturdy = tmp_path / "sturdy.toml"  # the clamp's 0.73 A would burn the example's LEDs
    sturdy.write_text(example.replace("leds = 12", 'leds = 12\nrating = "1 A"'), encoding="utf-8")
    board = breadboard("BD9489F", sturdy).set(VCC=24, VIN=30, ADIM=adim, PWM=3, STB=3).wait(0.5)
    assert board["ISENSE"] == approx(isense, abs=0.001)


@pytest.mark.parametrize(
    ("fault", "at_once", "later"),
    [  # section 2.7
        ({"FB": 4.3}, RUNNING, set()),
        ({"ISENSE": 3.3}, {"DIMOUT", "SS", "RT"}, set()),
        ({"OVP": 3.3}, {"SS", "RT"}, set()),
        ({"CS": 1.2}, {"DIMOUT", "SS", "RT"}, set()),
        ({"CS": 0.5}, {"DIMOUT", "SS", "RT"}, {"DIMOUT", "SS", "RT"}),
        ({"RT": 1.7}, {"SS", "RT"}, {"SS", "RT"}),
        ({"RT": 5.5}, {"SS", "RT"}, {"SS", "RT"}),
        ({"UVLO": 2.6}, {"SS", "RT"}, {"RT"}),
        ({"VCC": 7.1}, {"SS", "RT"}, {"RT"}),
        ({"REG58": 2.2}, {"SS", "RT"}, {"RT"}),
    ],
)
def test_each_protection_acts_as_its_row_says(chip, fault, at_once, later):
    assert up(chip.set(**fault).wait(2 * CLOCK)) == at_once
    assert up(chip.wait(0.6)) == later


def test_ss_waits_for_pwm_and_no_pulse_comes_under_0_4_volts(idle):
    assert up(idle.set(PWM=0, STB=3).wait(0.1)) == {"RT"}
    idle.set(PWM=3).wait(0.012)
    assert (idle["SS"], idle["GATE"]) == approx((0.36, 0), abs=0.001)
    assert idle.wait(0.01)["GATE"] > 0.1


def test_ss_goes_on_charging_through_pwm_low(idle):
    idle.set(STB=3).wait(0.01).set(PWM=0).wait(0.09)
    assert idle["SS"] == approx(3.0, abs=0.01)


def test_fb_follows_ss_until_the_leds_are_lit(breadboard):
    board = breadboard("BD9489F").set(VCC=24, VIN=24, ADIM=2, PWM=3, STB=3).wait(0.05)
    assert board["FB"] == approx(board["SS"], abs=0.001)
    assert board.wait(0.06)["FB"] < board["SS"] - 0.5


def test_shutdown_runs_the_regulator_down_with_dimout_following_pwm(chip):
    chip.set(STB=0).wait(0.01)
    assert up(chip) == {"DIMOUT", "RT"}
    assert up(chip.set(PWM=0).wait(0.01)) == {"RT"}
    assert chip.time_until("RT", 1, rising=False, within=1) + 0.02 == approx(1e-6 * (5.8 - 2.3) / 5e-6, rel=0.002)
    assert chip["REG58"] < 0.01


@pytest.mark.parametrize(("clocks", "after"), [(3.5, RUNNING), (4.5, set())])
@pytest.mark.parametrize("pin", ["OVP", "ISENSE"])
def test_a_fault_latches_only_if_it_lasts_four_clocks(chip, pin, clocks, after):
    assert up(chip.set(**{pin: 3.3}).wait(clocks * CLOCK).set(**{pin: 0}).wait(0.3)) == after


@pytest.mark.parametrize(
    ("pin", "low", "high", "after"),
    [("STB", 0, 3, RUNNING), ("VCC", 7, 24, RUNNING), ("REG58", 2, None, RUNNING), ("UVLO", 2, 4, set())],
)
def test_what_clears_a_latch(chip, pin, low, high, after):
    chip.set(OVP=3.3).wait(0.01).set(OVP=0).wait(0.01)
    assert up(chip.set(**{pin: low}).wait(0.01).set(**{pin: high}).wait(0.3)) == after


def test_led_ocp_forces_dimout_high_with_pwm_low(chip):
    assert "DIMOUT" in up(chip.set(PWM=0).wait(0.01).set(ISENSE=3.3).wait(2 * CLOCK))


@pytest.mark.parametrize(("clocks", "latches"), [(3, False), (5, True)])
def test_fbmax_needs_four_clocks_of_pwm_and_then_only_fb(chip, clocks, latches):
    chip.set(PWM=0, FB=4.3).wait(0.01).set(PWM=3).wait(clocks * CLOCK).set(PWM=0).wait(0.6)
    assert (chip["RT"] < 1) == latches


def test_fbmax_is_masked_during_soft_start(idle):
    assert idle.set(FB=4.3, STB=3).time_until("CP", 0.01, rising=True, within=0.3) == approx(0.125, abs=0.001)


def test_the_output_is_held_a_step_down_only_with_stb_above_8_5_volts(board, breadboard):
    assert board.set(PWM=0).wait(5)["OVP"] < 2.0
    holding = breadboard("BD9489F").set(VCC=24, VIN=24, ADIM=2, PWM=3, STB=9).wait(0.5)
    assert 2.4 < holding["OVP"] < 2.5
    assert holding.set(PWM=0).wait(5)["OVP"] == approx(2.4, abs=0.005)


def test_before_the_leds_are_lit_the_hold_rounds_up(idle):
    idle.set(STB=9, OVP=2.43).wait(0.3).set(PWM=0).wait(0.01)
    assert "GATE" in up(idle.set(OVP=2.47).wait(0.01))
    assert "GATE" not in up(idle.set(OVP=2.51).wait(0.01))


@pytest.mark.parametrize(
    ("levels", "victim"),
    [({"VCC": 37}, "pin VCC"), ({"FB": 7.5}, "pin FB"), ({"OVP": -0.5}, "pin OVP"), ({"CS.board": 1.2}, "RCS")],
)
def test_what_is_taken_past_its_rating_is_destroyed(chip, levels, victim):
    assert list(chip.set(**levels).wait(0.1).model.ratings.destroyed) == [victim]


def test_holding_cs_low_under_power_destroys_the_stage(breadboard):
    board = breadboard("BD9489F").set(VCC=24, VIN=24, ADIM=2, PWM=3, CS=0, OVP=0, ISENSE=0, STB=3).wait(0.3)
    assert board.model.ratings.destroyed.keys() & {"power stage", "COUT"}
