"""Numato USB relay boards. It echoes a command when the line ends, and a bad one gets only the echo and a prompt."""

import re

from bdbench.instruments.drivers.numato import RelayBoardSpec
from bdbench.instruments.emulators.device import Device
from bdbench.instruments.emulators.terminal import Rig

_COMMAND_TIME = 5e-3
_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"


class NumatoEmulator(Device):
    serial_port = True

    def __init__(self, rig: Rig, seed: int | None, spec: RelayBoardSpec) -> None:
        super().__init__(rig, seed, spec.model)
        self.line_end = b"\n\r"  # It varies with the firmware.
        self.inputs = [False] * 8  # Which GPIO pins are held high. Their number is assumed.
        self._relays = {digit: relay for relay, digit in enumerate(_DIGITS[: spec.count])}
        self._width = spec.count // 4
        self._state = 0

    def complete(self, data: bytes) -> int:
        return data.rfind(b"\r") + 1

    def respond(self, data: bytes) -> bytes:
        replies = []
        with self._lock:
            for line in data.split(b"\r")[:-1]:
                self._clock.sleep(_COMMAND_TIME)
                result = self._run(line.decode("ascii", "replace").split())
                replies += [line, self.line_end]
                if result:
                    replies += [result.encode(), self.line_end]
                replies.append(b">")
        return b"".join(replies)

    def _run(self, words: list[str]) -> str:
        match words:
            case ["ver"]:
                return "00000008"
            case ["id", "get"]:
                return self._serial[:3] + self._serial[-5:]
            case ["reset"]:
                self._move(0)
            case ["gpio", "read", digit] if re.fullmatch("[0-7]", digit):
                return "1" if self.inputs[int(digit)] else "0"
            case ["relay", "readall"]:
                return f"{self._state:0{self._width}X}"
            case ["relay", "writeall", digits] if re.fullmatch(f"[0-9a-f]{{{self._width}}}", digits):
                self._move(int(digits, 16))
            case ["relay", "read", digit] if digit in self._relays:
                return "on" if self._state & (1 << self._relays[digit]) else "off"
            case ["relay", "on" | "off" as state, digit] if digit in self._relays:
                bit = 1 << self._relays[digit]
                self._move(self._state | bit if state == "on" else self._state & ~bit)
        return ""

    def _move(self, state: int) -> None:
        if state != self._state:
            self._state = state
            self._rig.set_relays(frozenset(relay for relay in self._relays.values() if state & (1 << relay)))
