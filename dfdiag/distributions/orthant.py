"""Orthant probabilities of the multivariate normal and t, for many rows at once.

Two or three series take a quadrature that is good to about 1e-9. More series, and tails beyond
that quadrature's reach, take sequential conditioning on fixed Sobol points (Genz 1992), in
logarithms and tilted towards the orthant's likeliest point.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.distributions.scores import normal_cdf, student_z, z_from_tail

_POINTS = 1024
_BATCH = 1 << 19  # numbers in one working array
_TABLE_CELLS = 512
_UNDERFLOW = 1e-280
_CANCELLED = 1e-7  # a lower tail this small has lost its digits in the quadrature's difference


def orthant_z(upper: Array, corr: Array, df: float | Array | None = None) -> Array:
    """The normal score of ``P(X <= upper)``, finite in both far tails.

    Parameters
    ----------
    upper : ndarray, (rows, series)
    corr : ndarray, (rows, series, series) or (1, series, series)
        The correlation matrix of X; for the t, its scale matrix.
    df : float, ndarray (rows,) or None
        The degrees of freedom of a standard multivariate t; None for the normal.

    Returns
    -------
    ndarray, (rows,)
    """
    upper = np.ascontiguousarray(np.minimum(np.maximum(upper, -1e100), 1e100), dtype=float)
    rows, nseries = upper.shape
    dfs = None if df is None else np.full(rows, df, dtype=float)
    if nseries > 3:
        return _conditioned_z(upper, corr, dfs)
    below, above = _quadrature(upper, corr, dfs)
    z = z_from_tail(np.log(np.maximum(np.minimum(below, above), _UNDERFLOW)), below - above)
    far = (below < (_CANCELLED if nseries > 1 else _UNDERFLOW)) | (above < _UNDERFLOW)
    if far.any():
        z[far] = _conditioned_z(upper[far], _take(corr, far), None if dfs is None else dfs[far])
    return z


def _take(corr: Array, rows: Array | slice) -> Array:
    return corr if len(corr) == 1 else corr[rows]


def _margin(x: Array, df: Array | None) -> Array:
    return normal_cdf(x) if df is None else special.stdtr(df, x)


def _quadrature(upper: Array, corr: Array, df: Array | None) -> tuple[Array, Array]:
    """The probabilities inside and outside the orthant, for up to three series."""
    rows, nseries = upper.shape
    least = np.minimum.reduce(list(upper.T))
    if df is not None and rows and df.min() == df.max() < np.inf:
        tail = normal_cdf(student_z(-np.abs(least), df[0]))
    else:
        tail = _margin(-np.abs(least), df)
    low = least < 0
    below, above = np.where(low, tail, 1 - tail), np.where(low, 1 - tail, tail)
    if nseries == 1:
        return below, above
    from dfdiag.distributions.orthant_kernel import lost_probability

    tables, table_of = np.zeros((1, 2, 2)), np.zeros(rows, dtype=np.intp)
    dfs = np.full(rows, np.inf) if df is None else df
    if nseries == 3 and rows and (df is None or dfs.min() == dfs.max()):
        tables = np.array([_margin_table(dfs[0])])
    elif nseries == 3 and rows:
        distinct, table_of = np.unique(dfs, return_inverse=True)
        tables = np.array([_margin_table(value) for value in distinct])
    size = np.maximum(tail, np.where(low, _CANCELLED, _UNDERFLOW))
    corr = np.ascontiguousarray(np.minimum(np.maximum(corr, -1.0), 1.0))
    # Enough nodes for equal limits at the lowest correlation, or at -0.9.
    count = math.ceil(7 * math.sqrt(2 / (1 + max(-0.9, corr.min(initial=0.5))) - 2 / 3))
    lost = lost_probability(upper, corr, dfs, size, tables, table_of, _even_rule(count))
    return np.maximum(below - lost, 0), above + lost


@lru_cache(maxsize=32)
def _even_rule(count: int) -> Array:
    """The positive nodes of a symmetric rule, for an even integrand, and their weights."""
    return np.array(np.polynomial.legendre.leggauss(2 * count))[:, count:].copy()


@lru_cache(maxsize=8)
def _margin_table(df: float) -> Array:
    """P(X > x) and its change a cell, on an even grid of ``x / (1 + x)``."""
    grid = np.arange(_TABLE_CELLS) / _TABLE_CELLS
    x = grid / (1 - grid)
    if np.isinf(df):
        tail, density = special.ndtr(-x), np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    else:
        tail = special.stdtr(df, -x)
        log_density = -(df + 1) / 2 * np.log1p(x * x / df) - special.betaln(df / 2, 0.5)
        density = np.exp(log_density) / np.sqrt(df)
    slope = -density * (1 + x) ** 2 / _TABLE_CELLS
    return np.vstack([np.column_stack([tail, slope]), [0, 0]])


def _conditioned_z(upper: Array, corr: Array, df: Array | None) -> Array:
    """`orthant_z` by sequential conditioning, for any number of series."""
    tails = _margin(-upper, None if df is None else df[:, None])
    high = tails.sum(axis=1) < 0.05
    z = np.empty(len(upper))
    with np.errstate(divide="ignore"):
        if not high.all():
            low = ~high
            part = None if df is None else df[low]
            inside = _log_inside(upper[low], _take(corr, low), part)
            floor = np.log1p(-np.minimum(tails[low].sum(axis=1), 1))
            ceiling = np.log(_margin(upper[low].min(axis=1), part))
            z[low] = special.ndtri_exp(_between(inside, floor, ceiling))
        if high.any():
            outside = _log_outside(upper[high], _take(corr, high), None if df is None else df[high])
            floor, ceiling = np.log(tails[high].max(axis=1)), np.log(tails[high].sum(axis=1))
            z[high] = -special.ndtri_exp(_between(outside, floor, ceiling))
    return z


def _between(log_probability: Array, floor: Array, ceiling: Array) -> Array:
    """Impose the Frechet bounds, except where the margins that set them have underflowed."""
    bounded = np.clip(log_probability, floor, ceiling)
    return np.where(ceiling > np.log(_UNDERFLOW), bounded, log_probability)


def _log_outside(upper: Array, corr: Array, df: Array | None) -> Array:
    """log P(some X_i > upper_i), split by the first series to exceed its limit."""
    parts = []
    for i in range(upper.shape[1]):
        order = np.r_[i, :i]
        signs = np.r_[-1.0, np.ones(i)]
        flipped = corr[:, order[:, None], order] * np.outer(signs, signs)
        parts.append(_log_inside(upper[:, order] * signs, flipped, df))
    return np.logaddexp.reduce(parts)


def _log_inside(upper: Array, corr: Array, df: Array | None) -> Array:
    """log P(X <= upper), in batches of rows that fit in memory."""
    step = max(_BATCH // (_POINTS * upper.shape[1]), 1)
    multipliers, distance = _likeliest_point(upper, corr)
    factor = np.linalg.cholesky((1 - 1e-12) * corr + 1e-12 * np.eye(upper.shape[1]))
    tilt = -(multipliers[:, None, :] @ np.tril(factor, -1))[:, 0]
    result = np.empty(len(upper))
    for start in range(0, len(upper), step):
        rows = slice(start, start + step)
        scale, log_weight = _scales(distance[rows], None if df is None else df[rows])
        terms = log_weight + _log_terms(upper[rows], _take(factor, rows), tilt[rows], scale)
        result[rows] = special.logsumexp(terms, axis=1) - np.log(_POINTS)
    return result


def _likeliest_point(upper: Array, corr: Array) -> tuple[Array, Array]:
    """The Lagrange multipliers and squared distance of the orthant's point nearest the centre.

    Coordinate ascent on the dual. Stopping early costs precision, never validity.
    """
    multipliers = np.zeros_like(upper)
    for _ in range(30):
        for i in range(upper.shape[1]):
            slack = upper[:, i] + (corr[:, i] * multipliers).sum(axis=1)
            multipliers[:, i] = np.maximum(multipliers[:, i] - slack, 0)
    point = (corr @ multipliers[:, :, None])[:, :, 0]
    return multipliers, -(multipliers * (2 * upper + point)).sum(axis=1)


def _scales(distance: Array, df: Array | None) -> tuple[Array, Array]:
    """The t's mixing scale at each point, shrunk towards the orthant, and its log weight."""
    if df is None:
        return np.ones((len(distance), 1)), np.zeros((len(distance), 1))
    distinct, which = np.unique(df, return_inverse=True)
    chi2 = np.array([_chi2_points(value) for value in distinct])[which]
    square = chi2 / (df + distance)[:, None]
    log_weight = distance[:, None] * square / 2 - (df / 2 * np.log1p(distance / df))[:, None]
    return np.sqrt(square), log_weight


