"""The instrument transcript: every byte sent and received, as text that can be read and replayed."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bdbench.reports.record import FORMAT, RecordError

TEXT = "transcript.txt"
BLOCKS = "transcript.bin"
HEADING = b"# bdbench transcript, format %d: seconds, instrument, direction, bytes\n" % FORMAT
_LONGEST_INLINE = 512
_BLOCK = re.compile(r"\\@(\d+)\+(\d+)")  # escaping never yields \@, so no reply can look like this


class Transfer(NamedTuple):
    time: float
    name: str
    direction: str
    data: bytes


def write_transfer(text: BinaryIO, blocks: BinaryIO, time: float, name: str, direction: str, data: bytes) -> None:
    if len(data) > _LONGEST_INLINE:
        columns = b"%b\\@%d+%d" % (_columns(name, direction, b""), blocks.tell(), len(data))
        blocks.write(data)
    else:
        columns = _columns(name, direction, data)
    text.write(b"%.6f\t%b\n" % (time, columns))


@lru_cache(maxsize=4096)  # most transfers have been seen before
def _columns(name: str, direction: str, data: bytes) -> bytes:
    return b"\t".join(map(_escape, (name, direction, data.decode("latin-1"))))


def load_transcript(path: Path) -> Iterator[Transfer]:
    """The transfers of the run in this folder, in order, without a last line that a crash has torn."""
    number = 1
    try:
        with (path / TEXT).open("rb") as text, (path / BLOCKS).open("rb") as blocks:
            if text.readline() != HEADING:
                raise ValueError(f"not a transcript of format {FORMAT}")
            for line in text:
                number += 1
                if line.endswith(b"\n"):
                    yield _read_transfer(line[:-1], blocks)
    except (OSError, ValueError) as error:
        raise RecordError(f"{path / TEXT}: line {number}: {error}") from error


def _read_transfer(line: bytes, blocks: BinaryIO) -> Transfer:
    time, name, direction, shown = line.split(b"\t")
    block = _BLOCK.fullmatch(shown.decode("ascii"))
    if block:
        offset, size = map(int, block.groups())
        blocks.seek(offset)
        data = blocks.read(size)
        if len(data) < size:
            raise ValueError(f"{BLOCKS} ends inside this block")
    else:
        data = _unescape(shown).encode("latin-1")
    return Transfer(float(time), _unescape(name), _unescape(direction), data)


def _escape(text: str) -> bytes:
    return text.encode("unicode_escape")


def _unescape(text: bytes) -> str:
    return text.decode("unicode_escape")
