"""What a check of a capture has found, and the rule by which a scope's reading is judged."""

import math
from dataclasses import dataclass, field, replace

from bdbench.bench.captures.shot import Stop
from bdbench.reference_models.window import Window
from bdbench.reports.formatting import quantity, span
from bdbench.reports.record import Band, Deadline, Measurement, Omission, Verdict
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.waveforms import Reading

_COVERAGE = 2 / math.sqrt(3)  # from the bound of a rectangular error to U = 2u
_TO_FAIL = 1.5  # times U, which is about all of a scope's errors at their worst together


@dataclass(frozen=True)
class Trip:
    """A protection that acted. A figure that the capture does not show is None."""

    protection: str
    name: str
    pin: str
    time_s: float
    level: float | None = None
    level_uncertainty: float | None = None
    delay_s: float | None = None
    delay_uncertainty: float | None = None

    def __str__(self) -> str:
        words = [f"{self.name} tripped at t = {quantity(self.time_s, 's')}"]
        if self.level is not None:
            words.append(f"with {self.pin} at {quantity(self.level, 'V', self.level_uncertainty)}")
        if self.delay_s is not None:
            words.append(f"after {quantity(self.delay_s, 's', self.delay_uncertainty)}")
        return ", ".join(words)


def uncertainty(reading: Reading) -> float:
    return _COVERAGE * reading.bound


@dataclass
class Findings:
    """All that a check has found.

    `doubts` stand in the way of a PASS. `notes` say what a capture of this kind cannot show.
    """

    measurements: list[Measurement] = field(default_factory=list)
    doubts: list[Omission] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    trips: list[Trip] = field(default_factory=list)
    explained: set[Stop] = field(default_factory=set)
    bands: list[Band] = field(default_factory=list)
    deadlines: list[Deadline] = field(default_factory=list)
    views: list[tuple[str, int, int]] = field(default_factory=list)  # a title, and the samples worth a closer look

    def count(self, *verdicts: Verdict) -> int:
        return len([measurement for measurement in self.measurements if measurement.verdict in verdicts])

    def extend(self, other: "Findings") -> None:
        self.measurements += other.measurements
        self.doubts += other.doubts
        self.notes += other.notes
        self.trips += other.trips
        self.explained |= other.explained
        self.bands += other.bands
        self.deadlines += other.deadlines
        self.views += other.views

    def doubt(self, id_: str, reason: str, protection: str | None = None) -> None:
        self.doubts.append(Omission(id=id_, reason=reason, protection=protection))

    def observe(self, check: Check, observed: str, note: str = "") -> None:
        assert isinstance(check.limit, Behaviour)
        measurement = _measurement(check, observed == check.limit.wanted, note)
        self.measurements.append(replace(measurement, observed=observed, wanted=check.limit.wanted))

    def judge(self, check: Check, reading: Reading, advice: str, *, needed: bool = True, note: str = "") -> bool:
        """Judges a reading against the check's window, and returns whether it could.

        A scope fails a board only by more than it could itself be wrong. A reading inside its window but too coarse
        to confirm it is a doubt if it is `needed`, and otherwise a note.
        """
        window = check.limit
        assert isinstance(window, Window)
        value = reading.value
        spread = uncertainty(reading)
        margin = min(value - window.low, window.high - value)
        is_clearly_outside = margin < -_TO_FAIL * spread
        is_clearly_inside = margin > spread
        is_inside_and_resolved = margin >= 0 and 2 * spread <= window.width
        if is_clearly_outside or is_clearly_inside or is_inside_and_resolved:
            low = window.low if math.isfinite(window.low) else None
            high = window.high if math.isfinite(window.high) else None
            measurement = replace(
                _measurement(check, margin >= 0, note),
                value=value,
                uncertainty=spread,
                marginal=abs(margin) <= spread,
                expected=window.expected if low is not None and high is not None else None,
                low=low,
                high=high,
                accept_low=low,
                accept_high=high,
            )
            self.measurements.append(measurement)
            return True
        reason = (
            f"{quantity(value, check.unit, spread)} is too uncertain to be judged against "
            f"{span(window.low, window.high, check.unit)}. {advice}"
        )
        if needed or (margin < 0 and spread <= window.width):
            self.doubt(check.id, reason, check.protection)
        else:
            self.notes.append(f"{check.id}: {reason}")
        return False


def _measurement(check: Check, met: bool, note: str) -> Measurement:
    return Measurement(
        id=check.id,
        title=check.title,
        group=check.group,
        protection=check.protection,
        aspect=check.aspect,
        parameter=check.parameter,
        unit=check.unit,
        limit_source=check.limit.source,
        basis=check.limit.basis,
        verdict=_verdict(check, met),
        note=note,
    )


def _verdict(check: Check, met: bool) -> Verdict:
    if met:
        return "PASS"
    return "WARN" if check.limit.source == "assumed" else "FAIL"
