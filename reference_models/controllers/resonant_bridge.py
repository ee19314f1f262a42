"""A two-phase gate driver that regulates a resonant stage by its frequency: the BD94121F.

PIN.n names a paragraph of its datasheet's pin descriptions.
"""

from functools import partial

from bdbench.reference_models.chip import blocks
from bdbench.reference_models.circuit.linear import Analog, clip, held, lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.controller import Controller
from bdbench.reference_models.formula import formula
from bdbench.reference_models.model import Model
from bdbench.reference_models.stages import half_bridge

CATHODE = "LED_K"
GATES = ("N1", "N2")
_SUBSTRATE_VOLTS, _SUBSTRATE_OHMS = 0.2, 1.0
_SLOWEST, _FASTEST = 5e3, 1e6
# The frequency has a node of its own: the solver scales its margins by the steepest slope, and RT's is very steep.
_CONTROL, _HERTZ_PER_VOLT = "oscillator_control", 100e3
_RESAMPLE = 4e-3  # seconds between looks at a frequency that is on the move


class ResonantBridge:
    def __init__(self, model: Model) -> None:
        self.model, self.die = model, model.die
        self.stage = half_bridge.HalfBridge(model)
        self._hertz, self._moving_until = 0.0, 0.0
        model.circuit.node(_CONTROL)
        for analog in (self.bias, self.rt, self.ss, self.fb, self.sense, self.pwmcmp, self.adim, self.fail):
            model.transistors(analog)
        for analog in (self.oscillator, self.bridge, self.substrate):
            model.circuit.analog(analog)
        for pin in GATES:
            model.circuit.analog(partial(self.gate, pin))
        for logic in (self.wake, self.clock):
            model.circuit.logic(logic)

    def read(self, port: Port, name: str, /, **given: Analog) -> Analog:
        """A name of the part file. `given` replaces those that its formula would work out from the board."""
        if name in given:
            return given[name]
        text = self.model.part.formulas.get(name)
        number: Analog = (
            formula(text)(lambda term: self.read(port, term, **given)) if text else self.model.read(port, name)
        )
        return number

    def wake(self, port: Port) -> None:
        awake = bool(port.flag("stb") and blocks.is_powered(self.model, port))
        port.set("awake", awake)
        port.set("started", awake and port.flag("action.SS") != "low")

    def bias(self, port: Port) -> None:
        amps = self.die["icc" if port.flag("awake") else "standby_current"]
        blocks.draw_supply(self.model, port, amps)

    def rt_current(self, port: Port) -> Analog:
        """It sinks too, since a high FB feeds the pin."""
        most = self.die["rt_source_limit"]
        return clip((self.die["rt_voltage"] - port["RT"]) / blocks.RT_OHMS, -most, most)

    def rt(self, port: Port) -> None:
        if port.flag("awake"):
            port.flow(GROUND, "RT", self.rt_current(port))
        else:
            port.resistor("RT", GROUND, self.die["rt_off_resistance"])

    def oscillator(self, port: Port) -> None:
        """From what RT sources. FB's part is taken about its printed centre, as the spread of VRT would swamp it."""
        model = self.model
        amps, shift = self.rt_current(port), port[model.net("FB")] - self.read(port, "fb_centre")
        siemens = 1 / model.term("Rtop_RT") if model.reaches_board(port, "RT") else 0.0
        amps -= (port[model.net("RT")] - port[model.net("FB")]) * siemens
        basic = amps / self.die["rt_voltage"] * self.read(port, "hertz_ohms")
        port.drive(_CONTROL, (basic - shift * siemens * self.read(port, "fb_slope")) / _HERTZ_PER_VOLT, 1.0)

    def frequency(self, port: Port) -> Analog:
        return self.read(port, "frequency", straight=clip(port[_CONTROL] * _HERTZ_PER_VOLT, _SLOWEST, _FASTEST))

    def clock(self, port: Port) -> None:
        """A sweep is sampled, at intervals and at each fault, since following it exactly would cost many events."""
        for row in self.model.part.protections:
            port.flag(f"{row}.over")
        if not port.flag("awake"):
            port.set("period", 1 / _SLOWEST)
            return
        hertz = self.frequency(port)
        if abs(value_of(hertz) - self._hertz) > 1e-5 * self._hertz:
            self._hertz, self._moving_until = value_of(hertz), port.now + _RESAMPLE
        port.set("period", 1 / (self._hertz * (1 + (port.flag("wander") or 0.0))))
        if port.reached(self._moving_until):
            held(hertz, 1e-4)
        else:
            port.conditions.clear()

    def ss(self, port: Port) -> None:
        if port.flag("started"):
            blocks.current_source(port, "SS", self.die["ss_current"], self.read(port, "rail"))
        else:
            port.resistor("SS", GROUND, self.die["ss_off_resistance"])

    def fb(self, port: Port) -> None:
        """The IS amplifier raises FB for more current; the VS amplifier overrules it (PIN.5 to PIN.7)."""
        if not port.flag("started"):
            port.resistor("FB", GROUND, self.die["fb_off_resistance"])
            return
        gain = self.die["transconductance"]
        limit = self.die["fb_current"]
        amps = lower((self.read(port, "reference") - port["IS"]) * gain, limit)
        amps -= upper((port["VS"] - self.die["vs_threshold"]) * gain, 0.0)
        most, least = (
            (self.read(port, end) - port["FB"]) / blocks.HEADROOM_OHMS for end in ("fb_ceiling", "fb_bottom")
        )
        port.flow(GROUND, "FB", clip(upper(lower(amps, most), least), -limit, limit))

    def sense(self, port: Port) -> None:
        """Between bursts IS is lifted, so that the next one starts from a high frequency (PIN.6)."""
        for pin, key in (("IS", "is_current_1" if port.flag("pwm") else "is_current_2"), ("VS", "vs_current")):
            if port.flag("awake"):
                blocks.current_source(port, pin, self.die[key], self.read(port, "rail"))

    def substrate(self, port: Port) -> None:
        """FB, IS and VS pull each other down through their capacitors, until these junctions take the charge.

        They need no supply.
        """
        for pin in ("FB", "IS", "VS"):
            port.flow(GROUND, pin, upper((-_SUBSTRATE_VOLTS - port[pin]) / _SUBSTRATE_OHMS, 0.0))

    def pwmcmp(self, port: Port) -> None:
        if port.flag("awake") and port.flag("pwm"):
            blocks.current_source(port, "PWMCMP", self.die["pwmcmp_current"], self.read(port, "rail"))
        else:
            blocks.current_sink(port, "PWMCMP", self.die["pwmcmp_current"])

    def adim(self, port: Port) -> None:
        """An input in DC mode; otherwise the buffered PWM2DC pulses, behind a resistor (PIN.11, PIN.15)."""
        if port.flag("dc_mode"):
            port.flow("ADIM", GROUND, self.read(port, "adim_current"))
        else:
            high = port.flag("awake") and port.flag("pulse")
            port.drive("ADIM", self.read(port, "pwm2dc_swing") if high else 0.0, self.die["pwm2dc_resistance"])

    def fail(self, port: Port) -> None:
        if port.flag("awake") and port.flag("action.FAIL") != "high":
            port.resistor("FAIL", GROUND, self.die["fail_resistance"])

    def share(self, port: Port, pin: str) -> Analog:
        """Of the maximum duty, as PWMCMP sets it (PIN.8)."""
        running = port.flag("awake") and port.flag(f"action.{pin}") != "low"
        return self.read(port, "duty_share") if running else 0.0

    def gate(self, pin: str, port: Port) -> None:
        period, share = port.flag("period") or 1.0, self.share(port, pin)
        duty = share * self.read(port, "duty", period=period)
        source, sink = (self.die[f"{pin.lower()}_{side}_resistance"] for side in ("source", "sink"))
        blocks.gate_driver(port, pin, port["VCC"], duty, source, sink, period, GATES.index(pin) * period / 2)
        blocks.charge_gate(self.model, port, pin, duty, period)

    def bridge(self, port: Port) -> None:
        """With one switch idle, the tank's capacitor blocks the other."""
        if self.stage.is_fed(port) and all(self.model.drives_gate(port, pin) for pin in GATES):
            share = lower(*(self.share(port, pin) for pin in GATES))
            self.stage.run(port, self.frequency(port) if share > 0.0 else _FASTEST, share)
        else:
            self.stage.run(port, _FASTEST, 0.0)


