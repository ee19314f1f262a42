"""Reasons from the first thing that went wrong under power to the joints, strings and devices that could do that."""

import re
from collections.abc import Collection, Sequence

from bdbench.bench.diagnosis.catalogue import Catalogue, channel_in
from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.faults import Fault
from bdbench.reference_models.window import Window
from bdbench.reports.record import Measurement
from bdbench.testplans.board.first_pulses import FIRST_PULSES

_DARK = 0.05  # of the LED current
_LIT = 0.8
_GROSS = 2.0  # times its expected value, either way: no spread of a die does that
_OUTPUT_IN_WORDS = re.compile(rf"{OUTPUT_RAIL} (?:is|stays) at (\S+) V")
_OPENS_A_STRING = ("open", "reversed")
_SWITCHES = ("stage.inductor", "stage.fet", "stage.diode")


def can_trace(fault: Fault) -> bool:
    """Whether it is of a kind that this reasons about: an open joint, a string or a device, but no short."""
    return fault.family in ("pin", "string", "stage") and not fault.joins


def suspects(catalogue: Catalogue, possible: Sequence[Fault], measurements: Sequence[Measurement]) -> list[Fault]:
    """Those of the `possible` faults of the board that the first failure points to. It may point to none."""
    first = next((measurement for measurement in measurements if measurement.verdict == "FAIL"), None)
    if not first:
        return []
    proved: set[str] = set()
    for measurement in measurements[: measurements.index(first)]:
        proved |= catalogue.pins_proved_by(measurement.id)
    by_name = {fault.name: fault for fault in possible}
    unproved = [pin for pin in catalogue.part.pins if pin not in proved and catalogue.part.pins[pin].rating]
    joints = {pin: by_name[f"pin.{pin}.open"] for pin in unproved if f"pin.{pin}.open" in by_name}
    if first.id == "running":
        pins = _keeping_it_from_running(catalogue, catalogue.nets_in(first.observed or ""))
        # A missing IC and an open ground lie on the supply too.
        return [fault for fault in possible if fault.family == "pin" and fault.nets[0] in pins]
    if first.id == FIRST_PULSES:
        return [fault for fault in possible if fault.name == "stage.inductor.short"]
    if first.id in catalogue.of_the_running_board:
        return _on_the_running_board(catalogue, possible, joints, measurements)
    if first.value is None or not 1 / _GROSS < _ratio(first) < _GROSS:
        return [joints[pin] for pin in sorted(_with_their_like(catalogue, first.id)) if pin in joints]
    return []


def _with_their_like(catalogue: Catalogue, id_: str) -> set[str]:
    """The pins of a measurement. A channel that has latched by itself may keep the timer from the one under test."""
    pins = catalogue.part.pins
    own = catalogue.pins_of(id_)
    families = {pins[pin].family for pin in catalogue.pins_proved_by(id_)} - {None}
    return own | {name for name, pin in pins.items() if pin.family in families and _is_sensing(catalogue, name)}


def _is_sensing(catalogue: Catalogue, pin: str) -> bool:
    return catalogue.part.pins[pin].family == catalogue.part.design.led_sense


def _ratio(measurement: Measurement) -> float:
    return measurement.value / measurement.expected if measurement.value is not None and measurement.expected else 1.0


def _keeping_it_from_running(catalogue: Catalogue, wrong: Collection[str]) -> list[str]:
    """One output that is wrong alone has its own joint, or its channel's. The gate, or several, have a common cause."""
    part = catalogue.part
    own = list(wrong) if len(wrong) == 1 else []
    if own and own[0] not in part.design.gates:
        channel = _channel_of(catalogue, own[0])
        return own + [pin for pin in part.pins if channel and _channel_of(catalogue, pin) == channel]
    common = []
    for name, pin in part.pins.items():
        is_an_input = pin.kind in ("supply", "control", "sense") or name in ("FB", "RT")
        if is_an_input and not pin.family:  # once it is open, it may float anywhere
            common.append(name)
    return own + common


def _channel_of(catalogue: Catalogue, pin: str) -> int | None:
    family = catalogue.part.pins[pin].family if pin in catalogue.part.pins else None
    channels = range(1, catalogue.part.channels + 1)
    return next((channel for channel in channels if family and family.format(n=channel) == pin), None)


def _on_the_running_board(
    catalogue: Catalogue, possible: Sequence[Fault], joints: dict[str, Fault], measurements: Sequence[Measurement]
) -> list[Fault]:
    """By which strings are dark, and by where the output has gone."""
    part = catalogue.part
    strings = catalogue.board.schematic.channels
    currents: dict[int, float] = {}
    for measurement in measurements:
        if "led_current" in measurement.id and measurement.id in catalogue.of_the_running_board:
            currents.setdefault(int(channel_in(measurement.id) or 1), _ratio(measurement))
    dark = [channel for channel, share in currents.items() if share < _DARK]
    output = _output(catalogue, measurements)

    def in_the_string(channel: int, effects: Collection[str]) -> list[Fault]:
        devices = [f"stage.{name.format(n=channel)}" for name in part.design.devices]
        places = {strings[channel], *devices} - set(_SWITCHES)
        return [fault for fault in possible if fault.place in places and fault.effect in effects]

    if 0 < len(dark) < len(strings):  # the IC latches a channel off for shorted LEDs too
        own_pins = [fault for pin, fault in joints.items() if _channel_of(catalogue, pin) == dark[0]]
        return in_the_string(dark[0], (*_OPENS_A_STRING, "short")) + own_pins
    if len(strings) == 1 and (output == "high" or (dark and output != "low")):
        (channel,) = strings
        sense = [fault for pin, fault in joints.items() if pin == part.design.led_sense.format(n=channel)]
        return in_the_string(channel, _OPENS_A_STRING) + sense
    if output != "low":
        return []
    if currents and min(currents.values()) > _LIT:
        return [fault for fault in possible if fault.family == "string" and fault.effect == "short"]
    if currents and not dark:  # it runs, but is asked for too little
        return [fault for pin, fault in joints.items() if part.pins[pin].kind in ("control", "sense")]
    return [fault for fault in possible if fault.place in _SWITCHES]


def _output(catalogue: Catalogue, measurements: Sequence[Measurement]) -> str:
    """Whether the strings' voltage is "high" or "low", by its first reading, or by the words of a failure."""
    for measurement in measurements:
        if measurement.id.endswith(("board.vout", ".led_voltage")) and measurement.value is not None:
            if measurement.verdict == "PASS":
                return ""
            return "high" if _ratio(measurement) > 1 else "low"
        said = _OUTPUT_IN_WORDS.search(measurement.note)
        window = catalogue.limit_of("board.vout")
        if said and measurement.verdict == "FAIL" and isinstance(window, Window):
            return "high" if float(said[1]) > window.expected else "low"
    return ""
