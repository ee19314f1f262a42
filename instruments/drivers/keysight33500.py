"""Keysight 33500B generators, after the Trueform operating guide. The level accuracy is an assumption."""

from collections.abc import Sequence

from bdbench.instruments.drivers.generator import GeneratorDriver, GeneratorSpec, Wave

SPECS = (
    GeneratorSpec("33509B", 1, 20e6),
    GeneratorSpec("33510B", 2, 20e6),
    GeneratorSpec("33511B", 1, 20e6),
    GeneratorSpec("33512B", 2, 20e6),
    GeneratorSpec("33519B", 1, 30e6),
    GeneratorSpec("33520B", 2, 30e6),
    GeneratorSpec("33521B", 1, 30e6),
    GeneratorSpec("33522B", 2, 30e6),
)


class Keysight33500(GeneratorDriver):
    _FIRE = "TRIG{}"  # *TRG would fire the other channel too.
    _READ_BACK = (
        *("LOAD", "POL", "FUNC", "OFFS", "HIGH", "LOW", "FREQ", "DCYC", "PER", "WIDT"),
        *("BURS:STAT", "BURS:MODE", "NCYC", ":SOUR"),
    )

    def _read_back(self, commands: Sequence[str]) -> None:
        if any("VOLT:HIGH" in command for command in commands):
            # The levels move the offset that was set before them.
            commands = [command for command in commands if "VOLT:OFFS" not in command]
        super()._read_back(commands)

    def _rounding(self, query: str) -> float:
        if "VOLT" in query:
            return self._spec.level.step
        return 0.01 if "DCYC" in query else 1e-10

    def _reshape(self, channel: int, wave: Wave) -> None:
        # Left at 50 Ω, the load setting would put twice each level on a pin.
        # A pulse rests low; inverting mirrors it about the offset, so that it rests high.
        self._set({f"OUTP{channel}:LOAD ": "INF", f"OUTP{channel}:POL ": "INV" if wave.inverted else "NORM"})
        burst = f"SOUR{channel}:BURS:"
        commands = [f"{burst}STAT OFF", *self._shaping(channel, wave)]
        if wave.shape == "PULS":
            commands += [f"{burst}MODE TRIG", f"{burst}NCYC 1", f"TRIG{channel}:SOUR BUS", f"{burst}STAT ON"]
        self._send(*commands)
