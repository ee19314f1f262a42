"""A scope's automatic measurements, made on the points of its screen."""

import numpy as np
from numpy.typing import NDArray

ITEMS = (
    *("VMAX", "VMIN", "VPP", "VTOP", "VBASe", "VAMP", "VAVG", "VRMS"),
    *("PERiod", "FREQuency", "RTIMe", "FTIMe", "PWIDth", "NWIDth", "PDUTy", "NDUTy"),
)


def measure(item: str, volts: NDArray[np.float64], interval: float) -> float | None:
    """One item by its short name, or None if the trace does not show it. A duty is a fraction."""
    if not len(volts):
        return None
    most = volts.max()
    least = volts.min()
    middle = (most + least) / 2
    top = np.median(volts[volts >= middle])
    base = np.median(volts[volts <= middle])
    values = {"VMAX": most, "VMIN": least, "VPP": most - least, "VTOP": top, "VBAS": base, "VAMP": top - base}
    values |= {"VAVG": volts.mean(), "VRMS": np.sqrt(np.mean(volts**2))}
    # Noise alone spans only a few codes, and has no edges.
    codes = np.unique(volts)
    if len(codes) > 1 and most - least > 5 * np.diff(codes).min():
        values |= _timing((volts - base) / (top - base), interval)
    return float(values[item]) if item in values else None


def _timing(shares: NDArray[np.float64], interval: float) -> dict[str, float]:
    """The items of time, from a trace that is scaled from 0 at its base to 1 at its top.

    An edge runs from the last point beyond 10 % or 90 % to the first beyond the other.
    """
    settled = np.flatnonzero((shares <= 0.1) | (shares >= 0.9))
    high = shares[settled] >= 0.9
    turns = np.flatnonzero(high[1:] != high[:-1])
    starts = interval * settled[turns]
    ends = interval * settled[turns + 1]
    rising = high[turns + 1]
    middles = (starts + ends) / 2
    values: dict[str, float] = {}
    for edge in range(min(len(turns), 2)):
        values["RTIM" if rising[edge] else "FTIM"] = ends[edge] - starts[edge]
        if edge + 1 < len(turns):
            values["PWID" if rising[edge] else "NWID"] = middles[edge + 1] - middles[edge]
    if len(turns) > 2:
        period = middles[2] - middles[0]
        values |= {"PER": period, "FREQ": 1 / period, "PDUT": values["PWID"] / period, "NDUT": values["NWID"] / period}
    return values
