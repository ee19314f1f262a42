"""Rigol DP832 and DP832A."""

from functools import partial

from bdbench.instruments.drivers.supply import SupplySpec
from bdbench.instruments.emulators.scpi import Kind
from bdbench.instruments.emulators.supply import LEVEL, SupplyEmulator
from bdbench.instruments.emulators.syntax import Flag, Number, ScpiError
from bdbench.instruments.emulators.terminal import Rig

_ON_OFF = Flag("OFF", "ON")
_NAMES = {"CH1": 1, "CH2": 2, "CH3": 3}
_RATINGS = {1: "CH1:30V/3A", 2: "CH2:30V/3A", 3: "CH3:5V/3A"}
_MOST_OCP = 3.3
_MEASURING_TIME = 0.1


class Dp800Emulator(SupplyEmulator):
    _QUERY_TIME = 0.01
    _NO_ERROR = '0,"No error"'

    def __init__(self, rig: Rig, seed: int | None, spec: SupplySpec) -> None:
        super().__init__(rig, seed, spec, f"RIGOL TECHNOLOGIES,{spec.model},{{}},00.01.14")
        self._fine = spec.rails[0].set_volts.step < 0.01
        self._accept("SYSTem:LOCal", "SYSTem:REMote", "SYSTem:BEEPer[:IMMediate]")
        self._define("INSTrument:NSELect", Number(1, 3, form=".0f"), lambda _: self._selected, self._select)
        self._on("INSTrument[:SELect]", lambda _, name: self._select(0, self._named(name)))
        self._on("INSTrument[:SELect]?", lambda _: _RATINGS[self._selected])
        self._on("APPLy", self._apply)
        self._on("APPLy?", self._applied)
        self._by_name("OUTPut[:STATe]", "on")
        for notation in ("OUTPut:MODE?", "OUTPut:CVCC?"):
            self._on(notation, lambda _, name="": self._output(self._named(name)).mode())
        for notation, fields in (("[:VOLTage]", "V"), (":CURRent", "I"), (":POWEr", "P"), (":ALL", "VIP")):
            self._on(f"MEASure{notation}[:DC]?", partial(self._measure, fields))
        self._define_quantity("VOLTage", "volts", "ovp")
        self._define_quantity("CURRent", "amps", "ocp")
        self._power_on()

    def _define_quantity(self, keyword: str, level: str, protection: str) -> None:
        """Define the voltage and its OVP, or the current and its OCP."""
        source = f"[SOURce#:]{keyword}"
        output = f"OUTPut:{protection.upper()}"
        self._by_number(f"{source}{LEVEL}", level)
        self._by_number(f"{source}:PROTection[:LEVel]", protection)
        self._by_number(f"{source}:PROTection:STATe", f"{protection}_on")
        self._by_name(f"{output}:VALue", protection)
        self._by_name(f"{output}[:STATe]", f"{protection}_on")
        for notation in (f"{source}:PROTection:TRIPped?", f"{output}:QUES?", f"{output}:ALAR?"):
            self._on(notation, partial(self._tripped, protection))
        self._on(f"{output}:CLEAR", partial(self._clear, protection, False))
        self._on(f"{source}:PROTection:CLEar", partial(self._clear, protection, True))

    def _reset(self) -> None:
        self._selected = 1
        self._errors.clear()
        for output in self._outputs.values():
            output.reset(3.0, ovp_on=False)
            output.ocp = _MOST_OCP

    def _refresh(self) -> None:
        for output in self._outputs.values():
            output.on = output.live  # A trip switches the output off, and keeps it off until it is cleared.
        super()._refresh()

    def _describe(self, error: ScpiError) -> str:
        detail = "; keyword cannot be found" if error.code == -113 else ""
        return f'{error.code},"{error.message}{detail}"'

    def _named(self, name: str) -> int:
        if name and name not in _NAMES:
            raise ScpiError(-224)
        return _NAMES.get(name, 0)

    def _number(self, name: str, channel: int) -> Number:
        output = self._output(channel)
        volts_form = ".3f" if self._fine else ".2f"
        if name == "volts":
            return Number(0, output.rail.volts, "V", volts_form, 0)
        if name == "ovp":
            return Number(*output.ovp_range, "V", volts_form)
        if name == "amps":
            return Number(0, output.rail.amps, "A", ".3f", 3)
        return Number(0.001, _MOST_OCP, "A", ".3f")

    def _by_number(self, notation: str, name: str) -> None:
        """Define a setting whose channel is a suffix of its header."""

        def kind(channel: int) -> Kind:
            return _ON_OFF if name.endswith("on") else self._number(name, channel)

        self._keep(notation, kind, name, self._output)

    def _by_name(self, notation: str, name: str) -> None:
        """Define a setting whose channel is an optional first parameter."""
        self._by_number(notation, name)
        write = self._handlers[notation]
        query = self._handlers[notation + "?"]
        self._on(notation, lambda _, first, value="": write(self._named(first), value) if value else write(0, first))
        self._on(notation + "?", lambda _, first="", limit="": query(self._named(first), limit))

    def _apply(self, _: int, *parameters: str) -> None:
        channel = _NAMES.get(parameters[0], 0) if parameters else 0
        values = parameters[1:] if channel else parameters
        if not parameters or len(values) > 2:
            raise ScpiError(-108 if values else -109)
        settings = {}  # Both are checked before either is set.
        for name, text in zip(("volts", "amps"), values, strict=False):
            settings[name] = self._number(name, channel).parse(text)
        for name, value in settings.items():
            setattr(self._output(channel), name, value)
        self._selected = channel or self._selected

    def _applied(self, _: int, name: str = "") -> str:
        channel = self._named(name)
        output = self._output(channel)
        levels = f"{self._number('volts', channel).show(output.volts)},{output.amps:.3f}"
        return f"{_RATINGS[channel]},{levels}" if channel else levels

    def _measure(self, fields: str, _: int, name: str = "") -> str:
        output = self._output(self._named(name))
        self._clock.sleep(_MEASURING_TIME)
        volts = output.read_volts(_MEASURING_TIME) if fields != "I" and output.on else 0.0  # Off, it reads 0.
        amps = output.read_amps(_MEASURING_TIME) if fields != "V" else 0.0
        texts = {
            "V": format(volts, ".4f" if self._fine else ".2f"),
            "I": format(amps, ".4f" if self._fine else ".3f"),
            "P": f"{abs(volts * amps):.3f}",
        }
        return ",".join(texts[field] for field in fields)

    def _tripped(self, protection: str, channel: int, name: str = "") -> str:
        output = self._output(channel or self._named(name))
        return "YES" if getattr(output, f"{protection}_tripped") else "NO"

    def _clear(self, protection: str, resume: bool, channel: int, name: str = "") -> None:
        output = self._output(channel or self._named(name))
        if getattr(output, f"{protection}_tripped"):
            setattr(output, f"{protection}_tripped", False)
            output.on = resume
