"""Draws a board file as a schematic, with its power stage and connectors, and exports that as each program would."""

import random
import re
import tomllib
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import pytest

from bdbench.reference_models import channels, load_board, load_part
from bdbench.reference_models.netlists.importing import import_netlist

BOARDS = Path(__file__).parents[3] / "reference_models" / "boards"
DIODE, FET, PNP = ("K", "A"), ("G", "D", "S"), ("B", "E", "C")


@dataclass
class Drawn:
    value: str
    nets: dict[str, str]  # by pin number
    library: str = ""
    pin_names: dict[str, str] = field(default_factory=dict)
    fields: dict[str, str | None] = field(default_factory=dict)


class Sheet(dict):
    """Symbols by designator."""

    def add(self, designator, value, *nets, library="", names=(), **fields):
        numbers = [str(number) for number in range(1, len(nets) + 1)]
        wired = {number: net for number, net in zip(numbers, nets, strict=True) if net}
        self[designator] = Drawn(value, wired, library, dict(zip(numbers, names, strict=False)), fields)

    def move(self, designator, old, new):
        """Takes a symbol's pins from one net to another."""
        nets = self[designator].nets
        nets.update({pin: new for pin, net in nets.items() if net == old})

    def rename(self, old, new):
        for designator in self:
            self.move(designator, old, new)

    def nets(self):
        nodes = {}
        for designator, symbol in self.items():
            for pin, net in symbol.nets.items():
                nodes.setdefault(net, []).append((designator, pin))
        return nodes

    def scrambled(self, seed):
        """With meaningless net names, in another order, and with each resistor and capacitor either way round."""
        chance = random.Random(seed)
        nets = list(self.nets())
        names = dict(zip(nets, (f"N{number}" for number in chance.sample(range(10_000), len(nets))), strict=True))
        sheet = Sheet()
        for designator in chance.sample(list(self), len(self)):
            symbol = self[designator]
            ends = [names[net] for net in symbol.nets.values()]
            if symbol.library in ("R", "C", "L", "Q_NMOS", "Q_PNP"):
                chance.shuffle(ends)
            pin_names = {} if symbol.library.startswith("Q_") else symbol.pin_names
            sheet[designator] = Drawn(
                symbol.value, dict(zip(symbol.nets, ends, strict=True)), symbol.library, pin_names
            )
        return sheet

    def export(self, style):
        return {"kicad5": _kicad5, "kicad9": _kicad9, "xml": _xml, "protel": _protel, "protel2": _protel2}[style](self)


def _quoted(text):
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _bare(text):
    return _quoted(text) if not text or set(text) & set(' ()"\\') else text


def _kicad5(sheet):
    lines = ["(export (version D)", '  (design (source board.sch) (tool "Eeschema 5.1.12"))', "  (components"]
    for designator, symbol in sheet.items():
        fields = "".join(f"(field (name {_bare(name)}) {_bare(text or 'DNP')})" for name, text in symbol.fields.items())
        lines.append(f"    (comp (ref {designator}) (value {_bare(symbol.value)}) (fields {fields})")
        lines.append(f"      (libsource (lib {designator}) (part {_bare(symbol.library)})))")
    lines.append("  )\n  (libparts")
    for designator, symbol in sheet.items():
        pins = "".join(f"(pin (num {pin}) (name {name}) (type passive))" for pin, name in symbol.pin_names.items())
        lines.append(f"    (libpart (lib {designator}) (part {_bare(symbol.library)}) (pins {pins}))")
    lines.append("  )\n  (nets")
    for code, (net, nodes) in enumerate(sheet.nets().items(), 1):
        lines.append(f"    (net (code {code}) (name {_bare(net)})")
        lines += [f"      (node (ref {designator}) (pin {pin}))" for designator, pin in nodes]
        lines[-1] += ")"
    return "\n".join(lines) + "))\n"


