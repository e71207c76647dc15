"""The size of each fault, in a user's terms.

A sentence takes its direction from the number that it quotes, which is the one in the test's
statistic. A second number is added only if it points the same way as printed.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.residuals import residuals_of
from dfdiag.diagnostics.findings.steps import find_step, label_at
from dfdiag.diagnostics.intervals import nominal_coverages
from dfdiag.inputs.labels import row_name
from dfdiag.stats import moments
from dfdiag.stats.seasonal_effects import lag_t
from dfdiag.transforms.sample import Sample


@dataclass(frozen=True, eq=False)
class Subject:
    """Where a directed test found something.

    Attributes
    ----------
    name : str
        The series, pair or group, as the grid labels it.
    z : ndarray, (series, rows)
        The marginal residuals of that series; of all of them for a pair or a pooled test.
    position : int
        Of `name` among the test's statistics.
    setting : optional
        What the test was set to: its lags, its `Cycle` or its `Zeros`.
    """

    name: str
    z: Array
    position: int = 0
    setting: Any = None
    sample: Sample = None  # type: ignore[assignment]


@dataclass(frozen=True)
class Effect:
    """`words` are the first half of a sentence, and `phrase` names the fault in any series.

    `sign` is that of the quoted number, which must be that of the statistic if it has one.
    `by_series` has each series' own, for a break or a season.
    """

    words: str
    phrase: str
    sign: float = 0
    date: Hashable | None = None
    before: float = np.nan
    after: float = np.nan
    by_series: Sequence[float] = ()


def location(of: Subject) -> Effect:
    mean, above = of.z.mean(), 100 * np.mean(of.z > 0)
    side = "too low" if mean > 0 else "too high"
    words = f"The forecasts of {of.name} look {side}, by {_apart(abs(mean), 0)} standard deviations"
    more = f": {above:.0f}% of outcomes were above the forecast median"
    return Effect(words + _if_agreed(mean, round(above) - 50, more), side, mean)


def scale(of: Subject) -> Effect:
    log_sd = np.log(np.maximum(of.z.std(axis=1), 1e-150)).mean()
    # Forecasts given as quantiles may have no 90% interval.
    given = [] if of.sample is None else nominal_coverages(of.sample.predictive)
    nominal = min(given, key=lambda share: abs(share - 0.9), default=0.9)
    covered = 100 * np.mean(np.abs(of.z) < ndtri(0.5 + nominal / 2))
    width = "too narrow" if log_sd > 0 else "too wide"
    words = (
        f"The forecasts of {of.name} look {width}: errors had {_apart(np.exp(log_sd), 1)} times "
        "the forecast spread"
    )
    more = f", and the {100 * nominal:g}% interval held {covered:.1f}% of outcomes"
    return Effect(
        words + _if_agreed(log_sd, round(100 * nominal - round(covered, 1), 6), more), width, log_sd
    )


def skewness(of: Subject) -> Effect:
    skew = np.mean(moments.standardised(of.z) ** 3)
    lower, upper = (round(100 * np.mean(side * of.z > ndtri(0.95)), 1) for side in (-1, 1))
    side = f"more {'right' if skew > 0 else 'left'}-skewed"
    words = (
        f"The outcomes of {of.name} look {side} than forecast (residual skewness {_apart(skew, 0)})"
    )
    more = f": the lower 5% tail was hit on {lower:.1f}% of rows and the upper on {upper:.1f}%"
    return Effect(words + _if_agreed(skew, upper - lower, more), side, skew)


def tails(of: Subject) -> Effect:
    excess = np.mean(moments.standardised(of.z) ** 4) - 3
    outer = round(100 * np.mean(np.abs(of.z) > ndtri(0.995)), 1)
    weight = "fatter" if excess > 0 else "thinner"
    words = (
        f"The tails of {of.name} look {weight} than forecast (residual kurtosis "
        f"{_apart(excess + 3, 3, 1)}, not 3)"
    )
    more = f": the outer 1% was hit on {outer:.1f}% of rows"
    return Effect(words + _if_agreed(excess, outer - 1, more), f"{weight} tails", excess)


def autocorrelation(of: Subject) -> Effect:
    x, nobs = moments.standardised(of.z), of.z.shape[1]
    lags = range(1, min((of.setting or 1) + 1, nobs - 1))
    by_lag = np.array([np.sum(x[:, lag:] * x[:, :-lag]) for lag in lags]) / x.size
    at = np.abs(by_lag).argmax()
    words = (
        f"The errors of {of.name} look predictable from their past: their autocorrelation at "
        f"lag {at + 1} is {_apart(by_lag[at], 0)}"
    )
    return Effect(words, "autocorrelated errors", by_lag[at])


def lead_lag(of: Subject, by_size: bool = False) -> Effect:
    marginal = residuals_of(of.sample).marginal
    drivers = marginal.size if by_size else marginal.x
    by_driver = drivers[:, :-1] @ marginal.x[of.position, 1:] / of.sample.nobs
    at = int(np.abs(by_driver).argmax())
    words = (
        f"The errors of {of.name} look predictable from the previous row: their correlation with "
        f"the {'size of the ' * by_size}last error of {of.sample.names[at]} is "
        f"{_apart(by_driver[at], 0)}"
    )
    return Effect(words, "predictable errors", by_driver[at])


def clustering(of: Subject) -> Effect:
    size = _sizes(of.z)
    return _volatility(of, size, moments.recent_average(size), "turbulent stretches", "calm ones")


def common_volatility(of: Subject) -> Effect:
    size = moments.standardised(residuals_of(of.sample).conditional.size.sum(axis=0))[None]
    stretches = "stretches that were turbulent for all", "calm ones"
    return _volatility(of, size, moments.recent_average(size), *stretches)


def short_clustering(of: Subject) -> Effect:
    size = _sizes(of.z)
    return _volatility(
        of, size, np.pad(size, ((0, 0), (1, 0)))[:, :-1], "a large error", "a small one"
    )


def leverage(of: Subject) -> Effect:
    falls = -moments.recent_average(moments.standardised(of.z))
    sign, words = _spread_after(of.z, _sizes(of.z), falls, "falls", "rises")
    lead = f"The volatility of {of.name} seems to depend on direction"
    return Effect(f"{lead}: {words}", "volatility that depends on direction", -sign)


def correlation(of: Subject) -> Effect:
    left = moments.correlations(residuals_of(of.sample).conditional.x)[of.position]
    left /= np.sqrt(of.sample.nobs)
    detail = f"a correlation of {_apart(left, 0)} is left between their conditional residuals"
    return _together(of.name, left, detail)


def pair_correlation(of: Subject) -> Effect:
    residuals = residuals_of(of.sample)
    assert residuals.pair_scores is not None
    pair = tuple(members[of.position] for members in moments.pairs(of.sample.nseries))
    forecast = residuals.pair_scores[1][pair]
    seen = np.mean(residuals.marginal.x[pair[0]] * residuals.marginal.x[pair[1]])
    detail = "their residuals' correlation was {}, where the forecasts had {}"
    return _together(of.name, seen - forecast, detail.format(*_both_apart(seen, forecast)))


def correlation_dynamics(of: Subject) -> Effect:
    product = np.multiply(*_own_and_earlier(of))
    size = moments.standardised(product)
    past, statistic = moments.recent_average(size), moments.persistence(size, size)
    high, low = (product[rows].mean() for rows in _thirds(past))
    words = (
        "what is left of it was {} after stretches of high co-movement and {} after low"
    ).format(*_both_apart(high, low))
    if statistic * (high - low) <= 0:
        slope = _apart(statistic / np.sqrt(len(past)), 0)
        words = f"the product of their residuals has a correlation of {slope} with its recent past"
    lead = f"The correlation of {of.name} seems to move"
    return Effect(f"{lead}: {words}", "a moving correlation", float(statistic))


def joint_tails(of: Subject) -> Effect:
    own, earlier = _own_and_earlier(of)
    sign, words = _spread_on(of, own, np.abs(earlier), "extreme rows", "quiet ones")
    weight = "fatter" if sign > 0 else "thinner"
    lead = f"The joint tails of {of.name} look {weight} than forecast"
    return Effect(f"{lead}: {words}", f"{weight} joint tails", sign)


def asymmetric_dependence(of: Subject) -> Effect:
    """The dependence is stronger where the conditional errors are smaller."""
    own, earlier = _own_and_earlier(of)
    sign, words = _spread_on(of, own, -earlier, "low rows", "high ones")
    return _asymmetry(of.name, -sign, words)


def shared_asymmetry(of: Subject) -> Effect:
    x = moments.standardised(of.z)
    distance, level = moments.distance_and_level(x)
    slope, apart = np.mean(distance * level), np.abs(x - x.mean(axis=0)).sum(axis=0)
    high, low = (apart[rows].mean() for rows in _thirds(level))
    words = f"their residuals lay {_apart(low / high, 1)} times as far apart on low rows as on high"
    if slope * (high - low) <= 0:
        words = f"their residuals' distance has a correlation of {_apart(slope, 0)} with their mean"
    return _asymmetry(" and ".join(of.sample.names) if len(x) == 2 else of.name, slope, words)


def step(of: Subject, aspect: str) -> Effect:
    found = find_step(of.sample, aspect, of.position)
    before, after = found.levels
    what, measure, unit = _STEP_WORDS[aspect]
    first, second = _both_apart(before, after)
    words = (
        f"The {what} of {of.name} {'rose' if after > before else 'fell'} at "
        f"{row_name(of.sample.index, found.start)}: {measure} {first}{unit} before, and {second} "
        "from then on"
    )
    date = label_at(of.sample.index, found.start)
    alone = () if aspect == "correlation" else (replace(found, z=z[None]).levels for z in found.z)
    each = [later - earlier for earlier, later in alone]
    return Effect(words, f"a break in {what}", after - before, date, before, after, each)


def seasonal_autocorrelation(of: Subject) -> Effect:
    return _at_seasonal_lag(of, "repeat with the season", "seasonal autocorrelation")


def beyond_overlap(of: Subject) -> Effect:
    return _at_seasonal_lag(of, "look predictable from their past", "autocorrelated errors")


def seasonal_mean(of: Subject) -> Effect:
    label, rows = _oddest_phase(of, moments.standardised(of.z.mean(axis=0)))
    own, others = of.z[:, rows].mean(), of.z[:, ~rows].mean()
    first, second = _both_apart(own, others)
    words = (
        f"The bias of {of.name} follows the season, and is {'high' if own > others else 'low'} for "
        f"{label}: errors averaged {first} standard deviations there, and {second} on other rows"
    )
    each = of.z[:, rows].mean(axis=1) - of.z[:, ~rows].mean(axis=1)
    return Effect(words, "a seasonal bias", own - others, by_series=list(each))


def seasonal_spread(of: Subject) -> Effect:
    groups = of.setting.calendar.indicators  # A phase's own bias is no part of its spread.
    own = moments.standardised(of.z - of.z @ groups @ groups.T) ** 2
    squares = own.mean(axis=0)
    label, rows = _oddest_phase(of, moments.standardised(np.sqrt(squares)))
    ratio = np.sqrt(squares[rows].mean() / max(squares[~rows].mean(), 1e-300))
    kind = name if isinstance(name := of.setting.season.name, str) else "row"
    words = (
        f"The spread of {of.name} follows the season, and is {'high' if ratio > 1 else 'low'} for "
        f"{label}: errors there had {_apart(ratio, 1)} times the spread of the other {kind}s"
    )
    each = own[:, rows].mean(axis=1) - own[:, ~rows].mean(axis=1)
    return Effect(words, "a seasonal spread", ratio - 1, by_series=list(each))


def zeros(of: Subject) -> Effect:
    observed, probabilities, width = of.setting.of_series(of.sample, of.position)
    expected = probabilities.sum()
    amount = f"too {'many' if observed > expected else 'few'} zeros"
    words = (
        f"There are {amount} in {of.name}: {observed} of {of.sample.nobs} outcomes"
        f"{' at or next to zero' if width else ''}, where the forecasts "
        f"expect {_apart(expected, observed, 1)}"
    )
    return Effect(words, amount, observed - expected)


def outlier(of: Subject) -> Effect:
    row, sample = int(np.abs(of.z[0]).argmax()), of.sample
    z = of.z[0, row]
    words = (
        f"One outcome of {of.name} stands apart: at {row_name(sample.index, row)} it was "
        f"{sample.outcomes[row, of.position]:.4g}, far {'above' if z > 0 else 'below'} its "
        f"forecast (quantile residual {_apart(z, 0, 1)})"
    )
    return Effect(words, "an outlier", z, label_at(sample.index, row))


_STEP_WORDS = {
    "location": ("bias", "errors averaged", " standard deviations"),
    "scale": ("spread", "errors had", " times the forecast spread"),
    "correlation": ("correlation", "that of the residuals was", ""),
}


def _apart(value: float, reference: float, digits: int = 2) -> str:
    """`value` with enough decimals to differ from `reference`."""
    while digits < 8 and round(value, digits) == round(reference, digits):
        digits += 1
    return f"{round(value, digits) + 0.0:.{digits}f}" if abs(value) < 1e6 else f"{value:.2g}"


def _both_apart(first: float, second: float) -> tuple[str, str]:
    return _apart(first, second), _apart(second, first)


def _if_agreed(first: float, second: float, words: str) -> str:
    return words if first * second > 0 else ""


def _together(pair: str, excess: float, detail: str) -> Effect:
    amount = "more" if excess > 0 else "less"
    words = f"{pair} seem to move together {amount} than forecast: {detail}"
    return Effect(words, f"{amount} correlation than forecast", excess)


def _asymmetry(name: str, sign: float, detail: str) -> Effect:
    tail = "lower" if sign > 0 else "upper"
    lead = f"There is asymmetric dependence between {name}, stronger in the {tail} tail"
    return Effect(f"{lead}: {detail}", f"asymmetric dependence, {tail} tail", sign)


def _at_seasonal_lag(of: Subject, claim: str, phrase: str) -> Effect:
    lag = of.setting.lag
    each = lag_t(moments.standardised(of.z), lag)
    value = each.mean() * np.sqrt(of.z.shape[1] - lag)
    words = (
        f"The errors of {of.name} {claim}: their autocorrelation at lag {lag} is "
        f"{_apart(value / of.z.shape[1], 0)}"
    )
    return Effect(words, phrase, value, by_series=list(each))


def _sizes(z: Array) -> Array:
    return moments.standardised(np.abs(moments.standardised(z)))


def _volatility(of: Subject, size: Array, past: Array, high: str, low: str) -> Effect:
    sign, words = _spread_after(of.z, size, past, high, low)
    state = "looks predictable" if sign > 0 else "looks overcorrected"
    phrase = "volatility clustering" if sign > 0 else "overcorrected volatility"
    return Effect(f"The volatility of {of.name} {state}: {words}", phrase, sign)


def _spread_after(z: Array, size: Array, driver: Array, high: str, low: str) -> tuple[float, str]:
    slope, ratio = _slope_and_ratio(z, size, driver)
    if slope * (ratio - 1) <= 0:
        return slope, f"the errors' size has a correlation of {_apart(slope, 0)} with {high} before"
    words = f"after {high} the errors had {_apart(ratio, 1)} times the spread that they had after"
    return slope, f"{words} {low}"


def _spread_on(of: Subject, own: Array, driver: Array, high: str, low: str) -> tuple[float, str]:
    slope, ratio = _slope_and_ratio(own, _sizes(own), moments.standardised(driver))
    errors = f"the conditional errors of {of.sample.ordered_names[of.position + 1]}"
    if slope * (ratio - 1) <= 0:
        return slope, f"the size of {errors} has a correlation of {_apart(slope, 0)} with {high}"
    words = f"{errors} had {_apart(ratio, 1)} times the spread on {high} that they had on {low}"
    return slope, words


def _slope_and_ratio(z: Array, size: Array, driver: Array) -> tuple[float, float]:
    """The correlation of `size` with `driver`, and z's spread in its top over its bottom third."""
    slope = np.sum(size * driver) / np.sqrt(max(size.size * np.sum(driver**2), 1e-300))
    x = moments.standardised(z).ravel()
    high, low = (np.mean(x[rows] ** 2) for rows in _thirds(np.broadcast_to(driver, z.shape)))
    return float(slope), float(np.sqrt(high / max(low, 1e-300)))


def _thirds(driver: Array) -> Sequence[Array]:
    """The positions in the top third of `driver`, and those in its bottom third."""
    order = np.argsort(driver, axis=None, kind="stable")
    return order[-(len(order) // 3) :], order[: len(order) // 3]


def _own_and_earlier(of: Subject) -> tuple[Array, Array]:
    x = residuals_of(of.sample).conditional.x
    return x[of.position + 1], moments.earlier_sum(x)[of.position]


def _oddest_phase(of: Subject, score: Array) -> tuple[str, Array]:
    """The label and the rows of the group of phases whose score differs most from the rest."""
    calendar, season = of.setting.calendar, of.setting.season
    rows = calendar.groups == np.abs(calendar.group_t(score)).argmax()
    first, last = (season.labels[phase] for phase in np.sort(season.phases[rows])[[0, -1]])
    return first if first == last else f"{first} to {last}", rows
