"""A plan is steps; a step declares its checks before it runs, so that a missing one shows."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from itertools import compress

from bdbench.reference_models.window import Window
from bdbench.testplans.checks import Check, Exclusion
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError, Mode, NotApplicableError
from bdbench.testplans.rows import RowPlan
from bdbench.testplans.waveforms import Reading, Waveforms


@dataclass(frozen=True)
class Outcome:
    """A reading for a window, or the observed words for a behaviour."""

    result: Reading | str
    note: str = ""
    waveforms: Waveforms | None = None
    window: Window | None = None  # in place of a derived one, where that depends on what the station could reach
    in_doubt: bool = False  # something that is only assumed could explain a miss
    at_least: bool = False  # the stimulus ran out first, so this is no reading of the die's own value


# An IncapableError that is yielded, not raised, concerns only its own check.
Outcomes = Iterator[Outcome | Reading | str | IncapableError]


@dataclass(frozen=True, eq=False)
class Step:
    """Some checks, and the procedure that makes them.

    The procedure yields one outcome for each check, in order. It is dropped once the selected ones are in.
    """

    checks: tuple[Check, ...]
    procedure: Callable[[Dut], Outcomes]
    mode: Mode = "pin"
    needs: tuple[str, ...] = ()  # patterns of ids: if one of those has failed, this step could do harm, or mislead
    always: bool = False  # it runs whatever is selected, and nothing runs after it fails
    proofs: tuple[str, ...] = ()  # ids: it provokes a fault under power, and only these show that the IC will answer
    row: RowPlan | None = None  # if it starts by finding a row's detect level: that row, as the step sets it up
    once: bool = False  # its procedure gives what was read already, or is a user's, so it is not run again

    @property
    def id(self) -> str:
        """A step goes by the id of its first check."""
        return self.checks[0].id

    @property
    def ids(self) -> set[str]:
        return {check.id for check in self.checks}

    @property
    def is_optional(self) -> bool:
        return all(check.optional for check in self.checks)

    @property
    def may_be_repeated(self) -> bool:
        """Whether it may be run again for a reading near a limit. A fault is provoked under power only once."""
        return not (self.once or self.proofs)

    @property
    def relies_on(self) -> tuple[str, ...]:
        return self.needs + self.proofs

    def keeping(self, ids: Container[str]) -> Step:
        """The same step with only these checks. The outcomes of the others are passed over."""
        kept = [check.id in ids for check in self.checks]
        if all(kept):
            return self
        checks = tuple(compress(self.checks, kept))
        return replace(self, checks=checks, procedure=lambda dut: compress(self.procedure(dut), kept))


def not_applicable(checks: tuple[Check, ...], reason: str) -> Step:
    """A step for checks that the board's design rules out, so that the plan can list them."""

    def refuse(dut: Dut) -> Outcomes:
        raise NotApplicableError(reason)

    return Step(checks, refuse)


@dataclass(frozen=True)
class Plan:
    """The steps in running order, and what is left out with the reason for it."""

    steps: tuple[Step, ...]
    untestable: tuple[Exclusion, ...]
    profile: str = "full"
    drawn_from: frozenset[str] = frozenset()  # the ids of the full plan, if this is a part of it
    not_applicable: tuple[Exclusion, ...] = ()
    stage_needs: tuple[str, ...] = ()  # patterns: what a user's own code relies on, if it runs the power stage

    @property
    def checks(self) -> list[Check]:
        checks: list[Check] = []
        for step in self.steps:
            checks += step.checks
        return checks

    @property
    def known(self) -> list[str]:
        """The ids that a station or a limits file may name: one file serves every profile."""
        left_out = {exclusion.id for exclusion in self.not_applicable}
        return sorted(self.drawn_from | left_out | {check.id for check in self.checks})
