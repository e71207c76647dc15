"""statsmodels' Markov-switching regression and autoregression, through their Hamilton filter."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg.lapack import dtbtrs

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Mixture, Normal
from dfdiag.exceptions import EstimationError
from dfdiag.models.adapters.base import (
    Adapter,
    Source,
    Spec,
    named,
    optimiser_converged,
    regressors,
    survives_transform,
)
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.tsa.regime_switching.markov_switching import (
        HamiltonFilterResults,
        MarkovSwitching,
        MarkovSwitchingResults,
    )

_KEYWORDS = ("k_regimes", "trend", "switching_trend", "switching_exog", "switching_variance")


class MarkovAdapter(Adapter):
    """A switching regression with `burn` lags. Its transitions' drivers are the last of `exog`."""

    def predictive(self, params: Array) -> Distribution:
        """A normal for each history of regimes, weighted by its *predicted* probability.

        statsmodels' fitted values use the smoothed ones, which look ahead.
        """
        params, library = np.asarray(params, dtype=float), self._library
        weights = self._histories(_filter(library, params))
        means = library.predict_conditional(params)
        means = means.reshape(len(weights), -1) if self.burn else means[:, 0]
        regimes = np.indices((library.k_regimes,) * (self.burn + 1))[self._variance_lag]
        variances = _variances(library, params)[regimes.ravel()]
        means, weights = (np.pad(v, ((0, 0), (self.burn, 0)), "edge") for v in (means, weights))
        parts = [Normal(mean[:, None], v) for mean, v in zip(means, variances, strict=True)]
        return Mixture(parts, weights.T)

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Paths whose first regimes are drawn given ``endog[:start]``."""
        return self.paths_from(params, np.array([start]), nobs, npaths, rng)[0]

    def paths_from(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> Array:
        """Paths from each origin, after one pass of the filter."""
        library, extra = self._library, origins[-1] + nobs - len(self.endog)
        if extra > 0:
            library = self._build(np.pad(self.endog[:, 0], (0, extra), mode="edge"))
        filtered, size = _filter(library, params), (npaths, nobs)
        return np.array([self._paths(library, filtered, params, at, size, rng) for at in origins])

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """From `start`, which keeps the regimes' order; without it, the better of two starts."""
        if fixed:
            return DensityModel.estimate(self, start, fixed, method)
        if start is not None:
            return self.library_fit(start, fixed)
        # statsmodels' default start often ends at a local maximum.
        with library_call():
            second = _persistent_start(self._build(self.endog[: self.nobs_fit, 0]))
        return self.polished(self.best_fit([None, second], fixed, enough=np.inf), fixed)

    def admits(self, params: Array) -> bool:
        """Whether each regime's transition probabilities leave room for the last, and so on."""
        return survives_transform(self._library, params)

    def least_variances(self, params: Array) -> Array:
        """The calmest regime's variance."""
        return np.full(self.endog.shape, _variances(self._library, params).min())

    def check_estimates(self, params: Array) -> None:
        """Refuse an autoregression at a local maximum, where statsmodels' start often leaves it.

        Its lags then stand in for the regimes, and the tests would blame a right model for that.
        """
        higher = self.higher_maximum(params) if self.burn else None
        if higher is not None:
            start = ", ".join(f"{value:.8g}" for value in higher[1])
            raise EstimationError(
                f"The fit stopped at a log-likelihood {higher[0]:.1f} below the maximum, so the "
                "tests could reject a right model. Fit it again, with "
                f"fitted.model.fit(start_params=[{start}], em_iter=0). To test these estimates as "
                "they are, pass fitted.model.smooth(fitted.params)."
            )

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """statsmodels' EM steps and then BFGS."""
        with library_call():
            library = self._build(self.endog[: self.nobs_fit, 0])
            fitted = library.fit(start, cov_type="none", maxiter=500)
        return Estimate(np.asarray(fitted.params), optimiser_converged(fitted))

    def _paths(
        self,
        library: "MarkovSwitching",
        filtered: "HamiltonFilterResults",
        params: Array,
        start: int,
        size: tuple[int, int],
        rng: np.random.Generator,
    ) -> Array:
        order, nobs = self.burn, size[1]
        regimes = self._regimes(filtered, start, rng.random(size))
        deviations = np.zeros(regimes.shape)
        spread = np.sqrt(_variances(library, params))[regimes]
        deviations[:, order:] = spread[:, order - self._variance_lag :][:, :nobs]
        deviations[:, order:] *= rng.standard_normal(size)
        levels = _levels(library, params)[regimes, np.arange(start - order, start + nobs)]
        if order:
            deviations[:, :order] = self.endog[start - order : start, 0] - levels[:, :order]
            lags = _by_regime(library, params, "autoregressive")[regimes]
            lags[:, :order] = 0
            # Row t's weight on lag j is entry (t, t - j) of a banded triangular matrix.
            lags = lags.reshape(-1, order)
            below = [np.roll(-lags[:, lag], -1 - lag) for lag in range(order)]
            bands = np.array([np.ones(len(lags)), *below])
            solved = dtbtrs(bands, deviations.reshape(-1, 1), uplo="L", diag="U")[0]
            deviations = solved.reshape(regimes.shape)
        return (levels + deviations)[:, order:, None]

    @property
    def _variance_lag(self) -> int:
        return self.options.get("variance_lag", 0)

    def _histories(self, filtered: "HamiltonFilterResults") -> Array:
        """The predicted probability of each row's regime and its `burn` predecessors."""
        if not self.burn:
            return filtered.predicted_marginal_probabilities
        joint = filtered.predicted_joint_probabilities
        return joint.reshape(-1, joint.shape[-1])

    def _regimes(self, filtered: "HamiltonFilterResults", start: int, uniforms: Array) -> Array:
        """The regimes of the `burn` rows before `start`, and of a row for each of `uniforms`."""
        (npaths, nobs), order = uniforms.shape, self.burn
        transitions, paths = filtered.regime_transition, np.arange(npaths)
        edges = self._histories(filtered)[:, start - order].cumsum()[:-1]
        history = np.searchsorted(edges, uniforms[:, 0])
        regimes = np.zeros((npaths, order + nobs), dtype=int)
        shape = (len(transitions),) * (order + 1)
        regimes[:, : order + 1] = np.transpose(np.unravel_index(history, shape)[::-1])
        rows = np.arange(start - order, start - order + nobs) % transitions.shape[2]
        # Where each regime would lead in each row; the loop then only looks up.
        moves = (uniforms[:, None, None] > transitions.cumsum(axis=0)[:-1, :, rows]).sum(axis=1)
        for row in range(1, nobs):
            regimes[:, order + row] = moves[paths, regimes[:, order + row - 1], row]
        return regimes

    @cached_property
    def _library(self) -> Any:
        return self._build(self.endog[:, 0])

    def _build(self, endog: Array) -> Any:
        columns = np.hsplit(self.exog_rows(0, len(endog)), [self.options["k_exog"]])
        exog, drivers = (block if block.size else None for block in columns)
        library = self.options["class"](
            endog, exog=exog, exog_tvtp=drivers, **self.options["keywords"]
        )
        if self.options["initial"] is not None:
            library.initialize_known(self.options["initial"])
        return library


