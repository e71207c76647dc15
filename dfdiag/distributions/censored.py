"""Forecasts of outcomes that stop at a limit."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

from dfdiag.arrays import Array, Data, Foreign, RowKey
from dfdiag.distributions import crps
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.frozen import as_distribution
from dfdiag.distributions.scores import z_from_logs
from dfdiag.exceptions import DataError
from dfdiag.inputs.parameters import read_limits

# The CRPS is integrated between these quantiles, by a Gauss-Legendre rule on each piece.
_KNOTS = ndtr(np.arange(-6.0, 6.1, 0.75))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Censored(Distribution):
    r"""The distribution of :math:`\min(\max(X, l), u)`: rain, or sales from a limited stock.

    Each limit takes all the probability beyond it (Tobin 1958). There the PIT is uniform over
    that probability, and `logpdf` is its log.

    Parameters
    ----------
    distribution : distribution
        That of X: continuous or of counts, but not draws, quantiles or bins.
    lower, upper : float or array_like, optional
        One for all, or one for each row and series.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Censored, Normal
    >>> rain = Censored(Normal([0.0, 0.0], 1.0), lower=0)
    >>> np.exp(rain.logpdf(np.array([[0.0], [1.0]]))).round(3)
    array([0.5  , 0.242])
    """

    discrete = True

    def __init__(
        self, distribution: Foreign, lower: Data | None = None, upper: Data | None = None
    ) -> None:
        inner = as_distribution(distribution)
        if inner.binned or inner.given_members() is not None or inner.given_levels() is not None:
            raise DataError(
                f"{inner.kind_name()} forecasts cannot be censored here. Apply the limits to their "
                "values, with np.clip."
            )
        shape = len(inner), inner.nseries
        limits = read_limits(lower, upper, shape, inner.index, inner.columns)
        (self.lower, self.upper), self.index, self.columns = limits
        rows = len(self.lower)
        self.distribution = inner if len(inner) == rows else inner[np.zeros(rows, int)]
        self.nseries, self.notes = inner.nseries, inner.notes

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: RowKey) -> Self:
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = self._with(self.distribution[rows], rows)
        part.index, part.columns = None if self.index is None else self.index[rows], self.columns
        return part

    def reorder(self, order: Sequence[int]) -> Self:
        """The distribution of ``y[:, order]``."""
        return self._with(self.distribution.reorder(order), (slice(None), list(order)))

    def stacked(self, rows: Array, series: Array) -> Self:
        """The margins of these pairs of a row and a series, as one series."""
        return self._with(self.distribution.stacked(rows, series), (rows[:, None], series[:, None]))

    def kind_name(self) -> str:
        """As in "Censored gamma forecasts"."""
        return f"Censored {self.distribution.kind_name()}"

    def check_parameters(self, index: pd.Index) -> None:
        """Refuse what the uncensored distribution refuses."""
        self.distribution.check_parameters(index)

    def states_independence(self) -> bool:
        """Whether the uncensored series are independent."""
        return self.distribution.states_independence()

    def absent(self) -> Array:
        """Where a parameter or a limit is missing."""
        return self.distribution.absent() | np.isnan(self.lower) | np.isnan(self.upper)

    def impossible(self, y: Array) -> Array:
        """Where the outcome is beyond a limit, or between them and outside the support."""
        inside = (y > self.lower) & (y < self.upper)
        return (y < self.lower) | (y > self.upper) | (inside & self.distribution.impossible(y))

    def point_masses(self, y: Array) -> Array:
        """Where the outcome is at a limit, or has a probability of its own anyway."""
        return (y == self.lower) | (y == self.upper) | self.distribution.point_masses(y)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        return self.distribution.sample(size, rng).clip(self.lower[:, None], self.upper[:, None])

    def logpdf(self, y: Array) -> Array:
        """The log density between the limits, and the log probability at them."""
        if self.nseries > 1:
            self._require_independence("density")
            rows, series = np.indices(y.shape).reshape(2, -1)
            return self.stacked(rows, series).logpdf(y.reshape(-1, 1)).reshape(y.shape).sum(axis=1)
        low, high = self._limit_scores
        cases = [(y < self.lower) | (y > self.upper), y == self.lower, y == self.upper]
        logs = [-np.inf, log_ndtr(low), log_ndtr(-high)]
        return np.select(cases, logs, self.distribution.logpdf(self._askable(y))[:, None])[:, 0]

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residuals, randomised at the limits."""
        if v is None:
            raise ValueError("A censored distribution needs uniform numbers v.")
        z = self.distribution.marginal(self._askable(y), v if self.distribution.discrete else None)
        low, high = self._limit_scores
        cases = [y < self.lower, y > self.upper, y == self.lower, y == self.upper]
        at_limits = [_within(low, v), -_within(-high, 1 - v)]
        return np.select(cases, [_within(low, 0 * v), -_within(-high, 0 * v), *at_limits], z)

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The probability that one series is at most `x`."""
        own = self.distribution.marginal_cdf(x, series) * (x >= self.lower[:, series])
        return np.where(x >= self.upper[:, series], 1.0, own)

    def inverse_marginal(self, z: Array) -> Array:
        """The outcomes whose residuals are `z`, (rows, size, series)."""
        return self.distribution.inverse_marginal(z).clip(self.lower[:, None], self.upper[:, None])

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The marginal residuals, if the series are independent."""
        self._require_independence("Rosenblatt transform")
        return self.marginal(y, v)

    def quantile(self, probability: float, weights: Array) -> Array:
        """The quantile of a multiple of one series."""
        if (np.count_nonzero(weights, axis=1) > 1).any():
            return super().quantile(probability, weights)
        ends = [(weights * np.where(weights, x, 0)).sum(axis=1) for x in (self.lower, self.upper)]
        return self.distribution.quantile(probability, weights).clip(*np.sort(ends, axis=0))

    def marginal_crps(self, y: Array) -> Array:
        """The CRPS of each row and series: a sum for counts, and otherwise a quadrature."""
        inner, y = self.distribution, y[:, None]
        if inner.whole_numbers() and not (np.nan_to_num([self.lower, self.upper]) % 1).any():
            return self._count_crps(y[:, 0])
        if inner.discrete:
            return super().marginal_crps(y[:, 0])
        lower, upper = self.lower[:, None], self.upper[:, None]
        inside = y.clip(lower, upper)
        knots = np.concatenate([inner.marginal_quantiles(_KNOTS), inside], axis=1)
        knots = np.sort(knots.clip(lower, upper), axis=1)
        total = np.abs(y - inside)[:, 0]
        for start, stop in pairwise(knots.swapaxes(0, 1)):
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                x = start + (stop - start) * (node + 1) / 2
                gap = ndtr(inner.marginal(x)) - (inside[:, 0] <= start)
                total += weight * (stop - start) / 2 * gap**2
        return total

    def _count_crps(self, y: Array) -> Array:
        def cdf(j: int, rows: Array, x: Array) -> Array:
            return self[rows].marginal_cdf(x, j)

        centres = self.distribution.means().clip(self.lower, self.upper)
        columns = enumerate(zip(y.T, centres.T, self.distribution.variances().T, strict=True))
        return np.column_stack([crps.counts(x, partial(cdf, j), m, v) for j, (x, m, v) in columns])

    @cached_property
    def _limit_scores(self) -> list[Array]:
        """The normal scores of P(X <= lower) and of P(X < upper)."""
        inner, scores = self.distribution, []
        for limit, share in ((self.lower, 1.0), (self.upper, 0.0)):
            finite, ties = np.isfinite(limit), np.full(limit.shape, share)
            points = np.where(finite, limit, 0)
            with np.errstate(divide="ignore"):
                if inner.whole_numbers():
                    z = _count_scores(inner, np.floor(points) if share else np.ceil(points), ties)
                else:
                    z = inner.marginal(points, ties if inner.discrete else None)
            scores.append(np.where(finite, z, 0))
        return scores

    def _askable(self, y: Array) -> Array:
        """Counts refuse a limit such as 9.5, so any count stands in where the limits decide."""
        if not self.distribution.whole_numbers():
            return y
        return np.where((y <= self.lower) | (y >= self.upper), 0, y)

    def _require_independence(self, quantity: str) -> None:
        if self.nseries > 1 and not self.states_independence():
            raise self._no_formula(f"{quantity} of dependent series")

    def _with(self, inner: Distribution, key: RowKey | tuple[RowKey, RowKey]) -> Self:
        other = copy.copy(self)
        other.__dict__.pop("_limit_scores", None)
        other.distribution, other.nseries = inner, inner.nseries
        other.lower, other.upper = self.lower[key], self.upper[key]
        other.index = other.columns = None
        return other


def _count_scores(counts: Distribution, points: Array, ties: Array) -> Array:
    """The residuals at either end of a whole number's step; some counts refuse negative ones."""
    z = counts.marginal(np.maximum(points, 0), ties)
    if (points >= 0).all():
        return z
    below = [counts.marginal_cdf(x, j) for j, x in enumerate((points + ties - 1).T)]
    return np.where(points < 0, ndtri(np.column_stack(below)), z)


def _within(z: Array, share: Array) -> Array:
    """The normal score of a `share` of the probability below `z`."""
    with np.errstate(divide="ignore"):
        rest = np.logaddexp(log_ndtr(-z), log_ndtr(z) + np.log1p(-share))
        return z_from_logs(log_ndtr(z) + np.log(share), rest)
