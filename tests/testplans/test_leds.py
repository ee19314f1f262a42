"""LEDs conduct below their knee, and lose voltage as they warm up."""

import pytest

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.window import Window

# The BD9489F's example: twelve LEDs of 3.27 V at 0.48 A, with 0.5 Ω of slope, so the knee is 3.03 V ± 1 %.
STRING = load_board(load_part("BD9489F")).strings["LED"]


@pytest.mark.parametrize(
    ("amps", "low", "expected", "high"),
    [(0.48, 3.18, 3.27, 3.30), (0.12, 3.00, 3.09, 3.12), (0.06, 2.82, 2.91, 3.09), (0.0, 2.64, 2.73, 3.06)],
)
def test_the_window_runs_from_a_warm_soft_led_to_a_cold_sharp_one(amps, low, expected, high):
    volts = STRING.volts_at(Window.around(amps)).scaled(1 / 12)
    assert (volts.low, volts.expected, volts.high) == pytest.approx((low, expected, high), abs=1e-3)


@pytest.mark.parametrize("amps", [0.0, 0.01, 0.1, 0.48, 1.5])
def test_the_most_current_is_that_of_the_lowest_voltage(amps):
    assert STRING.amps_at(STRING.volts_at(Window.around(amps)).low) == pytest.approx(amps, abs=1e-9)


def test_a_board_with_too_little_time_to_refill_its_output_is_warned_of_and_a_wrong_part_fails(simulate, edited):
    example = load_board(load_part("BD94121F")).path
    designed_so = simulate("BD94121F", board=edited(example, ('"10 nF"', '"4.7 nF"')), only="dimming.no_latch")
    built_so = simulate("BD94121F", die={"CIS": "4.7 nF"}, only="dimming.no_latch")
    assert (designed_so["dimming.no_latch"].verdict, built_so["dimming.no_latch"].verdict) == ("WARN", "FAIL")


@pytest.mark.parametrize("part", ["BD9489F", "BD94062F", "BD94121F"])
def test_warm_leds_on_relays_that_bounce_pass_unharmed(simulate, part):
    bench = {"bench.led_rise_k": 30, "bench.bounce_s": 1e-3}
    record = simulate(part, seed=4, die=bench, only=["*board.*", "dimming.*"]).record
    assert ({found.verdict for found in record.measurements}, record.simulation.get("damage")) == ({"PASS"}, None)


def test_a_small_output_capacitor_is_read_clear_of_its_guard_band_below_the_leds_knee(simulate):
    run = simulate("BD9421F", seed=1, die={"COUT": "80 µF"}, profile="production", only="board.output_capacitor")
    found = run["board.output_capacitor"]
    assert (found.verdict, found.marginal, found.value) == ("PASS", False, pytest.approx(80e-6, rel=0.08))
    assert found.uncertainty < 25e-6
