"""The fault dictionary: what each fault did to a plan. It is only a cache, so what cannot be read is passed over."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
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
    fault: str
    verdict: str
    tried: frozenset[str]
    symptoms: Mapping[str, str]  # by the id of each measurement that did not pass
    failed: tuple[str, ...]  # those of them that are a FAIL
    every_step: bool
    note: str = ""  # why a run ended in neither PASS nor FAIL, or what was destroyed


def symptom(measurement: Measurement) -> str:
    """How it missed, in terms that hold from one board to the next."""
    if measurement.value is None:
        return re.sub(r"(?<= )[-\d.]+", "", measurement.observed or NO_VALUE)
    return "low" if measurement.accept_low is not None and measurement.value < measurement.accept_low else "high"


class Dictionary:
    """One line for each fault, appended as it comes, so that an interrupted campaign goes on where it stopped."""

    def __init__(self, plan: Plan, inputs: Sequence[str], bench: Sequence[str]) -> None:
        """`inputs` stand for what the plan was made from, and `bench` for what it is run and judged with."""
        self._ids = [check.id for check in plan.checks]
        self._stem = f"{plan.profile}-{_digest(_code(), *inputs)}"
        self.path = user_cache_path("bdbench") / f"{self._stem}-{_digest(*bench)}.jsonl"

    def own(self) -> dict[str, Signature]:
        return {each.fault: each for each in self._read(self.path)}

    def of_any_station(self) -> dict[str, Signature]:
        """A fault has much the same symptoms on every bench."""
        paths = sorted(self.path.parent.glob(f"{self._stem}-*.jsonl"), key=self.path.__eq__)
        return {each.fault: each for path in paths for each in self._read(path)}

    def add(self, signature: Signature) -> None:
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
    """In a clone, the code changes while the version does not."""
    folders = (
        Path(str(files(f"bdbench.{name}"))) for name in ("bench", "instruments", "reference_models", "testplans")
    )
    return _digest(version("bdbench"), *(path.read_bytes() for each in folders for path in sorted(each.rglob("*.py"))))
