"""The die may do whatever its datasheet leaves open, and a good board passes all the same."""

import json
from random import Random

import pytest
from pytest import approx

from bdbench.bench.cli import main
from bdbench.bench.station import shipped_station
from bdbench.reference_models import load_board, load_part, part_names
from bdbench.reference_models.assembly import build_model
from bdbench.reference_models.die import specimen
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError

every_part = pytest.mark.parametrize("name", part_names())
BD9489F = load_part("BD9489F")
GAIN = "modulator_gain = { range = [0.15, 0.25, 0.6]"


def by_id(record):
    return {measurement.id: measurement for measurement in record.measurements}


def not_passed(record):
    return {each.id: each.verdict for each in record.measurements if each.verdict != "PASS"}


@every_part
def test_parts_lists_ranges_whose_ends_a_die_can_be_given(name, capsys):
    assert main(["parts", name, "--json"]) == 0
    ranges = json.loads(capsys.readouterr().out)["unprinted"]
    part = load_part(name)

    assert len(ranges) >= 10
    for end in ("low", "high"):
        typed = {entry["key"]: str(entry[end]) for entry in ranges}
        model = build_model(specimen(part, load_board(part), die=typed))
        assert [model.die[entry["key"]] for entry in ranges] == [entry[end] for entry in ranges]


def test_seeds_cover_the_whole_range_even_where_only_a_minimum_is_printed():
    board = load_board(BD9489F)
    amps = [specimen(BD9489F, board, seed, spread=1.0).die["reg_current"] for seed in range(200)]
    assert (min(amps), max(amps)) == approx((16e-3, 60e-3), abs=1e-3)


def test_a_formula_holds_over_the_range_and_is_assumed():
    window = Predictor(BD9489F, load_board(BD9489F))("0.3 / modulator_gain")
    assert (window.low, window.expected, window.high, window.source) == (approx(0.5), 1.2, 2.0, "assumed")


def test_a_file_with_no_range_gets_the_shipped_one_and_a_formula_fixes_it(edited):
    lacking = load_part(edited(BD9489F.path, (GAIN, f"# {GAIN}")))
    assert lacking.unprinted["modulator_gain"].window.ends == (0.15, 0.6)
    fixed = load_part(edited(BD9489F.path, (GAIN, f"# {GAIN}"), ("[formulas]", "[formulas]\nmodulator_gain = 0.3")))
    assert build_model(specimen(fixed, load_board(fixed), seed=1)).die["modulator_gain"] == 0.3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0.15, 0.25, 0.6]", "[0.6, 0.25, 0.15]", "low, typical, high"),
        ("[0.15, 0.25, 0.6]", '[0.15, "0.25 V", 0.6]', "one unit"),
        ('"16 mA", "22 mA"', '"10 mA", "22 mA"', "beyond the parameter's limits"),
        ("[formulas]", "[formulas]\nmodulator_gain = 0.3", "has that name too"),
    ],
)
def test_a_bad_range_is_refused(edited, old, new, words):
    with pytest.raises(InputError, match=words):
        load_part(edited(BD9489F.path, (old, new)))


@pytest.mark.parametrize(("key", "text"), [("modulator_gain", "0"), ("fb_diode", "-1"), ("blanking", "3 V")])
def test_a_value_that_no_die_can_have_is_refused(key, text):
    with pytest.raises(InputError, match=key):
        specimen(BD9489F, load_board(BD9489F), die={key: text})


@every_part
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_good_board_passes_at_random_ends(simulate, request, name, mirrored):
    """A draw and its mirror have each end between them."""
    ranges = load_part(name).unprinted
    is_quick = load_part(name).channels == 1 or request.config.getoption("exhaustive")
    random = Random(name)
    die = {}
    for key, entry in ranges.items():
        is_high = (random.random() < 0.5) != mirrored
        die[key] = entry.window.high if is_high else entry.window.low
    record = simulate(name, seed=1, die=die, profile="full" if is_quick else "production").record
    assert (record.verdict, record.simulation.get("damage")) == ("PASS", None), not_passed(record)


