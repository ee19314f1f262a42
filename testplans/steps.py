"""A plan is steps; a step declares its checks before it runs, so that a missing one shows."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import compress
from typing import TYPE_CHECKING

from bdbench.reference_models.window import LimitSource, Window
from bdbench.testplans.fixture import Mode, NotApplicableError
from bdbench.testplans.waveforms import Reading, Waveforms

if TYPE_CHECKING:
    from bdbench.testplans.dut import Dut
    from bdbench.testplans.protections.rows import RowPlan


AGAIN = "#"  # joins an id to the count of its repeats, as a record holds each id once


def matches(id_: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(id_.lower(), pattern.lower()) for pattern in patterns)


def first_id(id_: str) -> str:
    """Without the count of a repeat."""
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


@dataclass(frozen=True)
class Outcome:
    """A reading for a window, or the observed words for a behaviour."""

    result: Reading | str
    note: str = ""
    waveforms: Waveforms | None = None


Outcomes = Iterator[Outcome | Reading | str]


@dataclass(frozen=True, eq=False)
class Step:
    """The procedure yields one outcome for each check, in order. It is dropped once the selected ones are in."""

    checks: tuple[Check, ...]
    procedure: Callable[[Dut], Outcomes]
    mode: Mode = "pin"
    needs: tuple[str, ...] = ()  # patterns of ids: if one of those has failed, this step could do harm, or mislead
    always: bool = False  # it runs whatever is selected, and nothing runs after it fails
    proofs: tuple[str, ...] = ()  # ids: it provokes a fault under power, and only these show that the IC will answer
    row: RowPlan | None = None  # if it starts by finding a row's detect level: that row, as the step sets it up

    @property
    def id(self) -> str:
        """A step goes by the id of its first check."""
        return self.checks[0].id

    @property
    def ids(self) -> set[str]:
        return {check.id for check in self.checks}

    @property
    def relies_on(self) -> tuple[str, ...]:
        return self.needs + self.proofs

    def keeping(self, ids: Container[str]) -> Step:
        """The same step, with the outcomes of its other checks passed over."""
        kept = [check.id in ids for check in self.checks]
        if all(kept):
            return self
        checks = tuple(compress(self.checks, kept))
        return replace(self, checks=checks, procedure=lambda dut: compress(self.procedure(dut), kept))


def not_applicable(checks: tuple[Check, ...], reason: str) -> Step:
    """Checks that the board's design rules out, so that the plan can list them."""

    def refuse(dut: Dut) -> Outcomes:
        raise NotApplicableError(reason)

    return Step(checks, refuse)


@dataclass(frozen=True)
class Exclusion:
    """A row that no bench can test, or a check that does not apply to the board."""

    id: str
    reason: str
    protection: str | None = None
    aspect: str | None = None


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]
    untestable: tuple[Exclusion, ...]
    profile: str = "full"
    drawn_from: frozenset[str] = frozenset()  # the ids of the full plan, if this is a part of it
    not_applicable: tuple[Exclusion, ...] = ()
    stage_needs: tuple[str, ...] = ()  # patterns: what a user's own code relies on, if it runs the power stage

    @property
    def checks(self) -> list[Check]:
        return [check for step in self.steps for check in step.checks]

    @property
    def known(self) -> list[str]:
        """The ids that a station or a limits file may name: one file serves every profile."""
        left_out = {exclusion.id for exclusion in self.not_applicable}
        return sorted(self.drawn_from | left_out | {check.id for check in self.checks})
