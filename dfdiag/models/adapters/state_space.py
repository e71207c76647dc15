"""statsmodels' ARIMA, SARIMAX and VARMAX, through their Kalman filter."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.models.adapters.base import (
    Adapter,
    Source,
    Spec,
    library_call,
    named,
    optimiser_converged,
    refuse,
    regressors,
)
from dfdiag.models.base import Estimate


class StateSpaceAdapter(Adapter):
    """A linear Gaussian state-space model; `burn` covers its diffuse rows."""

    def predictive(self, params: Array) -> Distribution:
        """The Kalman filter's one-step forecasts."""
        filtered = _filter(self._library, params)
        mean, cov = filtered.forecasts.T.copy(), filtered.forecasts_error_cov.transpose(2, 0, 1)
        cov = cov.copy()
        # A diffuse row has no proper forecast, and is never used.
        mean[: self.burn], cov[: self.burn] = 0, np.eye(self.nseries)
        return Normal(mean, cov)

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Paths from the state's distribution given ``endog[:start]``.

        statsmodels' own default starts an integrated series far from the data.
        """
        stop = start + nobs
        library = self._library
        if stop > len(self.endog):
            padded = np.pad(self.endog, ((0, stop - len(self.endog)), (0, 0)), mode="edge")
            library = self._build(padded, None)
        system = _filter(library, params)

        def noise(cov: Array, rows: int) -> Array:
            values, vectors = np.linalg.eigh(cov)
            root = vectors * np.sqrt(np.maximum(values, 0))
            return rng.standard_normal((rows, npaths, len(cov))) @ root.T

        states = np.empty((nobs, npaths, system.k_states))
        states[0] = system.predicted_state[:, start]
        states[0] += noise(system.predicted_state_cov[:, :, start], 1)[0]
        states[1:] = noise(system.state_cov[:, :, 0], nobs - 1) @ system.selection[:, :, 0].T
        states[1:] += _by_row(system.state_intercept, start, stop - 1)[:, None]
        transition = system.transition[:, :, 0].T
        for row in range(1, nobs):
            states[row] += states[row - 1] @ transition
        paths = states @ _by_row(system.design, start, stop).transpose(0, 2, 1)
        paths += _by_row(system.obs_intercept, start, stop)[:, None]
        return (paths + noise(system.obs_cov[:, :, 0], nobs)).transpose(1, 0, 2)

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means made 1 to `horizon` rows ahead, and its one-step variance."""
        system, nobs = _filter(self._library, params), len(self.endog)
        loadings = weights @ _by_row(system.design, 0, nobs)
        level = _by_row(system.obs_intercept, 0, nobs) @ weights
        drift = _by_row(system.state_intercept, 0, nobs - 1)
        states = system.predicted_state.T[:nobs].copy()
        states[: self.burn] = np.nan
        means = np.empty((horizon, nobs))
        for ahead in range(horizon):
            means[ahead] = level + np.einsum("ti,ti->t", loadings, states)
            states[1:], states[0] = states[:-1] @ system.transition[:, :, 0].T + drift, np.nan
        variance = np.einsum("i,ijt,j->t", weights, system.forecasts_error_cov, weights)
        return means[:, first:], np.where(np.isnan(means), np.nan, variance)[:, first:]

    def library_fit(self, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
        """Exact maximum likelihood."""
        from statsmodels.tsa.statespace.mlemodel import MLEModel

        library = self._build(self.endog[: self.nobs_fit], self.exog)
        with library.fix_params({library.param_names[at]: value for at, value in fixed.items()}):
            # ARIMA's own `fit` only passes these on, in another form.
            fitted = MLEModel.fit(
                library, start, includes_fixed=True, maxiter=500, disp=0, cov_type="none"
            )
        return Estimate(np.asarray(fitted.params), optimiser_converged(fitted))

    @cached_property
    def _library(self) -> Any:
        return self._build(self.endog, self.exog)

    def _build(self, endog: Array, exog: Array | None) -> Any:
        rows = None if exog is None else exog[: len(endog)].copy()
        with library_call():
            return self.options["class"](endog.copy(), exog=rows, **self.options["keywords"])


def read_arima(fitted: Any) -> Source:
    """An ARIMA, whose `exog` holds its trend as well."""
    if getattr(fitted, "fit_details", None) is not None and not hasattr(fitted, "mlefit"):
        raise refuse("an ARIMA fitted by another method than the default, 'statespace'")
    library = fitted.model
    return _read(fitted, library.data.orig_endog, library._input_exog)


def read_sarimax(fitted: Any) -> Source:
    """A SARIMAX, on its data before any ``simple_differencing``."""
    library = fitted.model
    if not (library.simple_differencing and library.orig_k_diff + library.orig_k_seasonal_diff):
        return _read(fitted, library.data.orig_endog, library.data.orig_exog)
    # An exactly diffuse start gives the levels the likelihood of the differences.
    lost = len(library.orig_endog) - int(library.nobs)
    keywords = {"simple_differencing": False, "use_exact_diffuse": True}
    keywords["trend_offset"] = library.trend_offset - lost
    return _read(fitted, library.orig_endog, library.orig_exog, lost, **keywords)


def read_varmax(fitted: Any) -> Source:
    """A VARMAX."""
    return _read(fitted, fitted.model.data.orig_endog, fitted.model.data.orig_exog)


def _read(fitted: Any, endog: Any, exog: Any, lost: int = 0, **changes: Any) -> Source:
    library = fitted.model
    keywords = library._get_init_kwds() | changes
    for key in ("dates", "freq", "missing"):
        keywords.pop(key, None)
    names, params = tuple(library.param_names), np.asarray(fitted.params, dtype=float)
    if keywords.get("concentrate_scale"):
        # Concentrated out, the scale would be estimated from the held-out rows too.
        keywords["concentrate_scale"] = False
        params = np.append(params, 1.0)
        names = (*names, "sigma2")
        variances = [name == "sigma2" or name.startswith("var.") for name in names]
        params[variances] *= fitted.scale
    burn = int(fitted.loglikelihood_burn)
    skipped = max(burn, int(fitted.nobs_diffuse))
    bounds = [(0 if name.startswith(("sigma2", "var.")) else None, None) for name in names]
    orders = [keywords["order"], *[s for s in [keywords.get("seasonal_order")] if s and s[-1]]]
    title = f"statsmodels {type(library).__name__}{''.join(str(tuple(o)) for o in orders)}"
    options = {"class": type(library), "keywords": keywords}
    spec = Spec(title, names, params, bounds, lost + skipped, options)
    return Source(
        StateSpaceAdapter(endog, regressors(endog, named(exog)), spec=spec),
        params,
        float(fitted.llf - sum(fitted.llf_obs[row] for row in range(burn, skipped))),
        estimated=hasattr(fitted, "mlefit"),
        converged=optimiser_converged(fitted),
        fixed={name: params[names.index(name)] for name in fitted.fixed_params},
    )


def _filter(library: Any, params: Array) -> Any:
    with library_call():
        library.update(np.asarray(params, dtype=float))
        return library.ssm.filter()


def _by_row(matrix: Array, start: int, stop: int) -> Array:
    """A system matrix with time first, for those rows, whether or not it varies."""
    rows = np.moveaxis(matrix, -1, 0)
    return rows[start:stop] if len(rows) > 1 else np.repeat(rows, stop - start, axis=0)
