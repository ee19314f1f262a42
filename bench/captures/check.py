"""From a scope's file and the names of its pins to a verdict."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bdbench.bench.captures.faults import Watch
from bdbench.bench.captures.findings import Findings
from bdbench.bench.captures.protections import check_early_trip, check_episode
from bdbench.bench.captures.shot import ScopeShot, Stop
from bdbench.bench.captures.switching import check_current_limit, check_switching
from bdbench.bench.captures.traces import Trace
from bdbench.instruments.scope_files.reader import Recording
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, respelt, unknown
from bdbench.reports.formatting import quantity
from bdbench.reports.record import Measurement, RunVerdict

_TIMEBASE_ERROR = 100e-6  # assumed
_LONGEST_DIMMING_PAUSE = 0.025  # seconds: slower than this would flicker
_MOST_EPISODES = 500
_WORST_FIRST = ("FAIL", "WARN", "PASS")


@dataclass(frozen=True)
class Judgement:
    verdict: RunVerdict
    findings: Findings
    taken: Mapping[str, float]  # the volts on the inputs that were not probed


def assign_pins(recording: Recording, part: Part, board: Board, named: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The net of each channel: as `named`, or else the one that the channel is called after."""
    nets, names = [*part.pins, *sorted(board.nets - set(part.pins))], [each.name for each in recording.channels]
    given: dict[str, str] = {}
    for typed, net in named:
        if not (channel := _channel(typed, names)):
            raise InputError(f"--pin: the file has no channel {typed!r}; it has {', '.join(names)}")
        if channel in given:
            raise InputError(f"--pin: channel {channel} is named twice")
        if (spelt := respelt(net, nets)) not in nets:
            raise InputError(f"--pin: {unknown('pin', net, nets)}")
        given[channel] = spelt
    pins = {name: net for name in names if (net := given.get(name) or respelt(name, nets)) in nets}
    for each in (each for each in recording.channels if each.name in pins):
        if each.unit != "V":
            raise InputError(f"--pin: channel {each.name} is in {each.unit}, but a pin is judged in volts")
        if list(pins.values()).count(pins[each.name]) > 1:
            raise InputError(f"--pin: two channels are on {pins[each.name]}")
    if not pins:
        gate = next(iter(part.outputs))
        raise InputError(
            f"Say which channel is which pin, as in --pin '{names[0]}={gate}'. The file has {', '.join(names)}"
        )
    return pins


def _channel(typed: str, names: Sequence[str]) -> str | None:
    """By its name, or by the number or letter that the name ends in: 1 is CH1, and A is Channel A."""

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
    """`levels` are the volts on pins that were not probed, and `accuracy` is the scope's, as a share of a reading."""
    probed = {pins[each.name]: each.samples for each in recording.channels if pins.get(each.name) in part.pins}
    whole = np.ones(recording.points, bool)
    for each in (each for each in recording.channels if each.name in pins):
        whole &= ~np.isnan(each.samples)
    # Some scopes leave cells empty at either end.
    first, last = int(whole.argmax()), recording.points - int(whole[::-1].argmax())
    found = Findings()
    if not whole[first:last].all() or last - first < 2:
        found.doubt("capture", "A probed channel has samples missing in the middle, or has none")
        return Judgement("INCOMPLETE", found, {})
    errors = accuracy, _TIMEBASE_ERROR + recording.time_error
    traces = {pin: Trace(samples[first:last], recording.interval, *errors) for pin, samples in probed.items()}
    rails: dict[str, tuple[str, float]] = {}
    for each in (each for each in recording.channels if pins.get(each.name) in (INPUT_RAIL, OUTPUT_RAIL)):
        rail = Trace(each.samples[first:last], recording.interval, *errors)
        for pin, share, trace in _behind_dividers(part, board, pins[each.name], rail):
            if pin not in traces and pin not in levels:
                traces[pin], rails[pin] = trace, (pins[each.name], share)
                found.notes.append(f"{pin}: it is worked out from {pins[each.name]}, through the board's divider.")
    shot = ScopeShot(
        part, board, traces, levels, recording.start + first * recording.interval, recording.interval, last - first
    )

    for gate in shot.gates:
        found.extend(check_switching(shot, gate))
    watches = [Watch(shot, row) for row in part.protections.values() if Watch.can_see(shot, row)]
    for likeliest in _likeliest(list(_candidates(watches))):
        found.extend(likeliest)
    _account_for_stops(shot, [watch for watch in watches if watch.row.action != "pulse"], found)

    found.views = [(title, begin + first, end + first) for title, begin, end in found.views]
    for index, band in enumerate(found.bands):
        net, share = rails.get(band.trace, (band.trace, 1.0))
        found.bands[index] = replace(band, trace=net, low=band.low / share, high=band.high / share)
    found.measurements = _worst_of_each(found.measurements)
    found.doubts = list({doubt.id: doubt for doubt in reversed(found.doubts)}.values())[::-1]
    judged = {measurement.id for measurement in found.measurements}
    found.notes = list(
        {note.partition(":")[0]: note for note in found.notes if note.partition(":")[0] not in judged}.values()
    )
    found.trips.sort(key=lambda trip: trip.time_s)
    if not found.count("PASS", "FAIL") and not found.doubts:
        advice = "Capture the gate drive switching, or a protection's pin with an output that it acts on."
        firm = " against a firm limit" if found.measurements else ""
        found.doubt("capture", f"Nothing in this capture can be judged{firm}. {advice}")
    taken = {pin: volts for pin, volts in shot.levels.items() if pin not in pins.values()}
    return Judgement("FAIL" if found.count("FAIL") else "INCOMPLETE" if found.doubts else "PASS", found, taken)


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
    for watch in watches:
        if watch.row.action == "pulse":
            if all(np.any(known[0]) for known in watch.signals.values() if known):
                yield watch, check_current_limit(watch.shot, watch.row)
            continue
        episodes = watch.episodes()
        yield from ((watch, check_episode(watch, episode)) for episode in islice(episodes, _MOST_EPISODES))
        if next(episodes, None):
            rest = Findings()
            rest.doubt(
                watch.row.id, f"{watch.row.pin} passes its level over {_MOST_EPISODES} times. Save a shorter stretch."
            )
            yield watch, rest


