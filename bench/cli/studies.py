"""The commands that study one measurement, from stored runs or from a CSV file: capability, and gauge R&R."""

from __future__ import annotations

from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bdbench.bench.cli import options
from bdbench.bench.cli.stored_runs import (
    StoredRuns,
    passed_option,
    refusals,
    show,
    stored_options,
    subgroup_option,
    was_typed,
)

if TYPE_CHECKING:
    from bdbench.reference_models.reading.sheets import Sheet

_MOST_SIGNALS = 20
_sheet = click.argument("sheet", metavar="[FILE.csv]", type=options.PATH, required=False)
_measurement = click.option("--measurement", metavar="ID", help="With no file: the stored measurement to study.")
_low = click.option("--low", metavar="X", help="The lower specification limit.")
_high = click.option("--high", metavar="X", help="The upper specification limit.")


@click.command()
@_sheet
@_low
@_high
@_measurement
@subgroup_option
@passed_option
@stored_options
def capability(
    sheet: Path | None,
    low: str | None,
    high: str | None,
    measurement: str | None,
    subgroup: int,
    passed: bool,
    stored: StoredRuns,
    as_json: bool,
) -> None:
    """Cp, Cpk, Pp, Ppk and control-chart signals. FILE.csv has the columns subgroup and value."""
    from bdbench.reports.statistics import words
    from bdbench.reports.statistics.process import RULES, Process
    from bdbench.reports.statistics.summary import stored_study

    _one_source(sheet, measurement)
    study = None
    with refusals(sheet):
        if sheet:
            groups, unit = _read_subgroups(sheet)
            values = list(chain.from_iterable(groups.values()))
            process = Process(values, [len(group) for group in groups.values()])
            title = str(sheet)
            names = list(groups)
            limits = _limits(low, high, unit)
            if limits == (None, None):
                raise click.UsageError("Give --low, --high or both.")
        else:
            with stored.selected() as (database, selection):
                study, names = stored_study(database, selection, measurement or "", subgroup, passed)
            title = f"{measurement}, {words.described(selection)}"
            process = study.process
            unit = study.test.unit
            limits = _limits(low, high, unit, (study.test.low, study.test.high))
        found = process.capability(*limits)
    signals = []
    for chart in process.charts():
        for index, rule in chart.signals:
            signals.append((chart.name, names[index], rule))
    if as_json:
        listed = [{"chart": chart, "subgroup": name, "rule": rule} for chart, name, rule in signals]
        by_station = study.stations if study else {}
        stations = [{"name": name, **asdict(figures)} for name, figures in by_station.items()]
        options.echo_json(asdict(found) | {"signals": listed, "stations": stations})
        return
    cells = words.capability(found, unit)
    show(title, words.Table("", list(cells), [list(cells.values())]))
    if signals:
        heading = f"Control-chart signals: {len(signals)}"
        if len(signals) > _MOST_SIGNALS:
            heading += f", of which the last {_MOST_SIGNALS}"
        latest = [[chart, name, RULES[rule]] for chart, name, rule in signals[-_MOST_SIGNALS:]]
        show(words.Table(heading, ["Chart", "At", "Rule"], latest))
    else:
        show("No control-chart signal.")
    if study and len(study.stations) > 1:
        show(words.stations(study))


@click.command()
@_sheet
@_low
@_high
@_measurement
@click.option(
    "--by",
    type=click.Choice(["operator", "station"]),
    default="operator",
    help="What the appraisers are. By default, operators.",
)
@click.option(
    "--alpha",
    type=click.FloatRange(0, 1),
    default=0.05,
    metavar="P",
    help="Pool an interaction whose p is above this. By default 0.05.",
)
@stored_options
def gauge(
    sheet: Path | None,
    low: str | None,
    high: str | None,
    measurement: str | None,
    by: str,
    alpha: float,
    stored: StoredRuns,
    as_json: bool,
) -> None:
    """Gauge R&R by ANOVA. FILE.csv has the columns part, operator and value."""
    from bdbench.reports.statistics import words
    from bdbench.reports.statistics.anova import gauge_study
    from bdbench.reports.statistics.summary import stored_repeats

    _one_source(sheet, measurement)
    with refusals(sheet):
        if sheet:
            read, values, unit = _read(sheet, ["part", "operator", "value"], [])
            readings = []
            for row, value in zip(read.rows, values, strict=True):
                readings.append((row.text("part"), row.text("operator"), value))
            title = str(sheet)
            left_out = 0
            limits = _limits(low, high, unit)
        else:
            with stored.selected() as (database, selection):
                readings, test, left_out = stored_repeats(database, selection, measurement or "", by)
            title = f"{measurement}, {words.described(selection)}"
            unit = test.unit
            limits = _limits(low, high, unit, (test.low, test.high))
        study = gauge_study(readings, *limits, alpha)
    if as_json:
        options.echo_json(asdict(study) | {"left_out": left_out})
    else:
        show(title, words.anova(study), words.components(study, unit), *words.gauge_findings(study, left_out))


def _one_source(sheet: Path | None, measurement: str | None) -> None:
    """Refuses unless the values come from just one source, and a file has no option that is for stored runs."""
    if bool(sheet) == bool(measurement):
        raise click.UsageError("Give either FILE.csv, or --measurement ID for the stored runs.")
    if not sheet:
        return
    context = click.get_current_context()
    for option in context.command.params:
        if was_typed(context, option.name or "") and option.name not in ("sheet", "low", "high", "alpha", "as_json"):
            raise click.UsageError(f"{option.opts[0]} is for stored runs, not for a file.")


def _read(path: Path, required: list[str], optional: list[str]) -> tuple[Sheet, list[float], str]:
    """The sheet, its values, and their one unit."""
    from bdbench.reference_models.reading.sheets import read_sheet

    sheet = read_sheet(path, required, optional)
    unit = ""
    for row in sheet.rows:
        unit = row.quantity("value").unit
        if unit:
            break
    return sheet, [row.value("value", unit) for row in sheet.rows], unit


def _read_subgroups(path: Path) -> tuple[dict[str, list[float]], str]:
    """The values by subgroup, and their unit. With no column `subgroup`, each line is one."""
    sheet, values, unit = _read(path, ["value"], ["subgroup"])
    groups: dict[str, list[float]] = {}
    for row, value in zip(sheet.rows, values, strict=True):
        name = row.text("subgroup") if "subgroup" in sheet.columns else f"line {row.line}"
        groups.setdefault(name, []).append(value)
    return groups, unit


def _limits(
    low: str | None, high: str | None, unit: str, stored: tuple[float | None, float | None] = (None, None)
) -> tuple[float | None, float | None]:
    """The specification limits: those that were typed, or else the `stored` ones."""
    from bdbench.reference_models.reading.quantities import parse, parse_as

    def limit(option: str, text: str | None, default: float | None) -> float | None:
        if text is None:
            return default
        try:
            return parse_as(text, unit) if unit else parse(text).value
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint=option) from error

    lower = limit("--low", low, stored[0])
    upper = limit("--high", high, stored[1])
    if lower is not None and upper is not None and (low or high) and lower >= upper:
        raise click.UsageError(f"The low limit, {lower:g}, must be below the high one, {upper:g}.")
    return lower, upper
