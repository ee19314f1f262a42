"""A link carries commands to one instrument and frames its replies, over VISA or straight to an emulator."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Protocol

from bdbench.instruments.roles import Clock, Emulator, InstrumentError

Transcript = Callable[[str, Literal[">", "<"], bytes], None]

log = logging.getLogger(__name__)

TIMEOUT = 5.0
LINE_LIMIT = 64 * 1024
BLOCK_LIMIT = 32 * 1024 * 1024
_IDENTITY = re.compile(rb"[A-Za-z][^,]*(,[^,]*){3}")
_RAW_LIMIT = 1024
_QUIET = 0.03  # Longer than a USB serial adapter holds bytes back.
_SERIAL = re.compile(r"ASRL(.+?)(?:::INSTR)?|(/dev/.+|COM\d+)", re.IGNORECASE)


class Port(Protocol):
    """One open connection. Every failure is an OSError, and silence a TimeoutError."""

    @property
    def keeps_late_replies(self) -> bool:
        """Whether a reply that was asked for on an earlier connection can still arrive on this one."""

    def send(self, data: bytes) -> None: ...

    def receive(self, count: int | None, timeout: float) -> bytes:
        """At least one byte. `count` is how many are due, or None for text up to a line feed."""

    def waiting(self) -> bytes:
        """What has arrived unasked."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Wire:
    """How an instrument wants its commands. A driver gives its link one; the default suits plain SCPI."""

    encode: Callable[[str], bytes] = lambda command: command.encode("ascii") + b"\n"
    gap: float = 0.0  # After a write, before the next command.
    turnaround: float = 0.0  # After a query, before reading.
    answers_writes: bool = False
    probe: str = "*IDN?"  # A harmless query, whose answer marks the end of any late replies.
    landmark: re.Pattern[bytes] | None = None  # A part of that answer, if it is not a line of SCPI.


class _BadReplyError(Exception):
    pass


