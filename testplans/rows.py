"""What the bench works out from one protection row: the levels to drive, how long to wait, and what to watch."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from bdbench.reference_models.formula import formula
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.tables import Conditions, Protection, State
from bdbench.reference_models.window import LimitSource, Window
from bdbench.testplans.access import SOURCE_OHMS
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.fixture import Mode

_SLOW_TIMER = 0.01  # seconds; a search does not wait for a longer timer if something shows at once


def levels_under(predictor: Predictor, conditions: Conditions, mode: Mode = "pin") -> dict[str, float]:
    """The volts on each driven net once these conditions are in place. The board sets all others."""
    part = predictor.part
    board = predictor.board
    if mode == "board" or predictor.no_pin_mode:
        usual = [(pin, text) for pin, text in part.pin_mode if pin not in board.strapped]
        levels = _voltages(part, usual) | board.operating
    else:
        levels = _voltages(part, part.pin_mode) | board.host_rails
    for pin, text in conditions.before:
        if text == "open" and board.schematic.is_pulled_up(pin):
            levels.pop(pin, None)
    return levels | _voltages(part, conditions.before + conditions.then)


def _voltages(part: Part, settings: Iterable[tuple[str, str]]) -> dict[str, float]:
    """The pins whose last setting is a voltage, with that voltage."""
    levels = {pin: part.level(pin, text) for pin, text in settings if pin in part.pins}
    return {pin: level.value for pin, level in levels.items() if level.unit == "V"}


def held_off(predict: Predictor, pin: str, volts: float) -> float:
    """How far an output of a good IC may hold its pin from the level of a generator."""
    amps = predict.part.design.drives.get(pin)
    return SOURCE_OHMS * predict.at({pin: volts})(amps).high if amps else 0.0


@dataclass(frozen=True)
class RowPlan:
    """A protection row, with the predictions for the levels at which it is tested."""

    predict: Predictor
    row: Protection

    @classmethod
    def under(cls, predictor: Predictor, row: Protection) -> "RowPlan":
        """The row's plan under its own conditions."""
        return cls(predictor.at(levels_under(predictor, row)), row)

    @property
    def pin(self) -> str:
        return self.row.pin

    @property
    def sign(self) -> int:
        return 1 if self.row.rising else -1

    @cached_property
    def detect(self) -> Window:
        """The window of the detect level: in volts, even where the row gives a percentage."""
        row = self.row
        return self.predict(f"({row.level}) * ({row.percent_of}) / 100" if row.percent_of else row.level)

    @cached_property
    def timer(self) -> Window:
        return self.predict.timer(self.row)

    @cached_property
    def overdrive(self) -> float:
        """A level that trips any good part, and no protection further on."""
        low, high = self.detect.ends
        # However tight the window, the margin must cover the errors of the sources, which are not metered first.
        size = abs(self.detect.expected)
        margin = min(max(self.detect.width / 2, 0.04 * size), 0.15 * size)
        if self.pin == self.predict.part.supply:  # further down, the IC may lose its outputs altogether
            margin = 0.04 * size
        if not self.row.rising:
            margin += held_off(self.predict, self.pin, low)
            return round(max(low - margin, 0.0), 2)
        rating = self.predict.part.pins[self.pin].rating or (0.0, 0.0)
        return round(min(high + margin, 0.95 * rating[1]), 2)

    @cached_property
    def rest(self) -> float | None:
        """The level that leaves the row quiet, or None for a pin that the IC itself holds."""
        part = self.predict.part
        if self.pin in self.predict.levels or part.pins[self.pin].kind != "sense":
            return self.predict.levels.get(self.pin)
        if self.predict.board.schematic.is_pulled_up(self.pin):
            return round(self.predict(self.pin).expected, 2)
        if not self.row.rising:
            raise InputError(f"{part.path}: pin_mode: {self.pin} needs a level, or {self.row.name} would always trip")
        return 0.0

    @property
    def has_edges(self) -> bool:
        """Whether a generator can make the fault."""
        pin = self.predict.part.pins[self.pin]
        return self.rest is not None and pin.kind != "supply" and pin.force is None

    @property
    def dwell(self) -> float:
        """How long to hold a fault: enough for the timer of any good part, and for the pins to follow."""
        return 1.25 * self.timer.high + 0.01

    @property
    def brief(self) -> float:
        """The length of a fault that outlasts no good part's timer.

        It is half of the timer, unless the count is so short that one clock is.
        """
        return min(self.timer.expected / 2, 0.8 * self.timer.low)

    @property
    def hold_off(self) -> Window:
        """How long the row may go on acting once its fault has gone."""
        row = self.row
        if row.action == "stretch":
            return self.timer
        return self.predict(row.restart_after or row.release_after or "0")

    @property
    def flag(self) -> tuple[str, State]:
        """The pin that shows the end of the timer: the first that the row lists."""
        actions = self.row.after_timer or self.row.at_once
        return next(iter(actions.items()))

    @property
    def flag_lag(self) -> float:
        """The time constant with which the flag shows a trip: none for one that the IC pulls low."""
        return self.rise_lag if self.flag[1] == "high" else 0.0

    @property
    def rise_lag(self) -> float:
        """The time constant with which the board's pull-up lifts an open-drain flag, unless the fixture's does."""
        part = self.predict.part
        schematic = self.predict.board.schematic
        pin = self.flag[0]
        is_replaced = pin in dict(part.pin_mode) and pin in self.predict.board.links and not self.predict.no_pin_mode
        if pin not in part.design.flags or is_replaced:
            return 0.0
        ohms = schematic.term(f"Rsource_{pin}")
        farads = schematic.term(f"C_{pin}")
        return ohms.value * farads.value if ohms and farads else 0.0

    @property
    def is_quick(self) -> bool:
        """Whether a search can read the row's at-once action, and need not wait for its timer."""
        return bool(self.row.at_once) and (not self.row.timer or self.timer.expected > _SLOW_TIMER)

    @property
    def indicator(self) -> tuple[str, State]:
        """The pin, and its state, by which a search tells that the row has tripped."""
        return next(iter(self.row.at_once.items())) if self.is_quick else self.flag

    @cached_property
    def is_in_force(self) -> bool:
        """Whether the logic inputs, at these levels, select the mode that the row belongs to."""
        part = self.predict.part
        modes = [name for name in self.row.when if mode_pins(part, name)]
        return all(self.predict(name).expected for name in modes)

    def is_within_reach_of(self, rail: str) -> bool:
        """Whether some voltage of the rail trips the row, and some other does not."""
        trip = self.predict.rail_at(rail, self.pin, self.row.level)
        return trip.low > 0 and math.isfinite(trip.high)

    def check(
        self, name: str, title: str, aspect: str, limit: Window | Behaviour, unit: str = "", of: str = ""
    ) -> Check:
        """Declares a check of this row. `of` is the formula that the value is a reading of."""
        row = self.row
        variant = row.id.removeprefix(row.key).replace(".", " ").replace("_", " ").strip()
        group = f"{row.name}, {variant}" if variant else row.name
        return Check(f"{row.id}.{name}", title, group, limit, unit, row.key, aspect, self.predict.parameter(of))

    def behaviour(self, name: str, title: str, aspect: str, wanted: str, assumed: str | None = None) -> Check:
        """Declares a check that is judged on words. `assumed` is the reason, if the datasheet does not print them."""
        reason = assumed or self.row.assumed.get(name)
        source: LimitSource = "assumed" if reason else "datasheet"
        basis = reason or f"Datasheet section {self.row.section}"
        return self.check(name, title, aspect, Behaviour(wanted, basis, source))


def mode_pins(part: Part, signal: str) -> set[str]:
    """The logic inputs that a signal follows, other than those of dimming and of on and off."""
    when = part.signals[signal].when if signal in part.signals else None
    if not when:
        return set()
    pins = set()
    for name in formula(when).names - {signal}:
        pin = part.pins.get(name)
        if pin is None:
            pins |= mode_pins(part, name)
        elif pin.kind == "control" and name != part.enable and (pin.family or name) != part.design.pwm:
            pins.add(name)
    return pins
