"""The rows that judge a pin within each switching cycle. A loopback makes the fault, and a PWM edge starts it.

These steps take the place of the derived ones, which would force a steady level.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.controllers.dual_mode_buck import gate
from bdbench.testplans.controllers.dual_mode_buck.gate import QUICK, RAMP, STEP, adim_for
from bdbench.testplans.dut import RUNNING, Dut
from bdbench.testplans.fixture import BoardError, Drive, StimulusError
from bdbench.testplans.protections.timers import QUIET, TRIPS
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

_UNDER, _OVER = 0.88, 1.12  # the CS level, as a share of the loopback's height
_WELL_UNDER = 0.7  # a step gets past it within the shortest blanking, though the wiring adds 300 pF
_ON_TIMES = (0.78, 0.88, 0.6, 0.92)  # the same, for on-times that put the end of a timer into different pulses


@dataclass(frozen=True)
class CycleRow:
    plan: RowPlan
    fault: str
    faulty: Mapping[str, Drive]
    sound: Mapping[str, Drive]  # as near to that as a good part lets pass

    @property
    def flags(self) -> bool:
        return self.plan.flag[0] == "FAILB"


def cycle_rows(predictor: Predictor) -> Iterator[CycleRow]:
    for plan in gate.row_plans(predictor):
        under, over = ({"ADIM": adim_for(plan.predict, share)} for share in (_UNDER, _OVER))
        step: dict[str, Drive] = {"CS": STEP}
        ramp: dict[str, Drive] = {"CS": RAMP, "ZT": QUICK}
        if plan.pin == "ZT":
            yield CycleRow(plan, "ZT falls with OUT", ramp | under | {"ZT": STEP}, ramp | under)
        elif plan.row.watch == "CS_BLANKED":
            sound = ramp | under if "qr" in plan.row.when else step | over
            faulty = step | {"ADIM": adim_for(plan.predict, _WELL_UNDER)}
            yield CycleRow(plan, "CS steps past its level with OUT", faulty, sound)
        elif plan.row.watch == "CS_PEAK" and "qr" in plan.row.when:
            yield CycleRow(plan, "CS ramps, short of its level", ramp | over, ramp | under)


def steps(predictor: Predictor) -> Iterator[Step]:
    for row in cycle_rows(predictor):
        plan = row.plan
        checks = (
            plan.behaviour("detect", row.fault, "Detect", TRIPS),
            plan.behaviour("no_fault", "A sound cycle passes", "Detect", RUNNING),
        )
        yield Step(checks, partial(_detect, row))
        yield Step((plan.check("timer", "Time to trip", "Timer", plan.timer, "s"),), partial(_timer, row))
        short = plan.behaviour("short_fault", "A fault of half that time passes", "Timer", RUNNING)
        yield Step((short,), partial(_short_fault, row))
        for name, when, timed_out in (("at_once", "at once", False), ("after_timer", "after the timer", True)):
            wanted = plan.predict.states(plan.row, timed_out=timed_out)
            actions = (
                plan.behaviour(f"{name}.{pin.lower()}", f"{pin} {when}", "Actions", wanted[pin]) for pin in wanted
            )
            yield Step(tuple(actions), partial(_actions, row, timed_out))
        restart = plan.behaviour("restart", "Restarts by itself once the fault has gone", "Restart", RUNNING)
        yield Step((restart,), partial(_restart, row))
        if plan.pin == "ZT":
            yield Step((plan.behaviour("masked.sel", "While SEL is low", "Masking", RUNNING),), partial(_in_ccm, row))


def _fault(row: CycleRow, dut: Dut, width: float, after: float, **more: Drive) -> Waveforms:
    dut.start(row.plan.row, {**row.faulty, **gate.pwm_pulse(dut, width), **more})
    return gate.burst(dut, {pin: dut.span(pin) for pin in ("OUT", "FAILB")}, after, 40e-9)


def _has_tripped(row: CycleRow, dut: Dut) -> bool:
    pin, state = row.plan.flag
    return gate.states(dut)[pin] == state


def _detect(row: CycleRow, dut: Dut) -> Outcomes:
    dut.start(row.plan.row, row.faulty)
    yield TRIPS if _has_tripped(row, dut) else QUIET
    dut.start(row.plan.row, row.sound)
    yield gate.verdict(dut)


def _timer(row: CycleRow, dut: Dut) -> Outcomes:
    window = row.plan.timer
    after = 3 * window.high + gate.longest_cycle(dut)
    if row.flags:
        waveforms = _fault(row, dut, after, after)
        stop = waveforms.edge("FAILB", dut.high("FAILB") / 2, rising=False)
        if not stop:
            raise BoardError(f"FAILB did not go low within {after:.3g} s")
        start = gate.at_least(1, dut, waveforms)[0][0]
        yield Outcome(stop - start, waveforms=waveforms.with_deadline("FAILB", window.low, window.high, "Expected"))
        return
    # OUT shows the moment only if a pulse is cut short. Otherwise it lies in an off-time, which other tries narrow.
    early, late = 0.0, after
    for share in _ON_TIMES if row.plan.pin == "ZT" else (_OVER,):
        waveforms = _fault(row, dut, after, after, ADIM=adim_for(dut.predict, share))
        pulses = gate.at_least(1, dut, waveforms)
        if pulses[-1][1].value > after - gate.longest_cycle(dut):
            raise BoardError(f"OUT did not stop within {after:.3g} s")
        start = pulses[0][1 if row.plan.pin == "ZT" else 0]
        widths = [(fall - rise).value for rise, fall in pulses]
        off = (pulses[1][0] - pulses[0][1]).value if len(pulses) > 1 else dut.predict("zt_timeout").high
        last = pulses[-1][1] - start
        early = max(early, last.value - last.bound)
        late = min(late, last.value + last.bound + (0.0 if widths[-1] < 0.9 * widths[0] else off))
        if late - early < window.width / 10:
            break
    yield Outcome(Reading((early + late) / 2, abs(late - early) / 2), waveforms=waveforms)


def _short_fault(row: CycleRow, dut: Dut) -> Outcomes:
    """Had the first of two PWM pulses tripped it, the second would fall in the wait for the restart."""
    width = row.plan.timer.expected / 2
    dut.start(row.plan.row, {**row.faulty, **gate.pwm_pulse(dut, width)})
    pin = row.plan.flag[0]
    waveforms = gate.burst(dut, {pin: dut.span(pin)}, row.plan.hold_off.low / 4, width / 15, times=2)
    rises = waveforms.edges("PWM", dut.part.level("PWM", "high").value / 2, rising=True)
    if len(rises) < 2:
        raise StimulusError(f"The generator took more than {waveforms.stop:.2g} s to repeat a pulse")
    if row.flags:
        yield RUNNING if dut.state(waveforms, pin, 0.0, waveforms.stop) == "high" else f"{pin} low"
    else:
        yield RUNNING if gate.is_up(dut, waveforms, rises[1].value, rises[1].value + width) else f"{pin} low"


def _actions(row: CycleRow, timed_out: bool, dut: Dut) -> Outcomes:
    window, cycle = row.plan.timer, gate.longest_cycle(dut)
    settled = 2 * window.high
    judged = (settled, settled + 2 * cycle) if timed_out else (0.0, window.low)
    waveforms = _fault(row, dut, 2 * (settled + 2 * cycle), settled + 2 * cycle)
    for pin, state in dut.predict.states(row.plan.row, timed_out=timed_out).items():
        waveforms = waveforms.with_band(pin, judged, dut.band(pin, state), state)
    for pin in dut.predict.states(row.plan.row):
        seen = gate.out_state(dut, waveforms, *judged) if pin == "OUT" else dut.state(waveforms, pin, *judged)
        yield Outcome(seen, waveforms=waveforms)


def _restart(row: CycleRow, dut: Dut) -> Outcomes:
    dut.start(row.plan.row, row.faulty)
    if not _has_tripped(row, dut):
        raise BoardError(f"{row.plan.flag[0]} did not go {row.plan.flag[1]}")
    for pin, drive in row.sound.items():
        dut.fixture.drive(pin, drive)
    dut.fixture.wait(row.plan.hold_off.high)
    dut.wait_for_start()
    yield gate.verdict(dut)


def _in_ccm(row: CycleRow, dut: Dut) -> Outcomes:
    dut.start(drives={row.plan.pin: row.faulty[row.plan.pin]})
    yield gate.verdict(dut)
