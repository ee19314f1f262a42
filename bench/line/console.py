"""The line in a terminal."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue

import click

from bdbench.bench.line.line import Line
from bdbench.bench.line.scans import printable, read_scan
from bdbench.bench.line.shift import Shift
from bdbench.bench.line.view import Outcome, View

_LOOKS = {"PASS": ("✓", "green"), "FAIL": ("✕", "red"), "STOPPED": ("■", "white")}
_TROUBLE = ("◆", "magenta")
_LETTERS = {
    "A": ".#. #.# ### #.# #.#",
    "E": "### #.. ##. #.. ###",
    "F": "### #.. ##. #.. #..",
    "I": "### .#. .#. .#. ###",
    "L": "#.. #.. #.. #.. ###",
    "O": "### #.# #.# #.# ###",
    "P": "### #.# ### #.. #..",
    "R": "##. #.# ##. #.# #.#",
    "S": "### #.. ### ..# ###",
}


class Console:
    """Shows the line's news. It prints on the caller's thread: a paused console must not hold up a live board."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._shown = line.view
        self._views: SimpleQueue[View] = SimpleQueue()
        line.listener = self._views.put

    def take_scans(self) -> None:
        threading.Thread(target=self._pass_on, name="scanner", daemon=True).start()

    def follow(self) -> None:
        """Prints each change, until the line has closed."""
        while self._shown.phase != "closed":
            with suppress(Empty):
                view = self._views.get(timeout=0.2)
                for text in _news(self._shown, view, sys.stdout.isatty()):
                    click.echo(text)
                self._shown = view

    def _pass_on(self) -> None:
        """Gives the line each scan of standard input, and shuts the line down after the last.

        A person's scan is taken or refused at once. A script's waits its turn, unless it is STOP.
        """
        line = self._line
        scripted = not (sys.stdin and sys.stdin.isatty())

        def is_waiting(view: View) -> bool:
            return view.phase in ("ready", "prompt", "closed") or (view.phase == "lid" and view.simulated)

        line.wait_for(is_waiting)
        for text in _scans():
            if scripted and read_scan(text).command != "STOP":
                line.wait_for(is_waiting)
            line.scan(text)
        line.wait_for(lambda view: is_waiting(view) and view.phase != "lid")
        line.shut_down()


def _scans() -> Iterator[str]:
    """Yields each scan of standard input.

    It reads unbuffered: a thread that waits inside sys.stdin holds a lock that the interpreter needs in order to exit.
    """
    pending = b""
    with suppress(AttributeError, OSError, ValueError):
        while data := sys.stdin.buffer.raw.read(4096):  # type: ignore[union-attr]
            *whole, pending = re.split(rb"[\r\n\t]", pending + data)
            for scan in whole:
                if scan.strip():
                    yield scan.decode(errors="replace")
    yield pending.decode(errors="replace")


def _styled(text: str, colour: str | None = None) -> str:
    return click.style(printable(text), fg=colour, bold=bool(colour))


def _news(old: View, new: View, large: bool) -> Iterator[str]:
    """The lines to print for a change of view. `large` adds the progress, and the verdict in large letters."""

    def changed(*names: str) -> bool:
        return any(getattr(old, name) != getattr(new, name) for name in names)

    just_secured = old.phase == "securing" and new.phase == "ready"
    if just_secured:
        yield _heading(new)
    if new.notice and changed("notice"):
        yield _styled(new.notice, "yellow" if new.refused else None)
    if new.serial and old.phase == "ready" and new.phase == "testing":
        yield _styled(f"\N{RIGHTWARDS ARROW} Testing {new.serial}")
    if new.retest and changed("retest"):
        yield _styled(new.retest, "yellow")
    if new.phase == "lid" and new.doing and changed("phase", "doing"):
        yield _styled(f"{new.doing}. Close the lid to go on.", "yellow")
    if large and new.total and changed("done", "total"):
        yield _styled(f"  {new.done:3}/{new.total} {new.doing}")
    if new.outcome and new.outcome is not old.outcome:
        yield from _verdict(new, new.outcome, large)
        yield _counts(new.shift)
    if changed("power_text") or just_secured:
        yield _styled(new.power_text, None if new.power == "off" else "red")
    if new.prompt and changed("prompt"):
        for text in (*new.prompt, "Then scan CONTINUE."):
            yield _styled(f"  {text}", "yellow")
    if changed("database"):
        if new.database:
            yield _styled(f"Results wait on disk for the database. {new.database}")
        else:
            yield _styled("The database is back.")
    if new.phase == "ready" and changed("phase", "hold"):
        if new.hold:
            yield _styled(f"LINE HELD. {new.hold} Call {new.contact}, then scan CONTINUE.", "yellow")
        else:
            yield "Scan a board."
    if new.phase == "closed":
        yield "The line is shut down."


def _heading(view: View) -> str:
    cautions = ["SIMULATED: no real board is tested"] if view.simulated else []
    cautions += [f"Only {pattern}" for pattern in view.only]
    text = ". ".join([f"{view.part} on {view.station}", *cautions])
    return _styled(text, "yellow" if cautions else None)


def _verdict(view: View, outcome: Outcome, large: bool) -> Iterator[str]:
    mark, colour = _LOOKS.get(outcome.word, _TROUBLE)
    if large and set(outcome.word) <= set(_LETTERS):
        for row in _in_large_letters(outcome.word):
            yield _styled(row, colour)
    simulated = " (simulated)" if view.simulated else ""
    yield _styled(f"{mark} {outcome.word}: {view.serial}{simulated}", colour)
    for text in (outcome.bin, outcome.cause, *outcome.details):
        if text:
            yield _styled(f"  {text}")


def _in_large_letters(word: str) -> Iterator[str]:
    letters = [_LETTERS[letter].split() for letter in word]
    for row in zip(*letters, strict=True):
        yield ".".join(row).replace("#", "███").replace(".", "   ")


def _counts(shift: Shift) -> str:
    text = f"  Shift: {shift.passed} passed, {shift.failed} failed, {shift.untested} untested, {shift.retests} retested"
    if shift.boards:
        text += f"; first-pass yield {100 * shift.passed_first / shift.boards:.1f} %"
    return text
