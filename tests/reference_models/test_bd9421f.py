"""The BD9421F's file and model against its datasheet. Every number here is the datasheet's."""

import numpy as np
import pytest
from pytest import approx

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.prediction import Predictor

PRINTED = {  # Electrical Characteristics
    "icc": (None, 5e-3, 10e-3),
    "standby_current": (None, 40e-6, 80e-6),
    "vcc_uvlo_release": (6.5, 7.5, 8.5),
    "vcc_uvlo_hysteresis": (0.15, 0.3, 0.6),
    "error_amplifier_voltage": (0.55, 0.6, 0.65),
    "oscillator": (142.5e3, 150e3, 157.5e3),
    "max_duty": (90, 95, 99),
    "gate_source_resistance": (2.5, 5, 10),
    "gate_sink_resistance": (2, 4, 8),
    "rt_voltage": (1.6, 2.0, 2.4),
    "rt_off_resistance": (None, 2e3, 4e3),
    "fb_source_current": (-115e-6, -100e-6, -85e-6),
    "fb_sink_current": (85e-6, 100e-6, 115e-6),
    "ocp_detect": (0.35, 0.4, 0.45),
    "cs_current": (15e-6, 30e-6, 60e-6),
    "ovp_detect": (2.88, 3.0, 3.12),
    "ovp_hysteresis": (0.15, 0.2, 0.25),
    "scp_detect": (0.05, 0.1, 0.15),
    "ovp_leakage": (-2e-6, 0, 2e-6),
    "cl_voltage": (0.294, 0.3, 0.306),
    "cl_voltage_max": (0.97, 1.0, 1.03),
    "cl_voltage_min": (0.194, 0.2, 0.206),
    "bs_resistance": (55, 80, 120),
    "vref_leakage": (-2e-6, 0, 2e-6),
    "led_open_detect": (0.05, 0.1, 0.15),
    "led_short_detect": (8.5, 9.0, 9.5),
    "cl_low_detect": (0.05, 0.1, 0.15),
    "reg_voltage": (7.425, 7.5, 7.575),
    "reg_current": (10e-3, None, None),
    "reg_uvlo_detect": (3.6, 4.0, 4.4),
    "reg_uvlo_hysteresis": (0.25, 0.5, 0.75),
    "reg_discharge": (0.65e6, 1e6, 1.35e6),
    "stb_high": (2.0, None, 24),
    "stb_low": (-0.3, None, 0.8),
    "stb_pull_down": (600e3, 1e6, 1.4e6),
    "pwm_high": (1.5, None, 18),
    "pwm_low": (-0.3, None, 0.8),
    "pwm_pull_down": (300e3, 500e3, 700e3),
}
CHANNELS = range(1, 7)
ALL = set(CHANNELS)
CLOCK = 1 / 150e3
MASK = 4 * CLOCK


def every(pin, volts):
    return {f"{pin}{n}": volts for n in CHANNELS}


@pytest.fixture
def at_150_khz(edited):
    """The board with the 100 kΩ on RT that the printed times are for."""
    return edited(load_board(load_part("BD9421F")).path, ('"75 kΩ"', '"100 kΩ"'))


@pytest.fixture
def idle(breadboard, at_150_khz):
    """Enabled, with the stage off, and waiting for PWM."""
    chip = breadboard("BD9421F", at_150_khz).set(VCC=24, OVP=1.5, VREF=0.9, FB=3.5, STB=3)
    return chip.set(**every("BS", 2), **every("CL", 0.5)).wait(0.01)


@pytest.fixture
def chip(idle):
    return idle.set(PWM=3).wait(0.1)


@pytest.fixture
def board(breadboard):
    return breadboard("BD9421F").set(VCC=24, VIN=24, VREF=0.9, PWM=3).wait(0.01).set(STB=3).wait(0.2)


def up(chip):
    return {pin for pin in ("N", "RT") if chip[pin] > 1.5}


def latched(chip):
    return {n for n in CHANNELS if chip.wait(0).circuit.flags[f"latched{n}"]}


def lit(board):
    return {n for n in CHANNELS if board[f"CL{n}"] == approx(0.3, rel=0.02)}


def test_the_electrical_table_is_as_printed():
    parameters = load_part("BD9421F").parameters
    assert {key: each.printed for key, each in parameters.items() if each.source == "datasheet"} == PRINTED


