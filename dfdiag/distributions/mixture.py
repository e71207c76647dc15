"""Finite mixtures of forecasts."""

import copy
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats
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
        On the same rows and series. A number is a point mass. Where some are discrete and some
        not, `logpdf` is the log probability at a point that has one, and the density elsewhere.
    weights : array_like
        (components,) or (rows, components), each row summing to one.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Mixture, Normal
    >>> pool = Mixture([Normal(-1.0, 1.0), Normal(1.0, 1.0)], [0.5, 0.5])
    >>> pool.variances()
    array([[2.]])
    >>> from scipy import stats
    >>> rain = Mixture([0, stats.gamma(2.0)], [0.7, 0.3])
    >>> rain.quantile(0.6, np.ones((1, 1)))
    array([0.])
    """

    def __init__(self, components: Sequence[Foreign], weights: Data) -> None:
        read = [each if isinstance(each, Real) else as_distribution(each) for each in components]
        nseries = next((each.nseries for each in read if isinstance(each, Distribution)), 1)
        parts = [_component(each, nseries) for each in read]
        given = labelled(as_parameter(weights, "weights"), "weights")
        shares = np.atleast_2d(given.values)
        nobs = max(len(shares), *map(len, parts))
        if any(part.nseries != nseries for part in parts) or {len(shares), *map(len, parts)} - {
            1,
            nobs,
        }:
            raise DataError("A mixture's components and weights must share their rows and series.")
        if any(part.binned for part in parts):
            raise DataError("To pool categories or bins, average their probabilities.")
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
        self.nseries, self.discrete = nseries, any(part.discrete for part in parts)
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
        """The log of the weighted densities. Beside a probability, a density counts for nothing."""
        return logsumexp(self._leading_logs(y), axis=0)

    def point_masses(self, y: Array) -> Array:
        """Where a component gives the outcome a probability of its own."""
        counts = (self._leading_logs(y) > -np.inf)[:, :, None]
        return np.asarray((counts & [part.point_masses(y) for part in self.components]).any(axis=0))

    def check_parameters(self, index: pd.Index) -> None:
        """Refuse what a component refuses."""
        for part in self.components:
            part.check_parameters(index)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        """The quantile residual of each series under its own margin."""
        residuals = [part.marginal(y, v if part.discrete else None) for part in self.components]
        return pooled_residuals(residuals, self._logs()[:, :, None])

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        """The components' conditional PITs, weighted by how well each fits the earlier series."""
        if self.nseries == 1:
            return self.marginal(y, v)
        if self.discrete and not all(part.discrete for part in self.components):
            return super().rosenblatt(y, v)
        evidence = np.array([part.leading_logpdf(y) for part in self.components])
        logs = self._logs()[:, :, None] + evidence
        residuals = [part.rosenblatt(y, v) for part in self.components]
        return pooled_residuals(residuals, logs - logsumexp(logs, axis=0))

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``w'y``."""
        scans = [p.linear_scan(y, weights, v if p.discrete else None) for p in self.components]
        return pooled_residuals(scans, self._logs())

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        """The quantile residual of ``max(axes @ (y - centre))``."""
        residuals = [
            p.orthant_scan(y, centre, axes, v if p.discrete else None) for p in self.components
        ]
        return pooled_residuals(residuals, self._logs())

    def quantile(self, probability: float, weights: Array) -> Array:
        """The quantile of ``w'y``, by bisection between the components' quantiles."""
        if self.discrete:
            return self._quantile_with_ties(probability, weights)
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
        if self.discrete:
            return super().tail_mean(probability, weights)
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

    def _leading_logs(self, y: Array) -> Array:
        """Each component's weighted `logpdf`, unless another has point masses in more series."""
        logs = np.array([part.logpdf(y) for part in self.components])
        logs = np.where(self.weights.T > 0, logs, -np.inf) + self._logs()
        if not self.discrete:
            return logs
        masses = np.array([part.point_masses(y).sum(axis=1) for part in self.components])
        masses = np.where(logs > -np.inf, masses, -1)
        return np.where((masses == masses.max(axis=0)) | np.isnan(logs), logs, -np.inf)

    def _quantile_with_ties(self, probability: float, weights: Array) -> Array:
        """For a multiple of one series, the least value that has `probability` at or below it."""
        ranks = any(part.given_members() is not None for part in self.components)
        if ranks or (np.count_nonzero(weights, axis=1) != 1).any():
            return super().quantile(probability, weights)
        ends = np.array([part.quantile(probability, weights) for part in self.components])
        low, high, factor = ends.min(axis=0), ends.max(axis=0), weights.sum(axis=1, keepdims=True)
        whole_step = np.where(factor > 0, np.ones(weights.shape), 0)
        unit = np.abs(factor[:, 0])
        counts = (np.round(ends / unit, 9) % 1 == 0).all(axis=0)

        def placed(x: Array) -> Array:
            values = x[:, None] / factor + 0 * weights
            return np.where(counts[:, None], values.round(9), values)

        def reached(x: Array) -> Array:
            with np.errstate(divide="ignore"):
                z = self.marginal(placed(x), whole_step)
            return ndtr((np.sign(weights) * z).sum(axis=1)) >= probability * (1 - 1e-12)

        high = np.where(reached(low), low, high)
        for _ in range(60):
            middle = (low + high) / 2
            # Between counts nothing is possible, and some margins refuse to be asked there.
            between = (self.impossible(placed(middle)) & (weights != 0)).any(axis=1)
            middle = np.where(between & counts, np.floor(middle / unit + 1e-9) * unit, middle)
            enough = reached(middle)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        # Bisection ends a rounding error away from a point mass.
        point = np.round(high / factor[:, 0], 9) * factor[:, 0]
        return np.where(np.abs(point - high) <= 1e-11 * np.maximum(np.abs(high), 1), point, high)

    def _in_series_order(self, part: Distribution) -> Distribution:
        own, first = Axis(labels=part.columns, renamed=True), Axis(labels=self.columns)
        order = matching(own, "a component", first, "the first")
        return part if order is None else part.reorder(order.tolist())

    def _logs(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.weights.T)


def _component(given: Foreign, nseries: int) -> Distribution:
    point = isinstance(given, Real)
    return as_distribution(
        stats.randint(0, 1, loc=np.full((1, nseries), given)) if point else given
    )


def pooled_residuals(residuals: Sequence[Array], log_weights: Array) -> Array:
    """The normal score of the weighted average of the components' PITs."""
    z = np.array(residuals)
    below, above = (logsumexp(log_ndtr(side) + log_weights, axis=0) for side in (z, -z))
    return z_from_logs(below, above)
