"""Tests that PITs are uniform: Pearson, Kolmogorov-Smirnov and Anderson-Darling."""

import numpy as np
import pandas as pd
from scipy import special, stats

from dfdiag.arrays import Array, Data, Numbers
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_integer
from dfdiag.inputs.series import read_stacked
from dfdiag.stats.result import StatResult

__all__ = ["anderson_darling", "kolmogorov_smirnov", "pearson"]

_NULL = "the PITs are uniform, given that they are independent"


def default_bins(nobs: int) -> int:
    """Ten scores a bin, and at least two bins."""
    return max((nobs + 5) // 10, 2)


def bin_counts(u: Array, bins: int) -> Array:
    """How many PITs fall in each of `bins` equal parts of the unit interval."""
    return np.bincount(np.minimum((u * bins).astype(np.intp), bins - 1), minlength=bins)


def pearson_statistic(u: Array, bins: int) -> float:
    """Pearson's chi-square of a vector of PITs."""
    counts = bin_counts(u, bins)
    return float(counts @ counts) * bins / len(u) - len(u)


def ks_statistic(sorted_u: Array) -> Array:
    """The Kolmogorov-Smirnov distance of PITs sorted along the last axis."""
    nobs = sorted_u.shape[-1]
    return np.abs(sorted_u - np.arange(0.5, nobs) / nobs).max(axis=-1) + 0.5 / nobs


def ks_pvalue(distance: Numbers, nobs: int) -> Array:
    """The upper tail of the Kolmogorov-Smirnov distance in a sample of `nobs`."""
    return stats.kstwo.sf(distance, nobs)


def uniformity_statistics(z: Array, bins: int = 2) -> tuple[float, float, float]:
    """The Anderson-Darling, Kolmogorov-Smirnov and Pearson statistics of quantile residuals."""
    from dfdiag.stats.uniformity_kernel import distances

    return distances(np.sort(z, axis=None), bins)


def ks_distance(z: Array) -> float:
    """The Kolmogorov-Smirnov distance alone, which needs no logarithms."""
    from dfdiag.stats.uniformity_kernel import distances

    return distances(np.sort(z, axis=None), 0)[1]


def ad_pvalue(statistic: Numbers) -> Array:
    """The upper tail of the limit law, the sum over j of chi2(1) / (j (j + 1)).

    Smirnov's alternating series of integrals between pairs of eigenvalues; the substitution
    ``s = 4 k + cos(angle)`` removes their singular ends.
    """
    angle = np.pi * np.arange(0.5, 64) / 64
    k = np.arange(1, 25)[:, None]
    s = 4 * k + np.cos(angle)
    eigenvalue = (s * s - 1) / 4
    weight = s * np.sin(angle) / 2 * np.sqrt(np.pi / (eigenvalue * np.cos(np.pi * s / 2)))
    # Below 0.025 the tail is 1 to machine precision, and the series would need more terms.
    x = np.maximum(np.asarray(statistic, dtype=float), 0.025)[..., None, None]
    terms = (-1.0) ** (k + 1) * weight * np.exp(-eigenvalue * x / 2)
    return np.clip(terms.sum(axis=(-2, -1)) / len(angle), 0, 1)


def pearson(u: Data | None = None, *, z: Data | None = None, bins: int | None = None) -> StatResult:
    r"""Pearson's chi-square test that PITs are uniform.

    With :math:`n_k` of the :math:`P` PITs in the :math:`k`-th of :math:`K` equal bins,

    .. math:: X^2 = \sum_k \frac{(n_k - P/K)^2}{P/K} \sim \chi^2(K - 1).

    This is the test that Polanski and Stoja (2009) apply to their scores.

    Parameters
    ----------
    u : array_like, optional
        PITs. Several columns are stacked, so they must be independent.
    z : array_like, optional
        Quantile residuals, in place of `u`.
    bins : int, optional
        By default there are ten PITs a bin, as in the paper. Ten to twenty bins have more
        power against smooth departures.

    Returns
    -------
    StatResult
        Its table has each bin's edges and count. The p-value ignores estimation error.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> result = stats.pearson(np.linspace(0.05, 0.95, 20) ** 2.2, bins=2)
    >>> result.statistic, result.distribution
    (5.0, 'chi2(1)')
    """
    scores, note = read_stacked(u, z)
    nobs = len(scores)
    bins = default_bins(nobs) if bins is None else check_integer("bins", bins, 2)
    if bins > nobs:
        raise OptionError(f"bins={bins} is more than the {nobs} PITs. Use at most a fifth of them.")
    if nobs < 5 * bins:
        note += " With under five PITs a bin the chi-square p-value is rough."
    # The way to z and back must not move a rounded PIT such as 0.3 off its bin's lower edge.
    pits = special.ndtr(scores) + 1e-14
    statistic = pearson_statistic(pits, bins)
    edges = np.arange(bins + 1) / bins
    columns = {"lower": edges[:-1], "upper": edges[1:], "count": bin_counts(pits, bins)}
    return StatResult(
        "Pearson chi-square test",
        statistic,
        float(special.chdtrc(bins - 1, statistic)),
        _NULL,
        f"chi2({bins - 1})",
        nobs,
        pd.DataFrame({**columns, "expected": nobs / bins}),
        note.strip(),
    )


def kolmogorov_smirnov(u: Data | None = None, *, z: Data | None = None) -> StatResult:
    r"""The Kolmogorov-Smirnov test that PITs are uniform.

    .. math:: D = \sup_x |\hat F(x) - x|,

    with :math:`\hat F` the PITs' empirical distribution function (Kolmogorov 1933).

    Parameters
    ----------
    u : array_like, optional
        PITs. Several columns are stacked, so they must be independent.
    z : array_like, optional
        Quantile residuals, in place of `u`.

    Returns
    -------
    StatResult
        The p-value is exact for independent PITs, and ignores estimation error.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> round(stats.kolmogorov_smirnov(np.linspace(0.01, 0.5, 50)).statistic, 3)
    0.5
    """
    scores, note = read_stacked(u, z)
    nobs = len(scores)
    statistic = ks_distance(scores)
    pvalue = float(ks_pvalue(statistic, nobs))
    return StatResult("Kolmogorov-Smirnov test", statistic, pvalue, _NULL, "exact", nobs, note=note)


def anderson_darling(u: Data | None = None, *, z: Data | None = None) -> StatResult:
    r"""The test of Anderson and Darling (1952) that PITs are uniform.

    .. math:: A^2 = -P - \frac1P \sum_{i=1}^P (2i - 1)
              \left[\log u_{(i)} + \log(1 - u_{(P+1-i)})\right].

    It weighs the tails more than the Kolmogorov-Smirnov test does.

    Parameters
    ----------
    u : array_like, optional
        PITs. Several columns are stacked, so they must be independent.
    z : array_like, optional
        Quantile residuals, in place of `u`. They keep tails that `u` rounds to 0 or 1.

    Returns
    -------
    StatResult
        The p-value is asymptotic, for a forecast with no estimated parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import stats
    >>> too_wide = 0.7 * np.random.default_rng(0).standard_normal(500)
    >>> stats.anderson_darling(z=too_wide).pvalue < 0.001
    True
    """
    scores, note = read_stacked(u, z)
    statistic = uniformity_statistics(scores)[0]
    pvalue = float(ad_pvalue(statistic))
    return StatResult(
        "Anderson-Darling test", statistic, pvalue, _NULL, "asymptotic", len(scores), note=note
    )
