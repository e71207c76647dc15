"""The autocontour tests of Gonzalez-Rivera and Yoldas (2011)."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dfdiag.arrays import Array, Data
from dfdiag.inputs import check_choice, read_levels, read_pits
from dfdiag.stats.contours import ContourGrids, Panel, whitening
from dfdiag.stats.grids import Block, check_lags, require_a_pair, two_sided_normal, upper_chi2
from dfdiag.stats.result import StatResult
from dfdiag.transforms.aggregation import aggregated_z

COVARIANCES = ("exact", "sample")
INDEFINITE = "The sample covariance is not positive definite; use cov='exact'."


def autocontour(
    u: Data | None = None,
    *,
    z: Data | None = None,
    lags: int = 5,
    levels: ArrayLike | None = None,
    cov: str = "exact",
) -> StatResult:
    r"""Test that PITs are independent and uniform, by their autocontours.

    Under the null the quantile residuals :math:`z_t = \Phi^{-1}(u_t)` are independent standard
    normal, so a share :math:`\alpha` of the pairs :math:`(z_t, z_{t-k})` lies in the sphere
    whose squared radius is the :math:`\alpha` quantile of :math:`\chi^2_{2N}`. With
    :math:`\hat p` the shares outside the spheres and :math:`p = 1 - \alpha`,

    .. math:: J = (P - k)\,(\hat p - p)'\,\Xi^{-1}(\hat p - p), \qquad
              t_i = \sqrt{P - k}\,(\hat p_i - p_i) / \sqrt{\Xi_{ii}}

    (Gonzalez-Rivera and Yoldas, 2011).

    Parameters
    ----------
    u : array_like, (rows,) or (rows, series)
        One-step PITs. Several columns must be Rosenblatt PITs, not marginal ones.
    z : array_like, optional
        Quantile residuals in place of `u`, which keep their accuracy in the far tails.
    lags : int
        The table holds the lags from 1 to this one.
    levels : sequence of float, optional
        The contours' coverage. By default .01, .05, .1, .2, ..., .9, .95, .99.
    cov : {"exact", "sample"}
        Whether the autocovariances in :math:`\Xi` are integrated under the null, or estimated.
        "sample" reproduces the paper's tables, but has less power and can be indefinite.

    Returns
    -------
    StatResult
        J of all series jointly at lag 1. Its `table` has t and J at every lag, also for the
        aggregated residual and for each series. The p-values ignore estimation error.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> heavy_tailed = np.random.default_rng(0).standard_t(4, size=(500, 2)) / np.sqrt(2)
    >>> result = stats.autocontour(z=heavy_tailed)
    >>> result.distribution, result.pvalue < 0.001
    ('chi2(13)', True)
    """
    data = read_pits(u, z)
    lags, coverage = check_lags(lags), tuple(map(float, read_levels(levels)))
    check_choice("cov", cov, COVARIANCES)
    require_a_pair(len(data))
    panel = Panel.of_joint(data.endog, data.names, aggregated_z(data.endog))
    found = autocontour_grids(panel, lags, coverage, cov)
    note = INDEFINITE if found.grids["J"].values[0, 0] < 0 else ""
    null = "the quantile residuals are independent and standard normal."
    return found.result("J", "Autocontour test", null, data, note)


def autocontour_grids(panel: Panel, lags: int, levels: tuple[float, ...], cov: str) -> ContourGrids:
    """t by group, lag and level, and J by group and lag."""
    from dfdiag.stats.contour_kernels import shares_inside

    scores = panel.scores(np.square, np.add)
    bounds, coverage, whiteners, deviations = _null_constants(panel.sizes, levels)
    shares, inside, j = shares_inside(scores, bounds, coverage, whiteners, lags, False)
    excess = -inside
    if cov == "exact":
        t = excess / deviations
    else:
        xi = _sample_covariances(scores, bounds, lags, levels)
        variances = np.diagonal(xi, axis1=-2, axis2=-1)
        t = excess / np.sqrt(np.where(variances > 0, variances, np.nan))
        j = (excess * np.linalg.solve(xi, excess[..., None])[..., 0]).sum(axis=-1)
    axes: dict[str, Iterable[object]] = {"series": panel.labels, "lag": range(1, lags + 1)}
    grids = {
        "t": Block("t", t, {**axes, "level": levels}, two_sided_normal, signed=True),
        "J": Block("J", j, axes, upper_chi2(len(levels))),
    }
    return ContourGrids(shares, grids)


def squared_radii(size: int, levels: tuple[float, ...]) -> Array:
    """The quantiles of chi2(2 size)."""
    return 2 * special.gammaincinv(size, np.array(levels))


@lru_cache(maxsize=32)
def exact_covariance(size: int, levels: tuple[float, ...]) -> Array:
    """Xi for a group of `size` series; the levels ascend.

    Pairs at lag k overlap in one row, whose squared length x is chi2(size), so their indicators
    have the product moment E[F(d_i - x) F(d_j - x)].
    """
    radii, half = squared_radii(size, levels), size / 2
    nodes, weights = special.roots_legendre(256)
    angle = (nodes + 1) * np.pi / 4
    moments = np.zeros((len(levels), len(levels)))
    for i, radius in enumerate(radii):
        # x = d sin^2 removes the square-root singularities at both ends.
        x = radius * np.sin(angle) ** 2
        density = np.exp((half - 1) * np.log(x / 2) - x / 2 - special.gammaln(half)) / 2
        mass = density * radius * np.sin(2 * angle) * weights * np.pi / 4
        inside = special.gammainc(half, (radii[i:, None] - x) / 2)
        moments[i, i:] = moments[i:, i] = inside @ (inside[0] * mass)
    return _same_pair_covariance(levels) + 2 * (moments - np.outer(levels, levels))


def _same_pair_covariance(levels: tuple[float, ...]) -> Array:
    return np.minimum.outer(levels, levels) - np.outer(levels, levels)


@lru_cache(maxsize=32)
def _null_constants(sizes: tuple[int, ...], levels: tuple[float, ...]) -> tuple[Array, ...]:
    """For each group, the contours' bounds and levels; the shares' whitener and deviations."""
    xi = [exact_covariance(size, levels) for size in sizes]
    return (
        np.array([squared_radii(size, levels) for size in sizes]),
        np.array(levels),
        np.array([whitening(matrix) for matrix in xi]),
        np.sqrt([np.diag(matrix) for matrix in xi])[:, None],
    )


def _sample_covariances(
    scores: Array, bounds: Array, lags: int, levels: tuple[float, ...]
) -> Array:
    """Xi by group and lag, with the indicators' sample autocovariances at that lag."""
    groups, rows = scores.shape
    xi = np.tile(_same_pair_covariance(levels), (groups, lags, 1, 1))
    # Beyond half the sample no two pairs overlap, so there is no autocovariance to add.
    for lag in range(1, min(lags, (rows - 1) // 2) + 1):
        inside = (scores[:, lag:] + scores[:, :-lag])[:, None] <= bounds[..., None]
        centred = inside - inside.mean(axis=-1, keepdims=True)
        overlap = centred[..., lag:] @ centred[..., :-lag].swapaxes(1, 2) / (rows - 2 * lag)
        xi[:, lag - 1] += overlap + overlap.swapaxes(1, 2)
    return xi
