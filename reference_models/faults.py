"""The faults that a simulated board can have, generated from the part and board files."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal

from bdbench.reference_models import channels
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.circuit.port import GROUND
from bdbench.reference_models.components import Component
from bdbench.reference_models.defaults import FIXTURE_PREFIX
from bdbench.reference_models.die import Specimen
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.tables import Protection

_NEVER = "1e6"  # volts
_OPEN_OHMS = 1e12
_OPEN_FARADS = 1e-11
_SHORT_OHMS = 0.01
_COMPONENT_WORDS = {
    "open": "is missing or open",
    "short": "is shorted",
    "tenth": "is a tenth of its value",
    "tenfold": "is ten times its value",
    "low": "is low by twice its tolerance",
    "high": "is high by twice its tolerance",
    "e12_down": "is one E12 step too low",
    "e12_up": "is one E12 step too high",
}
_E12_STEP = 10 ** (1 / 12)
_DISTINCT = 2.5  # tolerances: a nearer E12 step is no fault at all, or the same one as `low` and `high`
Uncertainty = Callable[[str], float]  # U of the bench's reading of a parameter, by its key


@dataclass(frozen=True)
class Fault:
    """One thing that can be wrong with a board or its IC.

    Its name is its `place` and its `effect`, and in words it is its `subject` and `what` is wrong with that.
    """

    family: Literal["parameter", "row", "component", "pin", "string", "stage"]
    place: str
    effect: str
    subject: str
    what: str
    apply: Callable[[Specimen], Specimen]
    nets: tuple[str, ...] = ()  # where it lies on the board
    joins: frozenset[str] = frozenset()  # the two nets that it shorts together, if it does
    factor: float | None = None  # how many times its value a component has, if it has one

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
    """Every fault that this board can have, by name. `uncertainty` is asked only when a parameter's is applied."""
    faults = list(_parameter_faults(part, uncertainty))
    for row in part.protections.values():
        faults += _row_faults(part, row)
    faults += _component_faults(board)
    faults += _open_pin_faults(part)
    faults += _bridge_faults(part)
    faults += _string_faults(board)
    faults += _stage_faults(part, board)
    return {fault.name: fault for fault in faults}


def with_faults(specimen: Specimen, names: Iterable[str], uncertainty: Uncertainty = lambda key: 0.0) -> Specimen:
    """The specimen with the named faults in it. Raises InputError for a name that is not known."""
    for name in names:
        known = faults_of(specimen.part, specimen.board, uncertainty)
        if name not in known:
            raise InputError(f"{specimen.part.name}: {unknown('fault', name, known)}")
        specimen = known[name].apply(specimen)
    return specimen


def _parameter_faults(part: Part, uncertainty: Uncertainty) -> Iterator[Fault]:
    """Each parameter past each of its limits, by twice the uncertainty of its reading."""

    def beyond(key: str, limit: float, side: int, specimen: Specimen) -> Specimen:
        return replace(specimen, die={**specimen.die, key: limit + side * 2 * uncertainty(key)})

    for key, parameter in part.parameters.items():
        if parameter.see or parameter.reason:
            continue
        subject = f"The IC's {parameter.name}"
        window = parameter.window
        if math.isfinite(window.low):
            yield Fault("parameter", key, "low", subject, "is below its minimum", partial(beyond, key, window.low, -1))
        if math.isfinite(window.high):
            yield Fault("parameter", key, "high", subject, "is above its maximum", partial(beyond, key, window.high, 1))


def _edit_row(id_: str, changes: Mapping[str, Any], specimen: Specimen) -> Specimen:
    rows = dict(specimen.part.protections)
    rows[id_] = rows[id_].model_copy(update=changes)
    return replace(specimen, part=specimen.part.model_copy(update={"protections": rows}))


def _row_fault(row: Protection, effect: str, what: str, **changes: Any) -> Fault:
    """The fault of an IC that behaves as if its datasheet had these changes to the row."""
    mode = row.id.removeprefix(row.key).partition(".ch")[0]
    in_words = mode.replace(".", ", ").replace("_", " ")
    subject = f"The IC's {row.name} (pin {row.pin}{in_words})"
    return Fault("row", row.id, effect, subject, what, partial(_edit_row, row.id, changes))


