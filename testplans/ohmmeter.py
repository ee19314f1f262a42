"""What the unpowered tests need from a bench: a small voltage on one net, its current, and the volts on any other."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bdbench.reference_models.board import Board
from bdbench.testplans.waveforms import Reading

TEST_VOLTS = 0.2  # no silicon junction conducts at this, either way
_MOST_AMPS = 0.1
METER_OHMS = 10e6


def most_amps(board: Board) -> float:
    """The most current for an unpowered test: half the watts of any resistor that the test's volts could overload."""
    amps = _MOST_AMPS
    for component in board.components.values():
        ohms = component.window.low
        if component.is_resistor and ohms and TEST_VOLTS**2 / ohms > component.limit / 2:
            amps = min(amps, float(f"{math.sqrt(component.limit / 2 / component.window.high):.2g}"))
    return amps


@dataclass(frozen=True)
class Reach:
    """What a station can touch, and what it has of its own on the board's nets."""

    nets: frozenset[str]  # those that it can both force and sense
    sensed: frozenset[str]  # those that it can sense, with the board's side of some links among them
    guards: frozenset[str]  # those that it can ground
    links: frozenset[str]  # the pins whose link it can open
    bleeders: tuple[tuple[str, float], ...]  # each net with its ohms
    switched_bleeders: frozenset[str]
    loaded: frozenset[str]  # those with an instrument on them for good, whose impedance is not known
    kelvin: bool  # it forces and senses through separate contacts
    shared_ohms: float = 0.0  # the most, of a return that the meter shares with the source


@dataclass(frozen=True)
class Setup:
    """How the fixture stands for a reading."""

    net: str  # the one that is forced
    guard: str | None = None  # one that is grounded meanwhile
    unbled: frozenset[str] = frozenset()  # those whose bleeders are out
    link_open: bool = False  # the forced pin is parted from its components


class Point(NamedTuple):
    """The source's own reading, at a time on its own clock."""

    time: float
    volts: Reading
    amps: Reading


class Ohmmeter(Protocol):
    """A source that is limited to what no unpowered board can be harmed by, and a meter. A `quick` reading has hum."""

    @property
    def reach(self) -> Reach: ...

    def force(self, setup: Setup, volts: float, amps: float) -> None:
        """Takes the source to a net, with `amps` as its limit."""

    def read(self, *, quick: bool) -> Point: ...

    def sense(self, net: str, up_to: float, *, quick: bool) -> Reading:
        """Takes the meter to a net, which it then loads with METER_OHMS until it moves on."""

    def wait(self, seconds: float) -> None: ...

    def release(self) -> None:
        """Switches the source off, and puts every relay back to rest."""
