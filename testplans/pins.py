"""The board as a user's own code handles it: in pins and volts, with the model's expectations at hand."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import get_args

from bdbench.reference_models.part import OPEN, SWEEP
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.reading.quantities import Quantity, parse_as
from bdbench.reference_models.tables import Conditions, State
from bdbench.reference_models.window import Window
from bdbench.testplans.board.board_mode import on_the_board
from bdbench.testplans.board.proofs import proofs_for
from bdbench.testplans.dut import SETTLING, Dut, given
from bdbench.testplans.fixture import BoardError, Drive, Level, Mode, StringState, Train, Trigger
from bdbench.testplans.search import find_level
from bdbench.testplans.user_limits import Limit, Value, number, window_of
from bdbench.testplans.waveforms import Reading, Waveforms

_POINTS = 10_000  # in a capture, at the least
_STRING_STATES = get_args(StringState)


class Pins:
    """Powers the board, forces its pins and measures them.

    Every request passes the interlock, which raises IncapableError for one that is unsafe or beyond the station.
    """

    def __init__(self, dut: Dut) -> None:
        self._dut = dut
        self._mode: Mode | None = None
        self._load: float | None = None
        self._started: dict[str, Drive] = {}
        self._forced: dict[str, Drive | None] = {}
        self._calls: list[Callable[[], None]] = []  # since the last start
        self._is_armed = False
        self._last_capture: Waveforms | None = None

    def power_up(self, mode: Mode = "pin", *, load: Value | None = None, **levels: Value) -> None:
        """Starts afresh, through soft start, with any latch cleared. `levels` replace the usual ones: VCC=12.

        In "pin" mode the power stage is off, and any pin may be forced. In "board" mode the loop runs, into the LEDs
        or into the electronic load at `load` volts.
        """
        if mode not in ("pin", "board"):
            raise InputError(unknown("mode", str(mode), ("pin", "board")))
        started = {}
        for net, level in levels.items():
            drive = self._drive(net, level)
            if drive:
                started[net] = drive
        volts = None if load is None else number(load, "V")
        self._dut.start(drives=started, mode=mode, load=volts)
        self._load = volts
        self._note_start(mode, started)

    def power_down(self) -> None:
        """Lets go of every net, and empties the rails of a stage that has run."""
        self._dut.fixture.set_up("pin", {})
        self._note_start(None, {})

    def force(self, pin: str, level: Value, *, current_limit: Value | None = None) -> None:
        """Holds a pin at a level: volts, or text such as "-15 mA" into the pin, "100 kΩ" to ground, "high" or "low".

        "open" lets go of it. A `current_limit` asks for a source that can also read the current.
        """
        drive = self._drive(pin, level)
        if current_limit is not None and isinstance(drive, Level):
            drive = Level(drive.volts, amps=number(current_limit, "A"))
        self._apply(pin, drive)

    def pwm(self, pin: str, frequency: Value, duty: Value) -> None:
        """Drives a square wave between the pin's logic levels, with the duty in %."""
        high = self._level(pin, "high").value
        self._apply(pin, Train(0.0, high, number(frequency, "Hz"), number(duty, "%")))

    def release(self, pin: str) -> None:
        """Puts a pin back to where `power_up` had it."""
        self._do(partial(self._dut.restore, self._powered(pin)))
        self._forced.pop(pin, None)
        self.wait(SETTLING)

    def set_string(self, string: str, state: StringState) -> None:
        """Opens an LED string, shorts some of its LEDs, grounds it, or makes it whole again. Only in board mode.

        "open_grounded" grounds its cathode with the LEDs taken out, which spares them.
        """
        strings = self._dut.predictor.board.strings
        if string not in strings:
            raise InputError(unknown("string", string, strings))
        if state not in _STRING_STATES:
            raise InputError(unknown("state of a string", state, _STRING_STATES))
        if self._mode != "board":
            raise InputError('Strings carry current only in board mode; call power_up("board") first')
        if state != "whole":
            fault = "grounded" if state == "open_grounded" else state
            self._dut.require((), proofs_for(on_the_board(self._dut.predictor), fault, self._conditions()))
        self._do(partial(self._dut.fixture.set_string, string, state))

    def _conditions(self) -> Conditions:
        """The steady levels that the user has set, which may have put the IC in another mode."""
        levels = {}
        for net, drive in (self._started | self._forced).items():
            if isinstance(drive, Level):
                levels[net] = f"{drive.volts:g} V"
        return given(**levels)

    def wait(self, seconds: Value) -> None:
        """Waits on the bench's clock, so it takes no time in a simulation."""
        self._do(partial(self._dut.fixture.wait, max(0.0, number(seconds, "s"))))

    def measure(self, net: str) -> Reading:
        """The mean voltage, from the best meter that reaches the net."""
        most = self._most(self._net(net))
        first = self._dut.fixture.voltage(net, most)
        near = 1.2 * (abs(first.value) + first.bound)
        return self._dut.fixture.voltage(net, near) if near < most / 2 else first

    def current(self, net: str) -> Reading:
        """The current into a rail, or into a pin that was forced with a `current_limit`."""
        return self._dut.fixture.current(self._powered(net))

    def state(self, output: str) -> str:
        """What the scope sees on an output: "low", "high", "switching", "cut" short, or a level in between."""
        return self._dut.observe([self._output(output)])[output]

    def capture(
        self,
        *nets: str,
        seconds: Value,
        rises: tuple[str, Value] | None = None,
        falls: tuple[str, Value] | None = None,
        stimulus: Callable[[], object] | None = None,
    ) -> Waveforms:
        """Arms the scope, calls `stimulus`, and records from where a net `rises` or `falls` through a level."""
        after = number(seconds, "s")
        if not nets or after <= 0 or (rises and falls):
            raise InputError("A capture needs a net, a time above zero, and no more than one of rises and falls")
        watched = list(nets)
        trigger = None
        edge = rises or falls
        if edge:
            trigger = Trigger(edge[0], number(edge[1], "V"), rising=bool(rises))
            watched.append(trigger.net)

        def stimulate() -> None:
            self._is_armed = True
            try:
                if stimulus:
                    stimulus()
            finally:
                self._is_armed = False

        waveforms = self._dut.fixture.capture(
            {net: self._span(self._net(net)) for net in watched},
            before=after / 10 if trigger else 0.0,
            after=after,
            interval=after / _POINTS,
            trigger=trigger,
            stimulus=stimulate,
            patience=after,
        )
        self._captured(waveforms)
        if trigger and not waveforms.triggered:
            direction = "rise" if rises else "fall"
            raise BoardError(f"{trigger.net} did not {direction} through {trigger.level:g} V")
        return waveforms

    def threshold(self, pin: str, near: Limit, *, shows: Mapping[str, State], rising: bool = True) -> Reading:
        """The metered level of the pin from which the outputs are as `shows` says. It looks first within `near`.

        Each try starts afresh, and makes again the calls since `power_up`, so it also finds a level that latches.
        """
        dut = self._dut
        window = self.expect(near)
        self._powered(pin)
        if not shows or set(shows.values()) - {"low", "high", "switching"}:
            raise InputError('`shows` names outputs, each "low", "high" or "switching"; such as {"GATE": "low"}')
        outputs = {self._output(name): state for name, state in shows.items()}

        def changes(volts: float) -> bool:
            self._restart({pin: Level(0.0, fine=True)} if self._would_float(pin) else {})
            dut.fixture.drive(pin, Level(volts, fine=True))
            dut.fixture.wait(SETTLING)
            return all(dut.shows(name, state) for name, state in outputs.items())

        what = " and ".join(f"{name} is {state}" for name, state in outputs.items())
        level = find_level(dut, pin, window, changes, rising=rising, what=what)
        self._restart({})
        return level

    def expect(self, limit: Limit, unit: str = "V") -> Window:
        """What the model gives, at the present levels, for a parameter's key or a formula such as "reference"."""
        return window_of(self._predict, limit, unit)

    @property
    def _predict(self) -> Predictor:
        drives = {**self._started, **self._forced}
        return self._dut.predict.at({net: drive.volts for net, drive in drives.items() if isinstance(drive, Level)})

    def _captured(self, waveforms: Waveforms) -> None:
        self._last_capture = waveforms

    def _note_start(self, mode: Mode | None, started: dict[str, Drive]) -> None:
        """Notes how the board was started, or with None that it is off, and forgets the calls made until now."""
        self._mode = mode
        self._started = started
        self._forced = {}
        self._calls = []

    def _apply(self, pin: str, drive: Drive | None) -> None:
        if drive and self._would_float(self._powered(pin)):
            if self._is_armed:
                raise InputError(f"{pin} would float as its link opens; name it at the start: power_up({pin}=0)")
            rest = {pin: replace(drive, volts=0.0) if isinstance(drive, Level) else drive}
            self._restart(rest)
            self._started |= rest
        self._do(partial(self._dut.fixture.drive, self._powered(pin), drive))
        self._forced[pin] = drive
        self.wait(SETTLING)

    def _would_float(self, pin: str) -> bool:
        """Whether the pin would float between its link opening and its source arriving.

        Its own leakage could then trip a running IC.
        """
        part = self._dut.part
        is_driven = pin in self._started or pin in dict(part.pin_mode)
        is_linked = pin in self._dut.predictor.board.links and part.pins[pin].kind == "sense"
        return self._mode == "pin" and is_linked and not is_driven

    def _restart(self, more: Mapping[str, Drive]) -> None:
        """Starts afresh with these drives in place as well, and brings the board back to where it is now."""
        self._dut.start(drives={**self._started, **more}, mode=self._mode or "pin", load=self._load)
        for call in self._calls:
            call()

    def _do(self, call: Callable[[], None]) -> None:
        """Makes the call, and keeps it to be made again after a restart."""
        call()
        self._calls.append(call)

    def _drive(self, net: str, level: Value) -> Drive | None:
        quantity = self._level(net, level)
        return None if quantity == OPEN else self._dut.drive_for(net, quantity)

    def _level(self, net: str, level: Value) -> Quantity:
        """Reads a level as volts or, failing that, as a part file would have it."""
        self._net(net)
        try:
            return Quantity(parse_as(level, "V"), "V")
        except ValueError as error:
            fault = error
        if isinstance(level, str):
            try:
                quantity = self._dut.part.level(net, level)
                if quantity != SWEEP:
                    return quantity
            except ValueError as error:
                fault = error
        raise InputError(f"{net}: {fault}")

    def _net(self, net: str) -> str:
        board = self._dut.predictor.board
        known = {*self._dut.part.pins, *board.nets, *board.operating}
        if net not in known:
            raise InputError(unknown("net", net, sorted(known)))
        return net

    def _powered(self, net: str) -> str:
        if not self._mode:
            raise InputError(f"The board is off; call power_up() before you use {net}")
        return self._net(net)

    def _output(self, name: str) -> str:
        if name not in self._dut.part.outputs:
            raise InputError(unknown("output", name, self._dut.part.outputs))
        return name

    def _most(self, net: str) -> float:
        """The most that a good board puts on the net."""
        capacitors = [capacitor.limit for capacitor in self._dut.predictor.board.schematic.capacitors(net)]
        return self._dut.rating(net) if net in self._dut.part.pins else min(capacitors, default=self._dut.rating(net))

    def _span(self, net: str) -> tuple[float, float]:
        return self._dut.span(net) if net in self._dut.part.outputs else (-0.5, self._most(net))
