"""The BD94121F's file and model against its datasheet. Every expected value here comes from it."""

import numpy as np
import pytest
from pytest import approx

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError
from bdbench.testplans import derive_plan
from bdbench.testplans.rows import RowPlan

PRINTED = {  # Electrical Characteristics
    "icc": (None, 2.3e-3, 5e-3),
    "standby_current": (None, 0, 20e-6),
    "stb_high": (2.0, None, 12),
    "stb_low": (-0.3, None, 0.8),
    "vcc_uvlo_release": (7.5, 8.0, 8.5),
    "vcc_uvlo_hysteresis": (0.37, 0.5, 0.63),
    "rt_voltage": (1.05, 1.5, 1.95),
    "pwmin_high": (1.8, None, 5.0),
    "pwmin_low": (-0.3, None, 0.8),
    "ss_current": (1.5e-6, 2e-6, 2.5e-6),
    "ss_end": (2.3, 2.5, 2.7),
    "sd_on_level": (1.9, 2.0, 2.1),
    "is_1": (0.466, 0.477, 0.488),
    "is_2": (0.239, 0.25, 0.261),
    "is_3": (0.102, 0.114, 0.126),
    "vs_threshold": (1.212, 1.25, 1.288),
    "is_current_1": (None, None, 0.9e-6),
    "is_current_2": (40e-6, 50e-6, 60e-6),
    "vs_current": (None, None, 0.9e-6),
    "open_detect": (0.02, 0.05, 0.08),
    "short_detect": (0.9, 1.0, 1.1),
    "n1_sink_resistance": (1.5, 3, 6),
    "n1_source_resistance": (4.5, 9, 18),
    "n2_sink_resistance": (1.5, 3, 6),
    "n2_source_resistance": (4.5, 9, 18),
    "max_duty": (43, 45, 47),
    "dead_time": (100e-9, 200e-9, 400e-9),
    "min_frequency": (60.3e3, 67e3, 73.7e3),
    "cp_detect": (1.9, 2.0, 2.1),
    "cp_current": (0.85e-6, 1e-6, 1.15e-6),
    "adim_current_1": (-5e-6, 0, 5e-6),
    "adim_current_2": (19e-6, 28e-6, 37e-6),
    "pwm2dc_current": (4e-6, 6e-6, 8e-6),
    "pwm2dc_high": (1.8, None, 5.0),
    "pwm2dc_low": (-0.3, None, 0.8),
    "pwm2dc_select": (7.5, 8.0, 8.5),
    "compsd_detect": (3.88, 4.0, 4.12),
    "fail_resistance": (None, 100, 200),
}
PINS = "VCC STB GND RT FB IS VS PWMCMP CP PWMIN ADIM SS FAIL COMPSD PWM2DC PGND N2 N1"
INPUTS = {"VCC": 12, "VLOGIC": 3.3, "PWM2DC": 12, "ADIM": 2, "PWMIN": 2.5, "STB": 3}
QUICK_FAULTS = [{"IS": 0.0}, {"IS": 1.2}, {"COMPSD": 4.2}]


@pytest.fixture
def pins(breadboard):
    """Just enabled, with the stage unpowered and the loop's pins held."""
    return lambda board=None, die=None, **levels: breadboard("BD94121F", board, die).set(
        **INPUTS | {"IS": 0.4, "FB": 3.2} | levels
    )


@pytest.fixture
def lit(breadboard):
    return lambda **levels: breadboard("BD94121F").set(**INPUTS | {"VIN": 24} | levels).wait(0.2)


@pytest.fixture
def with_resistors(edited):
    def with_resistors(rt, adj):
        path = load_board(load_part("BD94121F")).path
        return edited(path, ('"27 kΩ"', f'"{rt} kΩ"'), ('"44 kΩ"', f'"{adj} kΩ"'))

    return with_resistors


def edges(board, pin, seconds, rising=True):
    high = board.trace(pin, seconds, 40000) > 6
    return np.flatnonzero((high[1:] == rising) & (high[:-1] != rising)) * seconds / 39999


def frequency(board):
    return 1 / np.diff(edges(board, "N1", 100e-6)).mean()


def is_latched(board):
    return (board["FAIL"] > 3, board["N1"] < 0.1, board["N2"] < 0.1, board["SS"] < 0.1) == (True,) * 4


def is_running(board):
    return board["FAIL"] < 0.1 and min(board["N1"], board["N2"]) > 5


def test_the_file_holds_the_printed_tables():
    part = load_part("BD94121F")
    tabled = {key: each.printed for key, each in part.parameters.items() if each.section.startswith("Electrical")}

    assert tabled == {key: approx(limits) for key, limits in PRINTED.items()}
    assert {pin.number: name for name, pin in part.pins.items()} == dict(enumerate(PINS.split(), 1))
    assert {name: pin.rating for name, pin in part.pins.items() if pin.rating} == {
        name: (-0.3, 20 if name in ("VCC", "STB", "PWM2DC", "N1", "N2") else 5.5)
        for name in PINS.split()
        if "GND" not in name
    }
    assert [row.name for row in part.rows.values()] == ["LED OPEN", "LED SHORT", "OVP", "VCC UVLO", "COMPSD"]


