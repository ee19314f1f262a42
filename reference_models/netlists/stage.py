"""What is known of a netlist's power stage."""

from dataclasses import dataclass, field

BY_HAND = "Check that they are fitted and wired, or write the board file by hand"
SWITCHED = "on a switching node, which the averaged stage does not have"


@dataclass
class Stage:
    """The power stage as it was found.

    `nets` gives the netlist's net for each of the board file's, and `strings` each channel's two by those.
    """

    shape: str = ""
    nets: dict[str, str] = field(default_factory=dict)
    strings: dict[int, tuple[str, str]] = field(default_factory=dict)
    sense: dict[str, str] = field(default_factory=dict)  # by pin: the net at which the current enters its network
    gates: list[str] = field(default_factory=list)
    drawn: dict[str, float] = field(default_factory=dict)  # the keys of [stage] that the netlist gives
    zt_ohms: float = 0.0  # from the drain to ZT
