"""Ports over PyVISA."""

import select
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource, Resource, SerialInstrument

_CHUNK = 64 * 1024
_PACKAGES = {
    "USB": "the packages pyusb and libusb-package",
    "GPIB": "the package gpib-ctypes, with a driver for the adapter",
    "VICP": "the package pyvicp",
}


@contextmanager
def _as_os_errors(doing: str) -> Iterator[None]:
    """Raise any failure as an OSError. PyVISA's back ends raise anything from VisaIOError to a bare Exception."""
    try:
        yield
    except Exception as error:
        if isinstance(error, pyvisa.VisaIOError) and error.error_code == StatusCode.error_timeout:
            raise TimeoutError from error
        raise OSError(f"cannot {doing}: {str(error) or type(error).__name__}") from error


class VisaPort:
    keeps_late_replies = True

    def __init__(self, resource: MessageBasedResource) -> None:
        self._resource = resource

    def send(self, data: bytes) -> None:
        with _as_os_errors("send"):
            self._resource.write_raw(data)

    def receive(self, count: int | None, timeout: float) -> bytes:
        with _as_os_errors("read"):
            self._resource.timeout = max(1000 * timeout, 1)
            # With the terminator on, every line feed inside a block costs a round trip.
            self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, count is None)
            size = min(count or _CHUNK, _CHUNK)
            return self._resource.read_bytes(size, chunk_size=size, break_on_termchar=True)

    def waiting(self) -> bytes:
        # Only a serial line can be asked: reading over VXI-11 with no reply pending hangs some instruments.
        with _as_os_errors("read"):
            count = self._resource.bytes_in_buffer if isinstance(self._resource, SerialInstrument) else 0
            if count:
                return self._resource.read_bytes(count)
        return b""

    def close(self) -> None:
        # The resource alone: its manager is shared by every instrument of the process.
        with suppress(OSError), _as_os_errors("close"):
            self._resource.close()


class SocketPort(VisaPort):
    """pyvisa-py's raw socket, read directly: its own read spins on a closed peer and outlasts any trickle."""

    keeps_late_replies = False

    def __init__(self, resource: MessageBasedResource, connection: socket.socket, timeout: float) -> None:
        super().__init__(resource)
        self._socket = connection
        self._timeout = timeout
        try:
            connection.getpeername()  # Opening succeeds even if nobody listens.
        except OSError as error:
            raise OSError("nothing listens there; check the address, the port, and that the unit is on") from error
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or a write and a query take 44 ms.

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout)
        self._socket.sendall(data)

    def receive(self, count: int | None, timeout: float) -> bytes:
        self._socket.settimeout(timeout)
        data = self._socket.recv(_CHUNK)
        if not data:
            raise ConnectionError("the instrument closed the connection")
        return data

    def waiting(self) -> bytes:
        readable, _, _ = select.select([self._socket], [], [], 0)
        return self.receive(None, self._timeout) if readable else b""


def connect(address: str, visa: str, timeout: float, baud: int) -> VisaPort:
    with _as_os_errors(f"open {address}"):
        resource = _open(address, visa, timeout)
        try:
            if isinstance(resource, SerialInstrument):
                resource.baud_rate = baud
            return _port(resource, timeout)
        except Exception:
            resource.close()
            raise


def _open(address: str, visa: str, timeout: float) -> Resource:
    try:
        return pyvisa.ResourceManager(visa).open_resource(address, open_timeout=round(1000 * timeout))
    except ValueError as error:
        # That is how pyvisa-py reports an interface whose package it could not import.
        for interface, packages in _PACKAGES.items():
            if address.upper().startswith(interface) and "install" in str(error):
                raise OSError(f"{interface} needs {packages}, or else a vendor's VISA") from error
        raise


def _port(resource: Resource, timeout: float) -> VisaPort:
    if not isinstance(resource, MessageBasedResource):
        raise OSError("it does not take commands")
    resource.timeout = 1000 * timeout
    resource.read_termination = "\n"
    # These are private to pyvisa-py; any other back end takes the general path.
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    connection = getattr(session, "interface", None)
    if isinstance(connection, socket.socket):
        return SocketPort(resource, connection, timeout)
    return VisaPort(resource)
