"""No fault is provoked on a running board unless the protection that must answer it has passed in this run."""

import random
import tomllib

import pytest
import tomli_w

from bdbench.bench import Simulation, open_bench, sweep
from bdbench.bench.execution.inputs import Inputs
from bdbench.reference_models import part_names
from bdbench.testplans import IncapableError, derive_plan

SEEDS, SAMPLE = 4, 3


@pytest.fixture
def station(tmp_path):
    """A part's example station, with no source for some pins, and with some measurements waived."""

    def station(name, unforced=(), waived=()):
        data = tomllib.loads(Inputs(name).station.path.read_text(encoding="utf-8"))
        roles = {unit_name: unit.kind.role for unit_name, unit in Inputs(name).station.instruments.items()}
        for matrix in data["cards"]:
            if any(roles.get(row.partition(".")[0]) in ("generator", "smu") for row in matrix.get("rows", ())):
                matrix["columns"] = [net for net in matrix["columns"] if net not in unforced]
        data["waive"] = dict.fromkeys(waived, "For this test")
        path = tmp_path / "station.toml"
        path.write_text(tomli_w.dumps(data), encoding="utf-8")
        return path

    return station


def reasons(omissions):
    return {omission.id: omission.reason for omission in omissions}


def test_a_string_is_not_opened_on_a_station_that_cannot_prove_ovp(simulate, station):
    record = simulate(station=station("BD9489F", ["OVP"]), faults=["ovp.dead"], only="ovp.board.*").record
    assert (record.verdict, record.simulation.get("damage")) == ("INCOMPLETE", None)
    assert "safe only after ovp.detect" in reasons(record.not_run)["ovp.board.open_string"]


@pytest.mark.parametrize("proof", ["ovp.detect", "ovp.board.divider"])
def test_a_provocation_is_waived_with_its_proof(simulate, station, proof):
    record = simulate(station=station("BD9489F", waived=[proof]), only=["ovp.board.*", "frequency"]).record
    assert record.verdict == "PASS"
    assert reasons(record.waived).keys() >= {"ovp.board.open_string", "ovp.board.latch"}
    assert proof in reasons(record.waived)["ovp.board.open_string"]


def test_a_proof_that_was_not_selected_is_made_and_is_recorded_only_if_it_fails(simulate):
    assert [found.id for found in simulate(only="ovp.board.open_string").record.measurements] == [
        "ovp.board.open_string"
    ]
    run = simulate(only="ovp.board.open_string", faults=["ovp.dead"])
    assert (run["ovp.detect"].verdict, run.record.simulation.get("damage")) == ("FAIL", None)


def test_a_script_cannot_open_a_string_with_ovp_unproved(station, tmp_path):
    simulation = Simulation(faults=["ovp.dead"])
    with open_bench("BD9489F", station("BD9489F", ["OVP"]), simulation=simulation, out=tmp_path) as bench:
        bench.power_up("board")
        with pytest.raises(IncapableError, match=r"safe only after ovp\.detect"):
            bench.set_string("LED", "open")
        bench.wait(0.1)
    assert "damage" not in bench.result.record.simulation


def test_a_users_step_cannot_either(simulate, station, tmp_path):
    steps = tmp_path / "steps.py"
    steps.write_text(
        "from bdbench.testplans import step\n"
        "@step(shows='low')\n"
        "def opened(pins):\n"
        "    pins.power_up('board')\n"
        "    pins.set_string('LED', 'open')\n"
        "    pins.wait(0.1)\n"
        "    return pins.state('GATE')\n"
    )
    record = simulate(station=station("BD9489F", ["OVP"]), faults=["ovp.dead"], steps=steps, only="user.*").record
    assert (record.verdict, record.simulation.get("damage")) == ("INCOMPLETE", None)


def test_nor_can_a_sweep(station, tmp_path):
    swept = sweep(
        "BD9489F",
        measure="ovp.board.open_string",
        over={"vcc": [12, 24]},
        station=station("BD9489F", ["OVP"]),
        simulation=Simulation(faults=["ovp.dead"]),
        out=tmp_path,
    )
    assert (list(swept.table()["verdict"]), swept.header.errors) == (["NOT RUN"] * 2, ())


def dead_rows(name, exhaustive):
    rows = [row for row in Inputs(name).part.protections.values() if ".ch" not in row.id or row.id.endswith(".ch2")]
    if exhaustive:
        return [(row, seed) for row in rows for seed in range(SEEDS)]
    return [(row, 0) for row in random.Random(name).sample(rows, SAMPLE)]


@pytest.mark.parametrize("name", part_names())
def test_nothing_is_damaged_whatever_is_unwired_waived_or_selected(simulate, station, request, name):
    inputs = Inputs(name)
    plan = derive_plan(inputs.part, inputs.board)
    running = [step.id for step in plan.steps if step.mode == "board" and not step.always]
    running = [id_ for id_ in running if ".ch" not in id_ or ".ch2" in id_]
    for row, seed in dead_rows(name, request.config.getoption("--exhaustive")):
        rng = random.Random(f"{row.id} {seed}")
        # Half of the time the dead row is hidden by its pin, and otherwise by a waiver.
        hidden_by_its_pin = rng.random() < 0.5
        unforced = rng.sample(sorted(inputs.part.pins), rng.randrange(2)) + [row.pin] * hidden_by_its_pin
        pin_mode = [check.id for step in plan.steps if step.mode == "pin" for check in step.checks]
        waived = rng.sample(pin_mode, 5)
        if not hidden_by_its_pin:
            waived += [id_ for id_ in pin_mode if id_.startswith(f"{row.id}.")]
        only = [id_ for id_ in running if id_.startswith(row.key) or rng.random() < 0.7]
        record = simulate(name, station=station(name, unforced, waived), faults=[f"{row.id}.dead"], only=only).record
        assert (record.simulation.get("damage"), record.errors) == (None, ()), f"{row.id}, seed {seed}"


def test_a_string_is_not_opened_in_a_mode_whose_own_ovp_is_unproved(simulate, station):
    unproved = station("BD9397EFV", waived=["ovp.one_shot.*"])
    only = ["board.vout", "ovp.latch.board.open_string", "led_open.one_shot.ch2.board.*"]
    record = simulate("BD9397EFV", station=unproved, faults=["ovp.one_shot.dead"], only=only).record
    assert record.simulation.get("damage") is None
    assert "ovp.one_shot.detect" in reasons(record.waived)["ovp.latch.board.open_string"]


def test_nor_does_a_script_open_it_in_that_mode(station, tmp_path):
    unproved = station("BD9397EFV", waived=["ovp.one_shot.*"])
    simulation = Simulation(faults=["ovp.one_shot.dead"])
    with open_bench("BD9397EFV", unproved, simulation=simulation, out=tmp_path) as bench:
        bench.power_up("board", FAIL_MODE="high")
        with pytest.raises(IncapableError, match=r"safe only after ovp\.one_shot\.detect"):
            bench.set_string("STRING1", "open")
        bench.power_up("board")
        bench.set_string("STRING1", "open")
    assert bench.result.record.simulation.get("damage") is None
