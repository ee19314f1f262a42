"""Each component's value is recovered in circuit, and a wrong one is named."""

import pytest

from bdbench.bench import Simulation, run
from bdbench.instruments.emulators.scpi import ScpiEmulator
from bdbench.reference_models import InputError, load_board, load_part, part_names
from bdbench.reference_models.circuit.linear import upper
from bdbench.reference_models.die import specimen


def values_of(record):
    return {m.id.removeprefix("value.").upper(): m for m in record.measurements if m.id.startswith("value.")}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", part_names())
def test_parts_from_their_whole_tolerance_pass_and_are_read_truly(name, seed, tmp_path):
    part = load_part(name)
    true = specimen(part, load_board(part), seed, spread=1.0).values
    simulation = Simulation(seed, spread=1.0)
    record = run(name, simulation=simulation, only=["value*", "joints"], guard_band=1, out=tmp_path).record
    read = values_of(record)

    assert {m.verdict for m in record.measurements} == {"PASS"}
    assert len(read) >= len(load_board(part).components) - 2
    assert [name for name, m in read.items() if abs(m.value - true[name]) > m.uncertainty + 0.002 * m.value] == []


def test_a_wrong_value_is_put_in_words(simulate):
    run = simulate(die={"RISENSE": "1.52"}, profile="production")
    assert run["value.risense"].note == "RISENSE reads 1.52 Ω, not 1.39 Ω ± 1 %"
    assert (run.record.verdict, run.record.bin.number) == ("FAIL", 7)
    assert run.record.diagnosis[0].summary == run["value.risense"].note


@pytest.mark.parametrize("factor", [0.92, 1.08])
@pytest.mark.parametrize(
    ("part", "name", "ohms"),
    [
        ("BD9489F", "RISENSE", 1.39),
        ("BD94062F", "RCS", 1.4),
        ("BD94121F", "RSENSE", 1.3),
        ("BD9421F", "RCL3", 2.5),
        ("BD9397EFV", "RS5", 2.0),
    ],
)
def test_a_sense_resistor_that_is_8_per_cent_out_fails_production(simulate, part, name, ohms, factor):
    record = simulate(part, die={name: ohms * factor}, seed=9, profile="production").record
    assert [m.id for m in record.measurements if m.verdict != "PASS"] == [f"value.{name.lower()}"]


def test_a_station_that_is_built_for_a_board_reads_its_sense_resistors_past_their_links(simulate, edited):
    board = edited(load_board(load_part("BD9397EFV")).path, ('revision = "1"', 'revision = "2"'))
    run = simulate("BD9397EFV", board=board, die={"RS2": 2.04}, profile="production")
    assert (run["value.rs2"].verdict, run["value.rs2"].value) == ("FAIL", pytest.approx(2.04, rel=0.002))


def test_the_led_current_is_the_true_one_whatever_the_resistor(simulate):
    # The datasheet regulates ISENSE to a third of ADIM's 2 V.
    current = simulate(die={"RISENSE": 1.5}, only="board.led_current")["board.led_current"]
    assert (current.verdict, current.value) == ("FAIL", pytest.approx(2 / 3 / 1.5, rel=0.005))


@pytest.mark.parametrize(
    "fault", ["CIN.open", "CVCC.low", "ROVP1.high", "RUVLO2.low", "RFB.short", "RCS.short", "COUT.tenfold"]
)
def test_only_the_wrong_part_fails(simulate, fault):
    record = simulate(faults=[fault], seed=11, profile="production").record
    assert [name for name, m in values_of(record).items() if m.verdict != "PASS"] == [fault.partition(".")[0]]
    assert fault in record.diagnosis[0].faults


def test_a_part_that_is_far_out_keeps_the_stage_off_and_a_near_one_does_not(simulate):
    far = simulate(faults=["RCS.short"], only="board.vout").record
    near = simulate(faults=["RCS.high"], only="board.vout")

    assert (far.verdict, [omission.id for omission in far.not_run]) == ("FAIL", ["board.vout"])
    assert "damage" not in far.simulation
    assert near["board.vout"].verdict == "PASS"


def with_parts(edited, board_file, *lines):
    return edited(board_file, ("RRT = ", "\n".join([*lines, "RRT = "])))


