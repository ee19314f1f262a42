"""What must have passed before a fault is provoked on a running board: the protection that has to answer it."""

from typing import Literal

from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import rail_rows, wired_rows
from bdbench.testplans.dut import USUAL
from bdbench.testplans.rows import levels_under

StringFault = Literal["open", "shorted", "grounded"]


def proofs_for(predict: Predictor, fault: StringFault, conditions: Conditions = USUAL) -> tuple[str, ...]:
    """The ids, on a board that runs at the levels of `predict`, and is then put under these conditions."""
    proofs = []
    if fault == "shorted":
        # With one string, nothing but this row bounds the current. A channel of several has its own sink.
        pin = lighting.sense_pin(predict)
        for plan in wired_rows(predict, pin, rising=True, action="latch") if predict.part.channels == 1 else ():
            proofs += [f"{plan.row.id}.detect", f"{plan.row.id}.timer"]
    else:
        # The loop sees no current, and raises the output until a row stops it through its divider.
        for plan in rail_rows(predict, OUTPUT_RAIL):
            proofs += [f"{plan.row.id}.detect", f"{plan.row.id}.board.divider"]
        # In another mode of the IC, another row has to do that.
        in_that_mode = predict.at(levels_under(predict, conditions, "board"))
        proofs += [f"{plan.row.id}.detect" for plan in rail_rows(in_that_mode, OUTPUT_RAIL)]
    return tuple(dict.fromkeys(proofs))
