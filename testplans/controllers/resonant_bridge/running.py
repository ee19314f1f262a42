"""The running board: the LED loop, burst dimming, and the faults that a user meets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.controllers.resonant_bridge import CATHODE, GATES
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.stages.half_bridge import Tank
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, GROUP, on_the_board, rail_rows, rows_on
from bdbench.testplans.board.facts import Extra
from bdbench.testplans.board.led_ratings import harm_of_grounding
from bdbench.testplans.board.lighting import output_voltage, string_name
from bdbench.testplans.board.loop import capture_start
from bdbench.testplans.board.proofs import proofs_for
from bdbench.testplans.board.running import needs_to_provoke, needs_to_run
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.resonant_bridge.first_power import TRIAL, trial_step
from bdbench.testplans.controllers.resonant_bridge.oscillator import measure_frequency
from bdbench.testplans.dut import RUNNING, SETTLING, Dut
from bdbench.testplans.electrical import gets_above, median
from bdbench.testplans.fixture import BoardError, Level, NotApplicableError, StringState, Train, Trigger
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable

_BURSTS = Train(0.0, 0.0, frequency=60.0, duty=50.0)
_SLOW_REFILL = "By design, the output may refill too slowly for LED OPEN. More capacitance from FB to IS gives it time"
_FIRST_HARMONIC = 0.25  # assumed: how far the approximation may be out, in frequency
_PAST_THE_LEVEL = 3.0  # the amplifier holds IS against a smaller surge until the capacitor is empty
_MILD_SAG, _DEEP_SAG = 0.9, 0.4  # of the input voltage


def steps(predictor: Predictor) -> Iterator[Step]:
    predict = on_the_board(predictor)
    opens = list(rows_on(predict, "IS", rising=False, action="latch"))
    shorts = list(rows_on(predict, "IS", rising=True, action="latch"))
    limiters = rail_rows(predict, OUTPUT_RAIL)
    needs = needs_to_run(predict)
    yield trial_step(output_voltage(predict).high, tuple(need for need in needs if need != TRIAL))
    basis = "Datasheet section PIN.10"
    checks = (
        Check("dimming.follows", "The LED current under burst dimming", GROUP, Behaviour("on and off", basis)),
        Check("dimming.no_latch", "The outputs after burst dimming", GROUP, Behaviour(RUNNING, basis)),
    )
    yield Step(checks, _bursts, "board", needs)
    # A tank that is too strong to be dimmed would overdrive a grounded string before the IC latched.
    needs = (*needs_to_provoke(predict), "is_?")
    for step in _faults(opens, shorts, limiters):
        yield replace(step, mode="board", needs=needs)


def extras(predict: Predictor) -> Iterator[Extra]:
    hertz = _operating_frequency(predict)
    check = Check("board.frequency", "Frequency at which it regulates", GROUP, hertz, "Hz")
    yield Extra(check, lambda dut: measure_frequency(dut, 1 / hertz.low))


def _operating_frequency(predict: Predictor) -> Window:
    """Where the tank gives the LED current."""
    tank, vin = Tank(predict.board.stage_values), predict.levels[INPUT_RAIL]
    vout, amps = output_voltage(predict).expected, lighting.led_current(predict).expected
    sweep = (tank.resonance * np.geomspace(1.0, 10.0, 1000)).tolist()
    hertz = next((tried for tried in sweep if tank.current(tried, vin, vout) < amps), sweep[-1])
    basis = f"The tank by first-harmonic approximation, which is assumed to hold within {100 * _FIRST_HARMONIC:g} %"
    return replace(Window.around(hertz, _FIRST_HARMONIC), source="assumed", basis=basis)


def shortfall(predict: Predictor) -> str:
    """Why the tank could not give the LED current of these levels, even at the lowest frequency."""
    tank, vin = Tank(predict.board.stage_values), predict.levels[INPUT_RAIL]
    amps = lighting.led_current(predict).high
    if tank.current(predict("lowest_frequency").expected, vin, output_voltage(predict).high) > amps:
        return ""
    return f"The tank is not built to give {amps:.2g} A from {vin:g} V"


def surplus(predict: Predictor) -> str:
    """Why the tank could not give as little as the LED current of these levels, even at the highest frequency."""
    tank, vin = Tank(predict.board.stage_values), predict.levels[INPUT_RAIL]
    amps = lighting.led_current(predict).expected
    bottom = predict("fb_bottom")
    # A level that is only assumed cannot fail the board, so it is tried wherever the typical die gets there.
    is_firm = predict("reference").source != "assumed"
    highest = predict.at({"FB": bottom.high if is_firm else bottom.expected})("frequency")
    if tank.current(highest.low, vin, output_voltage(predict).low) < amps:
        return ""
    return f"The tank is not built to give as little as {amps:.2g} A from {vin:g} V"


def _bursts(dut: Dut) -> Outcomes:
    train = replace(_BURSTS, high=dut.part.level("PWMIN", "high").value)
    dut.start(mode="board")
    reference, period = dut.predict("reference"), 1 / train.frequency
    dut.fixture.drive("PWMIN", train)
    waveforms = dut.fixture.capture(
        {"PWMIN": (-0.5, train.high + 0.5), CATHODE: (-0.1, 1.5 * reference.high), "FB": (-0.5, 4.0)},
        before=period / 4,
        after=1.5 * period,
        interval=period / 2000,
        trigger=Trigger("PWMIN", train.high / 2, rising=True),
    )
    dut.restore("PWMIN")
    if not waveforms.triggered:
        raise BoardError("PWMIN does not swing: the board loads it")
    ends = (period * train.duty / 100, period)
    on, off = (median(waveforms, CATHODE, end - period / 10, end - period / 100) for end in ends)
    lit, dark = on > 0.7 * reference.low, off < 0.3 * reference.low
    word = "not fully on"
    if lit:
        word = "on and off" if dark else "always on"
    dut.wait_for_start()
    state = dut.verdict(dut.predict.states(), RUNNING)
    in_doubt = state != RUNNING and _may_latch_as_a_burst_starts(dut.predict)
    note = _SLOW_REFILL if in_doubt else ""
    yield Outcome(word, note, waveforms, in_doubt=in_doubt and not lit)
    yield Outcome(state, note, in_doubt=in_doubt)


def _may_latch_as_a_burst_starts(predict: Predictor) -> bool:
    """Between bursts the LEDs draw the output below their knee. IS holds up only for as long as FB can rise."""
    if not predict.board.schematic.has("C_IS"):
        return True
    string = lighting.string_of(predict)
    amps = lighting.led_current(predict)
    droop = string.volts_at(amps.scaled(0.5)).expected - string.volts_at(Window.around(0.0)).expected
    refill = predict(f"C_{OUTPUT_RAIL}").high * droop / (amps.expected / 2)  # the tank starts from no current
    return predict("Rsource_IS * C_IS * (fb_top - fb_bottom) / reference").expected < refill


def _faults(opens: list[RowPlan], shorts: list[RowPlan], limiters: list[RowPlan]) -> Iterator[Step]:
    for plan in opens:
        proofs = (f"{plan.row.id}.detect", *proofs_for(plan.predict, "open"))
        states: tuple[tuple[str, str, Literal["open", "grounded"]], ...] = (
            ("open_string", "An open string", "open"),
            ("grounded_string", "A string that ends on ground", "grounded"),
        )
        for name, title, state in states:
            check = plan.behaviour(f"board.{name}", f"{title} latches it", ASPECT, LATCHED)
            yield Step((check,), partial(_string_fault, plan, state), proofs=proofs)
        checks = (
            plan.behaviour("board.mild_sag", f"It runs on at {100 * _MILD_SAG:g} % of {INPUT_RAIL}", ASPECT, RUNNING),
            plan.behaviour("board.deep_sag", f"{100 * _DEEP_SAG:g} % of {INPUT_RAIL} latches it", ASPECT, LATCHED),
        )
        yield Step(checks, partial(_sag, plan), proofs=(f"{plan.row.id}.detect",))
        on_vs = [limiter for limiter in limiters if limiter.pin == "VS"]
        for limiter in on_vs:
            level = limiter.predict.rail_at(OUTPUT_RAIL, limiter.pin, limiter.row.level)
            checks = (
                limiter.check(
                    "board.open_start", f"Started with no string, it holds {OUTPUT_RAIL}", ASPECT, level, "V"
                ),
                plan.behaviour("board.open_start", "Started with no string, it latches", ASPECT, LATCHED),
            )
            reason = lighting.too_high_for_the_output(plan.predict, level.high)
            step = not_applicable(checks, reason) if reason else Step(checks, partial(_open_start, plan, level))
            yield replace(step, proofs=proofs)
    for plan in shorts:
        check = plan.behaviour("board.shorted_leds", "Shorted LEDs latch it", ASPECT, LATCHED)
        check = replace(check, optional=True)
        yield Step((check,), partial(_shorted_leds, plan), proofs=proofs_for(plan.predict, "shorted"))


def _latch(plan: RowPlan, dut: Dut, fault: Callable[[], None], patience: float) -> Outcome:
    """The flag does not say which row latched, so the gates must still be running as IS nears this row's level."""
    if dut.shows(*plan.flag):
        raise BoardError(f"{plan.flag[0]} is {plan.flag[1]} before the fault")
    near = 0.9 * plan.detect.low if plan.row.rising else 1.1 * plan.detect.high
    spans = {"IS": (-0.3, 1.5 * max(plan.detect.high, dut.predict("reference").high))}
    spans |= {OUTPUT_RAIL: (0.0, 1.5 * output_voltage(dut.predict).high)} | {pin: dut.span(pin) for pin in GATES}
    waveforms = dut.fixture.capture(
        spans,
        before=10 * dut.period,
        after=10 * dut.period,
        interval=dut.period / 100,
        trigger=Trigger("IS", near, plan.row.rising),
        stimulus=fault,
        patience=patience,
    )
    waveforms = waveforms.with_band("IS", (0.0, waveforms.stop), plan.detect.ends, "Trips")
    running = any(gets_above(waveforms, pin, dut.high(pin) / 2, 0.0, dut.period) for pin in GATES)
    dut.fixture.wait(SETTLING)
    word = dut.verdict(dut.predict.states(plan.row), LATCHED)
    if word == LATCHED and not (waveforms.triggered and running):
        word = "latched, but not by IS"
    return Outcome(word, waveforms=waveforms)


