"""The analog blocks that these ICs are made of."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from bdbench.reference_models.circuit.linear import Analog, clip, held, lower, upper
from bdbench.reference_models.circuit.port import GROUND, Port, Ripple

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

# No datasheet describes these; they are assumed, and no limit depends on them.
HEADROOM_OHMS = 100.0  # how a small current source runs out of voltage
LEAKAGE_RAIL = 6.0  # where a pin that leaks outward would float
POWER_ON_VOLTS = 3.0  # below this supply nothing works
DROPOUT_VOLTS = 0.3
REGULATOR_OHMS = 0.1
REGULATOR_LAG = 1e-3
REGULATOR_BLEED_OHMS = 20e3
AMPLIFIER_OHMS = 1e9  # with no compensation on its pin, an endless gain would leave the loop nowhere to settle
UNSUPPLIED_OHMS = 100e3  # what is left on a gate's driver and on the regulator once the IC has no supply
RT_OHMS = 1.0
RT_AMPS = 300e-6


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
            port.resistor(name, GROUND, UNSUPPLIED_OHMS)


def _leakage(model: Model, name: str, amps: float, port: Port) -> None:
    if amps > 0:
        current_sink(port, name, amps)
    else:
        current_source(port, name, -amps, lower(port[model.part.supply], LEAKAGE_RAIL))


def follow_formula(model: Model, flag: str, when: str, port: Port) -> None:
    """Keeps a flag true while a formula holds."""
    port.set(flag, bool(model.read(port, when)))


def add_regulator(model: Model, pin: str) -> None:
    """Adds the node through which `regulate` feels its load."""
    model.circuit.node(f"{pin}.load", REGULATOR_LAG)


def regulate(port: Port, pin: str, supply: str, on: bool, volts: float, droop: float, limit: float) -> None:
    """A series regulator that falls by `droop` ohms under load, up to its current limit.

    The droop acts through a lag, so that a die which rises under load (the limits allow it) is stable too.
    """
    load = port[f"{pin}.load"]
    amps: Analog = 0.0
    if on:
        bleed = port[pin] / REGULATOR_BLEED_OHMS  # inside the IC, and part of its circuit current
        target = lower(volts - (droop - REGULATOR_OHMS) * load, port[supply] - DROPOUT_VOLTS)
        amps = clip((target - port[pin]) / REGULATOR_OHMS, -bleed, limit)
        port.flow(supply, pin, amps)
    port.flow(GROUND, f"{pin}.load", amps - load)


def rt_current(port: Port, pin: str, volts: float) -> Analog:
    """What the frequency-setting pin sources to hold its voltage."""
    return clip((volts - port[pin]) / RT_OHMS, 0.0, RT_AMPS)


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
