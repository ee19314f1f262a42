"""What makes the simulated bench unkind: its wires, what they pick up, and what does not repeat."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from random import Random
from typing import NamedTuple

from bdbench.bench.station.model import ASSUMED_LEADS, Leads
from bdbench.reference_models.model import CONTACT_OHMS
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.reading.quantities import parse_as

PREFIX = "bench."

# All assumed.
_WIRE_OHMS = 0.033  # a metre of 0.5 mm² copper
_NET_FARADS = 165e-12  # the cards' columns and a probe
_WIRE_FARADS = 90e-12  # a metre each of a force and a sense lead
LED_VOLTS_PER_KELVIN = -2e-3


@dataclass(frozen=True)
class Parasitics:
    """Those of one bench. The defaults are typical."""

    ground_ohms: float = 0.02  # of each return lead
    lead_metres: float = 1.0
    spike_volts: float = 0.2  # on every probe, at each edge of the gate, while the stage runs
    bounce_s: float = 4e-4
    comparator_noise_v: float = 8e-4  # the standard deviation
    clock_wander: float = 4e-4  # the standard deviation, as a share, from one start to the next
    led_rise_k: float = 12.0
    lead_ohms: float = 0.0  # with its relay; 0 for what its length gives

    @property
    def ohms_per_lead(self) -> float:
        return self.lead_ohms or CONTACT_OHMS + _WIRE_OHMS * self.lead_metres

    @property
    def farads_per_net(self) -> float:
        return _NET_FARADS + _WIRE_FARADS * self.lead_metres


class _Range(NamedTuple):
    unit: str
    low: float
    high: float  # a good board passes up to this, with all the others at theirs
    most: float  # that can be simulated


RANGES = {
    "ground_ohms": _Range("Ω", 0.005, ASSUMED_LEADS.ground_ohms, 1e6),
    "lead_metres": _Range("", 0.3, ASSUMED_LEADS.metres, 1e3),
    "spike_volts": _Range("V", 0.0, 0.5, 1e3),
    "bounce_s": _Range("s", 0.0, 1e-3, 1.0),
    "comparator_noise_v": _Range("V", 0.0, 2e-3, 10.0),
    "clock_wander": _Range("", 0.0, 1e-3, 0.15),
    "led_rise_k": _Range("", 0.0, 30.0, 300.0),
    "lead_ohms": _Range("Ω", 0.0, 0.0, 1e6),
}
AT_THEIR_LIMITS = {PREFIX + key: span.high for key, span in RANGES.items()}


def parasitics_of(leads: Leads, seed: int | None, spread: float, settings: Mapping[str, float | str]) -> Parasitics:
    """Typical ones, or a seed's; then what the station states of its leads, and then the `bench.` settings."""
    values = {}
    if seed is not None:
        for key, span in RANGES.items():
            share = 0.5 + Random(f"{seed}/{PREFIX}{key}").uniform(-spread / 2, spread / 2)
            values[key] = span.low + share * (span.high - span.low)
    stated = {"ground_ohms": "ground_ohms", "metres": "lead_metres", "ohms": "lead_ohms"}
    for name in leads.model_fields_set:
        values[stated[name]] = getattr(leads, name)
    for key, text in settings.items():
        if key.startswith(PREFIX):
            values[key.removeprefix(PREFIX)] = _fixed(key, text)
    return replace(Parasitics(), **values)


def _fixed(key: str, text: float | str) -> float:
    """The value that a user gives a parasitic. Raises InputError if no bench can have it."""
    span = RANGES.get(key.removeprefix(PREFIX))
    if not span:
        raise InputError(unknown("parasitic", key, [PREFIX + field.name for field in fields(Parasitics)]))
    try:
        value = parse_as(text, span.unit)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from error
    if not 0 <= value <= span.most:
        raise InputError(f"{key}: must be from 0 to {span.most:g}")
    return value
