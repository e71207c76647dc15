"""Directed tests on the quantile residuals."""

import math
from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.residuals import ALL_SERIES, ROWS_PER_SERIES, residuals_of
from dfdiag.diagnostics.families.rows import (
    grid,
    headline,
    normal_pvalue,
    not_applicable,
    row,
    union,
)
from dfdiag.diagnostics.families.zeros import Zeros, find_zeros
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs import check_integer, check_tail_probability
from dfdiag.stats import moments
from dfdiag.stats.berkowitz_statistic import berkowitz_lr, berkowitz_tail_lr
from dfdiag.transforms.sample import Sample

MARGINAL_HEADLINES = (
    *("location", "scale", "skewness", "tails"),
    *("autocorrelation", "volatility clustering", "leverage", "Berkowitz tail"),
)
JOINT_HEADLINES = ("predictable mean", "correlation", "tail dependence", "correlation dynamics")
HEAVIEST_ROW = 12
SEVERAL = "needs two or more series"
# The tests that pool all series, and each one's share of their row's level.
SHARED = {
    "location": 0.28,
    "scale": 0.08,
    "skewness": 0.06,
    "tails": 0.03,
    "autocorrelation": 0.18,
    "volatility clustering": 0.09,
    "leverage": 0.04,
    "volatility": 0.18,
    "asymmetry": 0.06,
}
_SERIAL = ("autocorrelation", "volatility clustering", "leverage", "volatility")


class Moments(Family):
    r"""Tests that each look for one kind of fault; the findings rest on them.

    They act on the marginal quantile residuals :math:`z`, so that they can name a series:
    location :math:`\sqrt{P}\,\bar z`, scale :math:`\sqrt{P/2}\,\log s^2`, skewness, tails,
    autocorrelation (Ljung and Box 1978), volatility clustering, and the likelihood ratios of
    Berkowitz (2001). The tests of dependence act on the Rosenblatt residuals. A row of the
    table is the worst series or pair, and its asymptotic p-value is Bonferroni's bound.
    Three more rows look for one wrong correlation among many, for a weak fault that all series
    share, and for too many or too few zeros.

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
    heading = "Directed tests, one for each kind of fault"
    description = (
        "Directed tests on the quantile residuals, which are independent standard normal if "
        "the forecasts are right. Each looks for one fault: a wrong centre, width, skew or "
        "tail; dynamics left in the mean or the volatility; or wrong dependence between series. "
        "Others pool a weak fault over all series, and count the zeros."
    )

    def __init__(self, lags: int = 5, tail: float = 0.05) -> None:
        self.lags = check_integer("lags", lags, 1)
        self.tail = check_tail_probability(tail)
        self._zeros: Zeros | str | None = None
        self._held_out = False

    def row_labels(self) -> list[str]:
        return [*MARGINAL_HEADLINES, *JOINT_HEADLINES, "pair correlation", "shared fault", "zeros"]

    def prepare(self, experiment: Experiment, sample: Sample) -> "Moments":
        prepared = copy(self)
        prepared._zeros = _zeros_or_reason(sample)
        # With more series these rows see more that no other row does.
        weight = float(min(2 * sample.nseries, HEAVIEST_ROW))
        prepared.row_weights = dict.fromkeys(("pair correlation", "shared fault"), weight)
        prepared._held_out = not experiment.description().in_sample
        return prepared

    def setting(self, block: Block, sample: Sample) -> Zeros | str | int | None:
        """What a block's sentence must know: how zeros are counted, or else the lags."""
        return self._zeros if block.test == "zeros" else self.lags

    def blocks(self, sample: Sample) -> Iterator[Block]:
        """The tests of each margin, then those of the dependence between them."""
        residuals, names = residuals_of(sample, self.lags), sample.names
        yield from marginal_blocks(residuals.marginal, names, self.lags)
        z = np.ascontiguousarray(residuals.z)
        # In the grid alone: it repeats the location, scale and autocorrelation rows.
        yield grid("Berkowitz", names, berkowitz_lr(z), 3)
        yield from row("Berkowitz tail", names, berkowitz_tail_lr(z, self.tail), 2)
        by_series, common_volatility = moments.dependence(residuals.conditional)
        if residuals.why_not_joint:
            yield from (not_applicable(test, residuals.why_not_joint) for test in JOINT_HEADLINES)
        else:
            yield from _joint_blocks(sample, by_series)
        yield from _pair_blocks(sample)
        yield from self._shared_blocks(sample, common_volatility)
        zeros = self._zeros or _zeros_or_reason(sample)
        if isinstance(zeros, str):
            yield not_applicable("zeros", zeros)
        else:
            # A cell for every series, so that all samples of a study have the same grid.
            values = np.full(sample.nseries, np.nan)
            values[zeros.columns] = zeros.statistics(sample)
            yield grid("zeros", names, values)
            worst = headline("zeros", [names[j] for j in zeros.columns], values[zeros.columns])
            worst.note = worst.note or names[zeros.columns[0]] * (len(names) > 1)
            yield worst

    def _shared_blocks(self, sample: Sample, common_volatility: float) -> Iterator[Block]:
        if sample.nseries == 1:
            yield not_applicable("shared fault", SEVERAL)
            return
        values = {**_pooled(sample), "volatility": common_volatility}
        # Estimation on earlier rows widens these two, and they would crowd out the others.
        ratio = min(sample.nobs / sample.first_row, 1) if self._held_out and sample.first_row else 0
        widths = dict.fromkeys(("location", "scale"), math.sqrt(1 + ratio))
        bounds = []
        for test, share in SHARED.items():
            if sample.horizon == 1 or test not in _SERIAL:
                yield grid(f"shared {test}", [ALL_SERIES], np.array([values[test]]))
                bounds.append((normal_pvalue(values[test] / widths.get(test, 1)) / share, test))
        yield union("shared fault", bounds)


