"""The board under test, as procedures handle it: started under conditions, tripped, and observed."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.fitting import reads_alike
from bdbench.reference_models.formula import formula
from bdbench.reference_models.hazards import back_feed_level, most_on_pin
from bdbench.reference_models.part import OPEN, SWEEP, Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.quantities import Quantity
from bdbench.reference_models.tables import Conditions, Protection, Settings, State
from bdbench.testplans.access import SOURCE_OHMS, Access
from bdbench.testplans.fixture import (
    BoardError,
    Current,
    Drive,
    Fixture,
    Level,
    Mode,
    NotApplicableError,
    Pulse,
    Resistor,
    StimulusError,
    Train,
    Trigger,
)
from bdbench.testplans.rows import RowPlan, held_off, levels_under, mode_pins
from bdbench.testplans.tied_inputs import TiedInputs, leaders
from bdbench.testplans.waveforms import Reading, Waveforms

USUAL = Conditions()
RUNNING = "running"
SETTLING = 0.01  # seconds for a pin to follow its logic, and for a long reset pulse
# Shares of an output's high level. A mean above UP is a pin that is high or switching, not one that is cut or low.
LOW = 0.25
UP = 0.3
HIGH = 0.6
NEARLY_STEADY = Train(0.0, 0.0, 300.0, 99.0)  # its periods fit a meter's mains cycle, at 50 Hz and at 60 Hz
_LEAST_DUTY = 0.03  # of a gate while the stage runs: the loop may need far less than UP
_LEAD_OHMS = 0.25  # assumed: the most, of a supply's lead and its return together
_TIME_CONSTANTS = 10  # seven, and some for tolerances

Require = Callable[[Collection[str], Collection[str]], None]


def given(**levels: str) -> Conditions:
    """Levels that are in place before the IC is enabled."""
    return Conditions.model_validate({"with": levels})


@dataclass
class Dut:
    """What every procedure is given: the fixture, the model's predictions, and the moves that all steps share."""

    fixture: Fixture
    predictor: Predictor
    go_no_go: bool = False  # a level need only be shown to lie between its limits
    stage_on: bool = False  # the board has no pin mode, so every start is in board mode
    require: Require = lambda needs, proofs: None  # raises unless this run has shown that much of the board
    unpowered: dict[str, Any] = field(default_factory=dict)  # what was read of this board with no power on it
    predict: Predictor = field(init=False)  # at the levels of the last start
    _mode: Mode = "pin"
    _resting: dict[str, Drive] = field(default_factory=dict)
    _drives: Mapping[str, Drive] = field(default_factory=dict)
    _tripped: dict[str, float] = field(default_factory=dict)  # the pins that a fault is held on, with its volts

    def __post_init__(self) -> None:
        self.predict = self.predictor
        tied = leaders(self.part, self.predictor.board)
        if tied and not isinstance(self.fixture, TiedInputs):
            self.fixture = cast(Fixture, TiedInputs(self.fixture, tied))

    @property
    def part(self) -> Part:
        return self.predictor.part

    def prepare(
        self,
        conditions: Conditions = USUAL,
        drives: Mapping[str, Drive] | None = None,
        *,
        mode: Mode = "pin",
        load: float | None = None,
    ) -> None:
        """Puts everything in place, with the IC still disabled.

        `drives` replace the conditions' levels on their pins.
        """
        part = self.part
        self._mode = "board" if self.stage_on else mode
        self._drives = drives or {}
        self._tripped = {}
        self._resting = self._resting_drives(conditions)
        self.predict = self.predictor.at(levels_under(self.predictor, conditions, self._mode))
        pwm = self._resting.get(part.design.pwm)
        if self._mode == "board" and conditions.before:
            self._refuse_a_mode_that_cannot_start()
        if self.must_dim and isinstance(pwm, Level) and pwm.volts and not self._is_meant_steady(pwm):
            self._resting[part.design.pwm] = replace(NEARLY_STEADY, high=pwm.volts)
        self.fixture.set_up(self._mode, self._resting | {part.enable: Level(0.0)}, load)
        self.fixture.wait(self.settling + self.predict(part.reset_time).high)

    def _is_meant_steady(self, pwm: Level) -> bool:
        """Whether the step is about a steady PWM: it holds PWM itself, or drives the pin that says if that is cut."""
        design = self.part.design
        for signal in formula(design.cuts_steady_pwm).names:
            if mode_pins(self.part, signal) & self._drives.keys():
                return True
        return design.pwm in self._drives and not pwm.fine

    def _refuse_a_mode_that_cannot_start(self) -> None:
        """A mode that the board does not use may take the output of an idle boost for a short, and keep it idle."""
        board = self.predictor.board
        usual = self.predictor.at(levels_under(self.predictor, USUAL, "board"))
        for row in self.part.protections.values():
            stops_a_gate = row.at_once.keys() & self.part.design.gates
            if row.rising or not stops_a_gate or row.pin not in board.schematic.feeds(OUTPUT_RAIL):
                continue
            plan = RowPlan(self.predict, row)
            if plan.is_in_force and not RowPlan(usual, row).is_in_force:
                least = self.predict.rail_at(OUTPUT_RAIL, row.pin, row.level).high
                if board.operating[INPUT_RAIL] - board.stage_values["diode_drop"] < least:
                    raise NotApplicableError(f"In this mode, {row.name} keeps it from starting under {least:.3g} V")

    def _resting_drives(self, conditions: Conditions) -> dict[str, Drive]:
        """What drives each net as the IC starts. Where two sources name one net, the later one wins."""
        part = self.part
        board = self.predictor.board
        resting: dict[str, Drive | None] = {net: Level(volts) for net, volts in board.host_rails.items()}
        for pin, text in part.pin_mode:
            if self._mode == "pin" or (part.pins[pin].kind in ("supply", "control") and pin not in board.strapped):
                resting[pin] = self._drive(pin, text)
        if self._mode == "board":
            for net, volts in board.operating.items():
                resting[net] = Level(volts)
        for pin, text in conditions.before:
            resting[pin] = self._drive(pin, text)
        driven_later = dict(conditions.then).keys() - dict(conditions.before).keys()
        for pin, drive in self._drives.items():
            if pin not in driven_later:
                resting[pin] = drive
        return {net: drive for net, drive in resting.items() if drive}

    @property
    def must_dim(self) -> bool:
        """Whether the board runs in a mode that cuts a steady PWM short, so that its high level needs gaps."""
        cuts = self.part.design.cuts_steady_pwm
        return self._mode == "board" and bool(cuts and self.predict(cuts).expected)

    @cached_property
    def settling(self) -> float:
        """The time for the pins to follow their logic, and for those on a divider to follow through their filters."""
        schematic = self.predictor.board.schematic
        lags = [SETTLING]
        for name, pin in self.part.pins.items():
            ohms = schematic.term(f"Rsource_{name}")
            farads = schematic.term(f"C_{name}")
            if pin.kind in ("supply", "control", "sense") and ohms and farads and schematic.fed_by(name):
                lags.append(_TIME_CONSTANTS * ohms.value * farads.value)
        return max(lags)

    def enable(self) -> None:
        self.restore(self.part.enable)

    def start(
        self,
        conditions: Conditions = USUAL,
        drives: Mapping[str, Drive] | None = None,
        *,
        mode: Mode = "pin",
        load: float | None = None,
    ) -> None:
        """Starts the IC afresh, with any latch cleared, and goes through to the end of the conditions."""
        self.prepare(conditions, drives, mode=mode, load=load)
        self.enable()
        if self.stage_on:  # the inrush may trip a row that then restarts by itself
            self.fixture.wait(self.predict(self.part.reset_time).high)
        self.wait_for_start()
        self.apply(conditions.then)

    def wait_for_start(self) -> None:
        self.fixture.wait(self.start_time + self.settling)

    @property
    def start_time(self) -> float:
        return self.predict("start_time").high

    def apply(self, settings: Settings) -> None:
        """Makes a part file's settings in turn. Each is a level on a pin, a row to `trip`, or a time to `wait`."""
        for pin, text in settings:
            if pin == "trip":
                self.trip(self.row(self.part.protections[text]))
            elif pin == "wait":
                self.fixture.wait(self.predict(text).high)
            else:
                self.fixture.drive(pin, self._drives.get(pin) or self._drive(pin, text))
        if settings:
            self.fixture.wait(SETTLING)

    def undo(self, settings: Settings) -> None:
        """Restores the pins that `apply` drove, the last one first."""
        for pin, text in reversed(settings):
            if pin == "trip":
                self.restore(self.part.protections[text].pin)
            elif pin != "wait":
                self.restore(pin)

    def restore(self, pin: str) -> None:
        """Puts a pin back to where the last start had it."""
        self._tripped.pop(pin, None)
        self.fixture.drive(pin, self._resting.get(pin))

    def _drive(self, pin: str, text: str) -> Drive | None:
        """The drive for a level as a part file writes it, or None for a pin that is to be left alone."""
        level = self.part.level(pin, text)
        if level in (OPEN, SWEEP) or self._is_held_by_the_board(pin, text):
            return None
        return self.drive_for(pin, level)

    def drive_for(self, net: str, level: Quantity) -> Drive:
        """A current, a resistor or a voltage, as the level's unit says."""
        if level.unit == "A":
            return self.current_into(net, level.value)
        if level.unit == "Ω":
            return Resistor(level.value)
        return Level(level.value)

    def current_into(self, net: str, amps: float) -> Current:
        """A forced current, with a compliance that keeps the net between ground and what it can take."""
        if amps <= 0:
            return Current(amps, 0.0)
        board = self.predictor.board
        most = most_on_pin(self.part, board, net) if net in self.part.pins else self.rating(net)
        return Current(amps, 0.95 * min(most, back_feed_level(board, net)))

    def _is_held_by_the_board(self, pin: str, text: str) -> bool:
        """Whether the board itself holds the pin at that level, so that no source is needed."""
        part = self.part
        board = self.predictor.board
        if pin not in board.strapped:
            return False
        if pin == part.supply:
            return pin != Access(self.predictor).power(self._mode) and text == dict(part.pin_mode)[pin]
        is_tied = board.schematic.is_low_ohmic(pin) and pin not in board.links
        is_always_up = list(board.schematic.fed_by(pin)) == [part.supply]
        return (is_tied or is_always_up) and reads_alike(part, board, pin, part.level(pin, text).value)

    def row(self, row: Protection) -> RowPlan:
        return RowPlan(self.predict, row)

    def trip(self, row: RowPlan) -> None:
        """Holds the row's fault until its timer has surely run out."""
        self.fixture.drive(row.pin, Level(row.overdrive))
        self._tripped[row.pin] = row.overdrive
        self.fixture.wait(row.dwell)
        self.check_supply(row.pin)

    def check_supply(self, forced: str) -> None:
        """A regulator that is pulled down may give more than the board file lets its supply carry."""
        supply = Access(self.predictor).power(self._mode)
        if forced == self.part.regulator and self.fixture.is_loaded(supply):
            raise NotApplicableError(f"{forced} gives so much that {supply} goes into the board file's current limit")

    def rating(self, net: str) -> float:
        """A pin's absolute maximum voltage; for any other net, twice the input rail."""
        pin = self.part.pins.get(net)
        if pin and pin.rating:
            return pin.rating[1]
        return 2 * self.predictor.board.operating[INPUT_RAIL]

    def confirm(self, net: str, volts: float) -> Reading:
        """Meters a driven net, and makes sure that the level has arrived."""
        reading = self.fixture.voltage(net, abs(volts) * 1.05 + 0.1)
        if self._resting.get(net) == replace(NEARLY_STEADY, high=volts):  # the meter has averaged over the gaps
            reading = reading * (100 / NEARLY_STEADY.duty)
        miss = abs(reading.value - volts) - (0.03 * abs(volts) + 0.1 + reading.bound)
        if miss <= 0 or miss <= self._droop(net, volts) + held_off(self.predict, net, volts):
            return reading
        found = f"{net} was driven to {volts:.4g} V, but reads {reading.value:.4g} V"
        if self.fixture.is_loaded(net):
            raise BoardError(f"{found}: the board loads it")
        is_rail = net in (INPUT_RAIL, self.part.supply)
        if is_rail and volts < reading.value < 1.1 * self.predictor.board.operating.get(net, volts):
            raise BoardError(f"{found}: the supply cannot sink, and the board draws nothing")
        raise StimulusError(f"{found}. Check its lead and its relay.")

    def _droop(self, net: str, volts: float) -> float:
        """What a good board's resistors pull a generator off its level by, or its stage takes off a supply's leads."""
        board = self.predictor.board
        if net == INPUT_RAIL and self._mode == "board":
            return _LEAD_OHMS * self.fixture.current(net).value
        if net in board.schematic.rails or net in board.links:
            return 0.0
        amps = self.predict.at({net: volts})(f"I_{net}")
        return SOURCE_OHMS * max(map(abs, amps.ends))

    def unseen(self, pin: str, rest: float, active: float) -> Exception:
        """What to raise for a pulse that the scope missed. The board may hold the pin down, or swallow short pulses."""
        for volts in (active, rest):
            self.fixture.drive(pin, Level(volts, fine=True))
            self.confirm(pin, volts)
        self.fixture.drive(pin, Pulse(rest, active, SETTLING))
        edge = Trigger(pin, (rest + active) / 2, rising=active > rest)
        low, high = sorted((rest, active))
        slow = self.fixture.capture(
            {pin: (low - 0.5, high + 0.5)},
            before=SETTLING / 10,
            after=SETTLING / 2,
            interval=SETTLING / 5000,
            trigger=edge,
            stimulus=partial(self.fixture.fire, pin),
        )
        # A generator's edge is over within one sample.
        if slow.triggered and np.count_nonzero(abs(slow.settled(pin) - edge.level) < (high - low) / 4) > 1:
            return BoardError(f"{pin} follows a pulse only slowly: the board loads it")
        return StimulusError(f"The scope did not see the pulse on {pin}. Check its probe.")

    def high(self, output: str) -> float:
        """An output's high level. An open-drain flag falls with the rail of its pull-up, if a fault is held on that."""
        rails = self.predictor.board.schematic.fed_by(output) if output in self.part.design.flags else []
        lowered = [self._tripped[rail] for rail in rails if rail in self._tripped]
        return min([self.predict(self.part.outputs[output].high).expected, *lowered])

    def span(self, output: str) -> tuple[float, float]:
        """The range of volts that an instrument needs for an output."""
        return -0.5, min(self.rating(output), 2 * self.high(output))

    @property
    def period(self) -> float:
        """The longest that a clock can be."""
        if self._mode == "board" and self.part.design.longest_cycle:
            return self.predict(self.part.design.longest_cycle).high
        return 1 / self.predict("frequency").low

    def shows(self, output: str, state: State) -> bool:
        """Whether an output is in that state. It is a quick look with the meter, and tells only up from down."""
        is_regulating = self._mode == "board" and self.part.outputs[output].running == "switching"
        least = (_LEAST_DUTY if is_regulating else UP) * self.high(output)
        is_up = self.fixture.voltage(output, self.span(output)[1]).value > least
        return is_up == (state in ("high", "switching"))

    def state(self, waveforms: Waveforms, output: str, start: float, stop: float) -> str:
        """What an output does between two times of a capture: "low", "high", "switching", "cut", or its level."""
        volts = waveforms.settled(output, start, stop) / self.high(output)
        if volts.max() < LOW:
            return "low"
        if volts.min() > HIGH:
            return "high"
        if volts.min() > LOW or volts.max() < HIGH:
            return f"at {volts.mean() * self.high(output):.2g} V"
        if self._mode == "board":  # the loop may need short pulses
            return "switching"
        on_time = float((volts > 0.5).mean()) / self.predict("frequency").expected
        return "cut" if on_time < 2.5 * self.predict("blanking").expected else "switching"

    def band(self, output: str, state: State) -> tuple[float, float]:
        """The volts between which a trace in this state lies."""
        bottom, top = self.span(output)
        high = self.high(output)
        if state == "low":
            return bottom, LOW * high
        if state == "high":
            return HIGH * high, top
        return bottom, top

    def observe(self, outputs: Iterable[str]) -> dict[str, str]:
        """The state of each output, as it is now."""
        names = list(outputs)
        states: dict[str, str] = {}
        for first in range(0, len(names), self.fixture.probes):
            spans = {name: self.span(name) for name in names[first : first + self.fixture.probes]}
            # The shortest off-time is 1 % of a period.
            waveforms = self.fixture.capture(spans, after=4 * self.period, interval=self.period / 300)
            for name in spans:
                states[name] = self.state(waveforms, name, 0.0, waveforms.stop)
        return states

    def verdict(self, expected: Mapping[str, State], word: str) -> str:
        """That word if the outputs are as expected, and otherwise the ones that are not."""
        return differences(self.observe(expected), expected) or word


def differences(seen: Mapping[str, str], expected: Mapping[str, State]) -> str:
    """The outputs that are not as expected, such as "GATE low, SS high". It is empty if all are."""
    return ", ".join(f"{name} {state}" for name, state in seen.items() if state != expected[name])
