"""What the plan says covers a component, against what a run then finds."""

import json

import pytest

from bdbench.bench.cli import main
from bdbench.reference_models import load_board, load_part
from bdbench.testplans.accounting import accounts
from bdbench.testplans.derive import derive_plan

RESHAPED = {
    "CFB": "FB COMP 47n",
    "RFB": "COMP GND 10k",
    "C2": "FB GND 470p",
    "ROVP1": "VOUT A 150k",
    "RLINK": "A OVP 0",
    "RISENSE": "SHUNT GND 1.39",
    "RFILTER": "SHUNT ISENSE 1k",
    "RGATE": "GATE G 10",
    "RDOWN": "G GND 10k",
}


@pytest.fixture
def reshaped(variant):
    return variant("BD9489F", RESHAPED)


@pytest.fixture
def accounted(reshaped):
    part = load_part("BD9489F")
    board = load_board(part, reshaped)
    return {account.component.name: account for account in accounts(part, board, derive_plan(part, board))}


@pytest.mark.parametrize("name", ["RFB", "CFB", "ROVP1", "RLINK", "RFILTER", "RGATE", "CSS"])
def test_a_component_that_is_said_to_be_covered_fails_the_board_when_it_is_open(accounted, reshaped, simulate, name):
    run = simulate(board=reshaped, faults=[f"{name}.open"], only=accounted[name].measurements)
    assert accounted[name].measurements
    assert run.record.verdict == "FAIL"


def test_what_only_carries_a_signal_is_covered_only_if_open(accounted):
    assert {name for name, account in accounted.items() if account.only_if_open} == {"RLINK"}


def test_the_plan_names_what_nothing_covers(reshaped, capsys):
    arguments = ["plan", "BD9489F", "--board", str(reshaped)]
    main([*arguments, "--json"])
    components = json.loads(capsys.readouterr().out)["components"]
    assert {entry["name"] for entry in components if not entry["covered_by"]} == {"C2"}
    main(arguments)
    assert "Nothing covers 1 of the 20 components: C2" in capsys.readouterr().out
