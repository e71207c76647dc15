"""Tests of how often, and how independently, a VaR is violated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array, Data
from dfdiag.inputs import check_integer
from dfdiag.inputs.labels import counted
from dfdiag.inputs.risk.violations import Tail, Violations, read_violations
from dfdiag.stats.result import StatResult
from dfdiag.stats.small_sample import DualTest, at_least, chi_square_test

__all__ = ["christoffersen", "kupiec", "traffic_light"]

# Counts of violations less likely than this are left out of sums, which makes it their floor.
_NEGLIGIBLE = 1e-20
_COUNTS_AT_ONCE = 64
_YELLOW, _RED = 0.95, 0.9999


def kupiec(
    y: Data, var: Data, alpha: float, *, tail: Tail = "lower", exact: bool = False
) -> StatResult:
    r"""Kupiec's (1995) test that a VaR is violated on a share `alpha` of rows.

    With :math:`x` violations in :math:`n` rows,

    .. math:: LR_{uc} = 2 x \log\frac{x}{n \alpha} + 2 (n - x) \log\frac{n - x}{n (1 - \alpha)}.

    Parameters
    ----------
    y : array_like
        The outcomes.
    var : array_like
        The forecast quantile for each outcome, in its units and with its sign, so usually
        negative for returns. An outcome equal to its VaR is no violation.
    alpha : float
        The tail probability: 0.01 for a 99% VaR.
    tail : {"lower", "upper"}
        The side of `var` on which an outcome violates it.
    exact : bool
        Whether ``pvalue`` is the exact binomial one, ties rejecting, rather than the usual
        :math:`\chi^2_1` one. ``table`` holds both.

    Returns
    -------
    StatResult

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats.coverage import kupiec
    >>> y, var = np.linspace(-2, 2, 250), np.full(250, -2.33)
    >>> round(kupiec(y, var, 0.01).pvalue, 3), round(kupiec(y, var, 0.01, exact=True).pvalue, 3)
    (0.025, 0.095)
    """
    data = read_violations(y, var, alpha, tail)
    test = unconditional_coverage(data.hits, data.alpha)
    return test.result(exact, len(data.hits), _notes(data, test, exact))


def christoffersen(
    y: Data, var: Data, alpha: float, *, tail: Tail = "lower", exact: bool = False
) -> StatResult:
    r"""Christoffersen's (1998) test that violations are independent with probability `alpha`.

    :math:`LR_{cc} = LR_{uc} + LR_{ind}` is :math:`\chi^2_2`. The first term is Kupiec's
    statistic, and the second the likelihood ratio of a first-order Markov chain against
    independence on the :math:`n - 1` transitions.

    Parameters
    ----------
    y, var, alpha, tail
        As in `kupiec`.
    exact : bool
        Whether ``pvalue`` is summed over all sequences of violations, ties rejecting.

    Returns
    -------
    StatResult
        Conditional coverage. ``table`` has its two parts too, each with both p-values. The exact
        p-value of independence is conditional on the number of violations.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats.coverage import christoffersen
    >>> y = np.zeros(200)
    >>> y[50:60] = -3.0
    >>> christoffersen(y, np.full(200, -1.6), 0.05).table[["test", "pvalue"]].round(3)
                                      test  pvalue
    0                      Kupiec coverage     1.0
    1          Christoffersen independence     0.0
    2  Christoffersen conditional coverage     0.0
    """
    data = read_violations(y, var, alpha, tail)
    *parts, joint = coverage_tests(data.hits, data.alpha)
    return joint.result(exact, len(data.hits), _notes(data, joint, exact), parts)


def traffic_light(
    y: Data, var: Data, alpha: float = 0.01, *, tail: Tail = "lower", window: int = 250
) -> StatResult:
    r"""The Basel Committee's (1996) zone for the violations in the last `window` rows.

    With :math:`X` binomial and :math:`x` violations, the zone is yellow from
    :math:`P(X \le x) \ge 95\%` and red from 99.99%: at 1% and 250 rows, from 5 and from 10
    violations. No violation is always green.

    Parameters
    ----------
    y, var, alpha, tail
        As in `kupiec`.
    window : int
        A shorter series is used whole, and the result says so.

    Returns
    -------
    StatResult
        The statistic is :math:`x`, the p-value :math:`P(X \ge x)`, and ``table`` has the zone.

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag.stats.coverage import traffic_light
    >>> traffic_light(np.linspace(-2.4, 2.4, 250), np.full(250, -2.3)).table
         zone  violations  rows  probability
    0  yellow           6   250     0.986...
    """
    data = read_violations(y, var, alpha, tail)
    return basel_zone(data, window)


def basel_zone(data: Violations, window: int) -> StatResult:
    """The traffic light of checked data."""
    recent = data.hits[-check_integer("window", window, 1) :]
    count, nobs = int(recent.sum()), len(recent)
    probability = float(special.bdtr(count, nobs, data.alpha))
    zone = str(zone_names(count, probability))
    rows = f"the last {nobs} rows" if nobs == window else f"all {nobs} rows (fewer than {window})"
    return StatResult(
        "Basel traffic light",
        float(count),
        float(special.bdtrc(count - 1, nobs, data.alpha)),
        f"the probability of a violation is at most {data.alpha:g}.",
        "binomial",
        nobs,
        pd.DataFrame(
            {"zone": [zone], "violations": count, "rows": nobs, "probability": probability}
        ),
        f"The traffic light is {zone}: {counted(count, 'violation')} in {rows}.",
    )


def zone_names(count: int | Array, probability: float | Array) -> Array:
    """The zones of counts of violations, given the `probability` of at most as many."""
    green = (np.asarray(count) == 0) | (probability < _YELLOW)
    return np.select([green, probability < _RED], ["green", "yellow"], "red")


def unconditional_coverage(hits: Array, alpha: float) -> DualTest:
    """Kupiec's test of a boolean series."""
    nobs = len(hits)
    values = coverage_lr(np.arange(nobs + 1), nobs, alpha)
    statistic = float(values[hits.sum()])
    exact = _binomial_mass(nobs, alpha)[at_least(values, statistic)].sum()
    null = f"the probability of a violation is {alpha:g}."
    return _chi_square("Kupiec coverage", statistic, 1, exact, null)


