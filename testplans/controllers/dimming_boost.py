"""The steps that are specific to the BD9489F: start, shutdown, its dimming FET, the output hold and shorted LEDs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.controllers.dimming_boost import OUTPUT_HOLD
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, GROUP, on_the_board, rows_on
from bdbench.testplans.board.dimming import DUTY, dimmed
from bdbench.testplans.board.facts import Facts
from bdbench.testplans.board.proofs import proofs_for
from bdbench.testplans.board.running import needs_to_provoke, needs_to_run
from bdbench.testplans.board.shutdown import disable, start_unloaded, stops
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import SETTLING, USUAL, Dut, given
from bdbench.testplans.fixture import BoardError, Level, Trigger
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.protections.timers import time_to_flag
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import Waveforms

_DIMMING_HERTZ = 100.0
_SS_TIME_CONSTANTS = 2.0  # to fall to what counts as low
_PAST_THE_LEVEL = 1.1
_PWM_LOW = given(PWM="low")
_FB_LOW = given(FB="1 V")  # any higher, and a diode from FB could keep the regulator from running down


def steps(predictor: Predictor) -> Iterator[Step]:
    predict = on_the_board(predictor)
    yield from _start_and_stop(predict)
    yield from (replace(step, mode="board", needs=needs_to_run(predict)) for step in _dimming_steps(predict))
    for plan in rows_on(predict, "ISENSE", rising=True, action="latch"):
        checks: tuple[Check, ...] = (
            plan.check("board.shorted_leds", "Shorted LEDs trip it", ASPECT, plan.timer, "s"),
            plan.behaviour("board.latch", "It stays off with the LEDs shorted", ASPECT, LATCHED),
        )
        checks = tuple(replace(check, optional=True) for check in checks)
        # Only the dimming FET ends the load's current.
        needs = (*needs_to_provoke(predict), "dimming.*", f"{plan.row.id}.after_timer.*", f"{plan.row.id}.latch")
        yield Step(checks, partial(_shorted_leds, plan), "board", needs, proofs=proofs_for(predict, "shorted"))


def _short_amps(predict: Predictor) -> float:
    rows = rows_on(predict, "ISENSE", rising=True, action="latch")
    volts = max((_PAST_THE_LEVEL * plan.overdrive for plan in rows), default=0.0)
    return volts / predict("Rsense_ISENSE").low


FACTS = Facts(
    specific_steps=steps,
    needs=("compensation.*", "led_ocp.detect"),  # an IC that does not hear ISENSE would run with no regulation
    headroom="{amps} * (fet_resistance + Rshunt_ISENSE)",
    regulated=("ISENSE",),
    sourcing=lambda predict: USUAL,
    overload=lambda predict: {"ADIM": predict("full_adim").expected},
    short_amps=_short_amps,
)


def _start_and_stop(predict: Predictor) -> Iterator[Step]:
    def check(name: str, title: str, wanted: str, section: str) -> Check:
        return Check(name, title, "Start and stop", Behaviour(wanted, f"Datasheet section {section}"))

    yield Step((check("start.waits_for_pwm", "SS before the first PWM high", "low", "3.5.4"),), _waits_for_pwm)
    yield Step((check("shutdown.gate", "GATE at once after STB falls", "low", "3.5.3"),), partial(stops, "GATE"))
    time = Check("shutdown.time", "From STB low to RT low", "Start and stop", predict("shutdown_time"), "s")
    checks = (
        time,
        check("shutdown.ss", "SS while the regulator runs down", "low", "3.5.4"),
        check("shutdown.dimout", "DIMOUT follows PWM meanwhile, to discharge the output", "high", "3.5.3"),
    )
    window = predict("shutdown_time")
    emptied = _SS_TIME_CONSTANTS * predict("C_SS * ss_off_resistance").high
    step = Step(checks, partial(_shutdown, window, emptied))
    if emptied > 0.6 * window.low:
        yield not_applicable(checks[1:2], "The regulator may be down before the board's capacitor on SS is empty")
        step = step.keeping(step.ids - {"shutdown.ss"})
    yield step


def _waits_for_pwm(dut: Dut) -> Outcomes:
    dut.start(_PWM_LOW)
    yield dut.observe(["SS"])["SS"]


def _shutdown(window: Window, emptied: float, dut: Dut) -> Outcomes:
    """`emptied` is how long the IC needs to take SS low."""
    for after in (1.5 * window.high, 12 * window.high):
        start_unloaded(dut, USUAL if dut.stage_on else _FB_LOW)
        waveforms = disable(dut, {name: dut.span(name) for name in ("RT", "DIMOUT", "SS")}, after, after / 2500)
        stop = waveforms.edge("RT", dut.high("RT") / 2, rising=False)
        if stop:
            break
    else:
        raise BoardError(f"RT did not go low within {after:.3g} s")
    early = (min(SETTLING, window.low / 8), window.low / 4)
    waveforms = waveforms.with_deadline("RT", window.low, window.high, "Expected")
    start = min(max(early[0], emptied), 0.6 * window.low)
    once_empty = (start, start + early[1] - early[0])
    waveforms = waveforms.with_band("SS", once_empty, dut.band("SS", "low"), "low")
    waveforms = waveforms.with_band("DIMOUT", early, dut.band("DIMOUT", "high"), "high")
    yield Outcome(stop.widened(waveforms.interval), waveforms=waveforms)
    yield Outcome(dut.state(waveforms, "SS", *once_empty), waveforms=waveforms)
    yield Outcome(dut.state(waveforms, "DIMOUT", *early), waveforms=waveforms)


def _dimming_steps(predict: Predictor) -> Iterator[Step]:
    slack = 100 * 2 * _DIMMING_HERTZ / predict("frequency").low
    duty = Window(-slack, 0.0, slack, "assumed", "Each edge is assumed to follow within one switching period")
    checks = (
        Check("dimming.follows", "DIMOUT under PWM dimming", GROUP, Behaviour("pulsing", "Datasheet section 2.5")),
        Check("dimming.duty_error", f"DIMOUT's duty less PWM's {DUTY:g} %", GROUP, duty, "%"),
    )
    yield Step(checks, _dimming)
    if not predict.part.defines(*OUTPUT_HOLD):
        return
    holds = (
        Check(
            "hold.on",
            "VOUT through a long PWM low, STB at its upper level",
            GROUP,
            Behaviour("held", "Datasheet section 2.8"),
        ),
        Check("hold.off", "The same with STB at its lower level", GROUP, Behaviour("sags", "Datasheet section 2.8")),
    )
    yield Step(holds, _hold)


def _dimming(dut: Dut) -> Outcomes:
    train = dimmed(dut, "PWM", _DIMMING_HERTZ)
    dut.start(mode="board")
    reference, period = dut.predict("reference"), 1 / train.frequency
    dut.fixture.drive("PWM", train)
    spans = {"PWM": (-0.5, train.high + 0.5), "DIMOUT": dut.span("DIMOUT"), "ISENSE": (-0.2, 1.5 * reference.high)}
    edge = Trigger("PWM", train.high / 2, rising=True)
    waveforms = dut.fixture.capture(spans, before=period / 4, after=2.5 * period, interval=period / 20000, trigger=edge)
    dut.restore("PWM")
    given, passed = waveforms.duty("PWM", edge.level), waveforms.duty("DIMOUT", dut.high("DIMOUT") / 2)
    if given is None:
        raise BoardError("PWM does not swing: the board loads it")
    for start in (0.0, period):
        waveforms = waveforms.with_band("ISENSE", (start, start + period * train.duty / 100), reference.ends, "On")
    yield Outcome("pulsing" if passed else dut.state(waveforms, "DIMOUT", 0.0, period), waveforms=waveforms)
    if passed is None:
        raise BoardError("DIMOUT does not pulse")
    yield Outcome(passed - given, waveforms=waveforms)


def _hold(dut: Dut) -> Outcomes:
    predict = on_the_board(dut.predictor)
    vout = lighting.output_voltage(predict).high
    allowed = 1.35 * predict("hold_step").expected / predict.board.schematic.share("OVP", OUTPUT_RAIL, vout)
    # Long enough for the divider alone to draw the output well past that.
    time = predict("C_VOUT").high * 1.5 * allowed / predict.at({OUTPUT_RAIL: vout})("I_VOUT").low
    for stb in (1.1 * predict("hold_threshold").high, dut.part.level("STB", "high").value):
        dut.start(drives={"STB": Level(round(stb, 2))}, mode="board")
        lit = dut.fixture.voltage(OUTPUT_RAIL, vout)
        dut.fixture.drive("PWM", Level(0.0))
        dut.fixture.wait(time)
        drop = (lit - dut.fixture.voltage(OUTPUT_RAIL, vout)).value
        word = "held"
        if abs(drop) > allowed:
            word = "sags" if drop > 0 else "rises"
        yield Outcome(word, f"It fell by {drop:.2f} V in {time:.2g} s; one step of the hold allows {allowed:.2f} V")


def _shorted_leds(plan: RowPlan, dut: Dut) -> Outcomes:
    """The row trips at several times the LED current, so the electronic load carries that around the string.

    The load is slow, so it is switched on while PWM is low, and the dimming FET makes the edge.
    """
    amps = _short_amps(plan.predict)
    edge = Trigger(plan.pin, plan.detect.low * 0.8, rising=True)

    def capture(after: float) -> Waveforms:
        dut.start(mode="board")
        spans = {plan.pin: (-0.5, 1.6 * plan.overdrive)}
        spans |= {pin: dut.span(pin) for pin in ("GATE", "DIMOUT", plan.flag[0])}
        dut.fixture.drive("PWM", Level(0.0))
        dut.fixture.bypass(amps)
        stimulus = partial(dut.restore, "PWM")
        return dut.fixture.capture(
            spans, before=after / 4, after=after, interval=after / 2000, trigger=edge, stimulus=stimulus
        )

    time = time_to_flag(plan, dut, plan.timer, edge, capture)
    state = dut.verdict(dut.predict.states(plan.row), LATCHED)
    dut.fixture.bypass(None)
    yield time
    yield state
