"""The part of a model's results that goes on to further rows."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Seed
from dfdiag.inputs import Dataset
from dfdiag.inputs.options import read_seed
from dfdiag.inputs.side import continued, takes_side, with_future
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.plan import Holdout, make_plan
from dfdiag.models.estimation.schemes import (
    estimate_windows,
    given_window,
    report_windows,
)
from dfdiag.models.results.estimates import Estimates
from dfdiag.models.results.experiment import checked_rows
from dfdiag.models.results.forecasting import Forecast, last_labels, make_forecast
from dfdiag.transforms.noise import Noise

MOST_ROWS_AHEAD = 10**7


class Continuation(Estimates):
    """Simulations and forecasts after the data, and results for new data."""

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
    def append(self, new: Data, *, exog: Data | None = None, **side: Data) -> Self:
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
    ) -> Self:
        """Results for `other` data at these parameters, as from `DensityModel.filter`."""
        endog, exog = self._model.new_rows(other, exog)
        missing = self.model.missing
        dataset = self._further(exog, side, lambda old, x: inputs.read_like(old, endog, x, missing))
        plan = make_plan(self._checked_model(dataset, len(dataset)), holdout, estimated=False)
        model = self.model.on_data(dataset, plan.nobs_fit)
        return type(self)(model, plan, [given_window(model, plan, self.params)]).wrapped()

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
        future = self._model._completed(with_future(self._model.dataset, horizon, exog, side))
        model = self.model.on_data(
            future.rows(window.start, len(future)), window.stop - window.start
        )
        return model, window.params
