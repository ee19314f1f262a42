"""What the outputs did about a fault, against what its row says."""

from dataclasses import dataclass, field, replace

from bdbench.bench.captures.faults import Episode, Watch
from bdbench.bench.captures.findings import Findings
from bdbench.bench.captures.shot import ScopeShot, Stop
from bdbench.bench.captures.trips import draw, judge_level, trip_of
from bdbench.reference_models.tables import Protection
from bdbench.reports.formatting import quantity
from bdbench.reports.record import Deadline
from bdbench.testplans.waveforms import Reading

_STILL_AT_ONCE = 20  # periods; no datasheet prints the delay, so a shorter one than this is only a warning


def check_episode(watch: Watch, episode: Episode) -> Findings:
    """Judges what the probed outputs did about one spell of a fault."""
    return _EpisodeCheck(watch, episode).run()


@dataclass
class _EpisodeCheck:
    """Below, `quick` is the stop that came at once and `late` the one after the timer, if there was one."""

    watch: Watch
    episode: Episode
    found: Findings = field(default_factory=Findings)
    start: Reading | None = None  # of the timer, in samples

    @property
    def shot(self) -> ScopeShot:
        return self.watch.shot

    @property
    def row(self) -> Protection:
        return self.watch.row

    def run(self) -> Findings:
        watch = self.watch
        shot = self.shot
        before = max(self.episode.begin - shot.period - 1, 0)
        running = [name for name in watch.quick + watch.late if not shot.outputs[name].is_stopped(before)]
        answers = {}
        for name in running:
            stop = self._answer(name)
            if stop:
                answers[name] = stop
        if not answers and shot.gates and all(shot.outputs[gate].is_stopped(before) for gate in shot.gates):
            return self.found  # with the converter off, a pin may lie anywhere
        quick = _sharpest(answers, watch.quick)
        late = _sharpest(answers, watch.late)
        first = quick or late
        if first:
            self._trip(first, quick, late, list(answers.values()))
        for name in running:
            if name not in answers:
                self._missing(name, quick, late)
        if not watch.quick and not watch.late:
            self._no_output_probed()
        if self.found.measurements or self.found.doubts:
            self._draw(late or first)
        return self.found

    def _answer(self, name: str) -> Stop | None:
        """The first stop of this output that the fault may have caused."""
        shot = self.shot
        episode = self.episode
        is_of_falling_peaks = self.watch.is_of_peaks and not self.row.rising
        for stop in shot.outputs[name].stops(episode.begin - 1, episode.end + 1):
            # Peaks vanish when the pulses do, so a stop that came first is their cause and not their effect.
            is_cause = is_of_falling_peaks and stop.earliest < episode.begin - shot.period // 2
            if not shot.is_commanded(stop) and not is_cause:
                return stop
        return None

    def _trip(self, first: Stop, quick: Stop | None, late: Stop | None, answers: list[Stop]) -> None:
        """Judges as much as the capture shows of a trip: its timer, its level, each output's answer and the latch."""
        watch = self.watch
        episode = self.episode
        row = self.row
        self._explain_stops(first, late)
        edge = watch.step(episode, first.latest)
        self.start = edge
        if not edge and quick:
            half_a_period = self.shot.period / 2
            self.start = quick.time - Reading(half_a_period, half_a_period)

        delay = None
        if self.start and episode.begin:
            if late:
                delay = self._timer(late.time - self.start, needed=edge is not None)
            elif row.action == "stretch":
                self._stretch(self.start)

        level = None
        if episode.begin == 0:
            self._doubt("detect", f"{row.pin} is past its level from the start. Capture the moment that it gets there.")
        elif not edge:  # a trip needs its level or its timer judged, and seldom shows both well
            level = judge_level(watch, first, self.found, episode.begin, needed=not self.found.count("PASS", "FAIL"))
        else:
            self.found.notes.append(f"{row.id}.detect: {row.pin} moves too fast to show the level. Ramp it slowly.")
            for stop in answers:
                if stop.output in watch.quick:
                    self._at_once(edge, stop)

        if late:
            for stop in answers:
                if stop.output in watch.late:
                    self._together(stop, late)
            if row.action == "latch":
                self._latch(late)
        self.found.trips.append(trip_of(watch, late or first, level, delay))

    def _explain_stops(self, first: Stop, late: Stop | None) -> None:
        """Puts down to this trip every stop of the row's outputs while it lasts."""
        shot = self.shot
        last_answer = max(first.latest, late.latest if late else 0)
        trip_end = max(last_answer + 2 * shot.period, min(self.episode.end, first.end))
        for name in self.watch.probed_outputs:
            until = shot.points if shot.is_slow(name) else trip_end
            self.found.explained.update(shot.outputs[name].stops(self.episode.begin - 1, until))

    def _at_once(self, edge: Reading, stop: Stop) -> None:
        """Judges whether an output answered the fault's edge at once."""
        watch = self.watch
        shot = self.shot
        name = stop.output
        wait = stop.earliest - (edge.value + edge.bound) - self.row.mask_clocks * shot.period
        masked = watch.masked_for(self.episode)
        is_late = wait > 2 * shot.period
        is_slightly_late = is_late and wait <= _STILL_AT_ONCE * shot.period + masked
        waited_for_the_timer = self.row.timer and wait >= shot.samples(watch.timer.low) and not masked
        assumed = None
        if is_slightly_late and not waited_for_the_timer:
            assumed = "At once is taken to mean within two switching periods"
        state = self.row.at_once[name]
        check = watch.plan.behaviour(f"at_once.{name.lower()}", f"{name} at once", "Action", state, assumed)
        observed = f"{state} after {quantity(wait * shot.interval, 's')}" if is_late else state
        self.found.observe(check, observed)

    def _together(self, stop: Stop, late: Stop) -> None:
        """Fails an output that stops apart from `late`: all that a row does after its timer, it does at one time."""
        apart = stop.time - late.time
        if abs(apart.value) <= apart.bound + _STILL_AT_ONCE * self.shot.period:
            return
        name = stop.output
        state = self.row.after_timer[name]
        check = self.watch.plan.behaviour(f"after_timer.{name.lower()}", f"{name} after the timer", "Action", state)
        gap = quantity(abs(apart.value) * self.shot.interval, "s")
        side = "after" if apart.value > 0 else "before"
        self.found.observe(check, f"{state} {gap} {side} {late.output}")

    def _timer(self, samples: Reading, needed: bool, title: str = "Time to trip") -> Reading | None:
        """Judges how long the timer ran. Returns that in seconds, unless it is too uncertain to be quoted."""
        watch = self.watch
        interval = self.shot.interval
        window = watch.timer
        delay = samples * Reading(interval, interval * watch.trace.time_error)
        assumed = self.row.assumed.get("timer")
        if assumed:
            window = replace(window, source="assumed", basis=f"{assumed} {window.basis}")
        if window.high < delay.value <= window.high + watch.masked_for(self.episode) * interval:
            self._doubt("timer", f"It took {quantity(delay.value, 's')}, which is too long. {self._masks()}")
        else:
            check = watch.plan.check("timer", title, "Timer", window, "s")
            self.found.judge(check, delay, "Make the fault a step, and sample faster.", needed=needed)
        return delay if delay.bound < delay.value / 2 else None

    def _stretch(self, start: Reading) -> None:
        """Judges how long a brief fault is stretched. Only the flag, which the row lists first, outlasts it."""
        flag = self.watch.plan.flag[0]
        is_brief = self.episode.end - start.value < self.shot.samples(self.watch.timer.low)
        if flag not in self.watch.quick or not is_brief:
            return
        answer = self._answer(flag)
        if answer and answer.end < self.shot.points:
            released = Reading(answer.end - 0.5, 0.5)
            self._timer(released - start, needed=False, title=f"Time until {flag} lets go")

    def _latch(self, stop: Stop) -> None:
        """Judges whether the output stays stopped once the fault has gone."""
        shot = self.shot
        check = self.watch.plan.behaviour("latch", "It stays latched once the fault has gone", "Latch", "latched")
        soon = self.episode.end + _STILL_AT_ONCE * shot.period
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
        """Judges an output that did not answer. It fails only if it was due to, and nothing else can excuse it."""
        watch = self.watch
        episode = self.episode
        shot = self.shot
        row = self.row
        activity = shot.outputs[name]
        at_once = name in watch.quick
        # If another output has answered, then the fault was seen, and the time is up.
        if at_once:
            state = row.at_once[name]
            wait = (row.mask_clocks + 3) * shot.period
            answered = quick or late
        else:
            state = row.after_timer[name]
            wait = shot.samples(1.02 * watch.timer.high) + 1
            answered = late

        # The output must be stopped from `due` to `until`.
        if answered:
            due = answered.latest + 2 * shot.period
            until = min(answered.end, episode.end if at_once else shot.points)
        elif quick:
            due = quick.latest + wait
            until = min(quick.end, episode.end)
        elif episode.sure is None or episode.sure_end - episode.sure <= wait < watch.time_past_typical(episode) / 2:
            if watch.time_past_typical(episode) > wait + activity.settling:
                reason = f"{row.pin} is past the typical {row.name} level, and {name} does not go {state}"
                self._doubt("detect", f"{reason}. Take it further, or fill the screen with it, to be sure of a fault.")
            return
        else:
            due = episode.sure + wait
            until = episode.sure_end

        if due + activity.settling >= until:
            if not at_once and not answered:
                self._too_short()
            return
        if activity.is_stopped(due + activity.settling) or shot.was_off(due - 1, due + 1):
            return
        key = f"at_once.{name.lower()}" if at_once else f"after_timer.{name.lower()}"
        excuse = "" if quick or late else self._may_be_asleep(due, until)
        if excuse:
            self._doubt(key, f"{self._fault()}, and {name} does not go {state}. {excuse}")
        else:
            title = f"{name} at once" if at_once else f"{name} after the timer"
            check = watch.plan.behaviour(key, title, "Action", state)
            self.found.observe(check, f"still {shot.part.outputs[name].running}", self._fault())

    def _may_be_asleep(self, due: int, until: int) -> str:
        """Advice for the user if the IC may have been still starting, or off. Otherwise nothing."""
        if due + self.watch.masked_for(self.episode) >= until:
            return self._masks()
        if self.shot.running_since(due) is None:
            return f"Probe {self.shot.part.enable} or the gate drive, to show that the IC is on."
        return ""

    def _too_short(self) -> None:
        """Accounts for a fault that ends, or a capture that does, before the timer must."""
        watch = self.watch
        episode = self.episode
        shot = self.shot
        if watch.is_of_peaks and not self._surely_lasts(shot.period):
            return  # a converter that regulates its peaks reaches this level in every period
        if episode.end == shot.points and not self.found.measurements:
            self._doubt("timer", f"{self._fault()}, and the capture ends before the timer must. Capture for longer.")
        elif episode.end == shot.points:
            self.found.notes.append(f"{self.row.id}.timer: the capture ends before the timer must.")
        elif episode.begin and not watch.is_of_peaks and not watch.masked_for(episode):
            is_short = episode.end - episode.begin < shot.samples(watch.timer.low)
            if is_short and episode.sure is not None and shot.running_since(episode.end) is not None:
                check = watch.plan.behaviour("short_fault", "A fault shorter than the timer passes", "Timer", "passes")
                self.found.observe(check, "passes")

    def _no_output_probed(self) -> None:
        """Doubts a fault that must have tripped, where no probed pin could show that."""
        shot = self.shot
        if not self._surely_lasts(shot.samples(self.watch.timer.low) + 2 * shot.period):
            return
        outputs = [name for name in self.row.at_once | self.row.after_timer if name in shot.part.outputs]
        advice = f"Probe {outputs[0]} too." if outputs else "It acts on no pin that a capture can judge."
        self._doubt("trips", f"{self._fault()}, but no probed pin shows the answer. {advice}")

    def _surely_lasts(self, samples: int) -> bool:
        return self.episode.sure is not None and self.episode.sure_end - self.episode.sure > samples

    def _fault(self) -> str:
        side = "above" if self.row.rising else "below"
        since = self.shot.time(self.episode.sure or self.episode.begin)
        return f"{self.row.pin} is {side} the {self.row.name} level from t = {quantity(since, 's')}"

    def _masks(self) -> str:
        names = " or ".join(name for name, known in self.watch.signals.items() if not known)
        return f"The start may not be over ({names}). Probe its pin, give its --level, or start the capture sooner."

    def _doubt(self, name: str, reason: str) -> None:
        self.found.doubt(f"{self.row.id}.{name}", reason, self.row.key)

    def _draw(self, last: Stop | None) -> None:
        watch = self.watch
        shot = self.shot
        start = self.start or watch.step(self.episode, self.episode.end - 1)
        if start and watch.late:
            name = last.output if last and last.output in watch.late else watch.late[0]
            began = shot.time(start.value)
            deadline = Deadline(name, began + watch.timer.low, began + watch.timer.high, f"{self.row.name} timer")
            self.found.deadlines.append(deadline)
        first = round(start.value) if start else self.episode.begin
        until = last.latest if last else first + shot.samples(watch.timer.high)
        draw(watch, self.found, first, until)


def _sharpest(answers: dict[str, Stop], outputs: list[str]) -> Stop | None:
    """Of these outputs' answers, the one whose time is known best."""
    stops = [answers[name] for name in outputs if name in answers]
    return min(stops, key=lambda stop: stop.time.bound, default=None)
