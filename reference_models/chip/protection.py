"""The one engine that interprets every part's protection rows.

It reads the flags "awake" and "period" from the controller. For each row it keeps a flag of the row's id, true while
the row acts, and one of its key, true while it acts in any mode or channel; and for each output, "action.NAME": the
state that the rows force on it, or None.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Literal

from bdbench.reference_models.chip.blocks import current_source, follow_formula
from bdbench.reference_models.circuit.linear import Analog
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.tables import Protection, State, Timer

if TYPE_CHECKING:
    from bdbench.reference_models.model import Model

Phase = Literal["idle", "masked", "counting", "tripped"]
_NEVER_SET: tuple[Phase, float] = ("idle", 0.0)  # a row's phase, and since when, until it first runs
_SEVERITY: tuple[State, ...] = ("low", "cut", "high", "switching")
_DISCHARGE_OHMS = 1e3  # of a timer's capacitor, in a sibling that has one where the shipped part has none


def attach_protections(model: Model) -> None:
    """Adds a comparator and a sequencer for each row, and the logic that merges what the rows demand."""
    rows = list(model.part.protections.values())
    for name, reset in model.part.resets.items():
        model.circuit.logic(partial(follow_formula, model, f"reset.{name}", reset.when))
    for row in rows:
        model.circuit.logic(partial(_comparator, model, row))
        model.circuit.logic(partial(_sequence, model, row))
    for key in sorted({row.key for row in rows if row.id != row.key}):
        model.circuit.logic(partial(_any_of, key, [row.id for row in rows if row.key == key]))
    outputs: set[str] = set()
    for row in rows:
        outputs.update(row.at_once, row.after_timer)
    model.circuit.logic(partial(_actions, rows, sorted(outputs)))
    for pin in sorted({row.timer.capacitor for row in rows if row.timer and row.timer.capacitor}):
        model.transistors(partial(_timer_pin, model, pin))


def level(model: Model, port: Port, row: Protection, *, releasing: bool = False) -> Analog:
    """The voltage at which the row trips, or lets go, with whatever noise the flag "PIN.noise" puts on it."""
    volts: Analog = model.read(port, row.release_level if releasing else row.level)
    if row.percent_of:
        volts = volts * model.read(port, row.percent_of) / 100
    return volts + (port.flag(f"{row.pin}.noise") or 0.0)


def _any_of(flag: str, others: list[str], port: Port) -> None:
    port.set(flag, any(map(port.flag, others)))


def _comparator(model: Model, row: Protection, port: Port) -> None:
    """Keeps the flag "ID.over": whether the pin is past the row's level, with hysteresis and any release delay."""
    volts = model.read(port, row.watch or row.pin)
    was_over = port.flag(f"{row.id}.over")
    detect = level(model, port, row)
    if was_over:
        release = level(model, port, row, releasing=True)
        over = _is_past(row, volts, detect) or _is_past(row, volts, release)
    else:
        over = _is_past(row, volts, detect)
    if row.release_after:
        # A glitch that has not outlasted the mask must not be lengthened until it does.
        detected = was_over and not (row.mask_clocks and _phase(port, row) in ("idle", "masked"))
        back_since = None
        if detected and not over:
            back_since = port.flag(f"{row.id}.back") or port.now
        port.set(f"{row.id}.back", back_since)
        if back_since is not None:
            over = not port.reached(back_since + model.read(port, row.release_after))
    port.set(f"{row.id}.over", over)


def _is_past(row: Protection, volts: Analog, threshold: Analog) -> bool:
    return bool(volts > threshold if row.rising else volts < threshold)


def _sequence(model: Model, row: Protection, port: Port) -> None:
    """Keeps the flag "ID.phase": the row's phase, and the time at which that began."""
    was, since = port.flag(f"{row.id}.phase") or _NEVER_SET
    phase = _next_phase(model, row, port, was, since)
    port.set(f"{row.id}.phase", (phase, since if phase == was else port.now))
    port.set(row.id, phase != "idle")


def _next_phase(model: Model, row: Protection, port: Port, phase: Phase, since: float) -> Phase:
    """The row's state machine. A fault takes it from idle, through masked and counting, to tripped."""
    # Asked first, so that a quiet row is not woken by everything else that it would look at.
    if (phase == "idle" and not port.flag(f"{row.id}.over")) or not port.flag("awake"):
        return "idle"
    resets = model.part.resets if row.cleared_by is None else row.cleared_by
    in_reset = row.timer is not None and any(port.flag(f"reset.{name}") for name in resets)
    if phase == "tripped" and row.action == "latch":
        return "idle" if in_reset else phase
    if phase == "tripped" and row.restart_after and not _outranked(model, row, port):
        return "idle" if in_reset or port.reached(since + model.read(port, row.restart_after)) else phase
    present = port.flag(f"{row.id}.over") and all(map(port.flag, row.when)) and not _outranked(model, row, port)
    if not present and not (row.action == "stretch" and phase == "counting"):
        return "idle"
    if phase in ("idle", "masked"):
        if not all(map(port.flag, row.start_when)):
            return "idle"
        if phase == "idle" or in_reset:
            return "masked"
        return "counting" if port.reached(since + row.mask_clocks * _clock(model, port)) else phase
    if in_reset:
        return "masked"
    return "tripped" if phase == "tripped" or _has_run_out(model, port, row.timer, since) else phase


def _outranked(model: Model, row: Protection, port: Port) -> bool:
    """Whether a row that goes before this one is acting."""
    if not row.priority:
        return False
    return any(other.priority < row.priority and port.flag(id_) for id_, other in model.part.protections.items())


def _has_run_out(model: Model, port: Port, timer: Timer | None, since: float) -> bool:
    if timer is None:
        return True
    if timer.capacitor:
        return bool(port[timer.capacitor] > model.read(port, timer.level or "0"))
    if timer.time:
        return port.reached(since + model.read(port, timer.time))
    clocks = model.read(port, timer.clocks or "0")
    return port.reached(since + clocks * _clock(model, port))


def _clock(model: Model, port: Port) -> float:
    return float(port.flag("period")) / model.part.clocks_per_period


def _phase(port: Port, row: Protection) -> Phase:
    phase, _ = port.flag(f"{row.id}.phase") or _NEVER_SET
    return phase


def _actions(rows: list[Protection], outputs: list[str], port: Port) -> None:
    """Keeps each output's flag "action.NAME": the most severe state that any row demands of it."""
    demands: dict[str, set[State]] = {output: set() for output in outputs}
    for row in rows:
        phase = _phase(port, row)
        if phase == "idle" or (phase == "masked" and row.mask_clocks):
            continue
        demanded = row.at_once | row.after_timer if phase == "tripped" else row.at_once
        acts = list(demanded.items())
        if row.action == "stretch" and not port.flag(f"{row.id}.over"):
            acts = acts[:1]  # only the flag, which the row lists first, outlasts the fault
        for output, state in acts:
            demands[output].add(state)
    for output, states in demands.items():
        port.set(f"action.{output}", min(states, key=_SEVERITY.index) if states else None)


def _timer_pin(model: Model, pin: str, port: Port) -> None:
    """Charges a timer's capacitor while a row is counting on it, and otherwise empties it."""
    for row in model.part.protections.values():
        if row.timer and row.timer.capacitor == pin and _phase(port, row) == "counting":
            current_source(port, pin, model.read(port, row.timer.current or "0"), model.read(port, "rail"))
            return
    port.resistor(pin, GROUND, model.die.get("cp_off_resistance", _DISCHARGE_OHMS))
