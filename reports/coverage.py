"""How many faults a plan catches, and which of its steps catch them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bdbench.reports.pages import render
from bdbench.reports.storage import write_atomically

TESTED = "Tested"
NOT_TESTED = "Not tested"
NOT_TRIED = "Not tried"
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
    """One fault against the plan. With no verdict, it was left out of the campaign."""

    fault: str
    kind: str
    subject: str
    what: str
    excuse: str | None = None  # why it has no effect
    verdict: str = ""
    tried: frozenset[str] = frozenset()  # the measurements that were made
    failed: tuple[str, ...] = ()  # and those that failed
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
    steps: Mapping[str, Sequence[str]]  # each step's measurements, under the id of its first
    trials: Sequence[Trial]
    every_step: bool
    left_out: Sequence[Trial] = ()

    @cached_property
    def _step_of(self) -> dict[str, str]:
        step_of: dict[str, str] = {}
        for step, measurements in self.steps.items():
            step_of |= dict.fromkeys(measurements, step)
        return step_of

    def caught_by(self, trial: Trial) -> list[str]:
        """The steps in which a fault failed a measurement."""
        return list(dict.fromkeys(self._step_of[measurement] for measurement in trial.failed))

    def step_title(self, step: str) -> str:
        """Names a step so that it is not taken for its first measurement."""
        others = len(self.steps[step]) - 1
        return f"{step} and {others} more" if others else step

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
            steps = self.caught_by(trial)
            in_all.update(steps)
            if len(steps) == 1:
                alone.update(steps)
        return {step: (in_all[step], alone[step]) for step in self.steps}

    @property
    def redundant(self) -> list[str]:
        """The steps that were tried, and caught no fault that another step does not."""
        tried: set[str] = set()
        for trial in self.trials:
            tried.update(self._step_of[measurement] for measurement in trial.tried)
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
        for trial in self.left_out:
            for subject in by_subject.keys() & _subjects(trial):
                by_subject[subject].append(trial)
        rows = []
        for subject, trials in by_subject.items():
            is_a_pin = subject.startswith("Pin ")
            presence = [] if is_a_pin else [trial for trial in trials if trial.effect in _PRESENCE]
            joints = [trial for trial in trials if trial.effect in _JOINTS]
            rows.append((subject, _all_caught(presence), _finest_caught(trials), _all_caught(joints)))
        return rows

    def matrices(self) -> list[tuple[str, list[str], list[Trial]]]:
        """The matrix in blocks: each subject, the measurements that any of its faults fails, and those faults."""
        by_subject = defaultdict(list)
        catchers: defaultdict[str, set[str]] = defaultdict(set)
        for trial in self.trials:
            by_subject[trial.subject].append(trial)
            catchers[trial.subject].update(trial.failed)
        blocks = []
        for subject, trials in by_subject.items():
            measurements = [measurement for measurement in self._step_of if measurement in catchers[subject]]
            blocks.append((subject, measurements, trials))
        return blocks


def _subjects(trial: Trial) -> list[str]:
    if trial.effect == "bridge":
        return [f"Pin {pin}" for pin in trial.subject.removeprefix("Pins ").split(" and ")]
    return [trial.subject]


def _all_caught(trials: Sequence[Trial]) -> str:
    """Whether every one of these faults is caught. Nothing is claimed for one that was left out."""
    if not trials:
        return _NOTHING_TO_TEST
    tried = [trial for trial in trials if trial.verdict]
    if not tried:
        return NOT_TRIED
    missed = [trial for trial in tried if not trial.is_caught]
    if len(missed) == len(trials):
        return NOT_TESTED
    if missed:
        return f"Partly: not {', '.join(dict.fromkeys(trial.effect for trial in missed))}"
    return TESTED if len(tried) == len(trials) else f"{len(tried)} of {len(trials)} faults tried, and caught"


def _finest_caught(trials: Sequence[Trial]) -> str:
    """The least error in a component's value that is caught both ways."""
    found = _NOTHING_TO_TEST
    for words, effects in _VALUES.items():
        both_ways = [trial for trial in trials if trial.effect in effects]
        if not both_ways:
            continue
        if all(trial.is_caught for trial in both_ways):
            return f"{words}; less was not tried" if found == NOT_TRIED else words
        escapes = any(trial.verdict and not trial.is_caught for trial in both_ways)
        found = NOT_TESTED if escapes else NOT_TRIED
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
