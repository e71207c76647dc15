"""statsmodels' vector error-correction model, as a VAR in levels with a matrix of low rank."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal
from dfdiag.inputs.checks import check_rows
from dfdiag.models.adapters.base import Adapter, Source, Spec, named, regressors
from dfdiag.models.base import Estimate
from dfdiag.models.mean import LinearMean
from dfdiag.models.quiet import library_call

if TYPE_CHECKING:
    from statsmodels.tsa.vector_ar.vecm import VECMResults

_KEYWORDS = ("k_ar_diff", "coint_rank", "deterministic", "seasons", "first_season")


@dataclass(frozen=True, eq=False)
class _Mean(LinearMean):
    """Its terms are those inside the cointegrating relations, then those outside."""

    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def nfixed(self) -> int:
        return sum(map(len, self.options["terms"]))

    def _fixed_terms(self, start: int, stop: int) -> Array:
        keywords, rows = self.options["keywords"], np.arange(start, stop)[:, None]
        terms, seasons = keywords["deterministic"], keywords["seasons"]
        exog = self.dataset.exog
        outside, inside = (rows[:, :0], rows[:, :0])
        if exog is not None:
            count = self.options["k_exog"]
            outside, inside = exog[start:stop, :count], exog[np.maximum(rows[:, 0] - 1, 0), count:]
        blocks = [*[rows**0] * ("ci" in terms), *[rows] * ("li" in terms), inside]
        blocks += [rows**0] * ("co" in terms)
        if seasons:
            phases = (rows + keywords["first_season"]) % seasons
            blocks.append((phases == np.arange(seasons - 1)) - 1 / seasons)
        return np.hstack([*blocks, *[rows + 1] * ("lo" in terms), outside]).astype(float)


class VECMAdapter(Adapter):
    """A VECM. The columns of ``exog_coint`` are the last of `exog`.

    The parameters are alpha, beta below its identity block, the short-run coefficients, those
    of the outer terms, and the covariance.
    """

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        coef, cov = self._in_levels(params)
        return Normal(self._mean.design() @ coef.T, cov[None])

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent continuations of ``endog[:start]``."""
        coef, cov = self._in_levels(params)
        errors = rng.standard_normal((npaths, nobs, self.nseries)) @ np.linalg.cholesky(cov).T
        return self._mean.propagate(coef, errors, start)

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means made 1 to `horizon` rows ahead, and its one-step variance."""
        coef, cov = self._in_levels(params)
        means = self._mean.multistep(coef, horizon, weights, first)
        return means, np.where(np.isnan(means), np.nan, weights @ cov @ weights)

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """The exact means and covariances of the next rows."""
        coef, cov = self._in_levels(params)
        return self._mean.forecast(coef, np.broadcast_to(cov, (horizon, *cov.shape)), start)

    def predictive_ahead(
        self, params: Array, origins: Array, horizon: int, cumulative: bool
    ) -> Distribution:
        """The exact normal forecasts of a later row, or of a sum of rows."""
        means, cov = self._mean.moments_ahead(
            *self._in_levels(params), origins, horizon, cumulative
        )
        return Normal(means, cov[None])

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Johansen's reduced-rank regression; numerical if a parameter is held."""
        if fixed:
            return super(Adapter, self).estimate(start, fixed, method)
        columns = np.hsplit(self.exog_rows(0, self.nobs_fit), [self.options["k_exog"]])
        exog, inside = (block if block.size else None for block in columns)
        with library_call():
            library = self.options["class"](
                self.endog[: self.nobs_fit], exog, inside, **self.options["keywords"]
            )
            return Estimate(_pack(library.fit()))

    def check_window(self, nfree: int) -> None:
        """Require enough rows for the regression and a covariance matrix."""
        check_rows("VECM", self.burn + self._mean.shape[1] + self.nseries + 1, self.nobs_fit)
        super().check_window(nfree)

    @cached_property
    def _mean(self) -> _Mean:
        return _Mean(self.dataset, tuple(range(1, self.burn + 1)), "n", options=self.options)

    def _in_levels(self, params: Array) -> tuple[Array, Array]:
        """The coefficients of `_mean`, and the covariance."""
        count, rank = self.nseries, self.options["keywords"]["coint_rank"]
        inner, outer = map(len, self.options["terms"])
        lagged = count * (self.burn - 1)
        shapes = [(count, rank), (count - rank + inner, rank), (count, lagged), (count, outer)]
        *blocks, upper = np.split(params, np.cumsum([rows * columns for rows, columns in shapes]))
        alpha, beta, gamma, outside = map(np.reshape, blocks, shapes)
        long_run = alpha @ np.vstack([np.eye(rank), beta]).T
        zeros = np.zeros((count, count))
        lags = np.hstack([gamma, zeros]) - np.hstack([-np.eye(count) - long_run[:, :count], gamma])
        cov = np.empty((count, count))
        cov[np.triu_indices(count)] = cov.T[np.triu_indices(count)] = upper
        return np.hstack([long_run[:, count:], outside, lags]), cov


def read_vecm(fitted: "VECMResults") -> Source:
    """A VECM, at the rank that it was fitted with."""
    library, endog = fitted.model, fitted.model.data.orig_endog
    exog = regressors(endog, named(library.data.orig_exog), named(library.exog_coint))
    dataset = inputs.read_data(endog, exog)
    keywords = {key: getattr(library, key) for key in _KEYWORDS}
    terms, count = (
        library.deterministic,
        0 if library.exog is None else np.shape(fitted.exog_coefs)[1],
    )
    inner = (
        ["const"] * ("ci" in terms) + ["trend"] * ("li" in terms) + [*dataset.exog_names[count:]]
    )
    outer = ["const"] * ("co" in terms) + [f"season{j}" for j in range(1, library.seasons)]
    outer += ["trend"] * ("lo" in terms) + [*dataset.exog_names[:count]]
    series, relations = dataset.names, [f"ec{j + 1}" for j in range(library.coint_rank)]
    lagged = [f"L{lag}.D.{name}" for lag in range(1, library.k_ar) for name in series]
    names = [f"{relation}.{name}" for name in series for relation in relations]
    names += [f"beta.{x}.{ec}" for x in [*series[len(relations) :], *inner] for ec in relations]
    names += [f"{term}.{name}" for group in (lagged, outer) for name in series for term in group]
    names += [f"cov.{x}.{y}" for at, x in enumerate(series) for y in series[at:]]
    options = {
        "class": type(library),
        "keywords": keywords,
        "k_exog": count,
        "terms": (inner, outer),
    }
    title = f"statsmodels VECM({library.k_ar_diff}), rank {library.coint_rank}"
    spec = Spec(title, tuple(names), _pack(fitted), burn=library.k_ar, options=options)
    model = VECMAdapter.from_checked(dataset, len(dataset), {"spec": spec})
    model.check_window(len(names))
    return Source(model, spec.params, float(np.real(fitted.llf)))


def _pack(fitted: "VECMResults") -> Array:
    beta = np.vstack([fitted.beta[fitted.coint_rank :], fitted.det_coef_coint])
    upper = fitted.sigma_u[np.triu_indices(fitted.neqs)]
    blocks = (fitted.alpha, beta, fitted.gamma, fitted.det_coef, upper)
    return np.real(np.concatenate([np.ravel(block) for block in blocks]))
