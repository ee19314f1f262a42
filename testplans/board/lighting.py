"""What a running board should deliver to its strings and draw from its input, and whether it can."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.components import String
from bdbench.reference_models.hazards import State, most_volts, output_trips, switched_cathodes, worst_stresses
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board.facts import facts_of

WIRING_OHMS = 0.2  # assumed, of the leads and the relay to a string


def channels(predict: Predictor) -> list[int]:
    """Those that have a string."""
    return list(predict.board.schematic.channels)


def string_name(predict: Predictor, channel: int | None = None) -> str:
    """On that channel, or else on the first."""
    return predict.board.schematic.channels[channel or channels(predict)[0]]


def string_of(predict: Predictor, channel: int | None = None) -> String:
    return predict.board.strings[string_name(predict, channel)]


def sense_pin(predict: Predictor, channel: int | None = None) -> str:
    return predict.part.design.led_sense.format(n=channel or channels(predict)[0])


def shunt(predict: Predictor, channel: int | None = None) -> tuple[str, Window]:
    """The net whose voltage is in proportion to the string's current, and the volts that it shows for each amp."""
    pin = sense_pin(predict, channel)
    return predict.part.design.senses.get(pin) or pin, predict(shunt_term(predict, channel))


def shunt_term(predict: Predictor, channel: int | None = None) -> str:
    pin = sense_pin(predict, channel)
    return f"Rshunt_{pin}" if predict.part.design.senses.get(pin) else f"Rsense_{pin}"


def led_current(predict: Predictor, channel: int | None = None) -> Window:
    channel = channel or channels(predict)[0]
    specific = facts_of(predict.part).led_current
    if specific:
        return specific(predict, channel)
    return predict(predict.part.design.led_current.format(n=channel))


def total_current(predict: Predictor) -> Window:
    return reduce(add, (led_current(predict, channel) for channel in channels(predict)))


def slope_ohms(predict: Predictor, channel: int | None = None) -> float:
    """Of a string's LEDs, with what the board puts in series with them."""
    channel = channel or channels(predict)[0]
    string = string_of(predict, channel)
    lead = predict.board.schematic.lead_ohms(string_name(predict, channel), channel) or 0.0
    return string.leds * string.resistance + lead


def string_voltage(predict: Predictor, channel: int | None = None) -> Window:
    string, amps, ohms = string_of(predict, channel), led_current(predict, channel), slope_ohms(predict, channel)
    volts = string.volts_at(amps) + amps.scaled(ohms - string.leds * string.resistance)
    most_amps = amps.high * (1 + predict(facts_of(predict.part).base_share).high)
    high = volts.high + WIRING_OHMS * most_amps + ohms * (most_amps - amps.high)
    basis = "The string's voltage at the LED current, cold or up to 30 K warmer"
    return replace(volts, high=high, source="derived", basis=basis)


def output_voltage(predict: Predictor, without: int | None = None) -> Window:
    """The loop keeps every string lit, so the one with the most voltage sets it."""
    facts, tops = facts_of(predict.part), []
    for channel in channels(predict):
        if channel != without:
            amps = f"({predict.part.design.led_current.format(n=channel)})"
            tops.append(string_voltage(predict, channel) + predict(facts.headroom.format(n=channel, amps=amps)))
    return Window(
        low=max(top.low for top in tops) - facts.headroom_spread,
        expected=max(top.expected for top in tops),
        high=max(top.high for top in tops) + facts.headroom_spread,
        basis="The strings' voltage at the LED current, cold or up to 30 K warmer, with the drop in what regulates it",
        leans=tops[0].leans if len(tops) == 1 else (),
    )


def input_current(predict: Predictor) -> Window:
    """With what the dividers take, and the IC if the input feeds it."""
    volts, amps, vin = output_voltage(predict), total_current(predict), predict.levels[INPUT_RAIL]
    least, typical = facts_of(predict.part).efficiency
    rest = predict(f"I_{INPUT_RAIL}")
    return Window(
        low=volts.low * amps.low / vin,
        expected=volts.expected * amps.expected / vin / typical + rest.expected,
        high=volts.high * amps.high / vin / least + rest.high,
        source="assumed",
        basis=f"The LEDs' power, at {100 * least:g} % to 100 % efficiency",
        leans=amps.scaled(volts.expected / vin / typical).leans,
    )


def too_much_for_the_input(predict: Predictor, watts: float) -> str:
    """Why the board's input could not give this much, if it could not."""
    amps = watts / facts_of(predict.part).efficiency[0] / predict.levels[INPUT_RAIL]
    limit = predict.board.current_limits[INPUT_RAIL]
    return f"It would draw up to {amps:.2g} A from {INPUT_RAIL}, whose limit is {limit:g} A" if amps > limit else ""


def too_much_for_the_board(predict: Predictor) -> str:
    """Why the board could not carry the LED current of these levels, if it could not."""
    part, board = predict.part, predict.board
    for channel in channels(predict):
        pin = sense_pin(predict, channel)
        net = board.schematic.sense_nets.get(pin, pin)
        volts = led_current(predict, channel).high * predict(f"Rshunt_{pin}").high
        if most_volts(part, board, net, volts) < volts:
            return f"It would take the sense resistor on {pin} past its rating"
    return facts_of(part).shortfall(predict)


def reaches_a_trip(predict: Predictor) -> bool:
    """Whether the strings, at these levels, could take the output to where a protection stops the stage."""
    trips = output_trips(predict.part, predict.board).values()
    return any(trip.low < output_voltage(predict).high for trip in trips)


def too_high_for_the_output(predict: Predictor, volts: float) -> str:
    """Why the output must not be taken this far, if it must not."""
    part, board = predict.part, predict.board
    most = min(most_volts(part, board, OUTPUT_RAIL, volts, board.operating), board.stage_values["voltage_rating"])
    if most < volts:
        return f"It could take {OUTPUT_RAIL} to {volts:.3g} V, and the board is rated for {most:.3g} V"
    for channel in channels(predict):
        reason = too_high_for_a_cathode(predict, channel, volts, string_of(predict, channel).leds)
        if reason:
            return reason
    return ""


def too_high_for_a_cathode(predict: Predictor, channel: int, output: float, leds: int) -> str:
    """Why the output must not be this high while a channel is off and has so many LEDs, if it must not."""
    string = string_of(predict, channel)
    cathode = switched_cathodes(predict.part, predict.board).get(channel)
    if not cathode:
        return ""
    volts = output - leds * string.dark_volts
    return too_much_for_a_part(predict, {OUTPUT_RAIL: output, cathode: volts})


def too_much_for_a_part(predict: Predictor, held: Mapping[str, float]) -> str:
    """Why these nets must not be taken to these volts on the running board, if they must not."""
    board = predict.board
    state = State("", board.operating | dict(held), {})
    for stress, _ in worst_stresses(predict.part, board, [state]).values():
        if stress.name in board.components and stress.value > stress.limit:
            return f"It could take {stress.name} past its rating of {board.components[stress.name].rating}"
    return ""
