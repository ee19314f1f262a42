"""A sweep's points and measurements, settled and checked against the ratings before any instrument is reached."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from bdbench.bench.execution.dry_run import simulated_backend
from bdbench.bench.execution.job import Job
from bdbench.bench.fixture.interlock import Interlock
from bdbench.bench.fixture.wired import WiredFixture
from bdbench.bench.safety.rack import Rack
from bdbench.bench.sim.simulation import Simulation
from bdbench.bench.station import Unit
from bdbench.bench.sweeps.recipe import Recipe, values_of
from bdbench.reference_models.board import INPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.reading.files import InputError, respelt, unknown
from bdbench.reports.formatting import quantity, span
from bdbench.testplans.characterization.axes import NEED_THE_STAGE, UNITS, Axes, Point
from bdbench.testplans.characterization.conditions import at_supply, supply_of
from bdbench.testplans.characterization.quantities import QUANTITIES, Quantity, net_voltage
from bdbench.testplans.checks import Check, matches
from bdbench.testplans.derive import derive_plan
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError, Level, Mode

MOST_READINGS = 2_000_000
_LED_MARGIN = 1.05  # how far above the current in the board file a string may be held
_PWM_RANGE = (10.0, 100e3)  # Hz: beyond it a mean cannot be read, or a period holds no switching


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values, and what is measured at each.

    Temperature changes least often. Of the other axes, the last changes at every point.
    """

    job: Job
    values: Mapping[str, tuple[float, ...]]
    quantities: Mapping[str, Quantity]
    checks: tuple[Check, ...]  # of the plan

    @cached_property
    def axes(self) -> Axes:
        return Axes(self.job.part, self.job.board)

    @property
    def mode(self) -> Mode:
        for_an_axis = NEED_THE_STAGE & self.values.keys()
        for_a_reading = any(measured.needs_the_stage for measured in self.quantities.values())
        return "board" if for_an_axis or for_a_reading else "pin"

    @cached_property
    def order(self) -> list[str]:
        """The axes, from the one that changes least often to the one that changes at every point."""
        return sorted(self.values, key=lambda name: name != "temperature")

    @property
    def size(self) -> int:
        return math.prod(map(len, self.values.values()))

    @property
    def readings(self) -> int:
        """How many values one board gives."""
        return self.size * (len(self.quantities) + len(self.checks))

    @cached_property
    def printed(self) -> dict[str, set[float]]:
        """The values of each axis at which the limits hold."""
        printed = {}
        for name, values in self.values.items():
            printed[name] = {value for value in values if self.axes.holds_limits(name, value)}
        return printed

    def at(self, number: int) -> dict[str, float]:
        """The value of each axis at the point with this number."""
        found = {}
        for name in reversed(self.order):
            number, place = divmod(number, len(self.values[name]))
            found[name] = self.values[name][place]
        return {name: found[name] for name in self.values}

    def corners(self) -> Iterator[Point]:
        ends = [{min(values), max(values)} for values in self.values.values()]
        for corner in product(*ends):
            yield Point(self.axes, self.mode, dict(zip(self.values, corner, strict=True)))


def settle_grid(job: Job, recipe: Recipe) -> Grid:
    """Works out the recipe's points and measurements.

    Raises InputError for a sweep that is malformed, outside the ratings, or beyond the station.
    """
    if not recipe.measure or not recipe.over:
        raise InputError(
            "A sweep needs something to measure and an axis; name a ready sweep, or give --measure and --over"
        )
    axes = Axes(job.part, job.board)
    values = {name: values_of(axes, name, texts) for name, texts in recipe.over.items()}
    known = QUANTITIES | {net: net_voltage(net) for net in job.station.routes if job.station.can_read(net)}
    names = respelt(list(recipe.measure), known)
    quantities = {name: known[name] for name in names if name in known}
    patterns = [name for name in names if name not in known]
    grid = Grid(job, values, quantities, _plan_checks(job, patterns, list(known), "vcc" in values))
    faults = list(_conflicts(grid)) or list(_past_ratings(grid))
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    _try_station(grid)
    return grid


