"""The run folder: written as results come, so that a crash loses none and never leaves a PASS behind."""

import json
import math
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import is_dataclass, replace
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from bdbench.reports import transcript
from bdbench.reports.record import FORMAT, Band, Capture, Deadline, Edges, Measurement, Omission, Record, RecordError

if TYPE_CHECKING:
    from pydantic import TypeAdapter

JOURNAL = "journal.jsonl"
RECORD = "record.json"
CAPTURES = "captures"
UNFINISHED = "The run did not finish. These results were recovered from its journal."

_ON_ONE_LINE = json.JSONEncoder(allow_nan=False, check_circular=False)
_AS_A_ROW = json.JSONEncoder(allow_nan=False, check_circular=False, separators=(",\n      ", ": "))

_T = TypeVar("_T")


class RunFolder:
    """One run on its way to disk. Whatever goes wrong is an OSError."""

    def __init__(self, path: Path, record: Record) -> None:
        self.path = path
        self._lost: OSError | None = None
        with ExitStack() as files:
            self._journal = files.enter_context((path / JOURNAL).open("xb"))
            self._text = files.enter_context((path / transcript.TEXT).open("xb"))
            self._blocks = files.enter_context((path / transcript.BLOCKS).open("xb"))
            (path / CAPTURES).mkdir()
            self._text.write(transcript.HEADING)
            self._append("record", _plain(replace(record, verdict="INCOMPLETE", switched_off=False)))
            self._files = files.pop_all()

    @classmethod
    def create(cls, out: Path, record: Record) -> Self:
        """Make a new folder under `out`, and start its journal with all that is known before the run."""
        out.mkdir(parents=True, exist_ok=True)
        # The time comes first, so that folders sort by it and none has a name that Windows reserves.
        words = (f"{datetime.fromisoformat(record.started):%Y%m%d-%H%M%S}", record.part, record.serial or "")
        name = "_".join(filter(None, map(slug, words)))
        return cls(make_new_folder(out, name), record)

    def add(self, item: Measurement | Omission) -> None:
        entry = {key: value for key, value in vars(item).items() if value is not None}
        self._append("measurement" if isinstance(item, Measurement) else "omission", entry)
        if self._lost:
            raise self._lost

    def add_capture(self, capture: Capture) -> None:
        """Store a capture, in place of any earlier one of its name."""
        header = {"format": FORMAT, **vars(capture), "traces": list(capture.traces)}
        traces = (np.asarray(trace, dtype=np.float32) for trace in capture.traces.values())
        # Unlike the record, this keeps its infinities: a band may be open at one end.
        text = json.dumps(header, default=lambda item: vars(item) if is_dataclass(item) else item.item())
        np.savez(_capture_file(self.path, capture.name), *traces, header=text)

    def log(self, time: float, name: str, direction: str, data: bytes) -> None:
        """Append to the transcript.

        A full disk must not stop the command that switches the board off, so a failure waits for `add` or `finish`.
        """
        if self._lost is None:
            try:
                transcript.write_transfer(self._text, self._blocks, time, name, direction, data)
            except OSError as error:
                self._lost = error

    def finish(self, record: Record) -> None:
        """Write record.json once all else is on disk. If that fails, an ERROR record may still be tried."""
        try:
            self._sync()
        except OSError as error:
            self._lost = error  # a second fsync can succeed although the data is gone
            if record.verdict != "ERROR":
                raise
        try:
            write_atomically(self.path / RECORD, to_json(record) + "\n")
            _sync_folders(self.path, self.path.parent)
        except OSError:
            with suppress(OSError):
                (self.path / RECORD).unlink()
            raise

    def close(self) -> None:
        self._files.close()

    def _append(self, kind: str, entry: object) -> None:
        self._journal.write(_encode(_ON_ONE_LINE, {kind: entry}).encode() + b"\n")
        self._journal.flush()

    def _sync(self) -> None:
        if self._lost:
            raise self._lost
        for file in (self._journal, self._blocks, self._text):
            file.flush()
            os.fsync(file.fileno())
        for path in (self.path / CAPTURES).iterdir():
            with path.open("r+b") as capture:  # Windows syncs only what is open for writing
                os.fsync(capture.fileno())
        _sync_folders(self.path / CAPTURES)


def make_new_folder(parent: Path, name: str) -> Path:
    """Make a folder of this name or, if that is taken, with _2, _3 and so on after it."""
    path = parent / name
    attempt = 1
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            attempt += 1
            path = parent / f"{name}_{attempt}"
        else:
            return path


