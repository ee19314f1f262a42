"""Designs sound boards from the datasheets' application equations. It imports nothing of the product that it tests."""

from random import Random

from designer import current_sink_boost, dimming_boost, dual_mode_buck, pnp_boost, resonant_bridge
from designer.drawing import Drawing
from designer.layout import Layout
from designer.rewrites import rewrite

__all__ = ["PARTS", "Layout", "design", "rewrite"]

PARTS = {
    "BD9397EFV": current_sink_boost.design,
    "BD94062F": dual_mode_buck.design,
    "BD94121F": resonant_bridge.design,
    "BD9421F": pnp_boost.design,
    "BD9489F": dimming_boost.design,
}


def design(part: str, seed: int) -> Layout:
    random = Random(f"{part}/{seed}")
    drawing = Drawing(Layout(part, f"Generated board {seed}"), random)
    PARTS[part](drawing)
    return rewrite(drawing.board, random, times=random.choice((0, 4, 12)))
