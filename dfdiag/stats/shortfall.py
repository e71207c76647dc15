"""Du and Escanciano's backtests of expected shortfall."""

import numpy as np
from scipy import special

from dfdiag.arrays import Array, Data, Seed
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_integer, check_tail_probability, read_pits
from dfdiag.inputs.risk.violations import Tail, tail_sign
from dfdiag.stats.result import StatResult
from dfdiag.stats.small_sample import DualTest, chi_square_test, simulated_pvalues

__all__ = ["du_escanciano"]


def du_escanciano(
    u: Data | None = None,
    alpha: float = 0.05,
    *,
    z: Data | None = None,
    tail: Tail = "lower",
    lags: int = 4,
    conditional: bool = False,
    exact: bool = False,
    reps: int = 1999,
    rng: Seed = 0,
) -> StatResult:
    r"""Du and Escanciano's (2017) tests of the whole tail behind an expected shortfall.

    The cumulative violation :math:`H_t = \max(\alpha - u_t, 0) / \alpha` has mean
    :math:`\alpha / 2` and no autocorrelation if the tail is right. The tests are

    .. math::

        U = \frac{\sqrt{n} (\bar H - \alpha / 2)}{\sqrt{\alpha (1/3 - \alpha / 4)}} \sim N(0, 1),
        \qquad C = n \sum_{j=1}^m \hat\rho_j^2 \sim \chi^2_m,

    with the autocorrelations taken around :math:`\alpha / 2`. Fewer than two violations say
    nothing about clustering, so :math:`C` is then 0; with fewer than five, its p-value is always
    the simulated one. So is either p-value where the usual one misleads.

    Parameters
    ----------
    u : array_like, optional
        One series of PITs.
    alpha : float
        The tail probability.
    z : array_like, optional
        Quantile residuals, in place of `u`.
    tail : {"lower", "upper"}
    lags : int
        :math:`m`.
    conditional : bool
        Whether the result is :math:`C` rather than :math:`U`. ``table`` holds both.
    exact : bool
        Whether ``pvalue`` is simulated from iid uniform PITs. ``table`` holds both p-values.
    reps : int
        The number of simulated series.
    rng : int, numpy.random.Generator or None
        The default makes repeated calls agree.

    Returns
    -------
    StatResult

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats.shortfall import du_escanciano
    >>> z = np.random.default_rng(0).normal(size=1000)
    >>> du_escanciano(z=z).pvalue < 0.01, du_escanciano(z=1.3 * z).pvalue < 0.01
    (False, True)
    """
    alpha, sign = check_tail_probability(alpha), tail_sign(tail)
    data = read_pits(u, z)
    if data.endog.shape[1] != 1:
        raise DataError(f"du_escanciano tests one series, not {data.endog.shape[1]}.")
    pits = special.ndtr(sign * data.endog[:, 0])
    tests = shortfall_tests(pits, alpha, lags, reps, np.random.default_rng(rng))
    other, chosen = tests if conditional else reversed(tests)
    return chosen.result(exact, len(pits), data.notes, [other])


def shortfall_tests(
    u: Array, alpha: float, lags: int, reps: int, generator: np.random.Generator
) -> list[DualTest]:
    """The unconditional and the conditional test of the lower tail of `u`."""
    lags, nobs = check_integer("lags", lags, 1), len(u)
    if nobs <= lags:
        raise DataError(f"The shortfall tests need more than lags={lags} rows, not {nobs}.")

    def statistics(pits: Array) -> Array:
        clustering = depth_clustering(pits, alpha, range(1, lags + 1))
        return np.column_stack([mean_depth(pits, alpha), clustering])

    (observed,) = statistics(u[None])
    exact = simulated_pvalues(lambda u: abs(statistics(u)), abs(observed), nobs, reps, generator)
    level, dependence = observed.tolist()
    return [
        DualTest(
            "Du-Escanciano unconditional",
            level,
            "N(0, 1)",
            float(2 * special.ndtr(-abs(level))),
            float(exact[0]),
            "simulated",
            f"outcomes reach as far into the {100 * alpha:g}% tail as forecast.",
        ).guarded(reps=reps),
        chi_square_test(
            "Du-Escanciano conditional",
            dependence,
            lags,
            exact[1],
            "simulated",
            f"the depth of violations of the {100 * alpha:g}% tail has no autocorrelation.",
        ).guarded(int(np.sum(u < alpha)), reps),
    ]


def mean_depth(u: Array, alpha: float) -> Array:
    """U for each of `u`, (series, rows)."""
    mean = np.maximum(alpha - u, 0.0).mean(axis=1) / alpha
    return (mean - alpha / 2) * np.sqrt(u.shape[1] / (alpha * (1 / 3 - alpha / 4)))


def depth_clustering(u: Array, alpha: float, lags: range) -> Array:
    """C for each of `u`, (series, rows)."""
    nobs = u.shape[1]
    excess = np.maximum(alpha - u, 0.0) / alpha - alpha / 2
    variance, *covariances = (
        np.einsum("bt,bt->b", excess[:, lag:], excess[:, : nobs - lag]) / (nobs - lag)
        for lag in (0, *lags)
    )
    squares = (np.array(covariances) / np.maximum(variance, np.finfo(float).tiny)) ** 2
    # Around alpha / 2, a series without violations is perfectly "autocorrelated".
    return np.where(np.count_nonzero(u < alpha, axis=1) > 1, nobs * squares.sum(axis=0), 0.0)