def test_predicted_times_follow_the_printed_formulas():
    part = load_part("BD94121F")
    predict = Predictor(part, load_board(part), {"FB": 3.2})

    assert predict("soft_start_time").expected == approx(1.25e6 * 0.1e-6)
    assert predict("sd_on_time").expected == approx(1.0e6 * 0.1e-6)
    assert predict.timer(part.protections["ovp"]).expected == approx(2.0e6 * 0.1e-6)
    two_clocks = predict.timer(part.protections["compsd"])
    assert two_clocks.expected == approx(1 / 67e3)
    assert (two_clocks.low, two_clocks.high) == approx((0.5 / 73.7e3, 1.5 / 60.3e3), rel=0.01)


@pytest.mark.parametrize(("rt", "hertz"), [(51, 6000e3 / 51), (47, 127.7e3), (22, 6673e3 / (22 + 3.336))])
def test_basic_frequency_follows_both_formulas(pins, with_resistors, rt, hertz):
    assert frequency(pins(with_resistors(rt, 100), FB=1.5).wait(0.01)) == approx(hertz, rel=2e-3)


@pytest.mark.parametrize("rt_voltage", [1.05, 1.5, 1.95])
def test_minimum_frequency_holds_over_the_spread_of_rt(pins, rt_voltage):
    assert frequency(pins(die={"rt_voltage": rt_voltage}).wait(0.01)) == approx(67e3, rel=2e-3)


def test_fb_sweeps_the_printed_width(pins, with_resistors):
    board = pins(with_resistors(51, 100), FB=None, IS=0.6).wait(0.2)
    highest = frequency(board)
    assert highest - frequency(board.set(IS=0.3).wait(0.02)) == approx(108.1e3, rel=0.01)


def test_the_gates_take_turns_at_45_percent_and_keep_their_dead_time(pins, with_resistors):
    slow = pins(with_resistors(100, 500), FB=1.5).wait(0.01)
    first, second = (slow.trace(pin, 5 / 60e3, 20000) > 6 for pin in ("N1", "N2"))
    assert (first.mean(), second.mean()) == approx((0.45, 0.45), abs=1e-3)
    assert not (first & second).any()

    fast = pins(FB=0.5).wait(0.01)
    fall, rises = edges(fast, "N1", 20e-6, rising=False)[0], edges(fast, "N2", 20e-6)
    assert rises[rises > fall][0] - fall == approx(200e-9, abs=2e-9)


def test_pwmcmp_low_stops_the_gates_without_a_fault(pins):
    board = pins(PWMCMP=0).wait(0.2)
    assert max(board["N1"], board["N2"], board["FAIL"]) < 0.1


@pytest.mark.parametrize(("adim", "volts"), [(0, 0.1), (0.44, 0.1), (1.5, 1.5 / 4.4), (2.2, 0.5), (5, 0.5)])
def test_the_loop_holds_is_at_adim_over_4_4_between_its_clamps(lit, adim, volts):
    board = lit(ADIM=adim)
    assert board["IS"] == approx(volts, abs=1e-3)
    assert is_running(board)
    assert 0.5 < board["VS"] < 1.0


@pytest.mark.parametrize(("adim", "level"), [(0, 0.05), (0.44, 0.05), (1.32, 1.32 / 8.8), (2.2, 0.25), (5, 0.25)])
def test_led_open_follows_adim_over_8_8_between_its_clamps(pins, adim, level):
    board = pins(ADIM=adim, IS=level + 0.002).wait(0.2)
    assert is_running(board)
    assert is_latched(board.set(IS=level - 0.002).wait(0.01))


@pytest.mark.parametrize("fault", QUICK_FAULTS)
@pytest.mark.parametrize(("fb", "hertz"), [(3.2, 67e3), (1.5, 220e3)])
def test_a_quick_fault_latches_after_one_output_period_and_without_cp(pins, fault, fb, hertz):
    board = pins(FB=fb).wait(0.2).set(**fault)
    assert board.time_until("SS", 3.99, rising=False, within=100e-6) == approx(1 / hertz, abs=0.4e-6)
    assert board.trace("CP", 100e-6).max() < 1e-3
    assert is_latched(board.set(IS=0.4, COMPSD=0).wait(0.5))


@pytest.mark.parametrize("fault", QUICK_FAULTS)
def test_quick_faults_wait_for_the_first_gate(pins, fault):
    assert pins(**fault).wait(0.01).time_until("FAIL", 0.2, rising=True, within=0.2) == approx(0.1 - 0.01, rel=2e-3)


