"""A rig for one instrument alone: each connector meets a level behind a resistor."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from bdbench.instruments.catalogue import Role, find_model
from bdbench.instruments.emulators.terminal import Drive, Steady, Waveform
from bdbench.instruments.emulators.waveforms import Train, rectangle
from bdbench.instruments.roles import Clock

_OPEN = Drive(Steady(0.0), math.inf)
_CIRCUITS: dict[Role, tuple[Waveform, float]] = {
    "supply": (Steady(0.0), 100.0),
    "generator": (Steady(0.0), 1e6),
    "smu": (Steady(0.0), 1e3),
    "load": (Steady(12.0), 1.0),
    "meter": (Steady(5.0), 100.0),
    "scope": (Train(rectangle(3.0, 0.0, 0.5), period=1e-3), 100.0),
    "switch": (Steady(0.0), 1e6),
}


class TheveninTerminal:
    def __init__(self, clock: Clock, level: Waveform, resistance: float) -> None:
        self.level = level
        self.resistance = resistance
        self._clock = clock
        self._drives = deque([(-math.inf, _OPEN)], maxlen=1000)

    def drive(self, drive: Drive | None) -> None:
        self._drives.append((self._clock.now(), drive or _OPEN))

    def voltage(self, aperture: float = 0.0) -> float:
        volts, _ = self._solve(self._window(aperture))
        return float(volts.mean())

    def current(self, aperture: float = 0.0) -> float:
        _, amps = self._solve(self._window(aperture))
        return float(amps.mean())

    def sample(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        volts, _ = self._solve(times)
        return volts

    def crossing(self, level: float, rising: bool, since: float, averaged: bool = False) -> float | None:
        now = self._clock.now()
        sign = 1 if rising else -1
        time = since
        previous = math.inf
        while time < now:
            end = min(self._piece_end(time), now)
            first, last = sign * (self.sample(np.array([time, math.nextafter(end, time)])) - level)
            if previous < 0 <= first:
                return time
            if first < 0 <= last:
                return float(time + (end - time) * first / (first - last))
            time = end
            previous = last
        return None

    def _window(self, aperture: float) -> NDArray[np.float64]:
        count = 1000 if aperture else 1
        return self._clock.now() - aperture * (np.arange(count, 0, -1, dtype=np.float64) - 0.5) / count

    def _drive_at(self, time: float) -> tuple[Drive, float]:
        """The drive that was in force at `time`, and when the next one took over."""
        end = math.inf
        for start, drive in reversed(self._drives):
            if start <= time:
                return drive, end
            end = start
        return _OPEN, end

    def _piece_end(self, time: float) -> float:
        drive, end = self._drive_at(time)
        return min(end, drive.level.piece(time)[2], self.level.piece(time)[2])

    def _solve(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The voltage, and the current out of the instrument, at ascending times."""
        volts = np.empty_like(times)
        amps = np.empty_like(times)
        first = 0
        while first < len(times):
            time = float(times[first])
            last = int(np.searchsorted(times, self._piece_end(time)))
            drive, _ = self._drive_at(time)
            inner = _along_piece(drive.level, times[first:last], time)
            outer = _along_piece(self.level, times[first:last], time)
            flow = np.clip((inner - outer) / (drive.resistance + self.resistance), -drive.sink, drive.source)
            volts[first:last] = outer + flow * self.resistance
            amps[first:last] = flow
            first = last
        return volts, amps


def _along_piece(waveform: Waveform, times: NDArray[np.float64], start: float) -> NDArray[np.float64]:
    """A waveform's levels at times that all lie on the straight piece that holds `start`."""
    level, slope, _ = waveform.piece(start)
    return level + slope * (times - start)


class StandIn:
    def __init__(self, clock: Clock, channels: int, level: Waveform, resistance: float) -> None:
        self.clock = clock
        self.closed: frozenset[int] = frozenset()
        self._terminals = {n: TheveninTerminal(clock, level, resistance) for n in range(1, channels + 1)}

    def terminal(self, channel: int) -> TheveninTerminal:
        return self._terminals[channel]

    def set_relays(self, closed: frozenset[int]) -> None:
        self.closed = closed


def stand_in(model_name: str, clock: Clock) -> StandIn:
    """A resistor on a source, a DC source on a load or a meter, and a square wave on a scope."""
    model = find_model(model_name)
    return StandIn(clock, model.channels, *_CIRCUITS[model.role])
