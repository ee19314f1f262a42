"""The `bdbench run` command that makes a job again."""

from collections.abc import Sequence
from pathlib import Path

from bdbench.bench.execution.job import Job
from bdbench.bench.station import shipped_station

_MODELS = Path(__file__).resolve().parents[2] / "reference_models"


def command_of(job: Job, simulation_options: Sequence[str]) -> list[str]:
    """Its words, with no selection. Files go by their whole paths, so that it works from any folder."""
    if job.replay_of:
        return []
    words = ["bdbench", "run", job.part.name if _is_shipped(job.part.path) else _whole(job.part.path)]
    words += simulation_options
    is_built_for_the_board = bool(job.station.text)
    if is_built_for_the_board or not _is_shipped(job.board.path):
        words += ["--board", _whole(job.board.path)]
    is_by_default = (
        bool(simulation_options) and "--board" not in words and job.station.path == shipped_station(job.part)
    )
    if not (is_built_for_the_board or is_by_default):
        words += ["--station", _whole(job.station.path)]
    if job.plan.profile != "full":
        words += ["--profile", job.plan.profile]
    if job.limits:
        words += ["--limits", _whole(job.limits.path)]
    if job.steps:
        words += ["--steps", _whole(job.steps.path)]
    if job.policy.guard_band or job.plan.profile != "full":
        words += ["--guard-band", repr(job.policy.guard_band)]
    return words


def _whole(path: Path) -> str:
    return str(path.absolute())


def _is_shipped(path: Path) -> bool:
    return path.resolve().is_relative_to(_MODELS)
