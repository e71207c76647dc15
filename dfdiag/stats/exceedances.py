"""Backtests of expected shortfall that need only the VaR and the ES."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array, Data, Seed
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.risk.violations import Tail, Violations, read_violations, violation_places
from dfdiag.stats.result import StatResult
from dfdiag.stats.small_sample import simulated_pvalues

__all__ = ["acerbi_szekely", "mcneil_frey", "nolde_ziegel"]

# VaR and ES leave the tail's shape open. This one covers tails up to those of a t(4).
PARETO_SHAPE = 0.2


def mcneil_frey(
    y: Data,
    var: Data,
    alpha: float,
    es: Data,
    *,
    tail: Tail = "lower",
    reps: int = 1999,
    rng: Seed = 0,
) -> StatResult:
    r"""McNeil and Frey's (2000) test that violations go no deeper than the ES forecasts.

    With :math:`q` the VaR and :math:`e` the ES, :math:`r = (q - y) / (q - e)` has mean 1 on
    the :math:`k` rows with a violation. The statistic is :math:`\sqrt{k} (\bar r - 1)`, and
    large values reject.

    The p-value is simulated from independent violations whose :math:`r` are generalised Pareto
    with shape 0.2. It is about exact for t(4) outcomes, and conservative for lighter tails.

    Parameters
    ----------
    y, var, alpha, tail
        As in `kupiec`.
    es : array_like
        The forecast mean of the outcome beyond `var`, with its sign.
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
    >>> from dfdiag.stats import mcneil_frey
    >>> y = np.random.default_rng(0).standard_t(4, 2000)
    >>> [mcneil_frey(y, -2.776, 0.025, es).pvalue < 0.01 for es in (-3.99, -3.2)]
    [False, True]
    """
    data = read_violations(y, var, alpha, tail, es)
    null = "violations go no deeper, on average, than the ES forecasts."
    return _simulated("McNeil-Frey exceedance residuals", residual_score, 1, data, null, reps, rng)


def acerbi_szekely(
    y: Data,
    var: Data,
    alpha: float,
    es: Data,
    *,
    tail: Tail = "lower",
    reps: int = 1999,
    rng: Seed = 0,
) -> StatResult:
    r"""Acerbi and Szekely's (2014) test of the number and the size of violations together.

    .. math:: Z_2 = 1 - \frac{1}{n \alpha} \sum_t \frac{y_t \, 1(y_t < q_t)}{e_t}

    has mean 0, and negative values reject: the risk is understated. It needs an ES that is a
    loss on every row. The arguments and the simulated null are those of `mcneil_frey`.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats import acerbi_szekely
    >>> y = 1.3 * np.random.default_rng(0).normal(size=500)
    >>> acerbi_szekely(y, -1.96, 0.025, -2.34).statistic < -0.7
    True
    """
    data = read_violations(y, var, alpha, tail, es)
    null = "the losses beyond the VaR add up to no more than the ES forecasts."
    return _simulated("Acerbi-Szekely Z2", z2, -1, data, null, reps, rng)


def nolde_ziegel(
    y: Data,
    var: Data,
    alpha: float,
    es: Data,
    *,
    tail: Tail = "lower",
    reps: int = 1999,
    rng: Seed = 0,
) -> StatResult:
    r"""Nolde and Ziegel's (2017) simple test of conditional calibration of VaR and ES.

    With :math:`I_t` the violation, right forecasts give mean zero to

    .. math:: V_t = (\alpha - I_t, \; e_t - q_t + I_t (q_t - y_t) / \alpha)',

    and the statistic is :math:`n \bar V' \Omega^{-} \bar V`, with :math:`\Omega` the mean of
    :math:`V_t V_t'`. Its :math:`\chi^2_2` limit needs hundreds of violations, so the p-value is
    simulated. The arguments and the simulated null are those of `mcneil_frey`.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats import nolde_ziegel
    >>> y = 1.3 * np.random.default_rng(0).normal(size=2000)
    >>> nolde_ziegel(y, -1.96, 0.025, -2.34).pvalue < 0.05
    True
    """
    data = read_violations(y, var, alpha, tail, es)
    null = "the VaR and the ES are both right on average."
    return _simulated("Nolde-Ziegel calibration", calibration_wald, 1, data, null, reps, rng)


def null_violations(data: Violations, u: Array, shape: float = PARETO_SHAPE) -> Violations:
    """The batch in which the forecasts of the batch `data` are right, and the PITs are `u`."""
    hits = u < data.alpha
    y = np.broadcast_to(data.var, u.shape)
    if data.es is not None:
        y, rows = y.copy(), violation_places(hits)[1]
        depths = ((u[hits] / data.alpha) ** -shape - 1) * (1 - shape) / shape
        y[hits] -= depths * (data.var - data.es)[rows]
    return replace(data, y=y, hits=hits, pits=None if data.pits is None else u)


def exceedance_residuals(batch: Violations) -> tuple[Array, Array]:
    """The series and the residual of each violation. Rows whose ES is their VaR have none."""
    assert batch.es is not None
    spread = batch.var - batch.es
    series, rows = violation_places(batch.hits & (spread > 0))
    return series, (batch.var[rows] - batch.y[series, rows]) / spread[rows]


def residual_score(batch: Violations) -> Array:
    """McNeil and Frey's statistic for each series; 0 without a violation."""
    series, residuals = exceedance_residuals(batch)
    count = np.bincount(series, minlength=len(batch.y))
    return np.bincount(series, residuals - 1, len(count)) / np.sqrt(np.maximum(count, 1))