def _kicad9(sheet):
    lines = ['(export (version "E")', '  (design (source "board.kicad_sch") (tool "Eeschema 9.0.6"))', "  (components"]
    for designator, symbol in sheet.items():
        lines.append(f"    (comp (ref {_quoted(designator)})\n      (value {_quoted(symbol.value)})")
        lines.append(f'      (libsource (lib "Device") (part {_quoted(symbol.library)}) (description ""))')
        for name, text in symbol.fields.items():
            lines.append(
                f"      (property (name {_quoted(name)}){'' if text is None else f' (value {_quoted(text)})'})"
            )
        lines[-1] += ")"
    lines.append("  )\n  (nets")
    for code, (net, nodes) in enumerate(sheet.nets().items(), 1):
        lines.append(f'    (net (code "{code}") (name {_quoted(net)}) (class "Default")')
        for designator, pin in nodes:
            name = sheet[designator].pin_names.get(pin)
            function = f" (pinfunction {_quoted(name)})" if name else ""
            lines.append(f'      (node (ref {_quoted(designator)}) (pin "{pin}"){function} (pintype "passive"))')
        lines[-1] += ")"
    return "\n".join(lines) + "))\n"


def _xml(sheet):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<export version="E">', "<components>"]
    for designator, symbol in sheet.items():
        lines.append(f"<comp ref={quoteattr(designator)}><value>{escape(symbol.value)}</value>")
        lines.append(f'<libsource lib="Device" part={quoteattr(symbol.library)}/>')
        for name, text in symbol.fields.items():
            lines.append(f"<property name={quoteattr(name)}{'' if text is None else f' value={quoteattr(text)}'}/>")
        lines.append("</comp>")
    lines.append("</components><nets>")
    for code, (net, nodes) in enumerate(sheet.nets().items(), 1):
        lines.append(f'<net code="{code}" name={quoteattr(net)}>')
        for designator, pin in nodes:
            name = sheet[designator].pin_names.get(pin, "")
            lines.append(f'<node ref={quoteattr(designator)} pin="{pin}" pinfunction={quoteattr(name)}/>')
        lines.append("</net>")
    return "\n".join(lines) + "\n</nets></export>\n"


def _protel(sheet):
    lines = []
    for designator, symbol in sheet.items():
        lines += ["[", designator, "", symbol.value, "", "", "", "]"]
    for net, nodes in sheet.nets().items():
        lines += ["(", net, *(f"{designator}-{pin}" for designator, pin in nodes), ")"]
    return "\r\n".join(lines) + "\r\n"


def _protel2(sheet):
    lines = ["PROTEL NETLIST 2.0"]
    for designator, symbol in sheet.items():
        lines += ["[", "DESIGNATOR", designator, "FOOTPRINT", "", "PARTTYPE", symbol.value, "DESCRIPTION", ""]
        for name, text in symbol.fields.items():
            lines += [name, text or "yes"]
        lines += ["Part Field 1", "*", "LIBRARYFIELD1", "", "", "*", "]"]
    for net, nodes in sheet.nets().items():
        lines += ["(", net]
        for designator, pin in nodes:
            symbol = sheet[designator]
            lines.append(f"{designator}-{pin} {symbol.value}-{symbol.pin_names.get(pin, pin)} Passive   ")
        lines.append(")")
    return "\r\n".join(lines) + "\r\n"


def draw(part_name, board_path=None):
    """Every net has the board file's name."""
    part = load_part(part_name)
    board = tomllib.loads(Path(board_path or BOARDS / f"{part.name}.toml").read_text(encoding="utf-8"))
    sheet = Sheet()
    for name, entry in channels.for_all(board["components"], part.channels).items():
        marking = " ".join(entry[key].replace(" ", "") for key in ("value", "tolerance", "rating") if key in entry)
        if name[0] in "RC":
            sheet.add(name, marking, *entry["between"], library=name[0])
        else:
            sheet.add(name, entry["value"], *entry["between"][::-1], library="D_Zener" * (name[0] == "Z"), names=DIODE)
    on_the_board = set(sheet.nets())
    pins = {str(pin.number): "GND" if pin.kind == "ground" else name for name, pin in part.pins.items()}
    sheet["U1"] = Drawn(f"{part.name}-GE2", pins, part.name, {str(pin.number): name for name, pin in part.pins.items()})
    switched = [name for name, pin in part.pins.items() if pin.high is not None and name not in on_the_board]
    sheet.add("J1", "HOST", "GND", *dict.fromkeys([*board["operating"], *switched]), library="Conn_01x16")
    strings = [string["between"] for string in channels.for_all(board["strings"], part.channels).values()]
    sheet.add("J2", "PANEL", strings[0][0], *(cathode for _, cathode in strings), library="Conn_01x08")
    _draw_the_stage(
        sheet, part, board["stage"], load_board(part, board_path).schematic, [cathode for _, cathode in strings]
    )
    return sheet


