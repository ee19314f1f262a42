"""A board: what is soldered around the IC."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from bdbench.reference_models.components import Component, String, Text
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import Amps, Table, Volts
from bdbench.reference_models.reading.quantities import parse
from bdbench.reference_models.schematic import INPUT_RAIL, OUTPUT_RAIL, Schematic

__all__ = ["BOARD_SIDE", "GATE_CHARGE", "INPUT_RAIL", "OUTPUT_RAIL", "Board"]

BOARD_SIDE = ".board"  # after a pin's name: the far side of its link, where the components are
GATE_CHARGE = "gate_charge"  # the one key of [stage] that may be left out
_USUAL_GATE_CHARGE = 15e-9  # assumed: a FET of 100 V and 10 A


class Board(Table):
    """A board file as it has been read. docs/board-files.md describes each key."""

    name: str
    revision: Text = ""
    part: str
    assumptions: tuple[str, ...] = ()
    operating: dict[str, Volts]
    current_limits: dict[str, Amps]
    links: tuple[str, ...] = ()
    connectors: tuple[str, ...] = ()  # nets that only leave the board
    sense: dict[str, str] = {}  # by pin, the net at the top of its sense resistor
    components: dict[str, Component]
    stage: dict[str, Text]
    strings: dict[str, String]
    unobservable: dict[str, str] = {}  # as in a part file
    path: Path
    sha256: str
    _ic: Part = PrivateAttr()

    def __hash__(self) -> int:
        return hash(self.sha256)

    def around(self, part: Part, **changes: Any) -> "Board":
        """A copy of the board with this IC on it, with these fields changed, and with nothing yet solved.

        The IC is what tells the board's pins from its other nets.
        """
        fields = {name: getattr(self, name) for name in Board.model_fields}
        board = Board.model_construct(**fields | changes)
        board._ic = part
        return board

    @cached_property
    def schematic(self) -> Schematic:
        return Schematic(self._ic, self.components, self.strings, self.host_rails, self.sense)

    @cached_property
    def stage_values(self) -> dict[str, float]:
        return {key: parse(text).value for key, text in self.stage.items()}

    @property
    def gate_charge(self) -> float:
        """The coulombs that each switching FET takes from the IC in each period."""
        return self.stage_values.get(GATE_CHARGE, _USUAL_GATE_CHARGE)

    @cached_property
    def nets(self) -> set[str]:
        """Every net that a component or a string ends on."""
        nets: set[str] = set()
        for ends in self.ends.values():
            nets.update(ends)
        return nets

    @property
    def host_rails(self) -> dict[str, float]:
        """The host's supplies, as for a pull-up. They are on in both modes."""
        return {net: volts for net, volts in self.operating.items() if net != INPUT_RAIL and net not in self._ic.pins}

    @property
    def ends(self) -> dict[str, tuple[str, str]]:
        """The two nets of each component and string, by its place in the file."""
        components = {f"components.{name}": component.between for name, component in self.components.items()}
        strings = {f"strings.{name}": string.between for name, string in self.strings.items()}
        return components | strings

    @cached_property
    def strapped(self) -> frozenset[str]:
        """The supply and control pins whose level the board makes by itself, so that nothing drives them as it runs."""
        pins = set()
        for name, pin in self._ic.pins.items():
            if pin.kind not in ("supply", "control") or name in self.operating:
                continue
            # A pull-up or a pull-down on an input that the host switches only says what happens with no host.
            is_switched = name == self._ic.enable or (pin.family or name) == self._ic.design.pwm
            is_tied = self.schematic.is_low_ohmic(name) and pin.kind == "control"
            if is_tied or (self.schematic.fed_by(name) and not is_switched):
                pins.add(name)
        return frozenset(pins)

    @property
    def power(self) -> str:
        """The rail that the IC lives on while the board runs."""
        supply = self._ic.supply
        feeds = [rail for rail in self.schematic.fed_by(supply) if rail in self.operating]
        return feeds[0] if supply in self.strapped and feeds else supply
