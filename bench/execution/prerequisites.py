"""The one rule for what must be known of a board before a step may run on it.

A step's `needs` are tried first, and must not have failed. Its `proofs` must have passed in this run: one that was
skipped, waived or too coarse to judge proves nothing.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from bdbench.testplans.checks import first_id, matches
from bdbench.testplans.fixture import IncapableError, NotApplicableError
from bdbench.testplans.steps import Step


class UnsoundBoardError(IncapableError):
    """Something that the step relies on has failed. The board is the reason, and not the station."""

    def __init__(self, failed: str) -> None:
        super().__init__(f"It relies on {failed}, which did not pass")
        self.failed = failed


@dataclass
class Prerequisites:
    """What this run has found so far, by measurement id."""

    tried: set[str] = field(default_factory=set)
    passed: set[str] = field(default_factory=set)
    failed: list[str] = field(default_factory=list)
    not_applicable: set[str] = field(default_factory=set)

    def note(self, id_: str, passed: bool | None) -> None:
        """`passed` is None for a measurement that was tried and gave no verdict."""
        self.tried.add(first_id(id_))
        if passed:
            self.passed.add(first_id(id_))
        elif passed is not None:
            self.failed.append(id_)

    def require(self, needs: Collection[str] = (), proofs: Collection[str] = ()) -> None:
        """Raises an IncapableError that says why a step with these prerequisites must not run."""
        for id_ in self.failed:
            if matches(first_id(id_), (*needs, *proofs)):
                raise UnsoundBoardError(id_)
        for proof in proofs:
            if proof in self.not_applicable:
                raise NotApplicableError(f"It would be safe only after {proof}, which does not apply to this board")
            if proof not in self.passed:
                raise IncapableError(f"It would be safe only after {proof}, which was not made")

    def outstanding(
        self, steps: Sequence[Step], selected: Collection[str], needs: Collection[str], excused: Collection[str]
    ) -> set[str]:
        """The ids still to be tried before the `selected` checks, and before whatever has these `needs`.

        Each step comes after what it relies on, so one pass from the end finds them all.
        """
        patterns = set(needs)
        found = set()
        for step in reversed(steps):
            ids = [check.id for check in step.checks]
            for id_ in ids:
                if id_ not in self.tried and id_ not in excused and matches(id_, patterns):
                    found.add(id_)
            # In pin mode nothing can be harmed, so a need there only spares a failure that would mislead.
            if step.mode == "board" and any(id_ in selected or id_ in found for id_ in ids):
                patterns.update(step.relies_on)
        return found
