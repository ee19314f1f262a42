"""What a user needs to look into a failed measurement: what was applied, how it was wired, and how to repeat it."""

import glob
import os
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from bdbench.bench.fixture.logbook import UNPOWERED, BenchState, Entry, Logbook
from bdbench.bench.station import Route
from bdbench.reports.formatting import quantity
from bdbench.reports.record import Band, Capture, Deadline, Edges, Evidence, Measurement, NetWiring
from bdbench.testplans.checks import Check, first_id
from bdbench.testplans.fixture import Current, Drive, Level, Loopback, Pulse, Resistor, Train
from bdbench.testplans.waveforms import Waveforms

_MOST_EDGES = 200  # of a switching pin's, half from each end


@dataclass(frozen=True)
class Scene:
    """The logbook's part in one result. It is put in words only if that does not pass."""

    entry: Entry
    readers: Mapping[str, Sequence[Route]]


@dataclass
class Witness:
    """Gives the evidence for a run's results. `command` repeats the run, whose plan has these `ids`."""

    logbook: Logbook = field(default_factory=Logbook)
    command: Sequence[str] = ()
    ids: Collection[str] = ()

    def scene_of_outcome(self, waveforms: Waveforms | None) -> Scene:
        """At the capture that an outcome was read from, or else at the last reading."""
        for entry in self.logbook.captures:
            if waveforms and entry.waveforms and entry.waveforms.picked is waveforms.picked:
                return self._scene(entry)
        return self._scene(self.logbook.last)

    def scene_of_error(self) -> Scene:
        """At the step's last capture: a reading after that only asks whether the board or the bench is to blame."""
        captures = self.logbook.captures
        return self._scene(captures[-1] if captures else self.logbook.last)

    def scene_of_breakdown(self) -> Scene:
        """As the bench stands now that an instrument has failed, with the step's last capture."""
        present = self.logbook.present()
        scene = self.scene_of_error()
        if scene.entry.state.mode == UNPOWERED and not present.drives:
            return scene
        return self._scene(Entry(present, waveforms=scene.entry.waveforms))

    def _scene(self, entry: Entry | None) -> Scene:
        readers = {net: tuple(routes) for net, routes in self.logbook.readers.items()}
        return Scene(entry or Entry(self.logbook.present()), readers)

    def evidence(self, scene: Scene, measurement: Measurement) -> Evidence:
        state = scene.entry.state
        before = scene.entry.before or state
        nets = list(dict.fromkeys([*before.drives, *state.drives, *scene.readers]))
        if state.mode == UNPOWERED:  # every net was visited, so it lists those that the result names
            named = set(re.findall(r"[^\s(),:;]*[^\s(),:;.]", f"{measurement.title} {measurement.note}"))
            nets = [net for net in nets if net in named] or nets
        rows = tuple(_wiring(net, before, state, scene.readers.get(net, ())) for net in nets)
        strings = _change(before.strings, state.strings)
        return Evidence(mode=state.mode, strings=strings, nets=rows, command=self._command(measurement.id))

    def _command(self, id_: str) -> str:
        """There is none for a replay, or for what only a script measures."""
        if not self.command or first_id(id_) not in self.ids:
            return ""
        return " ".join(map(_quoted, [*self.command, "--only", glob.escape(first_id(id_))]))


def _quoted(word: str) -> str:
    """For this PC's shell, which on Windows is taken to be PowerShell."""
    if os.name != "nt":
        return shlex.quote(word)
    # PowerShell ends a string at a typographic quote too.
    return word if re.fullmatch(r"[\w:\\-]+", word) else "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"


def _wiring(net: str, before: BenchState, state: BenchState, readers: Sequence[Route]) -> NetWiring:
    route = state.routes.get(net) or before.routes.get(net)
    return NetWiring(
        net=net,
        applied=_change(_drive_words(before.drives.get(net)), _drive_words(state.drives.get(net))),
        source=str(route) if route else "",
        read_by=tuple(map(str, readers)),
        open_link=state.open_links.get(net) or before.open_links.get(net, ""),
    )


def _change(before: str, after: str) -> str:
    return after if before == after else f"{before or 'nothing'}, then {after or 'let go'}"


def _drive_words(drive: Drive | None) -> str:
    match drive:
        case Level(volts, _, amps):
            return quantity(volts, "V") + (f" (at most {quantity(amps, 'A')})" if amps else "")
        case Current(amps, volts):
            return f"{quantity(amps, 'A')} (as far as {quantity(volts, 'V')})"
        case Resistor(ohms):
            return f"{quantity(ohms, 'Ω')} to ground"
        case Loopback(share, lag):
            return f"{share:.3g} of the gate drive, with a lag of {quantity(lag, 's')}"
        case Pulse(rest, active, width):
            return f"{quantity(rest, 'V')}, with a pulse to {quantity(active, 'V')} for {quantity(width, 's')}"
        case Train(low, high, frequency, duty):
            return f"{quantity(low, 'V')} to {quantity(high, 'V')} at {quantity(frequency, 'Hz')}, {duty:g} % duty"
    return ""


def capture_of(check: Check, waveforms: Waveforms) -> Capture:
    """The traces as they are stored, with what the model expects of them and the edges that were picked."""
    edges = []
    for (net, level, rising), found in waveforms.picked.items():
        times = sorted(found)
        kept = times if len(times) <= _MOST_EDGES else times[: _MOST_EDGES // 2] + times[-_MOST_EDGES // 2 :]
        edges.append(Edges(net, level, rising, len(times), tuple(kept)))
    return Capture(
        name=check.id,
        title=f"{check.group}: {check.title}",
        start=waveforms.start,
        interval=waveforms.interval,
        traces=waveforms.volts,
        bands=tuple(Band(*band) for band in waveforms.bands),
        deadlines=tuple(Deadline(*deadline) for deadline in waveforms.deadlines),
        edges=tuple(edges),
    )
