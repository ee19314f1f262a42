"""Rigol DG1000Z generators, after the programming guide. An empty error queue proves little, so all is read back."""

from bdbench.instruments.accuracy import PERCENT, Accuracy
from bdbench.instruments.drivers.generator import GeneratorDriver, GeneratorSpec, Wave
from bdbench.instruments.links import Wire


def _spec(model: str, hertz: float) -> GeneratorSpec:
    return GeneratorSpec(model, 2, hertz, level=Accuracy(1 * PERCENT, 5e-3, 1e-3), swing_error=0.5 * PERCENT)


SPECS = (_spec("DG1022Z", 25e6), _spec("DG1032Z", 30e6), _spec("DG1062Z", 60e6))
SHAPE_NAMES = {"PULS": "PULSE", "NOIS": "NOISE"}
_HIGH_Z = "9.900000E+37"


class Dg1000z(GeneratorDriver):
    _WIRE = Wire(gap=0.2)  # As the maker's support advises.
    _FIRE = "SOUR{}:BURS:TRIG"

    def _pulse_timing(self, width: float, inverted: bool) -> tuple[float, float]:
        """The width and the period to set.

        To pulse low, it idles at the top, and plays one cycle that is high for an instant and low for the rest.
        """
        if inverted:
            instant = max(width / 1000, 100e-9)
            return instant, instant + width
        return width, 1.1 * width + 1e-6

    def _reshape(self, channel: int, wave: Wave) -> None:
        # Left at 50 Ω, the load setting would put twice each level on a pin.
        self._set({f"OUTP{channel}:LOAD ": "INF"})
        burst = f"SOUR{channel}:BURS"
        commands = [f"{burst} OFF", *self._shaping(channel, wave)]
        expected = {f"{burst}?": "OFF"}
        if wave.shape == "PULS":
            idle = "TOP" if wave.inverted else "BOTTOM"
            commands += [f"{burst}:MODE TRIG", f"{burst}:NCYC 1", f"{burst}:IDLE {idle}", f"{burst}:TRIG:SOUR MAN"]
            commands += [f"{burst} ON"]
            expected = {f"{burst}?": "ON", f"{burst}:IDLE?": idle, f"{burst}:TRIG:SOUR?": "MAN"}
        self._send(*commands)
        expected[f"OUTP{channel}:LOAD?"] = _HIGH_Z
        for query, word in expected.items():
            reply = self._link.query(query)
            if reply != word:
                self._known.clear()
                raise self._refusal(query, f"it reads back {reply[:60]!r}, not {word}")

    def _verify(self, channel: int, wave: Wave) -> None:
        query = f"SOUR{channel}:APPL?"  # In DC, nothing else shows the level.
        step = self._spec.level.step
        reply = self._link.query(query)
        shape, *fields = reply[1:-1].replace("DEF", "0").split(",")
        if reply[0] + reply[-1] != '""' or shape != SHAPE_NAMES.get(wave.shape, wave.shape):
            raise self._link.reject(query, f"it reads back {reply[:60]!r}, not a {wave.shape} wave")
        frequency, amplitude, offset = self._parse(query, ",".join(fields[:3]), 3)
        self._expect(query, "offset", offset, (wave.low + wave.high) / 2, step)
        if wave.shape != "DC":
            self._expect(query, "amplitude", amplitude, wave.high - wave.low, step)
            self._expect(query, "frequency", frequency, wave.frequency or 1 / wave.period)
            if wave.shape == "SQU":
                self._verify_setting(channel, "duty", wave.duty, 0.01)
            else:
                self._verify_setting(channel, "width", wave.width, 1e-9)

    def _verify_setting(self, channel: int, name: str, wanted: float, tolerance: float) -> None:
        query = self._HEADERS[name].format(channel).rstrip() + "?"
        self._expect(query, name, self._number(query), wanted, tolerance)
