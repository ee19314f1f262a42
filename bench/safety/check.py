"""`check`: is each instrument there, the right one, in calibration, and does it take the driver's settings?"""

import json
import tempfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bdbench.bench.fixture.safe_state import switch_off
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.bench.safety.lock import StationLock
from bdbench.bench.safety.rack import Rack, describe_fault, overdue, real_links, transcript_in
from bdbench.bench.station import Station, Unit
from bdbench.instruments.clocks import WallClock
from bdbench.instruments.roles import Generator, Identity, Instrument, Load, Meter, Scope, SourceMeter, Supply
from bdbench.reference_models.reading.files import InputError
from bdbench.reports.record import FORMAT
from bdbench.reports.storage import write_atomically


@dataclass
class Finding:
    """What the check found of one instrument."""

    name: str
    model: str
    resource: str
    calibration_due: str | None
    identity: Identity | None = None
    settings: str = "not tried"  # or "taken", or "refused"
    problems: list[str] = field(default_factory=list)


def check(station: Station, out: Path) -> tuple[dict[str, Any], Path]:
    """Checks every instrument. Returns the findings, and the folder that holds them with the transcript."""
    now = datetime.now().astimezone()
    clock = WallClock()
    with StationLock(station, "check"):
        try:
            out.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=f"{now:%Y%m%d-%H%M%S}_", dir=out))
        except OSError as error:
            raise InputError(f"{out}: cannot hold the results: {error.strerror or error}") from error
        with (
            transcript_in(folder, clock) as log,
            closing(Rack(station, clock, real_links(station, clock), log)) as rack,
        ):
            findings = examine(rack, now.date())
    document = {
        "format": FORMAT,
        "version": version("bdbench"),
        "started": now.isoformat(timespec="seconds"),
        "station": station.name,
        "ok": not any(finding.problems for finding in findings),
        "instruments": [asdict(finding) for finding in findings],
    }
    try:
        write_atomically(folder / "check.json", json.dumps(document, indent=2) + "\n")
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the results: {error.strerror or error}") from error
    return document, folder


def examine(rack: Rack, today: date) -> list[Finding]:
    """Identifies each instrument, switches it off, and only then tries its settings."""
    station = rack.station
    findings = {name: _identify(rack, name) for name in station.instruments}
    with Interrupts() as interrupts:
        interrupts.ignore()
        live = switch_off(station, rack.instruments)
    for name, instrument in rack.instruments.items():
        if name in live:  # a setting would reach the board
            findings[name].problems.append(live[name])
        else:
            _try_settings(instrument, station.instruments[name], findings[name])
    for name, warning in overdue(station, today).items():
        findings[name].problems.append(f"{warning}. Have it calibrated, and enter the next date.")
    return list(findings.values())


def _identify(rack: Rack, name: str) -> Finding:
    unit = rack.station.instruments[name]
    calibration_due = str(unit.calibration_due) if unit.calibration_due else None
    finding = Finding(name, unit.model, unit.resource, calibration_due)
    fault = rack.reach(name)
    if fault:
        advice = "Correct its model or its resource" if "but it answers" in fault else _UNREACHED
        finding.problems.append(f"{fault}. {advice} in the station file.")
    finding.identity = rack.identities.get(name)
    return finding


def _try_settings(instrument: Instrument, unit: Unit, finding: Finding) -> None:
    """Sends an instrument the settings of its role, and notes in the finding whether it took them."""
    try:
        instrument.reset()
        _TRY_BY_ROLE[unit.kind.role](instrument, unit)
        instrument.reset()
        finding.settings = "taken"
    except Exception as error:  # a user's own driver may raise anything
        finding.settings = "refused"
        fault = describe_fault(finding.name, error)
        finding.problems.append(f"{fault}. If the station file describes it rightly, report this with the folder.")


def _try_supply(supply: Supply, unit: Unit) -> None:
    for channel, output in supply.outputs.items():
        overvoltage = sum(output.overvoltage) / 2 if output.overvoltage else None
        supply.set_limits(channel, max(output.least_amps, output.amps / 50), overvoltage)
        supply.set_voltage(channel, round(output.high / 20, 1))
        supply.measure_voltage(channel)
        supply.measure_current(channel)
        supply.is_limiting(channel)


def _try_generator(generator: Generator, unit: Unit) -> None:
    for channel in generator.outputs:
        generator.set_pwm(channel, 0.0, 1.0, 1e3, 25)
        generator.set_pulse(channel, 0.0, 1.0, 1e-4)
        generator.set_dc(channel, 0.5)


def _try_scope(scope: Scope, unit: Unit) -> None:
    spans = dict.fromkeys(range(1, scope.channels + 1), (-1.0, 5.0))
    scope.set_up(spans, probe=unit.probe, before=0.0, after=1e-3, interval=1e-5, trigger=None)
    scope.arm()
    scope.wait(1.0)
    for channel in spans:
        scope.read(channel)


def _try_load(load: Load, unit: Unit) -> None:
    load.set_load("CV", 30.0, 0.5)
    load.measure_voltage()
    load.measure_current()


def _try_meter(meter: Meter, unit: Unit) -> None:
    meter.read_voltage(300.0)


def _try_smu(smu: SourceMeter, unit: Unit) -> None:
    smu.force_current(1e-6, 1.0)
    smu.force_voltage(0.5, 1e-3)


_UNREACHED = "See that it is on, connected and free of other clients, and check its resource"
_TRY_BY_ROLE: dict[str, Callable[[Any, Unit], None]] = {
    "supply": _try_supply,
    "generator": _try_generator,
    "scope": _try_scope,
    "load": _try_load,
    "meter": _try_meter,
    "smu": _try_smu,
    "switch": lambda *_: None,  # its reset has confirmed its cards, and read every relay back open
    "chamber": lambda chamber, _: chamber.temperature(),  # switching off has tried its set point
}
