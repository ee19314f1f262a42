"""The loop at work: how it starts, what it delivers, and the levels that it regulates its pins to."""

from collections.abc import Iterator, Mapping
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Parameter, Test
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import GROUP, on_the_board, trim_dimming
from bdbench.testplans.board.current_limit import hits_the_current_limit
from bdbench.testplans.board.facts import Extra, facts_of
from bdbench.testplans.board.led_current import led_current_readings
from bdbench.testplans.board.led_ratings import too_bright
from bdbench.testplans.checks import Check
from bdbench.testplans.disturbances import check_the_running_bench
from bdbench.testplans.dut import Dut
from bdbench.testplans.electrical import parameter_check
from bdbench.testplans.fixture import NotApplicableError, Trigger
from bdbench.testplans.rows import levels_under
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Waveforms

_LOAD_SHARE = 1.21  # of the input: a boost still works into that, at far less power than into the string


def start_up_step(predict: Predictor) -> Step:
    vout = lighting.output_voltage(predict)
    extras = [*facts_of(predict.part).extras(predict), *led_current_readings(predict)]
    checks = (
        Check("board.vout", "Output voltage", GROUP, vout, "V"),
        *(extra.check for extra in extras),
        Check("board.input_current", "Input current", GROUP, lighting.input_current(predict), "A"),
    )
    return Step(checks, partial(_start_up, vout, extras))


def capture_start(dut: Dut, spans: Mapping[str, tuple[float, float]], after: float) -> Waveforms:
    """Enables an IC that has been prepared, and captures from that edge."""
    enable = dut.part.enable
    high = dut.part.level(enable, "high").value
    return dut.fixture.capture(
        {enable: (-0.5, max(high, dut.predict.levels[enable]) + 0.5), **spans},
        before=after / 10,
        after=after,
        interval=after / 2000,
        trigger=Trigger(enable, high / 2, rising=True),
        stimulus=dut.enable,
    )


def _start_up(vout: Window, extras: list[Extra], dut: Dut) -> Outcomes:
    dut.prepare(mode="board")
    trim_dimming(dut)
    settled = 1.3 * dut.start_time
    net, ohms = lighting.shunt(dut.predict)
    sensed = lighting.led_current(dut.predict).scaled(ohms.expected)
    spans = {OUTPUT_RAIL: (0.0, 1.2 * vout.high), "FB": (-0.5, 6.0), net: (-0.2, 2 * sensed.high)}
    waveforms = capture_start(dut, spans, 1.3 * settled)
    waveforms = waveforms.with_band(OUTPUT_RAIL, (settled, waveforms.stop), vout.ends, "Regulated")
    waveforms = waveforms.with_band(net, (settled, waveforms.stop), sensed.ends, "Regulated")
    check_the_running_bench(dut)
    yield Outcome(dut.fixture.voltage(OUTPUT_RAIL, vout.high), waveforms=waveforms)
    for extra in extras:
        yield extra.read(dut)
    yield dut.fixture.current(INPUT_RAIL)


def regulation_steps(predict: Predictor) -> Iterator[Step]:
    """The electrical rows that only the closed loop shows. One start serves all the channels of a row."""
    for key, parameter in predict.part.parameters.items():
        tests = [test for test in parameter.test if is_regulated(predict, test)]
        if tests:
            checks = tuple(parameter_check(key, parameter, test) for test in tests)
            yield Step(checks, partial(_regulation, parameter, tests))


def is_regulated(predictor: Predictor, test: Test) -> bool:
    """Several strings cannot be swapped for the load, so their loop runs at no more than the board's own current."""
    part = predictor.part
    family = part.pins[test.pin].family or test.pin
    if test.method != "own" or family not in facts_of(part).regulated:
        return False
    if family != part.design.led_sense or part.channels == 1:
        return True
    analog, usual = part.design.analog, on_the_board(predictor)
    return usual.at(levels_under(predictor, test, "board"))(analog).expected <= 1.01 * usual(analog).expected


def _regulation(parameter: Parameter, tests: list[Test], dut: Dut) -> Outcomes:
    part = dut.part
    predict = dut.predictor.at(levels_under(dut.predictor, tests[0], "board"))
    load = _load_for(predict)
    dut.start(tests[0], mode="board", load=load)
    error = trim_dimming(dut) * parameter.window.expected / max(predict(part.design.analog).expected, 0.1)
    note = f"Into the electronic load at {load:g} V, to spare the stage and the LEDs" if load else ""
    for test in tests:
        family = part.pins[test.pin].family
        is_one_of_many = family and family != part.design.led_sense
        pins = [str(family).format(n=n) for n in lighting.channels(predict)] if is_one_of_many else [test.pin]
        readings = [dut.fixture.voltage(pin, 1.5 * parameter.window.high) for pin in pins]
        yield Outcome(min(readings, key=lambda reading: reading.value).widened(error), note)


def _load_for(predict: Predictor) -> float | None:
    """The electronic load's voltage, where the stage could not drive that much current through the string."""
    usual = on_the_board(predict)
    amps, vout = lighting.total_current(predict).high, lighting.output_voltage(predict).high
    if lighting.total_current(predict).expected <= 1.02 * lighting.total_current(usual).expected:
        reason = facts_of(predict.part).surplus(predict)
        if reason:
            raise NotApplicableError(reason)
        return None
    reason = lighting.too_much_for_the_board(predict)
    if reason:
        raise NotApplicableError(reason)
    is_too_much = hits_the_current_limit(predict, vout) or lighting.too_much_for_the_input(predict, vout * amps)
    if not (is_too_much or lighting.reaches_a_trip(predict)):
        return _load_to_spare_the_leds(predict)
    load = round(_LOAD_SHARE * predict.levels[INPUT_RAIL], 1)
    is_still_too_much = hits_the_current_limit(predict, load) or lighting.too_much_for_the_input(predict, load * amps)
    if facts_of(predict.part).is_isolated or predict.part.channels > 1 or load > vout or is_still_too_much:
        raise NotApplicableError(f"The stage is not built for the {amps:.2g} A that this level asks for")
    return load


def _load_to_spare_the_leds(predict: Predictor) -> float | None:
    """The electronic load's voltage, where the stage would drive more through the string than it is rated for."""
    harm = too_bright(predict)
    if not harm:
        return None
    if predict.part.channels > 1:
        raise NotApplicableError(harm)
    return round(lighting.string_voltage(predict).expected, 1)
