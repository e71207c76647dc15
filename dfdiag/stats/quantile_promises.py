"""What a quantile q at level a promises where outcomes can equal it: P(y < q) <= a <= P(y <= q)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, rel_entr

from dfdiag.arrays import Array


class Cells(NamedTuple):
    """The first and the last cell between the levels in which each PIT may lie.

    `floor` counts the quantiles that no outcome can fall below.
    """

    first: Array
    last: Array
    floor: Array

    @classmethod
    def of_quantiles(cls, quantiles: Array, y: Array) -> "Cells":
        """From (rows, levels), with NaN for an absent quantile, and (rows, 1)."""
        count = quantiles.shape[1]
        places = np.arange(1, count + 1, dtype=np.int16)
        first = ((quantiles < y) * places).max(axis=1)
        last = count - ((quantiles > y) * places[::-1]).max(axis=1)
        floor = ((quantiles <= 0) * places).max(axis=1) * (y.min() >= 0)
        return cls(first.astype(int), last.astype(int), floor.astype(int))

    @classmethod
    def of_scores(cls, z: Array, levels: Array) -> "Cells":
        """From exact quantile residuals."""
        cells = ndtri(levels).searchsorted(z)
        return cls(cells, cells, np.zeros_like(cells))

    def midpoints(self, levels: Array) -> Array:
        """The middle of each PIT's range. These are not uniform, but show the dependence."""
        edges = np.r_[0, levels, 1]
        return (edges[self.first] + edges[self.last + 1]) / 2


class Tally(NamedTuple):
    """Outcomes beyond each quantile, the forecasts that could have one, and the share allowed.

    Each is (2, levels, groups): above the quantile, then below it.
    """

    beyond: Array
    trials: Array
    allowed: Array

    @classmethod
    def of(cls, cells: Cells, levels: Array, groups: Array, count: int) -> "Tally":
        """Count within `groups`, which are numbered below `count`."""

        def up_to(values: Array) -> Array:
            flat = np.bincount(values * count + groups, minlength=(len(levels) + 1) * count)
            return flat.reshape(-1, count).cumsum(axis=0)

        first, last, floor = map(up_to, cells)
        rows = np.broadcast_to(first[-1], first[:-1].shape)
        allowed = np.array([1 - levels, levels])[:, :, None]
        return cls(np.array([rows - first[:-1], last[:-1]]), np.array([rows, floor[:-1]]), allowed)

    def excess(self) -> Array:
        """How many more outcomes were beyond than is allowed."""
        return self.beyond - self.allowed * self.trials

    def binomial_variance(self) -> Array:
        """That of the groups' total `excess`, were all forecasts independent; (2, levels)."""
        return (self.allowed * (1 - self.allowed) * self.trials).sum(axis=2)

    def likelihood_root(self) -> Array:
        """The root of the binomial likelihood ratio where there is an excess, and otherwise 0."""
        expected = self.allowed * self.trials
        gain = rel_entr(self.beyond, expected)
        gain += rel_entr(self.trials - self.beyond, self.trials - expected)
        return np.sqrt(2 * np.maximum(gain, 0)) * (self.beyond > expected)
