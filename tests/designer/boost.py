"""The boost stage and its loop, whose equations the three boost datasheets share (BD9489F, sections 3.3 and 3.4)."""

import math
from dataclasses import dataclass

from designer.drawing import GROUND, Drawing, e6, voltage_rating

_EFFICIENCY = 0.9
_MOST_INPUT_AMPS = 2.5
_LEAST_FB_AMPS, _FB_SWING = 55e-6, 3.0
_ESR = 0.1  # assumed: of an electrolytic output capacitor


@dataclass(frozen=True)
class Boost:
    vin: float
    vout: float
    amps: float  # of all the strings
    most_amps: float  # that the stage is sized for, which leaves room to raise the dimming level
    hertz: float
    trip: float  # VOUT at over-voltage


def voltages(draw: Drawing, most_volts: float, most_duty: float) -> tuple[float, int, float]:
    """The input, and a string that stays dark at that input: its count of LEDs, and the drop of one."""
    vin = draw.pick(12.0, 19.0, 24.0, 24.0, 24.0, 36.0)
    return vin, *draw.leds(draw.within(1.5 * vin, max(1.5 * vin, min(most_volts, vin / (1 - most_duty)))))


def most_output_amps(vin: float, vout: float) -> float:
    return _MOST_INPUT_AMPS * vin * _EFFICIENCY / vout


def supply(draw: Drawing, vin: float) -> float:
    """VCC has its own supply, or hangs from VIN (BD9489F, 3.2.3)."""
    if not 15 <= vin <= 30 or draw.chance(0.65):
        return draw.supply(draw.pick(12.0, 12.0, 15.0, 24.0))
    feed = "VIN"
    if draw.chance(0.3):
        feed = draw.board.net()
        draw.diode("VIN", feed)
    ohms = draw.pick(10.0, 47.0, 100.0)
    draw.resistor(feed, "VCC", ohms, 0.03 * ohms)
    draw.capacitor("VCC", GROUND, draw.pick(1e-6, 2.2e-6), vin)
    return vin


def over_voltage(draw: Drawing, vout: float, level: float) -> float:
    """Returns VOUT at the trip, which clears the string at every corner of the IC, the divider and the LEDs."""
    trip = vout * draw.within(1.15, 1.3)
    draw.divider("VOUT", "OVP", trip / level, trip, precise=trip < 1.22 * vout)
    if draw.chance(0.15):
        draw.zener("OVP", "5V6")
    return trip


def under_voltage(draw: Drawing, vin: float, release: float, regulator: str, regulator_volts: float) -> None:
    """A pin that is not used must still be biased."""
    if draw.chance(0.25):
        draw.resistor(regulator, "UVLO", draw.pick(10e3, 47e3), regulator_volts)
    else:
        draw.divider("VIN", "UVLO", vin * draw.within(0.65, 0.8) / release, vin)


def stage(draw: Drawing, boost: Boost, ocp: float, start_time: float, gm: float) -> None:
    """Keeps to: peak current < current at OCP < the parts' rating."""
    vin, vout = boost.vin, boost.vout
    input_amps = vout * boost.most_amps / (vin * _EFFICIENCY)
    flux = (vout - vin) * vin / (vout * boost.hertz)
    henries = e6(flux / (input_amps * draw.within(0.3, 0.6)))
    peak = input_amps + flux / henries / 2
    sense = draw.shunt("CS", ocp * draw.within(0.55, 0.75) / peak, ocp, (100.0, 220.0, 470.0))
    # The output must be charged well before soft start ends, and unmasks the protections.
    chargeable = 0.1 * start_time * boost.amps / vout
    farads = draw.capacitor("VOUT", GROUND, min(draw.within(22e-6, 100e-6), chargeable), 1.15 * boost.trip)
    draw.capacitor("VIN", GROUND, draw.pick(22e-6, 47e-6, 100e-6), vin)
    draw.board.operating["VIN"] = vin
    draw.board.current_limits["VIN"] = ocp / sense * draw.within(1.1, 1.3)
    draw.board.stage |= {
        "inductance": henries,
        "resistance": sense + draw.within(0.01, 0.03) * vin / input_amps,
        "diode_drop": 0.5 if boost.trip < 80 else 0.9,
        "current_rating": 1.5 * ocp / sense,
        "voltage_rating": voltage_rating(1.15 * boost.trip),
    }
    off_share = vin / vout
    pole = boost.amps / (2 * math.pi * vout * farads)
    right_half_zero = vout * off_share**2 / (2 * math.pi * henries * boost.amps)
    ohms = right_half_zero * sense * boost.amps / (5 * pole * gm * vout * off_share)
    # BD9489F's datasheet puts the zero at the crossover, and the other two at the output pole.
    zero = draw.within(pole, right_half_zero / 5) if draw.board.part == "BD9489F" else pole
    # No more than its source current is promised to FB, which must cross its range within soft start.
    slewable = _LEAST_FB_AMPS * start_time / _FB_SWING
    _compensation(draw, ohms, min(1 / (2 * math.pi * ohms * zero), slewable), _ESR * farads / ohms)


def _compensation(draw: Drawing, ohms: float, farads: float, second_farads: float) -> None:
    middle = draw.board.net()
    resistor, capacitor = draw.pick((("FB", middle), (middle, GROUND)), ((middle, GROUND), ("FB", middle)))
    draw.resistor(*resistor, ohms)
    draw.capacitor(*capacitor, farads)
    if draw.chance(0.5):
        draw.capacitor("FB", GROUND, min(second_farads, farads / 10))
