"""The commands that Rigol's and Keysight's scopes share."""

from bdbench.instruments.drivers.scope_spec import ScopeSpec
from bdbench.instruments.emulators.scope import ScopeEmulator
from bdbench.instruments.emulators.syntax import Choice, Flag, Number
from bdbench.instruments.emulators.terminal import Rig


class ScpiScopeEmulator(ScopeEmulator):
    def __init__(self, rig: Rig, seed: int | None, spec: ScopeSpec, identity: str) -> None:
        super().__init__(rig, seed, spec, identity)
        self._sources = Choice(*(f"CHANnel{n}" for n in range(1, spec.channels + 1)))
        self._define_vertical("CHANnel#:PROBe", "CHANnel#:SCALe", "CHANnel#:OFFSet")
        self._keep("CHANnel#:DISPlay", Flag(), "shown", self._channel)
        self._keep("TRIGger:MODE", Choice("EDGE"), "_trigger_mode")
        self._keep("TRIGger:EDGe:LEVel", Number(-1e5, 1e5, "V", self._FORM, clamps=True), "_level")
        self._define(
            "TRIGger:EDGe:SOURce",
            self._sources,
            lambda _: f"CHAN{self._source}",
            lambda _, name: setattr(self, "_source", int(name[-1])),
        )
        self._keep("ACQuire:TYPE", Choice("NORMal"), "_acquisition_type")
        self._on("ACQuire:SRATe?", lambda _: format(self._points / self._window, self._FORM))
        self._on("SINGle", lambda n: self._set_sweep(n, "SING"))
        self._on("STOP", self._stop)
        self._keep("WAVeform:FORMat", Choice("BYTE", "WORD", "ASCii"), "_format")
        self._define(
            "WAVeform:SOURce",
            self._sources,
            lambda _: f"CHAN{self._download}",
            lambda _, name: self._select(int(name[-1])),
        )

    def _reset(self) -> None:
        super()._reset()
        self._trigger_mode = "EDGE"
        self._acquisition_type = "NORM"
        self._download = 1
        self._mode = "NORM"
        self._format = "BYTE"

    def _select(self, n: int) -> None:
        self._download = n
