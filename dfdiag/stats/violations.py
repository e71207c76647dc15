"""Outcomes and their VaR, checked, and the rows on which the VaR was violated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs import check_choice, check_tail_probability, read_aligned

TAILS = ("lower", "upper")
# Far beyond what a merely bad forecast gives, and well short of percent against decimals.
_UNIT_RATIO = 10.0
_IMPLAUSIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Violations:
    """Outcomes, the VaR forecast for each, and whether the outcome lay beyond it."""

    y: Array
    var: Array
    hits: Array
    alpha: float
    tail: str
    index: pd.Index
    notes: tuple[str, ...] = ()


def tail_sign(tail: str) -> float:
    """The factor that turns `tail` into the lower tail."""
    return 1.0 if check_choice("tail", tail, TAILS) == "lower" else -1.0


def read_violations(y: Any, var: Any, alpha: float, tail: str) -> Violations:
    """Check a user's outcomes and VaR, and warn if they seem to be on different scales."""
    alpha, sign = check_tail_probability(alpha), tail_sign(tail)
    data = read_aligned(y=y, var=var)
    if len(data) < 2:
        raise DataError(f"A backtest needs at least 2 rows, not {len(data)}.")
    outcomes, thresholds = data.endog.T
    doubt = _doubt(sign * outcomes, sign * thresholds, alpha, tail)
    if doubt:
        warn(doubt, DataWarning)
    notes = (*data.notes, doubt) if doubt else data.notes
    hits = sign * outcomes < sign * thresholds
    return Violations(outcomes, thresholds, hits, alpha, tail, data.index, notes)


def _doubt(y: Array, var: Array, alpha: float, tail: str) -> str:
    """Why `var` does not look like a lower quantile of `y`, or nothing."""
    count, nobs = int(np.sum(y < var)), len(y)
    too_many = special.bdtrc(count - 1, nobs, alpha) < _IMPLAUSIBLE
    size, observed = np.median(np.abs(var)), abs(np.quantile(y, alpha))
    too_small = too_many and _UNIT_RATIO * size < observed
    too_large = count in (0, nobs) and size > max(_UNIT_RATIO * observed, np.abs(y).max())
    doubts = []
    if too_many and count > nobs / 2 and not too_small:
        usual, other = ("negative", "upper") if tail == "lower" else ("positive", "lower")
        doubts.append(
            f"The VaR was violated on {count / nobs:.0%} of rows, so it may have the wrong sign. "
            f"var is a quantile of y, usually {usual} in the {tail} tail: pass -var if yours is "
            f"reported the other way round, or tail={other!r} if it is for that tail."
        )
    if too_small or too_large:
        doubts.append(
            f"var and y may be in different units (percent and decimals?): var is typically "
            f"{size:.3g} in size, but the {100 * alpha:g}% tail of y starts at {observed:.3g}."
        )
    return " ".join(doubts)
