"""The fixture of a station on which a person moves leads. Procedures cannot tell it from one with relays.

Leads never move under power. A call that needs one elsewhere switches everything off, asks, and then makes again the
calls since the last `set_up`, which brings the IC back to where it was.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Literal

from bdbench.bench.fixture.interlock import Interlock, levels
from bdbench.bench.fixture.safe_state import NotSafeError, make_safe
from bdbench.bench.fixture.wired import WiredFixture, rails_of
from bdbench.bench.hands.checks import Inspection, stand_ins
from bdbench.bench.hands.operator import Operator
from bdbench.bench.hands.placement import Needs, Placer
from bdbench.bench.station import Station, by_hand
from bdbench.bench.station.leads import CLEAR, LINK, STRING, Contact, Placement, breaking, instructions, making
from bdbench.instruments.roles import Clock, Instrument
from bdbench.reference_models.board import Board
from bdbench.reference_models.part import Part
from bdbench.testplans.fixture import BoardError, Drive, IncapableError, Mode, StimulusError, Trigger
from bdbench.testplans.steps import Step
from bdbench.testplans.waveforms import Reading, Waveforms

_TRIES = 3
_GLANCE = 0.05  # seconds
_PROBE_OHMS = 9e6  # the least of a 10× probe or a meter
_PROBED_TIMER = 1.15  # how much longer a wait is while a probe draws on a timing capacitor

Call = Callable[[WiredFixture], None]


class _ArmedError(Exception):
    """A stimulus needs a lead moved, so its capture must start again."""


class HandFixture:
    """`trusting` leaves out the checks of the leads, for a rehearsal."""

    def __init__(
        self,
        part: Part,
        board: Board,
        station: Station,
        instruments: Mapping[str, Instrument],
        clock: Clock,
        operator: Operator,
        trusting: bool = False,
    ) -> None:
        self._part, self._board, self._station = part, board, station
        self._instruments, self._clock, self._operator, self._trusting = instruments, clock, operator, trusting
        self._interlock = Interlock(part, board, station)
        self._whole = self._wired = WiredFixture(part, board, station, instruments, clock)
        self.placer = Placer(self._interlock, self._whole)
        self._placement: Placement = frozenset()
        self._is_cleared = False  # whether anything is known of where the leads are
        self._needs = Needs()  # of the calls since the last set_up
        self._drives: dict[str, Drive] = {}
        self._calls: list[Call] = []
        self._is_armed = False
        self._is_precise = False  # the present step reads a level, and does not only look
        self._foreseen: Sequence[Needs] = ()
        self.used: dict[tuple[Mode, bool], Needs] = {}  # by the present step

    def begin(self, step: Step, foreseen: Sequence[Needs] = ()) -> None:
        self._foreseen, self.used = foreseen, {}
        self._is_precise = any(check.unit not in ("", "s", "Hz") for check in step.checks)
        self._needs = Needs(timed=any(check.unit == "s" for check in step.checks))

    def finish(self) -> None:
        """A board must not leave the bench with a link open."""
        if opened := {contact for contact in self._placement if contact.lead in (LINK, STRING)}:
            with suppress(BoardError, StimulusError):  # every result is in, and the operator has been told
                self._move(self._placement - opened)

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        self._interlock.check_state(mode, drives, load)
        self._drives, self._calls, given = dict(drives), [], dict(drives)
        self._needs = Needs(mode, load is not None, self._needs.timed)
        self._provide(Needs(states=frozenset([frozenset(drives.items())])))
        self._do(lambda wired: wired.set_up(mode, stand_ins(self._interlock, self._placement) | given, load))

    def drive(self, net: str, drive: Drive | None) -> None:
        drives = {each: old for each, old in self._drives.items() if each != net} | ({net: drive} if drive else {})
        self._interlock.check_state(self._needs.mode, drives)
        self._provide(Needs(states=frozenset([frozenset(drives.items())])))
        self._do(lambda wired: wired.drive(net, drive or stand_ins(self._interlock, self._placement).get(net)))
        self._drives = drives

    def resolution(self, net: str, drive: Drive) -> float:
        return self._whole.resolution(net, drive)

    def fire(self, net: str) -> None:
        self._do(lambda wired: wired.fire(net))

    def is_loaded(self, net: str) -> bool:
        return self._wired.is_loaded(net)

    def voltage(self, net: str, up_to: float) -> Reading:
        # A look at an output is not worth a move of the meter, and nor is a rail that an instrument reads back.
        is_worth_it = self._is_precise and (net in self._drives or net not in self._part.outputs)
        if is_worth_it and self.placer.leads_to(net, "meter") and not self._station.read_backs(net):
            self._provide(Needs(metered=(net,)))
        elif self._wired.stated(net):
            self._note(Needs(confirmed=(net,)))
        elif not self._whole.reaches(net):
            self._provide(Needs(probed=(net,)))
        with self._taking_time():
            return self._wired.voltage(net, up_to)

    def current(self, net: str) -> Reading:
        readers = sum(each == net and self.placer.role(lead) in ("scope", "meter") for lead, each in self._placement)
        with self._taking_time():
            return self._wired.current(net).widened(readers * max(levels(self._drives[net])) / _PROBE_OHMS)

    @property
    def probes(self) -> int:
        """Those that are free to move: one that stays on a rail is of no use for the outputs."""
        loose = {lead for net in self._part.outputs for lead in self.placer.leads_to(net, "scope")}
        return max(2, len(loose)) if loose else self._whole.probes

    def capture(
        self,
        spans: Mapping[str, tuple[float, float]],
        *,
        before: float = 0.0,
        after: float,
        interval: float,
        trigger: Trigger | None = None,
        stimulus: Callable[[], None] | None = None,
        patience: float = 0.0,
    ) -> Waveforms:
        calls, drives = list(self._calls), self._drives
        while True:
            self._provide(Needs(probed=tuple(spans)))
            self._is_armed = True
            try:
                with self._taking_time():
                    return self._wired.capture(
                        spans,
                        before=before,
                        after=after,
                        interval=interval,
                        trigger=trigger,
                        stimulus=stimulus,
                        patience=patience,
                    )
            except _ArmedError:
                self._calls, self._drives = list(calls), drives
            finally:
                self._is_armed = False

    def bleeder(self, rail: str) -> float:
        return self._whole.bleeder(rail)

    def shortable(self, string: str) -> int:
        return self._whole.shortable(string)

    def set_string(self, string: str, state: Literal["whole", "open", "shorted", "grounded"]) -> None:
        if state == "open" and string in self._station.strings and by_hand(self._station.strings[string].open):
            raise IncapableError(f"String {string} would have to be opened while the board runs: it needs a relay")
        self._do(lambda wired: wired.set_string(string, state))

    def wait(self, seconds: float) -> None:
        def pause(wired: WiredFixture) -> None:
            probed = self.placer.having(self._placement, "scope", "meter").keys() & self.placer.timing_nets
            wired.wait(seconds * (_PROBED_TIMER if probed else 1.0))

        self._do(pause)

    def _do(self, call: Call) -> None:
        call(self._wired)
        self._calls.append(call)

    @contextmanager
    def _taking_time(self) -> Iterator[None]:
        """A reading is not taken again, but the board must have as long to settle as it had."""
        began = self._clock.now()
        yield
        seconds = self._clock.now() - began
        self._calls.append(lambda wired: wired.wait(seconds))

    def _note(self, more: Needs) -> None:
        key = self._needs.mode, self._needs.load
        self.used[key] = self.used.get(key, self._needs) | more

    def _provide(self, more: Needs) -> None:
        """Has the leads moved, if they do not serve this as well as every drive since the last set_up."""
        needs, present = self._needs | more, self._placement
        later = next((each for each in self._foreseen if (each.mode, each.load) == (needs.mode, needs.load)), None)
        is_first = (needs.mode, needs.load) not in self.used
        # A step's first call places the leads for all of it. After that, a probe that it has used may stay.
        serves = not is_first and self.placer.place(replace(needs, timed=False), present) == present
        target = present if serves else self.placer.place(needs, present, later)
        self._note(more)
        self._needs = replace(self._needs, states=needs.states)
        if target == present and self._is_cleared:
            return
        if self._is_armed:
            raise _ArmedError
        if not self._trusting:
            self._close_links(target)
            target = self._show_sources(target, needs, later)
        self._move(target)
        for call in self._calls:
            call(self._wired)

    def _close_links(self, target: Placement) -> None:
        """A sense resistor that is left out could cost the stage, so its link is closed under a probe's eye."""
        for lead, net in sorted(self._placement - target):
            if lead == LINK and self._interlock.is_low_ohmic(net):
                self._move(self.placer.with_probes(self._placement, [net]))
                self._move(self._placement - {Contact(LINK, net)})

    def _show_sources(self, target: Placement, needs: Needs, later: Needs | None) -> Placement:
        """A probe goes with each moved source, if only for the check, and to each loop pin that a tap must leave."""
        placer, present = self.placer, self._placement
        nets = [*placer.having(target - present, "supply", "generator", "smu")]
        if needs.mode == "board":
            nets += [net for net in placer.having(present - target, "tap") if self._part.pins[net].kind != "control"]
        target = placer.place(needs, present, (later or needs) | Needs(confirmed=tuple(nets)))
        if unseen := [net for net in nets if net not in placer.having(target, "scope", "meter")]:
            self._move(placer.with_probes(target, unseen))
        return target

    def _move(self, target: Placement) -> None:
        old = self._placement
        asked, words = ([] if self._is_cleared else [CLEAR]) + instructions(old, target), ""
        if not asked:
            return
        for _ in range(_TRIES):
            if unsafe := make_safe(self._station, self._instruments, self._clock, rails_of(self._interlock)):
                raise NotSafeError("\n".join(unsafe))
            self._operator.move(asked, words, lambda: self._clock.sleep(_GLANCE))
            self._placement, self._is_cleared = target, True
            station = self.placer.station_with(target)
            self._wired = WiredFixture(self._part, self._board, station, self._instruments, self._clock)
            inspection = Inspection(self._interlock, self.placer, self._wired, old, target)
            doubt = None if self._trusting else next(inspection.doubts(self._needs.mode), None)
            if not doubt or (not doubt.firm and doubt.words == words):
                return
            words = doubt.words
            gone = (each for each in sorted(old - target) if each.lead == LINK or self.placer.role(each.lead) == "tap")
            asked = [breaking(each) for each in gone if each.net in doubt.nets]
            asked += [making(each) for each in sorted(target) if each.net in doubt.nets]
        raise StimulusError(f"{words} It was asked for {_TRIES} times: a lead is wrong, or that pin is faulty.")
