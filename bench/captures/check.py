"""From a scope's file and the names of its pins to a verdict."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bdbench.bench.captures.faults import Watch
from bdbench.bench.captures.findings import Findings
from bdbench.bench.captures.protections import check_episode
from bdbench.bench.captures.shot import ScopeShot, Stop
from bdbench.bench.captures.stops import account_for_stops
from bdbench.bench.captures.switching import check_current_limit, check_switching
from bdbench.bench.captures.traces import Trace
from bdbench.instruments.scope_files.reader import Recording
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, respelt, unknown
from bdbench.reports.record import Measurement, Omission, RunVerdict

_TIMEBASE_ERROR = 100e-6  # assumed
_MOST_EPISODES = 500
_WORST_FIRST = ("FAIL", "WARN", "PASS")


@dataclass(frozen=True)
class Judgement:
    verdict: RunVerdict
    findings: Findings
    taken: Mapping[str, float]  # the volts on the inputs that were not probed


def assign_pins(recording: Recording, part: Part, board: Board, named: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The net of each channel: as `named`, or else the one that the channel is called after."""
    nets = [*part.pins, *sorted(board.nets - set(part.pins))]
    names = [channel.name for channel in recording.channels]
    given = _given_nets(named, names, nets)
    pins = {}
    for name in names:
        net = given.get(name) or respelt(name, nets)
        if net in nets:
            pins[name] = net
    for channel in recording.channels:
        if channel.name not in pins:
            continue
        if channel.unit != "V":
            raise InputError(f"--pin: channel {channel.name} is in {channel.unit}, but a pin is judged in volts")
        if list(pins.values()).count(pins[channel.name]) > 1:
            raise InputError(f"--pin: two channels are on {pins[channel.name]}")
    if not pins:
        gate = next(iter(part.outputs))
        raise InputError(
            f"Say which channel is which pin, as in --pin '{names[0]}={gate}'. The file has {', '.join(names)}"
        )
    return pins


def _given_nets(named: Iterable[tuple[str, str]], channels: Sequence[str], nets: Sequence[str]) -> dict[str, str]:
    """The user's pairs of a channel and a net, each spelt as the files spell it."""
    given: dict[str, str] = {}
    for typed_channel, typed_net in named:
        channel = _channel(typed_channel, channels)
        if not channel:
            raise InputError(f"--pin: the file has no channel {typed_channel!r}; it has {', '.join(channels)}")
        if channel in given:
            raise InputError(f"--pin: channel {channel} is named twice")
        net = respelt(typed_net, nets)
        if net not in nets:
            raise InputError(f"--pin: {unknown('pin', typed_net, nets)}")
        given[channel] = net
    return given


def _channel(typed: str, names: Sequence[str]) -> str | None:
    """Finds a channel by its name, or by the number or letter that the name ends in: 1 is CH1, and A is Channel A."""

    def short(name: str) -> str:
        return re.sub(r"^(?:\w+ |ch(?:an(?:nel)?)?|c(?=\d))", "", name.lower())

    exact = [name for name in names if name.lower() == typed.lower()]
    found = exact or [name for name in names if short(name) == short(typed)]
    return found[0] if len(found) == 1 else None


def check_recording(
    recording: Recording,
    part: Part,
    board: Board,
    pins: Mapping[str, str],
    levels: Mapping[str, float],
    accuracy: float,
) -> Judgement:
    """Judges the capture against the part's tables.

    `levels` are the volts on pins that were not probed, and `accuracy` is the scope's, as a share of a reading.
    """
    found = Findings()
    usable = _usable_samples(recording, pins)
    if not usable:
        found.doubt("capture", "A probed channel has samples missing in the middle, or has none")
        return Judgement("INCOMPLETE", found, {})
    first, last = usable

    probed: dict[str, Trace] = {}  # by net
    time_error = _TIMEBASE_ERROR + recording.time_error
    for channel in recording.channels:
        if channel.name in pins:
            probed[pins[channel.name]] = Trace(channel.samples[first:last], recording.interval, accuracy, time_error)
    traces = {net: trace for net, trace in probed.items() if net in part.pins}
    dividers: dict[str, tuple[str, float]] = {}  # by pin: the rail that it is worked out from, and its share of that
    for net, rail in probed.items():
        if net not in (INPUT_RAIL, OUTPUT_RAIL):
            continue
        for pin, share, trace in _behind_dividers(part, board, net, rail):
            if pin not in traces and pin not in levels:
                traces[pin] = trace
                dividers[pin] = (net, share)
                found.notes.append(f"{pin}: it is worked out from {net}, through the board's divider.")
    start = recording.start + first * recording.interval
    shot = ScopeShot(part, board, traces, levels, start, recording.interval, last - first)

    _check_shot(shot, found)
    _refer_to_the_file(found, first, dividers)
    _drop_repeats(found)
    found.trips.sort(key=lambda trip: trip.time_s)
    if not found.count("PASS", "FAIL") and not found.doubts:
        advice = "Capture the gate drive switching, or a protection's pin with an output that it acts on."
        firm = " against a firm limit" if found.measurements else ""
        found.doubt("capture", f"Nothing in this capture can be judged{firm}. {advice}")
    taken = {pin: volts for pin, volts in shot.levels.items() if pin not in pins.values()}
    return Judgement(_verdict(found), found, taken)