def _likeliest(candidates: list[tuple[Watch, Findings]]) -> Iterator[Findings]:
    """Where several rows could have stopped the outputs, it was the one whose figures fit."""

    def misfit(found: Findings) -> tuple[bool, int, int]:
        return not found.trips, found.count("FAIL", "WARN") + len(found.doubts), -found.count("PASS")

    explained: set[Stop] = set()
    tripped: set[str] = set()
    for watch, found in sorted(candidates, key=lambda candidate: misfit(candidate[1])):
        is_rival = (
            found.explained <= explained if found.explained else not found.measurements and watch.row.pin in tripped
        )
        if not is_rival:
            explained |= found.explained
            tripped |= {trip.pin for trip in found.trips if found.explained}
            yield found


def _account_for_stops(shot: ScopeShot, watches: list[Watch], found: Findings) -> None:
    """An output that stops for no reason that the capture shows is never part of a PASS."""
    outputs = sorted(shot.outputs.values(), key=lambda each: each.slack)  # the sharpest witness first
    for activity in (each for each in outputs if not shot.is_slow(each.name)):
        name, left = activity.name, []
        if activity.is_stopped(0) and activity.ends[0] == shot.points and not shot.was_off(0, shot.points):
            if name in shot.gates or name in shot.flags:
                what = "does not switch" if name in shot.gates else "shows a fault or standby"
                found.doubt(name.lower(), f"{name} {what} in all of the capture, which does not show why")
            continue
        stops = [stop for stop in activity.stops(0, shot.points) if not shot.is_commanded(stop)]
        for number, stop in enumerate(stops):
            if stop not in found.explained:
                trials = (check_early_trip(watch, stop) for watch in watches if number < _MOST_EPISODES)
                if early := next(filter(None, trials), None):
                    found.extend(early)
                else:
                    left.append(stop)
        pauses = [stop.end - stop.earliest for stop in left if stop.end < shot.points]
        longest = min(1.5 * max(pauses, default=0), shot.samples(_LONGEST_DIMMING_PAUSE))
        is_dimmed = name not in shot.flags and len(left) > 1 and not shot.was_off(0, shot.points)
        if odd := [stop for stop in left if not is_dimmed or stop.end - stop.earliest > longest]:
            when = quantity(shot.time(odd[0].time.value), "s")
            rows = [row for row in shot.part.protections.values() if name in row.at_once | row.after_timer]
            inputs = [pin for pin, text in shot.part.pin_mode if text == "high"]
            unseen = dict.fromkeys(pin for pin in (*(row.pin for row in rows), *inputs) if pin not in shot.traces)
            reason = f"{name} leaves its running state at t = {when}, and no probed pin says why"
            found.doubt(name.lower(), f"{reason}. The cause may be on {', '.join(unseen)}.")
            found.views.append(
                (f"{name} stopping", odd[0].earliest - 10 * shot.period, odd[0].latest + 10 * shot.period)
            )
        elif left:
            found.notes.append(
                f"{name} pauses: {len(left)} pauses are taken as dimming, since its input was not probed."
            )


def _worst_of_each(measurements: list[Measurement]) -> list[Measurement]:
    """A fault may come many times."""
    worst: dict[str, Measurement] = {}
    for each in measurements:
        worst[each.id] = min(worst.get(each.id, each), each, key=lambda one: _WORST_FIRST.index(one.verdict))
    return list(worst.values())