def read_markov(fitted: "MarkovSwitchingResults") -> Source:
    """A MarkovRegression or a MarkovAutoregression."""
    library, endog = fitted.model, fitted.model.data.orig_endog
    names, params = tuple(library.param_names), np.asarray(fitted.params, dtype=float)
    bounds: list[tuple[float | None, float | None]] = [(None, None)] * len(names)
    for at, name in enumerate(names):
        if name.startswith("sigma2") or (name.startswith("p[") and not library.tvtp):
            bounds[at] = (0, None if name.startswith("sigma2") else 1)
    filtered = fitted.filter_results  # `fitted.llf` asks the model, whose start may have changed.
    order = library.order if hasattr(library, "switching_ar") else 0
    keywords = (*_KEYWORDS, *("order", "switching_ar") * hasattr(library, "switching_ar"))
    options = {
        "class": type(library),
        "keywords": {key: getattr(library, key) for key in keywords},
        "variance_lag": _variance_lag(library, params) if order else 0,
        "k_exog": library.k_exog,
        "initial": filtered.initial_probabilities if filtered.initialization == "known" else None,
    }
    # statsmodels keeps the regressors' names only in a model without a trend.
    blocks = [named(library.data.orig_exog)]
    if library.k_trend or library.tvtp:
        own = None if library.exog is None else _design(library)[:, library.k_trend :]
        blocks = [(own, None), (library.exog_tvtp, None)]
    title = f"statsmodels {type(library).__name__}{f'({order})' * (order > 0)}"
    spec = Spec(f"{title}, {library.k_regimes} regimes", names, params, bounds, order, options)
    return Source(
        MarkovAdapter(endog, regressors(endog, *blocks), spec=spec),
        params,
        float(filtered.llf),
        estimated=hasattr(fitted, "mlefit"),
        converged=optimiser_converged(fitted),
    )