def _plan_checks(job: Job, patterns: Sequence[str], others: list[str], over_vcc: bool) -> tuple[Check, ...]:
    """The plan's measurements that match the patterns. `others` are the other names that a user may have meant.

    In a sweep of VCC, a step that sets a VCC of its own is left out: it would give the same point under many names.
    """
    plan = job.plan
    own_supply = _with_own_supply(job, patterns) if over_vcc and patterns else set()
    for pattern in patterns:
        ids = {check.id for check in plan.checks if matches(check.id, [pattern])}
        if not ids:
            raise InputError(unknown("measurement", pattern, [*others, *plan.known]))
        if ids <= own_supply:
            raise InputError(f"{pattern} sets {job.part.supply} itself, so it cannot be swept over vcc")
    return tuple(check for check in plan.checks if matches(check.id, patterns) and check.id not in own_supply)


def _with_own_supply(job: Job, patterns: Sequence[str]) -> set[str]:
    """The ids in each matching step that sets a VCC of its own."""
    volts = Axes(job.part, job.board).usual("pin")[job.part.supply] + 0.123  # any that no step has as its own
    part, board = at_supply(job.part, job.board, volts)
    ids: set[str] = set()
    for step in derive_plan(part, board).steps:
        is_wanted = any(matches(check.id, patterns) for check in step.checks)
        if is_wanted and supply_of(step, Predictor(part, board)) != volts:
            ids |= step.ids
    return ids


def _conflicts(grid: Grid) -> Iterator[str]:
    """Why these axes and measurements cannot be in one sweep."""
    values = grid.values
    station = grid.job.station
    others = [name for name in values if name not in ("vcc", "temperature")]
    if grid.checks and others:
        yield (
            f"{grid.checks[0].id} sets up the board itself, so it goes only over vcc and temperature. "
            f"Over {others[0]}, measure a net or one of {', '.join(QUANTITIES)}"
        )
    if {"adim", "load"} <= values.keys():
        yield "adim and load both set the analog dimming; sweep one of them"
    if "pwm_frequency" in values and "pwm_duty" not in values:
        yield "pwm_frequency needs pwm_duty, if only one value of it"
    is_dimmed = any(duty != 100.0 for duty in values.get("pwm_duty", ()))
    for name, measured in grid.quantities.items():
        if measured.needs_steady_light and is_dimmed:
            yield f"{name} cannot be read under PWM dimming, since a supply does not average its current"
    if (
        "pwm_duty" in values
        and "led_current" in grid.quantities
        and grid.axes.part.design.is_buck
        and any(hertz % 300 for hertz in values.get("pwm_frequency", ()))
    ):
        yield "On a buck, the LED current under PWM dimming can be read only at multiples of 300 Hz"
    if "regulator_load" in values and grid.mode == "board":
        yield "The regulator can be loaded only with the power stage off, so not in one sweep with the LEDs"
    if "temperature" in values and station.has_manual_leads and chamber_of(grid.job):
        yield f"{station.path}: has leads to move by hand, which cannot be done inside a chamber"
    if grid.readings > MOST_READINGS:
        yield f"The sweep has {grid.readings:,} readings, and the most is {MOST_READINGS:,}"


def _past_ratings(grid: Grid) -> Iterator[str]:
    """What the sweep would take past a rating.

    Every stress grows along each axis, so the corners of the grid stand for all of it.
    """
    job = grid.job
    yield from _out_of_range(grid)
    interlock = Interlock(job.part, job.board, job.station)
    for point in grid.corners():
        drives = {job.part.supply: Level(0.0)} | point.before | point.then
        try:
            interlock.check_state(point.mode, drives, point.load)
        except IncapableError as error:
            yield str(error)
        else:
            if point.mode == "board":
                yield from _overloads(point)


