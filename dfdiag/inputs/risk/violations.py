"""Outcomes and their VaR, checked, and the rows on which the VaR was violated."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special, stats

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import counted, row_name
from dfdiag.inputs.options import check_choice, check_tail_probability
from dfdiag.inputs.series import read_aligned

Tail: TypeAlias = Literal["lower", "upper"]
TAILS = ("lower", "upper")
# Far beyond what a merely bad forecast gives, and well short of percent against decimals.
_UNIT_RATIO = 10.0
_IMPLAUSIBLE = 1e-6
# Sums of two days have an autocorrelation of 0.5.
_OVERLAP_CORRELATION = 0.35


@dataclass(frozen=True, eq=False)
class Violations:
    """Outcomes, the VaR forecast for each, and whether the outcome lay beyond it.

    `pits` are small in the tail that is tested. In a batch, `y`, `hits` and `pits` are
    (series, rows), and the series share their forecasts.
    """

    y: Array
    var: Array
    hits: Array
    alpha: float
    tail: Tail
    index: pd.Index
    notes: tuple[str, ...] = ()
    es: Array | None = None
    pits: Array | None = None

    @property
    def count(self) -> int:
        """The number of violations."""
        return int(self.hits.sum())

    def batch(self) -> "Violations":
        """These rows as a batch of one series, turned so that the tail is the lower one."""
        sign = tail_sign(self.tail)
        return replace(
            self,
            y=sign * self.y[None],
            var=sign * self.var,
            hits=self.hits[None],
            tail="lower",
            es=None if self.es is None else sign * self.es,
            pits=None if self.pits is None else self.pits[None],
        )


def violation_places(hits: Array) -> tuple[Array, Array]:
    """The series and the row of each violation of a batch; far faster than `numpy.nonzero`."""
    return np.divmod(np.flatnonzero(hits), hits.shape[1])


def tail_sign(tail: str) -> float:
    """The factor that turns `tail` into the lower tail."""
    return 1.0 if check_choice("tail", tail, TAILS) == "lower" else -1.0


def read_violations(
    y: Data,
    var: Data,
    alpha: float,
    tail: Tail,
    es: Data | None = None,
    *,
    as_loss: bool = False,
    doubt_overlap: bool = True,
) -> Violations:
    """Check a user's outcomes, VaR and ES, and warn if they do not seem to belong together."""
    alpha, sign = check_tail_probability(alpha), tail_sign(tail)
    data = read_aligned(y=y, var=var, **({} if es is None else {"es": es}))
    if len(data) < 2:
        raise DataError(f"A backtest needs at least 2 rows, not {len(data)}.")
    outcomes, forecasts = data.endog[:, 0], data.endog[:, 1:] * (-sign if as_loss else 1.0)
    thresholds, shortfalls = forecasts[:, 0], None if es is None else forecasts[:, 1]
    if shortfalls is not None:
        _check_shortfall(sign * thresholds, sign * shortfalls, data.index, tail)
    hits = sign * outcomes < sign * thresholds
    doubts = [_doubt(sign * outcomes, sign * thresholds, alpha, tail, as_loss)]
    if shortfalls is not None:
        doubts.append(_doubt_shortfall(outcomes, thresholds, shortfalls, hits, data.index))
    if doubt_overlap:
        doubts.append(overlap_doubt(outcomes, thresholds, hits, "backtest"))
    for doubt in filter(None, doubts):
        warn(doubt, DataWarning)
    notes = (*data.notes, *filter(None, doubts))
    return Violations(outcomes, thresholds, hits, alpha, tail, data.index, notes, shortfalls)


def lag_correlation(values: Array) -> float:
    """The first autocorrelation of the normal ranks; 0 for a constant."""
    scores = special.ndtri(stats.rankdata(values.round(12)) / (len(values) + 1))
    scores -= scores.mean()
    return float(scores[1:] @ scores[:-1] / max(scores @ scores, 1e-12))


def overlap_doubt(y: Array, var: Array, hits: Array, call: str) -> str:
    """Why the rows look like sums over overlapping days, or nothing. `call` takes the horizon."""
    # Persistent outcomes with one-step forecasts leave margins that are not persistent.
    correlation = min(lag_correlation(y), lag_correlation(y - var))
    apart = hits.sum() >= 8 and not (hits[1:] & hits[:-1]).any()
    # Sums of random days turn on every other row; a trend or a step does not.
    steps = np.diff(y)
    smooth = np.sum(steps[1:] * steps[:-1] < 0) < len(y) / 4
    if apart or smooth or correlation < max(_OVERLAP_CORRELATION, 4 / np.sqrt(len(y))):
        return ""
    return (
        f"The outcomes look like overlapping sums: each has a correlation of {correlation:.2f} "
        "with the one before, so violations come in runs and a right VaR is rejected. If each row "
        f"covers several days, give their number, as in {call}(..., horizon=10)."
    )


def _check_shortfall(var: Array, es: Array, index: pd.Index, tail: str) -> None:
    inside = es > var
    if inside.any():
        side = "above" if tail == "lower" else "below"
        raise DataError(
            f"es is the mean outcome beyond var, but it lies {side} var on "
            f"{counted(inside.sum(), 'row')}, first at {row_name(index, int(inside.argmax()))}. "
            "Give both at the same level, in the same units and with the same sign. If both are "
            "reported as positive losses, use backtest(..., as_loss=True)."
        )


def _doubt_shortfall(y: Array, var: Array, es: Array, hits: Array, index: pd.Index) -> str:
    """Why `es` does not look like the mean of `y` beyond `var`, or nothing."""
    if (unscaled := hits & (es == var)).any():
        return (
            f"es equals var at {counted(unscaled.sum(), 'violation')}, first at "
            f"{row_name(index, int(unscaled.argmax()))}. That forecasts no outcome beyond the VaR, "
            "and McNeil and Frey's test of depth leaves such rows out. Check the es column."
        )
    size, usual = np.median(np.abs(es)), np.median(np.abs(var))
    if size > max(_UNIT_RATIO * usual, np.abs(y).max()):
        return (
            f"es and var may be in different units: es is typically {size:.3g} in size, and var "
            f"{usual:.3g}."
        )
    return ""


def _doubt(y: Array, var: Array, alpha: float, tail: str, as_loss: bool) -> str:
    """Why `var` does not look like a lower quantile of `y`, or nothing."""
    count, nobs = int(np.sum(y < var)), len(y)
    too_many = special.bdtrc(count - 1, nobs, alpha) < _IMPLAUSIBLE
    size, observed = np.median(np.abs(var)), abs(np.quantile(y, alpha))
    too_small = too_many and _UNIT_RATIO * size < observed
    too_large = count in (0, nobs) and size > max(_UNIT_RATIO * observed, np.abs(y).max())
    doubts = []
    if too_many and count > nobs / 2 and not too_small:
        usual, other = ("negative", "upper") if tail == "lower" else ("positive", "lower")
        remedy = "leave out as_loss" if as_loss else "use backtest(..., as_loss=True)"
        doubts.append(
            f"The VaR was violated on {count / nobs:.0%} of rows, so it may have the wrong sign. "
            f"A quantile of y is usually {usual} in the {tail} tail: pass -var or {remedy} if "
            f"yours is reported the other way round, or tail={other!r} if it is for that tail."
        )
    if too_small or too_large:
        doubts.append(
            f"var and y may be in different units (percent and decimals?): var is typically "
            f"{size:.3g} in size, but the {100 * alpha:g}% tail of y starts at {observed:.3g}."
        )
    return " ".join(doubts)
