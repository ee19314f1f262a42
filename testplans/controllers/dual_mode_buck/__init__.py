"""The steps that are specific to the BD94062F.

On a steady CS the IC runs only in CCM: in QR it trips CS LOW below its level and CS OVP above it. So with VIN off, QR
is seen in the burst that follows a PWM edge, or with OUT looped back to CS and ZT in place of the power stage.
"""

from collections.abc import Iterator

from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.facts import Facts
from bdbench.testplans.controllers.dual_mode_buck import cycle_rows, pulses, references, running_board, sequencing
from bdbench.testplans.dut import given
from bdbench.testplans.steps import Step


def steps(predictor: Predictor) -> Iterator[Step]:
    for module in (cycle_rows, sequencing, references, pulses, running_board):
        yield from module.steps(predictor)


FACTS = Facts(
    specific_steps=steps,
    # The stage runs only if what ends each pulse, and what stops a runaway, have not failed.
    needs=("max_on_time", "cs_qr_1", "cs_ccm_1", "clamp_qr_1", "cs_ovp.detect", "cs_leb_*.detect"),
    regulates="board.*.led_voltage",
    led_current=running_board.led_current,
    sourcing=lambda predict: given(CS="0.15 V", ADIM="1.5 V"),
)
