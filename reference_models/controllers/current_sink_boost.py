"""A boost controller that regulates the lowest of several current sinks inside the IC: the BD9397EFV.

Section and pin numbers are those of its datasheet.
"""

import math
from functools import partial, reduce

from bdbench.reference_models.chip import blocks
from bdbench.reference_models.chip.boost_control import NEEDS, BoostControl
from bdbench.reference_models.circuit.linear import Analog, lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.controller import Controller
from bdbench.reference_models.model import Model
from bdbench.reference_models.stages import boost

# These shape the model, and the printed figures include their effect.
_SINK_GAIN = 1e3  # amps per volt of error on S
_SINK_BLEED = 1e-3  # it can pull S down too: with a large resistor there, it would otherwise rest on a kink
_AMPLIFIER_OHMS = 2e6  # keeps the loop's gain finite on a board that has lost its compensation
_BALANCED_VOLTS = 1.0  # the FB at which that adds no offset
_LAG_FARADS = 1e-9
_DIODE_OHMS = 10.0
_TEN_TO_NINETY = math.log(9)  # time constants


class CurrentSinkBoost(BoostControl):
    BURST_BAND = 0.05

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.channels = range(1, model.part.channels + 1)
        for analog in (self.bias, self.rt, self.ss, self.fb, self.fail, self.lowest_led):
            model.transistors(analog)
        model.circuit.analog(self.gate)
        for logic in (self.wake, self.clock, self.start, self.short_mask):
            model.circuit.logic(logic)
        for channel in self.channels:
            model.circuit.node(f"S{channel}.wanted", _LAG_FARADS)
            model.circuit.analog(partial(self.lag, channel))
            model.transistors(partial(self.sink, channel))

    def lit(self, port: Port) -> list[Analog]:
        """The LED pins of the channels that are on."""
        return [port[f"LED{channel}"] for channel in self.channels if port.flag(f"lit{channel}")]

    def wake(self, port: Port) -> None:
        port.set("awake", bool(port.flag("stb") and port.flag("vcc_good")))

    def start(self, port: Port) -> None:
        """Soft start needs no PWM; after it, N runs only while some channel is on (pins 8 and 33, and 3.2.2)."""
        awake = bool(port.flag("awake"))
        started = awake and port.flag("action.SS") != "low"
        port.set("started", started)
        lit = [awake and port.flag(f"pwm{n}") and port.flag(f"action.S{n}") != "low" for n in self.channels]
        for channel, on in zip(self.channels, lit, strict=True):
            port.set(f"lit{channel}", bool(on))
        port.set("charging", started and not any(lit) and not port.flag("soft_start"))
        port.set("switching", started and port.flag("action.N") != "low" and (any(lit) or port.flag("charging")))

    def short_mask(self, port: Port) -> None:
        port.set("one_under_mask", any(volts < self.die["short_mask"] for volts in self.lit(port)))

    def bias(self, port: Port) -> None:
        die, on = self.die, port.flag("awake")
        amps = die["icc" if port.flag("stb") else "standby_current"]
        blocks.draw_supply(self.model, port, amps)
        blocks.regulate(self.model, port, on, die["reg_voltage"], die["reg_resistance"])
        if not on:
            port.resistor(self.regulator, GROUND, die["reg_off_resistance"])

    def rt(self, port: Port) -> None:
        if port.flag("awake"):
            port.flow(GROUND, "RT", blocks.rt_current(self.model, port))

    def clock(self, port: Port) -> None:
        if port.flag("awake"):
            blocks.set_clock(port, blocks.rt_frequency(self.model, port))

    def ss(self, port: Port) -> None:
        if port.flag("started"):
            blocks.current_source(port, "SS", -self.die["ss_current"], self.read(port, "rail"))
        else:
            port.resistor("SS", GROUND, self.die["ss_off_resistance"])

    def fb(self, port: Port) -> None:
        """It follows the lowest lit channel; or, with none, OVP during soft start (3.4.7), and then nothing."""
        if not port.flag("started"):
            port.resistor("FB", GROUND, self.die["fb_off_resistance"])
            return
        lit = self.lit(port)
        if lit:
            error = self.read(port, "led_target") - reduce(lower, lit)
        elif port.flag("charging"):
            port.resistor("OVP", GROUND, value_of(self.read(port, "ovp_feedback_ohms")))
            error = self.read(port, "ovp_target") - port["OVP"]
        else:
            return
        top = self.read(port, "fb_top") if port.flag("soft_start") else port["SS"]
        source, sink = -self.die["fb_source_current"], self.die["fb_sink_current"]
        amps = error * self.read(port, "transconductance") - (port["FB"] - _BALANCED_VOLTS) / _AMPLIFIER_OHMS
        blocks.error_amplifier(port, "FB", amps, source, sink, top)

    def fail(self, port: Port) -> None:
        if port.flag("action.FAIL") == "low":
            port.resistor("FAIL", GROUND, value_of(self.read(port, "fail_resistance")))

    def lag(self, channel: int, port: Port) -> None:
        """The LED current's edges are taken as first-order, and their times as 10 % to 90 %."""
        on = port.flag(f"lit{channel}")
        ohms = self.die["rise_time" if on else "fall_time"] / _TEN_TO_NINETY / _LAG_FARADS
        port.drive(f"S{channel}.wanted", self.read(port, "reference") if on else 0.0, ohms)

    def sink(self, channel: int, port: Port) -> None:
        led, sense = f"LED{channel}", f"S{channel}"
        wanted = (port[f"{sense}.wanted"] - port[sense]) * _SINK_GAIN
        most = (port[led] - port[sense]) / self.read(port, "sink_resistance")
        if wanted < 0.0:
            port.flow(GROUND, sense, upper(wanted, -_SINK_BLEED))
            wanted = 0.0
        port.flow(led, sense, lower(wanted, most))

    def lowest_led(self, port: Port) -> None:
        """M_DET: a pull-up, and two diodes to each LED pin. Their drops rise in even steps from channel 1's."""
        die = self.die
        if not port.flag("awake"):
            port.resistor("M_DET", GROUND, die["m_det_pull_up"])
            return
        port.drive("M_DET", die["reg_voltage"], die["m_det_pull_up"])
        knee = die["diode_voltage"] - _DIODE_OHMS * (die["reg_voltage"] - die["diode_voltage"]) / die["m_det_pull_up"]
        for channel in self.channels:
            drop = knee + die["diode_offset"] * (channel - 1) / max(1, len(self.channels) - 1)
            port.flow("M_DET", f"LED{channel}", upper(port["M_DET"] - port[f"LED{channel}"] - drop, 0.0) / _DIODE_OHMS)

    def gate_high(self, port: Port) -> Analog:
        """While the regulator is up the swing is a constant, which spares the solver a product with the duty."""
        return lower(port[self.regulator], self.die["reg_voltage"] - self.die["gate_drop"])


