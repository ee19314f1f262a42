"""Analysis of variance: gauge R&R as in the AIAG's Measurement Systems Analysis manual, and station against station."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import StatisticsError

import numpy as np

from bdbench.reports.statistics.distributions import f_tail
from bdbench.reports.statistics.process import Values

Reading = tuple[str, str, float]  # part, operator, value


@dataclass(frozen=True)
class Source:
    """A row of the table. `f` is None where there is nothing to divide by."""

    source: str
    df: int
    ss: float
    ms: float
    f: float | None = None
    p: float | None = None


@dataclass(frozen=True, kw_only=True)
class GaugeStudy:
    """The result of a gauge R&R study.

    `sigma` holds the standard deviations of repeatability, reproducibility, operator, interaction, grr, part, total.
    `ndc` is None for a gauge that never varied: it is then too coarse to be judged.
    """

    grr_percent: float
    ndc: int | None
    tolerance_percent: float | None
    parts: int
    operators: int
    trials: int
    interaction_p: float | None
    pooled: bool
    sigma: dict[str, float]
    anova: tuple[Source, ...]

    @property
    def assessment(self) -> str:
        if self.ndc is None:
            return "cannot be judged: repeated readings never differ, so its resolution may be too coarse"
        if self.grr_percent > 30 or self.ndc < 5:
            return "is not acceptable: GRR is over 30 %, or it tells fewer than 5 categories apart"
        return "is acceptable" if self.grr_percent < 10 else "may be acceptable: GRR is between 10 % and 30 %"


def gauge_study(
    readings: Iterable[Reading], low: float | None = None, high: float | None = None, alpha: float = 0.05
) -> GaugeStudy:
    """A crossed study. The interaction is pooled into repeatability only if its p is above `alpha`."""
    values = _crossed(readings)
    values = values - values.flat[0]  # so that equal values have a spread of exactly zero
    parts, operators, trials = values.shape
    grand = values.mean()
    cells = values.mean(axis=2)
    by_part = cells.mean(axis=1, keepdims=True)
    by_operator = cells.mean(axis=0, keepdims=True)
    floor = 1e-24 * np.sum((values - grand) ** 2)  # what rounding alone leaves

    def source(name: str, df: int, deviations: Values) -> Source:
        ss = float(np.sum(deviations**2)) * values.size / deviations.size
        ss = ss if ss > floor else 0.0
        return Source(name, df, ss, ss / df if df else 0.0)

    part = source("part", parts - 1, by_part - grand)
    operator = source("operator", operators - 1, by_operator - grand)
    error = source("repeatability", parts * operators * (trials - 1), values - cells[:, :, None])
    interaction = _tested(source("interaction", part.df * operator.df, cells - by_part - by_operator + grand), error)
    pooled = interaction.p is None or interaction.p > alpha
    if pooled:
        df = error.df + interaction.df
        ss = error.ss + interaction.ss
        error = Source(error.source, df, ss, ss / df)
    noise = error if pooled else interaction
    variance = {
        "repeatability": error.ms,
        "operator": max(operator.ms - noise.ms, 0) / (parts * trials),
        "interaction": max(noise.ms - error.ms, 0) / trials,
    }
    variance["reproducibility"] = variance["operator"] + variance["interaction"]
    variance["grr"] = variance["repeatability"] + variance["reproducibility"]
    variance["part"] = max(part.ms - noise.ms, 0) / (operators * trials)
    variance["total"] = variance["grr"] + variance["part"]
    if not variance["total"]:
        raise StatisticsError("every reading is the same, so there is no variation to study")
    sigma = {name: math.sqrt(value) for name, value in variance.items()}
    tolerance = None if low is None or high is None else high - low
    table = [_tested(part, noise), _tested(operator, noise)]
    if not pooled:
        table.append(interaction)
    table.append(error)
    return GaugeStudy(
        grr_percent=100 * sigma["grr"] / sigma["total"],
        ndc=max(1, math.floor(1.41 * sigma["part"] / sigma["grr"])) if sigma["grr"] else None,
        tolerance_percent=100 * 6 * sigma["grr"] / tolerance if tolerance else None,
        parts=parts,
        operators=operators,
        trials=trials,
        interaction_p=interaction.p,
        pooled=pooled,
        sigma=sigma,
        anova=tuple(row for row in table if row.df),
    )


def balanced(readings: Sequence[Reading]) -> list[Reading]:
    """The study among a line's runs: the boards that each repeating operator took twice or more, to equal counts."""
    cells = {cell: values for cell, values in _cells(readings).items() if len(values) > 1}
    operators = list(dict.fromkeys(operator for _, operator in cells))
    boards = dict.fromkeys(part for part, _ in cells)
    parts = []
    for board in boards:
        if all((board, operator) in cells for operator in operators):
            parts.append(board)
    if len(parts) < 2:
        who = f" by each of {', '.join(map(repr, operators))}" if len(operators) > 1 else ""
        raise StatisticsError(f"a gauge study needs two or more boards that were tested at least twice{who}")
    pairs = list(product(parts, operators))
    trials = min(len(cells[pair]) for pair in pairs)
    study = []
    for part, operator in pairs:
        study += [(part, operator, value) for value in cells[part, operator][:trials]]
    return study


