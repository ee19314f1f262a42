"""A further IC is a part file and a board file, with no Python."""

import re
from pathlib import Path

import pytest

from bdbench.reference_models import load_board, load_part
from bdbench.testplans.derive import derive_plan

SIBLING = Path(__file__).parents[2] / "examples" / "sibling"


def test_the_made_up_sibling_is_modelled_and_tested_from_its_files(simulate):
    run = simulate(SIBLING / "BD9400X.toml", board=SIBLING / "board.toml", die={"adim_detect": 6.2})

    assert (run.record.verdict, run.record.not_run) == ("PASS", ())
    assert run["adim_high.detect"].value == pytest.approx(6.2, abs=run["adim_high.detect"].uncertainty)
    assert run["adim_high.timer"].value == pytest.approx(256 / 250e3, rel=0.02)
    assert run["ovp.restart"].verdict == "PASS"
    assert run["uvlo.board.stop"].value == pytest.approx(2.3 * 7.8, abs=0.1)


def test_a_fault_in_the_siblings_own_row_is_caught(simulate):
    run = simulate(
        SIBLING / "BD9400X.toml", board=SIBLING / "board.toml", faults=["adim_high.no_latch"], only="*.latch"
    )
    assert [each.id for each in run.record.measurements if each.verdict == "FAIL"] == ["adim_high.latch"]


@pytest.mark.parametrize("name", ["BD9489F", "BD94062F", "BD9397EFV", "BD9421F"])
def test_a_sibling_may_rename_the_pins_that_its_controller_does_not_ask_for(simulate, tmp_path, name):
    part = load_part(name)
    for source, copy in ((part.path, "part.toml"), (load_board(part).path, "board.toml")):
        text = source.read_text(encoding="utf-8").replace(name, "BD9400Y")
        for old, new in ((part.regulator, "VREG"), ("UVLO", "VINDET"), ("CP", "TIMER")):
            text = re.sub(rf"(?<![A-Za-z\d]){old}\b", new, text)
        (tmp_path / copy).write_text(text, encoding="utf-8")
    run = simulate(tmp_path / "part.toml", board=tmp_path / "board.toml", profile="production")
    assert run.record.verdict == "PASS"
    assert len(run.record.measurements) == len(derive_plan(part, load_board(part), "production").checks)
