"""A protection row's timer, and the signals that mask it. The generator makes each edge and the scope times it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.tables import Conditions, Signal
from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import RUNNING, Dut
from bdbench.testplans.fixture import BoardError, Level, Pulse, Trigger
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import Reading, Waveforms

TRIPS = "trips"
QUIET = "does not trip"
_BRIEF = 0.02  # seconds that cost nothing beside the setting up of a capture


def _patience(window: Window) -> tuple[float, float]:
    """How long a timer is given, at first and on the retry."""
    at_first = max(1.15 * window.high, min(2 * window.high, _BRIEF))
    return at_first, 12 * window.high


def timer_steps(plan: RowPlan) -> Iterator[Step]:
    """The steps that time the row, and show that a shorter fault passes."""
    row = plan.row
    if not row.timer:
        return
    if row.action == "stretch":
        yield from _stretch_steps(plan)
        return
    timer = plan.check("timer", "Time to trip", "Timer", plan.timer, "s", of=row.timer.time or "")
    yield timed_by_the_flag(plan, Step((timer,), partial(_timer, plan)))
    short = plan.behaviour("short_fault", "A fault just under the shortest time passes", "Timer", RUNNING)
    yield Step((short,), partial(_short_fault, plan))


def timed_by_the_flag(plan: RowPlan, step: Step) -> Step:
    """The step, unless the flag rises too slowly to mark the end of the row's timer."""
    if plan.flag_lag > plan.timer.width / 10:
        return not_applicable(step.checks, f"The board's capacitor on {plan.flag[0]} hides so short a time")
    return step


def _stretch_steps(plan: RowPlan) -> Iterator[Step]:
    """The timer steps of a one-shot: the flag comes with the fault, and stays for the timer at least."""
    window = plan.timer
    flag = plan.flag[0]
    reason = plan.row.assumed.get("timer")
    if reason:
        window = replace(window, source="assumed", basis=f"{reason} {window.basis}")
    timer = plan.check("timer", f"Time until {flag} lets go of a brief fault", "Timer", window, "s")
    yield Step((timer,), partial(_one_shot, plan))
    if plan.row.mask_clocks:
        glitch = plan.behaviour("short_fault", "A fault of half the mask passes", "Timer", QUIET)
        yield Step((glitch,), partial(_glitch, plan))


def masking_steps(plan: RowPlan) -> Iterator[Step]:
    """The steps that show which signals mask the row, and which ones a latch trips in spite of."""
    row = plan.row
    for name, signal in plan.predict.part.signals.items():
        if not signal.off or row.pin in dict(signal.off.before + signal.off.then):
            continue
        if name in row.when + row.start_when:
            check = plan.behaviour(f"masked.{name}", f"While {signal.name}", "Masking", QUIET)
        elif row.action == "latch" and not _is_of_a_channel(plan, signal.off):
            check = plan.behaviour(f"despite.{name}", f"While {signal.name}", "Masking", TRIPS)
        else:
            continue
        yield Step((check,), partial(_under, plan, signal.off))
        if name in row.start_when and row.mask_clocks and len(signal.off.then) == 1:
            pin = signal.off.then[0][0]
            checks = (
                plan.behaviour(f"short_{name}", f"A {pin} pulse shorter than the mask", "Masking", QUIET),
                plan.behaviour(f"long_{name}", f"One {pin} pulse starts it, and it runs on", "Masking", TRIPS),
            )
            yield Step(checks, partial(_started_by_a_pulse, plan, pin))


def _is_of_a_channel(plan: RowPlan, off: Conditions) -> bool:
    """Whether a signal belongs to one channel. Such a signal concerns only the rows that name it."""
    pins = plan.predict.part.pins
    return any(pin in pins and pins[pin].family for pin, _ in off.before + off.then)


def delay_step(plan: RowPlan, name: str, signal: Signal) -> Step:
    """How long a signal such as soft start takes, seen through a row that it masks: its own pin stays unprobed."""
    window = plan.predict(signal.delay or "0")
    title = f"Time while {signal.name}".replace(" is not over", " lasts")
    parameter = plan.predict.parameter(signal.delay or "")
    check = Check(f"{name}.time", title, "Start and stop", window, "s", parameter=parameter)
    return Step((check,), partial(_signal_delay, plan, window), needs=(f"{plan.row.id}.detect",))


