"""One walk over the unpowered board, with the source and the meter going from net to net."""

from contextlib import suppress
from dataclasses import dataclass, field

from bdbench.reference_models.board import BOARD_SIDE
from bdbench.testplans.ohmmeter import METER_OHMS, TEST_VOLTS, Ohmmeter, Point, Setup
from bdbench.testplans.unpowered import probing, ramp
from bdbench.testplans.unpowered.circuit import DeadBoard, Question
from bdbench.testplans.unpowered.visits import LEAST_FARADS, LEAST_LAG, RAMP_TIME, SHUNT_OHMS, Visit, pin_alone
from bdbench.testplans.waveforms import Reading

# All assumed.
_CONTACT_OHMS = 0.15  # the most, where the meter shares the source's contacts
_FIXTURE_FARADS = Reading(250e-12, 250e-12)  # of the cables and the matrix
_ABSORPTION = 0.01  # of a capacitance: a dielectric does not charge quite like the ideal
_THERMAL_VOLTS = 3e-6  # of a relay's contacts
_LEAKAGE = 2e-9  # siemens, of the cables and the matrix

_USUAL_AMPS = 0.01
_PLAIN_VOLTS = 2e-3  # less than this on the meter could be an open lead
_AGREEMENT = 5e-3  # volts, between the source and the meter
_SMALL_VOLTS = 0.03  # these are read on the lowest range
_EXCESS = 1.2, 5e-5  # times a net's expected conductance, and siemens more, from which a short is looked for
_ANY_SIEMENS = 1e-7
_PASSING = 0.03  # seconds that pass between closing a relay and reading, at the least
_WAITS = {False: (0.0, 0.1), True: (0.1, 0.4, 1.5)}  # seconds to choose from, on a first walk and on a careful one
_SETTLED = 1e-3  # of a reading
_SURELY_LESS = 2.5  # times the least that a ramp can show: a slow link could hide a capacitor below this
_THERE = 0.98  # of the level
_NONE_TOUCHED = 3  # nets
_RAMP_TRIES = 7
_GOOD_RAMP = 0.04  # the bound, as a share, at which a ramp need not be tried again


