"""The tables of a part file. docs/part-files.md describes each key."""

import math
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bdbench.reference_models.formula import formula
from bdbench.reference_models.reading.files import Amps, Table, Tolerance, Volts
from bdbench.reference_models.reading.quantities import parse, parse_as
from bdbench.reference_models.window import LimitSource, Window

State = Literal["low", "high", "switching", "cut"]
Figure = str | float
FormulaText = Annotated[str, BeforeValidator(str), AfterValidator(lambda text: formula(text).text)]


def _in_order(stages: Any) -> Any:
    """The pins and levels of one table, or of a list of tables where a pin is set twice."""
    listed = stages if isinstance(stages, list) else [stages]
    if not all(isinstance(stage, dict) for stage in listed):
        raise ValueError("must be a table of pins and levels, or a list of such tables")
    settings = []
    for stage in listed:
        for pin, level in stage.items():
            settings.append((pin, str(level)))
    return settings


def _as_a_list(entry: Any) -> Any:
    return entry if isinstance(entry, list) else [entry]


def _is_blank(limit: str) -> bool:
    return limit.strip() in ("", "-")


def _printed_value(limit: str) -> float | None:
    return None if _is_blank(limit) else parse(limit).value


Settings = Annotated[tuple[tuple[str, str], ...], BeforeValidator(_in_order)]


class Conditions(Table):
    """Departures from the usual test set-up: `with` before the IC is enabled, `then` in order once it runs."""

    before: Settings = Field(default=(), alias="with")
    then: Settings = ()

    def __add__(self, other: "Conditions") -> "Conditions":
        return Conditions.model_construct(before=self.before + other.before, then=self.then + other.then)


class Pin(Table):
    number: int
    kind: Literal["supply", "control", "sense", "output", "regulator", "ground", "unused"]
    function: str
    rating: tuple[Volts, Volts] | None = None
    operating: tuple[Volts, Volts] | None = None
    high: Volts | None = None
    force: Amps | None = None
    pull_down: str | None = None
    leakage: str | None = None
    family: str | None = None

    @model_validator(mode="after")
    def _is_rated(self) -> Self:
        if self.rating is None and self.kind not in ("ground", "unused"):
            raise ValueError("rating is missing")
        return self


class Test(Conditions):
    """How a parameter is measured: on which pin, by which method, and under which conditions."""

    method: Literal[
        "voltage", "current", "current_out", "resistance", "on_resistance", "available_current",
        "frequency", "duty", "threshold", "detect", "own",
    ]  # fmt: skip
    pin: str
    label: str = ""
    shows: dict[str, State] = {}
    protection: str | None = None
    other_side: str | None = None


class Parameter(Table):
    """One row of the electrical table."""

    name: str
    symbol: str
    section: str = ""
    limits: tuple[str, str, str]
    conditions: str = ""
    nominal: str | None = None
    tolerance: Tolerance | None = None
    derived: str | None = None
    assumed: str | None = None
    drift: Annotated[float, BeforeValidator(partial(parse_as, unit="%"))] = 0.0  # % of the value for each °C
    test: Annotated[tuple[Test, ...], BeforeValidator(_as_a_list)] = ()
    see: str | None = None
    reason: str | None = None

    @cached_property
    def printed(self) -> tuple[float | None, ...]:
        """The minimum, the typical value and the maximum, with None for one that is not printed."""
        return tuple(_printed_value(limit) for limit in self.limits)

    @cached_property
    def unit(self) -> str:
        units = {parse(text).unit for text in (*self.limits, self.nominal or "") if not _is_blank(text)}
        if len(units) != 1:
            raise ValueError("limits need at least one value, and all in one unit")
        return units.pop()

    @property
    def source(self) -> LimitSource:
        if self.assumed or self.tolerance is not None:
            return "assumed"
        return "derived" if self.derived else "datasheet"

    @cached_property
    def window(self) -> Window:
        low, typical, high = self.printed
        if self.nominal:
            typical = parse(self.nominal).value
        elif typical is None:
            if low is None or high is None:
                raise ValueError("has one limit and no typical value; give the model a value with 'nominal'")
            typical = (low + high) / 2
        basis = self.assumed or self.derived or f"{self.symbol}, datasheet section {self.section}"
        if self.tolerance is not None:
            spread = Window.around(typical, self.tolerance)
            low = spread.low if low is None else low
            high = spread.high if high is None else high
            basis = self.assumed or f"{self.symbol} has no printed limits; ±{self.tolerance * 100:g} % is assumed"
        elif low is None and high is None:
            raise ValueError("has only a typical value; assume a window with 'tolerance'")
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        return Window(low, typical, high, self.source, basis)

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.unit is not None and not self.window.low <= self.window.expected <= self.window.high:
            raise ValueError("limits must be [minimum, typical, maximum]")
        return self


