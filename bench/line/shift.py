"""A shift's counts, and whether the line is held. A restart clears neither."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import TypeAdapter

from bdbench.reports.storage import write_atomically

_LONGEST = timedelta(hours=12)  # a line that is started later than this after its shift began starts a new one


@dataclass(frozen=True, kw_only=True)
class Shift:
    """A shift's counts. `boards` counts first verdicts, so `passed_first` over it is the first-pass yield."""

    format: int = 1
    began: str = field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))
    passed: int = 0
    failed: int = 0
    untested: int = 0
    retests: int = 0
    boards: int = 0
    passed_first: int = 0
    in_a_row: int = 0  # failures and errors since the last pass
    hold: str = ""

    def counted(self, word: str, retest: bool, judged_before: bool, hold_after: int) -> "Shift":
        """The shift after one more test, which ended in `word`."""
        shift = self
        if word == "PASS":
            shift = replace(shift, passed=shift.passed + 1, in_a_row=0)
        elif word == "FAIL":
            shift = replace(shift, failed=shift.failed + 1, in_a_row=shift.in_a_row + 1)
        elif word == "STOPPED":
            shift = replace(shift, untested=shift.untested + 1)
        else:
            shift = replace(shift, untested=shift.untested + 1, in_a_row=shift.in_a_row + 1)
        if retest:
            shift = replace(shift, retests=shift.retests + 1)
        if word in ("PASS", "FAIL") and not judged_before:
            shift = replace(shift, boards=shift.boards + 1)
        if word == "PASS" and not judged_before:
            shift = replace(shift, passed_first=shift.passed_first + 1)
        hold = ""
        if hold_after and shift.in_a_row >= hold_after:
            hold = f"{shift.in_a_row} tests in a row did not pass. Have the fixture checked."
        return replace(shift, hold=hold)

    def following(self) -> "Shift":
        """The next shift. Its counts start from zero, but a line that is held stays held."""
        return Shift(in_a_row=self.in_a_row, hold=self.hold)

    def save(self, path: Path) -> None:
        with suppress(OSError):  # they are only counts: the runs are the record
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(asdict(self)))


def load_shift(path: Path) -> Shift:
    try:
        shift = TypeAdapter(Shift).validate_json(path.read_bytes())
        is_over = datetime.now().astimezone() - datetime.fromisoformat(shift.began) > _LONGEST
    except (OSError, ValueError, TypeError):
        return Shift()
    return shift.following() if is_over else shift
