"""The switch on the fixture's lid. It is read on a link of its own, so a run's transcript does not depend on it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bdbench.bench.station import Lid
from bdbench.instruments.catalogue import find_model
from bdbench.instruments.drivers.numato import Numato
from bdbench.instruments.links import Link

OPEN = "The lid is open"
TIMEOUT = 1.0  # seconds: a switch that is silent for this long counts as open
_POLL_INTERVAL = 0.05  # seconds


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
            return f"The lid switch cannot be read: {error}"

    @contextmanager
    def watched(self, stop: Callable[[str], None], excused: Callable[[], bool]) -> Iterator[None]:
        """Calls `stop` from another thread at each objection, except while it is `excused`."""
        over = threading.Event()

        def watch() -> None:
            while not over.wait(_POLL_INTERVAL):
                if excused():
                    continue
                objection = self.objection()
                if objection:
                    stop(objection)

        thread = threading.Thread(target=watch, name="lid", daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def close(self) -> None:
        self._link.close()
