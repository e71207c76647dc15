"""Tests of when violations come: the gaps between them, and a change in their rate."""

import numpy as np
from scipy import special

from dfdiag.arrays import Array, Data, Seed
from dfdiag.inputs.risk.violations import Tail, read_violations, violation_places
from dfdiag.stats.result import StatResult
from dfdiag.stats.small_sample import chi_square_test, simulated_pvalues

__all__ = ["christoffersen_pelletier"]

# Equal gaps have an unbounded likelihood.
_LARGEST_SHAPE = 10.0
_NEWTON_STEPS = 50
# The share of the rows at either end in which no change is looked for.
_TRIM = 0.05


def christoffersen_pelletier(
    y: Data,
    var: Data,
    alpha: float,
    *,
    tail: Tail = "lower",
    exact: bool = False,
    reps: int = 1999,
    rng: Seed = 0,
) -> StatResult:
    r"""Christoffersen and Pelletier's (2004) test that the gaps between violations lack memory.

    The gaps :math:`D` get a Weibull density :math:`a^b b D^{b-1} \exp(-(aD)^b)`; those before
    the first violation and after the last are censored. The likelihood ratio of :math:`b = 1`
    is :math:`\chi^2_1`. Violations that cluster, over any span, give :math:`b < 1`. Fewer than
    two violations, or nothing else, give a statistic of 0.

    Parameters
    ----------
    y, var, alpha, tail
        As in `kupiec`.
    exact : bool
        Whether ``pvalue`` is simulated from independent violations. ``table`` holds both
        p-values. It always is with one to four violations, and where the usual one misleads, as
        on long series: gaps are whole days, which no Weibull density fits.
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
    >>> from dfdiag.stats import christoffersen_pelletier
    >>> y = np.zeros(1000)
    >>> y[500:560:6] = -3.0
    >>> christoffersen_pelletier(y, -2.33, 0.01).pvalue < 0.01
    True
    """
    data = read_violations(y, var, alpha, tail)
    (statistic,), (shape,) = duration_lr(data.hits[None])
    simulated = simulated_pvalues(
        lambda u: duration_lr(u < data.alpha)[0],
        statistic,
        len(data.hits),
        reps,
        np.random.default_rng(rng),
    )
    null = "the time to the next violation does not depend on the time since the last."
    name = "Christoffersen-Pelletier duration"
    test = chi_square_test(name, statistic, 1, float(simulated), "simulated", null)
    notes = [*data.notes, f"The Weibull shape is {shape:.2f}."]
    return test.guarded(data.count, reps, converges=False).result(exact, len(data.hits), notes)


def duration_lr(hits: Array) -> tuple[Array, Array]:
    """The likelihood ratio and the Weibull shape for each of `hits`, (series, rows)."""
    nseries, nobs = hits.shape
    count = np.count_nonzero(hits, axis=1)
    used = (count > 1) & (count < nobs)
    statistic, shape = np.zeros(nseries), np.ones(nseries)
    if used.any():
        statistic[used], shape[used] = _fit_weibull(*_log_gaps(hits[used]), count[used] - 1)
    return statistic, shape


def _log_gaps(hits: Array) -> tuple[Array, Array, Array]:
    """Every gap's logarithm, the series that it is in, and whether it is complete."""
    series, rows = violation_places(hits)
    first = np.r_[True, series[1:] != series[:-1]]
    last = np.roll(first, -1)
    before = np.where(first, (rows + 1) * (rows > 0), np.diff(rows, prepend=0))
    gaps = np.r_[before, hits.shape[1] - 1 - rows[last]]
    complete = np.r_[~first, np.zeros(len(hits), dtype=bool)]
    kept = gaps > 0
    return np.log(gaps[kept]), np.r_[series, series[last]][kept], complete[kept]


def _fit_weibull(logs: Array, series: Array, complete: Array, count: Array) -> tuple[Array, Array]:
    """Newton's method on the likelihood with the scale profiled out, which is concave."""
    mean_log = np.bincount(series, logs * complete) / count

    def loglike(shape: Array) -> Array:
        total = np.bincount(series, np.exp(shape[series] * logs))
        return count * (np.log(shape / total) + shape * mean_log)

    shape = np.ones(len(count))
    for _ in range(_NEWTON_STEPS):
        powers = np.exp(shape[series] * logs)
        total, first, second = (np.bincount(series, powers * w) for w in (1.0, logs, logs * logs))
        mean = first / total
        step = (1 / shape + mean_log - mean) / (1 / shape**2 + second / total - mean**2)
        previous, shape = shape, np.clip(shape + step, shape / 2, _LARGEST_SHAPE)
        if np.abs(shape - previous).max() < 1e-6:
            break
    return np.maximum(2 * (loglike(shape) - loglike(np.ones(len(count)))), 0.0), shape


def rate_change_lr(hits: Array) -> tuple[Array, Array]:
    """The largest likelihood ratio of two rates of violations against one, and where they meet.

    `hits` is (series, rows). The position is that of the second rate's first row.
    """
    nseries, nobs = hits.shape
    statistic, position = np.zeros(nseries), np.zeros(nseries, dtype=int)
    flat = np.flatnonzero(hits)
    series, rows = np.divmod(flat, nobs)
    count = np.bincount(series, minlength=nseries)
    # The ratio is convex between violations, so it peaks just before or after one, or at an end.
    edge = max(1, int(_TRIM * nobs))
    splits = np.clip(np.r_[rows, rows + 1], edge, nobs - edge)
    series = np.tile(series, 2)
    earlier = np.searchsorted(flat, series * nobs + splits) - (np.cumsum(count) - count)[series]
    total = count[series]
    ratios = 2 * (
        _bernoulli_loglike(earlier, splits)
        + _bernoulli_loglike(total - earlier, nobs - splits)
        - _bernoulli_loglike(count, nobs)[series]
    )
    np.maximum.at(statistic, series, ratios)
    best = ratios == statistic[series]
    position[series[best]] = splits[best]
    return statistic, position


def _bernoulli_loglike(count: Array, nobs: int | Array) -> Array:
    return special.rel_entr(count, nobs) + special.rel_entr(nobs - count, nobs)
