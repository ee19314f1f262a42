"""What the importer makes of schematics. The expected boards are the shipped ones, from which those are drawn."""

from pathlib import Path

import pytest

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.part import part_names
from bdbench.reference_models.reading.files import InputError

STYLES = ["kicad5", "kicad9", "xml", "protel", "protel2"]
DIODE, FET = ("K", "A"), ("G", "D", "S")
SIBLING = Path(__file__).parents[3] / "examples" / "sibling"


def nets(board, name):
    return set(board.components[name].between)


def string(board):
    return next(iter(board.strings.values()))


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", part_names())
def test_an_example_board_comes_back_from_its_netlist_whatever_the_nets_are_called(name, style, draw, imported):
    example = load_board(load_part(name))
    board, notes = imported(draw(name).scrambled(STYLES.index(style)), style)

    def described(board):
        free = {"COMP", "VLOGIC"}  # these two may have any name
        fixed = example.nets - free
        return {
            name: (set(part.between) & fixed, part.window.expected, part.tolerance, part.limit)
            for name, part in board.components.items()
        }

    assert described(board) == described(example)
    assert sorted(board.operating.values()) == sorted(example.operating.values())
    assert board.stage_values == pytest.approx(example.stage_values)
    assert [(lit.between, lit.leds) for lit in board.strings.values()] == [
        (lit.between, lit.leds) for lit in example.strings.values()
    ]
    assert notes.warnings == []


@pytest.mark.parametrize("value", ["BD9489F", "BD9489F-GE2", "bd9489fe2", "ROHM BD9489", "BD 9489F"])
def test_the_ic_is_known_by_any_order_code(value, draw, imported):
    sheet = draw("BD9489F")
    sheet["U1"].value = value
    assert imported(sheet, "protel")[0].part == "BD9489F"


def test_a_sibling_needs_its_part_file_even_on_a_reused_symbol(draw, imported):
    sheet = draw("BD9489F")
    sheet["U1"].value = "BD9400X"
    with pytest.raises(InputError, match=r"U1 is a BD9400X.*--part FILE"):
        imported(sheet)
    part = load_part(SIBLING / "BD9400X.toml")
    board, _ = imported(draw(SIBLING / "BD9400X.toml", SIBLING / "board.toml"), part=part)
    assert board.part == "BD9400X"


def test_of_two_drivers_one_must_be_chosen(draw, imported):
    sheet = draw("BD9489F")
    sheet.add("U2", "BD9421F", *(f"OTHER{pin}" for pin in range(24)))
    with pytest.raises(InputError, match=r"U1 \(BD9489F\), U2 \(BD9421F\); choose one with --ic"):
        imported(sheet)
    assert imported(sheet, ic="u1")[0].part == "BD9489F"


def test_a_symbol_whose_pins_differ_from_the_datasheet_is_pointed_out(draw, imported):
    sheet = draw("BD9489F")
    sheet["U1"].pin_names |= {"3": "UVLO", "4": "OVP"}
    board, notes = imported(sheet)
    assert nets(board, "ROVP2") == {"OVP", "GND"}
    assert "pin 3 is OVP, not UVLO" in notes.warnings[0]


def test_designators_need_follow_no_custom(draw, imported):
    sheet = draw("BD9489F")
    for old, new in {
        "Q1": "T1",
        "Q2": "M7",
        "D91": "VD1",
        "L1": "PL3",
        "J1": "XS1",
        "RRT": "2R1",
        "COUT": "E5",
    }.items():
        sheet[new] = sheet.pop(old)
    board, notes = imported(sheet, "protel")
    assert (board.components["2R1"].window.expected, board.components["E5"].window.expected) == (75e3, 100e-6)
    assert notes.taken["Stage"] == "a boost: inductor PL3 (100 µH), switch T1 (RD3P100SN), diode VD1 (RB058L150)"


def test_a_net_that_is_only_called_like_a_pin_stays_apart_from_it(draw, imported):
    sheet = draw("BD9489F")
    sheet.rename("COMP", "/Loop/ovp")
    board, _ = imported(sheet)
    assert nets(board, "RFB") == {"FB", "ovp_2"}


