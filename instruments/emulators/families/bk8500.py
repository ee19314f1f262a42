"""B&K Precision 8500 and 8502. The maximum current holds the current down; the other maxima only raise flags."""

import struct

from bdbench.instruments.drivers import bk8500 as facts
from bdbench.instruments.drivers.bk8500 import LENGTH, MODE_NUMBERS, SETTINGS, START, STATUS, accuracy, frame
from bdbench.instruments.emulators.device import Device
from bdbench.instruments.emulators.sink import OHMS, sink
from bdbench.instruments.emulators.terminal import Drive, Rig

_SETTERS = {code: name for name, (code, _) in SETTINGS.items()}
_GETTERS = {code + 1: name for code, name in _SETTERS.items() if name not in ("remote", "input")}
_CEILINGS = {"CC": "max I", "CV": "max V", "CW": "max P"}
_FRAME_TIME = LENGTH * 10 / 9600
_APERTURE = 0.02
_REMOTE_SENSE = 1 << 5
_FIRST_MODE_BIT = 6  # Of the demand bits; those below it are faults.


class Bk8500Emulator(Device):
    serial_port = True

    def __init__(self, rig: Rig, seed: int | None, model: str) -> None:
        super().__init__(rig, seed, model)
        self._model = model
        self._modes = facts.SPECS[model]
        volts = self._modes["CV"].high_range
        amps = self._modes["CC"].high_range
        self._ratings = {"max V": volts, "max I": amps, "max P": facts.WATTS}
        self._values = dict.fromkeys(SETTINGS, 0.0) | self._ratings | {"CV": volts, "CR": 4e3}

    def complete(self, data: bytes) -> int:
        start = data.find(START)
        while start >= 0:
            if start + LENGTH > len(data):
                return start
            start = data.find(START, start + LENGTH)
        return len(data)

    def respond(self, data: bytes) -> bytes:
        replies = []
        with self._lock:
            start = data.find(START)
            while 0 <= start <= len(data) - LENGTH:
                request = data[start : start + LENGTH]
                if request[1] == 0:  # Any other address is another load's.
                    self._clock.sleep(_FRAME_TIME)
                    replies.append(self._run(request))
                    self._present(1, self._drive() if self._values["input"] else None)
                    self._clock.sleep(_FRAME_TIME)
                start = data.find(START, start + LENGTH)
        return b"".join(replies)

    @property
    def _mode(self) -> str:
        return MODE_NUMBERS[int(self._values["mode"])]

    def _run(self, request: bytes) -> bytes:
        code = request[2]
        data = request[3:-1]
        if request != frame(code, data):
            status = facts.BAD_CHECKSUM
        elif code == facts.IDENTITY:
            return frame(code, struct.pack("<5sBB10s", self._model.encode(), 0x80, 1, self._serial.encode()))
        elif code == facts.READINGS:
            return frame(code, self._readings())
        elif code in _GETTERS:
            name = _GETTERS[code]
            _, counts = SETTINGS[name]
            return frame(code, struct.pack("<I", round(self._values[name] * counts)))
        elif code in _SETTERS:
            status = self._set(_SETTERS[code], data)
        else:
            status = facts.UNKNOWN
        return frame(STATUS, bytes([status]))

    def _set(self, name: str, data: bytes) -> int:
        values = self._values
        _, counts = SETTINGS[name]
        if name != "remote" and not values["remote"]:
            return facts.INVALID
        value = data[0] if counts == 1 else struct.unpack_from("<I", data)[0] / counts
        least = self._modes[name].least if name in self._modes else 0
        if not least <= value <= self._most(name):
            return facts.BAD_PARAMETER
        values[name] = value
        values["CC"] = min(values["CC"], values["max I"])
        return facts.DONE

    def _most(self, name: str) -> float:
        """The highest value that a setting takes now."""
        if name in self._ratings:
            return self._ratings[name]
        if name in _CEILINGS:
            return self._values[_CEILINGS[name]]
        if name == "CR":
            return self._modes["CR"].high_range
        return len(MODE_NUMBERS) - 1 if name == "mode" else 1

    def _drive(self) -> Drive:
        mode = self._mode
        level = self._values[mode]
        if mode == "CW":
            mode = "CC"
            level /= max(self._rig.terminal(1).voltage(), 0.1)
        stated = OHMS if mode == "CR" else accuracy(self._modes, mode, level)
        actual = self._deviations.output(mode, stated, level)
        return sink(mode, actual, self._values["max I"])

    def _readings(self) -> bytes:
        terminal = self._rig.terminal(1)
        true_volts = terminal.voltage(_APERTURE)
        true_amps = -terminal.current(_APERTURE)
        volts = max(self._deviations.reading("volts", accuracy(self._modes, "CV", true_volts), true_volts), 0.0)
        amps = max(self._deviations.reading("amps", accuracy(self._modes, "CC", true_amps), true_amps), 0.0)
        counts = (round(1e3 * volts), round(1e4 * amps), round(1e3 * volts * amps))
        return struct.pack("<IIIBH", *counts, self._state_bits(), self._demand_bits(true_volts < -0.1, volts, amps))

    def _state_bits(self) -> int:
        bits = 0
        for name, bit in (("remote", facts.REMOTE), ("input", facts.INPUT_ON), ("sense", _REMOTE_SENSE)):
            if self._values[name]:
                bits |= bit
        return bits

    def _demand_bits(self, is_reversed: bool, volts: float, amps: float) -> int:
        """A bit for each fault, and with the input on, one for the mode."""
        values = self._values
        faults = (is_reversed, volts > values["max V"], amps > values["max I"], volts * amps > values["max P"])
        bits = sum(1 << bit for bit, fault in enumerate(faults) if fault)
        if values["input"]:
            bits |= 1 << (_FIRST_MODE_BIT + int(values["mode"]))
        return bits
