"""A station: its instruments, and how each reaches the board. docs/station-files.md describes the keys."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, Field, InstanceOf

from bdbench.instruments.catalogue import CARDS, Card, Model, find_model
from bdbench.instruments.chambers import CHAMBERS
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.reading.files import Amps, File, InputError, Ohms, Table, Tolerance, Volts
from bdbench.reference_models.reading.quantities import parse_as
from bdbench.testplans.fixture import Loopback

HAND = "hand"  # the switch that a person is: each place for a lead, and each link, is one of its relays
HIGH_VOLTAGE = 60.0  # above it, a station must say that it is guarded
PROBE_VOLTS = 300.0  # assumed for a probe whose rating is not given, as is usual at 10×
Ground = Literal["power return", "signal ground", "sense ground"]
NAME = re.compile(r"[A-Za-z][\w-]*")


class Address(NamedTuple):
    """A connector or a relay: `psu.2`, `daq.203`, or just `dmm` where there is only one."""

    device: str
    number: int

    def __str__(self) -> str:
        return f"{self.device}.{self.number}"


def _address(text: object) -> Address:
    match = re.fullmatch(rf"({NAME.pattern})(?:\.(\d+))?", str(text).strip())
    if not match:
        raise ValueError(f"{text!r} is not an address; write it like 'psu.2' or 'dmm'")
    return Address(match[1], int(match[2] or 1))


@dataclass(frozen=True)
class Route:
    terminal: Address
    relay: Address | None = None

    def __str__(self) -> str:
        return f"{self.terminal} via {self.relay}" if self.relay else str(self.terminal)

    @property
    def by_hand(self) -> bool:
        return by_hand(self.relay)


def by_hand(relay: Address | None) -> bool:
    return relay is not None and relay.device == HAND


def _route(text: object) -> Route:
    terminal, _, relay = str(text).partition(" via ")
    return Route(_address(terminal), _address(relay) if relay else None)


At = Annotated[Address, BeforeValidator(_address)]
Routes = Annotated[
    tuple[Annotated[Route, BeforeValidator(_route)], ...],
    BeforeValidator(lambda routes: routes if isinstance(routes, list) else [routes]),
]


class Unit(Table):
    model: str
    resource: str
    cards: tuple[str, ...] = ()
    probe: float = Field(10, gt=0)
    probe_volts: Volts = PROBE_VOLTS
    safety_interlock: bool = False
    baud: int = Field(default=9600, gt=0)
    dtr_rts: bool = True
    calibration_due: date | None = Field(default=None, strict=True)

    @cached_property
    def kind(self) -> Model:
        return CHAMBERS.get(self.model) or find_model(self.model)


class Feed(Table):
    """Makes a fixed resistor the lower leg of a loopback. Its relay has a second pole, in series with this."""

    net: str
    resistance: Ohms
    capacitance: Annotated[float, BeforeValidator(partial(parse_as, unit="F")), Field(gt=0)]


class FixedResistor(Table):
    value: Ohms
    tolerance: Tolerance
    feed: Feed | None = None

    @property
    def loopback(self) -> Loopback | None:
        if not self.feed:
            return None
        share = self.value / (self.value + self.feed.resistance)
        return Loopback(share, share * self.feed.resistance * self.feed.capacitance)


class Divider(Table):
    """Resistors in series from a supply to ground. Tap 1 is the supply itself, and each tap takes several leads."""

    supply: At
    volts: Volts = Field(gt=0)
    resistors: tuple[Ohms, ...] = Field(min_length=1)

    @property
    def taps(self) -> dict[int, float]:
        ohms = self.resistors
        return {tap + 1: self.volts * sum(ohms[tap:]) / sum(ohms) for tap in range(len(ohms))}


class Crosspoints(Table):
    """A matrix or multiplexer card: each row can reach each column."""

    slot: At
    rows: tuple[At, ...]
    columns: tuple[str, ...]


class Bleeder(Table):
    resistance: Ohms
    off: At | None = None


class StringRelays(Table):
    open: At | None = None
    short: At | None = None
    shorted_leds: int = Field(0, ge=0)
    ground: At | None = None


class Lid(Table):
    """A switch that takes an input high while the guard is closed. It is read during a run, on its own link."""

    model: Literal["Numato8", "Numato16", "Numato32"]
    resource: str
    input: int = Field(default=0, ge=0, le=7)


class PowerRelay(Table):
    volts: Volts
    amps: Amps
    watts: Annotated[float, BeforeValidator(partial(parse_as, unit="W")), Field(gt=0)] = math.inf  # that it switches


class Leads(Table):
    """The most that the station's leads have. What it does not state is assumed."""

    metres: float = Field(default=1.5, gt=0, le=100)  # from a test point to the scope
    ohms: Ohms = 0.1  # from an instrument to a test point, with the relay
    ground_ohms: Ohms = 0.05  # of a return


ASSUMED_LEADS = Leads()
_CLIP_LEAD = {"volts": 300, "amps": 5}  # assumed


