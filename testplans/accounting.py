"""Accounts for every component of a board: which measurements of a plan would find it missing or wrong.

It reasons from the solved network, so it is quick, and an estimate. `bdbench coverage` tries each fault in simulation.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bdbench.reference_models.board import Board
from bdbench.reference_models.components import Component
from bdbench.reference_models.part import Part
from bdbench.reference_models.window import Window
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.steps import Plan

_OPEN_OHMS = 1e12
_TENTH, _TENFOLD = -0.9, 9.0  # as changes of a value


@dataclass(frozen=True)
class Account:
    """The measurements that would find one component wrong, with the most sensitive first.

    With `only_if_open`, they say nothing of the component's value.
    """

    component: Component
    measurements: tuple[str, ...]
    only_if_open: bool = False


def accounts(part: Part, board: Board, plan: Plan) -> list[Account]:
    """One account for each component of the board."""
    by_value = _by_value(plan)
    ids = [check.id for check in plan.checks]
    found = []
    for name, component in board.components.items():
        if name in by_value or not component.is_resistor:
            found.append(Account(component, by_value.get(name, ())))
            continue
        patterns = [*_checks_needing(part, board, component), *_through_others(board, component, by_value)]
        matching = []
        for pattern in patterns:
            matching += [id_ for id_ in ids if fnmatchcase(id_, pattern)]
        found.append(Account(component, tuple(dict.fromkeys(matching)), only_if_open=bool(matching)))
    return found


def _by_value(plan: Plan) -> dict[str, tuple[str, ...]]:
    """For each component, the checks that a tenth of it, or ten times it, would take out of their windows."""
    changes: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for check in plan.checks:
        if isinstance(check.limit, Window):
            for name, lean in check.limit.leans:
                change = _least_change(check.limit, lean)
                if change:
                    changes[name][check.id] = change
    return {name: tuple(sorted(checks, key=checks.__getitem__)) for name, checks in changes.items()}


def _least_change(window: Window, lean: float) -> float | None:
    """The least change of a component that takes a reading to a limit, as a share of the component's value."""
    if not lean:
        return None
    changes = [(limit - window.expected) / lean for limit in (window.low, window.high)]
    return min((abs(change) for change in changes if _TENTH < change < _TENFOLD), default=None)


def _checks_needing(part: Part, board: Board, resistor: Component) -> Iterator[str]:
    """Patterns of the checks that need this resistor to carry a gate's drive, a string's current, or a pin's level."""
    drawn = board.schematic
    reached = drawn.terminals_of(resistor.name)
    gates = [pin for pin in drawn.gate_nets if pin in reached]
    channels = [channel for channel, name in drawn.channels.items() if reached & set(board.strings[name].between)]
    fed = [pin for pin in reached if pin in board.strapped]
    if not (gates or channels or fed):
        return
    opened = drawn.as_built({resistor.name: _OPEN_OHMS})
    regulates = facts_of(part).regulates
    if any(opened.gate_share(pin) < drawn.gate_share(pin) / 2 for pin in gates):
        yield regulates
    if any(opened.lead_ohms(drawn.channels[channel], channel) is None for channel in channels):
        yield from (regulates, "board.lit")
    for pin in fed:
        if any(opened.share(pin, rail, 5.0) < drawn.share(pin, rail, 5.0) / 2 for rail in drawn.fed_by(pin)):
            yield regulates if pin == part.supply else f"strap.{pin.lower()}"


def _through_others(board: Board, resistor: Component, by_value: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
    """The checks of those components that hang on this resistor alone, as a sense resistor does on its filter."""
    for name in board.schematic.hanging_on(resistor.name):
        yield from by_value.get(name, ())
