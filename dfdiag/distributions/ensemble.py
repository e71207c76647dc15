"""Forecasts given as draws: ensembles, posterior samples, and the fallback for any scan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.distributions.matrices import shared_index
from dfdiag.exceptions import DataError, NoClosedForm


def rank_z(members: Array, outcome: Array, v: Array | None) -> Array:
    """The normal score of the outcome's randomised rank among the members along axis 1."""
    if v is None:
        raise ValueError("A rank needs uniform numbers v to break ties.")
    below = np.count_nonzero(members < outcome[:, None], axis=1)
    tied = np.count_nonzero(members == outcome[:, None], axis=1)
    return ndtri((below + v * (1 + tied)) / (members.shape[1] + 1))


class Ensemble(Distribution):
    r"""Forecasts given by :math:`M` exchangeable members a row.

    The PIT of any scan :math:`g` is the randomised rank (Hamill 2001)

    .. math:: u = \frac{\#\{g(x_m) < g(y)\} + V (1 + \#\{g(x_m) = g(y)\})}{M + 1},

    which is exactly uniform for any :math:`M`, ties included. Several series have scans and
    marginal ranks, but no Rosenblatt transform.

    Parameters
    ----------
    draws : array_like
        (rows, members) or (rows, members, series).

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Ensemble
    >>> Ensemble(np.random.default_rng(0).normal(size=(100, 20, 3)))
    <Ensemble: 100 rows, 3 series>
    """

    discrete = True
    linear = True

    def __init__(self, draws: Any) -> None:
        self.index = shared_index(draws)
        values = np.asarray(draws, dtype=float)
        self.draws = values[:, :, None] if values.ndim == 2 else values
        if self.draws.ndim != 3 or self.draws.shape[1] < 1:
            raise DataError(
                f"draws has the shape {values.shape}. Give (rows, members) or "
                "(rows, members, series)."
            )
        if not np.isfinite(self.draws).all():
            row, member, _ = np.argwhere(~np.isfinite(self.draws))[0]
            label = row if self.index is None else self.index[row]
            raise DataError(
                f"Member {member} of row {label} is missing or infinite. Drop that member or row."
            )
        self.nseries = self.draws.shape[2]

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, rows: Any) -> "Ensemble":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        part = Ensemble(self.draws[rows])
        part.index = None if self.index is None else self.index[rows]
        return part

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Members picked at random, with replacement."""
        picks = rng.integers(self.draws.shape[1], size=(len(self), size))
        return self.draws[np.arange(len(self))[:, None], picks]

    def members(self, size: int, rng: np.random.Generator) -> Array:
        """The members themselves: resampling them would not give uniform ranks."""
        return self.draws

    def null_draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, "Ensemble"]:
        """Swap each outcome with a random one of the members and itself."""
        size = self.draws.shape[1]
        picks = rng.integers(size + 1, size=len(self))
        rows = np.flatnonzero(picks < size)
        outcomes, draws = y.copy(), self.draws.copy()
        outcomes[rows], draws[rows, picks[rows]] = self.draws[rows, picks[rows]], y[rows]
        return outcomes, Ensemble(draws)

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The rank of a single series; several have no such transform."""
        if self.nseries > 1:
            raise NoClosedForm("an ensemble has no joint PIT")
        return self.marginal(y, v)

    def reorder(self, order: Sequence[int]) -> "Ensemble":
        """The ensemble of ``y[:, order]``."""
        return Ensemble(self.draws[:, :, list(order)])

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The rank of each series among its members."""
        return rank_z(self.draws, y, v)

    def means(self) -> Array:
        """The members' means."""
        return self.draws.mean(axis=1)

    def variances(self) -> Array:
        """The members' variances."""
        return self.draws.var(axis=1)

    def covariances(self) -> Array:
        """The members' covariances."""
        deviations = self.draws - self.means()[:, None]
        return deviations.transpose(0, 2, 1) @ deviations / self.draws.shape[1]

    def scan_moments(self, y: Array) -> tuple[Array, Array]:
        """The moments of members and outcome *pooled*, which keeps the two exchangeable."""
        pooled = self._pooled(y)
        return pooled.means(), pooled.covariances()

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The rank of ``w'y``."""
        return self._rank(np.einsum("tmi,ti->tm", self._pooled(y).draws, weights), v)

    def contour_scan(self, y: Array, v: Array | None = None) -> Array:
        """The rank, from the outside in, of the Mahalanobis distance in the pooled cloud."""
        if self.draws.shape[1] <= self.nseries:
            raise NoClosedForm("needs more members than series")
        pooled = self._pooled(y)
        deviations = pooled.draws - pooled.means()[:, None]
        deviations /= np.maximum(np.sqrt(pooled.variances()), 1e-300)[:, None]
        scatter = deviations.transpose(0, 2, 1) @ deviations
        ridge = 1e-9 * np.eye(self.nseries)  # A series may be constant across the members.
        distance = np.einsum("tmi,tmi->tm", deviations @ np.linalg.inv(scatter + ridge), deviations)
        return self._rank(-distance.round(9), v)

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The rank of ``max(axes @ (y - centre))``."""
        deviations = self._pooled(y).draws - centre[:, None]
        if axes.ndim == 2:
            return self._rank((deviations * axes[:, None]).max(axis=2), v)
        return self._rank((deviations @ axes.transpose(0, 2, 1)).max(axis=2).round(12), v)

    def quantile(self, probability: float, weights: Array) -> Array:
        """The members' quantile of ``w'y``, at plotting positions ``m / (M + 1)``."""
        portfolio = np.einsum("tmi,ti->tm", self.draws, weights)
        return np.quantile(portfolio, probability, axis=1, method="weibull")

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The mean of the lowest `probability` share of the members' ``w'y``."""
        ordered = np.sort(np.einsum("tmi,ti->tm", self.draws, weights), axis=1)
        mass = np.clip(probability * ordered.shape[1] - np.arange(ordered.shape[1]), 0, 1)
        return ordered @ mass / mass.sum()

    def _pooled(self, y: Array) -> "Ensemble":
        return Ensemble(np.concatenate([y[:, None], self.draws], axis=1))

    @staticmethod
    def _rank(pooled: Array, v: Array | None) -> Array:
        # Outcome and members went through the same arithmetic, so that ties stay ties.
        return rank_z(pooled[:, 1:], pooled[:, 0], v)
