"""The small capacitors: from FB to each amplifier's input, on the flag, and on ADIM."""

from collections.abc import Iterator
from functools import partial

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board.passives import capacitor_steps, rough_check, time_constant
from bdbench.testplans.board.shutdown import disable
from bdbench.testplans.dut import Dut, given
from bdbench.testplans.fixture import Pulse, Trigger
from bdbench.testplans.steps import Outcomes, Step

_FB_REST, _FB_STEP = 2.0, 0.5  # volts; the step takes neither input to its threshold


def steps(predictor: Predictor) -> Iterator[Step]:
    schematic, decays = predictor.board.schematic, {}
    for pin in ("IS", "VS"):
        if schematic.coupling("FB", pin) > 0.75:  # a capacitor to ground beside it would leave too small a step
            decays[pin] = predictor(f"C_{pin} * (Rsource_{pin} + Rseries_{pin})")
    if decays:
        title = "Time constant on {} after a step on FB"
        checks = (rough_check(f"compensation.{pin.lower()}", title.format(pin), decays[pin], "s") for pin in decays)
        yield Step(tuple(checks), partial(_coupled, decays))
    if schematic.has("C_FAIL"):
        rise = predictor("C_FAIL * Rsource_FAIL")
        yield Step((rough_check("capacitor.fail", "Time constant of FAIL's rise", rise, "s"),), partial(_flag, rise))
    yield from capacitor_steps(predictor, "ADIM")


def _coupled(decays: dict[str, Window], dut: Dut) -> Outcomes:
    """PWMIN is low, so that IS may rest on its own resistors with nothing latching."""
    after = 8 * max(decay.high for decay in decays.values())
    dut.start(given(IS="open", PWMIN="low"), {"FB": Pulse(_FB_REST, _FB_REST + _FB_STEP, 2 * after)})
    rests = {pin: dut.fixture.voltage(pin, dut.rating(pin)).value for pin in decays} | {"FB": _FB_REST}
    waveforms = dut.fixture.capture(
        {pin: (rest - _FB_STEP / 4, rest + 1.25 * _FB_STEP) for pin, rest in rests.items()},
        before=after / 10,
        after=after,
        interval=min(decay.low for decay in decays.values()) / 50,
        trigger=Trigger("FB", _FB_REST + _FB_STEP / 2, rising=True),
        stimulus=partial(dut.fixture.fire, "FB"),
    )
    if not waveforms.triggered:
        raise dut.unseen("FB", _FB_REST, _FB_REST + _FB_STEP)
    yield from (time_constant(waveforms, pin, _FB_STEP / 2, from_peak=True) for pin in decays)


def _flag(rise: Window, dut: Dut) -> Outcomes:
    dut.start(given(FAIL="open"))
    waveforms = disable(dut, {"FAIL": dut.span("FAIL")}, 8 * rise.high, rise.low / 50)
    yield time_constant(waveforms, "FAIL", dut.high("FAIL") / 2)
