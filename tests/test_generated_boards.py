"""Boards that nobody wrote by hand: sound ones pass, and how one is drawn changes nothing."""

import re
from random import Random

import pytest
from designer import PARTS, design, rewrite
from designer.layout import Component

from bdbench.bench.execution.job import load_job
from bdbench.bench.fixture.interlock import Interlock
from bdbench.reference_models.board_file import load_board
from bdbench.reference_models.hazards import highest_rail
from bdbench.reference_models.part import load_part
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.window import Window


@pytest.fixture
def saved(tmp_path):
    def saved(board):
        path = tmp_path / f"board{len(list(tmp_path.iterdir()))}.toml"
        path.write_text(board.toml(), encoding="utf-8")
        return path

    return saved


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(20 if metafunc.config.getoption("--exhaustive") else 2))


def redrawn(board, seed=0):
    return rewrite(board, Random(seed), times=40)


def of_the_circuit(items):
    """Without the checks of single components, which are what a redrawing changes."""
    return [item for item in items if not item.id.startswith("value.")]


def limits(job):
    """By id, in the plan's order."""
    found = {}
    for check in of_the_circuit(job.plan.checks):
        limit = check.limit
        found[check.id] = (limit.low, limit.expected, limit.high) if isinstance(limit, Window) else limit.wanted
    return found


@pytest.mark.parametrize("part", PARTS)
def test_a_sound_board_passes_production_unharmed(simulate, saved, part, seed):
    record = simulate(part, board=saved(design(part, seed)), profile="production").record
    assert (record.verdict, record.simulation.get("damage")) == ("PASS", None)


@pytest.mark.parametrize("part", PARTS)
def test_redrawing_a_board_changes_no_limit_and_no_hazard(saved, part, seed):
    board = design(part, seed)
    before, after = (load_job(part, board=saved(drawn)) for drawn in (board, redrawn(board, seed)))
    assert before.board.components.keys() != after.board.components.keys()
    assert list(limits(after)) == list(limits(before))
    redrawn_limits = limits(after)
    for name, limit in limits(before).items():
        assert redrawn_limits[name] == (limit if isinstance(limit, str) else pytest.approx(limit, rel=1e-5)), name
    left_out = [{left.id for left in of_the_circuit(job.plan.not_applicable)} for job in (before, after)]
    assert left_out[1] == left_out[0]
    peaks = [highest_rail(job.part, job.board) for job in (before, after)]
    assert (peaks[1].net, peaks[1].volts) == (peaks[0].net, pytest.approx(peaks[0].volts))
    assert after.station.high_voltage == before.station.high_voltage
    interlocks = [Interlock(job.part, job.board, job.station) for job in (before, after)]
    assert interlocks[1].most_volts("VIN") == pytest.approx(interlocks[0].most_volts("VIN"), rel=1e-4)


@pytest.mark.parametrize("part", PARTS)
def test_redrawing_a_board_that_would_harm_itself_changes_no_refusal(saved, part, seed):
    board = design(part, seed)
    board.operating["VHOST"] = 30.0
    pin = "CP" if part in ("BD9397EFV", "BD94121F", "BD9489F") else "FB"  # each is rated 7 V or less
    board.add(Component("resistor", ("VHOST", pin), 1e3, 0.01, 2.0))
    board.add(Component("resistor", (pin, "GND"), 2e3, 0.01, 2.0))
    for drawn in (board, redrawn(board, seed)):
        with pytest.raises(InputError, match=re.escape(f"operating.VHOST: 30 V puts 20 V on pin {pin},")):
            load_board(load_part(part), saved(drawn))


@pytest.mark.parametrize(("part", "die"), [("BD9489F", {}), ("BD9489F", {"ovp_detect": 3.3}), ("BD94121F", {})])
def test_redrawing_a_board_changes_no_verdict(simulate, saved, part, die):
    board = design(part, 2)
    records = [
        simulate(part, board=saved(drawn), die=die, profile="production").record for drawn in (board, redrawn(board))
    ]
    before, after = (
        {result.id: result.verdict for result in of_the_circuit(record.measurements)} for record in records
    )
    assert after == before
    assert [record.verdict for record in records] == ["FAIL" if die else "PASS"] * 2


def test_grounding_the_string_of_a_slowly_compensated_bridge_spares_its_leds(simulate, saved):
    """On this board the loop triples the current before LED OPEN can latch."""
    board = saved(design("BD94121F", 7100))
    record = simulate("BD94121F", board=board, only="led_open.board.grounded_string").record
    assert (record.verdict, record.simulation.get("damage")) == ("PASS", None)


def test_the_drop_in_the_leads_of_a_heavy_board_is_not_taken_for_a_broken_one(simulate, saved):
    """It takes 3 A at 9 V, of which 150 mΩ of lead and return leave 8.55 V."""
    bench = {"bench.ground_ohms": 0.05, "bench.lead_ohms": 0.1}
    board = saved(design("BD9421F", 7201))
    assert simulate("BD9421F", board=board, die=bench, only="board.sag").record.verdict == "PASS"
