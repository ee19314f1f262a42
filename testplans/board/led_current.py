"""The LED current of a running board: the volts on each sense resistor, over the ohms that it read unpowered."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bdbench.reference_models.board import BOARD_SIDE
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import GROUP
from bdbench.testplans.board.facts import Extra
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.steps import Outcome
from bdbench.testplans.unpowered.findings import kept
from bdbench.testplans.unpowered.fit import ALLOWANCE
from bdbench.testplans.unpowered.steps import measured
from bdbench.testplans.waveforms import Reading


def led_current_readings(predict: Predictor) -> Iterator[Extra]:
    """One for each string."""
    for channel in lighting.channels(predict):
        is_one_of_many = predict.part.channels > 1
        id_ = f"board.led_current.ch{channel}" if is_one_of_many else "board.led_current"
        title = f"LED current, ch{channel}" if is_one_of_many else "LED current"
        window = _window(predict, channel)
        yield Extra(Check(id_, title, GROUP, window, "A", optional=True), partial(_read, channel, window))


def _window(predict: Predictor, channel: int) -> Window:
    """The sense resistor gets the same allowance here as in its own check."""
    amps = lighting.led_current(predict, channel)
    ohms = predict(f"Rshunt_{lighting.sense_pin(predict, channel)}")
    more = ALLOWANCE * amps.expected * ohms.width / 2 / ohms.expected
    basis = f"{amps.basis}, with half the sense resistor's tolerance again for soldering and warmth"
    return replace(amps, low=amps.low - more, high=amps.high + more, basis=basis)


def _read(channel: int, window: Window, dut: Dut) -> Outcome | IncapableError:
    pin = lighting.sense_pin(dut.predict, channel)
    net = dut.predictor.board.schematic.sense_nets.get(pin, pin)
    try:
        ohms = measured(dut, f"Rshunt_{pin}")
        if net + BOARD_SIDE in kept(dut).dead.reach.sensed:
            net += BOARD_SIDE
        amps = dut.fixture.voltage(net, 1.5 * window.high * ohms.value) / ohms
    except (IncapableError, ZeroDivisionError) as error:
        return IncapableError(f"It rests on a four-wire reading of the sense resistor. {error}".rstrip())
    return Outcome(amps, f"Through {ohms.value:.4g} Ω, as read unpowered")


def sense_ohms(dut: Dut, term: str) -> Reading:
    """A term such as `Rsense_CS` as it was read, or on a station that could not read it closely, as it is drawn."""
    drawn = dut.predict(term)
    with suppress(IncapableError):
        ohms = measured(dut, term)
        if ohms.bound < drawn.width / 2:
            return ohms
    return Reading(drawn.expected, 0.0)
