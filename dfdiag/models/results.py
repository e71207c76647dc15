"""The results of every model."""

import copy
from abc import ABCMeta
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, Unpack, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.iolib.summary import Summary

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Seed
from dfdiag.diagnostics.options import RunKeywords, Tests, takes_run_options
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.diagnostics.run import diagnose
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, NoClosedForm, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.keywords import lists_keywords
from dfdiag.inputs.side import SEASONAL, continued, takes_side
from dfdiag.models import storage
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.plan import Holdout, Plan, make_plan
from dfdiag.models.estimation.schemes import (
    Window,
    estimate_windows,
    given_window,
    predictive_rows,
    report_windows,
)
from dfdiag.models.experiment import ModelExperiment, checked_rows
from dfdiag.models.forecasting import Forecast, last_labels, make_forecast, one_step_means
from dfdiag.models.horizons import DEFAULT_PATHS, at_horizon
from dfdiag.models.improvement.changes import respecify
from dfdiag.models.improvement.outcome import Improvement
from dfdiag.models.improvement.search import improve
from dfdiag.models.risk import RiskMethods
from dfdiag.models.summary import summarize
from dfdiag.models.wald import WaldTests
from dfdiag.transforms.noise import Noise, read_seed
from dfdiag.transforms.sample import Sample

MOST_ROWS_AHEAD = 10**7


class _SeesThroughWrappers(ABCMeta):
    """`fit` returns a statsmodels wrapper, which should pass for the results that it labels."""

    def __instancecheck__(cls, instance: object) -> bool:
        return super().__instancecheck__(
            vars(instance)["_results"]
            if isinstance(instance, LikelihoodResultsWrapper)
            else instance
        )


