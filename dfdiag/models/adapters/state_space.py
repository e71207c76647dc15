"""statsmodels' linear Gaussian state-space models, through their Kalman filter."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.models.adapters.base import (
    Adapter,
    optimiser_converged,
    survives_transform,
)
from dfdiag.models.adapters.gaps import Grid
from dfdiag.models.base import Estimate
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.kalman_filter import FilterResults


class StateSpaceAdapter(Adapter):
    """A linear Gaussian state-space model; `burn` covers its diffuse rows."""

    def predictive(self, params: Array) -> Distribution:
        """The Kalman filter's one-step forecasts."""
        filtered, rows = self.filtered(params), self.grid.positions
        mean, cov = (
            filtered.forecasts.T[rows],
            filtered.forecasts_error_cov.transpose(2, 0, 1)[rows],
        )
        # A diffuse row has no proper forecast, and is never used.
        mean[: self.burn], cov[: self.burn] = 0, np.eye(self.nseries)
        return Normal(mean, (cov + cov.transpose(0, 2, 1)) / 2)

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log density, with that of any incomplete rows up to the next one."""
        if "gaps" not in self.options or self.nseries == 1:
            return super().loglikeobs(params)
        rows = self.grid.positions[self.burn : self.nobs_fit].copy()
        rows[0] *= self.burn > 0
        return np.add.reduceat(self.filtered(params).llf_obs[: self.grid.nobs_fit], rows)

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Paths from the state's distribution given ``endog[:start]``.

        statsmodels' own default starts an integrated series far from the data.
        """
        system, rows = self._reaching(params, start, nobs)
        start, stop = rows[0], rows[-1] + 1
        nobs = stop - start

        def noise(cov: Array, count: int) -> Array:
            values, vectors = np.linalg.eigh(cov)
            root = vectors * np.sqrt(np.maximum(values, 0))
            return rng.standard_normal((count, npaths, len(cov))) @ root.T

        states = np.empty((nobs, npaths, system.k_states))
        states[0] = system.predicted_state[:, start]
        states[0] += noise(system.predicted_state_cov[:, :, start], 1)[0]
        states[1:] = noise(system.state_cov[:, :, 0], nobs - 1) @ system.selection[:, :, 0].T
        states[1:] += _by_row(_drift(system), start, stop - 1)[:, None]
        transition = system.transition[:, :, 0].T
        for row in range(1, nobs):
            states[row] += states[row - 1] @ transition
        paths = states @ _by_row(system.design, start, stop).transpose(0, 2, 1)
        paths += _by_row(system.obs_intercept, start, stop)[:, None]
        return (paths + noise(system.obs_cov[:, :, 0], nobs))[rows - start].transpose(1, 0, 2)

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means made 1 to `horizon` rows ahead, and its one-step variance."""
        system, rows = self.filtered(params), self.grid.positions
        loadings = weights @ _by_row(system.design, 0, system.nobs)[rows]
        level = _by_row(system.obs_intercept, 0, system.nobs)[rows] @ weights
        drift, distances = _by_row(_drift(system), 0, system.nobs), np.diff(rows)
        states = system.predicted_state.T[rows]
        states[: self.burn] = np.nan
        means = np.empty((horizon, len(rows)))
        for ahead in range(horizon):
            means[ahead] = level + np.einsum("ti,ti->t", loadings, states)
            states[1:], states[0] = states[:-1].copy(), np.nan
            for step in range(distances.max(initial=0)):
                moving = np.flatnonzero(distances > step)
                moved = states[moving + 1] @ system.transition[:, :, 0].T
                states[moving + 1] = moved + drift[rows[moving] + step]
        variance = np.einsum("i,ijt,j->t", weights, system.forecasts_error_cov, weights)[rows]
        return means[:, first:], np.where(np.isnan(means), np.nan, variance)[:, first:]

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """The exact means and covariances of the next rows."""
        system, rows = self._reaching(params, start, horizon)
        steps = _steps_ahead(system, rows[:1], rows[-1] - rows[0] + 1)
        means, covariances = zip(*((step.mean[0], step.cov[0]) for step in steps), strict=True)
        return np.array(means)[rows - rows[0]], np.array(covariances)[rows - rows[0]]

    def predictive_ahead(
        self, params: Array, origins: Array, horizon: int, cumulative: bool
    ) -> Distribution:
        """The exact normal forecasts of a later row, or of a sum of rows."""
        weights = np.ones(horizon) if cumulative else np.arange(horizon) == horizon - 1
        return Normal(*self.moments_of_sum(params, origins, weights))

    def moments_of_sum(self, params: Array, origins: Array, weights: Array) -> tuple[Array, Array]:
        """The mean and covariance of the rows after each origin, summed with `weights`."""
        system, rows = self._reaching(params, 0, origins[-1] + len(weights))
        offsets = rows[origins[:, None] + np.arange(len(weights))] - rows[origins, None]
        by_step = np.zeros((offsets.max() + 1, len(origins)))
        by_step[offsets, np.arange(len(origins))[:, None]] = weights
        mean, cov = 0.0, np.zeros((len(origins), self.nseries, self.nseries))
        # The covariance of the state with the sum so far.
        shared = np.zeros((len(origins), system.k_states, self.nseries))
        steps = _steps_ahead(system, rows[origins], len(by_step))
        for weight, step in zip(by_step[:, :, None, None], steps, strict=True):
            mean = mean + weight[:, 0] * step.mean
            cov += weight * (weight * step.cov + 2 * step.design @ shared)
            shared += weight * step.state_cov @ step.design.transpose(0, 2, 1)
            shared = system.transition[:, :, 0] @ shared
        return np.asarray(mean), (cov + cov.transpose(0, 2, 1)) / 2

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """Exact maximum likelihood."""
        from statsmodels.tsa.statespace.mlemodel import MLEModel

        library = self.build(self.grid.endog[: self.grid.nobs_fit], self.grid.exog)
        with library.fix_params({library.param_names[at]: value for at, value in fixed.items()}):
            # ARIMA's own `fit` only passes these on, in another form.
            fitted = MLEModel.fit(
                library,
                start,
                includes_fixed=True,
                maxiter=500,
                disp=0,
                cov_type="none",
            )
        return Estimate(np.asarray(fitted.params), optimiser_converged(fitted))

    def admits(self, params: Array) -> bool:
        """Whether they are stationary and invertible, where the library enforces that."""
        return survives_transform(self._library, params)

    @cached_property
    def grid(self) -> Grid:
        """The rows that the filter sees."""
        if "gaps" in self.options:
            return self.options["gaps"].grid(self.dataset, self.nobs_fit)
        return Grid(self.endog, self.exog, np.arange(len(self.endog)), self.nobs_fit)

    def filtered(self, params: Array) -> Any:
        """The library's filter of every row."""
        return run_filter(self._library, params)

    def build(self, endog: Array, exog: Array | None) -> Any:
        """The library's model of these rows, which begin where the data do."""
        from statsmodels.tsa.statespace.initialization import Initialization

        options = self.options
        rows = None if exog is None else exog[: len(endog)].copy()
        with library_call():
            library = options["class"](endog.copy(), exog=rows, **options["keywords"])
        if "diffuse_variance" in options:
            library.initialize_default(options["diffuse_variance"])
        if "initialization" in options and self._begins_as_fitted():
            library.ssm.initialization = Initialization(
                library.k_states, **options["initialization"]
            )
        library.ssm.filter_timing = options.get("timing", library.ssm.filter_timing)
        library.loglikelihood_burn = options.get("library_burn", library.loglikelihood_burn)
        return library

    @cached_property
    def _library(self) -> Any:
        return self.build(self.grid.endog, self.grid.exog)

    def _begins_as_fitted(self) -> bool:
        """A known first state, as `extend` carries, is not that of a later window or other data."""
        if self.options["initialization"]["initialization_type"] != "known":
            return True
        label, values = self.options["first_row"]
        kept = self.burn == 0 or np.array_equal(self.endog[0], values, equal_nan=True)
        return bool(kept and self.dataset.index[0] == label)

    def _reaching(self, params: Array, start: int, nobs: int) -> tuple[Any, Array]:
        """The filter, and its rows for ``start:start + nobs``, which may lie beyond the data."""
        grid, extra = self.grid, max(start + nobs - len(self.endog), 0)
        rows = np.append(grid.positions, len(grid.endog) + np.arange(extra))[start : start + nobs]
        if not extra:
            return self.filtered(params), rows
        padded = np.pad(grid.endog, ((0, extra), (0, 0)), constant_values=np.nan)
        return run_filter(self.build(padded, None), params), rows


