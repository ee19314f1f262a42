"""What the running board shows that only this controller has, and how its stage is overloaded."""

from collections.abc import Iterator

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import GROUP
from bdbench.testplans.board.facts import Extra
from bdbench.testplans.board.strings import by_meter
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.controllers.current_sink_boost.channels import to_printed
from bdbench.testplans.dut import RUNNING, Dut, given
from bdbench.testplans.waveforms import Reading


def extras(predict: Predictor) -> Iterator[Extra]:
    lit = Check("board.lit", "Every channel is lit, and FAIL is open", GROUP, Behaviour(RUNNING, "Section 3.7.1"))
    yield Extra(lit, lambda dut: by_meter(dut, dut.predict.states(), RUNNING))
    yield Extra(Check("board.lowest_led", "The lowest LED pin", GROUP, predict("led_target"), "V"), _lowest_led)


def _lowest_led(dut: Dut) -> Reading:
    most = dut.predict("short_level").expected / 2
    pins = [dut.fixture.voltage(f"LED{channel}", most) for channel in lighting.channels(dut.predict)]
    lowest = min(pins, key=lambda reading: reading.value)
    driven = dut.predict.levels.get("LED_LV")
    return lowest * to_printed(dut, "LED_LV", driven) if driven else lowest


def sourcing(predict: Predictor) -> Conditions:
    return given(LED_LV="1.5 V", **{f"LED{lighting.channels(predict)[0]}": "0.5 V"})


def overload(predict: Predictor) -> dict[str, float]:
    """The most LED current, with LED_LV raised as far as the sinks then need."""
    vref = predict("full_vref").expected
    needed = predict.at({"VREF": vref})(f"reference * (1 + sink_resistance / R_{lighting.sense_pin(predict)})")
    return {"LED_LV": round(1.2 * needed.high, 2), "VREF": vref}
