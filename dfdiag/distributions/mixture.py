"""Finite mixtures of forecasts."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from dfdiag.arrays import Array, Data, Foreign, RowKey
from dfdiag.distributions.base import Distribution, on_shared_labels
from dfdiag.distributions.frozen import as_distribution
from dfdiag.distributions.scores import z_from_logs
from dfdiag.exceptions import DataError
from dfdiag.inputs.alignment import Axis, in_order, labelled, matching
from dfdiag.inputs.members import as_parameter


class Mixture(Distribution):
    r"""A weighted pool of forecasts, :math:`F_t = \sum_k w_{tk} F_{tk}`.

    Parameters
    ----------
    components : sequence of distributions
        On the same rows and series; all continuous, or all discrete.
    weights : array_like
        (components,) or (rows, components), each row summing to one.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Mixture, Normal
    >>> pool = Mixture([Normal(-1.0, 1.0), Normal(1.0, 1.0)], [0.5, 0.5])
    >>> pool.variances()
    array([[2.]])
    """

    def __init__(self, components: Sequence[Foreign], weights: Data) -> None:
        parts = [as_distribution(component) for component in components]
        given = labelled(as_parameter(weights, "weights"), "weights")
        shares = np.atleast_2d(given.values)
        nobs = max(len(shares), *map(len, parts))
        kinds = {(part.nseries, part.discrete) for part in parts}
        if len(kinds) > 1 or {len(shares), *map(len, parts)} - {1, nobs}:
            raise DataError(
                "A mixture's components and weights must share their rows and series, and the "
                "components be all continuous or all discrete."
            )
        sums_to_one = np.abs(shares.sum(axis=1) - 1).max() < 1e-6
        if shares.shape[1] != len(parts) or not sums_to_one or (shares < 0).any():
            raise DataError(f"Give {len(parts)} weights a row, none negative, that sum to one.")
        self.columns = next((part.columns for part in parts if part.columns is not None), None)
        parts, self.index = on_shared_labels(parts, "component", nobs)
        self.components = [self._in_series_order(part) for part in parts]
        if len(shares) > 1:
            rows = Axis(labels=given.labels(0))
            shares = in_order(shares, 0, rows, "weights", Axis(labels=self.index), "the components")
            self.index = rows.labels if self.index is None else self.index
        self.weights = np.broadcast_to(shares, (nobs, len(parts)))
        self.nseries, self.discrete = kinds.pop()
        self.costly_orthants = any(part.costly_orthants for part in parts)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: RowKey) -> "Mixture":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        some = copy.copy(self)
        some.components, some.weights = [part[rows] for part in self.components], self.weights[rows]
        some.index = None if self.index is None else self.index[rows]
        return some

    def reorder(self, order: Sequence[int]) -> "Mixture":
        """The distribution of ``y[:, order]``."""
        return Mixture([part.reorder(order) for part in self.components], self.weights)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws, (rows, size, series)."""
        edges = self.weights.cumsum(axis=1)[:, None, :-1]
        picks = (rng.random((len(self), size, 1)) > edges).sum(axis=2, keepdims=True)
        draws = np.array([part.sample(size, rng) for part in self.components])
        return np.take_along_axis(draws, picks[None], axis=0)[0]

    def logpdf(self, y: Array) -> Array:
        """The log of the weighted densities."""
        return logsumexp([part.logpdf(y) for part in self.components] + self._logs(), axis=0)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series under its own margin."""
        return _pool([part.marginal(y, v) for part in self.components], self._logs()[:, :, None])

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The components' conditional PITs, weighted by how well each fits the earlier series."""
        if self.nseries == 1:
            return self.marginal(y, v)
        evidence = np.array([part.leading_logpdf(y) for part in self.components])
        logs = self._logs()[:, :, None] + evidence
        residuals = [part.rosenblatt(y, v) for part in self.components]
        return _pool(residuals, logs - logsumexp(logs, axis=0))

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``w'y``."""
        return _pool([part.linear_scan(y, weights, v) for part in self.components], self._logs())

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``max(axes @ (y - centre))``."""
        residuals = [part.orthant_scan(y, centre, axes, v) for part in self.components]
        return _pool(residuals, self._logs())

    def quantile(self, probability: float, weights: Array) -> Array:
        """The quantile of ``w'y``, by bisection between the components' quantiles."""
        if self.discrete:
            return super().quantile(probability, weights)
        ends = np.array([part.quantile(probability, weights) for part in self.components])
        low, high = ends.min(axis=0), ends.max(axis=0)
        direction = weights / np.einsum("ti,ti->t", weights, weights)[:, None]
        for _ in range(50):
            middle = (low + high) / 2
            below = log_ndtr(self.linear_scan(middle[:, None] * direction, weights))
            short = below < np.log(probability)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2

    def impossible(self, y: Array) -> Array:
        """Where no component allows the outcome."""
        return np.all([part.impossible(y) for part in self.components], axis=0)

    def absent(self) -> Array:
        """Where a component has no forecast."""
        return np.any([part.absent() for part in self.components], axis=0)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        """The mean of ``w'y`` below its quantile, from the components' shares of that tail."""
        edge = self.quantile(probability, weights)
        corner = weights * (edge / np.einsum("ti,ti->t", weights, weights))[:, None]
        total = np.zeros(len(self))
        for share, part in zip(self.weights.T, self.components, strict=True):
            below = ndtr(part.linear_scan(corner, weights))
            # A component's tail mean takes one probability, and here each row has its own.
            for row in np.flatnonzero(share * below > 1e-14 * probability):
                inside = part[row : row + 1].tail_mean(min(below[row], 1 - 1e-12), weights[[row]])
                total[row] += share[row] * below[row] * inside[0]
        return total / probability

    def whole_numbers(self) -> bool:
        """Whether every component is of whole numbers."""
        return all(part.whole_numbers() for part in self.components)

    def marginal_cdf(self, x: Array, series: int) -> Array:
        """The weighted probabilities that one series is at most `x`."""
        return (self.weights.T * [part.marginal_cdf(x, series) for part in self.components]).sum(0)

    def variances(self) -> Array:
        """The variance within the components plus that between them."""
        centre = self.means()
        squares = [part.variances() + (part.means() - centre) ** 2 for part in self.components]
        return np.einsum("tk,kti->ti", self.weights, squares)

    def means(self) -> Array:
        """The weighted means."""
        return np.einsum("tk,kti->ti", self.weights, [part.means() for part in self.components])

    def covariances(self) -> Array:
        """The covariance within the components plus that between them."""
        centre, total = self.means(), np.zeros((len(self), self.nseries, self.nseries))
        for share, part in zip(self.weights.T, self.components, strict=True):
            gap = part.means() - centre
            total += share[:, None, None] * (part.covariances() + gap[:, :, None] * gap[:, None])
        return total

    def _in_series_order(self, part: Distribution) -> Distribution:
        own, first = Axis(labels=part.columns, renamed=True), Axis(labels=self.columns)
        order = matching(own, "a component", first, "the first")
        return part if order is None else part.reorder(order.tolist())

    def _logs(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.weights.T)


def _pool(residuals: Sequence[Array], log_weights: Array) -> Array:
    """The normal score of the weighted average of the components' PITs."""
    z = np.array(residuals)
    below, above = (logsumexp(log_ndtr(side) + log_weights, axis=0) for side in (z, -z))
    return z_from_logs(below, above)
