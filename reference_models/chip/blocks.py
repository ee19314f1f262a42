"""The analog blocks that these ICs are made of."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from bdbench.reference_models.board import GATE_CHARGE
from bdbench.reference_models.circuit.conditions import rectified
from bdbench.reference_models.circuit.linear import Analog, clip, held, lower, upper
from bdbench.reference_models.circuit.port import GROUND, Port, Ripple

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

# These keep the solver's equations continuous and its loops finite. What a die may do is in its part's [unprinted].
HEADROOM_OHMS = 100.0  # how a small current source runs out of voltage
AMPLIFIER_OHMS = 1e9  # with no compensation on its pin, an endless gain would leave the loop nowhere to settle
RT_OHMS = 1.0
REGULATOR_BLEED_OHMS = 20e3
_REGULATOR_OHMS = 0.1
_REGULATOR_LAG = 1e-3
_LEAKAGE_RAIL = 6.0  # where a pin that leaks outward would float
_FASTEST = 2.5e6  # hertz: twice the top of any part's range
_LEAST_DUTY = 0.002  # under it, pulses are being skipped
_DIODE_VOLTS = 0.6
_DIODE_OHMS = 20.0

# What the blocks read of the die.
NEEDS = ("power_on_level", "rt_source_limit", "unsupplied_resistance")
REGULATOR_NEEDS = ("reg_current", "reg_dropout", "fb_diode")
DRIVES = {"RT": "rt_source_limit", "FB": "FB / fb_off_resistance"}


def current_source(port: Port, pin: str, amps: float, up_to: Analog) -> None:
    port.flow(GROUND, pin, clip((up_to - port[pin]) / HEADROOM_OHMS, 0.0, amps))


def current_sink(port: Port, pin: str, amps: float) -> None:
    port.flow(pin, GROUND, lower(port[pin] / HEADROOM_OHMS, amps))


def attach_inputs(model: Model) -> None:
    """Adds the pull-downs, the leakage and the logic signals, all straight from the part file."""
    for name, pin in model.part.pins.items():
        if pin.leakage and model.die[pin.leakage]:
            model.transistors(partial(_leakage, model, name, model.die[pin.leakage]))
    model.circuit.analog(partial(_resistors, model))
    for name, signal in model.part.signals.items():
        if signal.when:
            model.circuit.logic(partial(follow_formula, model, name, signal.when))


def _resistors(model: Model, port: Port) -> None:
    part = model.part
    for name, parameter in part.pull_downs.items():
        port.resistor(name, GROUND, model.die[parameter])
    if not port.flag("supplied"):
        for name in filter(None, (*part.design.gates, part.regulator)):
            port.resistor(name, GROUND, model.die["unsupplied_resistance"])


def _leakage(model: Model, name: str, amps: float, port: Port) -> None:
    if amps > 0:
        current_sink(port, name, amps)
    else:
        current_source(port, name, -amps, lower(port[model.part.supply], _LEAKAGE_RAIL))


def follow_formula(model: Model, flag: str, when: str, port: Port) -> None:
    """Keeps a flag true while a formula holds."""
    port.set(flag, bool(model.read(port, when)))


def is_powered(model: Model, port: Port) -> bool:
    """Whether the supply is high enough for anything to work."""
    return port[model.part.supply] > model.die["power_on_level"]


def draw_supply(model: Model, port: Port, amps: Analog) -> None:
    """Takes this current from the supply pin, or less of it as that falls to nothing."""
    supply = model.part.supply
    port.flow(supply, GROUND, lower(port[supply] / model.die["power_on_level"], 1.0) * amps)


def charge_gate(model: Model, port: Port, pin: str, duty: Analog, period: float) -> None:
    """Takes from the supply what the FET on this pin needs in each period."""
    if model.drives_gate(port, pin) and duty > 0.0:
        draw_supply(model, port, lower(duty / _LEAST_DUTY, 1.0) * (model.values[GATE_CHARGE] / period))


def add_regulator(model: Model) -> None:
    """Adds the node through which `regulate` feels its load, and any diode from FB to the rail of its amplifier."""
    model.circuit.node(f"{model.part.regulator}.load", _REGULATOR_LAG)
    if model.die["fb_diode"]:
        model.circuit.analog(partial(_fb_diode, str(model.part.regulator), model.die["fb_diode"] / _DIODE_OHMS))


def _fb_diode(regulator: str, siemens: float, port: Port) -> None:
    port.flow("FB", regulator, rectified(port["FB"] - port[regulator] - _DIODE_VOLTS) * siemens)


def regulate(model: Model, port: Port, on: bool, volts: float, droop: float) -> None:
    """A series regulator that falls by `droop` ohms under load, up to its current limit.

    The droop acts through a lag, so that a die which rises under load (the limits allow it) is stable too.
    """
    pin = str(model.part.regulator)
    supply = model.part.supply
    load = port[f"{pin}.load"]
    amps: Analog = 0.0
    if on:
        bleed = port[pin] / REGULATOR_BLEED_OHMS  # inside the IC, and part of its circuit current
        target = lower(volts - (droop - _REGULATOR_OHMS) * load, port[supply] - model.die["reg_dropout"])
        amps = clip((target - port[pin]) / _REGULATOR_OHMS, -bleed, model.die["reg_current"])
        port.flow(supply, pin, amps)
    port.flow(GROUND, f"{pin}.load", amps - load)


def rt_current(model: Model, port: Port) -> Analog:
    """What RT sources to hold its voltage."""
    return clip((model.die["rt_voltage"] - port["RT"]) / RT_OHMS, 0.0, model.die["rt_source_limit"])


def rt_frequency(model: Model, port: Port) -> Analog:
    """The frequency that RT's current sets."""
    hertz_per_amp = model.die["hertz_ohms"] / model.die["rt_voltage"]
    return lower(rt_current(model, port) * hertz_per_amp, _FASTEST)


def set_clock(port: Port, frequency: Analog, slowest: float = 5e3) -> None:
    """Keeps the flag "period", which the timers count. The flag "wander" is the share by which it runs fast."""
    hertz = round(held(upper(frequency, slowest), 1e-3), 1)
    port.set("period", 1 / (hertz * (1 + (port.flag("wander") or 0.0))))


def error_amplifier(port: Port, pin: str, amps: Analog, source: float, sink: float, rail: Analog) -> None:
    """Puts this current into the pin, as far as its limits and its swing allow."""
    wanted = clip(amps - port[pin] / AMPLIFIER_OHMS, -sink, source)
    below_the_rail = lower(wanted, (rail - port[pin]) / HEADROOM_OHMS)
    port.flow(GROUND, pin, upper(below_the_rail, -port[pin] / HEADROOM_OHMS))


def gate_driver(
    port: Port, pin: str, high: Analog, duty: Analog, source: float, sink: float, period: float, origin: float
) -> None:
    """A push-pull output, averaged over its period; the edges are kept as ripple."""
    if not port.flag("supplied"):
        return
    if isinstance(duty, float) and duty in (0.0, 1.0):
        port.drive(pin, high * duty, source if duty else sink)
        return
    if isinstance(duty, float):
        share = duty
        mean = high * duty
    else:  # sampled, not multiplied, so that a soft start is one straight ramp; only a load on the pin could tell
        share = round(duty.value, 2)
        swing = round(held(high, 0.2), 3)
        mean = duty * swing + (high - swing) * share
    ohms = share * source + (1 - share) * sink
    port.drive(pin, mean, ohms)
    while_on = (high - mean) / ohms
    port.ripples.append(Ripple(pin, period, origin, duty, while_on, while_on, -mean / ohms))
