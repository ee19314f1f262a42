"""Requests to stop: by a signal, by `off`, by the lid, or because the watchdog is gone."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self

from bdbench.instruments.clocks import WallClock

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_POLL_INTERVAL = 0.05  # seconds between looks during a wait


class Interrupts:
    """Turns the first request to stop into a KeyboardInterrupt.

    Later ones, and any after `ignore`, are ignored: nothing may cut short the switching off. `ask` gives the reason
    to stop, or "" while there is none.
    """

    def __init__(self, ask: Callable[[], str] = str) -> None:
        self.is_switching_off = False
        self._ask = ask
        self._listening = True
        self._stop = ""
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._interrupt) for number in STOP_SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def ask(self) -> str:
        """The reason to stop, or "" while there is none."""
        return self._stop or self._ask()

    def stop(self, reason: str) -> None:
        """Stops the run, from any thread. Every poll raises until `ignore`, so code that catches one gains nothing."""
        self._stop = reason

    def ignore(self) -> None:
        """Notes that the switching off begins."""
        self.is_switching_off = True
        self._listening = False

    def poll(self, *_: object) -> None:
        if self._stop and not self.is_switching_off:
            self._listening = False
            raise KeyboardInterrupt(self._stop)
        if self._ask():
            self._interrupt()

    def _interrupt(self, *_: object) -> None:
        if self._listening:
            self._listening = False
            raise KeyboardInterrupt


class PollingClock(WallClock):
    """A wall clock that keeps calling `look` during a long wait, so that a request to stop is heard."""

    def __init__(self, look: Callable[[], object]) -> None:
        super().__init__()
        self._look = look

    def sleep(self, seconds: float) -> None:
        end = self.now() + seconds
        left = end - self.now()
        while left > 0:
            super().sleep(min(left, _POLL_INTERVAL))
            self._look()
            left = end - self.now()
