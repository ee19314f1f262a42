"""What every driver shares: a memory of its settings that a fault empties, its refusals, and switching off."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bdbench.instruments.links import Link, Wire
from bdbench.instruments.roles import Identity, InstrumentError, UnsupportedError


def same_model(answered: str, name: str) -> bool:
    """Whether two names are of one model. A unit can call itself "MODEL 2450" or "DSO-X 2024A"."""
    return _bare_name(answered) == _bare_name(name)


def _bare_name(model: str) -> str:
    return re.sub("^MODEL |[ -]", "", model.upper())


class Driver(ABC):
    _WIRE = Wire()
    _LOCAL: str | None = None

    def __init__(self, link: Link, model: str) -> None:
        self._link = link
        self._model = model
        self._memory: dict[str, Any] = {}
        self._drops = link.drops
        link.wire = self._WIRE

    @abstractmethod
    def read_identity(self) -> Identity:
        """Ask who it is, and accept whichever model answers in this driver's language."""

    def identify(self) -> Identity:
        identity = self.read_identity()
        if not same_model(identity.model, self._model):
            reason = f"expected a {self._model}, but it answers {identity.maker} {identity.model}"
            raise self._link.reject(self._WIRE.probe, reason)
        return identity

    def close(self) -> None:
        try:
            if self._LOCAL and self._link.connected:
                with suppress(InstrumentError):
                    self._link.write(self._LOCAL)
        finally:
            self._link.close()

    @property
    def _known(self) -> dict[str, Any]:
        """What the instrument is known to be set to. Any fault empties it."""
        if self._drops != self._link.drops:
            self._drops = self._link.drops
            self._memory.clear()
        return self._memory

    def _switch_off(self, commands: list[str], confirm: Callable[[], None]) -> None:
        """Send every command before waiting for any reply, and try again on a fresh connection."""
        self._known.pop("errors read", None)
        if self._write_all(commands):
            with suppress(InstrumentError):
                confirm()
                return
        self._write_all(commands)
        confirm()

    def _write_all(self, commands: list[str]) -> bool:
        """Try every command, and return whether all were sent. A failed write must not keep the later outputs on."""
        sent = 0
        for command in commands:
            with suppress(Exception):
                self._link.write(command)
                sent += 1
        return sent == len(commands)

    def _require(self, what: str, value: float, low: float, high: float, unit: str) -> None:
        if not low <= value <= high:
            raise self._refusal(what, f"{value:g} {unit} is outside the {self._model}'s {low:g} to {high:g} {unit}")

    def _require_channel(self, channel: int, count: int) -> None:
        if channel not in range(1, count + 1):
            raise self._refusal(f"channel {channel}", f"the {self._model} has channels 1 to {count}")

    def _refusal(self, what: str, reason: str) -> InstrumentError:
        return InstrumentError(f"{self._link.name}: {what}: {reason}")

    def _unsupported(self, what: str, reason: str) -> UnsupportedError:
        return UnsupportedError(f"{self._link.name}: {what}: {reason}")

    def _garbled(self, query: str, reply: str | bytes) -> InstrumentError:
        return self._link.reject(query, f"garbled reply {reply[:60]!r}")
