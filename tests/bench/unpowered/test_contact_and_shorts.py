"""Nothing is powered until the fixture touches the board and no short has been found."""

import re
from pathlib import Path

import pytest

from bdbench.bench.fixture.interlock import InterlockError
from bdbench.reference_models import InputError
from bdbench.testplans.ohmmeter import Setup

RELEASED_STATION = Path(__file__).parents[2] / "stored/format_1/run/inputs/station.toml"


def was_powered(bench):
    return any(name == "psu" and re.search(rb"OUTP\S* CH\d,ON", data) for name, data in bench.sent)


def test_a_good_board_is_powered_only_after_its_nets_have_been_tried(lab):
    bench = lab()
    run = bench.run("contact", "shorts", "stage.diode")
    first_power = next(place for place, (name, data) in enumerate(bench.sent) if name == "psu" and b",ON" in data)

    assert (run.record.verdict, was_powered(bench)) == ("PASS", True)
    assert not any(b"defbuffer1" in data for _, data in bench.sent[first_power:])


@pytest.mark.parametrize("net", ["VCC", "ADIM", "GATE", "CS", "CS.board", "REG58", "COMP", "VOUT"])
def test_an_open_contact_is_an_error_that_names_its_net(lab, net):
    bench = lab(faults=[f"contact.{net}.open"], seed=3)
    run = bench.run("running")

    assert (run.record.verdict, run.record.bin, was_powered(bench)) == ("ERROR", None, False)
    assert f"no contact with {net}" in run["contact"].note


@pytest.mark.parametrize("fault", ["contact.all.open", "contact.GND.open"])
def test_an_empty_fixture_or_an_open_ground_is_an_error(simulate, fault):
    run = simulate(faults=[fault], only="running")
    assert (run.record.verdict, "damage" in run.record.simulation) == ("ERROR", False)
    assert "the fixture is empty, or it does not touch GND" in run["contact"].note


def test_a_contact_that_does_not_exist_is_refused(simulate):
    with pytest.raises(InputError, match=r"contact\.OVP\.open"):
        simulate(faults=["contact.OPV.open"])


@pytest.mark.parametrize("fault", ["pin.ADIM.open", "pin.GATE.open", "IC.missing", "pin.GND.open"])
def test_a_bad_joint_behind_a_good_contact_is_the_boards_fault(simulate, fault):
    record = simulate(faults=[fault], profile="production").record
    assert (record.verdict, record.errors) == ("FAIL", ())


def test_a_contact_that_is_lost_during_the_run_turns_a_failure_into_an_error(lab):
    bench = lab()

    def lose_the_gate(name, data, respond):
        if was_powered(bench):
            bench.cut_leads(lambda terminal, net: net == "GATE")
        return respond(data)

    bench.meddle = lose_the_gate
    run = bench.run("running")

    assert (run["running"].verdict, run.record.verdict, bench.live) == ("FAIL", "ERROR", [])
    assert "no contact with GATE" in run.record.errors[0]


@pytest.mark.parametrize(
    ("part", "fault", "nets"),
    [
        ("BD9489F", "pin.VCC-STB.bridge", {"VCC", "STB"}),
        ("BD9489F", "pin.DIMOUT-GATE.bridge", {"DIMOUT", "GATE"}),
        ("BD9489F", "ROVP1.short", {"OVP", "VOUT"}),
        ("BD9489F", "stage.fet.short", {"VIN", "CS"}),
        ("BD9489F", "LED.grounded", {"LED_K", "GND"}),
        ("BD94062F", "pin.CS-REG90.bridge", {"CS", "REG90"}),
        ("BD94062F", "pin.OUT-CS.bridge", {"OUT", "CS"}),
        ("BD9421F", "pin.CL1-PWM.bridge", {"CL1", "PWM"}),
        ("BD9421F", "pin.OVP-RT.bridge", {"OVP", "RT"}),
        ("BD9397EFV", "pin.S2-S1.bridge", {"S1", "S2"}),
    ],
)
def test_a_short_fails_the_board_unpowered_and_is_named(simulate, part, fault, nets):
    run = simulate(part, faults=[fault], seed=4242)
    record = run.record

    assert (record.verdict, record.bin.number, "damage" in record.simulation) == ("FAIL", 2, False)
    assert set(run["shorts"].observed.split(" to ")) == nets
    assert fault in record.diagnosis[0].faults
    assert {measurement.group for measurement in record.measurements} == {"Unpowered"}


