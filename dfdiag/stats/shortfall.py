"""Du and Escanciano's backtests of expected shortfall."""

from typing import Any

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_integer, check_tail_probability, read_pits
from dfdiag.stats.result import StatResult
from dfdiag.stats.small_sample import DualTest, simulated_pvalues
from dfdiag.stats.violations import tail_sign

__all__ = ["du_escanciano"]


def du_escanciano(
    u: Any = None,
    alpha: float = 0.05,
    *,
    z: Any = None,
    tail: str = "lower",
    lags: int = 4,
    conditional: bool = False,
    exact: bool = False,
    reps: int = 1999,
    rng: Any = 0,
) -> StatResult:
    r"""Du and Escanciano's (2017) tests of the whole tail behind an expected shortfall.

    The cumulative violation :math:`H_t = \max(\alpha - u_t, 0) / \alpha` has mean
    :math:`\alpha / 2` and no autocorrelation if the tail is right. The tests are

    .. math::

        U = \frac{\sqrt{n} (\bar H - \alpha / 2)}{\sqrt{\alpha (1/3 - \alpha / 4)}} \sim N(0, 1),
        \qquad C = n \sum_{j=1}^m \hat\rho_j^2 \sim \chi^2_m,

    with the autocorrelations taken around :math:`\alpha / 2`. Without a violation every
    :math:`\hat\rho_j` is 1, so with few expected violations trust only the simulated p-value.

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
    (observed,) = _statistics(u[None], alpha, lags)
    exact = simulated_pvalues(
        lambda draws: np.abs(_statistics(draws, alpha, lags)), abs(observed), nobs, reps, generator
    )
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
        ),
        DualTest(
            "Du-Escanciano conditional",
            dependence,
            f"chi2({lags})",
            float(special.chdtrc(lags, dependence)),
            float(exact[1]),
            "simulated",
            f"the depth of violations of the {100 * alpha:g}% tail has no autocorrelation.",
        ),
    ]


def _statistics(u: Array, alpha: float, lags: int) -> Array:
    """U and C for each row of `u`, (rows, 2)."""
    nobs = u.shape[1]
    excess = np.maximum(alpha - u, 0.0) / alpha - alpha / 2
    level = excess.mean(axis=1) * np.sqrt(nobs / (alpha * (1 / 3 - alpha / 4)))
    variance, *covariances = (
        np.einsum("bt,bt->b", excess[:, lag:], excess[:, : nobs - lag]) / (nobs - lag)
        for lag in range(lags + 1)
    )
    correlations = np.array(covariances) / np.maximum(variance, np.finfo(float).tiny)
    return np.column_stack([level, nobs * (correlations**2).sum(axis=0)])
