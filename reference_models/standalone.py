"""The reference model with no bench around it: ideal sources on its nets, and probes that draw nothing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bdbench.reference_models.assembly import build_model
from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.reference_models.board_file import load_board
from bdbench.reference_models.circuit.linear import clip
from bdbench.reference_models.circuit.network import Floats
from bdbench.reference_models.circuit.port import GROUND, Port
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.die import specimen
from bdbench.reference_models.faults import with_faults
from bdbench.reference_models.model import CONTACT_OHMS
from bdbench.reference_models.part import load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, unknown
from bdbench.reference_models.reading.quantities import parse_as

if TYPE_CHECKING:
    import pandas

_MOST_AMPS = 0.1  # of a source for which the board file gives no current limit
_PRECHARGE = 0.05  # seconds for the rails to come up before the IC is enabled
# The drawing, in pixels: the ends of the time axis, the height of a lane, and the distance from one lane to the next.
_LEFT = 70
_RIGHT = 880
_LANE = 70
_PITCH = 100


@dataclass(frozen=True)
class Traces:
    """Volts against seconds. A switching pin shows its mean. A notebook draws it."""

    time: Floats
    volts: dict[str, Floats]

    def table(self) -> "pandas.DataFrame":
        """The traces as a DataFrame, with a column for each net."""
        import pandas

        return pandas.DataFrame(self.volts, index=pandas.Index(self.time, name="time_s"))

    def svg(self) -> str:
        """Draws one lane for each net, on a shared time axis."""
        bottom = _PITCH * len(self.volts)
        shapes = self._time_axis(bottom)
        for lane, net in enumerate(self.volts, 1):
            shapes += self._lane(net, floor=lane * _PITCH)
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_RIGHT + 30} {bottom + 46}" '
            f'font-family="sans-serif" font-size="11" style="background:#fff">{"".join(shapes)}</svg>'
        )

    _repr_svg_ = svg

    def _x(self, time: float | Floats) -> Any:
        """Where a time, or each of an array of them, lies across the drawing."""
        start = self.time[0]
        return np.interp(time, (start, start + np.ptp(self.time)), (_LEFT, _RIGHT))

    def _time_axis(self, bottom: int) -> list[str]:
        start = self.time[0]
        span = np.ptp(self.time)
        scale, unit = _time_unit(span)
        shapes = [f'<text x="{(_LEFT + _RIGHT) / 2}" y="{bottom + 36}" text-anchor="middle">Time ({unit})</text>']
        for time in _ticks(start, start + span, 10):
            x = self._x(time)
            shapes.append(f'<path d="M{x:.1f} {_PITCH - _LANE}V{bottom}" stroke="#e2e6eb"/>')
            shapes.append(f'<text x="{x:.1f}" y="{bottom + 17}" text-anchor="middle">{time * scale:g}</text>')
        return shapes

    def _lane(self, net: str, floor: int) -> list[str]:
        volts = self.volts[net]
        low = min(volts.min(), 0.0)
        high = max(1.05 * volts.max(), 0.1)
        up = partial(np.interp, xp=(low, high), fp=(floor, floor - _LANE))
        shapes = [f'<text x="{_LEFT}" y="{floor - _LANE - 5}" font-weight="bold">{escape(net)}</text>']
        for level in _ticks(low, high, 4):
            shapes.append(f'<path d="M{_LEFT} {up(level):.1f}H{_RIGHT}" stroke="#d0d5dc"/>')
            shapes.append(f'<text x="{_LEFT - 6}" y="{up(level) + 4:.1f}" text-anchor="end">{level:g} V</text>')
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in np.column_stack([self._x(self.time), up(volts)]))
        shapes.append(f'<polyline points="{points}" fill="none" stroke="#173f73" stroke-width="1.5"/>')
        return shapes


def _time_unit(span: float) -> tuple[float, str]:
    """The scale factor and the unit for an axis of this many seconds."""
    if span < 1e-3:
        return 1e6, "µs"
    if span < 1:
        return 1e3, "ms"
    return 1.0, "s"


def _ticks(low: float, high: float, most: int) -> list[float]:
    """Round values from low to high, at most about `most` of them."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor * most >= high - low)
    first = math.ceil(low / step - 1e-6)
    last = math.floor(high / step + 1e-6)
    return [step * count for count in range(first, last + 1)]


