"""What electronic loads share. A family gives its modes and how it selects and programs them."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bdbench.instruments.drivers.driver import Driver
from bdbench.instruments.drivers.scpi import ScpiDriver


@dataclass(frozen=True)
class Mode:
    keyword: str
    unit: str
    least: float
    low_range: float
    high_range: float


class LoadDriver(Driver):
    _MODES: Mapping[str, Mode]

    def set_load(self, mode: Literal["CC", "CV", "CR"], level: float, amps: float) -> None:
        """Set the mode and its level. A change of mode or range is made with the input off, which is then restored."""
        row = self._MODES[mode]
        self._require(f"{mode} current limit", amps, 0, self._MODES["CC"].high_range, "A")
        highest = amps if mode == "CC" else row.high_range
        self._require(f"{mode} level", level, row.least, highest, row.unit)
        ranges = self._ranges(mode, level, amps)
        resume = False
        if self._known.pop("mode", None) != (mode, *ranges):
            resume = self._input_is_on()
            if resume:
                self.set_input(False)
            self._select(mode, *ranges)
        self._program(mode, level, amps)
        self._known["mode"] = (mode, *ranges)
        if resume:
            self.set_input(True)

    def set_input(self, on: bool) -> None:
        if on and "mode" not in self._known:
            raise self._refusal("input on", "its level is not known; set the load first")
        self._switch_input(on)

    def _ranges(self, mode: str, level: float, amps: float) -> tuple[bool, ...]:
        """Which of the unit's ranges can be low ones."""
        return ()

    @abstractmethod
    def _select(self, mode: str, *low_ranges: bool) -> None: ...

    @abstractmethod
    def _program(self, mode: str, level: float, amps: float) -> None: ...

    @abstractmethod
    def _input_is_on(self) -> bool: ...

    @abstractmethod
    def _switch_input(self, on: bool) -> None: ...


class ScpiLoad(LoadDriver, ScpiDriver):
    def switch_off(self) -> None:
        self._switch_off([":SOUR:INP:STAT OFF"], lambda: self._confirm(":SOUR:INP:STAT ", ":SOUR:INP:STAT?", False))

    def _input_is_on(self) -> bool:
        return self._flag(":SOUR:INP:STAT?")

    def _switch_input(self, on: bool) -> None:
        self._switch(":SOUR:INP:STAT ", ":SOUR:INP:STAT?", on)
