"""The circuit around the IC, as a graph in which to look for paths. Nets still have the netlist's names."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from bdbench.reference_models.netlists import markings
from bdbench.reference_models.netlists.devices import DIODES, MODELLED, UNITS, Device, Kind, devices_of
from bdbench.reference_models.netlists.netlist import MADE_UP_NET, Netlist, Symbol
from bdbench.reference_models.netlists.notes import Notes
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError

LOW_OHMS = 100.0  # no sense resistor, and nothing in series with a rail, is larger
_OPEN_JUMPER = r"open|jumper_no"
_CLOSED_JUMPER = r"bridged|closed|jumper_nc"

_Cost = Callable[[Device], float]


class Graph:
    """The devices, and the nets that join them.

    What has been recognised is taken out, so that what remains at the end is the board file's components.
    """

    def __init__(self, netlist: Netlist, part: Part, ic: Symbol, pins: Mapping[str, str], notes: Notes) -> None:
        self.netlist = netlist
        self.part = part
        self.ic = ic
        self.notes = notes
        grounds = [net for pin, net in pins.items() if part.pins[pin].kind == "ground"]
        if not grounds:
            raise self.error(f"the ground pin of {ic.designator} is not connected")
        self.ground = grounds[0]
        self.pins = {pin: net for pin, net in pins.items() if part.pins[pin].kind not in ("ground", "unused")}
        self.devices: dict[str, Device] = {}
        self._on: defaultdict[str, dict[str, Device]] = defaultdict(dict)
        self._values: dict[str, float] = {}
        self._add_symbols()
        self.merge_with_ground(grounds)
        self._settle_jumpers()

    def _add_symbols(self) -> None:
        uses: Counter[str] = Counter()
        for symbol in self.netlist.symbols:
            uses.update(symbol.nets.values())
        wired = {net for net, count in uses.items() if count > 1 or not MADE_UP_NET.fullmatch(net)}
        for symbol in self.netlist.symbols:
            if symbol is self.ic:
                continue
            for device in devices_of(symbol, wired, self.netlist.cathode_pin):
                if device.kind in ("connector", "test point"):  # fitted or not, its pads are a way in
                    self.add(device)
                elif not markings.is_fitted(symbol):
                    self.notes.left_out[symbol.designator] = "not fitted"
                elif device.kind != "hardware":
                    self.add(device)

    def _settle_jumpers(self) -> None:
        for jumper in self.of_kind("jumper"):
            if jumper.says(_CLOSED_JUMPER):
                continue
            if jumper.says(_OPEN_JUMPER):
                self.leave_out([jumper], "drawn open")
            elif self.ground in jumper.nets:
                self.leave_out([jumper], "a jumper to ground, assumed open")
            else:
                self.notes.assumed.append(f"The jumper {jumper.name} is closed.")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.netlist.path}: {cause}")

    def add(self, device: Device) -> None:
        """Add a device, in place of any of that name."""
        self.remove([device])
        self.devices[device.name] = device
        for net in device.nets:
            self._on[net][device.name] = device
        if device.kind in UNITS:
            with suppress(ValueError):  # reported only if the device is needed
                self._values[device.name] = markings.marking(device.symbol, UNITS[device.kind]).value

    def remove(self, devices: Iterable[Device]) -> None:
        for device in list(devices):
            present = self.devices.pop(device.name, None)
            if present:
                for net in present.nets:
                    self._on[net].pop(device.name, None)

    def leave_out(self, devices: Iterable[Device], reason: str) -> None:
        for device in list(devices):
            self.notes.left_out[device.name] = reason
            self.remove([device])

    def leave_out_with_tails(self, devices: Iterable[Device], reason: str, held: Collection[str]) -> None:
        """Leave devices out, with whatever then hangs by one end, unless that end is held."""
        waiting = list(devices)
        while waiting:
            device = waiting.pop()
            self.leave_out([device], reason)
            for net in device.beyond(self.ground, *held):
                waiting += self.dangling(net)

    def dangling(self, net: str) -> list[Device]:
        """The two-ended device that is alone on a net, if there is one."""
        devices = self.on(net)
        return devices if len(devices) == 1 and devices[0].kind in MODELLED else []

    def merge_with_ground(self, nets: Collection[str]) -> None:
        def merged(net: str) -> str:
            return self.ground if net in nets else net

        for device in self.on(*nets):
            ends = dict.fromkeys(map(merged, device.nets))
            self.add(replace(device, nets=tuple(ends)))
        self.pins = {pin: merged(net) for pin, net in self.pins.items()}

    def value(self, device: Device) -> float | None:
        """Ohms, farads or henries. A fuse, a bead or a jumper has 0 Ω."""
        return 0.0 if device.kind in ("link", "jumper") else self._values.get(device.name)

    def of_kind(self, *kinds: Kind) -> list[Device]:
        return [device for device in self.devices.values() if device.kind in kinds]

    def on(self, *nets: str) -> list[Device]:
        found: dict[str, Device] = {}
        for net in nets:
            found |= self._on[net]
        return list(found.values())

    def at(self, net: str, *kinds: Kind) -> list[Device]:
        """The devices of these kinds on a net, or on one that is linked to it."""
        return [device for device in self.on(*self.joined(net)) if device.kind in kinds]

    def transistors(self, net: str) -> list[Device]:
        """The transistors on a net, or on one that is linked to it. Any package on three nets may be one."""
        return [device for device in self.at(net, "transistor", "other") if len(device.nets) == 3]

    def learn_polarity(self, rectifier: Device, cathode: str) -> None:
        """Turn the diodes whose pins have no names, if the stage's rectifier shows that they are the wrong way round.

        Libraries differ on which pin is the cathode.
        """
        if rectifier.by_custom and rectifier.nets[1] != cathode:
            for diode in self.of_kind(*DIODES):
                if diode.by_custom:
                    self.add(replace(diode, nets=diode.nets[::-1]))

    def ohms(self, device: Device) -> float:
        """A device's resistance, or infinity for what is no resistor."""
        ohms = self.value(device) if device.kind in ("resistor", "link", "jumper") else None
        return math.inf if ohms is None else ohms

    def reach(
        self,
        net: str,
        most: float = math.inf,
        cost: _Cost | None = None,
        stops: Collection[str] = (),
    ) -> dict[str, float]:
        """The nets that resistors lead to, nearest first, with their ohms. No path crosses ground or a stop."""
        reached: dict[str, float] = {}
        waiting = [(0.0, net)]
        while waiting:
            so_far, here = heapq.heappop(waiting)
            if here in reached:
                continue
            reached[here] = so_far
            if here == self.ground or (here in stops and here != net):
                continue
            for device in self.on(here):
                total = so_far + (cost or self.ohms)(device)
                if total <= most and math.isfinite(total):
                    for there in device.beyond(here):
                        heapq.heappush(waiting, (total, there))
        return reached

    def joined(self, net: str) -> list[str]:
        """The net, and those that 0 Ω links make one with it."""
        return list(self.reach(net, 0.0))

    def is_ground(self, net: str) -> bool:
        return self.ground in self.joined(net)

    def near(self, net: str) -> list[str]:
        """The net, and those beyond a fuse or a small resistor, short of ground."""
        return [near for near in self.reach(net, LOW_OHMS) if not self.is_ground(near)]

    def has(self, net: str, *kinds: Kind) -> bool:
        return any(device.kind in kinds for device in self.on(net))

    def bulk(self, net: str) -> float:
        """The farads on a net. Of several nets, the rail is the one with the most."""
        return sum(self.value(capacitor) or 0.0 for capacitor in self.at(net, "capacitor"))

    def sense_nets(self, pin: str) -> list[str]:
        """The nets that lead to this pin and have a sense resistor to ground, nearest first."""
        if pin not in self.pins:
            return []
        nets = self.reach(self.pins[pin])
        return [net for net in nets if self.reach(net, LOW_OHMS).get(self.ground)]