def attach(model: Model) -> None:
    ResonantBridge(model)


CONTROLLER = Controller(
    shipped="BD94121F",
    needs=(
        *blocks.NEEDS,
        *("transconductance", "fb_current", "rt_off_resistance", "ss_off_resistance", "fb_off_resistance"),
        *("VCC", "STB", "RT", "FB", "IS", "VS", "PWMCMP", "PWMIN", "ADIM", "SS", "FAIL", "PWM2DC", *GATES),
        *("icc", "standby_current", "rt_voltage", "hertz_ohms", "fb_centre", "fb_slope", "straight", "duty", "period"),
        *("ss_current", "rail", "reference", "vs_threshold", "fb_ceiling", "fb_bottom", "fail_resistance"),
        *("is_current_1", "is_current_2", "vs_current", "pwmcmp_current", "duty_share", "adim_current"),
        *("pwm2dc_pull_down", "pwm2dc_swing", "pwm2dc_resistance", "pwm2dc_threshold", "pwm2dc_select"),
        *("n1_source_resistance", "n1_sink_resistance", "n2_source_resistance", "n2_sink_resistance"),
        *("min_frequency", "printed_rt", "printed_adj", "fb_top", "pwmin_threshold", "dead_time", "sd_on_time"),
        *("adim_current_1", "adim_current_2", "pwm2dc_current", "stb", "pwm", "pulse", "dc_mode"),
    ),
    signals=(),
    nets=("VIN", "VOUT", CATHODE),
    stage=half_bridge.KEYS,
    devices=half_bridge.DEVICES,
    string=("VOUT", CATHODE),
    senses={"IS": CATHODE},
    led_sense="IS",
    led_current="(reference - V_IS) / Rsense_IS",
    analog="ADIM",
    pwm="PWMIN",
    gates=GATES,
    output_sense="VS",
    drives=blocks.DRIVES,
    pull_downs={"PWM2DC": "pwm2dc_pull_down"},
    in_the_loop=("VS",),
    mode_pins=("PWM2DC",),
    flags=("FAIL",),
    bias={"IS": "is_current_1", "VS": "vs_current", "ADIM": "-adim_current_1"},
)
