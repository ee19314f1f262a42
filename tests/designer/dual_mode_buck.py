"""A BD94062F board, by its datasheet's two parts setting examples."""

from designer.drawing import GROUND, Drawing, e6, voltage_rating
from designer.layout import Component

_REGULATOR = "REG90", 9.0
_TURN_OFF_DELAY, _TURN_ON_DELAY = 0.2e-6, 0.4e-6


def design(draw: Drawing) -> None:
    vin = draw.pick(48.0, 100.0, 140.0, 200.0, 300.0, 390.0)
    leds, forward = draw.leds(vin * draw.within(0.45, 0.7))
    amps = draw.within(0.15, 0.45)
    is_quasi_resonant = draw.chance(0.6)
    limits_duty = draw.chance(0.15)  # over-duty protection, which also raises ADIM's clamp
    adim = draw.pick(1.0, 1.5, 2.5) if limits_duty else draw.pick(0.8, 1.0, 1.2, 1.5)
    draw.level("ADIM", adim, *_REGULATOR)
    _mode(draw, "SEL", is_high=is_quasi_resonant)
    _mode(draw, "DUTYON", is_high=not limits_duty)
    size = _quasi_resonant if is_quasi_resonant else _continuous
    henries, sense = size(draw, vin, leds * forward, amps, adim)
    sense = draw.shunt("CS", sense, 0.7 * adim, (100.0, 470.0, 1e3))
    draw.string("VIN", "VOUT", leds, forward, amps)
    vcc = draw.supply(draw.pick(12.0, 12.0, 15.0, 18.0))
    draw.capacitor("REG90", GROUND, draw.pick(1e-6, 2.2e-6, 4.7e-6), 9.0)
    draw.capacitor("QRCOMP", GROUND, draw.pick(0.1e-6, 0.22e-6, 0.47e-6))
    draw.capacitor("VIN", GROUND, draw.pick(4.7e-6, 10e-6, 22e-6), vin)
    if draw.chance(0.2):
        draw.resistor("REG90", "UVLO", 10e3, 9.0)
    else:
        draw.divider("VIN", "UVLO", vin * draw.within(0.75, 0.82) / 3.0, vin)
    draw.resistor("ZT", GROUND, 10e3, 2.0)
    draw.flag("FAILB", {"VCC": vcc, "REG90": 9.0})
    draw.gate("OUT", 9.0)
    draw.logic_input("PWM")
    draw.board.operating["VIN"] = vin
    draw.board.current_limits["VIN"] = amps * draw.within(2.0, 3.0)
    draw.board.stage |= {
        "inductance": henries,
        "turn_off_delay": _TURN_OFF_DELAY,
        "turn_on_delay": _TURN_ON_DELAY,
        "tolerance": 15.0,
        "resistance": draw.within(0.5, 2.0),
        "diode_drop": 0.8,
        "zt_current": 0.2e-3,
        "current_rating": 2 * max(0.7 * adim, 1.12) / sense,  # twice the peak at ADIM's clamp
        "voltage_rating": voltage_rating(1.2 * vin),
    }
    draw.links(("CS", "ZT", "UVLO", "RT", "FAILB"))


def _mode(draw: Drawing, pin: str, *, is_high: bool) -> None:
    """From the host, or strapped."""
    if draw.chance(0.5):
        draw.board.operating[pin] = 3.3 if is_high else 0.0
    elif draw.chance(0.3):
        draw.board.add(Component("resistor", ("REG90" if is_high else GROUND, pin), 0))
    else:
        draw.resistor("REG90" if is_high else GROUND, pin, draw.pick(10e3, 47e3), 9.0)


def _quasi_resonant(draw: Drawing, vin: float, string: float, amps: float, adim: float) -> tuple[float, float]:
    """Returns the inductor and the sense resistor. The frequency keeps each on-time and off-time inside its limit."""
    flux = string * (vin - string) / vin
    henries = e6(flux / (2 * amps * draw.within(100e3, 220e3)))
    late = ((vin - string) * _TURN_OFF_DELAY - string * _TURN_ON_DELAY) / henries
    draw.capacitor("VIN", "VOUT", draw.pick(1e-6, 2.2e-6, 4.7e-6), vin)
    if draw.chance(0.5):  # it can run in CCM too, at a frequency at which this inductor does not run dry
        draw.oscillator(min(flux / (henries * amps), 600e3))
        draw.capacitor("FB", GROUND, 10e-9)
    else:
        draw.oscillator(150e3)  # an open RT would stop the IC in either mode
    return henries, 0.7 * adim / (2 * amps - late)


def _continuous(draw: Drawing, vin: float, string: float, amps: float, adim: float) -> tuple[float, float]:
    hertz = draw.oscillator(draw.within(80e3, 250e3))
    ripple = amps * draw.within(0.3, 0.6)
    draw.capacitor("VIN", "VOUT", draw.pick(0.22e-6, 0.47e-6, 1e-6), vin)
    draw.capacitor("FB", GROUND, draw.pick(10e-9, 22e-9))
    return e6(string * (vin - string) / (vin * hertz * ripple)), 0.35 * adim / amps
