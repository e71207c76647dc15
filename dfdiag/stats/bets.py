"""Fair bets against right forecasts, on the cell that a quantile residual falls in.

A fault N(m, s) has the likelihood ratio r of the cell against N(0, 1), which is bounded and has
mean 1. So has ``1 + k (R - 1)`` for a stake k, with R the mean of r over any units, however they
depend on one another.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from dfdiag.arrays import Array

# The levels that part the cells.
LEVELS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)
# Each fault's mean and standard deviation.
FAULTS = ((1.0, 1.0), (-1.0, 1.0), (2.0, 1.0), (-2.0, 1.0), (0.0, 2.0), (0.0, 0.5))
STAKES = (0.1, 0.3, 0.7)

_EDGES = ndtri([0, *LEVELS, 1])
# (cells, faults)
_RATIOS = np.transpose([np.diff(ndtr((_EDGES - m) / s)) / np.diff(ndtr(_EDGES)) for m, s in FAULTS])


def cell_ratios(z: Array) -> Array:
    """The likelihood ratio of each of `FAULTS`, along a new last axis; NaN where `z` is."""
    ratios = _RATIOS[np.searchsorted(_EDGES[1:-1], z)]
    ratios[np.isnan(z)] = np.nan
    return ratios
