"""Brings the board to a temperature, by the station's chamber or by asking whoever is at the bench."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from bdbench.bench.execution.session import Session
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.sweeps.grid import chamber_of
from bdbench.instruments.chambers import Chamber
from bdbench.instruments.drivers.watlow_f4 import AMBIENT
from bdbench.instruments.roles import InstrumentError

_ARRIVED, _STRAYED, _TOUCHABLE = 1.0, 3.0, 15.0  # °C from the target
_PATIENCE = 2 * 3600.0  # seconds, besides the soak
_LOOK, _GLANCE = 5.0, 0.05  # seconds


@dataclass(frozen=True)
class Climate:
    """Call it only with the board off."""

    session: Session
    operator: Operator | None  # a simulation has nobody to ask
    tell: Callable[[str], None]

    @property
    def chamber(self) -> Chamber | None:
        name = chamber_of(self.session.job)
        return cast(Chamber, self.session.instruments[name]) if name else None

    def ask(self, *instructions: str) -> None:
        if self.operator:
            self.operator.move(instructions, "", lambda: self.session.backend.clock.sleep(_GLANCE))

    def reach(self, celsius: float, soak: float) -> None:
        if self.chamber:
            return self._hold(self.chamber, celsius, _ARRIVED, soak)
        self.ask(f"Bring the board to {celsius:g} °C. It then soaks for {soak:g} s.")
        self.tell(f"Soaking at {celsius:g} °C")
        return self.session.backend.clock.sleep(soak)

    def cool(self) -> None:
        """Or warms, until the board may be touched."""
        if self.chamber:
            self._hold(self.chamber, AMBIENT, _TOUCHABLE, 0.0)

    def confirm(self, celsius: float) -> float | None:
        """The chamber's reading. One that has strayed would put a point under the wrong temperature."""
        if not self.chamber:
            return None
        if abs((now := self.chamber.temperature()) - celsius) > _STRAYED:
            raise InstrumentError(f"The chamber has strayed to {now:.1f} °C from {celsius:g} °C")
        return now

    def _hold(self, chamber: Chamber, celsius: float, within: float, soak: float) -> None:
        """The soak starts again whenever the chamber leaves the band."""
        clock = self.session.backend.clock
        chamber.set_temperature(celsius)
        began = outside = clock.now()
        while True:
            if has_left := abs((now := chamber.temperature()) - celsius) > within:
                outside = clock.now()
            if not has_left and clock.now() - outside >= soak:
                return
            if has_left and outside - began > _PATIENCE:
                raise InstrumentError(f"The chamber is at {now:.1f} °C, and has not settled at {celsius:g} °C in 2 h")
            left = "" if has_left else f", soaking for {soak - clock.now() + outside:.0f} s more"
            self.tell(f"Chamber at {now:.1f} °C, for {celsius:g} °C{left}")
            clock.sleep(_LOOK if has_left else min(_LOOK, soak))
