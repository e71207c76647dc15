"""Berkowitz's likelihood-ratio tests on quantile residuals."""

import math

import numpy as np
from scipy import optimize, special

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_tail_probability, read_pits
from dfdiag.stats.result import StatResult

__all__ = ["berkowitz"]

# Residuals that are all equal have an unbounded likelihood; the floor keeps the ratio finite.
_VARIANCE_FLOOR = 1e-12
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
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
    >>> from dfdiag.stats.likelihood_ratios import berkowitz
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
        name, df, statistic = "Berkowitz test", 3, berkowitz_lr(residuals)
        null = "the quantile residuals have mean 0, variance 1 and no first-order autocorrelation."
    else:
        alpha = check_tail_probability(tail)
        name, df, statistic = "Berkowitz tail test", 2, berkowitz_tail_lr(residuals, alpha)
        null = f"the lowest {100 * alpha:g}% of the quantile residuals follow N(0, 1)."
    pvalue = float(special.chdtrc(df, statistic))
    return StatResult(name, statistic, pvalue, null, f"chi2({df})", nobs, note=" ".join(data.notes))


def berkowitz_lr(z: Array) -> float:
    """The likelihood ratio of a Gaussian AR(1), first row included, against iid N(0, 1)."""
    n = len(z)
    mean = float(z.sum()) / n
    if not math.isfinite(mean):
        return abs(mean)
    centred = z - mean
    squares = float(centred @ centred)
    cross = float(centred[1:] @ centred[:-1])
    first, last = float(centred[0]), float(centred[-1])
    ends = first + last
    inner_squares = squares - first * first - last * last

    def profile(rho: float) -> tuple[float, float]:
        """The residual sum of squares at the best mean, and half its slope in rho."""
        shift = rho * ends / (n - rho * (n - 2))
        total = squares - 2 * rho * cross + rho * rho * inner_squares
        total -= shift * (1 - rho) * rho * ends
        slope = rho * inner_squares - cross - shift * ends * (1 - 2 * rho)
        slope += shift * shift * (rho * (n - 2) - (n - 1))
        return max(total, 0.0) + n * _VARIANCE_FLOOR, slope

    def score(rho: float) -> float:
        total, slope = profile(rho)
        return n * slope * (1 - rho * rho) + rho * total

    rho = optimize.brentq(score, -1.0, 1.0, xtol=1e-12)
    stationary = math.log(max(1 - rho * rho, _VARIANCE_FLOOR))
    fitted = stationary - n * (math.log(profile(rho)[0] / n) + 1)
    return max(fitted + squares + n * mean * mean, 0.0)


def berkowitz_tail_lr(z: Array, alpha: float) -> float:
    """The likelihood ratio of a normal censored above its `alpha` quantile against N(0, 1)."""
    cutoff = float(special.ndtri(alpha))
    excess = z[~(z >= cutoff)] - cutoff
    count, censored = len(excess), len(z) - len(excess)
    total, squares = float(excess.sum()), float(excess @ excess)
    if not math.isfinite(squares):
        return squares

    def twice_loglike(margin: float, precision: float) -> float:
        """In margin = (mu - cutoff) / sigma and precision = 1 / sigma it is concave."""
        quadratic = precision * (precision * squares - 2 * margin * total) + count * margin**2
        return 2 * (count * math.log(precision) + censored * special.log_ndtr(margin)) - quadratic

    def best_precision(margin: float) -> float:
        linear = margin * total
        return 2 * count / (math.sqrt(linear * linear + 4 * count * squares) - linear)

    def score(margin: float) -> float:
        hazard = math.exp(-0.5 * margin * margin - _LOG_ROOT_TWO_PI - special.log_ndtr(margin))
        return best_precision(margin) * total - count * margin + censored * hazard

    if count == 0:
        fitted = 0.0
    elif censored == 0:
        fitted = -count * (math.log(max(float(np.var(excess)), _VARIANCE_FLOOR)) + 1)
    else:
        margin = optimize.brentq(score, -1 - count / censored, 10.0, xtol=1e-9)
        fitted = twice_loglike(margin, best_precision(margin))
    return max(float(fitted - twice_loglike(-cutoff, 1.0)), 0.0)
