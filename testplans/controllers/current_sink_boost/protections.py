"""What the protection rows alone do not say: VCC UVLO, the short level's scale, and channels acting together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.part import Part, load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions, Protection, State
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import rows_on
from bdbench.testplans.board.lighting import channels
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.current_sink_boost.channels import to_printed
from bdbench.testplans.dut import RUNNING, SETTLING, Dut, given
from bdbench.testplans.electrical import GROUP
from bdbench.testplans.fixture import BoardError, IncapableError, Level, Pulse
from bdbench.testplans.protections.actions import LATCHED
from bdbench.testplans.protections.levels import detect_level, level_steps, resting
from bdbench.testplans.protections.timers import QUIET, TRIPS, fault_edge, fault_span, flag_edge
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.steps import Outcome, Outcomes, Step, not_applicable
from bdbench.testplans.waveforms import Reading


def protection_steps(predictor: Predictor) -> Iterator[Step]:
    def latches(pin: str, *, rising: bool) -> list[RowPlan]:
        return [RowPlan.under(predictor, plan.row) for plan in rows_on(predictor, pin, rising=rising, action="latch")]

    for lockout in _lockouts(predictor.part):
        yield from _lockout_steps(RowPlan.under(predictor, lockout))
    yield from _standby(predictor)
    for row in predictor.part.protections.values():
        if row.level == "short_level":
            yield from _short_levels(RowPlan.under(predictor, row))
        if row.action == "stretch" and row.release_after:
            yield _release_step(RowPlan.under(predictor, row))
    for n in channels(predictor):
        for plan in rows_on(predictor, f"LED{n}", rising=False, action="stretch"):
            check = plan.behaviour("sink", f"The sink of S{n} stays on", "Actions", "on")
            yield Step((check,), partial(_sink_while_open, RowPlan.under(predictor, plan.row), f"S{n}"))
    for plan in latches(f"LED{channels(predictor)[0]}", rising=True):
        yield _short_scale(plan)
    shorts: list[RowPlan] = []
    opens: list[RowPlan] = []
    for n in channels(predictor):
        shorts += latches(f"LED{n}", rising=True)
        opens += latches(f"LED{n}", rising=False)
    if shorts:
        check = shorts[0].behaviour("all_channels", "A short on every channel at once", "Masking", QUIET)
        yield Step((check,), partial(_all_shorted, shorts))
    if opens:
        checks = (
            opens[0].behaviour("one_left", "The others latch in turn, and the last stays lit", "Latch", RUNNING),
            opens[0].behaviour("all_channels", "N stops once every channel has latched", "Latch", LATCHED),
        )
        yield Step(checks, partial(_all_open, opens))
    for plan in (*shorts[:1], *opens[:1], *latches("OVP", rising=False)):
        check = plan.behaviour("masked.fail_rst", "While FAIL_RST is high", "Masking", QUIET)
        yield Step((check,), partial(_held_in_reset, plan))
    for plan in latches("OVP", rising=False):  # its level lies below that of the one-shot row, whose steps stop short
        check = plan.behaviour("masked.latch_mode", "While FAIL_MODE is high", "Masking", RUNNING)
        yield Step((check,), partial(_in_one_shot_mode, plan))


def _stopped(predict: Predictor) -> dict[str, State]:
    return {output: "low" for output in predict.part.outputs if output != "FAIL"}


def _lockouts(part: Part) -> Iterable[Protection]:
    """The part file's own, or for one that was written without that table, those of the shipped part."""
    return (part.lockouts or load_part("BD9397EFV").lockouts).values()


def _lockout_steps(plan: RowPlan) -> Iterator[Step]:
    row = plan.row
    for step in level_steps(plan):
        checks = []
        for check in step.checks:
            title = f"{row.name}: {check.title.lower()}"
            checks.append(replace(check, title=title, group=GROUP, protection=None, aspect=None))
        yield replace(step, checks=tuple(checks))

    def stops(dut: Dut) -> Outcomes:
        dut.start(plan.row)
        dut.trip(plan)
        yield dut.verdict(_stopped(plan.predict), "stopped")

    reason = "The datasheet says only that the system stops; a full reset is assumed."
    title = f"N, SS and every channel in {row.name}"
    yield Step((Check(f"{row.id}.stops", title, "Start and stop", Behaviour("stopped", reason, "assumed")),), stops)


def _standby(predict: Predictor) -> Iterator[Step]:
    expected = _stopped(predict)
    if predict.part.regulator not in predict.board.schematic.fed_by("FAIL"):  # which goes off too
        expected["FAIL"] = "high"

    def standby(dut: Dut) -> Outcomes:
        dut.start(Conditions.model_validate({"then": {"STB": "low"}}))
        yield dut.verdict(expected, "stopped")

    wanted = Behaviour("stopped", "Datasheet sections 3.2.2 and 3.3.2")
    yield Step((Check("standby", "STB low stops everything, and leaves FAIL open", "Start and stop", wanted),), standby)


