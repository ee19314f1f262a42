"""A BD9397EFV board, by sections 3.4 to 3.6 of its datasheet."""

from designer import boost
from designer.drawing import GROUND, Drawing

_CHANNELS = 6
_REGULATOR = "REG9V", 9.0
_SINK_OHMS = 2.7  # pin 36: 0.27 V at 100 mA, when hot


def design(draw: Drawing) -> None:
    vin, leds, forward = boost.voltages(draw, most_volts=65.0, most_duty=0.68)
    used = draw.pick(6, 6, 5, 4, 4, 3, 2)
    amps = min(draw.within(0.06, 0.25), boost.most_output_amps(vin, leds * forward) / used)
    vref = draw.pick(1.0, 1.2, 1.5, 2.0)
    led_lv = round(_SINK_OHMS * amps + 0.2 * vref + draw.within(0.1, 0.3), 2)
    for pin, volts in (("VREF", vref), ("LED_LV", led_lv), ("LSP", draw.pick(1.2, 2.0, 2.5))):
        draw.level(pin, volts, *_REGULATOR)
    for channel in range(1, used + 1):
        sense = draw.resistor(f"S{channel}", GROUND, vref / (5 * amps), 0.5, precise=True)
        draw.string("VOUT", f"LED{channel}", leds, forward, vref / (5 * sense))
        draw.board.current_limits[f"LED{channel}"] = 1.25 * amps
    for channel in range(used + 1, _CHANNELS + 1):
        if draw.chance(0.5):  # or else its own pull-down keeps it off
            draw.resistor(f"PWM{channel}", GROUND, 10e3)
    vout = leds * forward + led_lv
    vcc = boost.supply(draw, vin)
    boost.under_voltage(draw, vin, 2.5, *_REGULATOR)
    trip = boost.over_voltage(draw, vout, 2.43)
    hertz = draw.oscillator(draw.within(150e3, 800e3))
    start_time = 3e6 * draw.capacitor("SS", GROUND, draw.within(33e-9, 220e-9))
    draw.capacitor("CP", GROUND, draw.within(10e-9, 220e-9))
    draw.capacitor("REG9V", GROUND, draw.pick(2.2e-6, 4.7e-6), 9.0)
    total = used * amps
    boost.stage(draw, boost.Boost(vin, vout, total, total, hertz, trip), 0.45, start_time, gm=1.036e-3)
    draw.flag("FAIL", {"VCC": vcc, "REG9V": 9.0})
    draw.gate("N", 9.0)
    for pin in ("STB", "PWM1"):
        draw.logic_input(pin)
    draw.links(("CS", "OVP", "UVLO", "RT", "FAIL", "S{n}"))
