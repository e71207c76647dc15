"""The part of a model's results that corrects its forecasts."""

from dataclasses import replace

from dfdiag.arrays import Data
from dfdiag.diagnostics.outside.pairs import Pairs
from dfdiag.distributions import Distribution
from dfdiag.inputs import Dataset
from dfdiag.inputs.regressors import read_known_ahead
from dfdiag.models.results.estimates import Estimates
from dfdiag.models.results.experiment import ModelExperiment
from dfdiag.models.results.horizons import DEFAULT_PATHS, at_horizon
from dfdiag.postprocessing.method import Evaluated
from dfdiag.postprocessing.recalibration import Recalibration
from dfdiag.postprocessing.results import Postprocessed

IN_SAMPLE = "The model was estimated on these same rows. For a fair gain, fit with holdout=."


class Recalibrating(Estimates, Evaluated):
    """The recalibration of a fitted model's forecasts."""

    def recalibrate(
        self, *, horizon: int = 1, period: float | None = None, exog: Data | None = None
    ) -> Postprocessed:
        """Correct the forecasts by what their past errors show, as `dfdiag.recalibrate` does.

        One step ahead it learns along the estimation window too. It reports on the evaluated rows.

        Parameters
        ----------
        horizon : int
            Correct the forecasts made this many rows ahead.
        period : float, optional
            The season's length in rows, where the dates do not give it.
        exog : array_like, optional
            Regressors of the correction, on all the rows of the model's data.

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.macro(), lags=2).fit(holdout=40)
        >>> results.recalibrate().apply(results.forecast(1))
        <Recalibrated: 1 rows, 3 series>
        """
        method, model = Recalibration.start(horizon, None, period), self._model
        values, method.settings["exog"] = read_known_ahead(exog, model.dataset.index, None, None)
        evaluated, window = self._pairs(horizon), self.windows[0]
        if horizon == 1 and window.first > model.burn:
            earlier = window.model(model).predictive_from(window.params, model.burn)
            rows = earlier[: window.first - model.burn]
            method.learn_pairs(self._paired(rows, window.first), values[model.burn : window.first])
            method.restart_guard()
        stretch, trace = method.learn_pairs(evaluated, values[-len(evaluated.data) :])
        method.settings["notes"] = [IN_SAMPLE] * self.in_sample
        return Postprocessed(method, [stretch], [trace])

    def _pairs(self, horizon: int) -> Pairs:
        one_step = ModelExperiment(self._model, self.plan, self.windows)
        sample = at_horizon(one_step, horizon, False, DEFAULT_PATHS).observed()
        return self._paired(sample.predictive, len(self._model.dataset))

    def _paired(self, forecasts: Distribution, stop: int) -> Pairs:
        """The forecasts of the rows that end before `stop`, with their outcomes."""
        data: Dataset = self._model.dataset.rows(stop - len(forecasts), stop)
        return Pairs(replace(data, notes=()), forecasts, self._model.title())