def fault_edge(plan: RowPlan) -> Trigger:
    """The edge with which the fault begins."""
    halfway = ((plan.rest or 0.0) + plan.overdrive) / 2
    return Trigger(plan.pin, halfway, plan.row.rising)


def fault_span(plan: RowPlan) -> tuple[float, float]:
    """The range of volts that the scope needs for the fault's pulse."""
    low, high = sorted((plan.rest or 0.0, plan.overdrive))
    return low - 0.25 * (high - low), high + 0.25 * (high - low)


def fire(plan: RowPlan, dut: Dut, outputs: list[str], *, after: float, interval: float) -> Waveforms:
    """Fires the pulse that the last start made ready, and captures it with the outputs."""
    # A running stage may rest for most of a cycle, and must be seen to switch before the fault.
    lead_in = 1.2 * dut.period if dut.stage_on else 0.0
    waveforms = dut.fixture.capture(
        {plan.pin: fault_span(plan)} | {name: dut.span(name) for name in outputs},
        before=max(after / 5, lead_in),
        after=after,
        interval=interval,
        trigger=fault_edge(plan),
        stimulus=partial(dut.fixture.fire, plan.pin),
    )
    if not waveforms.triggered:
        raise dut.unseen(plan.pin, plan.rest or 0.0, plan.overdrive)
    return waveforms


def start_with_pulse(plan: RowPlan, dut: Dut, width: float, conditions: Conditions | None = None) -> None:
    """Starts the IC, with a fault pulse of that width ready to be fired."""
    dut.start(conditions or plan.row, {plan.pin: Pulse(plan.rest or 0.0, plan.overdrive, width)})


def time_to_flag(
    plan: RowPlan, dut: Dut, window: Window, edge: Trigger, capture: Callable[[float], Waveforms]
) -> Outcome:
    """Measures the time from an edge to the row's flag. `capture` is given the time to watch for."""
    flag, state = plan.flag
    for after in _patience(window):
        waveforms = capture(after)
        start = waveforms.edge(edge.net, edge.level, edge.rising)
        if not start:
            continue
        stop = flag_edge(dut, waveforms, flag, state, after=start.value - start.bound)
        if stop:
            return Outcome(stop - start, waveforms=waveforms.with_deadline(flag, window.low, window.high, "Expected"))
    raise BoardError(f"{flag} did not go {state} within {waveforms.stop:.3g} s")


def flag_edge(dut: Dut, waveforms: Waveforms, flag: str, state: str, after: float) -> Reading | None:
    """When the flag takes that state, from the time `after` on; or None if it does not."""
    crossings = waveforms.edges(flag, dut.high(flag) / 2, rising=state == "high")
    edges = [edge for edge in crossings if edge.value >= after]
    if dut.part.outputs[flag].running != "switching":
        return edges[0] if edges else None
    # A switching pin flags by stopping, and may have been between pulses when it did.
    if not edges or waveforms.stop - edges[-1].value < 2 * dut.period:
        return None
    return edges[-1] + Reading(dut.period / 2, dut.period / 2)


def time_to_trip(plan: RowPlan, dut: Dut) -> Outcome:
    def capture(after: float) -> Waveforms:
        start_with_pulse(plan, dut, after)
        return fire(plan, dut, [plan.flag[0]], after=after, interval=after / 4000)

    return time_to_flag(plan, dut, plan.timer, fault_edge(plan), capture)


def _timer(plan: RowPlan, dut: Dut) -> Outcomes:
    yield time_to_trip(plan, dut)


def _one_shot(plan: RowPlan, dut: Dut) -> Outcomes:
    flag, state = plan.flag
    edge = fault_edge(plan)
    running = dut.part.outputs[flag].running
    for after in _patience(plan.timer):
        start_with_pulse(plan, dut, plan.timer.low / 8)
        waveforms = fire(plan, dut, [flag], after=after, interval=after / 4000)
        start = waveforms.edge(edge.net, edge.level, edge.rising)
        if not start:
            continue
        stop = flag_edge(dut, waveforms, flag, running, after=start.value)
        if stop:
            yield Outcome(stop - start, waveforms=waveforms.with_deadline(flag, *plan.timer.ends, "Expected"))
            return
    raise BoardError(f"{flag} did not go {state} and back within {after:.3g} s")


