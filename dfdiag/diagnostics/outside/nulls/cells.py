"""Right probabilities that overlap in time, or share their dates, have dependent outcomes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.outside.nulls.base import NewOutcomes, Null
from dfdiag.diagnostics.outside.nulls.dependent import DependentPITs
from dfdiag.stats.moments import standardised
from dfdiag.stats.reliability import latent_correlation
from dfdiag.transforms.layout import PanelSample


@dataclass(frozen=True, eq=False)
class DependentCells:
    """Each outcome is the cell that a dependent PIT falls in."""

    latent: DependentPITs
    draws: str = "sets of dependent outcomes drawn from the forecasts"

    @property
    def note(self) -> str:
        fitted = [f"{self.latent.correlation:.2f} within a date"] * (
            self.latent.layout.shape[1] > 1
        )
        fitted += [f"{r:.2f} at lag 1" for r in self.latent.autocorrelations[:1]]
        return f"The draws keep the outcomes' dependence: latent correlation {', '.join(fitted)}."

    def draw(self, observed: PanelSample, rng: np.random.Generator) -> PanelSample:
        u = ndtr(self.latent.draw(observed, rng).outcomes)
        return replace(observed, outcomes=observed.predictive.outcomes_at(u))


def null_of_cells(sample: PanelSample) -> Null[PanelSample]:
    """Fitted to the cells themselves, since randomised PITs would hide their dependence."""
    layout, horizon = sample.by_dates, sample.horizon
    if horizon == 1 and layout.shape[1] == 1:
        return NewOutcomes()
    masses, occurred = sample.predictive.cell_probabilities(sample.outcomes)
    middles = masses.cumsum(axis=1) - masses / 2 - 0.5
    # A wrong centre or spread must not pass for dependence.
    x = standardised((middles * occurred).sum(axis=1))
    x *= np.sqrt((masses * middles**2).sum(axis=1).mean())
    rows = layout.wide(np.arange(len(x), dtype=float), -1).astype(int)

    def at_lag(lag: int) -> float:
        both = (rows[lag:] >= 0) & (rows[:-lag] >= 0)
        first, second = rows[lag:][both], rows[:-lag][both]
        if layout is not sample.layout:
            # The events of two dates are not the same series: each is paired with the other's mean.
            means = layout.date_means(layout.wide(x))[layout.dates]
            return of_pairs(means[first] @ means[second] / max(len(first), 1), first, second)
        return of_pairs(x[first] @ x[second] / max(len(first), 1), first, second)

    def of_pairs(product: float, first: Array, second: Array) -> float:
        return latent_correlation(masses, product, first, second) if len(first) else 0.0

    clusters = 0 if sample.clusters is None else sample.clusters[layout.units]
    groups = layout.dates * (np.max(clusters) + 1) + clusters
    order = np.argsort(groups, kind="stable")
    together = np.diff(groups[order]) == 0
    product = layout.correlation(x, sample.clusters) * x.var()
    within = of_pairs(product, order[1:][together], order[:-1][together])
    lags = np.array([at_lag(lag) for lag in range(1, horizon)])
    if layout is not sample.layout:
        lags = np.minimum(lags / max(within, 1 / layout.shape[1]), 1)
    return DependentCells(DependentPITs(layout, lags, within, sample.clusters))