class DensityResults(RiskMethods, WaldTests, metaclass=_SeesThroughWrappers):
    """A fitted model, its forecasts and their diagnostics.

    It has what statsmodels' likelihood results have (``params``, ``bse``, ``conf_int``,
    ``t_test``, ``wald_test``), labelled with pandas objects. Under a rolling or recursive
    scheme those describe the first window.

    Attributes
    ----------
    converged : bool
        Whether the gradient vanished at the first window's estimates.
    nobs : int
        The rows in the likelihood.

    Examples
    --------
    >>> import dfdiag
    >>> results = dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
    >>> results.nobs, len(results.predictive), results.converged
    (160, 40, True)
    """

    def __init__(self, model: ModelCore, plan: Plan, windows: Sequence[Window]) -> None:
        model.data.xnames = model.data.param_names = list(model.param_names)
        super().__init__(model, windows[0].params.copy())
        self.plan, self.windows = plan, list(windows)
        self.converged, self.cov_type = windows[0].converged, plan.cov_type
        self.nobs = plan.nobs_fit - model.burn
        self.df_model = (len(self.params) - len(plan.fixed)) * plan.estimated
        self.df_resid = self.nobs - self.df_model
        self.kept_summary: Summary | None = None

    def wrapped(self) -> Self:
        """These results with labels on their arrays."""
        return cast(Self, DensityResultsWrapper(self))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood of the estimation window."""
        return self._model.loglike(self.params)

    @property
    def aic(self) -> float:
        """``-2 llf + 2 k``, with k the number of estimated parameters."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """``-2 llf + k log(nobs)``."""
        return float(-2 * self.llf + self.df_model * np.log(self.nobs))

    @cached_property
    def cov_params_default(self) -> Array:
        """The covariance of the estimates; zero for those that are held or on a bound."""
        count = len(self.params)
        inputs.check_memory("The covariance of the estimates", 8 * count**2, "Use bse.")
        return self._spread("covariance") if self.plan.estimated else np.zeros((count, count))

    @cached_property
    def bse(self) -> Array:
        """The standard errors; NaN for parameters that are held or on a bound."""
        variances = np.zeros(len(self.params))
        if "cov_params_default" in vars(self):
            variances = np.diag(self.cov_params_default)
        elif self.plan.estimated:
            try:
                variances = self._spread("variances")
            except NoClosedForm:
                variances = np.diag(self.cov_params_default)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @cached_property
    def predictive(self) -> Distribution:
        """The one-step predictive distributions of the evaluation rows."""
        rows = copy.copy(predictive_rows(self._model, self.windows))
        rows.index = self.model.dataset.index[self.plan.first :]
        return rows

    @cached_property
    def fittedvalues(self) -> pd.DataFrame:
        """The one-step means of the rows in the likelihood."""
        rows = self._model.predictive_from(self.params, self.model.burn)[: self.nobs]
        return one_step_means(self.model, rows, self.model.burn)

    def predict(self, exog: Data | None = None, **keywords: Any) -> pd.DataFrame:
        """The one-step means of the evaluation rows; `forecast` goes beyond the data."""
        if exog is not None or keywords:
            raise OptionError(
                "predict() gives the one-step means of the evaluation rows, and takes no "
                "arguments. For the rows after the data use forecast(horizon, exog=...).mean; "
                "for other data, apply(other, exog=...).predict()."
            )
        return one_step_means(self._model, self.predictive, self.plan.first)

    @property
    def resid(self) -> pd.DataFrame:
        """The outcomes less `fittedvalues`."""
        return self._model.endog[self.model.burn : self.plan.nobs_fit] - self.fittedvalues

    @property
    def params_path(self) -> pd.DataFrame:
        """Each window's parameters, under the label of the first row that they forecast."""
        index = self._model.dataset.index[[window.first for window in self.windows]]
        values = [window.params for window in self.windows]
        return pd.DataFrame(values, index=index, columns=list(self.model.param_names))

    @property
    def in_sample(self) -> bool:
        """Whether evaluation rows were also used for estimation."""
        return self.plan.in_sample

    @property
    def failed_windows(self) -> pd.Index:
        """The rows of `params_path` whose estimation did not converge."""
        return self.params_path.index[[not window.converged for window in self.windows]]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, with intervals at level ``1 - alpha``."""
        if self.kept_summary is not None:
            return self.kept_summary
        return summarize(self, inputs.check_probability("alpha", alpha))

    def sample(self, rng: Seed = None, *, horizon: int = 1, cumulative: bool = False) -> Sample:
        """The evaluation rows and their forecasts, as a test receives them."""
        return self.experiment(horizon=horizon, cumulative=cumulative).observed(
            Noise(read_seed(rng))
        )

    def pit(
        self, kind: str = "rosenblatt", *, rng: Seed = None, **options: Any
    ) -> pd.DataFrame | pd.Series:
        """Probability integral transforms of the evaluation rows.

        Each is uniform and independent over time if the forecasts are right (Rosenblatt 1952;
        Diebold, Gunther and Tay 1998).

        Parameters
        ----------
        kind : str
            ``"rosenblatt"`` (each series given those before it in ``order=``), ``"marginal"``,
            ``"aggregated"``, ``"cs1"``, ``"cs2"``, ``"stacked"``, ``"q"``, ``"mn"``, ``"mn1"``,
            ``"linear"``, ``"portfolios"``, ``"contour"``, ``"function"`` or ``"path"``.
        rng : int or Generator, optional
            Breaks ties, for counts and for ranks among simulated values.
        **options
            Those of the kind; the manual's page on transforms lists them.
        """
        return ndtr(self.quantile_residuals(kind, rng=rng, **options))

    def quantile_residuals(
        self, kind: str = "rosenblatt", *, rng: Seed = None, **options: Any
    ) -> pd.DataFrame | pd.Series:
        """The normal scores of `pit`, which stay finite where a PIT rounds to 0 or 1."""
        return self.sample(rng).labelled_z(kind, **options)

    @takes_run_options
    def density_diagnostics(
        self,
        tests: Tests = None,
        *,
        order: Sequence[Any] | None = None,
        refit: bool = True,
        horizon: int = 1,
        cumulative: bool = False,
        paths: int = DEFAULT_PATHS,
        **options: Unpack[RunKeywords],
    ) -> DiagnosticResults:
        """Test whether the forecast distributions are right.

        Each draw simulates a sample from the fitted model, estimates it as the data were, and
        computes every statistic: ``p = (1 + #{draw >= observed}) / (reps + 1)``.

        Parameters
        ----------
        tests : sequence, optional
            Family names or test objects. By default ``"autocontour"``, ``"gacr"``, ``"q"``,
            ``"scanning"``, ``"revision"``, ``"hong_li"``, ``"moments"`` and ``"stability"``.
        reps : int
            Bootstrap draws. With 0 there are only asymptotic p-values and no verdict.
        lags : int
            The longest lag of the tests of dependence over time.
        levels : array_like, optional
            The autocontours' coverage levels; by default 13 from 0.01 to 0.99.
        weights : array_like or mapping, optional
            A portfolio for the scanning and revision tests, or several as ``{name: weights}``.
        period : float, optional
            The season's length in rows, where the dates do not give it.
        randomisations : int, optional
            How many randomisations of counts' PITs each statistic is averaged over. By default
            8 or 16 where the counts are low enough for the seed to matter, and otherwise 1.
        order : sequence, optional
            The order in which the Rosenblatt transform conditions the series.
        refit : bool
            False tests the fitted values themselves, as though they had been known.
        horizon : int
            Test the forecasts made this many rows ahead.
        cumulative : bool
            Test those of the sum of `horizon` rows instead.
        paths : int
            Simulated paths a forecast, where the model has no formula at that horizon.
        rng : int or Generator, optional
            The same one gives the same numbers for any `n_jobs`.
        n_jobs : int, optional
            Worker processes. By default `joblib.parallel_config` decides, or else every core
            is used for a run that is long enough to repay it.
        progress : bool, optional
            By default a long run shows a bar in a terminal or a notebook.
        checkpoint : path, optional
            Draws are kept there, and a repeated call resumes or extends the run.

        Returns
        -------
        DiagnosticResults
        """
        ahead = self.experiment(refit, order, horizon=horizon, cumulative=cumulative, paths=paths)
        return diagnose(ahead, tests, **options)

    diagnostics = density_diagnostics

    def experiment(
        self,
        refit: bool = True,
        order: Any = None,
        *,
        horizon: int = 1,
        cumulative: bool = False,
        paths: int = DEFAULT_PATHS,
    ) -> ModelExperiment:
        """What the bootstrap needs of these results."""
        inputs.check_choice("refit", refit, (True, False, np.True_, np.False_))
        positions = inputs.read_order(order, self._model.dataset.columns)
        one_step = ModelExperiment(self.model, self.plan, self.windows, bool(refit), positions)
        return at_horizon(one_step, horizon, cumulative, paths)

    @takes_side
    def simulate(
        self, nobs: int, *, rng: Seed = None, exog: Data | None = None, **side: Data
    ) -> pd.DataFrame:
        """`nobs` new rows that continue the data; `exog` holds their regressors."""
        model, params = self._extended(inputs.check_integer("nobs", nobs, 1), exog, side)
        generator = Noise(read_seed(rng)).generator("continuation")
        rows = checked_rows(
            model, model.simulate(params, nobs, generator, len(model.endog) - nobs), nobs
        )
        return pd.DataFrame(rows, index=last_labels(model, nobs), columns=model.dataset.columns)

    @takes_side
    def forecast(
        self,
        horizon: int = 1,
        *,
        exog: Data | None = None,
        paths: int = 2000,
        rng: Seed = None,
        **side: Data,
    ) -> Forecast:
        """Means, covariances and simulated `paths` for the `horizon` rows after the data.

        Under a rolling or recursive scheme it uses the last window's parameters.
        """
        horizon, paths = (
            inputs.check_integer("horizon", horizon, 1),
            inputs.check_integer("paths", paths, 2),
        )
        needed = 32 * horizon * self.model.nseries * (paths + self.model.nseries)
        what = f"horizon={horizon:,} with paths={paths:,}"
        inputs.check_memory(what, needed, "Use fewer paths or a shorter horizon.")
        model, params = self._extended(horizon, exog, side)
        generator = Noise(read_seed(rng)).generator("forecast")
        return make_forecast(model, params, horizon, paths, generator)

    @takes_side
    def append(self, new: Data, *, exog: Data | None = None, **side: Data) -> "DensityResults":
        """Results with `new` rows added to the evaluation; earlier PITs stay as they are.

        Under the fixed scheme nothing is estimated. The other schemes carry on.
        """
        endog, exog = self._model.new_rows(new, exog)
        missing = self.model.missing
        dataset = self._further(
            exog, side, lambda old, x: inputs.append_rows(old, endog, x, missing)
        )
        model = self._checked_model(dataset, self.plan.nobs_fit)
        windows = estimate_windows(model, self.plan, None, self.windows)
        if not all(window.converged for window in windows[len(self.windows) :]):
            report_windows(model, windows)
        return type(self)(model, self.plan, windows).wrapped()

    @takes_side
    def apply(
        self, other: Data, *, exog: Data | None = None, holdout: Holdout = 0, **side: Data
    ) -> "DensityResults":
        """Results for `other` data at these parameters, as from `DensityModel.filter`."""
        endog, exog = self._model.new_rows(other, exog)
        missing = self.model.missing
        dataset = self._further(exog, side, lambda old, x: inputs.read_like(old, endog, x, missing))
        plan = make_plan(self._checked_model(dataset, len(dataset)), holdout, estimated=False)
        model = self.model.on_data(dataset, plan.nobs_fit)
        return type(self)(model, plan, [given_window(model, plan, self.params)]).wrapped()

    def respecify(self, **changes: Any) -> "DensityResults":
        """Fit the same data and hold-out with these settings changed, and all others kept.

        Parameters
        ----------
        **changes
            Keywords of the model's constructor or of `fit`, such as a finding's
            ``remedy.changes``. A `VARModel` given ``vol=`` becomes a `DCCModel` with its lags.

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
        >>> results.respecify(dist="t").model.title()
        'VAR(2), t errors'
        """
        return respecify(self._model, self.plan, changes)

    @lists_keywords
    def improve(
        self,
        *,
        hold: Collection[str] = (),
        candidates: Mapping[str, Sequence[Any]] | None = None,
        max_steps: int = 20,
        period: float | None = None,
        progress: bool | None = None,
    ) -> Improvement:
        r"""Search for a better model in the estimation window, which leaves the hold-out unused.

        Each step fits every model one change away, and takes the one with the lowest
        :math:`\mathrm{BIC} = -2 \log L + k \log n` (Schwarz 1978) if it gains at least 6. Then
        empirical innovations and rolling refits, which BIC cannot judge, are taken if they
        forecast the window's last quarter better by two standard errors of the log score.

        Parameters
        ----------
        hold : collection of str
            Settings to leave as they are, such as ``["lags", "scheme"]``.
        candidates : mapping, optional
            For a setting, the only values to try: ``{"vol": ["gjr", "egarch"]}``.
        max_steps : int
        period : float, optional
            The season's length in rows, where the dates do not give it.
        progress : bool, optional
            By default a long search shows a bar in a terminal or a notebook.

        Returns
        -------
        Improvement

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=40)
        >>> results.improve(candidates={"dist": ["t"]}, hold=["vol", "copula"]).changes
        {'dist': 't'}
        """
        model, limits = self._model, {} if candidates is None else candidates
        return improve(self.wrapped(), model, hold, limits, max_steps, period, progress)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the data, the settings and the estimates to a file that `dfdiag.load` reads.

        With `remove_data` the file holds only what the method of that name keeps.
        """
        if remove_data or self.model.endog is None:
            storage.save_estimates(self, fname)
        else:
            storage.save(self.model, self.plan, self.windows, fname)

    @classmethod
    def load(cls, fname: Any) -> "DensityResults":
        """Like `dfdiag.load`, but as in statsmodels it reads pickles: trust the file."""
        return storage.load(fname, allow_pickle=True)

    def remove_data(self) -> None:
        """Drop the data, keeping the estimates, their covariance, `llf` and the summary."""
        self.__dict__ = storage.from_estimates(*storage.estimates_of(self)).__dict__

    @property
    def _model(self) -> ModelCore:
        """The model, for whatever needs its data."""
        if self.model.endog is None:
            raise DataError("remove_data() dropped the data that this needs.")
        return self.model

    def _spread(self, method: str) -> Array:
        """The model's `covariance` or `variances` on the first window."""
        plan = self.plan
        window = self._model.on_data(self.model.dataset.rows(0, plan.nobs_fit), plan.nobs_fit)
        free = ~np.isin(window.param_names, list(plan.fixed))
        return getattr(window, method)(self.params, free, plan.method, plan.cov_type)

    def _further(
        self, exog: Any, side: Mapping[str, Data], read: Callable[[Dataset, Any], Dataset]
    ) -> Dataset:
        return self._model._completed(continued(self._model.dataset, exog, side, read))

    def _checked_model(self, dataset: Dataset, nobs_fit: int) -> ModelCore:
        self.model.check_data(dataset)
        return self.model.on_data(dataset, nobs_fit)

    def _extended(
        self, horizon: int, exog: Any, side: Mapping[str, Data]
    ) -> tuple[ModelCore, Array]:
        """The last window's model with placeholder rows after the data, and its parameters."""
        window = self.windows[-1]
        inputs.check_count(
            "number of rows", horizon, 400 * (self.model.nseries + 1), MOST_ROWS_AHEAD
        )
        exog = self._model.new_rows(None, exog, horizon)[1]
        dated = SEASONAL in self.model.dataset.side
        future = self._further(
            exog, side, lambda old, x: inputs.future_rows(old, horizon, x, dated)
        )
        model = self.model.on_data(
            future.rows(window.start, len(future)), window.stop - window.start
        )
        return model, window.params


class DensityResultsWrapper(LikelihoodResultsWrapper):
    """Labels the arrays of `DensityResults` with the parameters' names."""

    _wrap_attrs = dict.fromkeys(("params", "bse", "tvalues", "pvalues"), "columns")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file that `dfdiag.load` reads."""
        self._results.save(fname, remove_data)

    load = DensityResults.load

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__} of {type(self._results.model).__name__}>"

    def _repr_html_(self) -> str:
        return self._results.summary().as_html()


populate_wrapper(DensityResultsWrapper, DensityResults)
