"""The shape of OUT's pulses: blanking, the longest and the fastest, the ZT comparator, and over-duty protection."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.dual_mode_buck import gate
from bdbench.testplans.controllers.dual_mode_buck.gate import QR, QUICK, RAMP, STEP, adim_for, reading_of
from bdbench.testplans.dut import USUAL, Dut, given
from bdbench.testplans.electrical import GROUP
from bdbench.testplans.fixture import BoardError, Drive, Level, Pulse, Train, Trigger
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading, Waveforms

_ZT_HIGH = 1.0  # volts, well above the release level
_ZT_WIDTH = 100e-6
_ZT_TRIES = 24
_CLEARLY_LATER = 50e-9  # seconds: assumed to cover what the comparator's delay does to the loopback's time constant
_PROMPT = 2e-6  # seconds within which OUT is taken to answer an edge on ZT
_ODP_DUTY = 50.0  # the condition of DODP
_ON_TIME_LIMIT = "Over-duty protection is assumed to limit the on-time to under 10 ms, and to leave FAILB open"


def steps(predictor: Predictor) -> Iterator[Step]:
    reading = partial(reading_of, predictor)
    yield Step((reading("max_on_time"), reading("zt_timeout")), _with_no_current)
    yield Step((reading("cs_blanking_qr"),), partial(_blanking, QR))
    yield Step((reading("cs_blanking_ccm"),), partial(_blanking, USUAL))
    yield Step((reading("max_frequency"),), _max_frequency)
    hysteresis = replace(reading("zt_hysteresis"), parameter=None)
    yield Step((reading("zt_detect"), reading("zt_release"), hysteresis), _zt_levels)
    checks = (
        reading("odp_duty"),
        Check("odp.cuts", "A PWM of 50 % at 50 Hz, DUTYON low", GROUP, Behaviour("cut", _ON_TIME_LIMIT, "assumed")),
        Check("odp.failb", "FAILB meanwhile", GROUP, Behaviour("high", _ON_TIME_LIMIT, "assumed")),
        Check("odp.off", "The same PWM, DUTYON high", GROUP, Behaviour("whole", "Datasheet section Pin 8")),
    )
    yield Step(checks, _over_duty)


def _burst(dut: Dut, conditions: Conditions, drives: Mapping[str, Drive], after: float, interval: float) -> Waveforms:
    dut.start(conditions, {**drives, **gate.pwm_pulse(dut, 2 * after)})
    return gate.burst(dut, {"OUT": dut.span("OUT")}, after, interval)


def _with_no_current(dut: Dut) -> Outcomes:
    """CS LOW ends the burst. If that comes before the second pulse, a ramp on CS has to keep it going."""
    waveforms = _burst(dut, QR, {"CS": Level(0.0, fine=True)}, 2 * gate.longest_cycle(dut), 20e-9)
    rise, fall = gate.at_least(1, dut, waveforms)[0]
    yield Outcome(fall - rise, waveforms=waveforms)
    again = waveforms.edge("OUT", dut.high("OUT") / 2, rising=True, after=fall.value)
    if again:
        yield Outcome(again - fall, waveforms=waveforms)
        return
    waveforms = _burst(dut, QR, {"CS": RAMP}, 2 * gate.longest_cycle(dut), 20e-9)
    (_, fall), (rise, _) = gate.at_least(2, dut, waveforms)[:2]
    yield Outcome(rise - fall, "With a ramp on CS: at 0 V, CS LOW came first", waveforms)


def _blanking(conditions: Conditions, dut: Dut) -> Outcomes:
    drives: dict[str, Drive] = {"CS": STEP, "ADIM": adim_for(dut.predictor, 0.5)}
    waveforms = _burst(dut, conditions, drives, 5e-6, 2e-9)
    rise, fall = gate.at_least(1, dut, waveforms)[0]
    yield Outcome(fall - rise, "The pulse, with CS past its level from the start", waveforms)


def _max_frequency(dut: Dut) -> Outcomes:
    """CS ends each pulse at its blanking, and ZT falls just after its own. CS LEB DET ends the burst.

    The wiring's capacitance slows the loopbacks. So the frequency is the IC's own only if it is less than they ask for.
    """
    lag, fall_from_the_top = _quick_loopback(dut)
    drives: dict[str, Drive] = {"CS": STEP, "ZT": QUICK, "ADIM": adim_for(dut.predictor, 0.5)}
    waveforms = _burst(dut, QR, drives, dut.predictor("fault_time").low / 2, 4e-9)
    rise, fall = gate.at_least(3, dut, waveforms)[1]
    on = (fall - rise).value
    asked = on + fall_from_the_top + lag * math.log(1 - math.exp(-on / lag))
    frequency = waveforms.frequency("OUT", dut.high("OUT") / 2) or Reading(math.nan, 0.0)
    if frequency.value < 1 / (asked + _CLEARLY_LATER):
        yield Outcome(frequency, waveforms=waveforms)
    else:
        note = "At least this: the loopbacks, with the capacitance of their wiring, ask for no more"
        yield Outcome(frequency, note, waveforms, in_doubt=True, at_least=True)


def _quick_loopback(dut: Dut) -> tuple[float, float]:
    """Its time constant as it is wired, and the off-time that it gives after a pulse that has charged it fully."""
    detect = _zt_detect(dut).value
    waveforms = _burst(dut, QR, {"CS": RAMP, "ZT": QUICK}, 2 * gate.longest_cycle(dut), 4e-9)
    (_, fall), (rise, _) = gate.at_least(2, dut, waveforms)[:2]
    off = (rise - fall).value
    return off / math.log(QUICK.share * dut.high("OUT") / detect), off


def _zt_detect(dut: Dut) -> Reading:
    """A ramp on CS keeps it running on the time-out. A fall of ZT that it sees ends the off-time early."""
    dut.start(QR, {"CS": RAMP, "ZT": Pulse(0.0, _ZT_HIGH, _ZT_WIDTH)})

    def is_seen(rest: float) -> bool:
        return _turns_on(dut, Pulse(rest, _ZT_HIGH, _ZT_WIDTH))

    reach = (0.0, _ZT_HIGH / 2)
    return find_level(dut, "ZT", dut.predict("zt_detect"), is_seen, rising=False, what="It sees ZT fall", reach=reach)


def _zt_levels(dut: Dut) -> Outcomes:
    def rearms(rest: float) -> bool:
        return _turns_on(dut, Pulse(rest, 0.0, _ZT_WIDTH))

    detect = _zt_detect(dut)
    yield detect
    reach = (dut.predict("zt_detect").low, _ZT_HIGH)
    release = find_level(dut, "ZT", dut.predict("zt_release"), rearms, rising=True, what="It rearms", reach=reach)
    yield release
    yield release - detect


def _turns_on(dut: Dut, pulse: Pulse) -> bool:
    """The edge comes at any point of the cycle, so it is repeated until it falls well inside an off-time."""
    timeout, level = dut.predict("zt_timeout"), (pulse.rest + pulse.active) / 2
    dut.fixture.drive("ZT", pulse)
    dut.fixture.fire("ZT")  # leaves the comparator as this pulse does, whatever came before

    def fire(attempt: int) -> None:
        dut.fixture.wait(attempt * timeout.low / 3)  # so that no two tries fall into step
        dut.fixture.fire("ZT")

    for attempt in range(_ZT_TRIES):
        waveforms = dut.fixture.capture(
            {"ZT": (0.0, 2 * level), "OUT": dut.span("OUT")},
            before=1.5 * timeout.high,
            after=2 * _PROMPT,
            interval=_PROMPT / 10,
            trigger=Trigger("ZT", level, rising=False),
            stimulus=partial(fire, attempt),
        )
        if not waveforms.triggered:
            raise dut.unseen("ZT", 0.0, _ZT_HIGH)
        half = dut.high("OUT") / 2
        falls = [fall.value for fall in waveforms.edges("OUT", half, rising=False)]
        quiet = not gate.is_up(dut, waveforms, -_PROMPT, -_PROMPT / 5)
        if quiet and any(-0.9 * timeout.low + _PROMPT < fall < -_PROMPT for fall in falls):
            return gate.is_up(dut, waveforms, 0.0, _PROMPT)
    raise BoardError("OUT does not switch on the time-out")


def _over_duty(dut: Dut) -> Outcomes:
    hertz, high = dut.predictor("odp_frequency").expected, dut.part.level("PWM", "high").value

    def passed(dutyon: str) -> tuple[Reading, Waveforms]:
        """The share of PWM's period for which OUT switches."""
        dut.start(given(DUTYON=dutyon, RT="100 kΩ"), {"PWM": Train(0.0, high, hertz, _ODP_DUTY)})
        spans = {"PWM": (-0.5, high + 0.5), "OUT": dut.span("OUT"), "FAILB": dut.span("FAILB")}
        edge = Trigger("PWM", high / 2, rising=True)
        waveforms = dut.fixture.capture(
            spans, before=0.05 / hertz, after=0.9 / hertz, interval=1e-6, trigger=edge, patience=1 / hertz
        )
        dut.fixture.drive("PWM", Level(0.0))
        if not waveforms.triggered:
            raise dut.unseen("PWM", 0.0, high)
        pulses = gate.at_least(1, dut, waveforms)
        return (pulses[-1][1] - pulses[0][0]).widened(2 / dut.predict("oscillator").low) * (100 * hertz), waveforms

    duty, waveforms = passed("low")
    yield duty
    yield "cut" if duty.value < 0.98 * _ODP_DUTY else "whole"
    yield dut.state(waveforms, "FAILB", 0.0, waveforms.stop)
    yield "cut" if passed("high")[0].value < 0.98 * _ODP_DUTY else "whole"
