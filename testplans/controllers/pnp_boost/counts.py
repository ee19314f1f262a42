"""Timers in clocks. The oscillator's ±5 % hides the 0.4 % between two of them; its measured frequency does not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.controllers.pnp_boost.drivers import conditions
from bdbench.testplans.dut import Dut
from bdbench.testplans.electrical import WANDER
from bdbench.testplans.fixture import BoardError, Level, Trigger
from bdbench.testplans.protections.timers import fault_edge, fire, start_with_pulse, time_to_flag, timer_steps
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
    yield from _in_seconds_and_clocks(plan, _timed(plan, dut))


@dataclass(frozen=True)
class _Timed:
    """A time, and the clock of the same start: with the probe on the flag, as it was timed, and without."""

    outcome: Outcome
    probed: Reading
    unprobed: Reading


def _timed(plan: RowPlan, dut: Dut) -> _Timed:
    """The row's timer. The clock is read before the fault, since the latch stops it and the next start may differ."""
    clocks: list[Reading] = []

    def capture(after: float) -> Waveforms:
        start_with_pulse(plan, dut, after)
        clocks[:] = clock(dut), clock(dut, plan.flag[0])
        return fire(plan, dut, [plan.flag[0]], after=after, interval=after / 4000)

    outcome = time_to_flag(plan, dut, plan.timer, fault_edge(plan), capture)
    unprobed, probed = clocks
    return _Timed(outcome, probed, unprobed)


def _in_seconds_and_clocks(plan: RowPlan, timed: _Timed) -> Outcomes:
    """The time, then the count. The flag is RT, where the probe's 10 MΩ makes the clock 0.75 % faster at 75 kΩ."""
    seconds = _reading(timed.outcome)
    count = seconds * timed.probed
    note = f"{seconds.value:.5g} s with the probe on {plan.flag[0]}, which speeds the clock"
    unprobed = timed.unprobed.widened(WANDER * timed.unprobed.value)  # as another start would have it
    yield Outcome(count / unprobed, "; ".join(filter(None, (timed.outcome.note, note))), timed.outcome.waveforms)
    yield count


def soft_start_step(plan: RowPlan) -> Step:
    """Soft start has no pin, so it is seen through a row that it masks."""
    seconds = plan.predict("start_time")
    count = plan.predict("soft_start_clocks").expected
    # N is still before soft start, and stopped after the latch, so the clock has to come from another start.
    slack = SLACK_CLOCKS + round(2 * WANDER * (count + clocks_of(plan)))
    basis = f"The printed count, ±{slack} for the oscillator's wander from one start to the next"
    clocks = Window(count - slack, count, count + slack, "derived", basis)
    checks = (
        Check("soft_start.time", "Soft start, from the first PWM high", "Start and stop", seconds, "s"),
        Check("soft_start.count", "The same in clocks of the measured frequency", "Start and stop", clocks),
    )
    return Step(checks, partial(_soft_start, plan, seconds), needs=(f"{plan.row.id}.detect",))


def _soft_start(plan: RowPlan, window: Window, dut: Dut) -> Outcomes:
    timed = _timed(plan, dut)
    timer = _reading(timed.outcome)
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
    outcome = Outcome(_reading(total) - timer, note, total.waveforms)
    yield from _in_seconds_and_clocks(plan, replace(timed, outcome=outcome))
