"""What the emulators of SCPI supplies share."""

from bdbench.instruments.drivers.supply import SupplySpec
from bdbench.instruments.emulators.regulator import Regulator
from bdbench.instruments.emulators.scpi import ScpiEmulator
from bdbench.instruments.emulators.terminal import Rig

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class SupplyEmulator(ScpiEmulator):
    def __init__(self, rig: Rig, seed: int | None, spec: SupplySpec, identity: str) -> None:
        super().__init__(rig, seed, spec.model, identity, len(spec.rails))
        self._outputs = {n: Regulator(rig, n, rail, self._deviations) for n, rail in enumerate(spec.rails, 1)}
        self._selected = 1

    def _catch_up(self) -> None:
        for output in self._outputs.values():
            output.watch()
        self._refresh()

    def _refresh(self) -> None:
        for channel, output in self._outputs.items():
            self._present(channel, output.drive())

    def _output(self, channel: int) -> Regulator:
        """The output of a channel, or for zero the selected one."""
        return self._outputs[channel or self._selected]

    def _select(self, _: int, channel: float) -> None:
        self._selected = round(channel)