def _usable_samples(recording: Recording, pins: Mapping[str, str]) -> tuple[int, int] | None:
    """The first sample that every probed channel has, and the one after the last. None if there is a gap between.

    Some scopes leave cells empty at either end.
    """
    whole = np.ones(recording.points, bool)
    for channel in recording.channels:
        if channel.name in pins:
            whole &= ~np.isnan(channel.samples)
    first = int(whole.argmax())
    last = recording.points - int(whole[::-1].argmax())
    if not whole[first:last].all() or last - first < 2:
        return None
    return first, last


def _check_shot(shot: ScopeShot, found: Findings) -> None:
    """Adds the findings about the switching, then the protections, then any stop that those leave unexplained."""
    for gate in shot.gates:
        found.extend(check_switching(shot, gate))
    watches = [Watch(shot, row) for row in shot.part.protections.values() if Watch.can_see(shot, row)]
    for likeliest in _likeliest(list(_candidates(watches))):
        found.extend(likeliest)
    account_for_stops(shot, [watch for watch in watches if watch.row.action != "pulse"], found)


def _refer_to_the_file(found: Findings, first: int, dividers: Mapping[str, tuple[str, float]]) -> None:
    """Counts the views from the file's first sample, and moves the band of a pin behind a divider onto its rail."""
    found.views = [(title, begin + first, end + first) for title, begin, end in found.views]
    for index, band in enumerate(found.bands):
        net, share = dividers.get(band.trace, (band.trace, 1.0))
        found.bands[index] = replace(band, trace=net, low=band.low / share, high=band.high / share)


def _drop_repeats(found: Findings) -> None:
    """Keeps one measurement, doubt and note for each id, since a fault may come many times."""
    found.measurements = _worst_of_each(found.measurements)

    first_doubts: dict[str, Omission] = {}
    for doubt in reversed(found.doubts):
        first_doubts[doubt.id] = doubt
    found.doubts = list(reversed(first_doubts.values()))

    judged = {measurement.id for measurement in found.measurements}
    last_notes = {}
    for note in found.notes:
        subject = note.partition(":")[0]
        if subject not in judged:
            last_notes[subject] = note
    found.notes = list(last_notes.values())


def _verdict(found: Findings) -> RunVerdict:
    if found.count("FAIL"):
        return "FAIL"
    return "INCOMPLETE" if found.doubts else "PASS"


def _behind_dividers(part: Part, board: Board, name: str, rail: Trace) -> Iterator[tuple[str, float, Trace]]:
    """The pins that follow a rail through resistors alone, and that the datasheet shows not to load them."""
    schematic = board.schematic
    for pin in schematic.feeds(name):
        only_resistors = all(element.kind == "resistor" for element in schematic.around(pin))
        is_a_divider = schematic.fed_by(pin) == [name] and schematic.has(f"R_{pin}") and not schematic.has(f"C_{pin}")
        if part.pins[pin].leakage and is_a_divider and only_resistors:
            share = Predictor(part, board)(f"R_{pin} / (R_{pin} + Rtop_{pin})")
            error = math.hypot(rail.gain_error, share.width / 2 / share.expected)
            yield pin, share.expected, replace(rail, volts=rail.volts * np.float32(share.expected), gain_error=error)


def _candidates(watches: list[Watch]) -> Iterator[tuple[Watch, Findings]]:
    """The findings of each episode of each row, as if no other row could have acted."""
    for watch in watches:
        row = watch.row
        if row.action == "pulse":
            if watch.may_be_enabled:
                yield watch, check_current_limit(watch.shot, row)
            continue
        episodes = watch.episodes()
        for episode in islice(episodes, _MOST_EPISODES):
            yield watch, check_episode(watch, episode)
        if next(episodes, None):
            rest = Findings()
            rest.doubt(row.id, f"{row.pin} passes its level over {_MOST_EPISODES} times. Save a shorter stretch.")
            yield watch, rest


def _likeliest(candidates: list[tuple[Watch, Findings]]) -> Iterator[Findings]:
    """The findings to keep. Where several rows could have stopped the outputs, it was the one whose figures fit."""

    def misfit(found: Findings) -> tuple[bool, int, int]:
        return not found.trips, found.count("FAIL", "WARN") + len(found.doubts), -found.count("PASS")

    explained: set[Stop] = set()
    tripped: set[str] = set()
    for watch, found in sorted(candidates, key=lambda candidate: misfit(candidate[1])):
        if found.explained:
            if found.explained <= explained:
                continue  # a row that fits better explains the same stops
            explained |= found.explained
            tripped.update(trip.pin for trip in found.trips)
        elif not found.measurements and watch.row.pin in tripped:
            continue  # it has only doubts, about a pin on which another row tripped
        yield found


def _worst_of_each(measurements: list[Measurement]) -> list[Measurement]:
    """For each id, the first measurement with the worst verdict."""
    worst: dict[str, Measurement] = {}
    for measurement in measurements:
        so_far = worst.setdefault(measurement.id, measurement)
        if _WORST_FIRST.index(measurement.verdict) < _WORST_FIRST.index(so_far.verdict):
            worst[measurement.id] = measurement
    return list(worst.values())
