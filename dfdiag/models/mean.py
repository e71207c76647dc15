"""The vector-autoregressive mean that VAR and DCC models share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs import Dataset, check_choice

TREND_TERMS = {"n": (), "c": ("const",), "ct": ("const", "trend")}


@dataclass(frozen=True, eq=False)
class LinearMean:
    """``mean[t] = coef @ design[t]``, with `coef` (series, terms).

    The terms are the constant, the trend (1 in the first row), the regressors, and then each
    lag of every series. Parameters run equation by equation: ``coef.ravel()``.
    """

    dataset: Dataset
    lags: tuple[int, ...]
    trend: str

    def __post_init__(self) -> None:
        check_choice("trend", self.trend, TREND_TERMS)

    @cached_property
    def order(self) -> int:
        """The longest lag."""
        return max(self.lags) if self.lags else 0

    @property
    def terms(self) -> list[str]:
        """The names of the design's columns."""
        lagged = [f"L{lag}.{name}" for lag in self.lags for name in self.dataset.names]
        return [*TREND_TERMS[self.trend], *self.dataset.exog_names, *lagged]

    @property
    def nfixed(self) -> int:
        """The number of terms that are not lags."""
        return len(TREND_TERMS[self.trend]) + len(self.dataset.exog_names)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The shape of `coef`."""
        nseries = len(self.dataset.names)
        return nseries, self.nfixed + nseries * len(self.lags)

    def param_names(self) -> list[str]:
        """The names of ``coef.ravel()``."""
        terms = self.terms
        return [f"{term}.{name}" for name in self.dataset.names for term in terms]

    def design(self, first: int = 0) -> Array:
        """(rows from `first` on, terms), column-major. Lags from before the first row are zero."""
        endog = self.dataset.endog
        nobs, nseries = endog.shape
        if self.shape[1] == 1 and not self.lags:
            return self._fixed_terms(first, nobs)
        design = np.zeros((nobs - first, self.shape[1]), order="F")
        design[:, : self.nfixed] = self._fixed_terms(first, nobs)
        for number, lag in enumerate(self.lags):
            column, known = self.nfixed + number * nseries, endog[max(first - lag, 0) : -lag]
            design[len(design) - len(known) :, column : column + nseries] = known
        return design

    def fitted(self, coef: Array, first: int = 0) -> Array:
        """The one-step means, (series, rows from `first` on)."""
        if self.shape[1] == 1 and self.trend == "c":
            return coef.repeat(len(self.dataset) - first, axis=1)
        return np.dot(coef, self.design(first).T)

    def lag_matrices(self, coef: Array) -> Array:
        """(order, series, series); zero for the lags that are not in use."""
        nseries = len(coef)
        matrices = np.zeros((self.order, nseries, nseries))
        for number, lag in enumerate(self.lags):
            column = self.nfixed + number * nseries
            matrices[lag - 1] = coef[:, column : column + nseries]
        return matrices

    def largest_root(self, coef: Array) -> float:
        """The largest modulus among the companion matrix's eigenvalues; 0 without lags."""
        if not self.lags:
            return 0.0
        companion = np.eye(self.order * len(coef), k=-len(coef))
        companion[: len(coef)] = np.hstack(list(self.lag_matrices(coef)))
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def propagate(self, coef: Array, shocks: Array, start: int) -> Array:
        """The rows after ``endog[:start]`` given their errors, (paths, rows, series)."""
        return self.propagate_from(coef, shocks[None], np.array([start]))[0]

    def propagate_from(self, coef: Array, errors: Array, origins: Array) -> Array:
        """`propagate` for each of the rising `origins`; (origins, paths, rows, series)."""
        norigins, npaths, nobs, nseries = errors.shape
        first, order = int(origins[0]), self.order
        fixed = np.dot(self._fixed_terms(first, int(origins[-1]) + nobs), coef[:, : self.nfixed].T)
        if norigins > 1:
            fixed = fixed[origins[:, None, None] - first + np.arange(nobs)]
        if not self.lags:
            return errors + fixed
        from dfdiag.models.mean_kernel import add_lags

        paths = np.empty((norigins, npaths, order + nobs, nseries))
        past = origins[:, None, None] + np.arange(-order, 0)
        paths[:, :, :order] = self.dataset.endog[np.maximum(past, 0)] * (past >= 0)[..., None]
        np.add(errors, fixed, out=paths[:, :, order:])
        add_lags(paths.reshape(-1, order + nobs, nseries), self.lag_matrices(coef))
        return paths[:, :, order:]

    def before_last(self, coef: Array, errors: Array, origins: Array) -> tuple[Array, Array]:
        """`propagate_from` but for the last row; and its means, (origins * paths, series)."""
        paths = self.propagate_from(coef, errors, origins)
        return paths[:, :, :-1], (paths - errors)[:, :, -1].reshape(-1, len(coef))

    def moments_ahead(
        self, coef: Array, cov: Array, origins: Array, horizon: int, cumulative: bool
    ) -> tuple[Array, Array]:
        """Means (origins, series) and the covariance of the last of `horizon` rows, or their sum.

        `cov` is the errors' constant covariance.
        """
        no_errors = np.zeros((len(origins), 1, horizon, len(coef)))
        means = self.propagate_from(coef, no_errors, origins)[:, 0]
        responses = self.responses(coef, horizon)
        if cumulative:
            means, responses = means.cumsum(axis=1), responses.cumsum(axis=0)
        return means[:, -1], (responses @ cov @ responses.transpose(0, 2, 1)).sum(axis=0)

    def responses(self, coef: Array, horizon: int) -> Array:
        """The effect of an error 0 to ``horizon - 1`` rows later, (horizon, series, series)."""
        impulses = np.zeros((len(coef), self.order + horizon, len(coef)))
        impulses[:, self.order] = np.eye(len(coef))
        if self.lags:
            from dfdiag.models.mean_kernel import add_lags

            add_lags(impulses, self.lag_matrices(coef))
        return impulses[:, self.order :].transpose(1, 2, 0)

    def multistep(self, coef: Array, horizon: int, weights: Array, first: int) -> Array:
        """The means of `DensityModel.multistep_moments`, (horizon, rows from `first` on)."""
        # Earlier rows have no part in these forecasts.
        start, nobs = max(first - horizon + 1, self.order), len(self.dataset.endog)
        fitted, skipped = self.fitted(coef, start), max(start - first, 0)
        means = np.full((horizon, nobs - min(start, first)), np.nan)
        known = means[:, skipped:]
        known[0] = weights @ fitted
        if self.lags:
            errors = self.dataset.endog[start:].T - fitted
            effects = weights @ self.responses(coef, horizon) @ errors
        for step in range(1, horizon):
            known[step, step:] = known[step - 1, step:]
            if self.lags:  # A forecast made a row earlier lacks just that row's error.
                known[step, step:] -= effects[step, :-step]
        return means[:, max(first - start, 0) :]

    def forecast(self, coef: Array, error_covariances: Array, start: int) -> tuple[Array, Array]:
        """Means and covariances of the next rows, given each one's expected error covariance."""
        horizon = len(error_covariances)
        means = self.propagate(coef, np.zeros((1, horizon, len(coef))), start)[0]
        responses = self.responses(coef, horizon)
        if (error_covariances == error_covariances[0]).all():
            steps = responses @ error_covariances[0] @ responses.transpose(0, 2, 1)
            return means, steps.cumsum(axis=0)
        covariances = np.zeros(error_covariances.shape)
        sd = np.sqrt(np.diag(error_covariances[0]))
        felt = ~(np.abs(responses * sd / sd[:, None]).max(axis=(1, 2)) < 1e-10)
        for step in np.flatnonzero(felt):
            response = responses[step]
            covariances[step:] += response @ error_covariances[: horizon - step] @ response.T
        return means, covariances

    def _fixed_terms(self, start: int, stop: int) -> Array:
        terms = np.ones((stop - start, self.nfixed))
        if self.trend == "ct":
            terms[:, 1] = np.arange(start + 1, stop + 1)
        if self.dataset.exog is not None:
            terms[:, len(TREND_TERMS[self.trend]) :] = self.dataset.exog[start:stop]
        return terms