class ReferenceModel:
    """An IC on its board. `seed`, `die` and `faults` choose the specimen, as they do in a simulated run.

    There is no interlock: what is taken past its rating is destroyed, and is then in `damage`.
    """

    def __init__(
        self,
        part: str | Path,
        board: str | Path | None = None,
        *,
        seed: int | None = None,
        die: Mapping[str, float | str] | None = None,
        faults: Sequence[str] = (),
    ) -> None:
        self._part = load_part(part)
        self._board = load_board(self._part, board)
        self._model = build_model(with_faults(specimen(self._part, self._board, seed, die), faults))
        self._circuit = self._model.circuit
        self._nets = sorted({*self._part.pins, *self._board.nets} - {GROUND})
        for net in self._nets:
            self._circuit.node(self._model.test_point(net))
            self._circuit.analog(partial(self._source, net))
        self._circuit.run_until(0.0)

    @property
    def damage(self) -> dict[str, str]:
        """What has been destroyed, and by what."""
        return dict(self._model.ratings.destroyed)

    def drive(self, **levels: float | str | None) -> None:
        """Holds nets at volts, "high" or "low", from now on. None lets go. A pin's link opens while it is driven."""
        for net, level in levels.items():
            volts = None if level is None else self._volts(self._net(net), level)
            self._circuit.set(f"{self._net(net)}.held", None if volts is None else (volts,))
            self._circuit.set(f"link.{net}.open", volts is not None and net in self._board.links)

    def wait(self, seconds: float) -> None:
        """Runs the circuit on for this long."""
        if not 0 <= seconds < math.inf:
            raise InputError(f"{seconds!r} is not a time to wait")
        self._circuit.run_until(self._circuit.now + seconds)

    def voltage(self, net: str) -> float:
        """The volts on a net now. A switching pin gives its mean."""
        return Probe(self._circuit, self._model.test_point(self._net(net))).mean()

    def record(self, *nets: str, seconds: float, points: int = 400) -> Traces:
        """Runs on for this long, and samples the nets."""
        if not nets or points < 2 or not seconds > 0:
            raise InputError("A record needs a net, a time above zero and two points or more")
        rows = []
        for point in range(points):
            self.wait(seconds / (points - 1) if point else 0.0)
            rows.append([self.voltage(net) for net in nets])
        return Traces(np.linspace(0.0, seconds, points), dict(zip(nets, np.array(rows).T, strict=True)))

    def start_up(self, *nets: str, seconds: float | None = None) -> Traces:
        """Applies the board's operating levels, enables the IC at time zero, and records until it has settled."""
        part = self._part
        usual = {pin: text for pin, text in part.pin_mode if part.pins[pin].kind in ("supply", "control")}
        levels: dict[str, float | str] = {**usual, **self._board.operating}
        self.drive(**levels | {part.enable: 0.0})
        predict = Predictor(part, self._board)
        self.wait(_PRECHARGE + predict(part.reset_time).high)
        self.drive(**{part.enable: levels[part.enable]})
        shown = nets or [net for net in (part.enable, "SS", "FB", OUTPUT_RAIL) if net in self._nets]
        return self.record(*shown, seconds=seconds or 1.5 * predict("start_time").high)

    def _source(self, net: str, port: Port) -> None:
        held = port.flag(f"{net}.held")
        if held:
            node = self._model.test_point(net)
            most = self._board.current_limits.get(net, _MOST_AMPS)
            port.flow(GROUND, node, clip((held[0] - port[node]) / CONTACT_OHMS, -most, most))

    def _net(self, net: str) -> str:
        if net not in self._nets:
            raise InputError(f"{self._part.name}: {unknown('net', net, self._nets)}")
        return net

    def _volts(self, net: str, level: float | str) -> float:
        try:
            if level in ("high", "low"):
                return self._part.level(net, str(level)).value
            return parse_as(level, "V")
        except ValueError as error:
            raise InputError(f"{net}: {error}") from None
