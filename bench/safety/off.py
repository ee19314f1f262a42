"""`off`: the safe state now, whoever holds the station."""

import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from pathlib import Path

from bdbench.bench.fixture.safe_state import DISCHARGE_TIME, UNDISCHARGED
from bdbench.bench.safety.emergency_off import OffReport, emergency_off
from bdbench.bench.safety.interrupts import PollingClock
from bdbench.bench.safety.lock import BusyError, Holder, StationLock
from bdbench.bench.safety.rack import Rack, real_links
from bdbench.bench.station.lenient import LenientStation, read_leniently
from bdbench.reference_models.reading.files import InputError

# Seconds for the holder to show that it has heard, and then to switch off by itself, as only it can reach a unit that
# takes one client.
_TO_HEAR = 1.0
_TO_SWITCH_OFF = 10.0


def off(path: Path, tell: Callable[[str], None]) -> OffReport:
    """Stops whoever holds the station in this file, switches it off, and reports what was confirmed.

    `tell` gets the news as it comes, since a rail can take minutes to fall.
    """
    found = read_leniently(path)
    lock = StationLock(found.station, "off")
    claim = _Claim(lock, tell)
    with closing(claim):
        if not claim.wait(_TO_SWITCH_OFF):
            with closing(_switch_off(found, lock)) as steps:
                done = next(steps)
            tell(_confirmed(done))
            # Two processes that move the same relays cannot trust what the meter reads.
            if not claim.wait(2 * DISCHARGE_TIME):
                return done.lacking(*found.problems, f"{UNDISCHARGED}: {claim.refusal}")
        with closing(_switch_off(found, lock)) as steps:
            done = next(steps)  # the outputs
            tell(_confirmed(done))
            # The next step reads the rails, if there is a way to.
            done = done.lacking(f"{UNDISCHARGED}: {found.blind}") if found.blind else next(steps)
    return done.lacking(*found.problems)


def _switch_off(found: LenientStation, lock: StationLock) -> Generator[OffReport, None, None]:
    clock = PollingClock(lock.stop_requested)  # so that a second `off` waits for this one
    return emergency_off(Rack(found.station, clock, real_links(found.station, clock)), found.rails)


def _confirmed(done: OffReport) -> str:
    return f"Confirmed off: {', '.join(done.off) or 'nothing'}"


class _Claim:
    """Asks whoever holds the station to stop, and takes the lock after them."""

    def __init__(self, lock: StationLock, tell: Callable[[str], None]) -> None:
        self._lock = lock
        self._tell = tell
        self._asked: dict[Holder, bool] = {}  # whether the request could be left
        self.refusal = ""

    def wait(self, patience: float) -> bool:
        """Waits for the station, and says whether it is free of others. `patience` is for holders that have heard."""
        start = time.monotonic()
        while True:
            try:
                self._lock.acquire()
            except BusyError as error:
                self.refusal = str(error)
            except InputError as error:  # no run can start without the lock, and it must not keep a board on
                self._tell(str(error))
                return True
            else:
                for holder in self._asked:
                    with suppress(OSError):
                        holder.stop_file.unlink()
                return True
            rivals = self._lock.rivals
            for holder in rivals - set(self._asked):
                self._ask_to_stop(holder)
            heard = rivals and all(self._has_heard(holder) for holder in rivals)
            if time.monotonic() - start > (patience if heard else _TO_HEAR):
                return False
            time.sleep(0.05)

    def _ask_to_stop(self, holder: Holder) -> None:
        self._asked[holder] = False
        with suppress(OSError):
            holder.stop_file.touch()  # it stays for a holder that is frozen, to find when it wakes
            self._asked[holder] = True
        self._tell(f"Stopping {holder}")

    def _has_heard(self, holder: Holder) -> bool:
        return self._asked[holder] and not holder.stop_file.exists()

    def close(self) -> None:
        self._lock.release()
