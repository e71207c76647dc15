"""A SARIMAX that was fitted to differences, evaluated in levels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter, lfiltic

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.inputs import Dataset
from dfdiag.models.adapters.base import Adapter
from dfdiag.models.adapters.state_space import StateSpaceAdapter
from dfdiag.models.base import Estimate

# The work grows with the square of the horizon.
_LONGEST_EXACT = 120


class DifferencedAdapter(Adapter):
    """A state-space model of ``polynomial(L) y``, as ``simple_differencing=True`` gives."""

    def predictive(self, params: Array) -> Distribution:
        """The forecasts of the differences, moved to the levels."""
        rows, padding = self._changes.predictive(params), (self._lost, 0)
        errors = np.pad(self._changes.endog - rows.means(), (padding, (0, 0)))
        variances = np.pad(rows.variances()[:, 0], padding, constant_values=1)
        return Normal(self.endog - errors, variances[:, None, None])

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Simulated differences, summed up from ``endog[:start]``."""
        changes = self._changes.simulate_paths(params, nobs, npaths, rng, start - self._lost)
        polynomial = self.options["polynomial"]
        state = lfiltic([1], polynomial, self.endog[start - self._lost : start, 0][::-1])
        levels = lfilter([1], polynomial, changes[:, :, 0], zi=np.tile(state, (npaths, 1)))[0]
        return levels[:, :, None]

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A forecast of a level adds those of the differences since its origin."""
        moments = self._changes.multistep_moments(params, horizon, weights, 0)
        means, variances = np.pad(
            moments, ((0, 0), (0, 0), (self._lost, 0)), constant_values=np.nan
        )
        known, polynomial = weights[0] * self.endog[:, 0], self.options["polynomial"]
        for ahead in range(horizon):
            for lag in np.flatnonzero(polynomial)[1:]:
                earlier = known if lag > ahead else means[ahead - lag]
                means[ahead, lag:] -= polynomial[lag] * earlier[:-lag]
        return means[:, first:], variances[:, first:]

    def predictive_ahead(
        self, params: Array, origins: Array, horizon: int, cumulative: bool
    ) -> Distribution:
        """A level weighs the differences since its origin, and adds what was known then."""
        polynomial, lost = self.options["polynomial"], self._lost
        weights = lfilter([1], polynomial, np.ones(horizon) if cumulative else np.eye(horizon)[0])
        mean, cov = self._changes.moments_of_sum(params, origins - lost, weights[::-1])
        known = self.endog[origins[:, None] + np.arange(-lost, 0), 0]
        levels = np.pad(known, ((0, 0), (0, horizon)))
        for step in range(horizon):
            levels[:, lost + step] = -levels[:, step : lost + step] @ polynomial[:0:-1]
        return Normal(mean + levels[:, lost if cumulative else -1 :].sum(axis=1)[:, None], cov)

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """The exact means and variances of the next rows."""
        if horizon > _LONGEST_EXACT:
            return super().forecast_moments(params, horizon, start)
        rows = [
            self.predictive_ahead(params, np.array([start]), h + 1, False) for h in range(horizon)
        ]
        return np.vstack([r.means() for r in rows]), np.vstack([r.covariances() for r in rows])

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """Exact maximum likelihood on the differences."""
        return self._changes.library_fit(start, fixed)

    @property
    def _lost(self) -> int:
        return len(self.options["polynomial"]) - 1

    @cached_property
    def _changes(self) -> StateSpaceAdapter:
        return StateSpaceAdapter.from_checked(
            differences(self.dataset, self.options["polynomial"]),
            self.nobs_fit - self._lost,
            {"spec": replace(self.spec, burn=self.burn - self._lost)},
        )


def differences(dataset: Dataset, polynomial: Array) -> Dataset:
    """The series and the regressors with `polynomial` applied, without the rows that this loses."""
    lost = len(polynomial) - 1
    endog, exog = (
        None if values is None else lfilter(polynomial, 1, values, axis=0)[lost:]
        for values in (dataset.endog, dataset.exog)
    )
    return replace(dataset, endog=np.asarray(endog), exog=exog, index=dataset.index[lost:])