def _out_of_range(grid: Grid) -> Iterator[str]:
    """The axes that go too far, whatever the others do."""
    axes = grid.axes
    for name, allowed in (("temperature", None), ("pwm_duty", (0.0, 100.0)), ("pwm_frequency", _PWM_RANGE)):
        if name not in grid.values:
            continue
        low, high = allowed or (axes.temperatures[0], axes.temperatures[2])
        for value in (min(grid.values[name]), max(grid.values[name])):
            if not low <= value <= high:
                yield f"{name}: {value:g} {UNITS[name]} is outside {low:g} {UNITS[name]} to {high:g} {UNITS[name]}"
    # Past its own limit the regulator collapses, and the IC takes all of VCC at that current.
    loads = grid.values.get("regulator_load")
    if loads:
        rated = axes.ends("regulator_load")
        if rated and not rated[0] <= min(loads) <= max(loads) <= rated[1]:
            yield f"regulator_load: is drawn from {axes.regulator}, which is rated for {span(*rated, 'A')}"
    # Below its range an IC only locks out, which is worth a look. With no supply at all, it would be fed by its pins.
    operating = axes.ends("vcc")
    least = operating[0] / 2 if operating else 0.0
    if "vcc" in grid.values and min(grid.values["vcc"]) <= least:
        yield f"vcc: must stay above {least:g} V, half of its operating minimum, while other pins are driven"


def _overloads(point: Point) -> Iterator[str]:
    """Says if the point would overdrive the LEDs or, with the electronic load in their place, the input."""
    board = point.axes.board
    lighting = point.axes.lighting
    usual = lighting.currents(Point(point.axes, "board", {}).predict)
    asked = lighting.currents(point.predict)
    allowed = [string.current for string in board.strings.values()]
    allowed += [current.expected for current in usual.values()]
    most = max(allowed)
    level = f"{lighting.analog} at {point.predict.levels[lighting.analog]:g} V"
    if not point.load:
        amps = max(current.expected for current in asked.values())
        if amps > _LED_MARGIN * most:
            yield f"{level} gives {quantity(amps, 'A')} in a string, and the board file has {quantity(most, 'A')}"
        return
    vin = point.predict.levels[INPUT_RAIL]
    if vin > 0:
        drawn = point.load * lighting.current(point.predict).expected / vin
        limit = board.current_limits[INPUT_RAIL]
        if drawn > limit:
            yield f"{level} into {point.load:g} V draws {drawn:.2g} A from {INPUT_RAIL}, past its limit of {limit:g} A"


def _try_station(grid: Grid) -> None:
    """Makes each corner's drives on a simulation of the station, with the IC disabled."""
    job = grid.job
    if job.station.has_manual_leads or not job.station.can_be_simulated:
        return
    backend = simulated_backend(job, Simulation())
    rack = Rack(job.station, backend.clock, backend.connect)
    rack.open(job.rails)
    fixture = WiredFixture(job.part, job.board, job.station, rack.instruments, backend.clock)
    dut = Dut(fixture, Predictor(job.part, job.board))
    corners = list(grid.corners())
    for pick in (min, max):
        point = pick(corners, key=lambda point: tuple(point.values.values()))
        try:
            dut.prepare(drives=point.before, mode=point.mode, load=point.load)
            for net, drive in point.then.items():
                dut.fixture.drive(net, drive)
        except IncapableError as error:
            raise InputError(f"{job.station.path}: cannot make this sweep: {error}") from None
    for name, measured in grid.quantities.items():
        measured.check(name, point)


def chamber_of(job: Job) -> str | None:
    return next((name for name, unit in job.station.instruments.items() if unit.kind.role == "chamber"), None)


def with_a_chamber(job: Job) -> Job:
    """The job with a chamber on its station, for a simulation, in which nobody could be asked to heat the board."""
    if chamber_of(job) or job.station.has_manual_leads:
        return job
    units = job.station.instruments | {"simulated_chamber": Unit.model_validate({"model": "F4", "resource": "none"})}
    return replace(job, station=job.station.model_copy(update={"instruments": units}))
