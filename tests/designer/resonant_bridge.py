"""A BD94121F board. Its pins follow the datasheet; that gives no tank, so this one is by first-harmonic analysis."""

import math

from designer.drawing import GROUND, Drawing, voltage_rating

_HERTZ_OHMS = 6e9  # PIN.4
_RECTIFIER_DROP = 1.2
_FB_SWING = 2.7  # assumed


def design(draw: Drawing) -> None:
    vin = draw.pick(24.0, 48.0, 300.0, 390.0, 390.0)
    leds, forward = draw.leds(draw.within(30.0, 60.0) if vin < 100 else draw.within(60.0, 160.0))
    adim = draw.pick(1.2, 1.5, 1.8, 2.0)
    sense_volts = adim / 4.4
    amps = sense_volts / draw.resistor("LED_K", GROUND, sense_volts / draw.within(0.15, 0.5), 1.0, precise=True)
    vout = leds * forward + sense_volts
    draw.string("VOUT", "LED_K", leds, forward, amps)
    lag = draw.resistor("LED_K", "IS", draw.pick(10e3, 12e3, 15e3, 20e3))  # PIN.6
    lag *= draw.capacitor("FB", "IS", draw.within(2.2e-9, 10e-9))  # PIN.5
    tank = _tank(draw, vin, vout, amps, _lowest_frequency(draw))
    # PIN.7: VS must be able to hold an open output, which no frequency takes below what the two inductors divide off.
    unloaded = vin / 2 * tank["turns_ratio"] / (1 + 0.9 * tank["inductance"] / tank["magnetising"])
    vs_trip = max(vout * 1.25 / draw.within(0.8, 0.95), 1.1 * unloaded)
    shutdown = vs_trip * draw.within(1.2, 1.3)
    draw.divider("VOUT", "VS", vs_trip / 1.25, shutdown, precise=True)
    draw.divider("VOUT", "COMPSD", shutdown / 4.0, shutdown)
    draw.capacitor("FB", "VS", draw.within(1.5e-9, 3.3e-9))
    draw.capacitor("SS", GROUND, draw.pick(47e-9, 68e-9, 100e-9))
    draw.capacitor("CP", GROUND, draw.within(47e-9, 470e-9))
    draw.capacitor("ADIM", GROUND, draw.pick(0.47e-6, 1e-6))
    draw.capacitor("VIN", GROUND, 47e-6, vin)
    # IS is judged from 2 V on SS, 47 ms at the least, and the output must have been charged by then.
    chargeable = 0.01 * amps / vout
    # PIN.5: each burst must bring the LED current back before FB runs out of swing, or IS reads as an open string.
    rechargeable = lag * _FB_SWING / sense_volts * amps / (0.07 * vout)
    draw.capacitor("VOUT", GROUND, min(draw.within(10e-6, 47e-6), chargeable, rechargeable), 1.15 * shutdown)
    vcc = draw.supply(draw.pick(12.0, 12.0, 15.0))
    draw.flag("FAIL", {})
    draw.capacitor("FAIL", GROUND, 0.1e-6)  # PIN.13
    for pin in ("N1", "N2"):  # PIN.17
        gate = draw.board.stage_net()
        draw.resistor(pin, gate, 10.0)
        draw.resistor(gate, GROUND, draw.pick(4.7e3, 10e3), vcc)
    for pin in ("STB", "PWMIN"):
        draw.logic_input(pin)
    draw.board.operating |= {"VIN": vin, "ADIM": adim}
    draw.board.current_limits["VIN"] = vout * amps / vin * draw.within(3.0, 5.0)
    draw.board.stage |= tank
    draw.board.stage |= {"current_rating": 6 * amps, "voltage_rating": voltage_rating(max(vin, 1.15 * shutdown))}
    draw.links(("IS", "VS", "COMPSD", "RT", "FAIL", "N1", "N2"))


def _lowest_frequency(draw: Drawing) -> float:
    """At FB = 3.2 V. RT is at 1.5 V, so the resistor from FB takes 1.7 / 1.5 of its own share off the frequency."""
    lowest = draw.within(55e3, 85e3)
    basic = _HERTZ_OHMS / draw.resistor("RT", GROUND, _HERTZ_OHMS / (lowest * draw.within(2.4, 2.8)), precise=True)
    swing = _HERTZ_OHMS * 1.7 / 1.5
    return basic - swing / draw.resistor("RT", "FB", swing / (basic - lowest), precise=True)


def _tank(draw: Drawing, vin: float, vout: float, amps: float, lowest: float) -> dict[str, float]:
    """It resonates below the lowest frequency, and gives the LED current well above that, at every corner."""
    resonance = lowest / 1.2
    ratio = draw.within(1.7, 1.9)  # of the running frequency to the resonance
    shunt_ratio = draw.pick(2.0, 2.5, 3.0)
    quality = draw.within(1.0, 1.5)
    gain = 1 / math.hypot(1 + (1 - ratio**-2) / shunt_ratio, quality * (ratio - 1 / ratio))
    turns = 2 * (vout + _RECTIFIER_DROP) / (gain * vin)
    load = 8 * vout / amps / (math.pi * turns) ** 2
    henries = quality * load / (2 * math.pi * resonance)
    return {
        "inductance": henries,
        "capacitance": 1 / (2 * math.pi * resonance * quality * load),
        "magnetising": shunt_ratio * henries,
        "turns_ratio": turns,
        "resistance": 0.03 * load,
        "diode_drop": _RECTIFIER_DROP,
    }