def _short_levels(plan: RowPlan) -> Iterator[Step]:
    """The derived steps, but with LSP metered: its error counts five times."""
    lsp = plan.predict("short_lsp").expected
    if plan.predict.levels.get("LSP") != lsp:
        check = Check("short_detect", "Short detection voltage", GROUP, plan.predict("short_detect"), "V")
        reason = f"Its limits are printed for LSP at {lsp:g} V, which this board does not allow"
        yield not_applicable((replace(check, parameter="short_detect"),), reason)
        return

    def scaled(dut: Dut) -> Outcomes:
        dut.prepare(plan.row, resting(plan))
        scale = to_printed(dut, "LSP", lsp)
        (as_it_is,) = level_steps(RowPlan(plan.predict.at({"LSP": round(lsp / scale.value, 4)}), plan.row))
        for level in as_it_is.procedure(dut):
            assert isinstance(level, Reading)
            yield level * scale

    for step in level_steps(plan):
        detect = replace(step.checks[0], limit=plan.predict("short_detect"), parameter="short_detect")
        yield replace(step, checks=(detect, *step.checks[1:]), procedure=scaled)


def _short_scale(usual: RowPlan) -> Step:
    lsp = usual.predict("least_lsp").expected
    plan = RowPlan.under(usual.predict, usual.row.model_copy(update={"before": (("LSP", f"{lsp} V"),)}))
    share = plan.predict("short_tolerance").expected
    basis = f"In proportion to LSP. Limits are printed at one level only; ±{100 * share:g} % is assumed at others"
    window = replace(Window.around(plan.detect.expected, share), source="assumed", basis=basis)

    def procedure(dut: Dut) -> Outcomes:
        yield detect_level(plan, dut, window) * to_printed(dut, "LSP", lsp)

    return Step((plan.check("detect.least_lsp", f"Detect level at LSP = {lsp:g} V", "Detect", window, "V"),), procedure)


def _release_step(plan: RowPlan) -> Step:
    """Only the one-shot mode shows the release filter, and only after a fault that has outlasted the timer."""
    delay = plan.predict(plan.row.release_after or "0")
    clock = 1 / plan.predict("frequency").low
    basis = f"{delay.basis}, ±1 clock, and one more that is assumed for the response"
    window = Window(delay.low - clock, delay.expected, delay.high + 2 * clock, "assumed", basis)
    flag, edge = plan.flag[0], replace(fault_edge(plan), rising=not plan.row.rising)

    def procedure(dut: Dut) -> Outcomes:
        for after in (2 * window.high, 2 * plan.timer.high):
            dut.start(plan.row, {plan.pin: Pulse(plan.overdrive, plan.rest or 0.0, 2 * after)})
            dut.fixture.wait(plan.dwell)
            dut.confirm(plan.pin, plan.overdrive)
            waveforms = dut.fixture.capture(
                {plan.pin: fault_span(plan), flag: dut.span(flag)},
                before=after / 5,
                after=after,
                interval=after / 1000,
                trigger=edge,
                stimulus=partial(dut.fixture.fire, plan.pin),
            )
            start = waveforms.edge(edge.net, edge.level, edge.rising)
            if not start:
                raise dut.unseen(plan.pin, plan.rest or 0.0, plan.overdrive)
            stop = flag_edge(dut, waveforms, flag, "high", after=start.value - start.bound)
            if stop:
                yield Outcome(stop - start, waveforms=waveforms.with_deadline(flag, *window.ends, "Expected"))
                return
        raise BoardError(f"{flag} did not go from low to high within {after:.3g} s of the fault's end")

    title = f"Time until {flag} lets go of a long fault"
    checks = (plan.check("release_time", title, "Release", window, "s"),)
    if plan.rise_lag > window.width / 2:
        return not_applicable(checks, f"The board's capacitor on {flag} hides so short a time")
    return Step(checks, procedure, needs=(f"{plan.row.id}.detect",))


def _sink_while_open(plan: RowPlan, sense: str, dut: Dut) -> Outcomes:
    """The fault holds the LED pin too low for S to be high. But a sink that is on passes what little there is."""
    dut.start(plan.row, resting(plan))
    dut.trip(plan)
    led = dut.confirm(plan.pin, plan.overdrive)
    if led.value < 4 * led.bound:
        raise IncapableError(f"{plan.pin} is too near 0 V for this station to tell whether {sense} follows it")
    yield "on" if dut.fixture.voltage(sense, 2 * led.value).value > led.value / 2 else "off"


def _all_shorted(plans: list[RowPlan], dut: Dut) -> Outcomes:
    """They are shorted before the start: done one by one, the first would have a partner."""
    dut.start(plans[0].row, {plan.pin: Level(plan.overdrive) for plan in plans})
    dut.fixture.wait(plans[0].dwell)
    dut.confirm(plans[0].pin, plans[0].overdrive)
    yield TRIPS if dut.shows(*plans[0].flag) else QUIET


def _all_open(plans: list[RowPlan], dut: Dut) -> Outcomes:
    dut.start(plans[0].row)
    expected = dut.predict.states()
    for some, word in ((plans[:-1], RUNNING), (plans[-1:], LATCHED)):
        for plan in some:
            dut.trip(plan)
            dut.fixture.drive(plan.pin, None)
            dut.restore(plan.pin)
            expected |= plan.row.after_timer
        dut.fixture.wait(SETTLING)
        yield dut.verdict(expected | ({"N": "low"} if word == LATCHED else {}), word)


def _held_in_reset(plan: RowPlan, dut: Dut) -> Outcomes:
    dut.start(plan.row + given(FAIL_RST="high"))
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    yield TRIPS if dut.shows(*plan.flag) else QUIET


def _in_one_shot_mode(plan: RowPlan, dut: Dut) -> Outcomes:
    dut.start(given(FAIL_MODE="high"))
    dut.trip(plan)
    dut.confirm(plan.pin, plan.overdrive)
    dut.restore(plan.pin)
    dut.fixture.wait(plan.dwell)
    yield LATCHED if dut.shows(*plan.flag) else RUNNING
