"""What a plan needs built into a fixture, besides sources and meters."""

from collections.abc import Iterator

from bdbench.reference_models.hazards import load_amps
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.board_mode import on_the_board
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.controllers.dual_mode_buck.gate import QUICK, RAMP, SLOW, STEP
from bdbench.testplans.fixture import Loopback

_LOOPBACKS = {"dual_mode_buck": {"CS": (STEP, RAMP), "ZT": (STEP, QUICK, SLOW)}}
_PAST_THE_LEVEL = 1.25
_FEWEST_SHORTED = 2


def loopbacks(part: Part) -> dict[str, tuple[Loopback, ...]]:
    """The loopback networks that the part's steps use, by the pin that each feeds."""
    return _LOOPBACKS.get(part.controller, {})


def leds_to_short(predictor: Predictor, name: str) -> int:
    """How many LEDs of this string to short: enough for every step, and few, to keep the sink cool."""
    string = predictor.board.strings[name]
    # Another string may set the output, and be lower than this one by both their tolerances.
    spread = 2 * string.tolerance * string.leds * string.forward
    needed = max((_PAST_THE_LEVEL * level + spread for level in _channel_levels(predictor)), default=0.0)
    most = max(1, string.leds - 1)
    return min(most, max(_FEWEST_SHORTED, int(needed / string.knee) + 1))


def most_load_amps(predictor: Predictor) -> float:
    """What the electronic load draws at the most: in place of the strings, or as a short across one."""
    as_a_short = facts_of(predictor.part).short_amps(on_the_board(predictor))
    return max(load_amps(predictor.part, predictor.board), as_a_short)


def _channel_levels(predictor: Predictor) -> Iterator[float]:
    """The levels above which a channel's own pin tells of shorted LEDs."""
    part = predictor.part
    predict = on_the_board(predictor)
    for row in part.protections.values():
        if row.rising and part.pins[row.pin].family:
            yield predict(row.level).high
