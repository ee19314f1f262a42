"""A boost controller whose strings each end on an external PNP, and which regulates the lowest base: the BD9421F."""

from functools import partial, reduce

from bdbench.reference_models.chip import blocks
from bdbench.reference_models.chip.boost_control import NEEDS, BoostControl
from bdbench.reference_models.circuit.linear import Analog, clip, lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.controller import Controller, Device
from bdbench.reference_models.model import Model
from bdbench.reference_models.stages import boost

EMITTER = "LED_K{n}"
_SS_FARADS = 1e-6  # stands for the counter and converter that make the ramp
_SS_OHMS = 200.0
_DRIVER_GAIN = 100.0  # amps into BS per volt of error on CL: as good as endless, since VCL includes the error


class PnpBoost(BoostControl):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.channels = range(1, model.part.channels + 1)
        self.led_rows = {channel: _rows_of(model, channel) for channel in self.channels}
        model.circuit.node("SS", _SS_FARADS)
        for analog in (self.bias, self.rt, self.ss, self.fb, self.cs):
            model.transistors(analog)
        model.circuit.analog(self.gate)
        for channel in self.channels:
            model.transistors(partial(self.driver, channel))
            if channel in model.schematic.channels:
                model.circuit.analog(partial(self.pnp, channel))
        for logic in (self.wake, self.clock, self.latches, self.counter, self.start):
            model.circuit.logic(logic)

    def bases(self, port: Port) -> list[Analog]:
        """Of the channels that the loop heeds."""
        return [port[f"BS{channel}"] for channel in port.flag("working") or ()]

    def wake(self, port: Port) -> None:
        """After STB falls the IC stays awake until its regulator has run down."""
        running_down = port.flag("awake") and not self.read(port, "regulator_down")
        port.set("awake", blocks.is_powered(self.model, port) and bool(port.flag("stb") or running_down))

    def clock(self, port: Port) -> None:
        port.set("rt_on", bool(port.flag("awake") and port.flag("action.RT") != "low" and not port.flag("all_latched")))
        blocks.set_clock(port, blocks.rt_frequency(self.model, port))

    def latches(self, port: Port) -> None:
        latched = [n for n in self.channels if port.flag(f"action.DRIVER{n}") == "low"]
        working = tuple(n for n in self.channels if n not in latched and not port.flag(f"unused{n}"))
        port.set("working", working)
        port.set("all_latched", bool(latched and not working))
        on = port.flag("awake") and port.flag("pwm") and port.flag("action.DRIVERS") != "low"
        for channel in self.channels:
            port.set(f"latched{channel}", channel in latched)
            port.set(f"driving{channel}", bool(on and channel in working))

    def counter(self, port: Port) -> None:
        """One counter serves the channels that fail within one mask. After it latches them, it waits for a PWM edge."""
        phases = {channel: _phases(port, rows) for channel, rows in self.led_rows.items()}
        taken_by = port.flag("counter_taken_by") or ()
        edge = port.flag("pwm") and not port.flag("pwm_before")
        if any("counting" in phases[n] for n in self.channels):
            taken_by = taken_by or tuple(n for n in self.channels if phases[n] & {"masked", "counting"})
        elif edge or not any("tripped" in phases[n] for n in taken_by):
            taken_by = ()
        port.set("counter_taken_by", taken_by)
        port.set("pwm_before", port.flag("pwm"))
        for n in self.channels:
            port.set(f"served{n}", (n in taken_by or not taken_by) and not port.flag(f"unused{n}"))

    def start(self, port: Port) -> None:
        """Soft start begins at the first PWM high, and FB follows SS until the LED current is reached."""
        enabled = port.flag("awake") and port.flag("stb") and not port.flag("all_latched")
        started = enabled and port.flag("action.SS") != "low" and (port.flag("pwm") or port.flag("started"))
        port.set("started", bool(started))
        port.set("switching", bool(enabled and port.flag("pwm") and port.flag("action.N") != "low"))
        if not started:
            port.set("lit", False)
        elif port.flag("pwm") and not port.flag("lit"):
            port.set("lit", all(base > self.read(port, "bs_target") for base in self.bases(port)))

    def bias(self, port: Port) -> None:
        die, on = self.die, port.flag("awake") and port.flag("stb")
        amps = die["icc" if on else "standby_current"]
        blocks.draw_supply(self.model, port, amps)
        blocks.regulate(self.model, port, on, die["reg_voltage"], die["reg_resistance"])
        if not on:
            port.resistor(self.regulator, GROUND, die["reg_discharge"])

    def rt(self, port: Port) -> None:
        if port.flag("rt_on"):
            port.flow(GROUND, "RT", blocks.rt_current(self.model, port))
        else:
            port.resistor("RT", GROUND, self.die["rt_off_resistance"])

    def ss(self, port: Port) -> None:
        if port.flag("started"):
            end, clocks = (value_of(self.read(port, name)) for name in ("ss_end", "soft_start_clocks"))
            blocks.current_source(port, "SS", _SS_FARADS * end / (clocks * port.flag("period")), 1.1 * end)
        else:
            port.resistor("SS", GROUND, _SS_OHMS)

    def fb(self, port: Port) -> None:
        if not port.flag("started"):
            port.resistor("FB", GROUND, self.die["fb_off_resistance"])
            return
        if not (port.flag("lit") or port.flag("soft_start")):
            amps = (port["SS"] - port["FB"]) / blocks.HEADROOM_OHMS
        else:
            bases = self.bases(port) if port.flag("pwm") else []
            if not bases:
                return
            amps = (self.read(port, "bs_target") - reduce(lower, bases)) * self.read(port, "transconductance")
        source, sink = -self.die["fb_source_current"], self.die["fb_sink_current"]
        blocks.error_amplifier(port, "FB", amps, source, sink, self.read(port, "rail"))

    def cs(self, port: Port) -> None:
        if port.flag("awake"):
            blocks.current_source(port, "CS", self.die["cs_current"], self.read(port, "rail"))

    def driver(self, channel: int, port: Port) -> None:
        base = f"BS{channel}"
        if port.flag(f"driving{channel}"):
            wanted = (self.read(port, "reference") - port[f"CL{channel}"]) * _DRIVER_GAIN
            port.flow(base, GROUND, clip(wanted, 0.0, port[base] / self.die["bs_resistance"]))
        elif port.flag(f"latched{channel}") and self.die["latched_pull_up"]:
            blocks.current_source(port, base, self.die["latched_pull_up"], self.die["latched_level"])

    def pnp(self, channel: int, port: Port) -> None:
        values = self.model.board.stage_values
        emitter, base = self.model.net(EMITTER.format(n=channel)), self.model.net(f"BS{channel}")
        collector = self.model.sense_node(f"CL{channel}")
        forward = port[emitter] - port[base] - values["pnp_drop"]
        if self.model.is_broken(f"pnp{channel}", "shorted"):
            port.resistor(emitter, collector, values["pnp_resistance"])
        elif forward > 0.0 and not self.model.is_broken(f"pnp{channel}", "open"):
            amps = forward / values["pnp_base_resistance"]
            saturated = upper(port[emitter] - port[collector], 0.0) / values["pnp_resistance"]
            port.flow(emitter, base, amps)
            port.flow(emitter, collector, lower(amps * values["pnp_gain"], saturated))


