"""What the running-board steps need to be told about one kind of controller."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.steps import Outcome, Step
from bdbench.testplans.waveforms import Reading


@dataclass(frozen=True)
class Extra:
    """One more reading of the board as it regulates."""

    check: Check
    read: Callable[[Dut], Outcome | Reading | str | IncapableError]


@dataclass(frozen=True)
class Facts:
    """In a formula, {n} is the channel and {amps} the LED current."""

    specific_steps: Callable[[Predictor], Iterable[Step]]
    needs: tuple[str, ...] = ()  # patterns: besides the protections' own, what must not fail if the stage is to run
    regulates: str = "board.vout"  # a pattern: the first proof that the loop holds
    headroom: str = "0"  # the volts from a string's cathode to ground
    headroom_spread: float = 0.0  # assumed volts either way
    base_share: str = "0"  # what a string may carry beyond the sensed current, as a share of it
    led_current: Callable[[Predictor, int], Window] | None = None  # where the controller's own formula is too rough
    efficiency: tuple[float, float] = (0.85, 0.95)  # assumed: the least, and the typical
    is_isolated: bool = False  # nothing reaches the output until the stage runs
    extras: Callable[[Predictor], Iterable[Extra]] = lambda predict: ()
    regulated: tuple[str, ...] = ()  # the pins, or families of them, whose electrical rows need the closed loop
    watches_strings: tuple[str, ...] = ()  # families of pins whose rows a fault of one string trips
    shares_one_timer: bool = False  # so a second channel's fault latches with the first's
    sourcing: Callable[[Predictor], Conditions] | None = None  # under which the error amplifier gives all that it can
    dimming_slack: float = 0.05  # assumed: the share of the light that the edges of PWM may add or take
    overload: Callable[[Predictor], Mapping[str, float]] | None = None  # the levels that ask a boost for the most
    short_amps: Callable[[Predictor], float] = lambda predict: 0.0  # around a lone string, to pass for shorted LEDs
    shortfall: Callable[[Predictor], str] = lambda predict: ""  # why the stage could not deliver at these levels
    surplus: Callable[[Predictor], str] = lambda predict: ""  # why it could not deliver so little


def facts_of(part: Part) -> Facts:
    facts: Facts = importlib.import_module(f"bdbench.testplans.controllers.{part.controller}").FACTS
    return facts