def _log_terms(upper: Array, factor: Array, tilt: Array, scale: Array) -> Array:
    """The log of the importance-weighted product of conditional probabilities, (rows, points)."""
    rows, nseries = upper.shape
    log_uniforms = np.log(_sobol_points(nseries))
    errors = np.empty((rows, nseries, _POINTS))
    terms = np.zeros((rows, _POINTS))
    for i in range(nseries):
        shift = tilt[:, i, None] * scale
        room = upper[:, i, None] * scale
        if i:
            room = room - (factor[:, i, None, :i] @ errors[:, :i])[:, 0]
        log_probability = special.log_ndtr(room / factor[:, i, i, None] - shift)
        terms += log_probability
        if i < nseries - 1:
            errors[:, i] = shift + special.ndtri_exp(log_probability + log_uniforms[i + 1])
            terms += shift * (shift / 2 - errors[:, i])
    return terms


@lru_cache(maxsize=8)
def _chi2_points(df: float) -> Array:
    return 2 * special.gammaincinv(df / 2, _sobol_points(1)[0])


@lru_cache(maxsize=128)
def _sobol_points(dimensions: int) -> Array:
    """(dimensions, points), at the centres of their cells. The first is for the t's scale."""
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, scramble=False).random(_POINTS).T + 0.5 / _POINTS
