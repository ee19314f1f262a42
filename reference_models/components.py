"""What can be soldered to a board: resistors, capacitors, diodes, and strings of LEDs."""

import math
import re
from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from bdbench.reference_models.diode_types import SCHOTTKY_DROP, SCHOTTKY_TYPES, SILICON_DROP, ZENER_TYPES, zener_volts
from bdbench.reference_models.network import Element, Kind
from bdbench.reference_models.reading.files import Amps, Ohms, Table, Tolerance, Volts
from bdbench.reference_models.reading.quantities import parse_as
from bdbench.reference_models.window import Window

Text = Annotated[str, BeforeValidator(str)]
Seconds = Annotated[float, BeforeValidator(partial(parse_as, unit="s")), Field(gt=0)]

# The widest that are commonly sold, so that a part which is left unstated fails no good board.
USUAL_TOLERANCES: dict[Kind, float] = {"resistor": 0.05, "capacitor": 0.2, "diode": 0.3, "zener": 0.05}
_KINDS: dict[str, Kind] = {"R": "resistor", "C": "capacitor", "D": "diode", "Z": "zener"}
UNITS: dict[Kind, str] = {"resistor": "Ω", "capacitor": "F", "diode": "V", "zener": "V"}
_LARGEST_DROP = 2.0
# Assumed for LEDs whose ratings are left out. docs/board-files.md has the datasheets that they are in line with.
STEADY_MARGIN = 1.5  # the steady rating, over the current that they are used at
PULSED_MARGIN = 2.0  # the pulsed rating, over the steady one
PULSE_DUTY = 0.1  # the share of the time that pulses above the steady rating may take up
# Assumed of every LED. Its voltage falls with the logarithm of a small current, which a second straight line follows.
_SOFT_KNEE = 0.3  # volts below the knee at which it starts to conduct
_BEND = 0.25  # of the rated current: from here up, it is on the line that the board file gives
WARM_DROP = 30 * 2e-3  # volts that it loses when it is 30 K warmer than its figures are for, at 2 mV/K
_DIODE_TYPE = re.compile(r"[A-Z0-9]*[A-Z][A-Z0-9]*\d[\w ,./-]*", re.IGNORECASE)


