"""What the unpowered tests say of a fault. They read the parts themselves, so nothing has to be guessed."""

import math
from collections.abc import Iterable, Mapping, Sequence

from bdbench.reference_models.board import Board
from bdbench.reference_models.faults import Fault
from bdbench.reports.record import Cause, Measurement
from bdbench.testplans.unpowered.steps import DIODE, JOINTS, SHORTS, value_ids

_OPENS_THE_STAGE = ("stage.inductor.open", "stage.diode.open")
_BRIDGE_OHMS = 0.3  # a resistor that reads less, and less than half its value, may have solder across it
_GONE = 50.0  # times its impedance: a part that reads more is open, and one that reads less is shorted


def causes(board: Board, faults: Sequence[Fault], made: Mapping[str, Measurement]) -> list[Cause]:
    """The causes that an unpowered reading names outright."""
    if _has(made, SHORTS, "FAIL"):
        return [_cause(_shorting(faults, made[SHORTS]), made[SHORTS].note)]
    found = []
    if _has(made, DIODE, "FAIL"):
        found.append(_cause([fault for fault in faults if fault.name in _OPENS_THE_STAGE], made[DIODE].note))
    wrong = {name: made[id_] for name, id_ in value_ids(board).items() if _has(made, id_, "FAIL")}
    while wrong:
        first = max(wrong.values(), key=_how_far_out)
        alike = [name for name, other in wrong.items() if other is first or name in _words(first.note)]
        named = []
        for name in alike:
            named += _reading_so(board, name, faults, wrong.pop(name))
        found.append(_cause(named, first.note))
    if _has(made, JOINTS, "WARN"):
        found.append(_unsoldered(faults, made[JOINTS]))
    return found


def contradicts(board: Board, fault: Fault, made: Mapping[str, Measurement]) -> bool:
    """Whether an unpowered reading that passed would not have, with this fault."""
    id_ = value_ids(board).get(fault.place, "")
    if fault.family == "component" and _has(made, id_, "PASS"):
        reading = made[id_]
        if fault.factor is None or reading.value is None or not reading.expected:
            return True
        return abs(fault.factor * reading.expected - reading.value) > abs(reading.value - reading.expected)
    if fault.family == "pin" and not fault.joins and JOINTS in made:
        seen = _words(made[JOINTS].note)
        return bool(seen) if _takes_every_pin(fault) else fault.nets[0] in seen
    if fault.name in _OPENS_THE_STAGE:
        return _has(made, DIODE, "PASS")
    # A station that reaches no more than the pins reads no capacitor on a rail.
    is_within_reach = fault.family == "pin" or _reaches_the_rails(board, made)
    return bool(fault.joins) and _has(made, SHORTS, "PASS") and is_within_reach


def _takes_every_pin(fault: Fault) -> bool:
    """A missing IC, or an open ground pin."""
    return fault.family == "pin" and not fault.joins and fault.place != f"pin.{fault.nets[0]}"


def _unsoldered(faults: Sequence[Fault], joints: Measurement) -> Cause:
    pins = (joints.observed or "").removeprefix("open: ")
    own = [
        fault for fault in faults if fault.name.endswith(".open") and fault.place.removeprefix("pin.") in _words(pins)
    ]
    if joints.note:
        return _cause(own, f"Not soldered: {pins}. The pull-down inside the IC does not show there")
    whole = [fault for fault in faults if _takes_every_pin(fault)]
    return _cause(
        whole + (own if len(own) == 1 else []), "The IC is missing, or has no ground: none of its pull-downs shows"
    )


def _how_far_out(reading: Measurement) -> float:
    if reading.value is None or not reading.expected:
        return math.inf
    return abs(math.log(max(reading.value / reading.expected, 1e-9)))


def _reaches_the_rails(board: Board, made: Mapping[str, Measurement]) -> bool:
    return any(value_ids(board).get(capacitor.name) in made for capacitor in board.schematic.capacitors("VOUT"))


def _has(made: Mapping[str, Measurement], id_: str, verdict: str) -> bool:
    return id_ in made and made[id_].verdict == verdict


def _words(note: str) -> set[str]:
    return {word.strip(",.") for word in note.split()}


def _cause(faults: Iterable[Fault], summary: str) -> Cause:
    return Cause(faults=tuple(dict.fromkeys(fault.name for fault in faults)), summary=summary)


def _shorting(faults: Sequence[Fault], short: Measurement) -> list[Fault]:
    """Those that join the two nets, or failing that, the first of them to any other."""
    net, _, other = (short.observed or "").partition(" to ")
    exact = [fault for fault in faults if fault.joins == {net, other}]
    return exact or [fault for fault in faults if net in fault.joins]


def _reading_so(board: Board, name: str, faults: Sequence[Fault], reading: Measurement) -> list[Fault]:
    """The component's fault that comes nearest to the reading, and any short that would read the same."""
    component = board.components[name]
    own = {fault.effect: fault for fault in faults if fault.family == "component" and fault.place == name}
    if reading.value is None or not reading.expected:
        return [own["open"]]
    least = max(reading.value - (reading.uncertainty or 0.0) / 2, reading.expected / _GONE**2)
    ratio = (least if component.is_capacitor else max(reading.value, 1e-9)) / reading.expected
    factors = {effect: fault.factor for effect, fault in own.items() if fault.factor}
    factors["open"] = _GONE if component.is_resistor else 1 / _GONE
    if component.is_resistor:
        factors["short"] = max(1 / _GONE, 0.01 / reading.expected)
    nearest = min(abs(math.log(factor / ratio)) for factor in factors.values())
    found = [own[effect] for effect, factor in factors.items() if abs(math.log(factor / ratio)) <= nearest + 1e-3]
    for effect, factor in factors.items():
        if abs(factor * reading.expected - reading.value) < (reading.uncertainty or 0.0):
            found.append(own[effect])
    if component.is_resistor and reading.value < min(_BRIDGE_OHMS, reading.expected / 2):
        found += [fault for fault in faults if fault.joins == set(component.between)]
    return found
