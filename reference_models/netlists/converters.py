"""Finds a boost or a low-side buck by its shape: a sensed switch, with an inductor and a diode on its drain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.devices import Device, labels
from bdbench.reference_models.netlists.graph import Graph
from bdbench.reference_models.netlists.stage import BY_HAND, SWITCHED, Stage


class _Cell(NamedTuple):
    """The switch, the diode and the inductor that meet at a drain."""

    switch: Device
    source: str
    drain: str
    diode: Device
    inductor: Device


def _cells(graph: Graph) -> Iterator[_Cell]:
    for sensed in graph.sense_nets("CS"):
        for switch in graph.transistors(sensed):
            for drain in switch.beyond(*graph.joined(sensed), graph.ground):
                cell = _cell_at(graph, switch, sensed, drain)
                if cell:
                    yield cell


def _cell_at(graph: Graph, switch: Device, sensed: str, drain: str) -> _Cell | None:
    node = graph.joined(drain)
    diodes = [diode for diode in graph.at(drain, "diode") if _leads_to_a_rail(graph, diode, node)]
    coils = graph.at(drain, "inductor", "transformer")
    inductors = [coil for coil in coils if _leads_to_a_rail(graph, coil, node)]
    if not diodes or not inductors:
        return None
    # A snubber's diode leads to a far smaller capacitor.
    diode = max(diodes, key=lambda diode: graph.bulk(diode.beyond(*node)[0]))
    source = next(net for net in graph.joined(sensed) if net in switch.nets)
    return _Cell(switch, source, drain, diode, inductors[0])


def _leads_to_a_rail(graph: Graph, device: Device, node: list[str]) -> bool:
    return any(not graph.is_ground(net) for net in device.beyond(*node))


def _take_cell(graph: Graph, stage: Stage) -> tuple[str, str]:
    """Take out the switch, the diode and the inductor. Return the nets beyond the inductor and the diode."""
    cell = next(_cells(graph), None)
    if cell is None:
        raise graph.error(
            f"no {stage.shape} stage was found: a transistor whose source has a sense resistor to ground and leads to "
            f"CS, with an inductor and a diode on its drain. {BY_HAND}"
        )
    node = graph.joined(cell.drain)
    cathode = cell.diode.beyond(*node)[0]
    switches = [switch for switch in graph.transistors(cell.drain) if cell.source in switch.nets]
    diodes = [diode for diode in graph.at(cell.drain, "diode") if cathode in diode.nets]
    inductors, far_end = _take_inductors(graph, stage, cell.inductor, node)
    graph.learn_polarity(cell.diode, cathode)
    stage.sense["CS"] = cell.source
    for switch in switches:
        stage.gates += switch.beyond(cell.source, *node)
    if "ZT" in graph.pins:
        stage.zt_ohms = _coupling_ohms(graph, cell.drain, [far_end, cathode])
    graph.notes.taken["Stage"] = (
        f"a {stage.shape}: inductor {labels(inductors)}, switch {labels(switches)}, diode {labels(diodes)}"
    )
    graph.remove([*switches, *diodes])
    graph.leave_out_with_tails(graph.on(*node), SWITCHED, [*graph.pins.values(), far_end, cathode, cell.source])
    return far_end, cathode


def _take_inductors(graph: Graph, stage: Stage, first: Device, node: list[str]) -> tuple[list[Device], str]:
    """Take out one inductor, or several side by side or end to end. Return them with the net at which they end."""
    far_end = max(first.beyond(*node, graph.ground), key=graph.bulk)  # another winding has little on it
    abreast = [device for device in graph.on(*node) if device.kind == first.kind and far_end in device.nets]
    graph.remove(abreast)
    in_line: list[Device] = []
    while True:
        onward = graph.on(far_end)
        if len(onward) != 1 or onward[0].kind != "inductor" or not onward[0].beyond(far_end):
            break
        in_line += onward
        far_end = onward[0].beyond(far_end)[0]
        graph.remove(onward)
    inductors = [*abreast, *in_line]
    try:
        marked = {inductor: markings.marking(inductor.symbol, "H") for inductor in inductors}
    except ValueError as error:
        graph.notes.warnings.append(f"{labels(inductors)}: {error}. Enter the inductance under [stage].")
        return inductors, far_end
    stage.drawn["inductance"] = 1 / sum(1 / marked[inductor].value for inductor in abreast)
    stage.drawn["inductance"] += sum(marked[inductor].value for inductor in in_line)
    if len(inductors) == 1 and "A" in marked[first].ratings:
        stage.drawn["current_rating"] = marked[first].ratings["A"]
    return inductors, far_end


def _coupling_ohms(graph: Graph, drain: str, rails: list[str]) -> float:
    """The ohms from the drain to ZT, as an edge sees them: it passes a capacitor as it does a wire."""

    def cost(device: Device) -> float:
        if set(device.nets) & set(rails):
            return math.inf
        return 0.0 if device.kind == "capacitor" else graph.ohms(device)

    return graph.reach(drain, cost=cost).get(graph.pins["ZT"], 0.0)


def take_boost(graph: Graph, stage: Stage) -> None:
    stage.shape = "boost"
    vin, vout = _take_cell(graph, stage)
    stage.nets = {INPUT_RAIL: vin, OUTPUT_RAIL: vout}
    output = set(graph.joined(vout))
    bypasses = [diode for diode in graph.at(vin, "diode") if output & set(diode.nets)]
    graph.leave_out(bypasses, "bypasses the stage at switch-on, which the stage's own diode does in the model")


def take_buck(graph: Graph, stage: Stage) -> None:
    stage.shape = "buck"
    vout, vin = _take_cell(graph, stage)
    stage.nets = {INPUT_RAIL: vin, OUTPUT_RAIL: vout}
