"""What the importer assumes where a netlist is silent."""

import pytest

from bdbench.reference_models.part import part_names
from bdbench.reference_models.reading.files import InputError


def string(board):
    return next(iter(board.strings.values()))


@pytest.mark.parametrize("name", part_names())
def test_labels_that_end_nowhere_stand_for_the_connectors(name, draw, imported):
    sheet = draw(name)
    whole, _ = imported(sheet)
    del sheet["J1"], sheet["J2"]
    board, _ = imported(sheet)
    assert board.operating == whole.operating
    assert board.strings == whole.strings


def test_sinks_with_no_resistors_have_no_strings(draw, imported):
    sheet = draw("BD9397EFV")
    for n in "123456":
        del sheet[f"RS{n}"]
    with pytest.raises(InputError, match="no string was found"):
        imported(sheet)


@pytest.mark.parametrize(("inductor", "sel"), [("200uH", 3), ("2.2mH", 0)])
def test_a_buck_whose_inductor_cannot_fill_in_time_runs_in_ccm(inductor, sel, draw, imported):
    """To reach 0.5 A from 40 V takes 2.5 µs with the one, and 27 µs with the other. The on-time ends at 20 µs."""
    sheet = draw("BD94062F")
    sheet["L1"].value = inductor
    assert imported(sheet)[0].operating["SEL"] == sel


def test_an_inductor_with_no_value_follows_the_current_limit(draw, imported):
    sheet = draw("BD9489F")
    sheet["L1"].value, sheet["RCS"].value = "Inductor", "0R15"
    board, notes = imported(sheet)
    assert board.stage_values["inductance"] == 50e-6  # half the example's, for twice its current
    assert "Enter the inductance" in notes.warnings[0]


def test_a_string_is_no_longer_than_the_current_limit_allows(draw, imported):
    sheet = draw("BD9489F")
    sheet["RCS"].value = "0R33"
    board, notes = imported(sheet)
    assert string(board).leds < 12
    assert (board.operating["ADIM"], notes.warnings) == (2, [])


def test_the_host_dims_no_higher_than_the_current_limit_allows(design, imported):
    sheet = design("BD9489F-television")
    sheet["R3"].value = "0.3R"
    board, _ = imported(sheet)
    input_amps = 30 * string(board).forward * string(board).current / 24
    assert string(board).current == pytest.approx(board.operating["ADIM"] / 3 / 2.35, rel=0.01)
    assert input_amps + 0.4 < 0.36 / 0.3  # with half the ripple, against the least OCP level


def test_a_current_limit_that_nothing_assumed_can_meet_is_pointed_out(design, imported):
    sheet = design("BD9489F-monitor")
    sheet["R4"].value = sheet["R5"].value = "3R"
    assert "more than the resistor on CS lets the switch pass" in imported(sheet)[1].warnings[0]


def test_a_bridges_input_suits_its_tank(draw, imported):
    """Four times the impedance passes the same power at twice the volts."""
    sheet = draw("BD94121F")
    sheet["L1"].value, sheet["C90"].value, sheet["CIN"].value = "48uH", "170nF", "47u 100V"
    assert imported(sheet)[0].operating["VIN"] == 48


def test_a_regulator_that_makes_the_supply_is_pointed_out(design, imported):
    sheet = design("BD9489F-television")
    sheet.move("CN1", "+12V", "GND")
    sheet.add("U2", "78L12", "+12V", "GND", "VIN")
    board, notes = imported(sheet)
    assert board.operating["VCC"] == 12
    assert notes.warnings[0].startswith("U2 (78L12), on +12V, VIN, cannot be modelled and is left out. If it makes VCC")
