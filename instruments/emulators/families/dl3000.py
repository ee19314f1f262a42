"""Rigol DL3021. Constant power is worked out afresh at each command."""

from dataclasses import dataclass
from functools import partial

from bdbench.instruments.drivers.dl3000 import MODES, amps_accuracy, volts_accuracy
from bdbench.instruments.drivers.load import Mode
from bdbench.instruments.emulators.scpi import ScpiEmulator
from bdbench.instruments.emulators.sink import OHMS, readout, sink
from bdbench.instruments.emulators.syntax import Choice, Flag, Number
from bdbench.instruments.emulators.terminal import Drive, Rig

_MODES = MODES | {"CP": Mode("POW", "W", 0.0, 200.0, 200.0)}
_KEYWORDS = {"CC": "CURRent", "CV": "VOLTage", "CR": "RESistance", "CP": "POWer"}
_FORM = ".6f"
_APERTURE = 0.2


@dataclass
class _Setting:
    level: float
    low_range: bool
    amps: float = MODES["CC"].high_range
    volts: float = MODES["CV"].high_range


class Dl3000Emulator(ScpiEmulator):
    _NO_ERROR = '0,"No error"'

    def __init__(self, rig: Rig, seed: int | None, model: str) -> None:
        super().__init__(rig, seed, model, f"RIGOL TECHNOLOGIES,{model},{{}},00.01.05.00.01", 1)
        self.stray_bytes = False  # Like the unit that sends a "0" after each measurement's line feed.
        self._accept("SYSTem:KEY", "DEBug:KEY")
        self._keep("[SOURce:]INPut[:STATe]", Flag(), "_input")
        self._keep("[SOURce:]SENSe", Flag(), "_sense")
        self._keep("[SOURce:]CURRent:VON", Number(0, 150, "V", _FORM), "_start_volts")
        self._on("[SOURce:]FUNCtion", self._set_mode)
        self._on("[SOURce:]FUNCtion?", lambda _: self._mode)
        self._on("STATus:QUEStionable:CONDition?", lambda _: "0")
        for mode in _MODES:
            self._define_mode(mode)
        self._power_on()

    def _define_mode(self, mode: str) -> None:
        row = _MODES[mode]
        keyword = _KEYWORDS[mode]

        def setting(_: int) -> _Setting:
            return self._settings[mode]

        def span(n: int) -> float:
            return row.low_range if setting(n).low_range else row.high_range

        def set_span(n: int, value: float) -> None:
            setting(n).low_range = value <= row.low_range
            setting(n).level = min(setting(n).level, span(n))

        def level(n: int) -> Number:
            return Number(row.least, span(n), row.unit.replace("Ω", "OHM"), _FORM)

        self._keep(f"[SOURce:]{keyword}[:LEVel][:IMMediate]", level, "level", setting)
        self._keep(f"[SOURce:]{keyword}:ILIMt", Number(0, MODES["CC"].high_range, "A", _FORM), "amps", setting)
        self._keep(f"[SOURce:]{keyword}:VLIMt", Number(0, MODES["CV"].high_range, "V", _FORM), "volts", setting)
        if mode != "CP":
            self._define(f"[SOURce:]{keyword}:RANGe", Number(0, row.high_range, form=_FORM), span, set_span)
        self._on(f"MEASure:{keyword}[:DC]?", partial(self._measure, mode))

    def _reset(self) -> None:
        self._input = False
        self._sense = False
        self._mode = "CC"
        self._start_volts = 0.0
        self._settings = {
            "CC": _Setting(0.0, True),
            "CV": _Setting(0.0, False),
            "CR": _Setting(2.0, False),
            "CP": _Setting(0.0, False),
        }

    def _run_line(self, line: bytes) -> bytes:
        reply = super()._run_line(line)
        return reply + b"0" if reply and self.stray_bytes and b"MEAS" in line.upper() else reply

    def _catch_up(self) -> None:
        if self._mode == "CP":
            self._refresh()

    def _refresh(self) -> None:
        self._present(1, self._drive() if self._input else None)

    def _drive(self) -> Drive:
        mode = self._mode
        setting = self._settings[mode]
        key = (mode, setting.low_range)
        level = setting.level
        if mode == "CP":
            level /= max(self._rig.terminal(1).voltage(), 0.1)
        if mode == "CV":
            accuracy = volts_accuracy(*key)
        elif mode == "CR":
            accuracy = OHMS
        else:
            accuracy = amps_accuracy(*key)
        return sink(mode, self._deviations.output(key, accuracy, level), setting.amps, self._start_volts)

    def _set_mode(self, _: int, text: str) -> None:
        keyword = Choice(*_KEYWORDS.values()).parse(text)
        mode = next(name for name, row in _MODES.items() if row.keyword == keyword)
        if mode != self._mode:
            self._mode = mode
            self._input = False

    def _measure(self, quantity: str, _: int) -> str:
        self._clock.sleep(_APERTURE)
        terminal = self._rig.terminal(1)
        ranges = (self._mode, self._settings[self._mode].low_range)
        volts = self._deviations.reading(("volts", ranges), volts_accuracy(*ranges), terminal.voltage(_APERTURE))
        amps = self._deviations.reading(("amps", ranges), amps_accuracy(*ranges), -terminal.current(_APERTURE))
        return format(readout(quantity, volts, amps), _FORM)
