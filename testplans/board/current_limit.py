"""The peak current in a boost's inductor, and the limit at which the IC cuts a pulse short."""

from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.testplans.board import lighting
from bdbench.testplans.board.board_mode import wired_rows
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.rows import RowPlan


def ripple_of(predict: Predictor, volts: float) -> float:
    """Of the inductor's current, from peak to peak, at that output."""
    stage, vin = predict.board.stage_values, predict.levels[INPUT_RAIL]
    vout = volts + stage["diode_drop"]
    return max(vout - vin, 0.0) * vin / (stage["inductance"] * vout * predict("frequency").expected)


def inductor_peak(predict: Predictor, volts: float, amps: float) -> float:
    """Typically, for that output, with the stage's own losses for its efficiency."""
    stage, vin = predict.board.stage_values, predict.levels[INPUT_RAIL]
    watts = (volts + stage["diode_drop"]) * amps
    mean = watts / max(vin - stage["resistance"] * watts / vin, vin / 2)
    ripple = ripple_of(predict, volts)
    return mean + ripple / 2 if mean > ripple / 2 else float((2 * mean * ripple) ** 0.5)


def current_limits(predict: Predictor) -> list[tuple[RowPlan, Window]]:
    """Each row that cuts a pulse short, with the peak current at which it does."""
    plans = wired_rows(predict, "CS", rising=True, action="pulse") if facts_of(predict.part).overload else []
    return [(plan, predict(f"(({plan.row.level}) - V_CS) / Rsense_CS")) for plan in plans]


def hits_the_current_limit(predict: Predictor, volts: float) -> bool:
    """Whether a boost may be unable to give the LED current of these levels, at that output."""
    for _, limit in current_limits(predict):
        if inductor_peak(predict, volts, lighting.total_current(predict).expected) > 0.95 * limit.low:
            return True
    return False
