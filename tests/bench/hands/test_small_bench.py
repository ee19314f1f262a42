"""Four instruments and clip leads, with a simulated operator."""

import re

import pytest

from bdbench.bench import run
from bdbench.reference_models import InputError, load_board, load_part
from bdbench.reference_models.die import specimen

PART = load_part("BD9489F")


def once(old, new):
    """An operator who gets one instruction wrong, one time."""
    slips = [old]
    return lambda words: re.sub(slips.pop(), new, words) if slips and re.fullmatch(old, words) else words


@pytest.fixture
def unwaived(four, tmp_path):
    path = tmp_path / "unwaived.toml"
    path.write_text(four.read_text(encoding="utf-8").partition("[waive]")[0], encoding="utf-8")
    return path


def test_four_instruments_test_nine_protections_and_recover_the_die(simulate, four, person):
    record = simulate(station=four, seed=1).record

    assert (record.verdict, record.errors, person.doubts) == ("PASS", (), [])
    assert {each.protection for each in record.measurements} - {None} == set(PART.rows) - {"reg58_uvlo"}
    with_a_level = {each.protection for each in record.measurements if each.id.endswith(".detect")}
    assert len(with_a_level) == 8
    die = specimen(PART, load_board(PART), 1, {}).die
    readings = [each for each in record.measurements if each.parameter]
    assert len(readings) >= 10
    for each in readings:
        assert each.value == pytest.approx(die[each.parameter], abs=each.uncertainty, rel=0), each.id
    assert max(person.touched) < 1, "someone was asked to touch a live board"
    assert len(person.asked) < len(record.measurements) / 2
    assert record.bench_time_s > 8 * len(person.moves)
    # Each link is opened once for its own pin, and the one on CS again to compare the scope for the overload.
    assert sorted(each for each in person.moves if "Open" in each) == [
        f"Open the link on {pin}" for pin in ("CS", "CS", "ISENSE")
    ]


@pytest.mark.parametrize(("seed", "hidden", "verdict"), [(2, 3.071, "PASS"), (4, 3.2, "FAIL")])
def test_a_hidden_level_lies_within_the_larger_uncertainty(simulate, four, seed, hidden, verdict):
    level = simulate(station=four, seed=seed, die={"ovp_detect": hidden}, only="ovp.detect")["ovp.detect"]
    assert (level.verdict, level.value) == (verdict, pytest.approx(hidden, abs=level.uncertainty, rel=0))
    assert level.uncertainty > 0.01 * hidden + 0.005  # the DG1022Z's stated accuracy


@pytest.mark.parametrize(
    ("only", "instruction", "slip", "doubt"),
    [
        ("ovp.latch", "Move gen.2 from ADIM to OVP", "Move gen.2 from ADIM to CP", "OVP does not follow"),
        ("frequency", "(.*) to GATE", r"\1 to DIMOUT", "does not show GATE running"),
        ("frequency", "Clip bias.1 to UVLO", "", "UVLO does not follow"),
        ("frequency", "Clip bias.2 to FB", "", "does not show GATE running"),
        ("ovp.after_timer.rt", "Move (.*) to RT", "", "does not show RT running"),
        (["running", "board.vout"], "Take bias.2 off FB", "", "bias.2 is still on FB"),
        ("board.vout", "(.*) to OVP", "", "does not show 0.3 V on OVP"),
        ("ocp.restart", "Open the link on CS", "", "CS does not follow"),
    ],
)
def test_a_misplaced_lead_is_asked_for_again(simulate, four, person, only, instruction, slip, doubt):
    person.slip = once(instruction, slip)
    record = simulate(station=four, only=only).record

    assert (record.verdict, len(person.doubts)) == ("PASS", 1)
    assert doubt in person.doubts[0]
    assert max(person.touched) < 1


def test_the_stage_never_runs_with_the_link_of_its_sense_resistor_open(simulate, four, person):
    person.slip = lambda instruction: None if instruction == "Close the link on CS" else instruction
    done = simulate(station=four, only=["ocp.restart", "board.vout"])

    assert (done.record.verdict, done.record.switched_off, done.record.errors) == ("ERROR", True, ())
    assert "as if its link were open" in person.doubts[0]
    assert "board.vout" in {each.id for each in done.record.not_run}


def test_a_wrong_divider_stops_the_stage_though_its_measurement_is_waived(simulate, four):
    record = simulate(station=four, faults=["ROVP2.tenth"], only="board.vout").record
    assert [(each.id, each.verdict) for each in record.measurements] == [("ovp.board.divider", "FAIL")]


def test_a_latch_survives_a_move_in_mid_step(simulate, four, person):
    """Five nets and four probes: the fault is made again after the move, or the outputs would be running."""
    done = simulate(station=four, only="ovp.after_timer.*")
    assert [each.observed for each in done.record.measurements] == ["low"] * 4
    assert re.fullmatch(r"Move scope.\d from OVP to \w+", person.moves[-1])


