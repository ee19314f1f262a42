"""Watlow F4 on a small chamber. It does without pymodbus, so that the driver is not checked against itself."""

import math
import struct

from bdbench.instruments.drivers.watlow_f4 import ADDRESS, AMBIENT, CELSIUS, DECIMALS, F4, MODEL, SET_POINT, TEMPERATURE
from bdbench.instruments.emulators.device import Device
from bdbench.instruments.emulators.terminal import Rig

# Modbus functions.
_READS = (3, 4)
_WRITE = 6
_WRITE_SEVERAL = 16
# Modbus exceptions.
_BAD_FUNCTION = 1
_BAD_ADDRESS = 2
_BAD_VALUE = 3

_BYTE_TIME = 10 / 9600
# Assumed: the air moves at a limited rate, and closes the last degrees with a lag.
_RATE = 5 / 60  # °C per second
_LAG = 45.0  # seconds
_LIMITS = (-40.0, 130.0)


def _framed(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + struct.pack("<H", crc)


def _length(data: bytes) -> int:
    """The length of the request that starts here, as far as can be told."""
    return 9 + data[6] if len(data) > 6 and data[1] == _WRITE_SEVERAL else 8


class WatlowF4Emulator(Device):
    serial_port = True

    def __init__(self, rig: Rig, seed: int | None) -> None:
        super().__init__(rig, seed, "F4")
        self._settings = {DECIMALS: 1, CELSIUS: 1}
        self._set_point = AMBIENT
        self._air = AMBIENT
        self._since = self._clock.now()

    def complete(self, data: bytes) -> int:
        end = 0
        while end + _length(data[end:]) <= len(data):
            end += _length(data[end:])
        return end

    def respond(self, data: bytes) -> bytes:
        replies = b""
        with self._lock:
            while len(data) >= _length(data):
                request = data[: _length(data)]
                data = data[len(request) :]
                if request == _framed(request[:-2]) and request[0] == ADDRESS:  # all else is met with silence
                    reply = _framed(request[:1] + self._run(request[1:-2]))
                    self._clock.sleep((len(request) + len(reply)) * _BYTE_TIME)
                    replies += reply
        return replies

    def _run(self, request: bytes) -> bytes:
        self._drift()
        function, register, number = struct.unpack_from(">BHh", request)
        fault = _BAD_FUNCTION
        if function in _READS:
            registers = self._registers()
            wanted = range(register, register + number)
            if not 1 <= number <= 32:
                fault = _BAD_VALUE
            elif not all(address in registers for address in wanted):
                fault = _BAD_ADDRESS
            else:
                values = [registers[address] for address in wanted]
                return struct.pack(f">BB{number}h", function, 2 * number, *values)
        elif function == _WRITE:
            fault = self._write(register, number)
        elif function == _WRITE_SEVERAL:
            is_one = number == 1 and len(request) == 8
            fault = self._write(register, struct.unpack_from(">h", request, 6)[0]) if is_one else _BAD_VALUE
        return bytes([function | 0x80, fault]) if fault else request[:5]

    def _write(self, register: int, value: int) -> int:
        """Set a register, and return the Modbus exception, or 0 if there is none."""
        if register == SET_POINT and self._counts(_LIMITS[0]) <= value <= self._counts(_LIMITS[1]):
            degrees = value / 10 ** self._settings[DECIMALS]
            self._set_point = degrees if self._settings[CELSIUS] else (degrees - 32) / 1.8
        elif register in self._settings and value in (0, 1):
            self._settings[register] = value
        else:
            return _BAD_VALUE if register in (SET_POINT, *self._settings) else _BAD_ADDRESS
        return 0

    def _registers(self) -> dict[int, int]:
        readings = {TEMPERATURE: self._counts(self._air), SET_POINT: self._counts(self._set_point)}
        return dict(enumerate((F4, 0, 0, 1, 0), MODEL)) | readings | self._settings

    def _counts(self, celsius: float) -> int:
        degrees = celsius if self._settings[CELSIUS] else 1.8 * celsius + 32
        return round(degrees * 10.0 ** self._settings[DECIMALS])

    def _drift(self) -> None:
        seconds = self._clock.now() - self._since
        self._since = self._clock.now()
        gap = abs(self._set_point - self._air)
        ramp = min(seconds, max(0.0, gap / _RATE - _LAG))
        left = (gap - ramp * _RATE) * math.exp((ramp - seconds) / _LAG)
        self._air = self._set_point - math.copysign(left, self._set_point - self._air)
