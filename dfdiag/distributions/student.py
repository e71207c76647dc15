"""Student's t quantiles of normal scores, fast enough for every bootstrap draw."""

from functools import lru_cache

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.distributions.scores import NODES, REACH, TINY
from dfdiag.polynomials import interpolate

_LARGEST_LOG = 600.0  # of 1 + x^2 / df: squares of x must stay finite


def student_from_z(z: Array, df: float) -> Array:
    """The inverse of `student_z`, for ``df >= 2``.

    ``w = sqrt(df log(1 + x^2 / df))`` is a smooth multiple of z, interpolated to about 1e-12.
    """
    from dfdiag.distributions.score_kernels import polynomial_at

    size = np.abs(z, dtype=float).ravel()
    near, w = np.minimum(size, REACH), np.empty(len(size))
    polynomial_at(_ratio_coefficients(float(df)), near * (2 / REACH) - 1, w)
    w *= near
    far = size > REACH
    if far.any():
        w[far] = _exact_w(size[far], df)
    x = np.sqrt(df * np.expm1(np.minimum(w * w / df, _LARGEST_LOG)))
    return np.copysign(x.reshape(np.shape(z)), z)


@lru_cache(maxsize=256)
def _ratio_coefficients(df: float) -> tuple[float, ...]:
    return interpolate(_exact_w(NODES, df) / NODES)


def _exact_w(z: Array, df: float) -> Array:
    """Newton's method on the normal score; SciPy's own quantile fails in the far tail."""
    log_constant = -special.betaln(df / 2, 0.5) + 0.5 * np.log(2 * np.pi / df)
    w = z * (1 + 0.25 / df)
    for _ in range(4):
        logs = np.minimum(w * w / df, _LARGEST_LOG)
        x = np.sqrt(df * np.expm1(logs))
        tail = special.stdtr(df, -x)
        reached = -special.ndtri(np.maximum(tail, TINY))
        slope = np.exp(log_constant + (reached**2 - (df - 1) * logs) / 2) * w / x
        # Where the tail underflows, `student_z` takes w for the score.
        w = np.where((tail > TINY) & (logs < _LARGEST_LOG), w + (z - reached) / slope, z)
    return w
