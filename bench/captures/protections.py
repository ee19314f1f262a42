"""What the outputs did about a fault, against what its row says."""

from dataclasses import dataclass, field, replace

import numpy as np

from bdbench.bench.captures.faults import Episode, Watch
from bdbench.bench.captures.findings import Findings, Trip, uncertainty
from bdbench.bench.captures.shot import Stop
from bdbench.reports.formatting import quantity
from bdbench.reports.record import Band, Deadline
from bdbench.testplans.waveforms import Reading

_STILL_AT_ONCE = 20  # periods; no datasheet prints the delay, so a shorter one than this is only a warning
_NEAR = 0.3  # of the level: a pin that is closer when the outputs stop is taken as the cause
_TRAVEL, _RETREAT = 0.05, 0.03  # of the level: less is ripple


@dataclass
class _Inquiry:
    watch: Watch
    episode: Episode
    found: Findings = field(default_factory=Findings)
    start: Reading | None = None  # of the timer, in samples

    def run(self) -> Findings:
        watch, episode, shot = self.watch, self.episode, self.watch.shot
        before = max(episode.begin - shot.period - 1, 0)
        names = [name for name in (*watch.quick, *watch.late) if not shot.outputs[name].is_stopped(before)]
        answers = {name: stop for name in names if (stop := self._answer(name))}
        if not answers and shot.gates and all(shot.outputs[gate].is_stopped(before) for gate in shot.gates):
            return self.found  # with the converter off, a pin may lie anywhere
        quick, late = (
            min((answers[name] for name in group if name in answers), key=lambda stop: stop.time.bound, default=None)
            for group in (watch.quick, watch.late)
        )
        if first := quick or late:
            self._trip(first, quick, late, list(answers.values()))
        for name in names:
            if name not in answers:
                self._missing(name, quick, late)
        if not watch.quick + watch.late and self._surely_lasts(shot.samples(watch.timer.low) + 2 * shot.period):
            outputs = [name for name in watch.row.at_once | watch.row.after_timer if name in shot.part.outputs]
            advice = f"Probe {outputs[0]} too." if outputs else "It acts on no pin that a capture can judge."
            self._doubt("trips", f"{self._fault()}, but no probed pin shows the answer. {advice}")
        if self.found.measurements or self.found.doubts:
            self._draw(late or first)
        return self.found

    def _answer(self, name: str) -> Stop | None:
        watch, shot = self.watch, self.watch.shot
        for stop in shot.outputs[name].stops(self.episode.begin - 1, self.episode.end + 1):
            # Peaks vanish when the pulses do, so a stop that came first is their cause and not their effect.
            is_cause = (
                watch.is_of_peaks and not watch.row.rising and stop.earliest < self.episode.begin - shot.period // 2
            )
            if not shot.is_commanded(stop) and not is_cause:
                return stop
        return None

    def _trip(self, first: Stop, quick: Stop | None, late: Stop | None, answers: list[Stop]) -> None:
        watch, episode, shot, row = self.watch, self.episode, self.watch.shot, self.watch.row
        last = max(first.latest, late.latest if late else 0)
        for name in (row.at_once | row.after_timer).keys() & shot.outputs.keys():
            until = shot.points if shot.is_slow(name) else max(last + 2 * shot.period, min(episode.end, first.end))
            self.found.explained.update(shot.outputs[name].stops(episode.begin - 1, until))
        edge = watch.step(episode, first.latest)
        self.start = start = edge or (quick.time - Reading(shot.period / 2, shot.period / 2) if quick else None)
        level = delay = None
        if start and late and episode.begin:
            delay = self._timer(late.time - start, needed=edge is not None)
        elif start and episode.begin and row.action == "stretch":
            self._stretch(start)
        if episode.begin == 0:
            self._doubt("detect", f"{row.pin} is past its level from the start. Capture the moment that it gets there.")
        elif not edge:  # a trip needs its level or its timer judged, and seldom shows both well
            level = judge_level(watch, first, self.found, episode.begin, needed=not self.found.count("PASS", "FAIL"))
        else:
            self.found.notes.append(f"{row.id}.detect: {row.pin} moves too fast to show the level. Ramp it slowly.")
            for stop in answers:
                if stop.output in watch.quick:
                    self._at_once(edge, stop)
        for stop in answers:
            if late and stop.output in watch.late:
                self._together(stop, late)
        if late and row.action == "latch":
            self._latch(late)
        self.found.trips.append(trip_of(watch, late or first, level, delay))

    def _at_once(self, edge: Reading, stop: Stop) -> None:
        watch, shot = self.watch, self.watch.shot
        wait = stop.earliest - (edge.value + edge.bound) - watch.row.mask_clocks * shot.period
        slight = 2 * shot.period < wait <= _STILL_AT_ONCE * shot.period + watch.masked_for(self.episode)
        slight &= not watch.row.timer or wait < shot.samples(watch.timer.low) or watch.masked_for(self.episode) > 0
        assumed = "At once is taken to mean within two switching periods" if slight else None
        state = watch.row.at_once[stop.output]
        check = watch.plan.behaviour(
            f"at_once.{stop.output.lower()}", f"{stop.output} at once", "Action", state, assumed
        )
        self.found.observe(
            check,
            f"{state} after {quantity(wait * shot.interval, 's')}" if wait > 2 * shot.period else state,
        )

    def _together(self, stop: Stop, late: Stop) -> None:
        """All that a row does after its timer, it does at one time."""
        watch, shot = self.watch, self.watch.shot
        apart = stop.time - late.time
        if abs(apart.value) > apart.bound + _STILL_AT_ONCE * shot.period:
            name, state = stop.output, watch.row.after_timer[stop.output]
            check = watch.plan.behaviour(f"after_timer.{name.lower()}", f"{name} after the timer", "Action", state)
            gap = f"{quantity(abs(apart.value) * shot.interval, 's')} {'after' if apart.value > 0 else 'before'}"
            self.found.observe(check, f"{state} {gap} {late.output}")

    def _timer(self, samples: Reading, needed: bool, title: str = "Time to trip") -> Reading | None:
        watch, shot, window = self.watch, self.watch.shot, self.watch.timer
        delay = samples * Reading(shot.interval, shot.interval * watch.trace.time_error)
        if reason := watch.row.assumed.get("timer"):
            window = replace(window, source="assumed", basis=f"{reason} {window.basis}")
        if window.high < delay.value <= window.high + watch.masked_for(self.episode) * shot.interval:
            self._doubt("timer", f"It took {quantity(delay.value, 's')}, which is too long. {self._masks()}")
        else:
            check = watch.plan.check("timer", title, "Timer", window, "s")
            self.found.judge(check, delay, "Make the fault a step, and sample faster.", needed=needed)
        return delay if delay.bound < delay.value / 2 else None

    def _stretch(self, start: Reading) -> None:
        """Only the flag, which the row lists first, outlasts a brief fault."""
        watch, shot = self.watch, self.watch.shot
        flag, is_brief = watch.plan.flag[0], self.episode.end - start.value < shot.samples(watch.timer.low)
        if flag in watch.quick and is_brief and (answer := self._answer(flag)) and answer.end < shot.points:
            self._timer(Reading(answer.end - 0.5, 0.5) - start, False, f"Time until {flag} lets go")

    def _latch(self, stop: Stop) -> None:
        watch, shot, gone = self.watch, self.watch.shot, self.episode.end
        check = watch.plan.behaviour("latch", "It stays latched once the fault has gone", "Latch", "latched")
        soon = gone + _STILL_AT_ONCE * shot.period
        if stop.end == shot.points:
            if soon < shot.points and stop.output in shot.flags:
                self.found.observe(check, "latched")
        elif shot.was_off(stop.earliest, stop.end, [shot.part.enable]):
            return
        elif self.episode.sure_end <= stop.end <= soon:
            self.found.observe(check, f"{stop.output} lets go with the fault")
        else:
            when = quantity(shot.time(stop.end), "s")
            self._doubt("latch", f"{stop.output} lets go at t = {when}. Probe {shot.part.enable} to show a reset.")

    def _missing(self, name: str, quick: Stop | None, late: Stop | None) -> None:
        watch, episode, shot, row = self.watch, self.episode, self.watch.shot, self.watch.row
        activity, at_once = shot.outputs[name], name in watch.quick
        state = row.at_once[name] if at_once else row.after_timer[name]
        wait = (row.mask_clocks + 3) * shot.period if at_once else shot.samples(1.02 * watch.timer.high) + 1
        answered = quick or late if at_once else late  # then the fault was seen, and the time is up
        sure = quick.latest if quick else episode.sure
        if answered:
            due, until = (
                answered.latest + 2 * shot.period,
                min(answered.end, episode.end if at_once else shot.points),
            )
        elif sure is None or (not quick and episode.sure_end - sure <= wait < watch.time_past_typical(episode) / 2):
            if watch.time_past_typical(episode) > wait + activity.settling:
                reason = f"{row.pin} is past the typical {row.name} level, and {name} does not go {state}"
                self._doubt("detect", f"{reason}. Take it further, or fill the screen with it, to be sure of a fault.")
            return
        else:
            due, until = sure + wait, min(quick.end, episode.end) if quick else episode.sure_end
        key = f"{'at_once' if at_once else 'after_timer'}.{name.lower()}"
        if due + activity.settling >= until:
            if not at_once and not answered:
                self._too_short()
        elif activity.is_stopped(due + activity.settling) or shot.was_off(due - 1, due + 1):
            return
        elif not quick and not late and due + watch.masked_for(episode) >= until:
            self._doubt(key, f"{self._fault()}, and {name} does not go {state}. {self._masks()}")
        elif not quick and not late and shot.running_since(due) is None:
            advice = f"Probe {shot.part.enable} or the gate drive, to show that the IC is on."
            self._doubt(key, f"{self._fault()}, and {name} does not go {state}. {advice}")
        else:
            check = watch.plan.behaviour(key, f"{name} {'at once' if at_once else 'after the timer'}", "Action", state)
            self.found.observe(check, f"still {shot.part.outputs[name].running}", self._fault())

    def _too_short(self) -> None:
        watch, episode, shot = self.watch, self.episode, self.watch.shot
        if watch.is_of_peaks and not self._surely_lasts(shot.period):
            return  # a converter that regulates its peaks reaches this level in every period
        if episode.end == shot.points and not self.found.measurements:
            self._doubt("timer", f"{self._fault()}, and the capture ends before the timer must. Capture for longer.")
        elif episode.end == shot.points:
            self.found.notes.append(f"{watch.row.id}.timer: the capture ends before the timer must.")
        elif episode.begin and not watch.is_of_peaks and not watch.masked_for(episode):
            is_short = episode.end - episode.begin < shot.samples(watch.timer.low)
            if is_short and episode.sure is not None and shot.running_since(episode.end) is not None:
                check = watch.plan.behaviour("short_fault", "A fault shorter than the timer passes", "Timer", "passes")
                self.found.observe(check, "passes")

    def _surely_lasts(self, samples: int) -> bool:
        return self.episode.sure is not None and self.episode.sure_end - self.episode.sure > samples

    def _fault(self) -> str:
        row, since = self.watch.row, self.watch.shot.time(self.episode.sure or self.episode.begin)
        return f"{row.pin} is {'above' if row.rising else 'below'} the {row.name} level from t = {quantity(since, 's')}"

    def _masks(self) -> str:
        names = " or ".join(name for name, known in self.watch.signals.items() if not known)
        return f"The start may not be over ({names}). Probe its pin, give its --level, or start the capture sooner."

    def _doubt(self, name: str, reason: str) -> None:
        self.found.doubt(f"{self.watch.row.id}.{name}", reason, self.watch.row.key)

    def _draw(self, last: Stop | None) -> None:
        watch, shot = self.watch, self.watch.shot
        start = self.start or watch.step(self.episode, self.episode.end - 1)
        if start and watch.late:
            name = last.output if last and last.output in watch.late else watch.late[0]
            earliest, latest = (shot.time(start.value) + each for each in (watch.timer.low, watch.timer.high))
            self.found.deadlines.append(Deadline(name, earliest, latest, f"{watch.row.name} timer"))
        first = round(start.value) if start else self.episode.begin
        draw(watch, self.found, first, last.latest if last else first + shot.samples(watch.timer.high))


