"""Watlow F4S/D chamber controller: Modbus RTU at address 1. pymodbus makes and checks the frames; the link moves them.

Registers 0 to 4, 606 and 901 are known only from other people's clients. A unit that differs there is refused.
"""

import re
from functools import cache
from typing import TYPE_CHECKING

from bdbench.instruments.drivers.driver import Driver
from bdbench.instruments.links import Link, Wire
from bdbench.instruments.roles import Identity

if TYPE_CHECKING:
    from pymodbus.framer import FramerRTU

ADDRESS = 1
# Registers.
MODEL = 0
TEMPERATURE = 100
SET_POINT = 300
DECIMALS = 606
CELSIUS = 901

F4 = 5270  # "4" and "F", in decimal ASCII
AMBIENT = 25.0  # °C: its safe state
# °C, assumed for a benchtop chamber; the controller keeps its own limits as well
LOWEST = -75.0
HIGHEST = 175.0
# A refusal, a write's echo, or a read of one or five registers.
_FRAME = re.compile(rb".[\x80-\xff]...|.\x06.{6}|.\x03\x02.{4}|.\x03\x0a.{12}", re.DOTALL)


@cache
def _framer() -> "FramerRTU":
    from pymodbus.framer import FramerRTU  # slow to import, and few stations have a chamber
    from pymodbus.pdu import DecodePDU

    return FramerRTU(DecodePDU(is_server=False))


def _encode(command: str) -> bytes:
    """The frame for a command. Commands are spelt "read 100 1" and "write 300 250", so that an error can name them."""
    from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, WriteSingleRegisterRequest

    verb, register, number = command.split()
    if verb == "read":
        return _framer().buildFrame(
            ReadHoldingRegistersRequest(dev_id=ADDRESS, address=int(register), count=int(number))
        )
    return _framer().buildFrame(
        WriteSingleRegisterRequest(dev_id=ADDRESS, address=int(register), registers=[int(number) & 0xFFFF])
    )


class WatlowF4(Driver):
    """The driver. It works in °C, whichever scale and decimal place the controller is set to."""

    _WIRE = Wire(
        encode=_encode,
        gap=0.01,
        answers_writes=True,
        probe=f"read {MODEL} 5",
        landmark=re.compile(rb"\x01\x03\x0a.{12}", re.DOTALL),
    )

    def __init__(self, link: Link) -> None:
        super().__init__(link, "F4")

    def read_identity(self) -> Identity:
        model, *serial, software, revision = self._exchange(self._WIRE.probe)
        name = "F4" if model == F4 else f"controller of model {model}"
        return Identity("Watlow", name, "-".join(map(str, serial)), f"{software}.{revision}")

    def reset(self) -> None:
        self._known.clear()

    def switch_off(self) -> None:
        """Hold room temperature, its safe state. It has no output to switch, and cannot be stopped from afar."""
        self.set_temperature(AMBIENT)

    def set_temperature(self, celsius: float) -> None:
        self._require("set point", celsius, LOWEST, HIGHEST, "°C")
        per_degree, zero = self._scale()
        counts = round(celsius * per_degree + zero)
        self._require("set point", counts, -(2**15), 2**15 - 1, "counts")
        command = f"write {SET_POINT} {counts}"
        self._exchange(command)
        actual = self._read(SET_POINT)
        if actual != counts:
            raise self._refusal(command, f"it reads back {(actual - zero) / per_degree:.4g} °C; see its own limits")

    def temperature(self) -> float:
        per_degree, zero = self._scale()
        return (self._read(TEMPERATURE) - zero) / per_degree

    def _scale(self) -> tuple[float, float]:
        """Counts per °C, and at 0 °C. Asked each time: a change on the front panel would make 85.0 °C into 850 °C."""
        decimals = self._read(DECIMALS)
        celsius = self._read(CELSIUS)
        if decimals not in range(4) or celsius not in (0, 1):
            raise self._refusal(f"read {DECIMALS} 1", f"{decimals} decimals and scale {celsius} are not an F4's")
        if celsius:
            return 10.0**decimals, 0.0
        return 1.8 * 10**decimals, 32.0 * 10**decimals

    def _read(self, register: int) -> int:
        """One register, as a signed number."""
        (word,) = self._exchange(f"read {register} 1")
        return word - 2**16 if word >= 2**15 else word

    def _exchange(self, command: str) -> list[int]:
        reply = self._link.request(command, _FRAME)
        _, address, _, payload = _framer().decode(reply)
        verb, _, count = command.split()
        if address != ADDRESS or not payload:
            raise self._garbled(command, reply.hex())
        answer = _framer().decoder.decode(payload)
        if answer is None:
            raise self._garbled(command, reply.hex())
        if answer.isError():
            raise self._refusal(command, f"refused with Modbus exception {answer.exception_code}")
        expected = (3, int(count)) if verb == "read" else (6, 1)
        if (answer.function_code, len(answer.registers)) != expected:
            raise self._link.reject(command, "the reply is to another command")
        return list(answer.registers)
