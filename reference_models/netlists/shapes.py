"""Finds the power stage that a controller works with."""

import math
from collections.abc import Callable
from dataclasses import replace

from bdbench.reference_models.netlists import converters, half_bridge, strings
from bdbench.reference_models.netlists.devices import Device
from bdbench.reference_models.netlists.graph import Graph
from bdbench.reference_models.netlists.stage import Stage

_Finder = Callable[[Graph, Stage], None]
# For each controller: its converter, and what its strings end on.
_SHAPES: dict[str, tuple[_Finder, _Finder]] = {
    "dimming_boost": (converters.take_boost, strings.on_a_dimming_fet),
    "pnp_boost": (converters.take_boost, strings.on_pnps),
    "current_sink_boost": (converters.take_boost, strings.on_sinks),
    "dual_mode_buck": (converters.take_buck, strings.from_the_input),
    "resonant_bridge": (half_bridge.take_half_bridge, strings.on_a_resistor),
}


def find_stage(graph: Graph) -> Stage:
    """Find the stage, and take its devices out of the graph."""
    controller = graph.part.controller
    if controller not in _SHAPES:
        raise graph.error(f"the stage of a {controller} cannot be imported; write the board file by hand")
    take_converter, take_channels = _SHAPES[controller]
    stage = Stage()
    take_converter(graph, stage)
    for inductor in graph.of_kind("inductor"):  # a filter's, which is a wire to the bench
        graph.add(replace(inductor, kind="link"))
    take_channels(graph, stage)
    _take_gate_drivers(graph)
    return stage


def _take_gate_drivers(graph: Graph) -> None:
    """Leave out a buffer, a turn-off transistor or a gate transformer: each only passes the stage's pulses on."""
    for pin, output in graph.part.outputs.items():
        if output.running == "switching" and pin in graph.pins:
            nets = [net for net in graph.reach(graph.pins[pin], 2.0, _hops) if net != graph.ground]
            drivers = [device for device in graph.on(*nets) if device.kind in ("transistor", "transformer")]
            graph.leave_out(drivers, "drives a gate, which the averaged stage takes from the IC's pin")


def _hops(device: Device) -> float:
    return 1.0 if device.kind in ("resistor", "capacitor", "link", "diode") else math.inf
