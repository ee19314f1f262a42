"""What a board's design lets any bench do to its pins."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.hazards import back_feed_level, most_on_pin
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.fixture import Drive, Level, Loopback, Mode, NotApplicableError, Pulse, Resistor, levels

SOURCE_OHMS = 50.0  # of a generator
SOURCE_ERROR = 1.012  # a setpoint must be inside a rating by this much
_EDGES_IN_A_PULSE = 20  # time constants


@dataclass(frozen=True)
class Access:
    """Says which drives the board allows, whatever the station."""

    predictor: Predictor

    @cached_property
    def sentinels(self) -> frozenset[str]:
        """The pins that only watch a rail. While the strings are lit and whole, the loop does without them.

        Not so with several channels: each can latch off by itself, and only these pins then limit the output.
        """
        part = self.predictor.part
        schematic = self.predictor.board.schematic
        if part.channels > 1:
            return frozenset()
        watching = {*schematic.feeds(INPUT_RAIL), *schematic.feeds(OUTPUT_RAIL)} - {*part.design.in_the_loop}
        return frozenset(pin for pin in watching if part.pins[pin].kind == "sense" and not part.pins[pin].family)

    @cached_property
    def pwm_pins(self) -> list[str]:
        """The PWM inputs of the channels that have a string."""
        channels = self.predictor.board.schematic.channels
        return sorted({self.predictor.part.design.pwm.format(n=channel) for channel in channels})

    def power(self, mode: Mode) -> str:
        """The net through which the fixture powers the IC."""
        board = self.predictor.board
        return self.predictor.part.supply if mode == "pin" and board.power == INPUT_RAIL else board.power

    def check(self, mode: Mode, drives: Mapping[str, Drive]) -> None:
        """Raises NotApplicableError unless the board allows all these drives together."""
        no_pin_mode = self.predictor.no_pin_mode
        pins = self.predictor.part.pins
        if no_pin_mode and drives and mode == "pin":
            raise NotApplicableError(no_pin_mode)
        for net, drive in drives.items():
            if net not in pins:
                continue
            self._check_pin(mode, net, drive)
            if no_pin_mode and pins[net].kind not in ("supply", "control") and not self._may_force(net, drives):
                raise NotApplicableError(f"{no_pin_mode}; and with the stage on, {net} cannot be forced for this")

    def _may_force(self, pin: str, drives: Mapping[str, Drive]) -> bool:
        """Whether a pin may be forced with the stage on: only a sentinel, and only while PWM is steadily high.

        While PWM is low, some ICs regulate the output by its sentinel.
        """
        dimming = [drives.get(pwm) for pwm in self.pwm_pins if pwm != self.predictor.part.enable]
        return pin in self.sentinels and all(isinstance(drive, Level) and drive.volts for drive in dimming)

    def _check_pin(self, mode: Mode, pin: str, drive: Drive) -> None:
        board = self.predictor.board
        schematic = board.schematic
        if pin == self.predictor.part.supply:
            if pin != self.power(mode):
                raise NotApplicableError(f"{pin} is fed from {board.power}, and has no supply of its own")
            return
        if not (pin in board.links and schematic.is_low_ohmic(pin)):  # else its link is opened
            self._check_clamps(pin, max(levels(drive), default=0.0))
        if pin in board.links:
            return
        most = back_feed_level(board, pin)
        if max(levels(drive), default=0.0) > most:
            raise NotApplicableError(f"Above {most:.3g} V, {pin} would lift the host's rail: it has no link")
        if isinstance(drive, Resistor) and schematic.has(f"R_{pin}"):
            raise NotApplicableError(f"The board's own resistor on {pin} cannot be taken out: it has no link")
        if schematic.is_low_ohmic(pin) and pin not in board.operating and pin not in schematic.rails:
            raise NotApplicableError(f"{pin} cannot be forced with the board's low resistance on it: it has no link")
        farads = schematic.term(f"C_{pin}")
        lag = SOURCE_OHMS * farads.value if farads else 0.0
        is_too_brief = isinstance(drive, Pulse) and _EDGES_IN_A_PULSE * lag > drive.width
        if is_too_brief or (farads and isinstance(drive, Loopback)):
            raise NotApplicableError(f"The board's capacitor on {pin} would swallow so short a pulse: it has no link")

    def _check_clamps(self, pin: str, volts: float) -> None:
        """A pin that the board clamps never goes higher in use, and a source would burn the diode."""
        part, board = self.predictor.part, self.predictor.board
        diodes = [element.name for element in board.schematic.network.on(pin) if element.kind in ("diode", "zener")]
        rating = part.pins[pin].rating
        if diodes and rating and most_on_pin(part, board, pin) < SOURCE_ERROR * volts <= rating[1]:
            raise NotApplicableError(f"The board clamps {pin} below {volts:.3g} V, with {' and '.join(diodes)}")