@pytest.mark.parametrize("style", STYLES)
def test_parts_that_are_not_fitted_are_left_out(style, draw, imported):
    sheet = draw("BD9489F")
    sheet.add("R70", "NC", "ISENSE", "GND")
    sheet.add("R71", "1R DNP" if style == "protel" else "1R", "ISENSE", "GND", dnp=None)
    sheet.add("R72", "10k", "FB", "SPARE")
    sheet.add("C72", "NF", "SPARE", "GND")
    board, notes = imported(sheet, style)
    assert not {"R70", "R71", "R72", "C72"} & set(board.components)
    assert notes.left_out_by_reason()["not fitted"] == ["R70", "R71", "C72"]


def test_the_switch_is_found_behind_a_filter_a_buffer_and_a_snubber(draw, imported):
    sheet = draw("BD9489F")
    for designator in ("Q1", "RCS"):
        sheet.move(designator, "CS", "SRC")
    sheet.add("R70", "47R", "SRC", "CS")
    sheet.add("C70", "220p", "CS", "GND")
    sheet.move("Q1", "GATE", "G1")
    sheet.add("R71", "22R", "GATE", "G1")
    sheet.add("R72", "47k", "G1", "SRC")
    sheet.add("Q7", "MMBT3906", "GATE", "G1", "GND", library="Q_PNP")
    sheet.add("D73", "US1G", "CLAMP", "SW", names=DIODE)
    sheet.add("C73", "1n", "CLAMP", "GND")
    sheet.add("Q8", "RD3P100SN", "G1", "SW", "SRC", library="Q_NMOS")
    board, notes = imported(sheet.scrambled(1), "protel")
    assert board.sense["CS"] in nets(board, "RCS") - {"GND"}
    assert nets(board, "COUT") == {"VOUT", "GND"}
    assert "switch Q1 (RD3P100SN), Q8 (RD3P100SN), diode D91" in notes.taken["Stage"]
    assert set(notes.left_out) == {"Q7", "D73", "C73"}
    assert notes.warnings == []


@pytest.mark.parametrize(("second", "henries"), [(("VIN", "SW"), 50e-6), (("VIN", "MIDDLE"), 200e-6)])
def test_two_inductors_make_one(second, henries, draw, imported):
    sheet = draw("BD9489F")
    if "MIDDLE" in second:
        sheet.move("L1", "VIN", "MIDDLE")
    sheet.add("L2", "100u", *second)
    assert imported(sheet)[0].stage_values["inductance"] == pytest.approx(henries)


def test_the_input_is_followed_back_through_its_filter_diode_and_fuse(draw, imported):
    sheet = draw("BD9489F")
    sheet.move("J1", "VIN", "+28V")
    sheet.add("F1", "T3.15A", "+28V", "FUSED")
    sheet.add("D70", "SS54", "GUARDED", "FUSED", names=DIODE)
    sheet.add("FB1", "600R", "GUARDED", "FILTERED")
    sheet.add("L7", "4u7", "FILTERED", "VIN")
    sheet.add("D71", "SMBJ33A", "FUSED", "GND")
    board, notes = imported(sheet)
    assert board.operating["VIN"] == 28
    assert [board.components[name].window.expected for name in ("F1", "D70", "FB1", "L7")] == [0, 0, 0, 0]
    assert board.connectors == ("28V",)
    assert list(notes.left_out) == ["D71"]


@pytest.mark.parametrize("feed", ["one net", "100R"])
def test_a_supply_that_comes_from_the_input_gets_none_of_its_own(feed, draw, imported):
    sheet = draw("BD9489F")
    if feed == "one net":
        sheet.rename("VCC", "VIN")
    else:
        sheet.move("J1", "VCC", "VIN")
        sheet.add("R70", feed, "VIN", "VCC")
    board, _ = imported(sheet)
    assert board.operating == {"VIN": 24, "ADIM": 2}
    assert nets(board, "WIRE_VCC" if feed == "one net" else "R70") == {"VIN", "VCC"}


