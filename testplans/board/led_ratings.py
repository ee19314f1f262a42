"""What would take a board's LEDs past their ratings. Steps plan by it, and the interlock refuses by it.

Each function that gives words gives none if the LEDs are safe.
"""

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.hazards import output_trips, switched_cathodes
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.current_limit import current_limits, inductor_peak
from bdbench.testplans.board.facts import facts_of

_BISECTIONS = 10


def too_bright(predict: Predictor, seconds: float | None = None) -> str:
    """Why these levels must not be held on the running board: for good, or for a pulse of so many seconds."""
    for channel in lighting.channels(predict):
        string = lighting.string_of(predict, channel)
        is_pulse = seconds is not None and seconds < string.pulse_length
        rating = string.pulsed_amps if is_pulse else string.steady_amps
        amps = lighting.led_current(predict, channel).high
        if amps > rating and not _is_beyond_the_stage(predict, rating):
            return _words(predict, channel, amps, is_pulse)
    return ""


def _is_beyond_the_stage(predict: Predictor, amps: float) -> bool:
    """Whether the current limit keeps a lone string under this. One of several may get more than its share."""
    if len(lighting.channels(predict)) > 1:
        return False
    volts = lighting.string_of(predict).volts_at(Window.around(amps)).low
    return any(inductor_peak(predict, volts, amps) > limit.high for _, limit in current_limits(predict))


def brightest(predict: Predictor, full: float, seconds: float | None = None) -> float:
    """The highest level of analog dimming, up to `full`, that the LEDs take: for good, or for so many seconds."""
    analog = predict.part.design.analog
    if not too_bright(predict.at({analog: full}), seconds):
        return full
    safe = predict(analog).expected
    unsafe = full
    for _ in range(_BISECTIONS):
        middle = round((safe + unsafe) / 2, 2)
        if too_bright(predict.at({analog: middle}), seconds):
            unsafe = middle
        else:
            safe = middle
    return safe


def brief_pulse(predict: Predictor) -> float:
    """The seconds for which a step may ask for more than the steady rating. The rest is for the current to fall."""
    return 0.7 * min(string.pulse_length for string in predict.board.strings.values())


def harm_of_shorting(predict: Predictor, channel: int, shorted: int, *, is_charged: bool) -> str:
    """Why so many LEDs must not be shorted. A channel of several has its own sink, which holds its current."""
    part = predict.part
    if part.channels > 1:
        return ""
    string = lighting.string_of(predict, channel)
    ohms = 0.0 if part.design.is_buck else predict(f"Rshunt_{lighting.sense_pin(predict, channel)}").low
    if not (part.design.is_buck or facts_of(part).is_isolated):  # a boost cannot give less than its input
        amps = string.amps_at(predict.levels[INPUT_RAIL], shorted, ohms)
        if amps > string.steady_amps:
            return _words(predict, channel, amps, is_pulse=False)
    if not is_charged:
        return ""
    lit = lighting.string_voltage(predict, channel).high + ohms * lighting.led_current(predict, channel).high
    # The LEDs are all equally warm, and cold ones leave the most on the output.
    return _surge(predict, channel, string.amps_at(lit, shorted, ohms, warm=False))


def harm_of_grounding(predict: Predictor, channel: int) -> str:
    """Why the cathode must not be grounded. Nothing then senses the current, and the loop raises the output.

    A latch is no help: the amplifier's own capacitor holds the sense pin up until FB has run out of swing.
    """
    string = lighting.string_of(predict, channel)
    amps = string.amps_at(_highest_output(predict))
    return _words(predict, channel, amps, is_pulse=False) if amps > string.steady_amps else ""


def harm_of_mending(predict: Predictor, channel: int) -> str:
    """Why an open string must not be closed on the output that it has let rise, where no switch lies in series."""
    design = predict.part.design
    if not design.is_buck and channel in switched_cathodes(predict.part, predict.board):
        return ""
    return _surge(predict, channel, lighting.string_of(predict, channel).amps_at(_highest_output(predict)))


def _highest_output(predict: Predictor) -> float:
    trips = [trip.high for trip in output_trips(predict.part, predict.board).values()]
    return max(trips, default=predict.levels[INPUT_RAIL])


def _surge(predict: Predictor, channel: int, amps: float) -> str:
    is_too_much = amps > lighting.string_of(predict, channel).pulsed_amps
    return _words(predict, channel, amps, is_pulse=True) if is_too_much else ""


def _words(predict: Predictor, channel: int, amps: float, is_pulse: bool) -> str:
    string = lighting.string_of(predict, channel)
    rating = f"pulsed rating of {string.pulsed_amps:.3g}" if is_pulse else f"steady rating of {string.steady_amps:.3g}"
    return f"String {lighting.string_name(predict, channel)} would take up to {amps:.3g} A, past its {rating} A"