def attach(model: Model) -> None:
    CurrentSinkBoost(model)


CONTROLLER = Controller(
    shipped="BD9397EFV",
    needs=(
        *NEEDS,
        *("VCC", "STB", "FAIL", "FAIL_MODE", "FAIL_RST", "N", "CS", "OVP", "M_DET", "SS", "FB", "RT"),
        *("VREF", "LED_LV", "LSP", "LED{n}", "S{n}", "PWM{n}", "stb", "vcc_good", "soft_start", "pwm{n}"),
        *("icc", "standby_current", "reg_voltage", "reg_resistance", "rt_voltage", "hertz_ohms"),
        *("ss_current", "rail", "fb_top", "fb_source_current", "fb_sink_current", "transconductance"),
        *("led_target", "ovp_target", "ovp_feedback_ohms", "reference", "rise_time", "fall_time", "sink_resistance"),
        *("short_mask", "short_detect", "short_lsp", "least_lsp", "short_tolerance", "full_vref", "fail_resistance"),
        *("m_det_pull_up", "diode_voltage", "diode_offset", "vcc_uvlo_release", "vcc_uvlo_hysteresis"),
        *("reg_off_resistance", "ss_off_resistance", "fb_off_resistance", "gate_drop"),
    ),
    signals=("one_under_mask",),
    nets=("VIN", "VOUT"),
    stage=boost.KEYS,
    devices=boost.DEVICES,
    string=("VOUT", "LED{n}"),
    senses={"CS": ""},
    led_sense="S{n}",
    led_current="reference / R_S{n}",
    analog="VREF",
    pwm="PWM{n}",
    gates=("N",),
    output_sense="OVP",
    flags=("FAIL",),
    drives=blocks.DRIVES,
    idle={"PWM{n}": "low"},
)
