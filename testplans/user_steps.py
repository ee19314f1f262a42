"""A user's own steps: functions in a Python file, which run after the derived ones."""

import hashlib
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType

from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.dut import USUAL, Dut
from bdbench.testplans.fixture import BoardError, StimulusError
from bdbench.testplans.pins import Pins
from bdbench.testplans.rows import levels_under
from bdbench.testplans.steps import Outcome, Outcomes, Plan, Step
from bdbench.testplans.user_limits import Limit, outcome_for, user_check

Procedure = Callable[[Pins], object]
_MODULE = "bdbench_user_steps"


@dataclass(frozen=True)
class UserStep:
    procedure: Procedure
    limit: Limit | Behaviour
    unit: str


def step(limit: Limit | None = None, *, unit: str = "V", shows: str | None = None) -> Callable[[Procedure], UserStep]:
    """Makes a function the step `user.NAME`. It returns a reading for `limit`, or else the word that it `shows`."""
    if callable(limit) or (limit is None) == (shows is None):
        raise InputError('Give @step either a limit, as in @step("ovp_detect") or @step((2.9, 3.1)), or shows="low"')
    wanted = Behaviour(str(shows), "The user's own step", "user") if limit is None else limit
    return lambda procedure: UserStep(procedure, wanted, unit)


@dataclass(frozen=True)
class StepsFile:
    path: Path
    sha256: str
    steps: dict[str, UserStep]
    revision: str = ""

    @property
    def name(self) -> str:
        return self.path.name

    def added_to(self, plan: Plan, predictor: Predictor) -> Plan:
        """The plan with this file's steps at its end.

        Any of them may run the power stage, so each relies on what every derived step of the stage does.
        """
        usual = predictor.at(levels_under(predictor, USUAL))
        steps = []
        for name, user_step in self.steps.items():
            docstring = (user_step.procedure.__doc__ or "").strip()
            title = docstring.partition("\n")[0].removesuffix(".")
            try:
                check = user_check(usual, f"user.{name}", user_step.limit, user_step.unit, title)
            except InputError as error:
                raise InputError(f"{self.path}: {name}: {error}") from error
            procedure = partial(self._attempt, user_step, check)
            steps.append(Step((check,), procedure, "board", plan.stage_needs, once=True))
        return replace(plan, steps=(*plan.steps, *steps))

    def _attempt(self, step: UserStep, check: Check, dut: Dut) -> Outcomes:
        pins = Pins(dut)
        pins.power_down()
        try:
            result = outcome_for(check, step.procedure(pins))
        except AssertionError as error:
            raise BoardError(_error_message(self.path, error)) from error
        except (Exception, SystemExit) as error:
            if type(error).__module__.startswith("bdbench.") and not isinstance(error, InputError):
                raise  # the bench's own, which mean what they mean in any step
            raise StimulusError(_error_message(self.path, error)) from error
        yield Outcome(result, waveforms=pins._last_capture)


def load_steps(path: Path) -> StepsFile:
    """Runs the file, as Python would. Raises InputError for whatever goes wrong in it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    module = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.modules[_MODULE] = module
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        exec(compile(source, str(path), "exec"), vars(module))  # the very bytes that the record's hash is of
    except (Exception, SystemExit) as error:
        raise InputError(_error_message(path, error)) from error
    finally:
        sys.path.remove(folder)
    steps = {name: value for name, value in vars(module).items() if isinstance(value, UserStep)}
    if not steps:
        raise InputError(f"{path}: has no steps; mark a function with @step(limit), from bdbench.testplans")
    return StepsFile(path, hashlib.sha256(source).hexdigest(), steps)


def _error_message(path: Path, error: BaseException) -> str:
    """The error in one line, with the place in the user's file where it arose."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    place = f"{path}: line {lines[-1]}" if lines else str(path)
    kind = "" if isinstance(error, InputError) else type(error).__name__
    return ": ".join(filter(None, (place, kind, str(error))))
