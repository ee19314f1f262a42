"""The switch on the fixture's lid. It is read on a link of its own, so a run's transcript does not depend on it."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.bench.station import Lid
from bdbench.instruments.catalogue import find_model
from bdbench.instruments.clocks import WallClock
from bdbench.instruments.drivers.numato import Numato
from bdbench.instruments.links import Link, open_link

OPEN = "The lid is open"
_TIMEOUT = 1.0  # seconds: a switch that is silent for this long counts as open
_POLL_INTERVAL = 0.05  # seconds
_TO_HEAR = 0.2  # seconds for a run to begin switching off, before that is done for it
_REMINDERS = 3


class LidSwitch:
    def __init__(self, lid: Lid, link: Link) -> None:
        driver = find_model(lid.model).driver(link)
        assert isinstance(driver, Numato)
        self._driver = driver
        self._link = link
        self._input = lid.input

    def objection(self) -> str:
        """Why the board may not have power now, or "" if the lid reads closed."""
        try:
            if not self._link.connected:
                self._driver.identify()
            return "" if self._driver.read_input(self._input) else OPEN
        except Exception as error:  # whatever it was, the lid is not known to be closed
            return f"The lid switch cannot be read, so the lid counts as open: {error}"

    def close(self) -> None:
        self._link.close()


def real_switch(lid: Lid, visa: str) -> LidSwitch:
    return LidSwitch(lid, open_link("lid", lid.resource, WallClock(), None, visa, _TIMEOUT))


class LidWatch:
    """Stops one run when the lid opens. That is final: closing the lid again does not let the run go on."""

    def __init__(self, switch: LidSwitch, interrupts: Interrupts) -> None:
        self.switch = switch
        self.objection = ""  # why it stopped the run, if it has
        self._interrupts = interrupts
        self._reading = threading.Lock()
        self._is_excused = False

    @contextmanager
    def watching(self, switch_off: Callable[[], None]) -> Iterator[None]:
        """Reads the lid on a thread of its own. That calls `switch_off` a moment after a stop, for a run that idles."""
        over = threading.Event()

        def watch() -> None:
            while not self.objection:
                if over.wait(_POLL_INTERVAL):
                    return
                self._look()
            if not over.wait(_TO_HEAR):
                switch_off()

        self._look()  # before the run's first command
        thread = threading.Thread(target=watch, name="lid", daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    @contextmanager
    def excused(self) -> Iterator[None]:
        """Lets the lid be open for a block, in which the board must be off. It has to be closed again by the end."""
        with self._reading:
            self._is_excused = True
        try:
            yield
        finally:
            self._is_excused = False
        self.confirm()

    def confirm(self) -> None:
        """Reads the lid now, and raises KeyboardInterrupt unless it is closed."""
        self._look()
        self._interrupts.poll()

    def _look(self) -> None:
        with self._reading:
            if self._is_excused or self.objection:
                return
            self.objection = self.switch.objection()
            if self.objection:
                self._interrupts.stop(self.objection)


@dataclass(frozen=True)
class OperatorAtLid:
    """An operator who may open the lid to do what is asked, and is reminded to close it."""

    operator: Operator
    lid: LidWatch

    def warn(self, cannot: Mapping[str, str]) -> None:
        self.operator.warn(cannot)

    def move(self, instructions: Sequence[str], doubt: str, pause: Callable[[], None]) -> None:
        with self.lid.excused():
            self.operator.move(instructions, doubt, pause)
            for _ in range(_REMINDERS):
                objection = self.lid.switch.objection()
                if not objection:
                    break
                self.operator.move(["Close the lid."], f"{objection}.", pause)
