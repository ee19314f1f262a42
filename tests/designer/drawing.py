"""What a designer does on any board: picks parts that can be bought, and wires pins in the usual ways."""

import math
from collections.abc import Sequence
from random import Random
from typing import TypeVar

from designer.layout import Component, Layout

Option = TypeVar("Option")
GROUND = "GND"
HOST_RAIL = "VLOGIC"
_E6 = (1.0, 1.5, 2.2, 3.3, 4.7, 6.8, 10.0)
_WATTS = (0.1, 0.125, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_VOLTS = (16.0, 25.0, 35.0, 50.0, 63.0, 100.0, 160.0, 200.0, 250.0, 400.0, 450.0, 630.0)


def e96(value: float) -> float:
    return float(f"{10 ** (round(96 * math.log10(value)) / 96):.3g}")


def e6(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return min((step * decade for step in _E6), key=lambda stocked: abs(math.log(stocked / value)))


def voltage_rating(volts: float) -> float:
    return next(rating for rating in _VOLTS if rating >= 1.15 * volts)


class Drawing:
    def __init__(self, board: Layout, random: Random) -> None:
        self.board, self._random = board, random
        self._bare_share = self.pick(0.0, 0.0, 0.3, 1.0)  # of the parts, those with only a value

    def chance(self, share: float) -> bool:
        return self._random.random() < share

    def pick(self, *options: Option) -> Option:
        return self._random.choice(options)

    def within(self, low: float, high: float) -> float:
        return math.exp(self._random.uniform(math.log(low), math.log(high)))

    def resistor(self, first: str, second: str, ohms: float, volts: float = 0.0, *, precise: bool = False) -> float:
        """Fits the nearest 1 % value, rated for twice what `volts` puts into it, and returns that value."""
        ohms = e96(ohms)
        watts = next(rating for rating in _WATTS if rating >= 2 * volts**2 / ohms)
        is_bare = self.chance(self._bare_share) and not precise
        self.board.add(Component("resistor", (first, second), ohms, *(() if is_bare else (0.01, watts))))
        return ohms

    def capacitor(self, first: str, second: str, farads: float, volts: float = 5.0) -> float:
        farads = e6(farads)
        figures = (0.2 if farads > 5e-6 else 0.1, voltage_rating(volts))
        is_bare = self.chance(self._bare_share)
        self.board.add(Component("capacitor", (first, second), farads, *(() if is_bare else figures)))
        return farads

    def diode(self, anode: str, cathode: str) -> None:
        self.board.add(Component("diode", (anode, cathode), self.pick("1N4148", "BAS16", "BAT54")))

    def zener(self, net: str, marking: str) -> None:
        self.board.add(Component("zener", (GROUND, net), f"BZX84C{marking}", 0.05, 0.3))

    def links(self, pins: Sequence[str]) -> None:
        """A development board has them all, and a production board few or none."""
        share = self.pick(1.0, 1.0, 0.5, 0.0)
        self.board.links = [pin for pin in pins if self.chance(share)]

    def string(self, anode: str, cathode: str, leds: int, forward: float, amps: float) -> None:
        slope = 0.07 * forward / amps  # assumed: a white LED's knee is 7 % below its rated drop
        figures = {"leds": leds, "forward": forward, "current": round(amps, 4), "resistance": round(slope, 2)}
        name = f"STRING{len(self.board.strings) + 1}"
        self.board.strings[name] = {"between": [anode, cathode], **figures, "tolerance": "2 %"}

    def leds(self, volts: float) -> tuple[int, float]:
        """How many make about this voltage, and the drop of one."""
        forward = self.pick(2.9, 3.0, 3.2, 3.3)
        return round(volts / forward), forward

    def supply(self, volts: float) -> float:
        """VCC, from a supply of its own."""
        self.board.operating["VCC"] = volts
        self.board.current_limits["VCC"] = self.pick(0.06, 0.1)
        self.capacitor("VCC", GROUND, self.pick(1e-6, 2.2e-6, 4.7e-6), volts)
        return volts

    def divider(self, rail: str, pin: str, ratio: float, most_volts: float, *, precise: bool = False) -> None:
        """The rail is `ratio` times the pin. A filter may follow, with or without a resistor of its own."""
        tap = self.board.net() if self.chance(0.25) else pin
        bottom = self.resistor(tap, GROUND, self.pick(4.7e3, 10e3, 10e3, 20e3), precise=precise)
        self.resistor(rail, tap, bottom * (ratio - 1), most_volts, precise=precise)
        if tap != pin:
            self.resistor(tap, pin, self.pick(100.0, 1e3))
        if self.chance(0.4):
            self.capacitor(pin, GROUND, self.pick(100e-12, 1e-9))

    def level(self, pin: str, volts: float, regulator: str, regulator_volts: float) -> None:
        """An analog input: from the host, perhaps through a filter, or divided from the IC's regulator."""
        if self.chance(0.4):
            self.divider(regulator, pin, regulator_volts / volts, regulator_volts, precise=True)
            return
        self.board.operating[pin] = volts
        if self.chance(0.3):
            self.resistor(self.connector(), pin, 1e3)
            self.capacitor(pin, GROUND, 10e-9)

    def connector(self) -> str:
        net = self.board.net()
        if self.chance(0.5):
            self.board.connectors.append(net)
        return net

    def logic_input(self, pin: str) -> None:
        if self.chance(0.3):
            self.resistor(self.connector(), pin, self.pick(100.0, 1e3))
        if self.chance(0.2):
            self.resistor(pin, GROUND, 100e3)
        if self.chance(0.1):
            self.diode(GROUND, pin)

    def shunt(self, pin: str, ohms: float, most_volts: float, filter_ohms: Sequence[float]) -> float:
        """A sense resistor, perhaps behind a filter that is much quicker than the IC's blanking."""
        top = self.board.stage_net() if self.chance(0.4) else pin
        if top != pin:
            self.board.sense[pin] = top
            series = self.resistor(top, pin, self.pick(*filter_ohms))
            if self.chance(0.8):
                self.capacitor(pin, GROUND, self.within(10e-9, 50e-9) / series)
        return self.resistor(top, GROUND, ohms, most_volts, precise=True)

    def gate(self, pin: str, volts: float) -> None:
        """Nothing, or a series resistor with any of a pull-down, a turn-off diode and a clamp."""
        if self.chance(0.4):
            return
        gate = self.board.stage_net()
        self.resistor(pin, gate, self.pick(4.7, 10.0, 22.0, 47.0))
        if self.chance(0.7):
            self.resistor(gate, GROUND, self.pick(10e3, 47e3, 100e3), volts)
        if self.chance(0.3):
            self.diode(gate, pin)
        if self.chance(0.2):
            self.zener(gate, "18")

    def oscillator(self, hertz: float) -> float:
        """RT is 15000 kΩ over the kilohertz, in four datasheets. BD9489F's allows the pin 200 pF."""
        if self.chance(0.15):
            self.capacitor("RT", GROUND, self.pick(22e-12, 100e-12))
        return 1.5e10 / self.resistor("RT", GROUND, 1.5e10 / hertz, 2.0)

    def flag(self, pin: str, rails: dict[str, float]) -> None:
        """An open drain: pulled up to one of these rails or to the host's 3.3 V, or only led to the connector."""
        if self.chance(0.15):
            self.resistor(pin, self.connector(), 100.0)
            return
        rail, volts = self.pick((HOST_RAIL, 3.3), *rails.items())
        if rail == HOST_RAIL:
            self.board.operating[rail] = volts
            self.board.current_limits[rail] = 0.01
        self.resistor(rail, pin, self.pick(10e3, 47e3) if volts < 10 else 100e3, volts)
