"""Finds each component's value from all the readings together, by least squares on the solved network.

Every element is held near its nominal value by its range, except those that the readings will not have there. These
are set free one at a time, and whichever explain the readings equally well are named together.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bdbench.testplans.unpowered.circuit import MOST_STRAY, Branch, DeadBoard, Question
from bdbench.testplans.waveforms import Reading

ALLOWANCE = 0.5  # of a tolerance, for what soldering and warmth add to it
_GUARDED = 2.2  # bounds: one for the error itself, and a guard band of U
_MOST_DOUBT = 0.5  # of a value
_OPEN_LINK_OHMS = 1.0
_LARGE_OHMS = 1e6
_STEPS = 30
_CONVERGED = 0.02  # in bounds of a reading
_LEAST = 1e-9  # of a nominal value: as good as none
_MOST = 1e12
_FREE = 1e3  # times its value: the range of an element that is set free
_LEAST_SPREAD = 1e-5  # of a value, for a part with no tolerance
_MISFIT = 1.5  # bounds, by which a reading may miss
_ALIKE = 4.0  # in squared bounds: explanations that differ by less are equally good
_ALIKE_SHARE = 0.25  # and of what the best one gains
_SHORTED = 20  # times its conductance: a resistor beyond this is wrong, however roughly it is read
_CANDIDATES = 12
_MOST_ROUNDS = 12

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    """What an element reads. `value`, `bound` and `masking` are in its branch's own terms."""

    branch: Branch
    value: float
    bound: float  # from the instruments
    masking: float  # from the ranges of the other elements
    is_free: bool = False  # the readings would not have it within its range
    rivals: tuple[str, ...] = ()  # the other elements that would explain the readings as well

    @property
    def _size(self) -> float:
        return max(self.value, self.branch.nominal) if self.is_free else self.branch.nominal

    @property
    def uncertain_share(self) -> float:
        return (self.masking + self.bound) / self._size

    @property
    def doubt(self) -> float:
        """As a share, how far beyond its tolerance a sound part can read, with a guard band on top."""
        return 0.0 if self._is_shorted else (self.masking + _GUARDED * self.bound) / self._size

    @property
    def _is_shorted(self) -> bool:
        return self.is_free and self.branch.unit == "S" and self.value > _SHORTED * self.branch.nominal

    @property
    def is_hidden(self) -> bool:
        return not self.doubt < _MOST_DOUBT

    @property
    def is_gone(self) -> bool:
        """Whether nothing at all is left of it."""
        return self.branch.unit != "Ω" and not self._is_shorted and self.value < 2 * (self.bound + self.masking)

    @property
    def reading(self) -> Reading:
        """In ohms or farads. A resistor that is gone reads the least that it can be."""
        if self.branch.unit != "S":
            return Reading(max(self.value, 0.0), self.bound)
        if self.is_gone:
            return Reading(1 / (max(self.value, 0.0) + self.bound + self.masking), 0.0)
        return Reading(1 / self.value, min(self.bound / self.value, 1.0) / self.value)

    @property
    def limits(self) -> tuple[float, float]:
        """In ohms or farads. A resistor beside others is read by its conductance, which stretches the upper one."""
        nominal = self.branch.converted(self.branch.nominal)
        tolerance = self.branch.tolerance
        more = max(ALLOWANCE * tolerance, self.doubt)
        high = (1 + tolerance) / (1 - more) if self.branch.unit == "S" else 1 + tolerance + more
        return nominal * max(1 - tolerance - more, 0.0), nominal * high

    @property
    def is_out(self) -> bool:
        """Whether it is outside its limits, or in their guard band."""
        if self.branch.unit == "Ω":
            return self.is_free and self.value > _OPEN_LINK_OHMS
        if self.is_hidden:
            return False
        low, high = self.limits
        guard_band = (_GUARDED - 1) * self.reading.bound
        return not low + guard_band <= self.reading.value <= high - guard_band


def estimates(dead: DeadBoard, readings: Mapping[Question, Reading]) -> dict[str, Estimate]:
    """Of every element that some reading depends on."""
    found: dict[str, Estimate] = {}
    for names, questions in _islands(dead, readings):
        if names:
            found |= _explained(_Fit(dead, names, {question: readings[question] for question in questions}))
    return found


def _islands(dead: DeadBoard, questions: Collection[Question]) -> list[tuple[list[str], list[Question]]]:
    """The readings in groups that share no element, each with its elements."""
    islands: list[tuple[set[str], list[Question]]] = []
    for question in questions:
        names = set(dead.answer(question).slopes)
        members = [question]
        for island in [island for island in islands if island[0] & names]:
            islands.remove(island)
            names |= island[0]
            members += island[1]
        islands.append((names, members))
    return [(sorted(names), members) for names, members in islands]


