"""What a broken inductor, switch or diode does in any stage."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bdbench.reference_models.circuit.port import GROUND, Port

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

_LEFT_OF_AN_INDUCTOR = 0.01  # assumed: the share that the tracks keep once it is shorted
_AVALANCHE = 1.2  # assumed: times its rating, where a FET breaks down
_DRAIN = "drain_peak"


def henries(model: Model) -> float:
    """The inductance as it is built."""
    drawn = model.board.stage_values["inductance"]
    return drawn * _LEFT_OF_AN_INDUCTOR if model.is_broken("inductor", "shorted") else drawn


def rate_the_drain(model: Model) -> None:
    """With the diode open, only the switch's own breakdown can empty the inductor. It does not last."""
    if model.is_broken("diode", "open"):
        volts = model.board.stage_values["voltage_rating"]
        model.circuit.node(_DRAIN)
        model.circuit.analog(lambda port: port.resistor(_DRAIN, GROUND, 1.0))
        model.ratings.across("power stage", _DRAIN, GROUND, -volts, volts, grace=1e-3)


def avalanche(model: Model, port: Port) -> None:
    """Takes the drain past its rating. It is for a stage that switches while its diode is open."""
    port.flow(GROUND, _DRAIN, _AVALANCHE * model.board.stage_values["voltage_rating"])
