"""When the IC starts and restarts, what masks a row, and which row wins."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.controllers.dual_mode_buck import gate
from bdbench.testplans.controllers.dual_mode_buck.cycle_rows import CycleRow, cycle_rows
from bdbench.testplans.dut import RUNNING, SETTLING, Dut, given
from bdbench.testplans.electrical import median
from bdbench.testplans.fixture import BoardError, Level, Pulse, StimulusError, Trigger
from bdbench.testplans.protections.levels import resting
from bdbench.testplans.protections.timers import QUIET, TRIPS
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

_FORGETS = "A long PWM low undoes start completion; the next start is assumed to mask the row again"
# A slow capture of a fast pin could land in the off-time of every period, unless the two rates differ.
_INTERVAL = 5e-6
_CLOCK = given(RT="100 kΩ")


def steps(predictor: Predictor) -> Iterator[Step]:
    plans = list(gate.row_plans(predictor))
    cyclic = {row.plan.row.id: row for row in cycle_rows(predictor)}
    flagged = [plan for plan in plans if plan.flag[0] == "FAILB" and plan.row.id not in cyclic]
    for plan in plans:
        row = plan.row
        if row.restart_after:
            check = plan.check("restart_time", "Time to restart", "Restart", plan.hold_off, "s", of=row.restart_after)
            yield Step((check,), partial(_restart_time, plan, cyclic.get(row.id)), needs=(f"{row.id}.detect",))
        if row.release_after:
            title = f"From {plan.pin} up to the first pulse"
            check = plan.check("start_time", title, "Restart", plan.hold_off, "s", of=row.release_after)
            yield Step((check,), partial(_start_time, plan))
        outranked = [other for other in flagged if other.row.priority > row.priority]
        for lower in outranked:
            check = plan.behaviour(f"outranks.{lower.row.key}", f"FAILB with {lower.row.name} too", "Masking", "high")
            yield Step((check,), partial(_outranks, plan, lower))
        if "started" in row.when and "dimmed_on" in row.when and row.id not in cyclic:
            yield Step((plan.behaviour("masked.pwm", "While PWM is low", "Masking", QUIET),), partial(_dimmed, plan))
            checks = (
                plan.behaviour("masked.started", "Before start completion", "Masking", QUIET),
                plan.behaviour("started.by_fb", "Once FB has completed the start", "Masking", TRIPS),
                plan.behaviour("started.kept", "After a short PWM low", "Masking", TRIPS),
                plan.behaviour("started.undone", "After a long PWM low", "Masking", QUIET, _FORGETS),
            )
            yield Step(checks, partial(_start_completion, plan))
    for plan in flagged:
        check = plan.behaviour("despite.pwm", "While PWM is low, before any start", "Masking", TRIPS)
        yield Step((check,), partial(_unstarted, plan))


def _slow_capture(dut: Dut, pin: str, window: Window, stimulus: Callable[[], None]) -> Waveforms:
    return dut.fixture.capture({pin: dut.span(pin)}, after=1.8 * window.high, interval=_INTERVAL, stimulus=stimulus)


def _restart_time(plan: RowPlan, cyclic: CycleRow | None, dut: Dut) -> Outcomes:
    """The fault is brief, so this is how long the row's flag stays down."""
    pin, width = plan.flag[0], max(4 * plan.timer.high, 100e-6)
    if cyclic and not cyclic.flags:  # OUT shows a restart only with PWM high, so the fault stays
        dut.start(plan.row, {**cyclic.faulty, **gate.pwm_pulse(dut, 2 * plan.hold_off.high)})
    elif cyclic:
        dut.start(plan.row, {**cyclic.faulty, **gate.pwm_pulse(dut, width)})
    else:
        dut.start(plan.row + _CLOCK, {plan.pin: Pulse(plan.rest or 0.0, plan.overdrive, width)})
    waveforms = _slow_capture(dut, pin, plan.hold_off, partial(dut.fixture.fire, "PWM" if cyclic else plan.pin))
    gap = _longest_low(waveforms, pin, dut.high(pin) / 2)
    if gap.value < 1e-3:
        raise BoardError(f"{pin} did not go low and come back within {waveforms.stop:.3g} s")
    # OUT may have been between pulses, and a start in CCM takes a moment.
    yield gap.widened(2 * gate.longest_cycle(dut))


def _longest_low(waveforms: Waveforms, pin: str, level: float) -> Reading:
    """The longest time from a fall to the next rise."""
    falls = waveforms.edges(pin, level, rising=False)
    rises = [rise for rise in waveforms.edges(pin, level, rising=True) if falls and rise.value > falls[0].value]
    lows = [rise - fall for fall, rise in zip(falls, rises, strict=False)]
    return max(lows, key=lambda low: low.value, default=Reading(0.0, 0.0))


