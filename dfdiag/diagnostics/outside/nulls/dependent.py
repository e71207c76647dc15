"""Right forecasts that overlap in time, or share their dates, have dependent uniform PITs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, special, stats

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.stats.legendre import legendre_scores, t_ratios
from dfdiag.transforms.layout import Layout, PanelSample

# Studentised means hardly depend on the panel's size, so a larger one is simulated smaller.
MOST_SIMULATED = 20_000
ENOUGH_DATES = 1000
# How many rows one unit may lead another by, and the t that shows a lead of one row or of more.
LONGEST_LEAD, T_OF_ONE_ROW, T_OF_MORE = 10, 1.5, 2.5


@dataclass(frozen=True, eq=False)
class DependentPITs:
    """A Gaussian moving average with equicorrelated units.

    `autocorrelations` are those at lags 1 to the sample's reach less one. Only units of the same
    one of `clusters` are correlated, if there are such.
    """

    layout: Layout
    autocorrelations: Array
    correlation: float
    clusters: Array | None = None
    draws: str = "sets of dependent uniform PITs"

    @classmethod
    def fitted(
        cls, z: Array, layout: Layout, horizon: int, clusters: Array | None = None
    ) -> "DependentPITs":
        """Fit to the normal ranks, so that a wrong location or scale does not matter."""
        x = _normal_ranks(z)
        wide, present = layout.wide(x), layout.wide(np.ones(len(x)))
        autocorrelations = np.zeros(0)
        if horizon > 1:
            lags = range(1, min(horizon, len(wide)) + 1)
            squares = np.array([_mean_square_change(wide, present, lag) for lag in lags])
            # Overlap cannot lower the variance of a mean, and negative noise here would.
            far = squares[-1] if squares[-1] > 0 else 2 * max(x.var(), 1e-300)
            autocorrelations = np.clip(np.nan_to_num(1 - squares[:-1] / far), 0, 1)
        return cls(layout, autocorrelations, layout.correlation(x, clusters), clusters)

    def widened(self, z: Array, horizon: int) -> "DependentPITs":
        """Allow for units whose sizes move together, and for units that lead others."""
        layout = self.layout
        if layout.shape[1] == 1 or self.clusters is not None:
            return self
        scores = legendre_scores(special.ndtr(_normal_ranks(z)))[:2]
        scores -= scores.mean(axis=1, keepdims=True)
        # The sizes of normal variables have about the square of their correlation.
        correlation = max(self.correlation, layout.correlation(scores[1]) ** 0.5)
        further = _leads(layout, layout.wide(scores), horizon)
        autocorrelations = np.append(self.autocorrelations, further)
        return replace(self, autocorrelations=autocorrelations, correlation=correlation)

    @property
    def note(self) -> str:
        several = self.layout.shape[1] > 1 and (self.clusters is None or self.correlation > 0)
        fitted = [f"series correlated {self.correlation:.2f}"] * several
        fitted += [f"autocorrelation {r:.2f} at lag 1" for r in self.autocorrelations[:1]]
        return f"The draws keep the PITs' dependence: {', '.join(fitted)}." if fitted else ""

    def smaller(self) -> "DependentPITs":
        """A null whose studentised means are distributed alike, at a bounded cost."""
        ndates, nunits = self.layout.shape
        if ndates * nunits <= MOST_SIMULATED:
            return self
        typical = len(self.layout.dates) / self.layout.ndates
        ndates = min(self.layout.ndates, max(ENOUGH_DATES, 50 * len(self.autocorrelations)))
        nunits = max(20, MOST_SIMULATED // ndates)
        if self.clusters is not None:
            clusters = np.arange(min(nunits, self.clusters.max() + 1))
            return replace(self, layout=Layout.complete(ndates, len(clusters)), clusters=clusters)
        nunits = min(round(typical), nunits)
        # The common part of a date's mean square, which makes it skewed, keeps its share.
        common = self.correlation**2 * typical / nunits
        correlation = float(np.sqrt(common / (common + 1 - self.correlation**2)))
        return replace(self, layout=Layout.complete(ndates, nunits), correlation=correlation)

    def draw(self, observed: PanelSample, rng: np.random.Generator) -> PanelSample:
        ndates, nunits = self.layout.shape
        length = self._length if len(self.autocorrelations) else ndates
        z = rng.standard_normal((length, nunits))
        clusters = np.zeros(1, dtype=int) if self.clusters is None else self.clusters
        if nunits > 1:
            common = rng.standard_normal((length, clusters.max() + 1))[:, clusters]
            z *= np.sqrt(1 - self.correlation)
            z += np.sqrt(self.correlation) * common
        in_step = self._in_step(z.sum(axis=1))
        if len(self.autocorrelations):
            z = fft.irfft(fft.rfft(z, axis=0) * self._gain, length, axis=0)[:ndates]
        return replace(
            observed,
            outcomes=self.layout.long(z),
            predictive=self._standard_normal,
            layout=self.layout,
            shared_variance=0.0,
            clusters=self.clusters,
            in_step=in_step,
        )

    def _in_step(self, shocks: Array) -> Array:
        """Standardised moving sums of the dates' total `shocks`: the fullest overlap there is."""
        ndates, nunits = self.layout.shape
        sizes = np.array([nunits]) if self.clusters is None else np.bincount(self.clusters)
        variance = nunits + self.correlation * (sizes @ (sizes - 1))
        span = len(self.autocorrelations) + 1
        sums = ndimage.uniform_filter1d(shocks, span, mode="wrap")[:ndates] * span
        return sums / np.sqrt(span * variance)

    @cached_property
    def _standard_normal(self) -> Distribution:
        return Normal(np.zeros(len(self.layout.dates)), 1.0)

    @cached_property
    def _length(self) -> int:
        return int(fft.next_fast_len(self.layout.shape[0] + 2 * len(self.autocorrelations), True))

    @cached_property
    def _gain(self) -> Array:
        """The root of the spectrum, whose negative parts are cut off, for a variance of one."""
        one_sided = fft.rfft(np.append(0.5, self.autocorrelations), self._length)
        spectrum = np.maximum(2 * one_sided.real, 0)
        return np.sqrt(spectrum / fft.irfft(spectrum, self._length)[0])[:, None]


