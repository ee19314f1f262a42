"""Siglent SDG1000X and SDG2000X generators. Nothing reports a bad value, so all is read back.

The level accuracy, the SDG1000X's shortest pulse, and that a pulse rests low are assumptions.
"""

import re
from types import MappingProxyType

from bdbench.instruments.drivers.generator import GeneratorDriver, GeneratorSpec, Wave

# Inverting the output inverts its offset too, so it cannot make a logic pulse that rests high.
SPECS = (
    GeneratorSpec("SDG1032X", 2, 30e6, least_width=32.6e-9, active_low=False),
    GeneratorSpec("SDG1062X", 2, 60e6, least_width=32.6e-9, active_low=False),
    GeneratorSpec("SDG2042X", 2, 40e6, least_width=16.3e-9, active_low=False),
    GeneratorSpec("SDG2082X", 2, 80e6, least_width=16.3e-9, active_low=False),
    GeneratorSpec("SDG2122X", 2, 120e6, least_width=16.3e-9, active_low=False),
)
SHAPE_NAMES = {"DC": "DC", "SQU": "SQUARE", "PULS": "PULSE"}
_KEYS = {
    "offset": "OFST",
    "high": "HLEV",
    "low": "LLEV",
    "frequency": "FRQ",
    "duty": "DUTY",
    "period": "PERI",
    "width": "WIDTH",
}
_READ_BACK = {"SQU": ("high", "low", "frequency", "duty"), "PULS": ("high", "low", "period", "width")}
_TIME_TOLERANCES = {"FRQ": 0.0, "DUTY": 0.01, "PERI": 1e-9, "WIDTH": 1e-9}
_ONE_SHOT = {"STATE": "ON", "GATE_NCYC": "NCYC", "TIME": "1", "TRSR": "MAN"}


class Sdg(GeneratorDriver):
    _HEADERS = MappingProxyType({name: f"C{{}}:BSWV {key}," for name, key in _KEYS.items()})
    _OUTPUT = "C{}:OUTP"
    _FIRE = "C{}:BTWV MTRIG"

    def _reshape(self, channel: int, wave: Wave) -> None:
        # The shape comes first: it ends a burst, and keys that do not fit it are dropped.
        commands = [
            f"C{channel}:OUTP LOAD,HZ",
            f"C{channel}:OUTP PLRT,NOR",
            f"C{channel}:BSWV WVTP,{SHAPE_NAMES[wave.shape]}",
        ]
        if wave.shape != "DC":
            commands += [f"C{channel}:BSWV OFST,0"]
        if wave.shape == "SQU":
            commands += [f"C{channel}:BSWV DUTY,50"]
        commands += self._changes(channel, None, wave)
        burst = {"STATE": "OFF"}
        if wave.shape == "PULS":
            burst = _ONE_SHOT
            commands += [f"C{channel}:BTWV {key},{word}" for key, word in burst.items()]
        self._send(*commands)
        # Left at 50 Ω, the load setting would put twice each level on a pin.
        self._report(f"C{channel}:OUTP?", LOAD="HZ", PLRT="NOR")
        self._report(f"C{channel}:BTWV?", **burst)

    def _verify(self, channel: int, wave: Wave) -> None:
        query = f"C{channel}:BSWV?"
        report = self._report(query, WVTP=SHAPE_NAMES[wave.shape])
        if wave.shape == "DC":
            wanted = {"OFST": wave.low}
        else:
            wanted = {_KEYS[name]: getattr(wave, name) for name in _READ_BACK[wave.shape]}
        for key, value in wanted.items():
            number = re.sub("(V|HZ|S)$", "", report.get(key, f"no {key}"))
            (actual,) = self._parse(query, number, 1)
            tolerance = _TIME_TOLERANCES.get(key, self._spec.level.step)
            self._expect(query, key, actual, value, tolerance)

    def _report(self, query: str, **expected: str) -> dict[str, str]:
        """Ask for a group of settings, and check the `expected` ones.

        A reply keeps its header, and is a list of keys and values that vary with the settings.
        """
        reply = self._link.query(query)
        header, _, body = reply.partition(" ")
        if query.endswith("OUTP?"):
            body = "STATE," + body  # Its first value comes with no key.
        fields = body.partition(",CARR,")[0].split(",")
        if header != query[:-1] or len(fields) % 2:
            raise self._garbled(query, reply)
        report = dict(zip(fields[::2], fields[1::2], strict=True))
        for key, word in expected.items():
            if report.get(key) != word:
                self._known.clear()
                raise self._refusal(query, f"its {key} reads back {report.get(key, 'nothing')[:60]}, not {word}")
        return report

    def _flag(self, query: str) -> bool:
        state = self._report(query).get("STATE", "")
        if state not in ("ON", "OFF"):
            raise self._garbled(query, state)
        return state == "ON"

    def _errors(self, timeout: float | None = None) -> list[str]:
        """Wait until the commands have been carried out. The unit has no errors to tell."""
        reply = self._link.query("*OPC?", timeout)
        if reply != "1":
            raise self._garbled("*OPC?", reply)
        return []