def test_a_start_up_resistor_does_not_feed_the_ic(draw, imported):
    sheet = draw("BD94062F")
    sheet.add("R70", "470k", "VIN", "VCC")
    assert imported(sheet)[0].operating["VCC"] == 12


def test_pins_that_the_board_sets_are_not_driven(draw, imported):
    sheet = draw("BD94062F")
    sheet["J1"].nets = {pin: net for pin, net in sheet["J1"].nets.items() if net not in ("ADIM", "SEL", "DUTYON")}
    sheet.rename("SEL", "GND")
    sheet.rename("DUTYON", "REG90")
    sheet.add("R70", "100k", "REG90", "ADIM")
    sheet.add("R71", "10k", "ADIM", "GND")
    sheet.add("TP1", "ADIM", "ADIM")
    board, _ = imported(sheet)
    assert board.operating == {"VCC": 12, "VIN": 100}
    assert (nets(board, "WIRE_SEL"), nets(board, "WIRE_DUTYON")) == ({"SEL", "GND"}, {"DUTYON", "REG90"})
    assert string(board).current == pytest.approx(0.35 * 9 / 11 / 1.4, rel=0.02)


def test_a_pin_that_a_connector_reaches_through_a_filter_is_driven(draw, imported):
    sheet = draw("BD9489F")
    sheet.move("J1", "ADIM", "ADIM_3V3")
    sheet.add("R70", "10k", "ADIM_3V3", "ADIM")
    sheet.add("R71", "100k", "ADIM", "GND")
    board, _ = imported(sheet)
    assert board.operating == {"VCC": 24, "VIN": 24, "ADIM": 2}
    assert board.connectors == ("ADIM_3V3",)


@pytest.mark.parametrize(("net", "rail", "volts"), [("+5V", "5V", 5), ("/MCU/+3.3V", "3V3", 3.3), ("PU", "PU", 3.3)])
def test_a_flags_pull_up_goes_to_the_hosts_rail_and_its_output_to_the_connector(net, rail, volts, draw, imported):
    sheet = draw("BD9397EFV")
    sheet.move("RFAIL", "VCC", net)
    sheet.add("R70", "1k", "FAIL", "ERROR")
    sheet.add("J3", "Header 2", "ERROR", net)
    board, _ = imported(sheet)
    assert board.host_rails == {rail: volts}
    assert board.connectors == ("ERROR",)


def test_grounds_that_a_net_tie_joins_are_one(draw, imported):
    sheet = draw("BD9421F")
    sheet["U1"].nets |= {"3": "PGND", "25": "PGND"}
    sheet.move("RCS", "GND", "PGND")
    sheet.add("NT1", "NetTie_2", "PGND", "GND")
    sheet.move("RRT", "GND", "AGND")
    sheet.add("R70", "0R", "AGND", "GND")
    board, _ = imported(sheet)
    assert nets(board, "RCS") == {"CS", "GND"}
    assert board.schematic.term("R_RT").value == pytest.approx(75e3)


def test_a_jumper_on_a_pin_is_a_link_and_an_open_one_is_nothing(draw, imported):
    sheet = draw("BD9489F")
    sheet.move("U1", "CS", "CS_PIN")
    sheet.add("JP1", "Jumper", "CS_PIN", "CS")
    sheet.add("TP1", "CS", "CS_PIN")
    sheet.add("JP2", "SolderJumper_2_Open", "UVLO", "REG58")
    board, notes = imported(sheet)
    assert board.links == ("CS",)
    assert nets(board, "RCS") == {"CS", "GND"}
    assert notes.left_out["JP2"] == "drawn open"
    assert imported(draw("BD9489F"))[0].links == ()


