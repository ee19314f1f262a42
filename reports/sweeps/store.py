"""A sweep's folder: sweep.json says what it is, and points.jsonl gains a line with each point."""

import csv
import json
import math
import os
import shutil
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from bdbench.reports.record import RecordError, Source
from bdbench.reports.storage import make_new_folder, write_atomically

if TYPE_CHECKING:
    import pandas

FORMAT = 1
HEADER = "sweep.json"
POINTS = "points.jsonl"
RUNS = "runs"
TABLE = "sweep.csv"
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
    """One measurement at one point.

    `verdict` is a measurement's where the limits hold; elsewhere INSIDE or OUTSIDE the model; or NOT RUN.
    """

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

        self.folder = folder
        self.runs = folder / RUNS
        self._lock = FileLock(folder / "sweep.lock", timeout=0)
        with _reading(folder):
            try:
                self._lock.acquire()
            except Timeout:
                raise RecordError(f"{folder}: this sweep is running in another process") from None
            sweep = StoredSweep(folder, load_header(folder))
            self.header = sweep.header
            self.done = sum(1 for _ in sweep.points())
            self._file = (folder / POINTS).open("r+b")
            self._file.seek(sum(map(len, _whole_lines(self._file))))
            self._file.truncate()  # a crash may have torn the last line
        self._synced = time.monotonic()

    @classmethod
    def create(cls, out: Path, header: Header) -> Self:
        out.mkdir(parents=True, exist_ok=True)
        name = f"{datetime.fromisoformat(header.started):%Y%m%d-%H%M%S}_{header.part}_sweep"
        folder = make_new_folder(out, name)
        (folder / POINTS).touch()
        _write_header(folder, header)
        return cls(folder)

    def add(self, at: Mapping[str, float], values: Sequence[Value], chamber: float | None) -> None:
        found = [_without_blanks(value) for value in values]
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        line = {"point": self.done, "time": now, "at": at, "chamber": chamber, "values": found}
        self._file.write(json.dumps(line, allow_nan=False).encode() + b"\n")
        self._file.flush()
        self.done += 1
        if time.monotonic() - self._synced > _SYNC:
            self._sync()

    def update(self, **changes: Any) -> None:
        self._sync()
        header = replace(self.header, **changes)
        _write_header(self.folder, header)
        self.header = header

    def close(self) -> None:
        with suppress(OSError):  # a full disk, which `add` has told of
            self._file.close()
        self._lock.release()

    def discard(self) -> None:
        """Removes the folder of a sweep that never began."""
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


def _whole_lines(file: Iterable[bytes]) -> Iterator[bytes]:
    return (line for line in file if line.endswith(b"\n"))


def _without_blanks(value: Value) -> dict[str, Any]:
    return {key: content for key, content in vars(value).items() if content is not None}


def _write_header(folder: Path, header: Header) -> None:
    write_atomically(folder / HEADER, json.dumps(asdict(header), indent=2) + "\n")


class _Tally(NamedTuple):
    done: int  # points
    counts: Counter[str]  # values, by verdict
    is_judged: bool  # whether each board met limits in all that has a window


@dataclass(frozen=True)
class StoredSweep:
    """A stored sweep, whole or not. Its points stay on disk."""

    folder: Path
    header: Header

    def points(self) -> Iterator[tuple[str, dict[str, Any], list[Value]]]:
        """Each point's board, its line, and its values."""
        header = self.header
        path = self.folder / POINTS
        ids = [entry.id for entry in header.measurements]
        per_board = header.points // len(header.boards)
        with _reading(path), path.open("rb") as file:
            for number, text in enumerate(_whole_lines(file)):
                with _reading(f"{path}: line {number + 1}"):
                    line = json.loads(text)
                    values = [Value(**stored) for stored in line["values"]]
                    measured = [value.measurement for value in values]
                    if line["point"] != number or number >= header.points or measured != ids:
                        raise ValueError("it is not the point that belongs there")
                yield header.boards[number // per_board], line, values

    @cached_property
    def _tally(self) -> _Tally:
        done = 0
        counts: Counter[str] = Counter()
        judged: dict[tuple[str, str], bool] = {}
        for board, _, values in self.points():
            done += 1
            for value in values:
                counts[value.verdict] += 1
                if value.limit_source:
                    key = (board, value.measurement)
                    judged[key] = judged.get(key) or value.limit_source != "model"
        return _Tally(done, counts, is_judged=bool(judged) and all(judged.values()))

    @property
    def done(self) -> int:
        return self._tally.done

    @property
    def verdict(self) -> str:
        """As for a run; or DONE, where it is whole and safe, but something was only ever compared with the model."""
        done, counts, is_judged = self._tally
        header = self.header
        if header.errors or not header.switched_off:
            return "ERROR"
        if counts["FAIL"] or header.unsound:
            return "FAIL"
        if done < header.points or counts["NOT RUN"]:
            return "INCOMPLETE"
        return "PASS" if is_judged else "DONE"

    @property
    def counts(self) -> dict[str, int]:
        """How many values have each verdict."""
        return {verdict: count for verdict, count in self._tally.counts.items() if verdict}

    def summary(self) -> str:
        """The sweep in one line, with all that qualifies the verdict."""
        header = self.header
        counts = self._tally.counts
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
        units = {entry.id: entry.unit for entry in self.header.measurements}
        for board, line, values in self.points():
            place = {"point": line["point"], "time": line["time"], "board": board, **line["at"]}
            for value in values:
                yield place | {"chamber": line["chamber"], "unit": units[value.measurement]} | vars(value)

    @property
    def columns(self) -> list[str]:
        axes = [axis.name for axis in self.header.axes]
        measurement, value, *rest = [column.name for column in fields(Value)]
        chamber = ["chamber"] if "temperature" in axes else []
        return ["point", "time", "board", *axes, *chamber, measurement, value, "unit", *rest]

    def table(self) -> "pandas.DataFrame":
        """A row for each value, in base SI units: the same as sweep.csv."""
        import pandas

        return pandas.DataFrame(self.rows(), columns=self.columns)

    def write_csv(self) -> Path:
        path = self.folder / TABLE
        with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            columns = self.columns
            writer.writerow(columns)
            for row in self.rows():
                writer.writerow([_cell(row[column]) for column in columns])
        return path


def _cell(value: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def load_header(folder: str | Path) -> Header:
    """Reads a sweep's sweep.json. Raises RecordError if it cannot be read."""
    from pydantic import TypeAdapter  # slow to import

    path = Path(folder) / HEADER
    if not path.is_file():
        raise RecordError(f"{folder}: not a sweep's folder, as it has no {HEADER}")
    with _reading(path):
        document = json.loads(path.read_bytes())
        if document["format"] > FORMAT:
            raise RecordError(f"{path}: format {document['format']} is newer than this bdbench reads. Upgrade bdbench.")
        header = TypeAdapter(Header).validate_python(document)
        if not header.points:
            raise ValueError("it has no points")
    return header
