"""Quantile levels, whatever precision they were stored in."""

import numpy as np
from numpy.typing import ArrayLike

from dfdiag.arrays import Array


def as_written(levels: ArrayLike) -> Array:
    """Levels as doubles, with 0.05 again for the 0.0500000007 of single precision."""
    values = np.asarray(levels, dtype=float)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return np.where(single == values, single.astype(str).astype(float), values)
