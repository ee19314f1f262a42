"""The steps that are specific to the BD9397EFV."""

from collections.abc import Iterator

from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.facts import Facts
from bdbench.testplans.board.first_pulses import FIRST_PULSES, first_pulse_steps
from bdbench.testplans.controllers.current_sink_boost import running
from bdbench.testplans.controllers.current_sink_boost.channels import SOUND_PINS, channel_steps, led_current
from bdbench.testplans.controllers.current_sink_boost.protections import protection_steps
from bdbench.testplans.steps import Step


def steps(predictor: Predictor) -> Iterator[Step]:
    yield from protection_steps(predictor)
    yield from channel_steps(predictor)
    yield from first_pulse_steps(predictor)


FACTS = Facts(
    specific_steps=steps,
    needs=(*SOUND_PINS, "led_current.ch*", "compensation.*", FIRST_PULSES),
    headroom="led_target",
    led_current=led_current,
    extras=running.extras,
    watches_strings=("LED{n}",),
    shares_one_timer=True,
    sourcing=running.sourcing,
    dimming_slack=0.02,
    overload=running.overload,
)
