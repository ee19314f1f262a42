"""What a run is to do, settled from the user's files before any instrument is reached."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from importlib.metadata import version
from pathlib import Path

from bdbench.bench.bins import bin_of
from bdbench.bench.coverage.catalogue import Catalogue
from bdbench.bench.coverage.diagnosis import diagnose
from bdbench.bench.coverage.dictionary import Dictionary
from bdbench.bench.fixture.interlock import Interlock
from bdbench.bench.fixture.wired import rails_of
from bdbench.bench.hands.operator import Operator
from bdbench.bench.limits import Limits, is_sheet, load_limits
from bdbench.bench.rehearsal import Rehearsal, briefed
from bdbench.bench.safety.rack import overdue
from bdbench.bench.sequencer import Policy, matches, omission
from bdbench.bench.station import Station, station_for
from bdbench.bench.station.fit import refuse_unfit, relay_warnings
from bdbench.bench.verdicts import run_verdict
from bdbench.reference_models.board import Board
from bdbench.reference_models.board_file import load_board
from bdbench.reference_models.part import Part, load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reports.record import Omission, Record, Source
from bdbench.testplans.derive import derive_plan
from bdbench.testplans.steps import Check, Exclusion, Plan
from bdbench.testplans.user_steps import StepsFile, load_steps

PROCEDURES = 2  # raise it with a release whose procedures send other commands


@dataclass(frozen=True)
class Job:
    part: Part
    board: Board
    station: Station
    plan: Plan
    serial: str | None = None
    only: tuple[str, ...] = ()
    policy: Policy = field(default_factory=Policy)
    limits: Limits | None = None
    steps: StepsFile | None = None
    is_trial: bool = False  # nobody's board: it is run to learn what the plan does
    replay_of: str | None = None
    lot: str | None = None
    operator_name: str | None = None
    attempt: int | None = None
    operator: Operator | None = None
    rehearsal: Rehearsal = field(default_factory=Rehearsal)

    @property
    def files(self) -> dict[str, Part | Board | Station | Limits | StepsFile]:
        files: dict[str, Part | Board | Station] = {"part": self.part, "board": self.board, "station": self.station}
        own: dict[str, Limits | StepsFile | None] = {"limits": self.limits, "steps": self.steps}
        return {**files, **{kind: file for kind, file in own.items() if file}}

    @property
    def rails(self) -> dict[str, float]:
        return rails_of(Interlock(self.part, self.board, self.station))

    def rehearsed(self, operator: Operator | None) -> "Job":
        steps, selected = self.plan.steps, self.selection()[0]
        rehearsal = briefed(self.part, self.board, self.station, steps, selected, operator, self.policy.guard_band)
        return replace(self, operator=operator, rehearsal=rehearsal)

    def _not_applicable(self, patterns: Sequence[str]) -> list[Exclusion]:
        return [exclusion for exclusion in self.plan.not_applicable if matches(exclusion.id, patterns)]

    def selection(self) -> tuple[dict[str, Check], list[Omission]]:
        """The checks to make, and those that the station waives."""
        ruled_out = [exclusion.id for exclusion in self.plan.not_applicable]
        for place, patterns, ids in (
            ("--only", self.only, [*(check.id for check in self.plan.checks), *ruled_out]),
            (f"{self.station.path}: waive", self.station.waive, self.plan.known),
        ):
            for pattern in patterns:
                if not any(matches(each, [pattern]) for each in ids):
                    known = [*ids, *(f"{each.partition('.')[0]}.*" for each in ids if "." in each)]
                    raise InputError(f"{place}: {unknown('measurement', pattern, known)}")
        checks, waived = {}, []
        for check in self.plan.checks:
            if not self.only or matches(check.id, self.only):
                if reasons := [why for pattern, why in self.station.waive.items() if matches(check.id, [pattern])]:
                    waived.append(omission(check, reasons[0]))
                else:
                    checks[check.id] = check
        if waived and not checks:
            raise InputError(f"{self.station.path}: waive: every selected measurement is waived")
        return checks, waived

    def header(self, waived: Sequence[Omission]) -> Record:
        """Raises InputError if a production run would rest on an instrument that is past its calibration date."""
        part, late = self.part, tuple(overdue(self.station, date.today()).values())
        if late and self.plan.profile == "production" and not (self.replay_of or self.is_trial):
            raise InputError("\n".join(f"{self.station.path}: {each}. Production is stopped." for each in late))
        return Record(
            part=part.name,
            serial=self.serial,
            lot=self.lot,
            operator=self.operator_name,
            attempt=self.attempt,
            simulated=False,
            profile=self.plan.profile,
            guard_band=self.policy.guard_band,
            keep_going=self.policy.stop_after is None,
            started=datetime.now().astimezone().isoformat(timespec="seconds"),
            version=version("bdbench"),
            procedures=PROCEDURES,
            only=self.only,
            replay_of=self.replay_of,
            warnings=(*late, *relay_warnings(part, self.board, self.station)),
            sources={kind: Source(each.name, each.revision, each.sha256) for kind, each in self.files.items()},
            protections={key: row.name for key, row in (part.rows | part.untestable).items()},
            assumptions=part.assumptions + self.board.assumptions,
            waived=tuple(waived),
            loosened=dict(self.limits.loosened) if self.limits else {},
            untestable=tuple(Omission(**vars(each)) for each in self.plan.untestable),
            not_applicable=tuple(Omission(**vars(exclusion)) for exclusion in self._not_applicable(self.only or ["*"])),
        )

    def catalogue(self) -> Catalogue:
        full = self.plan if self.plan.profile == "full" else derive_plan(self.part, self.board)
        return Catalogue(self.part, self.board, self.limits.applied_to(full) if self.limits else full)

    def concluded(self, record: Record) -> Record:
        """With its verdict, the bin that goes with that, and the likely causes of a failure."""
        record = replace(record, verdict=run_verdict(record))
        record = replace(record, bin=bin_of(self.part, record))
        if record.verdict != "FAIL" or self.is_trial:
            return record
        try:
            dictionary = self.dictionary().of_any_station()
            return replace(record, diagnosis=diagnose(self.catalogue(), dictionary, record.measurements))
        except Exception as error:  # the results are still to be saved
            return replace(record, warnings=(*record.warnings, f"The failure could not be diagnosed: {error}"))

    def dictionary(self) -> Dictionary:
        inputs = [each.sha256 for kind, each in self.files.items() if kind != "station"]
        return Dictionary(self.plan, inputs, [self.station.sha256, str(self.policy.guard_band)])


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
    loaded = load_part(part)
    fitted = load_board(loaded, board)
    wired = station_for(loaded, fitted, station, own_board=bool(board))
    selected = (only,) if isinstance(only, str) else tuple(only)
    added = load_steps(Path(steps)) if steps else None
    (plan, own), production = load_plan(loaded, fitted, profile, limits, added), profile == "production"
    if guard_band is not None and not 0 <= guard_band < math.inf:
        raise InputError(f"The guard band is a multiple of U, zero or more, and cannot be {guard_band}")
    policy = Policy(
        guard_band=float(production) if guard_band is None else guard_band,
        go_no_go=production,
        stop_after=1 if production and not keep_going else None,
    )
    job = Job(loaded, fitted, wired, plan, serial, selected, policy, own, added)
    job.selection()  # bad usage is told as that, on a busy station too
    refuse_unfit(loaded, fitted, wired, at_full_power=_runs_the_stage(plan, wired))
    return job


def _runs_the_stage(plan: Plan, station: Station) -> bool:
    """A station with too weak a supply can still test the pins, if it waives the rest."""
    running = [step for step in plan.steps if step.mode == "board" and not step.always]
    return not all(matches(check.id, station.waive) for step in running for check in step.checks)


def load_plan(
    part: Part, board: Board, profile: str, limits: str | Path | None, steps: StepsFile | None = None
) -> tuple[Plan, Limits | None]:
    """One limits file serves every profile, so it is read against the full plan."""

    def whole(profile: str, also: Collection[str] = ()) -> Plan:
        plan = derive_plan(part, board, profile, also)
        return steps.added_to(plan, Predictor(part, board)) if steps else plan

    plan = whole(profile)
    if not limits:
        return plan, None
    own = load_limits(Path(limits), plan if profile == "full" else whole("full"))
    if lacking := own.by_id.keys() - {check.id for check in plan.checks}:  # a limit is never left unchecked
        plan = whole(profile, lacking)
    return own.applied_to(plan), own


def input_copy(folder: Path, kind: str, original: Path | None = None) -> Path:
    """Where a run keeps its part, board, station, limits or steps file."""
    if kind == "steps":
        return folder / "inputs" / "steps.py"
    return folder / "inputs" / f"{kind}.{'csv' if original and kind == 'limits' and is_sheet(original) else 'toml'}"
