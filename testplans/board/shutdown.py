"""What follows the fall of the enable pin."""

from collections.abc import Mapping

from bdbench.reference_models.fitting import regulator_fed
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.dut import USUAL, Dut, given
from bdbench.testplans.fixture import Level, Trigger
from bdbench.testplans.steps import Outcomes
from bdbench.testplans.waveforms import Waveforms


def start_unloaded(dut: Dut, conditions: Conditions = USUAL) -> None:
    """With no source on a pin that hangs from the regulator, which it would hold up as the IC shuts down."""
    board = dut.predictor.board
    pins = [pin for pin in regulator_fed(dut.part, board) if not (dut.stage_on and pin in board.operating)]
    dut.start(conditions + given(**dict.fromkeys(pins, "open")))


def disable(dut: Dut, spans: Mapping[str, tuple[float, float]], after: float, interval: float) -> Waveforms:
    """Takes the enable pin of a running IC low, and captures from that edge."""
    enable = dut.part.enable
    high = dut.part.level(enable, "high").value
    return dut.fixture.capture(
        {enable: (-0.5, high + 0.5), **spans},
        before=after / 10,
        after=after,
        interval=interval,
        trigger=Trigger(enable, high / 2, rising=False),
        stimulus=lambda: dut.fixture.drive(enable, Level(0.0)),
    )


def stops(gate: str, dut: Dut) -> Outcomes:
    dut.start()
    waveforms = disable(dut, {gate: dut.span(gate)}, 20 * dut.period, dut.period / 300)
    yield dut.state(waveforms, gate, 10 * dut.period, waveforms.stop)
