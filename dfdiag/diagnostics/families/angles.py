"""Linear scans of two series in every direction, for the plot by angle."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.distributions import Distribution
from dfdiag.stats.uniformity import ks_statistic
from dfdiag.transforms.axes import centre_and_sd
from dfdiag.transforms.fallback import DEFAULT_DRAWS, scan
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.scans import residual_vector

DEGREES = np.arange(0, 180, 7.5)
_DIRECTIONS = np.column_stack([np.cos(np.radians(DEGREES)), np.sin(np.radians(DEGREES))]).round(15)


class Angles(Family):
    """The Kolmogorov-Smirnov statistic of ``cos(a) e_i + sin(a) e_j`` for each angle a.

    As in the default scans, e holds the standardised errors where sums have a closed form, and
    otherwise the Rosenblatt residuals.
    """

    name = "angles"

    def __init__(self, pair: Sequence[int]) -> None:
        self.pair = list(pair)

    def blocks(self, sample: Sample) -> Iterator[Block]:
        z = residual_vector(sample, "exact")
        if z is None:
            scans = scan(
                sample, lambda each, v: self._scans(sample, each, v), "exact", DEFAULT_DRAWS
            )
        else:
            columns = [sample.ordered_names.index(sample.names[j]) for j in self.pair]
            scans = _DIRECTIONS @ z[:, columns].T
        distances = ks_statistic(ndtr(np.sort(scans, axis=1)))
        yield Block("KS", np.sqrt(sample.nobs) * distances, {"angle": DEGREES})

    def _scans(self, sample: Sample, forecasts: Distribution, v: Array | None) -> Array:
        sd = centre_and_sd(sample, forecasts)[1][:, self.pair]
        weights, scans = np.zeros(sample.outcomes.shape), np.empty((len(DEGREES), sample.nobs))
        for row, direction in enumerate(_DIRECTIONS):
            weights[:, self.pair] = direction / sd
            scans[row] = forecasts.linear_scan(sample.outcomes, weights, v)
        return scans
