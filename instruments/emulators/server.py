"""Serves emulators as the real units are reached: on raw loopback sockets, over VXI-11, or on serial ports."""

import os
import select
import selectors
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from bdbench.instruments.emulators.vxi11 import Vxi11Session
from bdbench.instruments.roles import Emulator

_HOST = "127.0.0.1"
_LONGEST_MESSAGE = 64 * 1024
_HANDOVER_TIME = 0.25  # For a client that has just left to be noticed.

_Conversation = Callable[[socket.socket], None]


@contextmanager
def serve(emulators: Mapping[str, Emulator], vxi11_port: int | None = None) -> Iterator[dict[str, str]]:
    """Yield the emulators' VISA resource strings by name.

    Each listens on a free port, or all share `vxi11_port` (0 picks a free one). One whose `serial_port` is true gets a
    pty instead; Windows has none, so there it gets a socket that pyserial opens as a serial port.
    """
    conversations: dict[socket.socket, threading.Thread] = {}
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        alarm, bell = map(stack.enter_context, socket.socketpair())
        selector.register(alarm, selectors.EVENT_READ)

        def listen(port: int, converse: _Conversation) -> int:
            listener = stack.enter_context(socket.create_server((_HOST, port)))
            listener.setblocking(False)
            selector.register(listener, selectors.EVENT_READ, (listener, converse))
            return int(listener.getsockname()[1])

        devices: dict[str, Emulator] = {}
        if vxi11_port is not None:
            vxi11_port = listen(vxi11_port, lambda connection: Vxi11Session(connection, devices).run())
        resources = {}
        for name, emulator in emulators.items():
            is_serial = getattr(emulator, "serial_port", False)
            if is_serial and hasattr(os, "openpty"):
                resources[name] = f"ASRL{stack.enter_context(_pty(emulator))}::INSTR"
            elif is_serial or vxi11_port is None:
                port = listen(0, partial(_converse, emulator, threading.Lock()))
                resources[name] = (
                    f"ASRLsocket://{_HOST}:{port}::INSTR" if is_serial else f"TCPIP::{_HOST}::{port}::SOCKET"
                )
            else:
                device = f"inst{len(devices)}"
                devices[device] = emulator
                resources[name] = f"TCPIP::{_HOST},{vxi11_port}::{device}::INSTR"
        acceptor = threading.Thread(target=_accept, args=(selector, conversations), daemon=True)
        acceptor.start()
        try:
            yield resources
        finally:
            bell.send(b"\0")
            acceptor.join()
            for connection, thread in list(conversations.items()):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
                thread.join(timeout=1.0)  # It may be in the middle of a long command.


def _accept(selector: selectors.BaseSelector, conversations: dict[socket.socket, threading.Thread]) -> None:
    def attend(connection: socket.socket, converse: _Conversation) -> None:
        try:
            with connection, suppress(OSError):
                connection.setblocking(True)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                converse(connection)
        finally:
            del conversations[connection]

    while True:
        for key, _ in selector.select():
            if key.data is None:
                return
            listener, converse = key.data
            with suppress(OSError):
                connection, _ = listener.accept()
                thread = threading.Thread(target=attend, args=(connection, converse), daemon=True)
                conversations[connection] = thread
                thread.start()


def _converse(emulator: Emulator, client: threading.Lock, connection: socket.socket) -> None:
    with ExitStack() as stack:
        if getattr(emulator, "single_client", False):
            if not client.acquire(timeout=_HANDOVER_TIME):
                return
            stack.callback(client.release)
        _relay(emulator, partial(connection.recv, 4096), connection.sendall)


def _relay(emulator: Emulator, receive: Callable[[], bytes], send: Callable[[bytes], None]) -> None:
    """Pass whole messages to the emulator and its replies back, until nothing more comes or a message has no end."""
    pending = b""
    while len(pending) <= _LONGEST_MESSAGE and (data := receive()):
        pending += data
        count = emulator.complete(pending)
        if count:
            send(emulator.respond(pending[:count]))
            pending = pending[count:]


@contextmanager
def _pty(emulator: Emulator) -> Iterator[str]:
    """Serve an emulator on a pty, and yield its path. That end is held open here, so that clients can come and go."""
    assert sys.platform != "win32"
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    alarm, bell = socket.socketpair()
    closing = threading.Event()

    def receive() -> bytes:
        select.select([near, alarm.fileno()], [], [])
        return b"" if closing.is_set() else os.read(near, 4096)

    def send(reply: bytes) -> None:
        with suppress(BlockingIOError):  # A serial line loses what nobody reads.
            os.write(near, reply)

    def run() -> None:
        try:
            while not closing.is_set():
                _relay(emulator, receive, send)
        finally:
            os.close(near)
            os.close(far)
            alarm.close()

    path = os.ttyname(far)
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield path
    finally:
        closing.set()
        bell.close()
        thread.join(timeout=1.0)
