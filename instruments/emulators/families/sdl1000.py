"""Siglent SDL1020X. Its over-current protection is looked at, and constant power worked out, at each command."""

from dataclasses import dataclass
from functools import partial

from bdbench.instruments.drivers.load import Mode
from bdbench.instruments.drivers.sdl1000 import FUNCTIONS, MODES, SdlSpec
from bdbench.instruments.emulators.scpi import MAINS_CYCLE, ScpiEmulator
from bdbench.instruments.emulators.sink import OHMS, readout, sink
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError
from bdbench.instruments.emulators.terminal import Drive, Rig

_MODES = MODES | {"CP": Mode("POW", "W", 0.0, 200.0, 200.0)}
_KEYWORDS = {"CC": "CURRent", "CV": "VOLTage", "CR": "RESistance", "CP": "POWer"}
_RANGES = {"amps": MODES["CC"], "volts": MODES["CV"]}


@dataclass
class _Setting:
    level: float
    amps: float = MODES["CC"].high_range
    volts: float = MODES["CV"].high_range


class Sdl1000Emulator(ScpiEmulator):
    single_client = True
    _COMMAND_TIME = 0.03
    _QUERY_TIME = 0.01
    _OVERRUN_TIME = 0.03
    _NO_ERROR = "+0, No error"
    _SEPARATOR = b""

    def __init__(self, rig: Rig, seed: int | None, spec: SdlSpec) -> None:
        super().__init__(rig, seed, spec.model, f"Siglent Technologies,{spec.model},{{}},1.1.1.23R4", 1)
        self._spec = spec
        self._keep("[SOURce:]INPut[:STATe]", Flag(), "_input")
        self._keep("SYSTem:SENSe[:STATe]", Flag(), "_sense")
        self._keep("[SOURce:]VOLTage:LATCh[:STATe]", Flag(), "_latch")
        self._keep("[SOURce:]VOLTage[:LEVel]:ON", Number(0, 150, "V", ".3f", clamps=True), "_start_volts")
        self._keep("[SOURce:]CURRent:PROTection:STATe", Flag(), "_ocp_on")
        self._keep("[SOURce:]CURRent:PROTection:LEVel", Number(0, 30, "A", ".3f", clamps=True), "_ocp")
        self._keep("[SOURce:]CURRent:PROTection:DELay", Number(0, 60, "S", ".3f", clamps=True), "_ocp_delay")
        self._on("[SOURce:]FUNCtion", self._set_mode)
        self._on("[SOURce:]FUNCtion?", lambda _: FUNCTIONS[self._mode])
        for mode, keyword in _KEYWORDS.items():
            level = Number(0, _MODES[mode].high_range, form=".3f", clamps=True)
            for notation, name, kind in (
                ("[:LEVel][:IMMediate]", "level", level),
                (":IRANGe", "amps", Number(0, 30, form=".0f", clamps=True)),
                (":VRANGe", "volts", Number(0, 150, form=".0f", clamps=True)),
            ):
                get = partial(self._get, mode, name)
                put = partial(self._put, mode, name)
                self._define(f"[SOURce:]{keyword}{notation}", kind, get, put)
            self._on(f"MEASure:{keyword}[:DC]?", partial(self._measure, mode))
        self._power_on()

    def _reset(self) -> None:
        self._input = False
        self._sense = False
        self._latch = False
        self._mode = "CC"
        self._start_volts = 0.0
        self._ocp_on = False
        self._ocp = 30.0
        self._ocp_delay = 0.0
        self._settings = {"CC": _Setting(0.0), "CV": _Setting(150.0), "CR": _Setting(10e3), "CP": _Setting(0.0)}

    def _describe(self, error: ScpiError) -> str:
        return f"{error.code},{error.message},:{error.header}\n"

    def _catch_up(self) -> None:
        if self._input and self._ocp_on:
            terminal = self._rig.terminal(1)
            if -terminal.current() > self._ocp and -terminal.current(self._ocp_delay) > self._ocp:
                self._input = False
        self._refresh()

    def _refresh(self) -> None:
        self._present(1, self._drive() if self._input else None)

    def _drive(self) -> Drive:
        mode = self._mode
        setting = self._settings[mode]
        level = setting.level
        if mode == "CP":
            level /= max(self._rig.terminal(1).voltage(), 0.1)
        span = setting.volts if mode == "CV" else setting.amps
        accuracy = OHMS if mode == "CR" else self._spec.accuracy(span)
        level = self._deviations.output((mode, span), accuracy, level)
        return sink(mode, level, setting.amps, self._start_volts)

    def _set_mode(self, _: int, text: str) -> None:
        keyword = Choice(*_KEYWORDS.values()).parse(text)
        self._mode = next(name for name, row in _MODES.items() if row.keyword == keyword)
        self._input = False

    def _get(self, mode: str, name: str, _: int) -> float:
        return float(getattr(self._settings[mode], name))

    def _put(self, mode: str, name: str, _: int, value: float) -> None:
        setting = self._settings[mode]
        if name in _RANGES:
            row = _RANGES[name]
            if not self._input:
                setattr(setting, name, row.low_range if value <= row.low_range else row.high_range)
        elif value >= _MODES[mode].least:
            setting.level = value
        if mode == "CC":
            setting.level = min(setting.level, setting.amps)
        elif mode == "CV":
            setting.level = min(setting.level, setting.volts)

    def _measure(self, quantity: str, _: int) -> str:
        self._clock.sleep(MAINS_CYCLE)
        terminal = self._rig.terminal(1)
        setting = self._settings[self._mode]
        read = self._deviations.reading
        volts = read(("volts", setting.volts), self._spec.accuracy(setting.volts), terminal.voltage(MAINS_CYCLE))
        amps = read(("amps", setting.amps), self._spec.accuracy(setting.amps), -terminal.current(MAINS_CYCLE))
        return f"{readout(quantity, volts, amps):.6f}"
