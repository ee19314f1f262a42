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
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.steps import Plan, Step

_SLIGHT = 0.2  # of a value: a component that moves it less than this is not sure to show in it
_FACTORS = {"timer_half": 0.5, "timer_double": 2.0}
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
    unobservable: str | None  # why it has no effect, by the word of the part or board file
    factors: Mapping[str, float]  # of the aimed ones, those that it should make so many times their expected value
    only_warns: bool = False  # it moves nothing but an assumed figure or behaviour

    @property
    def is_local(self) -> bool:
        """Whether it shows only where its own row or parameter is exercised."""
        return self.fault.kind == "chip" and self.fault.effect != "stuck"

    @property
    def is_a_repeat(self) -> bool:
        """Whether it is the first channel's fault over again, on another."""
        return self.is_local and channel_in(self.fault.place) not in (None, "1")


class Catalogue:
    """Every fault of a part on a board, as a Suspect.

    `plan` is the full one, with any limits of the user's: the other profile draws its ids from it.
    """

    def __init__(self, part: Part, board: Board, plan: Plan) -> None:
        self.part = part
        self.board = board
        self._checks = {check.id: check for check in plan.checks}
        self._basics = {check.id for check in plan.checks if check.group == first_power.GROUP}
        self._by_net: defaultdict[str, set[str]] = defaultdict(set)
        self._by_component: defaultdict[str, set[str]] = defaultdict(set)
        self._by_parameter: defaultdict[str | None, list[str]] = defaultdict(list)
        self._by_row: defaultdict[str | None, list[str]] = defaultdict(list)
        self.of_the_running_board: set[str] = set()
        self.nets = {*part.pins, *board.nets}
        for step in plan.steps:
            for check in step.checks:
                self._index(check, step)
        faults = faults_of(part, board)
        self._excuses = dict(_excuses(faults, part, board))
        self.suspects = {name: self._suspect(fault) for name, fault in faults.items()}

    def nets_in(self, text: str) -> set[str]:
        return set(_NAME.findall(text)) & self.nets

    def limit_of(self, id_: str) -> Window | Behaviour | None:
        return self._checks[id_].limit if id_ in self._checks else None

    def pins_of(self, id_: str) -> set[str]:
        """The pins that a measurement drives or reads, with the IC's flags if it is of a protection."""
        check = self._checks.get(id_)
        if not check:
            return set()
        flags = self.part.design.flags if check.protection else ()
        return (self._nets_of(check) | {*flags} | self.nets_in(id_.partition(".")[0].upper())) & self.part.pins.keys()

    def pins_proved_by(self, id_: str) -> set[str]:
        """Those that must be soldered for this measurement to pass."""
        part = self.part
        check = self._checks.get(id_)
        if id_ == "running":
            driven = {pin for pin, output in part.outputs.items() if output.running != "low"} - {*part.design.flags}
            return {part.supply, part.enable, *driven}
        if check and check.protection and id_.endswith(".detect"):
            return {row.pin for row in part.protections.values() if id_ == f"{row.id}.detect"}
        return set()

    def _index(self, check: Check, step: Step) -> None:
        """Files a measurement under its parameter, its row, its components and its nets."""
        self._by_parameter[check.parameter].append(check.id)
        self._by_row[check.protection].append(check.id)
        for component in _components_of(check):
            self._by_component[component].add(check.id)
        nets = self._nets_of(check)
        if step.mode == "board" and not step.row:
            self.of_the_running_board.add(check.id)
        if step.mode == "board":
            nets |= {INPUT_RAIL, OUTPUT_RAIL}
        for net in nets:
            self._by_net[net].add(check.id)

    def _nets_of(self, check: Check) -> set[str]:
        """The nets that a measurement drives or reads, and those that its limit is worked out from."""
        part = self.part
        named_by_id = self.nets_in(check.id.rpartition(".")[2].upper())
        nets = self.nets_in(f"{check.title} {check.limit.basis}") | named_by_id
        nets |= {component.partition("_")[2] for component in _components_of(check)}
        if check.parameter:
            nets |= {test.pin for test in part.parameters[check.parameter].test}
        for row in part.protections.values():
            if check.protection and check.id.startswith(f"{row.id}."):
                nets.add(row.pin)
                if row.timer and row.timer.capacitor:
                    nets.add(row.timer.capacitor)
        channel = channel_in(check.id)
        if channel:  # every pin of that channel, and none of another
            nets -= {name for name, pin in part.pins.items() if pin.family}
            nets |= {pin.family.format(n=channel) for pin in part.pins.values() if pin.family}
            nets |= named_by_id
        return nets

    def _suspect(self, fault: Fault) -> Suspect:
        factors: dict[str, float] = {}
        if fault.family == "parameter":
            aimed = dict.fromkeys(self._by_parameter[fault.place], fault.effect)
            symbol = self.part.parameters[fault.place].symbol
            near = {name for name, check in self._checks.items() if symbol in check.limit.basis} | aimed.keys()
        elif fault.family == "row":
            near = {name for name in self._by_row[self.part.protections[fault.place].key] if self._is_of(name, fault)}
            aimed = self._aimed_at_a_row(fault, near)
            if fault.effect in _FACTORS:
                factors = dict.fromkeys(aimed, _FACTORS[fault.effect])
            if fault.effect == "stuck":
                near |= self._basics
        else:
            near = self._basics | self._by_component[fault.place]
            for net in self._reached(fault.nets):
                near |= self._by_net[net]
            aimed = {}
            for name, side, factor in self._moved_by(fault, near):
                aimed[name] = side
                if factor is not None:
                    factors[name] = factor
        only_warns = fault.kind == "chip" and {self._checks[name].limit.source for name in aimed} == {"assumed"}
        return Suspect(fault, aimed, frozenset(near), self._excuses.get(fault.name), factors, only_warns)

    def _is_of(self, name: str, fault: Fault) -> bool:
        """Whether a measurement of the same row of the table is of this fault's channel, and of its mode."""
        faulty_channel = channel_in(fault.place)
        measured_channel = channel_in(name)
        if faulty_channel and measured_channel and faulty_channel != measured_channel:
            return False
        if fault.effect.startswith("ignores_"):
            return True
        other_rows = [row for row in self.part.protections.values() if row.id != fault.place]
        return not any(name.startswith(f"{row.id}.") for row in other_rows)

    def _aimed_at_a_row(self, fault: Fault, near: Iterable[str]) -> dict[str, str]:
        """Those of `near` that are there for this fault of a protection row, each with its symptom."""
        for start, (names, side) in _AIMS.items():
            if fault.effect.startswith(start):
                subject = fault.effect.removeprefix(start).lower()
                patterns = [f"{fault.place}.{name.format(subject)}" for name in names]
                return {name: side for name in near if _fits_any(name, patterns)}
        return {}

    def _reached(self, nets: Iterable[str]) -> set[str]:
        """These nets, and the neighbours of any that no measurement names, as is so within a pin's network."""
        reached = set(nets)
        inner = {net for net in reached if not self._by_net[net]}
        for ends in self.board.ends.values():
            if inner & set(ends):
                reached.update(ends)
        return reached

    def _moved_by(self, fault: Fault, near: Iterable[str]) -> Iterator[tuple[str, str, float | None]]:
        """The measurements worked out from this component, or from those on this pin: which way, and how far."""
        board = self.board
        moved = {fault.place} if fault.family == "component" else set()
        if (fault.family, fault.effect) == ("pin", "open"):
            moved = {element.name for element in board.schematic.network.on(fault.nets[0])}
        for name in near:
            limit = self._checks[name].limit
            if not isinstance(limit, Window):
                continue
            leans = {component: lean for component, lean in limit.leans if component in moved}
            for is_capacitor in (False, True):
                alike = [component for component in leans if board.components[component].is_capacitor == is_capacitor]
                lean = sum(leans[component] for component in alike)
                if not lean or abs(lean) < _SLIGHT * abs(limit.expected):
                    continue
                side, factor = _foreseen(fault, is_capacitor, lean, limit.expected)
                yield name, side, factor


