"""Measures one point after another, and judges each value by the limits or compares it with the model."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from bdbench.bench.execution.holding import refuse_unsound, unused_id
from bdbench.bench.execution.prerequisites import Prerequisites
from bdbench.bench.execution.sequencer import Attempt, BenchFault, attempts, omission
from bdbench.bench.execution.session import Session
from bdbench.bench.execution.verdicts import COVERAGE, judge, without_a_value
from bdbench.bench.sweeps.grid import Grid
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.window import Window
from bdbench.reports.record import Measurement, Omission
from bdbench.reports.sweeps.store import Value
from bdbench.testplans.characterization.axes import Axes, Point
from bdbench.testplans.characterization.conditions import at_supply
from bdbench.testplans.characterization.quantities import UNLIMITED, Quantity, Readings, approach
from bdbench.testplans.checks import Check
from bdbench.testplans.derive import derive_plan
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import BoardError, IncapableError, StimulusError
from bdbench.testplans.steps import Outcome, Step
from bdbench.testplans.waveforms import ClippedError, Reading

Found = Outcome | BoardError | ClippedError | IncapableError  # or why there is no outcome
_WITHOUT_OUTCOME = (BoardError, ClippedError, IncapableError)


class Stepper:
    """Measures the points of one board at one temperature. The session's part is the part at that temperature."""

    def __init__(self, session: Session, grid: Grid, settling: float) -> None:
        self._session = session
        self._grid = grid
        self._settling = settling
        self._axes = Axes(session.job.part, session.job.board)
        self._running: Readings | None = None

    def measure(self, values: dict[str, float]) -> list[Value]:
        """Measures one point. Raises what the bench raises when it fails, and the point is then not to be kept."""
        grid = self._grid
        point = Point(self._axes, grid.mode, values)
        found = self._read(point)
        if grid.checks:
            found += self._run_steps(point)
            self._running = None
        if all(value in grid.printed[name] for name, value in values.items()):
            return [self._judged(check, outcome) for check, outcome in found]
        return [_compared(check, outcome) for check, outcome in found]

    def _read(self, point: Point) -> list[tuple[Check, Found]]:
        """Reads the sweep's quantities at a point.

        The board runs on along the last axis. What then looks wrong may be an old latch, so it is tried afresh.
        """
        last = self._running
        self._running = None
        slow = self._grid.order[:-1]
        if last and any(last.point.values[name] != point.values[name] for name in slow):
            last = None
        checks = [quantity.check(name, point) for name, quantity in self._grid.quantities.items()]
        if not checks:
            return []
        readings = None
        try:
            refuse_unsound(self._session, point.mode)
            readings = approach(self._session.dut, point, last, self._settling)
        except _WITHOUT_OUTCOME as error:
            found: list[tuple[Check, Found]] = [(check, error) for check in checks]
        else:
            outcomes = [_attempt(quantity, readings) for quantity in self._grid.quantities.values()]
            found = list(zip(checks, outcomes, strict=True))
        if all(_compared(check, outcome).verdict in ("INSIDE", "") for check, outcome in found):
            self._running = readings
        elif last:
            return self._read(point)
        return found

    def _run_steps(self, point: Point) -> Iterator[tuple[Check, Found]]:
        """Runs the plan's steps that the sweep asks for, as they are at the point's VCC."""
        wanted = {check.id for check in self._grid.checks}
        part = self._session.job.part
        board = self._session.job.board
        if "vcc" in point.values:
            part, board = at_supply(part, board, point.values["vcc"])
        dut = Dut(self._session.dut.fixture, Predictor(part, board))
        here = Prerequisites()  # what is outside its window at this point may be inside at the next
        for step in derive_plan(part, board).steps:
            left = step.ids & wanted
            if not left:
                continue
            for check, attempt in self._attempts(step, dut, here):
                if isinstance(attempt, BenchFault):
                    raise attempt
                if check.id in left:
                    here.note(check.id, _compared(check, attempt).verdict == "INSIDE")
                    left.remove(check.id)
                    yield check, attempt
                if not left:
                    break

    def _attempts(self, step: Step, dut: Dut, here: Prerequisites) -> Iterable[tuple[Check, Attempt]]:
        try:
            refuse_unsound(self._session, step.mode, step.proofs)
            self._session.prerequisites.require((), step.proofs)
            here.require(step.relies_on)
        except IncapableError as refusal:
            return [(check, refusal) for check in step.checks]
        return attempts(step, dut)

    def _judged(self, check: Check, found: Found) -> Value:
        """Judges a value as any run would, and so puts it into the run's record too."""
        compared = _compared(check, found)
        if check.limit is UNLIMITED:
            return compared
        named = replace(check, id=unused_id(self._session, check.id))
        result: Measurement | Omission
        try:
            if isinstance(found, IncapableError):
                raise found
            result = judge(named, found) if isinstance(found, Outcome) else without_a_value(named, "FAIL", str(found))
        except IncapableError as error:
            if isinstance(found, Outcome):  # too coarse to judge, but still a point of the curve
                return replace(compared, note=str(error))
            result = omission(named, str(error))
        self._session.checks[named.id] = named
        self._session.keep(result)
        verdict = result.verdict if isinstance(result, Measurement) else compared.verdict
        return replace(compared, verdict=verdict, limit_source=check.limit.source)


def _attempt(quantity: Quantity, readings: Readings) -> Found:
    try:
        outcome = quantity.read(readings)
    except _WITHOUT_OUTCOME as error:
        return error
    return outcome if isinstance(outcome, Outcome) else Outcome(outcome)


def _compared(check: Check, found: Found) -> Value:
    """Compares a value with the model. It is outside only if it is so by more than its uncertainty."""
    limit = check.limit
    value = Value(measurement=check.id, verdict="OUTSIDE", limit_source="model")
    if limit is UNLIMITED:
        value = replace(value, limit_source="")
    elif isinstance(limit, Window):
        low = limit.low if math.isfinite(limit.low) else None
        high = limit.high if math.isfinite(limit.high) else None
        value = replace(value, low=low, expected=limit.expected, high=high)
    if not isinstance(found, Outcome):
        return replace(value, verdict="NOT RUN" if isinstance(found, IncapableError) else "OUTSIDE", note=str(found))
    if isinstance(limit, Window):
        assert isinstance(found.result, Reading)
        number = float(found.result.value)
        uncertainty = float(COVERAGE * found.result.bound)
        if not math.isfinite(number + uncertainty):
            raise StimulusError(f"{check.id}: the reading is not a number")
        value = replace(value, value=number, uncertainty=uncertainty)
        inside = limit.low - uncertainty <= number <= limit.high + uncertainty
    else:
        value = replace(value, observed=str(found.result))
        inside = found.result == limit.wanted
    if limit is UNLIMITED:
        return replace(value, verdict="")
    return replace(value, verdict="INSIDE" if inside else "OUTSIDE")
