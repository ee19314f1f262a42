"""Keysight 34970A, 34972A and DAQ970A with no internal meter. A real 34970A gives 0 as its serial number."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from bdbench.instruments.drivers.keysight34970 import SLOTS, MainframeSpec
from bdbench.instruments.emulators.scpi import ScpiEmulator
from bdbench.instruments.emulators.syntax import Flag, Number, ScpiError
from bdbench.instruments.emulators.terminal import Rig

_RELAY_TIME = 0.02
# Maker, firmware and the length of the error queue.
_UNITS = {
    "34970A": ("HEWLETT-PACKARD", "13-2-2", 10),
    "34972A": ("Agilent Technologies", "1.16-1.12-02-02", 20),
    "DAQ970A": ("Keysight Technologies", "A.02.04-00.16-11.29-00.02-02-01", 20),
}
_BAD_SLOT = (111, "Channel list: slot number out of range")
_BAD_CHANNEL = (112, "Channel list: channel number out of range")


class Keysight34970Emulator(ScpiEmulator):
    def __init__(self, rig: Rig, seed: int | None, spec: MainframeSpec, cards: Sequence[str]) -> None:
        self._maker, firmware, self._QUEUE_LENGTH = _UNITS[spec.model]
        super().__init__(rig, seed, spec.model, f"{self._maker},{spec.model},{{}},{firmware}", 0)
        self._slot_factor = spec.slot_factor
        self._cards = dict(enumerate(cards, 1))
        self._relays = spec.channels(cards)
        self._closed: frozenset[int] = frozenset()
        self._cycles: Counter[int] = Counter()
        self._expand = lru_cache(maxsize=1024)(self._channel_list)
        self._accept("SYSTem:LOCal", "SYSTem:REMote", "ABORt")
        self._on("[ROUTe:]CLOSe", lambda _, text: self._move(self._closed.union(self._expand(text))))
        self._on("[ROUTe:]OPEN", lambda _, text: self._move(self._closed.difference(self._expand(text))))
        self._on("[ROUTe:]CLOSe:EXCLusive", self._close_exclusively)
        self._on("[ROUTe:]CLOSe?", lambda _, text: self._states(text, Flag(off="0", on="1")))
        self._on("[ROUTe:]OPEN?", lambda _, text: self._states(text, Flag(off="1", on="0")))
        self._on("ROUTe:DONE?", lambda _: "1")
        self._on("ROUTe:SCAN", self._scan)
        self._on("ROUTe:SCAN?", lambda _: "#13(@)")
        self._on("DIAGnostic:RELay:CYCLes?", self._cycle_counts)
        self._on("SYSTem:CTYPe?", self._card_type)
        self._on("SYSTem:CPON", self._reset_card)
        self._power_on()

    def _reset(self) -> None:
        self._move(frozenset())

    def _move(self, closed: frozenset[int]) -> None:
        moved = closed ^ self._closed
        if moved:
            self._clock.sleep(_RELAY_TIME * len(moved))
            self._cycles.update(closed - self._closed)
            self._closed = closed
            self._rig.set_relays(closed)

    def _channel_list(self, text: str) -> tuple[int, ...]:
        text = text.replace(" ", "")
        if not re.fullmatch(r"\(@\d{1,4}(:\d{1,4})?(,\d{1,4}(:\d{1,4})?)*\)", text):
            raise ScpiError(-102)
        channels: list[int] = []
        for item in text[2:-1].split(","):
            ends = [int(end) for end in item.split(":")]
            for end in ends:
                if end not in self._relays:
                    raise ScpiError(*(_BAD_CHANNEL if 1 <= end // 100 <= SLOTS else _BAD_SLOT))
            channels += [relay for relay in self._relays if min(ends) <= relay <= max(ends)]
        return tuple(channels)

    def _states(self, text: str, closed: Flag) -> str:
        return ",".join([closed.show(channel in self._closed) for channel in self._expand(text)])

    def _cycle_counts(self, _: int, text: str) -> str:
        return ",".join(f"{self._cycles[channel]:+d}" for channel in self._expand(text))

    def _close_exclusively(self, _: int, text: str) -> None:
        channels = self._expand(text)
        slots = {channel // 100 for channel in channels}
        self._move(frozenset(relay for relay in self._closed if relay // 100 not in slots))
        self._move(self._closed.union(channels))

    def _scan(self, _: int, text: str) -> None:
        if text.replace(" ", "") != "(@)":
            raise ScpiError(-221, "Settings conflict; no internal meter")

    def _slot(self, text: str) -> int:
        slot = Number(0, 0).unchecked(text) / self._slot_factor
        if slot not in range(1, SLOTS + 1):
            raise ScpiError(*_BAD_SLOT)
        return int(slot)

    def _card_type(self, _: int, text: str) -> str:
        name = self._cards.get(self._slot(text))
        return f"{self._maker},{name},0,2.3" if name else f"{self._maker},0,0,0"

    def _reset_card(self, _: int, text: str) -> None:
        slots = range(1, SLOTS + 1) if text == "ALL" else [self._slot(text)]
        self._move(frozenset(relay for relay in self._closed if relay // 100 not in slots))