def test_channels_with_no_pnp_are_unused(draw, imported):
    sheet = draw("BD9421F")
    for n in "56":
        for designator in (f"Q1{n}", f"RBE{n}", f"RCL{n}"):
            sheet[designator].value = "DNP"
        sheet.add(f"R7{n}", "10k", "REG75", f"CL{n}")
        sheet.add(f"R8{n}", "15k", f"CL{n}", "GND")
    board, notes = imported(sheet.scrambled(2))
    assert list(board.schematic.channels) == [1, 2, 3, 4]
    assert notes.taken["Unused channels"] == "5, 6"


def test_sinks_that_lead_nowhere_are_unused(draw, imported):
    sheet = draw("BD9397EFV")
    sheet["J2"].nets = {pin: net for pin, net in sheet["J2"].nets.items() if net not in ("LED2", "LED6")}
    sheet.rename("LED6", "GND")
    assert list(imported(sheet)[0].schematic.channels) == [1, 3, 4, 5]


def with_leds(sheet, anode, cathode, count, letters="LED", value="White"):
    ends = [anode, *(f"{cathode}_{number}" for number in range(1, count)), cathode]
    first = 100 + len(sheet)
    for number in range(count):
        sheet.add(f"{letters}{first + number}", value, ends[number + 1], ends[number])


@pytest.mark.parametrize(
    ("name", "letters"),
    [("BD9489F", "LED"), ("BD94121F", "D"), ("BD9397EFV", "D"), ("BD9421F", "LED"), ("BD94062F", "D")],
)
def test_leds_that_are_drawn_are_counted(name, letters, draw, imported):
    example = load_board(load_part(name))
    sheet = draw(name)
    del sheet["J2"]
    for lit in example.strings.values():
        with_leds(sheet, *lit.between, lit.leds - 1, letters)
    board, notes = imported(sheet.scrambled(3), "protel")
    assert [lit.leds for lit in board.strings.values()] == [lit.leds - 1 for lit in example.strings.values()]
    assert string(board).forward == string(example).forward
    assert set(board.components) == set(example.components)
    assert notes.warnings == []


@pytest.mark.parametrize(("value", "leds"), [("LED x11", 11), ("10S1P", 10), ("LED bar", 12)])
def test_one_led_stands_for_a_string(value, leds, draw, imported):
    sheet = draw("BD9489F")
    sheet.add("LED1", value, "LED_K", "VOUT")
    assert string(imported(sheet)[0]).leds == leds


def test_a_string_follows_the_divider_and_the_sense_resistor(draw, imported):
    sheet = draw("BD9489F")
    sheet["ROVP1"].value, sheet["RISENSE"].value, sheet["COUT"].value = "470k 1%", "3R3 1%", "22u 200V"
    sheet["RCS"].value = "0R15"
    board, _ = imported(sheet)
    assert string(board).leds == 36  # OVP trips at 144 V, three times the example's 48 V
    assert string(board).current == pytest.approx(0.667 / 3.3, rel=0.01)
    assert board.stage_values["voltage_rating"] > 150


@pytest.mark.parametrize(("name", "top", "least", "most"), [("BD9489F", "75k", 12, 12), ("BD94062F", "820k", 270, 330)])
def test_an_input_with_no_name_clears_its_uvlo(name, top, least, most, draw, imported):
    sheet = draw(name)
    sheet["RUVLO1"].value, sheet["CIN"].value, sheet["COUT"].value = f"{top} 1%", "10u 450V", "10u 450V"
    assert least <= imported(sheet)[0].operating["VIN"] <= most


def test_a_supply_with_no_name_stays_within_its_capacitor(draw, imported):
    sheet = draw("BD9489F")
    sheet["CVCC"].value = "1u 16V"
    assert imported(sheet)[0].operating["VCC"] == 12


