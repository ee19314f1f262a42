"""A BD9489F board, by sections 3.2 to 3.4 of its datasheet."""

from designer import boost
from designer.drawing import GROUND, Drawing

_REGULATOR = "REG58", 5.8


def design(draw: Drawing) -> None:
    vin, leds, forward = boost.voltages(draw, most_volts=130.0, most_duty=0.81)
    sense_volts = _dimming(draw)
    vout = leds * forward + sense_volts
    headroom = draw.pick(1.0, 1.015 / sense_volts)  # the second is a stage in which full ADIM does not reach OCP
    amps = min(draw.within(0.15, 0.6), boost.most_output_amps(vin, vout) / headroom)
    amps = sense_volts / draw.shunt("ISENSE", sense_volts / amps, 1.015, (100.0, 1e3))
    draw.string("VOUT", "LED_K", leds, forward, amps)
    boost.supply(draw, vin)
    boost.under_voltage(draw, vin, 3.0, *_REGULATOR)
    trip = boost.over_voltage(draw, vout, 3.0)
    hertz = draw.oscillator(draw.within(80e3, 400e3))
    start_time = 1.23e6 * draw.capacitor("SS", GROUND, draw.within(47e-9, 330e-9))
    draw.capacitor("CP", GROUND, draw.within(0.1e-6, 1e-6))
    draw.capacitor("REG58", GROUND, draw.pick(1e-6, 2.2e-6), 5.8)
    boost.stage(draw, boost.Boost(vin, vout, amps, amps * headroom, hertz, trip), 0.4, start_time, gm=4e-4)
    draw.board.stage |= {"fet_threshold": draw.pick(1.5, 2.0), "fet_resistance": 0.2, "fet_gain": 10.0}
    for pin in ("GATE", "DIMOUT"):
        draw.gate(pin, 5.8)
    for pin in ("STB", "PWM"):
        draw.logic_input(pin)
    draw.links(("CS", "ISENSE", "OVP", "UVLO", "RT"))


def _dimming(draw: Drawing) -> float:
    """Returns the volts on ISENSE: a third of ADIM, up to the clamp (3.2.4)."""
    if draw.chance(0.2):
        draw.resistor("REG58", "ADIM", 10e3, 5.8)
        return 1.015
    adim = draw.pick(1.2, 1.5, 2.0, 2.5, 3.0)
    draw.level("ADIM", adim, *_REGULATOR)
    return adim / 3