def _rows_of(model: Model, channel: int) -> list[str]:
    pins = f"BS{channel}", f"CL{channel}"
    return [row.id for row in model.part.protections.values() if row.pin in pins]


def _phases(port: Port, rows: list[str]) -> set[str]:
    return {(port.flag(f"{row}.phase") or ("idle",))[0] for row in rows}


def attach(model: Model) -> None:
    PnpBoost(model)


CONTROLLER = Controller(
    shipped="BD9421F",
    needs=(
        *NEEDS,
        *("VCC", "STB", "OVP", "PWM", "VREF", "RT", "FB", "N", "CS", "BS{n}", "CL{n}"),
        *(
            "icc",
            "standby_current",
            "reg_voltage",
            "reg_resistance",
            "reg_discharge",
            "regulator_down",
            "shutdown_time",
        ),
        *("rt_voltage", "rt_off_resistance", "hertz_ohms", "ss_end", "soft_start_clocks", "cs_current"),
        *("fb_source_current", "fb_sink_current", "transconductance", "reference", "bs_target", "bs_resistance"),
        *("rail", "fb_off_resistance", "latched_pull_up", "latched_level", "shutdown_time"),
        *("stb", "pwm", "soft_start", "unused{n}", "unused_level", "full_vref"),
    ),
    signals=("SS", "rt_on", "served{n}", "latched{n}"),
    nets=("VIN", "VOUT", EMITTER),
    stage=boost.KEYS | {"pnp_gain": "", "pnp_drop": "V", "pnp_base_resistance": "Ω", "pnp_resistance": "Ω"},
    devices=boost.DEVICES | {"pnp{n}": Device("The PNP of channel {n}", (EMITTER, "CL{n}"))},
    string=("VOUT", EMITTER),
    senses={"CS": "", "CL{n}": ""},
    led_sense="CL{n}",
    led_current="reference / Rsense_CL{n}",
    analog="VREF",
    pwm="PWM",
    gates=("N",),
    output_sense="OVP",
    bias={"CS": "cs_current"},
    drives=blocks.DRIVES,
    loaded_shutdown="{C} / (1 / reg_discharge + 1 / {R}) * ln(reg_voltage / reg_uvlo_detect)",
    actions=("SS", "DRIVERS", "DRIVER{n}"),
)
