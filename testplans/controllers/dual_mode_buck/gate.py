"""The loopbacks that keep the IC switching with VIN off, and how OUT is looked at in any mode."""

from collections.abc import Iterator, Mapping

import numpy as np

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Test
from bdbench.testplans.checks import Check
from bdbench.testplans.dut import NEARLY_STEADY, RUNNING, Dut, given
from bdbench.testplans.electrical import gets_above, median, parameter_check
from bdbench.testplans.fixture import BoardError, Drive, Level, Loopback, Pulse, Trigger
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.waveforms import Reading, Waveforms

STEP = Loopback(0.1, 20e-9)  # on CS, a shorted inductor; on ZT, an edge inside the blanking
RAMP = Loopback(0.1, 5e-6)  # on CS, an inductor
QUICK = Loopback(0.3, 0.3e-6)  # on ZT, an edge just after the blanking
SLOW = Loopback(0.3, 1.5e-6)  # on ZT, an off-time of 5 µs
STOPPED = "stopped"
_LOOKS = 3


QR, PWM_LOW = given(SEL="high"), given(PWM="low")


def row_plans(predictor: Predictor) -> Iterator[RowPlan]:
    return (RowPlan.under(predictor, row) for row in predictor.part.protections.values())


def reading_of(predictor: Predictor, key: str) -> Check:
    return parameter_check(key, predictor.part.parameters[key], Test(method="own", pin="OUT"))


def adim_for(predict: Predictor, share: float) -> Level:
    """Puts the CS level at this share of where a loopback takes CS."""
    top = RAMP.share * predict(predict.part.outputs["OUT"].high).expected
    return Level(round(share * top / predict.at({"ADIM": 1.0})("qr_level").expected, 3))


def longest_cycle(dut: Dut) -> float:
    return dut.predict("max_on_time + zt_timeout").high


def pulses_in(dut: Dut, waveforms: Waveforms) -> list[tuple[Reading, Reading]]:
    """The rise and the fall of each whole pulse of OUT."""
    rises, falls = (waveforms.edges("OUT", dut.high("OUT") / 2, rising) for rising in (True, False))
    falls = [fall for fall in falls if rises and fall.value > rises[0].value]
    return list(zip(rises, falls, strict=False))


def look(dut: Dut, cycles: float = 6, interval: float = 50e-9) -> Waveforms:
    return dut.fixture.capture({"OUT": dut.span("OUT")}, after=cycles * longest_cycle(dut), interval=interval)


def is_up(dut: Dut, waveforms: Waveforms, start: float, stop: float) -> bool:
    """Whether OUT is high at any moment between two times."""
    return gets_above(waveforms, "OUT", dut.high("OUT") / 2, start, stop)


def out_state(dut: Dut, waveforms: Waveforms, start: float, stop: float) -> str:
    """Switching means that it goes on: a restart that trips again gives a burst, and counts as low."""
    last = max(start, stop - longest_cycle(dut))
    if not is_up(dut, waveforms, last, stop):
        return "low"
    half = dut.high("OUT") / 2
    falls = waveforms.edge("OUT", half, rising=False, after=last)
    if median(waveforms, "OUT", last, stop) > half and not (falls and falls.value <= stop):
        return "high"
    return "switching" if is_up(dut, waveforms, start, min(stop, start + longest_cycle(dut))) else "low"


def states(dut: Dut) -> dict[str, str]:
    waveforms = look(dut)
    return {
        "OUT": out_state(dut, waveforms, 0.0, waveforms.stop),
        "FAILB": "high" if dut.shows("FAILB", "high") else "low",
    }


def verdict(dut: Dut, expected: Mapping[str, str] | None = None, word: str = RUNNING) -> str:
    """As `Dut.verdict`, for a cycle of any length."""
    wanted = expected or dut.predict.states()
    return ", ".join(f"{name} {state}" for name, state in states(dut).items() if state != wanted[name]) or word


def pwm_pulse(dut: Dut, width: float) -> dict[str, Drive]:
    return {"PWM": Pulse(0.0, dut.part.level("PWM", "high").value, width)}


def burst(
    dut: Dut, nets: Mapping[str, tuple[float, float]], after: float, interval: float, times: int = 1
) -> Waveforms:
    """Fires the PWM pulse that is ready, and captures from its first rise."""
    high = dut.part.level("PWM", "high").value

    def fire() -> None:
        for _ in range(times):
            dut.fixture.fire("PWM")

    waveforms = dut.fixture.capture(
        {"PWM": (-0.5, high + 0.5), **nets},
        before=after / 10,
        after=after,
        interval=interval,
        trigger=Trigger("PWM", high / 2, rising=True),
        stimulus=fire,
    )
    if not waveforms.triggered:
        raise dut.unseen("PWM", 0.0, high)
    return waveforms


def between_gaps(dut: Dut, spans: Mapping[str, tuple[float, float]], after: float) -> Waveforms:
    """Captures the running stage. Where PWM has to have gaps, it looks again if it has met one."""
    for _ in range(_LOOKS):
        waveforms = dut.fixture.capture(spans, after=after, interval=after / 4000)
        rises = [rise.value for rise in waveforms.edges("OUT", dut.high("OUT") / 2, rising=True)]
        spacings = np.diff([0.0, *rises, waveforms.stop])
        if not (dut.must_dim and spacings.max() > 1.5 * np.median(spacings)):
            break
        dut.fixture.wait(0.3 / NEARLY_STEADY.frequency)  # the bench's own pace may keep step with the gaps
    return waveforms


def at_least(count: int, dut: Dut, waveforms: Waveforms) -> list[tuple[Reading, Reading]]:
    pulses = pulses_in(dut, waveforms)
    if len(pulses) < count:
        raise BoardError(f"OUT gave {len(pulses)} whole pulses in {waveforms.stop:.3g} s, not {count} or more")
    return pulses
