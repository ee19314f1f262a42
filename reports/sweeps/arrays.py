"""A sweep's values as arrays, with one dimension for the boards and one for each axis."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bdbench.reports.sweeps.store import Entry, StoredSweep

# A higher state hides a lower one, wherever several values share a cell.
WAITING, GOOD, NOT_RUN, OUTSIDE, FAILED = range(5)
_STATES = {"NOT RUN": NOT_RUN, "OUTSIDE": OUTSIDE, "WARN": OUTSIDE, "FAIL": FAILED, "ERROR": FAILED}
_NUMBERS = ("value", "uncertainty", "low", "expected", "high")
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class SweepArrays:
    """All the values of one measurement. What is missing is NaN."""

    entry: Entry
    numbers: Floats  # the first dimension follows _NUMBERS
    states: NDArray[np.int8]
    judged: NDArray[np.bool_]  # by limits, and not only compared with the model
    sources: set[str]

    @property
    def values(self) -> Floats:
        values: Floats = self.numbers[0]
        return values

    def at(self, cell: tuple[Any, ...]) -> tuple[Floats, NDArray[np.int8], NDArray[np.bool_]]:
        """At these places on the axes: each board's numbers, the worst state, and whether limits hold."""
        index: Any = (slice(None), *cell)
        judged = np.asarray(self.judged[index].any(axis=0))
        return self.numbers[(slice(None), *index)], self.states[index].max(axis=0), judged


def arrays_of(sweep: StoredSweep) -> list[SweepArrays]:
    """The arrays of each measurement, in the header's order."""
    header = sweep.header
    shape = (len(header.boards), *(len(axis.values) for axis in header.axes))
    boards = _places(header.boards)
    axes = {axis.name: _places(axis.values) for axis in header.axes}
    made = [_empty(entry, shape) for entry in header.measurements]
    for board, line, values in sweep.points():
        on_the_axes = [places[line["at"][name]] for name, places in axes.items()]
        cell: Any = (boards[board], *on_the_axes)
        for arrays, value in zip(made, values, strict=True):
            arrays.numbers[(slice(None), *cell)] = [getattr(value, name) for name in _NUMBERS]
            arrays.states[cell] = _STATES.get(value.verdict, GOOD)
            if value.limit_source not in ("", "model"):
                arrays.judged[cell] = True
                arrays.sources.add(value.limit_source)
    return made


def _places(values: Iterable[object]) -> dict[object, int]:
    return {value: place for place, value in enumerate(values)}


def _empty(entry: Entry, shape: tuple[int, ...]) -> SweepArrays:
    return SweepArrays(
        entry=entry,
        numbers=np.full((len(_NUMBERS), *shape), np.nan),
        states=np.full(shape, WAITING, np.int8),
        judged=np.zeros(shape, bool),
        sources=set(),
    )
