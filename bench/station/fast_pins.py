"""What a station's leads do to the pins that switch, and to those that set a time."""

from bdbench.reference_models.board import Board
from bdbench.reference_models.formula import formula
from bdbench.reference_models.part import Part

DAMPING_OHMS = 100.0  # about a twisted pair's own impedance
_RT_FARADS = 300e-12  # assumed: no datasheet says what the amplifier behind RT is stable with
_TIMING_SHARE = 0.02  # of a timing capacitor: little beside its tolerance


def fast_pins(part: Part) -> list[str]:
    """Those that move within a switching period."""
    return [pin for pin in (*part.design.gates, "CS", "ZT") if pin in part.pins]


def most_capacitance(part: Part, board: Board) -> dict[str, float]:
    """The farads that leads, cards and probes may add to each pin that sets a time."""
    most = {"RT": _RT_FARADS} if "RT" in part.pins else {}
    timing = {f"C_{row.timer.capacitor}" for row in part.protections.values() if row.timer}
    for text in part.formulas.values():
        timing |= formula(text).names
    for pin in part.pins:
        term = board.schematic.term(f"C_{pin}")
        if term and f"C_{pin}" in timing and pin != part.regulator:
            most[pin] = _TIMING_SHARE * term.value
    return most
