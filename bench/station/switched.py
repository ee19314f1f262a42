"""Lays out a station whose relays do everything: a matrix takes the scope, the meter and the sources to every pin."""

import math
from collections import defaultdict
from collections.abc import Sequence

from bdbench.bench.station.draft import Draft, next_e12, ohms
from bdbench.bench.station.model import PROBE_VOLTS, Address
from bdbench.bench.station.needs import Bias, Needs, Rail, StandIn
from bdbench.bench.station.stock import LackingError, Stock
from bdbench.instruments.catalogue import CARDS, Model, Role
from bdbench.instruments.drivers.keysight34970 import SLOTS
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reports.formatting import quantity
from bdbench.testplans.fixture import Loopback

_CARD_VOLTS = min(card.volts for card in CARDS.values())
_CARD_AMPS = min(card.amps for card in CARDS.values())
_CARD_WATTS = min(card.watts for card in CARDS.values())
_ROWS = 4  # of a matrix card
_COLUMNS = 8
_CHANNELS = 20  # of any other card
_ROAMING = 2  # generator channels for the pins under test
_PROBES_AT_ONCE = 2  # on nets beyond the cards' rating: both ends of a string
_MARGIN = 1.25
_RATED_VOLTS = (100, 200, 300, 500, 1000, 2000)
_RATED_AMPS = (1, 3, 5, 10, 20, 50, 100)
_RATED_WATTS = (30, 60, 100, 150, 300, 500, 1000)
_BIAS_AMPS = 0.01
_BLEEDER_WATTS = 10.0
_BLEEDER_AMPS = 0.2
_SMALL_BLEEDER = 10e3  # ohms, on a rail with only a few microfarads
_GUARD = Address("guard", 1)
_LOOPBACK_OHMS = 1e3  # a gate drive can carry two, and the matrix's capacitance slows it little


def lay_out(needs: Needs, stock: Stock, draft: Draft) -> None:
    """Writes the wiring into the draft. Raises LackingError, but a missing meter, SMU or load is only left out."""
    _Layout(needs, stock, draft).write()


