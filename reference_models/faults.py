"""The faults that a simulated board can have, generated from the part and board files."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal

from bdbench.reference_models import channels
from bdbench.reference_models.board import Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.components import Component
from bdbench.reference_models.die import Specimen
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.tables import Protection

_NEVER = "1e6"  # volts
_OPEN_OHMS, _OPEN_FARADS, _SHORT_OHMS = 1e12, 1e-11, 0.01
_COMPONENT_WORDS = {
    "open": "is missing or open",
    "short": "is shorted",
    "tenth": "is a tenth of its value",
    "tenfold": "is ten times its value",
}
Uncertainty = Callable[[str], float]  # U of the bench's reading of a parameter, by its key


@dataclass(frozen=True)
class Fault:
    """Its name is its `place` and its `effect`, and in words it is its `subject` and `what` is wrong with that."""

    family: Literal["parameter", "row", "component", "pin", "string"]
    place: str
    effect: str
    subject: str
    what: str
    apply: Callable[[Specimen], Specimen]
    nets: tuple[str, ...] = ()  # where it lies on the board

    @property
    def name(self) -> str:
        return f"{self.place}.{self.effect}"

    @property
    def kind(self) -> str:
        return "chip" if self.family in ("parameter", "row") else "board"

    @property
    def description(self) -> str:
        return f"{self.subject} {self.what}"


def faults_of(part: Part, board: Board, uncertainty: Uncertainty = lambda key: 0.0) -> dict[str, Fault]:
    """`uncertainty` is asked only when a parameter's fault is applied."""
    rows = (fault for row in part.protections.values() for fault in _row_faults(part, row))
    listed = (*_parameter_faults(part, uncertainty), *rows, *_component_faults(board), *_pin_faults(part))
    return {fault.name: fault for fault in (*listed, *_string_faults(board))}


def with_faults(specimen: Specimen, names: Iterable[str], uncertainty: Uncertainty = lambda key: 0.0) -> Specimen:
    for name in names:
        known = faults_of(specimen.part, specimen.board, uncertainty)
        if name not in known:
            raise InputError(f"{specimen.part.name}: {unknown('fault', name, known)}")
        specimen = known[name].apply(specimen)
    return specimen


def _parameter_faults(part: Part, uncertainty: Uncertainty) -> Iterator[Fault]:
    def beyond(key: str, limit: float, side: int, specimen: Specimen) -> Specimen:
        return replace(specimen, die={**specimen.die, key: limit + side * 2 * uncertainty(key)})

    for key, each in part.parameters.items():
        for effect, limit, side in (("low", each.window.low, -1), ("high", each.window.high, 1)):
            if math.isfinite(limit) and not (each.see or each.reason):
                what = "is below its minimum" if side < 0 else "is above its maximum"
                yield Fault("parameter", key, effect, f"The IC's {each.name}", what, partial(beyond, key, limit, side))


def _edit_row(id_: str, changes: Mapping[str, Any], specimen: Specimen) -> Specimen:
    rows = specimen.part.protections
    part = specimen.part.model_copy(update={"protections": rows | {id_: rows[id_].model_copy(update=changes)}})
    return replace(specimen, part=part)


def _row_faults(part: Part, row: Protection) -> Iterator[Fault]:
    mode = row.id.removeprefix(row.key).partition(".ch")[0].replace(".", ", ").replace("_", " ")

    def fault(effect: str, what: str, **changes: Any) -> Fault:
        subject = f"The IC's {row.name} (pin {row.pin}{mode})"
        return Fault("row", row.id, effect, subject, what, partial(_edit_row, row.id, changes))

    side, never, always = ("above", _NEVER, f"-{_NEVER}") if row.rising else ("below", f"-{_NEVER}", _NEVER)
    yield fault("dead", "never trips", **{side: never}, release=never)
    yield fault("stuck", "is always tripped", **{side: always}, release=always)
    if row.release_level != row.level:
        yield fault("no_hysteresis", "has no hysteresis", release=row.level)
    if timer := row.timer:
        # A capacitor's timer is changed by its current: its level could be beyond the pin's swing.
        key, by = ("current", "/") if timer.capacitor else ("time" if timer.time else "clocks", "*")
        for name, factor in (("half", 0.5), ("double", 2.0)):
            changed = timer.model_copy(update={key: f"({getattr(timer, key)}) {by} {factor}"})
            yield fault(f"timer_{name}", f"has a timer of {name} its length", timer=changed)
    for field in ("when", "start_when"):
        for signal in getattr(row, field):
            others = tuple(each for each in getattr(row, field) if each != signal)
            yield fault(f"ignores_{signal}", f"is not masked by {signal}", **{field: others})
    if row.action == "latch":
        yield fault("no_latch", "does not stay latched", action="restart")
        yield fault("no_clear", "is not cleared by a reset", cleared_by=())
    elif row.action != "pulse":
        yield fault("no_restart", "does not restart by itself", action="latch")
    inner = channels.for_all(list(part.design.actions), part.channels)
    for output in [*(row.watched or part.outputs), *inner]:
        if output == row.pin:
            continue
        if output in row.at_once:
            late = {output: row.at_once[output]} | row.after_timer if row.timer else row.after_timer
            rest = {name: state for name, state in row.at_once.items() if name != output}
            yield fault(f"at_once_{output}", f"does not act on {output} at once", at_once=rest, after_timer=late)
        if output in row.after_timer:
            rest = {name: state for name, state in row.after_timer.items() if name != output}
            yield fault(f"after_timer_{output}", f"does not act on {output} after its timer", after_timer=rest)
        if output not in row.at_once | row.after_timer and output in part.outputs:
            wrong = "high" if part.outputs[output].running == "low" else "low"
            yield fault(f"upsets_{output}", f"takes {output} {wrong}", at_once=row.at_once | {output: wrong})


