"""The core channel of VXI-11: ONC RPC calls over one TCP connection, with no portmapper, locks or interrupts."""

import select
import socket
import struct
from collections.abc import Mapping
from dataclasses import dataclass

from bdbench.instruments.roles import Emulator

_CORE_PROGRAM = 0x0607AF
# Procedures.
_CREATE_LINK = 10
_WRITE = 11
_READ = 12
_CLEAR = 15
_DESTROY_LINK = 23
# Their errors.
_NOT_ACCESSIBLE = 3
_INVALID_LINK = 4
_NOT_SUPPORTED = 8
_TIMED_OUT = 15
# Flags of a write and of a read.
_END_FLAG = 8
_TERMINATOR_FLAG = 128
# Why a read ended.
_AT_COUNT = 1
_AT_TERMINATOR = 2
_AT_END = 4
# Why a call was not accepted.
_PROGRAM_UNAVAILABLE = 1
_GARBAGE_ARGUMENTS = 4

_LAST_FRAGMENT = 1 << 31
_LONGEST_WRITE = 64 * 1024


@dataclass
class _Link:
    emulator: Emulator
    pending: bytes = b""
    reply: bytes = b""
    taken: int = 0


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _opaque(data: bytes, offset: int) -> tuple[bytes, int]:
    """The counted bytes at `offset`, and where the next field starts."""
    (size,) = struct.unpack_from(">I", data, offset)
    start = offset + 4
    padding = -size % 4
    return data[start : start + size], start + size + padding


class Vxi11Session:
    def __init__(self, connection: socket.socket, devices: Mapping[str, Emulator]) -> None:
        self._connection = connection
        self._devices = devices
        self._links: dict[int, _Link] = {}

    def run(self) -> None:
        """Answer calls until the client leaves, or sends what is not one."""
        while len(call := self._receive()) >= 40:
            xid, _, _, program, _, procedure = struct.unpack_from(">6I", call)
            try:
                _, after_credentials = _opaque(call, 28)
                _, after_verifier = _opaque(call, after_credentials + 4)
                if program == _CORE_PROGRAM:
                    result = _words(0) + self._call(procedure, call[after_verifier:])
                else:
                    result = _words(_PROGRAM_UNAVAILABLE)
            except struct.error:
                result = _words(_GARBAGE_ARGUMENTS)
            reply = _words(xid, 1, 0, 0, 0) + result
            self._connection.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)

    def _receive(self) -> bytes:
        call = b""
        mark = 0
        while not mark & _LAST_FRAGMENT:
            header = self._connection.recv(4, socket.MSG_WAITALL)
            mark = int.from_bytes(header)
            size = mark & ~_LAST_FRAGMENT
            if len(header) < 4 or len(call) + size > 2 * _LONGEST_WRITE:
                return b""
            call += self._connection.recv(size, socket.MSG_WAITALL)
        return call

    def _call(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            name, _ = _opaque(arguments, 12)
            emulator = self._devices.get(name.decode("ascii", "replace").lower())
            if not emulator:
                return _words(_NOT_ACCESSIBLE, 0, 0, 0)
            number = max(self._links, default=0) + 1
            self._links[number] = _Link(emulator)
            return _words(0, number, 0, _LONGEST_WRITE)
        (number,) = struct.unpack_from(">I", arguments)
        link = self._links.get(number)
        if not link:
            return _words(_INVALID_LINK, 0, 0)
        if procedure == _WRITE:
            return self._write(link, arguments)
        if procedure == _READ:
            return self._read(link, arguments)
        if procedure == _CLEAR:
            self._links[number] = _Link(link.emulator)
        elif procedure == _DESTROY_LINK:
            del self._links[number]
        else:
            return _words(_NOT_SUPPORTED, 0)
        return _words(0)

    def _write(self, link: _Link, arguments: bytes) -> bytes:
        (flags,) = struct.unpack_from(">I", arguments, 12)
        data, _ = _opaque(arguments, 16)
        message = (link.pending + data)[-_LONGEST_WRITE:]
        if flags & _END_FLAG and not message.endswith(b"\n"):
            message += b"\n"
        count = link.emulator.complete(message)
        # As IEEE 488.2 has it, a new message discards a reply that was not read.
        link.reply = link.emulator.respond(message[:count])
        link.taken = 0
        link.pending = message[count:]
        return _words(0, len(data))

    def _read(self, link: _Link, arguments: bytes) -> bytes:
        _, size, timeout_ms, _, flags, terminator = struct.unpack_from(">6I", arguments)
        data = link.reply[link.taken : link.taken + size]
        if not data:
            select.select([self._connection], [], [], min(timeout_ms / 1000, 3600))  # Or until the client leaves.
            return _words(_TIMED_OUT, 0, 0)
        reason = 0
        if flags & _TERMINATOR_FLAG:
            place = data.find(terminator % 256)
            if place >= 0:
                data = data[: place + 1]
                reason |= _AT_TERMINATOR
        link.taken += len(data)
        if len(data) == size:
            reason |= _AT_COUNT
        if link.taken == len(link.reply):
            reason |= _AT_END
        return _words(0, reason, len(data)) + data + bytes(-len(data) % 4)