def independence(hits: Array, alpha: float) -> DualTest:
    """Christoffersen's test of a boolean series, given its number of violations."""
    statistic = float(independence_lr(hits))
    exact = _independence_tail(len(hits), np.array([hits.sum()]), np.array([statistic]))[0]
    null = "a violation is as likely after a violation as after none."
    return _chi_square("Christoffersen independence", statistic, 1, exact, null)


def conditional_coverage(hits: Array, alpha: float) -> DualTest:
    """The number of violations and their independence together."""
    nobs = len(hits)
    statistic = float(coverage_lr(int(hits.sum()), nobs, alpha) + independence_lr(hits))
    mass = _binomial_mass(nobs, alpha)
    likely = np.flatnonzero(mass > _NEGLIGIBLE)
    exact = sum(
        mass[x] @ _independence_tail(nobs, x, statistic - coverage_lr(x, nobs, alpha))
        for x in np.array_split(likely, len(likely) // _COUNTS_AT_ONCE + 1)
    )
    null = f"violations are independent and have probability {alpha:g}."
    return _chi_square("Christoffersen conditional coverage", statistic, 2, float(exact), null)


def coverage_tests(hits: Array, alpha: float) -> list[DualTest]:
    """Unconditional coverage, independence and conditional coverage of a boolean series."""
    return [
        test(hits, alpha) for test in (unconditional_coverage, independence, conditional_coverage)
    ]


def coverage_t(hits: Array, alpha: float) -> DualTest:
    """The test of Polanski and Stoja (2009)."""
    nobs = len(hits)
    values = studentised_rate(np.arange(nobs + 1), nobs, alpha)
    statistic = float(values[hits.sum()])
    exact = _binomial_mass(nobs, alpha)[at_least(np.abs(values), abs(statistic))].sum()
    pvalue = float(2 * special.ndtr(-abs(statistic)))
    null = f"the probability of a violation is {alpha:g}."
    test = DualTest("Coverage t", statistic, "N(0, 1)", pvalue, _bounded(exact), "exact", null)
    return test.guarded(int(hits.sum()))


def studentised_rate(count: Array, nobs: int, alpha: float) -> Array:
    """The t-statistic of `count` violations, with the variance of the observed rate.

    With no violations, or nothing else, that rate has no variance and `alpha` takes its place.
    """
    rates = count / nobs
    variances = np.where(count % nobs == 0, alpha * (1 - alpha), rates * (1 - rates))
    return (rates - alpha) / np.sqrt(variances / nobs)


def multinomial_chi2(counts: Array, nobs: int, alphas: Array) -> Array:
    """Pearson's statistic of the rows between the VaRs of several levels.

    `counts` has the violations of each of the rising `alphas` along its last axis.
    """
    cells = np.diff(counts, prepend=0, append=nobs)
    expected = nobs * np.diff(alphas, prepend=0, append=1)
    return ((cells - expected) ** 2 / expected).sum(axis=-1)


def _notes(data: Violations, test: DualTest, exact: bool) -> Iterator[str]:
    yield from data.notes
    yield f"{data.hits.sum()} violations, against {data.alpha * len(data.hits):.1f} expected."
    if test.misleads() and not exact:
        yield f"The textbook {test.distribution} p-value misleads here: use exact=True."


def _chi_square(name: str, statistic: float, df: int, exact: float, null: str) -> DualTest:
    return chi_square_test(name, statistic, df, _bounded(exact), "exact", null)


def _bounded(pvalue: float) -> float:
    return float(np.clip(pvalue, _NEGLIGIBLE, 1.0))


def coverage_lr(count: int | Array, nobs: int, alpha: float) -> Array:
    """Kupiec's statistic of `count` violations in `nobs` rows."""
    terms = special.rel_entr(count, nobs * alpha)
    return np.maximum(2 * (terms + special.rel_entr(nobs - count, nobs * (1 - alpha))), 0.0)


def independence_lr(hits: Array) -> Array:
    """Christoffersen's statistic of independence, along the last axis."""
    count = np.count_nonzero(hits, axis=-1)
    runs = count - np.count_nonzero(hits[..., 1:] & hits[..., :-1], axis=-1)
    return _independence_lr(hits.shape[-1], count, runs, hits[..., 0], hits[..., -1])


def _independence_lr(nobs: int, count: Array, runs: Array, first: Array, last: Array) -> Array:
    """The statistic of `count` violations in `runs` runs; `first` and `last` are the end rows."""
    n11, n01, n10 = count - runs, runs - first, runs - last
    n00 = nobs - 1 - n11 - n01 - n10
    cells = np.array([[n00, n01], [n10, n11]], dtype=float)
    expected = cells.sum(axis=1, keepdims=True) * cells.sum(axis=0, keepdims=True) / (nobs - 1)
    return np.maximum(2 * special.rel_entr(cells, expected).sum(axis=(0, 1)), 0.0)


def _independence_tail(nobs: int, counts: Array, thresholds: Array) -> Array:
    """For each count of violations, the share of orderings whose statistic reaches its threshold.

    An ordering splits the violations into runs and the other rows into the gaps around them.
    """
    centres = counts * (nobs - counts + 1) / nobs
    reach = int(20 + 10 * centres.max() / np.sqrt(nobs))
    at, step, first, last = np.indices((len(counts), 2 * reach + 1, 2, 2)).reshape(4, -1)
    count, runs = counts[at], centres.astype(int)[at] + step - reach
    gaps = runs + 1 - first - last
    possible = (runs >= 1) & (runs <= count) & (gaps >= 1) & (gaps <= nobs - count)
    at, count, runs, first, last, gaps = (a[possible] for a in (at, count, runs, first, last, gaps))
    orderings = _log_choose(count - 1, runs - 1) + _log_choose(nobs - count - 1, gaps - 1)
    reached = at_least(_independence_lr(nobs, count, runs, first, last), thresholds[at])
    shares = np.exp(orderings - _log_choose(nobs, counts)[at]) * reached
    tails = np.bincount(at, shares, len(counts))
    return np.where(counts % nobs == 0, at_least(np.zeros(1), thresholds), tails)


def _binomial_mass(nobs: int, alpha: float) -> Array:
    counts = np.arange(nobs + 1)
    kernel = counts * np.log(alpha) + (nobs - counts) * np.log1p(-alpha)
    return np.exp(_log_choose(nobs, counts) + kernel)


def _log_choose(n: int | Array, k: int | Array) -> Array:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
