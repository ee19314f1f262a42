"""Drivers for lab instruments, and a wire-level emulator of each. PyVISA is imported only by `open_link`."""

from bdbench.instruments.catalogue import CARDS, MODELS, Model, find_model, recognise
from bdbench.instruments.clocks import VirtualClock, WallClock
from bdbench.instruments.emulators.server import serve
from bdbench.instruments.links import EmulatorLink, Link, Wire, open_link
from bdbench.instruments.replay import ReplayLink
from bdbench.instruments.roles import (
    Edge,
    Generator,
    Identity,
    Instrument,
    InstrumentError,
    Load,
    Meter,
    Output,
    OverRangeError,
    Sample,
    Scope,
    SourceMeter,
    Supply,
    Switch,
    Trace,
    UnsupportedError,
)
from bdbench.instruments.standin import stand_in

__all__ = [
    "CARDS",
    "MODELS",
    "Edge",
    "EmulatorLink",
    "Generator",
    "Identity",
    "Instrument",
    "InstrumentError",
    "Link",
    "Load",
    "Meter",
    "Model",
    "Output",
    "OverRangeError",
    "ReplayLink",
    "Sample",
    "Scope",
    "SourceMeter",
    "Supply",
    "Switch",
    "Trace",
    "UnsupportedError",
    "VirtualClock",
    "WallClock",
    "Wire",
    "find_model",
    "open_link",
    "recognise",
    "serve",
    "stand_in",
]
