"""Joint normal and t forecasts of series that come and go (Ishida 2005, remark 2)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.families import Scanning
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.calibration import FEWEST_DATES
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.outside.nulls.base import S
from dfdiag.diagnostics.outside.pairs import Pairs
from dfdiag.diagnostics.outside.panels.experiment import FIRST_WITH_BETS, Panel
from dfdiag.diagnostics.outside.panels.results import PooledResults
from dfdiag.diagnostics.outside.panels.run import (
    diagnose_by_series,
    inapplicable_rows,
    panel_run,
    results_by_unit,
)
from dfdiag.distributions import Normal, StudentT
from dfdiag.distributions.elliptical import Elliptical
from dfdiag.distributions.scores import gamma_z, ratio_z
from dfdiag.report.verdict import LEVEL
from dfdiag.transforms.axes import Geometry
from dfdiag.transforms.sample import Sample

# So few incomplete rows at the ends are trimmed instead, which keeps the whole table.
FEW_ROWS, SMALL_SHARE = 12, 0.1


def come_and_go(pairs: Pairs) -> bool:
    """Whether these are joint normal or t forecasts, of series that are not always all there."""
    if not pairs.forecasts.elliptical:
        return False
    present = pairs.present()
    complete = np.flatnonzero(present.all(axis=1))
    partial = np.flatnonzero(present.any(axis=1) & ~present.all(axis=1))
    if not len(partial) or not len(complete):
        return bool(len(partial))
    inner = ((partial > complete[0]) & (partial < complete[-1])).any()
    return bool(inner or len(partial) > max(FEW_ROWS, SMALL_SHARE * len(present)))


def diagnose_present(pairs: Pairs, panel: Panel, options: RunOptions) -> PooledResults:
    """Scan the series that are present on each date, and test their marginal PITs."""
    present = pairs.present()
    rows = np.flatnonzero(present.any(axis=1))
    null = PresentSeries.of(cast(Elliptical, pairs.forecasts[rows]), present[rows])
    hypothesis = "the one-step joint forecasts of the series that are present are right"
    panel = replace(panel, null=null, hypothesis=hypothesis)
    scans = PresentScans(null)
    long_enough = panel.sample.layout.by_unit.max() >= max(FEWEST_DATES, options.lags + 3)
    if options.tests is None and long_enough and panel.revision >= FIRST_WITH_BETS:
        return diagnose_by_series(panel, options, scans, scans.findings)
    run = panel_run(panel, options, [scans])
    others = inapplicable_rows(options, 1)
    others = None if others is None else others[others["family"] != Scanning.name]
    by_series = results_by_unit(panel, options, run.seed)
    return PooledResults(run, by_series, others, last_resort=scans.findings)


@dataclass(frozen=True, eq=False)
class PresentSeries:
    """The null. In `joint` an absent series is a stand-in that is uncorrelated with the rest."""

    joint: Elliptical
    present: Array
    draws: str = "samples drawn from the forecasts"
    note: str = "Series come and go. The scans take those that are present on each date."

    @classmethod
    def of(cls, forecasts: Elliptical, present: Array) -> "PresentSeries":
        both = present[:, :, None] & present[:, None, :]
        cov = np.where(both, forecasts.cov, np.eye(present.shape[1]))
        mean, df = np.where(present, forecasts.mean, 0), forecasts.df
        return cls(Normal(mean, cov) if df is None else StudentT(mean, cov, df), present)

    def draw(self, observed: S, rng: np.random.Generator) -> S:
        return replace(observed, outcomes=self.joint.sample(1, rng)[:, 0][self.present, None])


class PresentScans(Family):
    """The default scans, each on the series that its date has."""

    name, heading, description = Scanning.name, Scanning.heading, Scanning.description

    def __init__(self, null: PresentSeries) -> None:
        self.joint, self.present = null.joint, null.present
        self.counts = self.present.sum(axis=1)
        self.axes = {name: np.zeros(self.present.shape) for name in ("major axis", "minor axis")}
        patterns, which = np.unique(self.present, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            rows, at = np.flatnonzero(which.ravel() == number), np.flatnonzero(pattern)
            shape = Geometry(self.joint.mean[rows], self.joint.cov[np.ix_(rows, at, at)])
            for axes, end in zip(self.axes.values(), (0, -1), strict=True):
                axes[np.ix_(rows, at)] = shape.standardised_axes[1][:, end]
        self.precision = np.linalg.inv(self.joint.cov)

    def scans(self, sample: Sample) -> dict[str, Array]:
        """Each scan's quantile residuals. The minor axis needs two series."""
        y = self.joint.mean.copy()
        y[self.present] = sample.outcomes[:, 0]
        z = {name: self.joint.linear_scan(y, axes) for name, axes in self.axes.items()}
        errors, df = y - self.joint.mean, self.joint.df
        distance = np.einsum("ti,tij,tj->t", errors, self.precision, errors)
        contour = np.empty(len(y))
        for count in np.unique(self.counts):
            rows = self.counts == count
            if df is None:
                contour[rows] = -gamma_z(distance[rows] / 2, count / 2)
            else:
                own = np.broadcast_to(df, len(y))[rows]
                contour[rows] = -ratio_z(distance[rows] / (own - 2), count / 2, own / 2)
        return {**z, "minor axis": z["minor axis"][self.counts > 1], "contour": contour}

    def blocks(self, sample: Sample) -> Iterator[Block]:
        for scan, z in self.scans(sample).items():
            rows, forecasts = pd.RangeIndex(len(z)), Normal(np.zeros(len(z)), 1.0)
            alone = Sample(z[:, None], forecasts, rows, sample.columns, sample.names, sample.noise)
            # The first row of one series' scans is the test of the series itself.
            yield replace(next(Scanning().blocks(alone)), test=f"max J, {scan}")

    def findings(self, results: PooledResults) -> list[Finding]:
        """Scans that reject when the margins do not point to the dependence between the series."""
        rows = results.table[results.table["family"].eq(self.name)]
        if not (rows["pvalue_adjusted"] <= LEVEL).any():
            return []
        major, minor, _ = (z.std() for z in self.scans(results.sample).values())
        sentence = (
            f"The margins pass, but the series seem to move together "
            f"{'more' if major > minor else 'less'} than forecast: errors had {major:.2f} times "
            f"the forecast spread along the major axis, and {minor:.2f} times along the minor."
        )
        return [Finding("dependence", sentence, None, float(rows["pvalue_adjusted"].min()))]
