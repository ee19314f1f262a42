"""A protection row's detect level, release level and hysteresis."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bdbench.reference_models.window import Window
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Drive, Level, Pulse
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.search import STEPS, find_level
from bdbench.testplans.steps import Outcome, Outcomes, Step
from bdbench.testplans.waveforms import Reading

_LOOK = 0.06  # seconds, about, to set a level and to read the meter
_SELDOM = 0.03  # a duty
_ON_THE_LIMIT = 1.25  # error bounds: a little more than U


def level_steps(plan: RowPlan) -> Iterator[Step]:
    """The one step that finds the row's detect level, and its release level and hysteresis if it has them."""
    row = plan.row
    predict = plan.predict
    unit = "%" if row.percent_of else "V"
    checks = [plan.check("detect", "Detect level", "Detect", predict(row.level), unit, of=row.level)]
    if _reports_release(plan):
        window = predict(row.release_level)
        if not row.release and window.source == "datasheet":
            window = replace(window, source="derived", basis=f"The row releases at its detect level: {window.basis}")
        checks.append(plan.check("release", "Release level", "Release", window, "V", of=row.release or ""))
    if row.hysteresis:
        window = predict(row.hysteresis)
        checks.append(plan.check("hysteresis", "Hysteresis", "Release", window, "V", of=row.hysteresis))
    yield Step(tuple(checks), partial(_levels, plan), row=plan)


def _reports_release(plan: RowPlan) -> bool:
    """Whether the release level is judged. It is not where the detect level and a hysteresis carry the limits."""
    row = plan.row
    if row.release:
        return True
    return not row.hysteresis and row.timer is not None and row.action == "latch"


def resting(plan: RowPlan) -> dict[str, Drive]:
    """The drive that keeps the row quiet; none for a pin that the IC itself holds."""
    return {} if plan.rest is None else {plan.pin: Level(plan.rest, fine=True)}


def _levels(plan: RowPlan, dut: Dut) -> Outcomes:
    row = plan.row
    if row.percent_of:
        yield _detect_as_percentage(plan, dut)
        return
    step = min(plan.detect.width, plan.predict(row.hysteresis or row.level).width) / STEPS
    detect = detect_level(plan, dut, plan.detect, step)
    yield detect
    release = _release_level(plan, dut, detect, step)
    if _reports_release(plan):
        yield release
    yield (detect - release) * plan.sign


def detect_level(plan: RowPlan, dut: Dut, window: Window, step: float | None = None) -> Reading:
    """Searches for the level at which the row trips. It starts the IC afresh after each try that trips it."""
    tripped = True
    last_tried = 0.0
    wait = SETTLING if plan.is_quick else plan.dwell

    def trips(volts: float) -> bool:
        nonlocal tripped, last_tried
        last_tried = volts
        if tripped:
            dut.start(plan.row, resting(plan))
        dut.fixture.drive(plan.pin, Level(volts, fine=True))
        dut.fixture.wait(wait)
        dut.check_supply(plan.pin)
        tripped = _shows_a_trip(plan, dut)
        return tripped

    pin = dut.part.pins[plan.pin]
    restart = plan.predict("start_time").high + plan.predict(dut.part.reset_time).high + _LOOK
    level = find_level(
        dut,
        plan.pin,
        window,
        trips,
        rising=plan.row.rising,
        what="It trips",
        step=step,
        reach=_reach(plan, dut),
        meter_changed=None if pin.kind == "sense" and not pin.family else False,  # a channel's pins carry its current
        penalty=1 + restart / (_LOOK + wait),
    )
    if level.spread or plan.pin not in dut.part.design.drives or not _shows_a_trip(plan, dut):
        return level
    # Noise tripped it while it was metered, and a stopped IC loads this pin. So the source is metered further back.
    tripped = True
    back = plan.sign * window.width / 8
    clear = round(last_tried - back, 4)
    trips(clear)
    return dut.confirm(plan.pin, clear) + Reading(back, level.bound + window.width / STEPS)