def difference_p(groups: Sequence[Values]) -> float | None:
    """The p of a one-way analysis: the chance of means this far apart, were all the groups alike."""
    groups = [group - groups[0][0] for group in groups]
    everything = np.concatenate(groups)
    between = float(sum(len(group) * (group.mean() - everything.mean()) ** 2 for group in groups))
    within = float(sum(len(group) * group.var() for group in groups))
    df = len(groups) - 1
    error_df = len(everything) - len(groups)
    if not df or not error_df:
        return None
    return _tested(Source("", df, between, between / df), Source("", error_df, within, within / error_df)).p


def _tested(row: Source, against: Source) -> Source:
    """The row with its F ratio against another, and the p of that."""
    if not row.df or not (row.ms or against.ms):
        return row
    if not against.ms:
        return replace(row, f=None, p=0.0)
    f = row.ms / against.ms
    return replace(row, f=f, p=f_tail(f, row.df, against.df))


def _cells(readings: Iterable[Reading]) -> dict[tuple[str, str], list[float]]:
    """The values by part and operator.

    Names are typed by people, so their case does not matter. Each keeps its first spelling.
    """
    cells = defaultdict(list)
    parts: dict[str, str] = {}
    operators: dict[str, str] = {}
    for typed_part, typed_operator, value in readings:
        part = parts.setdefault(typed_part.casefold(), typed_part)
        operator = operators.setdefault(typed_operator.casefold(), typed_operator)
        cells[part, operator].append(value)
    return dict(cells)


def _crossed(readings: Iterable[Reading]) -> Values:
    """The values as an array, by part, operator and trial. Raises StatisticsError unless the study is balanced."""
    cells = _cells(readings)
    parts = list(dict.fromkeys(part for part, _ in cells))
    operators = list(dict.fromkeys(operator for _, operator in cells))
    if len(parts) < 2:
        raise StatisticsError("a gauge study needs at least two parts")
    sizes = [len(values) for values in cells.values()]
    trials = max(set(sizes), key=sizes.count)
    for part in parts:
        for operator in operators:
            count = len(cells.get((part, operator), ()))
            if count != trials:
                raise StatisticsError(
                    f"operator {operator!r} has {count} readings of part {part!r}, where most have {trials}; "
                    "every operator must measure every part equally often"
                )
    if trials < 2:
        raise StatisticsError("each operator must measure each part at least twice")
    values = np.array([cells[pair] for pair in product(parts, operators)])
    values = values.reshape(len(parts), len(operators), trials)
    if not (np.abs(values) < 1e100).all():
        raise StatisticsError("a value is too large, or is not a number")
    return values
