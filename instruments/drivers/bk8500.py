"""B&K Precision 8500 and 8502 loads, in frames of 26 bytes at address 0. The accuracy is an assumption."""

import re
import struct
from collections.abc import Mapping

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.load import LoadDriver, Mode
from bdbench.instruments.links import Link, Wire
from bdbench.instruments.roles import Identity, Sample


def _modes(volts: float, amps: float) -> dict[str, Mode]:
    return {
        "CC": Mode("CC", "A", 0.0, 3.0, amps),
        "CV": Mode("CV", "V", 0.1, 18.0, volts),
        "CR": Mode("CR", "Ω", 0.1, 4e3, 4e3),
    }


SPECS = {"8500": _modes(120.0, 30.0), "8502": _modes(500.0, 15.0)}
WATTS = 300.0
LENGTH = 26
START = 0xAA
STATUS = 0x12
READINGS = 0x5F
IDENTITY = 0x6A
DONE = 0x80
BAD_CHECKSUM = 0x90
BAD_PARAMETER = 0xA0
UNKNOWN = 0xB0
INVALID = 0xC0
REMOTE = 1 << 2
INPUT_ON = 1 << 3
MODE_NUMBERS = ("CC", "CV", "CW", "CR")
# The code that sets each, and its counts per unit. From "max V" on, the next code reads it back.
SETTINGS = {
    "remote": (0x20, 1),
    "input": (0x21, 1),
    "max V": (0x22, 1000),
    "max I": (0x24, 10_000),
    "max P": (0x26, 1000),
    "mode": (0x28, 1),
    "CC": (0x2A, 10_000),
    "CV": (0x2C, 1000),
    "CW": (0x2E, 1000),
    "CR": (0x30, 1000),
    "sense": (0x56, 1),
}
_QUERIES = {"readings": READINGS, "identity": IDENTITY} | {name: code + 1 for name, (code, _) in SETTINGS.items()}
_REFUSALS = {BAD_CHECKSUM: "bad checksum", BAD_PARAMETER: "bad parameter", UNKNOWN: "unknown", INVALID: "invalid"}
_FAULTS = {0: "reversed voltage", 1: "over-voltage", 3: "over-power", 4: "over-temperature"}
_FRAME = re.compile(rb".{%d}" % LENGTH, re.DOTALL)


def frame(code: int, data: bytes = b"") -> bytes:
    body = bytes([START, 0, code]) + data.ljust(LENGTH - 4, b"\0")
    return body + bytes([sum(body) % 256])


def accuracy(modes: Mapping[str, Mode], mode: str, value: float) -> Accuracy:
    """The accuracy of the volts in CV or the amps in CC, set or read. The unit picks its range by the value."""
    row = modes[mode]
    step = 1 / SETTINGS[mode][1]
    if value < row.low_range:
        return Accuracy(0.1 * PERCENT, 0.1 * PERCENT * row.low_range, step)
    return Accuracy(0.1 * PERCENT, 0.1 * PERCENT * row.high_range, 10 * step)


def _encode(command: str) -> bytes:
    """The frame for a command. Commands are spelt "CC 0.12" and "CC?", so that an error can name them."""
    if command.endswith("?"):
        return frame(_QUERIES[command[:-1]])
    name, _, value = command.rpartition(" ")
    code, counts = SETTINGS[name]
    return frame(code, struct.pack("<I", round(float(value) * counts)))


def _text(field: bytes) -> str:
    return field.strip(b"\0 ").decode("ascii", "replace")


class Bk8500(LoadDriver):
    _LOCAL = "remote 0"
    _WIRE = Wire(
        encode=_encode,
        gap=0.12,  # A frame each way at 4800 baud.
        answers_writes=True,
        probe="identity?",
        landmark=re.compile(rb"\xaa\x00\x6a.{23}", re.DOTALL),
    )

    def __init__(self, link: Link, model: str) -> None:
        super().__init__(link, model)
        self._MODES = SPECS[model]

    def read_identity(self) -> Identity:
        data = self._exchange("identity?")
        firmware = f"{data[6]:x}.{data[5]:02x}"
        return Identity("B&K Precision", model=_text(data[:5]), serial=_text(data[7:17]), firmware=firmware)

    def reset(self) -> None:
        self._known.clear()
        self.switch_off()
        self._put("sense", 0)
        self._put("max V", self._MODES["CV"].high_range)
        self._put("max P", WATTS)

    def switch_off(self) -> None:
        self._switch_off(["remote 1", "input 0"], lambda: self._confirm_input(False))

    def measure_voltage(self) -> Sample:
        return self._measure("CV")

    def measure_current(self) -> Sample:
        return self._measure("CC")

    def _measure(self, mode: str) -> Sample:
        volts, amps, _, _, demand = self._readings()
        faults = [fault for bit, fault in _FAULTS.items() if demand & (1 << bit)]
        if faults:
            raise self._refusal("readings?", f"it reports {' and '.join(faults)}")
        value = (volts if mode == "CV" else amps) / SETTINGS[mode][1]
        # Near the change of range, the reading does not tell which one it came from.
        return accuracy(self._MODES, mode, 1.02 * value).sample(value)

    def _select(self, mode: str, *low_ranges: bool) -> None:
        self._put("mode", MODE_NUMBERS.index(mode))

    def _program(self, mode: str, level: float, amps: float) -> None:
        # It refuses a CC level above its maximum current, and lowering that can move the level.
        if self._known.get("max I") != amps:
            self._known.pop("CC", None)
        self._put("max I", amps)
        self._put(mode, level)

    def _input_is_on(self) -> bool:
        _, _, _, state, _ = self._readings()
        return bool(state & INPUT_ON)

    def _switch_input(self, on: bool) -> None:
        self._command(f"input {on:d}")
        self._confirm_input(on)

    def _confirm_input(self, on: bool) -> None:
        if self._input_is_on() != on:
            raise self._refusal(f"input {on:d}", f"it still reads {'OFF' if on else 'ON'}")

    def _readings(self) -> tuple[int, ...]:
        """Volts, amps and watts in counts, the state bits, and the demand bits."""
        return struct.unpack_from("<IIIBH", self._exchange("readings?"))

    def _put(self, name: str, value: float) -> None:
        if self._known.pop(name, None) != value:
            command = f"{name} {value:.9g}"
            _, counts = SETTINGS[name]
            self._command(command)
            actual = struct.unpack_from("<I", self._exchange(name + "?"))[0] / counts
            tolerance = 10 / counts if counts > 1 else 0
            if abs(actual - value) > tolerance:
                raise self._refusal(command, f"it reads back {actual:g}")
        self._known[name] = value

    def _command(self, command: str) -> None:
        if not self._known.get("remote"):
            self._exchange("remote 1")
            self._known["remote"] = True
        self._exchange(command)

    def _exchange(self, command: str) -> bytes:
        """Send a command, and return the data of the frame that answers it."""
        reply = self._link.request(command, _FRAME)
        code = reply[2]
        data = reply[3:-1]
        if reply != frame(code, data):
            raise self._garbled(command, reply.hex())
        if code == STATUS and data[0] != DONE:
            self._known.clear()
            raise self._refusal(command, f"refused with {data[0]:#x} ({_REFUSALS.get(data[0], 'no known status')})")
        expected_code = _QUERIES[command[:-1]] if command.endswith("?") else STATUS
        if code != expected_code:
            raise self._link.reject(command, f"the reply is to another command ({code:#x})")
        return data