def write_atomically(path: Path, text: str) -> None:
    """Leave the old file or the whole new one, never a part of it."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(text.encode(errors="backslashreplace"))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def to_json(record: Record) -> str:
    """Strict JSON in ASCII, which survives any console. NaN and the infinities become null."""
    # With `indent`, json leaves its encoder in C for a much slower one, so the long list is indented by separators.
    text = json.dumps(_plain(replace(record, measurements=())), indent=2, allow_nan=False)
    if not record.measurements:
        return text
    rows = ",\n".join(map(_indented_row, record.measurements))
    return text.replace('\n  "measurements": []', f'\n  "measurements": [\n{rows}\n  ]', 1)


def _indented_row(measurement: Measurement) -> str:
    without_braces = _encode(_AS_A_ROW, vars(measurement))[1:-1]
    return f"    {{\n      {without_braces}\n    }}"


def _encode(encoder: json.JSONEncoder, entry: object) -> str:
    try:
        return encoder.encode(entry)
    except (TypeError, ValueError):  # evidence, a number of numpy's, or one that is not finite
        return encoder.encode(_plain(entry))


def load_record(path: Path) -> Record:
    """Read a run folder or its record.json. A run that never finished is INCOMPLETE, with what its journal holds."""
    if path.is_dir():
        if (path / RECORD).exists():
            return load_record(path / RECORD)
        if (path / JOURNAL).exists():
            return _recover(path / JOURNAL)
        raise RecordError(f"{path}: not a run folder, as it has neither {RECORD} nor {JOURNAL}")
    with _reading(path):
        return _build(Record, _versioned(json.loads(path.read_bytes())))


def load_capture(path: Path, name: str) -> Capture:
    """Read a capture from a run folder, by the name that a measurement gives."""
    with _open_capture(_capture_file(path, name)) as (header, arrays):
        return Capture(
            name=header["name"],
            title=header["title"],
            start=float(header["start"]),
            interval=float(header["interval"]),
            traces={trace: arrays[f"arr_{index}"].astype(np.float64) for index, trace in enumerate(header["traces"])},
            bands=tuple(_build(Band, band) for band in header["bands"]),
            deadlines=tuple(_build(Deadline, deadline) for deadline in header["deadlines"]),
            edges=tuple(_build(Edges, edges) for edges in header.get("edges", ())),
        )


def capture_names(path: Path) -> list[str]:
    """The captures in a run folder that can be opened."""
    names = []
    for file in sorted((path / CAPTURES).glob("*.npz")):
        with suppress(RecordError), _open_capture(file) as (header, _):
            names.append(header["name"])
    return names


def _recover(journal: Path) -> Record:
    """The record of a run that never finished, from its journal."""
    with _reading(journal):
        *lines, _torn = journal.read_bytes().split(b"\n")
    with _reading(f"{journal}: line 1"):
        header = _build(Record, _versioned(json.loads(lines[0] if lines else b"")["record"]))
    measurements = list(header.measurements)
    not_run = list(header.not_run)
    declared = {omission.id for omission in header.not_run + header.waived + header.untestable}
    for number, line in enumerate(lines[1:], start=2):
        with _reading(f"{journal}: line {number}"):
            entry = json.loads(line)
            if "omission" in entry:
                omission = _build(Omission, entry["omission"])
                if omission.id not in declared:
                    not_run.append(omission)
            else:
                measurements.append(_build(Measurement, entry["measurement"]))
    return replace(
        header,
        verdict="INCOMPLETE",
        switched_off=False,
        measurements=tuple(measurements),
        not_run=tuple(not_run),
        errors=(*header.errors, UNFINISHED),
    )


@contextmanager
def _reading(place: Path | str) -> Iterator[None]:
    """Turn each way in which a file can be unreadable into one error that names it."""
    try:
        yield
    except OSError as error:
        raise RecordError(f"{place}: {error.strerror or error}") from error
    except KeyError as error:
        raise RecordError(f"{place}: damaged: {error} is missing") from error
    except _TooNew as error:
        raise RecordError(f"{place}: {error}") from error
    except (ValueError, TypeError, EOFError, RecursionError, zipfile.BadZipFile) as error:
        raise RecordError(f"{place}: damaged: {error}") from error


@contextmanager
def _open_capture(path: Path) -> Iterator[tuple[Any, Any]]:
    with _reading(path), path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        yield _versioned(json.loads(str(arrays["header"]))), arrays


class _TooNew(ValueError):
    pass


def _versioned(document: Any) -> Any:
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise ValueError("it has no format number")
    if document["format"] > FORMAT:
        raise _TooNew(f"format {document['format']} is newer than this bdbench reads ({FORMAT}). Upgrade bdbench.")
    return document


@cache
def _adapter(kind: type) -> "TypeAdapter[Any]":
    from pydantic import TypeAdapter  # slow to import, and writing a run does not need it

    return TypeAdapter(kind)


def _build(kind: type[_T], document: object) -> _T:
    from pydantic import ValidationError

    try:
        return cast(_T, _adapter(cast(type, kind)).validate_python(document))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or kind.__name__
        raise ValueError(f"{place}: {first['msg']}") from error


def _plain(value: object) -> object:
    """The value in the types that JSON has. A number that is not finite becomes None."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    fields = value if isinstance(value, dict) else vars(value)
    return {key: _plain(item) for key, item in fields.items()}


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:40].strip("-")


def _capture_file(path: Path, name: str) -> Path:
    # The checksum keeps apart names that differ only in case or punctuation.
    return path / CAPTURES / f"{slug(name) or 'capture'}-{zlib.crc32(name.encode(errors='replace')):08x}.npz"


def _sync_folders(*folders: Path) -> None:
    """Make new names durable too. Windows cannot open a folder for this."""
    if os.name == "nt":
        return
    for folder in folders:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
