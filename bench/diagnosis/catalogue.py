"""Joins each fault to the measurements that should show it, from the tables alone."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bdbench.bench.diagnosis.dictionary import NO_VALUE
from bdbench.reference_models import channels
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.faults import Fault, faults_of
from bdbench.reference_models.part import Part
from bdbench.reference_models.window import Window
from bdbench.testplans.board import first_power
from bdbench.testplans.checks import Check
from bdbench.testplans.steps import Plan

_ASSUMED = "It moves nothing but an assumed figure or behaviour"
_DECOUPLING = "It changes only the decoupling of a supply, which the averaged model cannot see"
_SLIGHT = 0.2  # of a value: a component that moves it less than this is not sure to show in it
_FACTORS = {"timer_half": 0.5, "timer_double": 2.0, "tenth": 0.1, "tenfold": 10.0}
_ENDLESS = 1e3
_NAME = re.compile(r"\b(?:C_|R_|Rtop_)?([A-Z][A-Z0-9_]*)\b")
_CHANNEL = re.compile(r"\.ch(\d+)\b")
# By the start of a row's fault's effect: the row's measurements that are there for it, and which way they move.
_AIMS: dict[str, tuple[tuple[str, ...], str]] = {
    "dead": (("detect", "timer", "latch", "restart"), NO_VALUE),
    "no_hysteresis": (("hysteresis", "release"), ""),
    "timer_half": (("timer", "count"), "low"),
    "timer_double": (("timer", "count"), "high"),
    "ignores_": (("masked.{}",), ""),
    "no_latch": (("latch",), ""),
    "no_restart": (("restart",), ""),
    "no_clear": (("clear.*",), ""),
    "at_once_": (("at_once.{}",), ""),
    "after_timer_": (("after_timer.{}",), ""),
    "upsets_": (("at_once.{}", "after_timer.{}"), ""),
}


@dataclass(frozen=True)
class Suspect:
    """A fault, with the ids of the measurements that concern it."""

    fault: Fault
    aimed: Mapping[str, str]  # those that are there for it, each with its symptom if that can be foreseen
    near: frozenset[str]  # those of the same row, parameter or nets
    unobservable: str | None
    factors: Mapping[str, float]  # of the aimed ones, those that it should make so many times their expected value

    @property
    def is_local(self) -> bool:
        """Whether it shows only where its own row or parameter is exercised."""
        return self.fault.kind == "chip" and self.fault.effect != "stuck"

    @property
    def is_a_repeat(self) -> bool:
        """Whether it is the first channel's fault over again, on another."""
        return self.is_local and bool((channel := _CHANNEL.search(self.fault.place)) and channel[1] != "1")


