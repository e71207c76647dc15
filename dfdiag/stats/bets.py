"""Fair bets against right forecasts, on the cell that a quantile residual falls in.

A fault N(m, s) has the likelihood ratio r of the cell against N(0, 1), which is bounded and has
mean 1. So has ``1 + k (R - 1)`` for a stake k, with R the mean of r over any units, however they
depend on one another.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from dfdiag.arrays import Array

# The levels that part the cells.
LEVELS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)
# Each fault's mean and standard deviation.
FAULTS = ((1.0, 1.0), (-1.0, 1.0), (2.0, 1.0), (-2.0, 1.0), (0.0, 2.0), (0.0, 0.5))
STAKES = (0.1, 0.3, 0.7)

# A fixed sample can afford bets on gross faults too, and a density the cells that tell them apart.
ALL_FAULTS = (*FAULTS, (4.0, 1.0), (-4.0, 1.0))
FINE_LEVELS = (1e-6, 1e-4, 1e-3, *LEVELS, 1 - 1e-3, 1 - 1e-4, 1 - 1e-6)


def ratio_table(levels: ArrayLike, faults: Sequence[tuple[float, float]]) -> Array:
    """The likelihood ratios, (cells, faults), of the cells between `levels`."""
    edges = ndtri(np.r_[0, levels, 1])
    return np.transpose([np.diff(ndtr((edges - m) / s)) / np.diff(ndtr(edges)) for m, s in faults])


_EDGES = ndtri([0, *LEVELS, 1])
_RATIOS = ratio_table(LEVELS, FAULTS)


def cell_ratios(z: Array) -> Array:
    """The likelihood ratio of each of `FAULTS`, along a new last axis; NaN where `z` is."""
    ratios = _RATIOS[np.searchsorted(_EDGES[1:-1], z)]
    ratios[np.isnan(z)] = np.nan
    return ratios


def least_ratios(table: Array) -> Array:
    """The least ratio from one cell to a later one, (first, last, faults), for tied outcomes."""
    reached = np.tri(len(table), dtype=bool).T[:, :, None]
    return np.minimum.accumulate(np.where(reached, table, np.inf), axis=1)


def log_wealth(ratios: Array, spacing: int) -> Array:
    """Each bet's log wealth at the start and after each date, (stakes, faults, 1 + dates).

    `ratios` is (faults, dates). Only dates `spacing` apart are independent, so this is the mean of
    the logs of so many fair wealths, which is no more than fair.
    """
    wealth = np.zeros((len(STAKES), len(ratios), ratios.shape[1] + 1))
    np.log1p(np.multiply.outer(STAKES, ratios - 1)).cumsum(axis=2, out=wealth[:, :, 1:])
    return wealth / spacing


def best_run(wealth: Array) -> tuple[float, int, range]:
    """The log of the bets' mean gain, each over its best run of dates; the best's fault and run."""
    gains = wealth - np.minimum.accumulate(wealth, axis=2)
    best = gains.max(axis=2)
    stake, fault = np.unravel_index(best.argmax(), best.shape)
    stop = int(gains[stake, fault].argmax())
    start = int(wealth[stake, fault, : stop + 1].argmin())
    evidence = best.max() + np.log(np.exp(best - best.max()).mean())
    return float(evidence), int(fault), range(start, stop)
