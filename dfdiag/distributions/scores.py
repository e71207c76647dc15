"""Normal scores of probabilities, taken from the smaller tail so that they stay finite."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from dfdiag.arrays import Array

TINY = 1e-300
# The score of an outcome that the forecast rules out altogether.
IMPOSSIBLE = 1e4
_REACH = 6.0
_NODES = np.polynomial.chebyshev.chebpts1(28)
_FROM_VALUES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, len(_NODES) - 1))


def z_from_logs(log_below: Array, log_above: Array, limit: float = IMPOSSIBLE) -> Array:
    """The normal score of a probability given as the logs of itself and of its complement."""
    z = np.maximum(special.ndtri_exp(np.minimum(np.minimum(log_below, log_above), 0)), -limit)
    return np.where(log_below <= log_above, z, -z)


def student_z(x: Array, df: Any) -> Array:
    """The normal score of a Student's t variable.

    SciPy's distribution function would take a quarter of a bootstrap draw. The score is a smooth
    multiple of ``w = sqrt(df log(1 + x^2 / df))``, which is interpolated to about 1e-12.
    """
    if np.ndim(df) or df < 2:
        return _exact_student_z(x, df)
    from dfdiag.distributions.chebyshev_kernel import chebyshev_sum

    w = np.sqrt(df * np.log1p(x * x / df))
    ratio = chebyshev_sum(_ratio_coefficients(float(df)), w.ravel() * (2 / _REACH) - 1)
    z, far = np.copysign(w, x) * ratio.reshape(w.shape), w > _REACH
    if far.any():
        z[far] = _exact_student_z(x[far], df)
    return z


@lru_cache(maxsize=256)
def _ratio_coefficients(df: float) -> Array:
    w = (_NODES + 1) * (_REACH / 2)
    return _FROM_VALUES @ (_exact_student_z(np.sqrt(df * np.expm1(w * w / df)), df) / w)


def _exact_student_z(x: Array, df: Any) -> Array:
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
