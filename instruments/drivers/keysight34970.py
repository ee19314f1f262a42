"""Keysight 34970A, 34972A and DAQ970A mainframes as relay switches, after the 34970A/34972A command reference."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from bdbench.instruments.drivers.scpi import ScpiDriver
from bdbench.instruments.links import Link

SLOTS = 3


@dataclass(frozen=True)
class Card:
    """A plug-in card.

    A relay's channel is 100 × its slot plus its number. On a matrix, the number is row, then column.
    """

    kind: Literal["multiplexer", "relays", "matrix"]
    relays: tuple[int, ...]
    volts: float
    amps: float
    watts: float = 50.0  # that a contact switches: the 34903A's figure in the user's guide, and assumed for the others


_TWENTY_RELAYS = tuple(range(1, 21))
_FOUR_BY_EIGHT = (*range(11, 19), *range(21, 29), *range(31, 39), *range(41, 49))
_MULTIPLEXER = Card("multiplexer", _TWENTY_RELAYS, 300.0, 1.0)
_RELAYS = Card("relays", _TWENTY_RELAYS, 300.0, 1.0)
_MATRIX = Card("matrix", _FOUR_BY_EIGHT, 300.0, 1.0)
CARDS = {
    "34901A": _MULTIPLEXER,
    "34903A": _RELAYS,
    "34904A": _MATRIX,
    "DAQM901A": _MULTIPLEXER,
    "DAQM903A": _RELAYS,
    "DAQM904A": _MATRIX,
}


@dataclass(frozen=True)
class MainframeSpec:
    model: str
    card_prefix: str
    slot_factor: int

    @property
    def cards(self) -> tuple[str, ...]:
        return tuple(name for name in CARDS if name.startswith(self.card_prefix))

    def channels(self, cards: Sequence[str]) -> tuple[int, ...]:
        """Every relay of these cards, which are given by slot, with "" for an empty one."""
        if len(cards) > SLOTS:
            raise ValueError(f"a {self.model} has {SLOTS} slots, not {len(cards)}")
        channels = []
        for slot, name in enumerate(cards, 1):
            if not name:
                continue
            if name not in self.cards:
                raise ValueError(f"a {self.model} takes the cards {', '.join(self.cards)}, not {name}")
            channels += [100 * slot + relay for relay in CARDS[name].relays]
        return tuple(channels)


SPECS = (MainframeSpec("34970A", "34", 100), MainframeSpec("34972A", "34", 100), MainframeSpec("DAQ970A", "DAQM", 1))


@lru_cache(maxsize=1024)
def _channel_list(channels: frozenset[int]) -> str:
    """Channels as SCPI lists them, with neighbours as a range: (@101:103,205)."""
    runs: list[list[int]] = []
    for channel in sorted(channels):
        if runs and channel == runs[-1][-1] + 1:
            runs[-1].append(channel)
        else:
            runs.append([channel])
    return "(@" + ",".join(map(_channel_range, runs)) + ")"


def _channel_range(run: list[int]) -> str:
    return f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0])


def _stays_on_its_card(present: frozenset[int], wanted: frozenset[int]) -> bool:
    """Whether one lead moves on a card that holds no other. The unit then breaks and makes in one command."""
    slots = {channel // 100 for channel in present ^ wanted}
    is_shared = any(channel // 100 in slots for channel in present & wanted)
    return len(present - wanted) == len(wanted - present) == len(slots) == 1 and not is_shared


class Keysight34970(ScpiDriver):
    def __init__(self, link: Link, spec: MainframeSpec, cards: Sequence[str]) -> None:
        super().__init__(link, spec.model)
        self._spec = spec
        self._cards = tuple(cards)
        self._channels = spec.channels(cards)
        self._state_query = f"ROUT:CLOS? {_channel_list(frozenset(self._channels))}"

    def reset(self) -> None:
        super().reset()
        for slot, name in enumerate(self._cards, 1):
            if not name:
                continue
            query = f"SYST:CTYP? {slot * self._spec.slot_factor}"
            reply = self._link.query(query)
            if reply.split(",")[1:2] != [name]:
                raise self._refusal(query, f"expected a {name} in slot {slot}, but it answers {reply!r}")
        self._verify("*RST", frozenset())

    def switch_off(self) -> None:
        # Unlike a list of channels, *RST opens everything whichever cards are really there.
        self._known.pop("closed", None)
        self._switch_off(["*RST"], lambda: self._verify("*RST", frozenset()))

    def set_relays(self, closed: Collection[int]) -> None:
        wanted = frozenset(closed)
        unknown = wanted.difference(self._channels)
        if unknown:
            raise self._refusal(f"ROUT:CLOS {_channel_list(unknown)}", f"no such relay on the cards {self._cards}")
        present = self._known.pop("closed", None)
        if present is None:
            present = self._closed()
        if _stays_on_its_card(present, wanted):
            self._move("ROUT:CLOS:EXCL", wanted - present, then_closed=wanted)
        else:
            self._move("ROUT:OPEN", present - wanted, then_closed=present & wanted)
            self._move("ROUT:CLOS", wanted - present, then_closed=wanted)
        self._known["closed"] = wanted

    def _move(self, header: str, channels: frozenset[int], then_closed: frozenset[int]) -> None:
        if channels:
            command = f"{header} {_channel_list(channels)}"
            self._send(command)
            self._verify(command, then_closed)

    def _verify(self, command: str, wanted: frozenset[int]) -> None:
        if self._poll("ROUT:DONE?", ("0", "1"), ("1",), self._link.timeout) != "1":
            raise self._refusal(command, "the relays do not settle")
        wrong = self._closed() ^ wanted
        if wrong:
            raise self._refusal(command, f"relays {_channel_list(wrong)} read back wrongly")

    def _closed(self) -> frozenset[int]:
        if not self._channels:
            return frozenset()
        reply = self._link.query(self._state_query)
        states = reply.split(",")
        if len(states) != len(self._channels) or not {"0", "1"}.issuperset(states):
            raise self._garbled(self._state_query, reply)
        return frozenset(channel for channel, state in zip(self._channels, states, strict=True) if state == "1")
