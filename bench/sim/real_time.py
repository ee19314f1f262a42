"""Lets emulators on several threads share one circuit in real time."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bdbench.instruments.roles import Emulator

_LONGEST_TICK = 0.1  # seconds of the circuit's time that are worked through between two chances for a command
_LONGEST_BACKLOG = 2.0


class SteppedClock:
    """Wall time that stands still while a command is carried out.

    Otherwise a 10 µs pulse would be over between an emulator reading the time and the circuit hearing of it; and a
    circuit that is slower than real time, as under PWM dimming, would fall further behind with every command.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._epoch = time.monotonic()
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        """Waits, and gives up the turn meanwhile, so that a slow command holds up no other instrument."""
        until = self._now + seconds
        self._end_turn()
        try:
            time.sleep(seconds)
        finally:
            self._begin_turn()
            self._now = max(self._now, until)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Holds the circuit for one thread, with the clock standing still."""
        self._begin_turn()
        try:
            yield
        finally:
            self._end_turn()

    @contextmanager
    def tick(self) -> Iterator[None]:
        """A turn between commands, to keep the circuit up. A client may be timing a wait, so the clock runs on."""
        with self._lock:
            behind = time.monotonic() - self._epoch - self._now
            self._epoch += max(0.0, behind - _LONGEST_BACKLOG)
            self._now += min(max(behind, 0.0), _LONGEST_TICK)
            yield

    def _begin_turn(self) -> None:
        asked = time.monotonic()
        self._lock.acquire()
        self._now = max(self._now, asked - self._epoch)

    def _end_turn(self) -> None:
        self._epoch = time.monotonic() - self._now
        self._lock.release()


class TakingTurns:
    """An emulator whose commands run during its turn."""

    def __init__(self, emulator: Emulator, clock: SteppedClock) -> None:
        self._emulator = emulator
        self._clock = clock
        self._busy = threading.Lock()  # a second client must not hold the turn while it waits for the first

    def respond(self, data: bytes) -> bytes:
        with self._busy, self._clock.turn():
            return self._emulator.respond(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._emulator, name)