def check_episode(watch: Watch, episode: Episode) -> Findings:
    return _Inquiry(watch, episode).run()


def check_early_trip(watch: Watch, stop: Stop) -> Findings | None:
    """For a stop with no fault to explain it: the row's pin had come most of the way to its level, and no further."""
    shot, sign, size, found = watch.shot, watch.plan.sign, abs(watch.detect.expected), Findings()
    if (
        stop.output not in watch.quick + watch.late
        or watch.is_of_peaks
        or not all(np.any(s[0]) for s in watch.signals.values() if s)
    ):
        return None
    at = max(
        min(stop.latest, shot.points - 1) - (0 if stop.output in watch.quick else shot.samples(watch.timer.low)),
        0,
    )
    volts = watch.trace.volts
    now, noise = sign * float(volts[at]), 3 * watch.trace.noise
    if not -noise <= sign * watch.detect.ends[::sign][0] - now <= max(_NEAR * size, watch.detect.width):
        return None
    ends = shot.outputs[stop.output].ends
    since = int(ends[index - 1]) if (index := np.searchsorted(ends, stop.earliest, "right")) else 0
    way = sign * volts[min(since, at) : at + 1]
    came = now - np.nanmin(way) > max(_TRAVEL * size, noise) and np.nanmax(way) <= now + noise
    if not came or (stop.end < shot.points and now - sign * volts[stop.end] < _RETREAT * size):
        return None
    note = f"{watch.row.pin} is taken as the cause of {stop.output} stopping, since no other probed pin is"
    level = judge_level(watch, stop, found, None, note=note)
    found.trips.append(trip_of(watch, stop, level, None))
    reach = shot.samples(watch.timer.high) + 2 * shot.period
    for name in (watch.row.at_once | watch.row.after_timer).keys() & shot.outputs.keys():
        last = shot.points if shot.is_slow(name) else stop.latest + reach
        found.explained.update(shot.outputs[name].stops(stop.earliest - reach, last))
    draw(watch, found, at, stop.latest)
    return found


