"""Decision rules, after ILAC-G8: the acceptance limit is the tolerance limit less r × U."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bdbench.bench.execution.verdicts import UndecidedError, judge, run_verdict
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.steps import Outcome
from bdbench.testplans.waveforms import Reading

OVP = Check("ovp.detect", "", "", Window(2.88, 3.0, 3.12, "datasheet"), "V", parameter="ovp_detect")


def read(value, uncertainty, spread=0.0):
    """A rectangular error of ±a has u = a / √3."""
    return Outcome(Reading(value, uncertainty / 2 * math.sqrt(3), spread))


@pytest.mark.parametrize(
    ("value", "r", "verdict"),
    [
        (3.115, 0, "PASS"),
        (3.115, 1, "FAIL"),
        (3.105, 1, "PASS"),
        (3.105, 2, "FAIL"),
        (2.885, 1, "FAIL"),
        (3.125, 0, "FAIL"),
    ],
)
def test_a_guard_band_moves_each_limit_inward(value, r, verdict):
    found = judge(OVP, read(value, 0.01), r)
    assert (found.verdict, found.low, found.high) == (verdict, 2.88, 3.12)
    assert (found.accept_low, found.accept_high) == pytest.approx((2.88 + r * 0.01, 3.12 - r * 0.01))
    assert ("guard band" in found.note) == (verdict == "FAIL" and r > 0)


def test_bands_that_leave_no_room_blame_the_station_and_not_the_board():
    with pytest.raises(IncapableError, match="no room"):
        judge(OVP, read(3.0, 0.07), 2)
    assert judge(OVP, read(3.0, 0.07), 1).verdict == "PASS"
    assert judge(OVP, read(3.3, 0.07), 2).verdict == "FAIL"


def test_an_open_side_gets_no_band():
    found = judge(Check("icc", "", "", Window(-math.inf, 2.6e-3, 5.2e-3), "A"), read(5.15e-3, 1e-4), 1)
    assert (found.verdict, found.accept_low, found.accept_high) == ("FAIL", None, pytest.approx(5.1e-3))


@settings(derandomize=True)
@given(st.floats(2.7, 3.3), st.floats(1e-3, 0.3), st.floats(1e-4, 0.05), st.sampled_from([0, 1, 2]))
def test_a_go_no_go_passes_only_if_both_its_levels_are_surely_inside(middle, spread, uncertainty, r):
    try:
        found = judge(OVP, read(middle, uncertainty, spread), r)
    except UndecidedError:
        assert abs(middle - 3.0) + spread + max(r, 1) * uncertainty > 0.12 - 1e-9
    else:
        assert abs(middle - 3.0) + spread + max(r, 1) * uncertainty < 0.12 + 1e-9
        assert (found.verdict, found.value, found.parameter) == ("PASS", None, None)


@pytest.mark.parametrize("reading", [Reading(math.nan, 0.01), Reading(3.0, math.nan), Reading(math.inf, 0.01)])
def test_a_reading_that_is_not_a_number_is_the_benchs_fault(reading):
    assert judge(OVP, Outcome(reading)).verdict == "ERROR"


def test_a_run_that_measured_nothing_has_not_passed(lab):
    record = lab().run("first_power").record
    assert run_verdict(record) == "PASS"
    assert run_verdict(replace(record, measurements=())) == "INCOMPLETE"


def test_a_board_that_the_bench_has_damaged_does_not_pass(lab):
    bench = lab()
    bench.bench.damage = lambda: ["Destroyed in the simulation: COUT"]
    record = bench.run("first_power").record
    assert (record.verdict, record.errors) == ("ERROR", ("Destroyed in the simulation: COUT",))
