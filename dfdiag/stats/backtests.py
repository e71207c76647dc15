"""Every backtest of one VaR series, in one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from dfdiag.arrays import Array
from dfdiag.exceptions import DataWarning, warn
from dfdiag.inputs import read_aligned, read_pits
from dfdiag.report.text import format_pvalue, make_summary
from dfdiag.stats.coverage import basel_zone, coverage_t, coverage_tests
from dfdiag.stats.hit_regression import dynamic_quantile_test
from dfdiag.stats.result import StatResult
from dfdiag.stats.shortfall import shortfall_tests
from dfdiag.stats.small_sample import DualTest, tabulate
from dfdiag.stats.violations import Violations, read_violations, tail_sign

__all__ = ["BacktestResult", "backtest"]

_READING = (
    "Null: violations are independent and have the stated probability. P is the usual p-value; "
    "Exact P is exact or simulated, with ties rejecting, and is the one to trust when few "
    "violations are expected. Both take the forecasts as given and ignore estimation error."
)
_NEEDS_PITS = ("Du-Escanciano unconditional", "Du-Escanciano conditional")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """The backtests of a VaR or MVaR series.

    Attributes
    ----------
    table : DataFrame
        ``test``, ``statistic``, ``distribution``, ``pvalue`` (from that distribution),
        ``pvalue_exact`` (exact or simulated) and ``note``. A test that could not be run keeps
        its row, with NaN and the reason.
    hits : Series of bool
        The rows on which the forecast was violated.
    alpha : float
    tail : str
    zone : str or None
        The Basel traffic light; None for MVaR.
    title : str
    notes : tuple of str
    """

    table: pd.DataFrame
    hits: pd.Series
    alpha: float
    tail: str
    zone: str | None
    title: str
    notes: tuple[str, ...] = ()

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.hits)

    @property
    def violations(self) -> int:
        """The number of violations."""
        return int(self.hits.sum())

    def summary(self) -> Summary:
        """The table as a statsmodels summary."""
        facts = {
            "Tail": f"{100 * self.alpha:g}%, {self.tail}",
            "Observations": str(self.nobs),
            "Violations": f"{self.violations} ({self.violations / self.nobs:.2%})",
            "Expected": f"{self.alpha * self.nobs:.1f}",
        }
        shown = pd.DataFrame(
            {
                "Test": self.table["test"],
                "Statistic": self.table["statistic"],
                "Reference": self.table["distribution"],
                "P": self.table["pvalue"].map(format_pvalue),
                "Exact P": self.table["pvalue_exact"].map(format_pvalue),
            }
        )
        notes = [*dict.fromkeys(self.table["note"]), *self.notes, _READING]
        return make_summary(self.title, facts, [shown], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def backtest(
    y: Any,
    var: Any,
    alpha: float,
    *,
    tail: str = "lower",
    pits: Any = None,
    lags: int = 4,
    window: int = 250,
    reps: int = 1999,
    rng: Any = 0,
) -> BacktestResult:
    """Backtest a VaR series made anywhere.

    The table has `kupiec`, `christoffersen`, `dynamic_quantile`, `traffic_light` and
    `du_escanciano`; see those for the formulas. A VaR that seems to have the wrong sign or
    units gets a `DataWarning`.

    Parameters
    ----------
    y : array_like
        The outcomes.
    var : array_like
        The forecast quantile for each outcome, in its units and with its sign, so usually
        negative for returns. Labelled series must have the same index.
    alpha : float
        The tail probability: 0.01 for a 99% VaR.
    tail : {"lower", "upper"}
        The side of `var` on which an outcome violates it.
    pits : array_like, optional
        The outcomes' PITs under the same forecasts, which Du and Escanciano's tests need.
    lags : int
        The lags in the dynamic quantile and the conditional Du-Escanciano test.
    window : int
        How many last rows the traffic light counts.
    reps : int
        The number of series behind simulated p-values.
    rng : int, numpy.random.Generator or None
        The default makes repeated calls agree.

    Returns
    -------
    BacktestResult

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats.backtests import backtest
    >>> y = 2 * np.random.default_rng(0).normal(size=500)
    >>> result = backtest(y, np.full(500, -2.33), 0.01)
    >>> result.zone
    'red'
    """
    data = read_violations(y, var, alpha, tail)
    tail_pits = None if pits is None else _read_tail_pits(pits, y, var, data)
    return var_backtest(data, tail_pits, lags, window, reps, np.random.default_rng(rng))


def var_backtest(
    data: Violations,
    tail_pits: Array | None,
    lags: int,
    window: int,
    reps: int,
    generator: np.random.Generator,
) -> BacktestResult:
    """The backtest of checked data. `tail_pits` are small in the tail that is tested."""
    tests = coverage_tests(data.hits, data.alpha)
    tests.append(dynamic_quantile_test(data, lags, reps, generator))
    light = basel_zone(data, window)
    tests.append(_count_row(light))
    notes = {light.name: light.note}
    if tail_pits is None:
        tests += [DualTest(name, np.nan, "-", np.nan, np.nan, "", "") for name in _NEEDS_PITS]
        notes |= dict.fromkeys(_NEEDS_PITS, "The Du-Escanciano tests need PITs: pass pits=.")
    else:
        tests += shortfall_tests(tail_pits, data.alpha, lags, reps, generator)
    assert light.table is not None
    return _result("VaR backtest", data, tests, notes, str(light.table["zone"].iloc[0]))


def mvar_backtest(data: Violations) -> BacktestResult:
    """The backtests that Polanski and Stoja (2009) apply to multidimensional VaR."""
    tests = [*coverage_tests(data.hits, data.alpha), coverage_t(data.hits, data.alpha)]
    return _result("MVaR backtest", data, tests, {}, None)


def _result(
    title: str, data: Violations, tests: Sequence[DualTest], notes: dict[str, str], zone: str | None
) -> BacktestResult:
    table = tabulate(tests).assign(note=[notes.get(test.name, "") for test in tests])
    hits = pd.Series(data.hits, index=data.index, name="violation")
    return BacktestResult(table, hits, data.alpha, data.tail, zone, title, data.notes)


def _count_row(light: StatResult) -> DualTest:
    pvalue = light.pvalue
    return DualTest(light.name, light.statistic, light.distribution, pvalue, pvalue, "exact", "")


def _read_tail_pits(pits: Any, y: Any, var: Any, data: Violations) -> Array:
    column = read_aligned(y=y, var=var, pits=pits).endog[:, 2]
    tail_pits = special.ndtr(tail_sign(data.tail) * read_pits(column, None).endog[:, 0])
    # Randomised PITs of outcomes that tie with their VaR may fall on either side.
    disagree = int(np.sum(((tail_pits < data.alpha) != data.hits) & (data.y != data.var)))
    if disagree > max(2, 0.5 * data.hits.sum()):
        warn(
            f"pits and var disagree on {disagree} rows about whether the VaR was violated. "
            "They should come from the same forecasts, for the same rows.",
            DataWarning,
        )
    return tail_pits
