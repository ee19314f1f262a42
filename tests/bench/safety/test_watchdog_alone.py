"""Both ends of the watchdog, with no process started. `dev.py mutate` relies on these being quick.

test_processes.py has the same against real processes.
"""

import io
import json
import os
import subprocess
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from bdbench.bench.safety import watchdog
from bdbench.bench.safety.emergency_off import OffReport
from bdbench.bench.safety.interrupts import STOP_SIGNALS
from bdbench.bench.safety.lock import Holder
from bdbench.bench.safety.watchdog import Watch

HOLDER = Holder("lab", "bench-2", 4120, "today", "BD9489F", "token")
RAILS = {"VOUT": 50.0}


class Pipe(io.BytesIO):
    """Keeps what was written after it is closed."""

    def __init__(self):
        super().__init__()
        self.messages = []
        self.is_broken = False

    def write(self, data):
        if self.is_broken:
            raise BrokenPipeError
        assert data.endswith(b"\n")
        self.messages.append(json.loads(data))


class Process:
    def __init__(self, says, command, options):
        self.command = command
        self.options = options
        self.stdin = Pipe()
        self.stdout = io.BytesIO(says)
        self.status = None
        self.hangs = False
        self.ending = []

    def poll(self):
        return self.status

    def wait(self, timeout=None):
        assert self.stdin.closed and self.stdout.closed
        self.ending.append(timeout)
        if self.hangs and timeout:
            raise subprocess.TimeoutExpired("watchdog", timeout)

    def kill(self):
        self.ending.append("kill")


class System:
    """Stands for the subprocess module."""

    PIPE, STDOUT, TimeoutExpired = subprocess.PIPE, subprocess.STDOUT, subprocess.TimeoutExpired
    CREATE_NO_WINDOW, CREATE_NEW_PROCESS_GROUP, CREATE_BREAKAWAY_FROM_JOB = 1, 2, 4

    def __init__(self):
        self.started = []
        self.says = b"ready\n"
        self.forbids = 0

    def Popen(self, command, **options):
        if self.forbids and options["creationflags"] & self.forbids:
            raise PermissionError
        self.started.append(Process(self.says, command, options))
        return self.started[-1]


@pytest.fixture
def system(monkeypatch):
    system = System()
    monkeypatch.setattr(watchdog, "subprocess", system)
    return system


@pytest.fixture
def lock():
    return SimpleNamespace(stop_requested=lambda: False, names={"stem": "psu"}, holder=HOLDER)


@pytest.fixture
def watch(system, lock):
    return Watch(lock)


def a_run(watch, folder="run"):
    return watch.over(Path(folder), Path("lab.toml"), 6, RAILS)


def test_the_watchdog_has_its_orders_and_the_folder_before_a_run_begins_and_is_stood_down_after(watch, system):
    orders = {"station": str(Path.cwd() / "lab.toml"), "channels": 6, "rails": RAILS}
    with a_run(watch):
        told = system.started[0].stdin.messages
        assert told == [orders | {"locks": ["stem"], "holder": vars(HOLDER)}, str(Path.cwd() / "run")]
    assert told[2:] == [None]


def test_one_watchdog_serves_run_after_run_and_one_that_has_died_is_replaced(watch, system):
    for status, started in ((None, 1), (None, 1), (1, 1), (None, 2)):
        with a_run(watch):
            assert len(system.started) == started
        system.started[-1].status = status
    assert system.started[0].stdin.closed


def test_a_dead_watchdog_stops_a_run_but_is_no_reason_between_runs(watch, system):
    assert watch.reason_to_stop() == ""
    with a_run(watch):
        assert watch.reason_to_stop() == ""
        system.started[0].status = 0
        system.started[0].stdin.is_broken = True
        assert watch.reason_to_stop() == "The run was stopped, as its watchdog had died"
    assert watch.reason_to_stop() == ""


def test_off_is_a_reason_to_stop(watch, lock):
    lock.stop_requested = lambda: True
    assert watch.reason_to_stop() == "The run was stopped by `bdbench off`"


def test_what_a_driver_prints_on_import_does_not_hide_that_the_watchdog_is_ready(watch, system):
    system.says = b"my driver\nloaded ready\n"
    with a_run(watch):
        assert len(system.started[0].stdin.messages) == 2


@pytest.mark.parametrize(("says", "cause"), [(b"", ""), (b"Traceback\nNo module \xff\n", "No module \ufffd")])
def test_no_run_begins_without_its_watchdog_whose_last_words_are_given(watch, system, says, cause):
    system.says = says
    with pytest.raises(OSError) as raised, a_run(watch):
        pytest.fail("The run began")
    assert str(raised.value) == f"The watchdog did not start: {cause}"
    assert system.started[0].ending == [10]


@pytest.mark.parametrize(("hangs", "ending"), [(False, [10]), (True, [10, "kill", None])])
def test_a_watchdog_is_closed_once_and_killed_only_if_it_stays_for_ten_seconds(watch, system, hangs, ending):
    with a_run(watch):
        system.started[0].hangs = hangs
    watch.close()
    watch.close()
    assert system.started[0].ending == ending


