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

# In °C from the target.
_ARRIVED = 1.0
_STRAYED = 3.0
_TOUCHABLE = 15.0

_PATIENCE = 2 * 3600.0  # seconds, besides the soak
_CHAMBER_POLL = 5.0  # seconds
_OPERATOR_POLL = 0.05  # seconds


@dataclass(frozen=True)
class Climate:
    """Sets the board's temperature. Call it only with the board off."""

    session: Session
    operator: Operator | None  # a simulation has nobody to ask
    tell: Callable[[str], None]

    @property
    def chamber(self) -> Chamber | None:
        name = chamber_of(self.session.job)
        return cast(Chamber, self.session.instruments[name]) if name else None

    def ask(self, *instructions: str) -> None:
        if self.operator:
            self.operator.move(instructions, "", lambda: self.session.backend.clock.sleep(_OPERATOR_POLL))

    def reach(self, celsius: float, soak: float) -> None:
        if self.chamber:
            self._hold(self.chamber, celsius, _ARRIVED, soak)
            return
        self.ask(f"Bring the board to {celsius:g} °C. It then soaks for {soak:g} s.")
        self.tell(f"Soaking at {celsius:g} °C")
        self.session.backend.clock.sleep(soak)

    def cool(self) -> None:
        """Cools the board, or warms it, until it may be touched."""
        if self.chamber:
            self._hold(self.chamber, AMBIENT, _TOUCHABLE, 0.0)

    def confirm(self, celsius: float) -> float | None:
        """The chamber's reading. One that has strayed would put a point under the wrong temperature."""
        if not self.chamber:
            return None
        now = self.chamber.temperature()
        if abs(now - celsius) > _STRAYED:
            raise InstrumentError(f"The chamber has strayed to {now:.1f} °C from {celsius:g} °C")
        return now

    def _hold(self, chamber: Chamber, celsius: float, within: float, soak: float) -> None:
        """Waits until the chamber has stayed in the band for the soak, which starts again whenever it leaves."""
        clock = self.session.backend.clock
        chamber.set_temperature(celsius)
        began = clock.now()
        last_outside = began
        while True:
            now = chamber.temperature()
            status = f"Chamber at {now:.1f} °C, for {celsius:g} °C"
            if abs(now - celsius) > within:
                last_outside = clock.now()
                if last_outside - began > _PATIENCE:
                    raise InstrumentError(
                        f"The chamber is at {now:.1f} °C, and has not settled at {celsius:g} °C in 2 h"
                    )
                self.tell(status)
                clock.sleep(_CHAMBER_POLL)
            elif clock.now() - last_outside >= soak:
                return
            else:
                self.tell(f"{status}, soaking for {soak - clock.now() + last_outside:.0f} s more")
                clock.sleep(min(_CHAMBER_POLL, soak))