def _string_fault(plan: RowPlan, state: Literal["open", "grounded"], dut: Dut) -> Outcomes:
    is_harmful = state == "grounded" and harm_of_grounding(plan.predict, lighting.channels(plan.predict)[0])
    made: StringState = "open_grounded" if is_harmful else state
    dut.start(mode="board")
    yield _latch(plan, dut, partial(dut.fixture.set_string, string_name(dut.predict), made), SETTLING)


def _sag(plan: RowPlan, dut: Dut) -> Outcomes:
    """Below some input the tank cannot light the string even at the lowest frequency, which reads as an open one."""
    vin = plan.predict.levels[INPUT_RAIL]
    mild, deep = (round(share * vin, 2) for share in (_MILD_SAG, _DEEP_SAG))
    reason = shortfall(plan.predict.at({INPUT_RAIL: mild}))
    if reason:
        raise NotApplicableError(reason)
    if plan.predict.board.power == INPUT_RAIL:
        raise NotApplicableError(f"The IC itself is fed from {INPUT_RAIL}, and would stop first")
    dut.start(mode="board")
    dut.fixture.drive(INPUT_RAIL, Level(mild))
    word = dut.verdict(dut.predict.states(), RUNNING)
    if word == RUNNING:  # a supply cannot sink, so with the stage stopped the rail need not follow
        dut.confirm(INPUT_RAIL, mild)
    yield word
    yield _latch(plan, dut, partial(dut.fixture.drive, INPUT_RAIL, Level(deep)), 0.5)