class Link:
    """Sends commands to one instrument, and reads its replies.

    It connects on first use, and again after any fault, so that a late or partial reply is never taken for the next.
    `timeout` covers a whole exchange, however the reply trickles in.
    """

    def __init__(
        self,
        name: str,
        connect: Callable[[], Port],
        clock: Clock,
        transcript: Transcript | None = None,
        timeout: float = TIMEOUT,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.name = name
        self.clock = clock
        self.timeout = timeout
        self.wire = Wire()
        self.ignores_stray_bytes = False
        self.before_command: Callable[[bytes], None] = lambda _: None  # It raises to keep the command back.
        self.stays_open = False  # Then `close` keeps a sound connection, for the next driver on this link.
        self.drops = 0  # The instrument may have restarted at each, so a driver forgets its settings.
        self._connect = connect
        self._transcript = transcript
        self._now = now
        self._port: Port | None = None
        self._reply_owed = False
        self._unread = False  # The instrument has answered a write on this connection.
        self._free_at = 0.0
        self._received = bytearray()
        self._deadline = 0.0
        self._lock = threading.RLock()

    @property
    def connected(self) -> bool:
        return self._port is not None

    def write(self, command: str) -> None:
        self._exchange(command, None, self.timeout)

    def query(self, command: str, timeout: float | None = None) -> str:
        reply = self._exchange(command, self._line, timeout or self.timeout)
        if not reply.isascii() or not reply.decode().isprintable():
            raise self.reject(command, f"garbled reply {reply[:60]!r}")
        return reply.decode()

    def query_block(self, command: str, timeout: float | None = None) -> bytes:
        """The data of an IEEE 488.2 definite-length block."""
        return self._exchange(command, self._block, timeout or self.timeout)

    def request(self, command: str, whole: re.Pattern[bytes], linger: bool = False) -> bytes:
        """A reply that is not a line: what matches `whole`, and with `linger` all that follows until silence."""

        def read(port: Port) -> bytes:
            end = self._gather(port, whole.match, linger)
            return self._take(port, len(self._received) if linger else end)

        return self._exchange(command, read, self.timeout)

    def polls_again(self, query: str, in_time: bool) -> bool:
        """Whether to repeat a query whose answer is not yet the awaited one. A replay goes by its recording."""
        return in_time

    def reject(self, command: str, reason: str) -> InstrumentError:
        """Drop a connection whose replies cannot be trusted, and return the error to raise."""
        self._drop()
        return InstrumentError(f"{self.name}: {command}: {reason}")

    def close(self) -> None:
        if not self.stays_open or self._reply_owed:
            self._drop()

    def _drop(self) -> None:
        with self._lock:
            port = self._port
            self._port = None
            self.drops += 1
            self._unread = False
            if port:
                port.close()

    def _exchange(self, command: str, read: Callable[[Port], bytes] | None, timeout: float) -> bytes:
        message = self.wire.encode(command)
        self.before_command(message)
        with self._lock:
            try:
                port = self._port or self._connect()
                self._port = port
                if self.wire.gap:
                    self.clock.sleep(max(self._free_at - self.clock.now(), 0.0))
                self._deadline = self._now() + timeout
                if read is None:
                    self._write(port, message)
                    return b""
                if self._unread or (self._reply_owed and self._may_be_late(port, message)):
                    self._resynchronise(port)
                self._refuse_stray_bytes(port.waiting())
                self._reply_owed = True
                self._ask(port, message)
                reply = read(port)
                self._refuse_stray_bytes(b"")
                self._reply_owed = False
                return reply
            except TimeoutError as error:
                what = "no whole reply" if self._received else "no reply"
                raise self.reject(command, f"{what} within {timeout:g} s") from error
            except (OSError, _BadReplyError) as error:
                raise self.reject(command, str(error)) from error
            except BaseException:
                self._drop()  # After Ctrl-C the reply is still on its way, and switching off comes next.
                raise
            finally:
                self._received.clear()

    def _write(self, port: Port, message: bytes) -> None:
        if self.wire.answers_writes:
            self._reply_owed = True
            self._unread = True
        else:
            self._refuse_stray_bytes(port.waiting())
        try:
            self._send(port, message)
        finally:
            if self.wire.gap:
                self._free_at = self.clock.now() + self.wire.gap

    def _ask(self, port: Port, message: bytes) -> None:
        self._send(port, message)
        if self.wire.turnaround:
            self.clock.sleep(self.wire.turnaround)

    def _send(self, port: Port, message: bytes) -> None:
        port.send(message)
        self._note(">", message)

    def _fill(self, port: Port, count: int | None, patience: float = math.inf) -> None:
        left = self._deadline - self._now()
        if left <= 0:
            raise TimeoutError
        data = port.receive(count, min(left, patience))
        self._received += data
        self._note("<", data)

    def _note(self, direction: Literal[">", "<"], data: bytes) -> None:
        log.debug("%s %s %.200r", self.name, direction, data)
        if self._transcript:
            self._transcript(self.name, direction, data)

    def _take(self, port: Port, count: int) -> bytes:
        while len(self._received) < count:
            self._fill(port, count - len(self._received))
        data = bytes(self._received[:count])
        del self._received[:count]
        return data

    def _gather(self, port: Port, find: Callable[[bytes], re.Match[bytes] | None], linger: bool) -> int:
        """Read until `find` matches, and return where the match ends."""

        def more(patience: float) -> None:
            if len(self._received) >= _RAW_LIMIT:
                raise _BadReplyError(f"the reply is longer than {_RAW_LIMIT} bytes")
            self._fill(port, 1, patience)

        while not (match := find(bytes(self._received))):
            more(math.inf)
        if linger:
            with suppress(TimeoutError):
                while True:
                    more(_QUIET)
            if self._now() >= self._deadline:
                raise TimeoutError
        return match.end()

    def _rest_of_line(self, port: Port) -> bytes:
        while (end := self._received.find(b"\n", 0, LINE_LIMIT)) < 0:
            if len(self._received) >= LINE_LIMIT:
                raise _BadReplyError(f"the reply is longer than {LINE_LIMIT} bytes")
            self._fill(port, None)
        return self._take(port, end + 1).strip()

    def _line(self, port: Port) -> bytes:
        # Some instruments end a reply with two line feeds, and the second can come late.
        while not (line := self._rest_of_line(port)):
            pass
        return line

    def _block(self, port: Port) -> bytes:
        prefix = b""
        while (byte := self._take(port, 1)) != b"#":
            prefix = (prefix + byte).lstrip()
            if prefix.endswith(b"\n") or len(prefix) > 64:
                raise _BadReplyError(f"expected a block, got {prefix!r}")
        digits = self._take(port, 1)
        size = self._take(port, int(digits)) if digits.isdigit() else b""
        if not size.isdigit():
            raise _BadReplyError(f"garbled block header {b'#' + digits + size!r}")
        if int(size) > BLOCK_LIMIT:
            raise _BadReplyError(f"a block of {int(size)} bytes is over the limit of {BLOCK_LIMIT}")
        data = self._take(port, int(size))
        if self._rest_of_line(port):
            raise _BadReplyError("the block is longer than its header says")
        return data

    def _refuse_stray_bytes(self, unasked: bytes) -> None:
        if unasked and self._transcript:
            self._transcript(self.name, "<", unasked)
        stray = (unasked + self._received).strip()
        self._received.clear()
        if stray and not self.ignores_stray_bytes:
            raise _BadReplyError(f"stray bytes {stray[:60]!r}")

    def _may_be_late(self, port: Port, message: bytes) -> bool:
        return port.keeps_late_replies

    def _resynchronise(self, port: Port) -> None:
        """Ask the probe, and skip all that comes before its answer: reopening a serial line cancels no late reply."""
        self._ask(port, self.wire.encode(self.wire.probe))
        if self.wire.landmark:
            self._gather(port, self.wire.landmark.search, linger=True)
            self._received.clear()
            self._unread = False
            return
        while not _IDENTITY.match(self._line(port)):
            pass


class _EmulatorPort:
    keeps_late_replies = False

    def __init__(self, emulator: Emulator, clock: Clock) -> None:
        self._emulator = emulator
        self._clock = clock
        self._reply = b""

    def send(self, data: bytes) -> None:
        self._reply += self._emulator.respond(data)

    def receive(self, count: int | None, timeout: float) -> bytes:
        if not self._reply:
            self._clock.sleep(timeout)
            raise TimeoutError
        return self.waiting()

    def waiting(self) -> bytes:
        reply = self._reply
        self._reply = b""
        return reply

    def close(self) -> None:
        pass


class EmulatorLink(Link):
    """A link straight to an emulator: the same bytes and framing, with no socket. Timeouts pass on `clock`."""

    def __init__(
        self,
        name: str,
        emulator: Emulator,
        clock: Clock,
        transcript: Transcript | None = None,
        timeout: float = TIMEOUT,
    ) -> None:
        super().__init__(name, lambda: _EmulatorPort(emulator, clock), clock, transcript, timeout, clock.now)


def serial_device(resource: str) -> str | None:
    """The port that a serial resource names, or None for any other kind."""
    match = _SERIAL.fullmatch(resource)
    return match and (match[1] or match[2])


def open_link(
    name: str,
    resource: str,
    clock: Clock,
    transcript: Transcript | None = None,
    visa: str = "@py",
    timeout: float = TIMEOUT,
    baud: int = 9600,
    dtr_rts: bool = True,
) -> Link:
    """A link to a VISA resource or a serial port. It connects at the first command, where a wrong address shows.

    `baud` and `dtr_rts`, the state of those two lines, are for serial ports, which are always 8N1.
    """
    # These are slow to import, and a simulated run has no use for them.
    device = serial_device(resource)
    if device and (visa == "@py" or device == resource):
        from bdbench.instruments.serial_port import SerialPort

        return Link(name, lambda: SerialPort(device, baud, dtr_rts, timeout), clock, transcript, timeout)
    from bdbench.instruments.visa import connect

    return Link(name, lambda: connect(resource, visa, timeout, baud), clock, transcript, timeout)