@dataclass
class _Fit:
    """The values that best suit some readings, with the `free` elements held to no range."""

    dead: DeadBoard
    names: list[str]
    readings: Mapping[Question, Reading]
    free: frozenset[str] = frozenset()
    values: dict[str, float] = field(default_factory=dict)  # where to start, and then the result

    def __post_init__(self) -> None:
        """Gauss-Newton, with each reading in units of its bound and each element in units of its range."""
        self.branches = [self.dead.branches[name] for name in self.names]
        self._nominal = np.array([branch.nominal for branch in self.branches])
        self._is_free = np.array([name in self.free for name in self.names])
        self._most = np.array([_most(branch) for branch in self.branches])
        spreads = np.array([max(branch.spread, _LEAST_SPREAD * branch.nominal) for branch in self.branches])
        sizes = np.array([_size(branch) for branch in self.branches])
        self._x = np.array([self.values.get(branch.name, branch.nominal) for branch in self.branches])
        for _ in range(_STEPS):
            self._scales = np.where(self._is_free, _FREE * np.maximum(self._x, sizes), spreads)
            self._linearise()
            moved = np.clip(self._x + self._scales * self._gains.dot(self._misses), _LEAST * self._nominal, self._most)
            change = self._slopes.dot((moved - self._x) / self._scales)
            if abs(change).max() < _CONVERGED:
                break
            self._x = moved
        self.values = dict(zip(self.names, self._x.tolist(), strict=True))

    def _linearise(self) -> None:
        """Sets the slopes, how far each reading and each range is missed, and the gains from those to the elements."""
        values = dict(zip(self.names, self._x.tolist(), strict=True))
        slopes = []
        misses = []
        for question, reading in self.readings.items():
            answer = self.dead.answer(question, values)
            slopes.append([answer.slopes.get(name, 0.0) / reading.bound for name in self.names])
            misses.append((reading.value - answer.value) / reading.bound)
        # The network's slopes are for doubling the ohms or the farads.
        signs = np.array([-1.0 if branch.unit == "S" else 1.0 for branch in self.branches])
        self._slopes: Floats = np.array(slopes) * signs * self._scales / self._x
        pulls = np.where(self._is_free, 0.0, (self._nominal - self._x) / self._scales)
        self._misses: Floats = np.concatenate([misses, pulls])
        orthogonal, triangle = np.linalg.qr(np.vstack([self._slopes, np.eye(len(self.names))]))
        self._gains: Floats = np.linalg.solve(triangle, orthogonal.T)

    @property
    def cost(self) -> float:
        return float(self._misses.dot(self._misses))

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """Each element as the readings and the others' ranges give it, with no help from its own range."""
        count = len(self.readings)
        found = {}
        for place, name in enumerate(self.names):
            gains = self._gains[place].copy()
            is_free = name in self.free
            told = max(1 - gains[count + place], 1e-12)
            gains[count + place] = 0.0
            gains *= self._scales[place] / told
            value = self._x[place] + (0.0 if is_free else gains.dot(self._misses))
            bound = abs(gains[:count]).sum() if told > 1e-9 else np.inf
            masking = abs(gains[count:]).sum()
            found[name] = Estimate(self.branches[place], float(value), float(bound), float(masking), is_free)
        return found

    @property
    def is_sound(self) -> bool:
        """Whether it suits every reading, and every component that is not free is within its limits."""
        if abs(self._misses[: len(self.readings)]).max() > _MISFIT:
            return False
        held = [branch for branch in self.branches if branch.role == "component" and branch.name not in self.free]
        return not any(self.estimates[branch.name].is_out for branch in held)

    def rivals(self) -> Iterator["_Fit"]:
        """This fit with one more element set free, for each of those that promise the most."""
        count = len(self.readings)
        promise = {}
        for place, branch in enumerate(self.branches):
            if branch.role != "fixture" and branch.name not in self.free:
                told = max(1 - self._gains[place, count + place], 1e-12)
                promise[branch.name] = self._misses[count + place] ** 2 / told
        start = {name: value for name, value in self.values.items() if name in self.free}
        for name in sorted(promise, key=promise.__getitem__, reverse=True)[:_CANDIDATES]:
            yield _Fit(self.dead, self.names, self.readings, self.free | {name}, start)


def _size(branch: Branch) -> float:
    """How far a free element can be expected to move. A link must outweigh any resistor in series with it."""
    if branch.unit == "Ω":
        return _LARGE_OHMS
    return MOST_STRAY if branch.role == "IC" else branch.nominal


def _most(branch: Branch) -> float:
    return MOST_STRAY if branch.role == "IC" else _MOST * branch.nominal


def _explained(fit: _Fit) -> dict[str, Estimate]:
    """Sets elements free until the fit is sound.

    Where a component and the IC explain as much it is the component, unless that would be no surprise of the IC.
    """
    named: dict[str, Estimate] = {}
    for _ in range(_MOST_ROUNDS):
        rivals = [] if fit.is_sound else sorted(fit.rivals(), key=lambda rival: rival.cost)
        if not rivals or rivals[0].cost > fit.cost - 1.0:
            break
        least = rivals[0].cost
        most = least + min(_ALIKE, _ALIKE_SHARE * (fit.cost - least))
        best = {min(rival.free - fit.free): rival for rival in rivals if rival.cost < most}
        usual = {name: rival for name, rival in best.items() if rival.values[name] <= fit.dead.branches[name].usual}
        best = usual or best
        for name, rival in best.items():
            others = tuple(other for other in best if other != name)
            named[name] = replace(rival.estimates[name], rivals=others)
        components = [name for name in best if fit.dead.branches[name].role == "component"]
        fit = best[(components or list(best))[0]]
    found = dict(fit.estimates)
    for name, estimate in named.items():
        latest = found[name] if name in fit.free else estimate
        found[name] = replace(latest, rivals=estimate.rivals)
    return found
