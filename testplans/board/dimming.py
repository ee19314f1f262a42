"""The mean LED current under PWM dimming."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import GROUP, trim_dimming
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import Train
from bdbench.testplans.steps import Outcomes, Step

DUTY = 40.0
_WHOLE_PERIODS = 300.0  # hertz: they fit the meter's mains cycle, at 50 Hz and at 60 Hz


def dimmed(dut: Dut, pin: str, frequency: float = _WHOLE_PERIODS) -> Train:
    return Train(0.0, dut.part.level(pin, "high").value, frequency, DUTY)


def dimming_steps(predict: Predictor) -> Iterator[Step]:
    """An isolated stage dims in bursts that rise too slowly for their mean to be known."""
    facts, design = facts_of(predict.part), predict.part.design
    if facts.is_isolated:
        return
    mean, slack = predict(f"reference * {DUTY / 100:g}"), facts.dimming_slack
    basis = f"The edges are assumed to add or take under {100 * slack:g} %"
    mean = replace(mean, low=(1 - slack) * mean.low, high=(1 + slack) * mean.high, source="assumed", basis=basis)
    is_by_channel = "{n}" in design.pwm
    channels = lighting.channels(predict)[: None if is_by_channel else 1]
    checks = []
    for channel in channels:
        title = f"Mean {lighting.sense_pin(predict, channel)} with {design.pwm.format(n=channel)} at {DUTY:g} %"
        checks.append(Check(f"dimming.ch{channel}" if is_by_channel else "dimming.mean", title, GROUP, mean, "V"))
    yield Step(tuple(checks), partial(_means, channels))


def _means(channels: list[int], dut: Dut) -> Outcomes:
    dut.start(mode="board")
    design, reference = dut.part.design, dut.predict("reference")
    share = trim_dimming(dut) / dut.predict(design.analog).expected
    for channel in channels:
        pwm = design.pwm.format(n=channel)
        dut.fixture.drive(pwm, dimmed(dut, pwm))
        # With other channels lit the loop goes on regulating, and has nothing to settle from.
        dut.fixture.wait(SETTLING / 10 if len(channels) > 1 else SETTLING)
        mean = dut.fixture.voltage(lighting.sense_pin(dut.predict, channel), 1.1 * reference.high)
        if len(channels) > 1:  # back onto the source that the channels share
            dut.fixture.drive(pwm, None)
        dut.restore(pwm)
        yield mean.widened(share * abs(mean.value))
