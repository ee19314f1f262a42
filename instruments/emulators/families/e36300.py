"""Keysight E36312A. Its OCP trips at the first command that finds it in CC, whatever the delay."""

import re
from collections.abc import Callable
from functools import partial

from bdbench.instruments.drivers.e36300 import CONDITIONS
from bdbench.instruments.drivers.supply import SupplySpec
from bdbench.instruments.emulators.scpi import MAINS_CYCLE, Kind
from bdbench.instruments.emulators.supply import LEVEL, SupplyEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number, ScpiError
from bdbench.instruments.emulators.terminal import Rig

_DEFAULT_AMPS = {1: 5.0, 2: 1.0, 3: 1.0}
_NAMES = {"CH1": 1, "CH2": 2, "CH3": 3, "P6V": 1, "P25V": 2, "N25V": 3}
_FAULT = 3


class E36300Emulator(SupplyEmulator):
    def __init__(self, rig: Rig, seed: int | None, spec: SupplySpec) -> None:
        super().__init__(rig, seed, spec, f"Keysight Technologies,{spec.model},{{}},2.1.0-1.0.4-1.12")
        self._define_outputs()
        self._accept("SYSTem:LOCal", "SYSTem:REMote")
        self._define("INSTrument:NSELect", Number(1, 3, form="+.0f"), lambda _: self._selected, self._select)
        self._on("INSTrument[:SELect]", lambda _, name: self._select(0, _NAMES[Choice(*_NAMES).parse(name)]))
        self._on("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?", self._condition)
        self._power_on()

    def _define_outputs(self) -> None:
        output = self._output
        others = set(self._handlers)

        def amps(n: int) -> Kind:
            return Number(output(n).rail.least_amps, output(n).rail.amps, "A", default=_DEFAULT_AMPS[n])

        def ovp(n: int) -> Kind:
            return Number(*output(n).ovp_range, "V")

        self._keep(
            f"[SOURce:]VOLTage{LEVEL}", lambda n: Number(0, output(n).rail.volts, "V", default=0), "volts", output
        )
        self._keep(f"[SOURce:]CURRent{LEVEL}", amps, "amps", output)
        self._keep("[SOURce:]VOLTage:PROTection[:LEVel]", ovp, "ovp", output)
        self._keep("[SOURce:]CURRent:PROTection:STATe", Flag(), "ocp_on", output)
        self._accept("[SOURce:]CURRent:PROTection:DELay[:TIME]", "[SOURce:]VOLTage:SENSe[:SOURce]")
        self._define("OUTPut[:STATe]", Flag(), lambda n: output(n).on, self._switch)
        self._on("OUTPut:PROTection:CLEar", partial(self._clear, ("ovp", "ocp")))
        for keyword, protection, read in (("VOLTage", "ovp", "read_volts"), ("CURRent", "ocp", "read_amps")):
            self._on(f"[SOURce:]{keyword}:PROTection:TRIPped?", partial(self._tripped, protection))
            self._on(f"[SOURce:]{keyword}:PROTection:CLEar", partial(self._clear, (protection,)))
            self._on(f"MEASure[:SCALar]:{keyword}[:DC]?", partial(self._measure, read))
        for notation in set(self._handlers) - others:
            self._on(notation, self._listed(notation))

    def _listed(self, notation: str) -> Callable[..., str | None]:
        """The same command with an optional channel list as its last parameter."""
        handler = self._handlers[notation]
        least, most = self._arity(handler)

        def run(_: int, *parameters: str) -> str | None:
            channels = [self._selected]
            if parameters and parameters[-1].startswith("("):
                channels = _channel_list(parameters[-1])
                parameters = parameters[:-1]
            if not least <= len(parameters) <= most:
                raise ScpiError(-108 if len(parameters) > most else -109)
            replies = [handler(channel, *parameters) for channel in channels]
            return ",".join(map(str, replies)) if notation.endswith("?") else None

        return run

    def _reset(self) -> None:
        self._selected = 1
        for channel, output in self._outputs.items():
            output.reset(_DEFAULT_AMPS[channel], ovp_on=True)

    def _switch(self, channel: int, on: bool) -> None:
        output = self._output(channel)
        if on and (output.ovp_tripped or output.ocp_tripped):
            raise ScpiError(729, "Not allow to enable output")
        output.on = on

    def _condition(self, channel: int) -> str:
        output = self._output(channel)
        condition = _FAULT if output.on and not output.live else CONDITIONS[output.mode()]
        return f"{condition:+d}"

    def _tripped(self, protection: str, channel: int) -> str:
        return Flag().show(getattr(self._output(channel), f"{protection}_tripped"))

    def _clear(self, protections: tuple[str, ...], channel: int) -> None:
        for protection in protections:
            setattr(self._output(channel), f"{protection}_tripped", False)

    def _measure(self, read: str, channel: int) -> str:
        self._clock.sleep(MAINS_CYCLE)
        return f"{getattr(self._output(channel), read)(MAINS_CYCLE):+.8E}"


def _channel_list(text: str) -> list[int]:
    text = text.replace(" ", "")
    if not re.fullmatch(r"\(@[1-3](:[1-3])?(,[1-3](:[1-3])?)*\)", text):
        raise ScpiError(-222)
    channels: list[int] = []
    for item in text[2:-1].split(","):
        channels += range(int(item[0]), int(item[-1]) + 1)
    return channels