def _glitch(plan: RowPlan, dut: Dut) -> Outcomes:
    mask = plan.row.mask_clocks / plan.predict("frequency").high
    start_with_pulse(plan, dut, mask / 2)
    waveforms = fire(plan, dut, [plan.flag[0]], after=4 * mask, interval=mask / 100)
    yield TRIPS if flag_edge(dut, waveforms, *plan.flag, after=0.0) else QUIET


def _short_fault(plan: RowPlan, dut: Dut) -> Outcomes:
    width = 0.9 * plan.timer.low
    start_with_pulse(plan, dut, width)
    flag, state = plan.flag
    waveforms = fire(plan, dut, [flag], after=plan.timer.high * 1.5, interval=width / 200)
    # A row that restarts by itself may be running again by the time that the outputs are looked at.
    flagged = dut.part.outputs[flag].running != "switching" and flag_edge(dut, waveforms, flag, state, after=0.0)
    yield f"{flag} {state}" if flagged else dut.verdict(plan.predict.states(), RUNNING)


def _under(plan: RowPlan, off: Conditions, dut: Dut) -> Outcomes:
    dut.start(plan.row + off)
    flag, state = plan.flag
    if dut.shows(flag, state):
        raise BoardError(f"{flag} is {state} before the fault")
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    yield TRIPS if dut.shows(*plan.flag) else QUIET


def _started_by_a_pulse(plan: RowPlan, pin: str, dut: Dut) -> Outcomes:
    high = dut.part.level(pin, "high").value
    mask = plan.row.mask_clocks * dut.period
    dut.start(plan.row, {pin: Pulse(0.0, high, mask / 2)})
    dut.fixture.fire(pin)  # soft start may be waiting for a first pulse
    dut.wait_for_start()
    dut.fixture.drive(plan.pin, Level(plan.overdrive))
    dut.confirm(plan.pin, plan.overdrive)
    for width in (mask / 2, mask * 2):
        pulse_high(dut, pin, width)
        dut.fixture.wait(plan.dwell)
        yield TRIPS if dut.shows(*plan.flag) else QUIET


def pulse_high(dut: Dut, pin: str, width: float) -> None:
    """Sends one pulse to a logic input, and checks on the scope that it arrived."""
    high = dut.part.level(pin, "high").value
    dut.fixture.drive(pin, Pulse(0.0, high, width))
    edge = Trigger(pin, high / 2, rising=True)
    stimulus = partial(dut.fixture.fire, pin)
    spans = {pin: (-0.5, high + 0.5)}
    waveforms = dut.fixture.capture(spans, after=2 * width, interval=width / 20, trigger=edge, stimulus=stimulus)
    if not waveforms.triggered:
        raise dut.unseen(pin, 0.0, high)


def _signal_delay(plan: RowPlan, window: Window, dut: Dut) -> Outcomes:
    timer = time_to_trip(plan, dut).result
    assert isinstance(timer, Reading)
    enable = dut.part.enable
    high = dut.part.level(enable, "high").value
    edge = Trigger(enable, high / 2, rising=True)

    def capture(after: float) -> Waveforms:
        dut.prepare(plan.row, {plan.pin: Level(plan.overdrive)})
        spans = {enable: (-0.5, high + 0.5), plan.flag[0]: dut.span(plan.flag[0])}
        return dut.fixture.capture(
            spans, before=after / 10, after=after, interval=after / 10000, trigger=edge, stimulus=dut.enable
        )

    both = window.scaled(1.0, timer.value)
    total = time_to_flag(plan, dut, both, edge, capture)
    assert isinstance(total.result, Reading)
    note = f"From {enable} high to the {plan.row.name} flag, less that row's timer of {timer.value:.4g} s"
    yield Outcome(total.result - timer, note, total.waveforms)
