"""Finds what each LED string ends on, which channels are in use, and any LEDs that are drawn."""

import math
from typing import NamedTuple

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.netlists.devices import Device, labels
from bdbench.reference_models.netlists.graph import LOW_OHMS, Graph
from bdbench.reference_models.netlists.stage import BY_HAND, Stage

_CATHODE = "LED_K"


class Lead(NamedTuple):
    """Where a string is attached. `leds` are those drawn, and `in_series` how many of them lie end to end."""

    anode: str
    cathode: str
    leds: list[Device]
    in_series: int


def on_a_dimming_fet(graph: Graph, stage: Stage) -> None:
    fets = _take_pass_transistors(graph, stage, "ISENSE", "DIMOUT", _CATHODE)
    if not fets:
        raise graph.error(
            "no dimming FET was found: a transistor under the string, whose source has a sense resistor to ground and "
            "leads to ISENSE. A board without one cannot be modelled"
        )
    stage.strings[1] = (OUTPUT_RAIL, _CATHODE)
    graph.notes.taken["Dimming FET"] = labels(fets)


def on_pnps(graph: Graph, stage: Stage) -> None:
    pnps = []
    for channel in _channels(graph):
        emitter = f"{_CATHODE}{channel}"
        found = _take_pass_transistors(graph, stage, f"CL{channel}", f"BS{channel}", emitter)
        if found:
            stage.strings[channel] = (OUTPUT_RAIL, emitter)
            pnps += found
    if not pnps:
        raise graph.error(
            f"no PNP was found: a transistor with its base on a BS pin, and its collector on a CL pin. {BY_HAND}"
        )
    graph.notes.taken["PNPs"] = labels(pnps)


def on_sinks(graph: Graph, stage: Stage) -> None:
    """Find the strings that end on the IC's own current sinks.

    Where no string's end is drawn at all, as on wire pads, each channel that could work is taken to have one.
    """
    sinks = {channel: graph.pins.get(f"LED{channel}", graph.ground) for channel in _channels(graph)}
    usable = [channel for channel, net in sinks.items() if graph.near(net) and graph.sense_nets(f"S{channel}")]
    if not usable:
        raise graph.error(f"no string was found: an LED pin that is wired, with a resistor on its S pin. {BY_HAND}")
    used = [channel for channel in usable if _end(graph, sinks[channel])]
    if not used:
        graph.notes.assumed.append("No LED pin leads to LEDs or a connector, so each with a sense resistor is in use.")
    for channel in used or usable:
        stage.strings[channel] = (OUTPUT_RAIL, f"LED{channel}")


def from_the_input(graph: Graph, stage: Stage) -> None:
    stage.strings[1] = (INPUT_RAIL, OUTPUT_RAIL)


def on_a_resistor(graph: Graph, stage: Stage) -> None:
    nets = graph.sense_nets("IS")
    if not nets:
        raise graph.error(f"no sense resistor was found under the string, from which IS is fed. {BY_HAND}")
    # The current enters where the string does, or else at the top of the resistors.
    stage.nets[_CATHODE] = max(nets, key=lambda net: (_has_leds(graph, net), graph.reach(net)[graph.ground]))
    stage.strings[1] = (OUTPUT_RAIL, _CATHODE)


def _channels(graph: Graph) -> range:
    return range(1, graph.part.channels + 1)


def _take_pass_transistors(graph: Graph, stage: Stage, sense_pin: str, drive_pin: str, top: str) -> list[Device]:
    """Take out what passes a string's current to its sense resistor: one transistor, or several side by side."""
    drive = graph.reach(graph.pins.get(drive_pin, graph.ground))
    for sensed in graph.sense_nets(sense_pin):
        for first in graph.transistors(sensed):
            others = first.beyond(*graph.joined(sensed), graph.ground)
            if len(others) != 2:
                continue
            _, upper = sorted(others, key=lambda net: (drive.get(net, math.inf), bool(_end(graph, net))))
            lower = first.beyond(*others)[0]
            abreast = [transistor for transistor in graph.transistors(sensed) if upper in transistor.nets]
            for transistor in abreast:
                stage.gates += transistor.beyond(upper, lower)
            stage.nets[top] = upper
            stage.sense[sense_pin] = lower
            graph.remove(abreast)
            return abreast
    return []


def _has_leds(graph: Graph, net: str) -> bool:
    return graph.has(net, "connector", "led") or any(_may_be_an_led(graph, device) for device in graph.on(net))


def _may_be_an_led(graph: Graph, device: Device) -> bool:
    """Whether it is an LED. One that is drawn as a plain diode is known by being one of a chain."""
    if device.kind != "diode":
        return device.kind == "led"
    return any(_joins_two_diodes(graph, net) for net in device.nets)


def _joins_two_diodes(graph: Graph, net: str) -> bool:
    return [device.kind for device in graph.on(net)] == ["diode", "diode"]


def _end(graph: Graph, net: str) -> str | None:
    """The nearest net at which a string could be attached."""
    return next((near for near in graph.near(net) if _has_leds(graph, near)), None)


def take_string(graph: Graph, anode: str, cathode: str) -> Lead:
    """Take out the string between these two nets of the stage, or as near to them as small resistors allow."""
    top = graph.near(anode) or [anode]
    bottom = graph.near(cathode) or [cathode]

    def count(device: Device) -> float:
        if _may_be_an_led(graph, device):
            return 1.0
        return 0.0 if graph.ohms(device) <= LOW_OHMS else math.inf

    # From below, and no further than the anode: beyond it are the other strings.
    depths = graph.reach(cathode, cost=count, stops=top)
    chain = [net for net in depths if net not in top and net != graph.ground]
    reached = [net for net in top if net in depths]
    leds = [device for device in graph.on(*chain) if count(device) == 1.0]
    if not reached or not leds:
        return Lead(_end(graph, anode) or anode, _end(graph, cathode) or cathode, [], 0)
    ends: set[str] = set()
    for led in leds:
        ends.update(led.nets)
    inside = [net for net in chain if net not in bottom]
    graph.remove(leds)
    graph.leave_out(graph.on(*inside), "within a string")
    return Lead(
        anode=next((net for net in top if net in ends), anode),
        cathode=next((net for net in bottom if net in ends), cathode),
        leds=leds,
        in_series=round(min(depths[net] for net in reached)),
    )
