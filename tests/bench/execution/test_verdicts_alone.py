"""Verdicts at the very edges of their rules, with no run. `dev.py mutate` relies on these being quick.

The window is 8 V to 16 V and U is a power of two, so that every edge is exact.
"""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bdbench.bench.execution.verdicts import UndecidedError, judge, run_verdict
from bdbench.reference_models.window import Window
from bdbench.reports.record import Measurement
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.steps import Outcome
from bdbench.testplans.waveforms import Reading

LEVEL = Check("level", "A level", "Pins", Window(8.0, 11.0, 16.0, "datasheet", "page 3"), "V", parameter="level")
STATE = Check("state", "A state", "Pins", Behaviour("low", "page 4"))
IN_THE_BAND = "Inside the specification, but in its guard band"


def read(value, uncertainty=1.0, spread=0.0, **more):
    """A rectangular error of ±a has u = a / √3, and U is 2u."""
    return Outcome(Reading(value, uncertainty / (2 / math.sqrt(3)), spread), **more)


def from_source(check, source):
    return replace(check, limit=replace(check.limit, source=source))


def test_a_measurement_holds_its_check_its_limits_and_its_reading():
    assert judge(LEVEL, read(12.0, 0.5, note="rising"), 2) == Measurement(
        id="level",
        title="A level",
        group="Pins",
        unit="V",
        parameter="level",
        limit_source="datasheet",
        basis="page 3",
        low=8,
        expected=11,
        high=16,
        accept_low=9,
        accept_high=15,
        value=12,
        uncertainty=0.5,
        verdict="PASS",
        note="rising",
    )


def test_an_open_side_is_recorded_as_no_limit():
    found = judge(replace(LEVEL, limit=Window(-math.inf, 11.0, math.inf)), read(12.0), 1)
    assert (found.verdict, found.low, found.high, found.accept_low, found.accept_high) == ("PASS", *[None] * 4)


@pytest.mark.parametrize(
    ("value", "guard_band", "verdict", "note"),
    [
        (8.0, 0, "PASS", ""),
        (16.0, 0, "PASS", ""),
        (7.99, 0, "FAIL", ""),
        (16.01, 0, "FAIL", ""),
        (9.0, 1, "PASS", ""),
        (15.0, 1, "PASS", ""),
        (8.99, 1, "FAIL", IN_THE_BAND),
        (16.0, 1, "FAIL", IN_THE_BAND),
        (16.01, 1, "FAIL", ""),
    ],
)
def test_a_value_on_its_acceptance_limit_passes_and_one_past_it_does_not(value, guard_band, verdict, note):
    found = judge(LEVEL, read(value), guard_band)
    assert (found.verdict, found.note) == (verdict, note)


def test_there_is_no_guard_band_unless_one_is_asked_for():
    assert judge(LEVEL, read(16.0)).verdict == "PASS"


def test_the_remark_on_the_guard_band_keeps_the_procedures_note():
    assert judge(LEVEL, read(15.5, note="rising"), 1).note == f"{IN_THE_BAND}; rising"


@pytest.mark.parametrize(("value", "marginal"), [(6.9, False), (7.0, True), (9.0, True), (9.1, False), (15.0, True)])
def test_a_value_within_its_uncertainty_of_a_limit_is_marginal(value, marginal):
    assert judge(LEVEL, read(value)).marginal is marginal


@pytest.mark.parametrize(("observed", "verdict"), [("low", "PASS"), ("high", "FAIL")])
def test_a_behaviour_passes_only_with_the_wanted_word(observed, verdict):
    found = judge(STATE, Outcome(observed, "at once"))
    assert (found.verdict, found.wanted, found.observed, found.note) == (verdict, "low", observed, "at once")


def test_a_miss_only_warns_if_the_limit_is_assumed_or_the_reading_is_in_doubt():
    assert judge(from_source(LEVEL, "assumed"), read(20.0)).verdict == "WARN"
    assert judge(from_source(STATE, "assumed"), Outcome("high")).verdict == "WARN"
    assert judge(LEVEL, read(20.0, in_doubt=True)).verdict == "WARN"


