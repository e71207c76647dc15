"""Risk measures of a model's forecasts, their backtests and their plots."""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array, Seed
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.inputs.labels import row_name
from dfdiag.inputs.options import check_choice, read_seed
from dfdiag.inputs.risk.columns import Alphas
from dfdiag.inputs.risk.violations import Tail, Violations
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.results.copula_grids import on_count_margins, on_normal_margins, typical_row
from dfdiag.report.canvas import WIDE_SIZE, plain, render
from dfdiag.report.contours import draw_copula
from dfdiag.report.selection import series_positions
from dfdiag.report.series import draw_paths, draw_threshold
from dfdiag.risk.backtesting import forecasts
from dfdiag.risk.backtesting.forecasts import Weights
from dfdiag.risk.backtesting.results import BacktestResult
from dfdiag.risk.monitoring.watch import Forecaster, Monitor, monitor_results
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With so many paths the 1%, 2.5% and 5% quantiles are order statistics.
PATHS = 1999
# The values that a draw may fit, over all its windows, unless refitting is asked for.
_MOST_FITTED = 50_000


class RiskMethods(Forecaster):
    """Risk measures on the evaluation rows, each under the label of the row that it is for.

    A quantity without a closed form is simulated. ``rng`` seeds that and the breaking of ties;
    its default makes repeated calls agree with each other.
    """

    model: Any
    params: Any
    plan: Plan
    sample: Callable[..., Sample]
    experiment: Callable[..., Experiment]

    def value_at_risk(
        self,
        alpha: float = 0.01,
        weights: Weights = None,
        tail: Tail = "lower",
        *,
        horizon: int = 1,
        paths: int = PATHS,
        rng: Seed = 0,
    ) -> pd.Series:
        r"""The Value at Risk: :math:`P(w'y_t < VaR_t) = \alpha` given earlier rows.

        Parameters
        ----------
        alpha : float
            The tail probability: 0.01 for a 99% VaR.
        weights : array_like, mapping or DataFrame, optional
            The portfolio, fixed or by row. By default each of N series has weight 1 / N.
        tail : {"lower", "upper"}
        horizon : int
            10 gives the VaR of the sum of ten rows, as forecast before the first of them and
            under the label of the last, like ``y.rolling(10).sum()``.
        paths : int
            The simulated paths a row behind such sums, where they have no closed form.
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
        sample, _ = self._sums(horizon, paths, rng)
        return forecasts.tail_series(sample, "quantile", alpha, weights, tail).rename("VaR")

    def expected_shortfall(
        self,
        alpha: float = 0.01,
        weights: Weights = None,
        tail: Tail = "lower",
        *,
        horizon: int = 1,
        paths: int = PATHS,
        rng: Seed = 0,
    ) -> pd.Series:
        r"""The mean of the tail, :math:`\alpha^{-1} \int_0^\alpha VaR_t(a) \, da`.

        This is the definition of Acerbi and Tasche (2002), which also holds for counts. The
        arguments and the sign are those of `value_at_risk`.
        """
        sample, _ = self._sums(horizon, paths, rng)
        return forecasts.tail_series(sample, "tail_mean", alpha, weights, tail).rename("ES")

    def backtest(
        self,
        alpha: Alphas = None,
        weights: Weights = None,
        tail: Tail = "lower",
        *,
        horizon: int = 1,
        paths: int = PATHS,
        confidence: Alphas = None,
        lags: int = 4,
        window: int = 250,
        refit: bool | None = None,
        reps: int | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BacktestResult:
        """Backtest `value_at_risk` and `expected_shortfall`; see `dfdiag.stats.backtest`.

        Parameters
        ----------
        alpha : float or sequence of float
            One tail probability or several; by default 0.01.
        weights, tail, horizon, paths
            As in `value_at_risk`.
        confidence, lags, window, rng
            As in `dfdiag.stats.backtest`.
        refit : bool, optional
            Whether the overall p-value allows for estimation error, by estimating the model
            again on samples simulated from it. By default it does for built-in and arch models
            whose VaR has a closed form, if a draw takes at most 12 fits of 50,000 values in
            all. Otherwise the summary says that it does not.
        reps : int, optional
            The number of draws: by default 499 with refitting, and 1999 without.
        n_jobs, progress
            As in `density_diagnostics`.

        Returns
        -------
        BacktestResult

        Examples
        --------
        >>> import dfdiag
        >>> results = dfdiag.VARModel(dfdiag.datasets.equity_returns()).fit(holdout=1000)
        >>> results.backtest([0.01, 0.025], reps=99).levels["alpha"].tolist()
        [0.01, 0.025]
        """
        alphas, seed = forecasts.default_alphas(alpha, confidence), read_seed(rng)
        options = alphas, weights, tail, lags, window, refit, n_jobs, progress
        request = forecasts.Request(*options, most_fits=self._affordable_fits())
        return forecasts.backtest_sample(*self._sums(horizon, paths, seed), request, reps, seed)

    def monitor(self, alpha: float = 0.05, *, horizon: int = 1, rng: Seed = 0) -> Monitor:
        """Start a `dfdiag.monitor` on the rows after the estimation window, if there are any yet.

        Its ``update`` takes later PITs, or these results after `append`. With a `horizon`, it
        watches the forecasts of each row made that many rows before it.

        Examples
        --------
        >>> import dfdiag
        >>> returns = dfdiag.datasets.equity_returns()
        >>> results = dfdiag.VARModel(returns[:"2006"]).fit()
        >>> watch = results.monitor()
        >>> watch.update(results.append(returns["2007":])).alarm.year
        2007
        """
        return monitor_results(self, alpha, horizon, rng)

    def mvar(
        self,
        alpha: float = 0.01,
        coordinates: str | ArrayLike = "standardised",
        signs: Weights = None,
        *,
        rng: Seed = 0,
    ) -> pd.Series:
        r"""Polanski and Stoja's (2009) multidimensional VaR.

        It is the :math:`v_t` that *all* coordinates fall below with probability :math:`\alpha`,
        so it is violated exactly when the Q-score is below :math:`\alpha`.

        Parameters
        ----------
        alpha : float
        coordinates : str or array_like
            As for ``pit("q")``. By default :math:`v_t` counts predictive standard deviations
            from the predictive means, on the copula's scale if the model has a normal or t
            copula; with ``"raw"``, the paper's, it is in the data's units.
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
        data = forecasts.orthant_violations(self.sample(rng), alpha, coordinates, signs)
        return pd.Series(data.var, data.index, name="MVaR")

    def mvar_backtest(
        self,
        alpha: float = 0.01,
        coordinates: str | ArrayLike = "standardised",
        signs: Weights = None,
        *,
        rng: Seed = 0,
    ) -> BacktestResult:
        r"""Kupiec's and Christoffersen's tests of `mvar`, and Polanski and Stoja's t.

        With :math:`\hat p` the share of violations,
        :math:`t = (\hat p - \alpha) / \sqrt{\hat p (1 - \hat p) / n}`.
        """
        return forecasts.backtest_orthant(self.sample(rng), alpha, coordinates, signs)

    def plot_var(
        self,
        alpha: float = 0.01,
        weights: Weights = None,
        tail: Tail = "lower",
        *,
        rng: Seed = 0,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the portfolio, its `value_at_risk` and the violations."""
        sample = self.sample(rng)
        data = forecasts.portfolio_violations(sample, alpha, weights, tail)
        label = "portfolio" if sample.nseries > 1 else plain(sample.names[0])
        return _plot_violations(data, "VaR", label, ax, fig)

    def plot_mvar(
        self,
        alpha: float = 0.01,
        coordinates: str | ArrayLike = "standardised",
        signs: Weights = None,
        *,
        rng: Seed = 0,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot each row's largest coordinate, the `mvar` and the violations."""
        data = forecasts.orthant_violations(self.sample(rng), alpha, coordinates, signs)
        units = coordinates if isinstance(coordinates, str) else "rotated"
        return _plot_violations(data, "MVaR", f"largest {units} coordinate", ax, fig)

    def plot_volatility(
        self,
        series: Hashable | Sequence[Hashable] = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the predictive standard deviations of all series, or of those in `series`."""
        sample = self.sample(0)
        chosen = series_positions(series, sample.names)
        variances, caption = _moment(sample, "variances")
        paths = pd.DataFrame(np.sqrt(variances), sample.index, list(sample.names)).iloc[:, chosen]
        return _plot_paths(paths, "standard deviation", caption, ax, fig)

    def plot_correlation(
        self,
        series: Hashable | Sequence[Hashable] = None,
        *,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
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
        self,
        series: Hashable | Sequence[Hashable] = None,
        *,
        margins: Literal["normal", "counts"] = "normal",
        rng: Seed = 0,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot the contours of the fitted copula of two `series`, by default the first two.

        With ``margins="counts"`` they are on the model's own margins, as in Figure 4 of
        Gonzalez-Rivera and Sun (2014). These change from row to row, so the plot takes the
        evaluated row whose means are nearest their medians, and moves each outcome to the count
        that has the same PIT there.
        """
        check_choice("margins", margins, ("normal", "counts"))
        if not hasattr(self.model, "copula_at"):
            raise NotApplicable(f"{type(self.model).__name__} has no copula to plot.")
        sample = self.sample(rng)
        pair = series_positions(series, sample.names, [2])
        copula = self.model.copula_at(self.params).select(pair)
        points, labels = sample.z("marginal")[:, pair], [plain(sample.names[j]) for j in pair]
        if margins == "normal":
            edges, mass = on_normal_margins(copula)
            caption = "on normal margins; points are quantile residuals"
        else:
            row = typical_row(sample.predictive.means()[:, pair])
            edges, mass, points = on_count_margins(copula, sample.predictive[[row]], pair, points)
            date = plain(row_name(sample.index, row), 25)
            caption = f"margins of {date}; outcomes moved to them"

        def panel(target: "Axes") -> None:
            draw_copula(target, edges, mass, points, caption, labels)

        return render([panel], ax, fig, (6.0, 4.8))

    def _held_out_scores(self, seed: int, horizon: int) -> tuple[pd.DataFrame, pd.Index, bool]:
        sample = (
            self.experiment(horizon=horizon).observed(Noise(seed))
            if horizon > 1
            else self.sample(seed)
        )
        try:
            z, joint = sample.z("rosenblatt"), True
        except NotApplicable:
            z, joint = sample.z("marginal"), False
        index = self.model.dataset.index
        first = max(self.plan.nobs_fit * self.plan.estimated, len(index) - len(z))
        scores = pd.DataFrame(z[len(z) - len(index) + first :], index[first:], list(sample.names))
        return scores, index[:first], joint

    def _affordable_fits(self) -> int:
        """How many fits a backtest's draw may take unasked. A clock would not be repeatable."""
        if not self.model.quick_to_fit:
            return 0
        return min(forecasts.MOST_FITS, _MOST_FITTED // self.model.endog.size)

    def _sums(self, horizon: int, paths: int, rng: Seed) -> tuple[Sample, Experiment]:
        """The forecasts of each row's sum with the `horizon` - 1 rows before it."""
        experiment = self.experiment(horizon=horizon, cumulative=True, paths=paths)
        return experiment.observed(Noise(read_seed(rng))), experiment


def _plot_violations(
    data: Violations, name: str, ylabel: str, ax: "Axes | None", fig: "Figure | None"
) -> "Figure":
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


def _plot_paths(
    paths: pd.DataFrame, measure: str, caption: str, ax: "Axes | None", fig: "Figure | None"
) -> "Figure":
    panels = [lambda target: draw_paths(target, paths, f"Conditional {measure}", caption, measure)]
    return render(panels, ax, fig, WIDE_SIZE)