def test_a_supply_that_is_off_is_not_taken_at_its_word(simulate, four, person, edited, board_file):
    """It reads 0.000, while this much capacitance holds VCC up for a minute."""
    board = edited(board_file, ('["VCC", "GND"], value = "1 µF"', '["VCC", "GND"], value = "100 µF"'))
    assert simulate(station=four, board=board, only="frequency").record.verdict == "PASS"
    assert 0.3 < max(person.touched) < 1


def test_what_it_cannot_do_is_told_first_and_costs_no_move(simulate, unwaived, person):
    record = simulate(station=unwaived, only=["icc", "ovp.board.open_string"]).record

    assert "as an SMU gives" in person.cannot["icc"]
    assert {each.id: each.reason for each in record.not_run} == person.cannot
    assert (record.verdict, person.asked) == ("INCOMPLETE", [])


def test_a_meter_a_resistor_and_a_load_can_be_loose_too(simulate, unwaived, edited, person):
    station = edited(
        unwaived,
        ('loose = ["gen.2",', 'returns = { load = "LED_K" }\nloose = ["dmm", "rt", "load", "gen.2",'),
        (' "scope.4",', ""),
        ('VOUT = "load"', 'VOUT = "scope.4"'),
        ("[instruments]", '[instruments]\ndmm = { model = "34461A", resource = "dmm" }'),
        ("[bleeders]", '[resistors]\nrt = { value = "100k", tolerance = "0.1 %" }\n[bleeders]'),
        ("[dividers.bias]", '[strings.LED]\nopen = "by hand"\n[dividers.bias]'),
    )
    die = {"isense_3": 1.006, "oscillator": 146e3}
    done = simulate(station=station, die=die, only=[*die, "ovp.board.open_string"])

    for key, hidden in die.items():
        assert done[key].value == pytest.approx(hidden, abs=done[key].uncertainty)
    assert {"Open the link on RT", "Disconnect string LED", "Clip load.1 to VOUT"} <= set(person.moves)
    assert person.moves[-1] == "Connect string LED"
    assert "opened while the board runs" in person.cannot["ovp.board.open_string"]


@pytest.mark.parametrize("small", [True, False])
def test_a_board_with_no_links_is_tested_as_far_as_it_can_be(simulate, examples, four, small):
    only = ["ovp.detect", "ocp.detect", "led_ocp.detect", "fbmax.board.overload"]
    board, station = examples / "production-board.toml", four if small else None
    done = simulate(board=board, station=station, seed=5, die={"ovp_detect": 3.06}, only=only)

    assert done["ovp.detect"].value == pytest.approx(3.06, abs=done["ovp.detect"].uncertainty)
    assert "safe only after ocp.detect" in done.record.not_applicable[-1].reason
    assert {each.id for each in done.record.not_applicable if "no link" in each.reason} == set(only[1:3])
    assert (done.record.verdict, done.record.errors) == ("PASS", ())


def test_a_simulation_with_relays_is_not_rehearsed(simulate, monkeypatch):
    monkeypatch.setattr("bdbench.bench.rehearsal.rehearse", None)
    assert simulate(only="frequency").record.verdict == "PASS"


def test_a_run_with_loose_leads_needs_an_operator(four, edited, tmp_path):
    station = edited(four, ("TCPIP::192.0.2.", "nothing"))
    with pytest.raises(InputError, match="needs an operator"):
        run("BD9489F", station=station, out=tmp_path / "results")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('VCC = "psu.1"', 'VCC = "psu.1 by hand"', "wiring.VCC: its source cannot be moved by hand"),
        ('VOUT = "load"', 'VOUT = "load by hand"', "wiring.VOUT: needs a meter, a probe or a load that stays"),
        ('["gen.2",', '["gen.3",', "loose: gen has no connector 3"),
        ('["gen.2",', '["gem.2",', "loose: unknown instrument 'gem'; did you mean 'gen'"),
        ('["gen.2",', '["gen.1",', "gen.1 has no relay here"),
        ('["gen.2",', '["psu.3",', "psu.3 has another use too"),
        ('supply = "psu.3"', 'supply = "gen.2"', "gen.2 is not a supply"),
        ('volts = "4 V"', 'volts = "9 V"', "psu.3 gives 5.3 V at most"),
        ('"10 kΩ" }  # 0.5', '"10 kΩ", off = "by hand" }  # 0.5', "bleeders.VOUT: a bleeder must be in"),
        ("[bleeders]", '[strings.LED]\nground = "by hand"\n[bleeders]', "only 'open' can be done by hand"),
        ("gen = {", "hand = {", "hand: that name is taken"),
    ],
)
def test_a_station_that_would_not_be_safe_or_possible_is_refused(simulate, four, edited, old, new, message):
    with pytest.raises(InputError, match=message):
        simulate(station=edited(four, (old, new)))
