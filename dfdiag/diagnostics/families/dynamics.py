"""Tests of dynamics, breaks and seasons for one-step panels, with gaps and dependent units."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families import rows
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.calibration import wide_scores
from dfdiag.diagnostics.families.stability import Cycle, read_cycles
from dfdiag.stats.breaks import BOUND, TRIM
from dfdiag.stats.legendre import ORDERS, t_ratios
from dfdiag.stats.moments import standardised
from dfdiag.stats.seasonal_effects import Calendar
from dfdiag.transforms.layout import Layout, PanelSample

AUTOCORRELATION, CLUSTERING = "autocorrelation", "volatility clustering"
BREAK, SEASONALITY = "break", "seasonality"
ASPECTS = ORDERS[:2]
LAGS = np.arange(1, 6)
# The dates whose sizes predict the next one's.
RECENT = 10


class Step(NamedTuple):
    """The likeliest break. `start` is the first position after it in the layout's dates."""

    t: float
    aspect: str
    start: int


class Pattern(NamedTuple):
    """A seasonal pattern in "location" or "scale"; or, with no aspect, at the seasonal lag."""

    pvalue: float
    cycle: Cycle
    aspect: str

    @property
    def name(self) -> str:
        """Such as ``location by month``."""
        return f"{self.aspect} by {self.cycle.name}" if self.aspect else f"lag {self.cycle.lag}"


class Dynamics(Family):
    """Each unit's scores against its own past, and the dates' mean scores against time.

    Products are averaged over a date's units before they are studentised, and a product with a
    gap is zero.
    """

    name = "dynamics"
    heading = "Dynamics, breaks and seasons of all the forecasts"
    min_rows = 1
    description = (
        "Asks whether each series' errors, or their sizes, follow its own past, and whether the "
        "errors of all the series break or follow the calendar. The series are averaged by date, "
        "so their dependence is not taken for a fault."
    )

    def __init__(self, layout: Layout, period: float | None = None) -> None:
        self._cycles = {layout.ndates: read_cycles(layout.index[layout.by_date > 0], period, 1)}
        self._ndates = layout.ndates

    def blocks(self, sample: PanelSample) -> Iterator[Block]:  # type: ignore[override]
        t = self.by_lag(sample)
        # The first lags are the likeliest to be wrong.
        yield Block(AUTOCORRELATION, float(t**2 @ (1 / LAGS**2)), headline=True)
        yield Block(AUTOCORRELATION, t, {"lag": LAGS}, signed=True)
        size = centred_scores(sample)[1]
        clustering = _t_of_product(sample, size, recent_sums(size)[:-1], 1)
        yield Block(CLUSTERING, clustering, signed=True, headline=True)
        step = self.step(sample)
        yield Block(BREAK, step.t, signed=True, headline=True, note=step.aspect)
        if patterns := self.patterns(sample):
            least = min(patterns, key=lambda pattern: pattern.pvalue)
            evidence = float(rows.evidence(least.pvalue * len(patterns)))
            yield Block(SEASONALITY, evidence, headline=True, note=least.name)
        else:
            yield rows.not_applicable(SEASONALITY, "needs dates that span two cycles of a season")

    def by_lag(self, sample: PanelSample) -> Array:
        """The t of the autocorrelation at each of `LAGS`."""
        x = centred_scores(sample)[0]
        return np.array([_t_of_product(sample, x, x[:-lag], lag) for lag in LAGS.tolist()])

    def step(self, sample: PanelSample) -> Step:
        """The largest step in the dates' mean scores, within the middle 80% (Andrews 1993)."""
        means = _date_scores(sample)
        count = means.shape[1]
        edge = max(2, int(TRIM * count))
        before = np.arange(edge, count - edge + 1)
        t = -means.cumsum(axis=1)[:, before - 1] / np.sqrt(before * (count - before) / count)
        aspect, at = divmod(int(np.abs(t).argmax()), len(before))
        start = np.flatnonzero(sample.layout.by_date)[before[at]]
        return Step(float(t[aspect, at]), ASPECTS[aspect], int(start))

    def patterns(self, sample: PanelSample) -> list[Pattern]:
        """Every seasonal pattern that the dates allow."""
        x, found = centred_scores(sample)[0], []
        for cycle in self._cycles_of(sample.layout.ndates):
            pvalues = cycle.calendar.pvalue(_date_scores(sample))
            found += [Pattern(p, cycle, aspect) for p, aspect in zip(pvalues, ASPECTS, strict=True)]
            if cycle.lag:
                t = _t_of_product(sample, x, x[: -cycle.lag], cycle.lag)
                found.append(Pattern(rows.normal_pvalue(t), cycle, ""))
        return found

    def _cycles_of(self, ndates: int) -> list[Cycle]:
        """The data's; for the shorter draws of a long panel, ones with as many phases."""
        if ndates not in self._cycles:
            self._cycles[ndates] = [
                replace(
                    cycle,
                    calendar=Calendar(
                        np.arange(ndates) % cycle.calendar.count, cycle.calendar.count
                    ),
                    lag=min(cycle.lag, ndates // 2),
                )
                for cycle in self._cycles[self._ndates]
            ]
        return self._cycles[ndates]


def centred_scores(sample: PanelSample) -> Array:
    """The scores of location and scale less their means, (2, dates, units); zero in the gaps."""

    def centre(_: object) -> Array:
        layout, scores = sample.layout, wide_scores(sample)[:2]
        means = scores.sum(axis=(1, 2), keepdims=True) / len(layout.dates)
        return scores - (means * layout.wide(np.ones(len(layout.dates))) if layout.gaps else means)

    return sample.remember("centred scores", centre)


def recent_sums(x: Array) -> Array:
    """The sum of each date's value and those just before, the latest counted most."""
    sums = x.cumsum(axis=0)
    sums[RECENT:] -= sums[:-RECENT].copy()
    return sums + x


def _t_of_product(sample: PanelSample, x: Array, earlier: Array, lag: int) -> float:
    products = np.einsum("tu,tu->t", x[lag:], earlier) / np.maximum(sample.layout.by_date[lag:], 1)
    return float(t_ratios(products[None], sample.reach)[0])


def _date_scores(sample: PanelSample) -> Array:
    """The mean scores of the dates that have any, bounded and with one variance; (2, dates)."""

    def compute(_: object) -> Array:
        layout, scores = sample.layout, centred_scores(sample)
        means, counts = layout.date_means(scores), layout.by_date
        if layout.gaps:
            shared = np.array([[layout.correlation(layout.long(each)[:, 0])] for each in scores])
            means = means[:, counts > 0] / np.sqrt(shared + (1 - shared) / counts[counts > 0])
        return standardised(standardised(means).clip(-BOUND, BOUND))

    return sample.remember("date scores", compute)