def test_parts_in_parallel_are_named_together(simulate, edited, board_file):
    second = 'R9 = { between = ["ISENSE", "GND"], value = "2.78 Ω", tolerance = "1 %", rating = "1 W" }'
    board = edited(with_parts(edited, board_file, second), ('"1.39 Ω"', '"2.78 Ω"'))
    run = simulate(board=board, die={"R9": 3.3}, only="value.*")

    assert run["value.r9"].value == pytest.approx(3.3, rel=0.005)
    assert "RISENSE" in run["value.r9"].note
    assert {"R9.e12_up", "RISENSE.e12_up"} == set(run.record.diagnosis[0].faults)


def test_an_open_link_is_told_from_the_part_behind_it(simulate, edited, board_file):
    link = 'R0 = { between = ["VOUT", "TOP"], value = "0 Ω" }'
    board = edited(with_parts(edited, board_file, link), ('["VOUT", "OVP"]', '["TOP", "OVP"]'))

    assert simulate(board=board, only="value.*").record.verdict == "PASS"
    assert "R0.open" in simulate(board=board, faults=["R0.open"], only="value.*").record.diagnosis[0].faults


def conducting(**ohms):
    def strays(port):
        if not port.flag("supplied"):
            for net, value in ohms.items():
                port.resistor(net, "GND", value)

    return lambda circuit: circuit.analog(strays)


def test_an_ic_whose_discharge_switches_stay_on_fails_no_good_board(lab, on_every_board):
    on_every_board(conducting(RT=2e3, FB=3e3, SS=3e3, CP=3e3, REG58=1.5e3, VCC=20e3, GATE=2e3))
    run = lab(seed=2).run("value*")
    read = values_of(run.record)

    assert {m.verdict for m in run.record.measurements} == {"PASS"}
    assert {"RRT", "RFB"} <= read.keys()
    assert "CSS" not in read


def test_with_no_link_a_low_reading_on_an_output_is_only_a_warning(lab, on_every_board, edited, board_file):
    on_every_board(conducting(RT=200e3))
    bench = lab(board=edited(board_file, (', "RT"]', "]")))
    reading = bench.run("value*")["value.rrt"]
    assert (reading.verdict, "the IC's pin RT" in reading.note) == ("WARN", True)


def test_a_leaky_schottky_and_the_fixtures_capacitance_fail_no_good_board(lab, on_every_board):
    def schottky(port):
        port.flow("VIN", "VOUT", upper(port["VIN"] - port["VOUT"] - 0.1, 0.0) / 200)

    def add(circuit):
        circuit.analog(schottky)
        for net in ("SS", "CP", "COMP", "OVP", "RT"):
            circuit.node(net, 450e-12)

    on_every_board(add)
    assert {m.verdict for m in lab(seed=5).run("value*").record.measurements} == {"PASS"}


@pytest.mark.parametrize("seconds", [0.5e-3, 25e-3])
def test_a_quicker_or_a_slower_link_reads_the_same(simulate, monkeypatch, seconds):
    monkeypatch.setattr(ScpiEmulator, "_QUERY_TIME", seconds)
    monkeypatch.setattr(ScpiEmulator, "_COMMAND_TIME", seconds)
    run = simulate(only="value*", seed=6)
    true = specimen(load_part("BD9489F"), load_board(load_part("BD9489F")), 6).values

    assert run.record.verdict == "PASS"
    assert run["value.css"].value == pytest.approx(true["CSS"], abs=run["value.css"].uncertainty)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"R99": "1k"}, "parameter or component"),
        ({"RRT": "-5"}, "more than zero"),
        ({"CSS": "4 V"}, "CSS"),
        ({"CSS": 0}, "more than zero"),
    ],
)
def test_a_value_that_no_component_can_have_is_refused(simulate, setting, words):
    with pytest.raises(InputError, match=words):
        simulate(die=setting)


def test_a_value_that_only_just_passes_is_not_called_wrong(simulate):
    high = simulate(only="value.cfb")["value.cfb"].high
    found = simulate(die={"CFB": 0.99 * high}, only="value.cfb")["value.cfb"]
    assert (found.verdict, found.marginal) == ("PASS", True)
    assert ", near its limit for 47 nF ± 10 %" in found.note
