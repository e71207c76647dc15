"""Risk measures of a model's forecasts, their backtests and their plots."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.selection import series_positions
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.inputs import check_tail_probability, read_weights
from dfdiag.report.canvas import WIDE_SIZE, plain, render
from dfdiag.report.contours import draw_copula
from dfdiag.report.series import draw_paths, draw_threshold
from dfdiag.stats.backtests import BacktestResult, mvar_backtest, var_backtest
from dfdiag.stats.violations import Violations, tail_sign
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.thresholds import (
    Threshold,
    orthant_threshold,
    portfolio_threshold,
    tail_quantity,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RiskMethods:
    """Risk measures on the evaluation rows, each under the label of the row that it is for.

    A quantity without a closed form is simulated. ``rng`` seeds that and the breaking of ties;
    its default makes repeated calls agree with each other.
    """

    model: Any
    params: Any
    sample: Callable[..., Sample]

    def value_at_risk(
        self, alpha: float = 0.01, weights: Any = None, tail: str = "lower", *, rng: Any = 0
    ) -> pd.Series:
        r"""The one-step Value at Risk: :math:`P(w'y_t < VaR_t) = \alpha` given earlier rows.

        Parameters
        ----------
        alpha : float
            The tail probability: 0.01 for a 99% VaR.
        weights : array_like, mapping or DataFrame, optional
            The portfolio, fixed or by row. By default each of N series has weight 1 / N.
        tail : {"lower", "upper"}
        rng : int or Generator

        Returns
        -------
        Series
            A quantile in the data's units, so usually negative for the lower tail of returns.

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.equity_returns()).fit(holdout=250)
        >>> var = results.value_at_risk(0.01, weights=[0.6, 0.4])
        >>> len(var), bool((results.expected_shortfall(0.01, weights=[0.6, 0.4]) < var).all())
        (250, True)
        """
        return _tail_series(self.sample(rng), "quantile", alpha, weights, tail).rename("VaR")

    def expected_shortfall(
        self, alpha: float = 0.01, weights: Any = None, tail: str = "lower", *, rng: Any = 0
    ) -> pd.Series:
        r"""The mean of the tail, :math:`\alpha^{-1} \int_0^\alpha VaR_t(a) \, da`.

        This is the definition of Acerbi and Tasche (2002), which also holds for counts. The
        arguments and the sign are those of `value_at_risk`.
        """
        return _tail_series(self.sample(rng), "tail_mean", alpha, weights, tail).rename("ES")

    def backtest(
        self,
        alpha: float = 0.01,
        weights: Any = None,
        tail: str = "lower",
        *,
        lags: int = 4,
        window: int = 250,
        reps: int = 1999,
        rng: Any = 0,
    ) -> BacktestResult:
        """Backtest `value_at_risk` and the tail beyond it; see `dfdiag.stats.backtest`."""
        sample = self.sample(rng)
        data, pits = _portfolio_violations(sample, alpha, weights, tail)
        return var_backtest(data, pits, lags, window, reps, sample.noise.generator("backtest"))

    def mvar(
        self,
        alpha: float = 0.01,
        coordinates: Any = "standardised",
        signs: Any = None,
        *,
        rng: Any = 0,
    ) -> pd.Series:
        r"""Polanski and Stoja's (2009) multidimensional VaR.

        It is the :math:`v_t` that *all* coordinates fall below with probability :math:`\alpha`,
        so it is violated exactly when the Q-score is below :math:`\alpha`.

        Parameters
        ----------
        alpha : float
        coordinates : str or array_like
            As for ``pit("q")``. By default :math:`v_t` counts predictive standard deviations
            from the predictive means; with ``"raw"``, the paper's, it is in the data's units.
        signs : array_like or mapping, optional
            1 for each long position and -1 for each short one.
        rng : int or Generator

        Returns
        -------
        Series

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.equity_returns()).fit(holdout=250)
        >>> bool(results.mvar(0.01).between(-2.33, -1.28).all())
        True
        """
        data = _orthant_violations(self.sample(rng), alpha, coordinates, signs)
        return pd.Series(data.var, data.index, name="MVaR")

    def mvar_backtest(
        self,
        alpha: float = 0.01,
        coordinates: Any = "standardised",
        signs: Any = None,
        *,
        rng: Any = 0,
    ) -> BacktestResult:
        r"""Kupiec's and Christoffersen's tests of `mvar`, and Polanski and Stoja's t.

        With :math:`\hat p` the share of violations,
        :math:`t = (\hat p - \alpha) / \sqrt{\hat p (1 - \hat p) / n}`.
        """
        return mvar_backtest(_orthant_violations(self.sample(rng), alpha, coordinates, signs))

    def plot_var(
        self,
        alpha: float = 0.01,
        weights: Any = None,
        tail: str = "lower",
        *,
        rng: Any = 0,
        ax: Any = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the portfolio, its `value_at_risk` and the violations."""
        sample = self.sample(rng)
        data, _ = _portfolio_violations(sample, alpha, weights, tail)
        label = "portfolio" if sample.nseries > 1 else plain(sample.names[0])
        return _plot_violations(data, "VaR", label, ax, fig)

    def plot_mvar(
        self,
        alpha: float = 0.01,
        coordinates: Any = "standardised",
        signs: Any = None,
        *,
        rng: Any = 0,
        ax: Any = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot each row's largest coordinate, the `mvar` and the violations."""
        data = _orthant_violations(self.sample(rng), alpha, coordinates, signs)
        units = coordinates if isinstance(coordinates, str) else "rotated"
        return _plot_violations(data, "MVaR", f"largest {units} coordinate", ax, fig)

    def plot_volatility(
        self, series: Any = None, *, ax: Any = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the predictive standard deviations of all series, or of those in `series`."""
        sample = self.sample(0)
        chosen = series_positions(series, sample.names)
        variances, caption = _moment(sample, "variances")
        paths = pd.DataFrame(np.sqrt(variances), sample.index, list(sample.names)).iloc[:, chosen]
        return _plot_paths(paths, "standard deviation", caption, ax, fig)

    def plot_correlation(
        self, series: Any = None, *, ax: Any = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the predictive correlations of all pairs, or of those within `series`."""
        sample = self.sample(0)
        counts = range(sample.nseries, 1, -1) or [2]
        chosen = np.array(series_positions(series, sample.names, counts))
        first, second = chosen[np.array(np.triu_indices(len(chosen), 1))]
        cov, caption = _moment(sample, "covariances")
        scale = np.sqrt(cov[:, first, first] * cov[:, second, second])
        values = cov[:, first, second] / np.where(scale > 0, scale, np.nan)
        pairs = [
            f"{sample.names[i]}, {sample.names[j]}" for i, j in zip(first, second, strict=True)
        ]
        values = np.broadcast_to(values, (sample.nobs, len(pairs)))
        paths = pd.DataFrame(values, sample.index, pairs)
        return _plot_paths(paths, "correlation", caption, ax, fig)

    def plot_copula(
        self, series: Any = None, *, rng: Any = 0, ax: Any = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the contours of the fitted copula of two `series`, by default the first two."""
        if not hasattr(self.model, "copula_at"):
            raise NotApplicable(f"{type(self.model).__name__} has no copula to plot.")
        sample = self.sample(rng)
        pair = series_positions(series, sample.names, [2])
        copula = self.model.copula_at(self.params).select(pair)
        grid = np.linspace(-4.5, 4.5, 181)
        points = np.stack(np.meshgrid(grid, grid), axis=2).reshape(-1, 2)
        density = np.exp(copula.logpdf(ndtr(points)) - (points**2).sum(axis=1) / 2)
        observed, labels = sample.z("marginal")[:, pair], [plain(sample.names[j]) for j in pair]

        def panel(target: Any) -> None:
            draw_copula(target, grid, density.reshape(len(grid), -1), observed, labels)

        return render([panel], ax, fig, (6.0, 4.8))


def _signed_weights(sample: Sample, weights: Any, tail: str) -> Array:
    """The portfolio whose lower tail is the `tail` of `weights`."""
    if weights is None:
        weights = np.full(sample.nseries, 1 / sample.nseries)
    return tail_sign(tail) * read_weights(weights, sample.columns, sample.index)


def _tail_series(sample: Sample, method: str, alpha: float, weights: Any, tail: str) -> pd.Series:
    signed = _signed_weights(sample, weights, tail)
    values, _ = tail_quantity(sample, method, check_tail_probability(alpha), signed)
    return pd.Series(tail_sign(tail) * values, sample.index)


def _portfolio_violations(
    sample: Sample, alpha: float, weights: Any, tail: str
) -> tuple[Violations, Array]:
    alpha = check_tail_probability(alpha)
    threshold = portfolio_threshold(sample, alpha, _signed_weights(sample, weights, tail))
    return _violations(sample, threshold, alpha, tail), threshold.pits


def _orthant_violations(sample: Sample, alpha: float, coordinates: Any, signs: Any) -> Violations:
    alpha = check_tail_probability(alpha)
    return _violations(sample, orthant_threshold(sample, alpha, coordinates, signs), alpha, "lower")


def _violations(sample: Sample, threshold: Threshold, alpha: float, tail: str) -> Violations:
    notes = []
    if threshold.draws:
        notes.append(f"The quantiles come from {threshold.draws} draws a row.")
    if sample.predictive.discrete:
        notes.append(
            "These forecasts are discrete, so an outcome at its quantile is a violation at "
            "random, with the chance that makes up the tail probability."
        )
    outcomes, values = tail_sign(tail) * np.array([threshold.outcomes, threshold.values])
    return Violations(outcomes, values, threshold.hits, alpha, tail, sample.index, tuple(notes))


def _plot_violations(data: Violations, name: str, ylabel: str, ax: Any, fig: Any) -> "Figure":
    line = pd.Series(data.var, data.index, name=name)
    panels = [lambda target: draw_threshold(target, data.y, line, data.hits, data.alpha, ylabel)]
    return render(panels, ax, fig, WIDE_SIZE)


def _moment(sample: Sample, method: str) -> tuple[Array, str]:
    """The forecasts' "variances" or "covariances", and a caption that admits to simulation."""
    try:
        return getattr(sample.predictive, method)(), "forecast one step ahead"
    except NoClosedForm:
        size = sample.ensemble.draws.shape[1]
        return getattr(sample.ensemble, method)(), f"one step ahead, with the noise of {size} draws"


def _plot_paths(paths: pd.DataFrame, measure: str, caption: str, ax: Any, fig: Any) -> "Figure":
    panels = [lambda target: draw_paths(target, paths, f"Conditional {measure}", caption, measure)]
    return render(panels, ax, fig, WIDE_SIZE)
