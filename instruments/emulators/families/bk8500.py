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


class Bk8500Emulator(Device):
    serial_port = True

    def __init__(self, rig: Rig, seed: int | None, model: str) -> None:
        super().__init__(rig, seed, model)
        self._model = model
        self._modes = facts.SPECS[model]
        volts, amps = self._modes["CV"].high_range, self._modes["CC"].high_range
        self._ratings = {"max V": volts, "max I": amps, "max P": facts.WATTS}
        self._values = dict.fromkeys(SETTINGS, 0.0) | self._ratings | {"CV": volts, "CR": 4e3}

    def complete(self, data: bytes) -> int:
        end = 0
        while (start := data.find(START, end)) >= 0:
            if (end := start + LENGTH) > len(data):
                return start
        return len(data)

    def respond(self, data: bytes) -> bytes:
        replies, end = [], 0
        with self._lock:
            while 0 <= (start := data.find(START, end)) <= len(data) - LENGTH:
                end = start + LENGTH
                if data[start + 1] == 0:  # Any other address is another load's.
                    self._clock.sleep(_FRAME_TIME)
                    replies.append(self._run(data[start:end]))
                    self._present(1, self._drive() if self._values["input"] else None)
                    self._clock.sleep(_FRAME_TIME)
        return b"".join(replies)

    @property
    def _mode(self) -> str:
        return MODE_NUMBERS[int(self._values["mode"])]

    def _run(self, request: bytes) -> bytes:
        code, data = request[2], request[3:-1]
        if request != frame(code, data):
            status = facts.BAD_CHECKSUM
        elif code == facts.IDENTITY:
            return frame(code, struct.pack("<5sBB10s", self._model.encode(), 0x80, 1, self._serial.encode()))
        elif code == facts.READINGS:
            return frame(code, self._readings())
        elif name := _GETTERS.get(code):
            return frame(code, struct.pack("<I", round(self._values[name] * SETTINGS[name][1])))
        else:
            status = self._set(_SETTERS[code], data) if code in _SETTERS else facts.UNKNOWN
        return frame(STATUS, bytes([status]))

    def _set(self, name: str, data: bytes) -> int:
        values, counts = self._values, SETTINGS[name][1]
        if name != "remote" and not values["remote"]:
            return facts.INVALID
        value = data[0] if counts == 1 else struct.unpack_from("<I", data)[0] / counts
        tops = self._ratings | {mode: values[limit] for mode, limit in _CEILINGS.items()}
        top = (tops | {"CR": self._modes["CR"].high_range, "mode": 3}).get(name, 1)
        if not (self._modes[name].least if name in self._modes else 0) <= value <= top:
            return facts.BAD_PARAMETER
        values[name] = value
        values["CC"] = min(values["CC"], values["max I"])
        return facts.DONE

    def _drive(self) -> Drive:
        mode, level = self._mode, self._values[self._mode]
        if mode == "CW":
            mode, level = "CC", level / max(self._rig.terminal(1).voltage(), 0.1)
        actual = self._deviations.output(mode, OHMS if mode == "CR" else accuracy(self._modes, mode, level), level)
        return sink(mode, actual, self._values["max I"])

    def _readings(self) -> bytes:
        terminal, values = self._rig.terminal(1), self._values
        true_volts, true_amps = terminal.voltage(_APERTURE), -terminal.current(_APERTURE)
        volts = max(self._deviations.reading("volts", accuracy(self._modes, "CV", true_volts), true_volts), 0.0)
        amps = max(self._deviations.reading("amps", accuracy(self._modes, "CC", true_amps), true_amps), 0.0)
        state = facts.REMOTE * int(values["remote"]) | facts.INPUT_ON * int(values["input"]) | int(values["sense"]) << 5
        faults = (true_volts < -0.1, volts > values["max V"], amps > values["max I"], volts * amps > values["max P"])
        demand = sum(fault << bit for bit, fault in enumerate(faults)) | int(values["input"]) << 6 + int(values["mode"])
        return struct.pack("<IIIBH", round(1e3 * volts), round(1e4 * amps), round(1e3 * volts * amps), state, demand)
