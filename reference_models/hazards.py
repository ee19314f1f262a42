"""What a board could do to itself, or a setpoint to the board. All of it is solved from the board's network."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.network import Element, Solution
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window

_BISECTIONS = 20
_LOAD_MARGIN = 1.2
_RAIL_HEADROOM = 1.1  # under the level at which the fixture has a supply trip
_CROSS_AMPS = 0.01  # from one supply into another that is off: more means that the two are one


class Peak(NamedTuple):
    """The most that a rail can reach, and in words the `path` that leads there."""

    net: str
    volts: float
    path: str


class Stress(NamedTuple):
    """The stress on a component or a pin: volts for a capacitor or a pin, and otherwise watts."""

    name: str
    value: float
    limit: float
    net: str
    volts: float


@dataclass(frozen=True)
class State:
    """A steady condition that the board goes through in any run."""

    place: str  # in the board file
    held: Mapping[str, float]
    fed: Mapping[str, float]


def output_trips(part: Part, board: Board) -> dict[str, Window]:
    """The output voltage at which each pin on its dividers trips a protection."""
    predict = Predictor(part, board, board.operating)
    trips: dict[str, Window] = {}
    for row in predict.part.protections.values():
        if row.rising and row.pin in board.schematic.feeds(OUTPUT_RAIL) and not part.pins[row.pin].family:
            trip = predict.rail_at(OUTPUT_RAIL, row.pin, row.level)
            is_the_highest = row.pin not in trips or trip.high > trips[row.pin].high
            if math.isfinite(trip.high) and is_the_highest:
                trips[row.pin] = trip
    return trips


def rail_peaks(part: Part, board: Board) -> list[Peak]:
    """The inputs, and what the output can reach before a protection stops the stage."""
    peaks = [Peak(net, volts, f"operating.{net}") for net, volts in board.operating.items()]
    for pin, trip in output_trips(part, board).items():
        divider = ", ".join(element.name for element in board.schematic.around(pin))
        peaks.append(Peak(OUTPUT_RAIL, trip.high, f"where {pin} trips, through {divider}"))
    return peaks


def highest_rail(part: Part, board: Board) -> Peak:
    return max(rail_peaks(part, board), key=lambda peak: peak.volts)


def load_amps(part: Part, board: Board) -> float:
    """What a load in place of the strings must be able to sink: more than the loop can ask for, at full dimming."""
    analog = part.design.analog
    _, highest = part.pins[analog].rating or (0.0, 0.0)
    brightest = Predictor(part, board, board.operating | {analog: highest})
    asked = sum(brightest(part.design.led_current.format(n=channel)).high for channel in board.schematic.channels)
    rated = sum(string.current for string in board.strings.values())
    return max(2 * rated, _LOAD_MARGIN * asked)


def stresses(part: Part, board: Board, solution: Solution, elements: Iterable[Element]) -> Iterator[Stress]:
    """The stresses on these elements, and on the pins that they end on."""
    nets: dict[str, None] = {}
    for element in elements:
        levels = {net: solution.level(net) for net in (element.first, element.second)}
        nets |= dict.fromkeys(levels)
        across = abs(levels[element.first] - levels[element.second])
        component = board.components[element.name]
        live = max(levels, key=levels.__getitem__)
        value = across if component.is_capacitor else across * abs(solution.through(element))
        yield Stress(element.name, value, component.limit, live, levels[live])
    for net in nets:
        pin = part.pins.get(net)
        if pin and pin.rating:
            volts = solution.level(net)
            yield Stress(f"pin {net}", volts, pin.rating[1], net, volts)


def most_volts(part: Part, board: Board, net: str, ceiling: float, others: Mapping[str, float] | None = None) -> float:
    """How far the net can be driven before anything on it, or fed from it, is past its rating.

    The other rails are off, unless `others` gives their levels. An IC that lives on this net goes up with it.
    """
    schematic = board.schematic
    lifted = {net, part.supply} if net == board.power else {net}
    elements = _elements_fed_from(board, lifted)
    resting = dict.fromkeys(schematic.rails - lifted, 0.0) | dict(others or {})

    def is_safe(volts: float) -> bool:
        solution = schematic.network.solve(resting | {net: volts}, shunts=_pull_downs(part, board))
        return all(stress.value <= stress.limit for stress in stresses(part, board, solution, elements))

    if is_safe(ceiling):
        return ceiling
    safe = 0.0
    unsafe = ceiling
    for _ in range(_BISECTIONS):
        middle = (safe + unsafe) / 2
        if is_safe(middle):
            safe = middle
        else:
            unsafe = middle
    return safe


@lru_cache(maxsize=1024)
def most_on_pin(part: Part, board: Board, pin: str) -> float:
    """How far a pin of the powered IC can be driven. A diode to a rail conducts only above that rail's own level.

    A regulator that is off sinks next to nothing, so it counts as on.
    """
    live = {net: volts for net, volts in board.operating.items() if net in board.schematic.rails - {INPUT_RAIL, pin}}
    if part.regulator and pin != part.regulator:
        live[part.regulator] = Predictor(part, board, board.operating)(part.regulator_voltage).expected
    rating = part.pins[pin].rating or (0.0, 0.0)
    return most_volts(part, board, pin, rating[1], live)


@lru_cache(maxsize=1024)
def back_feed_level(board: Board, pin: str) -> float:
    """The volts on a pin from which its resistors lift one of the host's rails. A supply cannot sink, and trips."""
    schematic = board.schematic
    level = math.inf
    if pin in board.links:
        return level
    for rail in board.host_rails.keys() & schematic.fed_by(pin):
        others = dict.fromkeys(schematic.rails - {rail}, 0.0)
        share = schematic.network.solve(others | {pin: 1.0}).level(rail)
        if share > 0:
            level = min(level, _RAIL_HEADROOM * board.host_rails[rail] / share)
    return level


