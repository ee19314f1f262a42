"""A circuit's event conditions as the rows of one matrix, scaled to volts, so that one product checks them all."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Generic, TypeVar

import numpy as np

from bdbench.reference_models.circuit.linear import Analog, EventCondition
from bdbench.reference_models.circuit.network import Floats

SLACK = 1e-9  # volts by which a condition must be broken, to stay clear of rounding
_MORE_ROWS = 16

Owner = TypeVar("Owner", bound=Hashable)


class ConditionMatrix(Generic[Owner]):
    """Holds every element's event conditions.

    An owner keeps its rows, and those that it does not need at present can never break.
    """

    def __init__(self, width: int) -> None:
        self.owners: list[Owner] = []
        self.soft: list[bool] = []
        self.slopes: Floats = np.zeros((0, width))
        self.magnitudes: Floats = np.zeros((0, width))  # of the slopes
        self._offsets: Floats = np.zeros(0)
        self._width = width
        self._rows: defaultdict[Owner, list[int]] = defaultdict(list)
        self._cells: defaultdict[Owner, list[int]] = defaultdict(list)
        self._grow()

    def margins(self, volts: Floats) -> Floats:
        """How far each condition is from breaking at these volts. A broken one's is negative."""
        margins: Floats = self.slopes.dot(volts)
        margins += self._offsets
        return margins

    def replace(self, owner: Owner, conditions: list[EventCondition]) -> None:
        """Puts these conditions in place of the owner's last ones."""
        rows = self._rows[owner]
        cells = self._cells[owner]
        while len(rows) < len(conditions):
            rows.append(self._new_row(owner))
        slopes, magnitudes, offsets = self._views
        for cell in cells:
            slopes[cell] = 0.0
            magnitudes[cell] = 0.0
        cells.clear()
        for row in rows:
            offsets[row] = math.inf
        for row, (by_node, offset, sign, soft) in zip(rows, conditions, strict=False):
            steepest = max(map(abs, by_node.values()))
            if steepest < 1e-30:
                continue
            scale = sign / steepest
            start = row * self._width
            for node, slope in by_node.items():
                cell = start + node
                scaled = slope * scale
                cells.append(cell)
                slopes[cell] = scaled
                magnitudes[cell] = abs(scaled)
            offsets[row] = offset * scale
            self.soft[row] = soft

    def _new_row(self, owner: Owner) -> int:
        if len(self.owners) == len(self._offsets):
            self._grow()
        self.owners.append(owner)
        self.soft.append(False)
        return len(self.owners) - 1

    def _grow(self) -> None:
        blank = np.zeros((_MORE_ROWS, self._width))
        self.slopes = np.vstack((self.slopes, blank))
        self.magnitudes = np.vstack((self.magnitudes, blank))
        self._offsets = np.append(self._offsets, [math.inf] * _MORE_ROWS)
        # One number is written several times faster through a memoryview than through numpy.
        self._views = cells_of(self.slopes), cells_of(self.magnitudes), cells_of(self._offsets)


def rectified(volts: Analog) -> Analog:
    """The volts if they are positive, and otherwise zero.

    It is not negative even by a condition's slack: that much reverse current would pull a floating node below ground.
    """
    return volts if volts > SLACK else 0.0


def cells_of(array: Floats) -> "memoryview[float]":
    """A flat view of the array's numbers, through which they can be written."""
    return array.data.cast("B").cast("d")


def broken(margins: Floats) -> list[int]:
    """The rows of the conditions that are broken."""
    rows: list[int] = (margins < -SLACK).nonzero()[0].tolist()
    return rows