@dataclass
class Survey:
    """Walks once. A `careful` walk takes its time, trusts no capacitor to be empty, and reads the IC's own pins."""

    ohmmeter: Ohmmeter
    dead: DeadBoard
    careful: bool = False
    readings: dict[Question, Reading] = field(default_factory=dict)
    untouched: list[str] = field(default_factory=list)  # the nets with no contact
    alive: set[str] = field(default_factory=set)  # those on which anything at all shows
    suspects: list[str] = field(default_factory=list)  # those that may be shorted
    _glanced: str = ""  # the net that the meter has gone ahead to
    _volts: float = TEST_VOLTS  # on the net that is forced

    def walk(self, visits: tuple[Visit, ...]) -> None:
        for visit in visits if self.careful else ():
            if visit.ramp:
                self._empty(visit.setup)
        last = ""
        for visit in visits:
            net = visit.setup.net
            if last and self._are_neighbours(last, net):
                self._glance(last, net)
            self._visit(visit)
            if self.careful and visit.precise and net in self.dead.reach.links and pin_alone(net) not in visits:
                self._visit(pin_alone(net))
            if self.is_empty:
                return
            last = "" if net in self.untouched else net

    @property
    def is_empty(self) -> bool:
        """Whether the first nets all failed to make contact. With no ground under it, a board is probed no further."""
        return len(self.untouched) >= _NONE_TOUCHED and not self.readings

    def _are_neighbours(self, net: str, other: str) -> bool:
        pins = self.dead.part.pins
        return not self.careful and net in pins and other in pins and pins[other].number - pins[net].number == 1

    def _glance(self, forced: str, net: str) -> None:
        """The meter moves on first, and sees whether the next pin follows the one that is still forced."""
        share = self.ohmmeter.sense(net, TEST_VOLTS, quick=True).value / self._volts
        self._glanced = net
        if share > probing.LEAST_FOLLOWING and share > 2 * probing.may_follow(self.dead, forced, net):
            self.suspects.append(forced)

    def _visit(self, visit: Visit) -> None:
        setup = visit.setup
        net = setup.net
        level = probing.level_for(self.dead, net)
        question = Question(setup, "siemens", net)
        expected = self.dead.answer(question).value
        is_a_shunt = expected > 1 / SHUNT_OHMS
        amps = self.dead.most_amps if is_a_shunt else min(_USUAL_AMPS, self.dead.most_amps)
        points: list[Point] = []
        if visit.ramp:
            points = self._climb(
                setup, self.dead.answer(Question(setup, "farads", net)).value, expected + 1 / METER_OHMS
            )
        self.ohmmeter.force(setup, level, amps)
        unsettled = self._settle(question, visit.precise)
        point, volts = self._read(net, visit.precise)
        may_be_filling = not is_a_shunt and _PLAIN_VOLTS < abs(volts.value) < _THERE * TEST_VOLTS
        if may_be_filling:
            self.ohmmeter.force(setup, level, self.dead.most_amps)
            self.ohmmeter.wait(RAMP_TIME)
            point, volts = self._read(net, visit.precise)
        if not self._touches(net, point, volts):
            self.untouched.append(net)
            return
        if not _agree(point, volts):  # a closer look has moved the source
            self.ohmmeter.force(setup, level, amps)
            point, volts = self._read(net, visit.precise)
        self._volts = volts.value or level
        siemens = self._siemens(point, volts)
        if siemens is None or (siemens.value > _EXCESS[0] * expected + _EXCESS[1] and not is_a_shunt):
            self.suspects.append(net)
        elif is_a_shunt and self.dead.reach.shared_ohms and _EXCESS[0] * (siemens.value + siemens.bound) < expected:
            self.suspects.append(net)  # the return is in this reading, and a closer look shows if that is the cause
        if siemens is None:
            return
        self.readings[question] = siemens.widened(unsettled)
        for other in visit.senses:
            self._read_a_share(Question(setup, "share", other), volts, amps, point.amps.value)
        farads = self._capacitance(setup, points, point.amps / volts) if visit.ramp else None
        if siemens.value > _ANY_SIEMENS or (farads and farads.value - farads.bound > LEAST_FARADS / 2):
            self.alive.add(net)

    def _read(self, net: str, precise: bool) -> tuple[Point, Reading]:
        """The source holds the net hard, so the meter need not reject hum."""
        volts = self.ohmmeter.sense(net, TEST_VOLTS, quick=True)
        point = self.ohmmeter.read(quick=not precise)
        return point, volts.widened(_THERMAL_VOLTS)

    def _touches(self, net: str, point: Point, volts: Reading) -> bool:
        return _agree(point, volts) or probing.touches(self.ohmmeter, self.dead, net)

    def _siemens(self, point: Point, volts: Reading) -> Reading | None:
        """Without the meter's own. None for a net with no voltage to speak of."""
        with suppress(ZeroDivisionError):
            siemens = point.amps / volts - Reading(1 / METER_OHMS, 0.01 / METER_OHMS + _LEAKAGE)
            if self.dead.reach.kelvin:
                return siemens
            ohms = _CONTACT_OHMS + self.dead.reach.shared_ohms
            return siemens.widened(siemens.value**2 * ohms / (1 + abs(siemens.value) * ohms))
        return None

    def _settle(self, question: Question, worth_waiting: bool) -> float:
        """Waits for the capacitors that the source does not hold, and returns how far they may still be out.

        What is left of a step after a time is less than the real part of the response at the inverse of that time.
        """
        steady = self.dead.answer(question).value
        for wait in _WAITS[self.careful] if worth_waiting else (0.0,):
            left = abs(self.dead.answer(question, omega=1 / (wait + _PASSING)).value - steady)
            if left < _SETTLED * abs(steady):
                break
        if wait:
            self.ohmmeter.wait(wait)
        return left

    def _read_a_share(self, question: Question, forced: Reading, amps: float, flowing: float) -> None:
        unsettled = self._settle(question, worth_waiting=True)
        is_small = abs(self.dead.answer(question).value * forced.value) < _SMALL_VOLTS
        is_past_a_link = question.net.endswith(BOARD_SIDE)
        up_to = 0.1 if is_small else TEST_VOLTS
        volts = self.ohmmeter.sense(question.net, up_to, quick=is_past_a_link).widened(_THERMAL_VOLTS)
        is_plain = abs(volts.value) > _PLAIN_VOLTS and abs(forced.value - volts.value) < 0.3 * amps
        if is_past_a_link and not is_plain and not probing.touches(self.ohmmeter, self.dead, question.net):
            self.untouched.append(question.net)
            return
        share = volts.widened(self.dead.reach.shared_ohms * abs(flowing)) / forced
        source_ohms = 1 / max(self.dead.answer(Question(Setup(question.net), "siemens", "")).value, 1 / METER_OHMS)
        self.readings[question] = share.widened(unsettled + abs(share.value) * _LEAKAGE * source_ohms)

    def _empty(self, setup: Setup) -> None:
        self.ohmmeter.force(setup, 0.0, self.dead.most_amps)
        self.ohmmeter.wait(RAMP_TIME)

    def _climb(self, setup: Setup, farads: float, siemens: float, *, again: bool = False) -> list[Point]:
        level = probing.level_for(self.dead, setup.net)
        if self._glanced != setup.net:  # the meter must be there, as its load is reckoned with
            self.ohmmeter.sense(setup.net, TEST_VOLTS, quick=True)
        self._glanced = ""
        if again or self.careful:
            self._empty(setup)
        amps = ramp.ramp_amps(farads, max(siemens, 1 / METER_OHMS), level)
        return ramp.climb(self.ohmmeter, setup, level, min(amps, self.dead.most_amps))

    def _capacitance(self, setup: Setup, points: list[Point], load: Reading) -> Reading | None:
        """Ranges like a meter until a ramp can be read, with `load` siemens taking their part of its current.

        One that is always too quick shows that little is there.
        """
        question = Question(setup, "farads", setup.net)
        expected = self.dead.answer(question).value
        guess = expected
        if load.value * LEAST_LAG > expected:  # more conducts than the board has, and hides its capacitor
            return None
        least = max(LEAST_FARADS, load.value * LEAST_LAG)
        farads = ramp.capacitance(points, load)
        for tries in range(_RAMP_TRIES):
            if farads and farads.bound < _GOOD_RAMP * farads.value:
                break
            if farads:
                guess = farads.value
            elif tries:  # the first may only have found the capacitor charged
                guess *= 10 if len(points) > 2 and not _has_stalled(points, load) else 0.03
            points = self._climb(setup, max(guess, least), load.value, again=True)
            farads = ramp.capacitance(points, load)
            if not farads and guess <= least:
                is_surely_less = _SURELY_LESS * least < expected
                farads = Reading(least / 2, least / 2) if is_surely_less else None
                break
        if not farads:
            return None
        self.readings[question] = (farads - _FIXTURE_FARADS).widened(_ABSORPTION * farads.value)
        return farads


def _agree(point: Point, volts: Reading) -> bool:
    """Whether the meter plainly sees what the source gives."""
    allowed = _AGREEMENT + probing.LEAD_OHMS * abs(point.amps.value)
    return abs(volts.value) > _PLAIN_VOLTS and abs(volts.value - point.volts.value) < allowed


def _has_stalled(points: list[Point], siemens: Reading) -> bool:
    """Whether the net's resistors took all of the ramp's current."""
    last = points[-1]
    return abs(siemens.value * last.volts.value) > 0.9 * abs(last.amps.value)
