"""Margins joined by a copula."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array, Foreign, RowKey
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.copulas import Copula, IndependentCopula, as_copula
from dfdiag.distributions.copulas.cells import Cells, log_add
from dfdiag.distributions.margins import ListedMargins, Margins
from dfdiag.distributions.scores import z_from_logs
from dfdiag.exceptions import DataError

# How many results a batch keeps, so that PITs randomised again reuse their probabilities.
REMEMBERED = 8
Kept = TypeVar("Kept")


class CopulaJoint(Distribution):
    r"""Continuous or discrete margins, joined by a copula (Sklar, 1959).

    .. math:: P(Y_t \le y) = C\big(F_{t,1}(y_1), \dots, F_{t,N}(y_N)\big)

    A discrete outcome occupies the cell :math:`(F(y - 1), F(y)]` of its margin. Likelihoods
    and PITs use the copula's probability of those cells, so they are exact at any count.

    Parameters
    ----------
    margins : sequence of distributions, or CountMargins
        One for each series: frozen ``scipy.stats`` distributions with a parameter for each
        row, or one-series `Normal` and `StudentT`.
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

    def __init__(self, margins: Margins | Sequence[Foreign], copula: Copula) -> None:
        self.margins = margins if isinstance(margins, Margins) else ListedMargins(margins)
        self.copula: Copula = as_copula(copula)
        self.nseries = len(self.margins.discrete)
        self.discrete = bool(self.margins.discrete.any())
        self.index, self.columns = self.margins.index, self.margins.columns
        self.costly_orthants = self.copula.integrated
        self._kept: dict[object, Any] = {}
        if self.copula.nseries != self.nseries:
            raise DataError(
                f"There are {self.nseries} margins for a copula of {self.copula.nseries} series."
            )

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, rows: RowKey) -> "CopulaJoint":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return CopulaJoint(self.margins[rows], self.copula)

    def reorder(self, order: Sequence[int]) -> "CopulaJoint":
        """The distribution of ``y[:, order]``."""
        at = list(order)
        return self._once(
            ("order", np.array(at)),
            lambda: CopulaJoint(self.margins.select(at), self.copula.select(at)),
        )

    def margin(self, series: int) -> "CopulaJoint":
        """The forecasts of one series."""
        return CopulaJoint(self.margins.select([series]), IndependentCopula(1))

    def with_margins(self, margins: Sequence[Distribution]) -> "CopulaJoint":
        """Other margins under the same copula."""
        return CopulaJoint(margins, self.copula)

    def inverse_marginal(self, z: Array) -> Array:
        """The outcomes whose `marginal` residuals are `z`, (rows, size, series)."""
        return self.margins.quantiles(ndtr(z))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        u = self.copula.sample(len(self) * size, rng)
        return self.margins.quantiles(u.reshape(len(self), size, self.nseries))

    def logpdf(self, y: Array) -> Array:
        """The log density or log probability of each row's outcome."""
        return self.copula.log_measure(self._cells(y))

    def leading_logpdf(self, y: Array) -> Array:
        """In column j, the log density of the series before j."""
        cells, result = self._cells(y), np.zeros(y.shape)
        for j in range(1, self.nseries):
            result[:, j] = self.copula.select(range(j)).log_measure(cells.first(j))
        return result

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series under its own margin."""
        return self._cells(y).scores(self._shares(v))

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series given the outcomes of those before it."""
        if not self.discrete:
            return self.copula.conditional_scores(self._cells(y), None)
        cells = self._once(("given", y), lambda: self.copula.conditional_cells(self._cells(y)))
        return cells.scores(self._shares(v))

    def impossible(self, y: Array) -> Array:
        """Where an outcome is outside its margin's support."""
        return self.margins.impossible(y)

    def point_masses(self, y: Array) -> Array:
        """The series whose margins are discrete."""
        return np.broadcast_to(self.margins.discrete, y.shape)

    def whole_numbers(self) -> bool:
        """Whether every margin is of whole numbers."""
        return self.margins.whole_numbers()

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The probability that one series is at most `x`."""
        return self.margins.cdf(x, series)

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
        level = np.reshape(probability, (-1, 1))
        levels = np.where(weights < 0, 1 - level, level)
        return (weights * self.margins.quantiles(levels[:, None])[:, 0]).sum(axis=1)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The expected shortfall of ``w'y``, where one series carries all the weight."""
        if not _single(weights):
            return super().tail_mean(probability, weights)
        weights = np.broadcast_to(weights, (len(self), self.nseries))
        return self.margins.tail_means(probability, weights).sum(axis=1)

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The exact, randomised Q-score for diagonal axes. Others have no formula.

        Nor have discrete margins off the whole numbers.
        """
        if axes.ndim == 3 and self.nseries == 1:
            axes = axes[:, 0]
        if axes.ndim == 3 or not axes.all() or (y[:, self.margins.discrete] % 1).any():
            return super().orthant_scan(y, centre, axes, v)
        shares = self._shares(v)
        key = ("orthants", y, centre, axes)
        lower, upper = self._once(key, lambda: self._orthant_tails(y, centre, axes))
        if shares is None:
            return z_from_logs(lower[0], upper[0])
        with np.errstate(divide="ignore"):
            weights = np.array([np.log(shares), np.log1p(-shares)])
        return z_from_logs(log_add(*(lower + weights)), log_add(*(upper + weights)))

    def _orthant_tails(self, y: Array, centre: Array, axes: Array) -> Array:
        """The log probabilities inside and outside each outcome's orthant, (2, orthants, rows).

        With discrete margins, the first orthant has the outcomes that tie and a second has not.
        """
        corner = centre + (axes * (y - centre)).max(axis=1, keepdims=True) / axes
        rising, nearest = axes > 0, np.round(corner)
        tied = self.margins.discrete & (abs(corner - nearest) <= 1e-11 * (1 + abs(corner)))
        inside = np.where(tied, nearest, np.where(rising, np.floor(corner), np.ceil(corner)))
        tied &= inside >= self.margins.lowest
        inside = np.maximum(inside, self.margins.lowest)
        cells = self.margins.cells(np.where(self.margins.discrete, inside, corner))
        keeps_lower = rising != np.array([np.zeros_like(tied), tied][: 1 + self.discrete])
        low = np.where(keeps_lower, cells.through, cells.below)
        high = np.where(keeps_lower, cells.above, cells.onward)
        below, mass, above = (
            np.where(rising, ends[0], ends[1]).reshape(-1, self.nseries)
            for ends in ((-np.inf, low), (low, high), (high, -np.inf))
        )
        tails = self.copula.orthant_tails(Cells(below, mass, above, np.zeros(self.nseries, bool)))
        return np.reshape(tails, (2, *low.shape[:2]))

    def _cells(self, y: Array) -> Cells:
        return self._once(("cells", y), lambda: self.margins.cells(y))

    def _once(self, arguments: tuple[str | Array, ...], compute: Callable[[], Kept]) -> Kept:
        """``compute()``, kept under a name and the values of the arrays that it depends on."""
        name, *arrays = arguments
        key = (name, *((np.shape(x), np.asarray(x, dtype=float).tobytes()) for x in arrays))
        result = self._kept.get(key)
        if result is None:
            if len(self._kept) >= REMEMBERED:
                self._kept = {}
            result = self._kept[key] = compute()
        return result

    def _shares(self, v: Array | None) -> Array | None:
        if self.discrete and v is None:
            raise ValueError("A discrete distribution needs uniform numbers v.")
        return v if self.discrete else None


def _single(weights: Array) -> bool:
    return bool((np.count_nonzero(weights, axis=1) == 1).all())