def test_a_short_from_a_pin_to_a_rail_is_found_though_they_are_no_neighbours(lab, on_every_board):
    on_every_board(lambda circuit: circuit.analog(lambda port: port.resistor("ADIM", "VCC", 0.5)))
    assert set(lab().run("running")["shorts"].observed.split(" to ")) == {"ADIM", "VCC"}


@pytest.mark.parametrize(
    ("part", "fault", "id_"),
    [
        ("BD9489F", "stage.diode.open", "stage.diode"),
        ("BD94062F", "stage.diode.open", "stage.diode"),
        ("BD94062F", "stage.inductor.open", "stage.diode"),
        ("BD9421F", "stage.inductor.short", "first_pulses"),
    ],
)
def test_a_stage_that_would_destroy_its_fet_is_never_run(simulate, part, fault, id_):
    run = simulate(part, faults=[fault], only="board.*led_current*")
    assert (run.record.verdict, run[id_].verdict, "damage" in run.record.simulation) == ("FAIL", "FAIL", False)
    assert fault in run.record.diagnosis[0].faults


def test_an_open_diode_does_destroy_a_stage_that_is_run_without_that_test(simulate, powered_only):
    station = powered_only("BD94062F")
    record = simulate("BD94062F", faults=["stage.diode.open"], station=station, only="board.qr.led_current").record
    assert "power stage" in record.simulation["damage"]


@pytest.mark.parametrize(
    ("net", "volts", "amps"), [("OVP", 0.25, 0.01), ("OVP", -0.3, 0.01), ("VIN", 4, 0.01), ("CS", 0.2, 0.2)]
)
def test_the_ohmmeter_refuses_more_than_an_unpowered_board_can_take(lab, net, volts, amps):
    bench = lab()
    ohmmeter = bench.fixture().ohmmeter()
    bench.sent.clear()
    with pytest.raises(InterlockError, match="too much"):
        ohmmeter.force(Setup(net), volts, amps)
    assert bench.sent == []


def test_a_station_of_the_release_passes_and_says_what_it_gives_up(simulate):
    run = simulate(station=RELEASED_STATION, profile="production")
    given_up = {omission.id: omission.reason for omission in run.record.waived}

    assert (run.record.verdict, run.record.not_run) == ("PASS", ())
    assert "VIN" in given_up["value.cin"]
    assert {"stage.diode", "value.rfb", "board.led_current"} <= given_up.keys()
    assert run["value.rrt"].verdict == "PASS"


def test_with_one_contact_on_a_net_the_board_is_not_blamed_for_silence(simulate):
    run = simulate(station=RELEASED_STATION, faults=["contact.REG58.open"], only="running")
    assert (run.record.verdict, "no contact with REG58" in run["contact"].note) == ("ERROR", True)


def test_a_failure_says_which_contacts_could_not_be_proved(simulate):
    record = simulate(station=RELEASED_STATION, faults=["contact.ADIM.open"], profile="production").record
    assert "cannot tell whether it touches ADIM" in record.warnings[-1]


def test_waived_unpowered_tests_are_not_made(lab, edited, station_file):
    waiver = 'waive = { contact = "No", shorts = "No", "stage.*" = "No" }\nlinks ='
    bench = lab(station=edited(station_file, ("links =", waiver)))
    assert bench.run("reg_unloaded").record.verdict == "PASS"
    assert not any(b"defbuffer1" in data for _, data in bench.sent)
