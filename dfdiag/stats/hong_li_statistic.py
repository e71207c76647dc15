"""The kernel test of Hong and Li (2005) and Hong, Li and Zhao (2007)."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from dfdiag.arrays import Array, Data, Seed
from dfdiag.inputs import check_count, check_integer, read_pits
from dfdiag.stats.grids import Block, check_lags, require_a_pair, short_sample_note, tidy
from dfdiag.stats.result import StatResult
from dfdiag.transforms.aggregation import aggregated_z

# Integrals of the quartic kernel k, with G(b) its mass below b: of k^2; of k^2 below b over
# G(b)^2, for b from 0 to 1; and twice the square of the integral of (k * k)^2.
KERNEL_SQUARE = 5 / 7
BOUNDARY_SQUARE = 0.9198592727
VARIANCE = 0.5333671436

SMALLEST_BANDWIDTH = 1e-12


def hong_li(
    u: Data | None = None, *, z: Data | None = None, lags: int = 5, reps: int = 499, rng: Seed = 0
) -> StatResult:
    r"""Test that PITs are independent and uniform, by a kernel estimate of their joint density.

    With :math:`\hat g_j` the boundary-corrected quartic kernel estimate of the density of
    :math:`(u_t, u_{t-j})`, at the bandwidth :math:`h = \mathrm{sd}(u)\,P^{-1/6}`,

    .. math:: Q(j) = \frac{h}{\sqrt{V_0}} \Big[ (P - j) \iint (\hat g_j - 1)^2 - A_h \Big],
              \qquad W(K) = K^{-1/2} \sum_{j=1}^K Q(j)

    (Hong and Li, 2005; Hong, Li and Zhao, 2007). Their normal limit is too far off to use, so
    the p-values are simulated from independent uniform samples of the same length.

    Parameters
    ----------
    u : array_like, (rows,) or (rows, series)
        One-step PITs. Several columns must be Rosenblatt PITs; their aggregate is tested.
    z : array_like, optional
        Quantile residuals in place of `u`.
    lags : int
        K.
    reps : int
        The number of simulated samples. With 0 the p-values are NaN.
    rng : int, Generator or None
        Seeds the simulation. The default gives the same p-value at every call.

    Returns
    -------
    StatResult
        W(K). Its `table` has Q and W at every lag. The p-values ignore estimation error.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> too_wide = np.random.default_rng(0).normal(0, 0.7, size=250)
    >>> stats.hong_li(z=too_wide, reps=99).pvalue
    0.01
    """
    data = read_pits(u, z)
    lags, reps, rows = check_lags(lags), check_integer("reps", reps), len(data)
    require_a_pair(rows)
    check_count("reps", reps, 200 + 40 * lags, most=10**7)
    q = hong_li_q(special.ndtr(aggregated_z(data.endog)), lags)
    table = tidy(hong_li_grids(q, {}))
    if reps:
        # A child stream, in case the PITs themselves were simulated from this seed.
        stream = np.random.default_rng(rng).spawn(1)[0]
        null = np.array([hong_li_q(stream.random(rows), lags) for _ in range(reps)])
        draws = np.hstack([grid.values for grid in hong_li_grids(null, {})])
        observed = table["statistic"].to_numpy()
        pvalues = (1 + (draws >= observed).sum(axis=0)) / (reps + 1)
        table["pvalue"] = np.where(np.isnan(observed), np.nan, pvalues)
    usable = min(lags, rows - 1)
    headline = table.iloc[lags + usable - 1]
    unsimulated = "" if reps else "With reps=0 there is no p-value."
    return StatResult(
        name=f"Hong-Li test, W({usable})",
        statistic=float(headline["statistic"]),
        pvalue=float(headline["pvalue"]),
        null="the PITs are independent and uniform.",
        distribution=f"simulated, {reps} samples",
        nobs=rows,
        table=table,
        note=" ".join(filter(None, [*data.notes, short_sample_note(rows, lags), unsimulated])),
    )


def hong_li_grids(q: Array, leading_axes: dict[str, Iterable[object]]) -> tuple[Block, Block]:
    """Q and W by lag, from Q with the lags on its last axis."""
    lags = range(1, q.shape[-1] + 1)
    axes = {**leading_axes, "lag": lags}
    return Block("Q", q, axes, None), Block("W", q.cumsum(axis=-1) / np.sqrt(lags), axes, None)


def hong_li_q(u: Array, lags: int) -> Array:
    """Q at the lags from 1 on, to about 3e-4 under the null; NaN where there is no pair."""
    from dfdiag.stats.hong_li_kernels import scaled_distances

    rows = len(u)
    usable = min(lags, rows - 1)
    q = np.full(lags, np.nan)
    centred = u - u.sum() / rows
    h = math.sqrt(centred @ centred / (rows - 1)) * rows ** (-1 / 6)
    if h < SMALLEST_BANDWIDTH:
        # All PITs coincide, and Q grows like 1/h.
        q[:usable] = np.inf
    elif math.isfinite(h):
        centre = ((1 / h - 2) * KERNEL_SQUARE + 2 * BOUNDARY_SQUARE) ** 2 - 1
        q[:usable] = (
            h * (scaled_distances(u, u.argsort(), h, usable) - centre) / math.sqrt(VARIANCE)
        )
    return q
