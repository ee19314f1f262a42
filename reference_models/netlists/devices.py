"""Tells what each symbol is: a resistor, a diode, a transistor, a connector, a fuse."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.netlist import Symbol
from bdbench.reference_models.netlists.notes import listed

Kind = Literal[
    "resistor", "capacitor", "inductor", "diode", "zener", "led", "transistor", "transformer",
    "link", "jumper", "connector", "test point", "suppressor", "hardware", "other",
]  # fmt: skip
UNITS: dict[Kind, str] = {"resistor": "Ω", "capacitor": "F", "inductor": "H"}
DIODES: tuple[Kind, ...] = ("diode", "zener", "led")
MODELLED: tuple[Kind, ...] = ("resistor", "capacitor", "link", "jumper", *DIODES)  # as components

_ONLY_VOLTS = r"^[123]?\d(V\d?|\.\d ?V)([ /][\d.]+m?W)?$"  # a rectifier would give its amps too
# For each kind: the letters of its designators, and what a library, a footprint or a description calls it.
_SIGNS: dict[Kind, tuple[str, str]] = {
    "test point": ("TP|PT|TST", r"test[ _]?(point|pad)"),
    "hardware": ("H|MH|MK|FID|FD|HS|LOGO", r"mounting|fiducial|heat[ _]?sink|logo"),
    "jumper": ("JP|SJ|JMP|JPR|LK", r"jumper|solder[ _]?bridge"),
    "link": ("F|FU|FS|FB|BD|BEAD|NT|W|JW", r"fuse|ferrite[ _]?bead|bead|net[ _-]?tie|^BLM\d|@ ?100 ?MHz"),
    "connector": ("J|P|CN|CON|CONN|X|XS|XP|TB|PJ", r"conn(_|ector|\d|\b)|header|^HDR|terminal|socket|jack|^JST|molex"),
    "suppressor": ("TVS|MOV|ZNR", r"varistor|tvs|^SM[ABC]J\d|^P6KE|^1\.5KE|^P?ESD\d"),
    "transformer": ("TR|TX|TF|XFMR", r"transformer|^trans(_| |$)|xfmr"),
    "transistor": ("Q|VT|PQ", r"^Q_|mosfet|transistor|\b([NP]MOS|NPN|PNP)\b"),
    "zener": ("Z|ZD|DZ", r"zener|^(BZ[XTV]|[UEKT]DZ|MM[135S]Z|ZMM|1N47[2-6]\d|1N52[2-6]\d)|" + _ONLY_VOLTS),
    "led": ("LED|LD|DS|HL", r"^LED(?![ _]?driver)|:LED_"),
    "diode": ("D|CR|VD|PD", r"^D(_|$)|diode|schottky|rectifier|^(1N\d{3}|BA[STVW]\d|LL4148|MBR|SS\d\d)"),
    "inductor": ("L|PL", r"^L(_|$)|inductor|choke"),
    "capacitor": ("C|EC|CE|PC", r"^CP?1?(_|$)|^cap(\b|_|[CAP])|capacitor"),
    "resistor": ("R|PR", r"^R(_|$)|^res(\b|_|\d|C)|resistor|thermistor|potentiometer"),
    "other": ("U|IC|SW|K|Y|OC|ISO", r"opto"),
}
_BY_FIRST_LETTER: dict[str, Kind] = {"R": "resistor", "C": "capacitor", "L": "inductor", "D": "diode", "Z": "zener"}
_BY_FIRST_LETTER |= {"Q": "transistor", "M": "transistor", "T": "transformer", "J": "connector", "F": "link"}
# A designator says only so much: a D may be a Zener, and an L a bead.
_NARROWER: dict[Kind, tuple[Kind, ...]] = {
    "diode": ("suppressor", "zener", "led"),
    "zener": ("suppressor",),
    "inductor": ("link",),
    "resistor": ("suppressor",),
    "connector": ("jumper",),
    "jumper": ("connector",),
}
# Two diodes in a SOT-23, each as its anode's pin and its cathode's.
_DUAL_DIODES = {
    r"BAV99|BAT54S|BAS[47]0-04|MMBD7000": (("1", "3"), ("3", "2")),
    r"BAV70|BAT54C|BAS[47]0-05": (("1", "3"), ("2", "3")),
    r"BAW56|BAT54A|BAS[47]0-06": (("3", "1"), ("3", "2")),
}
_ANODE = ("A", "ANODE", "+")
_CATHODE = ("K", "C", "CATHODE", "-")


@dataclass(frozen=True)
class Device:
    """A symbol, or one element of it. A diode's `nets` are its anode's, then its cathode's."""

    name: str
    kind: Kind
    nets: tuple[str, ...]
    symbol: Symbol = field(compare=False)
    by_custom: bool = False  # only its pins' numbers tell a diode's ends apart

    @property
    def label(self) -> str:
        """As "Q1 (AO3400)"."""
        return f"{self.name} ({self.drawn})" if self.drawn else self.name

    @property
    def drawn(self) -> str:
        return next(iter(markings.texts(self.symbol)), "")

    def beyond(self, *nets: str) -> list[str]:
        """Its other nets."""
        return [net for net in self.nets if net not in nets]

    def says(self, pattern: str) -> bool:
        return _says(self.symbol, pattern)


