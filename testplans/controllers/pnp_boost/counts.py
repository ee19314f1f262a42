"""Timers in clocks. The oscillator's ±5 % hides the 0.4 % between two of them; its measured frequency does not."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.controllers.pnp_boost.drivers import conditions
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import BoardError, Level, Trigger
from bdbench.testplans.protections.timers import time_to_flag, time_to_trip, timer_steps
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

# Half the gap between 2^15 and 2^15 + 2^7. It also covers the oscillator's drift from one capture to the next.
SLACK_CLOCKS, _SLACK_SHARE = 64, 1 / 512


def clock(dut: Dut, *probed: str) -> Reading:
    """The frequency of an IC that is running, with the scope on these pins too."""
    after = 10 * dut.period
    spans = {pin: dut.span(pin) for pin in ("N", *probed)}
    waveforms = dut.fixture.capture(spans, after=after, interval=after / 10000)
    hertz = waveforms.frequency("N", dut.high("N") / 2)
    if not hertz:
        raise BoardError(f"N is not switching near its frequency: it is {dut.state(waveforms, 'N', 0.0, after)}")
    return hertz


def clocks_of(plan: RowPlan) -> float:
    timer = plan.row.timer
    return plan.predict(timer.clocks).expected + plan.row.mask_clocks if timer and timer.clocks else 0.0


def _window(clocks: float) -> Window:
    slack = max(SLACK_CLOCKS, int(clocks * _SLACK_SHARE))
    basis = f"The printed count with its mask, ±{slack} for the oscillator's drift between two captures"
    return Window(clocks - slack, clocks, clocks + slack, "derived", basis)


def counted_steps(plan: RowPlan) -> Iterator[Step]:
    """The derived timer steps, with the time also given in clocks."""
    for step in timer_steps(plan):
        if step.checks[0].id == f"{plan.row.id}.timer" and clocks_of(plan):
            seconds = _as_assumed(plan.timer, plan.row.assumed.get("timer"))
            clocks = _as_assumed(_window(clocks_of(plan)), plan.row.assumed.get("count"))
            checks = (
                plan.check("timer", step.checks[0].title, "Timer", seconds, "s"),
                plan.check("count", "The same in clocks of the measured frequency", "Timer", clocks),
            )
            yield Step(checks, partial(_count, plan))
        else:
            yield step


def _as_assumed(window: Window, reason: str | None) -> Window:
    return replace(window, source="assumed", basis=f"{reason} {window.basis}") if reason else window


def _reading(outcome: Outcome) -> Reading:
    assert isinstance(outcome.result, Reading)
    return outcome.result


def _count(plan: RowPlan, dut: Dut) -> Outcomes:
    yield from _unprobed(plan, dut, time_to_trip(plan, dut))


def _unprobed(plan: RowPlan, dut: Dut, timed: Outcome) -> Outcomes:
    """The time, then the count. The flag is RT, where the probe's 10 MΩ makes the clock 0.75 % faster at 75 kΩ."""
    dut.start()
    count = _reading(timed) * clock(dut, plan.flag[0])
    note = f"{_reading(timed).value:.5g} s with the probe on {plan.flag[0]}, which speeds the clock"
    yield Outcome(count / clock(dut), "; ".join(filter(None, (timed.note, note))), timed.waveforms)
    yield count


def soft_start_step(plan: RowPlan) -> Step:
    """Soft start has no pin, so it is seen through a row that it masks."""
    seconds, clocks = plan.predict("start_time"), _window(plan.predict("soft_start_clocks").expected)
    checks = (
        Check("soft_start.time", "Soft start, from the first PWM high", "Start and stop", seconds, "s"),
        Check("soft_start.count", "The same in clocks of the measured frequency", "Start and stop", clocks),
    )
    return Step(checks, partial(_soft_start, plan, seconds), needs=(f"{plan.row.id}.detect",))


def _soft_start(plan: RowPlan, window: Window, dut: Dut) -> Outcomes:
    timer = _reading(time_to_trip(plan, dut))
    high, flag = dut.part.level("PWM", "high").value, plan.flag[0]
    edge = Trigger("PWM", high / 2, rising=True)

    def capture(after: float) -> Waveforms:
        dut.start(plan.row + conditions({"PWM": "low", plan.pin: plan.overdrive}))
        if dut.shows(*plan.flag):
            raise BoardError(f"{flag} is {plan.flag[1]} before the first PWM high")
        return dut.fixture.capture(
            {"PWM": (-0.5, high + 0.5), flag: dut.span(flag)},
            before=after / 10,
            after=after,
            interval=after / 10000,
            trigger=edge,
            stimulus=partial(dut.fixture.drive, "PWM", Level(high)),
        )

    total = time_to_flag(plan, dut, window.scaled(1.0, timer.value), edge, capture)
    note = f"From PWM high to the {plan.row.name} flag, less that row's timer of {timer.value:.4g} s"
    yield from _unprobed(plan, dut, Outcome(_reading(total) - timer, note, total.waveforms))
