"""The runs that go into one export."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from bdbench.reports.record import Record, RecordError
from bdbench.reports.storage import load_record

RUN_FILES = ("record.json", "journal.jsonl")  # a run that never finished has only the second


def run_folders(paths: Iterable[Path]) -> list[Path]:
    """Each once, in the order given. A folder of runs stands for them, as no Windows shell expands a `*`."""
    folders: dict[Path, Path] = {}
    for path in paths:
        inside = sorted(filter(_is_run, path.glob("*"))) if path.is_dir() and not _is_run(path) else []
        for each in inside or [path]:
            folder = each.parent if each.name in RUN_FILES else each
            folders.setdefault(folder.resolve(), folder)
    return list(folders.values())


def _is_run(path: Path) -> bool:
    return any((path / name).is_file() for name in RUN_FILES)


def origin(record: Record) -> str:
    """Empty only if a real board was measured."""
    return "replayed" if record.replay_of else "simulated" if record.simulated else ""


@dataclass(frozen=True)
class Runs:
    """In the order of testing. Only their headers are kept, so that a lot of any size takes little memory."""

    headers: dict[Path, Record]

    @classmethod
    def of(cls, paths: Iterable[Path], lot: str | None = None) -> Self:
        headers, times = {}, {}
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
        return cls({folder: headers[folder] for folder in sorted(headers, key=times.__getitem__)})

    def __iter__(self) -> Iterator[tuple[str, Record]]:
        return ((folder.resolve().name, load_record(folder)) for folder in self.headers)