class Component(Table):
    """A resistor, a capacitor or a diode, as the board file gives it.

    A capacitor is rated in volts, and all else in watts. A diode lies `between` its anode and its cathode.
    """

    name: str
    kind: Kind
    between: tuple[str, str]
    value: Text
    tolerance: Tolerance | None = None
    rating: Text = ""
    assumed: bool = False

    @property
    def is_resistor(self) -> bool:
        return self.kind == "resistor"

    @property
    def is_capacitor(self) -> bool:
        return self.kind == "capacitor"

    @cached_property
    def window(self) -> Window:
        """The window of its ohms, its farads, a diode's drop or a Zener's voltage."""
        tolerance = USUAL_TOLERANCES[self.kind] if self.tolerance is None else self.tolerance
        return Window.around(self._nominal(), tolerance)

    @cached_property
    def limit(self) -> float:
        """The rating as a number. A 0 Ω link has none that a fixture could reach."""
        if not self.rating or self.window.expected == 0:
            return math.inf
        return parse_as(self.rating, "V" if self.is_capacitor else "W")

    def element(self, value: float | None = None) -> Element:
        """The component as the network takes it: at its nominal value, or at this one."""
        return Element(self.name, self.kind, *self.between, self.window.expected if value is None else value)

    def _nominal(self) -> float:
        if self.kind != "zener" or not _is_a_type(self.value):
            return parse_as(self.value, UNITS[self.kind])
        volts = zener_volts(self.value)
        if not volts:
            raise ValueError(f"{self.value!r} does not give the Zener's voltage; write it like '5.1 V'")
        return volts

    @model_validator(mode="before")
    @classmethod
    def _has_a_kind(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = _with_kind_and_value_in_lower_case(data)
        name = str(data.get("name", ""))
        value = str(data.get("value", "")).strip()
        kind = str(data.get("kind") or _KINDS.get(name[:1].upper(), "")).lower()
        if not kind:
            raise ValueError(
                "the name must start with R for a resistor, C for a capacitor, D for a diode or Z for a Zener, or "
                "`kind` must say which it is. Enter a fuse, a bead or a jumper as a resistor, and the power stage's "
                "inductor, switch and diode under [stage]"
            )
        if kind == "diode" and re.match(ZENER_TYPES, value.upper()):
            kind = "zener"
        if kind == "diode" and _is_a_type(value):
            drop = SCHOTTKY_DROP if re.match(SCHOTTKY_TYPES, value.upper()) else SILICON_DROP
            data = data | {"value": f"{drop} V"}
        return data | {"kind": kind}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        value = self.window.expected
        is_a_link = self.is_resistor and value == 0
        if not (is_a_link or 1e-13 <= value <= 1e10) or self.limit <= 0:
            raise ValueError("value and rating must be more than zero, and of a size that can be bought")
        if self.kind == "diode" and value > _LARGEST_DROP:
            raise ValueError(f'{self.value} is too much for a forward drop; for a Zener, add kind = "zener"')
        if self.between[0] == self.between[1]:
            raise ValueError(f"both ends are on {self.between[0]}")
        return self


def _with_kind_and_value_in_lower_case(data: dict[str, Any]) -> dict[str, Any]:
    """Respells the two keys that are read before the table's other keys are."""
    absent = {"kind", "value"} - set(data)
    respelt = {}
    for key, value in data.items():
        name = key.lower() if key.lower() in absent else key
        respelt[name] = value
    return respelt


def _is_a_type(value: str) -> bool:
    """Whether the value is a diode's type number, such as 1N4148, which would also read as 1.4148 nV."""
    return bool(_DIODE_TYPE.fullmatch(value)) and not re.fullmatch(r"\d+[Vv]\d*|\d+[eE]\d+", value)


class String(Table):
    """LEDs in series. The figures are for one LED: `forward` volts at `current`, and its slope resistance.

    They take `rating` amps for good, and `pulse_rating` for `pulse_length` at a time.
    """

    between: tuple[str, str]
    leds: int = Field(ge=1, le=1000)
    forward: Volts
    current: Amps
    resistance: Ohms
    tolerance: Tolerance = 0.05
    rating: Amps | None = None
    pulse_rating: Amps | None = None
    pulse_length: Seconds = 0.01

    @property
    def steady_amps(self) -> float:
        """The rating, or the one that is assumed."""
        return self.rating or min(STEADY_MARGIN * self.current, self.pulse_rating or math.inf)

    @property
    def pulsed_amps(self) -> float:
        """The pulsed rating, or the one that is assumed."""
        return self.pulse_rating or PULSED_MARGIN * self.steady_amps

    def volts_at(self, amps: Window) -> Window:
        """The voltage of all the LEDs: highest if they are cold, with a sharp knee, and lowest if warm and soft."""
        margin = self.knee * self.tolerance
        return replace(
            amps.scaled(self.leds * self.resistance),
            low=self.leds * (self._soft_volts(amps.low) - margin - WARM_DROP),
            expected=self.leds * self._soft_volts(amps.expected),
            high=self.leds * (self.knee + margin + amps.high * self.resistance),
        )

    def _soft_volts(self, amps: float) -> float:
        return self.knee + min(amps * self.resistance, amps * self.soft_resistance - self.softness)

    def amps_at(self, volts: float, shorted: int = 0, ohms: float = 0.0, *, warm: bool = True) -> float:
        """The most that these volts send through the string, with some LEDs shorted and a resistance in series."""
        leds = self.leds - shorted
        excess = volts - leds * (self.knee * (1 - self.tolerance) - (WARM_DROP if warm else 0.0))
        straight = excess / (leds * self.resistance + ohms)
        soft = (excess + leds * self.softness) / (leds * self.soft_resistance + ohms)
        return max(0.0, straight, soft)

    @property
    def knee(self) -> float:
        """The volts at which one LED's straight line meets zero current."""
        return self.forward - self.current * self.resistance

    @property
    def softness(self) -> float:
        """How far below its knee one LED starts to conduct."""
        return min(_SOFT_KNEE, self.knee / 4)

    @property
    def soft_resistance(self) -> float:
        """One LED's slope at a small current."""
        return self.resistance + self.softness / (_BEND * self.current)

    @property
    def dark_volts(self) -> float:
        """The voltage of one LED below which it is surely dark, however warm."""
        return self.volts_at(Window.around(0.0)).low / self.leds

    @model_validator(mode="after")
    def _lights(self) -> Self:
        if self.knee <= 0:
            raise ValueError("forward must be more than current × resistance; all three are for one LED")
        if self.pulsed_amps < self.steady_amps:
            raise ValueError("pulse_rating must be at least the steady rating")
        return self
