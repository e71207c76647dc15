"""The forecast revision family."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block, Family, unless_inapplicable
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.inputs import check_choice, check_integer, check_tail_probability
from dfdiag.inputs.portfolios import Weights, read_portfolios
from dfdiag.stats.revisions import Regression, regressor_names, revision_regression
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.scans import weights_by_row

FORECASTS = {"var": "VaR", "es": "ES", "volatility": "volatility", "mean": "mean"}


class Revised(NamedTuple):
    """A portfolio's `forecasts` of `measure`, (horizons, rows), and the regression on `rows`.

    It is `classical` if the F table holds.
    """

    measure: str
    weights: Array
    forecasts: Array
    rows: Array
    fit: Regression
    classical: bool
    note: str


class Revision(Family):
    """The revision test of Hoogerheide, Ravazzolo and van Dijk (2011), for ``tests=``.

    It asks whether the last revision of a portfolio's forecast could have been predicted from
    the earlier forecasts for the same row. The table gets F, and the grid each coefficient and
    its t statistic. There are asymptotic p-values for normal models of constant variance only.
    See `dfdiag.stats.revision` for the regression, and ``plot_revision`` for the paper's figure.

    Parameters
    ----------
    horizon : int
        The longest horizon, H; at least 2.
    forecast : {"var", "es", "volatility", "mean"}
        What is revised. For counts it is always the mean.
    alpha : float
        The tail probability of the Value at Risk or the expected shortfall.
    weights : array_like or dict, optional
        The portfolio; of several, the first. By default, and in place of weights that change
        from row to row, each series has the inverse of its standard deviation.
    weighted : bool
        Whether to weight each row by the inverse of the previous row's one-step variance.

    Examples
    --------
    >>> from dfdiag.diagnostics.families import Revision
    >>> Revision(horizon=5, forecast="es", alpha=0.025).name
    'revision'
    """

    name = "revision"
    heading = "Forecast revisions (Hoogerheide, Ravazzolo and van Dijk 2011)"
    description = (
        "Asks whether the last revision of a forecast could have been predicted from earlier "
        "forecasts. Sees missing lags in the mean or the variance, but not a wrong scale or shape."
    )

    def __init__(
        self,
        horizon: int = 3,
        forecast: str = "var",
        alpha: float = 0.05,
        weights: Weights | None = None,
        weighted: bool = True,
    ) -> None:
        self.horizon = check_integer("horizon", horizon, 2)
        self.forecast = check_choice("forecast", forecast, FORECASTS)
        self.alpha = check_tail_probability(alpha)
        self.weights = weights
        self.weighted = check_choice("weighted", weighted, (True, False))
        self._two_steps_in_sample = False

    def row_labels(self) -> list[str]:
        return [self._label(self.forecast)]

    def _label(self, forecast: str) -> str:
        return f"F, {FORECASTS[forecast]}, {self.horizon} horizons"

    def prepare(self, experiment: Experiment, sample: Sample) -> "Revision":
        prepared = copy(self)
        if self.weights is not None:
            portfolios = read_portfolios(self.weights, sample.columns, sample.index)
            prepared.weights = next(iter(portfolios.values()))
        prepared._two_steps_in_sample = self.horizon == 2 and experiment.description().in_sample
        return prepared

    def blocks(self, sample: Sample) -> Iterator[Block]:
        label = self._label(self._revised(sample))
        return unless_inapplicable([label], self._blocks(sample, label))

    def _revised(self, sample: Sample) -> str:
        return "mean" if sample.predictive.discrete and sample.moments_ahead else self.forecast

    def _blocks(self, sample: Sample, label: str) -> Iterator[Block]:
        found = self.regress(sample)
        fit = found.fit
        f_table, t_table = (fit.pvalue, fit.t_pvalues) if found.classical else (None, None)
        axes = {"regressor": regressor_names(self.horizon)}
        yield Block(label, fit.statistic, asymptotic=f_table, headline=True, note=found.note)
        yield Block("coefficient", fit.coefficients, axes, signed=True)
        yield Block("t", fit.tvalues, axes, t_table, signed=True)

    def regress(self, sample: Sample) -> Revised:
        """The portfolio's forecasts, and the regression on them."""
        forecast = self._revised(sample)
        weights, note = self._portfolio(sample)
        means, variances = sample.multistep(self.horizon, weights)
        # The first rows in sample, and after excluded ones, have no forecast from so far back.
        rows = ~np.isnan(means[-1])
        one_step = variances[0]
        normal = sample.predictive.gaussian
        classical = normal and one_step.max() - one_step.min() <= 1e-12 * one_step[0]
        if classical and self._two_steps_in_sample:
            raise NotApplicable("in sample, estimation forces F to zero; use a longer horizon")
        if forecast == "volatility":
            values = np.sqrt(variances)
        elif forecast == "mean":
            values = means
        else:
            factor = self._tail_factor(sample, forecast, weights, means[0, 0], one_step[0])
            values = means + factor * np.sqrt(variances)
        # The last revision comes from the row before. The first row takes its own variance as
        # forecast two rows ahead, which was known as early.
        scales = np.concatenate([variances[1, :1], one_step[:-1]])[rows] if self.weighted else None
        fit = revision_regression(values.compress(rows, axis=1), scales)
        return Revised(FORECASTS[forecast], weights, values, rows, fit, classical, note)

    def _portfolio(self, sample: Sample) -> tuple[Array, str]:
        """The weights, and a note if they are not the ones asked for."""
        note = ""
        if self.weights is not None:
            by_row = weights_by_row(sample, self.weights)
            if (by_row == by_row[0]).all():
                return by_row[0], note
            note = "default portfolio: the weights vary"
        if sample.nseries == 1:
            return np.ones(1), note
        centred = np.subtract(sample.outcomes.T, sample.outcomes[0, :, None], order="C")
        means = centred.sum(axis=1) / sample.nobs
        sd = np.sqrt(np.einsum("it,it->i", centred, centred) / sample.nobs - means**2)
        return 1 / np.where(sd > 0, sd, 1), note

    def _tail_factor(
        self, sample: Sample, forecast: str, weights: Array, mean: float, variance: float
    ) -> float:
        """How many standard deviations from its mean the first row's VaR or ES lies."""
        if not sample.predictive.gaussian:
            first = sample.predictive[:1]
            # The factor only mixes mean and volatility, so the bootstrap is valid with any.
            with suppress(NoClosedForm):
                measure = first.quantile if forecast == "var" else first.tail_mean
                return float((measure(self.alpha, weights[None])[0] - mean) / np.sqrt(variance))
        quantile = float(special.ndtri(self.alpha))
        density = np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi)
        return quantile if forecast == "var" else -density / self.alpha