def _scale(name: str, factor: float, specimen: Specimen) -> Specimen:
    return _set_value(name, specimen.values[name] * factor, specimen)


def _set_value(name: str, value: float, specimen: Specimen) -> Specimen:
    return replace(specimen, values={**specimen.values, name: value})


def _defect(name: str, value: object, specimen: Specimen) -> Specimen:
    return replace(specimen, defects={**specimen.defects, name: value})


def _live(nets: Iterable[str]) -> tuple[str, ...]:
    return tuple(net for net in nets if net != GROUND)


def _component_faults(board: Board) -> Iterator[Fault]:
    for name, component in board.components.items():
        subject, nets = f"{name} ({' to '.join(component.between)})", _live(component.between)
        for effect, apply in _effects(component).items():
            yield Fault("component", name, effect, subject, _COMPONENT_WORDS[effect], apply, nets)


def _effects(component: Component) -> dict[str, Callable[[Specimen], Specimen]]:
    """A 0 Ω link can only be open, and a diode has no value to get wrong by a decade."""
    name = component.name
    opened = partial(_set_value, name, _OPEN_OHMS if component.is_resistor else _OPEN_FARADS)
    shorted = partial(_defect, f"{name}.shorted", True)
    if component.window.expected == 0:
        return {"open": opened}
    if not (component.is_resistor or component.is_capacitor):
        return {"open": partial(_defect, f"{name}.open", True), "short": shorted}
    return {
        "open": opened,
        "short": partial(_set_value, name, _SHORT_OHMS) if component.is_resistor else shorted,
        "tenth": partial(_scale, name, 0.1),
        "tenfold": partial(_scale, name, 10.0),
    }


def _pin_faults(part: Part) -> Iterator[Fault]:
    numbered = sorted(part.pins, key=lambda name: part.pins[name].number)
    for name in numbered:
        if part.pins[name].rating:
            lifted = partial(_defect, f"{name}.lifted", True)
            yield Fault("pin", f"pin.{name}", "open", f"Pin {name}", "is not soldered", lifted, (name,))
    for pair in pairwise(numbered):
        live = tuple(name for name in pair if part.pins[name].rating)
        # The two rows of a package end opposite each other, where no bridge can form.
        if (
            live
            and part.pins[pair[0]].number != len(numbered) // 2
            and all(part.pins[name].kind != "unused" for name in pair)
        ):
            bridged = partial(_defect, f"{live[0]}.bridged", pair[pair[0] == live[0]])
            yield Fault(
                "pin", f"pin.{'-'.join(pair)}", "bridge", f"Pins {' and '.join(pair)}", "are bridged", bridged, live
            )


def _string_faults(board: Board) -> Iterator[Fault]:
    for name, string in board.strings.items():
        count = max(1, string.leds // 3)
        for effect, what, apply in (
            ("open", "is open", partial(_defect, f"{name}.open", True)),
            ("short", f"has {count} LEDs shorted", partial(_defect, f"{name}.shorted", count)),
            ("grounded", "ends on ground", partial(_defect, f"{name}.grounded", True)),
        ):
            yield Fault("string", name, effect, f"String {name}", what, apply, _live(string.between))
