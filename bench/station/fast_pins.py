"""What a station's leads do to the pins that switch, and to those that set a time."""

from bdbench.reference_models.part import Part

DAMPING_OHMS = 100.0  # about a twisted pair's own impedance


def fast_pins(part: Part) -> list[str]:
    """Those that move within a switching period."""
    return [pin for pin in (*part.design.gates, "CS", "ZT") if pin in part.pins]
