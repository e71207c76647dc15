"""The autoregressive model of several count series."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.copulas import Copula
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.joint import CopulaJoint
from dfdiag.distributions.margins import CountMargins
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.counts.dependence import Dependence, read_copula
from dfdiag.models.counts.equation import Equation
from dfdiag.models.counts.first_stage import STARTS, fit_margins
from dfdiag.models.counts.inference import two_stage_covariance
from dfdiag.models.counts.recursion import Recursion
from dfdiag.models.counts.results import CountResults, residual_table
from dfdiag.models.counts.second_stage import fit_copula, guesses
from dfdiag.models.counts.stationarity import ON_LIMIT, persistence
from dfdiag.models.mean import read_lags

MAX_SERIES = 8
# Beyond this, rounding in the log-factorials swamps the differences that a fit depends on.
MAX_COUNT = 1e9


class CountCopulaModel(DensityModel):
    r"""Poisson or negative binomial autoregressions, joined by a copula.

    .. math:: \mu_t = w \exp(x_t' g) + \sum_l A_l y_{t-l} + \sum_l B_l \mu_{t-l}

    with diagonal :math:`B_l` (Heinen and Rengifo 2007; González-Rivera and Sun 2014). The log
    link (Fokianos and Tjøstheim 2011) is

    .. math:: \log\mu_t = w + x_t' g + \sum_l A_l \log(1 + y_{t-l}) + \sum_l B_l \log\mu_{t-l}.

    Each margin is fitted by its own maximum likelihood, and then the copula by the exact
    probability of the counts. The likelihood conditions on the first ``max(lags)`` rows, and
    earlier means are the estimation window's mean. Fits are positive and stationary.

    Parameters
    ----------
    endog : array_like
        1 to 8 series of non-negative integers, oldest row first.
    exog : array_like, optional
        Strictly exogenous regressors, without a constant.
    lags, feedback : int or list of int
        The order, or the lags to include, of the counts and of the means.
    cross : bool
        Whether a series depends on the others' past counts.
    family : {"negbin", "poisson"}
        The negative binomial's variance is ``mu + dispersion * mu**2``.
    link : {"identity", "log"}
    copula : str, copula object, or a list of these
        ``"gaussian"``, ``"independent"``, ``"clayton"``, ``"gumbel"``, ``"frank"``,
        ``"survival-clayton"`` or ``"survival-gumbel"``. A list is a mixture with estimated
        weights. An object of dfdiag or of copulae gives its family and starting values.
        One series has no copula.
    missing : {"raise", "drop"}

    Examples
    --------
    >>> import dfdiag
    >>> volume = dfdiag.datasets.trading_volume()[-500:]
    >>> results = dfdiag.CountCopulaModel(volume, copula="clayton").fit(holdout=100)
    >>> results.converged, results.params.index[-1]
    (True, 'copula.theta')
    """

    methods = ("two-step",)
    cov_types = ("robust", "hessian", "opg")
    results_class = CountResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        lags: Any = 1,
        feedback: Any = 1,
        cross: bool = True,
        family: str = "negbin",
        link: str = "identity",
        copula: Any = "gaussian",
        missing: str = "raise",
    ) -> None:
        self.lags, self.feedback = read_lags("lags", lags), read_lags("feedback", feedback)
        self.cross = bool(inputs.check_choice("cross", cross, (True, False, np.True_, np.False_)))
        self.family = inputs.check_choice("family", family, ("negbin", "poisson"))
        self.link = inputs.check_choice("link", link, ("identity", "log"))
        super().__init__(endog, exog, missing=missing)
        if self.feedback and not self.lags and self.exog is None:
            raise OptionError("Without lags or exog the mean is constant: use feedback=0 as well.")
        self.dependence = Dependence(read_copula(copula, self.nseries), self.names)
        self.recursion = Recursion(
            self.dataset,
            self.nobs_fit,
            self.lags,
            self.feedback,
            self.cross,
            log_link=link == "log",
            dispersed=family == "negbin",
        )
        self.burn = self.recursion.burn

    @property
    def param_names(self) -> list[str]:
        """Each equation's parameters, then the copula's."""
        return self.recursion.param_names() + self.dependence.param_names

    @property
    def bounds(self) -> list[tuple[float | None, float | None]]:
        """The identity link allows no negative term in the mean."""
        fixed_terms, lags, _ = self.recursion.columns
        least = None if self.link == "log" else 0.0
        row: list[tuple[float | None, float | None]] = [(least, None)]
        row += [(None, None)] * (fixed_terms.stop - 1) + [(least, None)] * (lags.stop - lags.start)
        row += [(-1.0 if least is None else 0.0, 1.0)] * len(self.feedback)
        row += [(0.0, None)] * self.recursion.dispersed
        return [*row * self.nseries, *self.dependence.bounds]

    @property
    def start_params(self) -> Array:
        """Moderate persistence about the window's mean, and the dependence that leaves."""
        coef = np.array([eq.outer(eq.guess(*STARTS[0])) for eq in self._equations])
        return np.concatenate([coef.ravel(), guesses(self.dependence, self._cells(coef))[0]])

    def copula_at(self, params: Any) -> Copula:
        """The copula at these parameters."""
        return self.dependence.copula(self._split(params)[1])

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        return self.predictive_from(params, 0)

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        margins = self._margins(self._split(params)[0], first, len(self.endog))
        return CopulaJoint(margins, self.copula_at(params))

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """New rows that continue ``endog[:start]``."""
        return self.simulate_paths(params, nobs, 1, rng, start)[0]

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent continuations of ``endog[:start]``."""
        u = self.copula_at(params).sample(npaths * nobs, rng).reshape(npaths, nobs, self.nseries)
        return self.recursion.simulate(self._split(params)[0], np.ascontiguousarray(u), start)

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """The margins by Newton's method, then the copula given them."""
        held = np.full(np.prod(self.recursion.shape) + len(self.dependence.bounds), np.nan)
        held[list(fixed)] = list(fixed.values())
        held_coef, held_copula = self._split(held)
        self._check_constants(held_coef)
        warm = (None, None) if start is None else self._split(start)
        coef, converged = fit_margins(self.recursion, warm[0], held_coef)
        if not self.dependence.bounds:
            return Estimate(coef.ravel(), converged)
        copula, joined = fit_copula(self.dependence, self._cells(coef), warm[1], held_copula)
        return Estimate(np.concatenate([coef.ravel(), copula]), converged and joined)

    def covariance(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The covariance of the estimates; ``"robust"`` accounts for the first stage."""
        used = free & ~self._pinned(params)
        return two_stage_covariance(self.recursion, self.dependence, params, used, cov_type)

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """A portfolio's means made 1 to `horizon` rows ahead, and a variance to weight them.

        The variance is that of independent margins at those means.
        """
        coef = self._split(params)[0]
        means = self.recursion.multistep(coef, horizon, first)
        return means @ weights, means * (1 + self.recursion.dispersions(coef) * means) @ weights**2

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """Exact for independent margins under the identity link."""
        if self.dependence.families != ("independent",) or (self.link == "log" and horizon > 1):
            return super().forecast_moments(params, horizon, start)
        coef = self._split(params)[0]
        mean, alpha = (
            self.recursion.expected(coef, horizon, start),
            self.recursion.dispersions(coef),
        )
        responses = self.recursion.responses(coef, horizon)
        cov, surprises = np.empty(responses.shape), np.empty(mean.shape)
        for h in range(horizon):
            lagged = responses[h:0:-1]
            of_mean = np.einsum("kij,kj,klj->il", lagged, surprises[:h], lagged)
            surprises[h] = mean[h] + alpha * (mean[h] ** 2 + of_mean.diagonal())
            cov[h] = of_mean + np.diag(surprises[h])
        return mean, cov

    def forecast_means(self, params: Array, horizon: int, start: int) -> Array:
        """The means after ``endog[:start]`` that are exact: under the log link, only the first."""
        steps = 1 if self.link == "log" else horizon
        return self.recursion.expected(self._split(params)[0], steps, start)

    def check_data(self, dataset: Dataset) -> None:
        """Refuse what are not counts, and more series than the copulas can take."""
        nobs, nseries = dataset.endog.shape
        terms = len(dataset.exog_names) + nseries * len(self.lags) + len(self.feedback) + 20
        inputs.check_size("CountCopulaModel", nseries, MAX_SERIES, 32 * nobs * nseries * terms)
        inputs.check_counts(dataset)
        largest = dataset.endog.max(axis=0)
        if largest.max() > MAX_COUNT:
            raise DataError(
                f"Column {dataset.names[largest.argmax()]!r} has counts up to {largest.max():.3g}, "
                f"and the model takes at most {MAX_COUNT:g}. Count in larger lots."
            )

    def check_window(self, nfree: int) -> None:
        """Require more rows than an equation has parameters, and usable regressors."""
        super().check_window(nfree)
        rows, terms = self.nobs_fit - self.burn, self.recursion.shape[1]
        if rows <= terms:
            raise DataError(
                f"Too few rows: {rows} are left for the {terms} parameters of each series. "
                "Use fewer lags, cross=False or a shorter hold-out."
            )
        inputs.check_regressors(self.dataset, "c", self.nobs_fit)

    def check_params(self, params: Array) -> None:
        """Require positive means, stationarity and a valid copula."""
        super().check_params(params)
        coef, copula = self._split(params)
        self._check_constants(coef)
        if (root := persistence(self.recursion, coef)) >= 1:
            raise OptionError(
                f"These parameters are not stationary: the persistence is {root:.4g}."
            )
        total = copula[self.dependence.weights].sum()
        if self.dependence.mixed and abs(total - 1) > 1e-6:
            raise OptionError(f"The mixture's weights must add to 1, not {total:g}.")
        self.copula_at(params)

    def on_bound(self, params: Array) -> list[str]:
        """Parameters on a bound, those that this leaves idle, and those at a unit root."""
        flagged, coef = self._pinned(params), self._split(params)[0]
        if persistence(self.recursion, coef) > ON_LIMIT:
            own = [
                [*eq.own_lags, *range(coef.shape[1])[eq.feedback_terms]] for eq in self._equations
            ]
            i = int(np.argmax([row[at].sum() for row, at in zip(coef, own, strict=True)]))
            flagged[i * coef.shape[1] + np.array(own[i])] = True
        return [name for name, hit in zip(self.param_names, flagged, strict=True) if hit]

    def title(self) -> str:
        """Such as ``Negative binomial INGARCH(1, 1), clayton copula``."""
        orders = (
            len(lags) if len(lags) == max(lags, default=0) else list(lags)
            for lags in (self.lags, self.feedback)
        )
        margin = "Poisson" if self.family == "poisson" else "Negative binomial"
        name = "{} {}INGARCH({}, {})".format(margin, "log-" * (self.link == "log"), *orders)
        return name + f", {' + '.join(self.dependence.families)} copula" * (self.nseries > 1)

    def advice(self) -> Mapping[str, str]:
        """What to try for each cause."""
        moving = 'scheme="rolling"'
        spread = 'family="negbin"' if self.family == "poisson" else f'{moving}, or link="log"'
        more = f"lags={len(self.lags) + 1} or a seasonal lag" + ", cross=True" * (not self.cross)
        return {
            "location": f"a seasonal regressor, or {moving}",
            "scale": spread,
            "tails": spread if self.family == "poisson" else "regressors for the outbreaks",
            "mean-dynamics": f"{more}, or another link=",
            "volatility-dynamics": "seasonal regressors, or another link=",
            "dependence": 'another copula=, or a mixture such as ["survival-gumbel", "clayton"]',
        }

    def summary_tables(self, params: Array) -> list[pd.DataFrame]:
        """The Pearson residuals' moments and Ljung-Box statistics, and the persistence."""
        root = persistence(self.recursion, self._split(params)[0])
        return [
            residual_table(self.pearson_residuals(params), self.names),
            pd.DataFrame({"Stationarity": ["persistence"], "value": [f"{root:.4f}"]}),
        ]

    def pearson_residuals(self, params: Array) -> Array:
        """``(y - mean) / sd`` for the rows in the likelihood."""
        margins = self._margins(self._split(params)[0], self.burn, self.nobs_fit)
        return (self.endog[self.burn : self.nobs_fit] - margins.mean) / np.sqrt(margins.variances())

    def settings(self) -> dict[str, Any]:
        """The constructor's keywords."""
        orders = {"lags": list(self.lags), "feedback": list(self.feedback), "cross": self.cross}
        kinds = {"family": self.family, "link": self.link, "copula": list(self.dependence.chosen)}
        return {**orders, **kinds, "missing": self.missing}

    @cached_property
    def _equations(self) -> list[Equation]:
        return [Equation(self.recursion, i) for i in range(self.nseries)]

    def _split(self, params: Any) -> tuple[Array, Array]:
        values, (nseries, terms) = np.asarray(params, dtype=float), self.recursion.shape
        return values[: nseries * terms].reshape(nseries, terms), values[nseries * terms :]

    def _margins(self, coef: Array, first: int, stop: int) -> CountMargins:
        means = self.recursion.mean_of(self.recursion.states(coef, stop)[first:])
        return CountMargins(means, self.recursion.dispersions(coef))

    def _cells(self, coef: Array) -> Cells:
        margins = self._margins(coef, self.burn, self.nobs_fit)
        return margins.cells(self.endog[self.burn : self.nobs_fit])

    def _check_constants(self, coef: Array) -> None:
        if self.link == "identity" and (coef[:, 0] <= 0).any():
            name = self.names[int((coef[:, 0] <= 0).argmax())]
            raise OptionError(f"Under the identity link const.{name} must be positive.")

    def _pinned(self, params: Array) -> Array:
        """Marks the parameters that standard errors treat as known."""
        coef, copula = self._split(params)
        low, high = self.dependence.limits
        rows = [eq.pinned(row) for eq, row in zip(self._equations, coef, strict=True)]
        edge = (copula <= low) | (copula >= high) | self.dependence.idle(copula)
        return np.concatenate([*rows, edge])
