"""A bill of materials gives the values that a Protel netlist lacks."""

import pytest

from bdbench.reference_models.reading.files import InputError


@pytest.fixture
def bare(draw):
    """A sheet with library names for values, and the rows of its BOM."""
    sheet = draw("BD9489F")
    rows = {designator: symbol.value for designator, symbol in sheet.items()}
    for designator, symbol in sheet.items():
        symbol.value = {"R": "Res2", "C": "Cap"}.get(designator[0], "*")
    return sheet, rows


def csv(header, rows, line="{0},{1}"):
    return "\n".join([header, *(line.format(*row) for row in rows.items())]) + "\n"


def test_without_it_the_missing_values_are_named(bare, imported):
    sheet, _ = bare
    sheet["U1"].value = "BD9489F"
    with pytest.raises(InputError, match=r"CCP: 'Cap' is not a value in F.*RRT.*--bom FILE"):
        imported(sheet, "protel")


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Comment,Description,Designator,Footprint,LibRef,Quantity", '"{1}",,"{0}",0603,Lib,1'),
        ('"Reference","Value","Datasheet","Footprint","Qty","DNP"', '"{0}","{1}","~","","1",""'),
        ("Bill of materials\n\nRef Des;Value", "{0};{1}"),
        ("Designator\tName", "{0}\t{1}"),
    ],
)
def test_each_programs_columns_are_read(header, line, bare, imported):
    sheet, rows = bare
    board, notes = imported(sheet, "protel", csv(header, rows, line))
    assert (board.components["RRT"].window.expected, board.components["COUT"].limit) == (75e3, 63)
    assert notes.warnings == []


def test_rows_may_group_parts_rate_them_and_leave_them_out(draw, imported):
    sheet = draw("BD9489F")
    for number in range(1, 7):
        sheet.add(f"R{number}", "Res2", "ADIM", "GND")
    sheet.add("C1", "1n", "ADIM", "GND")
    bom = """Designator,Value,Tolerance,Voltage (kV),Power,Fitted
"R1-R3, R5",470k,1%,,1/8W,Fitted
R4 R6,1k,,,,Not Fitted
C1,2n2,5,0.5,,
"""
    board, notes = imported(sheet, "protel", bom)
    assert [name for name in board.components if name[1].isdigit()] == ["C1", "R1", "R2", "R3", "R5"]
    resistor, capacitor = board.components["R2"], board.components["C1"]
    assert (resistor.window.expected, resistor.tolerance, resistor.limit) == (470e3, 0.01, 0.125)
    assert (capacitor.window.expected, capacitor.tolerance, capacitor.limit) == (2.2e-9, 0.05, 500)
    assert "C1 is 1n in the netlist and 2n2 in the BOM, which was followed." in notes.warnings


def test_a_part_that_a_whole_bom_omits_is_not_fitted(bare, imported):
    sheet, rows = bare
    sheet.add("R70", "1R", "ISENSE", "GND")
    board, notes = imported(sheet, "protel", csv("Designator,Comment", rows))
    assert "R70" not in board.components
    assert notes.warnings == ["The BOM lacks R70, taken as not fitted. Add any that are to the BOM."]


def test_a_part_that_a_partial_bom_omits_is_fitted(draw, imported):
    board, notes = imported(draw("BD9489F"), "protel", "Designator,Comment\nRRT,75k\n")
    assert "RCS" in board.components
    assert "taken as fitted" in notes.warnings[0]


def test_a_cell_that_says_not_applicable_is_empty(bare, imported):
    sheet, rows = bare
    board, notes = imported(sheet, "protel", csv("Designator,Comment,Value,Notes,DNP", rows, "{0},{1},N/A,n/a,N/A"))
    assert board.components["RRT"].window.expected == 75e3
    assert notes.left_out == {}


@pytest.mark.parametrize(
    ("bom", "message"),
    [
        ("Item,Value\n1,10k\n", "has no column of designators"),
        ("Designator,Value\nR999,10k\n", "is it the BOM of another board"),
        ("Designator,Value\nRRT,75k\nRRT,100k\n", "line 3.*RRT is also in an earlier row"),
        ("Designator,Value\nR9-R2,75k\n", "is not a range"),
    ],
)
def test_a_bom_that_cannot_be_used_says_why(bom, message, draw, imported):
    with pytest.raises(InputError, match=message):
        imported(draw("BD9489F"), "protel", bom)


def test_an_inch_mark_that_is_not_doubled_stays_in_its_cell(bare, imported):
    sheet, rows = bare
    board, _ = imported(sheet, "protel", csv('"Designator","Value","Description"', rows, '"{0}","{1}",".025" SQ post"'))
    assert board.components["RRT"].window.expected == 75e3
