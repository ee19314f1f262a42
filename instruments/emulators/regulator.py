"""One output of a supply: it reacts late, slews, limits its current and cannot sink."""

import math
from typing import Literal

from bdbench.instruments.drivers.supply import Rail
from bdbench.instruments.emulators.device import Deviations
from bdbench.instruments.emulators.scpi import LEAST_RESISTANCE
from bdbench.instruments.emulators.terminal import Drive, Rig
from bdbench.instruments.emulators.waveforms import Polyline

_RESISTANCE = 2 * LEAST_RESISTANCE


class Regulator:
    """One output, with its OVP and OCP.

    Its own ramp trips the OVP on time. A fault from outside trips it only if a command finds it still there.
    """

    def __init__(self, rig: Rig, channel: int, rail: Rail, deviations: Deviations) -> None:
        self.rail = rail
        self._rig = rig
        self._channel = channel
        self._deviations = deviations
        self._level = Polyline(((0.0, 0.0),))
        self._aim = (0.0, math.inf)  # The voltage that it is heading for, and that at which the OVP trips.
        self._trips_at = math.inf
        self.reset(0.0, ovp_on=False)

    def reset(self, amps: float, ovp_on: bool) -> None:
        self.on = False
        self.volts = 0.0
        self.amps = amps
        self.ovp = self.ovp_range[1]
        self.ovp_on = ovp_on
        self.ovp_tripped = False
        self.ocp = math.inf
        self.ocp_on = False
        self.ocp_tripped = False

    @property
    def ovp_range(self) -> tuple[float, float]:
        return self.rail.overvoltage or (math.inf, math.inf)

    @property
    def live(self) -> bool:
        return self.on and not (self.ovp_tripped or self.ocp_tripped)

    def watch(self) -> None:
        """Trip if a protection calls for it."""
        if not self.live:
            return
        if self.ovp_on and self._is_over_voltage():
            self.ovp_tripped = True
        elif self.ocp_on and self._is_over_current():
            self.ocp_tripped = True

    def drive(self) -> Drive | None:
        now = self._rig.clock.now()
        aim = (0.0, math.inf)
        if self.live:
            trip = self._actual("ovp", self.ovp) if self.ovp_on else math.inf
            aim = (self._actual("volts", self.volts), trip)
        if aim != self._aim:
            self._aim = aim
            self._steer(now, *aim)
        if not self.live and now >= self._level.corners[-1][0]:
            return None
        return Drive(self._level, _RESISTANCE, source=self._actual("amps", self.amps), sink=0.0)

    def mode(self) -> Literal["CV", "CC", "UR"]:
        if not self.live:
            return "UR"
        terminal = self._rig.terminal(self._channel)
        excess = terminal.voltage() - self._level.piece(self._rig.clock.now())[0]
        if excess < -0.02 and terminal.current() >= 0.99 * self._actual("amps", self.amps) - 1e-9:
            return "CC"
        return "UR" if excess > 0.05 else "CV"

    def read_volts(self, aperture: float) -> float:
        true = self._rig.terminal(self._channel).voltage(aperture)
        return self._deviations.reading((self._channel, "read volts"), self.rail.read_volts, true)

    def read_amps(self, aperture: float) -> float:
        true = self._rig.terminal(self._channel).current(aperture)
        return self._deviations.reading((self._channel, "read amps"), self.rail.read_amps, true)

    def _is_over_voltage(self) -> bool:
        _, trip = self._aim
        return self._rig.clock.now() >= self._trips_at or self._rig.terminal(self._channel).voltage() > trip

    def _is_over_current(self) -> bool:
        """Whether the current is past the OCP level. With no level of its own, the OCP trips at the current limit."""
        if self.ocp < math.inf:
            return self._rig.terminal(self._channel).current() > self.ocp
        return self.mode() == "CC"

    def _actual(self, name: Literal["volts", "amps", "ovp"], setting: float) -> float:
        accuracy = {"volts": self.rail.set_volts, "amps": self.rail.set_amps, "ovp": self.rail.set_overvoltage}[name]
        return max(self._deviations.output((self._channel, name), accuracy, setting), 0.0)

    def _steer(self, now: float, target: float, trip: float) -> None:
        """Follow the old course through the dead time, then slew to the target, or to the trip level and down."""
        old = self._level
        turn = now + self.rail.reaction
        if self._trips_at <= now:
            turn = now
        level = old.piece(turn)[0]
        corners = [(now, old.piece(now)[0])]
        corners += [(time, volts) for time, volts in old.corners if now < time < turn]
        corners.append((turn, level))
        self._trips_at = math.inf
        if target > trip:
            turn += max(trip - level, 0.0) / self.rail.rise
            self._trips_at = turn
            level = max(level, trip)
            target = 0.0
            corners.append((turn, level))
        rate = self.rail.rise if target > level else self.rail.fall
        corners.append((turn + abs(target - level) / rate, target))
        while len(corners) > 1 and corners[-2][1] == target:
            corners.pop()
        self._level = Polyline(tuple(corners))
