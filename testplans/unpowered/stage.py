"""The two faults of a power stage that would destroy its FET at the first pulses, and that no short gives away."""

from bdbench.reference_models.board import INPUT_RAIL, SWITCH_NODE
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.board_mode import on_the_board, wired_rows
from bdbench.testplans.ohmmeter import MOST_AMPS, TEST_VOLTS, Ohmmeter, Setup
from bdbench.testplans.unpowered import probing
from bdbench.testplans.unpowered.circuit import DeadBoard

LEAST_WINDING = 0.02  # assumed: the share of the stage's resistance that any inductor has
_OVERDRIVE = 0.7  # volts beyond the diode's drop
_PASSES = 0.6 * _OVERDRIVE  # what a sound diode passes on, at the least
_QUICK_LATCH = 1e-3  # seconds for which a FET is assumed to stand the pulses of a shorted inductor


def diode_conducts(ohmmeter: Ohmmeter, dead: DeadBoard) -> bool | None:
    """Lifts one rail until the inductor and the diode pass it on to the other. None if the station cannot."""
    reach = dead.reach
    bleeders = dict(reach.bleeders)
    if not dead.diode:
        return None
    anode, cathode = dead.diode
    if (
        anode not in reach.nets
        or cathode not in reach.sensed
        or cathode not in bleeders
        or reach.loaded & {*dead.diode}
    ):
        return None
    volts = dead.board.stage_values["diode_drop"] + _OVERDRIVE
    capacitors = [*dead.board.schematic.capacitors(anode), *dead.board.schematic.capacitors(cathode)]
    farads = sum(capacitor.window.high for capacitor in capacitors)
    wait = farads * volts / MOST_AMPS
    if probing.may_follow(dead, anode, cathode) * volts > _PASSES / 2:
        wait += 2 * farads * bleeders[cathode]  # a capacitor between the two passes the step on as well, at first
    setup = Setup(anode, unbled=reach.switched_bleeders & {anode})
    ohmmeter.force(setup, volts, MOST_AMPS)
    ohmmeter.wait(wait)
    conducts = ohmmeter.sense(cathode, 1.0, quick=True).value > _PASSES
    if not conducts:  # then nothing else may empty that rail
        ohmmeter.force(setup, 0.0, MOST_AMPS)
        ohmmeter.wait(wait)
    return conducts


def needs_its_inductor_read(predictor: Predictor) -> bool:
    """Whether it is a boost whose IC would go on switching into a shorted inductor."""
    if predictor.part.design.devices["fet"].joins[:1] != (INPUT_RAIL,):
        return False
    latches = wired_rows(on_the_board(predictor), "CS", rising=True, action="latch")
    return not any(plan.timer.high < _QUICK_LATCH for plan in latches)


def can_read_the_inductor(dead: DeadBoard) -> bool:
    reach = dead.reach
    return reach.kelvin and SWITCH_NODE in reach.nets and INPUT_RAIL in reach.guards & reach.sensed


def winding_ohms(ohmmeter: Ohmmeter) -> float | None:
    """Four-wire, from the switch node to the grounded input. None if no current flows, or the meter sees none."""
    ohmmeter.force(Setup(SWITCH_NODE, guard=INPUT_RAIL), TEST_VOLTS, MOST_AMPS)
    at_the_input = ohmmeter.sense(INPUT_RAIL, TEST_VOLTS, quick=True)
    at_the_switch = ohmmeter.sense(SWITCH_NODE, TEST_VOLTS, quick=True)
    amps = ohmmeter.read(quick=True).amps.value
    drop = at_the_switch - at_the_input
    if amps < MOST_AMPS / 10 or drop.value < -drop.bound or at_the_input.value < 2 * at_the_input.bound:
        return None
    return max(drop.value, 0.0) / amps
