"""Sees the LED drivers in pin mode: with its CL under the target, a driver that is on pulls BS down against the
generator's 50 Ω.
"""

from collections.abc import Iterable, Mapping

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.dut import SETTLING, USUAL, Dut
from bdbench.testplans.fixture import BoardError, Drive, Level
from bdbench.testplans.rows import levels_under

ON, OFF = "on", "off"
_LOADED = 0.85  # of the unloaded level; the weakest good driver leaves 0.71
_UNCHANGED = 0.05  # one of six drivers that stops raises their common level by 13 % at least


def channel_of(pin: str) -> int:
    return int(pin[len("BS") :])


def conditions(before: Mapping[str, float | str], *then: Mapping[str, float | str]) -> Conditions:
    """As a part file writes them, with numbers for volts."""

    def texts(levels: Mapping[str, float | str]) -> dict[str, str]:
        return {pin: level if isinstance(level, str) else f"{level:g} V" for pin, level in levels.items()}

    return Conditions.model_validate({"with": texts(before), "then": [texts(levels) for levels in then]})


def idle(predict: Predictor, pin: str) -> float:
    return levels_under(predict, USUAL)[pin]


def starved(predict: Predictor) -> float:
    """A level on CL that turns its driver fully on, and is not yet an open string."""
    return round(predict.at(levels_under(predict, USUAL))("reference").expected * 2 / 3, 2)


def sinking(predict: Predictor, channels: Iterable[int]) -> Conditions:
    return conditions({f"CL{n}": starved(predict) for n in channels})


def apart(predict: Predictor, channel: int) -> dict[str, Drive]:
    """Gives the channel sources of its own, so that no relay has to move while the IC is watching its pins."""
    return {pin: Level(idle(predict, pin), fine=True) for pin in (f"BS{channel}", f"CL{channel}")}


def base(dut: Dut, channel: int) -> float:
    """BS, as a share of its unloaded level."""
    volts = idle(dut.predictor, f"BS{channel}")
    return dut.fixture.voltage(f"BS{channel}", 1.1 * volts).value / volts


def state(share: float) -> str:
    return ON if share < _LOADED else OFF


def driver(dut: Dut, channel: int) -> str:
    """Of a channel that is `apart`."""
    dut.fixture.drive(f"CL{channel}", Level(starved(dut.predictor), fine=True))
    dut.fixture.wait(SETTLING)
    share = base(dut, channel)
    dut.restore(f"CL{channel}")
    return state(share)


def all_on(dut: Dut, channel: int) -> float:
    """The level of `sinking` channels that share this one's source, to compare with later."""
    share = base(dut, channel)
    if state(share) == OFF:
        raise BoardError("No LED driver is on before the fault")
    return share


def compared(share: float, before: float) -> str:
    if state(share) == OFF:
        return OFF
    return ON if abs(share / before - 1) < _UNCHANGED else "partly on"
