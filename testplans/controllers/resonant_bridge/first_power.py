"""Trials at harmless voltages, for the faults that would cost the IC at full ones."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.board.board_mode import GROUP, divided_pins
from bdbench.testplans.board.first_power import first_steps
from bdbench.testplans.board.loop import capture_start
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.electrical import median
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError
from bdbench.testplans.steps import Outcome, Outcomes, Step

SENSE_PATH, TRIAL = "board.sense_path", "board.trial"
_SAFE = "within their ratings"


def steps(predictor: Predictor) -> Iterator[Step]:
    contact = next(first_steps(predictor))
    yield replace(contact, procedure=partial(_not_bridged, contact))
    lifted = predictor("is_current_2 * Rsource_IS")
    yield Step((Check(SENSE_PATH, "IS on the board's own resistors, with PWMIN low", GROUP, lifted, "V"),), _sense_path)


def _sense_path(dut: Dut) -> Outcomes:
    """With the sense resistor open, the string would put the output on IS."""
    dut.start(Conditions.model_validate({"with": {"IS": "open", "PWMIN": "low"}}))
    yield dut.fixture.voltage("IS", dut.rating("IS"))


def _not_bridged(contact: Step, dut: Dut) -> Outcomes:
    """DC mode puts more on PWM2DC than its neighbour is rated for."""
    high = dut.part.level("PWM2DC", "high").value
    with suppress(NotApplicableError):  # the board ties it to its supply
        dut.prepare(drives={INPUT_RAIL: Level(0.0), "PWM2DC": Level(high)}, mode="board")
        if dut.fixture.voltage("COMPSD", high).value > high / 2:
            raise BoardError("COMPSD follows PWM2DC: the two pins are bridged")
    yield from contact.procedure(dut)


def trial_step(vout: float, needs: tuple[str, ...]) -> Step:
    """The transformer passes nothing while the IC is off, so the dividers can be tried only by running the stage."""
    safe = Behaviour(_SAFE, "From a run at an input too low to take the output past the pins' ratings", "derived")
    check = Check(TRIAL, f"The pins on {OUTPUT_RAIL}'s dividers, at {vout:.0f} V", GROUP, safe)
    return Step((check,), partial(_trial, vout), "board", needs)


def _trial(vout: float, dut: Dut) -> Outcomes:
    pins, board = divided_pins(dut.predictor), dut.predictor.board
    # Above resonance the unloaded tank gives less than half the input, times the turns ratio.
    most = min(map(dut.rating, pins), default=vout)
    vin = min(round(2 * most / board.stage_values["turns_ratio"], 2), board.operating[INPUT_RAIL])
    dut.prepare(drives={INPUT_RAIL: Level(vin)}, mode="board")
    spans = {OUTPUT_RAIL: (0.0, most)} | {pin: (0.0, 1.2 * most * dut.rating(pin) / vout) for pin in pins}
    waveforms = capture_start(dut, spans, dut.predict("sd_on_time").low)  # LED OPEN ends the trial after that
    levels = {net: median(waveforms, net, waveforms.stop / 2, waveforms.stop) for net in spans}
    if levels[OUTPUT_RAIL] < most / 10:
        raise BoardError(f"{OUTPUT_RAIL} stays at {levels[OUTPUT_RAIL]:.2g} V, with {vin:g} V on {INPUT_RAIL}")
    high = [pin for pin in pins if levels[pin] / levels[OUTPUT_RAIL] * vout > dut.rating(pin)]
    yield Outcome(", ".join(f"{pin} too high" for pin in high) or _SAFE, waveforms=waveforms)
