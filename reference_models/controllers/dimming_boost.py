"""A boost controller with one LED string, a dimming FET and a sense resistor: the BD9489F.

Section numbers are those of its datasheet.
"""

import math

from bdbench.reference_models.chip import blocks
from bdbench.reference_models.chip.boost_control import NEEDS, BoostControl
from bdbench.reference_models.circuit.linear import lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.controller import Controller, Device
from bdbench.reference_models.model import Model
from bdbench.reference_models.stages import boost

CATHODE = "LED_K"
OUTPUT_HOLD = ("hold", "hold_threshold", "hold_step", "sample_clocks")


class DimmingBoost(BoostControl):
    GATE = "GATE"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        model.circuit.node("CS_PEAK")
        for analog in (self.bias, self.rt, self.ss, self.fb, self.dimout):
            model.transistors(analog)
        for analog in (self.dimming_fet, self.gate, self.cs_peak):
            model.circuit.analog(analog)
        for logic in (self.wake, self.clock, self.start, self.sample):
            model.circuit.logic(logic)

    def wake(self, port: Port) -> None:
        """After STB falls the IC stays awake until its regulator has run down (3.2.2)."""
        running_down = port.flag("awake") and not self.read(port, "regulator_down")
        port.set("awake", blocks.is_powered(self.model, port) and bool(port.flag("stb") or running_down))

    def bias(self, port: Port) -> None:
        die, awake = self.die, port.flag("awake")
        on = awake and port.flag("stb")
        blocks.draw_supply(self.model, port, die["icc" if on else "standby_current"])
        droop = (die["reg_unloaded"] - die["reg_loaded"]) / value_of(self.read(port, "reg_load"))
        blocks.regulate(self.model, port, on, die["reg_unloaded"], droop)
        if not awake:
            port.resistor(self.regulator, GROUND, die["reg_off_resistance"])
        elif not on:
            blocks.current_sink(port, self.regulator, die["reg_discharge"])

    def rt(self, port: Port) -> None:
        if port.flag("rt_on"):
            port.flow(GROUND, "RT", blocks.rt_current(self.model, port))
        else:
            port.resistor("RT", GROUND, self.die["rt_off_resistance"])

    def clock(self, port: Port) -> None:
        port.set("rt_on", bool(port.flag("awake") and port.flag("action.RT") != "low"))
        blocks.set_clock(port, blocks.rt_frequency(self.model, port))

    def start(self, port: Port) -> None:
        """Soft start begins at the first PWM high, and FB follows SS until the LED current is reached (3.2.1)."""
        allowed = port.flag("awake") and port.flag("stb") and port.flag("action.SS") != "low"
        started = bool(allowed and (port.flag("pwm") or port.flag("started")))
        port.set("started", started)
        lit = started and (port.flag("lit") or (port.flag("pwm") and port["ISENSE"] > self.read(port, "reference")))
        port.set("lit", bool(lit))
        holding = port.flag("hold") and port.flag("kept")
        port.set("switching", bool(started and port.flag("action.GATE") != "low" and (port.flag("pwm") or holding)))

    def sample(self, port: Port) -> None:
        """At each fall of PWM, keep OVP and FB in steps of 0.1 V: rounded up until the LEDs are lit (2.8)."""
        rose = port.flag("pwm_rose")
        if not port.flag("started"):
            port.set("kept", None)
        if port.flag("pwm"):
            port.set("pwm_rose", port.now if rose is None else rose)
        elif rose is not None:
            port.set("pwm_rose", None)
            if not self.model.part.defines(*OUTPUT_HOLD):
                return
            too_short = port.now - rose < self.read(port, "sample_clocks") * port.flag("period")
            if port.flag("started") and not (too_short and port.flag("soft_start")):
                step = value_of(self.read(port, "hold_step"))
                to_step = math.floor if port.flag("lit") and not self.read(port, "over_voltage") else math.ceil
                port.set("kept", [to_step(value_of(port[pin]) / step) * step for pin in ("OVP", "FB")])

    def ss(self, port: Port) -> None:
        if port.flag("started"):
            blocks.current_source(port, "SS", -self.die["ss_current"], self.read(port, "rail"))
        else:
            port.resistor("SS", GROUND, self.die["ss_off_resistance"])

    def fb(self, port: Port) -> None:
        if not port.flag("started"):
            port.resistor("FB", GROUND, self.die["fb_off_resistance"])
            return
        if not (port.flag("lit") or port.flag("soft_start")):
            amps = (port["SS"] - port["FB"]) / blocks.HEADROOM_OHMS
        elif port.flag("pwm"):
            amps = (self.read(port, "reference") - port["ISENSE"]) * self.read(port, "transconductance")
        else:
            return
        source, sink = -self.die["fb_source_current"], self.die["fb_sink_current"]
        blocks.error_amplifier(port, "FB", amps, source, sink, self.read(port, "rail"))

    def dimout(self, port: Port) -> None:
        action = port.flag("action.DIMOUT")
        if port.flag("awake") and (action == "high" or (action != "low" and port.flag("pwm"))):
            port.drive("DIMOUT", port[self.regulator], self.die["dimout_source_resistance"])
        else:
            port.resistor("DIMOUT", GROUND, self.die["dimout_sink_resistance"])

    def dimming_fet(self, port: Port) -> None:
        """A source follower: it is what keeps ISENSE inside its rating when the string is shorted."""
        values, net = self.model.board.stage_values, self.model.net
        shunt = self.model.sense_node("ISENSE")
        source = port[shunt]
        drive = port[net("DIMOUT")] * self.model.gate_shares["DIMOUT"] - values["fet_threshold"]
        if self.model.is_broken("dimming_fet", "shorted"):
            port.resistor(CATHODE, shunt, values["fet_resistance"])
        elif drive > 0.0 and not self.model.is_broken("dimming_fet", "open"):
            channel = (port[CATHODE] - source) / values["fet_resistance"]
            port.flow(CATHODE, shunt, lower(upper(drive - source, 0.0) * values["fet_gain"], channel))

    def modulator(self, port: Port) -> boost.Modulator:
        """While PWM is low, bursts hold the output at the level that was kept."""
        feedback, stops = port["FB"], []
        if not port.flag("pwm"):
            kept_ovp, feedback = port.flag("kept")
            stops.append(kept_ovp)
        if not port.flag("soft_start"):
            feedback = lower(feedback, port["SS"])
        return self.modulate(port, feedback, stops, origin=port.flag("pwm_rose") or 0.0)

    def cs_peak(self, port: Port) -> None:
        port.drive("CS_PEAK", self.stage.sensed_peak(port), 1.0)


