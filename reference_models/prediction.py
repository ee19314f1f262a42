"""What a measurement should give. Worked out from the tables and the board's network, never from the simulated chip."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product

from bdbench.reference_models.board import Board
from bdbench.reference_models.evaluation import Evaluation, RailSearch
from bdbench.reference_models.fitting import fitted
from bdbench.reference_models.formula import formula
from bdbench.reference_models.network import Solved
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.tables import Protection, State
from bdbench.reference_models.window import LimitSource, Window


@dataclass(frozen=True)
class Predictor:
    """Call it with a formula over parameters, board values and the pins' `levels`, to get its worst-case window.

    Its `part` is the one that it was given, as fitted to the board.
    """

    part: Part
    board: Board
    levels: Mapping[str, float] = field(default_factory=dict)
    _known: dict[object, Window] = field(default_factory=dict, repr=False, compare=False)  # shared through `at`

    def __post_init__(self) -> None:
        object.__setattr__(self, "part", fitted(self.part, self.board))

    @property
    def no_pin_mode(self) -> str:
        """Why the IC cannot be tested on this board with the stage off, if it cannot."""
        return fitted(self.part, self.board).no_pin_mode

    def at(self, levels: Mapping[str, float]) -> "Predictor":
        """A predictor with these nets at these volts as well."""
        return replace(self, levels={**self.levels, **levels})

    def without(self, *nets: str) -> "Predictor":
        """A predictor with these nets left to the board."""
        return replace(self, levels={net: volts for net, volts in self.levels.items() if net not in nets})

    def __call__(self, text: str) -> Window:
        key = self.parameter(text)
        if key:
            return self.part.parameters[key].window
        question = text, *self.levels.items()
        if question not in self._known:
            try:
                self._known[question] = self._worst_case(Evaluation(self.part, self.board, self.levels, text))
            except (ArithmeticError, TypeError, IndexError) as error:
                raise InputError(f"{self.part.path}: {text!r} cannot be worked out: {error}") from error
        return self._known[question]

    def rail_at(self, rail: str, pin: str, level: str) -> Window:
        """The rail's voltage at which the board brings the pin to this level. Infinite if it never does."""
        question = rail, pin, level, *self.levels.items()
        if question not in self._known:
            window = self._worst_case(RailSearch(self.part, self.board, self.levels, level, rail=rail, pin=pin))
            basis = f"{window.basis}, through the divider from {rail} to {pin}"
            self._known[question] = replace(window, basis=basis)
        return self._known[question]

    def _worst_case(self, typical: Evaluation) -> Window:
        """The window over every corner of the IC's parameters, and the two that the components' slopes pick."""
        # Only the names on the branch that these levels select count, and the typical pass finds them.
        expected = typical.value()
        spread = {name: window for name, window in typical.parameters.items() if window.width}
        leans = typical.leans()
        corners = [expected]
        for values in self._component_corners(leans):
            solved: dict[object, Solved] = {}
            for ends in product(*(window.ends for window in spread.values())):
                corner = dict(zip(spread, ends, strict=True))
                corners.append(typical.at(corner, values, solved).value())
        assumed = [name for name, window in spread.items() if window.source == "assumed"]
        source: LimitSource = "assumed" if assumed else "derived"
        spelt = formula(typical.text).spelt(self._spelling).replace("*", "×")
        basis = f"Worst case of {spelt}"
        if assumed:
            symbols = " and ".join(map(self._spelling, assumed))
            basis += f", where {symbols} is assumed"
        return Window(min(corners), expected, max(corners), source, basis, tuple(leans.items()))

    def _component_corners(self, leans: Mapping[str, float]) -> list[dict[str, float]]:
        """The components' values that give the lowest result, and those that give the highest."""
        lowering = {}
        raising = {}
        for name, lean in leans.items():
            window = self.board.components[name].window
            if window.width:
                low, high = window.ends
                lowering[name] = low if lean > 0 else high
                raising[name] = high if lean > 0 else low
        return [lowering, raising] if raising else [{}]

    def _spelling(self, name: str) -> str:
        """A name as the datasheet's reader knows it."""
        if name in self.part.parameters:
            return self.part.parameters[name].symbol
        text = self.part.formulas.get(name)
        if text and formula(text).is_plain:
            return f"({formula(text).spelt(self._spelling)})"
        return name

    def parameter(self, text: str) -> str | None:
        """The key of the parameter that this formula simply is, if any."""
        while text in self.part.formulas:
            text = self.part.formulas[text]
        return text if text in self.part.parameters else None

    def timer(self, row: Protection) -> Window:
        """The time from the fault's edge to the end of the row's timer, its mask included."""
        timer = row.timer
        if timer is None:
            return Window.around(0.0)
        seconds = timer.time
        if not seconds and timer.capacitor:
            seconds = f"C_{timer.capacitor} * ({timer.level}) / ({timer.current})"
        clocks = " + ".join(str(count) for count in (timer.clocks, row.mask_clocks) if count)
        if not clocks:
            return self(seconds or "0")
        rate = "frequency" if self.part.clocks_per_period == 1 else f"({self.part.clocks_per_period} * frequency)"

        def time_of(count: str) -> Window:
            counted = f"({count}) / {rate}"
            return self(f"{seconds} + {counted}" if seconds else counted)

        # The phase of a fault against the clock is not defined, so a count may be out by one either way.
        shortest = time_of(f"{clocks} - 1")
        expected = time_of(clocks)
        longest = time_of(f"{clocks} + 1")
        return replace(expected, low=shortest.low, high=longest.high, basis=f"{expected.basis}, ±1 clock")

    def states(self, row: Protection | None = None, *, timed_out: bool = True) -> dict[str, State]:
        """What each output shows: while running, or under this row's fault before or after its timer."""
        outputs = self.part.outputs
        states = {name: output.running for name, output in outputs.items()}
        if row is None:
            return states
        states |= row.at_once
        if timed_out:
            states |= row.after_timer
        return {name: states[name] for name in row.watched or outputs if name != row.pin}