def judge_level(
    watch: Watch, stop: Stop, found: Findings, since: int | None, needed: bool = True, note: str = ""
) -> Reading | None:
    row, level = watch.row, watch.level(stop, since)
    check = watch.plan.check(
        "detect", "Detect level", "Detect", watch.detect, "V", of="" if row.percent_of else row.level
    )
    if level is None:
        found.doubt(
            check.id, f"{row.pin} was steady or off the screen when it tripped, so the level is not shown", row.key
        )
    else:
        found.judge(
            check,
            level,
            "Ramp more slowly, fill the screen, or give a better scope's --accuracy.",
            needed=needed,
            note=note,
        )
    return level


def trip_of(watch: Watch, stop: Stop, level: Reading | None, delay: Reading | None) -> Trip:
    row = watch.row
    figures = [
        figure for each in (level, delay) for figure in ((each.value, uncertainty(each)) if each else (None, None))
    ]
    return Trip(row.key, row.name, row.pin, watch.shot.time(stop.time.value), *figures)


def draw(watch: Watch, found: Findings, first: int, last: int) -> None:
    shot, row = watch.shot, watch.row
    margin = max((last - first) // 2, 6 * shot.period, 20)
    found.views.append((row.name, first - margin, last + margin))
    found.bands.append(Band(row.pin, shot.start, shot.time(shot.points), *watch.detect.ends, f"{row.name} level"))
