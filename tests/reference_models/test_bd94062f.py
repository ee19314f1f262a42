"""The BD94062F's file and model against its datasheet: tables, setting examples and timing-chart notes."""

import numpy as np
import pytest

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.controllers.dual_mode_buck.running_board import led_current

PART = load_part("BD94062F")
RESTART = 0.524
LOW_LEVEL, HIGH_LEVEL, CLAMP = (0.686, 0.7, 0.714), (1.034, 1.05, 1.066), (2.175, 2.24, 2.305)
LEAKAGE, PULL_DOWN = (-2e-6, 0, 2e-6), (600e3, 1e6, 1.4e6)
PRINTED = {
    **dict.fromkeys(("VCSQR1", "VCSOVP1", "VCSLQR1"), LOW_LEVEL),
    **dict.fromkeys(("VCSQR2", "VCSOVP2", "VCSLQR2"), HIGH_LEVEL),
    **dict.fromkeys(("VCLPQR2", "VCSOVP3", "VCSLQR3"), CLAMP),
    **dict.fromkeys(("IUVLO_LK", "IADIM_LK", "IQRC_LK"), LEAKAGE),
    **dict.fromkeys(("RDUTYON", "RSEL", "RPWM"), PULL_DOWN),
    **dict.fromkeys(("VDUTYON_H", "VSEL_H", "VPWM_H"), (1.5, None, 35)),
    **dict.fromkeys(("VDUTYON_L", "VSEL_L", "VPWM_L"), (-0.3, None, 0.8)),
    "ION": (None, 3e-3, 6e-3), "VVCC_UVREL": (8.5, 9, 9.5), "VVCC_UVDET": (7.5, 8, 8.5), "VUVLOTH": (2.889, 3, 3.111),
    "VZTDET": (0.06, 0.1, 0.14), "VZTREL": (0.12, 0.2, 0.28), "VZTHYS": (None, 0.1, None),
    "tZTOUT": (20e-6, 25e-6, 30e-6), "ROUT_SRC": (None, 5, 10), "ROUT_SINK": (None, 4, 8),
    "fCTCCM": (142.5e3, 150e3, 157.5e3), "VCLPQR1": (1.073, 1.12, 1.167), "VCSCCM1": (0.34, 0.35, 0.36),
    "VCSCCM2": (0.512, 0.525, 0.538), "VCLPCCM1": (0.534, 0.56, 0.586), "VCLPCCM2": (1.085, 1.12, 1.155),
    "fMAXQR": (800e3, None, None), "tCSLEBQR": (None, 0.25e-6, None), "tCSLEBCCM": (None, 0.5e-6, None),
    "tMAXON": (15e-6, 20e-6, 25e-6), "DMAXCCM": (90, 95, 99), "IFB_SO": (-115e-6, -100e-6, -85e-6),
    "IFB_SI": (85e-6, 100e-6, 115e-6), "tSURMSK": (10e-6, 15e-6, 20e-6), "VCSLCCM": (0.05, 0.1, 0.15),
    "VRTL": (90, None, 100), "VFBH": (3.84, 4, 4.16), "VREG90_1": (8.91, 9, 9.09), "VREG90_2": (8.865, 9, 9.135),
    "IREG90_SOMAX": (15e-3, None, None), "VREG90_UVDET": (5.22, 6, 6.78), "DODP": (30, None, None),
    "DQRCOMP": (10, None, 90), "VQRCOMP": (1.94, 2, 2.06), "IQRC_MAX": (400e-6, None, None),
    "RFAILBL": (250, 500, 1000),
}  # fmt: skip


def test_the_electrical_table_is_as_printed():
    rows = {each.symbol: each.printed for each in PART.parameters.values() if each.section.startswith("Electrical")}
    assert rows == {symbol: pytest.approx(limits) for symbol, limits in PRINTED.items()}


def test_the_pins_and_their_ratings_are_as_printed():
    names = "VCC UVLO SEL PWM QRCOMP ADIM FAILB DUTYON RT ZT FB DGND GND OUT CS REG90"
    highest = [36, 36, 36, 36, 7, 36, 22, 36, 7, 10.5, 7, None, None, 15, 6.5, 13]
    assert [(name, pin.number, pin.rating and pin.rating[1]) for name, pin in PART.pins.items()] == list(
        zip(names.split(), range(1, 17), highest, strict=True)
    )