def _elements_fed_from(board: Board, sources: set[str]) -> set[Element]:
    """The elements on these nets, and on those that they feed short of another rail."""
    schematic = board.schematic
    nets = set(sources)
    for source in sources:
        nets |= set(schematic.neighbours(source)) - schematic.rails
    elements: set[Element] = set()
    for net in nets:
        elements.update(schematic.network.on(net))
    return elements


@lru_cache(maxsize=32)
def _pull_downs(part: Part, board: Board) -> dict[str, float]:
    predict = Predictor(part, board)
    return {pin: predict(ohms).expected for pin, ohms in part.pull_downs.items()}


def steady_states(part: Part, board: Board) -> Iterator[State]:
    """The states of any run: lit; with the string open, where a protection bounds the output; with the stage off."""
    predict = Predictor(part, board, board.operating)
    schematic = board.schematic
    held = dict(board.operating)
    if part.regulator:
        held[part.regulator] = predict(part.regulator_voltage).expected
    fed = {part.supply: -predict("icc").expected}
    led_amps = {}
    for channel in schematic.channels:
        pin = part.design.led_sense.format(n=channel)
        led_amps[schematic.sense_nets.get(pin, pin)] = predict(part.design.led_current.format(n=channel)).expected
    string_volts = max((string.leds * string.forward for string in board.strings.values()), default=0.0)
    output = max(0.0, held[INPUT_RAIL] - string_volts) if part.design.is_buck else string_volts
    yield State("operating", held | {OUTPUT_RAIL: output}, fed | led_amps)
    trips = output_trips(part, board)
    if trips:
        pin = min(trips, key=lambda name: trips[name].expected)
        yield State(f"components: where {pin} trips", held | {OUTPUT_RAIL: trips[pin].expected}, fed)
    if board.power != INPUT_RAIL:
        yield State("operating", held | {INPUT_RAIL: 0.0, OUTPUT_RAIL: 0.0}, fed)


def switched_cathodes(part: Part, board: Board) -> dict[int, str]:
    """By channel, the ends of the strings that rise when their sinks are off. One on a sense resistor does not."""
    ends = {channel: part.design.string[1].format(n=channel) for channel in board.schematic.channels}
    return {channel: net for channel, net in ends.items() if not board.schematic.is_low_ohmic(net)}


def string_fault_states(part: Part, board: Board) -> Iterator[State]:
    """The worst that a faulty string does. An open one leaves a buck's whole input across its output.

    A shorted one puts a boost's whole output on its cathode.
    """
    if part.design.is_buck:
        yield State("with its string open", board.operating | {OUTPUT_RAIL: 0.0}, {})
        return
    cathodes = switched_cathodes(part, board).values()
    held = dict.fromkeys([OUTPUT_RAIL, *cathodes], highest_rail(part, board).volts)
    yield State("with its strings shorted", board.operating | held, {})


