"""Normal scores of probabilities, taken from the smaller tail so that they stay finite."""

from functools import lru_cache

import numpy as np
from scipy import special

from dfdiag.arrays import Array, Numbers
from dfdiag.polynomials import interpolate, nodes

TINY = 1e-300
# The score of an outcome that the forecast rules out altogether.
IMPOSSIBLE = 1e4
# The polynomials of the t: how far they reach, and their nodes.
REACH = 6.0
NODES = (nodes(28) + 1) * (REACH / 2)


def normal_cdf(z: Array) -> Array:
    """SciPy's ``ndtr``, in a loop that vectorises."""
    from dfdiag.distributions.score_kernels import normal_probabilities

    found = np.empty(z.shape)
    normal_probabilities(_flat(z), found.ravel())
    return found


def log_normal_cdf(z: Array) -> Array:
    """SciPy's ``log_ndtr``, in a loop that vectorises."""
    from dfdiag.distributions.score_kernels import normal_logs

    found = np.empty(z.shape)
    normal_logs(_flat(z), found.ravel())
    return found


def z_from_tail(log_tail: Array, side: Array) -> Array:
    """The normal score of a tail probability: an upper tail where `side` is positive."""
    from dfdiag.distributions.score_kernels import HIGHEST_LOG, LOWEST_LOG, tail_scores

    z = np.empty(log_tail.shape)
    if tail_scores(_flat(log_tail), _flat(side), z.ravel()):
        far = (log_tail < LOWEST_LOG) | (log_tail > HIGHEST_LOG)
        z[far] = special.ndtri_exp(log_tail[far]) * np.where(side[far] > 0, -1, 1)
    return z


def z_from_logs(log_below: Array, log_above: Array, limit: float = IMPOSSIBLE) -> Array:
    """The normal score of a probability given as the logs of itself and of its complement."""
    log_tail = np.minimum(np.minimum(log_below, log_above), 0)
    return z_from_tail(log_tail, np.greater(log_below, log_above)).clip(-limit, limit)


def student_z(x: Array, df: Numbers) -> Array:
    """The normal score of a Student's t variable.

    SciPy's distribution function would take a quarter of a bootstrap draw. The score is a smooth
    multiple of ``w = sqrt(df log(1 + x^2 / df))``, which is interpolated to about 1e-12.
    """
    if np.ndim(df) or df < 2:
        return _exact_student_z(x, df)
    from dfdiag.distributions.score_kernels import student_scores

    flat, z, df = _flat(x), np.empty(np.shape(x)), float(df)
    with np.errstate(over="ignore"):
        np.log1p(flat * flat * (1 / df), out=z.ravel())
    if student_scores(flat, df, _ratio_coefficients(df), REACH, z.ravel()):
        far = np.isnan(z)
        z[far] = _exact_student_z(x[far], df)
    return z


@lru_cache(maxsize=256)
def _ratio_coefficients(df: float) -> tuple[float, ...]:
    return interpolate(_exact_student_z(np.sqrt(df * np.expm1(NODES**2 / df)), df) / NODES)


def _exact_student_z(x: Array, df: Numbers) -> Array:
    tail = special.stdtr(df, -np.abs(x))
    z = -special.ndtri(np.maximum(tail, TINY))
    if (tail < TINY).any():
        z = np.where(tail < TINY, np.maximum(z, np.sqrt(df * np.log1p(x * x / df))), z)
    return np.copysign(z, x)


def gamma_z(x: Array, shape: float) -> Array:
    """The normal score of a gamma variable with unit scale and a whole ``2 * shape``."""
    from dfdiag.distributions.score_kernels import gamma_tails

    log_tail, side = np.empty(x.shape), np.empty(x.shape)
    gamma_tails(_flat(x), float(shape), np.empty((3, x.size)), log_tail.ravel(), side.ravel())
    return z_from_tail(log_tail, side)


def ratio_z(ratio: Array, a: float, b: Numbers) -> Array:
    """The normal score of a ratio of gamma variables with shapes `a` and `b`."""
    if a == 1:  # Two series: the upper tail is a power.
        above = -b * np.log1p(ratio)
        below = np.log(np.maximum(-np.expm1(above), TINY))
        return z_from_tail(np.minimum(below, above), below - above)
    upper = ratio * b > a
    share = np.where(upper, 1, ratio) / (1 + ratio)
    tail = special.betainc(np.where(upper, b, a), np.where(upper, a, b), share)
    z = special.ndtri(np.maximum(tail, TINY))
    far = upper & (tail < TINY)
    if far.any():
        z = np.where(far, np.minimum(z, -np.sqrt(2 * b * np.log1p(ratio))), z)
    return np.where(upper, -z, z)


def _flat(values: Array) -> Array:
    """One type of array, so that each kernel compiles once."""
    flat = np.asarray(values, dtype=float).ravel()
    return flat if flat.flags.writeable else flat.copy()
