"""A part's tables as they apply on one board: at its supply, on the channels that it uses, with its pull-ups."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeVar

from bdbench.reference_models import channels
from bdbench.reference_models.board import INPUT_RAIL, Board
from bdbench.reference_models.evaluation import Evaluation
from bdbench.reference_models.formula import formula
from bdbench.reference_models.part import Part
from bdbench.reference_models.tables import Conditions, Output, Parameter, Protection, Settings, Signal, Test

AnyConditions = TypeVar("AnyConditions", bound=Conditions)


class FittedPart(Part):
    """A part whose tables are fitted to one board. The IC itself is unchanged, so the simulation never sees this."""

    unused_rows: dict[str, Protection] = {}  # those of channels that have no string
    no_pin_mode: str = ""  # why the IC cannot be tested with the stage off, if it cannot


@lru_cache(maxsize=32)
def fitted(part: Part, board: Board) -> FittedPart:
    """The part as it applies on this board. One that is already fitted comes back as it is."""
    return part if isinstance(part, FittedPart) else _Fitter(part, board).fit()


class _Fitter:
    """Rewrites each of a part's tables for one board. An idle pin is one of a channel that has no string."""

    def __init__(self, part: Part, board: Board) -> None:
        self.part = part
        self.board = board
        self.schematic = board.schematic
        self.unused = [channel for channel in range(1, part.channels + 1) if channel not in self.schematic.channels]
        self.idle_pins: set[str] = set()
        for pin in part.pins.values():
            if pin.family:
                self.idle_pins.update(pin.family.format(n=channel) for channel in self.unused)
        self.printed_supply = part.level(part.supply, dict(part.pin_mode).get(part.supply, "open"))
        decimals = 6 if part.supply in board.operating else 1
        self.board_supply = f"{round(self.volts_on(part.supply), decimals)!r} V"

    def volts_on(self, pin: str) -> float:
        """The typical volts on a pin as the board runs."""
        text = pin if pin in self.board.operating else f"V_{pin}"
        return Evaluation(self.part, self.board, self.board.operating, text).value()

    def fit(self) -> FittedPart:
        part = self.part
        rows = part.protections.values()
        changes: dict[str, Any] = {
            "pin_mode": self.pin_mode(),
            "no_pin_mode": next(self.obstacles(), ""),
            "parameters": {key: self.parameter(parameter) for key, parameter in part.parameters.items()},
            "formulas": part.formulas | self.loaded_formulas(),
            "outputs": {name: self.output(name) for name in part.outputs if name not in self.idle_pins},
            "protections": {row.id: self.row(row) for row in rows if row.pin not in self.idle_pins},
            "unused_rows": {row.id: row for row in rows if row.pin in self.idle_pins},
            "signals": {name: self.signal(signal) for name, signal in part.signals.items()},
        }
        fields = {name: getattr(part, name) for name in Part.model_fields}
        return FittedPart.model_construct(**fields | changes)

    def pin_mode(self) -> Settings:
        """The levels of pin mode, with those that keep idle channels off, and without those that the board holds."""
        resting: dict[str, str] = {}
        for channel in self.unused:
            resting |= channels.for_channel(dict(self.part.design.idle), channel, self.part.channels)
        usual = (*resting.items(), *self.settings(self.part.pin_mode))
        return tuple((pin, text) for pin, text in usual if not self.is_held_by_the_board(pin, text))

    def is_held_by_the_board(self, name: str, text: str) -> bool:
        pin = self.part.pins[name]
        schematic = self.schematic
        if name in self.board.links:
            return False
        if name in self.part.design.flags:  # its own pull-up will do
            return schematic.has(f"R_{name}")
        if name == self.part.supply or not schematic.is_low_ohmic(name):
            return False
        if pin.high is not None:
            return reads_alike(self.part, self.board, name, self.part.level(name, text).value)
        return pin.kind in ("control", "sense") and schematic.is_pulled_up(name)

    def obstacles(self) -> Iterator[str]:
        """What stands in the way of the levels that keep every protection quiet while the stage is off."""
        part = self.part
        board = self.board
        schematic = self.schematic
        supply = part.supply
        can_be_parted = supply in board.links and not schematic.feeds(supply)
        if board.power == INPUT_RAIL and supply in schematic.fed_by(INPUT_RAIL) and not can_be_parted:
            path = ", ".join(schematic.path(supply, INPUT_RAIL))
            yield f"{supply} is fed from {INPUT_RAIL} through {path}, so the IC cannot be powered without the stage"
        for pin, text in self.pin_mode():
            level = part.level(pin, text)
            is_in_the_way = schematic.has(f"R_{pin}") if level.unit == "Ω" else schematic.is_low_ohmic(pin)
            if is_in_the_way and pin != supply and pin not in board.links:
                yield f"{pin} has no link, so it cannot be held as the IC needs while the stage is off"

    def settings(self, settings: Settings) -> Settings:
        """The settings without the idle pins, and with the board's supply wherever the printed one stands.

        A test that names another supply keeps it.
        """
        fitting = []
        for pin, text in settings:
            if pin == self.part.supply and self.part.level(pin, text) == self.printed_supply:
                fitting.append((pin, self.board_supply))
            elif pin not in self.idle_pins:
                fitting.append((pin, text))
        return tuple(fitting)

    def conditions(self, conditions: AnyConditions) -> AnyConditions:
        changes = {"before": self.settings(conditions.before), "then": self.settings(conditions.then)}
        return conditions.model_copy(update=changes)

    def signal(self, signal: Signal) -> Signal:
        off = self.conditions(signal.off) if signal.off else None
        return signal.model_copy(update={"off": off})

    def row(self, row: Protection) -> Protection:
        changes: dict[str, Any] = {}
        for moment, actions in (("at_once", row.at_once), ("after_timer", row.after_timer)):
            changes[moment] = {pin: state for pin, state in actions.items() if pin not in self.idle_pins}
        if row.watched:
            changes["watched"] = tuple(pin for pin in row.watched if pin not in self.idle_pins)
        return self.conditions(row).model_copy(update=changes)

    def parameter(self, parameter: Parameter) -> Parameter:
        tests = tuple(self.test(test) for test in parameter.test if not self.is_idle(test))
        if not tests and len(parameter.test) == 1:
            tests = (self.test(self.on_a_used_channel(parameter.test[0])),)
        return parameter.model_copy(update={"test": tests})

    def is_idle(self, test: Test) -> bool:
        """Whether it is the test of a channel that has no string."""
        if self.part.pins[test.pin].family:
            return test.pin in self.idle_pins
        named = {pin for pin, _ in test.before + test.then if pin in self.part.pins and self.part.pins[pin].family}
        return bool(test.label and named) and named <= self.idle_pins

    def on_a_used_channel(self, test: Test) -> Test:
        """The test, moved to the first channel that has a string: a part file names one where any would do."""
        family = self.part.pins[test.pin].family or test.pin
        return test.model_copy(update={"pin": family.format(n=min(self.schematic.channels))})

    def test(self, test: Test) -> Test:
        """The test on this board. One that shuts the IC down lets go of the pins that hang from the regulator.

        A source on such a pin would hold the regulator up.
        """
        test = self.conditions(test)
        named = dict(test.before + test.then)
        if named.get(self.part.enable) != "low" or not self.part.design.loaded_shutdown:
            return test
        released = [(pin, "open") for pin in regulator_fed(self.part, self.board) if pin not in named]
        return test.model_copy(update={"before": (*test.before, *released)})

    def loaded_formulas(self) -> dict[str, str]:
        """The formulas that change where the board's resistors load the regulator."""
        regulator = self.part.regulator
        text = self.part.design.loaded_shutdown
        if not (regulator and text and self.schematic.has(f"Rsource_{regulator}")):
            return {}
        return {"shutdown_time": text.format(C=f"C_{regulator}", R=f"Rsource_{regulator}")}

    def output(self, name: str) -> Output:
        """The output on this board, where an open-drain flag goes no higher than its pull-up takes it."""
        output = self.part.outputs[name]
        if name not in self.part.design.flags:
            return output
        volts = self.volts_on(name)
        supply = self.volts_on(self.part.supply)
        if self.schematic.fed_by(name) == [self.part.supply] and volts > 0.95 * supply:
            return output
        return output.model_copy(update={"high": f"min({output.high}, {volts:.3g})"})


def regulator_fed(part: Part, board: Board) -> list[str]:
    """The inputs that the board feeds from the IC's regulator, other than the enable pin."""
    fed = board.schematic.feeds(part.regulator) if part.regulator else []
    return [pin for pin in fed if pin != part.enable and part.pins[pin].kind in ("control", "sense")]


def reads_alike(part: Part, board: Board, pin: str, volts: float) -> bool:
    """Whether a logic input means the same at this level as at the one that the board gives it."""
    usual = board.operating.get(pin, Evaluation(part, board, board.operating, f"V_{pin}").value())
    readings = [signal.when for signal in part.signals.values() if signal.when and pin in formula(signal.when).names]
    readings += [reset.when for reset in part.resets.values() if pin in formula(reset.when).names]

    def meaning(level: float) -> list[float]:
        return [Evaluation(part, board, {pin: level}, text).value() for text in readings]

    return part.pins[pin].high is not None and meaning(usual) == meaning(volts)
