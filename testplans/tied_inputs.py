"""Inputs that the board ties together, as when one PWM line dims every channel, take one source between them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.schematic import LOW_OHMS
from bdbench.testplans.fixture import Drive, Fixture, Mode, NotApplicableError

_READINGS = "voltage", "current", "capture"


@lru_cache(maxsize=32)
def leaders(part: Part, board: Board) -> dict[str, str]:
    """For each input that is tied to another, the first pin of its group."""
    inputs = [name for name, pin in part.pins.items() if pin.kind == "control"]
    free = [pin for pin in inputs if pin not in board.links and pin not in board.strapped]
    found: dict[str, str] = {}
    for place, pin in enumerate(free):
        for earlier in free[:place]:
            ohms = board.schematic.ohms(pin, earlier) if earlier in board.schematic.neighbours(pin) else None
            if ohms is not None and ohms < LOW_OHMS:
                found[pin] = found.setdefault(earlier, earlier)
                break
    return found


class TiedInputs:
    """A fixture that drives a group by its first pin. A step may set them in turn, but not read while they differ."""

    def __init__(self, fixture: Fixture, leaders: Mapping[str, str]) -> None:
        self._fixture = fixture
        self._leaders = leaders
        self._asked: dict[str, Drive] = {}

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        self._asked = {pin: drive for pin, drive in drives.items() if pin in self._leaders}
        self._refuse_a_difference()
        self._fixture.set_up(mode, {self._leader(net): drive for net, drive in drives.items()}, load)

    def drive(self, net: str, drive: Drive | None) -> None:
        self._asked.pop(net, None)
        if drive and net in self._leaders:
            self._asked[net] = drive
        still_asked = [other for pin, other in self._asked.items() if self._leaders[pin] == self._leader(net)]
        self._fixture.drive(self._leader(net), drive or next(iter(still_asked), None))

    def fire(self, net: str) -> None:
        self._fixture.fire(self._leader(net))

    def is_loaded(self, net: str) -> bool:
        return self._fixture.is_loaded(self._leader(net))

    def __getattr__(self, name: str) -> Any:
        if name in _READINGS:
            self._refuse_a_difference()
        return getattr(self._fixture, name)

    def _leader(self, net: str) -> str:
        return self._leaders.get(net, net)

    def _refuse_a_difference(self) -> None:
        firsts: dict[str, str] = {}
        for pin, drive in self._asked.items():
            first = firsts.setdefault(self._leaders[pin], pin)
            if drive != self._asked[first]:
                raise NotApplicableError(f"The board ties {pin} to {first}, so they cannot be driven apart")
