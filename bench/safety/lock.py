"""The station lock. It is one lock for each instrument, so two station files that share one collide."""

import getpass
import hashlib
import json
import os
import re
import secrets
import socket
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from bdbench.bench.station import Station
from bdbench.instruments.links import serial_device
from bdbench.reference_models.reading.files import InputError

# Not the temporary folder, which differs from one user or shell to the next.
LOCKS = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp") / "bdbench-locks"
# These reach the unit at that host itself. Any other port or device may be one of several behind a gateway.
_OWN_PORTS = re.compile(r"5024|5025|5555|inst0|hislip0(,4880)?|")


class BusyError(InputError):
    """Someone else holds an instrument of this station."""


@dataclass(frozen=True)
class Holder:
    """Who holds a lock, and what for."""

    user: str
    host: str
    process: int
    since: str
    doing: str
    token: str

    def __str__(self) -> str:
        return f"{self.user} on {self.host}, process {self.process}, since {self.since}: {self.doing}"

    @property
    def stop_file(self) -> Path:
        return LOCKS / f"{_digest(self.token)}.stop"


def instrument_key(resource: str) -> str:
    """A name for the instrument at this address, which is the same for the usual spellings of the address."""
    resource = resource.strip()
    device = serial_device(resource)
    if device:
        return _serial_key(device)
    interface, *fields = re.sub(r"::(instr|socket)$", "", resource.lower()).split("::")
    if interface.startswith("tcpip") and fields:
        return _network_key(fields)
    if interface.startswith("usb"):
        with suppress(ValueError, IndexError):
            return f"usb {int(fields[0], 0)} {int(fields[1], 0)} {fields[2]}"
    return " ".join([interface.removesuffix("0"), *fields])


def _serial_key(device: str) -> str:
    over_network = re.fullmatch(r"socket://(.+):(\d+)", device)
    if over_network:
        host, port = over_network.groups()
        return instrument_key(f"TCPIP::{host}::{port}")
    numbered = re.fullmatch(r"(?:\\\\\.\\)?(?:COM)?(\d+)", device, re.IGNORECASE)
    if numbered:
        number = int(numbered[1])
        return f"COM{number}" if sys.platform == "win32" else f"/dev/ttyS{number - 1}"
    return os.path.realpath(device)


def _network_key(fields: list[str]) -> str:
    host, _, port = fields[0].partition(",")
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    behind_gateway = [field for field in (port, *fields[1:]) if not _OWN_PORTS.fullmatch(field)]
    return " ".join(["tcpip", host, *behind_gateway])


def lock_names(station: Station) -> dict[str, str]:
    """The name of each instrument, by the stem of its lock's files. Sorted, so that of two rivals one wins."""
    pairs = [(_digest(instrument_key(unit.resource)), name) for name, unit in station.instruments.items()]
    return dict(sorted(pairs))


def hold_for_watchdog(stems: Iterable[str]) -> ExitStack:
    """Takes the watchdog's own locks. It needs a second set, as not every system can hand one to another process."""
    with ExitStack() as held:
        for stem in stems:
            held.enter_context(_file_lock(stem, "watchdog"))
        return held.pop_all()


class StationLock:
    """Keeps others from a station's instruments. The system frees it when its process ends, however that happens."""

    def __init__(self, station: Station, doing: str) -> None:
        self._path = station.path
        self.names = lock_names(station)
        since = datetime.now().astimezone().isoformat(" ", "seconds")
        self.holder = Holder(_user(), socket.gethostname(), os.getpid(), since, doing, secrets.token_hex(8))
        self.rivals: set[Holder] = set()  # who stood in the way at the last try
        self._held = ExitStack()
        self._stop = StopRequest(self.holder)

    def __enter__(self) -> Self:
        self.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def acquire(self) -> None:
        try:
            with suppress(FileExistsError):
                LOCKS.mkdir()
                LOCKS.chmod(0o777)  # every user of the station shares it
            self._take_all()
        except OSError as error:
            raise InputError(f"{LOCKS}: cannot hold the station's lock: {error.strerror or error}") from error

    def release(self) -> None:
        self.stop_requested()
        self._held.close()

    def stop_requested(self) -> bool:
        return self._stop()

    def _take_all(self) -> None:
        """Takes the lock of every instrument, or takes none and raises BusyError."""
        faults: dict[str, list[str]] = {}
        self.rivals = set()
        with ExitStack() as held:
            for stem, name in self.names.items():
                kind = "run"
                try:
                    held.enter_context(_file_lock(stem, kind))
                    kind = "watchdog"
                    with _file_lock(stem, kind):  # only to see that no watchdog is still at work
                        pass
                except Timeout:
                    rival = _read_holder(stem)
                    if rival:
                        self.rivals.add(rival)
                    who = str(rival or "another process")
                    if kind == "watchdog":
                        who += ". That process has ended, and its watchdog is switching off"
                    faults.setdefault(who, []).append(name)
            if faults:
                lines = (f"{self._path}: {', '.join(sorted(names))}: in use by {who}" for who, names in faults.items())
                raise BusyError("\n".join(lines))
            for stem in self.names:
                _write_holder(stem, self.holder)
            self._held = held.pop_all()


class StopRequest:
    """Called, it says whether `off` has asked this holder to stop. Removing the request tells `off` that it heard."""

    def __init__(self, holder: Holder) -> None:
        self._file = holder.stop_file
        self._heard = False

    def __call__(self) -> bool:
        with suppress(OSError):
            if self._file.exists():
                self._heard = True
                self._file.unlink()
        return self._heard


def _file_lock(stem: str, kind: str) -> FileLock:
    return FileLock(LOCKS / f"{stem}.{kind}", timeout=0, mode=0o666)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:20]


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # an account with no name
        return "someone"


def _write_holder(stem: str, holder: Holder) -> None:
    path = LOCKS / f"{stem}.json"
    with suppress(OSError):  # the lock holds without it
        path.unlink(missing_ok=True)  # it may be another user's
        with path.open("x", encoding="ascii") as file:
            json.dump(vars(holder), file)
        path.chmod(0o644)


def _read_holder(stem: str) -> Holder | None:
    try:
        fields = json.loads((LOCKS / f"{stem}.json").read_bytes())
        return Holder(**fields | {"token": str(fields["token"])})
    except (OSError, ValueError, TypeError, KeyError):
        return None
