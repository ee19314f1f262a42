"""What one fault of a board can put on an instrument: the input or the output, on a net that it is connected to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bdbench.bench.station.model import Address, Station
from bdbench.bench.station.needs import stage_peaks
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.access import Access
from bdbench.testplans.board.first_power import trial_input
from bdbench.testplans.checks import matches
from bdbench.testplans.unpowered.steps import SHORTS

_SOURCES = ("generator", "supply", "smu")
_READERS = ("scope", "meter")


@dataclass(frozen=True)
class Exposure:
    """An instrument that one fault would take past its rating."""

    words: str
    is_looked_for: bool  # by the unpowered tests, before there is any power
    is_harmful_at_first_power: bool

    @property
    def is_refused(self) -> bool:
        """Whether nothing could find the fault before it did the harm."""
        return self.is_harmful_at_first_power and not self.is_looked_for

    def __str__(self) -> str:
        if self.is_looked_for:
            return f"{self.words}. The unpowered tests look for that first"
        return f"{self.words}. No unpowered test looks for that: it needs an SMU and a meter on both nets"


@dataclass(frozen=True)
class _Fault:
    words: str
    source: str  # the net that it brings the voltage from
    is_stiff: bool  # no resistor is left to hold the current down, so it would also overpower a source


def exposures(part: Part, board: Board, station: Station) -> list[Exposure]:
    """One for each net and kind of instrument, by the worst fault."""
    volts = _live_nets(part, board)
    driven = _driven_under_power(part, board)
    first_share = trial_input(board)[0] / board.operating[INPUT_RAIL]
    found: dict[tuple[str, str], Exposure] = {}
    for net in sorted(station.routes.keys() - stage_peaks(part, board).keys()):
        for fault in sorted(_faults_onto(part, board, net, volts), key=lambda fault: -volts[fault.source]):
            roles = _READERS + _SOURCES if fault.is_stiff and net in driven else _READERS
            for route in station.reaching(net, *roles):
                most, rating = _rating(station, route.terminal)
                level = volts[fault.source]
                if level > most:
                    words = f"{fault.words} would put {level:.3g} V on {net}, and so on {route.terminal}, {rating}"
                    is_early = fault.source != OUTPUT_RAIL and first_share * level > most
                    exposure = Exposure(f"wiring.{net}: {words}", _is_tested(station, net, fault.source), is_early)
                    found.setdefault((net, station.role(route.terminal)), exposure)
    return list(found.values())


def _live_nets(part: Part, board: Board) -> dict[str, float]:
    """The nets that carry the stage's voltages, with the most on each."""
    peaks = stage_peaks(part, board)
    volts = {rail: peaks[rail].volts for rail in (INPUT_RAIL, OUTPUT_RAIL)}
    if board.power == INPUT_RAIL:
        volts[part.supply] = Predictor(part, board, board.operating)(part.supply).high
    return volts


def _driven_under_power(part: Part, board: Board) -> set[str]:
    """The nets that the interlock lets a source stay on while the input is on."""
    access = Access(Predictor(part, board))
    nets = {name for name, pin in part.pins.items() if pin.kind == "control"} | board.host_rails.keys()
    return nets | access.sentinels if access.predictor.no_pin_mode else nets


def _faults_onto(part: Part, board: Board, net: str, live: dict[str, float]) -> Iterator[_Fault]:
    if net in live:
        return
    for name, component in board.components.items():
        if net in component.between:
            for source in live.keys() & component.between:
                yield _Fault(f"a short across {name}", source, is_stiff=True)
    for source in live.keys() & part.pins.keys():
        if net in part.pins and _are_side_by_side(part, net, source):
            yield _Fault(f"a solder bridge to {source}", source, is_stiff=True)
    if net in part.pins:
        for source in sorted(live.keys() & board.schematic.fed_by(net)):
            yield _Fault(f"a missing part in the divider from {source}", source, is_stiff=False)


def _are_side_by_side(part: Part, first: str, second: str) -> bool:
    """The two rows of a package end opposite each other, where no bridge can form."""
    lower, higher = sorted((part.pins[first].number, part.pins[second].number))
    return higher == lower + 1 and lower != len(part.pins) // 2


def _rating(station: Station, terminal: Address) -> tuple[float, str]:
    """The volts that the connector takes from outside, and that in words."""
    unit = station.instruments[terminal.device]
    if unit.kind.role == "scope":
        return unit.probe_volts, f"whose probe takes {unit.probe_volts:g} V"
    if unit.kind.role == "meter":
        return unit.kind.input_volts, f"which takes {unit.kind.input_volts:g} V"
    # No figure for a source is at hand. Each is assumed to take what it can give.
    volts = unit.kind.outputs[terminal.number].high
    if unit.kind.role == "smu" and math.isfinite(unit.kind.input_volts):
        volts = unit.kind.input_volts
    return volts, f"which is assumed to take {volts:g} V"


def _is_tested(station: Station, net: str, source: str) -> bool:
    """Whether the station reads between these two nets before it powers them."""
    if station.has_manual_leads or matches(SHORTS, station.waive):
        return False
    return all(station.reaching(end, "smu") and station.reaching(end, "meter") for end in (net, source))
