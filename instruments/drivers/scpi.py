"""What SCPI drivers share: checked settings that are sent once, and parsed replies."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from bdbench.instruments.drivers.driver import Driver
from bdbench.instruments.roles import Identity, InstrumentError, OverRangeError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ERROR_CODE = re.compile(r"[+-]?\d{1,6}(?=[, ])")
_FLAGS = {"1": True, "ON": True, "0": False, "OFF": False}
_WORDS_AS_NUMBERS = {"ON": "1", "OFF": "0", "INF": "9.9e37"}
_CHANNEL = re.compile(r"CH\d|\(@\d\)")
_OVERLOAD = 9e37
_NO_VALUE = 9.91e37
_LONGEST_ERROR_QUEUE = 64
_RESET_TIMEOUT = 15.0


def text(value: float | str) -> str:
    """A value as it is sent. A number gets nine digits: a scope takes 0.00019999999999999998 for 198 µs."""
    return value if isinstance(value, str) else f"{value + 0.0:.9g}"


def fill(header: str, value: float | str) -> str:
    """The command that sets a value. A header is a command up to its value, or a whole one with {} for it."""
    return header.replace("{}", text(value)) if "{}" in header else header + text(value)


def on_off(on: bool) -> str:
    return "ON" if on else "OFF"


@lru_cache(maxsize=1024)
def _query_for(command: str) -> tuple[str, str]:
    """How to ask for what a command has set, and that value."""
    header, _, rest = command.partition(" ")
    parameters = rest.split(",")
    channels = [parameter for parameter in parameters if _CHANNEL.fullmatch(parameter)]
    (value,) = set(parameters).difference(channels)
    return " ".join([f"{header}?", *channels]), value


@lru_cache(maxsize=1024)
def _agree(value: str, reply: str, rounding: float) -> bool:
    """Whether a reply confirms a value. A unit answers ON as 1, INF as 9.9E37, and "CURR" as "CURR:DC"."""
    value = _WORDS_AS_NUMBERS.get(value, value.strip('"'))
    reply = _WORDS_AS_NUMBERS.get(reply, reply.strip('"'))
    if _NUMBER.fullmatch(value) and _NUMBER.fullmatch(reply):
        return math.isclose(float(value), float(reply), rel_tol=5e-4, abs_tol=rounding)
    return reply.removesuffix(":DC") == value


class ScpiDriver(Driver):
    _LOCAL: str | None = "SYST:LOC"
    _READ_BACK: tuple[str, ...] = ()  # How the headers end whose settings are asked for again.

    def read_identity(self) -> Identity:
        reply = self._link.query("*IDN?")
        fields = [field.strip() for field in reply.split(",", 3)]
        if len(fields) < 4:
            raise self._garbled("*IDN?", reply)
        return Identity(*fields)

    def reset(self) -> None:
        self._known.clear()
        self._link.write("*RST")
        self._errors(_RESET_TIMEOUT)
        self._known["errors read"] = True

    def _send(self, *commands: str) -> None:
        """Send commands, then ask the error queue; its answer also shows that they have been carried out."""
        try:
            if not self._known.pop("errors read", False):
                self._errors()  # They belong to someone else's commands.
            for command in commands:
                self._link.write(command)
            errors = self._errors()
        except InstrumentError as error:
            raise InstrumentError(f"{error} (while sending {'; '.join(commands)})") from error
        if errors:
            self._known.clear()
            raise self._refusal("; ".join(commands), f"refused with {' and '.join(errors)}")
        self._read_back(commands)
        self._known["errors read"] = True

    def _read_back(self, commands: Sequence[str]) -> None:
        """Ask for what these commands have set, since one that never arrived leaves no error behind."""
        settings = {}
        for command in commands:
            if command.partition(" ")[0].endswith(self._READ_BACK):
                query, value = _query_for(command)
                settings[query] = command, value
        for query, (command, value) in settings.items():
            reply = self._link.query(query)
            if not _agree(value, reply, self._rounding(query)):
                raise self._link.reject(command, f"it reads back {reply[:60]!r}")

    def _rounding(self, query: str) -> float:
        """How far the unit may round this setting, beyond its fourth digit."""
        return 0.0

    def _set(self, settings: Mapping[str, float | str]) -> None:
        """Send the settings that have changed, in order. The keys are headers."""
        known = self._known
        changed = {header: value for header, value in settings.items() if known.get(header) != value}
        if changed:
            for header in changed:
                known.pop(header, None)
            commands = [fill(header, value) for header, value in changed.items()]
            self._send(*commands)
            self._known.update(changed)

    def _check(self, command: str, query: str, value: float, tolerance: float) -> None:
        """Read a number back, for a unit that clamps or drops one without a word."""
        actual = self._number(query)
        if abs(actual - value) > tolerance:
            self._known.clear()
            raise self._refusal(command, f"it reads back {actual:g}")

    def _switch(self, header: str, query: str, on: bool) -> None:
        """Switch something on or off. It can trip, or be switched by hand, so even an unchanged one is read back."""
        if self._known.pop(header, None) != on or self._flag(query) != on:
            self._send(header + on_off(on))
            self._confirm(header, query, on)
        self._known[header] = on

    def _confirm(self, header: str, query: str, on: bool) -> None:
        if self._flag(query) != on:
            raise self._refusal(header + on_off(on), f"it still reads {on_off(not on)}")
        self._known[header] = on

    def _errors(self, timeout: float | None = None) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_ERROR_QUEUE:
            reply = self._link.query("SYST:ERR?", timeout)
            code = _ERROR_CODE.match(reply)
            if not code:
                raise self._garbled("SYST:ERR?", reply)
            if int(code[0]) == 0:
                return errors
            errors.append(reply)
        raise self._link.reject("SYST:ERR?", f"the error queue never empties: {errors[-1]}")

    def _number(self, query: str) -> float:
        return self._numbers(query, 1)[0]

    def _numbers(self, query: str, count: int) -> list[float]:
        return self._parse(query, self._link.query(query), count)

    def _parse(self, query: str, reply: str, count: int) -> list[float]:
        fields = reply.split(",")
        if len(fields) != count or not all(_NUMBER.fullmatch(field.strip()) for field in fields):
            raise self._garbled(query, reply)
        values = [float(field) for field in fields]
        largest = max(map(abs, values))
        if largest >= _NO_VALUE:
            raise self._refusal(query, f"it has no value to give ({reply})")
        if largest >= _OVERLOAD:
            raise OverRangeError(f"{self._link.name}: {query}: over range ({reply})")
        return values

    def _flag(self, query: str) -> bool:
        return _FLAGS[self._word(query, *_FLAGS)]

    def _word(self, query: str, *words: str) -> str:
        reply = self._link.query(query)
        if reply not in words:
            raise self._garbled(query, reply)
        return reply

    def _poll(self, query: str, words: tuple[str, ...], until: tuple[str, ...], timeout: float) -> str:
        """The first answer that is among `until`, or else the one at the deadline."""
        answers = []

        def done() -> bool:
            answers.append(self._word(query, *words))
            return answers[-1] in until

        self._poll_for(query, done, timeout)
        return answers[-1]

    def _poll_for(self, query: str, done: Callable[[], bool], timeout: float) -> bool:
        """Whether `done`, which begins by asking `query`, came true in time."""
        clock = self._link.clock
        start = clock.now()
        while not done():
            waited = clock.now() - start
            if not self._link.polls_again(query, waited < timeout):
                return False
            pause = max(waited / 4, 0.01)
            time_left = max(timeout - waited, 0.0)
            clock.sleep(min(pause, 0.25, time_left))
        return True
