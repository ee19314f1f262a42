"""Whole steps on a bench that is as bad as a good board must stand, and on one that is far worse."""

import pytest

from bdbench.bench.sim.parasitics import AT_THEIR_LIMITS
from bdbench.bench.station import shipped_station
from bdbench.reference_models import load_part, part_names

NO_UNPOWERED_TESTS = 'waive = { contact = "No", shorts = "No", "value*" = "No", joints = "No", "stage.diode" = "No" }'
TRUE_LEVELS = {"ovp.detect": 3.0, "uvlo.release": 3.0, "uvlo.detect": 2.7, "led_ocp.detect": 3.0, "ovp.hysteresis": 0.2}


@pytest.fixture
def plain_station(edited):
    """A part's example station with one ground lead for everything, and no damping."""

    def plain_station(part="BD9489F", more=""):
        changes = (("kelvin = true", f"{more}\n#"), ("damping =", "# damping ="))
        return edited(shipped_station(load_part(part)), *changes)

    return plain_station


def test_under_comparator_noise_the_true_level_is_within_u(simulate):
    inside = []
    for seed in range(8):
        die = {"bench.comparator_noise_v": 2e-3, "ovp_detect": 3.0, "uvlo_release": 3.0, "uvlo_hysteresis": 0.3}
        die |= {"ovp_hysteresis": 0.2, "led_ocp_detect": 3.0}
        result = simulate(seed=seed, die=die, only=list(TRUE_LEVELS))
        inside += [abs(result[id_].value - true) <= result[id_].uncertainty for id_, true in TRUE_LEVELS.items()]
    assert sum(inside) >= 0.95 * len(inside)


def test_a_ringing_gate_has_its_true_frequency(simulate, plain_station):
    result = simulate(die=AT_THEIR_LIMITS | {"bench.clock_wander": 0}, station=plain_station(), only="frequency")
    assert result["frequency"].value == pytest.approx(200e3, abs=result["frequency"].uncertainty)


def test_a_small_fault_pulse_is_timed_through_spikes(simulate):
    result = simulate("BD94062F", die=AT_THEIR_LIMITS | {"cs_ovp_time": 12e-6}, only="cs_ovp.timer")
    assert result["cs_ovp.timer"].value == pytest.approx(12e-6, abs=result["cs_ovp.timer"].uncertainty)


@pytest.mark.parametrize(("ground_ohms", "more"), [(0.02, ""), (0.05, ""), (0.05, NO_UNPOWERED_TESTS)])
def test_with_no_sense_ground_the_drop_in_the_return_is_taken_out(simulate, plain_station, ground_ohms, more):
    die = {"bench.ground_ohms": ground_ohms, "isense_2": 0.66}
    shared = simulate(die=die, station=plain_station(more=more), only="isense_2")["isense_2"]
    sensed = simulate(die=die, only="isense_2")["isense_2"]
    assert shared.value == pytest.approx(0.66, abs=shared.uncertainty)
    assert shared.uncertainty > sensed.uncertainty


def test_a_station_that_states_a_good_return_has_a_smaller_u(simulate, plain_station):
    assumed = simulate(station=plain_station(more=NO_UNPOWERED_TESTS), only="rt_voltage")["rt_voltage"]
    stated = simulate(
        station=plain_station(more=NO_UNPOWERED_TESTS + '\nleads = { ground_ohms = "2 mΩ" }'), only="rt_voltage"
    )["rt_voltage"]
    assert stated.uncertainty < assumed.uncertainty - 0.5e-3


@pytest.mark.parametrize("part", part_names())
@pytest.mark.parametrize(("key", "value", "words"), [("spike_volts", 20, "spikes"), ("ground_ohms", 50, "contact")])
def test_a_bench_far_beyond_its_limits_is_an_error(simulate, part, key, value, words):
    record = simulate(part, die={f"bench.{key}": value}, only="running").record
    assert [measurement.verdict for measurement in record.measurements] == ["ERROR"]
    assert words in record.measurements[0].note
    assert "damage" not in record.simulation


def test_a_poor_shared_return_is_not_taken_for_a_wrong_sense_resistor(simulate, plain_station):
    record = simulate(die={"bench.ground_ohms": 1}, station=plain_station(), profile="production").record
    assert [measurement.verdict for measurement in record.measurements] == ["ERROR"]
    assert "its return has about" in record.measurements[0].note


@pytest.mark.parametrize(("kelvin", "words"), [("true", "VCC falls by"), ("false", "GND rises by")])
def test_with_no_unpowered_tests_the_ics_own_current_shows_a_poor_return(simulate, powered_only, edited, kelvin, words):
    station = edited(powered_only(), ("kelvin = true", f"kelvin = {kelvin}"))
    record = simulate(die={"bench.ground_ohms": 30}, station=station, only="running").record
    assert record.verdict == "ERROR"
    assert words in record.measurements[0].note


def test_spikes_from_the_running_stage_alone_are_an_error(simulate):
    record = simulate(die={"bench.spike_volts": 1.2}, only=["running", "board.vout"]).record
    assert [measurement.verdict for measurement in record.measurements] == ["PASS", "ERROR"]
    assert "spikes of 1" in record.measurements[1].note


@pytest.mark.parametrize(
    ("part", "only"), [("BD94062F", ["board.overload", "dimming.mean"]), ("BD9421F", "board.input_current")]
)
def test_a_part_with_no_timer_pin_passes_with_no_sense_ground(simulate, plain_station, part, only):
    assert simulate(part, die=AT_THEIR_LIMITS, station=plain_station(part), only=only).record.verdict == "PASS"


def test_a_start_is_timed_from_a_supplys_rise_whatever_the_scopes_offset(simulate):
    """The scope's stated error reaches from the release level's limits to the ends of that rise."""
    result = simulate("BD94062F", seed=1005, die={"restart_time": 0.5}, only="vcc_uvlo.*")
    assert result["vcc_uvlo.start_time"].value == pytest.approx(0.5, abs=result["vcc_uvlo.start_time"].uncertainty)
