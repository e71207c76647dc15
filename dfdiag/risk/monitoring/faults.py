"""The faults that the monitor bets on, each as a likelihood ratio against right forecasts.

A saved monitor holds a wealth for each fault, in this order: a change here is a new file format.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from dfdiag.arrays import Array
from dfdiag.stats import bets

# The weights of the past in the short and the long average of the rows' sizes.
_MEMORIES = (0.75, 0.98)
_LARGEST_SQUARE = 9.0


class Rows(NamedTuple):
    """Quantile residuals or violations, (rows, series), and what was known before each row.

    `short` and `long` are averages of earlier sizes, which are 1 if the forecasts are right.
    """

    values: Array
    previous: Array
    short: Array
    long: Array


@dataclass(frozen=True)
class Fault:
    """One way to be wrong. `weight` is its share of the stake, up to a factor."""

    cause: str
    words: str
    weight: float
    log_ratio: Callable[[Rows], Array]


def first_memory(nseries: int) -> Array:
    """The fields of `Rows` but the first, before any row."""
    return np.repeat([[0.0], [1.0], [1.0]], nseries, axis=1)


def with_past(values: Array, rate: float | None, memory: Array) -> tuple[Rows, Array]:
    """The rows, and the memory after them. `rate` is that of violations, or None for residuals."""
    sizes = np.minimum(values**2, _LARGEST_SQUARE) if rate is None else values / rate
    values, sizes = np.nan_to_num(values), np.nan_to_num(sizes, nan=1.0)
    averages = [
        signal.lfilter([1 - weight], [1, -weight], sizes, axis=0, zi=weight * last[None])[0]
        for weight, last in zip(_MEMORIES, memory[1:], strict=True)
    ]
    known = np.concatenate([memory[:, None], [values, *averages]], axis=1)
    return Rows(values, *known[:, :-1]), known[:, -1].copy()


def _normal(rows: Rows, mean: float | Array = 0.0, sd: float | Array = 1.0) -> Array:
    return (rows.values**2 - ((rows.values - mean) / sd) ** 2) / 2 - np.log(sd)


def _student(rows: Rows, df: float) -> Array:
    """A t with unit variance."""
    squares = rows.values**2
    constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df / 2 - 1) / 2
    return constant + squares / 2 - (df + 1) / 2 * np.log1p(squares / (df - 2))


def _skewed(rows: Rows, left: float, right: float) -> Array:
    """A two-piece normal with mean 0 and variance 1, whose scales are in this ratio."""
    mean = np.sqrt(2 / np.pi) * (right - left)
    sd = np.sqrt((1 - 2 / np.pi) * (right - left) ** 2 + left * right)
    x = mean + sd * rows.values
    squares = (x / np.where(x < 0, left, right)) ** 2
    return (rows.values**2 - squares) / 2 + np.log(2 * sd / (left + right))


def _following(rows: Rows, leader: Array, rho: float) -> Array:
    return _normal(rows, rho * leader.clip(-3, 3), np.sqrt(1 - rho**2))


def _autocorrelated(rows: Rows, rho: float) -> Array:
    return _following(rows, rows.previous, rho)


def _clustered(rows: Rows) -> Array:
    return _normal(rows, sd=np.sqrt(0.5 + 0.5 * rows.short))


def _dependent(rows: Rows, rho: float) -> Array:
    """Each series follows those before it in the same row; the first has none to follow."""
    earlier = np.arange(rows.values.shape[1])
    leader = (rows.values.cumsum(axis=1) - rows.values) / np.sqrt(np.maximum(earlier, 1))
    return _following(rows, leader, rho) * (earlier > 0)


_HIGH, _LOW = "outcomes run higher than forecast", "outcomes run lower than forecast"
_WIDE, _NARROW = "outcomes spread wider than forecast", "outcomes spread less than forecast"
_FAT = "extreme outcomes are commoner than forecast"
RESIDUAL_FAULTS = (
    Fault("location", _HIGH, 3.3, partial(_normal, mean=0.5)),
    Fault("location", _LOW, 3.3, partial(_normal, mean=-0.5)),
    Fault("location", _HIGH, 0.5, partial(_normal, mean=0.2)),
    Fault("location", _LOW, 0.5, partial(_normal, mean=-0.2)),
    Fault("location", _HIGH, 0.3, partial(_normal, mean=1.3)),
    Fault("location", _LOW, 0.3, partial(_normal, mean=-1.3)),
    Fault("scale", _WIDE, 3, partial(_normal, sd=1.25)),
    Fault("scale", _WIDE, 5.5, partial(_normal, sd=1.5)),
    Fault("scale", _WIDE, 0.5, partial(_normal, sd=2.3)),
    Fault("scale", _NARROW, 3, partial(_normal, sd=0.7)),
    Fault("scale", _NARROW, 0.5, partial(_normal, sd=0.85)),
    Fault("scale", _NARROW, 0.3, partial(_normal, sd=0.4)),
    Fault("tails", _FAT, 1, partial(_student, df=4)),
    Fault("tails", _FAT, 0.5, partial(_student, df=8)),
    Fault("skew", "outcomes are skewed to the left", 0.5, partial(_skewed, left=2, right=1)),
    Fault("skew", "outcomes are skewed to the right", 0.5, partial(_skewed, left=1, right=2)),
    Fault("mean-dynamics", "errors persist", 0.5, partial(_autocorrelated, rho=0.35)),
    Fault("mean-dynamics", "errors reverse", 0.3, partial(_autocorrelated, rho=-0.35)),
    Fault("volatility-dynamics", "large errors come in clusters", 1.2, _clustered),
)
DEPENDENCE_FAULTS = (
    Fault("dependence", "series move together more than forecast", 2, partial(_dependent, rho=0.4)),
    Fault(
        "dependence", "series move together less than forecast", 2, partial(_dependent, rho=-0.4)
    ),
)


def _on_cells(rows: Rows, fault: int, stake: float) -> Array:
    return np.log1p(stake * (bets.cell_ratios(rows.values)[..., fault] - 1))


def _cause(mean: float, sd: float) -> tuple[str, str]:
    if mean:
        return "location", _HIGH if mean > 0 else _LOW
    return "scale", _WIDE if sd > 1 else _NARROW


# Overlapping rows depend on their neighbours, so these bets look at one row alone.
OVERLAP_FAULTS = tuple(
    Fault(*_cause(mean, sd), 1, partial(_on_cells, fault=at, stake=stake))
    for at, (mean, sd) in enumerate(bets.FAULTS)
    for stake in bets.STAKES
)


def faults_to_watch(rate: float | None, dependence: bool, horizon: int) -> tuple[Fault, ...]:
    """The faults of quantile residuals, or of violations at this `rate`."""
    if rate is not None:
        return tuple(f for f in violation_faults(rate) if horizon == 1 or f.cause == "scale")
    return OVERLAP_FAULTS if horizon > 1 else RESIDUAL_FAULTS + DEPENDENCE_FAULTS * dependence


def violation_faults(rate: float) -> tuple[Fault, ...]:
    """The faults of a VaR whose violations should have probability `rate`."""

    def ratio(rows: Rows, odds: float | Array) -> Array:
        return rows.values * np.log(odds) - np.log1p(rate * (odds - 1))

    def clustered(rows: Rows) -> Array:
        return ratio(rows, 0.7 + 0.3 * rows.short / np.maximum(rows.long, 1.0))

    many, few = "the VaR is violated too often", "the VaR is violated too seldom"
    return (
        Fault("scale", many, 2, partial(ratio, odds=1.6)),
        Fault("scale", many, 3, partial(ratio, odds=2.5)),
        Fault("scale", many, 2, partial(ratio, odds=5.0)),
        Fault("scale", many, 0.5, partial(ratio, odds=15.0)),
        Fault("scale", few, 1.5, partial(ratio, odds=0.3)),
        Fault("volatility-dynamics", "violations come in clusters", 1, clustered),
    )
