"""The rest of pin mode: what the whole-chip rows do inside the IC, start and stop, and two electrical rows."""

from collections.abc import Iterator
from functools import partial

from bdbench.reference_models.fitting import regulator_fed
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import trim
from bdbench.testplans.board.loop import is_regulated
from bdbench.testplans.board.shutdown import disable, start_unloaded, stops
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.pnp_boost import drivers
from bdbench.testplans.controllers.pnp_boost.drivers import OFF, ON, channel_of, conditions
from bdbench.testplans.controllers.pnp_boost.latches import (
    is_of_a_channel,
    plans_of,
    stops_one_channel,
    whole_chip_rows,
)
from bdbench.testplans.dut import SETTLING, USUAL, Dut, given
from bdbench.testplans.electrical import parameter_check
from bdbench.testplans.fixture import BoardError, IncapableError, Level, Pulse
from bdbench.testplans.protections.levels import resting
from bdbench.testplans.protections.timers import fault_edge, fault_span, pulse_high
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.search import find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step

_DISCHARGED, _KEPT = "discharged", "kept"
_TRIES = 3


def chip_steps(predictor: Predictor) -> Iterator[Step]:
    witnesses = whole_chip_rows(predictor)[:1]
    for plan in plans_of(predictor):
        if not stops_one_channel(plan):
            yield from _driver_steps(plan)
        for witness in witnesses if plan.row.action != "latch" else ():
            wanted = _DISCHARGED if "SS" in plan.row.at_once else _KEPT
            check = plan.behaviour("at_once.soft_start", "Soft start", "Actions", wanted)
            yield Step((check,), partial(_soft_start_after, plan, witness), needs=(f"{witness.row.id}.long_pwm",))
    yield from _start_and_stop(predictor)
    for key, parameter in predictor.part.parameters.items():
        for test in parameter.test:
            check = parameter_check(key, parameter, test)
            if (test.method, test.pin) == ("own", "FB"):
                yield Step((check,), partial(_fb_current, test))
            elif test.method == "own" and not is_regulated(predictor, test):
                yield Step((check,), partial(_open_loop_target, test, parameter.window))


def _driver_steps(plan: RowPlan) -> Iterator[Step]:
    row = plan.row
    at_once = plan.behaviour(
        "at_once.drivers", "LED drivers at once", "Actions", OFF if "DRIVERS" in row.at_once else ON
    )
    if not row.timer:
        yield Step((at_once,), partial(_drivers_under, plan))
        return
    yield Step((at_once,), partial(_drivers_before_timer, plan))
    wanted = OFF if "DRIVERS" in row.at_once | row.after_timer else ON
    after = plan.behaviour("after_timer.drivers", "LED drivers after the timer", "Actions", wanted)
    yield Step((after,), partial(_drivers_under, plan))


def _bystanders(plan: RowPlan) -> list[int]:
    return [n for n in lighting.channels(plan.predict) if not (is_of_a_channel(plan) and channel_of(plan.pin) == n)]


def _drivers_under(plan: RowPlan, dut: Dut) -> Outcomes:
    channels = _bystanders(plan)
    dut.start(plan.row + drivers.sinking(plan.predict, channels), resting(plan))
    before = drivers.all_on(dut, channels[0])
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    yield drivers.compared(drivers.base(dut, channels[0]), before)


def _drivers_before_timer(plan: RowPlan, dut: Dut) -> Outcomes:
    channels, width = _bystanders(plan), plan.timer.low / 100
    pin = f"BS{channels[0]}"
    volts = drivers.idle(plan.predict, pin)
    pulse = {plan.pin: Pulse(plan.rest or 0.0, plan.overdrive, width)}
    dut.start(plan.row + drivers.sinking(plan.predict, channels), pulse)
    waveforms = dut.fixture.capture(
        {plan.pin: fault_span(plan), pin: (-0.2, 1.2 * volts)},
        before=width / 4,
        after=width,
        interval=width / 500,
        trigger=fault_edge(plan),
        stimulus=partial(dut.fixture.fire, plan.pin),
    )
    if not waveforms.triggered:
        raise dut.unseen(plan.pin, plan.rest or 0.0, plan.overdrive)
    yield Outcome(drivers.state(waveforms.mean(pin, width / 2, 0.9 * width).value / volts), waveforms=waveforms)


def _soft_start_after(plan: RowPlan, witness: RowPlan, dut: Dut) -> Outcomes:
    """A soft start that was discharged begins again at the next PWM pulse, and masks the witness's fault during it."""
    dut.start(plan.row + conditions({}, {"PWM": "low"}), resting(plan) | resting(witness))
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    dut.restore(plan.pin)
    dut.fixture.drive(witness.pin, Level(witness.overdrive, fine=True))
    dut.fixture.wait(SETTLING)
    pulse_high(dut, "PWM", 2 * witness.row.mask_clocks * dut.period)
    dut.fixture.wait(witness.dwell)
    yield _KEPT if dut.shows(*witness.flag) else _DISCHARGED


