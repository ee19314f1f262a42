"""What a kind of IC reads from its part file, and how it meets its board. Each is described in `controllers/`."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

_PACKAGE = "bdbench.reference_models.controllers"


class Device(NamedTuple):
    """An inductor, a transistor or a diode of the power stage."""

    words: str
    joins: tuple[str, ...] = ()  # the nets that it would join if it were shorted; a diode's anode comes first


@dataclass(frozen=True)
class Controller:
    """The facts about one kind of IC that its part file does not hold.

    In each list, a name with {n} stands for every channel.
    """

    shipped: str  # the part that it was written for, whose unprinted ranges stand in for those that a file lacks
    needs: tuple[str, ...]  # the pins, parameters, formulas and signals that it reads from the part file
    signals: tuple[str, ...]  # the flags and nodes that it adds, which formulas may use
    nets: tuple[str, ...]  # where the board meets its power stage
    stage: Mapping[str, str]  # the keys of the board's [stage], with their units
    devices: Mapping[str, Device]  # of the stage, by name
    string: tuple[str, str]  # the nets that an LED string lies between
    senses: Mapping[str, str]  # the pins that sense a current, each with the net that it enters at, if that is fixed
    led_sense: str  # the pin that shows a string's current
    led_current: str  # a formula
    analog: str  # the pin of analog dimming
    pwm: str  # the pin of PWM dimming
    gates: tuple[str, ...]  # the pins that drive FETs
    output_sense: str = ""  # the pin that keeps the output from running away, if it can
    longest_cycle: str = ""  # a formula, if the running stage does not always switch at the clock's frequency
    cuts_steady_pwm: str = ""  # a formula: whether the IC stops unless PWM keeps falling
    in_the_loop: tuple[str, ...] = ()  # pins on the output's dividers that the error amplifier heeds as well
    mode_pins: tuple[str, ...] = ()  # the logic inputs that change how the stage runs
    flags: tuple[str, ...] = ()  # the open-drain outputs
    bias: Mapping[str, str] = field(default_factory=dict)  # the amps that inputs put out while the IC runs
    drives: Mapping[str, str] = field(default_factory=dict)  # the amps with which outputs resist a source
    pull_downs: Mapping[str, str] = field(default_factory=dict)  # the ohms of those that only a formula gives
    optional: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # by pin: a resistor, and when it is unused
    idle: Mapping[str, str] = field(default_factory=dict)  # the levels that keep a channel with no string off
    loaded_shutdown: str = ""  # "shutdown_time" with {R} ohms of the board's across the regulator's {C} farads
    features: tuple[tuple[str, ...], ...] = ()  # more names that it reads; a sibling may leave out a whole set
    actions: tuple[str, ...] = ()  # what a protection can act on inside the IC, besides the output pins

    @property
    def is_buck(self) -> bool:
        """Whether the stage is a buck, whose string hangs from the input."""
        return self.string[0] == "VIN"


def controller_names() -> list[str]:
    folders = importlib.import_module(_PACKAGE).__path__
    return [module.name for module in pkgutil.iter_modules(folders)]


def controller_module(name: str) -> ModuleType:
    """The module that a part file's `controller` names. It has a `CONTROLLER`, and an `attach(model)`."""
    return importlib.import_module(f"{_PACKAGE}.{name}")


def find_controller(name: str) -> Controller:
    controller: Controller = controller_module(name).CONTROLLER
    return controller
