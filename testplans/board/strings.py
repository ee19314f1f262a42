"""Faults of one LED string among several, made by the fixture's relays while the board runs."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial

from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.hazards import output_trips
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import State
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import ASPECT, in_its_mode, rows_on
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.board.led_ratings import harm_of_grounding
from bdbench.testplans.board.proofs import StringFault, proofs_for
from bdbench.testplans.dut import RUNNING, Dut
from bdbench.testplans.fixture import BoardError, NotApplicableError
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.protections.timers import TRIPS
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable

_WORDS: dict[StringFault, tuple[str, str]] = {
    "open": ("open_string", "An open string"),
    "shorted": ("shorted_leds", "A string with LEDs shorted"),
    "grounded": ("grounded_string", "A string that ends on ground"),
}


def string_steps(predict: Predictor) -> Iterator[Step]:
    """For each row that watches one string's own pin."""
    part = predict.part
    for channel in lighting.channels(predict):
        for row in part.protections.values():
            family = part.pins[row.pin].family
            if family in facts_of(part).watches_strings and row.pin == str(family).format(n=channel):
                plan = RowPlan(predict, row)
                yield from (_string_step(plan, channel, fault) for fault in _faults_that_trip(plan, channel))


def _stops_everything(plan: RowPlan) -> bool:
    return any(gate in plan.row.after_timer for gate in plan.predict.part.design.gates)


def _faults_that_trip(plan: RowPlan, channel: int) -> tuple[StringFault, ...]:
    """A grounded string stays lit, so a row that stops the whole stage is for that one, if there is such a row."""
    if plan.row.rising:
        return ("shorted",)
    if _stops_everything(plan):
        return ("grounded",)
    rivals = rows_on(plan.predict, plan.pin, rising=False, action="latch")
    return ("open",) if plan.row.action != "latch" or any(map(_stops_everything, rivals)) else ("open", "grounded")


def _string_step(plan: RowPlan, channel: int, fault: StringFault) -> Step:
    """The row acts on this string's fault as its table says; and once the string is mended, it holds or lets go."""
    predict, row = plan.predict, plan.row
    name, words = _WORDS[fault]
    name, latches = f"board.{name}", row.action == "latch"
    others = [other for other in lighting.channels(predict) if other != channel]
    output = None
    checks = [plan.behaviour(name, f"{words} trips it", ASPECT, TRIPS)]
    if latches and others and not _stops_everything(plan):
        output = lighting.output_voltage(predict, without=channel)
        checks.append(plan.check(f"{name}.vout", f"{OUTPUT_RAIL} follows the other strings", ASPECT, output, "V"))
    checks.append(plan.behaviour(f"{name}.mended", "With that string mended", ASPECT, LATCHED if latches else RUNNING))
    reason = _obstacle(plan, channel, fault, others)
    if reason:
        return not_applicable(tuple(checks), reason)
    procedure = partial(_fault_and_mend, plan, channel, fault, output)
    needs = f"{row.id}.detect", f"{row.id}.timer"
    return Step(tuple(checks), procedure, needs=needs, proofs=proofs_for(predict, fault, in_its_mode(plan)))


def _obstacle(plan: RowPlan, channel: int, fault: StringFault, others: list[int]) -> str:
    """With its pin low, the loop takes the output up to its over-voltage level until the row acts."""
    predict = plan.predict
    if not others:
        return "The board has no other string to keep the loop regulating"
    trips = [trip.high for trip in output_trips(predict.part, predict.board).values()]
    if plan.row.rising or not trips:
        return ""
    top = max(trips)
    reason = lighting.too_high_for_the_output(predict, top)
    if reason:
        return reason
    lifted = top - min(lighting.string_voltage(predict, other).low for other in others)
    shorts = rows_on(predict, plan.pin, rising=True, action=plan.row.action)
    if facts_of(predict.part).shares_one_timer and any(lifted > short.detect.low for short in shorts):
        return f"It would lift the other strings' pins to {lifted:.3g} V, where they read as shorted"
    if fault == "grounded" and not harm_of_grounding(predict, channel):
        string = lighting.string_of(predict, channel)
        amps = string.amps_at(top, ohms=lighting.slope_ohms(predict, channel) - string.leds * string.resistance)
        amps += sum(lighting.led_current(predict, other).expected for other in others)
        return lighting.too_much_for_the_input(predict, top * amps)
    return ""


