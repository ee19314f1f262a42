"""The core channel of VXI-11: ONC RPC calls over one TCP connection, with no portmapper, locks or interrupts."""

import select
import socket
import struct
from collections.abc import Mapping
from dataclasses import dataclass

from bdbench.instruments.roles import Emulator

_CORE_PROGRAM = 0x0607AF
_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_NOT_ACCESSIBLE, _INVALID_LINK, _NOT_SUPPORTED, _TIMED_OUT = 3, 4, 8, 15
_END_FLAG, _TERMINATOR_FLAG = 8, 128
_AT_COUNT, _AT_TERMINATOR, _AT_END = 1, 2, 4
_PROGRAM_UNAVAILABLE, _GARBAGE_ARGUMENTS = 1, 4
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
    return data[offset + 4 : offset + 4 + size], offset + 4 + size + -size % 4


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
                arguments = call[_opaque(call, _opaque(call, 28)[1] + 4)[1] :]  # Past the credentials and verifier.
                known = program == _CORE_PROGRAM
                result = _words(0) + self._call(procedure, arguments) if known else _words(_PROGRAM_UNAVAILABLE)
            except struct.error:
                result = _words(_GARBAGE_ARGUMENTS)
            reply = _words(xid, 1, 0, 0, 0) + result
            self._connection.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)

    def _receive(self) -> bytes:
        call, mark = b"", 0
        while not mark & _LAST_FRAGMENT:
            mark = int.from_bytes(header := self._connection.recv(4, socket.MSG_WAITALL))
            size = mark & ~_LAST_FRAGMENT
            if len(header) < 4 or len(call) + size > 2 * _LONGEST_WRITE:
                return b""
            call += self._connection.recv(size, socket.MSG_WAITALL)
        return call

    def _call(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            emulator = self._devices.get(_opaque(arguments, 12)[0].decode("ascii", "replace").lower())
            if not emulator:
                return _words(_NOT_ACCESSIBLE, 0, 0, 0)
            number = max(self._links, default=0) + 1
            self._links[number] = _Link(emulator)
            return _words(0, number, 0, _LONGEST_WRITE)
        (number,) = struct.unpack_from(">I", arguments)
        if not (link := self._links.get(number)):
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
        (flags,), (data, _) = struct.unpack_from(">I", arguments, 12), _opaque(arguments, 16)
        message = (link.pending + data)[-_LONGEST_WRITE:]
        if flags & _END_FLAG and not message.endswith(b"\n"):
            message += b"\n"
        count = link.emulator.complete(message)
        # As IEEE 488.2 has it, a new message discards a reply that was not read.
        link.pending, link.reply, link.taken = message[count:], link.emulator.respond(message[:count]), 0
        return _words(0, len(data))

    def _read(self, link: _Link, arguments: bytes) -> bytes:
        _, size, timeout_ms, _, flags, terminator = struct.unpack_from(">6I", arguments)
        data = link.reply[link.taken : link.taken + size]
        if not data:
            select.select([self._connection], [], [], min(timeout_ms / 1000, 3600))  # Or until the client leaves.
            return _words(_TIMED_OUT, 0, 0)
        reason = 0
        if flags & _TERMINATOR_FLAG and (place := data.find(terminator % 256)) >= 0:
            data, reason = data[: place + 1], _AT_TERMINATOR
        link.taken += len(data)
        reason |= _AT_COUNT * (len(data) == size) | _AT_END * (link.taken == len(link.reply))
        return _words(0, reason, len(data)) + data + bytes(-len(data) % 4)
