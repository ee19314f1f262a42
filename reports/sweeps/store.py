"""A sweep's folder: sweep.json says what it is, and points.jsonl gains a line with each point."""

import csv
import json
import math
import os
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bdbench.reports.record import RecordError, Source
from bdbench.reports.storage import write_atomically

if TYPE_CHECKING:
    import pandas

FORMAT = 1
HEADER, POINTS, RUNS, TABLE = "sweep.json", "points.jsonl", "runs", "sweep.csv"
_SYNC = 1.0  # seconds of points that a power cut may cost; the death of the process costs none


@dataclass(frozen=True)
class AxisEntry:
    name: str
    label: str
    unit: str
    values: tuple[float, ...]
    nominal: float | None = None


@dataclass(frozen=True)
class Entry:
    id: str
    title: str
    unit: str


@dataclass(frozen=True, kw_only=True)
class Value:
    """`verdict` is a measurement's where the limits hold; elsewhere INSIDE or OUTSIDE the model; or NOT RUN."""

    measurement: str
    value: float | None = None
    uncertainty: float | None = None
    observed: str | None = None
    low: float | None = None
    expected: float | None = None
    high: float | None = None
    limit_source: str
    verdict: str
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Header:
    format: int = FORMAT
    title: str
    part: str
    simulated: bool
    started: str
    version: str
    boards: tuple[str, ...]
    axes: tuple[AxisEntry, ...]
    measurements: tuple[Entry, ...]
    sources: dict[str, Source]
    request: dict[str, Any]  # what it takes to resume
    runs: tuple[str, ...] = ()
    unsound: dict[str, str] = field(default_factory=dict)  # boards that failed their first power-up, and how
    errors: tuple[str, ...] = ()  # of the last run, as are the next two
    stopped: str = ""
    switched_off: bool = True

    @property
    def points(self) -> int:
        return len(self.boards) * math.prod(len(axis.values) for axis in self.axes)


class Journal:
    """Adds to a sweep. Only one process may at a time."""

    def __init__(self, folder: Path) -> None:
        from filelock import FileLock, Timeout

        self.folder, self.runs = folder, folder / RUNS
        self._lock = FileLock(folder / "sweep.lock", timeout=0)
        with _reading(folder):
            try:
                self._lock.acquire()
            except Timeout:
                raise RecordError(f"{folder}: this sweep is running in another process") from None
            sweep = StoredSweep(folder, load_header(folder))
            self.header, self.done = sweep.header, sum(1 for _ in sweep.points())
            self._file = (folder / POINTS).open("r+b")
            self._file.seek(sum(len(line) for line in self._file if line.endswith(b"\n")))
            self._file.truncate()  # a crash may have torn the last line
        self._synced = time.monotonic()

    @classmethod
    def create(cls, out: Path, header: Header) -> Self:
        out.mkdir(parents=True, exist_ok=True)
        name = f"{datetime.fromisoformat(header.started):%Y%m%d-%H%M%S}_{header.part}_sweep"
        folder, attempt = out / name, 1
        while True:
            try:
                folder.mkdir()
            except FileExistsError:
                folder = out / f"{name}_{(attempt := attempt + 1)}"
            else:
                (folder / POINTS).touch()
                _write_header(folder, header)
                return cls(folder)

    def add(self, at: Mapping[str, float], values: Sequence[Value], chamber: float | None) -> None:
        found = [{key: each for key, each in vars(value).items() if each is not None} for value in values]
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        line = {"point": self.done, "time": now, "at": at, "chamber": chamber, "values": found}
        self._file.write(json.dumps(line, allow_nan=False).encode() + b"\n")
        self._file.flush()
        self.done += 1
        if time.monotonic() - self._synced > _SYNC:
            self._sync()

    def update(self, **changes: Any) -> None:
        self._sync()
        _write_header(self.folder, header := replace(self.header, **changes))
        self.header = header

    def close(self) -> None:
        with suppress(OSError):  # a full disk, which `add` has told of
            self._file.close()
        self._lock.release()

    def discard(self) -> None:
        """For one that never began."""
        self.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced = time.monotonic()


