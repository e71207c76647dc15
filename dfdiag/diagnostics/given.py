"""Forecasts made elsewhere as the bootstrap sees them: there is nothing to refit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Description
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.exceptions import DataError
from dfdiag.inputs import Dataset
from dfdiag.report.text import list_names, span_of_rows
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

ASSUMPTIONS = (
    "The forecasts are taken as given: estimation error is not accounted for. They must be "
    "one-step forecasts; overlapping multi-step ones are rejected even when they are right."
)


@dataclass(frozen=True, eq=False)
class GivenForecasts:
    """Draws new outcomes from the same forecasts."""

    dataset: Dataset
    predictive: Distribution
    title: str
    order: tuple[int, ...] | None = None
    notes: Sequence[str] = ()

    def observed(self, noise: Noise | None = None) -> Sample:
        return self._sample(self.dataset.endog, self.predictive, noise or Noise(0))

    def draw(self, noise: Noise) -> Sample:
        rng = noise.generator("simulation")
        return self._sample(*self.predictive.null_draw(self.dataset.endog, rng), noise)

    def estimation_effect(self, statistic: Callable[[Sample], Array], seed: int) -> Array:
        return np.zeros((len(statistic(self.observed(Noise(seed)))), 0))

    def description(self) -> Description:
        facts = {
            "Model": self.title,
            "Series": list_names(self.dataset.names),
            "Sample": span_of_rows(self.dataset.index),
            "Scheme": "forecasts given, nothing estimated",
        }
        notes = [*self.dataset.notes, *self.notes, ASSUMPTIONS]
        return Description(facts, "samples drawn from the forecasts", notes)

    def model_summary(self) -> None:
        return None

    def identity(self) -> list[Array]:
        return [self.dataset.endog, self.observed().z("marginal"), np.array(self.order or ())]

    def _sample(self, outcomes: Array, predictive: Distribution, noise: Noise) -> Sample:
        data = self.dataset
        return Sample(
            outcomes, predictive, data.index, data.columns, data.names, noise, 0, self.order
        )


def read_forecasts(
    outcomes: Any, predictive: Any, order: Any = None, missing: str = "raise"
) -> GivenForecasts:
    """Check outcomes and forecasts, and keep them row by row together."""
    forecasts = as_distribution(predictive)
    nobs, labels = len(outcomes), getattr(outcomes, "index", None)
    if len(forecasts) not in (1, nobs):
        raise DataError(
            f"There are {nobs} outcomes but {len(forecasts)} forecasts. Give one forecast for "
            "each outcome, on the same index."
        )
    labelled = isinstance(labels, pd.Index) and forecasts.index is not None
    if labelled and len(forecasts) == nobs and not forecasts.index.equals(labels):  # type: ignore[union-attr]
        raise DataError(
            "The outcomes and the forecasts are on different indexes. Label each forecast with "
            "the date that it is for, not the date on which it was made."
        )
    # The rows' positions ride along, so that the forecasts follow any trimming or sorting.
    # The fraction keeps them from being taken for a lag of the outcomes.
    dataset = inputs.read_data(outcomes, np.arange(nobs) + 1 / np.pi, missing=missing)
    rows = np.asarray(dataset.exog).ravel().astype(int)
    _check_series(dataset, forecasts)
    kind = type(forecasts).__name__
    title = f"{getattr(getattr(forecasts, 'family', None), 'name', kind)} forecasts"
    return GivenForecasts(
        replace(dataset, exog=None, exog_names=()),
        forecasts[rows if len(forecasts) > 1 else np.zeros_like(rows)],
        title,
        inputs.read_order(order, dataset.columns),
    )


def _check_series(dataset: Dataset, forecasts: Distribution) -> None:
    if forecasts.nseries != len(dataset.names):
        raise DataError(
            f"The outcomes have {len(dataset.names)} series ({list_names(dataset.names)}) but the "
            f"forecasts {forecasts.nseries}."
        )
    columns = forecasts.columns
    same_names = columns is not None and set(columns) == set(dataset.columns)
    if same_names and not dataset.columns.equals(columns):
        raise DataError(
            "The outcomes and the forecasts have their columns in different orders. Reorder the "
            "outcomes to match."
        )
