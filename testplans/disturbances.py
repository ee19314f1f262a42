"""Looks for what is wrong with the bench itself, so that no board is judged through it."""

from contextlib import suppress

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.testplans.access import Access
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.edges import SPIKE_VOLTS
from bdbench.testplans.fixture import BoardError, IncapableError, Level, StimulusError
from bdbench.testplans.waveforms import Reading

_MOST_OHMS = 1.0  # of a supply's two leads together: several times what is assumed of them
_SUPPLY_ERROR = 0.01  # of its level, and
_SUPPLY_OFFSET = 0.1  # volts
_SPIKE_INTERVAL = 4e-9  # seconds: a few samples to a spike
_PERIODS = 4
_LOOKS = 3  # a faulty board may draw its current in bursts
_WILD_SAMPLES = 2  # at each extreme


def check_the_bench(dut: Dut) -> None:
    """Starts the IC in pin mode, and raises StimulusError for a poor lead or for spikes.

    A board that misbehaves here is left to the steps that can say how.
    """
    if dut.predictor.no_pin_mode:
        return
    with suppress(IncapableError, BoardError):
        dut.prepare()
        with suppress(IncapableError):
            _check_the_ground(dut)
        dut.restore(dut.part.design.pwm)
        dut.enable()
        dut.wait_for_start()
        _check_for_spikes(dut)


def check_the_running_bench(dut: Dut) -> None:
    """The same for a stage that has just been started: its current and its spikes are far larger."""
    volts = dut.predict.levels[INPUT_RAIL]
    with suppress(IncapableError):
        _check_the_leads(dut, INPUT_RAIL, Reading(volts, _SUPPLY_ERROR * volts + _SUPPLY_OFFSET))
    _check_for_spikes(dut)


def _check_the_ground(dut: Dut) -> None:
    """The waking IC's current shows a poor lead: on its supply, or on an idle gate if the meter shares the return."""
    fixture = dut.fixture
    power = Access(dut.predictor).power("pin")
    gate = dut.part.design.gates[0]
    fixture.drive(dut.part.design.pwm, Level(0.0))
    supply_asleep = fixture.voltage(power, dut.predict.levels[power])
    gate_asleep = fixture.voltage(gate, 1.0)
    dut.enable()
    fixture.wait(2 * SETTLING)
    rise = fixture.voltage(gate, 1.0) - gate_asleep
    _check_the_leads(dut, power, supply_asleep)
    if _is_too_much(dut, power, rise) and rise.value < dut.high(gate) / 5 and dut.observe([gate])[gate] == "low":
        raise StimulusError(
            f"The board's GND rises by {rise.value:.2g} V with only the IC's own current. "
            "Check the return lead and its contact, and give the meter a sense ground."
        )


def _check_the_leads(dut: Dut, rail: str, idle: Reading) -> None:
    """Raises StimulusError if the board's current takes a rail too far below what it was when `idle`."""
    for _ in range(_LOOKS):
        sag = idle - dut.fixture.voltage(rail, idle.value)
        if not _is_too_much(dut, rail, sag) or dut.fixture.is_loaded(rail):
            return
    raise StimulusError(
        f"{rail} falls by {sag.value:.2g} V at the board under load, though its supply is not limiting. "
        "Check its lead, the ground return, and their contacts."
    )


def _is_too_much(dut: Dut, rail: str, drop: Reading) -> bool:
    if drop.value <= drop.bound:
        return False
    amps = dut.fixture.current(rail)
    return drop.value - drop.bound > _MOST_OHMS * (abs(amps.value) + amps.bound)


def _check_for_spikes(dut: Dut) -> None:
    """Raises StimulusError if the enable pin, which is held steady, is not quiet while the gate switches."""
    pin = dut.part.enable
    level = dut.predict.levels[pin]
    span = (level - 4 * SPIKE_VOLTS, level + 4 * SPIKE_VOLTS)
    with suppress(IncapableError):
        waveforms = dut.fixture.capture({pin: span}, after=_PERIODS * dut.period, interval=_SPIKE_INTERVAL)
        volts = np.sort(waveforms.volts[pin])[_WILD_SAMPLES:-_WILD_SAMPLES]
        middle = np.median(volts)
        peak = float(min(volts[-1] - middle, middle - volts[0]))  # pickup goes both ways, and a short to a gate not
        if peak > SPIKE_VOLTS + waveforms.step[pin]:
            size = "more than " if peak > 4 * SPIKE_VOLTS else ""
            raise StimulusError(
                f"{pin} is held steady, but the scope sees spikes of {size}{peak:.2g} V on it, "
                f"where {SPIKE_VOLTS:g} V can be borne. Shorten the probes' ground leads, "
                "twist each lead with its return, and keep them away from the switching node."
            )
