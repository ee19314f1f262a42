"""The station: its file, the building of one for a board, and the hook-up for the person who wires it."""

from bdbench.bench.station.building import build_station
from bdbench.bench.station.model import (
    HAND,
    Address,
    Bleeder,
    Divider,
    FixedResistor,
    Lid,
    Route,
    Station,
    StringRelays,
    Unit,
    by_hand,
)
from bdbench.bench.station.reading import SHIPPED, load_station, read_hardware, read_station, shipped_station

__all__ = [
    "HAND",
    "SHIPPED",
    "Address",
    "Bleeder",
    "Divider",
    "FixedResistor",
    "Lid",
    "Route",
    "Station",
    "StringRelays",
    "Unit",
    "build_station",
    "by_hand",
    "load_station",
    "read_hardware",
    "read_station",
    "shipped_station",
]
