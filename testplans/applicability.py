"""Fits a plan to a board: it leaves out what the design gives no way to do, and says why."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

from bdbench.reference_models.fitting import reads_alike
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.access import Access
from bdbench.testplans.checks import Exclusion
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Drive, Fixture, IncapableError, Level, Mode, NotApplicableError
from bdbench.testplans.steps import Outcomes, Step


def applicable(predictor: Predictor, steps: Sequence[Step]) -> tuple[list[Step], list[Exclusion]]:
    """The steps that apply, and the checks that do not. A step may still find out more as it runs."""
    access = Access(predictor)
    kept, left_out = [], dict[str, Exclusion]()
    for step in steps:
        reason = None if step.always else _obstacle(access, step)
        unproved = [name for name in step.proofs if name in left_out]
        if unproved and not reason:
            reason = f"It would be safe only after {unproved[0]}, which does not apply to this board"
        if reason:
            left_out |= {check.id: Exclusion(check.id, reason, check.protection, check.aspect) for check in step.checks}
        else:
            kept.append(step)
    return kept, list(left_out.values())


def _obstacle(access: Access, step: Step) -> str | None:
    """It asks the procedure itself, as far as its first reading, and touches no bench."""
    with suppress(IncapableError):
        try:
            next(step.procedure(Dut(cast(Fixture, _DryFixture(access)), access.predictor)))
        except NotApplicableError as error:
            return str(error)
    return None


class _DryFixture:
    probes = 4

    def __init__(self, access: Access) -> None:
        self._access = access
        self._mode: Mode = "pin"
        self._drives: dict[str, Drive] = {}

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        self._mode, self._drives = mode, dict(drives)
        self._access.check(mode, drives)

    def drive(self, net: str, drive: Drive | None) -> None:
        self._drives.pop(net, None)
        self.set_up(self._mode, self._drives | ({net: drive} if drive else {}))

    def resolution(self, net: str, drive: Drive) -> float:
        return 1e-3

    def wait(self, seconds: float) -> None:
        """No time passes."""

    def __getattr__(self, name: str) -> Any:
        raise IncapableError("Only a bench can answer that")


def with_the_stage_on(step: Step, needs: tuple[str, ...]) -> Step:
    """A step of pin mode, for a board that has none: the loop then keeps the protections quiet."""
    return replace(
        step, procedure=partial(_on_the_running_board, step.procedure), mode="board", needs=step.needs + needs
    )


def _on_the_running_board(procedure: Callable[[Dut], Outcomes], dut: Dut) -> Outcomes:
    if dut.stage_on:  # a step within a step: the outer one goes on from the start that this one makes
        return procedure(dut)
    fixture = cast(Fixture, _AtTheOperatingPoint(dut.fixture, dut.predictor))
    return procedure(replace(dut, fixture=fixture, stage_on=True))


class _AtTheOperatingPoint:
    """Keeps such a step off the inputs that set what the stage delivers: its levels were chosen for no load."""

    def __init__(self, fixture: Fixture, predictor: Predictor) -> None:
        self._fixture, self._predictor = fixture, predictor

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        for net, drive in drives.items():
            self._check(net, drive)
        self._fixture.set_up(mode, drives, load)

    def drive(self, net: str, drive: Drive | None) -> None:
        self._check(net, drive)
        self._fixture.drive(net, drive)

    def _check(self, net: str, drive: Drive | None) -> None:
        part, board = self._predictor.part, self._predictor.board
        pin = part.pins.get(net)
        if not pin or pin.kind != "control" or (pin.high is not None and net not in part.design.mode_pins):
            return
        if drive is None:
            is_usual = net not in board.operating
        elif isinstance(drive, Level):
            usual = board.operating.get(net)
            if usual is None and net not in board.strapped and net in dict(part.pin_mode):
                usual = part.level(net, dict(part.pin_mode)[net]).value
            is_usual = drive.volts == usual or reads_alike(part, board, net, drive.volts)
        else:
            is_usual = False
        if not is_usual:
            raise NotApplicableError(f"{self._predictor.no_pin_mode}; and with the stage on, {net} must stay as it is")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fixture, name)