class _Layout:
    def __init__(self, needs: Needs, stock: Stock, draft: Draft) -> None:
        self._needs = needs
        self._stock = stock
        self._draft = draft
        self._wiring: defaultdict[str, list[str]] = defaultdict(list)
        self._slots: list[Address] = []  # those that are still empty
        self._relays: list[Address] = []  # those that are still free
        self._cards: defaultdict[str, list[str]] = defaultdict(list)
        self._peaks = {**needs.peaks, **needs.inner_nets, **dict.fromkeys(needs.shunt_tops, 0.0)}
        self._has_in_circuit = False

    def write(self) -> None:
        needs = self._needs
        draft = self._draft
        draft.table("resistors", "each stands in for the board's network on a pin, and sits at the board")
        draft.table("wiring", "with every relay at rest, no source reaches the IC")
        draft.table("links", "normally closed")
        draft.table("bleeders", "to GND, through a normally closed relay")
        draft.table("strings", "`open` is normally closed and in series; `short` and `ground` are normally open")
        draft.table("power_relays", "the card drives only their coils; buy them for these DC ratings")
        self._supplies()
        for bias in needs.biases:
            self._bias(bias)
        for number, stand_in in enumerate(needs.stand_ins, 1):
            self._stand_in(number, stand_in)
        self._load()
        for pin in needs.board.links:
            draft.set("links", pin, self._relay())
        self._bleeders()
        self._strings()
        self._sources()
        self._scope()
        self._meter()
        for net, routes in self._wiring.items():
            draft.set("wiring", net, routes if len(routes) > 1 else routes[0])
        for name, cards in self._cards.items():
            draft.unit_keys[name]["cards"] = cards

    def _supplies(self) -> None:
        """Wires a supply to each rail through a relay. One that is off would hide the board behind its capacitor."""
        for net, rail in self._needs.rails.items():
            supply = self._stock.spelt(self._stock.supply(net, rail))
            self._wiring[net].append(f"{supply} via {self._relay(rail.volts, rail.amps)}")

    def _bias(self, bias: Bias) -> None:
        """Wires one source to the pins: a generator, which can also sink and pulse, or beyond its range a supply."""
        source = self._stock.take("generator", lambda model, channel: model.outputs[channel].high >= bias.volts)
        source = source or self._stock.supply(bias.pins[0], Rail(bias.volts, _BIAS_AMPS))
        for pin in bias.pins:
            self._wiring[pin].append(f"{self._stock.spelt(source)} via {self._relay()}")

    def _stand_in(self, number: int, stand_in: StandIn) -> None:
        what = stand_in.what
        if isinstance(what, Loopback):
            name = f"loopback{number}"
            upper = _LOOPBACK_OHMS * (1 - what.share)
            outputs = self._needs.part.outputs
            gate = next(pin for pin, output in outputs.items() if output.running == "switching")
            feed = {"net": gate, "resistance": ohms(upper), "capacitance": quantity(what.lag / what.share / upper, "F")}
            keys = {"value": ohms(_LOOPBACK_OHMS - upper), "tolerance": "0.1 %", "feed": feed}
            self._draft.set("resistors", name, keys, "its relay has a second pole, in the feed")
        else:
            name = f"r{number}"
            self._draft.set("resistors", name, {"value": ohms(what), "tolerance": "0.01 %"})
        if stand_in.returns_to != GROUND:
            self._draft.set("returns", name, stand_in.returns_to)
        self._wiring[stand_in.pin].append(f"{name} via {self._relay()}")

    def _load(self) -> None:
        needs = self._needs
        volts = needs.peaks[OUTPUT_RAIL]
        if not needs.load_return:
            return
        load = self._stock.take("load", lambda model, _: model.input_volts >= volts)
        if load:
            self._wiring[OUTPUT_RAIL].append(f"{load.device} via {self._relay(needs.highest, needs.load_amps)}")
            self._draft.set("returns", load.device, needs.load_return)

    def _bleeders(self) -> None:
        """Sizes each bleeder to stay in for good, as it would if the relays dropped out with the supply still on."""
        needs = self._needs
        for net in needs.bled:
            volts = needs.rails[net].volts if net in needs.rails else needs.peaks[net]
            resistance = _SMALL_BLEEDER
            if net in (INPUT_RAIL, OUTPUT_RAIL):
                resistance = next_e12(max(volts**2 / _BLEEDER_WATTS, volts / _BLEEDER_AMPS))
            keys = {"resistance": ohms(resistance), "off": self._relay(volts)}
            self._draft.set("bleeders", net, keys, f"it takes {volts**2 / resistance:.2g} W")

    def _strings(self) -> None:
        for name, string in self._needs.strings.items():
            uses = ["open", "short", "ground"] if string.can_be_grounded else ["open", "short"]
            volts = self._needs.highest
            watts = max(volts * self._needs.board.strings[name].current, string.shorted_watts)
            relays = {use: self._relay(volts, string.surge, watts) for use in uses}
            self._draft.set("strings", name, relays | {"shorted_leds": string.shorted_leds})

    def _sources(self) -> None:
        """Takes generators and the SMU through the matrix to every pin, since any may be the one under test.

        An odd channel of the last generator comes free.
        """
        stock = self._stock
        rows = [self._required("generator") for _ in range(_ROAMING)]
        rows += stock.free("generator")[: _ROWS - _ROAMING - 1]
        smu = stock.take("smu")
        if smu:
            rows.append(smu)
            self._draft.unit_keys[smu.device]["safety_interlock"] = True
        self._matrix(rows, self._needs.pins)
        if smu:
            self._in_circuit(smu)

    def _in_circuit(self, smu: Address) -> None:
        """Takes the SMU to the nets that are not pins, and a guard to those and to the IC's rails that feed a pin."""
        needs = self._needs
        if needs.inner_nets:
            self._draft.set("", "test_points", list(needs.inner_nets))
        self._draft.set("resistors", _GUARD.device, {"value": "0.1 Ω", "tolerance": "50 %"}, "just a wire to GND")
        nets = [net for net in self._peaks if net not in needs.pins and net not in needs.shunt_tops]
        beyond = self._beyond_the_cards(nets)
        for net in beyond:
            for connector in (smu, _GUARD):
                self._wiring[net].append(f"{connector.device} via {self._relay(self._peaks[net])}")
        self._matrix([smu, _GUARD], [net for net in nets if net not in beyond])
        for pin in (needs.part.supply, needs.part.regulator):
            if pin and needs.board.schematic.feeds(pin):
                self._wiring[pin].append(f"{_GUARD.device} via {self._relay()}")
        self._has_in_circuit = True

    def _scope(self) -> None:
        first = self._required("scope")
        channels = [Address(first.device, number + 1) for number in range(self._stock.model(first).channels)]
        nets = self._needs.probed
        beyond = self._beyond_the_cards(nets)
        count = min(len(beyond), _PROBES_AT_ONCE)
        for channel in channels[:count]:
            self._by_power_relays(channel, nets)
        self._matrix(channels[count:], [net for net in nets if net not in beyond])
        volts = self._highest(nets)
        if volts > PROBE_VOLTS:
            self._draft.unit_keys[first.device]["probe_volts"] = f"{_rating(volts, _RATED_VOLTS):g} V"

    def _meter(self) -> None:
        meter = self._stock.take("meter")
        if not meter:
            return
        # The rails come first: whatever else is wrong with the file, `off` must find them.
        nets = sorted(self._needs.peaks, key=lambda net: net in self._needs.part.pins)
        if self._has_in_circuit:
            nets += [*self._needs.inner_nets, *self._needs.shunt_tops]
        if self._beyond_the_cards(nets):
            self._by_power_relays(meter, nets)
            return
        for first in range(0, len(nets), _CHANNELS):
            self._card("multiplexer", [meter], nets[first : first + _CHANNELS])

    def _highest(self, nets: Sequence[str]) -> float:
        return max(self._peaks[net] for net in nets)

    def _beyond_the_cards(self, nets: Sequence[str]) -> list[str]:
        return [net for net in nets if self._peaks[net] > _CARD_VOLTS]

    def _by_power_relays(self, connector: Address, nets: Sequence[str]) -> None:
        """Takes the connector to each net through a relay of its own.

        While it is on the highest net, each of its open relays has to stand that voltage.
        """
        volts = self._highest(nets)
        for net in nets:
            self._wiring[net].append(f"{self._stock.spelt(connector)} via {self._relay(volts)}")

    def _matrix(self, rows: Sequence[Address], nets: Sequence[str]) -> None:
        if not rows:
            return
        for first in range(0, len(nets), _COLUMNS):
            self._card("matrix", rows[:_ROWS], nets[first : first + _COLUMNS])

    def _card(self, kind: str, rows: Sequence[Address], columns: Sequence[str]) -> None:
        self._draft.card(str(self._slot(kind)), [self._stock.spelt(row) for row in rows], list(columns))

    def _relay(self, volts: float = 0.0, amps: float = 0.0, watts: float = 0.0) -> str:
        """The next free channel. For more than its contacts take, it drives the coil of a power relay.

        `watts` is what it switches under load. Most relays move only while their source is off.
        """
        if not self._relays:
            slot = self._slot("relays")
            self._relays = [Address(slot.device, 100 * slot.number + number + 1) for number in range(_CHANNELS)]
        relay = str(self._relays.pop(0))
        if volts > _CARD_VOLTS or _MARGIN * amps > _CARD_AMPS or _MARGIN * watts > _CARD_WATTS:
            ratings = {"volts": f"{_rating(volts, _RATED_VOLTS):g} V", "amps": f"{_rating(amps, _RATED_AMPS):g} A"}
            if watts:
                ratings["watts"] = f"{_rating(watts, _RATED_WATTS):g} W"
            self._draft.set("power_relays", relay, ratings)
        return relay

    def _slot(self, kind: str) -> Address:
        """Fits a card of this kind, and returns its slot."""
        if not self._slots:
            mainframe = self._required("switch", takes_cards=True)
            self._slots = [Address(mainframe.device, number + 1) for number in range(SLOTS)]
        slot = self._slots.pop(0)
        card = next(name for name in self._stock.model(slot).cards if CARDS[name].kind == kind)
        self._cards[slot.device].append(card)
        return slot

    def _required(self, role: Role, takes_cards: bool = False) -> Address:
        def suits(model: Model, channel: int) -> bool:
            return bool(model.cards) == takes_cards

        connector = self._stock.take(role, suits)
        if connector:
            return connector
        raise LackingError(f"another {'switch mainframe' if takes_cards else role} is needed")


def _rating(stress: float, sold: Sequence[int]) -> float:
    """The smallest rating on sale that leaves a margin, or beyond them all the rating that is needed."""
    needed = _MARGIN * stress
    for size in sold:
        if size >= needed:
            return size
    return math.ceil(needed)
