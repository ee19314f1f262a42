"""Reads the netlists of KiCad 5 to 9. The s-expression and the XML export hold the same tree."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bdbench.reference_models.netlists.netlist import Netlist, Node, Symbol, connect, field_name, is_blank, tidy
from bdbench.reference_models.reading.files import InputError

_TOKEN = re.compile(r'\(\s*(?P<tag>[^\s()"]*)|(?P<end>\))|"(?P<quoted>(?:[^"\\]|\\.)*+)"|(?P<bare>[^\s()]+)', re.S)
_ESCAPE = re.compile(r"\\(.)", re.S)
_DEEPEST = 30
_EMPTY = ("", "~")

_PinNames = Mapping[tuple[str, str], Mapping[str, str]]  # by library and symbol, then by pin


def read_kicad(path: Path, text: str) -> Netlist:
    export = _from_xml(path, text) if text.lstrip().startswith("<") else _from_brackets(path, text)
    if export.tag != "export":
        raise InputError(f"{path}: is not a KiCad netlist; in the schematic editor, use File > Export > Netlist")
    pin_names = _library_pins(export)
    symbols = (_symbol(comp, pin_names) for comp in export.iterfind("components/comp"))
    title_block = export.find("design/sheet/title_block")
    return Netlist(
        path,
        "KiCad",
        connect(path, symbols, _nodes(export)),
        cathode_pin="1",
        title=_text(title_block, "title"),
        revision=_text(title_block, "rev"),
    )


def _from_xml(path: Path, text: str) -> Element:
    if "<!DOCTYPE" in text:  # its entities could swell without bound
        raise InputError(f"{path}: is not a KiCad netlist, since it has a DOCTYPE")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is damaged XML: {error}; export it again") from error


def _from_brackets(path: Path, text: str) -> Element:
    top = Element("")
    stack = [top]
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "tag":
            stack.append(ElementTree.SubElement(stack[-1], token["tag"]))
        elif token.lastgroup == "end":
            stack.pop()
        elif token.lastgroup == "quoted":
            stack[-1].text = _ESCAPE.sub(lambda escape: " " if escape[1] in "nrt" else escape[1], token["quoted"])
        else:
            stack[-1].text = f"{stack[-1].text or ''} {token['bare']}"[:1000]
        if not 0 < len(stack) < _DEEPEST or len(top) > 1:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{path}: line {line}: its brackets do not pair up; export it again")
    if len(stack) > 1:
        raise InputError(f"{path}: ends inside a bracket, so it was cut short or a quote is not closed")
    return top[0]


def _text(element: Element | None, name: str) -> str:
    """The text of an attribute or a child. XML has as an attribute much that the s-expression has as a child."""
    text = "" if element is None else tidy(element.get(name) or element.findtext(name) or "")
    return "" if text in _EMPTY else text


def _library_pins(export: Element) -> _PinNames:
    """The pins' names in each library symbol. KiCad 5 gives them only there."""
    names = {}
    for libpart in export.iterfind("libparts/libpart"):
        pins = {_text(pin, "num"): _text(pin, "name") for pin in libpart.iterfind("pins/pin")}
        aliases = [tidy(alias.text or "") for alias in libpart.iterfind("aliases/alias")]
        for name in (_text(libpart, "part"), *aliases):
            names[_text(libpart, "lib"), name] = pins
    return names


def _symbol(comp: Element, pin_names: _PinNames) -> Symbol:
    source = comp.find("libsource")
    fields = {"description": _text(comp, "description") or _text(source, "description")}
    for entry in comp.iterfind("property"):
        is_flag = entry.get("value") is None and entry.find("value") is None  # as "dnp" is
        fields[field_name(_text(entry, "name"))] = "yes" if is_flag else _text(entry, "value")
    for entry in comp.iterfind("fields/field"):
        name = field_name(_text(entry, "name"))
        fields[name] = fields.get(name) or tidy(entry.text or "")
    return Symbol(
        designator=_text(comp, "ref"),
        value=_text(comp, "value"),
        footprint=_text(comp, "footprint"),
        library=_text(source, "part"),
        fields={name: text for name, text in fields.items() if not is_blank(text)},
        pin_names=pin_names.get((_text(source, "lib"), _text(source, "part")), {}),
    )


def _nodes(export: Element) -> Iterator[Node]:
    names = set()
    for number, net in enumerate(export.iterfind("nets/net"), 1):
        name = _text(net, "name")
        if not name or name in names:
            name = f"Net-({number})"
        names.add(name)
        for node in net.iterfind("node"):
            pin = _text(node, "pin")
            yield Node(name, _text(node, "ref"), pin, _text(node, "pinfunction").removesuffix(f"_{pin}"))
