"""The world in which given VaR and ES forecasts are right, as the bootstrap sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Description
from dfdiag.distributions import Normal
from dfdiag.inputs.risk.violations import Violations
from dfdiag.stats.exceedances import PARETO_SHAPE, null_violations
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

# One large day is in every sum that covers it, so heavy tails lengthen the runs of violations.
# Sums of normal days would make the null too calm for real returns.
_DAILY_DF = 4
_STEP, _CELLS = 0.01, 2**17


@dataclass(frozen=True, eq=False)
class GivenVaR:
    """Draws the PITs of `width` series at once; `violations` turns them into outcomes.

    `levels` are the data, as batches of one.
    """

    levels: Sequence[Violations]
    horizon: int
    width: int
    shape: float = PARETO_SHAPE
    refits = False

    def without_refits(self) -> "GivenVaR":
        return self

    def as_of(self, revision: int) -> "GivenVaR":
        return self

    def with_outcomes(self, outcomes: Array, noise: Noise) -> Sample:
        return replace(self.observed(noise), outcomes=outcomes)

    def observed(self, noise: Noise | None = None) -> Sample:
        """The layout of a draw. The data have no PITs, so the statistics take `levels` as such."""
        return self.draw(noise or Noise(0))

    def draw(self, noise: Noise) -> Sample:
        index, columns = self.levels[0].index, pd.RangeIndex(self.width)
        u = null_pits(noise.generator("simulation"), self.width, len(index), self.horizon)
        return Sample(u.T, _UNUSED_FORECAST, index, columns, (), noise)

    def violations(self, sample: Sample) -> list[Violations]:
        """A batch for each level."""
        return [null_violations(batch, sample.outcomes.T, self.shape) for batch in self.levels]

    def estimation_effect(self, statistic: Callable[[Sample], Array], seed: int) -> Array:
        return np.zeros((len(statistic(self.observed())), 0))

    def description(self) -> Description:
        draws = "series of independent violations"
        notes = []
        if self.horizon > 1:
            draws = f"series of overlapping sums of {self.horizon} rows"
            notes.append(
                f"Each row is taken to share {self.horizon - 1} of its {self.horizon} days with "
                f"the next. The p-values and zones are simulated from sums of t({_DAILY_DF}) "
                "days; overlap leaves the tests little power."
            )
        if any(batch.es is not None for batch in self.levels):
            notes.append(
                "The ES tests simulate the depth of violations from a generalised Pareto tail of "
                f"shape {self.shape:.2g}, and are conservative for lighter tails."
            )
        return Description({}, draws, notes, horizon=self.horizon)

    def model_summary(self) -> None:
        return None

    def identity(self) -> list[Array]:
        return [batch.var for batch in self.levels]


_UNUSED_FORECAST = Normal(np.zeros(1), 1.0)


def null_pits(rng: np.random.Generator, nseries: int, nobs: int, horizon: int) -> Array:
    """Uniform numbers, (series, rows): independent, or the PITs of overlapping sums."""
    if horizon == 1:
        return np.maximum(rng.random((nseries, nobs)), 2.0**-54)
    totals = rng.standard_t(_DAILY_DF, (nseries, nobs + horizon)).cumsum(axis=1)
    cells = (totals[:, horizon:] - totals[:, :-horizon]) / _STEP + _CELLS / 2 + 0.5
    return _sum_cdf(horizon)[cells.clip(0, _CELLS - 1).astype(int)]


@lru_cache(maxsize=8)
def _sum_cdf(horizon: int) -> Array:
    """The distribution function of a sum of days, on a grid, by convolution."""
    edges = (np.arange(_CELLS + 1) - _CELLS / 2 - 0.5) * _STEP
    day = np.fft.ifftshift(np.diff(special.stdtr(_DAILY_DF, edges)))
    mass = np.fft.fftshift(np.fft.irfft(np.fft.rfft(day) ** horizon))
    return np.clip(mass.cumsum() - mass / 2, 1e-12, 1.0)