@pytest.mark.parametrize(
    ("platform", "forbids", "apart"),
    [("linux", 0, {"start_new_session": True}), ("win32", 0, {"creationflags": 7}), ("win32", 4, {"creationflags": 3})],
)
def test_the_watchdog_starts_apart_from_the_run_and_finds_its_modules(system, monkeypatch, platform, forbids, apart):
    monkeypatch.setattr(watchdog, "sys", SimpleNamespace(platform=platform, executable="python", path=["a", "b"]))
    system.forbids = forbids
    process = watchdog._spawn()
    path = f"{Path.cwd() / 'a'}{os.pathsep}{Path.cwd() / 'b'}"
    pipes = {"bufsize": 0, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    environment = process.options.pop("env")

    assert process.command == ["python", "-P", "-m", "bdbench.bench.safety.watchdog"]
    assert process.options == pipes | apart
    assert (environment["PYTHONPATH"], environment["PATH"]) == (path, os.environ["PATH"])


class Inside:
    """The world as the watchdog's own process sees it. `events` has what it did, in order."""

    def __init__(self, monkeypatch):
        self.events = []
        self.outcomes = []
        self._monkeypatch = monkeypatch
        self.station = SimpleNamespace(visa="@py")
        seconds = iter([100.0, 100.12345, 103.0])
        stand_ins = {
            "signal": SimpleNamespace(signal=self._noting("signal"), SIG_IGN="ignored"),
            "os": SimpleNamespace(
                write=self._noting("write"),
                dup2=self._noting("dup2"),
                open=lambda *how: how,
                devnull="null",
                O_WRONLY="w",
            ),
            "time": SimpleNamespace(monotonic=lambda: next(seconds)),
            "File": SimpleNamespace(read=lambda path: path),
            "read_hardware": self._noting("read", self.station),
            "load_visa": self._noting("visa"),
            "hold_for_watchdog": self._hold,
            "StopRequest": lambda holder: ("stop request", holder),
            "PollingClock": lambda look: ("clock", look),
            "real_links": lambda *arguments: ("links", *arguments),
            "transcript_in": self._transcript,
            "Rack": lambda *arguments: arguments,
            "emergency_off": self._off,
        }
        for name, stand_in in stand_ins.items():
            monkeypatch.setattr(watchdog, name, stand_in)

    def hears(self, *messages):
        """Runs the watchdog, whose pipe closes after its orders and these messages."""
        orders = {"station": "lab.toml", "channels": 6, "rails": RAILS, "locks": ["stem"], "holder": vars(HOLDER)}
        pipe = io.BytesIO("".join(json.dumps(message) + "\n" for message in (orders, *messages)).encode())
        self._monkeypatch.setattr(watchdog, "sys", SimpleNamespace(stdin=SimpleNamespace(buffer=pipe)))
        watchdog.main()

    def _noting(self, what, result=None):
        def note(*arguments):
            self.events.append((what, *arguments))
            return result

        return note

    @contextmanager
    def _hold(self, locks):
        self.events.append(("lock", locks))
        yield
        self.events.append(("unlock",))

    @contextmanager
    def _transcript(self, folder, clock):
        self._outcome = folder / "outcome.json"
        yield folder, clock

    def _off(self, rack, rails):
        self.events.append(("off", rack, rails))
        for report in (OffReport(off=("psu",)), OffReport(safe=True, off=("psu",), discharged=("VOUT",))):
            yield report
            self.outcomes.append(self._outcome.read_text() if self._outcome.exists() else None)


@pytest.fixture
def inside(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Inside(monkeypatch)


@pytest.mark.parametrize("messages", [(), ("run", None)])
def test_the_watchdog_reports_ready_last_and_touches_nothing_unless_a_run_was_under_way(inside, messages):
    inside.hears(*messages)
    assert inside.events == [
        *[("signal", number, "ignored") for number in STOP_SIGNALS],
        ("read", Path("lab.toml"), 6),
        ("visa", "@py"),
        ("lock", ["stem"]),
        ("write", 1, b"ready\n"),
        ("dup2", ("null", "w"), 1),
        ("dup2", ("null", "w"), 2),
        ("unlock",),
    ]


def test_a_run_that_dies_is_switched_off_under_the_lock_and_each_stage_is_on_disk(inside):
    folder = Path("second", "watchdog")
    folder.mkdir(parents=True)
    inside.hears("first", None, "second")
    clock = ("clock", ("stop request", HOLDER))
    rack = (inside.station, clock, ("links", inside.station, clock), (folder, clock))
    off, discharged = map(json.loads, inside.outcomes)

    assert inside.events[-2:] == [("off", rack, RAILS), ("unlock",)]
    assert (off["safe"], off["off"], off["switch_off_s"]) == (False, ["psu"], 0.123)
    assert (discharged["safe"], discharged["discharged"], discharged["switch_off_s"]) == (True, ["VOUT"], 0.123)
    died = datetime.fromisoformat(off["run_died"])
    assert died.tzinfo and "." not in off["run_died"]
    assert inside.outcomes[0].startswith('{\n  "')


def test_a_disk_that_fails_does_not_keep_the_rails_from_being_measured(inside):
    inside.hears("a folder that is gone")
    assert inside.outcomes == [None, None]