def test_the_pins_and_their_ratings_are_as_printed():
    pins = load_part("BD9421F").pins
    order = "REG75 N PGND CS FB VREF BS1 BS2 BS3 BS4 BS5 BS6 CL6 CL5 CL4 CL3 CL2 CL1 PWM OVP RT AGND STB VCC"
    assert " ".join(sorted(pins, key=lambda name: pins[name].number)) == order
    ratings = {"VCC": 36, "STB": 36, "OVP": 36, "REG75": 14, "N": 14, "PWM": 20, "VREF": 20} | every("BS", 60)
    assert all(pin.rating == (-0.3, ratings.get(name, 7)) for name, pin in pins.items() if "GND" not in name)


def test_the_protection_table_has_its_nine_rows():
    names = "LED OPEN,LED SHORT,LED GND SHORT,RT GND SHORT,VCC UVLO,REG75 UVLO,OVP,SCP,OCP"
    assert ",".join(row.name for row in load_part("BD9421F").rows.values()) == names


@pytest.mark.parametrize(
    ("formula", "printed"),
    [
        ("frequency", 200e3),
        ("reference / R_CL1", 0.120),
        ("bs_target", 0.6),
        ("ocp_detect / R_CS", 4.0),
        ("shutdown_time / C_REG75", 628.6e3),
    ],
)
def test_predictions_give_the_worked_examples(formula, printed):
    part = load_part("BD9421F")
    assert Predictor(part, load_board(part), {"VREF": 0.9})(formula).expected == approx(printed, rel=1e-4)


@pytest.mark.parametrize(
    ("fault", "printed", "digit"),
    [
        (every("BS", 10), 0.2185, 1e-4),
        (every("BS", 0), 0.2185, 1e-4),
        (every("CL", 0), 0.2185, 1e-4),
        ({"OVP": 0}, 0.2185, 1e-4),
        ({"BS4": 0}, 0.2193, 1e-4),
        ({"OVP": 3.2}, 1.748, 1e-3),
    ],
    ids=["LED SHORT", "LED OPEN on BS", "LED OPEN on CL", "SCP", "LED GND SHORT", "OVP"],
)
def test_each_timer_takes_its_printed_time(chip, fault, printed, digit):
    assert chip.set(**fault).time_until("RT", 1, rising=False, within=2) == approx(printed, abs=digit / 2 + CLOCK)
    assert up(chip) == set()


def test_soft_start_masks_the_led_rows_for_83_2_ms_from_the_first_pwm_high(idle):
    idle.set(BS1=0).wait(1.0)
    assert up(idle) == {"RT"}
    time = idle.set(PWM=3).time_until("RT", 1, rising=False, within=0.5)
    assert time - 32896 * CLOCK - MASK == approx(0.0832, abs=5e-5)


def test_the_bench_reads_the_printed_times_and_counts(simulate, at_150_khz):
    rows = {"led_short.ch1": (0.2185, 32772), "led_gnd_short.ch1": (0.2193, 32900), "ovp": (1.748, 262144)}
    only = [f"{row}.{name}" for row in rows for name in ("timer", "count")]
    run = simulate("BD9421F", board=at_150_khz, die={"bench.clock_wander": 0}, only=[*only, "soft_start.*"])
    for row, (seconds, clocks) in rows.items():
        assert run[f"{row}.timer"].value == approx(seconds, rel=4e-4)
        assert run[f"{row}.count"].value == approx(clocks, abs=run[f"{row}.count"].uncertainty)
    assert run["soft_start.time"].value == approx(0.0832, rel=1e-3)


@pytest.mark.parametrize("oscillator", [143e3, 157e3])
def test_the_count_tells_the_two_led_timers_apart_where_the_time_cannot(simulate, oscillator):
    die = {"oscillator": oscillator}
    good = simulate("BD9421F", die=die, only="led_*.ch2.count").record
    assert [each.verdict for each in good.measurements] == ["PASS"] * 4
    # With LED OPEN dead, LED GND SHORT takes RT low in its place, 128 clocks later.
    bad = simulate("BD9421F", die=die, faults=["led_open.bs.ch2.dead"], only="led_open.bs.ch2.[tc][io]*")
    assert (bad["led_open.bs.ch2.timer"].verdict, bad["led_open.bs.ch2.count"].verdict) == ("PASS", "FAIL")


@pytest.mark.parametrize(("clocks", "expected"), [(3.5, set()), (4.5, {2})])
def test_a_pwm_pulse_over_four_clocks_starts_a_count_that_runs_through_pwm_low(chip, clocks, expected):
    chip.set(PWM=0).wait(0.01).set(BS2=10).wait(0.01)
    assert latched(chip.set(PWM=3).wait(clocks * CLOCK).set(PWM=0).wait(0.22)) == expected


@pytest.mark.parametrize(("clocks", "expected"), [(3, {1, 2}), (5, {1})])
def test_only_faults_within_four_clocks_latch_together_while_pwm_stays_high(chip, clocks, expected):
    assert latched(chip.set(BS1=10).wait(clocks * CLOCK).set(CL2=0).wait(1.0)) == expected


