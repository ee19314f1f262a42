"""A second process that switches the station off if the run dies without doing so.

It waits on a pipe, which the system closes however the run's process ends. Each run names its folder there as it
begins, and sends null once it has seen to the safe state itself. One watchdog serves all the runs of a line.
"""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from bdbench.bench.safety.emergency_off import emergency_off, load_visa
from bdbench.bench.safety.interrupts import STOP_SIGNALS, PollingClock
from bdbench.bench.safety.lock import Holder, StationLock, StopRequest, hold_for_watchdog
from bdbench.bench.safety.rack import Rack, real_links, transcript_in
from bdbench.bench.station import read_hardware
from bdbench.reference_models.reading.files import File
from bdbench.reports.storage import write_atomically

_READY = b"ready\n"


class Watch:
    """The run's end: it starts the watchdog, and knows the reasons to stop that come from outside."""

    def __init__(self, lock: StationLock) -> None:
        self._lock = lock
        self._process: subprocess.Popen[bytes] | None = None
        self._on_duty = False

    def reason_to_stop(self) -> str:
        if self._lock.stop_requested():
            return "The run was stopped by `bdbench off`"
        if self._on_duty and self._process and self._process.poll() is not None:
            return "The run was stopped, as its watchdog had died"
        return ""

    @contextmanager
    def over(self, folder: Path, station: Path, channels: int, rails: Mapping[str, float]) -> Iterator[None]:
        """Watches over one run. It enters once the watchdog is ready; leave it only after seeing to the safe state."""
        if not self._process or self._process.poll() is not None:
            self.close()
            self._start({"station": str(station.resolve()), "channels": channels, "rails": rails})
        try:
            self._on_duty = True
            self._tell(str(folder.resolve()))
            yield
        finally:
            self._on_duty = False
            with suppress(OSError):
                self._tell(None)

    def close(self) -> None:
        process = self._process
        self._process = None
        if process:
            assert process.stdin and process.stdout
            process.stdin.close()
            process.stdout.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _start(self, orders: dict[str, object]) -> None:
        self._process = _spawn()
        process = self._process
        assert process.stdout
        try:
            self._tell(orders | {"locks": list(self._lock.names), "holder": vars(self._lock.holder)})
            said = b""
            while not (line := process.stdout.readline()).endswith(_READY):  # a user's driver may print on import
                if not line:
                    raise OSError(f"The watchdog did not start: {said.decode(errors='replace').strip()}")
                said = line
        except BaseException:
            self.close()
            raise

    def _tell(self, message: object) -> None:
        assert self._process and self._process.stdin
        self._process.stdin.write(json.dumps(message).encode() + b"\n")


def _spawn() -> "subprocess.Popen[bytes]":
    """Starts the watchdog apart from the run's process group and terminal, so that what ends those spares it."""

    def start(**apart: Any) -> "subprocess.Popen[bytes]":
        path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)  # for a user's own drivers
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "bdbench.bench.safety.watchdog"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PYTHONPATH": path},
            **apart,
        )

    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with suppress(OSError):  # a job may forbid its processes to leave
            return start(creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        return start(creationflags=flags)
    return start(start_new_session=True)


def main() -> None:
    """The watchdog itself: it gets ready, waits for the pipe to close, and switches off if a run was under way."""
    for number in STOP_SIGNALS:  # it ends with the run in any case
        signal.signal(number, signal.SIG_IGN)
    orders = json.loads(sys.stdin.buffer.readline())
    # All that is slow or can fail comes before it reports ready.
    station = read_hardware(File.read(Path(orders["station"])), orders["channels"])
    load_visa(station.visa)
    with hold_for_watchdog(orders["locks"]):
        os.write(1, _READY)
        for stream in (1, 2):  # nobody will read these
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        running = None
        for line in sys.stdin.buffer:
            running = json.loads(line)
        if running is None:
            return
        died = datetime.now().astimezone().isoformat(timespec="seconds")
        began = time.monotonic()
        folder = Path(running) / "watchdog"
        clock = PollingClock(StopRequest(Holder(**orders["holder"])))
        with transcript_in(folder, clock) as log:
            times: dict[str, object] = {"run_died": died}
            rack = Rack(station, clock, real_links(station, clock), log)
            for done in emergency_off(rack, orders["rails"]):
                times.setdefault("switch_off_s", round(time.monotonic() - began, 3))
                with suppress(OSError):
                    write_atomically(folder / "outcome.json", json.dumps(vars(done) | times, indent=2) + "\n")


if __name__ == "__main__":
    main()
