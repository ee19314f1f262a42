"""Boards that differ from the examples in ordinary ways."""

import pytest

from bdbench.reference_models import InputError, load_board, load_part, part_names
from bdbench.reference_models.hazards import highest_rail
from bdbench.testplans.derive import derive_plan

SPLIT_OVP = {"ROVP1": "VOUT TAP 100k", "R2": "TAP OVP 50k"}
FROM_VIN = {"components": {"RVCC": "VIN VCC 100"}, "operating": {"VCC": None}, "current_limits": {"VCC": None}}


def planned(name, path):
    part = load_part(name)
    return derive_plan(part, load_board(part, path))


def assert_passes(run):
    record = run.record
    assert (record.verdict, record.simulation.get("damage"), record.not_run) == ("PASS", None, ())


def test_a_divider_of_three_resistors_trips_where_the_datasheets_formula_says(variant, simulate):
    run = simulate(board=variant("BD9489F", SPLIT_OVP), die={"ovp_detect": 3.05}, only="ovp.board.*")
    assert run["ovp.board.divider"].expected == pytest.approx(100 * 10 / 160, rel=1e-3)
    assert run["ovp.board.open_string"].value == pytest.approx(3.05 * 160 / 10, rel=0.02)


def test_the_highest_rail_is_found_through_any_divider(variant):
    part = load_part("BD9489F")
    higher = SPLIT_OVP | {"R2": "TAP OVP 120k", "COUT": "VOUT GND 100u"}
    peak = highest_rail(part, load_board(part, variant("BD9489F", higher)))
    assert peak.volts == pytest.approx(3.12 * (1 + 220 * 1.01 / 9.9), rel=0.01)
    assert "ROVP1" in peak.path and "R2" in peak.path


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ({"RUVLO1": "VIN A 1k", "R2": "A UVLO 1k"}, r"22.5 V on pin UVLO.*through RUVLO1, R2"),
        ({"R2": "VIN VCC 10"}, "also reaches .* through R2"),
        ({"ROVP1": None}, "nothing would stop the output"),
        ({"R2": "VIN OVP 47k"}, "VIN holds OVP above its level"),
        ({"Q1": "STB GND 1k"}, "Q1.*must start with R"),
    ],
)
def test_a_board_that_would_harm_itself_or_never_run_is_refused_with_the_path(variant, components, message):
    with pytest.raises(InputError, match=message):
        load_board(load_part("BD9489F"), variant("BD9489F", components))


def test_a_zener_makes_safe_a_divider_that_would_not_be(variant):
    clamped = {"RUVLO1": "VIN UVLO 4k7", "Z1": "GND UVLO 5.1 V"}
    board = load_board(load_part("BD9489F"), variant("BD9489F", clamped))
    assert board.schematic.share("UVLO", "VIN", 24.0) * 24.0 == pytest.approx(5.1, abs=0.1)


def test_the_current_of_a_divider_on_the_regulator_is_not_taken_for_the_ics(variant, simulate):
    board = variant("BD9489F", {"R1": "REG58 ADIM 38k", "R2": "ADIM GND 20k"}, operating={"ADIM": None})
    run = simulate(board=board, die={"icc": 3e-3}, only=["icc", "shutdown.time", "strap.*"])
    assert_passes(run)
    assert run["icc"].value == pytest.approx(3e-3, abs=5e-5)
    assert run["strap.adim"].value == pytest.approx(5.8 * 20 / 58, rel=0.01)


def test_the_drivers_may_fade_with_a_reference_that_hangs_from_the_regulator(variant, simulate):
    board = variant("BD9421F", {"R1": "REG75 VREF 88k", "R2": "VREF GND 12k"}, operating={"VREF": None})
    run = simulate("BD9421F", board=board, only="shutdown.time")
    assert run["shutdown.time"].value == pytest.approx(1e-6 * 90.9e3 * 0.6286, rel=0.03)  # RC ln(7.5 V / 4 V)


@pytest.mark.parametrize("links", [["OVP"], ["VCC", "CS", "ISENSE", "OVP", "UVLO", "RT"]])
def test_an_ic_that_lives_on_the_input_is_tested_in_pin_mode_only_through_a_link(variant, simulate, links):
    run = simulate(board=variant("BD9489F", links=links, **FROM_VIN), profile="production")
    assert_passes(run)
    assert ("ocp.detect" in {omission.id for omission in run.record.not_applicable}) == ("VCC" not in links)


@pytest.mark.parametrize("name", part_names())
def test_a_board_with_no_links_passes_on_what_is_left(variant, simulate, name):
    run = simulate(name, board=variant(name, links=[]), profile="production")
    assert_passes(run)
    assert any("link" in omission.reason for omission in run.record.not_applicable)


def test_with_several_channels_no_pin_is_forced_while_the_stage_runs(variant):
    """With OVP held and its channels latching off, nothing would bound the output."""
    plan = planned("BD9421F", variant("BD9421F", links=[]))
    assert {"scp.detect", "ovp.detect"} <= {exclusion.id for exclusion in plan.not_applicable}


def test_a_part_files_test_of_one_channel_moves_to_a_channel_that_has_a_string(variant):
    board = variant("BD9421F", {"RBE1": None, "RCL1": "CL1 GND 100k", "R2": "REG75 CL1 47k"}, strings={"LED1": None})
    ids = [check.id for check in planned("BD9421F", board).checks]
    assert "error_amplifier_voltage" in ids
    assert not [id_ for id_ in ids if ".ch1" in id_]


@pytest.mark.parametrize("name", part_names())
def test_every_step_applies_to_the_example_board(name):
    too_small = ["value.cvs"] if name == "BD94121F" else []  # 1.5 nF, which a step under power reads
    assert [exclusion.id for exclusion in planned(name, None).not_applicable] == too_small


def test_a_run_in_which_nothing_applies_is_no_pass(variant, simulate):
    assert simulate(board=variant("BD9489F", links=[]), only="ocp.detect").record.verdict == "INCOMPLETE"


def test_a_buck_that_runs_in_qr_needs_no_resistor_of_its_own_on_rt(variant, simulate):
    run = simulate("BD94062F", board=variant("BD94062F", {"RRT": None}), only=["frequency", "board.qr.*"])
    assert_passes(run)
    assert run["frequency"].value == pytest.approx(150e3, rel=0.02)  # of the fixture's 100 kΩ