def marginal_blocks(found: moments.Marginal, names: Sequence[str], lags: int) -> Iterator[Block]:
    """The tests of each series alone."""
    yield from row("location", names, found.location)
    yield from row("scale", names, found.scale)
    yield from row("skewness", names, found.skewness)
    yield from row("tails", names, found.tails)
    yield from row("autocorrelation", names, found.autocorrelation, lags)
    yield from row("volatility clustering", names, found.clustering)
    yield grid("short volatility clustering", names, found.short_clustering, 1)
    yield from row("leverage", names, found.leverage)


def _joint_blocks(sample: Sample, by_series: Array) -> Iterator[Block]:
    residuals = residuals_of(sample)
    x, conditional = residuals.marginal.x, residuals.conditional
    linear, nonlinear = moments.lead_lag(x, conditional.x), moments.lead_lag(x, conditional.size)
    yield grid("lead-lag", sample.names, linear, sample.nseries)
    yield grid("nonlinear mean", sample.names, nonlinear, sample.nseries)
    yield headline("predictable mean", sample.names, linear + nonlinear, 2 * sample.nseries)
    if sample.nseries == 1:
        yield from (not_applicable(test, SEVERAL) for test in JOINT_HEADLINES[1:])
        return
    pairs, later = moments.pair_names(tuple(sample.ordered_names))
    shared_size, one_sided, dynamics = by_series
    yield from row("correlation", pairs, moments.correlations(conditional.x))
    yield grid("joint tails", later, shared_size)
    yield grid("asymmetric dependence", later, one_sided)
    yield headline("tail dependence", later, shared_size**2 + one_sided**2, 2)
    yield from row("correlation dynamics", later, dynamics)


def _pair_blocks(sample: Sample) -> Iterator[Block]:
    residuals = residuals_of(sample)
    if sample.nseries < 3:
        yield not_applicable("pair correlation", "needs three or more series")
    elif residuals.pair_scores is None:
        reason = residuals.why_not_joint or f"needs {ROWS_PER_SERIES} rows for each series"
        yield not_applicable("pair correlation", reason)
    else:
        pairs = moments.pair_names(tuple(sample.names))[0]
        yield from row("pair correlation", pairs, moments.pair_correlations(*residuals.pair_scores))


def _pooled(sample: Sample) -> dict[str, float]:
    """The sums over the series, each over its standard deviation."""
    residuals = residuals_of(sample)
    marginal, each, root = residuals.marginal, residuals.conditional, math.sqrt(sample.nseries)
    correlation = marginal.x @ marginal.x.T / sample.nobs
    bias = sample.nseries * moments.persistence_bias(sample.nobs)
    # The first four moments of correlated normal series have these powers of their correlation.
    powers = correlation.ravel() ** np.arange(1, 5)[:, None]
    shape = np.sum(marginal[:4], axis=1) / np.sqrt(np.maximum(powers.sum(axis=1), 1e-12))
    distance, level = moments.distance_and_level(marginal.x)
    return {
        **dict(zip(("location", "scale", "skewness", "tails"), shape, strict=True)),
        "asymmetry": distance @ level / math.sqrt(sample.nobs),
        "autocorrelation": each.first_lag.sum() / root,
        "volatility clustering": (each.clustering.sum() - bias) / root,
        "leverage": each.leverage.sum() / root,
    }


def _zeros_or_reason(sample: Sample) -> Zeros | str:
    try:
        return find_zeros(sample)
    except NotApplicable as reason:
        return str(reason)
