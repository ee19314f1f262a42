"""A saved capture in words, as JSON, and as one page."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, cast

from bdbench.bench.captures.check import Judgement
from bdbench.bench.captures.findings import Findings
from bdbench.bench.captures.traces import Trace
from bdbench.instruments.scope_files.reader import Channel, Recording
from bdbench.reports import plots
from bdbench.reports.formatting import MISSING, quantity, tally
from bdbench.reports.pages import render, visible
from bdbench.reports.record import Capture, Deadline

_MOST_VIEWS = 6


@dataclass(frozen=True)
class Summary:
    name: str
    recording: Recording
    part: str = ""
    pins: Mapping[str, str] = field(default_factory=dict)  # by channel
    basis: Mapping[str, str] = field(default_factory=dict)  # what the check took as given
    judgement: Judgement | None = None

    @property
    def findings(self) -> Findings:
        return self.judgement.findings if self.judgement else Findings()

    @property
    def notes(self) -> list[str]:
        return [*map(visible, self.recording.notes), *self.findings.notes]

    @property
    def sampling(self) -> str:
        recording = self.recording
        stop = recording.start + (recording.points - 1) * recording.interval
        times = f"from {quantity(recording.start, 's')} to {quantity(stop, 's')}"
        return f"{recording.points:,} points, {quantity(recording.interval, 's')} apart, {times}"

    def label(self, channel: str) -> str:
        pin = self.pins.get(channel, channel)
        return visible(channel if pin.lower() == channel.lower() else f"{pin} ({channel})")

    def channel_table(self) -> list[list[str]]:
        """A row of headings, then a row for each channel."""
        rows = [["Channel", "Lowest", "Highest", "Mean", "Frequency", "Duty"]]
        for channel in self.recording.channels:
            levels = [quantity(level, visible(channel.unit)) for level in (channel.min, channel.max, channel.mean)]
            rhythm = Trace(channel.samples, self.recording.interval).rhythm
            pulses = [MISSING, MISSING]
            if rhythm and rhythm.resolved:
                pulses = [quantity(rhythm.frequency.value, "Hz"), quantity(round(rhythm.duty.value, 1), "%")]
            rows.append([self.label(channel.name), *levels, *pulses])
        return rows

    def verdict_line(self) -> str:
        assert self.judgement
        found = self.findings
        counts = {"failed": found.count("FAIL"), "warned": found.count("WARN"), "not judged": len(found.doubts)}
        words = tally(found.count("PASS"), counts)
        return f"{self.judgement.verdict}: {self.part}, as far as this capture shows; {', '.join(words)}"

    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        recording = self.recording
        found = self.findings
        document: dict[str, Any] = {
            "start_s": recording.start,
            "interval_s": recording.interval,
            "points": recording.points,
            "channels": [self._channel_document(channel) for channel in recording.channels],
        }
        if self.judgement:
            document["part"] = self.part
            document["verdict"] = self.judgement.verdict
            document["trips"] = [asdict(trip) for trip in found.trips]
            document["measurements"] = [asdict(measurement) for measurement in found.measurements]
            document["not_run"] = [{"id": doubt.id, "reason": doubt.reason} for doubt in found.doubts]
        document["notes"] = self.notes
        return document

    def _channel_document(self, channel: Channel) -> dict[str, Any]:
        return {
            "name": channel.name,
            "unit": channel.unit,
            "min": channel.min,
            "max": channel.max,
            "mean": channel.mean,
            "pin": self.pins.get(channel.name),
        }

    def page(self) -> str:
        found = self.findings
        return render(
            "capture.html",
            name=visible(self.name),
            part=self.part,
            verdict=self.judgement.verdict if self.judgement else "",
            basis=self.basis,
            sampling=self.sampling,
            trips=found.trips[:_MOST_VIEWS],
            doubts=found.doubts,
            measurements=found.measurements,
            notes=self.notes,
            channels=self.channel_table(),
            figures=list(self._figures()),
        )

    def _figures(self) -> Iterator[tuple[str, plots.Plot]]:
        recording = self.recording
        channels = recording.channels
        labels = {self.pins.get(channel.name): self.label(channel.name) for channel in channels}
        units = {self.label(channel.name): visible(channel.unit) for channel in channels}
        bands = tuple(replace(band, trace=labels[band.trace]) for band in dict.fromkeys(self.findings.bands))
        for title, (first, last) in self._views().items():
            deadlines = self._deadlines_in(first, last)
            capture = Capture(
                name=title,
                title=title,
                start=recording.start + first * recording.interval,
                interval=recording.interval,
                traces={self.label(channel.name): cast(Any, channel.samples[first:last]) for channel in channels},
                bands=bands,
                deadlines=tuple(replace(deadline, trace=labels[deadline.trace]) for deadline in deadlines),
            )
            yield title, plots.plot(capture, units)

    def _views(self) -> dict[str, tuple[int, int]]:
        """The samples that each figure shows, by its title."""
        points = self.recording.points
        views = {"The whole capture": (0, points)}
        for title, begin, end in self.findings.views:
            first = max(begin, 0)
            last = min(end, points)
            if last - first < points / 2 and len(views) <= _MOST_VIEWS:
                views.setdefault(f"Closer: {title}", (first, last))
        return views

    def _deadlines_in(self, first: int, last: int) -> list[Deadline]:
        """The deadlines to draw in a view, the first of each label.

        One that is too narrow to see, or of another event, would only add a label.
        """
        recording = self.recording
        start = recording.start + first * recording.interval
        stop = recording.start + last * recording.interval
        by_label = {}
        for deadline in reversed(self.findings.deadlines):
            is_in_view = start <= deadline.earliest <= stop or last - first == recording.points
            is_wide_enough = deadline.latest - deadline.earliest > (stop - start) / 300
            if is_in_view and is_wide_enough:
                by_label[deadline.label] = deadline
        return list(by_label.values())
