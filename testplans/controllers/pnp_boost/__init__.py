"""The steps that are specific to the BD9421F: its channels, its clock timers, and its running board."""

from collections.abc import Iterator

from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.facts import Facts
from bdbench.testplans.board.first_pulses import FIRST_PULSES, first_pulse_steps
from bdbench.testplans.controllers.pnp_boost.chip import chip_steps
from bdbench.testplans.controllers.pnp_boost.latches import latch_steps
from bdbench.testplans.controllers.pnp_boost.running import extras, running_steps, sourcing
from bdbench.testplans.steps import Step


def steps(predictor: Predictor) -> Iterator[Step]:
    yield from latch_steps(predictor)
    yield from chip_steps(predictor)
    yield from first_pulse_steps(predictor)
    yield from running_steps(predictor)


FACTS = Facts(
    specific_steps=steps,
    # A channel whose CL is not heard would run its string with no regulation.
    needs=("compensation.*", "led_open.cl.*.detect", FIRST_PULSES),
    headroom="bs_target + pnp_drop + {amps} * pnp_base_resistance / pnp_gain",
    headroom_spread=0.15,  # of a PNP's drop from emitter to base
    base_share="2 / pnp_gain",
    efficiency=(0.85, 0.9),
    extras=extras,
    regulated=("CL{n}", "BS{n}"),
    watches_strings=("BS{n}",),
    sourcing=sourcing,
    overload=lambda predict: {"VREF": predict("full_vref").expected},
)