class Unprinted(Table):
    """Something that the datasheet leaves open, with the least, the typical and the most that a die may have."""

    range: tuple[Figure, Figure, Figure]
    reason: str

    @cached_property
    def unit(self) -> str:
        units = {parse(text).unit for text in self.range}
        if len(units) != 1:
            raise ValueError("range must be all in one unit")
        return units.pop()

    @cached_property
    def window(self) -> Window:
        low, typical, high = (parse(text).value for text in self.range)
        return Window(low, typical, high, "assumed", self.reason)

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.unit is not None and not self.window.low <= self.window.expected <= self.window.high:
            raise ValueError("range must be [low, typical, high]")
        return self


class Output(Table):
    """A pin on which protections show."""

    high: FormulaText
    running: State


class Signal(Table):
    """A logic signal. One that qualifies a protection also says how a bench turns it off."""

    name: str = ""
    when: FormulaText | None = None
    off: Conditions | None = None
    delay: FormulaText | None = None


class Reset(Table):
    """A way to clear a latch: `when` the IC does so, and `by` which settings a bench brings that about."""

    name: str
    when: FormulaText
    by: Conditions
    assumed: str | None = None


class Timer(Table):
    """How long a fault must last: a count of clocks, a time, or until a current has charged a capacitor to a level."""

    clocks: FormulaText | None = None
    time: FormulaText | None = None
    capacitor: str | None = None
    current: FormulaText | None = None
    level: FormulaText | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = {name for name, value in self if value is not None}
        if given not in ({"clocks"}, {"time"}, {"capacitor", "current", "level"}):
            raise ValueError("give clocks, or time, or capacitor with current and level")
        return self


class Protection(Conditions):
    """One row of the protection table, for one channel and mode."""

    key: str
    id: str
    name: str
    section: str = ""
    pin: str
    above: FormulaText | None = None
    below: FormulaText | None = None
    watch: FormulaText | None = None
    percent_of: FormulaText | None = None
    release: FormulaText | None = None
    hysteresis: FormulaText | None = None
    when: tuple[str, ...] = ()
    start_when: tuple[str, ...] = ()
    mask_clocks: int = 0
    timer: Timer | None = None
    action: Literal["latch", "restart", "pulse", "stretch"]
    restart_after: FormulaText | None = None
    release_after: FormulaText | None = None  # how long the pin must be back before the row lets go
    cleared_by: tuple[str, ...] | None = None
    priority: int = 0
    at_once: dict[str, State] = {}
    after_timer: dict[str, State] = {}
    watched: tuple[str, ...] | None = None
    assumed: dict[str, str] = {}
    untestable: dict[str, str] = {}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give either above or below")
        if self.action in ("latch", "stretch") and not self.timer:
            raise ValueError(f"action {self.action!r} needs a timer")
        if not self.at_once and not self.after_timer:
            raise ValueError("does nothing; give at_once or after_timer")
        return self

    @property
    def rising(self) -> bool:
        return self.above is not None

    @property
    def level(self) -> str:
        return self.above or self.below or ""

    @property
    def release_level(self) -> str:
        """The formula of the level at which the row lets go."""
        if self.release:
            return self.release
        if not self.hysteresis:
            return self.level
        sign = "-" if self.rising else "+"
        return f"({self.level}) {sign} ({self.hysteresis})"


class Untestable(Table):
    name: str
    reason: str


class PartFile(Table):
    name: str = Field(pattern=r"^[\w.+-]+$")
    description: str
    revision: str
    controller: str
    channels: int = Field(1, ge=1, le=32)
    clocks_per_period: int = Field(1, ge=1)  # of the switching frequency, for the timers that count clocks
    enable: str
    reset_time: FormulaText = "0"  # how long `enable` must be low before a start is a fresh one
    # °C: the least and the most of the operating range, and between them that at which the limits are printed
    temperatures: tuple[float, float, float] | None = None
    assumptions: tuple[str, ...] = ()
    production: tuple[str, ...] = ()  # patterns of further measurements that the production profile keeps
    pins: dict[str, Pin]
    pin_mode: Settings
    ranges: dict[str, tuple[str, str]] = {}
    parameters: dict[str, Parameter]
    unprinted: dict[str, Unprinted] = {}
    formulas: dict[str, FormulaText]
    signals: dict[str, Signal] = {}
    outputs: dict[str, Output]
    resets: dict[str, Reset] = {}
    protections: dict[str, Protection]
    lockouts: dict[str, Protection] = {}  # comparators that stop the IC, and are in no protection table
    untestable: dict[str, Untestable] = {}
    unobservable: dict[str, str] = {}  # patterns of faults, each with the reason why no measurement can fail on it