def attach(model: Model) -> None:
    DimmingBoost(model)


CONTROLLER = Controller(
    shipped="BD9489F",
    needs=(
        *NEEDS,
        *("VCC", "STB", "OVP", "SS", "PWM", "ADIM", "RT", "FB", "ISENSE", "DIMOUT", "GATE", "CS"),
        *("icc", "standby_current", "reg_unloaded", "reg_loaded", "reg_load", "reg_off_resistance", "reg_discharge"),
        *("rt_voltage", "rt_off_resistance", "hertz_ohms", "ss_current", "ss_off_resistance"),
        *("fb_source_current", "fb_sink_current", "transconductance", "reference", "rail", "fb_off_resistance"),
        *("dimout_source_resistance", "dimout_sink_resistance"),
        *("regulator_down", "over_voltage"),
        *("stb", "pwm", "soft_start", "shutdown_time", "full_adim", "runaway"),
    ),
    signals=("CS_PEAK", "rt_on"),
    nets=("VIN", "VOUT", CATHODE),
    stage=boost.KEYS | {"fet_threshold": "V", "fet_resistance": "Ω", "fet_gain": ""},
    devices=boost.DEVICES | {"dimming_fet": Device("The dimming FET", (CATHODE, "ISENSE"))},
    string=("VOUT", CATHODE),
    senses={"CS": "", "ISENSE": ""},
    led_sense="ISENSE",
    led_current="(reference - V_ISENSE) / Rsense_ISENSE",
    analog="ADIM",
    pwm="PWM",
    gates=("GATE", "DIMOUT"),
    output_sense="OVP",
    drives=blocks.DRIVES,
    loaded_shutdown="{C} * {R} * ln((reg_unloaded + reg_discharge * {R}) / (reg_uvlo_detect + reg_discharge * {R}))",
    features=(OUTPUT_HOLD,),
)
