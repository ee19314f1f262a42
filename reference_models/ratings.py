"""Destroys what is taken past its rating."""

from collections.abc import Callable

from bdbench.reference_models.circuit.linear import Analog, value_of
from bdbench.reference_models.circuit.port import Port
from bdbench.reference_models.circuit.solver import Circuit


class Ratings:
    """Watches the stresses in a simulated circuit."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit

    @property
    def destroyed(self) -> dict[str, str]:
        """Each thing that has been destroyed, with how."""
        return dict(self._circuit.flags.get("destroyed") or {})

    def across(self, name: str, first: str, second: str, low: float, high: float, *, grace: float) -> None:
        """Rates a thing by the volts between two nodes."""
        self.limit(name, lambda port: port[first] - port[second], low, high, "V", grace=grace)

    def limit(
        self, name: str, stress: Callable[[Port], Analog], low: float, high: float, unit: str, *, grace: float
    ) -> None:
        """Destroys a thing once its stress has been outside `low` to `high` for `grace` seconds."""
        timer = f"{name}.{unit}.overstressed"

        def watch(port: Port) -> None:
            destroyed = port.flag("destroyed") or {}
            if name in destroyed:
                return
            level = stress(port)
            if not (level > high or level < low):
                port.set(timer, None)
                return
            since = port.flag(timer)
            port.set(timer, port.now if since is None else since)
            if port.reached(port.flag(timer) + grace):
                rating = low if level < low else high
                how = f"{value_of(level):.3g} {unit}, against a rating of {rating:.3g} {unit}"
                port.set("destroyed", destroyed | {name: how})

        self._circuit.logic(watch)

    def pulses(self, name: str, amps: Callable[[Port], Analog], steady: float, length: float, duty: float) -> None:
        """Destroys a thing that is above its `steady` amps for `length` seconds, or for more than `duty` of the time.

        The time above is a debt, which the time below pays off.
        """
        account = f"{name}.overdriven"

        def watch(port: Port) -> None:
            destroyed = port.flag("destroyed") or {}
            if name in destroyed:
                return
            level = amps(port)
            is_above = bool(level > steady)
            was_above, since, debt = port.flag(account) or (False, 0.0, 0.0)
            if is_above != was_above:
                rate = 1.0 if was_above else -duty / (1 - duty)
                debt = max(0.0, debt + rate * (port.now - since))
                since = port.now
                port.set(account, (is_above, since, debt))
            if is_above and port.reached(since + length - debt):
                how = f"{value_of(level):.3g} A for {length:g} s, against a steady rating of {steady:.3g} A"
                port.set("destroyed", destroyed | {name: how})

        self._circuit.logic(watch)
