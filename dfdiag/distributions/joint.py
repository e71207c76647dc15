"""Margins joined by a copula."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.copulas import Copula, IndependentCopula, as_copula
from dfdiag.distributions.copulas.cells import Cells, log_add, log_complement, normal_score
from dfdiag.distributions.margins import ListedMargins, Margins
from dfdiag.exceptions import DataError

# Above this probability of an orthant, its complement is summed rather than subtracted.
LOG_LIKELY = np.log(0.95)


class CopulaJoint(Distribution):
    r"""Continuous or discrete margins, joined by a copula (Sklar, 1959).

    .. math:: P(Y_t \le y) = C\big(F_{t,1}(y_1), \dots, F_{t,N}(y_N)\big)

    A discrete outcome occupies the cell :math:`(F(y - 1), F(y)]` of its margin. Likelihoods
    and PITs use the copula's probability of those cells, so they are exact at any count.

    Parameters
    ----------
    margins : sequence of distributions, or CountMargins
        One for each series: frozen ``scipy.stats`` distributions with a parameter for each
        row, or one-series `Normal` and `StudentT`. Discrete ones must take whole numbers.
    copula : Copula
        Or a copula of the copulae package.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from dfdiag.distributions import ClaytonCopula, CopulaJoint
    >>> margins = [stats.gamma(2.0, scale=[1.0, 2.0]), stats.poisson([3.0, 4.0])]
    >>> joint = CopulaJoint(margins, ClaytonCopula(2.0))
    >>> joint.logpdf(np.array([[1.5, 2.0], [4.0, 5.0]])).round(3)
    array([-2.265, -3.519])
    """

    def __init__(self, margins: Any, copula: Any) -> None:
        self.margins = margins if isinstance(margins, Margins) else ListedMargins(margins)
        self.copula: Copula = as_copula(copula)
        self.nseries = len(self.margins.discrete)
        self.discrete = bool(self.margins.discrete.any())
        self.index = self.margins.index
        self.costly_orthants = self.copula.integrated
        if self.copula.nseries != self.nseries:
            raise DataError(
                f"There are {self.nseries} margins for a copula of {self.copula.nseries} series."
            )

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, rows: Any) -> "CopulaJoint":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return CopulaJoint(self.margins[rows], self.copula)

    def reorder(self, order: Sequence[int]) -> "CopulaJoint":
        """The distribution of ``y[:, order]``."""
        return CopulaJoint(self.margins.select(list(order)), self.copula.select(list(order)))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        u = self.copula.sample(len(self) * size, rng)
        return self.margins.quantiles(u.reshape(len(self), size, self.nseries))

    def logpdf(self, y: Array) -> Array:
        """The log density or log probability of each row's outcome."""
        return self.copula.log_measure(self.margins.cells(y))

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j."""
        cells, result = self.margins.cells(y), np.zeros(y.shape)
        for j in range(1, self.nseries):
            result[:, j] = self.copula.select(range(j)).log_measure(cells.first(j))
        return result

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series under its own margin."""
        return self.margins.cells(y).scores(self._shares(v))

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series given the outcomes of those before it."""
        return self.copula.conditional_scores(self.margins.cells(y), self._shares(v))

    def means(self) -> Array:
        """The means, (rows, series)."""
        return self.margins.means()

    def variances(self) -> Array:
        """The variances, (rows, series)."""
        return self.margins.variances()

    def covariances(self) -> Array:
        """The covariances, which have a formula only if the series are independent."""
        if self.nseries > 1 and not isinstance(self.copula, IndependentCopula):
            return super().covariances()
        return self.variances()[:, :, None] * np.eye(self.nseries)

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``w'y``, where one series carries all the weight."""
        if not _single(weights):
            return super().linear_scan(y, weights, v)
        shares = None if v is None else np.where(weights < 0, 1 - v[:, None], v[:, None])
        return (np.sign(weights) * self.marginal(y, shares)).sum(axis=1)

    def quantile(self, probability: float, weights: Array) -> Array:
        """The quantile of ``w'y``, where one series carries all the weight."""
        if not _single(weights):
            return super().quantile(probability, weights)
        weights = np.broadcast_to(weights, (len(self), self.nseries))
        levels = np.where(weights < 0, 1 - probability, probability)
        return (weights * self.margins.quantiles(levels[:, None])[:, 0]).sum(axis=1)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The expected shortfall of ``w'y``, where one series carries all the weight."""
        if not _single(weights):
            return super().tail_mean(probability, weights)
        weights = np.broadcast_to(weights, (len(self), self.nseries))
        return self.margins.tail_means(probability, weights).sum(axis=1)

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The exact, randomised Q-score for diagonal axes. Rotated ones have no formula."""
        if axes.ndim == 3 and self.nseries == 1:
            axes = axes[:, 0]
        if axes.ndim == 3 or not axes.all():
            return super().orthant_scan(y, centre, axes, v)
        corner = centre + (axes * (y - centre)).max(axis=1, keepdims=True) / axes
        rising, nearest = axes > 0, np.round(corner)
        tied = self.margins.discrete & (abs(corner - nearest) <= 1e-11 * (1 + abs(corner)))
        inside = np.where(tied, nearest, np.where(rising, np.floor(corner), np.ceil(corner)))
        tied &= inside >= self.margins.lowest
        inside = np.maximum(inside, self.margins.lowest)
        cells = self.margins.cells(np.where(self.margins.discrete, inside, corner))
        lower, upper = self._orthant_tails(cells, rising, np.zeros(tied.shape, bool))
        shares = self._shares(v)
        if shares is not None:
            open_lower, open_upper = self._orthant_tails(cells, rising, tied)
            with np.errstate(divide="ignore"):
                closed, opened = np.log(shares), np.log1p(-shares)
            lower = log_add(lower + closed, open_lower + opened)
            upper = log_add(upper + closed, open_upper + opened)
        return normal_score(lower, upper)

    def _orthant_tails(self, cells: Cells, rising: Array, left_out: Array) -> tuple[Array, Array]:
        """The log probabilities of the orthant that ends at `cells`, and of its complement."""
        keeps_lower = rising != left_out
        low = np.where(keeps_lower, cells.through, cells.below)
        high = np.where(keeps_lower, cells.above, cells.onward)
        orthant = Cells(
            np.where(rising, -np.inf, low),
            np.where(rising, low, high),
            np.where(rising, high, -np.inf),
            np.zeros(self.nseries, bool),
        )
        inner = np.minimum(self.copula.log_measure(orthant), 0)
        outer = log_complement(inner)
        rows = np.flatnonzero(inner > LOG_LIKELY)
        if len(rows):
            # The complement splits by the first series that leaves the orthant.
            exits = []
            for j in range(self.nseries):
                copula, head = self.copula.select(range(j + 1)), orthant.rows(rows).first(j + 1)
                exits += [copula.log_measure(head.under(j)), copula.log_measure(head.over(j))]
            outer[rows] = reduce(log_add, exits)
            inner[rows] = log_complement(outer[rows])
        return inner, outer

    def _shares(self, v: Array | None) -> Array | None:
        if self.discrete and v is None:
            raise ValueError("A discrete distribution needs uniform numbers v.")
        return v if self.discrete else None


def _single(weights: Array) -> bool:
    return bool((np.count_nonzero(weights, axis=1) == 1).all())
