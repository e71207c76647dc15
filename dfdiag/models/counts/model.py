"""The autoregressive model of several count series."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.distributions.copulas import Copula
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.joint import CopulaJoint
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.options import read_flag, read_lags
from dfdiag.inputs.seasonal import Seasonal
from dfdiag.models.base import Estimate
from dfdiag.models.built_in import BuiltInModel
from dfdiag.models.counts import options, paths
from dfdiag.models.counts.dependence import Dependence, check_series, family_of, read_copula
from dfdiag.models.counts.equation import Equation
from dfdiag.models.counts.families import FAMILIES, CountFamily
from dfdiag.models.counts.families.inflated import ZeroInflated
from dfdiag.models.counts.families.negbin import DISPERSION
from dfdiag.models.counts.first_stage import STARTS, fit_margins
from dfdiag.models.counts.inference import two_stage_covariance
from dfdiag.models.counts.links import LINKS
from dfdiag.models.counts.recursion import Recursion
from dfdiag.models.counts.results import CountResults, residual_table
from dfdiag.models.counts.second_stage import fit_copula, guesses
from dfdiag.models.counts.stationarity import ON_LIMIT, persistence
from dfdiag.models.parts import Part


class CountCopulaModel(BuiltInModel):
    r"""Autoregressions of counts, joined by a copula.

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
    family : {"negbin", "poisson", "pig"} or CountFamily
        The negative binomial and the Poisson-inverse Gaussian have the variance
        ``mu + dispersion * mu**2``.
    zero_inflated : bool
        Whether a share ``zero`` of the rows are extra zeros. ``mu`` is the mean with them.
    link : {"identity", "log", "log-quarter"}
        The last takes ``log(y + 1/4)``, which suits outbreaks between runs of zeros.
    copula : str, copula object, or a list of these
        ``"gaussian"``, ``"independent"``, ``"clayton"``, ``"gumbel"``, ``"frank"``,
        ``"survival-clayton"`` or ``"survival-gumbel"``. A list is a mixture with estimated
        weights. An object of dfdiag or of copulae gives its family and starting values.
        One series has no copula.
    exposure : array_like, optional
        Positive sizes, such as populations: a column or a number for all the series, or one for
        each. The recursion is then for ``mu / exposure``, and lagged counts are over theirs.
    dispersion_exog : array_like, optional
        Regressors ``z``, without a constant: a row's dispersion is ``dispersion * exp(z @ h)``.
    dispersion_terms : optional
        More such regressors, built as for `seasonal`: ``"hour"``, ``["weekday", "trend"]``.
    zero_terms : optional
        The same for the share of extra zeros, whose odds they multiply.
    seasonal : bool, number, str, list or mapping, optional
        Dummies or harmonics among the regressors, from the dates or of a period in rows.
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

    spec: options.CountSpec

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        *,
        lags: int | Sequence[int] = 1,
        feedback: int | Sequence[int] = 1,
        cross: bool = True,
        family: Literal["negbin", "poisson", "pig"] | CountFamily | type[CountFamily] = "negbin",
        zero_inflated: bool = False,
        link: Literal["identity", "log", "log-quarter"] = "identity",
        copula: str | Copula | Sequence[str | Copula] = "gaussian",
        exposure: Data | Mapping[str, float] | None = None,
        dispersion_exog: Data | None = None,
        dispersion_terms: Seasonal = None,
        zero_terms: Seasonal = None,
        seasonal: Seasonal = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> None:
        inflated, entries = read_flag("zero_inflated", zero_inflated), read_copula(copula)
        if zero_terms and not inflated:
            raise OptionError("zero_terms moves the share of extra zeros: add zero_inflated=True.")
        varying = "dispersion_terms" * bool(dispersion_terms)
        varying = varying if dispersion_exog is None else "dispersion_exog"
        spec = options.CountSpec(
            lags=read_lags("lags", lags),
            feedback=read_lags("feedback", feedback),
            cross=read_flag("cross", cross),
            family=options.read_family(family, inflated, varying),
            zero_inflated=inflated,
            link=LINKS.read(link).name,
            copula=entries if len(entries) > 1 else entries[0],
            dispersion_terms=dispersion_terms,
            zero_terms=zero_terms,
            seasonal=seasonal,
            missing=missing,
        )
        exposure = options.on_every_row(exposure, endog)
        super().__init__(spec, endog, exog, exposure=exposure, dispersion_exog=dispersion_exog)
        check_series(copula, self.nseries)
        if self.feedback and not self.lags and self.regressors.exog is None:
            raise OptionError("Without lags or exog the mean is constant: use feedback=0 as well.")

    def set_up(self) -> None:
        """Compose the recursion, the family and the copula."""
        spec, family = self.spec, FAMILIES.read(self.spec.family)
        self.lags, self.feedback, self.cross = spec.lags, spec.feedback, spec.cross
        self.family, self.link, self.zero_inflated = family.name, spec.link, spec.zero_inflated
        self.dependence = Dependence(self._copulas, self.names)
        self.recursion = Recursion(
            self.regressors,
            self.nobs_fit,
            spec.lags,
            spec.feedback,
            spec.cross,
            LINKS.read(spec.link),
            ZeroInflated(family) if spec.zero_inflated else family,
            options.exposures(self.dataset),
            {name: x for name, roles in options.SHAPE_ROLES.items() if (x := self.side(*roles))},
        )
        self.burn = self.recursion.burn

    def parts(self) -> Mapping[str, Part]:
        """The family, the link and, for several series, the copula or a mixture's first."""
        parts = {"family": FAMILIES.read(self.spec.family), "link": self.recursion.link}
        return {**parts, "copula": self.dependence.components[0]} if self.nseries > 1 else parts

    def meanings(self, values: Mapping[str, float]) -> dict[str, object]:
        """The link sets the scale of the mean's terms, and the copula that of its theta."""
        names = np.reshape(self.recursion.param_names(), self.recursion.shape)
        # A term that is held at zero is left out under any link.
        terms = [n for n in names[:, 1 : self.recursion.terms.feedback.stop].flat if values.get(n)]
        linked = dict.fromkeys([*names[:, 0], *terms], self.recursion.link)
        return {**super().meanings(values), **linked, "copula.theta": self.dependence.families}

    @property
    def param_names(self) -> list[str]:
        """Each equation's parameters, then the copula's."""
        return self.recursion.param_names() + self.dependence.param_names

    @property
    def bounds(self) -> list[tuple[float | None, float | None]]:
        """The identity link allows no negative term in the mean."""
        terms, free = self.recursion.terms, self.recursion.link.logarithmic
        row: list[tuple[float | None, float | None]] = [(None, None)] * self.recursion.shape[1]
        for at in (0, *range(len(row))[terms.lags]):
            row[at] = (None if free else 0.0, None)
        row[terms.feedback] = [(-1.0 if free else 0.0, 1.0)] * len(self.feedback)
        for span, parameter in zip(terms.shape, self.recursion.family.parameters, strict=True):
            # The dispersion's limit is the search's, not the distribution's.
            row[span.start] = (parameter.low, None if parameter is DISPERSION else parameter.high)
        return [*row * self.nseries, *self.dependence.bounds]

    @property
    def start_params(self) -> Array:
        """Moderate persistence about the window's mean, and the dependence that leaves."""
        coef = np.array([eq.outer(eq.guess(*STARTS[0])) for eq in self._equations])
        return np.concatenate([coef.ravel(), guesses(self.dependence, self._cells(coef))[0]])

    def copula_at(self, params: ArrayLike) -> Copula:
        """The copula at these parameters."""
        return self.dependence.copula(self._split(params)[1])

    def predictive(self, params: Array) -> Distribution:
        """The one-step distribution of every row."""
        return self.predictive_from(params, 0)

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The one-step distributions of the rows from `first` on."""
        margins = self.recursion.margins(self._split(params)[0], first, len(self.endog))
        return CopulaJoint(margins, self.copula_at(params))

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """New rows that continue ``endog[:start]``."""
        return self.simulate_paths(params, nobs, 1, rng, start)[0]

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """Independent continuations of ``endog[:start]``."""
        return self.paths_from(params, np.array([start]), nobs, npaths, rng)[0]

    def paths_from(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> Array:
        """`simulate_paths` from each of the rising `origins`, with one pass over the data."""
        u = self.copula_at(params).sample(len(origins) * npaths * nobs, rng)
        u = u.reshape(len(origins), npaths, nobs, self.nseries)
        return paths.simulate(self.recursion, self._split(params)[0], u, origins)

    def last_step(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> tuple[Array, Distribution]:
        """`paths_from`, and the distribution of the row after each path."""
        counts = self.paths_from(params, origins, nobs, npaths, rng)
        margins = paths.margins_after(self.recursion, self._split(params)[0], counts, origins)
        return counts, CopulaJoint(margins, self.copula_at(params))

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
        means = paths.multistep(self.recursion, coef, horizon, first)
        shapes = self.recursion.shapes(coef, first, len(self.endog))
        return means @ weights, self.recursion.family.variance(means, *shapes) @ weights**2

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """Exact for independent margins under the identity link."""
        linear = self.recursion.family.quadratic and not self.recursion.link.logarithmic
        if self.dependence.families != ("independent",) or (horizon > 1 and not linear):
            return super().forecast_moments(params, horizon, start)
        coef = self._split(params)[0]
        mean = paths.expected(self.recursion, coef, horizon, start)
        return mean, paths.independent_covariances(self.recursion, coef, mean, start)

    def forecast_means(self, params: Array, horizon: int, start: int) -> Array:
        """The means after ``endog[:start]`` that are exact: under the log link, only the first."""
        steps = 1 if self.recursion.link.logarithmic else horizon
        return paths.expected(self.recursion, self._split(params)[0], steps, start)

    def check_data(self, dataset: Dataset) -> None:
        """Refuse what are not counts, and more series than the copulas can take."""
        options.check_counts(dataset, self.spec)

    def check_window(self, nfree: int) -> None:
        """Require more rows than an equation has parameters, and usable regressors."""
        super().check_window(nfree)
        rows, terms = self.nobs_fit - self.burn, self.recursion.shape[1]
        if rows <= terms:
            raise DataError(
                f"Too few rows: {rows} are left for the {terms} parameters of each series. "
                "Use fewer lags, cross=False or a shorter hold-out."
            )
        inputs.check_regressors(self.regressors, "c", self.nobs_fit)
        for roles in options.SHAPE_ROLES.values():
            self.check_side(*roles)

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
            feedback = range(coef.shape[1])[self.recursion.terms.feedback]
            own = [[*eq.own_lags, *feedback] for eq in self._equations]
            i = int(np.argmax([row[at].sum() for row, at in zip(coef, own, strict=True)]))
            flagged[i * coef.shape[1] + np.array(own[i])] = True
        return [name for name, hit in zip(self.param_names, flagged, strict=True) if hit]

    def title(self) -> str:
        """Such as ``Negative binomial INGARCH(1, 1), clayton copula``."""
        orders = (
            len(lags) if len(lags) == max(lags, default=0) else list(lags)
            for lags in (self.lags, self.feedback)
        )
        family, link = self.recursion.family, self.recursion.link
        name = "{} {}INGARCH({}, {})".format(
            family.title, f"{link.name}-" * link.logarithmic, *orders
        )
        return name + f", {' + '.join(self.dependence.families)} copula" * (self.nseries > 1)

    def cautions(self, params: Array) -> list[str]:
        """Say when the log link is held back by its limit of persistence."""
        link = self.recursion.link
        if not link.logarithmic or persistence(self.recursion, self._split(params)[0]) <= ON_LIMIT:
            return []
        others = " or ".join(f'link="{name}"' for name in link.neighbours["mean-dynamics"])
        return [
            "The persistence is at its limit, which costs fit and lets long simulations drift. "
            f"Under a log link, low counts can cause that in stable series: try {others}."
        ]

    def summary_tables(self, params: Array) -> list[pd.DataFrame]:
        """The Pearson residuals' moments and Ljung-Box statistics, and the persistence."""
        root = persistence(self.recursion, self._split(params)[0])
        return [
            residual_table(self.pearson_residuals(params), self.names),
            pd.DataFrame({"Stationarity": ["persistence"], "value": [f"{root:.4f}"]}),
        ]

    def pearson_residuals(self, params: Array) -> Array:
        """``(y - mean) / sd`` for the rows in the likelihood."""
        margins = self.recursion.margins(self._split(params)[0], self.burn, self.nobs_fit)
        return (self.endog[self.burn : self.nobs_fit] - margins.mean) / np.sqrt(margins.variances())

    def settings(self) -> dict[str, Any] | None:
        """The constructor's keywords; a copula object, which is only a start, by its name."""
        if isinstance(self.spec.family, CountFamily):
            return None
        lists = {"lags": list(self.lags), "feedback": list(self.feedback)}
        return {**self.spec.keywords(), **lists, "copula": list(map(family_of, self._copulas))}

    @property
    def _copulas(self) -> tuple[str | Copula, ...]:
        return self.spec.copula if isinstance(self.spec.copula, tuple) else (self.spec.copula,)

    @cached_property
    def _equations(self) -> list[Equation]:
        return [Equation(self.recursion, i) for i in range(self.nseries)]

    def _split(self, params: ArrayLike) -> tuple[Array, Array]:
        values, (nseries, terms) = np.asarray(params, dtype=float), self.recursion.shape
        return values[: nseries * terms].reshape(nseries, terms), values[nseries * terms :]

    def _cells(self, coef: Array) -> Cells:
        margins = self.recursion.margins(coef, self.burn, self.nobs_fit)
        return margins.cells(self.endog[self.burn : self.nobs_fit])

    def _check_constants(self, coef: Array) -> None:
        if not self.recursion.link.logarithmic and (coef[:, 0] <= 0).any():
            name = self.names[int((coef[:, 0] <= 0).argmax())]
            raise OptionError(f"Under the identity link const.{name} must be positive.")

    def _pinned(self, params: Array) -> Array:
        """Marks the parameters that standard errors treat as known."""
        coef, copula = self._split(params)
        low, high = self.dependence.limits
        rows = [eq.pinned(row) for eq, row in zip(self._equations, coef, strict=True)]
        edge = (copula <= low) | (copula >= high) | self.dependence.idle(copula)
        return np.concatenate([*rows, edge])
