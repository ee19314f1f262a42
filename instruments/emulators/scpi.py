"""What SCPI emulators share: dispatch, the error queue and IEEE 488.2's common commands."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from bdbench.instruments.emulators.device import Device
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError, find_header, parse
from bdbench.instruments.emulators.terminal import Rig

Kind = Number | Flag | Choice
# It takes the header's number (0 if left out), then the parameters.
Handler = Callable[..., str | bytes | None]

MAINS_CYCLE = 0.02
LEAST_RESISTANCE = 1e-3
_EVENT_BITS = {1: 32, 2: 16, 4: 4}
# Bits of the status byte.
_ERROR_QUEUED = 4
_EVENT_SUMMARY = 32
_SERVICE_REQUEST = 64


class ScpiEmulator(Device, ABC):
    """An instrument that speaks SCPI. A subclass defines its commands, then calls `_power_on`."""

    _COMMAND_TIME = 5e-3
    _QUERY_TIME = 5e-3
    _OVERRUN_TIME = 0.0  # A setting is lost if it follows another this soon, with no query between them.
    _SEPARATOR = b";"
    _QUEUE_LENGTH = 20
    _NO_ERROR = '+0,"No error"'

    def __init__(self, rig: Rig, seed: int | None, model: str, identity: str, channels: int) -> None:
        """Define the common commands. `identity` is the answer to *IDN?, with {} for the serial number."""
        super().__init__(rig, seed, model)
        self._channel_count = channels
        self._handlers: dict[str, Handler] = {}
        self._resolved: dict[str, tuple[Handler, int, int, int]] = {}
        self._errors: list[ScpiError] = []
        self._events = 0
        self._event_mask = 0
        self._service_mask = 0
        self._busy_until = 0.0
        self._on("*IDN?", lambda _: identity.format(self._serial))
        self._on("*RST", lambda _: self._reset())
        self._on("*CLS", self._clear_status)
        self._on("*OPC", self._flag_completion)
        self._on("*OPC?", self._await_completion)
        self._on("*WAI", lambda _: self._finish())
        self._on("*TST?", lambda _: "0")
        self._on("*OPT?", lambda _: "0")
        self._on("*ESR?", self._read_events)
        self._on("*STB?", self._status_byte)
        self._keep("*ESE", Number(0, 255, form=".0f"), "_event_mask")
        self._keep("*SRE", Number(0, 255, form=".0f"), "_service_mask")
        self._on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def complete(self, data: bytes) -> int:
        return data.rfind(b"\n") + 1

    def respond(self, data: bytes) -> bytes:
        with self._lock:
            return b"".join([self._run_line(line) for line in data.split(b"\n") if line])

    @abstractmethod
    def _reset(self) -> None: ...

    def _catch_up(self) -> None:
        """Before each command: notice what has happened since the last."""

    def _refresh(self) -> None:
        """After each setting: present it at the terminals."""

    def _finish(self) -> None:
        """Wait for whatever *OPC? waits for."""

    def _power_on(self) -> None:
        self._reset()
        self._refresh()

    def _on(self, notation: str, handler: Handler) -> None:
        self._handlers[notation] = handler

    def _accept(self, *notations: str) -> None:
        """Take commands that have no effect here, such as those for the front panel."""
        for notation in notations:
            self._on(notation, lambda _, value="": None)

    def _forget(self, *notations: str) -> None:
        """Remove common commands that this unit lacks."""
        for notation in notations:
            del self._handlers[notation]

    def _define(
        self,
        notation: str,
        kind: Kind | Callable[[int], Kind],
        get: Callable[[int], Any],
        put: Callable[[int, Any], object],
    ) -> None:
        """Define a setting and its query. The kind can depend on the channel and its state."""

        def kind_of(n: int) -> Any:
            return kind(n) if callable(kind) else kind

        def write(n: int, text: str) -> None:
            put(n, kind_of(n).parse(text))

        def query(n: int, limit: str = "") -> str:
            present = kind_of(n)
            if limit and not isinstance(present, Number):
                raise ScpiError(-108)
            value = present.named(limit) if limit else get(n)
            return str(present.show(value))

        self._on(notation, write)
        self._on(notation + "?", query)

    def _keep(
        self, notation: str, kind: Kind | Callable[[int], Kind], name: str, owner: Callable[[int], object] | None = None
    ) -> None:
        """Define a setting that is simply an attribute, of the emulator or of a channel."""
        find = owner or (lambda _: self)
        self._define(notation, kind, lambda n: getattr(find(n), name), lambda n, value: setattr(find(n), name, value))

    def _report(self, error: ScpiError) -> None:
        self._events |= _EVENT_BITS.get(-error.code // 100, 8)
        if len(self._errors) < self._QUEUE_LENGTH:
            self._errors.append(error)
        else:
            self._errors[-1] = ScpiError(-350)

    def _describe(self, error: ScpiError) -> str:
        return f'{error.code:+d},"{error.message}"'

    def _run_line(self, line: bytes) -> bytes:
        replies = []
        for header, parameters in parse(line):
            try:
                reply = self._run(header, parameters)
            except ScpiError as error:
                self._report(error)
                if -200 < error.code <= -100:
                    break  # The parser gives up on the rest of the line.
            else:
                if reply is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
        return self._SEPARATOR.join(replies) + b"\n" if replies else b""

    def _run(self, header: str, parameters: tuple[str, ...]) -> str | bytes | None:
        is_query = header.endswith("?")
        if self._OVERRUN_TIME and self._overruns(is_query):
            return None
        self._clock.sleep(self._QUERY_TIME if is_query else self._COMMAND_TIME)
        handler, suffix, least, most = self._resolved.get(header) or self._resolve(header)
        if len(parameters) > most:
            raise ScpiError(-108)
        if len(parameters) < least or "" in parameters:
            raise ScpiError(-109)
        self._catch_up()
        try:
            return handler(suffix, *parameters)
        finally:
            if not is_query:
                self._refresh()

    def _overruns(self, is_query: bool) -> bool:
        now = self._clock.now()
        if not is_query and now < self._busy_until:
            return True
        self._busy_until = 0.0 if is_query else now + self._COMMAND_TIME + self._OVERRUN_TIME
        return False

    def _resolve(self, header: str) -> tuple[Handler, int, int, int]:
        notation, digits = find_header(header, tuple(self._handlers))
        if digits and not 1 <= int(digits) <= self._channel_count:
            raise ScpiError(-114)
        handler = self._handlers[notation]
        self._resolved[header] = handler, int(digits or 0), *self._arity(handler)
        return self._resolved[header]

    @staticmethod
    def _arity(handler: Handler) -> tuple[int, int]:
        """The least and the most parameters that it takes."""
        slots = list(inspect.signature(handler).parameters.values())[1:]
        named = [slot for slot in slots if slot.kind != slot.VAR_POSITIONAL]
        required = [slot for slot in named if slot.default is slot.empty]
        takes_any_number = len(named) < len(slots)
        return len(required), 99 if takes_any_number else len(named)

    def _next_error(self, _: int) -> str:
        return self._describe(self._errors.pop(0)) if self._errors else self._NO_ERROR

    def _clear_status(self, _: int) -> None:
        self._errors.clear()
        self._events = 0

    def _flag_completion(self, _: int) -> None:
        self._events |= 1

    def _read_events(self, _: int) -> str:
        events = self._events
        self._events = 0
        return str(events)

    def _status_byte(self, _: int) -> str:
        status = 0
        if self._errors:
            status |= _ERROR_QUEUED
        if self._events & int(self._event_mask):
            status |= _EVENT_SUMMARY
        if status & int(self._service_mask):
            status |= _SERVICE_REQUEST
        return str(status)

    def _await_completion(self, _: int) -> str:
        self._finish()
        return "1"
