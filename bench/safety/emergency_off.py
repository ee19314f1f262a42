"""The safe state in a hurry, by a process that was not driving the station: `off`, or a watchdog."""

from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cache

from bdbench.bench.fixture.safe_state import UNDISCHARGED, confirm_discharged, switch_off, switched
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.bench.safety.rack import Rack
from bdbench.instruments.roles import InstrumentError
from bdbench.reports.record import FORMAT

_HEAD_START = 1.0  # seconds that the instruments which answer wait for those which do not
_HANDOVER = 0.2  # seconds for a unit that takes one client to notice that the last has gone


@dataclass(frozen=True, kw_only=True)
class OffReport:
    """What was confirmed, and in `problems` what was not."""

    format: int = FORMAT
    safe: bool = False
    off: tuple[str, ...] = ()  # instruments whose outputs and relays read back off
    discharged: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    def lacking(self, *problems: str) -> "OffReport":
        """This report with these further problems. With any, it is not safe."""
        return replace(self, safe=self.safe and not problems, problems=self.problems + problems)


@cache
def load_visa(library: str) -> object:
    """Loads the VISA library beforehand: that is slow, and not safe on several threads at once.

    If it fails, each link says why.
    """
    with suppress(Exception):
        import pyvisa

        return pyvisa.ResourceManager(library)
    return None


def emergency_off(rack: Rack, rails: Mapping[str, float]) -> Generator[OffReport, None, None]:
    """Goes to the safe state. Yields a report once the outputs are off, and again once the rails are measured."""
    station = rack.station
    with closing(rack):
        with Interrupts() as interrupts:
            interrupts.ignore()
            absent, unconfirmed = _switch_all_off(rack)
        off = tuple(name for name in switched(station) if name not in unconfirmed)
        done = OffReport(off=off, problems=(*absent, *unconfirmed.values()))
        yield done
        try:
            for name, instrument in rack.instruments.items():
                if station.instruments[name].kind.role in ("meter", "scope"):
                    instrument.reset()  # a null or a scale left in it could hide a charged rail
            charged = confirm_discharged(station, rack.instruments, rack.clock, rails)
        except InstrumentError as error:
            charged = [f"{UNDISCHARGED}: {error}"]
        discharged = () if charged else tuple(rails)
        yield replace(done, safe=not done.problems, discharged=discharged).lacking(*charged)


def _switch_all_off(rack: Rack) -> tuple[list[str], dict[str, str]]:
    """Switches off every instrument that answers. Returns why any did not answer, and which are not confirmed off.

    All are called at once, so that one that is silent does not keep the others on for its timeout.
    """
    station = rack.station
    load_visa(station.visa)
    with ThreadPoolExecutor(len(station.instruments)) as pool:
        calls = [pool.submit(_reach_with_retries, rack, name) for name in station.instruments]
        wait(calls, _HEAD_START)
        answered = dict(rack.instruments)
        unconfirmed = switch_off(station, answered, pool.map)  # a supply can take seconds to fall
        wait(calls)
        if len(rack.instruments) > len(answered):
            unconfirmed = switch_off(station, rack.instruments, pool.map)
    faults = [call.result() for call in calls]
    return [fault for fault in faults if fault], unconfirmed


def _reach_with_retries(rack: Rack, name: str) -> str:
    """Tries for a while to reach an instrument, and returns why it could not, or "".

    A serial line may hold half of the dead run's last command, or the answer to it.
    """
    deadline = rack.clock.now() + _HEAD_START
    fault = rack.reach(name)
    while fault:
        last = rack.clock.now() > deadline
        rack.clock.sleep(_HANDOVER)
        fault = rack.reach(name)
        if last:
            break
    return fault
