"""What a procedure needs from a bench, in pins and volts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from bdbench.testplans.ohmmeter import Ohmmeter
from bdbench.testplans.waveforms import Reading, Waveforms

Mode = Literal["pin", "board"]
# "open_grounded" takes the LEDs out and grounds the cathode: the IC sees a grounded string, and the LEDs see nothing.
StringState = Literal["whole", "open", "shorted", "grounded", "open_grounded"]


class IncapableError(Exception):
    """This station or board cannot do that, safely or at all. The step is not run."""


class NotApplicableError(IncapableError):
    """The board's design leaves no way to do that, on any station. It does not count against the run."""


class StimulusError(Exception):
    """A stimulus did not arrive, or no board is there. It is the bench's fault."""


class BoardError(Exception):
    """The bench worked, and the board did something that leaves nothing to measure. It is a failure."""


@dataclass(frozen=True)
class Level:
    """A steady voltage. `fine` asks for small, quick steps; `amps` for that current limit and a current reading."""

    volts: float
    fine: bool = False
    amps: float | None = None


@dataclass(frozen=True)
class Current:
    """Amps into the pin, up to a compliance voltage."""

    amps: float
    volts: float


@dataclass(frozen=True)
class Resistor:
    """A resistor to ground, in place of the board's network."""

    ohms: float


@dataclass(frozen=True)
class Loopback:
    """The gate drive, fed back through a divider with this time constant: it stands in for the power stage."""

    share: float
    lag: float


@dataclass(frozen=True)
class Pulse:
    """One pulse. The pin stays at `rest` until the pulse is fired."""

    rest: float
    active: float
    width: float


@dataclass(frozen=True)
class Train:
    """A square wave, with its duty in per cent."""

    low: float
    high: float
    frequency: float
    duty: float


Drive = Level | Current | Resistor | Loopback | Pulse | Train


def levels(drive: Drive) -> tuple[float, ...]:
    """Every voltage that this drive can put on its net."""
    match drive:
        case Level() | Current():
            return (drive.volts,)
        case Pulse():
            return drive.rest, drive.active
        case Train():
            return drive.low, drive.high
    return ()


@dataclass(frozen=True)
class Trigger:
    """The edge that starts a capture."""

    net: str
    level: float
    rising: bool


class Fixture(Protocol):
    """Sources, meters and a scope, addressed by net: a pin or a rail of the board.

    Forcing a pin opens its link; releasing it closes the link again.
    """

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        """Drive exactly these nets, with every string whole. Board mode starts from discharged rails.

        `load` puts the electronic load, at that constant voltage, in place of the string.
        """

    def drive(self, net: str, drive: Drive | None) -> None:
        """Changes the drive of one net. None releases it."""

    def resolution(self, net: str, drive: Drive) -> float:
        """The smallest step of the source that would make this drive."""

    def fire(self, net: str) -> None:
        """Sends the Pulse that the net is driven with."""

    def is_loaded(self, net: str) -> bool:
        """Whether the board draws so much from a driven net that its level cannot be held."""

    def voltage(self, net: str, up_to: float) -> Reading:
        """The mean, from the best meter that reaches the net."""

    def current(self, net: str) -> Reading:
        """The current into a driven net."""

    @property
    def probes(self) -> int:
        """How many nets one capture can hold."""

    def capture(
        self,
        spans: Mapping[str, tuple[float, float]],
        *,
        before: float = 0.0,
        after: float,
        interval: float,
        trigger: Trigger | None = None,
        stimulus: Callable[[], None] | None = None,
        patience: float = 0.0,
    ) -> Waveforms:
        """Arms the scope, then applies the stimulus. The trigger may come up to `patience` seconds after it."""

    def ohmmeter(self) -> Ohmmeter:
        """Switches everything off, for readings of the unpowered board."""

    def bleeder(self, rail: str) -> float:
        """The ohms that discharge a rail once the input is off."""

    def shortable(self, string: str) -> int:
        """How many of the string's LEDs the fixture can short."""

    def set_string(self, string: str, state: StringState) -> None: ...

    def bypass(self, amps: float | None) -> None:
        """Has the electronic load draw these amps around a lone string, as a short across it would. None ends that."""

    def spare_the_leds(self) -> None:
        """Empties the rails if a string has had a fault, so that it can be made whole."""

    def wait(self, seconds: float) -> None:
        """Waits at least this long. Nothing may be timed by it."""
