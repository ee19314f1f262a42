"""Gives each net and component its name in the board file."""

import re
from collections.abc import Iterable, Mapping

from bdbench.reference_models import channels
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.netlists.graph import Graph
from bdbench.reference_models.netlists.netlist import MADE_UP_NET
from bdbench.reference_models.netlists.stage import Stage

_PIN_RANK = ("supply", "regulator", "output", "sense", "control")


class Names:
    """Makes names that are unique in any letter case, and plain enough for a command line: `--fault R1.open`."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {name.upper() for name in taken}

    def make(self, text: str) -> str:
        stem = re.sub(r"(?<=\d)\.(\d)V", r"V\1", text)  # 3.3V
        stem = re.sub(r"(?<=[A-Za-z])-$", "_N", stem)
        stem = re.sub(r"(?<=[A-Za-z])\+$", "_P", stem)
        stem = "_".join(re.findall(r"[^\W_]+", stem))[:40] or "N"
        name = stem
        count = 1
        while name.upper() in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name.upper())
        return name


class NetNames:
    """The board file's name for each net.

    A pin's or the stage's net has its fixed name. Any other keeps the last part of its own: /Boost/SNS is SNS.
    """

    def __init__(self, graph: Graph, stage: Stage, host_rails: Iterable[str]) -> None:
        part = graph.part
        fixed = channels.for_all([*part.design.nets, *part.design.signals], part.channels)
        self._free = Names([GROUND, INPUT_RAIL, OUTPUT_RAIL, *part.pins, *fixed])
        self._names = {graph.ground: GROUND}
        self.wires: list[tuple[str, str]] = []  # two fixed names that are one net
        for rail in host_rails:
            self._name_freely(rail)
        pins = sorted(graph.pins, key=lambda pin: _PIN_RANK.index(part.pins[pin].kind))
        self._fix(stage.nets)
        self._fix({pin: graph.pins[pin] for pin in pins})

    def _fix(self, nets: Mapping[str, str]) -> None:
        for name, net in nets.items():
            if self._names.setdefault(net, name) != name:
                self.wires.append((self._names[net], name))

    def _name_freely(self, net: str) -> None:
        """Name a net after its name in the netlist, unless it has a name already."""
        if net in self._names:
            return
        text = net.rpartition("/")[2]
        made_up = MADE_UP_NET.fullmatch(net)
        if made_up:
            text = "N_" + made_up[made_up.lastindex or 0].replace("Pad", "")
        self._names[net] = self._free.make(text)

    def __getitem__(self, net: str) -> str:
        self._name_freely(net)
        return self._names[net]