def z2(batch: Violations) -> Array:
    """Acerbi and Szekely's statistic for each series."""
    assert batch.es is not None
    if (batch.es >= 0).any():
        raise NotApplicable("Z2 divides by the ES, which is not a loss on every row.")
    series, rows = violation_places(batch.hits)
    ratios = np.bincount(series, batch.y[series, rows] / batch.es[rows], len(batch.y))
    return 1 - ratios / (batch.alpha * len(batch.var))


def calibration_wald(batch: Violations) -> Array:
    """Nolde and Ziegel's statistic for each series."""
    assert batch.es is not None
    (nseries, nobs), alpha = batch.hits.shape, batch.alpha
    series, rows = violation_places(batch.hits)
    # V is `usual` plus `jumps` on the violations, in units that keep Omega well conditioned.
    unit = np.mean(batch.var - batch.es) or 1.0
    usual = np.array([np.full(nobs, alpha), alpha * (batch.es - batch.var) / unit])
    jumps = np.array([-np.ones(len(rows)), (batch.var[rows] - batch.y[series, rows]) / unit])
    sums, omega = np.empty((nseries, 2)), np.empty((nseries, 2, 2))
    before, after = usual[:, rows], usual[:, rows] + jumps
    for i in range(2):
        sums[:, i] = usual[i].sum() + np.bincount(series, jumps[i], nseries)
        for j in range(2):
            change = after[i] * after[j] - before[i] * before[j]
            omega[:, i, j] = usual[i] @ usual[j] + np.bincount(series, change, nseries)
    inverse = np.linalg.pinv(omega, 1e-12, hermitian=True)
    return np.einsum("bi,bij,bj->b", sums, inverse, sums)


def _simulated(
    name: str,
    statistic: Callable[[Violations], Array],
    direction: int,
    data: Violations,
    null: str,
    reps: int,
    rng: Seed,
) -> StatResult:
    batch, nobs = data.batch(), len(data.hits)
    (observed,) = statistic(batch)
    pvalue = simulated_pvalues(
        lambda u: direction * statistic(null_violations(batch, u)),
        direction * observed,
        nobs,
        reps,
        np.random.default_rng(rng),
    )
    note = " ".join(data.notes)
    return StatResult(name, float(observed), float(pvalue), null, "simulated", nobs, note=note)
