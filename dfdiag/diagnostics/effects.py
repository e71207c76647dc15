"""The size of each fault, in a user's terms."""

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.stats import moments
from dfdiag.transforms.sample import Sample


def describe(cause: str, test: str, series: str, sample: Sample) -> str:
    """The first half of a finding's sentence."""
    if cause == "dependence":
        return _dependence(test, series, sample)
    z = sample.z("marginal")
    at = list(sample.names).index(series)
    if test in ("lead-lag", "nonlinear mean"):
        return _lead_lag(at, z, sample, by_size=test == "nonlinear mean")
    return MARGINAL[test](z[:, at], series)


def _location(z: Array, series: str) -> str:
    side = "low" if z.mean() > 0 else "high"
    return (
        f"The forecasts of {series} look too {side}, by {abs(z.mean()):.2f} standard deviations: "
        f"{np.mean(z > 0):.0%} of outcomes were above the forecast median"
    )


def _scale(z: Array, series: str) -> str:
    width = "narrow" if z.std() > 1 else "wide"
    covered = np.mean(np.abs(z) < ndtri(0.95))
    return (
        f"The forecasts of {series} look too {width}: errors had {z.std():.2f} times the forecast "
        f"spread, and the 90% interval held {covered:.1%} of outcomes"
    )


def _skew(z: Array, series: str) -> str:
    skew = np.mean(moments.standardised(z[None]) ** 3)
    return (
        f"The outcomes of {series} look more {'right' if skew > 0 else 'left'}-skewed than "
        f"forecast (residual skewness {skew:.2f}): the lower 5% tail was hit on "
        f"{np.mean(z < ndtri(0.05)):.1%} of rows and the upper on {np.mean(z > ndtri(0.95)):.1%}"
    )


def _tails(z: Array, series: str) -> str:
    kurtosis = np.mean(moments.standardised(z[None]) ** 4)
    return (
        f"The tails of {series} look {'fatter' if kurtosis > 3 else 'thinner'} than forecast "
        f"(residual kurtosis {kurtosis:.1f}, not 3): the outer 1% was hit on "
        f"{np.mean(np.abs(z) > ndtri(0.995)):.1%} of rows"
    )


def _autocorrelation(z: Array, series: str) -> str:
    x = moments.standardised(z[None])[0]
    by_lag = np.array([x[lag:] @ x[:-lag] for lag in range(1, min(13, len(x) // 2))]) / len(x)
    lag = np.abs(by_lag).argmax()
    return (
        f"The errors of {series} look predictable from their past: their autocorrelation at "
        f"lag {lag + 1} is {by_lag[lag]:.2f}"
    )


def _lead_lag(at: int, z: Array, sample: Sample, by_size: bool) -> str:
    x = moments.standardised(z.T)
    drivers = moments.standardised(np.abs(x)) if by_size else x
    by_driver = drivers[:, :-1] @ x[at, 1:] / len(z)
    driver = int(np.abs(by_driver).argmax())
    return (
        f"The errors of {sample.names[at]} look predictable from the previous row: their "
        f"correlation with the {'size of the ' * by_size}last error of {sample.names[driver]} is "
        f"{by_driver[driver]:.2f}"
    )


def _clustering(z: Array, series: str) -> str:
    size = moments.standardised(np.abs(z - z.mean())[None])
    ratio = _spread_ratio(z, moments.recent_average(size)[0])
    return (
        f"The volatility of {series} looks predictable: after turbulent stretches the errors "
        f"had {ratio:.2f} times the spread that they had after calm ones"
    )


def _short_clustering(z: Array, series: str) -> str:
    ratio = _spread_ratio(z[1:], np.abs(z - z.mean())[:-1])
    return (
        f"The volatility of {series} looks predictable: after a large error the next had "
        f"{ratio:.2f} times the spread that it had after a small one"
    )


def _leverage(z: Array, series: str) -> str:
    ratio = _spread_ratio(z, -moments.recent_average(moments.standardised(z[None]))[0])
    return (
        f"The volatility of {series} seems to depend on direction: after falls the errors had "
        f"{ratio:.2f} times the spread that they had after rises"
    )


def _dependence(test: str, series: str, sample: Sample) -> str:
    x, names = moments.standardised(sample.z("rosenblatt").T), list(sample.ordered_names)
    pairs, groups = moments.pair_names(tuple(names))
    if test == "correlation":
        left = moments.correlations(x)[pairs.index(series)] / np.sqrt(sample.nobs)
        return (
            f"{series} seem to move together {'more' if left > 0 else 'less'} than forecast: "
            f"a correlation of {left:.2f} is left between their conditional residuals"
        )
    own, earlier = x[groups.index(series) + 1], moments.earlier_sum(x)[groups.index(series)]
    if test == "correlation dynamics":
        product = own * earlier
        high, low = _thirds(moments.recent_average(moments.standardised(product[None]))[0])
        return (
            f"The correlation of {series} seems to move: what is left of it was "
            f"{product[high].mean():.2f} after stretches of high co-movement and "
            f"{product[low].mean():.2f} after low"
        )
    name = names[groups.index(series) + 1]
    if test == "joint tails":
        return (
            f"The joint tails of {series} look wrong: the conditional errors of {name} had "
            f"{_spread_ratio(own, np.abs(earlier)):.2f} times the spread on extreme rows that "
            "they had on quiet ones"
        )
    return (
        f"The dependence of {series} looks asymmetric: the conditional errors of {name} had "
        f"{_spread_ratio(own, -earlier):.2f} times the spread on low rows that they had on "
        "high ones"
    )


def _thirds(driver: Array) -> tuple[Array, Array]:
    """The rows in the top third of `driver`, and those in its bottom third."""
    order = np.argsort(driver, kind="stable")
    return order[-(len(order) // 3) :], order[: len(order) // 3]


def _spread_ratio(z: Array, driver: Array) -> float:
    high, low = _thirds(driver)
    return float(z[high].std() / max(z[low].std(), 1e-300))


MARGINAL = {
    "location": _location,
    "scale": _scale,
    "skewness": _skew,
    "tails": _tails,
    "autocorrelation": _autocorrelation,
    "volatility clustering": _clustering,
    "short volatility clustering": _short_clustering,
    "leverage": _leverage,
}
