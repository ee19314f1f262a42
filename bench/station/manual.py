"""Lays out a station with no relays: a few leads stay where they are, and a person moves the rest."""

import math
from collections.abc import Sequence
from itertools import pairwise

from bdbench.bench.station.draft import Draft, ohms
from bdbench.bench.station.model import Address
from bdbench.bench.station.needs import Needs, Rail
from bdbench.bench.station.stock import LackingError, Stock
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.part import Part

_DIVIDER_AMPS = 5e-3  # far more than a pin draws
_BLEEDER_AMPS = 5e-3  # little beside the LED current


def lay_out(needs: Needs, stock: Stock, draft: Draft) -> None:
    """Writes the wiring into the draft. Raises LackingError.

    The rails and the enable pin get leads that stay, and a spare supply feeds the bias.
    """
    for role in ("generator", "scope"):
        if not stock.free(role):
            raise LackingError(f"None of these instruments is a {role}, and a station needs one")
    generators = stock.free("generator")
    scopes = stock.free("scope")
    probes = [probe for probe in scopes if probe.device == scopes[0].device]
    fixed = {net: stock.supply(net, rail) for net, rail in needs.rails.items()}
    fixed[needs.part.enable] = generators.pop(0)
    load = stock.take("load", lambda model, _: model.input_volts >= needs.peaks[OUTPUT_RAIL])
    fixed[OUTPUT_RAIL] = load or probes.pop()
    draft.table("wiring", "these stay where they are, and every return goes to GND")
    for net, connector in fixed.items():
        draft.set("wiring", net, stock.spelt(connector))
    draft.line("wiring", f"# What is on {OUTPUT_RAIL} confirms that it is discharged, before you touch a lead.")

    draft.table("links", "those of the board file that you can open")
    for pin in needs.board.links:
        draft.set("links", pin, "by hand")
    taps = _divider(needs, stock, draft)
    loose = [*generators, *stock.free("supply"), *stock.free("smu", "meter"), *probes, *taps]
    draft.line("", "\n# A run tells you where each of these goes, with the board switched off and discharged.")
    draft.set("", "loose", [stock.spelt(connector) for connector in loose])

    draft.table("bleeders", "fit these: without them, every move waits a minute or more for the rails to fall")
    for rail in (INPUT_RAIL, OUTPUT_RAIL):
        volts = needs.peaks[rail]
        resistance = 10.0 ** math.ceil(math.log10(volts / _BLEEDER_AMPS) - 0.1)
        draft.set("bleeders", rail, {"resistance": ohms(resistance)}, f"to GND; it takes {volts**2 / resistance:.2g} W")


def _divider(needs: Needs, stock: Stock, draft: Draft) -> list[Address]:
    """Writes a divider with a tap for each steady level of pin mode, if a supply is left for it. Returns the taps."""
    spare_volts = [stock.model(supply).outputs[supply.number].high for supply in stock.free("supply")]
    levels = _bias_levels(needs.part, max(spare_volts, default=0.0))
    if not levels:
        return []
    supply = stock.supply("The bias divider", Rail(levels[0], _DIVIDER_AMPS))
    taps = {Address("bias", number): volts for number, volts in enumerate(levels, 1)}
    listed = ", ".join(f"{tap} at {volts:g} V" for tap, volts in taps.items())
    draft.table("dividers.bias", f"in series from the supply to GND, 1 %: {listed}")
    draft.set("dividers.bias", "supply", str(supply))
    draft.set("dividers.bias", "volts", f"{levels[0]:g} V")
    draft.set("dividers.bias", "resistors", _chain(levels))
    return list(taps)


def _bias_levels(part: Part, most: float) -> list[float]:
    """The volts at which pins rest in pin mode, highest first, and none above `most`."""
    levels = set()
    for pin, text in part.pin_mode:
        if pin in (part.supply, part.enable):
            continue
        level = part.level(pin, text)
        if level.unit == "V" and 0 < level.value <= most:
            levels.add(level.value)
    return sorted(levels, reverse=True)


def _chain(levels: Sequence[float]) -> list[str]:
    """The resistors that give these taps, from the top down."""
    resistors = []
    for upper, lower in pairwise([*levels, 0.0]):
        resistance = _nearest_e96((upper - lower) / _DIVIDER_AMPS)
        resistors.append(f"{resistance:g} Ω")
    return resistors


def _nearest_e96(value: float) -> float:
    return float(f"{10 ** (round(96 * math.log10(value)) / 96):.3g}")