def _fault_and_mend(plan: RowPlan, channel: int, fault: StringFault, output: Window | None, dut: Dut) -> Outcomes:
    row, string = plan.row, lighting.string_name(plan.predict, channel)
    latches = row.action == "latch"
    dut.start(in_its_mode(plan), mode="board")
    if fault == "shorted":
        _refuse_too_many_shorted(plan.predict, channel, dut.fixture.shortable(string))
    before = by_meter(dut, dut.predict.states(), RUNNING)
    if before != RUNNING:
        raise BoardError(f"With every string whole: {before}")
    dark = lighting.channels(dut.predict) if _stops_everything(plan) else [channel]
    tripped = dut.predict.states(row)
    if not (latches or row.rising):  # the loop goes on chasing the string, so the gate comes in bursts
        tripped = {pin: state for pin, state in tripped.items() if pin not in dut.part.design.gates}
        tripped[lighting.sense_pin(dut.predict, channel)] = "low"
    # The loop raises the output until the row acts, and a grounded string has nothing to hold its current.
    is_harmful = fault == "grounded" and harm_of_grounding(plan.predict, channel)
    dut.fixture.set_string(string, "open_grounded" if is_harmful else fault)
    dut.fixture.wait(plan.dwell + _slew_time(dut))
    mistake = _mistake(plan, fault, dut)
    if mistake:
        yield Outcome(mistake, f"No datasheet says what lifts {plan.pin} once its channel has latched", in_doubt=True)
        raise NotApplicableError(f"The string was {mistake}")
    yield _with_the_strings(dut, by_meter(dut, tripped, TRIPS), TRIPS, dark)
    if output:
        yield dut.fixture.voltage(OUTPUT_RAIL, output.high)
    dut.fixture.set_string(string, "whole")
    dut.fixture.wait(plan.dwell + plan.hold_off.high)
    if latches:
        yield _with_the_strings(dut, by_meter(dut, dut.predict.states(row), LATCHED), LATCHED, dark)
    else:
        yield by_meter(dut, dut.predict.states(), RUNNING)


def _mistake(plan: RowPlan, fault: StringFault, dut: Dut) -> str:
    """Where two rows watch one pin, it is a pull-up that tells an open string from a grounded one. That may fail."""
    rows = rows_on(plan.predict, plan.pin, rising=False, action="latch")
    stopping = next(filter(_stops_everything, rows), None)
    if not stopping or fault == "shorted":
        return ""
    if dut.shows(*stopping.flag):
        return "taken for a grounded one" if fault == "open" else ""
    volts = dut.fixture.voltage(plan.pin, dut.rating(plan.pin)).value
    is_just_lifted = plan.detect.low < volts < 2 * plan.detect.high
    return "taken for an open one" if fault == "grounded" and is_just_lifted else ""


def _refuse_too_many_shorted(predict: Predictor, channel: int, shorted: int) -> None:
    """What the shorted LEDs no longer drop lies on the string's cathode, and on whatever is soldered there."""
    left = lighting.string_of(predict, channel).leds - shorted
    reason = lighting.too_high_for_a_cathode(predict, channel, lighting.output_voltage(predict).high, left)
    if reason:
        raise NotApplicableError(reason)


def _with_the_strings(dut: Dut, seen: str, word: str, dark: Collection[int]) -> str:
    """Where a channel's latch shows on no output, the strings' currents are read as well."""
    is_shown = lighting.sense_pin(dut.predict) in dut.part.outputs
    return seen if seen != word or is_shown else lit(dut, word, dark)


def lit(dut: Dut, word: str, dark: Collection[int] = ()) -> str:
    """That word if these strings are dark and the others at their current, and otherwise the ones that are not."""
    reference, wrong = dut.predict("reference"), []
    for channel in lighting.channels(dut.predict):
        volts = dut.fixture.voltage(lighting.sense_pin(dut.predict, channel), 2 * reference.high).value
        share = volts / reference.expected
        if abs(share - (0 if channel in dark else 1)) > 0.1 + reference.width / 2 / reference.expected:
            wrong.append(f"string {channel} at {share:.0%}")
    return ", ".join(wrong) or word


def _slew_time(dut: Dut) -> float:
    """For one string's current to move the output by its own voltage: more than any fault needs."""
    farads = dut.predict(f"C_{OUTPUT_RAIL}").high
    return max(
        farads * string.leds * string.forward / string.current for string in dut.predictor.board.strings.values()
    )


def by_meter(dut: Dut, expected: Mapping[str, State], word: str) -> str:
    """As `Dut.verdict`, but the scope takes only the switching pins: a sense voltage is too small for it."""
    switching = {pin: state for pin, state in expected.items() if dut.part.outputs[pin].running == "switching"}
    wrong = [
        f"{pin} not {state}" for pin, state in expected.items() if pin not in switching and not dut.shows(pin, state)
    ]
    return ", ".join(filter(None, (dut.verdict(switching, ""), *wrong))) or word
