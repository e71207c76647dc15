"""The part of a model's results that describes its fit."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, NoClosedForm, OptionError
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.covariance import unidentified
from dfdiag.models.estimation.idle import first_estimand
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.estimation.schemes import (
    Forecaster,
    Window,
)
from dfdiag.models.results.forecasting import one_step_means
from dfdiag.models.results.summary import summarize
from dfdiag.models.results.wald import WaldTests


class Estimates(WaldTests):
    """The parameters, their errors and the one-step forecasts that they give."""

    def __init__(self, model: ModelCore, plan: Plan, windows: Sequence[Window]) -> None:
        model.data.xnames = model.data.param_names = list(model.param_names)
        super().__init__(model, windows[0].params.copy())
        self.plan, self.windows = plan, list(windows)
        self.converged, self.cov_type = windows[0].converged, plan.cov_type
        self.nobs = plan.nobs_fit - plan.start - model.burn
        self.df_model = (len(self.params) - len({*plan.fixed, *self._idle})) * plan.estimated
        self.df_resid = self.nobs - self.df_model
        self.kept_summary: Summary | None = None

    def wrapped(self) -> Self:
        """These results with labels on their arrays."""
        raise NotImplementedError

    @cached_property
    def llf(self) -> float:
        """The log-likelihood of the estimation window; NaN if the forecasts have no density."""
        try:
            return self._first.loglike(self.params)
        except NoClosedForm:
            return np.nan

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
        return self._spread(diagonal=False) if self.plan.estimated else np.zeros((count, count))

    @cached_property
    def bse(self) -> Array:
        """The standard errors; NaN for parameters that are held or on a bound, or with no `llf`."""
        variances = np.zeros(len(self.params))
        if "cov_params_default" in vars(self):
            variances = np.diag(self.cov_params_default)
        elif self.plan.estimated:
            try:
                variances = self._spread(diagonal=True)
            except NoClosedForm:
                with suppress(NoClosedForm):
                    variances = np.diag(self.cov_params_default)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @cached_property
    def predictive(self) -> Distribution:
        """The one-step predictive distributions of the evaluation rows."""
        rows = copy.copy(Forecaster(self._model, self.windows).predictive())
        rows.index = self.model.dataset.index[self.plan.first :]
        return rows

    @cached_property
    def fittedvalues(self) -> pd.DataFrame:
        """The one-step means of the rows in the likelihood."""
        model = self._first
        rows = model.predictive_from(self.params, model.burn)[: self.nobs]
        return one_step_means(model, rows, model.burn)

    def predict(self, exog: Data | None = None, **keywords: object) -> pd.DataFrame:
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
        return self._first.endog[self.model.burn :][: self.nobs] - self.fittedvalues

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

    @property
    def _model(self) -> ModelCore:
        """The model, for whatever needs its data."""
        if self.model.endog is None:
            raise DataError("remove_data() dropped the data that this needs.")
        return self.model

    @property
    def _first(self) -> ModelCore:
        """The model as the first window sees it."""
        start, stop = self.plan.start, self.plan.nobs_fit
        return (
            self._model.on_data(self.model.dataset.rows(start, stop), stop - start)
            if start
            else self._model
        )

    @property
    def _idle(self) -> list[str]:
        """The parameters that the first window holds at zero."""
        if self.plan.scheme == "fixed" or not self.model.is_its_spec():
            return []
        return [self.model.param_names[at] for at in first_estimand(self.model, self.plan).idle]

    def _spread(self, diagonal: bool) -> Array:
        """The model's `covariance` or `variances` on the first window."""
        plan, first = self.plan, first_estimand(self._model, self.plan)
        params, free = first.narrowed(self.params), ~np.isin(first.model.param_names, [*plan.fixed])
        spread = first.model.variances if diagonal else first.model.covariance
        try:
            with np.errstate(all="ignore"):
                return first.widened(spread(params, free, plan.method, plan.cov_type))
        except np.linalg.LinAlgError:
            return unidentified(self.params.shape * (1 if diagonal else 2))
