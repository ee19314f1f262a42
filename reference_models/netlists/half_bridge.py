"""Finds an LLC half-bridge by its shape: two switches, a tank, a transformer and a rectifier."""

import math
from itertools import combinations

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.devices import Device, labels
from bdbench.reference_models.netlists.graph import LOW_OHMS, Graph
from bdbench.reference_models.netlists.stage import BY_HAND, SWITCHED, Stage


def take_half_bridge(graph: Graph, stage: Stage) -> None:
    stage.shape = "half-bridge"
    vout, transformer = _rectified(graph)
    switches, middle = _bridge(graph, transformer)
    high, low = sorted(switches, key=lambda switch: _is_low_side(graph, switch, middle))
    vin = _power_net(graph, high, middle)
    back = _power_net(graph, low, middle)
    rails = [*graph.joined(vin), *graph.reach(back, LOW_OHMS), graph.ground]
    windings = transformer.beyond(*rails, *graph.joined(vout))
    rectifiers = [device for device in graph.on(*windings) if _rectifies(graph, device, vout)]
    primary = [net for net in windings if not set(graph.on(net)) & set(rectifiers)]
    tank = _tank(graph, transformer, middle, primary, rails)
    stage.drawn = _figures(graph, transformer, tank)
    feeding = [diode for diode in rectifiers if vout in diode.nets and len(diode.nets) == 2]
    if feeding:
        graph.learn_polarity(feeding[0], vout)
    stage.nets = {INPUT_RAIL: vin, OUTPUT_RAIL: vout}
    stage.gates += low.beyond(middle, back)
    graph.notes.taken["Stage"] = (
        f"a half-bridge: switches {high.label} and {low.label}, tank {labels(tank)}, "
        f"transformer {transformer.label}, rectifier {labels(rectifiers)}"
    )
    graph.remove([high, low, transformer, *tank, *rectifiers])
    switched = graph.on(*graph.joined(middle), *windings)
    graph.leave_out_with_tails(switched, SWITCHED, [*graph.pins.values(), vin, vout])
    _join_the_grounds(graph, vin, back)


def _rectifies(graph: Graph, device: Device, vout: str) -> bool:
    """Whether it is a diode, or a bridge of four, on a winding that feeds the output."""
    if device.kind not in ("diode", "other"):
        return False
    output = set(graph.joined(vout))
    windings = device.beyond(graph.ground, *output)
    return any(output & set(neighbour.nets) for neighbour in graph.on(*windings) if neighbour.kind == device.kind)


def _rectified(graph: Graph) -> tuple[str, Device]:
    """The net from which VS is divided, and the transformer that feeds it through a diode or a centre tap."""
    sensed = graph.reach(graph.pins["VS"]) if "VS" in graph.pins else {}
    rails = [net for net in sensed if not graph.is_ground(net)]
    for net in sorted(rails, key=graph.bulk, reverse=True):
        feeds = [*graph.joined(net)]
        for diode in graph.at(net, "diode", "other"):
            feeds += diode.beyond(graph.ground)
        for device in graph.on(*feeds):
            if device.kind == "transformer":
                return net, device
    raise graph.error(
        f"no output was found: a transformer with a rectifier, from which a divider leads to VS. {BY_HAND}"
    )


def _bridge(graph: Graph, transformer: Device) -> tuple[tuple[Device, Device], str]:
    """Two transistors, and the net between them that drives the transformer through the tank."""

    def hops(device: Device) -> float:
        return 1.0 if device.kind in ("inductor", "capacitor", "link") or not graph.ohms(device) else math.inf

    found = []
    for winding in transformer.beyond(graph.ground):
        for net, distance in graph.reach(winding, 4.0, hops).items():
            if graph.is_ground(net):
                continue
            for first, second in combinations(graph.transistors(net), 2):
                if set(first.nets) & set(second.nets) == {net}:
                    found.append((distance, (first, second), net))
    if not found:
        raise graph.error(
            f"no half-bridge was found: two transistors in series, whose middle drives {transformer.name}. {BY_HAND}"
        )
    _, switches, middle = min(found, key=lambda candidate: candidate[0])
    return switches, middle


def _power_net(graph: Graph, switch: Device, middle: str) -> str:
    """Of a switch's other two nets, the one that is not its gate."""

    def weight(net: str) -> tuple[bool, bool, bool, float]:
        is_gate = "G" in _pin_names(switch, net)
        return not is_gate, net == graph.ground, bool(graph.at(net, "connector")), _bulk_near(graph, net)

    return max(switch.beyond(middle), key=weight)


def _bulk_near(graph: Graph, net: str) -> float:
    """The most farads on a net, or beyond a sense resistor, which is less than any gate's."""
    return max(map(graph.bulk, graph.reach(net, 2.0)))


def _pin_names(device: Device, net: str) -> list[str]:
    pins = [pin for pin, on in device.symbol.nets.items() if on == net]
    return [(device.symbol.pin_names.get(pin) or pin).upper() for pin in pins]


def _is_low_side(graph: Graph, switch: Device, middle: str) -> tuple[bool, ...]:
    """The signs that a switch is the low-side one, strongest first."""
    net = _power_net(graph, switch, middle)
    near = graph.reach(net, LOW_OHMS)
    gate = switch.beyond(middle, net)[0]
    return (
        graph.ground in near,
        "S" in _pin_names(switch, net),
        any(markings.is_ground_name(name) for name in near),
        any(gate in device.nets for device in graph.on(net)),
        markings.named_volts(net) is None,
    )


def _tank(graph: Graph, transformer: Device, middle: str, primary: list[str], rails: list[str]) -> list[Device]:
    """The inductors and capacitors in series with the primary: ahead of it, or from its far end to the rails."""

    def hops(device: Device) -> float:
        is_across = set(device.nets) <= set(transformer.nets)
        in_series = device.kind in ("inductor", "capacitor", "link") or graph.ohms(device) == 0
        return 1.0 if in_series and not is_across and not set(device.nets) & set(rails) else math.inf

    ahead = graph.reach(middle, cost=hops)
    tank = [device for device in graph.on(*ahead) if hops(device) == 1.0]
    for far_end in primary:
        if far_end not in ahead:
            behind = graph.on(*graph.reach(far_end, cost=hops))
            tank += [device for device in behind if hops(device) == 1.0 or device.kind == "capacitor"]
    return [device for device in dict.fromkeys(tank) if device.kind in ("inductor", "capacitor")]


def _figures(graph: Graph, transformer: Device, tank: list[Device]) -> dict[str, float]:
    """The [stage] figures of the transformer and the tank. A capacitor to each rail makes two in parallel."""
    figures = markings.winding_figures(transformer.symbol)
    for kind, key in (("inductor", "inductance"), ("capacitor", "capacitance")):
        values = [graph.value(device) or 0.0 for device in tank if device.kind == kind]
        if values and all(values):
            figures[key] = sum(values)
    return figures


def _join_the_grounds(graph: Graph, vin: str, back: str) -> None:
    near = graph.reach(back, LOW_OHMS)
    if graph.ground not in near:
        primary = max(near, key=graph.bulk)
        graph.merge_with_ground([primary])
        graph.notes.warnings.append(
            f"The bridge returns to {primary}, which is isolated from the IC's ground. The board file has one ground, "
            f"so join the two in the fixture, and feed {vin} only from an isolated supply, never from the mains."
        )
