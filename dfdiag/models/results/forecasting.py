"""Point forecasts, and forecasts several rows beyond the data."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution, Ensemble
from dfdiag.exceptions import NoClosedForm, OptionError
from dfdiag.models.core import ModelCore
from dfdiag.postprocessing.method import Upcoming
from dfdiag.report.canvas import WIDE_SIZE, plain, render
from dfdiag.report.horizon import draw_forecast
from dfdiag.transforms.noise import Noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 6


@dataclass(frozen=True, eq=False)
class Forecast(Upcoming):
    """The distribution of the next rows.

    Attributes
    ----------
    mean : DataFrame, (horizon, series)
    cov : ndarray, (horizon, series, series)
        The covariance of each row given the data, not that of one step.
    paths : ndarray, (paths, horizon, series)
        Simulated continuations. Whatever has no closed form comes from these.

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
    # The distribution of a row some steps ahead, or of the sum up to it; it raises NoClosedForm.
    _exact: Callable[[int, bool], Distribution] | None = field(default=None, repr=False)
    _history: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def variance(self) -> pd.DataFrame:
        """The diagonals of `cov`, labelled like `mean`."""
        return self._labelled(np.einsum("tii->ti", self.cov))

    def quantile(
        self,
        probability: float,
        weights: Data | Mapping[Any, float] | None = None,
        cumulative: bool = False,
    ) -> pd.DataFrame | pd.Series:
        """A quantile of each row.

        It is exact one row ahead, and further ahead for a Gaussian VAR, wherever the series or
        the portfolio has a formula. The others come from the simulated paths.

        Parameters
        ----------
        probability : float
        weights : array_like or mapping, optional
            A portfolio; by default each series is taken alone.
        cumulative : bool
            Whether to take the sum up to each row, as for a ten-day value at risk.
        """
        inputs.check_probability("probability", probability)
        if weights is not None:
            rows = inputs.read_weights(weights, self.mean.columns, self.mean.index)
            values = self._quantiles(probability, rows[:, None], cumulative)
            return pd.Series(values[:, 0], self.mean.index)
        each = np.broadcast_to(np.eye(self.mean.shape[1]), self.cov.shape)
        return self._labelled(self._quantiles(probability, each, cumulative))

    def plot(
        self,
        series: Hashable | list[Hashable] | None = None,
        *,
        coverages: Sequence[float] = (0.5, 0.8, 0.95),
        history: int | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """A fan chart: the last outcomes, then the median and central intervals of each row.

        Parameters
        ----------
        series : label or list of labels, optional
            A panel for each; by default the first six.
        coverages : sequence of float
        history : int, optional
            How many outcomes to show; by default three times the horizon, and at least 20.
        ax, fig : optional
            Axes, one a series, or a figure to draw in.

        Examples
        --------
        >>> import dfdiag
        >>> forecast = dfdiag.VARModel(dfdiag.datasets.macro()).fit().forecast(8, rng=0)
        >>> len(forecast.plot("gdp").axes)
        1
        """
        columns, horizon = list(self.mean.columns), len(self.mean)
        chosen = columns[:MOST_PANELS] if series is None else series
        chosen = chosen if isinstance(chosen, list) else [chosen]
        if unknown := [name for name in chosen if name not in columns]:
            raise OptionError(f"There is no series {unknown[0]!r}. Choose from {columns}.")
        rows = max(3 * horizon, 20) if history is None else history
        past = self._history.iloc[-inputs.check_integer("history", rows, 1) :]
        index = past.index.append(self.mean.index)
        if self.mean.index.name == "step":  # The calendar does not go on.
            index = pd.RangeIndex(1 - len(past), horizon + 1)
        shares = [inputs.check_probability("coverages", c) for c in np.atleast_1d(coverages)]
        ends = {c: [self.quantile((1 + side * c) / 2) for side in (-1, 1)] for c in shares}
        median = self.quantile(0.5)

        def panel(at: int, ax: "Axes") -> None:
            def own(frame: pd.DataFrame) -> Array:
                return frame.to_numpy()[:, at]

            intervals = {share: (own(low), own(high)) for share, (low, high) in ends.items()}
            title = f"Forecast of {plain(columns[at])}"
            draw_forecast(ax, index, own(past), intervals, own(median), title)
            ax.set_xlabel("rows ahead" * (self.mean.index.name == "step"))

        panels = [partial(panel, columns.index(name)) for name in chosen]
        return render(panels, ax, fig, WIDE_SIZE, stacked=True)

    def _distribution(self, horizon: int, members: int | None = None) -> Distribution:
        if len(self.mean) != horizon:
            raise OptionError(
                f"What was learnt is for forecast({horizon}), not forecast({len(self.mean)}). For "
                f"that one's last row, use results.recalibrate(horizon={len(self.mean)})."
            )
        row: Distribution = Ensemble.unchecked(self.paths[None, :members, -1])
        with suppress(NoClosedForm):
            row = row if self._exact is None else copy(self._exact(horizon, False))
        row.index = None if self.mean.index.name == "step" else self.mean.index[-1:]
        row.columns = self.mean.columns
        return row

    def _quantiles(self, probability: float, portfolios: Array, cumulative: bool) -> Array:
        """(horizon, portfolios), for weights (horizon, portfolios, series)."""
        paths = self.paths.transpose(1, 0, 2) @ portfolios.transpose(0, 2, 1)
        counts = (self.paths == self.paths.round()).all()
        values = np.quantile(
            paths.cumsum(axis=0) if cumulative else paths,
            probability,
            axis=1,
            method="inverted_cdf" if counts else "linear",
        )
        with suppress(NoClosedForm):
            for step, weights in enumerate(portfolios):
                if self._exact is None or (cumulative and (weights != portfolios[0]).any()):
                    break
                exact = self._exact(step + 1, cumulative)
                values[step] = [exact.quantile(probability, w[None])[0] for w in weights]
        return values

    def _labelled(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.mean.index, columns=self.mean.columns)

    def __repr__(self) -> str:
        return f"Forecast from {len(self.paths)} paths, with the means\n{self.mean}"


def make_forecast(
    model: ModelCore, params: Array, horizon: int, npaths: int, rng: np.random.Generator
) -> Forecast:
    """The forecast of the last `horizon` rows of `model`, which are placeholders."""
    start = len(model.endog) - horizon
    paths = model.simulate_paths(params, horizon, npaths, rng, start)
    exact = partial(_exact, model, params, start)
    try:
        mean, cov = model.forecast_moments(params, horizon, start)
    except NoClosedForm:
        mean = paths.mean(axis=0)
        cov = np.einsum("pti,ptj->tij", paths - mean, paths - mean) / (npaths - 1)
        with suppress(NoClosedForm):
            for step in range(horizon):
                mean[step], cov[step] = _moments(exact(step + 1, False), mean[step], cov[step])
    frame = pd.DataFrame(mean, index=last_labels(model, horizon), columns=model.dataset.columns)
    history = model.dataset.endog_frame().iloc[:start]
    return Forecast(frame, cov, paths, exact, history)


def _exact(model: ModelCore, params: Array, start: int, steps: int, summed: bool) -> Distribution:
    if steps > 1:
        return model.predictive_ahead(params, np.array([start]), steps, summed)
    return model.on_data(model.dataset.rows(0, start + 1), model.nobs_fit).predictive_from(
        params, start
    )


def _moments(row: Distribution, mean: Array, cov: Array) -> tuple[Array, Array]:
    """A simulated `mean` and `cov`, with as much as `row` has a formula for made exact."""
    with suppress(NoClosedForm):
        mean = row.means()[0]
        variances = row.variances()[0]
        ratios = np.sqrt(variances / np.where(np.diag(cov) > 0, np.diag(cov), np.inf))
        cov = np.where(np.eye(len(cov)), variances, cov * np.outer(ratios, ratios))
        cov = row.covariances()[0]
    return mean, cov


def one_step_means(model: ModelCore, rows: Distribution, first: int) -> pd.DataFrame:
    """The means of `rows`, the forecasts from row `first` on; simulated if they have no formula."""
    try:
        means = np.array(rows.means())
    except NoClosedForm:
        means = rows.sample(999, Noise(0).generator("means")).mean(axis=1)
    index = model.dataset.index[first : first + len(rows)]
    return pd.DataFrame(means, index=index, columns=model.dataset.columns)


def last_labels(model: ModelCore, count: int) -> pd.Index:
    """The labels of the last rows: dates where the calendar continues, and otherwise steps."""
    labels = model.dataset.index[-count:]
    steps = labels.dtype == object and labels.nlevels == 1
    return labels.infer_objects().rename("step") if steps else labels
