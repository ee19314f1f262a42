"""A buck controller for one LED string, quasi-resonant (QR) or continuous (CCM) by its SEL pin: the BD94062F.

Pin numbers refer to the pin descriptions of its datasheet.
"""

import math
from typing import NamedTuple

from bdbench.reference_models.chip import blocks
from bdbench.reference_models.circuit.linear import Analog, clip, held, lower, upper, value_of
from bdbench.reference_models.circuit.port import GROUND, Port, Ripple
from bdbench.reference_models.controller import Controller
from bdbench.reference_models.model import Model
from bdbench.reference_models.stages import buck

_OVERSHOOT = 1e-3  # volts by which a looped-back CS passes the level at which the gate falls
_OPEN_OHMS = 1e9
_DUTY, _CS_MEAN, _HELD_DUTY = "OUT.duty", "CS.mean", "QRCOMP.duty"


class _Timing(NamedTuple):
    """Of a QR cycle with no power stage: CS and ZT are steady, or looped back from OUT."""

    on: float
    period: float
    blanked: float
    peak: float
    zt_early: bool


def _charged(start: float, top: float, seconds: float, lag: float) -> float:
    return top + (start - top) * math.exp(-seconds / lag)


class DualModeBuck:
    def __init__(self, model: Model) -> None:
        self.model, self.die = model, model.die
        self.regulator = str(model.part.regulator)
        self.stage = buck.Buck(model, "CS")
        self.zt_ohms = model.term("Rsource_ZT", _OPEN_OHMS)
        blocks.add_regulator(model)
        for node in ("CS_PEAK", "CS_BLANKED", _CS_MEAN, _DUTY):
            model.circuit.node(node)
        model.circuit.node(_HELD_DUTY, self.die["qrcomp_lag"])
        for analog in (self.bias, self.rt, self.fb, self.qrcomp, self.failb):
            model.transistors(analog)
        model.circuit.analog(self.gate)
        for logic in (self.wake, self.clock, self.dim, self.start, self.time_cycle, self.zt, self.fail):
            model.circuit.logic(logic)

    def read(self, port: Port, name: str) -> Analog:
        number: Analog = self.model.read(port, name)
        return number

    def wake(self, port: Port) -> None:
        port.set("awake", blocks.is_powered(self.model, port))
        port.set("live", self.stage.is_live(port) and self.model.drives_gate(port, "OUT"))
        port.set("cs_looped", self.loopback(port, "CS") is not None)

    def loopback(self, port: Port, pin: str) -> tuple[float, float] | None:
        """The volts that the fixture takes this pin towards while OUT is high, and its time constant."""
        loop = (port.flag("loopbacks") or {}).get(pin)
        if not loop or self.model.defects.get(f"{pin}.lifted") or self.model.defects.get("OUT.lifted"):
            return None
        return loop[0] * round(held(port[self.regulator] + 0.1, 0.01) - 0.1, 3), loop[1]

    def bias(self, port: Port) -> None:
        die = self.die
        blocks.draw_supply(self.model, port, die["icc"])
        droop = (die["reg_unloaded"] - die["reg_loaded"]) / value_of(self.read(port, "reg_load"))
        blocks.regulate(self.model, port, port.flag("awake"), die["reg_unloaded"], droop)
        if not port.flag("awake"):
            port.resistor(self.regulator, GROUND, blocks.REGULATOR_BLEED_OHMS)

    def rt(self, port: Port) -> None:
        if port.flag("awake"):
            port.flow(GROUND, "RT", blocks.rt_current(self.model, port))

    def clock(self, port: Port) -> None:
        blocks.set_clock(port, blocks.rt_frequency(self.model, port), value_of(self.read(port, "slowest")))

    def dim(self, port: Port) -> None:
        """Over-duty protection ends a long PWM high (pin 8), and a long PWM low undoes the start (pin 4)."""
        high, (was_high, since) = bool(port.flag("pwm")), port.flag("pwm_edge") or (None, 0.0)
        since = since if high == was_high else port.now
        port.set("pwm_edge", (high, since))
        longest = self.die["odp_duty"] / 100 / value_of(self.read(port, "odp_frequency"))
        port.set("dimmed_on", high and bool(port.flag("dutyon") or not port.reached(since + longest)))
        port.set("dormant", not high and port.reached(since + self.die["restart_time"]))

    def start(self, port: Port) -> None:
        """The start is complete at the first pulse in QR, and in CCM once CS or FB has come up (pin 11)."""
        ready = bool(port.flag("awake") and port.flag("action.OUT") != "low" and not port.flag("dormant"))
        switching = ready and bool(port.flag("dimmed_on"))
        if switching and not port.flag("switching"):
            port.set("origin", port.now)
        port.set("ready", ready)
        port.set("switching", switching)
        started = port.flag("started") or (
            switching
            and (
                port.flag("qr")
                or port["CS_PEAK"] > self.read(port, "ccm_level")
                or port["FB"] > self.read(port, "start_level")
            )
        )
        port.set("started", ready and bool(started))

    def time_cycle(self, port: Port) -> None:
        timing, early = None, False
        if port.flag("switching") and port.flag("qr") and port.flag("live"):
            early = self.model.reaches_board(port, "ZT") and self.stage.empties_within(port, self.die["zt_blanking"])
        elif port.flag("switching") and port.flag("qr"):
            timing = self.timing(port)
            early = timing.zt_early and port.reached(port.flag("origin") + timing.on)
        elif port.flag("switching"):  # CCM watches ZT too, but takes no notice of it
            early = self.zt_fall(self.loopback(port, "ZT"), self.die["cs_blanking_ccm"]) < self.die["zt_blanking"]
        port.set("timing", timing)
        port.set("zt_early", early)

    def cs_limit(self, port: Port) -> Analog:
        """The level that ends a pulse. One comparator serves that and the rows on CS, so they have the same noise."""
        return self.read(port, "cs_limit") + (port.flag("CS.noise") or 0.0)

    def timing(self, port: Port) -> _Timing:
        die, cs, zt = self.die, self.loopback(port, "CS"), self.loopback(port, "ZT")
        limit = self.cs_limit(port)
        blanking, longest, timeout = die["cs_blanking_qr"], die["max_on_time"], die["zt_timeout"]
        on = blanking if not cs and port["CS"] > limit else longest
        start = blanked = peak = 0.0
        level = held(limit + 0.1, 1e-4) - 0.1
        for _ in range(20):  # each pulse starts from what the last one left on CS
            if cs:
                top, lag = cs
                rising = lag * math.log(max((top - start) / (top - level), 1.0)) if top > level else longest
                on = min(max(rising, blanking), longest)
                blanked, peak = _charged(start, top, blanking, lag), _charged(start, top, on, lag)
                peak += _OVERSHOOT if on < longest else 0.0
            fall = self.zt_fall(zt, on)
            early = fall < die["zt_blanking"]
            off = timeout if early else min(max(fall, 1 / die["max_frequency"] - on), timeout)
            start = _charged(peak, 0.0, off, cs[1]) if cs else 0.0
        return _Timing(on, on + off, blanked, peak, early)

    def zt_fall(self, loop: tuple[float, float] | None, on: float) -> float:
        """How long after a pulse of this length a looped-back ZT is seen to fall."""
        height = _charged(0.0, loop[0], on, loop[1]) if loop else 0.0
        if not loop or not height > self.die["zt_release"] or self.die["zt_detect"] <= 0:
            return math.inf
        return loop[1] * math.log(height / self.die["zt_detect"])

    def zt(self, port: Port) -> None:
        """A fall of ZT that comes from outside ends the off-time, unless it is blanked (pin 10)."""
        timing: _Timing | None = port.flag("timing")
        if not timing or self.loopback(port, "ZT"):
            port.set("zt_high", False)
            return
        was_high = port.flag("zt_high")
        high = port["ZT"] > self.die["zt_detect"] and bool(was_high or port["ZT"] > self.die["zt_release"])
        port.set("zt_high", high)
        if was_high and not high:
            phase = (port.now - port.flag("origin")) % timing.period
            if phase > timing.on + self.die["zt_blanking"]:
                port.set("origin", port.now + max(0.0, 1 / self.die["max_frequency"] - phase))

    def fb(self, port: Port) -> None:
        source, sink = -self.die["fb_source_current"], self.die["fb_sink_current"]
        if port.flag("qr") or not port.flag("ready"):
            port.resistor("FB", GROUND, self.die["fb_off_resistance"])
        elif port.flag("switching") and not port.flag("started"):
            blocks.current_source(port, "FB", source, self.read(port, "rail"))
        elif port.flag("switching"):
            # The amplifier works only while OUT is high, so it is the mean of CS in that time that it regulates.
            share = held(upper(port[_DUTY], 1e-3), 0.2)
            amps = (self.read(port, "ccm_level") - port[_CS_MEAN]) * self.read(port, "transconductance")
            blocks.error_amplifier(port, "FB", amps * share, source * share, sink * share, self.read(port, "rail"))

    def gate(self, port: Port) -> None:
        control, origin = self.control(port) if port.flag("switching") else None, port.flag("origin") or 0.0
        live = port.flag("live")
        cycle = self.stage.run(port, control if live else None, origin) or self.unpowered(port, control)
        levels = {"CS_PEAK": cycle.peak, "CS_BLANKED": cycle.blanked, _CS_MEAN: cycle.mean, _DUTY: cycle.duty}
        for node, level in levels.items():
            port.drive(node, level, 1.0)
        source, sink = self.die["out_source_resistance"], self.die["out_sink_resistance"]
        blocks.gate_driver(port, "OUT", port[self.regulator], cycle.duty, source, sink, cycle.period, origin)
        blocks.charge_gate(self.model, port, "OUT", cycle.duty, cycle.period)
        if live and control:
            amps = self.zt_swing / self.zt_ohms
            port.ripples.append(Ripple(self.model.net("ZT"), cycle.period, origin, cycle.duty, 0.0, 0.0, amps))

    @property
    def zt_swing(self) -> float:
        """What the drain's coupling puts on ZT while the switch is off."""
        return min(self.model.board.stage_values["zt_current"] * self.zt_ohms, self.die["zt_clamp"])

    def control(self, port: Port) -> buck.QuasiResonant | buck.FixedFrequency:
        die, limit = self.die, self.cs_limit(port)
        if port.flag("qr"):
            swings = self.model.reaches_board(port, "ZT") and self.zt_swing > die["zt_release"]
            return buck.QuasiResonant(
                limit=limit,
                blanking=die["cs_blanking_qr"],
                longest_on=die["max_on_time"],
                timeout=die["zt_timeout"],
                shortest_period=1 / die["max_frequency"],
                sees_empty=swings and not port.flag("zt_early"),
            )
        period = port.flag("period")
        return buck.FixedFrequency(
            period=period,
            demand=(port["FB"] - self.read(port, "first_pulse")) * self.read(port, "modulator_gain"),
            ramp=value_of(self.read(port, "modulator_ramp")),
            limit=limit,
            blanking=die["cs_blanking_ccm"],
            longest=min(die["max_duty"] / 100, die["max_on_time"] / period),
        )

    def unpowered(self, port: Port, control: buck.QuasiResonant | buck.FixedFrequency | None) -> buck.Cycle:
        """The cycle while no inductor current reaches CS."""
        cs, loop = port["CS"], self.loopback(port, "CS")
        if isinstance(control, buck.FixedFrequency):
            cs = _charged(0.0, loop[0], control.blanking, loop[1]) if loop else cs
            # With no current to rise, the limit is a comparator; this gain keeps it continuous.
            duty = lower((control.demand - cs) / control.ramp, (control.limit - cs) * 1e4)
            return buck.Cycle(control.period, clip(duty, control.shortest, control.longest), cs, cs, cs)
        timing = port.flag("timing") if control else None
        if timing:
            blanked, peak = (timing.blanked, timing.peak) if loop else (cs, cs)
            return buck.Cycle(timing.period, timing.on / timing.period, blanked, peak, peak)
        cs = 0.0 if loop else cs
        return buck.Cycle(1.0, 0.0, 0.0, cs, cs)

    def qrcomp(self, port: Port) -> None:
        """It follows the duty in QR, holds while PWM is low, and floats in CCM (pin 5)."""
        if port.flag("switching") or port.flag("action.OUT") == "low":
            port.flow(GROUND, _HELD_DUTY, port[_DUTY] - port[_HELD_DUTY])
        if port.flag("qr") and (port.flag("action.OUT") == "low" or not port.flag("awake")):
            port.resistor("QRCOMP", GROUND, self.die["qrcomp_off_resistance"])
        elif port.flag("qr"):
            leakage = self.die.get(self.model.part.pins["QRCOMP"].leakage or "", 0.0)
            most = self.die["qrcomp_current"] + leakage  # the printed figure is what leaves the pin
            volts = port[_HELD_DUTY] * self.read(port, "qrcomp_gain")
            port.flow(GROUND, "QRCOMP", clip((volts - port["QRCOMP"]) / self.die["qrcomp_resistance"], -most, most))

    def fail(self, port: Port) -> None:
        """FAILB stays low while a restart judges the fault again."""
        rows = [row for row in self.model.part.protections.values() if "FAILB" in row.after_timer]
        if port.flag("action.FAILB") == "low" or (port.flag("failed") and any(port.flag(row.id) for row in rows)):
            port.set("failed", True)
            port.set("fault_gone", None)
        elif port.flag("failed"):
            port.set("fault_gone", port.flag("fault_gone") or port.now)
            port.set("failed", not port.reached(port.flag("fault_gone") + self.die["judging_time"]))

    def failb(self, port: Port) -> None:
        if port.flag("failed"):
            port.resistor("FAILB", GROUND, self.die["failb_resistance"])