class Catalogue:
    """`plan` is the full one, with any limits of the user's: the other profile draws its ids from it."""

    def __init__(self, part: Part, board: Board, plan: Plan) -> None:
        self._part, self._board = part, board
        self._checks = {check.id: check for check in plan.checks}
        self._basics = {check.id for check in plan.checks if check.group == first_power.GROUP}
        self._by_net: defaultdict[str, set[str]] = defaultdict(set)
        self._by_component: defaultdict[str, set[str]] = defaultdict(set)
        self._by_parameter: defaultdict[str | None, list[str]] = defaultdict(list)
        self._by_row: defaultdict[str | None, list[str]] = defaultdict(list)
        self.nets = {*part.pins, *board.nets}
        for step in plan.steps:
            for check in step.checks:
                self._by_parameter[check.parameter].append(check.id)
                self._by_row[check.protection].append(check.id)
                for component, _ in check.limit.leans if isinstance(check.limit, Window) else ():
                    self._by_component[component].add(check.id)
                for net in self._nets_of(check) | ({INPUT_RAIL, OUTPUT_RAIL} if step.mode == "board" else set()):
                    self._by_net[net].add(check.id)
        faults = faults_of(part, board)
        self._excuses = dict(_excuses(faults, part, board))
        self.suspects = {name: self._suspect(fault) for name, fault in faults.items()}

    def nets_in(self, text: str) -> set[str]:
        return set(_NAME.findall(text)) & self.nets

    def _nets_of(self, check: Check) -> set[str]:
        """What it drives or reads, and what its limit is worked out from."""
        part, channel = self._part, _CHANNEL.search(check.id)
        nets = self.nets_in(f"{check.title} {check.limit.basis} {check.id.rpartition('.')[2].upper()}")
        nets |= {term.partition("_")[2] for term, _ in getattr(check.limit, "leans", ())}
        nets |= {test.pin for test in part.parameters[check.parameter].test} if check.parameter else set()
        for row in part.protections.values() if check.protection else ():
            if check.id.startswith(f"{row.id}."):
                nets |= {row.pin, (row.timer.capacitor if row.timer else None) or row.pin}
        if channel:  # every pin of that channel, and none of another
            nets = {net for net in nets if not (net in part.pins and part.pins[net].family)}
            nets |= {pin.family.format(n=channel[1]) for pin in part.pins.values() if pin.family}
            nets |= self.nets_in(check.id.rpartition(".")[2].upper())
        return nets

    def _suspect(self, fault: Fault) -> Suspect:
        factors: dict[str, float] = {}
        if fault.family == "parameter":
            aimed = dict.fromkeys(self._by_parameter[fault.place], fault.effect)
            symbol = self._part.parameters[fault.place].symbol
            near = {name for name, check in self._checks.items() if symbol in check.limit.basis} | aimed.keys()
        elif fault.family == "row":
            near = {name for name in self._by_row[self._part.protections[fault.place].key] if self._is_of(name, fault)}
            aimed = self._aimed_at_a_row(fault, near)
            factors = dict.fromkeys(aimed, _FACTORS[fault.effect]) if fault.effect in _FACTORS else {}
            near |= self._basics if fault.effect == "stuck" else set()
        else:
            near = self._basics.union(*(self._by_net[net] for net in self._reached(fault.nets)))
            near |= self._by_component[fault.place]
            moves = list(self._moved_by(fault, near))
            aimed = {name: side for name, side, _ in moves}
            factors = {name: factor for name, _, factor in moves if factor is not None}
        return Suspect(fault, aimed, frozenset(near), self._excuse(fault, aimed), factors)

    def _excuse(self, fault: Fault, aimed: Collection[str]) -> str | None:
        if fault.kind == "chip" and {self._checks[name].limit.source for name in aimed} == {"assumed"}:
            return _ASSUMED
        if fault.family == "component" and not self._board.components[fault.place].is_resistor:
            supplies = {INPUT_RAIL, self._part.supply, *self._board.host_rails}
            supplies |= {name for name, pin in self._part.pins.items() if pin.kind == "regulator" and not aimed}
            if len(fault.nets) == 1 and fault.nets[0] in supplies and fault.effect != "short":
                return _DECOUPLING
        return self._excuses.get(fault.name)

    def _is_of(self, name: str, fault: Fault) -> bool:
        """Whether a measurement of the same row of the table is of this fault's channel, and of its mode."""
        own, other = _CHANNEL.search(fault.place), _CHANNEL.search(name)
        same_channel = not (own and other) or own[1] == other[1]
        rivals = (row.id for row in self._part.protections.values() if row.id != fault.place)
        return same_channel and (
            fault.effect.startswith("ignores_") or not any(name.startswith(f"{each}.") for each in rivals)
        )

    def _aimed_at_a_row(self, fault: Fault, near: Iterable[str]) -> dict[str, str]:
        for start, (names, side) in _AIMS.items():
            if fault.effect.startswith(start):
                patterns = [f"{fault.place}.{name.format(fault.effect.removeprefix(start).lower())}" for name in names]
                return {name: side for name in near if any(fnmatchcase(name, pattern) for pattern in patterns)}
        return {}

    def _reached(self, nets: Iterable[str]) -> set[str]:
        """No measurement names a net within a pin's network, so that stands for the nets next to it."""
        inner = {net for net in nets if not self._by_net[net]}
        return {*nets, *(net for ends in self._board.ends.values() if inner & set(ends) for net in ends)}

    def _moved_by(self, fault: Fault, near: Iterable[str]) -> Iterator[tuple[str, str, float | None]]:
        """The measurements worked out from this component, or from those on this pin: which way, and how far."""
        board = self._board
        moved = {fault.place} if fault.family == "component" else set()
        if (fault.family, fault.effect) == ("pin", "open"):
            moved = {element.name for element in board.schematic.network.on(fault.nets[0])}
        for name in near:
            if not isinstance(limit := self._checks[name].limit, Window):
                continue
            leans = {component: lean for component, lean in limit.leans if component in moved}
            for is_capacitor in (False, True):
                lean = sum(lean for its, lean in leans.items() if board.components[its].is_capacitor == is_capacitor)
                if not lean or abs(lean) < _SLIGHT * abs(limit.expected):
                    continue
                times = _FACTORS.get(fault.effect, _ENDLESS if is_capacitor == (fault.effect == "short") else 0.0)
                power = round(lean / limit.expected, 1) if limit.expected else 0.0
                side = "" if fault.effect == "short" else "high" if (times > 1) == (lean > 0) else "low"
                yield name, side, max(times, 1 / _ENDLESS) ** power if side and abs(power) == 1 else None


def _excuses(faults: Collection[str], part: Part, board: Board) -> Iterator[tuple[str, str]]:
    """The reasons that the two files give. One that fits no fault, as when its component has gone, excuses nothing."""
    for pattern, reason in channels.for_all(part.unobservable | board.unobservable, part.channels).items():
        yield from ((name, reason) for name in faults if fnmatchcase(name, pattern))
