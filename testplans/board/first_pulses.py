"""A gentle trial of a boost whose IC has no over-current latch. Few stations can tell a shorted inductor unpowered."""

from collections.abc import Iterator
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.access import Access
from bdbench.testplans.board.board_mode import on_the_board
from bdbench.testplans.board.current_limit import current_limits
from bdbench.testplans.board.first_power import GROUP, trial_input
from bdbench.testplans.board.running import needs_to_run
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Drive, Level, Train, Trigger
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step

FIRST_PULSES = "first_pulses"
_HELD = "within the limit"
_PAST_THE_LIMIT = 1.5  # a sound stage passes its limit only by what the current rises in the blanking time
_BURST_HERTZ = 100.0
_BURST_DUTY = 10.0


def first_pulse_steps(predictor: Predictor) -> Iterator[Step]:
    predict = on_the_board(predictor)
    needs = tuple(need for need in needs_to_run(predict) if need != FIRST_PULSES)
    held = Behaviour(_HELD, "A sound inductor lets the current rise only a little in the blanking time", "derived")
    check = Check(FIRST_PULSES, "Switch current as the stage first runs, in bursts", GROUP, held, optional=True)
    for plan, _ in current_limits(predict)[:1]:
        yield Step((check,), partial(_first_pulses, plan), "board", needs)


def _first_pulses(plan: RowPlan, dut: Dut) -> Outcomes:
    """PWM keeps each burst short. Where the IC switches with PWM low too, the input's current limit and UVLO do."""
    board = dut.predictor.board
    vin = board.operating[INPUT_RAIL]
    _, amps = trial_input(board)
    drives: dict[str, Drive] = {INPUT_RAIL: Level(vin, amps=amps)}
    for pin in Access(dut.predictor).pwm_pins:
        drives[pin] = Train(0.0, dut.part.level(pin, "high").value, _BURST_HERTZ, _BURST_DUTY)
    dut.prepare(drives=drives, mode="board")
    capacitors = [*board.schematic.capacitors(INPUT_RAIL), *board.schematic.capacitors(OUTPUT_RAIL)]
    dut.fixture.wait(sum(capacitor.window.high for capacitor in capacitors) * vin / amps)
    level = _PAST_THE_LIMIT * plan.detect.high
    waveforms = dut.fixture.capture(
        {plan.pin: (-0.2, 3 * level)},
        before=dut.period,
        after=4 * dut.period,
        interval=dut.period / 300,
        trigger=Trigger(plan.pin, level, rising=True),
        stimulus=dut.enable,
        patience=dut.start_time + 1 / _BURST_HERTZ,
    )
    dut.fixture.drive(dut.part.enable, Level(0.0))
    if waveforms.triggered:
        yield Outcome("past the limit", f"{plan.pin} passed {level:.2g} V: the inductor may be shorted", waveforms)
    else:
        yield _HELD
