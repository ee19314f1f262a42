"""The two clocks that a bench runs on. Both start at zero."""

import time


class VirtualClock:
    """Time passes only when someone sleeps, and costs nothing."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now += seconds


class WallClock:
    def __init__(self) -> None:
        # perf_counter is monotonic too, and on Windows it does not tick in steps of 16 ms.
        self._start = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._start

    def sleep(self, seconds: float) -> None:
        end = self.now() + seconds
        left = end - self.now()
        while left > 0:
            time.sleep(left)
            left = end - self.now()
