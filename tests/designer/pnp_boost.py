"""A BD9421F board, by its datasheet's setting procedures."""

from designer import boost
from designer.drawing import GROUND, Drawing

_CHANNELS = 6
_SOFT_START_CLOCKS = 12480


def design(draw: Drawing) -> None:
    vin, leds, forward = boost.voltages(draw, most_volts=130.0, most_duty=0.81)
    vref = draw.pick(0.9, 0.9, 1.2, 1.5)
    draw.level("VREF", vref, "REG75", 7.5)
    vout = leds * forward + 2 / 3 * vref + 0.65  # BS is held at two thirds of VREF, a junction below the string
    used = draw.pick(6, 6, 5, 4, 4, 3, 2)
    amps = min(draw.within(0.06, 0.2), boost.most_output_amps(vin, vout) / used)
    for channel in range(1, used + 1):
        sense = draw.resistor(f"CL{channel}", GROUND, vref / (3 * amps), 1.0, precise=True)
        draw.resistor(f"LED_K{channel}", f"BS{channel}", 2.2e3, 1.0)
        draw.string("VOUT", f"LED_K{channel}", leds, forward, vref / (3 * sense))
    for channel in range(used + 1, _CHANNELS + 1):  # above 3.3 V, and inside the pin's 7 V
        draw.resistor("REG75", f"CL{channel}", 10e3, 7.5)
        draw.resistor(f"CL{channel}", GROUND, 15e3, 7.5)
    boost.supply(draw, vin)
    trip = boost.over_voltage(draw, vout, 3.0)
    hertz = draw.oscillator(draw.within(110e3, 400e3))
    draw.capacitor("REG75", GROUND, draw.pick(1e-6, 2.2e-6, 4.7e-6), 7.5)
    total = used * amps
    boost.stage(draw, boost.Boost(vin, vout, total, total, hertz, trip), 0.4, _SOFT_START_CLOCKS / hertz, gm=4e-4)
    draw.board.stage |= {"pnp_gain": 100.0, "pnp_drop": 0.65, "pnp_base_resistance": 20.0, "pnp_resistance": 0.2}
    draw.gate("N", 7.5)
    for pin in ("STB", "PWM"):
        draw.logic_input(pin)
    draw.links(("CS", "OVP", "RT", "CL{n}"))
