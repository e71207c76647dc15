"""Signs that outcomes, VaR and ES do not belong together."""

import numpy as np
import pandas as pd
from scipy import special, stats

from dfdiag.arrays import Array
from dfdiag.inputs.labels import counted, row_name

# Far beyond what a merely bad forecast gives, and well short of percent against decimals.
_UNIT_RATIO = 10.0
_IMPLAUSIBLE = 1e-6
# Sums of two days have an autocorrelation of 0.5.
_OVERLAP_CORRELATION = 0.35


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


def shortfall_doubt(y: Array, var: Array, es: Array, hits: Array, index: pd.Index) -> str:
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


def var_doubt(y: Array, var: Array, alpha: float, tail: str, as_loss: bool, call: str) -> str:
    """Why `var` does not look like a lower quantile of `y`, or nothing."""
    count, nobs = int(np.sum(y < var)), len(y)
    too_many = special.bdtrc(count - 1, nobs, alpha) < _IMPLAUSIBLE
    size, observed = np.median(np.abs(var)), abs(np.quantile(y, alpha))
    too_small = too_many and _UNIT_RATIO * size < observed
    too_large = count in (0, nobs) and size > max(_UNIT_RATIO * observed, np.abs(y).max())
    doubts = []
    if too_many and count > nobs / 2 and not too_small:
        usual, other = ("negative", "upper") if tail == "lower" else ("positive", "lower")
        remedy = "leave out as_loss" if as_loss else f"use {call}(..., as_loss=True)"
        turned = f", or tail={other!r} if it is for that tail" * (call == "backtest")
        doubts.append(
            f"The VaR was violated on {count / nobs:.0%} of rows, so it may have the wrong sign. "
            f"A quantile of y is usually {usual} in the {tail} tail: pass -var or {remedy} if "
            f"yours is reported the other way round{turned}."
        )
    if too_small or too_large:
        doubts.append(
            f"var and y may be in different units (percent and decimals?): var is typically "
            f"{size:.3g} in size, but the {100 * alpha:g}% tail of y starts at {observed:.3g}."
        )
    return " ".join(doubts)
