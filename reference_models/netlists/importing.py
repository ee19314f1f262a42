"""The steps from a netlist to the text of a board file."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.assumptions import Assumer, sentences
from bdbench.reference_models.netlists.bom import with_bom
from bdbench.reference_models.netlists.chip import find_ic, pin_nets
from bdbench.reference_models.netlists.devices import labels
from bdbench.reference_models.netlists.draft import Draft, StringDraft
from bdbench.reference_models.netlists.formats import read_netlist
from bdbench.reference_models.netlists.graph import Graph
from bdbench.reference_models.netlists.names import Names, NetNames
from bdbench.reference_models.netlists.netlist import tidy
from bdbench.reference_models.netlists.notes import Notes, in_order, listed, spelt
from bdbench.reference_models.netlists.parts_list import Entry, list_components, refuse_missing_values, take_links
from bdbench.reference_models.netlists.rails import Rails, find_rails
from bdbench.reference_models.netlists.shapes import find_stage
from bdbench.reference_models.netlists.stage import Stage
from bdbench.reference_models.netlists.strings import Lead, take_string
from bdbench.reference_models.part import Part

_SERIES_COUNT = re.compile(r"(?:\bx|×) ?(\d{1,3})\b|\b(\d{1,3}) ?(?:x\b|×|S(?:\d+P)?\b|LEDs\b)", re.IGNORECASE)


@dataclass(frozen=True)
class Imported:
    part: Part
    text: str  # of the board file
    notes: Notes


def import_netlist(path: Path, bom: Path | None = None, part: Part | None = None, ic: str | None = None) -> Imported:
    """Make the text of a board file. `part` and `ic`, a designator, settle what the netlist leaves open."""
    notes = Notes()
    netlist = read_netlist(path)
    if bom:
        netlist = with_bom(netlist, bom, notes)
    part, symbol = find_ic(netlist, part, ic)
    notes.taken["IC"] = f"{symbol.designator}, a {part.name}"
    graph = Graph(netlist, part, symbol, pin_nets(netlist, part, symbol, notes), notes)
    signal_nets = [net for net in graph.pins.values() if net != graph.ground]
    refuse_missing_values(graph, graph.on(*signal_nets))
    links = take_links(graph)
    stage = find_stage(graph)
    fixed = stage.nets | graph.pins
    leads = {}
    for channel, (top, bottom) in stage.strings.items():
        leads[channel] = take_string(graph, fixed[top], fixed[bottom])
    rails = find_rails(graph, stage)
    names = NetNames(graph, stage, rails.hosts)
    components = _components(graph, stage, rails, leads, names)
    uses = _net_uses(components)
    hosts = [net for net in rails.hosts if names[net] in uses]
    host_rails = {names[net]: rails.hosts[net] for net in hosts}
    held = {names[net] for net in (*fixed.values(), *rails.hosts)} | set(fixed)
    origin = f"the {netlist.format} netlist {path.name}"
    if bom:
        origin += f" and the BOM {bom.name}"
    draft = Draft(
        origin=tidy(origin),
        name=netlist.title or tidy(path.stem),
        revision=netlist.revision,
        part=part.name,
        links=links,
        connectors=_loose_ends(uses, held),
        sense={pin: names[net] for pin, net in stage.sense.items() if names[net] != pin and names[net] in uses},
        components=components,
        strings={channel: _string(lead, stage.strings[channel], fixed, names) for channel, lead in leads.items()},
    )
    assumer = Assumer(part, draft, notes, path)
    assumer.fill_in(rails, host_rails, stage)
    notes.assumed[:0] = sentences(draft, assumer.example.part.name)
    _note_the_rails(graph, stage, assumer.design.board, hosts, names)
    _note_the_strings(graph, leads)
    return Imported(part, draft.text(notes), notes)


def _components(graph: Graph, stage: Stage, rails: Rails, leads: dict[int, Lead], names: NetNames) -> list[Entry]:
    named = [*stage.nets.values(), *graph.pins.values()]
    ends = [*stage.gates, *stage.sense.values(), *rails.hosts]
    for lead in leads.values():
        ends += [lead.anode, lead.cathode]
    designators = Names()
    entries = []
    for entry in list_components(graph, named, ends):
        first, second = entry.between
        entries.append(replace(entry, name=designators.make(entry.name), between=(names[first], names[second])))
    for net, pin in names.wires:
        name = designators.make(f"WIRE_{pin}")
        entries.append(Entry(name, "resistor", (net, pin), 0.0, remark="one net on the schematic"))
    return entries


def _net_uses(components: list[Entry]) -> Counter[str]:
    """How many components end on each net."""
    uses: Counter[str] = Counter()
    for entry in components:
        uses.update(entry.between)
    return uses


def _loose_ends(uses: Counter[str], held: set[str]) -> list[str]:
    loose = [net for net, count in uses.items() if count == 1 and net not in held]
    return sorted(loose, key=in_order)


def _string(lead: Lead, usual: tuple[str, str], fixed: dict[str, str], names: NetNames) -> StringDraft:
    """A string's ends, and what is drawn of it. One LED stands for a string, and its value may say of how many."""
    top, bottom = usual
    anode = top if lead.anode == fixed[top] else names[lead.anode]
    cathode = bottom if lead.cathode == fixed[bottom] else names[lead.cathode]
    if lead.in_series > 1:
        volts = markings.named_volts(lead.leds[0].drawn)
        return StringDraft((anode, cathode), lead.in_series, volts if volts and 1 < volts < 50 else None)
    count = _SERIES_COUNT.search(lead.leds[0].drawn) if lead.leds else None
    return StringDraft((anode, cathode), int(count[1] or count[2]) if count else 0)


def _note_the_rails(graph: Graph, stage: Stage, board: Board, hosts: list[str], names: NetNames) -> None:
    supply = graph.part.supply
    volts = {net: spelt(level, "V") for net, level in board.operating.items()}
    roles = [f"VIN is {stage.nets[INPUT_RAIL]} at {volts[INPUT_RAIL]}", f"VOUT is {stage.nets[OUTPUT_RAIL]}"]
    if supply in volts:
        roles.append(f"{supply} is {graph.pins[supply]} at {volts[supply]}")
    else:
        roles.append(f"{supply} is fed from VIN")
    roles.append(f"GND is {graph.ground}")
    roles += [f"the host gives {net} at {volts[names[net]]}" for net in hosts]
    graph.notes.taken["Rails"] = ", ".join(roles)
    strapped = board.strapped - {supply}
    if strapped:
        graph.notes.taken["Set by the board"] = listed(strapped)


def _note_the_strings(graph: Graph, leads: dict[int, Lead]) -> None:
    for channel, lead in leads.items():
        leds = f"{len(lead.leds)} LEDs" if len(lead.leds) > 1 else labels(lead.leds)
        drawn = f"through {leds}" if lead.leds else "not drawn"
        graph.notes.taken[f"String {channel}"] = f"from {lead.anode} to {lead.cathode}, {drawn}"
    unused = [str(channel) for channel in range(1, graph.part.channels + 1) if channel not in leads]
    if unused:
        graph.notes.taken["Unused channels"] = ", ".join(unused)
