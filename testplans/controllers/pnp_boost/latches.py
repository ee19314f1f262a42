"""The rows that latch one channel, and the counter that the channels share."""

from collections.abc import Iterator
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Reset, State
from bdbench.testplans.board import lighting
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.pnp_boost import drivers
from bdbench.testplans.controllers.pnp_boost.counts import (
    SLACK_CLOCKS,
    clock,
    clocks_of,
    counted_steps,
    soft_start_step,
)
from bdbench.testplans.controllers.pnp_boost.drivers import OFF, ON, channel_of, conditions
from bdbench.testplans.dut import RUNNING, SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Level, Pulse
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.protections.levels import level_steps
from bdbench.testplans.protections.timers import QUIET, TRIPS, masking_steps, pulse_high
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcomes, Step

_GROUP = "The channels together"
_ALL_LATCHED: dict[str, State] = {"RT": "low", "N": "low"}
_PWM_LOW = conditions({"PWM": "low"})
_PWM_EDGE = conditions({}, {"PWM": "low"}, {"PWM": "high"})


def plans_of(predictor: Predictor) -> list[RowPlan]:
    return [RowPlan.under(predictor, row) for row in predictor.part.protections.values()]


def is_of_a_channel(plan: RowPlan) -> bool:
    return plan.predict.part.pins[plan.pin].family is not None


def stops_one_channel(plan: RowPlan) -> bool:
    return is_of_a_channel(plan) and f"DRIVER{channel_of(plan.pin)}" in plan.row.after_timer


def whole_chip_rows(predictor: Predictor) -> list[RowPlan]:
    """The rows of a channel that latch the whole IC."""
    return [plan for plan in plans_of(predictor) if is_of_a_channel(plan) and not stops_one_channel(plan)]


def latch_steps(predictor: Predictor) -> Iterator[Step]:
    plans = plans_of(predictor)
    shorts = [plan for plan in plans if stops_one_channel(plan) and plan.row.rising]
    for plan in plans:
        if stops_one_channel(plan):
            last = _as_the_last(plan, shorts)
            for derive in (level_steps, counted_steps, masking_steps):
                yield from derive(last)
            yield from _one_channel_steps(plan)
        else:
            yield from counted_steps(plan)
        if is_of_a_channel(plan) and "soft_start" in plan.row.when:
            check = plan.behaviour("masked.soft_start", "While soft start is not over", "Masking", QUIET)
            yield Step((check,), partial(_in_soft_start, plan))
    yield from map(soft_start_step, whole_chip_rows(predictor)[:1])
    yield from _together_steps(shorts)
    for plan in shorts:
        yield _unused_step(plan, shorts)


def _others_latched(plan: RowPlan, shorts: list[RowPlan]) -> Conditions:
    """Faults that are there when soft start ends fall within one mask, so they latch together."""
    others = {short.pin: short.overdrive for short in shorts if channel_of(short.pin) != channel_of(plan.pin)}
    return conditions(others, {"wait": f"{max((short.dwell for short in shorts), default=0):.3g}"})


def _as_the_last(plan: RowPlan, shorts: list[RowPlan]) -> RowPlan:
    """One channel's latch shows on no pin. That of the last takes RT low, which the derived steps can see."""
    both = plan.row + _others_latched(plan, shorts) + _PWM_EDGE
    changes = {"before": both.before, "then": both.then, "after_timer": _ALL_LATCHED}
    return RowPlan.under(plan.predict, plan.row.model_copy(update=changes))


def _one_channel_steps(plan: RowPlan) -> Iterator[Step]:
    row = plan.row
    states = {name.lower(): (name, state) for name, state in plan.predict.states(row).items()}
    wanted = {**states, "driver": ("Its own driver", OFF), "others": ("The other drivers", ON)}
    checks = tuple(
        plan.behaviour(f"after_timer.{name}", f"{what} after the timer", "Actions", state)
        for name, (what, state) in wanted.items()
    )
    yield Step(checks, partial(_after_timer, plan))
    yield Step((plan.behaviour("latch", "Holds after the fault has gone", "Latch", LATCHED),), partial(_latch, plan))
    for name, reset in plan.predict.part.resets.items():
        if row.cleared_by is None or name in row.cleared_by:
            check = plan.behaviour(f"clear.{name}", f"Cleared by {reset.name}", "Latch", RUNNING, reset.assumed)
            yield Step((check,), partial(_clear, plan, reset), needs=(f"{row.id}.latch",))


def _start_apart(plan: RowPlan, dut: Dut) -> int:
    """Starts with the other drivers sinking. Returns a channel of theirs."""
    channel = channel_of(plan.pin)
    others = [n for n in lighting.channels(dut.predictor) if n != channel]
    dut.start(plan.row + drivers.sinking(dut.predictor, others), drivers.apart(dut.predictor, channel))
    if drivers.driver(dut, channel) == OFF:
        raise BoardError(f"The driver of channel {channel} is off before the fault")
    return others[0]


def _trip_and_let_go(plan: RowPlan, dut: Dut) -> None:
    rivals = [row for row in whole_chip_rows(dut.predictor) if row.pin == plan.pin and row.sign == plan.sign]
    if rivals:  # the fault must end after this row's count and before theirs
        width = (clocks_of(plan) + SLACK_CLOCKS) / clock(dut).value
        dut.fixture.drive(plan.pin, Pulse(plan.rest or 0.0, plan.overdrive, width))
        dut.fixture.wait(SETTLING)
        dut.fixture.fire(plan.pin)
    else:
        dut.fixture.drive(plan.pin, Level(plan.overdrive, fine=True))
        dut.confirm(plan.pin, plan.overdrive)
    dut.fixture.wait(plan.dwell)
    dut.restore(plan.pin)