def test_rt_goes_low_only_once_pwm_edges_have_latched_every_channel(chip):
    for n in CHANNELS:
        assert up(chip) == {"N", "RT"}
        chip.set(**{f"BS{n}": 10}).set(PWM=0).wait(1e-3).set(PWM=3).wait(0.22)
        assert latched(chip) == set(range(1, n + 1))
    assert up(chip.set(**every("BS", 2)).wait(1.0)) == set()
    assert (up(chip.set(STB=0).wait(0.01).set(STB=3).wait(0.1)), latched(chip)) == ({"N", "RT"}, set())


def test_an_unused_channel_is_not_watched_and_not_waited_for(chip):
    assert (up(chip.set(CL6=3.5, BS6=0).wait(0.5)), latched(chip)) == ({"N", "RT"}, set())
    assert up(chip.set(**every("BS", 10)).wait(0.22)) == set()


def test_ovp_stops_n_at_once_and_lets_go_below_2_8_v(chip):
    assert up(chip.set(OVP=3.05).wait(CLOCK)) == {"RT"}
    assert up(chip.set(OVP=2.85).wait(1.0)) == {"RT"}
    assert up(chip.set(OVP=2.75).wait(2.0)) == {"N", "RT"}


def test_the_board_runs_as_the_worked_example(board):
    assert (board["VOUT"], lit(board)) == (approx(40, rel=0.002), ALL)
    assert min(board[f"BS{n}"] for n in CHANNELS) == approx(0.6, abs=1e-3)
    amps = board.trace("CS.board", 5e-6, points=5000) / 0.1
    # The example's 1.45 A of ripple; its peak of 2.06 A is for 90 % efficiency, and this stage loses less.
    assert np.ptp(amps[amps > 0.1]) == approx(1.45, rel=0.04)
    assert 40 * 0.72 / 24 + 1.45 / 2 < amps.max() < 2.06


@pytest.mark.parametrize(("flag", "value"), [("LED3.open", True), ("LED3.shorted", 4)])
def test_an_open_or_shorted_string_goes_dark_alone(board, flag, value):
    board.circuit.set(flag, value)
    board.wait(0.3).circuit.set(flag, None)
    assert (lit(board.wait(0.3)), up(board)) == (ALL - {3}, {"N", "RT"})
    assert (board["VOUT"], board.model.ratings.destroyed) == (approx(40, rel=0.002), {})


def test_a_grounded_string_stops_the_whole_board(board):
    board.circuit.set("LED3.grounded", True)
    assert board.time_until("RT", 1, rising=False, within=0.3) == approx(32900 / 200e3, abs=1e-4)
    assert (lit(board), up(board)) == (set(), set())


def test_after_stb_falls_the_leds_empty_the_output_until_reg75_has_run_down(board):
    board.set(STB=0).wait(2e-5)
    assert (up(board), lit(board)) == ({"RT"}, ALL)
    assert board.time_until("RT", 1, rising=False, within=1.0) == approx(0.6286, rel=0.002)
    assert board["VOUT"] < 37.3


@pytest.mark.parametrize(
    ("fault", "catcher"),
    [
        ("led_short.ch5.ignores_soft_start", "led_short.ch5.masked.soft_start"),
        ("led_short.ch5.no_clear", "led_short.ch5.clear.stb"),
        ("led_gnd_short.ch1.after_timer_DRIVERS", "led_gnd_short.ch1.after_timer.drivers"),
        ("led_gnd_short.ch1.after_timer_N", "led_gnd_short.ch1.after_timer.n"),
        ("vcc_uvlo.at_once_N", "vcc_uvlo.at_once.n"),
        ("RCL2.tenfold", "board.led_power"),
        ("LED2.grounded", "board.sag"),
    ],
)
def test_a_fault_fails_the_measurement_that_is_there_for_it(simulate, powered_only, fault, catcher):
    run = simulate("BD9421F", station=powered_only("BD9421F"), faults=[fault], only=catcher)
    assert (run[catcher].verdict, run.record.verdict) == ("FAIL", "FAIL")


def test_leds_do_not_pull_their_floating_cathode_below_ground(breadboard):
    """A diode conducts one way only, however little there is to hold its far end."""
    board = breadboard("BD9421F")
    board.circuit.set("LED1.shorted", 8)
    assert board.set(VOUT=45).wait(0.01)["BS1"] > 5
    board.set(VOUT=None).wait(60)
    assert (board["BS1"], board.model.ratings.destroyed) == (approx(0, abs=0.01), {})
