"""Finds where power and control come onto the board: the input, the IC's supply, the host's rails and its signals."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.devices import Device
from bdbench.reference_models.netlists.graph import LOW_OHMS, Graph
from bdbench.reference_models.netlists.netlist import MADE_UP_NET
from bdbench.reference_models.netlists.stage import Stage

_FEED_OHMS = 20e3  # more is a start-up resistor, which cannot run the IC
_PULL_UP_OHMS = 2e3  # less is in series with an output
_VOLTS = r"\d{1,3}(?:[.,]\d{1,2}V|V\d{0,2})"
_NAMED_FOR_VOLTS = rf"\+\d+|[+P]?(?:[AD]?V[A-Z]*[_+]?|[ADB]|[A-Z]+_\+?)?{_VOLTS}(?:_?[A-Z]+)?"
_RAIL_NAME = re.compile(rf"{_NAMED_FOR_VOLTS}|V_?(?:CC|DD|IO|LOGIC|MCU|PULL|PU)\w*")
_SIGNAL_NAME = re.compile(r"PWM|DIM|STB|FAIL|FAULT|ERR|REF|(?<![A-Z])(EN|ON|BLON)(?![A-Z])")


@dataclass(frozen=True)
class Rails:
    """How the board is fed. Nets have the netlist's names, and a voltage is None where no net's name gives it."""

    input_volts: float | None
    supply_volts: float | None
    is_self_fed: bool  # the IC's supply comes from VIN
    hosts: dict[str, float | None]  # rails for pull-ups and dividers
    strapped: list[str]  # the control pins whose level the board sets


def find_rails(graph: Graph, stage: Stage) -> Rails:
    part = graph.part
    vin = stage.nets[INPUT_RAIL]
    supply = graph.pins[part.supply]
    _bridge_the_input_protection(graph, vin)
    feed = graph.reach(supply, _FEED_OHMS, partial(_feed_ohms, graph), stops=graph.joined(vin))
    supply_nets = [net for net, ohms in feed.items() if ohms <= LOW_OHMS]
    board_rails = [vin, stage.nets[OUTPUT_RAIL], supply, graph.pins.get(part.regulator or "", supply)]
    hosts = _host_rails(graph, board_rails, supply_nets)
    # Through a resistor of some size, VIN only starts a supply that has a connector of its own.
    from_vin = min(feed.get(net, math.inf) for net in graph.joined(vin))
    has_a_connector = any(graph.has(net, "connector") for net in supply_nets)
    is_self_fed = from_vin <= (LOW_OHMS if has_a_connector else _FEED_OHMS)
    all_rails = board_rails + hosts + [net for net in supply_nets if _is_rail_name(net)]
    controls = [name for name, pin in part.pins.items() if pin.kind == "control"]
    return Rails(
        input_volts=_named_volts(graph.near(vin)),
        supply_volts=_named_volts(supply_nets),
        is_self_fed=is_self_fed,
        hosts={net: markings.named_volts(net) for net in hosts},
        strapped=[pin for pin in controls if _is_strapped(graph, pin, all_rails)],
    )


def _named_volts(nets: list[str]) -> float | None:
    return next(filter(None, map(markings.named_volts, nets)), None)


def _bridge_the_input_protection(graph: Graph, vin: str) -> None:
    """Make a link of a diode or a FET against reversed leads, since it conducts whenever the board runs."""
    if _is_an_input(graph, vin):
        return
    for net in graph.near(vin):
        for device in graph.on(net):
            inputs = [far for far in device.beyond(net) if _is_an_input(graph, far)]
            if device.kind in ("diode", "transistor") and inputs:
                far = max(inputs, key=lambda far: (markings.named_volts(far) or 0.0, graph.bulk(far)))
                graph.add(replace(device, kind="link", nets=(far, net)))
                graph.notes.assumed.append(f"{device.label}, in series with the input, conducts with no drop.")
                return


def _is_an_input(graph: Graph, net: str) -> bool:
    return any(graph.has(near, "connector") for near in graph.near(net))


def _feed_ohms(graph: Graph, device: Device) -> float:
    return 0.0 if device.kind == "diode" else graph.ohms(device)


def _host_rails(graph: Graph, board_rails: list[str], supply_nets: list[str]) -> list[str]:
    """Nets that come from outside and only feed resistors: known by their names, or by pulling a flag up."""
    taken = set(supply_nets)
    for net in board_rails:
        taken.update(graph.near(net))
    outside: list[str] = []
    for device in graph.of_kind("connector", "test point", "other"):
        outside += device.nets
    for resistor in graph.of_kind("resistor"):
        outside += [net for net in resistor.nets if _is_rail_name(net)]
    rails: list[str] = []
    for net in sorted(dict.fromkeys(outside), key=lambda net: not _is_rail_name(net)):
        if net in taken or graph.is_ground(net):
            continue
        if _is_a_named_rail(graph, net, board_rails) or _pulls_a_flag_up(graph, net, [*board_rails, *rails]):
            rails.append(net)
            taken.update(graph.near(net))
    return rails


def _is_rail_name(net: str) -> bool:
    name = net.upper().rpartition("/")[2]
    return bool(_RAIL_NAME.fullmatch(name)) and not _SIGNAL_NAME.search(name)


def _is_a_named_rail(graph: Graph, net: str, board_rails: list[str]) -> bool:
    """Whether a net's name marks it as a rail of the host's.

    On an analog input, a name such as 1V2 is only that input's level. And the board may make a rail itself.
    """
    pins = [graph.part.pins[pin] for pin, on in graph.pins.items() if on in graph.joined(net)]
    if not _is_rail_name(net) or any(pin.kind != "control" or pin.high is None for pin in pins):
        return False
    return graph.has(net, "connector", "other") or set(board_rails).isdisjoint(graph.reach(net, stops=board_rails))


def _pulls_a_flag_up(graph: Graph, net: str, rails: list[str]) -> bool:
    """Whether a net pulls up a flag that has no other pull-up."""
    for pin, flag in graph.pins.items():
        if pin in graph.part.design.flags:
            reached = graph.reach(flag, stops=rails)
            if set(rails).isdisjoint(reached) and reached.get(net, 0.0) >= _PULL_UP_OHMS:
                return True
    return False


def _is_strapped(graph: Graph, pin: str, rails: list[str]) -> bool:
    """Whether the board sets a pin's level.

    It is tied or divided from a rail, or left to its pull-down, and nothing from outside leads to it.
    """
    net = graph.pins.get(pin)
    is_a_switch = graph.part.pins[pin].high is not None
    if net is None:
        return is_a_switch
    if not graph.on(net) and list(graph.pins.values()).count(net) == 1 and net != graph.ground:
        # A label on a bare pin stands for a wire from outside.
        return is_a_switch and MADE_UP_NET.fullmatch(net) is not None
    if set(graph.reach(net, LOW_OHMS)) & {*rails, graph.ground}:
        return True
    reached = graph.reach(net, cost=_passes, stops=rails)
    inner = [near for near in reached if near not in rails and not graph.is_ground(near)]
    if any(graph.has(near, "connector", "other", "transistor") for near in inner):
        return False
    is_pulled_up = bool(set(graph.reach(net, stops=rails)) & set(rails))
    return is_pulled_up or (is_a_switch and not any(graph.has(near, "test point") for near in inner))


def _passes(device: Device) -> float:
    return 0.0 if device.kind in ("resistor", "link", "jumper", "diode") else math.inf
