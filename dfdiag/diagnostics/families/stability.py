"""Directed tests for faults that belong to some rows only."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from types import MappingProxyType

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families import rows
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.residuals import ALL_SERIES, residuals_of
from dfdiag.inputs.time.seasons import Season, check_period, read_seasons
from dfdiag.stats import breaks, moments
from dfdiag.stats.seasonal_effects import Calendar, lag_t
from dfdiag.transforms.sample import Sample

ROWS_FOR_A_BREAK = 20
BREAKS = ("location", "scale", "correlation")


@dataclass(frozen=True, eq=False)
class Cycle:
    """A season of the evaluation rows. `lag` is 0 where the seasonal lag cannot be tested."""

    season: Season
    calendar: Calendar
    lag: int

    @property
    def name(self) -> str:
        """Such as ``month`` or ``period 12``."""
        name = self.season.name
        return name if isinstance(name, str) else f"period {name:g}"


class Stability(Family):
    r"""Tests for a break, a seasonal pattern and an outlier in the quantile residuals.

    *Break* is the largest :math:`|S_k - k S_P / P| / \sqrt{k (P - k) / P}` over the middle 80% of
    the dates :math:`k` (Andrews 1993), where :math:`S` sums a score of location, of scale or of a
    pair's correlation. *Seasonality* looks at the autocorrelation at the seasonal lag, and at the
    mean and the spread by month, weekday or hour. The statistic of both rows is minus the log of
    Bonferroni's bound over their parts, which the grid has. *Outlier* is the largest residual.

    Parameters
    ----------
    period : float, optional
        The season's length in rows. By default the seasons come from the dates.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> y = np.random.default_rng(0).normal(size=400) + np.repeat([-0.4, 0.4], 200)
    >>> diag = dfdiag.evaluate(y, dfdiag.Normal(0.0, 1.0), "stability", reps=99, rng=0)
    >>> diag.table["test"].tolist(), diag.findings[0].cause
    (['break', 'seasonality', 'outlier'], 'break')
    """

    name = "stability"
    heading = "Breaks, seasons and outliers"
    description = (
        "Looks for faults that belong to some rows only: a break in bias, spread or correlation, "
        "a pattern that follows the calendar, and a single outlier."
    )
    row_weights = MappingProxyType({"break": 16.0, "seasonality": 16.0})

    def __init__(self, period: float | None = None) -> None:
        self.period = None if period is None else check_period("period", period)
        self._cycles: list[Cycle] | None = None

    def row_labels(self) -> list[str]:
        return ["break", "seasonality", "outlier"]

    def prepare(self, experiment: Experiment, sample: Sample) -> "Stability":
        prepared = copy(self)
        prepared._cycles = read_cycles(sample.index, self.period, sample.horizon)
        return prepared

    def cycles(self, sample: Sample) -> list[Cycle]:
        """The seasons that the rows go through."""
        if self._cycles is None:
            return read_cycles(sample.index, self.period, sample.horizon)
        return self._cycles

    def setting(self, block: Block, sample: Sample) -> Cycle | None:
        """The cycle of a seasonal block."""
        return next((c for c in self.cycles(sample) if c.name == block.axes.get("season")), None)

    def blocks(self, sample: Sample) -> Iterator[Block]:
        yield from _break_blocks(sample)
        yield from self._seasonal_blocks(sample)
        z, names = residuals_of(sample).z, sample.names
        largest = z[np.arange(len(z)), abs(z).argmax(axis=1)]
        yield Block("outlier", largest, {"series": names}, partial(_largest_of, sample.nobs), True)
        worst = rows.headline("outlier", names, largest)
        worst.asymptotic = partial(_largest_of, z.size)
        yield worst

    def _seasonal_blocks(self, sample: Sample) -> Iterator[Block]:
        cycles = self.cycles(sample)
        if not cycles:
            short = self.period is not None or isinstance(
                sample.index, pd.DatetimeIndex | pd.PeriodIndex
            )
            reason = "needs two cycles of a season" if short else "needs dates or period="
            yield rows.not_applicable("seasonality", reason)
            return
        names, scores = with_all_series(sample.names), residuals_of(sample).scores
        parts, pvalues = [], []
        for cycle in cycles:
            axes = {"series": names, "season": cycle.name}
            if cycle.lag:
                t = lag_t(scores[0], cycle.lag)
                yield Block("seasonal autocorrelation", t, axes, rows.two_sided, signed=True)
                parts.append(f"lag {cycle.lag}")
                pvalues.append(rows.two_sided(t))
            bounds = cycle.calendar.pvalue(scores[::2])
            for kind, values in zip(("mean", "spread"), rows.evidence(bounds), strict=True):
                yield Block(f"seasonal {kind}", values, axes, rows.from_evidence)
                parts.append(f"{kind} by {cycle.name}")
            pvalues.append(bounds.ravel())
        yield _worst_part("seasonality", np.concatenate(pvalues), parts, [names] * len(parts))


def with_all_series(names: Sequence[str]) -> Sequence[str]:
    """The labels of a statistic for each name and, if there are several, one that pools them."""
    return names if len(names) == 1 else [*names, ALL_SERIES]


def break_labels(sample: Sample, aspect: str) -> Sequence[str]:
    """Those of the statistics of a break in location, scale or correlation."""
    names = tuple(sample.names)
    return with_all_series(moments.pair_names(names)[0] if aspect == "correlation" else names)


def _break_blocks(sample: Sample) -> Iterator[Block]:
    if sample.nobs < ROWS_FOR_A_BREAK:
        yield rows.not_applicable("break", f"needs {ROWS_FOR_A_BREAK} rows")
        return
    residuals = residuals_of(sample)
    steps = list(
        breaks.largest_steps(residuals.scores[:2].reshape(-1, sample.nobs))[0].reshape(2, -1)
    )
    if sample.nseries > 1:
        steps.append(breaks.correlation_steps(residuals.correlated)[0])
    labels = [break_labels(sample, aspect) for aspect in BREAKS[: len(steps)]]
    for aspect, names, t in zip(BREAKS, labels, steps, strict=False):
        yield Block(f"break in {aspect}", t, {"series": names}, breaks.step_pvalue, signed=True)
    yield _worst_part("break", breaks.step_pvalue(np.concatenate(steps)), BREAKS, labels)


def _worst_part(
    test: str, pvalues: Array, parts: Sequence[str], labels: Sequence[Sequence[str]]
) -> Block:
    """The row of `parts` that share its level equally, given their p-values end to end."""
    bounds = pvalues / _shares(tuple(map(len, labels)))
    at = int(bounds.argmin())
    bound = bounds[at]
    for part, names in zip(parts, labels, strict=False):
        if at < len(names):
            note = f"{part}, {names[at]}" if len(names) > 1 else part
            break
        at -= len(names)
    return rows.union(test, [(bound, note)])


@cache
def _shares(counts: tuple[int, ...]) -> Array:
    return np.concatenate([rows.shares(count, count > 1) for count in counts]) / len(counts)


def read_cycles(index: pd.Index, period: float | None, horizon: int) -> list[Cycle]:
    """The seasons of these rows that can be tested."""
    if period is not None and 2 * period > len(index):
        return []
    cycles = []
    for season in read_seasons(index, period):
        calendar, lag = Calendar(season.phases, len(season.labels)), round(season.period)
        if calendar.count > 1:
            cycles.append(Cycle(season, calendar, lag * (max(2, horizon) <= lag <= len(index) / 2)))
    return cycles


def _largest_of(count: int, z: Array) -> Array:
    return np.minimum(count * rows.two_sided(z), 1)
