"""Sorts a board by its first failure. The numbers are a promise to whoever keeps yield by them."""

from bdbench.reference_models.part import Part
from bdbench.reports.record import Bin, Measurement, Record
from bdbench.testplans import electrical
from bdbench.testplans.board import board_mode, first_power

_PASS, _SHORT, _OTHER = Bin(1, "Pass"), Bin(2, "Short or broken divider"), Bin(9, "Other")
_BY_GROUP = {
    first_power.GROUP: Bin(3, "Does not run"),
    electrical.GROUP: Bin(4, "Electrical characteristic"),
    "Start and stop": Bin(5, "Start and stop"),
    board_mode.GROUP: Bin(6, "Output and LED current"),
}
_FIRST_ROW = 10  # the protection rows follow in the order of the part file


def bin_of(part: Part, record: Record) -> Bin | None:
    if record.verdict != "FAIL":
        return _PASS if record.verdict == "PASS" else None
    return _of_a_failure(part, next(each for each in record.measurements if each.verdict == "FAIL"))


def _of_a_failure(part: Part, failure: Measurement) -> Bin:
    if failure.protection in part.rows:
        return Bin(_FIRST_ROW + list(part.rows).index(failure.protection), part.rows[failure.protection].name)
    return _SHORT if failure.id == "first_power" else _BY_GROUP.get(failure.group, _OTHER)
