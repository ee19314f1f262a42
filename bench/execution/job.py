"""What a run is to do, settled from the user's files before any instrument is reached."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bdbench.bench.execution.inputs import Inputs
from bdbench.bench.execution.limits import Limits, is_sheet, load_limits
from bdbench.bench.execution.sequencer import Policy
from bdbench.bench.fixture.interlock import Interlock
from bdbench.bench.fixture.manual.operator import Operator
from bdbench.bench.fixture.manual.placement import Needs
from bdbench.bench.fixture.wired import rails_of
from bdbench.bench.station import Station
from bdbench.bench.station.fit import refuse_unfit
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.testplans.checks import Check, matches
from bdbench.testplans.derive import derive_plan
from bdbench.testplans.steps import Plan
from bdbench.testplans.user_steps import StepsFile, load_steps


@dataclass(frozen=True)
class Forecast:
    """What a dry run on the station's simulation has shown."""

    cannot: Mapping[str, str] = field(default_factory=dict)  # by measurement, why the station cannot make it
    leads: Mapping[str, Sequence[Needs]] = field(default_factory=dict)  # by a step's id, what it asks of manual leads


@dataclass(frozen=True)
class Job:
    """One board's test: the files, the plan, which checks to make and how to judge them."""

    part: Part
    board: Board
    station: Station
    plan: Plan
    serial: str | None = None
    only: tuple[str, ...] = ()
    policy: Policy = field(default_factory=Policy)
    limits: Limits | None = None
    steps: StepsFile | None = None
    is_dry_run: bool = False  # nobody's board: it is run to learn what the plan does
    replay_of: str | None = None
    lot: str | None = None
    operator_name: str | None = None
    attempt: int | None = None
    operator: Operator | None = None
    forecast: Forecast = field(default_factory=Forecast)

    @property
    def files(self) -> dict[str, Part | Board | Station | Limits | StepsFile]:
        files: dict[str, Part | Board | Station | Limits | StepsFile]
        files = {"part": self.part, "board": self.board, "station": self.station}
        if self.limits:
            files["limits"] = self.limits
        if self.steps:
            files["steps"] = self.steps
        return files

    @property
    def rails(self) -> dict[str, float]:
        """Each rail that must be discharged, with the most volts that it can hold."""
        return rails_of(Interlock(self.part, self.board, self.station))

    @cached_property
    def waivers(self) -> dict[str, str]:
        """By id, why the station waives a check. A step that provokes a fault is waived with its proof."""
        reasons: dict[str, str] = {}
        for step in self.plan.steps:
            for check in step.checks:
                for pattern, reason in self.station.waive.items():
                    if matches(check.id, [pattern]):
                        reasons.setdefault(check.id, reason)
                for proof in reasons.keys() & step.proofs:
                    reasons.setdefault(check.id, f"It would be safe only after {proof}, which is waived")
        return reasons

    def asks_for(self, id_: str) -> bool:
        return not self.only or matches(id_, self.only)

    def selected(self) -> dict[str, Check]:
        """The checks to make. Raises InputError for a pattern that matches nothing, or if all of them are waived."""
        ids = [check.id for check in self.plan.checks]
        ruled_out = [exclusion.id for exclusion in self.plan.not_applicable]
        _refuse_unknown("--only", self.only, [*ids, *ruled_out])
        _refuse_unknown(f"{self.station.path}: waive", self.station.waive, self.plan.known)
        asked = [check for check in self.plan.checks if self.asks_for(check.id)]
        checks = {check.id: check for check in asked if check.id not in self.waivers}
        if asked and not checks:
            raise InputError(f"{self.station.path}: waive: every selected measurement is waived")
        return checks


def _refuse_unknown(place: str, patterns: Collection[str], ids: Sequence[str]) -> None:
    for pattern in patterns:
        if not any(matches(id_, [pattern]) for id_ in ids):
            groups = [f"{id_.partition('.')[0]}.*" for id_ in ids if "." in id_]
            raise InputError(f"{place}: {unknown('measurement', pattern, [*ids, *groups])}")


def load_job(
    part: str | Path,
    *,
    station: str | Path | None = None,
    board: str | Path | None = None,
    serial: str | None = None,
    only: str | Sequence[str] = (),
    profile: str = "full",
    limits: str | Path | None = None,
    steps: str | Path | None = None,
    guard_band: float | None = None,
    keep_going: bool = False,
) -> Job:
    """With no `board`, it is the part's example; with no `station`, one that fits the board. Raises InputError."""
    inputs = Inputs(part, board, station)
    wired = inputs.station
    steps_file = load_steps(Path(steps)) if steps else None
    plan, limits_file = load_plan(inputs, profile, limits, steps_file)
    job = Job(
        part=inputs.part,
        board=inputs.board,
        station=wired,
        plan=plan,
        serial=serial,
        only=(only,) if isinstance(only, str) else tuple(only),
        policy=_policy(profile, guard_band, keep_going),
        limits=limits_file,
        steps=steps_file,
    )
    job.selected()  # bad usage is told as that, on a busy station too
    refuse_unfit(job.part, job.board, job.station, at_full_power=_runs_the_stage(job))
    return job


def _policy(profile: str, guard_band: float | None, keep_going: bool) -> Policy:
    is_production = profile == "production"
    if guard_band is None:
        guard_band = 1.0 if is_production else 0.0
    if not 0 <= guard_band < math.inf:
        raise InputError(f"The guard band is a multiple of U, zero or more, and cannot be {guard_band}")
    stop_after = 1 if is_production and not keep_going else None
    return Policy(guard_band, go_no_go=is_production, stop_after=stop_after)


def _runs_the_stage(job: Job) -> bool:
    """Whether a board-mode step is left after the waivers. If not, even too weak a supply can still test the pins."""
    running = [step for step in job.plan.steps if step.mode == "board" and not step.always]
    return any(step.ids - job.waivers.keys() for step in running)


def load_plan(
    inputs: Inputs, profile: str, limits: str | Path | None, steps: StepsFile | None = None
) -> tuple[Plan, Limits | None]:
    """The plan with the user's own steps and limits. A limits file serves every profile, so it fits the full plan."""
    part = inputs.part
    board = inputs.board

    def whole(profile: str, also: Collection[str] = ()) -> Plan:
        plan = derive_plan(part, board, profile, also)
        return steps.added_to(plan, Predictor(part, board)) if steps else plan

    plan = whole(profile)
    if not limits:
        return plan, None
    full_plan = plan if profile == "full" else whole("full")
    limits_file = load_limits(Path(limits), full_plan)
    lacking = limits_file.by_id.keys() - {check.id for check in plan.checks}
    if lacking:  # a limit is never left unchecked
        plan = whole(profile, lacking)
    return limits_file.applied_to(plan), limits_file


def input_copy(folder: Path, kind: str, original: Path | None = None) -> Path:
    """Where a run keeps its part, board, station, limits or steps file."""
    if kind == "steps":
        return folder / "inputs" / "steps.py"
    is_a_sheet = kind == "limits" and original is not None and is_sheet(original)
    suffix = "csv" if is_a_sheet else "toml"
    return folder / "inputs" / f"{kind}.{suffix}"
