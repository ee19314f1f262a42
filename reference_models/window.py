"""A limit, with where it comes from."""

import math
from dataclasses import dataclass
from typing import Literal

LimitSource = Literal["datasheet", "derived", "assumed", "user"]


@dataclass(frozen=True)
class Window:
    """An expected value between two limits. A side with no limit is infinite."""

    low: float
    expected: float
    high: float
    source: LimitSource = "derived"
    basis: str = ""
    leans: tuple[tuple[str, float], ...] = ()  # components, each with what doubling it would add, at this slope

    @classmethod
    def around(cls, value: float, tolerance: float = 0.0) -> "Window":
        """The window of a value with a tolerance, which is a share of it."""
        return cls(value - abs(value) * tolerance, value, value + abs(value) * tolerance)

    def __add__(self, other: "Window") -> "Window":
        leans = dict(self.leans)
        for name, lean in other.leans:
            leans[name] = leans.get(name, 0.0) + lean
        source: LimitSource = "assumed" if "assumed" in (self.source, other.source) else "derived"
        low = self.low + other.low
        expected = self.expected + other.expected
        high = self.high + other.high
        return Window(low, expected, high, source, self.basis, tuple(leans.items()))

    def scaled(self, factor: float, offset: float = 0.0) -> "Window":
        """The window of factor × value + offset."""
        low, expected, high = sorted(value * factor + offset for value in (self.low, self.expected, self.high))
        leans = tuple((name, lean * factor) for name, lean in self.leans)
        source: LimitSource = "assumed" if self.source == "assumed" else "derived"
        return Window(low, expected, high, source, self.basis, leans)

    @property
    def ends(self) -> tuple[float, float]:
        """Both ends as numbers: an open side mirrors the other about the expected value, but never past zero."""
        low = self.low if math.isfinite(self.low) else 2 * self.expected - self.high
        high = self.high if math.isfinite(self.high) else 2 * self.expected - self.low
        if self.low == -math.inf and self.expected > 0:
            low = max(low, 0.0)
        if self.high == math.inf and self.expected < 0:
            high = min(high, 0.0)
        return low, high

    @property
    def width(self) -> float:
        return self.ends[1] - self.ends[0]
