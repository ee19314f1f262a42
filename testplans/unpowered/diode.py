"""Tries the stage's diode. An open one would destroy the FET at the first pulses, and no short gives it away."""

from bdbench.testplans.ohmmeter import Ohmmeter, Setup
from bdbench.testplans.unpowered import probing
from bdbench.testplans.unpowered.circuit import DeadBoard

_OVERDRIVE = 0.7  # volts beyond the diode's drop
_PASSES = 0.6 * _OVERDRIVE  # what a sound diode passes on, at the least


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
    wait = farads * volts / dead.most_amps
    if probing.may_follow(dead, anode, cathode) * volts > _PASSES / 2:
        wait += 2 * farads * bleeders[cathode]  # a capacitor between the two passes the step on as well, at first
    setup = Setup(anode, unbled=reach.switched_bleeders & {anode})
    ohmmeter.force(setup, volts, dead.most_amps)
    ohmmeter.wait(wait)
    conducts = ohmmeter.sense(cathode, 1.0, quick=True).value > _PASSES
    if not conducts:  # then nothing else may empty that rail
        ohmmeter.force(setup, 0.0, dead.most_amps)
        ohmmeter.wait(wait)
    return conducts
