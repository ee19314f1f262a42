"""How a sweep dims the LEDs, and how it predicts and reads their current and voltage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.controller import Controller
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.led_current import sense_ohms
from bdbench.testplans.controllers.dual_mode_buck.running_board import read_string
from bdbench.testplans.dut import Dut
from bdbench.testplans.waveforms import Reading

Mean = Callable[[str, float], Reading]  # of a net, up to so many volts, over whole periods of any dimming


@dataclass(frozen=True)
class Lighting:
    design: Controller

    @property
    def analog(self) -> str:
        return self.design.analog

    def currents(self, predict: Predictor) -> dict[str, Window]:
        """Each string's current, by the net on its sense resistor."""
        currents = {}
        for channel in lighting.channels(predict):
            net, _ = lighting.shunt(predict, channel)
            currents[net] = lighting.led_current(predict, channel)
        return currents

    def current(self, predict: Predictor) -> Window:
        return lighting.total_current(predict)

    def volts(self, predict: Predictor) -> Window:
        """What the stage delivers."""
        return lighting.string_voltage(predict) if self.design.is_buck else lighting.output_voltage(predict)

    def read_volts(self, dut: Dut) -> Reading:
        if not self.design.is_buck:
            return dut.fixture.voltage(OUTPUT_RAIL, 1.1 * self.volts(dut.predict).high)
        most = 1.1 * dut.predict.levels[INPUT_RAIL]
        return dut.fixture.voltage(INPUT_RAIL, most) - dut.fixture.voltage(OUTPUT_RAIL, most)

    def read_current(self, dut: Dut, mean: Mean) -> Reading:
        """The current of all strings together, from the volts on their sense resistors."""
        if self.design.is_buck:
            return read_string(dut)[1]
        amps = []
        for channel in lighting.channels(dut.predict):
            net, ohms = lighting.shunt(dut.predict, channel)
            most = 1.3 * lighting.led_current(dut.predict, channel).high * ohms.expected + 0.01
            amps.append(mean(net, most) / sense_ohms(dut, lighting.shunt_term(dut.predict, channel)))
        return reduce(add, amps)
