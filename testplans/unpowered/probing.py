"""Looks hard at one net, once a quick reading has cast doubt on its contact or has hinted at a short.

Each reading is the change between two levels, so an offset, or the charge left on a capacitor, cannot mislead.
"""

from dataclasses import dataclass

from bdbench.reference_models.board import BOARD_SIDE
from bdbench.reference_models.circuit.port import GROUND
from bdbench.testplans.fixture import StimulusError
from bdbench.testplans.ohmmeter import TEST_VOLTS, Ohmmeter, Setup
from bdbench.testplans.unpowered.circuit import DeadBoard, Question
from bdbench.testplans.unpowered.visits import SHUNT_OHMS
from bdbench.testplans.waveforms import Reading

LEAD_OHMS = 1.5  # assumed: the most, of the source's leads, relays and contacts
LEAST_FOLLOWING = 0.1  # of the forced net's volts, on a net that is shorted to it
_MOST_LINK_OHMS = 0.5
_SHORT_OHMS = 20.0
_CLOSE = 0.005  # of the level: two nets that carry no current and differ by less are one
_SETTLING = 0.05  # seconds
_QUICK_OMEGA = 10.0  # radians a second: a capacitor couples two nets for as long as a reading takes


@dataclass(frozen=True)
class Short:
    net: str
    other: str
    ohms: float | None  # None where no current flowed to tell by


@dataclass(frozen=True)
class _Change:
    """What changes as the source goes from 0 V to its level."""

    source: Reading
    amps: Reading
    volts: dict[str, Reading]


def level_for(dead: DeadBoard, net: str) -> float:
    """The anode's rail goes negative, since the stage's Schottky diode would conduct a little the other way."""
    return -TEST_VOLTS if dead.diode[:1] == (net,) else TEST_VOLTS


def _change(ohmmeter: Ohmmeter, dead: DeadBoard, net: str, sensed: list[str]) -> _Change:
    level = level_for(dead, net)
    sign = level / abs(level)
    found = []
    for volts in (0.0, level):
        ohmmeter.force(Setup(net), volts, dead.most_amps)
        ohmmeter.wait(_SETTLING)
        readings = {other: ohmmeter.sense(other, TEST_VOLTS, quick=False) for other in reversed(sensed)}
        found.append((ohmmeter.read(quick=False), readings))
    (rest, at_rest), (point, at_the_level) = found
    changes = {other: (at_the_level[other] - at_rest[other]) * sign for other in sensed}
    return _Change((point.volts - rest.volts) * sign, (point.amps - rest.amps) * sign, changes)


def _is_a_signal(reading: Reading) -> bool:
    return reading.value > 2 * reading.bound


def touches(ohmmeter: Ohmmeter, dead: DeadBoard, net: str) -> bool:
    """Whether the meter follows the source there. With separate contacts, only the board can join the two."""
    forced = net.removesuffix(BOARD_SIDE)
    change = _change(ohmmeter, dead, forced, list(dict.fromkeys([forced, net])))
    before = change.source if net == forced else change.volts[forced]
    ohms = LEAD_OHMS if net == forced else _MOST_LINK_OHMS
    drop = before.value - change.volts[net].value
    allowed = ohms * abs(change.amps.value) + _CLOSE * TEST_VOLTS + before.bound
    return _is_a_signal(change.volts[net]) and abs(drop) <= allowed


def may_follow(dead: DeadBoard, net: str, other: str) -> float:
    """The share of a net's volts that another gets on a sound board, at once or in the end."""
    question = Question(Setup(net), "share", other)
    return max(dead.answer(question).value, dead.answer(question, omega=_QUICK_OMEGA).value)


def find_short(ohmmeter: Ohmmeter, dead: DeadBoard, net: str) -> Short | None:
    """What the net is shorted to, if anything: the net that follows it most closely, or else ground."""
    level = level_for(dead, net)
    ohmmeter.force(Setup(net), level, dead.most_amps)
    ohmmeter.wait(_SETTLING)
    own = ohmmeter.sense(net, TEST_VOLTS, quick=True).value
    followers = []
    for other in _likeliest_first(dead, net):
        if own and ohmmeter.sense(other, TEST_VOLTS, quick=True).value / own > LEAST_FOLLOWING:
            followers.append(other)
    change = _change(ohmmeter, dead, net, [net, *followers])
    volts = change.volts[net].value
    amps = change.amps.value
    ground = dead.reach.shared_ohms * abs(amps)  # the most that it lifts every net by
    shorted = {}
    for other in followers:
        there = change.volts[other].value
        is_close = volts - there < max(_SHORT_OHMS * amps, _CLOSE * volts)
        if is_close and there - ground > max(LEAST_FOLLOWING, 2 * may_follow(dead, net, other)) * volts:
            shorted[other] = there
    if dead.reach.shared_ohms and len(shorted) > len(dead.nets) / 2:
        ohms = min(shorted.values()) / amps
        raise StimulusError(
            f"Most nets follow {net}, so the board's GND does: its return has about {ohms:.2g} Ω. "
            "Check that lead and its contact, and give the meter a sense ground."
        )
    for other, there in shorted.items():
        if there > (1 - _CLOSE) * max(shorted.values()):
            drop = change.volts[net] - change.volts[other]
            return Short(net, other, drop.value / amps if _is_a_signal(drop) and amps > 0 else None)
    is_a_shunt = dead.answer(Question(Setup(net), "siemens", net)).value > 1 / SHUNT_OHMS
    if volts < _SHORT_OHMS * amps and not is_a_shunt and net not in dead.reach.loaded:
        return Short(net, GROUND, volts / amps)
    return None


def _likeliest_first(dead: DeadBoard, net: str) -> list[str]:
    """The other nets: neighbouring pins, then those across one component, then the rails, and then the rest."""
    pins = dead.part.pins
    schematic = dead.board.schematic
    across = set()
    for element in schematic.network.on(net):
        across |= {element.first, element.second}

    def rank(other: str) -> tuple[bool, bool, bool]:
        is_beside = net in pins and other in pins and abs(pins[net].number - pins[other].number) == 1
        return not is_beside, other not in across, other not in schematic.rails

    return sorted((other for other in dead.nets if other != net), key=rank)