def labels(devices: list[Device]) -> str:
    """The devices in words: with their values, unless there are many."""
    if len(devices) > 2:
        return listed(device.name for device in devices)
    return listed(device.label for device in devices) or "not drawn"


def devices_of(symbol: Symbol, wired: set[str], cathode_pin: str) -> Iterator[Device]:
    """The devices in one symbol.

    `wired` are the nets that join pins or have a label. A spare pin of a larger package is on none of them.
    """
    nets = tuple(dict.fromkeys(symbol.nets.values()))
    if len(nets) > 2:
        nets = tuple(net for net in nets if net in wired)
    device = Device(symbol.designator, _kind(symbol, len(nets)), nets, symbol)
    if device.kind in DIODES:
        yield from _diodes(device, cathode_pin)
    elif device.kind == "jumper" and len(nets) > 2 and device.says("bridged12") and {"1", "2"} <= set(symbol.nets):
        yield replace(device, nets=(symbol.nets["1"], symbol.nets["2"]))
    elif device.kind == "link" and len(nets) > 2 and device.says("tie"):
        for n in range(1, len(nets)):
            yield replace(device, name=f"{device.name}_{n}", nets=(nets[0], nets[n]))
    elif device.kind == "inductor" and len(nets) > 2:
        yield replace(device, kind="transformer")
    elif device.kind in (*UNITS, "link", "jumper") and len(nets) > 2:
        yield replace(device, kind="other")
    else:
        yield device


def _kind(symbol: Symbol, net_count: int) -> Kind:
    by_library = _named_in([symbol.library])
    kind = by_library or _by_designator(symbol) or _by_unit(symbol) or _named_in(_descriptions(symbol))
    kind = kind or _BY_FIRST_LETTER.get(symbol.designator[0].upper(), "other")
    if kind == "transformer" and net_count == 3:
        return "transistor"  # T1, as much of Europe writes it
    if kind in ("connector", "jumper") and _is_described_as(symbol, kind):  # a jumper may sit on a header
        return kind
    for narrower in _NARROWER.get(kind, ()):
        if _is_described_as(symbol, narrower):
            return narrower
    return kind


def _is_described_as(symbol: Symbol, kind: Kind) -> bool:
    _, pattern = _SIGNS[kind]
    return _says(symbol, pattern)


def _descriptions(symbol: Symbol) -> list[str]:
    return [*markings.texts(symbol), symbol.library, symbol.footprint, symbol.bom.get("footprint", "")]


def _says(symbol: Symbol, pattern: str) -> bool:
    return any(re.search(pattern, text, re.IGNORECASE) for text in _descriptions(symbol))


def _named_in(texts: list[str]) -> Kind | None:
    for kind, (_, pattern) in _SIGNS.items():
        if any(re.search(pattern, text, re.IGNORECASE) for text in texts):
            return kind
    return None


def _by_designator(symbol: Symbol) -> Kind | None:
    """The kind that a designator stands for, such as R12, R12A, or 2R12 on the second sheet."""
    for kind, (letters, _) in _SIGNS.items():
        if re.match(rf"\d*({letters})[$_]?\d", symbol.designator, re.IGNORECASE):
            return kind
    return None


def _by_unit(symbol: Symbol) -> Kind | None:
    written = markings.written_unit(symbol)
    return next((kind for kind, unit in UNITS.items() if unit == written), None)


def _diodes(device: Device, cathode_pin: str) -> Iterator[Device]:
    symbol = device.symbol
    for pattern, halves in _DUAL_DIODES.items():
        if device.says(pattern) and set(symbol.nets) <= set("123"):
            for letter, (anode, cathode) in zip("AB", halves, strict=True):
                if anode in symbol.nets and cathode in symbol.nets:
                    yield replace(device, name=device.name + letter, nets=(symbol.nets[anode], symbol.nets[cathode]))
            return
    if len(device.nets) == 2:
        yield _turned_forwards(device, cathode_pin)
    elif len(device.nets) == 3 and "2" in symbol.nets:  # a power rectifier, whose middle leg is both cathodes
        for letter, anode in zip("AB", device.beyond(symbol.nets["2"]), strict=False):
            yield replace(device, name=device.name + letter, nets=(anode, symbol.nets["2"]))
    else:
        yield device


def _turned_forwards(diode: Device, cathode_pin: str) -> Device:
    symbol = diode.symbol
    pins = {pin: net for pin, net in symbol.nets.items() if net in diode.nets}
    for pin, net in pins.items():
        names = {pin.upper(), symbol.pin_names.get(pin, "").upper()}
        if names.intersection(_ANODE):
            return replace(diode, nets=(net, *diode.beyond(net)))
        if names.intersection(_CATHODE):
            return replace(diode, nets=(*diode.beyond(net), net))
    if set(pins) == {"1", "3"}:  # one diode in a SOT-23
        return replace(diode, nets=(pins["1"], pins["3"]))
    cathode = pins.get(cathode_pin, diode.nets[1])
    return replace(diode, nets=(*diode.beyond(cathode), cathode), by_custom=True)
