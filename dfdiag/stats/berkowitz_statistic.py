"""Berkowitz's likelihood-ratio tests on quantile residuals."""

import numpy as np
from scipy import special

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_tail_probability, read_pits
from dfdiag.stats.result import StatResult

__all__ = ["berkowitz"]

_MIN_ROWS = 4


def berkowitz(
    u: Data | None = None, *, z: Data | None = None, tail: float | None = None
) -> StatResult:
    r"""Berkowitz's (2001) likelihood-ratio test that quantile residuals are iid N(0, 1).

    The alternative is the Gaussian AR(1)
    :math:`z_t - \mu = \rho (z_{t-1} - \mu) + \sigma \varepsilon_t`, fitted by exact maximum
    likelihood, and :math:`LR = 2 (\ell(\hat\mu, \hat\sigma, \hat\rho) - \ell(0, 1, 0))` is
    :math:`\chi^2_3`. The test is blind to skewness and fat tails that leave the first two
    moments right; the tail form is not.

    Parameters
    ----------
    u : array_like, optional
        One series of PITs.
    z : array_like, optional
        Quantile residuals, in place of `u`.
    tail : float, optional
        A tail probability :math:`\alpha`. Residuals above :math:`c = \Phi^{-1}(\alpha)` are then
        censored, the alternative is iid :math:`N(\mu, \sigma^2)`, and :math:`LR` is
        :math:`\chi^2_2`. For the upper tail pass ``1 - u`` or ``z=-z``.

    Returns
    -------
    StatResult
        The p-value ignores estimation error.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats import berkowitz
    >>> z = np.random.default_rng(0).laplace(size=2000) / np.sqrt(2)
    >>> berkowitz(z=z).pvalue < 0.01, berkowitz(z=z, tail=0.05).pvalue < 0.01
    (False, True)
    """
    data = read_pits(u, z)
    nobs, nseries = data.endog.shape
    if nseries != 1:
        raise DataError(f"berkowitz tests one series, not {nseries}. Pass one column at a time.")
    if nobs < _MIN_ROWS:
        raise DataError(f"berkowitz needs at least {_MIN_ROWS} rows, not {nobs}.")
    residuals = data.endog[:, 0]
    if tail is None:
        name, df, statistic = "Berkowitz test", 3, float(berkowitz_lr(residuals))
        null = "the quantile residuals have mean 0, variance 1 and no first-order autocorrelation."
    else:
        alpha = check_tail_probability(tail)
        name, df, statistic = "Berkowitz tail test", 2, float(berkowitz_tail_lr(residuals, alpha))
        null = f"the lowest {100 * alpha:g}% of the quantile residuals follow N(0, 1)."
    pvalue = float(special.chdtrc(df, statistic))
    return StatResult(name, statistic, pvalue, null, f"chi2({df})", nobs, note=" ".join(data.notes))


def berkowitz_lr(z: Array) -> Array:
    """The likelihood ratio of a Gaussian AR(1) against iid N(0, 1), along the last axis."""
    from dfdiag.stats.berkowitz_kernels import autoregression_ratios

    return autoregression_ratios(np.array(z, float, order="C", ndmin=2)).reshape(z.shape[:-1])


def berkowitz_tail_lr(z: Array, alpha: float) -> Array:
    """That of a normal censored above its `alpha` quantile, along the last axis."""
    from dfdiag.stats.berkowitz_kernels import censored_ratios

    ratios = censored_ratios(np.array(z, float, order="C", ndmin=2), float(special.ndtri(alpha)))
    return ratios.reshape(z.shape[:-1])