def test_an_isolated_bridge_with_a_centre_tap_and_split_capacitors(draw, imported):
    sheet = draw("BD94121F")
    for designator in ("Q2", "CIN", "T2"):
        sheet.move(designator, "GND", "HOT")
    for designator in ("C90", "L1", "D93", "D94"):
        del sheet[designator]
    sheet.add("T1", "5:26 Lr=12uH Lm=24uH", "MID", "FAR", "SECA", "GND", "SECB")
    sheet.add("C70", "330n", "FAR", "VIN")
    sheet.add("C71", "330n", "FAR", "HOT")
    sheet.add("C72", "100p", "MID", "HOT")
    sheet.add("R70", "10k", "GH", "MID")
    sheet.add("R71", "10k", "GL", "HOT")
    sheet.add("J3", "Header 2", "VIN", "HOT")
    sheet.move("J1", "VIN", "GND")
    board, notes = imported(sheet.scrambled(4), "protel")
    tank = {"capacitance": 660e-9, "inductance": 12e-6, "magnetising": 24e-6, "turns_ratio": 5.2}
    assert {key: board.stage_values[key] for key in tank} == pytest.approx(tank)
    assert "switches Q1 (STF13N60M2) and Q2" in notes.taken["Stage"]
    assert nets(board, "CIN") == {"VIN", "GND"}
    assert ["isolated supply" in warning for warning in notes.warnings] == [True]


@pytest.mark.parametrize("cathode_first", [True, False])
def test_diodes_with_unnamed_pins_follow_the_stages_own(cathode_first, draw, imported):
    sheet = draw("BD9489F")
    sheet.add("D70", "1N4148W", "REG58", "FB")
    sheet.add("D71", "BZX84C5V1", "ADIM", "GND")
    if not cathode_first:
        for designator in ("D70", "D71", "D91"):
            sheet[designator].nets = dict(zip("21", sheet[designator].nets.values(), strict=True))
    board, _ = imported(sheet, "protel")
    assert (board.components["D70"].between, board.components["D71"].between) == (("FB", "REG58"), ("GND", "ADIM"))
    assert (board.components["D71"].kind, board.components["D71"].window.expected) == ("zener", 5.1)


@pytest.mark.parametrize(
    ("value", "volts"),
    [("1N4733A", 5.1), ("MMSZ5242B", 12), ("UDZVTE-175.6B", 5.6), ("EDZVT2R5.1B", 5.1), ("BZT52C10", 10), ("6V8", 6.8)],
)
def test_a_zeners_type_gives_its_voltage(value, volts, draw, imported):
    sheet = draw("BD9489F")
    sheet.add("D70", value, "ADIM", "GND")
    assert imported(sheet, "protel")[0].components["D70"].window.expected == volts


def test_a_dual_diode_is_two(draw, imported):
    sheet = draw("BD9489F")
    sheet.add("D70", "BAT54S", "GND", "REG58", "ADIM")
    board, _ = imported(sheet)
    assert [board.components[name].between for name in ("D70A", "D70B")] == [("GND", "ADIM"), ("ADIM", "REG58")]


def test_what_cannot_be_modelled_is_named_with_what_to_do(draw, imported):
    sheet = draw("BD9489F")
    sheet.add("Q7", "DTC114E", "RT", "GND", "ALARM")
    sheet.add("R70", "10k", "VCC", "ALARM")
    sheet.add("U7", "ATtiny10", "A", "B", "GND", "C")
    sheet.add("R71", "Res1", "A", "B")
    board, notes = imported(sheet)
    assert len(notes.warnings) == 1
    assert notes.warnings[0].startswith("Q7 (DTC114E), on ALARM, RT, cannot be modelled and is left out. If it loads")
    assert set(notes.left_out) == {"Q7", "R70", "U7", "R71"}
    assert "# WARNING: Q7" in board.path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "missing", "message"),
    [
        ("BD9489F", "L1", "no boost stage was found"),
        ("BD9489F", "Q2", "no dimming FET was found"),
        ("BD94062F", "D91", "no buck stage was found"),
        ("BD94121F", "Q2", "no half-bridge was found"),
        ("BD94121F", "T1", "no output was found"),
    ],
)
def test_a_stage_that_is_not_whole_is_refused(name, missing, message, draw, imported):
    sheet = draw(name)
    del sheet[missing]
    with pytest.raises(InputError, match=message):
        imported(sheet)
