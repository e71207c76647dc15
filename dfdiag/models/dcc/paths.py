"""Variances and correlations at given parameters: filtered, simulated and expected."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.elliptical import spherical_draws
from dfdiag.models.dcc.parameters import Layout, Parameters
from dfdiag.models.dependence.recursion import rescaled
from dfdiag.models.errors import error_distribution
from dfdiag.models.innovations.joint import from_copula, linear_correlations, to_copula
from dfdiag.models.innovations.student import STUDENT
from dfdiag.models.mean import LinearMean

# How many fixed paths stand for the future of a process that is not affine.
PATHS_OF_A_FORECAST, PATHS_OF_EACH_ROW = 8192, 32
# Entries of Q that are kept for a later call; with many series, filtering again saves memory.
MOST_KEPT = 1 << 18
# Rows before the first forecast that are kept too, as origins of forecasts further ahead.
LEAD = 2


class Paths:
    """The recursions of a model with these `values`, on the data of its `mean`.

    The process sees the errors without the factor that `regressors` put on their variance.
    """

    def __init__(
        self,
        layout: Layout,
        values: Parameters,
        mean: LinearMean,
        regressors: Array | None,
        nobs_fit: int,
    ) -> None:
        self.layout, self.values, self.recursion = layout, values, values.recursion
        self.process, self.innovation = layout.process, layout.errors.innovation
        self.mean, self.burn, self.nobs_fit = mean, mean.order, nobs_fit
        self.coef, self.shapes = values.margins[:, layout.mean], values.margins[:, layout.shape]
        self.params = values.margins[:, layout.volatility]
        self.errors = np.subtract(mean.dataset.endog.T, mean.fitted(self.coef), order="C")
        self.nobs, self.factors = self.errors.shape[1], None
        self._kept: tuple[int, Array, Array] | None = None
        if regressors is not None:
            self.factors = np.exp(regressors @ values.margins[:, layout.regressors].T)
            self.errors /= np.sqrt(self.factors.T)

    def predictive(self, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        states, q = self._states(first, self.nobs)
        sd = np.sqrt(self._with_factors(states[..., 0].T, first))
        means = np.ascontiguousarray(self.mean.fitted(self.coef, first).T)
        return self._distribution(means, sd, q if self._kept is None else q.copy())

    def _distribution(self, means: Array, sd: Array, q: Array) -> Distribution:
        if self.layout.errors.elliptical:  # In place: with many series, copies of Q are costly.
            return error_distribution(means, rescaled(q, sd), self.values.nu)
        corr = rescaled(q) if self.layout.has_copula else None
        return self.layout.errors.distribution(means, sd, corr, self.shapes, self.values.nu)

    def simulate(self, origins: Array, nobs: int, npaths: int, rng: np.random.Generator) -> Array:
        """Continuations of the rows before each of `origins`, (origins, paths, rows, series)."""
        z, states, _ = self._correlated(origins, nobs, npaths, rng)
        errors = self._scaled(self._innovations(z), states, origins)
        return self.mean.propagate_from(self.coef, errors, origins)

    def last_step(
        self, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> tuple[Array, Distribution]:
        """`simulate`, and the distribution of the row after each path."""
        z, states, q = self._correlated(origins, nobs + 1, npaths, rng)
        q = q.repeat(npaths, axis=0)
        if self.layout.nseries > 1:
            q = self.recursion.advance(q, z[:, :-1])
        z = self._innovations(z)
        z[:, -1] = 1  # That error is then its standard deviation.
        errors = self._scaled(z, states, origins)
        paths, means = self.mean.before_last(self.coef, errors, origins)
        return paths, self._distribution(means, errors[:, :, -1].reshape(means.shape), q)

    def _correlated(
        self, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Shocks on the copula's scale, (origins * paths, rows, series); and `_states` before."""
        layout, nu, size = self.layout, self.values.nu, (len(origins) * npaths, nobs)
        states, q = self._states(int(origins[0]), int(origins[-1]) + 1)
        states, q = states[:, origins - origins[0]], q[origins - origins[0]]
        if layout.errors.elliptical or layout.has_copula:
            z = spherical_draws((*size, layout.nseries), nu, rng)
        else:
            z = self.innovation.sample((*size, 1), self.shapes[0], rng)
        if layout.nseries > 1:
            z = self.recursion.simulate(z, q)
        return z, states, q

    def _innovations(self, z: Array) -> Array:
        joined = self.layout.has_copula
        return from_copula(self.innovation, z, self.shapes, self.values.nu) if joined else z

    def _scaled(self, z: Array, states: Array, origins: Array) -> Array:
        """The errors of these innovations, (origins, paths, rows, series)."""
        for i, (params, own) in enumerate(zip(self.params, states, strict=True)):
            z[..., i] = self.process.simulate(params, z[..., i], own)
        errors = z.reshape(len(origins), -1, *z.shape[1:])
        if self.factors is not None:
            errors *= np.sqrt(self.factors[origins[:, None, None] + np.arange(z.shape[1])])
        return errors

    def portfolio_variances(self, horizon: int, weights: Array, first: int) -> Array:
        """The variances of `DensityModel.multistep_moments`."""
        from dfdiag.models.dependence.recursion_kernels import weighted_variances

        origin, qbar = max(first - horizon + 1, self.burn), self.values.targets.qbar
        states, q = self._states(origin, self.nobs)
        variances = np.full((horizon, self.nobs - min(origin, first)), np.nan)
        weights, skipped = np.array(weights, dtype=float), max(origin - first, 0)
        for ahead, own in enumerate(self._expected(states, horizon, PATHS_OF_EACH_ROW)):
            reached, share = variances[ahead, skipped + ahead :], self.recursion.reversion**ahead
            own = np.ascontiguousarray(self._with_factors(own[: len(reached)], origin + ahead))
            weighted_variances(q, float(share), qbar, own, weights, reached)
        return variances[:, max(first - origin, 0) :]

    def expected_covariances(self, horizon: int, start: int) -> Array:
        """The covariances of the next `horizon` errors, given the rows before `start`."""
        states, q = self._states(start, start + 1)
        variances = self._expected(states, horizon, PATHS_OF_A_FORECAST)[:, 0]
        sd = np.sqrt(self._with_factors(variances, start))
        shares = self.recursion.reversion ** np.arange(horizon)[:, None, None]
        corr = rescaled(shares * q + (1 - shares) * self.values.targets.qbar)
        if self.layout.has_copula:
            corr = linear_correlations(self.innovation, self.shapes, corr, self.values.nu)
        return sd[:, :, None] * corr * sd[:, None, :]

    def _states(self, first: int, stop: int) -> tuple[Array, Array]:
        """For rows ``first:stop``, the process's (series, rows, 1 + memory) and Q.

        `stop` may be one past the end. Rows before `burn` get the start-up state.
        """
        kept = self._kept
        if kept is None or not kept[0] <= first < stop <= kept[0] + len(kept[2]):
            begin = max(first - LEAD, 0)
            kept = begin, *self._filtered(begin, stop)
            if kept[2].size <= MOST_KEPT:
                self._kept = kept
        begin, states, q = kept
        return states[:, first - begin : stop - begin], q[first - begin : stop - begin]

    def _filtered(self, first: int, stop: int) -> tuple[Array, Array]:
        process, errors, window = (
            self.process,
            self.errors[:, self.burn :],
            self.nobs_fit - self.burn,
        )
        begin, last = max(first - self.burn, 0), max(stop - 1 - self.burn, 0)
        states = [
            process.filter(params, row[:last], process.first_variance(params, row[:window]))
            for params, row in zip(self.params, errors, strict=True)
        ]
        count = last + 1 - begin
        if self.layout.nseries == 1:
            q = np.ones((count, 1, 1))
        else:
            rows = slice(max(begin - self.recursion.memory, 0), last)
            z = np.empty((last - rows.start, self.layout.nseries))
            for column, row, own in zip(z.T, errors, states, strict=True):
                np.divide(row[rows], np.sqrt(own[rows, 0]), out=column)
            if self.layout.has_copula and self.recursion.memory and len(z):
                z = to_copula(self.innovation, z, self.shapes, self.values.nu)
            q = self.recursion.filter(z, count)
        kept = np.array([own[begin:] for own in states])
        if first >= self.burn:
            return kept, q
        early = np.maximum(np.arange(first, stop) - self.burn, 0)
        return kept[:, early], q[early]

    def _with_factors(self, variances: Array, first: int) -> Array:
        if self.factors is None:
            return variances
        return variances * self.factors[first : first + len(variances)]

    def _expected(self, states: Array, horizon: int, npaths: int) -> Array:
        """The variances of `states` and of the next rows, (horizon, rows, series)."""
        each = zip(self.params, states, self._shocks(horizon - 1, npaths), strict=True)
        variances = [self.process.expected(params, own, *shocks) for params, own, shocks in each]
        return np.array(variances).transpose(1, 2, 0)

    def _shocks(self, steps: int, npaths: int) -> Iterator[tuple[Array, Array]]:
        """For each series, paths of shocks with mean 0 and variance 1, and their weights."""
        elliptical, nu = self.layout.errors.elliptical, self.values.nu
        for shape in self.shapes:
            if self.process.affine:
                # Two values can also have the innovation's share of the variance below zero.
                below = 0.5
                if not elliptical:
                    points, weights = self.innovation.quadrature(shape)
                    below = weights @ np.minimum(points, 0) ** 2 / (weights @ points**2)
                values = np.array([[-((below / (1 - below)) ** 0.5)], [(1 / below - 1) ** 0.5]])
                yield values.repeat(steps, axis=1), np.array([1 - below, below])
                continue
            z, order = _strata(npaths, steps)
            if not elliptical:
                z = self.innovation.from_normal(z, shape)
            elif nu:
                z = STUDENT.from_normal(z, np.array([nu]))
            z = z.reshape(npaths, -1)
            # A stratum's root mean square keeps the tails' share of the variance.
            z = np.copysign(np.sqrt((z * z).mean(axis=1)), z.mean(axis=1))
            yield ((z - z.mean()) / z.std())[order], np.full(npaths, 1 / npaths)


@lru_cache(maxsize=4)
def _strata(npaths: int, steps: int) -> tuple[Array, Array]:
    """Normal scores in `npaths` equally likely strata, and an order of these for each step.

    Few paths would be correlated from step to step by chance, so the best of many orders is taken.
    """
    rng, count = np.random.default_rng(0), npaths * max(1024 // npaths, 1)
    scores = ndtri((np.arange(npaths) + 0.5) / npaths)
    sides = np.maximum([scores, -scores], 0) ** 1.5
    sides -= sides.mean(axis=1, keepdims=True)
    orders = np.empty((steps, npaths), int)
    for step in range(steps):
        tried = rng.permuted(np.tile(np.arange(npaths), (max(8192 // npaths, 1), 1)), axis=1)
        products = sides[:, tried] @ sides[:, orders[max(step - 5, 0) : step]].reshape(-1, npaths).T
        orders[step] = tried[(products**2).sum(axis=(0, 2)).argmin()]
    return ndtri((np.arange(count) + 0.5) / count), orders.T
