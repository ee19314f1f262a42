"""An event-driven nodal circuit: piecewise linear, and solved again only when something changes."""

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from bdbench.reference_models.circuit.conditions import SLACK, ConditionMatrix, broken, cells_of
from bdbench.reference_models.circuit.linear import Analog, EventCondition
from bdbench.reference_models.circuit.network import Floats, Network, layout_of, network_of
from bdbench.reference_models.circuit.port import GROUND, Port, Ripple
from bdbench.reference_models.circuit.segment import HORIZON, Bracket, Segment

Behaviour = Callable[[Port], None]

_IN_ORDER = attrgetter("number")
_HISTORY = 2500  # segments
_PASSES = 100
_TRAPPED = 30  # passes, beyond which a walk is suspect: a sound board's are shorter
_FAR = 1e3  # full steps, within which a walk backwards looks for its next kink
_STALL = 1e-5  # seconds; a long run of shorter segments is going nowhere
_RINGING = 15  # such segments in a row
_HOPELESS = 2000  # and so many that a stride must be as long as a stall, however far it goes
_STRIDE_VOLTS = 1.0
_POLISH = 4e-3  # seconds until a linearisation is first renewed; the gaps then grow
_CHATTER = 40  # logic events in a row, with no outside cause, before the logic is slowed down
_FEW_ROUNDS = 8  # between logic and voltages at one instant, in a circuit that has chattered before


@dataclass(eq=False, slots=True)
class Element:
    """One behaviour in a circuit, with what its last run left, since most runs change little of it."""

    behaviour: Behaviour
    number: int  # among the analog ones, or among the others
    analog: bool
    read: list[str] = field(default_factory=list)
    conditions: list[EventCondition] = field(default_factory=list)
    conductances: list[float] = field(default_factory=list)
    amps: list[tuple[int, float, float]] = field(default_factory=list)
    polish: float = 0.0


Stale = set[Element]  # those that must run again