def _start_time(plan: RowPlan, dut: Dut) -> Outcomes:
    dut.start(plan.row + _CLOCK)
    dut.fixture.drive(plan.pin, Level(plan.overdrive))
    dut.fixture.wait(20 * SETTLING)
    dut.confirm(plan.pin, plan.overdrive)
    edge = Trigger(plan.pin, plan.predict(plan.row.release_level).expected, rising=True)
    waveforms = dut.fixture.capture(
        {plan.pin: (0.0, 1.2 * (plan.rest or 0.0)), "OUT": dut.span("OUT")},
        before=plan.hold_off.low / 10,
        after=1.5 * plan.hold_off.high,
        interval=4 * _INTERVAL,
        trigger=edge,
        stimulus=partial(dut.restore, plan.pin),
    )
    if not waveforms.triggered:
        dut.confirm(plan.pin, plan.rest or 0.0)
        raise StimulusError(f"The scope did not see {plan.pin} rise. Check its probe.")
    first = waveforms.edge("OUT", dut.high("OUT") / 2, rising=True)
    if not first:
        raise BoardError(f"OUT did not start within {waveforms.stop:.3g} s")
    # The supply rises slowly, and the IC counts from wherever in that rise its own level lies.
    # The scope's own error is as wide as that window, so the rise is taken between the trace's own two levels.
    bottom = waveforms.level(plan.pin, waveforms.start, waveforms.start / 2).value
    top = waveforms.level(plan.pin, waveforms.stop / 2, waveforms.stop).value
    relative = replace(waveforms, accuracy={plan.pin: 2 * waveforms.step[plan.pin]})
    foot, head = (relative.edge(plan.pin, bottom + share * (top - bottom), rising=True) for share in (0.1, 0.9))
    if not (foot and head):
        raise StimulusError(f"The scope did not see {plan.pin} rise through its release level. Check its probe.")
    climb = head - foot
    yield first.widened(climb.value + climb.bound + gate.longest_cycle(dut))


def _outranks(plan: RowPlan, lower: RowPlan, dut: Dut) -> Outcomes:
    dut.start(plan.row, resting(plan))
    dut.trip(lower)
    if not dut.shows(*lower.flag):
        raise BoardError(f"{lower.row.name} alone did not take FAILB low")
    dut.trip(plan)
    dut.fixture.wait(lower.hold_off.high)  # whether a wait that has begun is cut short is not printed
    dut.confirm(plan.pin, plan.overdrive)
    yield dut.observe(["FAILB"])["FAILB"]


def _unstarted(plan: RowPlan, dut: Dut) -> Outcomes:
    dut.start(plan.row + gate.PWM_LOW)
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    yield TRIPS if dut.shows(*plan.flag) else QUIET


def _dimmed(plan: RowPlan, dut: Dut) -> Outcomes:
    """The fault comes and goes within a PWM low that is shorter than a restart, so a trip would show after it."""
    high, gap = dut.part.level("PWM", "high").value, plan.hold_off.low / 4
    fault = Pulse(plan.rest or 0.0, plan.overdrive, 10 * plan.timer.high)
    dut.start(plan.row + _CLOCK, {"PWM": Pulse(high, 0.0, gap), plan.pin: fault})

    def stimulus() -> None:
        dut.fixture.fire("PWM")
        dut.fixture.fire(plan.pin)

    spans = {"PWM": (-0.5, high + 0.5), plan.pin: (-0.1, 1.2 * fault.rest), "OUT": dut.span("OUT")}
    edge = Trigger("PWM", high / 2, rising=False)
    waveforms = dut.fixture.capture(spans, after=1.5 * gap, interval=4 * _INTERVAL, trigger=edge, stimulus=stimulus)
    over = waveforms.edge(plan.pin, fault.rest / 2, rising=True)
    if not waveforms.triggered:
        raise dut.unseen("PWM", 0.0, high)
    if not over or over.value > gap:
        raise dut.unseen(plan.pin, plan.rest or 0.0, plan.overdrive)
    yield QUIET if gate.is_up(dut, waveforms, 1.1 * gap, waveforms.stop) else TRIPS


def _start_completion(plan: RowPlan, dut: Dut) -> Outcomes:
    def result() -> Outcome:
        dut.fixture.wait(plan.dwell)
        return Outcome(QUIET if gate.verdict(dut) == RUNNING else TRIPS)

    dut.start(drives={plan.pin: Level(plan.overdrive, fine=True)})
    dut.confirm(plan.pin, plan.overdrive)
    yield result()
    dut.apply(plan.row.before)
    yield result()
    high = dut.part.level("PWM", "high").value
    for gap in (plan.hold_off.low / 2, 1.1 * plan.hold_off.high):
        dut.start(drives={"PWM": Pulse(high, 0.0, gap)})

        def stimulus() -> None:
            dut.fixture.fire("PWM")
            dut.fixture.drive(plan.pin, Level(plan.overdrive, fine=True))

        spans = {"PWM": (-0.5, high + 0.5), plan.pin: (-0.1, 1.2 * (plan.rest or 0.0)), "OUT": dut.span("OUT")}
        after = 3 * plan.timer.high + gate.longest_cycle(dut)
        edge = Trigger("PWM", high / 2, rising=True)
        waveforms = dut.fixture.capture(
            spans, before=after / 10, after=after, interval=50e-9, trigger=edge, stimulus=stimulus, patience=gap
        )
        if not waveforms.triggered:
            raise dut.unseen("PWM", 0.0, high)
        if median(waveforms, plan.pin, waveforms.start, 0.0) > (plan.rest or 0.0) / 2:
            raise dut.unseen(plan.pin, plan.rest or 0.0, plan.overdrive)
        running = gate.out_state(dut, waveforms, 0.0, after) == "switching"
        yield Outcome(QUIET if running else TRIPS, waveforms=waveforms)
