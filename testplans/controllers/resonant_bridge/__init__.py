"""The steps that are specific to the BD94121F."""

from collections.abc import Iterator

from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.facts import Facts
from bdbench.testplans.controllers.resonant_bridge import dimming, first_power, networks, oscillator, running
from bdbench.testplans.steps import Step


def steps(predictor: Predictor) -> Iterator[Step]:
    for module in (first_power, oscillator, dimming, networks, running):
        yield from module.steps(predictor)


FACTS = Facts(
    specific_steps=steps,
    # The stage runs only above resonance, with its switches in turn, and if an open string would stop it.
    needs=(
        *("frequency.lowest", "phases", first_power.SENSE_PATH, first_power.TRIAL),
        *("led_open.detect", "led_open.after_timer.n?", "led_open.latch"),
    ),
    headroom="{amps} * Rshunt_IS",
    efficiency=(0.8, 0.92),
    is_isolated=True,
    extras=running.extras,
    regulated=("IS",),
    short_amps=running.short_amps,
    shortfall=running.shortfall,
    surplus=running.surplus,
)