def attach(model: Model) -> None:
    DualModeBuck(model)


CONTROLLER = Controller(
    shipped="BD94062F",
    needs=(
        *blocks.NEEDS,
        *blocks.REGULATOR_NEEDS,
        *("VCC", "SEL", "PWM", "QRCOMP", "ADIM", "FAILB", "DUTYON", "RT", "ZT", "FB", "OUT", "CS"),
        *("icc", "reg_unloaded", "reg_loaded", "reg_load", "rt_voltage", "hertz_ohms", "slowest"),
        *("qr", "pwm", "dutyon", "qr_level", "ccm_level", "cs_limit", "start_level", "restart_time"),
        *("cs_blanking_qr", "cs_blanking_ccm", "max_on_time", "max_duty", "max_frequency"),
        *("zt_detect", "zt_release", "zt_hysteresis", "zt_blanking", "zt_timeout", "odp_duty", "odp_frequency"),
        *("fb_source_current", "fb_sink_current", "transconductance", "rail", "first_pulse"),
        *("modulator_gain", "modulator_ramp", "out_source_resistance", "out_sink_resistance", "failb_resistance"),
        *("qrcomp_gain", "qrcomp_voltage", "qrcomp_current", "qrcomp_lag", "qrcomp_resistance"),
        *("qrcomp_off_resistance", "fb_off_resistance", "judging_time", "zt_clamp"),
    ),
    signals=("CS_PEAK", "CS_BLANKED", "cs_looped", "zt_early", "started", "dimmed_on"),
    nets=("VIN", "VOUT"),
    stage=buck.KEYS | {"zt_current": "A", "tolerance": "%"},
    devices=buck.DEVICES,
    string=("VIN", "VOUT"),
    senses={"CS": ""},
    led_sense="CS",
    led_current="(qr_level / 2 if qr else ccm_level) / Rsense_CS",
    analog="ADIM",
    pwm="PWM",
    gates=("OUT",),
    longest_cycle="max_on_time + zt_timeout if qr else 1 / frequency",
    cuts_steady_pwm="not dutyon",
    mode_pins=("SEL", "DUTYON"),
    flags=("FAILB",),
    drives=blocks.DRIVES,
    optional={"RT": ("100 kΩ", "qr")},
)
