"""Pools of forecasts whose members come and go."""

import copy
from collections.abc import Sequence
from typing import Self, cast

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from dfdiag.arrays import Array, RowKey
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.inversion import marginal_outcomes, rising_root
from dfdiag.distributions.mixture import Mixture, pooled_residuals
from dfdiag.distributions.recalibrated import residual_cells
from dfdiag.distributions.stack import concatenate
from dfdiag.distributions.warp import log_normal_mass


class Pool(Mixture):
    """A mixture that dfdiag made itself. A row whose weights are NaN has no forecast.

    A component must be a valid forecast even on the rows where its weight is zero.
    """

    def __init__(self, components: Sequence[Distribution], weights: Array) -> None:
        self.components, self.weights, self.nseries = [*components], weights, components[0].nseries
        self.discrete = any(part.discrete for part in components)
        self.costly_orthants = any(part.costly_orthants for part in components)

    def reorder(self, order: Sequence[int]) -> "Pool":
        return Pool([part.reorder(order) for part in self.components], self.weights)

    def stacked(self, rows: Array, series: Array) -> "Pool":
        return Pool([part.stacked(rows, series) for part in self.components], self.weights[rows])

    def absent(self) -> Array:
        return np.repeat(np.isnan(self.weights[:, :1]), self.nseries, axis=1)

    def impossible(self, y: Array) -> Array:
        ruled_out = np.array([part.impossible(y) for part in self.components])
        return np.asarray((ruled_out | (self.weights.T == 0)[:, :, None]).all(axis=0))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return super().sample(size, rng) + 0 * self.weights[:, :1, None]

    def logpdf(self, y: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return super().logpdf(y)

    def leading_logpdf(self, y: Array) -> Array:
        logs = np.array([part.leading_logpdf(y) for part in self.components])
        return np.asarray(logsumexp(logs + self._logs()[:, :, None], axis=0))

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        if self.nseries > 1:
            return super().linear_scan(y, weights, v)
        ties = None if v is None else np.where(weights < 0, 1 - v[:, None], v[:, None])
        return (np.sign(weights) * self.marginal(y, ties))[:, 0]

    def quantile(self, probability: float, weights: Array) -> Array:
        found, rows = np.full(len(self), np.nan), np.flatnonzero(~self.absent()[:, 0])
        if len(rows):
            weights = np.broadcast_to(weights, (len(self), self.nseries))[rows]
            solve = Mixture.quantile if self.discrete else Pool._root
            found[rows] = solve(cast(Pool, self[rows]), probability, weights)
        return found

    def _root(self, probability: float, weights: Array) -> Array:
        """By false position, in far fewer steps than halving, as recalibrated parts are dear."""
        ends = np.array([part.quantile(probability, weights) for part in self.components])
        direction = weights / np.square(weights).sum(axis=1, keepdims=True)

        def residual(x: Array, at: Array) -> Array:
            return self[at].linear_scan(x[:, None] * direction[at], weights[at])

        target = np.full(len(self), ndtri(probability))
        return rising_root(residual, target, ends.min(axis=0), ends.max(axis=0))


def median_pool(parts: Sequence[Distribution], present: Array) -> Pool:
    """The median of one series' distribution functions (Hora et al. 2013); `present` by row."""
    count = present.sum(axis=1)
    middle = [_Ranked(parts, present, rank) for rank in ((count - 1) // 2, count // 2)]
    return Pool(middle, np.where(count[:, None] > 0, [0.5, 0.5], np.nan))


class _Ranked(Distribution):
    """At each level, the quantile of a given rank among those of the parts that are present."""

    nseries = 1

    def __init__(self, parts: Sequence[Distribution], present: Array, rank: Array) -> None:
        self.parts, self.rank = parts, np.maximum(rank, 0)
        self.present = present | ~present.any(axis=1, keepdims=True)
        self.discrete = any(part.discrete for part in parts)

    def __len__(self) -> int:
        return len(self.rank)

    def __getitem__(self, rows: RowKey) -> "_Ranked":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return _Ranked([part[rows] for part in self.parts], self.present[rows], self.rank[rows])

    def impossible(self, y: Array) -> Array:
        return np.all([part.impossible(y) for part in self.parts], axis=0)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.inverse_marginal(rng.standard_normal((len(self), size, 1)))

    def inverse_marginal(self, z: Array) -> Array:
        return self._picked([marginal_outcomes(part, z)[..., 0] for part in self.parts])[..., None]

    def quantile(self, probability: float, weights: Array) -> Array:
        ends = [part.quantile(probability, weights)[:, None] / weights for part in self.parts]
        return (self._picked(ends) * weights)[:, 0]

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        low, high = -self._picked(self._falling(y)).T
        if v is None:
            return high[:, None]
        with np.errstate(divide="ignore"):
            return pooled_residuals([low, high], np.log([1 - v[:, 0], v[:, 0]]))[:, None]

    def marginal_cdf(self, x: Array, series: int) -> Array:
        return -self._picked([-part.marginal_cdf(x, 0)[:, None] for part in self.parts])[:, 0]

    def point_masses(self, y: Array) -> Array:
        smooth = np.any([~part.point_masses(y) for part in self.parts], axis=0)
        return ~smooth | (np.diff(self._picked(self._falling(y))) < 0)

    def logpdf(self, y: Array) -> Array:
        cells = self._falling(y)
        logs = [part.logpdf(y)[:, None] for part in self.parts]
        found = self._picked(logs, by=[own[:, 1:] for own in cells])[:, 0]
        low, high = -self._picked(cells).T
        # Where a step's two ends are one part's, its own probability is the more exact.
        own_low = -self._picked([own[:, :1] for own in cells], by=[own[:, 1:] for own in cells])
        other = (own_low[:, 0] != low) & ~np.isnan(low)
        with np.errstate(divide="ignore"):
            found[other] = log_normal_mass(low[other], high[other])
        return found

    def _falling(self, y: Array) -> list[Array]:
        """Each part's residuals, negated: the higher its quantiles, the lower they are."""
        return [-residual_cells(part, y, False)[:, 0] for part in self.parts]

    def _picked(self, values: Sequence[Array], by: Sequence[Array] | None = None) -> Array:
        keys = np.where(self.present.T[:, :, None], values if by is None else by, np.nan)
        at = np.take_along_axis(keys.argsort(axis=0), self.rank[None, :, None], axis=0)
        return np.take_along_axis(np.array(values), at, axis=0)[0]


class Unstacked(Distribution):
    """A panel's margins, held as one series with a row for each date and unit, date by date."""

    margins_only = True

    def __init__(self, cells: Distribution, nseries: int) -> None:
        self.cells, self.nseries, self.discrete = cells, nseries, cells.discrete

    def __len__(self) -> int:
        return len(self.cells) // self.nseries

    def __getitem__(self, rows: RowKey) -> "Unstacked":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = copy.copy(self)
        part.cells = self.cells[self._places()[rows].ravel()]
        part.index = None if self.index is None else self.index[rows]
        return part

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> "Unstacked":
        return Unstacked(concatenate([part.cells for part in parts]), parts[0].nseries)

    def reorder(self, order: Sequence[int]) -> "Unstacked":
        return Unstacked(self.cells[self._places()[:, list(order)].ravel()], self.nseries)

    def stacked(self, rows: Array, series: Array) -> Distribution:
        return self.cells[rows * self.nseries + series]

    def kind_name(self) -> str:
        return self.cells.kind_name()

    def check_parameters(self, index: pd.Index) -> None:
        self.cells.check_parameters(index.repeat(self.nseries))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Nothing is said of the series' dependence, and so they are drawn independently."""
        return self.cells.sample(size, rng).reshape(len(self), -1, size).swapaxes(1, 2)

    def inverse_marginal(self, z: Array) -> Array:
        found = marginal_outcomes(self.cells, z.swapaxes(1, 2).reshape(len(self.cells), -1, 1))
        return found.reshape(len(self), self.nseries, -1).swapaxes(1, 2)

    def logpdf(self, y: Array) -> Array:
        """The sum over the series."""
        return self._wide(self.cells.logpdf(y.reshape(-1, 1))).sum(axis=1)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        ties = None if v is None else v.reshape(-1, 1)
        return self._wide(self.cells.marginal(y.reshape(-1, 1), ties))

    def marginal_cdf(self, x: Array, series: int) -> Array:
        return self.margin(series).marginal_cdf(x, 0)

    def absent(self) -> Array:
        return self._wide(self.cells.absent())

    def impossible(self, y: Array) -> Array:
        return self._wide(self.cells.impossible(y.reshape(-1, 1)))

    def point_masses(self, y: Array) -> Array:
        return self._wide(self.cells.point_masses(y.reshape(-1, 1)))

    def means(self) -> Array:
        return self._wide(self.cells.means())

    def variances(self) -> Array:
        return self._wide(self.cells.variances())

    def quantile(self, probability: float, weights: Array) -> Array:
        if (np.count_nonzero(weights, axis=1) > 1).any():
            return super().quantile(probability, weights)
        rows = np.arange(len(self))
        own = self.stacked(rows, np.abs(weights).argmax(axis=1))
        return own.quantile(probability, weights.sum(axis=1, keepdims=True))

    def _places(self) -> Array:
        return self._wide(np.arange(len(self.cells)))

    def _wide(self, values: Array) -> Array:
        return cast(Array, values.reshape(-1, self.nseries))
