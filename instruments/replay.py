"""A link that answers from the transcript of an earlier run."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

from bdbench.instruments.links import TIMEOUT, Link, Port, Transcript
from bdbench.instruments.roles import Clock


class _Recording:
    keeps_late_replies = False

    def __init__(self, entries: Iterable[tuple[str, bytes]], clock: Clock) -> None:
        self.entries = deque(entries)
        self._clock = clock
        self._count = 0
        self._difference = ""
        for place, (direction, data) in enumerate(self.entries, 1):
            if direction not in (">", "<") or not isinstance(data, bytes):
                raise ValueError(f"entry {place} of the recording is not ('>' or '<', bytes): {(direction, data)!r}")

    def commands(self, count: int) -> list[bytes]:
        """The next `count` commands that were recorded."""
        commands = (data for direction, data in self.entries if direction == ">")
        return list(islice(commands, count))

    def send(self, data: bytes) -> None:
        if not self._difference:
            self._count += 1
            recorded = self.commands(1)
            if recorded == [data]:
                self.waiting()  # What had come unasked on a connection that was then dropped.
                self.entries.popleft()
                return
            instead = f"has {recorded[0]!r}" if recorded else "has ended"
            self._difference = f"command {self._count} is {data!r}, but the recording {instead}"
        raise OSError(self._difference)  # No later reply can be trusted either.

    def receive(self, count: int | None, timeout: float) -> bytes:
        if self.entries and self.entries[0][0] == "<":
            return self.entries.popleft()[1]
        self._clock.sleep(timeout)
        raise TimeoutError

    def waiting(self) -> bytes:
        data = b""
        while self.entries and self.entries[0][0] == "<":
            data += self.entries.popleft()[1]
        return data

    def close(self) -> None:
        pass


class ReplayLink(Link):
    """Answers each command as the instrument did in a recording.

    `recording` is one instrument's (direction, bytes), as a transcript receives them: ">" was sent, "<" came back.
    From the first command that differs from it, every exchange raises an InstrumentError that names that command.
    """

    def __init__(
        self,
        name: str,
        recording: Iterable[tuple[str, bytes]],
        clock: Clock,
        transcript: Transcript | None = None,
        timeout: float = TIMEOUT,
    ) -> None:
        self._recording = _Recording(recording, clock)
        super().__init__(name, lambda: self._recording, clock, transcript, timeout, clock.now)

    @property
    def unsent(self) -> list[bytes]:
        """The recorded commands that have not been replayed."""
        return self._recording.commands(len(self._recording.entries))

    def polls_again(self, query: str, in_time: bool) -> bool:
        # How many polls fit before a deadline depends on how fast the recorded link was.
        return self._recording.commands(1) == [self.wire.encode(query)]

    def _may_be_late(self, port: Port, message: bytes) -> bool:
        """Whether the recorded link, after a fault, asked its probe before this command."""
        probe = self.wire.encode(self.wire.probe)
        commands = self._recording.commands(2)
        if message == probe:
            return commands == [probe, probe]
        return commands[:1] == [probe]