def run_filter(library: Any, params: Array) -> Any:
    """The Kalman filter's output at `params`."""
    with library_call():
        library.update(np.asarray(params, dtype=float))
        return library.ssm.filter()


class _Step(NamedTuple):
    """A row's forecast from each origin, with the state's covariance and the row's design."""

    mean: Array
    cov: Array
    state_cov: Array
    design: Array


def _steps_ahead(system: "FilterResults", origins: Array, count: int) -> Iterator[_Step]:
    """The forecasts of `count` rows from each of the filter's rows `origins`."""
    state = system.predicted_state.T[origins]
    cov = system.predicted_state_cov.transpose(2, 0, 1)[origins]
    transition, selection = system.transition[:, :, 0], system.selection[:, :, 0]
    noise = selection @ system.state_cov[:, :, 0] @ selection.T
    matrices = (system.design, system.obs_intercept, _drift(system))
    by_row = [np.moveaxis(matrix, -1, 0) for matrix in matrices]
    for step in range(count):
        design, level, drift = (rows.take(origins + step, axis=0, mode="clip") for rows in by_row)
        mean = level + np.einsum("oij,oj->oi", design, state)
        spread = design @ cov @ design.transpose(0, 2, 1) + system.obs_cov[:, :, 0]
        yield _Step(mean, spread, cov, design)
        # VARMAX has no drift after its last row, which only finished origins reach.
        state = np.nan_to_num(drift) + state @ transition.T
        cov = transition @ cov @ transition.T + noise


def _drift(system: "FilterResults") -> Array:
    """The intercept of the move *from* each row. ``timing_init_filtered`` dates it by its end."""
    drift = system.state_intercept
    return np.concatenate([drift[:, 1:], drift[:, -1:]], axis=1) if system.filter_timing else drift


def _by_row(matrix: Array, start: int, stop: int) -> Array:
    """A system matrix with time first, for those rows, whether or not it varies."""
    rows = np.moveaxis(matrix, -1, 0)
    return rows[start:stop] if len(rows) > 1 else np.repeat(rows, stop - start, axis=0)
