"""The generalised autocontour (G-ACR) tests of Gonzalez-Rivera and Sun (2014)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dfdiag.arrays import Array, Data
from dfdiag.inputs import read_levels, read_pits
from dfdiag.stats.contours import ContourGrids, Panel, whitening
from dfdiag.stats.grids import Block, check_lags, require_a_pair, two_sided_normal, upper_chi2
from dfdiag.stats.result import StatResult


def gacr(
    u: Data | None = None, *, z: Data | None = None, lags: int = 5, levels: ArrayLike | None = None
) -> StatResult:
    r"""Test that PITs are independent and uniform, by their generalised autocontours.

    Under the null a share :math:`\alpha` of the pairs :math:`(u_t, u_{t-k})` lies in the cube
    with a corner at the origin and the side :math:`\alpha^{1/2N}`. With
    :math:`c_{k,i} = \sqrt{P - k}\,(\hat\alpha_{k,i} - \alpha_i)`, t standardises one of these, L
    is their quadratic form over the lags, and over the levels

    .. math:: C_k = c_k'\,\Omega^{-1} c_k, \qquad
              \Omega_{ij} = \alpha_i (1 - \alpha_j)
              + 2 \alpha_i \sqrt{\alpha_j}\,(1 - \sqrt{\alpha_j}), \quad \alpha_i \le \alpha_j

    (Gonzalez-Rivera and Sun, 2014).

    Parameters
    ----------
    u : array_like, (rows,) or (rows, series)
        One-step PITs, randomised if the data are counts. Several columns must be Rosenblatt
        PITs, not marginal ones.
    z : array_like, optional
        Quantile residuals in place of `u`.
    lags : int
        The table holds the lags from 1 to this one. L at lag K combines the lags up to K.
    levels : sequence of float, optional
        The cubes' volumes. By default .01, .05, .1, .2, ..., .9, .95, .99.

    Returns
    -------
    StatResult
        C of all series jointly at lag 1. Its `table` has t, L and C, also for each series.
        The p-values ignore estimation error, and L's are too small at levels near 1.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> too_low = np.random.default_rng(0).normal(0.4, 1, size=500)
    >>> result = stats.gacr(z=too_low)
    >>> result.pvalue < 0.001
    True
    >>> list(result.table.columns)
    ['test', 'series', 'lag', 'level', 'statistic', 'pvalue', 'observed']
    """
    data = read_pits(u, z)
    lags, volumes = check_lags(lags), tuple(map(float, read_levels(levels)))
    require_a_pair(len(data))
    found = gacr_grids(Panel.of_joint(data.endog, data.names), lags, volumes)
    null = "the PITs are independent and uniform."
    return found.result("C", "Generalised autocontour test", null, data)


def gacr_grids(panel: Panel, lags: int, levels: tuple[float, ...]) -> ContourGrids:
    """t by group, lag and level, L by group and level, and C by group and lag.

    "L" combines all the lags that leave a pair. "L(K)" follows for each smaller K, largest first.
    """
    from dfdiag.stats.contour_kernels import shares_inside

    scores = panel.scores(np.positive, np.maximum)
    bounds, volumes, whiteners, deviations = _null_constants(panel.sizes, levels)
    shares, excess, over_levels = shares_inside(scores, bounds, volumes, whiteners, lags, True)
    usable = min(lags, panel.rows - 1)
    series, lag, level = {"series": panel.labels}, {"lag": range(1, lags + 1)}, {"level": levels}
    over_lags = _quadratic_form_over_lags(excess[:, :usable], levels)
    # A lag in a list is no part of a block's label, so checkpoints know this one as plain L.
    longest = {**series, "lag": [usable], **level}
    grids = {
        "t": Block("t", excess / deviations, {**series, **lag, **level}, two_sided_normal, True),
        "L": Block("L", over_lags[:, -1], longest, upper_chi2(usable)),
        **{
            f"L({k})": Block("L", over_lags[:, k - 1], {**longest, "lag": k}, upper_chi2(k))
            for k in range(usable - 1, 0, -1)
        },
        "C": Block("C", over_levels, {**series, **lag}, upper_chi2(len(levels))),
    }
    return ContourGrids(shares, grids)


def with_bootstrapped_covariance(t: Array, draws: Array) -> tuple[Array, Array]:
    """t, L and C under the covariance of the `draws` of t, and their asymptotic p-values.

    `t` is (groups, lags, levels), and `draws` has one more axis in front. The results are in the
    order of `gacr_grids`. A statistic is NaN if its covariance is singular, as with too few draws.
    """
    usable = int(np.isfinite(t).all(axis=(0, 2)).sum())
    draws = np.moveaxis(draws[np.isfinite(draws[:, :, :usable]).all(axis=(1, 2, 3))], 0, -1)
    size = np.sqrt(_mahalanobis(t[..., None], draws[..., None, :]))
    found = [
        (np.sign(t) * size, two_sided_normal),
        *(
            (_mahalanobis(t[:, :k].swapaxes(1, 2), draws[:, :k].swapaxes(1, 2)), upper_chi2(k))
            for k in range(usable, 0, -1)
        ),
        (_mahalanobis(t, draws), upper_chi2(t.shape[-1])),
    ]
    statistics = np.concatenate([values.ravel() for values, _ in found])
    return statistics, np.concatenate([tail(values.ravel()) for values, tail in found])


def _mahalanobis(values: Array, draws: Array) -> Array:
    """v' S^-1 v over the last axis of `values`, S the covariance over that of `draws`."""
    size, count = draws.shape[-2:]
    if count <= size:
        return np.full(values.shape[:-1], np.nan)
    centred = np.nan_to_num(draws - draws.mean(axis=-1, keepdims=True))
    variances, axes = np.linalg.eigh(centred @ centred.swapaxes(-1, -2) / (count - 1))
    # The draws are on the scale of a standard normal, so the tolerance can be absolute.
    variances[variances < 1e-10] = np.nan
    return ((values[..., None, :] @ axes)[..., 0, :] ** 2 / variances).sum(axis=-1)


def _quadratic_form_over_lags(excess: Array, levels: tuple[float, ...]) -> Array:
    """L up to each lag, with no inverse: Lambda is `own` times the identity, plus `common`."""
    of_squares, of_sum = _lambda_weights(excess.shape[1], levels)
    return of_squares * (excess * excess).cumsum(axis=1) - of_sum * excess.cumsum(axis=1) ** 2


@lru_cache(maxsize=32)
def _lambda_weights(lags: int, levels: tuple[float, ...]) -> tuple[Array, Array]:
    volumes, root = np.array(levels), np.sqrt(levels)
    own, common = volumes * (1 - root) ** 2, 4 * volumes * root * (1 - root)
    return 1 / own, common / (own * (own + np.arange(1, lags + 1)[:, None] * common))


@lru_cache(maxsize=32)
def _null_constants(sizes: tuple[int, ...], levels: tuple[float, ...]) -> tuple[Array, ...]:
    """By group, the cubes' sides as quantile residuals; volumes; Omega's whitener and scale."""
    bounds = special.ndtri_exp(np.log(levels) / (2 * np.array(sizes)[:, None]))
    low, high = np.minimum.outer(levels, levels), np.maximum.outer(levels, levels)
    omega = low * (1 - high) + 2 * low * (np.sqrt(high) - high)
    whiteners = np.array([whitening(omega)] * len(sizes))
    return bounds, np.array(levels), whiteners, np.sqrt(np.diag(omega))
