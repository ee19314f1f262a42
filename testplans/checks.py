"""A check is one measurement as the plan declares it: its id, and the limit that it is held to."""

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bdbench.reference_models.window import LimitSource, Window

AGAIN = "#"  # joins an id to the count of its repeats, as a record holds each id once


def matches(id_: str, patterns: Iterable[str]) -> bool:
    """Whether the id matches any of the glob patterns, in upper or lower case."""
    return any(fnmatchcase(id_.lower(), pattern.lower()) for pattern in patterns)


def first_id(id_: str) -> str:
    """The id without the count of a repeat."""
    return id_.partition(AGAIN)[0]


@dataclass(frozen=True)
class Behaviour:
    """What the board should do, in a word or two."""

    wanted: str
    basis: str
    source: LimitSource = "datasheet"


@dataclass(frozen=True)
class Check:
    id: str
    title: str
    group: str
    limit: Window | Behaviour
    unit: str = ""
    protection: str | None = None
    aspect: str | None = None
    parameter: str | None = None
    optional: bool = False  # a station that cannot make it lists it as waived, and can still pass a board


@dataclass(frozen=True)
class Exclusion:
    """A row that no bench can test, or a check that does not apply to the board."""

    id: str
    reason: str
    protection: str | None = None
    aspect: str | None = None
