"""Duan's tests that quantile residuals are independent and standard normal."""

import math
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, NotApplicable, OptionError
from dfdiag.inputs import check_choice, check_integer
from dfdiag.inputs.series import read_stacked
from dfdiag.stats.result import StatResult

__all__ = ["duan"]

POWERS = (1, 2, 3, 4)
LONGEST_BLOCK = 8
DEGREES_OF_FREEDOM = 2
# Singular values of simulation noise stay near half of this, and real ones are several times it.
RANK_THRESHOLD = 0.1
# Another simulated path could put a singular value between these on the threshold's other side.
DOUBTFUL_BETWEEN = (0.075, 0.125)


def _sum_ranks(m: int, total: Array) -> tuple[Array, Array]:
    """The PITs of a block's sum (p = 1) and of that sum's square (p = 3)."""
    rank = special.ndtr(total / math.sqrt(m))
    return rank, np.abs(2 * rank - 1)


def _square_ranks(m: int, squares: Array) -> tuple[Array, Array]:
    """The PITs of a block's sum of squares (p = 2) and of its distance from m (p = 4)."""
    rank = special.chdtr(m, squares)
    return rank, np.abs(rank - special.chdtr(m, np.maximum(2 * m - squares, 0)))


def block_means(z: Array, longest: int) -> Array:
    """Duan's X of each row of `z` (series, rows): (4 powers, series, `longest` lengths)."""
    from dfdiag.stats.duan_kernel import mean_block_ranks

    return mean_block_ranks(np.array(z, dtype=float, order="C"), longest)


@cache
def _quadrature(p: int, length: int, panels: int = 144) -> tuple[Array, Array]:
    """Nodes and weights for the sum (odd p) or sum of squares (even p) of `length` normals."""
    if length == 0:
        return np.zeros(1), np.ones(1)
    roots, weights = np.polynomial.legendre.leggauss(6)
    # Many short panels, because the integrands have kinks.
    radius = 9 / panels * (np.arange(panels)[:, None] + (roots + 1) / 2).ravel()
    weights = np.tile(weights, panels) * np.exp(-radius * radius / 2)
    if p % 2:
        nodes, weights = math.sqrt(length) * np.r_[-radius, radius], np.r_[weights, weights]
    else:
        nodes, weights = radius * radius, weights * radius ** (length - 1)
    return nodes, weights / weights.sum()


@cache
def _expected_rank(p: int, m: int, overlap: int) -> Array:
    """A block's expected centred PIT, given the part of it that another block shares."""
    shared, (rest, weights) = _quadrature(p, overlap)[0], _quadrature(p, m - overlap, 25)
    ranks = (_sum_ranks if p % 2 else _square_ranks)(m, shared[:, None] + rest)
    return ranks[p > 2] @ weights - 0.5


def block_covariance(p: int, longest: int) -> Array:
    """Duan's A: the limiting covariance of ``sqrt(P) X`` for blocks of 1 to `longest` rows."""
    covariance = np.eye(longest) / 12
    for j in range(2, longest + 1):
        for i in range(1, j):
            cycle = math.lcm(i, j)
            edges = np.union1d(np.arange(0, cycle + 1, i), np.arange(0, cycle + 1, j))
            total = sum(
                _quadrature(p, o)[1] @ (_expected_rank(p, i, o) * _expected_rank(p, j, o))
                for o in np.diff(edges).tolist()
            )
            covariance[i - 1, j - 1] = covariance[j - 1, i - 1] = math.sqrt(i * j) / cycle * total
    return covariance


@cache
def _whitener(p: int, longest: int) -> Array:
    factor = np.linalg.cholesky(block_covariance(p, longest))
    return linalg.solve_triangular(factor, np.eye(longest), lower=True)


def duan_weights(
    p: int, effect: Array | None = None, threshold: float = RANK_THRESHOLD, rank: int | None = None
) -> Array:
    """The (2, n) matrix that whitens X and cancels the estimation `effect` on it.

    It discards the `rank` directions that `effect` moves most; by default, all beyond `threshold`.
    """
    if effect is None or effect.size == 0:
        return _whitener(p, DEGREES_OF_FREEDOM)
    for longest in range(DEGREES_OF_FREEDOM, len(effect) + 1):
        whitener = _whitener(p, longest)
        directions, sizes, _ = np.linalg.svd(whitener @ effect[:longest])
        discarded = np.count_nonzero(sizes > threshold) if rank is None else rank
        if longest - discarded == DEGREES_OF_FREEDOM:
            return directions[:, -DEGREES_OF_FREEDOM:].T @ whitener
    raise NotApplicable(
        f"blocks of up to {len(effect)} rows leave no two directions free of estimation error"
    )