def worst_stresses(part: Part, board: Board, states: Iterable[State]) -> dict[str, tuple[Stress, State]]:
    """For each component and pin, its highest stress in any of these states, and that state."""
    network = board.schematic.network
    worst: dict[str, tuple[Stress, State]] = {}
    for state in states:
        solution = network.solve(state.held, state.fed, _pull_downs(part, board))
        for stress in stresses(part, board, solution, network.elements.values()):
            if stress.name not in worst or stress.value > worst[stress.name][0].value:
                worst[stress.name] = stress, state
    return worst


def self_harm(part: Part, board: Board) -> Iterator[str]:
    """Why the board must not be powered, as its file describes it."""
    crossed = list(_crossed_supplies(board))
    if crossed:
        yield from crossed
        return
    for stress, state in worst_stresses(part, board, steady_states(part, board)).values():
        is_of_a_driven_pin = stress.name.startswith("pin ") and stress.net in board.operating
        if stress.value > stress.limit and not is_of_a_driven_pin:
            yield _overstress(part, board, stress, state)
    yield from _output_faults(part, board)
    for name, amps in string_currents(part, board).items():
        string = board.strings[name]
        rating = string.rating or string.pulse_rating
        if rating and amps > rating:
            yield f"strings.{name}: the board drives it with {amps:.3g} A, and it is rated for {rating:g} A"


def string_currents(part: Part, board: Board) -> dict[str, float]:
    """The typical amps that the board drives each string with, at its operating levels."""
    predict = Predictor(part, board, board.operating)
    currents = {}
    for channel, name in board.schematic.channels.items():
        currents[name] = predict(part.design.led_current.format(n=channel)).expected
    return currents


def _output_faults(part: Part, board: Board) -> Iterator[str]:
    """Why the output would never be stopped, would never start, or would rise past the stage's rating."""
    is_limited = any(row.rising and row.pin == part.design.output_sense for row in part.protections.values())
    trips = output_trips(part, board)
    if is_limited and not trips:
        yield (
            f"components: no divider from {OUTPUT_RAIL} takes {part.design.output_sense} to its level, "
            "so nothing would stop the output from rising"
        )
    for pin, trip in trips.items():
        if trip.high == 0:
            feeds = ", ".join(rail for rail in board.schematic.fed_by(pin) if rail != OUTPUT_RAIL)
            yield f"components: {feeds} holds {pin} above its level with no output, so the stage could never run"
    most = board.stage_values["voltage_rating"]
    volts = min((trip.expected for trip in trips.values()), default=board.operating[INPUT_RAIL])
    if volts > most:
        peak = highest_rail(part, board)
        yield f"stage.voltage_rating: {peak.net} reaches {volts:.3g} V ({peak.path}), but the stage takes {most:g} V"


def _crossed_supplies(board: Board) -> Iterator[str]:
    """The first supply, if any, that the board would let drive another."""
    schematic = board.schematic
    supplies = {net: volts for net, volts in board.operating.items() if net in schematic.rails}
    for source, volts in supplies.items():
        solution = schematic.network.solve(dict.fromkeys(supplies, 0.0) | {source: volts})
        for sink in sorted(supplies.keys() - {source}):
            if solution.amps(source, [sink]).value > _CROSS_AMPS:
                path = ", ".join(schematic.path(sink, source))
                yield (
                    f"operating.{source}: its {volts:g} V also reaches {sink}, through {path}, and both have a supply. "
                    "Leave the one that the board feeds out of [operating]"
                )
                return


def _overstress(part: Part, board: Board, stress: Stress, state: State) -> str:
    """Words a stress that is past its rating: where it comes from, and by which path."""
    schematic = board.schematic
    sources = [stress.net] if stress.net in state.held else schematic.fed_by(stress.net)
    source = max(sources, key=lambda rail: state.held.get(rail, 0.0), default=GROUND)
    volts = state.held.get(source, 0.0)
    if source in board.operating:
        start = f"operating.{source}: {volts:g} V"
    elif source == GROUND:
        start = "operating: the LED current"
    else:
        start = f"{state.place}: {source} at {volts:.3g} V"
    path = schematic.path(stress.net, source)
    through = f" (through {', '.join(path)})" if path and source != GROUND else ""
    if stress.name.startswith("pin "):
        low, high = part.pins[stress.net].rating or (0.0, 0.0)
        return f"{start} puts {stress.volts:.3g} V on {stress.name}, which is rated {low:g} V to {high:g} V{through}"
    component = board.components[stress.name]
    unit = "V" if component.is_capacitor else "W"
    load = f"{stress.value:.3g} {unit}, with {stress.net} at {stress.volts:.3g} V"
    return f"{start} is more than {stress.name} can take at its rating of {component.rating}: {load}{through}"
