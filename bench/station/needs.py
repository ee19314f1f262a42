"""What a board and its plan ask of a station, in nets, volts and amps. No instrument is named here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from bdbench.reference_models.board import BOARD_SIDE, INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.hazards import Peak, rail_peaks
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.quantities import Quantity
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.fittings import leds_to_short, loopbacks, most_load_amps
from bdbench.testplans.fixture import Loopback
from bdbench.testplans.unpowered.visits import SHUNT_OHMS

_USUAL_RAIL_AMPS = 0.1  # for a rail that the board file gives no current limit
_MOST_INNER_NETS = 24  # three more matrix cards


@dataclass(frozen=True)
class Rail:
    volts: float
    amps: float


@dataclass(frozen=True)
class Bias:
    """Pins that rest at one level, and so can share a source."""

    pins: tuple[str, ...]
    volts: float


@dataclass(frozen=True)
class StandIn:
    """A resistor or a loopback that takes the place of the board's network on a pin."""

    pin: str
    what: float | Loopback
    returns_to: str = GROUND


@dataclass(frozen=True)
class StringNeeds:
    shorted_leds: int
    surge: float  # the most amps that any of its faults sends through a relay
    shorted_watts: float  # what the relay across the shorted LEDs switches
    can_be_grounded: bool


@dataclass(frozen=True)
class Needs:
    part: Part
    board: Board
    peaks: Mapping[str, float]  # the most volts on each net that an instrument has to reach
    rails: Mapping[str, Rail]
    biases: tuple[Bias, ...]
    stand_ins: tuple[StandIn, ...]
    strings: Mapping[str, StringNeeds]
    load_amps: float
    inner_nets: Mapping[str, float]  # those between the board's components, each with the most volts on it

    @property
    def highest(self) -> float:
        return max(self.peaks[INPUT_RAIL], self.peaks[OUTPUT_RAIL])

    @property
    def pins(self) -> list[str]:
        """The pins that can be forced."""
        return [net for net in self.peaks if net in self.part.pins]

    @property
    def probed(self) -> list[str]:
        """The nets whose waveforms matter. A rail from a supply has none, unless a string hangs on it."""
        ends: set[str] = set()
        for string in self.board.strings.values():
            ends.update(string.between)
        return [net for net in self.peaks if net in self.part.pins or net in ends or net not in self.rails]

    @property
    def shunt_tops(self) -> list[str]:
        """Where the meter must be to read a sense resistor without the link that lies between it and its pin."""
        loads = {pin: self.board.schematic.term(f"Rsource_{pin}") for pin in self.board.links}
        return [pin + BOARD_SIDE for pin, ohms in loads.items() if ohms and ohms.value < SHUNT_OHMS]

    @property
    def bled(self) -> list[str]:
        """The rails that need a bleeder. Under a string that hangs on the input, the output falls with that."""
        anodes = {string.between[0] for string in self.board.strings.values()}
        return [*self.rails, OUTPUT_RAIL] if OUTPUT_RAIL in anodes else list(self.rails)

    @property
    def load_return(self) -> str | None:
        """The cathode of a lone string on the output, which an electronic load can stand in for."""
        strings = list(self.board.strings.values())
        if len(strings) == 1 and strings[0].between[0] == OUTPUT_RAIL:
            return strings[0].between[1]
        return None


def needs_of(part: Part, board: Board) -> Needs:
    predictor = Predictor(part, board)
    peaks = peaks_of(part, board)
    strings = {name: _string_needs(predictor, name, peaks) for name in board.strings}
    return Needs(
        part=part,
        board=board,
        peaks=peaks,
        rails=rails_of(part, board),
        biases=_biases(part, board),
        stand_ins=_stand_ins(part, board),
        strings=strings,
        load_amps=most_load_amps(predictor),
        inner_nets=_inner_nets(board, peaks),
    )


def _inner_nets(board: Board, peaks: Mapping[str, float]) -> dict[str, float]:
    """The nets that only the unpowered tests need, with those of the sense resistors first.

    Each is taken to reach the highest of the nets that it is joined to.
    """
    schematic = board.schematic
    nets = {schematic.network.node(net) for net in board.nets} - {GROUND, *peaks}
    in_order = sorted(nets, key=lambda net: (net not in schematic.sense_nets.values(), net))
    volts = {}
    for net in in_order[:_MOST_INNER_NETS]:
        volts[net] = max((peaks.get(other, 0.0) for other in schematic.neighbours(net)), default=0.0)
    return volts


def rails_of(part: Part, board: Board) -> dict[str, Rail]:
    """The nets that take a supply: the IC's own, the input, and those that the host would feed."""
    volts = {part.supply: max(_levels(part, board, part.supply)), INPUT_RAIL: board.operating[INPUT_RAIL]}
    volts |= board.host_rails
    return {net: Rail(level, board.current_limits.get(net, _USUAL_RAIL_AMPS)) for net, level in volts.items()}


