"""Siglent SPD3303X. In series or parallel, channel 2 only copies channel 1; a timer only shows in the status."""

from functools import partial

from bdbench.instruments.drivers.spd3303 import INDEPENDENT, LIMITING, ON, TIMER
from bdbench.instruments.drivers.supply import SupplySpec
from bdbench.instruments.emulators.scpi import MAINS_CYCLE
from bdbench.instruments.emulators.supply import SupplyEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError
from bdbench.instruments.emulators.terminal import Rig

_NAMES = {"CH1": 1, "CH2": 2}
_TRACKING = {"0": INDEPENDENT, "1": 0x0C, "2": 0x08}


class Spd3303Emulator(SupplyEmulator):
    _OVERRUN_TIME = 0.02

    def __init__(self, rig: Rig, seed: int | None, spec: SupplySpec) -> None:
        super().__init__(rig, seed, spec, "")
        self.old_firmware = spec.model.endswith("-E")  # Either model can have either.
        self._model = spec.model
        self._digits = ".2f" if spec.rails[0].set_volts.step >= 0.01 else ".3f"
        self._forget(*(notation for notation in self._handlers if notation.startswith("*")))
        self._on("*IDN?", self._identity)
        self._on("*OPC?", lambda _: "1")
        self._on("*CLS", self._clear_status)
        self._accept("*LOCK", "*UNLOCK")
        self._on("SYSTem:STATus?", self._status)
        self._on("SYSTem:VERSion?", lambda _: self._firmware)
        self._on("INSTrument", lambda _, name: self._select(0, _NAMES.get(name, self._selected)))
        self._on("INSTrument?", lambda _: f"CH{self._selected}")
        self._on("OUTPut", self._switch)
        self._on("OUTPut:TRACK", lambda _, mode: setattr(self, "_tracking", _TRACKING[Choice(*_TRACKING).parse(mode)]))
        self._on("TIMEr", self._time)
        for keyword, name in (("VOLTage", "volts"), ("CURRent", "amps")):
            self._on(f"[CH#:]{keyword}", partial(self._set, name))
            self._on(f"[CH#:]{keyword}?", partial(self._get, name))
        for keyword in ("VOLTage", "CURRent", "POWEr"):
            self._on(f"MEASure:{keyword}?", partial(self._measure, keyword))
        self._power_on()

    @property
    def _firmware(self) -> str:
        return "1.01.01.02.05" if self.old_firmware else "1.01.01.03.12R1"

    def _reset(self) -> None:
        self._tracking = INDEPENDENT
        self._timers = {1: False, 2: False}
        for output in self._outputs.values():
            output.reset(3.2, ovp_on=False)

    def _refresh(self) -> None:
        if self._tracking != INDEPENDENT:
            first, second = self._outputs.values()
            second.volts = first.volts
            second.amps = first.amps
        super()._refresh()

    def _report(self, error: ScpiError) -> None:
        if error.code == -113:  # Every other refusal is silent.
            super()._report(error)

    def _next_error(self, _: int) -> str:
        if self._errors:
            return f"-113,Undefined header,{self._errors.pop(0).header}"
        return "0 No Error" if self.old_firmware else "+0, No error"

    def _run(self, header: str, parameters: tuple[str, ...]) -> str | bytes | None:
        if self.old_firmware and header in ("*OPC?", "*CLS"):
            raise ScpiError(-113, header=header)
        return super()._run(header, parameters)

    def _identity(self, _: int) -> str:
        hardware = ",V3.0" if self.old_firmware else " V6.1"
        return f"Siglent Technologies,{self._model},{self._serial},{self._firmware}{hardware}"

    def _status(self, _: int) -> str:
        status = self._tracking
        for n, output in self._outputs.items():
            bits = 0
            if output.mode() == "CC":
                bits |= LIMITING
            if output.on:
                bits |= ON
            if self._timers[n]:
                bits |= TIMER
            status |= bits << (n - 1)
        return f"0x{status:04X}" if self.old_firmware else f"0x{status:X}"

    def _switch(self, _: int, name: str, state: str) -> None:
        channel = _channel(name)
        switched = [channel] if self._tracking == INDEPENDENT else list(self._outputs)
        for n in switched:
            self._outputs[n].on = Flag().parse(state)

    def _time(self, _: int, name: str, state: str) -> None:
        self._timers[_channel(name)] = Flag().parse(state)

    def _set(self, name: str, channel: int, text: str) -> None:
        output = self._output(channel)
        number = Number(0, getattr(output.rail, name), "V" if name == "volts" else "A")
        setattr(output, name, float(format(number.parse(text.removeprefix("-")), self._digits)))

    def _get(self, name: str, channel: int) -> str:
        return format(getattr(self._output(channel), name), self._digits)

    def _measure(self, keyword: str, _: int, name: str = "") -> str:
        output = self._output(_channel(name) if name else 0)
        self._clock.sleep(MAINS_CYCLE)
        volts = output.read_volts(MAINS_CYCLE) if output.on and keyword != "CURRent" else 0.0
        amps = output.read_amps(MAINS_CYCLE) if output.on and keyword != "VOLTage" else 0.0
        reading = {"VOLTage": volts, "CURRent": amps, "POWEr": volts * amps}[keyword]
        return format(max(reading + 0.0, 0.0), self._digits)


def _channel(name: str) -> int:
    return _NAMES[Choice(*_NAMES).parse(name)]
