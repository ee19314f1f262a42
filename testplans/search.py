"""Finds the level at which something changes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bdbench.reference_models.window import Window
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import BoardError, Level
from bdbench.testplans.waveforms import Reading

STEPS = 64  # across a window, unless the source is coarser
_INSET = 0.08  # of the window: a go/no-go level lies this far inside its limit, which leaves room for a guard band
# Assumed: a comparator's level scatters by up to 2 mV, as one standard deviation. This bound makes U two of them.
_SCATTER = 3.5e-3
_LINEARITY = 0.02  # assumed: how far a source's step from one level to another may be out


def find_level(
    dut: Dut,
    net: str,
    window: Window,
    changes: Callable[[float], bool],
    *,
    rising: bool,
    what: str,
    step: float | None = None,
    reach: tuple[float, float] | None = None,
    meter_changed: bool | None = False,
    penalty: float = 1.0,
) -> Reading:
    """Finds the level of a net at which something changes, or raises BoardError to say that `what` never happens.

    It bisects a little beyond the window, and only then further, as far as `reach`. For a go/no-go, a level near each
    limit is tried first, and only a board that does not pass that is searched.

    `changes` tries one level. One that changes something takes `penalty` times as long, so the split leans away.

    The result is metered, so that a source's error does not count. That is done on the side where the IC runs, since
    a stopped IC may pull the pin down against the source. `meter_changed` is True if that is the changed side, False
    if it is the other, and None for a pin that the IC leaves alone.
    """
    resolution = dut.fixture.resolution(net, Level(window.expected, fine=True))
    wanted_step = step or window.width / STEPS
    step = resolution * max(1, math.floor(wanted_step / resolution))
    reach = reach or (0.0, 0.95 * dut.rating(net))
    if dut.go_no_go:
        runs = bool(meter_changed)
        lower, upper = _inside_the_limits(window, reach)
        metered, other = (lower, upper) if rising != runs else (upper, lower)
        bracket = _bracket(dut, net, metered, other, resolution, lambda volts: changes(volts) != runs)
        if bracket:
            return bracket
    search = _Search(dut, net, changes, step if rising else -step, _best_split(penalty))
    quiet, active = search.narrow(window, reach)
    if search.changed(quiet):
        search.confirm(quiet)
        raise BoardError(f"{what} already with {net} at {quiet * search.step:.4g} V")
    if not search.changed(active):
        search.confirm(active)
        raise BoardError(f"{what} at no level of {net} as far as {active * search.step:.4g} V")
    return search.meter(quiet, active, meter_changed)


@dataclass
class _Search:
    """A bisection. It counts levels in steps, and the count rises from the quiet side to the active, changed side."""

    dut: Dut
    net: str
    changes: Callable[[float], bool]
    step: float  # volts; negative if the change comes as the level falls
    split: float
    tried: dict[int, bool] = field(default_factory=dict)

    def changed(self, count: int) -> bool:
        """Whether that level changes something. Each level is tried only once."""
        if count not in self.tried:
            self.tried[count] = self._try(count)
        return self.tried[count]

    def narrow(self, window: Window, reach: tuple[float, float]) -> tuple[int, int]:
        """The neighbouring counts between which the change lies, or those at the end of the reach if there is none."""
        start, stop = sorted(end / self.step for end in reach)
        first = math.ceil(start)
        last = math.floor(stop)
        near, far = sorted(end / self.step for end in window.ends)
        margin = (far - near) / 4 + 2
        quiet, active = self._bisect(max(first, math.floor(near - margin)), min(last, math.ceil(far + margin)))
        if self.changed(quiet):
            return self._bisect(first, quiet)
        if not self.changed(active):
            return self._bisect(active, last)
        return quiet, active

    def confirm(self, count: int) -> None:
        """Makes sure that the level reaches the pin, before the board is blamed for what it does there."""
        volts = count * self.step
        self.changes(volts)
        self.dut.confirm(self.net, volts)

    def meter(self, quiet: int, active: int, meter_changed: bool | None) -> Reading:
        """Meters one of two neighbouring counts, and gives the level halfway to the other."""
        last_tried = list(self.tried)[-1]
        if meter_changed is None:
            meter_changed = last_tried == active
        side = active if meter_changed else quiet
        towards = -self.step if meter_changed else self.step
        if last_tried != side and self._try(side) != meter_changed:
            side += 1 if meter_changed else -1  # noise took it over this time, so the level is very near
            self._try(side)
            return self.dut.confirm(self.net, side * self.step) + _scattered(towards, self.step)
        return self.dut.confirm(self.net, side * self.step) + _scattered(towards / 2, 0.52 * self.step)

    def _try(self, count: int) -> bool:
        return self.changes(round(count * self.step, 9))

    def _bisect(self, quiet: int, active: int) -> tuple[int, int]:
        while active - quiet > 1:
            middle = quiet + max(1, int((active - quiet) * self.split))
            if self.changed(middle):
                active = middle
            else:
                quiet = middle
        return quiet, active


def _scattered(volts: float, within: float) -> Reading:
    """A level that is known to `within` so many volts, but does not quite repeat."""
    bound = math.hypot(within, _SCATTER)
    return Reading(volts, bound, scatter=bound - abs(within))


def _best_split(penalty: float) -> float:
    """The share p at which both outcomes tell as much for their time: p = (1 − p)^penalty."""
    return next(share / 100 for share in range(1, 51) if share / 100 >= (1 - share / 100) ** penalty)


def _inside_the_limits(window: Window, reach: tuple[float, float]) -> tuple[float, float]:
    """The two levels that a go/no-go tries."""
    inset = _INSET * window.width
    return max(window.ends[0] + inset, reach[0]), min(window.ends[1] - inset, reach[1])


def _bracket(
    dut: Dut, net: str, metered: float, other: float, resolution: float, differs: Callable[[float], bool]
) -> Reading | None:
    """Shows that the change lies between two levels, or gives None.

    The IC runs at the first, so the source's error is measured there.
    """
    error = 0.0
    for _ in range(3):
        first = _setpoint(metered - error, resolution)
        if differs(first):
            return None
        near = dut.confirm(net, first)
        error = near.value - first
        if (near.value - metered) / (other - metered) > -_INSET / 4:
            break
    second = _setpoint(other - error, resolution)
    if not differs(second):
        return None
    half = (second - first) / 2
    return Reading(near.value, near.bound, abs(half)) + _scattered(half, _LINEARITY * half * 2)


def _setpoint(volts: float, resolution: float) -> float:
    """The nearest level that the source can make."""
    steps = round(volts / resolution)
    return max(0.0, round(steps * resolution, 9))
