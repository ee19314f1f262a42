"""Keeps the database up with a line's run folders, on a thread of its own, so that the line never waits for it."""

import os
import re
import threading
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Self

from bdbench.reports.database.connection import Database, DatabaseError
from bdbench.reports.database.feed import feed, missing, run_row, storable
from bdbench.reports.database.queries import Past, history
from bdbench.reports.record import RecordError
from bdbench.reports.storage import load_record, slug

_RETRY = 2.0  # seconds
_TO_ANSWER = 1.0  # seconds that a scan waits for a serial's history
_TO_FINISH = 10.0


class Feeder:
    """Feeds the database while it is entered. `problem` says why the database is behind, if it is."""

    def __init__(self, database: Database, out: Path) -> None:
        self.database = database
        self._out = out
        self.problem = ""
        self._queue: deque[Path] = deque()
        self._surveyed = False  # whether the queue holds all that the database lacks
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="feeder", daemon=True)
        self._lookup: Future[list[Past]] | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Gives the thread a while to finish. What is still left is fed at the next start."""
        self._closing = True
        self._wake.set()
        self._thread.join(_TO_FINISH)

    @property
    def caught_up(self) -> bool:
        return self._surveyed and not self._queue

    def add(self, folder: Path) -> None:
        self._queue.append(folder)
        self._wake.set()

    def earlier(self, part: str, serial: str, simulated: bool) -> list[Past]:
        """A board's runs, oldest first. This station's own are known even while the database is down."""
        behind = not self.caught_up
        stored = self._ask(serial)
        found = {run.key: run for run in stored or ()}
        if behind or stored is None:
            found |= {run.key: run for run in self._in_folders(part, serial)}
        board = (storable(part), storable(serial), simulated)
        runs = [run for run in found.values() if (run.part, run.serial, run.simulated) == board]
        return sorted(runs, key=lambda run: (run.started, run.attempt))

    def _ask(self, serial: str) -> list[Past] | None:
        """A serial's history from the database, or None if that does not answer in time."""
        if self.problem or (self._lookup and not self._lookup.done()):
            return None
        answer: Future[list[Past]] = Future()
        self._lookup = answer

        def look() -> None:
            try:
                answer.set_result(history(self.database, serial))
            except DatabaseError as error:
                answer.set_exception(error)

        # A frozen server never answers, and a pool's thread would then keep the process from ending.
        threading.Thread(target=look, daemon=True).start()
        try:
            return answer.result(_TO_ANSWER)
        except (DatabaseError, TimeoutError):
            return None

    def _in_folders(self, part: str, serial: str) -> list[Past]:
        """A board's runs from this station's folders.

        Only those are opened whose names end as `RunFolder.create` would end this board's.
        """
        board = "_".join(filter(None, (slug(part), slug(serial))))
        ending = re.compile(rf"_{board}(_\d+)?$")
        found = []
        with suppress(OSError), os.scandir(self._out) as entries:
            for entry in entries:
                if not ending.search(entry.name):
                    continue
                folder = Path(entry.path)
                with suppress(RecordError, ValueError):
                    found.append(Past.of(run_row(load_record(folder), folder, finished=True)))
        return found

    def _run(self) -> None:
        while True:
            self._wake.clear()
            last = self._closing
            try:
                self._catch_up()
            except DatabaseError as error:
                self.problem = str(error)
                self._surveyed = False
                self._queue.clear()  # the next survey finds them, however long this lasts
            if last:
                return
            self._wake.wait(_RETRY if self.problem else None)

    def _catch_up(self) -> None:
        if not self._surveyed:
            self._queue.extend(missing(self.database, self._out))
            self._surveyed = True
        while self._queue:
            feed(self.database, [self._queue[0]])
            self._queue.popleft()
            self.problem = ""
        self.problem = ""
