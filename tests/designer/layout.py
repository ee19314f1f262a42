"""A board as its designer holds it, and as the text of a board file."""

import math
from dataclasses import dataclass, field
from typing import Any

import tomli_w

LETTERS = {"resistor": "R", "capacitor": "C", "diode": "D", "zener": "Z"}
_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M"}


@dataclass(frozen=True)
class Component:
    """A diode's `value` is its type. The `rating` is in volts for a capacitor, and otherwise in watts."""

    kind: str
    between: tuple[str, str]
    value: float | str
    tolerance: float | None = None
    rating: float | None = None


@dataclass
class Layout:
    part: str
    name: str
    operating: dict[str, float] = field(default_factory=dict)
    current_limits: dict[str, float] = field(default_factory=dict)
    links: list[str] = field(default_factory=list)
    connectors: list[str] = field(default_factory=list)
    components: dict[str, Component] = field(default_factory=dict)
    stage: dict[str, float] = field(default_factory=dict)
    strings: dict[str, dict[str, Any]] = field(default_factory=dict)
    inner_nets: list[str] = field(default_factory=list)  # those whose names mean nothing to the bench
    stage_nets: list[str] = field(default_factory=list)  # those of them that a FET is on, which no file lists
    sense: dict[str, str] = field(default_factory=dict)  # by pin, the top of a sense resistor that has a filter
    names_sense: bool = False  # whether the file says so, or leaves it to be found

    def add(self, component: Component) -> None:
        number = 1
        while f"{LETTERS[component.kind]}{number}" in self.components:
            number += 1
        self.components[f"{LETTERS[component.kind]}{number}"] = component

    def net(self) -> str:
        """A new one, which joins only components."""
        self.inner_nets.append(f"NET_{len(self.inner_nets) + 1}")
        return self.inner_nets[-1]

    def stage_net(self) -> str:
        self.stage_nets.append(self.net())
        return self.stage_nets[-1]

    def toml(self) -> str:
        document = {
            "format": 1,
            "name": self.name,
            "part": self.part,
            "links": self.links,
            "connectors": self.connectors,
            "operating": _rounded(self.operating),
            "current_limits": _rounded(self.current_limits),
            "sense": self.sense if self.names_sense else {},
            "stage": _rounded(self.stage),
            "strings": self.strings,
        }
        entries = [_entry(name, component) for name, component in self.components.items()]
        return "\n".join([tomli_w.dumps(document), "[components]", *entries, ""])


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{value:.3g}") for key, value in values.items()}


def _entry(name: str, component: Component) -> str:
    first, second = component.between
    fields = [f'between = ["{first}", "{second}"]', f'value = "{_marking(component.value)}"']
    if not name.startswith(LETTERS[component.kind]):
        fields.append(f'kind = "{component.kind}"')
    if component.tolerance is not None:
        fields.append(f'tolerance = "{100 * component.tolerance:g} %"')
    if component.rating is not None:
        fields.append(f'rating = "{component.rating:.12g} {"V" if component.kind == "capacitor" else "W"}"')
    return f'"{name}" = {{ {", ".join(fields)} }}'


def _marking(value: float | str) -> str:
    if isinstance(value, str) or value == 0:
        return str(value)
    exponent = max(3 * math.floor(math.log10(value) / 3), -12)
    return f"{value / 10**exponent:.12g}{_PREFIXES[exponent]}"
