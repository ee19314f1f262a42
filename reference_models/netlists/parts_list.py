"""Turns what is left of the graph, once the stage is out of it, into the board file's components."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from bdbench.reference_models.board_file import MOST_COMPONENTS
from bdbench.reference_models.diode_types import SCHOTTKY_DROP, SCHOTTKY_TYPES, SILICON_DROP, zener_volts
from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.devices import DIODES, MODELLED, UNITS, Device
from bdbench.reference_models.netlists.graph import Graph
from bdbench.reference_models.netlists.notes import in_order, listed, spelt
from bdbench.reference_models.network import Kind

_LED_DROP = 1.9  # volts, at the small currents around a pin
_SCHOTTKY = f"schottky|^({SCHOTTKY_TYPES})"
_POTENTIOMETER = r"pot(\b|_|entiometer)|trim"


@dataclass(frozen=True)
class Entry:
    """A line of [components]. `rating` is in volts for a capacitor, and otherwise in watts."""

    name: str
    kind: Kind
    between: tuple[str, str]
    value: float
    tolerance: float | None = None  # in per cent
    rating: float | None = None
    remark: str = ""
    assumed: bool = False


def refuse_missing_values(graph: Graph, devices: list[Device]) -> None:
    faults = {}
    for device in devices:
        if device.kind in ("resistor", "capacitor") and graph.value(device) is None:
            try:
                markings.marking(device.symbol, UNITS[device.kind])
            except ValueError as error:
                faults[device.name] = str(error)
    if faults:
        names = sorted(faults, key=in_order)
        causes = "; ".join(f"{name}: {faults[name]}" for name in names[:3])
        more = f"; and likewise {listed(names[3:])}" if names[3:] else ""
        raise graph.error(f"{causes}{more}. Correct the schematic, or give the values with --bom FILE")


def take_links(graph: Graph) -> list[str]:
    """Take out the jumpers that a board file calls links, and return their pins.

    Such a jumper is all there is on its pin, so opening it parts the pin from the board.
    """
    links = []
    for pin, net in graph.pins.items():
        soldered = [device for device in graph.on(net) if device.kind != "test point"]
        is_alone = list(graph.pins.values()).count(net) == 1
        kinds = [device.kind for device in soldered]
        if not is_alone or kinds != ["jumper"] or len(soldered[0].nets) != 2:
            continue
        beyond = soldered[0].beyond(net)[0]
        if graph.part.pins[pin].kind != "control" and beyond != graph.ground and beyond not in graph.pins.values():
            graph.leave_out(soldered, "a jumper on a pin, which is under links")
            graph.pins[pin] = beyond
            links.append(pin)
    return links


def list_components(graph: Graph, named: Collection[str], ends: Collection[str]) -> list[Entry]:
    """The board file's components.

    `named` are the nets of the pins, the rails and the stage. At `ends`, something outside the list is attached.
    """
    _split_potentiometers(graph)
    _leave_out_the_unconnected(graph, named)
    _leave_out_the_unmodelled(graph)
    _leave_out_the_dangling(graph, {*named, *ends, graph.ground})
    devices = sorted(graph.of_kind(*MODELLED), key=lambda device: in_order(device.name))
    if len(devices) > MOST_COMPONENTS:
        raise graph.error(f"has {len(devices)} components around the IC, and the limit is {MOST_COMPONENTS}")
    refuse_missing_values(graph, devices)
    return [_entry(graph, device) for device in devices]


def _split_potentiometers(graph: Graph) -> None:
    for device in graph.of_kind("resistor", "other"):
        pins = device.symbol.nets
        ohms = markings.drawn_value(device.symbol, "Ω") if set(pins) == set("123") else None
        if ohms and device.says(_POTENTIOMETER):
            graph.remove([device])
            half = replace(device.symbol, value=spelt(ohms / 2, "Ω"), bom={}, fields={})
            for letter, end in (("A", "1"), ("B", "3")):
                if pins[end] != pins["2"]:
                    graph.add(Device(device.name + letter, "resistor", (pins[end], pins["2"]), half))
            graph.notes.warnings.append(
                f"The potentiometer {device.name} is entered at its middle. Enter its two halves as it is set."
            )


def _leave_out_the_unconnected(graph: Graph, named: Collection[str]) -> None:
    def passes(device: Device) -> float:
        return 0.0 if device.kind in MODELLED else math.inf

    nets: set[str] = {graph.ground}
    for net in named:
        if net not in nets:
            nets.update(graph.reach(net, cost=passes))
    for device in graph.of_kind(*MODELLED, "transistor", "transformer", "suppressor", "other"):
        if len(device.nets) < 2:
            graph.leave_out([device], "has both ends on one net, or an end on none")
        elif not nets.intersection(device.beyond(graph.ground)):
            graph.leave_out([device], "in another circuit, which shares only ground with the IC's")


def _leave_out_the_unmodelled(graph: Graph) -> None:
    supply = graph.part.supply
    graph.leave_out(graph.of_kind("suppressor"), "a surge suppressor, which conducts nothing on a sound board")
    for device in graph.of_kind("transistor", "transformer", "other", *DIODES):
        advice = "If it loads or drives them, enter resistors in its place, or a net's volts under [operating]"
        if device.kind == "zener" and len(device.nets) == 2:
            if _zener_volts(device):
                continue
            advice = "Its voltage is not known: enter it by hand, or give it a value such as 5V1"
        elif device.kind in DIODES and len(device.nets) == 2:
            continue
        elif set(device.nets) & set(graph.near(graph.pins[supply])):
            advice = f"If it makes {supply}, enter those volts under [operating], and see that it can be back-driven"
        nets = listed(device.beyond(graph.ground)[:8])
        graph.notes.warnings.append(f"{device.label}, on {nets}, cannot be modelled and is left out. {advice}.")
        graph.leave_out([device], "cannot be modelled")


def _leave_out_the_dangling(graph: Graph, held: set[str]) -> None:
    """Leave out what hangs by one end, such as a resistor to a part that is not fitted."""
    for device in graph.of_kind(*MODELLED):
        for net in device.beyond(*held):
            graph.leave_out_with_tails(graph.dangling(net), "leads only to what is left out", held)


def _entry(graph: Graph, device: Device) -> Entry:
    first, second = sorted(device.nets, key=lambda net: net == graph.ground)
    between = first, second
    if device.kind in ("link", "jumper"):
        return Entry(device.name, "resistor", between, 0.0, remark=f"{device.drawn or 'A link'}, taken as a wire")
    if device.kind in DIODES:
        return _diode(graph, device)
    kind: Kind = "resistor" if device.kind == "resistor" else "capacitor"
    marked = markings.marking(device.symbol, UNITS[device.kind])
    drawn = markings.drawn_value(device.symbol, UNITS[device.kind])
    if drawn is not None and not math.isclose(drawn, marked.value):
        graph.notes.warnings.append(
            f"{device.name} is {device.symbol.value} in the netlist and {device.drawn} in the BOM, which was followed."
        )
    if device.says(r"thermistor|\b[NP]TC"):
        graph.notes.assumed.append(f"The thermistor {device.name} stays at its marked value.")
    rating = marked.ratings.get("W" if kind == "resistor" else "V")
    return Entry(device.name, kind, between, marked.value, marked.ratings.get("%"), rating)


def _diode(graph: Graph, diode: Device) -> Entry:
    anode, cathode = diode.nets
    if diode.by_custom and graph.is_ground(cathode) and diode.kind != "led":  # a clamp, or it would short its net
        anode, cathode = cathode, anode
    if diode.by_custom and not graph.is_ground(anode):
        graph.notes.assumed.append(f"{diode.name} has its anode on {anode}: its pins have no names.")
    if diode.kind == "zener":
        return Entry(diode.name, "zener", (anode, cathode), _zener_volts(diode) or 0.0, remark=diode.drawn)
    return Entry(diode.name, "diode", (anode, cathode), _forward_drop(diode), remark=diode.drawn, assumed=True)


def _forward_drop(diode: Device) -> float:
    if diode.kind == "led":
        return _LED_DROP
    return SCHOTTKY_DROP if diode.says(_SCHOTTKY) else SILICON_DROP


def _zener_volts(zener: Device) -> float | None:
    """The voltage in the first of its texts that gives one."""
    for text in markings.texts(zener.symbol):
        volts = zener_volts(text) or markings.named_volts(text.replace("/", " "))
        if volts:
            return volts
    return None