def _start_and_stop(predict: Predictor) -> Iterator[Step]:
    def check(name: str, title: str, wanted: str, section: str = "Explanation of shutdown sequence") -> Check:
        return Check(name, title, "Start and stop", Behaviour(wanted, f"Datasheet section {section}"))

    yield Step((check("start.waits_for_pwm", "N before the first PWM high", "low", "Start-up sequence"),), _waits)
    yield Step((check("dimming.fb", "FB while PWM is low", "open", "Pin 5"),), _fb_lets_go)
    yield Step((check("shutdown.n", "N at once after STB falls", "low"),), partial(stops, "N"))
    window = predict("shutdown_time")
    checks = (
        Check("shutdown.time", "The LED drivers run on after STB falls", "Start and stop", window, "s"),
        check("shutdown.rt", "RT after that", "low"),
    )
    yield Step(checks, partial(_shutdown, window))


def _waits(dut: Dut) -> Outcomes:
    dut.start(conditions({"PWM": "low"}))
    yield dut.observe(["N"])["N"]


def _fb_lets_go(dut: Dut) -> Outcomes:
    dut.start(conditions({}, {"PWM": "low"}), {"FB": Level(1.0, amps=1e-3)})
    dut.fixture.wait(5 * SETTLING)
    amps = dut.fixture.current("FB").value
    yield "open" if abs(amps) < dut.predict("fb_sink_current").low / 10 else f"carries {amps * 1e6:.0f} µA"


def _shutdown(window: Window, dut: Dut) -> Outcomes:
    """A reference that hangs from the regulator falls with it and fades the drivers, so RT then marks the end."""
    channels = lighting.channels(dut.predictor)
    fades = "VREF" in regulator_fed(dut.part, dut.predictor.board)
    pin = "RT" if fades else f"BS{channels[0]}"
    volts = dut.predict("rt_voltage").expected if fades else drivers.idle(dut.predictor, pin)
    for after in (1.5 * window.high, 12 * window.high):
        start_unloaded(dut, drivers.sinking(dut.predictor, channels))
        loaded = drivers.all_on(dut, channels[0])
        waveforms = disable(dut, {pin: (-0.2, 1.2 * volts)}, after, after / 2500)
        midway = volts / 2 if fades else volts * (1 + loaded) / 2
        stop = waveforms.edge(pin, midway, rising=not fades)
        if stop:
            break
    else:
        raise BoardError(f"The LED drivers did not stop within {after:.3g} s")
    waveforms = waveforms.with_deadline(pin, window.low, window.high, "Expected")
    yield Outcome(stop.widened(waveforms.interval), waveforms=waveforms)
    yield dut.observe(["RT"])["RT"]


def _fb_current(test: Test, dut: Dut) -> Outcomes:
    """The printed 0 V on BS starts the latch timer, so a reading counts only if the IC is still running after it."""
    levels = {pin: dut.part.level(pin, text).value for pin, text in test.before}
    base = next(pin for pin in levels if pin.startswith("BS"))
    clocks = [USUAL] * _TRIES
    if "RT" in dut.predictor.board.links:  # a quick clock runs the timer out within a reading
        clocks.append(given(RT="100 kΩ"))
    for clock in clocks:
        dut.start(clock, {"FB": Level(levels["FB"], amps=1e-3)} | drivers.apart(dut.predictor, channel_of(base)))
        if clock is not USUAL:
            dut.fixture.wait(dut.predict("soft_start_clocks / oscillator").high)
        dut.fixture.drive(base, Level(levels[base], fine=True))
        dut.fixture.wait(SETTLING)
        current = dut.fixture.current("FB")
        dut.restore(base)
        if dut.shows("RT", "high") and drivers.driver(dut, channel_of(base)) == ON:
            yield current
            return
    dut.start(drives=drivers.apart(dut.predictor, channel_of(base)))
    if dut.shows("RT", "low") or drivers.driver(dut, channel_of(base)) == OFF:
        raise BoardError("The channel is off with no fault")
    raise IncapableError("The IC latched before the current had been read, on every try")


def _open_loop_target(test: Test, window: Window, dut: Dut) -> Outcomes:
    """The level on CL at which its driver lets go of BS: the closed loop would overload the stage."""
    channel = channel_of(test.pin)
    vref = dut.part.level("VREF", dict(test.before)["VREF"]).value
    above = conditions({f"CL{n}": round(vref / 2, 2) for n in lighting.channels(dut.predictor)})
    base = f"BS{channel}"
    levels = {test.pin: vref / 2}
    levels.setdefault(base, drivers.idle(dut.predictor, base))
    dut.start(above + test, {pin: Level(volts, fine=True) for pin, volts in levels.items()})
    error = trim(dut, "VREF") * window.expected / vref

    def lets_go(volts: float) -> bool:
        dut.fixture.drive(test.pin, Level(volts, fine=True))
        dut.fixture.wait(SETTLING)
        return drivers.state(drivers.base(dut, channel)) == OFF

    reach = (window.low / 2, 1.5 * window.high)
    found = find_level(dut, test.pin, window, lets_go, rising=True, what="The driver lets go", reach=reach)
    yield Outcome(found.widened(error), "With the loop open: the level at which the driver lets go of BS")
