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
    kept = []
    left_out: dict[str, Exclusion] = {}
    for step in steps:
        reason = None if step.always else _obstacle(access, step)
        unproved = [name for name in step.proofs if name in left_out]
        if unproved and not reason:
            reason = f"It would be safe only after {unproved[0]}, which does not apply to this board"
        if reason:
            for check in step.checks:
                left_out[check.id] = Exclusion(check.id, reason, check.protection, check.aspect)
        else:
            kept.append(step)
    return kept, list(left_out.values())


def _obstacle(access: Access, step: Step) -> str | None:
    """Why the step does not apply to the board, or None if it does.

    It runs the procedure itself, as far as its first reading, and touches no bench.
    """
    with suppress(IncapableError):
        try:
            dut = Dut(cast(Fixture, _DryFixture(access)), access.predictor)
            next(step.procedure(dut))
        except NotApplicableError as error:
            return str(error)
    return None


class _DryFixture:
    """Checks each drive against the board's design, and raises IncapableError when it is asked for a reading."""

    probes = 4

    def __init__(self, access: Access) -> None:
        self._access = access
        self._mode: Mode = "pin"
        self._drives: dict[str, Drive] = {}

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        self._mode = mode
        self._drives = dict(drives)
        self._access.check(mode, drives)

    def drive(self, net: str, drive: Drive | None) -> None:
        self._drives.pop(net, None)
        if drive:
            self._drives[net] = drive
        self.set_up(self._mode, self._drives)

    def resolution(self, net: str, drive: Drive) -> float:
        return 1e-3

    def wait(self, seconds: float) -> None:
        """No time passes."""

    def __getattr__(self, name: str) -> Any:
        raise IncapableError("Only a bench can answer that")


def with_the_stage_on(step: Step, needs: tuple[str, ...]) -> Step:
    """Adapts a step of pin mode to a board that has none: the loop then keeps the protections quiet."""
    procedure = partial(_on_the_running_board, step.procedure)
    return replace(step, procedure=procedure, mode="board", needs=step.needs + needs)


def _on_the_running_board(procedure: Callable[[Dut], Outcomes], dut: Dut) -> Outcomes:
    if dut.stage_on:  # a step within a step: the outer one goes on from the start that this one makes
        return procedure(dut)
    fixture = cast(Fixture, _AtTheOperatingPoint(dut.fixture, dut.predictor))
    return procedure(replace(dut, fixture=fixture, stage_on=True))


class _AtTheOperatingPoint:
    """Keeps such a step off the inputs that set what the stage delivers: its levels were chosen for no load."""

    def __init__(self, fixture: Fixture, predictor: Predictor) -> None:
        self._fixture = fixture
        self._predictor = predictor

    def set_up(self, mode: Mode, drives: Mapping[str, Drive], load: float | None = None) -> None:
        for net, drive in drives.items():
            self._check(net, drive)
        self._fixture.set_up(mode, drives, load)

    def drive(self, net: str, drive: Drive | None) -> None:
        self._check(net, drive)
        self._fixture.drive(net, drive)

    def _check(self, net: str, drive: Drive | None) -> None:
        if self._sets_the_output(net) and not self._is_usual(net, drive):
            raise NotApplicableError(f"{self._predictor.no_pin_mode}; and with the stage on, {net} must stay as it is")

    def _sets_the_output(self, net: str) -> bool:
        """Whether the net is an analogue control input, or a logic input that selects a mode."""
        part = self._predictor.part
        pin = part.pins.get(net)
        if not pin or pin.kind != "control":
            return False
        return pin.high is None or net in part.design.mode_pins

    def _is_usual(self, net: str, drive: Drive | None) -> bool:
        """Whether the drive leaves the net as it is on the running board."""
        part = self._predictor.part
        board = self._predictor.board
        if drive is None:
            return net not in board.operating
        if not isinstance(drive, Level):
            return False
        usual = board.operating.get(net)
        pin_mode = dict(part.pin_mode)
        if usual is None and net not in board.strapped and net in pin_mode:
            usual = part.level(net, pin_mode[net]).value
        return drive.volts == usual or reads_alike(part, board, net, drive.volts)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fixture, name)
