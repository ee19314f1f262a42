"""What an import has to tell its user."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

_PREFIXES = ((1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"), (1e-12, "p"))


@dataclass
class Notes:
    taken: dict[str, str] = field(default_factory=dict)  # by role: what the netlist has for it
    left_out: dict[str, str] = field(default_factory=dict)  # by designator: why
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # each says what to do

    def left_out_by_reason(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for designator, reason in self.left_out.items():
            groups.setdefault(reason, []).append(designator)
        return groups


def in_order(name: str) -> list[str]:
    """A key that sorts R2 before R10."""
    key = []
    for piece in re.split(r"(\d+)", name):
        key.append(piece.zfill(9) if piece.isdigit() else piece)
    return key


def listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(set(names), key=in_order))


def spelt(value: float, unit: str, digits: int = 3) -> str:
    """A value with its prefix and its unit, as "4.7 kΩ"."""
    value = float(f"{value:.{digits}g}")
    if unit in ("", "%", "V", "W") or not value or (unit in ("Ω", "A") and 0.1 <= value < 1):
        return f"{value:g} {unit}".strip()
    scale, prefix = next(((scale, prefix) for scale, prefix in _PREFIXES if value >= scale), _PREFIXES[-1])
    return f"{value / scale:.{digits}g} {prefix}{unit}"
