"""The instruments that a station is built from: those that a lab has, or those that it would have to buy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bdbench.bench.station.model import Address
from bdbench.bench.station.needs import Rail
from bdbench.instruments.catalogue import MODELS, Model, Role
from bdbench.reference_models.reading.files import InputError

_NAMES = {"supply": "psu", "generator": "gen", "meter": "dmm", "switch": "daq"}
# The first that will do is bought.
_FOR_SALE = (
    *("DP832", "N5750A", "N5747A", "N5751A", "N5752A", "N5767A", "N5770A", "N5772A"),
    *("33522B", "DS1054Z", "34461A", "2450", "DL3021", "8502", "DAQ970A"),
)


class LackingError(InputError):
    """The instruments are too few, or too small."""


@dataclass(frozen=True)
class Found:
    model: Model
    resource: str = ""


class Stock:
    """Hands out each connector once. With no instruments `found`, it buys what is asked for."""

    def __init__(self, found: Sequence[Found] = ()) -> None:
        self.units: dict[str, Found] = {}
        self.buys = not found
        self._taken: set[Address] = set()
        for unit in found:
            self._add(unit)

    def model(self, connector: Address) -> Model:
        return self.units[connector.device].model

    def free(self, *roles: Role) -> list[Address]:
        """The connectors that are left. A mainframe counts as one."""
        connectors: list[Address] = []
        for name, unit in self.units.items():
            if unit.model.role in roles:
                count = max(1, unit.model.channels)
                connectors += [Address(name, channel) for channel in range(1, count + 1)]
        return [connector for connector in connectors if connector not in self._taken]

    def take(self, role: Role, suits: Callable[[Model, int], bool] = lambda model, channel: True) -> Address | None:
        """Hands out the smallest connector that suits, so that a larger one is left for the next."""
        able = [connector for connector in self.free(role) if suits(self.model(connector), connector.number)]
        if able:
            smallest = min(able, key=self._watts)
            self._taken.add(smallest)
            return smallest
        if self.buys and self._buy(role, suits):
            return self.take(role, suits)
        return None

    def supply(self, net: str, rail: Rail) -> Address:
        """Hands out a supply output for the rail. Raises LackingError."""

        def suits(model: Model, channel: int) -> bool:
            output = model.outputs[channel]
            return output.high >= rail.volts and output.amps >= rail.amps

        taken = self.take("supply", suits)
        if taken:
            return taken
        lack = "no supply that bdbench knows gives that" if self.buys else "none is left"
        raise LackingError(
            f"{net} needs a supply output of its own for {rail.volts:g} V and {rail.amps:g} A, and {lack}"
        )

    def spelt(self, connector: Address) -> str:
        """The connector as a station file has it: `psu.2`, or just `dmm` where there is only one."""
        unit = self.units.get(connector.device)
        return connector.device if unit and unit.model.channels == 1 else str(connector)

    def _watts(self, connector: Address) -> float:
        output = self.model(connector).outputs.get(connector.number)
        return output.high * output.amps if output else 0.0

    def _buy(self, role: Role, suits: Callable[[Model, int], bool]) -> bool:
        for name in _FOR_SALE:
            model = MODELS[name]
            if model.role == role and suits(model, 1):
                self._add(Found(model))
                return True
        return False

    def _add(self, unit: Found) -> None:
        """Adds a unit, named by its role, with a number from the second of a kind on."""
        role = unit.model.role
        name = _NAMES.get(role, role)
        earlier = [other for other in self.units.values() if other.model.role == role]
        if earlier:
            name += str(len(earlier) + 1)
        self.units[name] = unit
