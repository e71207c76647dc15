"""The results of a count model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.stats.diagnostic import acorr_ljungbox

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Seed
from dfdiag.distributions.copulas import Copula
from dfdiag.inputs.side import takes_side
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.estimation.schemes import Window
from dfdiag.models.results.density import DensityResults
from dfdiag.models.results.forecasting import Forecast
from dfdiag.report.text import format_pvalue

LJUNG_BOX_LAGS = (10, 20)


class CountResults(DensityResults):
    """A fitted `CountCopulaModel`: `DensityResults`, with what is particular to counts.

    Examples
    --------
    >>> import dfdiag
    >>> results = dfdiag.CountCopulaModel(dfdiag.datasets.trading_volume()[-500:]).fit()
    >>> results.resid_pearson.shape, results.pit_histogram(bins=5).shape
    ((499, 2), (5, 2))
    """

    def __init__(self, model: Any, plan: Plan, windows: Sequence[Window]) -> None:
        super().__init__(model, plan, windows)
        names = model.dependence.param_names
        if plan.estimated and any(names[at] not in plan.fixed for at in model.dependence.weights):
            # The weights add to one.
            self.df_model, self.df_resid = self.df_model - 1, self.df_resid + 1

    @property
    def copula(self) -> Copula:
        """The fitted copula."""
        model: Any = self._model
        return model.copula_at(self.params)

    @property
    def resid_pearson(self) -> pd.DataFrame:
        """The residuals over their predictive standard deviations."""
        model: Any = self._first
        labels = self.fittedvalues
        return pd.DataFrame(model.pearson_residuals(self.params), labels.index, labels.columns)

    def pit_histogram(
        self, bins: int = 10, kind: Literal["marginal", "rosenblatt"] = "marginal"
    ) -> pd.DataFrame:
        """The non-randomised PIT histogram of Czado, Gneiting and Held (2009).

        Each outcome is spread evenly over its step of the distribution function. That is the
        mean of the randomised PITs' histogram, without their noise.

        Parameters
        ----------
        bins : int
        kind : {"marginal", "rosenblatt"}
            Each series alone, or given those before it.

        Returns
        -------
        DataFrame, (bins, series)
            Densities, which are near 1 if the forecasts are right.
        """
        edges = np.linspace(0, 1, inputs.check_integer("bins", bins, 1) + 1)
        inputs.check_choice("kind", kind, ("marginal", "rosenblatt"))
        y, transform = self._model.endog[self.plan.first :], getattr(self.predictive, kind)
        start, end = (ndtr(transform(y, np.full(y.shape, share))) for share in (0.0, 1.0))
        width = np.maximum(end - start, 1e-300)
        below = [np.clip((edge - start) / width, 0, 1).mean(axis=0) for edge in edges[1:-1]]
        shares = np.diff([np.zeros(y.shape[1]), *below, np.ones(y.shape[1])], axis=0)
        index = pd.IntervalIndex.from_breaks(edges.round(12), name="PIT")
        return pd.DataFrame(bins * shares, index=index, columns=self._model.dataset.columns)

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

        The means are exact under the identity link, and for the first row under the log link.
        """
        forecast = super().forecast(horizon, exog=exog, paths=paths, rng=rng, **side)
        model: Any
        model, params = self._extended(horizon, exog, side)
        exact = model.forecast_means(params, horizon, len(model.endog) - horizon)
        mean = forecast.mean.copy()
        mean.iloc[: len(exact)] = exact
        return replace(forecast, mean=mean)


def residual_table(residuals: Array, names: Sequence[str]) -> pd.DataFrame:
    """The mean, standard deviation and Ljung-Box statistics of each series' residuals."""
    columns: dict[str, Any] = {
        "Pearson residuals": list(names),
        "mean": [f"{mean:.3f}" for mean in residuals.mean(axis=0)],
        "std dev": [f"{sd:.3f}" for sd in residuals.std(axis=0)],
    }
    for lag in (lag for lag in LJUNG_BOX_LAGS if lag < len(residuals)):
        tests = [acorr_ljungbox(series, lags=[lag]).iloc[0] for series in residuals.T]
        columns[f"Ljung-Box({lag})"] = [f"{test.lb_stat:.2f}" for test in tests]
        columns[f"p({lag})"] = [format_pvalue(test.lb_pvalue) for test in tests]
    return pd.DataFrame(columns)
