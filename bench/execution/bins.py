"""Sorts a board by its first failure. The numbers are a promise to whoever keeps yield by them."""

from bdbench.reference_models.part import Part
from bdbench.reports.record import Bin, Measurement, Record
from bdbench.testplans import electrical
from bdbench.testplans.board import board_mode, first_power
from bdbench.testplans.unpowered import steps as unpowered

_PASS = Bin(1, "Pass")
_SHORT = Bin(2, "Short or broken divider")
_OTHER = Bin(9, "Other")
_BY_GROUP = {
    unpowered.GROUP: Bin(7, "Wrong or missing component"),
    first_power.GROUP: Bin(3, "Does not run"),
    electrical.GROUP: Bin(4, "Electrical characteristic"),
    "Start and stop": Bin(5, "Start and stop"),
    board_mode.GROUP: Bin(6, "Output and LED current"),
}
_FIRST_ROW = 10  # the protection rows follow in the order of the part file


def bin_of(part: Part, record: Record) -> Bin | None:
    """The board's bin, or None if the run has neither passed nor failed it."""
    if record.verdict == "PASS":
        return _PASS
    if record.verdict != "FAIL":
        return None
    failures = [measurement for measurement in record.measurements if measurement.verdict == "FAIL"]
    return _of_a_failure(part, failures[0])


def _of_a_failure(part: Part, failure: Measurement) -> Bin:
    if failure.protection in part.rows:
        position = list(part.rows).index(failure.protection)
        return Bin(_FIRST_ROW + position, part.rows[failure.protection].name)
    if failure.id in ("first_power", unpowered.SHORTS):
        return _SHORT
    return _BY_GROUP.get(failure.group, _OTHER)