@contextmanager
def _reading(place: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RecordError(f"{place}: {error.strerror or error}") from error
    except (KeyError, ValueError, TypeError, RecursionError) as error:
        raise RecordError(f"{place}: damaged: {' '.join(str(error).splitlines()[:3])}") from error


def _write_header(folder: Path, header: Header) -> None:
    write_atomically(folder / HEADER, json.dumps(asdict(header), indent=2) + "\n")


@dataclass(frozen=True)
class StoredSweep:
    """A stored sweep, whole or not. Its points stay on disk."""

    folder: Path
    header: Header

    def points(self) -> Iterator[tuple[str, dict[str, Any], list[Value]]]:
        """Each point's board, its line, and its values."""
        header, path = self.header, self.folder / POINTS
        ids, each_board = [each.id for each in header.measurements], header.points // len(header.boards)
        with _reading(path), path.open("rb") as file:
            for number, text in enumerate(line for line in file if line.endswith(b"\n")):
                with _reading(f"{path}: line {number + 1}"):
                    line = json.loads(text)
                    values = [Value(**each) for each in line["values"]]
                    if line["point"] != number or number >= header.points or [v.measurement for v in values] != ids:
                        raise ValueError("it is not the point that belongs there")
                yield header.boards[number // each_board], line, values

    @cached_property
    def _tally(self) -> tuple[int, Counter[str], bool]:
        """The points, the values by verdict, and whether each board met limits in all that has a window."""
        done, counts = 0, Counter[str]()
        judged: dict[tuple[str, str], bool] = {}
        for board, _, values in self.points():
            done += 1
            counts.update(value.verdict for value in values)
            for value in (value for value in values if value.limit_source):
                key = board, value.measurement
                judged[key] = judged.get(key) or value.limit_source != "model"
        return done, counts, bool(judged) and all(judged.values())

    @property
    def done(self) -> int:
        return self._tally[0]

    @property
    def verdict(self) -> str:
        """As for a run; or DONE, where it is whole and safe, but something was only ever compared with the model."""
        (done, counts, is_judged), header = self._tally, self.header
        if header.errors or not header.switched_off:
            return "ERROR"
        if counts["FAIL"] or header.unsound:
            return "FAIL"
        if done < header.points or counts["NOT RUN"]:
            return "INCOMPLETE"
        return "PASS" if is_judged else "DONE"

    @property
    def counts(self) -> dict[str, int]:
        """Of values, by verdict."""
        return {verdict: count for verdict, count in self._tally[1].items() if verdict}

    def summary(self) -> str:
        """In one line, with all that qualifies the verdict."""
        header, counts = self.header, self._tally[1]
        words = {"PASS": "passed", "FAIL": "failed", "WARN": "warned", "INSIDE": "inside the model"}
        words |= {"OUTSIDE": "outside the model", "NOT RUN": "not run", "": "with no window"}
        clauses = (
            f"{self.verdict}: {header.part}{' (simulated)' if header.simulated else ''}",
            f"{self.done:,} of {header.points:,} points",
            ", ".join(f"{counts[verdict]:,} {word}" for verdict, word in words.items() if counts[verdict]),
            f"{len(header.unsound)} failed the first power-up" if header.unsound else "",
            "" if header.switched_off else "BOARD NOT CONFIRMED OFF, treat it as live",
        )
        return "; ".join(filter(None, clauses))

    def rows(self) -> Iterator[dict[str, Any]]:
        units = {each.id: each.unit for each in self.header.measurements}
        for board, line, values in self.points():
            place = {"point": line["point"], "time": line["time"], "board": board, **line["at"]}
            for value in values:
                yield place | {"chamber": line["chamber"], "unit": units[value.measurement]} | vars(value)

    @property
    def columns(self) -> list[str]:
        axes, (first, value, *rest) = [axis.name for axis in self.header.axes], (each.name for each in fields(Value))
        chamber = ["chamber"] if "temperature" in axes else []
        return ["point", "time", "board", *axes, *chamber, first, value, "unit", *rest]

    def table(self) -> "pandas.DataFrame":
        """A row for each value, in base SI units: the same as sweep.csv."""
        import pandas

        return pandas.DataFrame(self.rows(), columns=self.columns)

    def write_csv(self) -> Path:
        path = self.folder / TABLE
        with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(columns := self.columns)
            writer.writerows([_cell(row[column]) for column in columns] for row in self.rows())
        return path


def _cell(value: object) -> object:
    """A spreadsheet would take text that starts so for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def load_header(folder: str | Path) -> Header:
    """Raises RecordError if it cannot be read."""
    from pydantic import TypeAdapter  # slow to import

    path = Path(folder) / HEADER
    if not path.is_file():
        raise RecordError(f"{folder}: not a sweep's folder, as it has no {HEADER}")
    with _reading(path):
        if (document := json.loads(path.read_bytes()))["format"] > FORMAT:
            raise RecordError(f"{path}: format {document['format']} is newer than this bdbench reads. Upgrade bdbench.")
        header = TypeAdapter(Header).validate_python(document)
        if not header.points:
            raise ValueError("it has no points")
    return header
