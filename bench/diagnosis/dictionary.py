"""The fault dictionary: what each fault did to a plan. It is only a cache, so what cannot be read is passed over."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from platformdirs import user_cache_path

from bdbench.reports.record import Measurement
from bdbench.testplans.steps import Plan

NO_VALUE = "no value"


@dataclass(frozen=True)
class Signature:
    """What one fault did to a plan."""

    fault: str
    verdict: str
    tried: frozenset[str]
    symptoms: Mapping[str, str]  # by the id of each measurement that did not pass
    failed: tuple[str, ...]  # those of them that are a FAIL
    every_step: bool
    note: str = ""  # why a run ended in neither PASS nor FAIL, or what was destroyed
    damaged: bool = False


def symptoms_of(measurements: Iterable[Measurement]) -> dict[str, str]:
    """The symptom of each measurement that missed its limit, by its id."""
    missed = [measurement for measurement in measurements if measurement.verdict in ("FAIL", "WARN")]
    return {measurement.id: _symptom(measurement) for measurement in missed}


def _symptom(measurement: Measurement) -> str:
    """How it missed, in terms that hold from one board to the next."""
    if measurement.value is None:
        return re.sub(r"(?<= )[-\d.]+", "", measurement.observed or NO_VALUE)
    is_low = measurement.accept_low is not None and measurement.value < measurement.accept_low
    return "low" if is_low else "high"


class Dictionary:
    """A plan's signatures, in a file of the user's cache.

    Each is one line, appended as it comes, so that an interrupted campaign goes on where it stopped.
    """

    def __init__(self, plan: Plan, inputs: Sequence[str], bench: Sequence[str]) -> None:
        """`inputs` stand for what the plan was made from, and `bench` for what it is run and judged with."""
        self._ids = [check.id for check in plan.checks]
        self._stem = f"{plan.profile}-{_digest(_code(), *inputs)}"
        self.path = user_cache_path("bdbench") / f"{self._stem}-{_digest(*bench)}.jsonl"

    def own(self) -> dict[str, Signature]:
        """The signatures that were found on this very bench, by fault."""
        return {signature.fault: signature for signature in self._read(self.path)}

    def of_any_station(self) -> dict[str, Signature]:
        """The signatures from every bench, since a fault has much the same symptoms on all. This bench's prevail."""
        paths = self.path.parent.glob(f"{self._stem}-*.jsonl")
        signatures = {}
        for path in sorted(paths, key=lambda path: path == self.path):
            for signature in self._read(path):
                signatures[signature.fault] = signature
        return signatures

    def add(self, signature: Signature) -> None:
        """Appends a signature. Its `tried` is stored as a mask, with a bit for each measurement of the plan."""
        tried = sum(1 << place for place, name in enumerate(self._ids) if name in signature.tried)
        with suppress(OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps(vars(signature) | {"tried": f"{tried:x}"}))

    def _read(self, path: Path) -> Iterator[Signature]:
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError, KeyError):
                    entry = json.loads(line)
                    bits = reversed(f"{int(entry['tried'], 16):b}")
                    tried = frozenset(name for name, bit in zip(self._ids, bits, strict=False) if bit == "1")
                    yield Signature(**entry | {"tried": tried, "failed": tuple(entry["failed"])})


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _code() -> str:
    """A digest of bdbench's source, since in a clone the code changes while the version does not."""
    sources = []
    for package in ("bench", "instruments", "reference_models", "testplans"):
        folder = Path(str(files(f"bdbench.{package}")))
        sources += [path.read_bytes() for path in sorted(folder.rglob("*.py"))]
    return _digest(version("bdbench"), *sources)
