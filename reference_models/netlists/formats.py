"""Opens a netlist, and tells its format from how it starts."""

import re
from pathlib import Path

from bdbench.reference_models.netlists.kicad import read_kicad
from bdbench.reference_models.netlists.netlist import Netlist
from bdbench.reference_models.netlists.protel import HEADING, read_protel
from bdbench.reference_models.reading.files import InputError, decode, read_bytes

LARGEST = 10_000_000  # bytes


def read_netlist(path: Path) -> Netlist:
    text = decode(path, read_bytes(path, LARGEST), guess=True)
    start = text.lstrip()[:100]
    if re.match(r"<|\(\s*(export|kicad_)", start):
        return read_kicad(path, text)
    if re.match(r"\[\s*\n", start) or start.upper().startswith(HEADING):
        return read_protel(path, text)
    raise InputError(
        f"{path}: is not a netlist that can be read. From KiCad, export the format 'KiCad'; "
        "from Altium Designer or another program, 'Protel' or 'Protel2'"
    )
