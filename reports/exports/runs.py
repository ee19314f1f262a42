"""The runs that go into one export."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from bdbench.reports.record import Record, RecordError
from bdbench.reports.storage import JOURNAL, RECORD, load_record

RUN_FILES = (RECORD, JOURNAL)  # a run that never finished has only the second


def run_folders(paths: Iterable[Path]) -> list[Path]:
    """The run folders that these paths name, each once, in the order given.

    A folder of runs stands for them, as no Windows shell expands a `*`.
    """
    folders: dict[Path, Path] = {}
    for path in paths:
        inside = []
        if path.is_dir() and not _is_run(path):
            inside = sorted(filter(_is_run, path.glob("*")))
        for run in inside or [path]:
            folder = run.parent if run.name in RUN_FILES else run
            folders.setdefault(folder.resolve(), folder)
    return list(folders.values())


def _is_run(path: Path) -> bool:
    return any((path / name).is_file() for name in RUN_FILES)


def origin(record: Record) -> str:
    """Says "replayed" or "simulated". It is empty only if a real board was measured."""
    if record.replay_of:
        return "replayed"
    return "simulated" if record.simulated else ""


@dataclass(frozen=True)
class Runs:
    """Runs in the order of testing. Only their headers are kept, so that a lot of any size takes little memory."""

    headers: dict[Path, Record]

    @classmethod
    def of(cls, paths: Iterable[Path], lot: str | None = None) -> Self:
        headers = {}
        times = {}
        for folder in run_folders(paths):
            record = load_record(folder)
            if lot is None or record.lot == lot:
                headers[folder] = replace(
                    record,
                    measurements=(),
                    not_run=(),
                    untestable=(),
                    not_applicable=(),
                    assumptions=(),
                    instruments=(),
                )
                try:
                    times[folder] = datetime.fromisoformat(record.started).timestamp()
                except (ValueError, OverflowError, OSError) as error:
                    raise RecordError(f"{folder}: damaged: {record.started!r} is not a time") from error
        if not headers:
            raise RecordError(f"None of these runs is of the lot {lot!r}")
        kinds = {origin(record) or "real": folder for folder, record in headers.items()}
        if len(kinds) > 1:
            examples = " and ".join(f"{folder} is {kind}" for kind, folder in kinds.items())
            raise RecordError(f"{examples}. Export each kind of run by itself, so that none is taken for another.")
        return cls({folder: headers[folder] for folder in sorted(headers, key=lambda folder: times[folder])})

    def __iter__(self) -> Iterator[tuple[str, Record]]:
        for folder in self.headers:
            yield folder.resolve().name, load_record(folder)
