"""A formula's value for one die on one board, and how each component moves it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from bdbench.reference_models.board import Board
from bdbench.reference_models.formula import formula
from bdbench.reference_models.network import Solution, Solved
from bdbench.reference_models.part import BOARD_NAME, Part
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.schematic import MISSING
from bdbench.reference_models.window import Window

_HIGHEST_RAIL = 1e4  # volts: a pin that has not reached its level by then never will
_ROUNDING = 1e-7  # a share of a value, below which a component is taken not to move it
_NUDGE = 1e-3  # the least share by which a term is moved to find a slope


@dataclass
class Evaluation:
    """Works out the formula `text`, and notes which parameters and terms it rests on.

    `corner` fixes parameters or terms, and `values` components. All else is typical.
    """

    part: Part
    board: Board
    levels: Mapping[str, float]
    text: str
    corner: Mapping[str, float] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    solved: dict[object, Solved] = field(default_factory=dict)  # at those values, so the die's corners share it
    parameters: dict[str, Window] = field(default_factory=dict, init=False)  # those that the value rests on
    terms: dict[str, Solved] = field(default_factory=dict, init=False)  # likewise

    def at(self, corner: Mapping[str, float], values: Mapping[str, float], solved: dict[object, Solved]) -> Self:
        return replace(self, corner=corner, values=values, solved=solved)

    def value(self) -> float:
        return float(formula(self.text)(self._look_up))

    def leans(self) -> dict[str, float]:
        """For each component, what doubling it would add, at the present slope. `value` must have been taken."""
        leans: defaultdict[str, float] = defaultdict(float)
        for name, term in self.terms.items():
            # Across the term's whole spread, so that a clamp just beyond its typical value hides no slope.
            reach = max(self._spread(term), _NUDGE * abs(term.value))
            if not reach:
                continue
            low = self.at({name: term.value - reach}, {}, self.solved).value()
            high = self.at({name: term.value + reach}, {}, self.solved).value()
            for component, slope in term.slopes.items():
                if abs(slope) > _ROUNDING * abs(term.value):
                    leans[component] += (high - low) / (2 * reach) * slope
        return {component: lean for component, lean in leans.items() if lean}

    def _spread(self, term: Solved) -> float:
        """How far the components' tolerances can move a term, either way."""
        spread = 0.0
        for name, slope in term.slopes.items():
            window = self.board.components[name].window
            if window.width:
                spread += abs(slope) * window.width / 2 / window.expected
        return spread

    def _look_up(self, name: str) -> Any:
        """The value of a name in a formula."""
        part = self.part
        if name in self.corner:
            return self.corner[name]
        if name in part.formulas:
            return formula(part.formulas[name])(self._look_up)
        signal = part.signals.get(name)
        if signal and signal.when:
            typical = Evaluation(part, self.board, self.levels, signal.when)
            return formula(signal.when)(typical._look_up)
        if name in part.figures:
            self.parameters[name] = part.figures[name]
            return self.parameters[name].expected
        if name in self.levels:
            return self.levels[name]
        if name in part.pins:
            return self._look_up(f"V_{name}") if self._is_set_by_the_board(name) else 0.0
        if name in self.board.stage_values:
            return self.board.stage_values[name]
        match = BOARD_NAME.fullmatch(name)
        if match:
            if name not in self.terms:
                self.terms[name] = self._term(match[1], match[2])
            return self.terms[name].value
        return False  # a flag of the IC, which is clear while all is well

    def _is_set_by_the_board(self, pin: str) -> bool:
        return self.part.pins[pin].kind in ("supply", "control", "sense") and bool(self.board.schematic.fed_by(pin))

    def _term(self, kind: str, net: str) -> Solved:
        if kind == "V":
            return self._volts(net, {})
        if kind == "I":
            return self._solution(net, {net: self.levels.get(net, 0.0)}).amps(net)
        name = f"{kind}_{net}"
        if name not in self.solved:
            solved = self.board.schematic.term(name, self.values)
            if solved is None:
                raise InputError(f"{self.board.path}: components: {net} needs {MISSING[kind]}")
            self.solved[name] = solved
        return self.solved[name]

    def _volts(self, net: str, forced: Mapping[str, float]) -> Solved:
        solution = self._solution(net, forced)
        question = net, *solution.held.items(), *solution.fed.items(), *solution.shunts.items()
        if question not in self.solved:
            self.solved[question] = solution.volts(net)
        return self.solved[question]

    def _solution(self, net: str, forced: Mapping[str, float]) -> Solution:
        """The net's own island, with the rails that are on and the currents of the IC's pins."""
        schematic = self.board.schematic
        held = {}
        fed = {}
        shunts = {}
        for other in (net, *schematic.neighbours(net)):
            if other in forced:
                held[other] = forced[other]
            elif other != net and (other in self.levels or other in schematic.rails):
                held[other] = self._rail(other)
            elif other in self.part.pins:
                fed[other] = self._out_of(other)
                pull_down = self.part.pull_downs.get(other)
                if pull_down:
                    shunts[other] = self._look_up(pull_down)
        return schematic.network.varied(self.values).solve(held, fed, shunts)

    def _rail(self, net: str) -> float:
        """The volts on a rail or a driven net. The regulator is taken to be on, unless its level is given."""
        if net in self.levels:
            return self.levels[net]
        if net == self.part.regulator:
            return float(self._look_up(self.part.regulator_voltage))
        if net == self.part.supply and self.board.power in self.levels:
            return self._solution(net, {}).level(net)
        return 0.0

    def _out_of(self, pin: str) -> float:
        """The amps that the IC puts into the board at a pin."""
        if pin == self.part.supply:
            return -float(self._look_up("icc"))
        bias = self.part.design.bias.get(pin)
        leakage = self.part.pins[pin].leakage
        sourced = formula(bias)(self._look_up) if bias else 0.0
        leaked = self._look_up(leakage) if leakage else 0.0
        return sourced - leaked


@dataclass(kw_only=True)
class RailSearch(Evaluation):
    """An evaluation whose value is the voltage of `rail` that brings `pin` to the formula's level."""

    rail: str
    pin: str

    def value(self) -> float:
        """Searches by halving and by the secant method in turn.

        The pin follows the rail in straight pieces, so the secant method is exact once it is within one.
        """
        level = super().value()
        low = 0.0
        high = _HIGHEST_RAIL
        under = self._pin_at(low).value - level
        over = self._pin_at(high).value - level
        if under >= 0:
            return 0.0
        if over <= 0:
            return math.inf
        for attempt in range(100):
            halfway = (low + high) / 2
            volts = halfway if attempt % 2 else low - under * (high - low) / (over - under)
            miss = self._pin_at(volts).value - level
            if abs(miss) < 1e-10:
                break
            if miss < 0:
                low = volts
                under = miss
            else:
                high = volts
                over = miss
        return volts

    def leans(self) -> dict[str, float]:
        volts = self.value()
        if not 0 < volts < math.inf:
            return {}
        pin = self._pin_at(volts)
        gain = (pin.value - self._pin_at(0.999 * volts).value) / (0.001 * volts)
        leans = defaultdict(float, super().leans())
        for component, slope in pin.slopes.items():
            if abs(slope) > _ROUNDING * abs(pin.value):
                leans[component] -= slope / gain
        return leans

    def _pin_at(self, volts: float) -> Solved:
        return self._volts(self.pin, {self.rail: volts})