def _open_start(plan: RowPlan, level: Window, dut: Dut) -> Outcomes:
    """Until LED OPEN is let through, only the VS amplifier stands between the tank and its unloaded voltage."""
    vout, gate = output_voltage(on_the_board(dut.predictor)), dut.predictor("sd_on_time")
    spans = {OUTPUT_RAIL: (vout.low - 1, level.high + 2), "FB": (-0.5, 4.0), "SS": (-0.5, 4.0)}
    # The scope's own error is nearly as wide as this window, so the same channel is first compared with the meter.
    dut.start(mode="board")
    lit = dut.fixture.voltage(OUTPUT_RAIL, vout.high)
    steady = dut.fixture.capture({"STB": (0.0, 5.0)} | spans, after=SETTLING, interval=SETTLING / 1000)
    dut.prepare(mode="board")
    dut.fixture.set_string(string_name(dut.predict), "open")
    waveforms = capture_start(dut, spans, 1.3 * gate.high)
    stretch = gate.low / 50
    starts = np.arange(0.0, waveforms.stop - stretch, stretch / 2).tolist()
    peak = max(median(waveforms, OUTPUT_RAIL, start, start + stretch) for start in starts)
    waveforms = waveforms.with_band(OUTPUT_RAIL, (0.9 * gate.low, gate.low), level.ends, "Held")
    seen = steady.mean(OUTPUT_RAIL, 0.0, steady.stop).value
    yield Outcome(waveforms.against(OUTPUT_RAIL, peak, lit, seen), waveforms=waveforms)
    yield dut.verdict(dut.predict.states(plan.row), LATCHED)


def short_amps(predict: Predictor) -> float:
    """What the electronic load draws around the string: well past the row's level, and well within the pin's rating."""
    _, rating = predict.part.pins["IS"].rating or (0.0, 0.0)
    rows = rows_on(predict, "IS", rising=True, action="latch")
    volts = max((_PAST_THE_LEVEL * plan.overdrive for plan in rows), default=0.0)
    return min(volts, 0.75 * rating) / predict("Rsense_IS").high


def _shorted_leds(plan: RowPlan, dut: Dut) -> Outcomes:
    """The loop would simply lower the output, so only the output capacitor's surge can trip this row.

    That is more than LEDs take, so the electronic load carries it around the string.
    """
    predict = plan.predict
    # In volt-seconds: the surge on the sense resistor, and what FB's whole swing can keep off the pin.
    surge = predict(f"C_{OUTPUT_RAIL} * Rsense_IS").low * (output_voltage(predict).low - plan.overdrive)
    farads = "C_IS" if predict.board.schematic.has("C_IS") else "1.5e-9"  # the least that the datasheet allows
    absorbed = predict(f"Rsource_IS * (fb_top - fb_bottom) * {farads}").high
    if surge < 1.5 * absorbed:
        raise NotApplicableError("The output capacitor holds too little for the surge of a short to get past the loop")
    dut.start(mode="board")
    outcome = _latch(plan, dut, partial(dut.fixture.bypass, short_amps(predict)), SETTLING)
    dut.fixture.bypass(None)
    yield outcome
