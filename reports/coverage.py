"""How many faults a plan catches, and which of its steps catch them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bdbench.reports.pages import render
from bdbench.reports.storage import write_atomically

TESTED = "Tested"
NOT_TESTED = "Not tested"
_NOTHING_TO_TEST = "–"
_PRESENCE = ("open", "missing", "reversed")
_JOINTS = ("open", "short", "bridge", "grounded")
_VALUES = {
    "To twice its tolerance": ("low", "high"),
    "To one E12 step": ("e12_down", "e12_up"),
    "To a decade": ("tenth", "tenfold"),
}


@dataclass(frozen=True)
class Trial:
    """One fault against the plan. Steps go by the id of their first measurement."""

    fault: str
    kind: str
    subject: str
    what: str
    excuse: str | None  # why it has no effect
    verdict: str
    tried: frozenset[str] = frozenset()
    caught_by: tuple[str, ...] = ()
    note: str = ""
    damaged: bool = False

    @property
    def effect(self) -> str:
        return self.fault.rpartition(".")[2]

    @property
    def is_caught(self) -> bool:
        return self.verdict == "FAIL" and not self.damaged

    @property
    def is_observable(self) -> bool:
        return self.is_caught or not self.excuse


@dataclass(frozen=True)
class Coverage:
    part: str
    profile: str
    steps: Sequence[str]
    trials: Sequence[Trial]
    every_step: bool

    def of(self, kind: str) -> "Coverage":
        return replace(self, trials=[trial for trial in self.trials if trial.kind == kind])

    @property
    def caught(self) -> int:
        return len([trial for trial in self.trials if trial.is_caught])

    @property
    def observable(self) -> int:
        return len([trial for trial in self.trials if trial.is_observable])

    @property
    def percent(self) -> float:
        return 100 * self.caught / self.observable if self.observable else 0.0

    @property
    def escapes(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.is_observable and not trial.is_caught]

    @property
    def exclusions(self) -> Mapping[str, list[str]]:
        """The names of the faults with no effect, by their reason."""
        names = defaultdict(list)
        for trial in self.trials:
            if trial.excuse and not trial.is_caught:
                names[trial.excuse].append(trial.fault)
        return names

    @property
    def catches(self) -> dict[str, tuple[int, int]]:
        """For each step: how many faults it catches, and how many of those no other step does."""
        in_all: Counter[str] = Counter()
        alone: Counter[str] = Counter()
        for trial in self.trials:
            in_all.update(trial.caught_by)
            if len(trial.caught_by) == 1:
                alone.update(trial.caught_by)
        return {step: (in_all[step], alone[step]) for step in self.steps}

    @property
    def redundant(self) -> list[str]:
        """The steps that were tried, and caught no fault that another step does not."""
        tried: set[str] = set()
        for trial in self.trials:
            tried |= trial.tried
        return [step for step, (_, alone) in self.catches.items() if step in tried and not alone]

    def shares(self) -> list[tuple[str, ...]]:
        """The rows under HEADINGS, for the chip, the board and all."""
        rows: list[tuple[str, ...]] = []
        for name, some in (("Chip", self.of("chip")), ("Board", self.of("board")), ("All", self)):
            whole = len(some.trials)
            counts = map(str, (whole, some.caught, len(some.escapes), whole - some.observable))
            rows.append((name, *counts, _share(some.caught, whole), _share(some.caught, some.observable)))
        return rows

    def components(self) -> list[tuple[str, str, str, str]]:
        """For each part of the board, the rows under COMPONENT_HEADINGS. A pin's bridges count among its joints."""
        by_subject = defaultdict(list)
        for trial in self.of("board").trials:
            for subject in _subjects(trial):
                by_subject[subject].append(trial)
        rows = []
        for subject, trials in by_subject.items():
            is_a_pin = subject.startswith("Pin ")
            presence = [] if is_a_pin else [trial for trial in trials if trial.effect in _PRESENCE]
            joints = [trial for trial in trials if trial.effect in _JOINTS]
            rows.append((subject, _all_caught(presence), _finest_caught(trials), _all_caught(joints)))
        return rows

    def matrices(self) -> list[tuple[str, list[str], list[Trial]]]:
        """The matrix in blocks that can be read: each subject, the steps that catch any of its faults, and those."""
        by_subject = defaultdict(list)
        catchers: defaultdict[str, set[str]] = defaultdict(set)
        for trial in self.trials:
            by_subject[trial.subject].append(trial)
            catchers[trial.subject].update(trial.caught_by)
        blocks = []
        for subject, trials in by_subject.items():
            steps = [step for step in self.steps if step in catchers[subject]]
            blocks.append((subject, steps, trials))
        return blocks


def _subjects(trial: Trial) -> list[str]:
    if trial.effect == "bridge":
        return [f"Pin {pin}" for pin in trial.subject.removeprefix("Pins ").split(" and ")]
    return [trial.subject]


def _all_caught(trials: Sequence[Trial]) -> str:
    missed = [trial.effect for trial in trials if not trial.is_caught]
    if not missed:
        return TESTED if trials else _NOTHING_TO_TEST
    return NOT_TESTED if len(missed) == len(trials) else f"Partly: not {', '.join(dict.fromkeys(missed))}"


def _finest_caught(trials: Sequence[Trial]) -> str:
    """The least error in a component's value that is caught both ways."""
    found = _NOTHING_TO_TEST
    for words, effects in _VALUES.items():
        tried = [trial for trial in trials if trial.effect in effects]
        if tried and all(trial.is_caught for trial in tried):
            return words
        if tried:
            found = NOT_TESTED
    return found


def _share(caught: int, whole: int) -> str:
    """In per cent, and never rounded up."""
    return f"{1000 * caught // whole / 10:g} %" if whole else "–"


HEADINGS = ("Faults", "All", "Caught", "Escapes", "No effect", "Caught ÷ all", "Caught ÷ those with an effect")
COMPONENT_HEADINGS = ("Component", "Presence", "Value", "Joints")


def write_matrix(coverage: Coverage, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(
        path, render("coverage.html", coverage=coverage, headings=HEADINGS, component_headings=COMPONENT_HEADINGS)
    )
    return path
