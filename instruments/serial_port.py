"""A port over pyserial."""

import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

_CHUNK = 4096


@contextmanager
def _as_os_errors(doing: str) -> Iterator[None]:
    """Raise any failure as an OSError. Beside its own errors, pyserial lets ValueError and termios.error through."""
    try:
        yield
    except Exception as error:
        raise OSError(f"cannot {doing}: {error}") from error


class SerialPort:
    keeps_late_replies = True

    def __init__(self, device: str, baud: int, dtr_rts: bool, timeout: float) -> None:
        if device.isdigit():  # VISA numbers the ports from 1.
            device = f"COM{device}" if sys.platform == "win32" else f"/dev/ttyS{int(device) - 1}"
        with _as_os_errors(f"open {device}"):
            self._line = serial.serial_for_url(device, baud, write_timeout=timeout, do_not_open=True)
            self._line.dtr = dtr_rts
            self._line.rts = dtr_rts
            self._line.open()
        # Over socket://, Nagle's algorithm would close the gaps that end some instruments' commands.
        connection = getattr(self._line, "_socket", None)
        if isinstance(connection, socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        with _as_os_errors("send"):
            self._line.write(data)

    def receive(self, count: int | None, timeout: float) -> bytes:
        first = self._read(1, timeout)
        if not first:
            raise TimeoutError
        return first + self.waiting()

    def waiting(self) -> bytes:
        return self._read(_CHUNK, 0)

    def close(self) -> None:
        with suppress(OSError), _as_os_errors("close"):
            self._line.close()

    def _read(self, count: int, timeout: float) -> bytes:
        with _as_os_errors("read"):
            self._line.timeout = timeout
            return self._line.read(count)