def _persistent_start(library: "MarkovSwitching") -> Array:
    """Regimes that last, with one regression, and intercepts and variances that differ."""
    count, start = library.k_regimes, np.zeros(library.k_params)
    errors, coef = np.ravel(getattr(library, "orig_endog", library.endog)), np.zeros(0)
    if library.exog is not None:
        coef = np.linalg.lstsq(_design(library), errors, rcond=None)[0]
        errors = errors - _design(library) @ coef
    shifts = library.trend.startswith("c") and library.switching_coeffs[0]
    levels = np.quantile(errors, (np.arange(count) + 0.5) / count) * shifts
    for at, share in enumerate(np.geomspace(0.25, 1, count)):
        start[library.parameters[at, "exog"]] = coef + levels[at] * (np.arange(len(coef)) == 0)
        start[library.parameters[at, "variance"]] = share * errors.var()
    if not library.tvtp:
        transitions = 0.8 * np.eye(count) + 0.2 / count
        start[library.parameters["regime_transition"]] = transitions[:-1].ravel()
    return start


def _filter(library: "MarkovSwitching", params: Array) -> Any:
    with library_call():
        return library.filter(np.asarray(params, dtype=float), return_raw=True)


def _design(library: "MarkovSwitching") -> Array:
    """The trend and the regressors of every row, the first lags' included."""
    return getattr(library, "orig_exog", library.exog)


def _by_regime(library: "MarkovSwitching", params: Array, group: str) -> Array:
    return np.array([params[library.parameters[at, group]] for at in range(library.k_regimes)])


def _variances(library: "MarkovSwitching", params: Array) -> Array:
    return _by_regime(library, params, "variance")[:, 0]


def _levels(library: "MarkovSwitching", params: Array) -> Array:
    """Each regime's regression, (regimes, rows)."""
    if library.exog is None:
        return np.zeros((library.k_regimes, len(library.data.orig_endog)))
    return _by_regime(library, params, "exog") @ _design(library).T


def _variance_lag(library: "MarkovSwitching", params: Array) -> int:
    """Which regime sets a row's variance: with p lags, statsmodels takes that of p - 1 rows ago."""
    probe = params.copy()
    probe[library.parameters["variance"]] = 1 + np.arange(
        len(probe[library.parameters["variance"]])
    )
    logs, errors = library._conditional_loglikelihoods(probe)[..., 0], library._resid(probe)[..., 0]
    variances = _variances(library, probe)[np.indices(logs.shape)]
    expected = -0.5 * (errors**2 / variances + np.log(2 * np.pi * variances))
    return int(np.abs(expected - logs).reshape(len(expected), -1).max(axis=1).argmin())