class Station(Table):
    name: str
    revision: Annotated[str, BeforeValidator(str)] = ""
    visa: str = "@py"
    high_voltage: bool = False
    kelvin: bool = False  # the meter and the scope touch each net with a contact of their own, and have a sense ground
    leads: Leads = ASSUMED_LEADS
    damping: dict[str, Ohms] = {}  # by net: a resistor at its test point, in the lead to the scope
    test_points: tuple[str, ...] = ()  # nets inside the board's networks. They go unused on a board without them
    lid: Lid | None = None
    safe_level: Volts = Field(1.0, gt=0, le=30)
    waive: dict[str, str] = {}
    instruments: dict[str, Unit]
    resistors: dict[str, FixedResistor] = {}
    dividers: dict[str, Divider] = {}
    wiring: dict[str, Routes]
    loose: tuple[At, ...] = ()
    returns: dict[str, str] = {}
    cards: tuple[Crosspoints, ...] = ()
    links: dict[str, At] = {}
    bleeders: dict[str, Bleeder] = {}
    strings: dict[str, StringRelays] = {}
    power_relays: dict[At, PowerRelay] = {}
    path: Path
    sha256: str
    file: InstanceOf[File]  # as it was written
    text: str = ""  # of a station that was built, and so is on no disk

    @cached_property
    def routes(self) -> dict[str, list[Route]]:
        """Every way to each net."""
        routes = {net: list(listed) for net, listed in self.wiring.items()}
        for card in self.cards:
            fitted = self.card(card.slot.device, card.slot.number)
            is_matrix = fitted is not None and fitted.kind == "matrix"
            for row, terminal in enumerate(card.rows, 1):
                for column, net in enumerate(card.columns, 1):
                    channel = 10 * row + column if is_matrix else column
                    relay = Address(card.slot.device, 100 * card.slot.number + channel)
                    routes.setdefault(net, []).append(Route(terminal, relay))
        return routes

    @property
    def can_be_simulated(self) -> bool:
        """Whether every instrument has an emulator. A user's own driver may come without one."""
        return all(unit.kind.make_emulator for unit in self.instruments.values())

    @cached_property
    def has_manual_leads(self) -> bool:
        return any(by_hand(relay) for _, relay in self.relays())

    def require_addresses(self) -> None:
        """Raises InputError if an instrument has none yet. Only a simulation can do without."""
        names = [name for name, unit in self.instruments.items() if not unit.resource.strip()]
        if names:
            raise InputError(f"{self.path}: instruments: enter the resource of {', '.join(names)}, or add --sim")

    def role(self, terminal: Address) -> str:
        if terminal.device in self.dividers:
            return "tap"
        if terminal.device in self.resistors:
            return "resistor"
        return self.instruments[terminal.device].kind.role

    def reaching(self, net: str, *roles: str) -> list[Route]:
        return [route for route in self.routes.get(net, []) if self.role(route.terminal) in roles]

    def read_backs(self, net: str) -> list[Address]:
        """The supplies and loads that are always across the net and ground."""
        wired = (route.terminal for route in self.reaching(net, "supply", "load") if not route.relay)
        return [terminal for terminal in wired if self.return_of(terminal) == GROUND]

    def can_read(self, net: str) -> bool:
        """Whether the net's voltage can be read without anyone moving a lead."""
        if any(not route.by_hand for route in self.reaching(net, "meter", "scope")):
            return True
        return bool(self.read_backs(net))

    def nets_of(self, terminal: Address) -> dict[str, Route]:
        """Each net that the terminal reaches, with its route there."""
        reached = {}
        for net, routes in self.routes.items():
            for route in routes:
                if route.terminal == terminal:
                    reached[net] = route
        return reached

    def return_of(self, terminal: Address) -> str:
        return self.returns.get(terminal.device, GROUND)

    def ground_of(self, terminal: Address) -> Ground:
        """Which lead takes a terminal's minus to the board's GND. A meter on no card has two leads of its own."""
        role = self.role(terminal)
        if role == "meter":
            relays = [route.relay for route in self.nets_of(terminal).values() if route.relay]
            is_in_a_rack = any(self.card(relay.device, relay.number // 100) for relay in relays)
            return "power return" if is_in_a_rack and not self.kelvin else "sense ground"
        return "signal ground" if self.kelvin and role not in ("supply", "load", "tap") else "power return"

    def card(self, switch: str, slot: int) -> Card | None:
        cards = self.instruments[switch].cards if switch in self.instruments else ()
        return CARDS.get(cards[slot - 1]) if 1 <= slot <= len(cards) else None

    def rating(self, relay: Address) -> PowerRelay | Card | None:
        """What the contacts can carry, or None if there is no such relay."""
        if by_hand(relay):
            return PowerRelay.model_validate(_CLIP_LEAD)
        unit = self.instruments.get(relay.device)
        if unit and relay.number in unit.kind.relays:
            return self.power_relays.get(relay) or PowerRelay(volts=unit.kind.relay_volts, amps=unit.kind.relay_amps)
        slot, channel = divmod(relay.number, 100)
        card = self.card(relay.device, slot)
        if card and channel in card.relays:
            return self.power_relays.get(relay) or card
        return None

    def relays(self) -> Iterator[tuple[str, Address]]:
        """Each relay, with the place in the file that uses it."""
        for net, routes in self.routes.items():
            for route in routes:
                if route.relay:
                    yield f"wiring.{net}", route.relay
        for pin, link in self.links.items():
            yield f"links.{pin}", link
        for net, bleeder in self.bleeders.items():
            if bleeder.off:
                yield f"bleeders.{net}", bleeder.off
        for name, string in self.strings.items():
            for relay in (string.open, string.short, string.ground):
                if relay:
                    yield f"strings.{name}", relay