def peaks_of(part: Part, board: Board) -> dict[str, float]:
    """The most volts on each pin, each rail and each end of a string."""
    peaks = {name: pin.rating[1] for name, pin in part.pins.items() if pin.rating}
    stage = {net: peak.volts for net, peak in stage_peaks(part, board).items()}
    return peaks | stage | board.host_rails


def stage_peaks(part: Part, board: Board) -> dict[str, Peak]:
    """The most that the input, the output and the strings' cathodes reach.

    An output that no protection bounds is a buck's, which rises to the input. A cathode can rise to the output.
    """
    peaks = rail_peaks(part, board)
    supplied = next(peak for peak in peaks if peak.net == INPUT_RAIL)
    unbounded = Peak(OUTPUT_RAIL, supplied.volts, f"from {supplied.path}")
    bounded = [peak for peak in peaks if peak.net == OUTPUT_RAIL]
    output = max(bounded, key=lambda peak: peak.volts, default=unbounded)
    stage = {INPUT_RAIL: supplied, OUTPUT_RAIL: output}
    for string in board.strings.values():
        for net in string.between:
            if net not in (GROUND, *stage, *part.pins):
                stage[net] = Peak(net, output.volts, f"with its LEDs shorted, as {OUTPUT_RAIL} does: {output.path}")
    return stage


def _settings(part: Part) -> Iterator[tuple[str, Quantity]]:
    """Every level that the part's tables put on a pin."""
    tables: list[Conditions] = []
    for parameter in part.parameters.values():
        tables += parameter.test
    tables += part.protections.values()
    tables += [signal.off for signal in part.signals.values() if signal.off]
    tables += [reset.by for reset in part.resets.values()]
    settings = list(part.pin_mode)
    for table in tables:
        settings += table.before + table.then
    for pin, text in settings:
        if pin in part.pins:
            yield pin, part.level(pin, text)


def _levels(part: Part, board: Board, net: str) -> list[float]:
    volts = [level.value for pin, level in _settings(part) if pin == net and level.unit == "V"]
    return [*volts, board.operating.get(net, 0.0)]


def _biases(part: Part, board: Board) -> tuple[Bias, ...]:
    """The pins that are held in pin mode or on the running board. The same pin of every channel shares a source."""
    resting = [(pin, part.level(pin, text)) for pin, text in part.pin_mode]
    levels = [(pin, level.value) for pin, level in resting if level.unit == "V"]
    levels += [(pin, volts) for pin, volts in board.operating.items() if pin in part.pins]
    families: dict[str, dict[str, float]] = {}
    for pin, volts in levels:
        if pin != part.supply:
            family = families.setdefault(part.pins[pin].family or pin, {})
            family[pin] = max(volts, family.get(pin, 0.0))
    return tuple(Bias(tuple(family), max(family.values())) for family in families.values())


def _stand_ins(part: Part, board: Board) -> tuple[StandIn, ...]:
    resistors = dict.fromkeys((pin, level.value) for pin, level in _settings(part) if level.unit == "Ω")
    found = [StandIn(pin, ohms, _far_end(part, board, pin)) for pin, ohms in resistors]
    for pin, loops in loopbacks(part).items():
        found += [StandIn(pin, loop) for loop in loops]
    return tuple(found)


def _far_end(part: Part, board: Board, pin: str) -> str:
    """The net that a stand-in resistor on this pin goes to.

    On an open-drain flag it is the pull-up, to a rail that the pin can take. Any other goes to ground.
    """
    rating = part.pins[pin].rating
    is_a_flag = part.pins[pin].kind == "output" and pin in part.outputs and part.outputs[pin].running == "low"
    if not (is_a_flag and rating):
        return GROUND
    for net, rail in rails_of(part, board).items():
        if net != INPUT_RAIL and rail.volts <= rating[1]:
            return net
    return GROUND


def _string_needs(predictor: Predictor, name: str, peaks: Mapping[str, float]) -> StringNeeds:
    """What the faults of one string ask of its relays.

    The output capacitor empties itself through what is left of the string, or through all of a grounded one.
    """
    string = predictor.board.strings[name]
    shorted = leds_to_short(predictor, name)
    left = max(1, string.leds - shorted)
    surge = string.current + shorted * string.forward / (left * string.resistance)
    shorted_watts = surge * shorted * string.forward
    can_be_grounded = string.between[0] == OUTPUT_RAIL
    if can_be_grounded:
        surge = max(surge, string.amps_at(peaks[OUTPUT_RAIL]))
    return StringNeeds(shorted, surge, shorted_watts, can_be_grounded)
