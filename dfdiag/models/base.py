"""The base class of every model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import LikelihoodModel

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.exceptions import DataError, ModelError, NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.keywords import argument_names, check_keywords, lists_keywords
from dfdiag.models.estimation import covariance, derivatives, optimize
from dfdiag.models.estimation.optimize import Estimate
from dfdiag.models.estimation.plan import make_plan, read_params
from dfdiag.models.estimation.schemes import estimate_windows, given_window, report_windows
from dfdiag.models.results import DensityResults, DensityResultsWrapper

if TYPE_CHECKING:
    from dfdiag.inputs import Formula

__all__ = ["DensityModel", "Estimate"]


@dataclass(frozen=True)
class _Pending:
    """Checked data on their way through a subclass's constructor."""

    model_class: type
    dataset: Dataset
    nobs_fit: int


_pending: ContextVar[_Pending | None] = ContextVar("pending", default=None)


@contextmanager
def _already_checked(model_class: type, dataset: Dataset, nobs_fit: int) -> Iterator[None]:
    token = _pending.set(_Pending(model_class, dataset, nobs_fit))
    try:
        yield
    finally:
        _pending.reset(token)


class DensityModel(LikelihoodModel):
    """A model that gives one-step predictive distributions and can simulate itself.

    A subclass writes `param_names`, `start_params`, `predictive` and `simulate`. The
    likelihood :math:`\\sum_t \\log f_t(y_t; \\theta)`, fitting, standard errors, hold-outs,
    rolling windows and every diagnostic follow.

    Parameters
    ----------
    endog : array_like
        One or more series, oldest row first.
    exog : array_like, optional
        Strictly exogenous regressors; the bootstrap holds them fixed.
    missing : {"raise", "drop"}
        What to do with rows inside the sample that have missing values.

    Attributes
    ----------
    endog : ndarray, (rows, series)
    exog : ndarray, (rows, regressors), or None
    names : list of str
        The series' names.
    nobs_fit : int
        The estimation window is ``endog[:nobs_fit]``. Start-up values and `start_params` may
        use nothing else.
    burn : int
        Leading rows that the likelihood and the diagnostics leave out.
    bounds : sequence of (low, high), optional
        One pair for each parameter; None for no limit.
    methods, cov_types : tuple of str
        The choices of `fit`; the first is the default.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> class RandomWalk(dfdiag.DensityModel):
    ...     param_names, start_params, bounds, burn = ["variance"], [1.0], [(1e-8, None)], 1
    ...     def predictive(self, params):
    ...         return dfdiag.Normal(np.roll(self.endog, 1, axis=0), params[0])
    ...     def simulate(self, params, nobs, rng, start):
    ...         steps = rng.normal(0, np.sqrt(params[0]), (nobs, 1))
    ...         return self.endog[start - 1] + steps.cumsum(axis=0)
    >>> walk = np.random.default_rng(0).normal(0, 2, 500).cumsum()
    >>> results = RandomWalk(walk).fit()
    >>> bool(np.isclose(results.params["variance"], np.mean(np.diff(walk) ** 2), rtol=1e-4))
    True
    """

    param_names: Any
    start_params: Any
    bounds: Any = None
    burn: int = 0
    methods: tuple[str, ...] = ("mle",)
    cov_types: tuple[str, ...] = ("hessian", "robust", "opg")
    results_class: type[DensityResults] = DensityResults
    formula_design: "Formula | None" = None
    # Whether the constructor has `trend=`, which then stands for a formula's intercept.
    has_trend: ClassVar[bool] = False
    _formula_max_endog = None
    _replay: tuple[tuple[Any, ...], dict[str, Any]]
    _given_as: tuple[bool, bool]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        check_keywords(cls.__name__, cls.__init__, kwargs)
        # `clone` replays the subclass's own arguments, which `__init__` here never sees.
        model = super().__new__(cls)
        model._replay = (args, kwargs)
        return model

    def __init__(self, endog: Any, exog: Any = None, *, missing: str = "raise") -> None:
        pending = _pending.get()
        if pending is not None and pending.model_class is type(self):
            self.dataset, self.nobs_fit = pending.dataset, pending.nobs_fit
        else:
            self.dataset = inputs.read_data(endog, exog, missing=missing)
            self.nobs_fit = len(self.dataset)
            self.check_data(self.dataset)
            inputs.check_variation(self.dataset, self.nobs_fit)
        super().__init__(self.dataset.endog, self.dataset.exog, hasconst=False)
        self.endog: Array = self.dataset.endog
        self.exog: Array | None = self.dataset.exog
        self.names = list(self.dataset.names)
        self.nseries = len(self.names)
        self.data.ynames = self.names if self.nseries > 1 else self.names[0]
        self.missing = missing
        self._keep_settings()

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

    # What users call

    @classmethod
    def from_formula(cls, formula: str, data: pd.DataFrame, **kwargs: Any) -> Self:
        """Build the model from a patsy formula such as ``"a + b ~ C(hour)"``.

        The left side lists the series and the right side the regressors. ``0 +`` removes the
        intercept. Other keywords go to the constructor.
        """
        caller = EvalEnvironment.capture(1)
        missing = kwargs.get("missing", "raise")
        endog, exog, design = inputs.read_formula(formula, data, caller, missing)
        if cls.has_trend and not design.intercept and kwargs.setdefault("trend", "n") != "n":
            raise OptionError("The formula removes the intercept, but trend= asks for one.")
        model = cls(endog, **kwargs) if exog is None else cls(endog, exog=exog, **kwargs)
        model.formula_design = design
        return model

    @lists_keywords
    def fit(
        self,
        holdout: Any = 0,
        *,
        scheme: str = "fixed",
        refit_every: int = 1,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        fixed: Mapping[str, float] | None = None,
    ) -> DensityResultsWrapper:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        holdout : int or date
            How many last rows are kept for evaluation, or the date of the first of them.
            With 0 the diagnostics are in sample.
        scheme : {"fixed", "rolling", "recursive"}
            Whether the window stays, moves or grows through the hold-out.
        refit_every : int
            Rows between estimates under the rolling and recursive schemes.
        method : str, optional
            One of the model's `methods`.
        cov_type : str, optional
            One of the model's `cov_types`. Standard errors are computed on first use.
        start_params : array_like or mapping, optional
        fixed : mapping, optional
            Parameters to hold at given values, in the bootstrap too.

        Returns
        -------
        DensityResults
        """
        plan = make_plan(self, holdout, scheme, refit_every, method, cov_type, fixed)
        model = self.on_data(self.dataset, plan.nobs_fit)
        model.check_window(len(model.param_names) - len(plan.fixed))
        start = None if start_params is None else read_params(model, start_params, plan.fixed)
        windows = estimate_windows(model, plan, start)
        report_windows(model, windows)
        return model.results_class(model, plan, windows).wrapped()

    @lists_keywords
    def filter(self, params: Any, holdout: Any = 0) -> DensityResultsWrapper:
        """Results at given parameters. Nothing is estimated, in the bootstrap either.

        Parameters
        ----------
        params : array_like or mapping
            In the order of `param_names`, or labelled with them.
        holdout : int or date
            As in `fit`.
        """
        plan = make_plan(self, holdout, estimated=False)
        model = self.on_data(self.dataset, plan.nobs_fit)
        values = read_params(model, params, plan.fixed)
        model.check_params(values)
        return model.results_class(model, plan, [given_window(model, plan, values)]).wrapped()

    def clone(self, endog: Any, exog: Any = None) -> Self:
        """The same model on other data. By default it replays the constructor's arguments."""
        args, kwargs = self._replay
        signature = list(_parameters(type(self)))
        if signature[1:2] == ["exog"]:
            return type(self)(endog, exog, *args, **kwargs)
        if exog is not None and ("exog" in signature or self._given_as[1]):
            return type(self)(endog, *args, **{**kwargs, "exog": exog})
        return type(self)(endog, *args, **kwargs)

    def loglikeobs(self, params: Any) -> Array:
        """The log predictive density of each row of the estimation window after `burn`."""
        rows = self.predictive_from(np.asarray(params, dtype=float), self.burn)
        if self.nobs_fit < len(self.endog):
            rows = rows[: self.nobs_fit - self.burn]
        return rows.logpdf(self.endog[self.burn : self.nobs_fit])

    def loglike(self, params: Any) -> float:
        """The log-likelihood of the estimation window."""
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: Any) -> Array:
        """The derivatives of `loglikeobs`, (rows, parameters); by default numerical."""
        return derivatives.scores(self, np.asarray(params, dtype=float))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Any) -> Array:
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

    def covariance(self, params: Array, free: Array, method: str, cov_type: str) -> Array:
        """The covariance of the estimates, (parameters, parameters).

        `free` marks those that were not held fixed. The others' rows and columns are zero, as
        are those of any parameter that is treated as known because it is on a bound.
        """
        interior = free & ~np.isin(self.param_names, self.on_bound(params))
        return covariance.likelihood_covariance(self, params, interior, cov_type)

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
        paths = [self.simulate(params, nobs, rng, start) for _ in range(npaths)]
        return np.reshape(np.asarray(paths, dtype=float), (npaths, nobs, self.nseries))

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

    def summary_tables(self, params: Array) -> list[pd.DataFrame]:
        """Further tables for the summary. Their indexes are not shown."""
        return []

    def settings(self) -> dict[str, Any] | None:
        """A built-in model's constructor keywords as JSON types, which `save` stores."""
        return None

    # Windows and draws

    def on_data(self, dataset: Dataset, nobs_fit: int) -> Self:
        """A clone on data that need no checking, whose window is their first `nobs_fit` rows."""
        labelled = self._given_as[0]
        with _already_checked(type(self), dataset, nobs_fit):
            if labelled and self.settings() is None:
                model = self.clone(dataset.endog_frame(), dataset.exog_frame())
            else:
                model = self.clone(dataset.endog, dataset.exog)
        model._given_as, model.formula_design = self._given_as, self.formula_design
        return model

    @classmethod
    def from_checked(cls, dataset: Dataset, nobs_fit: int, settings: Mapping[str, Any]) -> Self:
        """A built-in model from what `save` stored."""
        with _already_checked(cls, dataset, nobs_fit):
            return cls(dataset.endog, dataset.exog, **settings)

    def _keep_settings(self) -> None:
        """Drop the data from the recorded arguments, and note how they were passed."""
        args, kwargs = self._replay
        signature = _parameters(type(self))
        ndata = 2 if signature[1:2] == ("exog",) else 1
        endog = args[0] if args else kwargs.get(signature[0])
        self._given_as = (isinstance(endog, pd.Series | pd.DataFrame), "exog" in kwargs)
        settings = {key: kwargs[key] for key in kwargs if key not in (signature[0], "exog")}
        self._replay = (args[ndata:], settings)


def _parameters(model_class: Any) -> tuple[str, ...]:
    """The names of a constructor's arguments; one that only passes them on has the usual two."""
    return argument_names(model_class.__init__)[0] or ("endog", "exog")