def test_the_protection_table_is_as_printed():
    predict = Predictor(PART, load_board(PART))
    table = {
        row.name: (
            row.priority,
            round(predict.timer(row).expected * 1e6),
            predict(row.restart_after or "0").expected,
            predict.states(row)["FAILB"],
        )
        for row in PART.protections.values()
    }
    assert table == {
        "REG90 UVLO": (1, 0, 0, "high"),
        **dict.fromkeys(("VCC UVLO", "RT HIGH", "RT LOW"), (2, 0, 0, "high")),
        "UVLO": (2, 0, RESTART, "high"),
        "CS OVP": (3, 15, RESTART, "low"),
        **dict.fromkeys(("CS LOW (QR)", "CS LOW (CCM)", "ZT LEB DET", "FB MAX"), (3, 60, RESTART, "high")),
        **dict.fromkeys(("CS LEB DET (QR)", "CS LEB DET (CCM)"), (3, 60, RESTART, "low")),
    }


@pytest.fixture
def running(breadboard):
    """The example board, lit in QR unless SEL is given."""

    def running(board=None, **levels):
        usual = {"VCC": 12, "VIN": 100, "SEL": 3, "DUTYON": 3, "ADIM": 1, "PWM": 3}
        return breadboard("BD94062F", board).set(**usual | levels).wait(1.2)

    return running


@pytest.fixture
def biased(breadboard):
    """With VIN off, ready to start in CCM on a steady CS."""

    def biased(**levels):
        usual = {"VCC": 12, "UVLO": 4, "DUTYON": 3, "ADIM": 1, "CS": 0.5, "FB": 3.5, "PWM": 3}
        return breadboard("BD94062F").set(**usual | levels).wait(1.2)

    return biased


def amps(board):
    return (board["VIN"] - board["VOUT"] - 20 * (3 - 0.21)) / 20.05


def edges(board, seconds, points=20001):
    """The times of OUT's rises and falls within the last so many seconds, from the start of them."""
    high = board.trace("OUT", seconds, points) > 4
    times = np.linspace(0, seconds, points)[1:]
    return times[high[1:] & ~high[:-1]], times[~high[1:] & high[:-1]]


def burst(board, seconds):
    board.set(PWM=3).wait(seconds)
    return edges(board, seconds + 1e-9)


def is_stopped(board):
    return board["OUT"] < 0.01


@pytest.mark.parametrize(("delay", "milliamps"), [("0.2 µs", 210), ("0.22 µs", 212)])
def test_the_setting_example_gives_its_led_current(running, edited, delay, milliamps):
    # The equation has no term for the diode, whose 0.5 V would take off half a milliamp.
    changes = ('"0.2 µs"', f'"{delay}"'), ('diode_drop = "0.5 V"', 'diode_drop = "1 mV"')
    path = edited(load_board(PART).path, *changes)
    predict = Predictor(PART, load_board(PART, path), {"VIN": 100, "ADIM": 1, "SEL": 3, "DUTYON": 3})

    assert 1e3 * led_current(predict).expected == pytest.approx(milliamps)
    assert 1e3 * amps(running(path)) == pytest.approx(milliamps, abs=0.1)


def test_ccm_regulates_the_mean_of_cs_at_a_duty_of_vled_over_vin(running):
    board = running(SEL=0)
    assert amps(board) == pytest.approx(0.35 / 1.4, rel=0.002)
    assert board["OUT"] / 9 == pytest.approx((100 - board["VOUT"]) / 100, rel=0.01)


@pytest.mark.parametrize(
    ("adim", "dutyon", "qr", "ccm"), [(0.5, 3, 0.35, 0.175), (2, 3, 1.12, 0.56), (2, 0, 1.4, 0.7), (4, 0, 2.24, 1.12)]
)
def test_adim_gains_and_clamps(adim, dutyon, qr, ccm):
    predict = Predictor(PART, load_board(PART), {"ADIM": adim, "DUTYON": dutyon})
    assert [predict(each).expected for each in ("qr_level", "ovp_level", "ccm_level")] == pytest.approx([qr, qr, ccm])


def test_switching_starts_524_ms_after_vcc_passes_9_v(biased):
    board = biased(VCC=8.8)
    assert is_stopped(board)
    assert board.set(VCC=9.2).time_until("OUT", 4, rising=True, within=1) == pytest.approx(RESTART, abs=1e-4)
    assert not is_stopped(board.set(VCC=8.1).wait(0.01))
    assert is_stopped(board.set(VCC=7.9).wait(1e-4))


def test_a_brief_uvlo_stops_it_for_524_ms(biased):
    board = biased().set(UVLO=2.9).wait(1e-6).set(UVLO=3.1)
    assert is_stopped(board.wait(RESTART - 1e-3))
    assert not is_stopped(board.wait(2e-3))


def test_with_cs_and_zt_low_the_pulses_are_20_us_and_25_us_apart_until_cs_low(biased):
    board = biased(SEL=3, CS=0, PWM=0)
    rises, falls = burst(board, 200e-6)
    assert (rises * 1e6, falls * 1e6) == (pytest.approx([0, 45], abs=0.02), pytest.approx([20, 60], abs=0.02))
    assert board["FAILB"] > 11
    assert board.time_until("OUT", 4, rising=True, within=1) == pytest.approx(RESTART - 140e-6, abs=1e-6)