def _row_faults(part: Part, row: Protection) -> Iterator[Fault]:
    yield from _level_faults(row)
    yield from _timer_faults(row)
    yield from _masking_faults(row)
    yield from _recovery_faults(row)
    inside_the_ic = channels.for_all(list(part.design.actions), part.channels)
    for output in [*(row.watched or part.outputs), *inside_the_ic]:
        if output != row.pin:
            yield from _action_faults(part, row, output)


def _level_faults(row: Protection) -> Iterator[Fault]:
    side = "above" if row.rising else "below"
    never = _NEVER if row.rising else f"-{_NEVER}"
    always = f"-{_NEVER}" if row.rising else _NEVER
    yield _row_fault(row, "dead", "never trips", **{side: never}, release=never)
    yield _row_fault(row, "stuck", "is always tripped", **{side: always}, release=always)
    if row.release_level != row.level:
        yield _row_fault(row, "no_hysteresis", "has no hysteresis", release=row.level)


def _timer_faults(row: Protection) -> Iterator[Fault]:
    timer = row.timer
    if not timer:
        return
    for name, factor in (("half", 0.5), ("double", 2.0)):
        if timer.capacitor:  # it is changed by its current: its level could be beyond the pin's swing
            change = {"current": f"({timer.current}) / {factor}"}
        elif timer.time:
            change = {"time": f"({timer.time}) * {factor}"}
        else:
            change = {"clocks": f"({timer.clocks}) * {factor}"}
        changed = timer.model_copy(update=change)
        yield _row_fault(row, f"timer_{name}", f"has a timer of {name} its length", timer=changed)


def _masking_faults(row: Protection) -> Iterator[Fault]:
    for field, signals in (("when", row.when), ("start_when", row.start_when)):
        for signal in signals:
            others = tuple(other for other in signals if other != signal)
            yield _row_fault(row, f"ignores_{signal}", f"is not masked by {signal}", **{field: others})


def _recovery_faults(row: Protection) -> Iterator[Fault]:
    if row.action == "latch":
        yield _row_fault(row, "no_latch", "does not stay latched", action="restart")
        yield _row_fault(row, "no_clear", "is not cleared by a reset", cleared_by=())
    elif row.action != "pulse":
        yield _row_fault(row, "no_restart", "does not restart by itself", action="latch")


def _action_faults(part: Part, row: Protection, output: str) -> Iterator[Fault]:
    """The row acts on this output late, or not at all, or when it should leave it alone."""
    if output in row.at_once:
        late = row.after_timer
        if row.timer:
            late = {output: row.at_once[output]} | late
        rest = {name: state for name, state in row.at_once.items() if name != output}
        yield _row_fault(row, f"at_once_{output}", f"does not act on {output} at once", at_once=rest, after_timer=late)
    if output in row.after_timer:
        rest = {name: state for name, state in row.after_timer.items() if name != output}
        yield _row_fault(row, f"after_timer_{output}", f"does not act on {output} after its timer", after_timer=rest)
    if output not in row.at_once | row.after_timer and output in part.outputs:
        wrong = "high" if part.outputs[output].running == "low" else "low"
        yield _row_fault(row, f"upsets_{output}", f"takes {output} {wrong}", at_once=row.at_once | {output: wrong})


def _set_value(name: str, value: float, specimen: Specimen) -> Specimen:
    return replace(specimen, values={**specimen.values, name: value})


def _defect(name: str, value: object, specimen: Specimen) -> Specimen:
    return replace(specimen, defects={**specimen.defects, name: value})


def _live(nets: Iterable[str]) -> tuple[str, ...]:
    return tuple(net for net in nets if net != GROUND)


def _component_faults(board: Board) -> Iterator[Fault]:
    for component in board.components.values():
        yield from _faults_of_a_component(component)


def _faults_of_a_component(component: Component) -> Iterator[Fault]:
    """A 0 Ω link can only be open, and a diode has no value to get wrong."""
    name = component.name
    subject = f"{name} ({' to '.join(component.between)})"

    def fault(effect: str, apply: Callable[[Specimen], Specimen], **details: Any) -> Fault:
        return Fault(
            "component", name, effect, subject, _COMPONENT_WORDS[effect], apply, _live(component.between), **details
        )

    is_a_diode = not (component.is_resistor or component.is_capacitor)
    if is_a_diode:
        yield fault("open", partial(_defect, f"{name}.open", True))
    else:
        yield fault("open", partial(_set_value, name, _OPEN_OHMS if component.is_resistor else _OPEN_FARADS))
    nominal = component.window.expected
    if nominal == 0:
        return
    shorted = (
        partial(_set_value, name, _SHORT_OHMS) if component.is_resistor else partial(_defect, f"{name}.shorted", True)
    )
    yield fault("short", shorted, joins=frozenset(component.between))
    if not is_a_diode:
        for effect, factor in _wrong_values(component).items():
            yield fault(effect, partial(_set_value, name, factor * nominal), factor=factor)