def _normal_ranks(z: Array) -> Array:
    return special.ndtri(stats.rankdata(z) / (len(z) + 1))


def _leads(layout: Layout, scores: Array, horizon: int) -> Array:
    """The autocorrelations of the dates' means from lag `horizon` on, as far as leads explain them.

    A right unit has no autocovariance there, so that of the means is minus that of the units'
    deviations from them. A fault that all units share leaves the deviations alone, and so cannot
    pass for a lead. `scores` is (scores, dates, units).
    """
    means, present = layout.date_means(scores), layout.wide(np.ones(len(layout.dates)))
    apart = (scores - means[:, :, None]) * present
    squares, found = np.maximum(np.square(means).sum(axis=1), 1e-300), []
    for lag in range(horizon, min(horizon + LONGEST_LEAD, layout.ndates // 4)):
        products = np.einsum("ktu,ktu->kt", apart[:, lag:], apart[:, :-lag])
        products /= np.maximum(layout.by_date[lag:], 1)
        seen = np.einsum("kt,kt->k", means[:, lag:], means[:, :-lag]) / squares
        clear = -t_ratios(products, horizon) > (T_OF_ONE_ROW if lag == horizon else T_OF_MORE)
        clear &= seen * np.sqrt(layout.ndates) > (lag > horizon)
        found.append(np.max(clear * np.minimum(seen, -products.sum(axis=1) / squares)))
    return np.trim_zeros(np.clip(found, 0, 1), "b")


def _mean_square_change(wide: Array, present: Array, lag: int) -> float:
    both = present[lag:] * present[:-lag]
    total = (both * np.square(wide[lag:] - wide[:-lag])).sum()
    return float(total / both.sum()) if both.any() else np.nan
