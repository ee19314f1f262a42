"""A gentle trial of a boost whose IC has no over-current latch. Few stations can tell a shorted inductor unpowered."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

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
from bdbench.testplans.waveforms import Waveforms

FIRST_PULSES = "first_pulses"
_HELD = "within the limit"
_PAST_THE_LIMIT = 1.5  # a sound stage passes its limit only by what the current rises in the blanking time
_PERIODS = 12  # in each look
_TURN_OFF = 3e-7  # seconds: assumed, from the current's peak until a probe sees the gate low
_WILD_SAMPLES = 2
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
    filling = sum(capacitor.window.high for capacitor in capacitors) * vin / amps
    dut.fixture.wait(filling)
    level = _PAST_THE_LIMIT * plan.detect.high
    gate = dut.part.design.gates[0]
    # A spike on the sense pin is as high as that level, so the gate triggers.
    look = partial(
        dut.fixture.capture,
        {plan.pin: (-2 * level, 3 * level), gate: dut.span(gate)},
        before=dut.period,
        after=_PERIODS * dut.period,
        interval=dut.period / 300,
        trigger=Trigger(gate, dut.high(gate) / 2, rising=True),
        patience=dut.start_time + 1 / _BURST_HERTZ,
    )
    passes = partial(_passes, sense=plan.pin, gate=gate, level=level, high=dut.high(gate))

    def try_a_start() -> Waveforms:
        waveforms = look(stimulus=dut.enable)
        if waveforms.triggered and not passes(waveforms):  # soft start may have held those back
            dut.fixture.wait(dut.start_time)
            waveforms = look()
        dut.fixture.drive(dut.part.enable, Level(0.0))
        return waveforms

    waveforms = try_a_start()
    if passes(waveforms):
        # Until the output is above the input, even the shortest pulses ratchet a sound inductor's current up.
        # That start has charged it, so a second one tells.
        dut.fixture.wait(filling)
        waveforms = try_a_start()
    if passes(waveforms):
        yield Outcome("past the limit", f"{plan.pin} passed {level:.2g} V: the inductor may be shorted", waveforms)
    else:
        yield _HELD


def _passes(waveforms: Waveforms, sense: str, gate: str, level: float, high: float) -> bool:
    """Whether pulses end with the sense pin past this level.

    With the inductor shorted they are as brief as a spike, so no filter can tell them. But pickup goes as far below
    ground as above it, and the spike of a switch that turns on does not end its pulse.
    """
    volts = waveforms.volts[sense]
    pickup = max(0.0, -float(np.sort(volts)[_WILD_SAMPLES]))
    later = math.ceil(_TURN_OFF / waveforms.interval)
    is_ending = waveforms.settled(gate)[later:] < high / 2
    is_past = volts[:-later] - pickup > level
    return int(np.count_nonzero(is_past & is_ending)) > _WILD_SAMPLES
