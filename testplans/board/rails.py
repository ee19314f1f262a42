"""The rows that watch a rail through a divider: the divider itself, and an input that sags."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import ASPECT
from bdbench.testplans.board.current_limit import hits_the_current_limit
from bdbench.testplans.board.lighting import output_voltage, string_voltage, too_much_for_the_input, total_current
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Drive, Level
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcomes, Step, not_applicable


def divider_step(plan: RowPlan, rail: str, *, running: bool = False) -> Step:
    """A wrong divider would let the stage run away unnoticed, so it is proved first, unless it needs it `running`."""
    pin, predict = plan.pin, plan.predict
    volts = float(f"{output_voltage(predict).expected:.4g}") if running else predict.levels[INPUT_RAIL]
    text = f"100 * V_{pin} / {volts:g}"
    share = predict.at({rail: volts})(text)
    regulator = predict.part.regulator
    if regulator and not running and regulator in predict.board.schematic.neighbours(pin):  # it may be off
        off = predict.at({rail: volts, regulator: 0.0})(text)
        share = replace(share, low=min(share.low, off.low), high=max(share.high, off.high))
    check = plan.check("board.divider", f"Share of {rail} on the pin", ASPECT, share, "%")
    return Step((check,), partial(_divider, pin, rail, volts, share, running), "board")


def _divider(pin: str, rail: str, volts: float, share: Window, running: bool, dut: Dut) -> Outcomes:
    if running:
        dut.start(mode="board")
    else:
        dut.prepare(mode="board")
        dut.confirm(INPUT_RAIL, volts)
    whole = dut.fixture.voltage(rail, 1.1 * volts)
    if running and (whole.value < volts / 2 or not all(dut.shows(flag, "low") for flag in dut.part.design.flags)):
        raise BoardError(f"The stage does not run: {rail} is at {whole.value:.3g} V")
    if whole.value < volts / 2:
        raise BoardError(f"{rail} is at {whole.value:.3g} V, with {volts:g} V on {INPUT_RAIL}")
    yield dut.fixture.voltage(pin, whole.value * share.high / 100) / whole * 100


def sag_step(predict: Predictor, plan: RowPlan) -> Step:
    row = plan.row
    stop, restart = (predict.rail_at(INPUT_RAIL, row.pin, level) for level in (row.level, row.release_level))
    lowest = round(max(stop.low - stop.width / 2, 0.0), 2)
    if predict.part.design.is_buck:
        # A low input does it no harm, and dimming would gain little: its protections take a faint string for a fault.
        lowest = round(stop.low, 2)
        share = 1.0 if runs_from(predict, lowest) else None
    else:
        share = _share_that_it_carries(predict, lowest)
    note = "" if share == 1 else f", at {100 * (share or 0):g} % of the LED current"
    checks = (
        plan.check("board.stop", f"A sagging {INPUT_RAIL} stops it{note}", ASPECT, stop, "V"),
        plan.check("board.restart", f"A recovering {INPUT_RAIL} restarts it", ASPECT, restart, "V"),
    )
    if not share:
        return not_applicable(checks, f"The board cannot run from {lowest:g} V, so it stops before {row.name} acts")
    analog = predict.part.design.analog
    drives = {} if share == 1 else {analog: Level(round(share * predict(analog).expected, 3))}
    return Step(checks, partial(_sag, plan, drives, stop, restart), "board", proofs=(f"{plan.row.id}.detect",))


def _share_that_it_carries(predict: Predictor, vin: float) -> float | None:
    """How far analog dimming must be turned down for the stage to run from so low an input."""
    analog = predict.part.design.analog
    least = (predict.part.pins[analog].operating or (0.0, 0.0))[0]
    for share in (1.0, 0.5, 0.25, 0.1):
        level = share * predict(analog).expected
        if level >= least and runs_from(predict.at({analog: level}), vin):
            return share
    return None


def runs_from(predict: Predictor, vin: float) -> bool:
    """Whether the board keeps its strings lit, at these levels, from so low an input."""
    part, sagged = predict.part, predict.at({INPUT_RAIL: vin})
    least = (part.pins[part.supply].operating or (0.0, 0.0))[0]
    if vin <= 0 or (predict.board.power == INPUT_RAIL and sagged(part.supply).low < least):
        return False
    if part.design.is_buck:
        return vin > 1.05 * string_voltage(predict).high
    volts, amps = output_voltage(sagged).high, total_current(sagged).high
    return not (hits_the_current_limit(sagged, volts) or too_much_for_the_input(sagged, volts * amps))


def _sag(plan: RowPlan, drives: Mapping[str, Drive], stop: Window, restart: Window, dut: Dut) -> Outcomes:
    dut.start(drives=drives, mode="board")
    reach = (round(stop.low - stop.width / 2, 2), dut.predictor.board.operating[INPUT_RAIL])
    stopped = False

    def settle(volts: float) -> None:
        rising = stopped and volts > reach[0]
        dut.fixture.drive(INPUT_RAIL, Level(volts))
        if rising:
            dut.fixture.wait(plan.hold_off.high)
            dut.wait_for_start()
        dut.fixture.wait(SETTLING)

    def trial(wanted: bool, back_at: float) -> Callable[[float], bool]:
        def changes(volts: float) -> bool:
            nonlocal stopped
            if stopped == wanted:
                settle(back_at)
                stopped = not wanted
            settle(volts)
            stopped = dut.shows(*plan.indicator)
            return stopped == wanted

        return changes

    step = stop.width / 24  # each try that stops it costs a start-up
    yield find_level(
        dut, INPUT_RAIL, stop, trial(True, reach[1]), rising=False, what="It stops", step=step, reach=reach
    )
    # The supply cannot sink, so the stopped rail hangs near the stop level; the search stays above that.
    yield find_level(
        dut, INPUT_RAIL, restart, trial(False, reach[0]), rising=True, what="It restarts", step=step, reach=reach
    )
