"""Normal scores of probabilities, taken from the smaller tail so that they stay finite."""

from typing import Any

import numpy as np
from scipy import special

from dfdiag.inputs import Array

TINY = 1e-300
# The score of an outcome that the forecast rules out altogether.
IMPOSSIBLE = 1e4


def z_from_logs(log_below: Array, log_above: Array) -> Array:
    """The normal score of a probability given as the logs of itself and of its complement."""
    z = np.maximum(special.ndtri_exp(np.minimum(log_below, log_above)), -IMPOSSIBLE)
    return np.where(log_below <= log_above, z, -z)


def student_z(x: Array, df: Any) -> Array:
    """The normal score of a Student's t variable."""
    tail = special.stdtr(df, -np.abs(x))
    z = -special.ndtri(np.maximum(tail, TINY))
    if (tail < TINY).any():
        z = np.where(tail < TINY, np.maximum(z, np.sqrt(df * np.log1p(x * x / df))), z)
    return np.copysign(z, x)


def gamma_z(x: Array, shape: float) -> Array:
    """The normal score of a gamma variable with unit scale; it rises with `x`."""
    upper = x > shape
    tail = np.empty(x.shape)
    tail[upper] = special.gammaincc(shape, x[upper])
    tail[~upper] = special.gammainc(shape, x[~upper])
    log_tail = np.log(np.maximum(tail, TINY))
    far = upper & (tail < TINY)
    if far.any():
        beyond = x[far]
        log_tail[far] = (
            shape * np.log(beyond) - beyond - special.gammaln(shape) - np.log(beyond - shape + 1)
        )
    z = special.ndtri_exp(log_tail)
    return np.where(upper, -z, z)


def ratio_z(ratio: Array, a: float, b: Any) -> Array:
    """The normal score of a ratio of gamma variables with shapes `a` and `b`."""
    upper = ratio * b > a
    share = np.where(upper, 1, ratio) / (1 + ratio)
    tail = special.betainc(np.where(upper, b, a), np.where(upper, a, b), share)
    z = special.ndtri(np.maximum(tail, TINY))
    far = upper & (tail < TINY)
    if far.any():
        z = np.where(far, np.minimum(z, -np.sqrt(2 * b * np.log1p(ratio))), z)
    return np.where(upper, -z, z)