def _wrong_values(component: Component) -> dict[str, float]:
    """By the fault's effect, how many times its value the component has. The fixture's own parts do not drift."""
    factors = {"tenth": 0.1, "tenfold": 10.0}
    tolerance = component.window.high / component.window.expected - 1
    if component.name.startswith(FIXTURE_PREFIX):
        return factors
    if 0 < tolerance < 0.5:
        factors |= {"low": 1 - 2 * tolerance, "high": 1 + 2 * tolerance}
    if _DISTINCT * tolerance < _E12_STEP - 1:
        factors |= {"e12_down": 1 / _E12_STEP, "e12_up": _E12_STEP}
    return factors


def _by_number(part: Part) -> list[str]:
    return sorted(part.pins, key=lambda name: part.pins[name].number)


def _lift(pins: Iterable[str], specimen: Specimen) -> Specimen:
    return replace(specimen, defects={**specimen.defects, **{f"{pin}.lifted": True for pin in pins}})


def _open_pin_faults(part: Part) -> Iterator[Fault]:
    """No datasheet says what an IC does without one of its grounds. It is assumed to do nothing, as if missing."""
    live = [name for name in _by_number(part) if part.pins[name].rating]
    for name in _by_number(part):
        if name in live:
            yield Fault("pin", f"pin.{name}", "open", f"Pin {name}", "is not soldered", partial(_lift, [name]), (name,))
        elif part.pins[name].kind == "ground":
            yield Fault(
                "pin", f"pin.{name}", "open", f"Pin {name}", "is not soldered", partial(_lift, live), (part.supply,)
            )
    yield Fault("pin", "IC", "missing", "The IC", "is missing", partial(_lift, live), (part.supply,))


def _bridge_faults(part: Part) -> Iterator[Fault]:
    """A solder bridge between each two pins that lie side by side."""
    for first, second in pairwise(_by_number(part)):
        # The two rows of a package end opposite each other, where no bridge can form.
        if part.pins[first].number == len(part.pins) // 2:
            continue
        live = tuple(name for name in (first, second) if part.pins[name].rating)
        if not live or "unused" in (part.pins[first].kind, part.pins[second].kind):
            continue
        other = second if live[0] == first else first
        bridged = partial(_defect, f"{live[0]}.bridged", other)
        joins = frozenset(live if len(live) == 2 else (*live, GROUND))
        subject = f"Pins {first} and {second}"
        yield Fault("pin", f"pin.{first}-{second}", "bridge", subject, "are bridged", bridged, live, joins)


def _string_faults(board: Board) -> Iterator[Fault]:
    for name, string in board.strings.items():
        count = max(1, string.leds // 3)
        fault = partial(Fault, "string", name, subject=f"String {name}", nets=_live(string.between))
        opened = partial(_defect, f"{name}.open", True)
        grounded = partial(_defect, f"{name}.grounded", True)
        yield fault("open", what="is open", apply=opened)
        yield fault("reversed", what="is the wrong way round", apply=opened)  # its LEDs block
        yield fault("short", what=f"has {count} LEDs shorted", apply=partial(_defect, f"{name}.shorted", count))
        yield fault("grounded", what="ends on ground", apply=grounded, joins=frozenset((string.between[1], GROUND)))


def _stage_faults(part: Part, board: Board) -> Iterator[Fault]:
    """Each device of the stage, open and shorted. A channel with no string has none."""
    schematic = board.schematic
    for pattern, device in part.design.devices.items():
        for channel in schematic.channels if channels.per_channel(pattern) else [0]:
            name = f"stage.{pattern.format(n=channel)}"
            ends = [net.format(n=channel) for net in device.joins]
            joins = frozenset(schematic.sense_nets.get(net, net) for net in ends)
            nets = tuple(ends) or (INPUT_RAIL, OUTPUT_RAIL)
            fault = partial(Fault, "stage", name, subject=device.words.format(n=channel), nets=nets)
            yield fault("open", what="is missing or open", apply=partial(_defect, f"{name}.open", True))
            yield fault("short", what="is shorted", apply=partial(_defect, f"{name}.shorted", True), joins=joins)
