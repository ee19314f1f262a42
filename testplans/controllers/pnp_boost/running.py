"""What the running board shows that only this controller has. No output tells of its strings, so each is read."""

import math
from collections.abc import Iterator
from dataclasses import replace

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import GROUP, on_the_board
from bdbench.testplans.board.facts import Extra
from bdbench.testplans.board.rails import runs_from
from bdbench.testplans.board.running import needs_to_run
from bdbench.testplans.board.strings import lit
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import SETTLING, Dut, given
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError
from bdbench.testplans.steps import Outcomes, Step

_SAG = 0.75  # of the input voltage
_LIT, _DARK = "all lit", "all dark"
_ALL_LIT = Behaviour(_LIT, "Datasheet section LED current setting")


def extras(predict: Predictor) -> Iterator[Extra]:
    yield Extra(Check("board.lit", "The strings", GROUP, _ALL_LIT), lambda dut: lit(dut, _LIT))
    # A sense resistor that is too large leaves CL at its target, and shows only here.
    basis = "The LEDs' power: no stage can draw less"
    enough = replace(lighting.input_current(predict), high=math.inf, source="derived", basis=basis)
    check = Check("board.led_power", "Input current, as proof that every string takes its power", GROUP, enough, "A")
    yield Extra(check, lambda dut: dut.fixture.current(INPUT_RAIL))


def sourcing(predict: Predictor) -> Conditions:
    return given(VREF="3 V", **{f"BS{lighting.channels(predict)[0]}": "1 V"})


def running_steps(predictor: Predictor) -> Iterator[Step]:
    needs = needs_to_run(on_the_board(predictor))
    sag = Check("board.sag", f"The strings with {INPUT_RAIL} sagging to {_SAG * 100:g} %", GROUP, _ALL_LIT)
    yield Step((sag,), _sag, "board", needs)
    dark = Check("dimming.dark", "The strings with PWM low", GROUP, Behaviour(_DARK, "Datasheet section Pin 19"))
    yield Step((dark,), _dark, "board", needs)


def _sag(dut: Dut) -> Outcomes:
    usual = on_the_board(dut.predictor)
    sagging = round(_SAG * usual.levels[INPUT_RAIL], 1)
    if not runs_from(usual, sagging):
        raise NotApplicableError(f"The board is not built to carry its LED current from {sagging:g} V")
    dut.start(mode="board")
    dut.fixture.wait(5 * SETTLING)
    before = lit(dut, _LIT)
    if before != _LIT:  # the supply cannot sink, so only a load takes the rail down
        raise BoardError(f"Before the sag: {before}")
    dut.fixture.drive(INPUT_RAIL, Level(sagging))
    dut.fixture.wait(5 * SETTLING)
    dut.confirm(INPUT_RAIL, sagging)
    yield lit(dut, _LIT)


def _dark(dut: Dut) -> Outcomes:
    dut.start(mode="board")
    dut.fixture.drive("PWM", Level(0.0))
    yield lit(dut, _DARK, lighting.channels(dut.predict))