def _draw_the_stage(sheet, part, stage, schematic, cathodes):
    sense, gates = schematic.sense_nets, schematic.gate_nets
    if part.controller == "resonant_bridge":
        sheet.add("T2", "Gate drive", "N1", "N2", "GH", "MID", "GL", "GND", library="Transformer_1P_2S")
        sheet.add("Q1", "STF13N60M2", "GH", "VIN", "MID", library="Q_NMOS", names=FET)
        sheet.add("Q2", "STF13N60M2", "GL", "MID", "GND", library="Q_NMOS", names=FET)
        sheet.add("C90", stage["capacitance"], "MID", "TANK", library="C")
        sheet.add("L1", stage["inductance"], "TANK", "PRI", library="L")
        sheet.add("T1", "EFD25", "PRI", "GND", "SECA", "SECB", library="Transformer_1P_1S")
        for number, ends in enumerate((("VOUT", "SECA"), ("VOUT", "SECB"), ("SECA", "GND"), ("SECB", "GND")), 91):
            sheet.add(f"D{number}", "ES2D", *ends, library="D", names=DIODE)
        return
    is_buck = part.controller == "dual_mode_buck"
    gate = next(gates[pin] for pin in ("GATE", "N", "OUT") if pin in part.pins)
    sheet.add("Q1", "RD3P100SN", gate, "SW", sense["CS"], library="Q_NMOS", names=FET)
    sheet.add("L1", stage["inductance"], "VOUT" if is_buck else "VIN", "SW", library="L")
    sheet.add("D91", "RB058L150", "VIN" if is_buck else "VOUT", "SW", library="D_Schottky", names=DIODE)
    if is_buck:
        sheet.add("C90", "22p 630V", "SW", "COUPLED", library="C")
        sheet.add("R90", "490k", "COUPLED", "ZT", library="R")
    if part.controller == "dimming_boost":
        sheet.add("Q2", "RD3P100SN", gates["DIMOUT"], "LED_K", sense["ISENSE"], library="Q_NMOS", names=FET)
    if part.controller == "pnp_boost":
        for cathode in cathodes:
            n = cathode[-1]
            sheet.add(f"Q1{n}", "2SAR574", f"BS{n}", cathode, sense[f"CL{n}"], library="Q_PNP", names=PNP)


def read_design(path):
    """A line is `designator | value | library | each pin's net`. `~x` is a net with no label, and `-` no net.

    `D1..9` is a chain of LEDs, from the first net to the second.
    """
    sheet = Sheet()
    for line in path.read_text(encoding="utf-8").splitlines()[1:]:
        designator, value, library, wiring = line.split(" | ")
        nets = [net.strip("-") and net for net in wiring.split()]
        names = DIODE if library in ("D", "D_Schottky", "D_Zener", "LED") else ()
        if chain := re.fullmatch(r"(\D+)(\d+)\.\.(\d+)", designator):
            leds = [f"{chain[1]}{number}" for number in range(int(chain[2]), int(chain[3]) + 1)]
            ends = [nets[0], *(f"~{led}" for led in leds[:-1]), nets[1]]
            for led, (anode, cathode) in zip(leds, pairwise(ends), strict=True):
                sheet.add(led, value, cathode, anode, library=library, names=names)
        else:
            sheet.add(designator, value, *nets, library=library, names=names)
    for net, nodes in sheet.nets().items():
        if net.startswith("~"):
            sheet.rename(net, "Net-({}-Pad{})".format(*nodes[0]))
    return sheet


@pytest.fixture
def design():
    return lambda name: read_design(Path(__file__).parent / "designs" / f"{name}.txt")


@pytest.fixture(name="draw")
def draw_fixture():
    return draw


@pytest.fixture
def imported(tmp_path):
    """Imports a sheet. Gives the board as the bench reads it, and the notes."""

    def run(sheet, style="kicad9", bom=None, **options):
        netlist = tmp_path / "board.net"
        netlist.write_bytes(sheet.export(style).encode())
        if bom:
            (tmp_path / "bom.csv").write_text(bom, encoding="utf-8")
        result = import_netlist(netlist, tmp_path / "bom.csv" if bom else None, **options)
        (tmp_path / "board.toml").write_text(result.text, encoding="utf-8")
        return load_board(result.part, tmp_path / "board.toml"), result.notes

    return run
