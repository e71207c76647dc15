"""The backtest of columns of outcomes, VaR and ES that were made anywhere."""

from collections.abc import Sequence
from functools import partial

from dfdiag import inputs
from dfdiag.arrays import Data, Seed
from dfdiag.diagnostics.bootstrap.parallel import check_jobs
from dfdiag.diagnostics.experiment import Description
from dfdiag.diagnostics.remedy import recalibrating
from dfdiag.inputs.options import read_seed
from dfdiag.inputs.risk.columns import (
    Forecasts,
    read_alphas,
    read_desks,
    split_desks,
    split_levels,
)
from dfdiag.inputs.risk.violations import Columns, Tail, read_desk
from dfdiag.risk.backtesting.battery import Levels
from dfdiag.risk.backtesting.desks import DeskResults, backtest_desks
from dfdiag.risk.backtesting.results import BacktestResult
from dfdiag.risk.backtesting.run import Source, check_rows, read_settings, run_backtest

__all__ = ["BacktestResult", "backtest"]


def backtest(
    y: Data,
    var: Forecasts,
    alpha: float | Sequence[float] | None = None,
    es: Forecasts | None = None,
    horizon: int = 1,
    *,
    tail: Tail = "lower",
    confidence: float | Sequence[float] | None = None,
    as_loss: bool = False,
    pits: Data | None = None,
    lags: int = 4,
    window: int = 250,
    reps: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResult | DeskResults:
    """Backtest VaR and ES forecasts made anywhere.

    The table has `kupiec`, `christoffersen`, `dynamic_quantile`, `traffic_light`,
    `du_escanciano`, `christoffersen_pelletier` and a test of a change in the rate of violations;
    with `es` also `mcneil_frey`, `acerbi_szekely` and `nolde_ziegel`; and with several levels
    Pearson's multinomial test (Kratz, Lok and McNeil 2018). All share one set of simulated
    series, and the overall p-value is the rank of the data's strongest evidence among theirs.

    A VaR that seems to have the wrong sign or units, or outcomes that seem to overlap, get a
    `DataWarning`. So do a desk's first or last rows if they have a VaR and no outcome: they are
    left out, while `dfdiag.risk.basel` counts them as exceptions. Dormant rows, whose P&L and VaR
    are both 0, are left out with a note.

    Parameters
    ----------
    y : array_like
        The outcomes, such as P&L. Several columns are several desks.
    var : array_like or mapping
        The forecast quantile for each outcome, in its units and with its sign, so usually
        negative for returns. Labelled series must have the same index, and desks the same
        columns. For several levels: a column for each, or ``{alpha: forecasts}``.
    alpha : float or sequence of float
        The tail probability: 0.01 for a 99% VaR.
    es : array_like or mapping, optional
        The forecast mean of the outcome beyond `var`. A mapping may leave levels out.
    horizon : int
        How many days each row covers, if a new row starts every day: 10 for overlapping
        ten-day P&L. Rows that do not overlap have horizon 1, however long they are.
    tail : {"lower", "upper"}
        The side of `var` on which an outcome violates it; "upper" if `y` holds losses.
    confidence : float or sequence of float, optional
        ``1 - alpha``, in its place.
    as_loss : bool
        Whether `var` and `es` are reported as positive losses, while `y` holds gains.
    pits : array_like, optional
        The outcomes' PITs under the same forecasts, which Du and Escanciano's tests need.
    lags : int
        The lags in the dynamic quantile and the conditional Du-Escanciano test.
    window : int
        How many rows the traffic light counts.
    reps : int, optional
        The number of simulated series: by default 1999, or 499 for each of several desks.
    rng : int, numpy.random.Generator or None
        The default makes repeated calls agree.
    n_jobs, progress
        Worker processes and a progress bar for many desks, as in
        `DensityResults.density_diagnostics`.

    Returns
    -------
    BacktestResult, or DeskResults for several desks

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats import backtest
    >>> y = 2 * np.random.default_rng(0).normal(size=500)
    >>> result = backtest(y, np.full(500, -2.33), 0.01, es=np.full(500, -2.67))
    >>> result.zone, result.pvalue < 0.01, [finding.cause for finding in result.findings]
    ('red', True, ['scale', 'tails'])
    """
    alphas, settings = read_alphas(alpha, confidence), read_settings(lags, window, horizon)
    inputs.check_choice("as_loss", as_loss, (False, True))
    seed, n_jobs = read_seed(rng), check_jobs(n_jobs)
    columns = split_levels(y, var, es, pits, alphas)
    desks = split_desks(columns)

    def read(own: Columns) -> Levels:
        levels = read_desk(
            own,
            alphas,
            tail,
            as_loss=as_loss,
            horizon=settings.horizon,
            fewest=settings.fewest_rows,
            may_close=bool(desks),
        )
        check_rows(len(levels[0].hits), settings)
        return levels

    if not desks:
        return run_backtest(read(columns), settings, _given("backtest(...)"), reps, seed)
    checked, notes = read_desks(desks, read)
    jobs = {
        desk: partial(run_backtest, own, settings, _given(f"backtest(...)[{desk!r}]"))
        for desk, own in checked.items()
    }
    return backtest_desks(jobs, reps, seed, n_jobs, progress, notes)


def _given(result: str) -> Source:
    remedy = partial(recalibrating, f"{result}.recalibrate()")
    return Source(description=Description({}, "", remedy=remedy))
