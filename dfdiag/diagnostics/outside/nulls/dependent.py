"""Right forecasts that overlap in time, or share their dates, have dependent uniform PITs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, special, stats

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.transforms.layout import Layout, PanelSample

# Studentised means hardly depend on the panel's size, so a larger one is simulated smaller.
MOST_SIMULATED = 20_000
ENOUGH_DATES = 1000


@dataclass(frozen=True, eq=False)
class DependentPITs:
    """A Gaussian moving average with equicorrelated units.

    `autocorrelations` are those at lags 1 to the horizon less one.
    """

    layout: Layout
    autocorrelations: Array
    correlation: float
    draws: str = "sets of dependent uniform PITs"

    @classmethod
    def fitted(cls, z: Array, layout: Layout, horizon: int) -> "DependentPITs":
        """Fit to the normal ranks, so that a wrong location or scale does not matter."""
        x = special.ndtri(stats.rankdata(z) / (len(z) + 1))
        wide, present = layout.wide(x), layout.wide(np.ones(len(x)))
        pairs = layout.by_date @ (layout.by_date - 1)
        products = np.square(wide.sum(axis=1)).sum() - x @ x
        correlation = products / pairs / max(x.var(), 1e-300) if pairs else 0.0
        autocorrelations = np.zeros(0)
        if horizon > 1:
            lags = range(1, min(horizon, len(wide)) + 1)
            squares = np.array([_mean_square_change(wide, present, lag) for lag in lags])
            # Overlap cannot lower the variance of a mean, and negative noise here would.
            far = squares[-1] if squares[-1] > 0 else 2 * max(x.var(), 1e-300)
            autocorrelations = np.clip(np.nan_to_num(1 - squares[:-1] / far), 0, 1)
        return cls(layout, autocorrelations, float(np.clip(correlation, 0, 1)))

    @property
    def note(self) -> str:
        fitted = [f"units correlated {self.correlation:.2f}"] * (self.layout.shape[1] > 1)
        fitted += [f"autocorrelation {r:.2f} at lag 1" for r in self.autocorrelations[:1]]
        return f"The draws keep the PITs' dependence: {', '.join(fitted)}." if fitted else ""

    def smaller(self) -> "DependentPITs":
        """A null whose studentised means are distributed alike, at a bounded cost."""
        ndates, nunits = self.layout.shape
        if ndates * nunits <= MOST_SIMULATED:
            return self
        typical = len(self.layout.dates) / self.layout.ndates
        ndates = min(self.layout.ndates, max(ENOUGH_DATES, 50 * len(self.autocorrelations)))
        nunits = min(round(typical), max(20, MOST_SIMULATED // ndates))
        # The common part of a date's mean square, which makes it skewed, keeps its share.
        common = self.correlation**2 * typical / nunits
        correlation = float(np.sqrt(common / (common + 1 - self.correlation**2)))
        return replace(self, layout=Layout.complete(ndates, nunits), correlation=correlation)

    def draw(self, observed: PanelSample, rng: np.random.Generator) -> PanelSample:
        ndates, nunits = self.layout.shape
        length = self._length if len(self.autocorrelations) else ndates
        z = rng.standard_normal((length, nunits))
        if nunits > 1:
            z *= np.sqrt(1 - self.correlation)
            z += np.sqrt(self.correlation) * rng.standard_normal((length, 1))
        if len(self.autocorrelations):
            z = fft.irfft(fft.rfft(z, axis=0) * self._gain, length, axis=0)[:ndates]
        return replace(
            observed,
            outcomes=self.layout.long(z),
            predictive=self._standard_normal,
            layout=self.layout,
            shared_variance=0.0,
            shared_bias=0.0,
        )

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


def _mean_square_change(wide: Array, present: Array, lag: int) -> float:
    both = present[lag:] * present[:-lag]
    total = (both * np.square(wide[lag:] - wide[:-lag])).sum()
    return float(total / both.sum()) if both.any() else np.nan
