"""Korad KA3005P supplies and their rebadged twins. Accuracy and slew rates are assumptions."""

import re

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.supply import Dialect, Rail, SilentSupply, SupplySpec
from bdbench.instruments.links import Wire
from bdbench.instruments.roles import Identity

# Bits of the status byte.
CONSTANT_VOLTAGE = 0x01
ON = 0x40
_VOLTS = Accuracy(0.5 * PERCENT, 20e-3, 10e-3)
_AMPS = Accuracy(0.5 * PERCENT, 10e-3, 1e-3)
_RAIL = Rail(31, 5.1, _VOLTS, _AMPS, _VOLTS, _AMPS, reaction=0.1, rise=31 / 0.15, fall=31 / 3)
SPECS = tuple(SupplySpec(model, (_RAIL,)) for model in ("KA3005P", "72-2540", "320-KA3005P"))

_IDENTITY = re.compile(rb"(KORAD|TENMA|RND) ?([\w-]+?) ?(V\d[\d.]*)(?: ?SN:(\w+))?[^!-~]?")
_ONE_BYTE = re.compile(rb".", re.DOTALL)
_FIVE_BYTES = re.compile(rb".{5}", re.DOTALL)
_VOLTS_REPLY = re.compile(rb"\d\d\.\d\d")
_AMPS_REPLY = re.compile(rb"\d\.\d\d\d")


class Ka3005(SilentSupply):
    """The driver. Nothing ends a command or a reply but silence."""

    _WIRE = Wire(encode=str.encode, gap=0.08, landmark=re.compile(rb"KORAD|TENMA|RND"))
    _DIALECT = Dialect(
        volts="VSET1:",
        amps="ISET1:",
        output="OUT",
        off_on=("0", "1"),
        is_on="STATUS?",
        setpoint="VSET1?",
        measure_volts="VOUT1?",
        measure_amps="IOUT1?",
    )

    def read_identity(self) -> Identity:
        # Twice, since with no terminator half an identity can look like a whole one.
        reply = self._link.request("*IDN?", _FIVE_BYTES, linger=True)
        again = self._link.request("*IDN?", _FIVE_BYTES, linger=True)
        match = _IDENTITY.fullmatch(reply)
        other = _IDENTITY.fullmatch(again)
        if not (match and other) or match.groups() != other.groups():
            raise self._garbled("*IDN?", reply)
        maker, model, firmware, serial = (field.decode() for field in match.groups(b""))
        return Identity(maker, model, serial, firmware)

    def is_limiting(self, channel: int) -> bool:
        self._rail(channel)
        return (self._status() & (ON | CONSTANT_VOLTAGE)) == ON  # With the output off, the mode bit is stale.

    def _restore_defaults(self) -> None:
        # These trip at the settings themselves. Their status bits differ by firmware, so they are not read back.
        self._link.write("OCP0")
        self._link.write("OVP0")
        super()._restore_defaults()

    def _spell(self, header: str, value: float) -> str:
        return format(value + 0.0, "05.2f" if header.startswith("V") else ".3f")

    def _switch_reads_on(self, channel: int) -> bool:
        return bool(self._status() & ON)

    def _status(self) -> int:
        reply = self._link.request("STATUS?", _ONE_BYTE, linger=True)
        if len(reply) != 1:
            raise self._garbled("STATUS?", reply)
        return reply[0]

    def _number(self, query: str) -> float:
        reply = self._link.request(query, _FIVE_BYTES, linger=True)
        # After *IDN?, a character of the identity follows the current setting, and it can be a digit.
        number = reply[:5] if query == "ISET1?" and len(reply) == 6 else reply
        form = _VOLTS_REPLY if query.startswith("V") else _AMPS_REPLY
        if not form.fullmatch(number):
            raise self._garbled(query, reply)
        return float(number)
