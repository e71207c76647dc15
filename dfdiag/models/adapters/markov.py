"""statsmodels' Markov-switching regression, through its Hamilton filter."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Mixture, Normal
from dfdiag.models.adapters.base import (
    Adapter,
    Source,
    Spec,
    library_call,
    named,
    optimiser_converged,
    regressors,
)
from dfdiag.models.base import DensityModel, Estimate

_KEYWORDS = ("k_regimes", "trend", "switching_trend", "switching_exog", "switching_variance")


class MarkovAdapter(Adapter):
    """A switching regression. The drivers of its transitions are the last columns of `exog`."""

    def predictive(self, params: Array) -> Distribution:
        """The regimes' normals, weighted by their *predicted* probabilities.

        statsmodels' fitted values use the smoothed ones, which look ahead.
        """
        means, variances, weights, _ = _regimes(self._library, params)
        parts = [Normal(mean[:, None], v) for mean, v in zip(means, variances, strict=True)]
        return Mixture(parts, weights)

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Paths whose first regime is drawn given ``endog[:start]``."""
        library, extra = self._library, start + nobs - len(self.endog)
        if extra > 0:
            library = self._build(np.pad(self.endog[:, 0], (0, extra), mode="edge"))
        means, variances, weights, transitions = _regimes(library, params)
        rows, paths = np.arange(start, start + nobs), np.arange(npaths)
        edges = transitions.cumsum(axis=0)[:-1, :, rows % transitions.shape[2]]
        edges[:, :, 0] = weights[start].cumsum()[:-1, None]
        # Where each regime would lead in each row; the loop then only looks up.
        moves = (rng.random((npaths, 1, 1, nobs)) > edges).sum(axis=1)
        regimes = np.zeros((npaths, nobs), dtype=int)
        for row in range(nobs):
            regimes[:, row] = moves[paths, regimes[:, row - 1], row]
        errors = np.sqrt(variances)[regimes] * rng.standard_normal(regimes.shape)
        return (means[regimes, rows] + errors)[:, :, None]

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """statsmodels' EM steps and then BFGS, from `start`, which keeps the regimes' order."""
        if fixed:
            return DensityModel.estimate(self, start, fixed, method)
        with library_call():
            library = self._build(self.endog[: self.nobs_fit, 0])
            fitted = library.fit(start, cov_type="none", maxiter=500)
        return Estimate(np.asarray(fitted.params), optimiser_converged(fitted))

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


def read_markov(fitted: Any) -> Source:
    """A MarkovRegression."""
    library, endog = fitted.model, fitted.model.data.orig_endog
    names, params = tuple(library.param_names), np.asarray(fitted.params, dtype=float)
    bounds: list[tuple[float | None, float | None]] = [(None, None)] * len(names)
    for at, name in enumerate(names):
        if name.startswith("sigma2") or (name.startswith("p[") and not library.tvtp):
            bounds[at] = (0, None if name.startswith("sigma2") else 1)
    options = {
        "class": type(library),
        "keywords": {key: getattr(library, key) for key in _KEYWORDS},
        "k_exog": library.k_exog,
        "initial": library._initial_probabilities,
    }
    # statsmodels keeps the regressors' names only in a model without a trend.
    blocks = [named(library.data.orig_exog)]
    if library.k_trend or library.tvtp:
        own = None if library.exog is None else library.exog[:, library.k_trend :]
        blocks = [(own, None), (library.exog_tvtp, None)]
    title = f"statsmodels MarkovRegression, {library.k_regimes} regimes"
    spec = Spec(title, names, params, bounds, options=options)
    return Source(
        MarkovAdapter(endog, regressors(endog, *blocks), spec=spec),
        params,
        float(fitted.llf),
        estimated=hasattr(fitted, "mlefit"),
        converged=optimiser_converged(fitted),
    )


def _regimes(library: Any, params: Array) -> tuple[Array, Array, Array, Array]:
    """Means (regimes, rows), variances, probabilities (rows, regimes) and transitions."""
    params = np.asarray(params, dtype=float)
    with library_call():
        filtered = library.filter(params, return_raw=True)
    variances = np.broadcast_to(params[library.parameters["variance"]], library.k_regimes)
    weights = filtered.predicted_marginal_probabilities.T
    return library.predict_conditional(params)[:, 0], variances, weights, filtered.regime_transition