@pytest.mark.parametrize(("falls_at", "rises_at"), [(30e-6, 30e-6), (20.3e-6, 45e-6)], ids=["seen", "blanked"])
def test_a_fall_of_zt_ends_the_off_time_unless_it_is_blanked(biased, falls_at, rises_at):
    board = biased(SEL=3, CS=0, PWM=0, ZT=1).set(PWM=3).wait(falls_at).set(ZT=0).wait(55e-6 - falls_at)
    assert edges(board, 54e-6)[0][0] + 1e-6 == pytest.approx(rises_at, abs=1e-8)


def test_an_open_zt_leaves_the_stage_on_its_time_out(running):
    board = running()
    board.circuit.set("link.ZT.open", True)
    rises, falls = edges(board.wait(0.1), 100e-6)
    assert rises[1] - falls[falls < rises[1]][-1] == pytest.approx(25e-6, rel=0.01)


def test_a_small_inductor_runs_at_the_maximum_frequency_and_gives_less_current(running, edited):
    changes = ('"200 µH"', '"120 µH"'), ('"0.2 µs"', '"10 ns"'), ('"0.4 µs"', '"0.1 µs"')
    board = running(edited(load_board(PART).path, *changes), ADIM=0.45).set(VIN=130).wait(3)
    by_the_equation = (0.315 / 1.4 + (70 * 10e-9 - 60 * 0.1e-6) / 120e-6) / 2

    assert 800e3 <= 1 / np.diff(edges(board, 20e-6)[0]).mean() <= 850e3
    assert 0.7 * by_the_equation < amps(board) < 0.9 * by_the_equation


def test_cs_ovp_stops_out_at_once_and_holds_failb_until_a_restart_finds_it_gone(biased):
    board = biased().set(CS=0.8)
    assert is_stopped(board.wait(1e-6))
    assert board.time_until("FAILB", 6, rising=False, within=1e-4) == pytest.approx(14e-6, abs=1e-8)
    assert board.time_until("FAILB", 6, rising=True, within=0.7) is None
    assert board.set(CS=0.5).time_until("FAILB", 6, rising=True, within=1) == pytest.approx(2 * RESTART - 0.7, abs=1e-3)
    assert not is_stopped(board)


def test_vcc_uvlo_outranks_cs_ovp_and_leaves_failb_open(biased):
    board = biased().set(CS=0.8).wait(1e-3)
    assert board["FAILB"] < 0.1
    assert board.set(VCC=7.5).wait(1e-3)["FAILB"] == pytest.approx(7.5, abs=0.01)


def test_fb_charges_at_100_ua_and_cs_low_waits_for_it_to_complete_the_start(biased):
    board = biased(CS=0, FB=None, PWM=0).set(PWM=3)
    complete = 10e-9 * 3.7 / 100e-6
    assert not is_stopped(board.wait(complete + 55e-6))
    assert is_stopped(board.wait(10e-6))


@pytest.mark.parametrize(("low_for", "stops"), [(0.5, True), (0.55, False)])
def test_524_ms_of_pwm_low_undoes_start_completion(biased, low_for, stops):
    assert is_stopped(biased().set(PWM=0).set(CS=0).wait(low_for).set(PWM=3).wait(1e-3)) == stops


def test_fb_max_stops_it_after_60_us(biased):
    board = biased().set(FB=4.1)
    assert not is_stopped(board.wait(59e-6))
    assert is_stopped(board.wait(2e-6))


@pytest.mark.parametrize("sel", [3, 0], ids=["QR", "CCM"])
def test_an_open_string_stops_it_with_failb_open(running, sel):
    board = running(SEL=sel)
    board.circuit.set("LED.open", True)
    assert is_stopped(board.wait(0.01))
    assert board["FAILB"] > 11


@pytest.mark.parametrize(("dutyon", "cut"), [(0, True), (3, False)])
def test_over_duty_protection_passes_6_ms_and_cuts_10_ms(biased, dutyon, cut):
    board = biased(DUTYON=dutyon, PWM=0).set(PWM=3)
    assert not is_stopped(board.wait(6e-3))
    assert is_stopped(board.wait(3.9e-3)) == cut
    assert board["FAILB"] > 11


def test_qrcomp_is_2_v_at_half_duty_and_holds_while_pwm_is_low(running):
    board = running()
    volts = board["QRCOMP"]
    assert volts == pytest.approx(2.0 * board["OUT"] / 9 / 0.5, rel=0.002)
    assert board.set(PWM=0).wait(0.1)["QRCOMP"] == pytest.approx(volts, rel=0.002)


def test_the_output_capacitor_empties_as_vin_falls(running):
    assert abs(running().set(PWM=0, VIN=0).wait(0.01)["VOUT"]) < 0.6
