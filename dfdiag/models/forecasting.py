"""Point forecasts, and forecasts several rows beyond the data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm
from dfdiag.transforms.noise import Noise

if TYPE_CHECKING:
    from dfdiag.models.base import DensityModel


@dataclass(frozen=True, eq=False)
class Forecast:
    """The distribution of the next rows.

    Attributes
    ----------
    mean : DataFrame, (horizon, series)
    cov : ndarray, (horizon, series, series)
        The covariance of each row given the data, not that of one step.
    paths : ndarray, (paths, horizon, series)
        Simulated continuations. Multi-step quantiles come from these, since the distribution
        several rows ahead is seldom of the one-step family.

    Examples
    --------
    >>> import dfdiag
    >>> forecast = dfdiag.VARModel(dfdiag.datasets.macro()).fit().forecast(4, rng=0)
    >>> forecast.mean.shape, forecast.quantile(0.05).shape
    ((4, 3), (4, 3))
    """

    mean: pd.DataFrame
    cov: Array
    paths: Array

    @property
    def variance(self) -> pd.DataFrame:
        """The diagonals of `cov`, labelled like `mean`."""
        return self._labelled(np.einsum("tii->ti", self.cov))

    def quantile(
        self, probability: float, weights: Any = None, cumulative: bool = False
    ) -> pd.DataFrame | pd.Series:
        """A quantile of each row, from the simulated paths.

        Parameters
        ----------
        probability : float
        weights : array_like or mapping, optional
            A portfolio; by default each series is taken alone.
        cumulative : bool
            Whether to take the sum up to each row, as for a ten-day value at risk.
        """
        inputs.check_probability("probability", probability)
        paths = self.paths
        if weights is not None:
            rows = inputs.read_weights(weights, self.mean.columns, self.mean.index)
            paths = (paths * rows).sum(axis=2)
        values = np.quantile(paths.cumsum(axis=1) if cumulative else paths, probability, axis=0)
        return self._labelled(values) if weights is None else pd.Series(values, self.mean.index)

    def _labelled(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.mean.index, columns=self.mean.columns)

    def __repr__(self) -> str:
        return f"Forecast from {len(self.paths)} paths, with the means\n{self.mean}"


def make_forecast(
    model: "DensityModel", params: Array, horizon: int, npaths: int, rng: np.random.Generator
) -> Forecast:
    """The forecast of the last `horizon` rows of `model`, which are placeholders."""
    start = len(model.endog) - horizon
    paths = model.simulate_paths(params, horizon, npaths, rng, start)
    try:
        mean, cov = model.forecast_moments(params, horizon, start)
    except NoClosedForm:
        mean = paths.mean(axis=0)
        cov = np.einsum("pti,ptj->tij", paths - mean, paths - mean) / (npaths - 1)
    frame = pd.DataFrame(mean, index=last_labels(model, horizon), columns=model.dataset.columns)
    return Forecast(frame, cov, paths)


def one_step_means(model: "DensityModel", rows: Distribution, first: int) -> pd.DataFrame:
    """The means of `rows`, the forecasts from row `first` on; simulated if they have no formula."""
    try:
        means = np.array(rows.means())
    except NoClosedForm:
        means = rows.sample(999, Noise(0).generator("means")).mean(axis=1)
    index = model.dataset.index[first : first + len(rows)]
    return pd.DataFrame(means, index=index, columns=model.dataset.columns)


def last_labels(model: "DensityModel", count: int) -> pd.Index:
    """The labels of the last rows: dates where the calendar continues, and otherwise steps."""
    labels = model.dataset.index[-count:]
    return labels.infer_objects().rename("step") if labels.dtype == object else labels