def rival_weights(p: int, effect: Array | None) -> list[Array]:
    """`duan_weights` for the other ranks that `effect` may have; none if its rank is clear."""
    chosen, rivals = duan_weights(p, effect), []
    for threshold in DOUBTFUL_BETWEEN:
        with suppress(NotApplicable):
            rivals.append(duan_weights(p, effect, threshold))
    return [weights for weights in rivals if weights.shape != chosen.shape]


def leaves_effect(weights: Array, effect: Array) -> bool:
    """Whether estimation still moves what these weights keep, as it does if their rank is low."""
    left = np.linalg.svd(weights @ effect[: weights.shape[1]], compute_uv=False)
    return bool((left > RANK_THRESHOLD).any())


def j_statistic(means: Array, weights: Array, nobs: int) -> Array:
    """J from block means (..., lengths) and weights (..., 2, lengths)."""
    return nobs * np.square((weights * means[..., None, :]).sum(axis=-1)).sum(axis=-1)


def j_pvalue(statistic: Array | float) -> Array:
    """The upper tail of J's limiting chi-square."""
    return special.chdtrc(DEGREES_OF_FREEDOM, statistic)


def duan(
    u: Data | None = None, p: int = 2, *, z: Data | None = None, effect: ArrayLike | None = None
) -> StatResult:
    r"""Duan's J test that PITs are uniform and independent.

    Cut the quantile residuals into blocks of :math:`m` rows, with sum :math:`S` and sum of
    squares :math:`Q`. Let :math:`R` be the PIT, under the null, of :math:`S`, :math:`Q`,
    :math:`S^2` or :math:`(Q - m)^2` for :math:`p = 1, 2, 3, 4`. Then

    .. math:: X_m = m^{-1/2} (\bar R - 1/2), \qquad
              J = P \, \lVert \Xi \, (X_1, \dots, X_n)' \rVert^2 \sim \chi^2(2),

    where :math:`\Xi` whitens :math:`X` and cancels the effect of estimated parameters. The test
    is derived from the account of Duan (2003) in Ishida (2005).

    Parameters
    ----------
    u : array_like, optional
        PITs in time order. Several columns are stacked, so they must be independent.
    p : {1, 2, 3, 4}
        Aims at the mean, the variance, autocorrelation, or tails and volatility clustering.
    z : array_like, optional
        Quantile residuals, in place of `u`.
    effect : array_like, (lengths, parameters), optional
        :math:`D V^{1/2}`, with :math:`D = \partial X / \partial \theta'` for blocks of 1, 2, ...
        rows and :math:`V` the covariance of :math:`\sqrt P (\hat\theta - \theta)`. It needs two
        rows more than its rank. ``Scanning(corrected=True)`` computes it for a fitted model.
        Without it the p-value ignores estimation error.

    Returns
    -------
    StatResult
        Its table has :math:`X_m` for each block length used.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> noise = np.random.default_rng(0).standard_normal(1001)
    >>> correlated = 0.8 * noise[1:] + 0.6 * noise[:-1]
    >>> stats.duan(z=correlated, p=3).pvalue < 0.01
    True
    """
    p = check_choice("p", check_integer("p", p, 1), POWERS)
    scores, note = read_stacked(u, z)
    if effect is not None:
        effect = np.asarray(effect, dtype=float)
        if effect.ndim != 2 or not np.isfinite(effect).all():
            raise OptionError(
                "effect must be a finite matrix with a row for each block length and a column "
                f"for each parameter. Its shape is {effect.shape}."
            )
    try:
        weights = duan_weights(p, effect)
    except NotApplicable as reason:
        raise OptionError(f"effect needs rows for longer blocks: {reason}.") from None
    nobs, longest = len(scores), weights.shape[1]
    if nobs < 2 * longest:
        raise DataError(f"Duan's test needs at least {2 * longest} PITs here, and got {nobs}.")
    means = block_means(scores[None], longest)[p - 1, 0]
    statistic = float(j_statistic(means, weights, nobs))
    if rival_weights(p, effect):
        doubt = f"The rank of effect is in doubt: a singular value lies near {RANK_THRESHOLD}."
        note = f"{note} {doubt}".strip()
    return StatResult(
        f"Duan test, p = {p}",
        statistic,
        float(j_pvalue(statistic)),
        "the PITs are independent and uniform",
        f"chi2({DEGREES_OF_FREEDOM})",
        nobs,
        pd.DataFrame({"block_length": np.arange(1, longest + 1), "X": means}),
        note,
    )
