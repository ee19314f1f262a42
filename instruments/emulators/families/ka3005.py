"""Korad KA3005P. Its OVP switch has no effect here, and its memories hold nothing."""

import re

from bdbench.instruments.drivers.ka3005 import CONSTANT_VOLTAGE, ON
from bdbench.instruments.drivers.supply import SupplySpec
from bdbench.instruments.emulators.device import Device
from bdbench.instruments.emulators.regulator import Regulator
from bdbench.instruments.emulators.terminal import Rig

# A real unit of the last two gives no serial number.
_IDENTITIES = {
    "KA3005P": b"KORAD KA3005P V5.8 SN:%b",
    "72-2540": b"TENMA72-2540V2.0 SN:%b\x01",
    "320-KA3005P": b"RND 320-KA3005P V2.0 SN:%b\xbc",
}
_QUERIES = (b"*IDN?", b"STATUS?", b"VSET1?", b"ISET1?", b"VOUT1?", b"IOUT1?")
_HEADERS = (b"VSET1:", b"ISET1:", b"OUT", b"OCP", b"OVP", b"RCL")
_COMMAND = re.compile(b"(%b)|(%b)([-+.e0-9]+)" % (b"|".join(map(re.escape, _QUERIES)), b"|".join(_HEADERS)))
_FORMS = {b"VSET1:": re.compile(rb"\d{1,2}(\.\d{0,2})?"), b"ISET1:": re.compile(rb"\d(\.\d{0,3})?")}
_BEEPER = 0x10
_REPLY_TIME = 0.03
_DIGESTION = 0.03  # Settings were lost at 20 ms, and are safe at 50 ms.


class Ka3005Emulator(Device):
    serial_port = True

    def __init__(self, rig: Rig, seed: int | None, spec: SupplySpec) -> None:
        super().__init__(rig, seed, spec.model)
        self._output = Regulator(rig, 1, spec.rails[0], self._deviations)
        self._output.reset(1.0, ovp_on=False)
        self._identity = _IDENTITIES[spec.model] % self._serial.encode()
        self._sixth_byte = b""
        self._mode_bit = CONSTANT_VOLTAGE
        self._undo: tuple[float, str, object] | None = None

    def complete(self, data: bytes) -> int:
        begun = any(word.startswith(data) for word in (*_QUERIES, *_HEADERS))
        return 0 if begun and data not in _QUERIES else len(data)

    def respond(self, data: bytes) -> bytes:
        with self._lock:
            return b"".join([self._run(*command) for command in _COMMAND.findall(data)])

    def _run(self, query: bytes, header: bytes, value: bytes) -> bytes:
        output = self._output
        now = self._clock.now()
        if self._undo:
            digested_at, name, old_value = self._undo
            if now < digested_at:
                setattr(output, name, old_value)  # This command came too soon after the last setting.
        self._undo = None
        output.watch()
        # A trip switches it off, and leaves no flag.
        output.on = output.live
        output.ocp_tripped = False
        setting = self._setting(header, value)
        if setting:
            name, new_value = setting
            self._undo = (now + _DIGESTION, name, getattr(output, name))
            setattr(output, name, new_value)
        self._present(1, output.drive())
        if not query:
            return b""
        self._clock.sleep(_REPLY_TIME)
        return self._answer(query)

    def _setting(self, header: bytes, value: bytes) -> tuple[str, object] | None:
        """The attribute of the output that a command sets, and its value. None if the command has no effect."""
        if header in _FORMS:
            name = "volts" if header == b"VSET1:" else "amps"
            fits = _FORMS[header].fullmatch(value) and float(value) <= getattr(self._output.rail, name)
            return (name, float(value)) if fits else None
        if header in (b"OUT", b"OCP") and value in (b"0", b"1"):
            name = "on" if header == b"OUT" else "ocp_on"
            return name, value == b"1"
        return ("on", False) if header == b"RCL" else None

    def _answer(self, query: bytes) -> bytes:
        output = self._output
        match query:
            case b"*IDN?":
                self._sixth_byte = self._identity[5:6]
                return self._identity
            case b"STATUS?":
                if not output.on:
                    return bytes([self._mode_bit | _BEEPER])
                self._mode_bit = 0 if output.mode() == "CC" else CONSTANT_VOLTAGE
                return bytes([self._mode_bit | _BEEPER | ON])
            case b"VSET1?":
                return b"%05.2f" % output.volts
            case b"ISET1?":
                return b"%.3f" % output.amps + self._sixth_byte
            case b"VOUT1?":
                return b"%05.2f" % min(max(0.0, output.read_volts(_REPLY_TIME)), 99.99)
            case _:
                return b"%.3f" % max(0.0, output.read_amps(_REPLY_TIME))
