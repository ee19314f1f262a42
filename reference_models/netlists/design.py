"""What follows from a board and its IC, for the draft and for the example that it is scaled from."""

import math
from contextlib import suppress
from dataclasses import dataclass

from bdbench.reference_models.board import INPUT_RAIL, Board
from bdbench.reference_models.board_file import load_board
from bdbench.reference_models.components import String
from bdbench.reference_models.part import Part, load_part, part_names
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError


@dataclass(frozen=True)
class Design:
    part: Part
    board: Board

    @property
    def predict(self) -> Predictor:
        return Predictor(self.part, self.board, self.board.operating)

    @property
    def string(self) -> String:
        return next(iter(self.board.strings.values()))

    @property
    def string_volts(self) -> float:
        return self.string.leds * self.string.forward

    @property
    def vin(self) -> float:
        return self.board.operating[INPUT_RAIL]

    @property
    def input_amps(self) -> float:
        """The input current, if there were no losses."""
        watts = sum(string.leds * string.forward * string.current for string in self.board.strings.values())
        return watts / self.vin

    @property
    def switch_ohms(self) -> float | None:
        sensed = self.board.schematic.term("Rsense_CS") if "CS" in self.part.pins else None
        return sensed.value if sensed else None

    def led_amps(self, channel: int) -> float | None:
        """The current that the board sets, or None if it lacks a resistor, which the board file's reader will name."""
        with suppress(InputError):
            amps = self.predict(self.part.design.led_current.replace("{n}", str(channel))).expected
            return amps if 1e-4 < amps < 100 else None
        return None

    def boost_load(self) -> float:
        """The strings' power, as a share of what the switch passes at its current limit. 0 if that is not known."""
        cuts = [row for row in self.part.protections.values() if row.pin == "CS" and row.action == "pulse"]
        with suppress(InputError, IndexError, ZeroDivisionError):
            peak = self.predict(f"(({cuts[0].level}) - V_CS) / Rsense_CS").low
            duty = max(1 - self.vin / self.string_volts, 0.0)
            ripple = self.vin * duty / self.board.stage_values["inductance"] / self.predict("frequency").low
            mean = peak - ripple / 2 if ripple < peak else peak**2 / (2 * ripple)
            return self.input_amps / mean
        return 0.0

    def release_volts(self) -> float | None:
        """The input at which the slowest die leaves under-voltage lock-out."""
        for row in self.part.protections.values():
            if not row.rising and row.pin in self.board.schematic.feeds(INPUT_RAIL):
                volts = self.predict.rail_at(INPUT_RAIL, row.pin, row.release_level or row.level).high
                return volts if 1 < volts < 1e3 else None
        return None

    def rating_across(self, *nets: str) -> float:
        """The lowest voltage rating among the capacitors between these nets, or infinity if none states one."""
        network = self.board.schematic.network
        ends = {network.node(net) for net in nets}
        capacitors = [element for element in network.on(nets[0]) if element.kind == "capacitor"]
        across = [element for element in capacitors if {element.first, element.second} == ends]
        return min((self.board.components[element.name].limit for element in across), default=math.inf)


def example_for(part: Part) -> Design:
    """The part's example board. A sibling borrows that of the shipped part that has its controller."""
    names = sorted(part_names(), key=lambda name: name != part.name)
    shipped = next(other for other in map(load_part, names) if other.controller == part.controller)
    return Design(shipped, load_board(shipped))
