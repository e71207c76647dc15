"""Directed tests on the quantile residuals."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.special import chdtrc, ndtr

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family, unless_inapplicable
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs import check_integer, check_tail_probability
from dfdiag.stats import moments
from dfdiag.stats.likelihood_ratios import berkowitz_lr, berkowitz_tail_lr
from dfdiag.transforms.sample import Sample

JOINT_HEADLINES = ("predictable mean", "correlation", "tail dependence", "correlation dynamics")


class Moments(Family):
    r"""Tests that each look for one kind of fault; the findings rest on them.

    They act on the marginal quantile residuals :math:`z`, so that they can name a series:
    location :math:`\sqrt{P}\,\bar z`, scale :math:`\sqrt{P/2}\,\log s^2`, skewness, tails,
    autocorrelation (Ljung and Box 1978), volatility clustering, and the likelihood ratios of
    Berkowitz (2001). The tests of dependence act on the Rosenblatt residuals. A row of the
    table is the worst series or pair, and its asymptotic p-value is Bonferroni's bound.

    Parameters
    ----------
    lags : int
        The lags of the autocorrelation test.
    tail : float
        The probability of the lower tail in Berkowitz's censored test.

    Examples
    --------
    >>> import dfdiag
    >>> from dfdiag.diagnostics import Moments
    >>> results = dfdiag.VARModel(dfdiag.datasets.macro()).fit()
    >>> grid = results.diagnostics([Moments(lags=8)], reps=19, rng=0)["moments"]
    >>> list(grid.columns)
    ['test', 'series', 'statistic', 'pvalue_asymptotic', 'pvalue']
    """

    name = "moments"
    description = (
        "Directed tests on the quantile residuals, which are independent standard normal if "
        "the forecasts are right. Each looks for one fault: a wrong centre, width, skew or "
        "tail; dynamics left in the mean or the volatility; or wrong dependence between series."
    )

    def __init__(self, lags: int = 5, tail: float = 0.05) -> None:
        self.lags = check_integer("lags", lags, 1)
        self.tail = check_tail_probability(tail)

    def blocks(self, sample: Sample) -> Iterator[Block]:
        """The tests of each margin, then those of the dependence between them."""
        z = np.ascontiguousarray(sample.z("marginal").T)
        x, names = moments.standardised(z), sample.names
        size = moments.standardised(np.abs(x))
        yield from _row("location", names, moments.location(z))
        yield from _row("scale", names, moments.scale(z))
        yield from _row("skewness", names, moments.skewness(x))
        yield from _row("tails", names, moments.tails(x))
        yield from _row("autocorrelation", names, moments.autocorrelation(x, self.lags), self.lags)
        yield from _row("volatility clustering", names, moments.persistence(size, size))
        yield _grid("short volatility clustering", names, moments.autocorrelation(size, 1), 1)
        yield from _row("leverage", names, moments.persistence(size, x))
        # In the grid alone: it repeats the location, scale and autocorrelation rows.
        yield _grid("Berkowitz", names, np.array([berkowitz_lr(row) for row in z]), 3)
        censored = np.array([berkowitz_tail_lr(row, self.tail) for row in z])
        yield from _row("Berkowitz tail", names, censored, 2)
        yield from unless_inapplicable(JOINT_HEADLINES, self._joint_blocks(sample, x))

    def _joint_blocks(self, sample: Sample, marginal: Array) -> Iterator[Block]:
        x = moments.standardised(np.ascontiguousarray(sample.z("rosenblatt").T))
        sizes = moments.standardised(np.abs(x))
        linear, nonlinear = moments.lead_lag(marginal, x), moments.lead_lag(marginal, sizes)
        yield _grid("lead-lag", sample.names, linear, sample.nseries)
        yield _grid("nonlinear mean", sample.names, nonlinear, sample.nseries)
        yield _headline("predictable mean", sample.names, linear + nonlinear, 2 * sample.nseries)
        if sample.nseries == 1:
            raise NotApplicable("needs two or more series")
        pairs, later = moments.pair_names(tuple(sample.ordered_names))
        yield from _row("correlation", pairs, moments.correlations(x))
        earlier = moments.earlier_sum(x)
        size, product = sizes[1:], moments.standardised(x[1:] * earlier)
        shared_size = moments.covariation(size, moments.standardised(np.abs(earlier)))
        one_sided = moments.covariation(size, earlier)
        yield _grid("joint tails", later, shared_size)
        yield _grid("asymmetric dependence", later, one_sided)
        yield _headline("tail dependence", later, shared_size**2 + one_sided**2, 2)
        yield from _row("correlation dynamics", later, moments.persistence(product, product))


def _row(test: str, names: Sequence[str], values: Array, df: int = 0) -> tuple[Block, Block]:
    """A statistic for each name and the worst of them; chi2(`df`), or normal if `df` is 0."""
    return _grid(test, names, values, df), _headline(test, names, values, df)


def _grid(test: str, names: Sequence[str], values: Array, df: int = 0) -> Block:
    return Block(test, values, {"series": names}, partial(_pvalue, df, 1), signed=not df)


def _headline(test: str, names: Sequence[str], values: Array, df: int) -> Block:
    worst = int(np.abs(values).argmax())
    note = names[worst] if len(names) > 1 else ""
    return Block(test, values[worst], {}, partial(_pvalue, df, len(names)), not df, True, note)


def _pvalue(df: int, count: int, values: Array) -> Array:
    single = chdtrc(df, np.maximum(values, 0)) if df else 2 * ndtr(-np.abs(values))
    return np.minimum(count * single, 1)