def _shows_a_trip(plan: RowPlan, dut: Dut) -> bool:
    """A source on RT takes the oscillator's current away, so a gate that still switches may do so only seldom."""
    output, state = plan.indicator
    if plan.pin == "RT" and state == "low":
        return dut.fixture.voltage(output, dut.span(output)[1]).value < _SELDOM * dut.high(output)
    return dut.shows(output, state)


def _reach(plan: RowPlan, dut: Dut) -> tuple[float, float]:
    """The lowest and highest levels of a search: from the resting level to a little past the overdrive."""
    further = plan.overdrive + plan.sign * 2 * plan.detect.width
    if plan.row.rising:
        return plan.rest or _own_level(plan), min(further, 0.95 * dut.rating(plan.pin))
    return max(further, plan.overdrive * 0.8), plan.rest or plan.detect.ends[1] + plan.detect.width


def _own_level(plan: RowPlan) -> float:
    """The most that the IC holds the row's pin at, if another row takes any less for a short."""
    for row in plan.predict.part.protections.values():
        if row.pin == plan.pin and row.percent_of:
            return plan.predict(row.percent_of).high
    return 0.0


def _detect_as_percentage(plan: RowPlan, dut: Dut) -> Outcome:
    dut.start(plan.row)
    unforced = dut.fixture.voltage(plan.pin, dut.rating(plan.pin))
    if unforced.value < plan.predict(plan.row.percent_of or "").ends[0] / 2:
        raise BoardError(f"{plan.pin} is at {unforced.value:.3g} V on its own")
    share = plan.predict(plan.row.level)
    window = share.scaled(unforced.value / 100)
    volts = detect_level(plan, dut, window)
    found = volts / unforced * 100
    # The datasheets give their limit as the typical level too, so a good die may lie right on it.
    is_on_the_limit = abs(found.value - share.low) <= _ON_THE_LIMIT * found.bound
    return Outcome(found, f"Of the pin's own {unforced.value:.4f} V", in_doubt=is_on_the_limit)


def _release_level(plan: RowPlan, dut: Dut, detect: Reading, step: float) -> Reading:
    """Searches for the level at which the row lets go again."""
    row = plan.row
    fixture = dut.fixture
    window = plan.predict(row.release_level)
    if row.hysteresis and not detect.spread:  # the detect level is known by now, which narrows the search
        window = plan.predict(row.hysteresis).scaled(-plan.sign, detect.value)
    released = True

    def lets_go(volts: float) -> bool:
        nonlocal released
        if released:
            fixture.drive(plan.pin, Level(plan.overdrive, fine=True))
            fixture.wait(SETTLING if plan.is_quick else plan.dwell)
        fixture.drive(plan.pin, Level(volts, fine=True))
        fixture.wait(plan.hold_off.high)
        dut.wait_for_start()
        released = not dut.shows(*plan.indicator)
        return released

    def does_not_latch(volts: float) -> bool:
        """Sends a pulse of half the timer from this level: a sweep would latch long before it came back."""
        dut.start(row, {plan.pin: Pulse(volts, plan.overdrive, plan.brief)})
        fixture.fire(plan.pin)
        fixture.wait(plan.dwell)
        return not dut.shows(*plan.flag)

    if row.action == "latch":
        attempt = does_not_latch
    else:
        attempt = lets_go
        dut.start(row, resting(plan))
    low, high = _reach(plan, dut)
    # A pulse needs some height, and a level past the overdrive would not be a release.
    height = min(0.02, 0.2 * plan.overdrive + 0.002)
    reach = (low, plan.overdrive - height) if row.rising else (plan.overdrive + height, high)
    return find_level(
        dut,
        plan.pin,
        window,
        attempt,
        rising=not row.rising,
        what="It releases",
        step=step,
        reach=reach,
        meter_changed=True,
    )
