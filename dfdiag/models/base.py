"""The base class of every model."""

import copy
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any, Self

import pandas as pd
from patsy import EvalEnvironment

from dfdiag import inputs
from dfdiag.arrays import Data
from dfdiag.exceptions import OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.keywords import argument_names, check_keywords, lists_keywords
from dfdiag.models.core import ModelCore, Recipe
from dfdiag.models.estimation.idle import check_first_window
from dfdiag.models.estimation.optimize import Estimate
from dfdiag.models.estimation.plan import Holdout, Params, Scheme, make_plan, read_params
from dfdiag.models.estimation.schemes import estimate_windows, given_window, report_windows
from dfdiag.models.results.density import DensityResults

__all__ = ["DensityModel", "Estimate"]

# A user's own constructor can only be replayed. This carries checked data through it.
_pending: ContextVar[tuple[type, Dataset, int] | None] = ContextVar("pending", default=None)


class DensityModel(ModelCore):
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

    results_class: type[DensityResults] = DensityResults
    _replay: tuple[tuple[Any, ...], dict[str, Any]]
    _given_as = (False, False)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        check_keywords(cls.__name__, cls.__init__, kwargs)
        # `clone` replays the subclass's own arguments, which `__init__` here never sees.
        model = super().__new__(cls)
        model._replay = (args, kwargs)
        return model

    def __init__(self, endog: Data, exog: Data | None = None, *, missing: str = "raise") -> None:
        self.missing = missing
        pending = _pending.get()
        if pending is not None and pending[0] is type(self):
            self._attach(*pending[1:])
        else:
            dataset = self._read(endog, exog)
            self.dataset, self.nobs_fit = dataset, len(dataset)
            self.check_data(dataset)
            inputs.check_variation(dataset, len(dataset))
            self._attach(dataset, len(dataset))
        self._keep_arguments()
        self.initialize()

    @classmethod
    def from_formula(
        cls, formula: str, data: pd.DataFrame, subset: Any = None, **kwargs: Any
    ) -> Self:
        """Build the model from a patsy formula such as ``"a + b ~ C(hour)"``.

        The left side lists the series and the right side the regressors. ``0 +`` removes the
        intercept. `subset` chooses rows, as ``data.loc[subset]`` does. Other keywords go to the
        constructor.
        """
        data = data if subset is None else data.loc[subset]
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
        holdout: Holdout = 0,
        *,
        scheme: Scheme = "fixed",
        refit_every: int = 1,
        window: int | None = None,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Params | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> DensityResults:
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
        window : int, optional
            The length of a rolling window; by default all the rows before the hold-out. Without
            a `holdout`, every row after the first window is evaluated.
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
        plan = make_plan(self, holdout, scheme, refit_every, method, cov_type, fixed, True, window)
        model = self.on_data(self.dataset, plan.nobs_fit)
        check_first_window(model, plan)
        start = None if start_params is None else read_params(model, start_params, plan.fixed)
        windows = estimate_windows(model, plan, start)
        report_windows(model, windows)
        return model.results_class(model, plan, windows).wrapped()

    @lists_keywords
    def filter(self, params: Params, holdout: Holdout = 0) -> DensityResults:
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

    def clone(self, endog: Data, exog: Data | None = None) -> Self:
        """The same model on other data. By default it replays the constructor's arguments."""
        args, kwargs = self._replay
        signature = list(_parameters(type(self)))
        if signature[1:2] == ["exog"]:
            return type(self)(endog, exog, *args, **kwargs)
        if exog is not None and ("exog" in signature or self._given_as[1]):
            return type(self)(endog, *args, **{**kwargs, "exog": exog})
        return type(self)(endog, *args, **kwargs)

    def on_data(self, dataset: Dataset, nobs_fit: int, recipe: Recipe | None = None) -> Self:
        """The model on other data, by replaying its constructor."""
        if recipe is not None:
            draft = copy.copy(self)
            draft._replay = ((), dict(recipe.keywords))
            return DensityModel.on_data(draft, dataset, nobs_fit)
        token = _pending.set((type(self), dataset, nobs_fit))
        try:
            if self._wants_labels():
                model = self.clone(dataset.endog_frame(), dataset.exog_frame())
            else:
                model = self.clone(dataset.endog, dataset.exog)
        finally:
            _pending.reset(token)
        model._given_as, model.formula_design = self._given_as, self.formula_design
        return model

    @classmethod
    def from_checked(cls, dataset: Dataset, nobs_fit: int, settings: Mapping[str, Any]) -> Self:
        """A model from what `save` stored."""
        token = _pending.set((cls, dataset, nobs_fit))
        try:
            return cls(dataset.endog, dataset.exog, **settings)
        finally:
            _pending.reset(token)

    def keywords(self) -> dict[str, Any]:
        """The constructor's keywords that this model was given, apart from its data."""
        args, kwargs = self._replay
        names = [name for name in _parameters(type(self))[1:] if name != "exog"]
        return {**dict(zip(names, args, strict=False)), **kwargs}

    def changeable(self) -> Sequence[str]:
        """The constructor's keywords that `respecify` can give."""
        return _parameters(type(self))[1:]

    def _read(self, endog: Data, exog: Data | None) -> Dataset:
        return inputs.read_data(endog, exog, missing=self.missing)

    def _wants_labels(self) -> bool:
        return self._given_as[0] and self.settings() is None

    def _keep_arguments(self) -> None:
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