def _after_timer(plan: RowPlan, dut: Dut) -> Outcomes:
    other = _start_apart(plan, dut)
    before = drivers.all_on(dut, other)
    _trip_and_let_go(plan, dut)
    yield from dut.observe(plan.predict.states(plan.row)).values()
    yield drivers.driver(dut, channel_of(plan.pin))
    yield drivers.compared(drivers.base(dut, other), before)


def _latch(plan: RowPlan, dut: Dut) -> Outcomes:
    _start_apart(plan, dut)
    _trip_and_let_go(plan, dut)
    dut.apply(_PWM_EDGE.then)
    dut.wait_for_start()
    yield LATCHED if drivers.driver(dut, channel_of(plan.pin)) == OFF else "driver on"


def _clear(plan: RowPlan, reset: Reset, dut: Dut) -> Outcomes:
    _start_apart(plan, dut)
    _trip_and_let_go(plan, dut)
    dut.apply(reset.by.then)
    dut.undo(reset.by.then)
    dut.wait_for_start()
    yield RUNNING if drivers.driver(dut, channel_of(plan.pin)) == ON else "driver off"


def _in_soft_start(plan: RowPlan, dut: Dut) -> Outcomes:
    """One PWM pulse begins soft start. It would begin the count too, which needs no more PWM, were that not masked."""
    channel = channel_of(plan.pin)
    dut.start(plan.row + _PWM_LOW, drivers.apart(dut.predictor, channel))
    dut.fixture.drive(plan.pin, Level(plan.overdrive, fine=True))
    dut.confirm(plan.pin, plan.overdrive)
    pulse_high(dut, "PWM", 2 * plan.row.mask_clocks * dut.period)
    dut.fixture.wait(plan.dwell)
    dut.restore(plan.pin)
    dut.apply((("PWM", "high"),))
    yield QUIET if drivers.driver(dut, channel) == ON else TRIPS


def _together_steps(shorts: list[RowPlan]) -> Iterator[Step]:
    def check(name: str, title: str, wanted: str) -> Check:
        basis = "Datasheet sections List of Protection Functions and Timing of Error detection"
        return Check(f"channels.{name}", title, _GROUP, Behaviour(wanted, basis))

    if shorts:
        at_once = check("all_at_once", "Faults within one mask latch together, and take RT and N low", LATCHED)
        yield Step((at_once,), partial(_all_at_once, shorts))
        checks = (
            check("one_left", "With all but one latched, RT is high and N switches", RUNNING),
            check("late_fault", "A later fault on that one, with PWM held high", QUIET),
            check("pwm_edge", "After a new PWM edge it latches, and RT and N go low", LATCHED),
        )
        yield Step(checks, partial(_one_by_one, shorts))


def _all_at_once(shorts: list[RowPlan], dut: Dut) -> Outcomes:
    dut.start(conditions({plan.pin: plan.overdrive for plan in shorts}))
    dut.fixture.wait(shorts[0].dwell)
    yield dut.verdict(_ALL_LATCHED, LATCHED)


def _one_by_one(shorts: list[RowPlan], dut: Dut) -> Outcomes:
    last = shorts[-1]
    dut.start(_others_latched(last, shorts), drivers.apart(dut.predictor, channel_of(last.pin)))
    yield dut.verdict(dut.predict.states(), RUNNING)
    dut.trip(last)
    dut.confirm(last.pin, last.overdrive)
    yield TRIPS if dut.shows("RT", "low") else QUIET
    dut.apply(_PWM_EDGE.then)
    dut.fixture.wait(last.dwell)
    yield dut.verdict(_ALL_LATCHED, LATCHED)


def _unused_step(plan: RowPlan, shorts: list[RowPlan]) -> Step:
    channel = channel_of(plan.pin)
    basis = "An unused channel, with CL above 3.3 V, is assumed to be left out of regulation and detection"
    checks = tuple(
        Check(
            f"unused.ch{channel}.{name}", f"Channel {channel} unused: {title}", _GROUP, Behaviour(to, basis, "assumed")
        )
        for name, title, to in (
            ("detection", "its BS at 0 V trips nothing", RUNNING),
            ("regulation", "FB follows the others", "sinks"),
            ("all_latched", "RT and N go low once the others have latched", LATCHED),
        )
    )
    return Step(checks, partial(_unused, plan, shorts))


def _unused(plan: RowPlan, shorts: list[RowPlan], dut: Dut) -> Outcomes:
    channel = channel_of(plan.pin)
    unused = conditions({f"CL{channel}": 1.1 * dut.predictor("unused_level").high, plan.pin: 0.0})
    dut.start(unused)
    dut.fixture.wait(plan.dwell)
    yield dut.verdict(dut.predict.states(), RUNNING)
    dut.fixture.drive("FB", Level(1.0, amps=1e-3))
    dut.fixture.wait(SETTLING)
    sinks = dut.fixture.current("FB").value > dut.predict("fb_sink_current").low / 2
    yield "sinks" if sinks and dut.shows("RT", "high") else "does not"
    dut.start(unused + _others_latched(plan, shorts))
    yield dut.verdict(_ALL_LATCHED, LATCHED)
