"""Engle and Manganelli's dynamic quantile test."""

import numpy as np

from dfdiag.arrays import Array, Data, Seed
from dfdiag.exceptions import DataError
from dfdiag.inputs import check_integer
from dfdiag.inputs.risk.violations import Tail, read_violations
from dfdiag.stats.result import StatResult
from dfdiag.stats.small_sample import chi_square_test, simulated_pvalues

__all__ = ["dynamic_quantile"]


def dynamic_quantile(
    y: Data,
    var: Data,
    alpha: float,
    *,
    tail: Tail = "lower",
    lags: int = 4,
    exact: bool = False,
    reps: int = 1999,
    rng: Seed = 0,
) -> StatResult:
    r"""Engle and Manganelli's (2004) test that VaR violations cannot be predicted.

    :math:`h_t = 1(\text{violation}) - \alpha` is regressed on a constant, its own `lags` lags
    and the VaR, and

    .. math:: DQ = \frac{h' X (X'X)^{-} X' h}{\alpha (1 - \alpha)}

    is :math:`\chi^2` with the rank of :math:`X` as its degrees of freedom: a constant VaR, or
    lags without a violation, add none.

    Parameters
    ----------
    y, var, alpha, tail
        As in `kupiec`.
    lags : int
    exact : bool
        Whether ``pvalue`` is simulated, from independent violations with the VaR held fixed.
        ``table`` holds both p-values. It always is with one to four violations, and where the
        usual one misleads.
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
    >>> from dfdiag.stats import dynamic_quantile
    >>> scale = np.repeat([0.5, 2.0], 250)
    >>> y = scale * np.random.default_rng(0).normal(size=500)
    >>> dynamic_quantile(y, -1.645 * scale, 0.05).pvalue < 0.01
    False
    >>> dynamic_quantile(y, -1.645 * np.sqrt(scale), 0.05).pvalue < 0.01
    True
    """
    data = read_violations(y, var, alpha, tail)
    lags, nobs, alpha = check_integer("lags", lags), len(data.hits), data.alpha
    if nobs < 2 * lags + 3:
        raise DataError(
            f"The dynamic quantile test needs {2 * lags + 3} rows for lags={lags}, not {nobs}. "
            "Use fewer lags or more rows."
        )
    (statistic,), (rank,) = hit_regression(data.hits[None], data.var, alpha, range(1, lags + 1))
    simulated = simulated_pvalues(
        lambda u: hit_regression(u < alpha, data.var, alpha, range(1, lags + 1))[0],
        statistic,
        nobs,
        reps,
        np.random.default_rng(rng),
    )
    null = f"violations have probability {alpha:g} whatever the VaR and the last {lags} rows were."
    test = chi_square_test("Dynamic quantile", statistic, rank, float(simulated), "simulated", null)
    return test.guarded(data.count, reps).result(exact, nobs - lags, data.notes)


def _fixed_regressors(var: Array) -> Array:
    """An orthonormal basis of the constant and, if it varies, the VaR."""
    centred = var - var.mean()
    varies = centred.std() > 1e-10 * np.abs(var).max()
    basis = np.column_stack([np.ones(len(var)), *([centred] if varies else [])])
    return basis / np.linalg.norm(basis, axis=0)


def hit_regression(hits: Array, var: Array, alpha: float, lags: range) -> tuple[Array, Array]:
    """The statistic and the regressors' rank for each of `hits`, (series, rows)."""
    start, nobs = max(lags, default=0), hits.shape[1]
    rows, fixed = nobs - start, _fixed_regressors(var[start:])
    # Shifted copies of each series: the lags, and then the regressand.
    shifted = np.stack([hits[:, start - lag : nobs - lag] for lag in (*lags, 0)], axis=1) - alpha
    loadings = shifted @ fixed
    gram = shifted @ shifted.swapaxes(1, 2) - loadings @ loadings.swapaxes(1, 2)
    eigenvalues, vectors = np.linalg.eigh(gram[:, :-1, :-1])
    kept = eigenvalues > 1e-10 * rows
    projections = np.einsum("bij,bi->bj", vectors, gram[:, :-1, -1])
    by_lags = (projections**2 / np.where(kept, eigenvalues, np.inf)).sum(axis=1)
    explained = (loadings[:, -1] ** 2).sum(axis=1) + by_lags
    return explained / (alpha * (1 - alpha)), fixed.shape[1] + kept.sum(axis=1)