@pytest.mark.parametrize(("source", "verdict"), [("derived", "PASS"), ("datasheet", "FAIL"), ("user", "FAIL")])
def test_a_procedure_may_replace_only_a_derived_window(source, verdict):
    measurement = judge(from_source(LEVEL, source), read(24.0, window=Window(20.0, 24.0, 28.0)))
    assert (measurement.verdict, measurement.high) == (verdict, 28.0 if verdict == "PASS" else 16.0)
    assert judge(from_source(LEVEL, source), read(12.0)).verdict == "PASS"


@pytest.mark.parametrize("reading", [Reading(math.nan, 0.01), Reading(12.0, math.inf)])
def test_a_reading_that_is_not_a_number_is_an_error_with_its_limits_and_no_value(reading):
    found = judge(LEVEL, Outcome(reading))
    assert (found.verdict, found.note, found.value) == ("ERROR", "The reading is not a number", None)
    assert (found.accept_low, found.accept_high) == (8, 16)


@pytest.mark.parametrize(
    ("value", "uncertainty", "guard_band", "verdict"),
    [(12.0, 4.0, 0, "PASS"), (12.0, 2.0, 2, "PASS"), (24.1, 8.0, 0, "FAIL")],
)
def test_a_coarse_reading_is_judged_if_it_just_fits_or_is_surely_outside(value, uncertainty, guard_band, verdict):
    assert judge(LEVEL, read(value, uncertainty), guard_band).verdict == verdict


@pytest.mark.parametrize(("value", "uncertainty", "guard_band"), [(12.0, 4.5, 0), (12.0, 2.5, 2), (24.0, 8.0, 0)])
def test_a_reading_that_is_any_coarser_blames_the_station(value, uncertainty, guard_band):
    with pytest.raises(
        IncapableError, match=rf"^The uncertainty of ±{uncertainty:g}\S* V leaves no room in the window$"
    ):
        judge(LEVEL, read(value, uncertainty), guard_band)


def test_a_go_no_go_that_clears_both_limits_by_its_uncertainty_passes_with_no_value():
    found = judge(LEVEL, read(12.0, spread=3.0, note="rising"))
    assert (found.verdict, found.value, found.parameter, found.uncertainty) == ("PASS", None, None, 1.0)
    assert (found.observed, found.note) == ("between 9 V and 15 V", "rising")


@pytest.mark.parametrize(("value", "guard_band"), [(11.99, 0), (12.01, 0), (12.0, 1.5)])
def test_a_go_no_go_that_is_any_nearer_to_a_limit_settles_nothing(value, guard_band):
    with pytest.raises(UndecidedError):
        judge(LEVEL, read(value, spread=3.0), guard_band)


@pytest.mark.parametrize(
    ("verdicts", "more", "verdict"),
    [
        (["PASS", "WARN"], {}, "PASS"),
        ([], {}, "INCOMPLETE"),
        (["PASS"], {"not_run": ["level"]}, "INCOMPLETE"),
        (["PASS", "FAIL"], {"not_run": ["level"]}, "FAIL"),
        (["FAIL", "ERROR"], {}, "ERROR"),
        (["FAIL"], {"errors": ["The disk is full"]}, "ERROR"),
        (["PASS"], {"switched_off": False}, "ERROR"),
    ],
)
def test_a_run_passes_only_if_all_of_it_ran_and_passed_and_the_board_is_off(verdicts, more, verdict):
    record = {"measurements": [SimpleNamespace(verdict=word) for word in verdicts]}
    record |= {"not_run": [], "errors": [], "switched_off": True}
    assert run_verdict(SimpleNamespace(**record | more)) == verdict


@pytest.mark.parametrize(("at_least", "parameter"), [(False, "level"), (True, None)])
def test_a_reading_that_is_only_a_lower_bound_is_not_the_parameters_value(at_least, parameter):
    assert judge(LEVEL, read(12.0, at_least=at_least)).parameter == parameter
