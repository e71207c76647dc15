"""A model's likelihood and the hooks that a subclass may override, without the fitting."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.data import handle_data
from statsmodels.base.model import LikelihoodModel

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.distributions.stack import concatenate
from dfdiag.exceptions import DataError, ModelError, NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs import Dataset, Formula
from dfdiag.models.estimation import covariance, derivatives, optimize
from dfdiag.models.estimation.optimize import Estimate
from dfdiag.models.parts import Part
from dfdiag.models.paths import from_each, one_by_one

# The package's own model classes by name, for loading and `respecify`, which lie below them.
CLASSES: dict[str, Any] = {}


class Recipe(NamedTuple):
    """A model's class and its constructor's keywords, apart from the data."""

    kind: type[Any]
    keywords: Mapping[str, object]


class ModelCore(LikelihoodModel):
    """All of `DensityModel` that results, experiments and storage call."""

    param_names: Any
    start_params: Any
    bounds: Any = None
    burn: int = 0
    methods: tuple[str, ...] = ("mle",)
    cov_types: tuple[str, ...] = ("hessian", "robust", "opg")
    results_class: Any
    formula_design: Formula | None = None
    missing: str
    # Whether the constructor has `trend=`, which then stands for a formula's intercept.
    has_trend: ClassVar[bool] = False
    # Whether a fit takes milliseconds, so that `backtest` may refit without being asked to.
    quick_to_fit: ClassVar[bool] = False
    k_constant = 0

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("dfdiag."):
            CLASSES[cls.__name__] = cls

    # What a subclass must write

    def predictive(self, params: Array) -> Any:
        """A distribution with a row for each row of `endog`; row t uses rows before t."""
        raise NotImplementedError(f"{type(self).__name__} must define predictive(params).")

    def simulate(self, params: Array, nobs: int, rng: np.random.Generator, start: int) -> Array:
        """(nobs, series) new rows that continue ``endog[:start]``.

        They use ``exog[start:start + nobs]``, and no randomness but `rng`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define simulate(params, nobs, rng, start)."
        )

    # The likelihood

    def loglikeobs(self, params: ArrayLike) -> Array:
        """The log predictive density of each row of the estimation window after `burn`."""
        rows = self.predictive_from(np.asarray(params, dtype=float), self.burn)
        if self.nobs_fit < len(self.endog):
            rows = rows[: self.nobs_fit - self.burn]
        return rows.logpdf(self.endog[self.burn : self.nobs_fit])

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood of the estimation window."""
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: ArrayLike) -> Array:
        """The derivatives of `loglikeobs`, (rows, parameters); by default numerical."""
        return derivatives.scores(self, np.asarray(params, dtype=float))

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: ArrayLike) -> Array:
        """The second derivatives of `loglike`; by default differences of `score`."""
        return derivatives.hessian(self, np.asarray(params, dtype=float))

    # What a subclass may override, for speed or for more

    def estimate(self, start: Array | None, fixed: Mapping[int, float], method: str) -> Estimate:
        """Maximise the likelihood; override it with a faster estimator.

        It is called on a clone that holds the estimation window alone. It should not warn:
        it returns ``converged=False``, or raises a ValueError.

        Parameters
        ----------
        start : ndarray or None
            The user's starting values or, in a refit, the earlier estimates. None for a cold
            start, which is also tried when a warm one fails.
        fixed : mapping
            Position in `param_names` to the value that it is held at.
        method : str
            One of `methods`.
        """
        return optimize.maximize(self, start, fixed)

    def null_params(self, params: Array, free: Array) -> Array:
        """The parameters that the bootstrap simulates from; by default the estimates.

        Override it to correct a known bias. It is called once a run, on a clone that holds the
        first estimation window; `free` marks the parameters that were estimated.
        """
        return params

    def covariance(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The covariance of the estimates, (parameters, parameters).

        `free` marks those that were not held fixed. The others' rows and columns are zero, as
        are those of any parameter that is treated as known because it is on a bound.
        """
        interior = free & ~np.isin(self.param_names, self.on_bound(params))
        return covariance.likelihood_covariance(self, params, interior, cov_type)

    def variances(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The diagonal of `covariance`, for a model whose whole matrix is too large to form."""
        raise NoClosedForm("the model has no variances")

    def predictive_from(self, params: Array, first: int) -> Distribution:
        """The predictive distributions of the rows from `first` on."""
        rows = as_distribution(self.predictive(params))
        if len(rows) not in (1, len(self.endog)) or rows.nseries != self.nseries:
            raise ModelError(
                f"predictive() gave {len(rows)} rows of {rows.nseries} series, but endog has the "
                f"shape {self.endog.shape}. Give a row for each row of endog, the first "
                "`burn` included."
            )
        return rows[first:] if len(rows) > 1 else rows[np.zeros(len(self.endog) - first, int)]

    def simulate_paths(
        self, params: Array, nobs: int, npaths: int, rng: np.random.Generator, start: int
    ) -> Array:
        """`npaths` independent results of `simulate`, (npaths, nobs, series)."""
        return one_by_one(self, params, nobs, npaths, rng, start)

    def paths_from(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> Array:
        """`simulate_paths` from each of the rising `origins`, (origins, npaths, nobs, series)."""
        if type(self).simulate_paths is ModelCore.simulate_paths:
            return from_each(self, params, origins, nobs, npaths, rng)
        return np.array(
            [self.simulate_paths(params, nobs, npaths, rng, at) for at in origins.tolist()]
        )

    def last_step(
        self, params: Array, origins: Array, nobs: int, npaths: int, rng: np.random.Generator
    ) -> tuple[Array, Distribution]:
        """`paths_from`, and the distribution of the row after each path, origin after origin.

        It gives simulated forecasts a log score. This filters the data again for each path, so it
        is refused for more than 20,000 of them.
        """
        npaths = min(npaths, 100)
        if npaths * (len(self.endog) - int(origins[0])) > 20_000:
            raise NoClosedForm("the model has no last_step, and too many paths to do without")
        paths, parts = self.paths_from(params, origins, nobs, npaths, rng), []
        for origin, own in zip(origins.tolist(), paths, strict=True):
            known = self.dataset.rows(0, origin + nobs + 1)
            for path in own:
                endog = np.vstack([known.endog[:origin], path, known.endog[-1:]])
                model = self.on_data(known.with_endog(endog), min(self.nobs_fit, origin))
                parts.append(model.predictive_from(params, origin + nobs))
        return paths, concatenate(parts)

    def predictive_ahead(
        self, params: Array, origins: Array, horizon: int, cumulative: bool
    ) -> Distribution:
        """For each origin, the last of the `horizon` rows after ``endog[:origin]``, or their sum.

        Without this, forecasts several rows ahead are simulated by `paths_from`.
        """
        raise NoClosedForm("the model has no predictive_ahead")

    def multistep_moments(
        self, params: Array, horizon: int, weights: Array, first: int
    ) -> tuple[Array, Array]:
        """Forecasts of a portfolio made 1 to `horizon` rows ahead, for the revision test.

        Returns
        -------
        mean, variance : ndarray, (horizon, rows from `first` on)
            Entry ``[h - 1, i]`` is for row ``t = first + i`` and uses the rows up to ``t - h``:
            the mean of ``weights @ y[t]``, and the expectation of its *one-step* variance.
            NaN where ``t - h + 1 < burn``. `weights` is (series,).
        """
        raise NotApplicable("the model has no multistep_moments")

    def forecast_moments(self, params: Array, horizon: int, start: int) -> tuple[Array, Array]:
        """Means (horizon, series) and covariances of the rows after ``endog[:start]``.

        `exog` has rows for them. Without this, `forecast` takes them from simulated paths.
        """
        raise NoClosedForm("the model has no forecast_moments")

    def check_data(self, dataset: Dataset) -> None:
        """Raise if users' data do not suit the model; not called for windows or draws.

        The constructor calls it, so set what it needs before ``super().__init__``.
        """

    def check_window(self, nfree: int) -> None:
        """Raise if the estimation window cannot identify `nfree` parameters."""
        rows = self.nobs_fit - self.burn
        if rows < 2 or rows * self.nseries <= nfree:
            raise DataError(
                f"Too few rows: {max(rows, 0)} are left to estimate {nfree} parameters. "
                "Use more rows, a shorter hold-out or a smaller model."
            )
        inputs.check_variation(self.dataset, self.nobs_fit)

    def check_params(self, params: Array) -> None:
        """Raise an OptionError if the given parameters do not define a model."""
        low, high = derivatives.limits(self)
        for name, value, lowest, highest in zip(self.param_names, params, low, high, strict=True):
            if not lowest <= value <= highest:
                raise OptionError(f"{name}={value:g} is outside [{lowest:g}, {highest:g}].")

    def held_params(self) -> dict[str, float]:
        """Parameters that the constructor fixes, as ``df=`` does `nu`. They stay in `params`."""
        return {}

    def on_bound(self, params: Array) -> list[str]:
        """The names of the parameters that are on a bound."""
        low, high = derivatives.limits(self)
        touching = np.isclose(params, low, rtol=1e-8, atol=1e-14)
        touching |= np.isclose(params, high, rtol=1e-8, atol=1e-14)
        return [name for name, hit in zip(self.param_names, touching, strict=True) if hit]

    def folded_params(self) -> Sequence[str]:
        """The names of the parameters that the summary leaves out, such as targets."""
        return ()

    def title(self) -> str:
        """The model's name in summaries."""
        return type(self).__name__

    def advice(self) -> Mapping[str, str]:
        """For each cause of a finding, what to try in this model's options: ``'dist="t"'``."""
        return {}

    def cautions(self, params: Array) -> list[str]:
        """Sentences about these estimates for the summaries of the fit and the diagnostics."""
        return []

    def summary_tables(self, params: Array) -> list[pd.DataFrame]:
        """Further tables for the summary. Their indexes are not shown."""
        return []

    def predict(self, params: ArrayLike, *args: Any, **keywords: Any) -> Array:
        """The one-step means of the rows after `burn`."""
        if args or keywords:
            raise OptionError(
                "predict(params) gives the means of the model's own rows. For new rows use "
                "model.filter(params).forecast(horizon, exog=...)."
            )
        return self.predictive_from(np.asarray(params, dtype=float), self.burn).means()

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus `hessian`."""
        return -self.hessian(params)

    # Plumbing

    def least_variances(self, params: Array) -> Array | None:
        """Each row's variance in its calmest state, (rows, series), if that can collapse."""
        return None

    def held_at(self, params: Array) -> Self:
        """The model for several calls with this very array, which may share their filtering."""
        return self

    def settings(self) -> dict[str, Any] | None:
        """A built-in model's constructor keywords as JSON types, which `save` stores."""
        return None

    def keywords(self) -> dict[str, Any]:
        """The constructor's keywords that this model was given, apart from its data."""
        return {}

    def changeable(self) -> Sequence[str]:
        """The constructor's keywords that `respecify` can give."""
        return ()

    def is_its_spec(self) -> bool:
        """Whether this is a built-in model, which its `keywords` describe in full."""
        return False

    def parts(self) -> Mapping[str, Part]:
        """A built-in model's parts, by the keyword that chooses each."""
        return {}

    def meanings(self, values: Mapping[str, float]) -> dict[str, object]:
        """What these parameters' values stand for, where a name alone does not say.

        Two models mean the same by a value if they give equal answers.
        """
        return {
            name: parameter
            for part in self.parts().values()
            for parameter in part.parameters
            for series in self.names
            if (name := f"{parameter.name}.{series}") in values
        }

    def new_rows(self, data: Any, exog: Any, horizon: int = 0) -> tuple[Any, Any]:
        """Further outcomes and regressors as the user has them, in the model's columns.

        For the `horizon` rows of a forecast, `data` is None.
        """
        design = self.formula_design
        if design is None:
            return data, exog
        if exog is None and isinstance(data, pd.DataFrame):
            return design.endog(data), design.exog(data)
        built = isinstance(exog, pd.DataFrame) and tuple(exog.columns) == self.dataset.exog_names
        raw = isinstance(exog, pd.DataFrame | Mapping) and not built
        return data, design.exog(exog) if raw else exog

    def on_data(self, dataset: Dataset, nobs_fit: int, recipe: Recipe | None = None) -> Self:
        """The one hook that rebuilds a model, for draws, windows, new rows and `respecify`.

        The data need no checking, and their first `nobs_fit` rows are the window. With a `recipe`
        the class and the keywords are those, and otherwise the model's own.
        """
        raise NotImplementedError

    @cached_property
    def data(self) -> Any:
        """What statsmodels takes its labels from."""
        data = handle_data(self.dataset.endog_frame(), None, "none", False)
        data.ynames = self.names if self.nseries > 1 else self.names[0]
        return data

    def _attach(self, dataset: Dataset, nobs_fit: int) -> None:
        """Take the data, without statsmodels' constructor: a draw cannot afford its checks."""
        self.dataset, self.nobs_fit = dataset, nobs_fit
        self.endog: Array = dataset.endog
        self.exog: Array | None = dataset.exog
        self.names = list(dataset.names)
        self.nseries = len(self.names)

    def _completed(self, dataset: Dataset) -> Dataset:
        """Further rows, with the columns that the model builds for itself."""
        return dataset