class Circuit:
    """A circuit that runs in simulated time.

    Add nodes and elements, then alternate `run_until` with changes from outside.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self.history: deque[Segment] = deque(maxlen=_HISTORY)
        self.index: dict[str, int] = {}
        self.flags: dict[str, Any] = {}
        self._farads = {GROUND: 0.0}
        self._stale_analog: Stale = set()
        self._stale_logic: Stale = set()
        self._readers: defaultdict[str, set[Element]] = defaultdict(set)
        self._wakes: dict[Element, float] = {}
        self._ramping: set[Element] = set()
        self._ripples: dict[Element, list[Ripple]] = {}
        self._published: dict[str, Analog] = {}
        self._network: Network | None = None
        self._segment: Segment | None = None
        self._brackets: list[Bracket] = []
        self._wake = 0.0
        self._quiet_until = -math.inf  # the present segment lasts at least so long
        self._events = 0
        self._rounds = _CHATTER
        self._stalls = 0.0
        self._blind_until = 0.0

    def node(self, name: str, farads: float = 0.0) -> None:
        """Add a node, or more capacitance from it to ground."""
        self._farads[name] = self._farads.get(name, 0.0) + farads

    def analog(self, behaviour: Behaviour) -> Element:
        """Add an element that carries current. Its currents must be continuous in the voltages."""
        return self._add(behaviour, analog=True)

    def logic(self, behaviour: Behaviour) -> Element:
        """Add an element that sets flags. It sees only settled voltages."""
        return self._add(behaviour, analog=False)

    def set(self, name: str, value: Any) -> None:
        """Change a flag from outside, now."""
        if self.flags.get(name) == value:
            return
        self.flags[name] = value
        readers = self._readers.get(name)
        if readers:  # a flag that nothing is looking at ends no segment
            if self._segment:
                self._end(self.now - self._segment.start, self.now)
            self._mark(readers)
            self._events = 0
            self._stalls = 0.0
            self._blind_until = 0.0

    def run_until(self, time: float) -> None:
        """Advance to this time, one segment after another."""
        if not self.index:
            self._allocate()
        while time >= self._quiet_until:
            if not self._segment:
                self._begin()
            elif self._brackets:  # worked out this late, because most segments are first ended from outside
                self._find_break(self._segment)
            else:
                self._stalls = self._stalls + 1 if self._length < _STALL else self._stalls * 0.9
                self._end(self._length, self._quiet_until)
        if time > self.now:
            self.now = time

    def _add(self, behaviour: Behaviour, analog: bool) -> Element:
        stale = self._stale_analog if analog else self._stale_logic
        element = Element(behaviour, len(stale), analog)
        stale.add(element)
        return element

    def _allocate(self) -> None:
        """Number the nodes and make the arrays, once everything has been added."""
        free = [name for name, farads in self._farads.items() if name != GROUND and farads <= 0]
        stored = [name for name, farads in self._farads.items() if name != GROUND and farads > 0]
        self.index = {name: number for number, name in enumerate([GROUND, *free, *stored])}
        capacitances = [self._farads[name] for name in free + stored]
        self._layout = layout_of((0.0, *capacitances))
        size = self._layout.size
        elements = len(self._stale_analog)
        self._volts: Floats = np.zeros(size)
        self._conditions = ConditionMatrix[Element](size)
        self._stamps = [b""] * elements
        # A row for each element, since a running total would gather rounding.
        self._amps = np.zeros((elements, size))
        self._ramps = np.zeros((elements, size))
        self._ones = np.ones(elements)
        self._views = cells_of(self._amps), cells_of(self._ramps)

    def _mark(self, elements: Iterable[Element]) -> None:
        """Have these elements run again."""
        for element in elements:
            if element.analog:
                self._stale_analog.add(element)
            else:
                self._stale_logic.add(element)

    def _run_stale(self, stale: Stale) -> None:
        volts = self._volts.tolist()
        for element in sorted(stale, key=_IN_ORDER):
            stale.discard(element)
            self._run(element, volts)

    def _run(self, element: Element, volts: list[float]) -> None:
        """Run one element, and note what it read, what it set, and when it must run again."""
        port = Port(self.index, volts, self.flags, self.now)
        element.behaviour(port)
        if port.read != element.read:
            for name in element.read:
                self._readers[name].discard(element)
            for name in port.read:
                self._readers[name].add(element)
            element.read = port.read
        for name in port.written:
            self._mark(self._readers[name])
        if port.conditions != element.conditions:
            element.conditions = port.conditions
            self._conditions.replace(element, port.conditions)
        woken = self._wakes.pop(element, math.inf) <= self.now
        if element.analog:
            self._stamp(element, port)
            if any(soft for *_, soft in port.conditions):
                element.polish = max(_POLISH, element.polish * 8) if woken else _POLISH
                port.reached(self.now + element.polish)
        if port.wake < math.inf:
            self._wakes[element] = port.wake

    def _stamp(self, element: Element, port: Port) -> None:
        """Put an analog element's conductances and currents in place of its last ones."""
        if port.conductances != element.conductances:
            element.conductances = port.conductances
            self._stamps[element.number] = array("d", port.conductances).tobytes()
            self._network = None
        if port.amps != element.amps:
            amps, ramps = self._views
            row = element.number * self._layout.size
            for node, _, _ in element.amps:
                amps[row + node] = 0.0
                ramps[row + node] = 0.0
            for node, constant, rate in port.amps:
                amps[row + node] += constant
                ramps[row + node] += rate
            element.amps = port.amps
        if port.ripples or element in self._ripples:
            self._ripples[element] = port.ripples
        if port.ramping:
            self._ramping.add(element)
        if port.published:
            self._published = self._published | port.published  # a copy: earlier segments keep theirs

    def _settle_analog(self) -> list[Element]:
        """Walk towards the solution, stopping at each kink (Katzenelson): full Newton steps would circle.

        A piece with positive feedback, as a bridge can make, points back to the kink by which it was entered. The
        solution lies beyond such a piece, so the walk crosses it backwards (Chien and Kuh).

        Returns the elements whose conditions are broken there.
        """
        conditions = self._conditions
        for passes in range(_PASSES):
            self._run_stale(self._stale_analog)
            self._network = self._network or network_of(self._layout, tuple(self._stamps))
            self._total_amps = self._ones.dot(self._amps)
            target = self._network.balance(self._volts, self._total_amps)
            there = conditions.margins(target)
            rows = broken(there)
            if not any(conditions.owners[row].analog for row in rows):
                self._volts = target
                break
            if passes > _TRAPPED and self._network.is_regenerative:
                away = self._volts + _FAR * (self._volts - target)
                if self._kinks(broken(conditions.margins(away))):
                    target = away
                    there = conditions.margins(away)
                    rows = broken(there)
            kinks = self._kinks(rows)
            if kinks:
                here = conditions.margins(self._volts)
                fraction = min(_share_to_kink(here.item(row), there.item(row)) for row in kinks)
                target = self._volts + min(1.0, fraction) * (target - self._volts)
                rows = broken(conditions.margins(target))
            self._volts = target
            self._mark(conditions.owners[row] for row in rows if conditions.owners[row].analog)
        return [conditions.owners[row] for row in rows]

    def _kinks(self, rows: list[int]) -> list[int]:
        return [row for row in rows if self._conditions.owners[row].analog and not self._conditions.soft[row]]

    def _settle(self) -> None:
        """Solve the voltages and run the logic in turn, until neither changes the other.

        Logic that undoes its own cause (a faulty board's) would switch without end, so it is sampled instead.
        """
        logic = self._stale_logic
        analog = self._stale_analog
        upset = self._settle_analog()
        if self.now < self._blind_until:
            return
        rounds = 1 if self._events > _CHATTER else self._rounds
        for _ in range(rounds):
            self._mark(upset)
            for _ in range(_PASSES):
                if not logic:
                    break
                self._run_stale(logic)
            if not logic and not analog:
                return
            upset = self._settle_analog()
        self._rounds = _FEW_ROUNDS  # it will do the same after every change from outside
        self._events = max(self._events, _CHATTER) + 1
        self._blind_until = self.now + min(1e-5 * 4.0 ** min(self._events - _CHATTER, 20), 0.05)

    def _begin(self) -> None:
        """Settle the circuit, start a segment from there, and find how long that lasts at the least."""
        self._settle()
        assert self._network
        now = self.now
        conditions = self._conditions
        ramps = self._ones.dot(self._ramps) if self._ramping else None
        segment = Segment(now, self._volts, self._network, self._total_amps, ramps)
        segment.published = self._published
        segment.ripples = list(chain.from_iterable(self._ripples.values()))
        self._segment = segment
        self.history.append(segment)
        wakes = [time for time in self._wakes.values() if time > now]
        wake = min([now + HORIZON, *wakes])
        margins = conditions.margins(self._volts)
        if now < self._blind_until:
            wake = min(wake, self._blind_until)
            margins[[row for row, owner in enumerate(conditions.owners) if not owner.analog]] = math.inf
        if self._stalls > _RINGING:  # a loop that has lost its compensation: keep one linearisation for a few swings
            wake = min(wake, now + 20 * _STALL)
            margins[np.flatnonzero(conditions.soft)] = math.inf
        unsettled = broken(margins)
        if unsettled:  # no consistent solution was found: move on a little, and try again
            wake = min(wake, now + 1e-3)
            margins[unsettled] = math.inf
        self._wake = wake
        self._length = wake - now
        self._brackets = segment.brackets(conditions, margins, min(wake - now, HORIZON))
        self._quiet_until = now + self._brackets[0].early if self._brackets else wake

    def _find_break(self, segment: Segment) -> None:
        """Find just when the segment ends."""
        length = segment.first_break(self._brackets)
        self._brackets = []
        if self._stalls > _PASSES:  # two pieces hand over to each other without end: step across, and never hang
            length = max(length, _stride(segment, _STALL if self._stalls > _HOPELESS else 0.0))
        self._quiet_until = segment.start + length if length < self._length else self._wake
        self._length = min(length, self._length)

    def _end(self, length: float, time: float) -> None:
        """End the segment after this length, at this time, and mark the elements that must then run again."""
        assert self._segment
        self._volts = self._segment.after(length)
        self.now = time
        self._segment.stop = time
        self._segment = None
        self._quiet_until = -math.inf
        upset = [self._conditions.owners[row] for row in broken(self._conditions.margins(self._volts))]
        self._volts[-1] = 0.0
        woken = [element for element, wake in self._wakes.items() if wake <= time]
        self._mark([*upset, *woken, *self._ramping])
        self._ramping.clear()
        # A source that moves on is an outside cause for what follows; a renewed linearisation is not.
        if woken and any(element.analog and not element.polish for element in woken):
            self._events = 0
            self._stalls = 0.0
        elif upset and length < 0.1 and time >= self._blind_until and not all(element.analog for element in upset):
            self._events += 1


def _stride(segment: Segment, least: float) -> float:
    """How long to go on with no conditions: not until a piece that no longer holds has run away."""
    length = 100 * _STALL
    while length > least and abs(segment.after(length) - segment.volts).max() > _STRIDE_VOLTS:
        length /= 2
    return length


def _share_to_kink(here: float, there: float) -> float:
    """How much of a step takes a condition's margin to just past zero."""
    here = max(here, -SLACK)
    return (here + 3 * SLACK) / (here - there)