def test_a_gate_that_stays_low_under_an_over_current_is_cut(simulate):
    record = simulate(die={"ocp_pulse": 0}, only=["ocp*.at_once.gate"]).record
    assert not_passed(record) == {}
    assert by_id(record)["ocp.at_once.gate"].note == "To no pulse at all"


@pytest.mark.parametrize(("level", "verdicts"), [(90, {"PASS", "WARN"}), (93, {"PASS"}), (89, {"FAIL"})])
def test_the_short_level_of_an_rt_pin_that_sources_5_ma_is_found(simulate, level, verdicts):
    record = simulate(die={"rt_short_level": level, "rt_source_limit": 5e-3}, only=["rt_gnd_short.detect"]).record
    found = by_id(record)["rt_gnd_short.detect"]
    assert found.verdict in verdicts
    assert found.value == approx(level, abs=found.uncertainty)


def test_a_regulator_that_overloads_the_boards_supply_does_not_fail_it(simulate, edited):
    board = edited(load_board(BD9489F).path, ('VCC = "100 mA"', 'VCC = "60 mA"'))
    record = simulate(board=board, die={"reg_current": 0.06}, only=["reg*"]).record
    assert (record.verdict, not_passed(record)) == ("PASS", {})
    assert "reg58_uvlo.detect" not in by_id(record)
    assert by_id(record)["reg_uvlo_detect"].value == approx(2.3, abs=0.02)
    assert (by_id(record)["reg_current"].value, by_id(record)["reg_current"].parameter) == (approx(0.03, 0.01), None)


def test_a_latched_pin_with_no_pull_up_only_warns(simulate):
    record = simulate("BD9421F", die={"latched_pull_up": 0}, only=["led_open.bs.ch1.board.*"]).record
    assert (record.verdict, not_passed(record)) == ("PASS", {"led_open.bs.ch1.board.open_string": "WARN"})


@pytest.mark.parametrize(("name", "typical"), [("BD9489F", 2.6e-3), ("BD9421F", 5e-3), ("BD9397EFV", 9e-3)])
def test_the_circuit_current_leaves_out_the_gate_charge(simulate, name, typical):
    record = simulate(name, die={"gate_charge": "40 nC"}, only=["icc"]).record
    assert by_id(record)["icc"].value == approx(typical, rel=0.01)


@pytest.mark.parametrize(("frequency", "verdict"), [(790e3, "FAIL"), (1.5e6, "PASS")])
def test_the_highest_frequency_is_judged_where_the_loopback_asks_for_more(simulate, frequency, verdict):
    record = simulate("BD94062F", die={"max_frequency": frequency}, only=["max_frequency"]).record
    assert by_id(record)["max_frequency"].verdict == verdict


def test_a_loopback_that_is_too_slow_for_the_highest_frequency_only_warns(simulate, edited):
    """A late zero-current comparator slows the cycle just as capacitance in the wiring does."""
    station = edited(shipped_station(load_part("BD94062F")), ('"1.3 nF"', '"1.55 nF"'))
    die = {"zt_detect": 0.06, "cs_blanking_qr": 0.35e-6}
    record = simulate("BD94062F", station=station, die=die, only=["max_frequency"]).record
    assert not_passed(record) == {"max_frequency": "WARN"}


@pytest.mark.parametrize("seed", range(3))
def test_counts_stand_a_clock_that_differs_from_start_to_start(simulate, seed):
    only = ["ovp.count", "led_short.ch1.count", "soft_start.count"]
    record = simulate("BD9421F", seed=seed, die={"bench.clock_wander": 1e-3}, only=only).record
    assert not_passed(record) == {}
    for name, clocks in (("ovp.count", 2**18), ("led_short.ch1.count", 2**15 + 4)):
        assert by_id(record)[name].value == approx(clocks, abs=by_id(record)[name].uncertainty)