def test_ovp_waits_for_the_second_gate_and_then_for_cp(pins):
    board = pins(VS=1.3).wait(0.124)
    assert board["CP"] < 1e-3
    assert is_running(board.wait(0.2))
    assert is_latched(board.wait(0.01))


@pytest.mark.parametrize("reset", [{"STB": 0}, {"VCC": 7.4}])
def test_a_latch_is_reset_by_stb_or_by_vcc_uvlo(pins, reset):
    board = pins(COMPSD=4.2).wait(0.2).set(COMPSD=0).wait(0.1)
    assert is_latched(board)
    assert is_running(board.set(**reset).wait(0.01).set(**INPUTS).wait(0.01))


def test_vcc_uvlo_raises_fail_and_lets_go_by_itself(pins):
    board = pins().wait(0.2)
    assert board.set(VCC=7.6).wait(0.01)["FAIL"] < 0.1
    assert is_latched(board.set(VCC=7.4).wait(0.01))
    assert is_latched(board.set(VCC=7.9).wait(0.01))
    assert board.set(VCC=8.1).wait(0.01)["FAIL"] < 0.1


def test_is_sources_50_microamps_between_bursts_and_the_leds_come_back(lit):
    board = lit().set(PWMIN=0).wait(0.01)
    assert board["IS"] == approx(50e-6 * 12e3, rel=0.01)
    assert board["LED_K"] < 1e-3
    assert board.set(PWMIN=2.5).wait(0.005)["LED_K"] == approx(2 / 4.4, rel=0.02)
    assert is_running(board)


def test_with_no_string_vs_is_held_at_its_level_until_cp_runs_out(breadboard):
    board = breadboard("BD94121F").set(**INPUTS, VIN=24, IS=0.3)  # held, or LED OPEN would latch first
    board.circuit.set("LED.open", True)
    assert board.wait(0.3)["VS"] == approx(1.25, abs=0.005)
    assert is_running(board)
    assert is_latched(board.wait(0.05))


def test_pwm2dc_charges_adim_through_100_kilohms_unless_it_is_above_8_volts(pins):
    board = pins(ADIM=None, PWM2DC=3).wait(1)
    full = board["ADIM"]
    assert board.set(PWM2DC=8.1).wait(0.01).set(ADIM=1).wait(0.01).set(ADIM=None).wait(0.5)["ADIM"] == approx(1, 0.01)
    assert board.set(PWM2DC=7.9).wait(1)["ADIM"] == approx(full, rel=1e-3)
    assert board.set(PWM2DC=0).wait(100e3 * 0.47e-6)["ADIM"] == approx(full / np.e, rel=1e-3)


def test_a_board_whose_fb_would_take_the_frequency_out_of_range_is_refused(with_resistors):
    with pytest.raises(InputError, match="lowest_frequency"):
        load_board(load_part("BD94121F"), with_resistors(51, 44))


def test_other_resistors_on_rt_excuse_the_minimum_frequency(with_resistors):
    part = load_part("BD94121F")
    plan = derive_plan(part, load_board(part, with_resistors(30, 52)))
    assert "min_frequency" in {each.id for each in plan.untestable} - {check.id for check in plan.checks}


@pytest.mark.parametrize(
    ("fault", "caught_by"),
    [
        ("led_open.stuck", "running"),  # a latched IC is not an empty fixture
        ("led_open.ignores_sd_on", "led_open.board.mild_sag"),  # an unloaded supply is not a broken lead
        ("pin.STB.open", ["running", "vcc_uvlo.at_once.n1"]),
        ("CSS.short", "ss_end"),  # nor is a shorted pin, while the SMU holds another
    ],
)
def test_a_bad_chip_is_not_blamed_on_the_bench(simulate, fault, caught_by):
    assert simulate("BD94121F", faults=[fault], only=caught_by).record.verdict == "FAIL"


@pytest.mark.parametrize("fault", ["RSD1.short", "RVS2.open", "RSENSE.open", "pin.COMPSD-PWM2DC.bridge"])
def test_a_fault_that_would_destroy_a_pin_is_found_first(simulate, fault):
    record = simulate("BD94121F", faults=[fault], only=["board.sense_path", "board.trial", "board.vout"]).record
    assert (record.verdict, record.simulation.get("damage")) == ("FAIL", None)


def test_the_substrate_clamps_is_and_vs_with_no_supply_too(breadboard):
    board = breadboard("BD94121F").set(FB=3.2).wait(0.01).set(FB=1.5).wait(1e-5)
    assert -0.3 < board["IS"] < -0.1
    assert -0.3 < board["VS"] < -0.1


def test_a_good_part_may_count_one_clock_fewer_and_still_ignore_the_short_fault():
    part = load_part("BD94121F")
    plan = RowPlan.under(Predictor(part, load_board(part)), part.protections["led_open"])
    assert plan.brief < 1 / (2 * 73.7e3)
