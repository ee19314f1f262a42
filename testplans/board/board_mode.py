"""What the steps of a running board share: its levels, its rows as they are wired, and a trimmed source."""

from collections.abc import Iterator
from dataclasses import replace

from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.dut import SETTLING, USUAL, Dut
from bdbench.testplans.fixture import Level
from bdbench.testplans.rows import RowPlan, levels_under, mode_pins

ASPECT = "On the board"
GROUP = "The running board"


def on_the_board(predictor: Predictor) -> Predictor:
    return replace(predictor, levels=levels_under(predictor, USUAL, "board"))


def rows_on(predict: Predictor, pin: str, *, rising: bool, action: str) -> Iterator[RowPlan]:
    """Steps find a row by what it watches and does, so a sibling may name its rows freely, or lack one."""
    rows = predict.part.protections.values()
    return (RowPlan(predict, row) for row in rows if (row.pin, row.rising, row.action) == (pin, rising, action))


def wired_rows(predict: Predictor, pin: str, *, rising: bool, action: str) -> list[RowPlan]:
    """Of a row's modes, the one that the board runs in."""
    return [plan for plan in rows_on(predict, pin, rising=rising, action=action) if plan.is_in_force]


def rail_rows(predict: Predictor, rail: str) -> list[RowPlan]:
    """The rows in force that watch for a high output, or for a low input, through a divider."""
    pins = [pin for pin in divided_pins(predict, rail) if not predict.part.pins[pin].family]
    rows = [row for row in predict.part.protections.values() if row.pin in pins and row.rising == (rail == OUTPUT_RAIL)]
    plans = [RowPlan(predict, row) for row in rows]
    return [plan for plan in plans if plan.is_in_force and plan.is_within_reach_of(rail)]


def divided_pins(predict: Predictor, rail: str = OUTPUT_RAIL) -> list[str]:
    return predict.board.schematic.feeds(rail)


def in_its_mode(plan: RowPlan) -> Conditions:
    """A row's own conditions take the logic inputs to be as in pin mode, but a board may have them otherwise."""
    part = plan.predict.part
    pins: set[str] = set()
    for signal in plan.row.when:
        pins |= mode_pins(part, signal)
    usual = tuple((pin, text) for pin, text in part.pin_mode if pin in pins and not plan.is_in_force)
    return Conditions.model_construct(before=usual) + plan.row


def trim(dut: Dut, pin: str) -> float:
    """Sets a pin by the meter, since a source's own error is as large as the limits. Returns the error that is left."""
    wanted = setpoint = dut.predict.levels[pin]
    step = dut.fixture.resolution(pin, Level(wanted, fine=True))
    for _ in range(3):
        dut.fixture.drive(pin, Level(setpoint, fine=True))
        reading = dut.confirm(pin, wanted)
        if abs(reading.value - wanted) <= step / 2 + reading.bound:
            break
        setpoint = round(round((setpoint + wanted - reading.value) / step) * step, 6)
    dut.fixture.wait(5 * SETTLING)
    return abs(reading.value - wanted) + reading.bound


def trim_dimming(dut: Dut) -> float:
    """As `trim`, for the pin of analog dimming. Where the board sets that, its error is in the limits instead."""
    pin = dut.part.design.analog
    return trim(dut, pin) if pin in dut.predict.levels else 0.0