def _foreseen(fault: Fault, is_capacitor: bool, lean: float, expected: float) -> tuple[str, float | None]:
    """Which way a component's fault moves a measurement, and by what factor, as far as either can be foreseen.

    `lean` is the measurement's sensitivity to the component. There is a factor only if the two are proportional,
    directly or inversely.
    """
    if fault.effect == "short":
        return "", None
    when_open = 1 / _ENDLESS if is_capacitor else _ENDLESS
    times = fault.factor or when_open
    side = "high" if (times > 1) == (lean > 0) else "low"
    power = round(lean / expected, 1) if expected else 0.0
    return side, times**power if abs(power) == 1 else None


def _components_of(check: Check) -> list[str]:
    """The components that a measurement's limit is worked out from."""
    if not isinstance(check.limit, Window):
        return []
    return [component for component, _ in check.limit.leans]


def channel_in(name: str) -> str | None:
    """The channel's number in an id such as `led_open.ch2.timer`."""
    match = _CHANNEL.search(name)
    return match[1] if match else None


def _fits_any(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _excuses(faults: Collection[str], part: Part, board: Board) -> Iterator[tuple[str, str]]:
    """Each fault that the part or board file calls unobservable, with the reason.

    A pattern that fits no fault, as when its component has gone, excuses nothing.
    """
    for pattern, reason in channels.for_all(part.unobservable | board.unobservable, part.channels).items():
        for name in faults:
            if fnmatchcase(name, pattern):
                yield name, reason
